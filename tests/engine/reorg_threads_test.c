/* The real thread and workers, beside programs that read and write all the while. */
#include "../support/site.h"

#include <fcntl.h>
#include <stdatomic.h>

enum { CLIENTS = 3, FILE_BYTES = 600000, FILES_EACH = 4 };

struct client {
	pthread_t thread;
	struct site *site;
	unsigned first_file;
	int error;
	_Atomic uint64_t rounds;
};

static _Atomic bool stopping;
static struct site the_site;

/* Spoils a stretch, reads that back, and puts it right: a move that drops a write shows. */
static int exercise(struct client *client, struct dice *dice)
{
	unsigned file = client->first_file + (unsigned)dice_below(dice, FILES_EACH);
	uint64_t offset = dice_below(dice, FILE_BYTES - 50000), bytes = 1 + dice_below(dice, 50000);
	uint64_t seeds[] = { dice_roll(dice), file };
	struct handle *handle;
	int error = fs_open_inode(client->site->array.fs, client->site->files[file].inode, O_RDWR,
				  &handle);
	if (error)
		return error;
	for (size_t i = 0; i < COUNT_OF(seeds) && !error; i++) {
		error = pattern_write(handle, offset, bytes, seeds[i]);
		if (!error && dice_below(dice, 2))
			error = fs_fsync(handle);
		if (!error)
			error = pattern_verify(handle, offset, bytes, seeds[i]);
	}
	if (!error)
		error = pattern_verify(handle, 0, FILE_BYTES, file);
	fs_release(handle);
	return error;
}

static void *run_client(void *argument)
{
	struct client *client = argument;
	struct dice dice = { client->first_file };
	while (!stopping && !client->error) {
		client->error = exercise(client, &dice);
		client->rounds++;
	}
	return NULL;
}

static void start_clients(struct site *site, struct client *clients)
{
	stopping = false;
	site_put(site, ROOT_INODE, CLIENTS * FILES_EACH, FILE_BYTES);
	for (unsigned i = 0; i < CLIENTS; i++) {
		clients[i] = (struct client){ .site = site, .first_file = i * FILES_EACH };
		must(pthread_create(&clients[i].thread, NULL, run_client, &clients[i]));
	}
}

static void stop_clients(struct client *clients)
{
	stopping = true;
	for (unsigned i = 0; i < CLIENTS; i++)
		pthread_join(clients[i].thread, NULL);
	for (unsigned i = 0; i < CLIENTS; i++) {
		must(clients[i].error);
		assert_true(clients[i].rounds > 0);
	}
}

/* The model of a quick disk keeps the rests short in which the mover yields. */
static void make(struct site *site, unsigned disks, const char *settings)
{
	site->array.options.threads = true;
	site_add_flash(site, disks, 128 * MIB);
	site_make(site, 0, 0, settings);
}

static void one_disk_dies_a_second_rots_and_a_third_leaves(UNUSED void **state)
{
	static struct client clients[CLIENTS];
	struct site *site = &the_site;
	struct rack *rack = &site->array.rack;
	make(site, 4, "copies=2");
	start_clients(site, clients);
	memory_set_health(rack->devices[0], MEMORY_DEAD);
	struct job_request replace = site_new_disk(site, JOB_REPLACE, 0, 128 * MIB);
	memory_set_speed(replace.opened, pool_speed(fs_pool(site->array.fs), 1));
	site_run(site, replace);

	struct extent extent = { 0 };
	struct owner owner;
	while (!space_next_owned(fs_space(site->array.fs), 1, extent.start + 1, &extent, &owner))
		memory_rot(rack->devices[1], extent.start, 3);
	must_give(site_run(site, (struct job_request){ JOB_SCRUB, .disk = ALL_DISKS }).lost_blocks,
		  0);

	site_run(site, (struct job_request){ .kind = JOB_REMOVE, .disk = 2 });
	stop_clients(clients);
	struct device *gone[] = { rack_take(rack, 2), rack_take(rack, 0) };
	devices_close(gone, COUNT_OF(gone));
	must_give(site_health(site).state, ARRAY_HEALTHY);
	site_check(site);
	site_free(site);
}

static void jobs_share_the_files_that_programs_write(UNUSED void **state)
{
	static struct client clients[CLIENTS];
	static const char *const shapes[] = { "width=3,depth=16K,copies=1", "width=1,copies=2",
					      "width=2,depth=64K,copies=2" };
	struct site *site = &the_site;
	make(site, 4, "migration=even,slice=1");
	start_clients(site, clients);
	for (unsigned round = 0; round < (soaking() ? 300 : COUNT_OF(shapes)); round++) {
		site_hint(site, ROOT_INODE, shapes[round % COUNT_OF(shapes)]);
		uint64_t ids[] = {
			site_submit(site,
				    (struct job_request){ JOB_RESTRIPE, .inode = ROOT_INODE }),
			site_submit(site, (struct job_request){ JOB_COMPACT, .disk = ALL_DISKS }),
			site_submit(site, (struct job_request){ JOB_SCRUB, .disk = ALL_DISKS }),
			site_submit(site, (struct job_request){ JOB_COOL, .disk = ALL_DISKS }),
		};
		must(reorg_pause(site->reorg, ALL_JOBS, NULL));
		must(reorg_resume(site->reorg, ALL_JOBS, NULL));
		for (size_t i = 0; i < COUNT_OF(ids); i++) {
			struct job_status status = site_finish(site, ids[i]);
			require(status.state == JOB_DONE && !status.repaired_blocks &&
					!status.lost_blocks,
				"%s: %s", status.title, status.outcome.text);
		}
	}
	stop_clients(clients);
	assert_true(site_moved_bytes(site) >= (uint64_t)CLIENTS * FILES_EACH * FILE_BYTES);
	site_check(site);
	site_free(site);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(one_disk_dies_a_second_rots_and_a_third_leaves),
		cmocka_unit_test(jobs_share_the_files_that_programs_write),
	};
	log_to(LOG_TO_NOWHERE);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
