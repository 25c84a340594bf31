/* Repairs that a second fault interrupts, or that fail at first, are finished with no command. */
#include "../support/site.h"

static struct device *device_of(struct site *site, unsigned disk)
{
	return site->array.rack.devices[disk];
}

static enum disk_state state_of(struct site *site, unsigned disk)
{
	return pool_state(fs_pool(site->array.fs), disk);
}

/* The disk fails a read, is found dead, and is back before any background work. */
static void drop_out(struct site *site, unsigned disk)
{
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	struct io io = { .data = block, .blocks = 1, .disk = (uint8_t)disk };
	memory_set_health(device_of(site, disk), MEMORY_DEAD);
	must_give(pool_read_some(fs_pool(site->array.fs), &io, 1, IO_PROGRAM, WAIT_FOR_NONE), -EIO);
	memory_set_health(device_of(site, disk), MEMORY_HEALTHY);
	array_wait(&site->array, 1);
	must_give(state_of(site, disk), DISK_STALE);
}

static void expect_healthy_after(struct site *site, unsigned seconds)
{
	site_wait(site, seconds);
	struct health health = site_health(site);
	require(health.state == ARRAY_HEALTHY, "%s", health.problems[0].condition);
	site_check(site);
}

static void the_last_current_disk_catches_up_after_a_remount(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, "copies=2");
	site_put(site, ROOT_INODE, 1, MIB);
	drop_out(site, 0);
	drop_out(site, 1);
	site_close(site);
	site_open(site);
	must_give(state_of(site, 0), DISK_STALE);
	must_give(state_of(site, 1), DISK_STALE);
	expect_healthy_after(site, 2);
}

static void a_failed_addition_leaves_a_current_disk(void **state)
{
	struct site *site = *state;
	site_make(site, 1, 64 * MIB, NULL);
	drop_out(site, 0);
	struct device *newcomer = memory_device("newcomer", 64 * MIB);
	unsigned disk;
	memory_set_health(newcomer, MEMORY_READ_ONLY);
	require(pool_add(fs_pool(site->array.fs), newcomer, &disk, NULL), "it has joined");
	devices_close(&newcomer, 1);
	site_put(site, ROOT_INODE, 1, MIB);
	expect_healthy_after(site, 2);
}

static void nodes_return_to_a_disk_whose_removal_is_cancelled(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 100, KIB);
	site_put(site, ROOT_INODE, 8, MIB);
	uint64_t id = site_submit(site, (struct job_request){ .kind = JOB_REMOVE, .disk = 0 });
	while (!site_moved_bytes(site))
		require(reorg_step(site->reorg), "nothing was moved");
	must(reorg_cancel(site->reorg, id, NULL));
	expect_healthy_after(site, 2);
	site->array.options.read_only = true;
	struct device *other = site_unplug(site, 1);
	devices_close(&other, 1);
	for (unsigned file = 0; file < 100; file++)
		must(site_read(site, file));
}

/* Reads of the first block fail more often than they are retried. */
static struct extent make_unreadable(struct site *site, unsigned file)
{
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	struct extent first = site_layout(site, file).first;
	struct io io = { block, first.start, 1, (uint8_t)first.disk, 0 };
	memory_fail_at(&site->array.rack.devices[first.disk], 1, 1, 1000);
	must_give(pool_read(fs_pool(site->array.fs), &io, 1, IO_PROGRAM), -EIO);
	return first;
}

static void errors_that_pass_cost_a_move_no_block(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, "migration=off");
	site_put(site, ROOT_INODE, 1, 64 * KIB);
	struct extent from = make_unreadable(site, 0);
	struct move *move;
	must(fs_move_extent(site->array.fs, from, &(struct space_request){ .disk = !from.disk },
			    &move));
	must_give(fs_move_step(move, from.blocks), -EIO);
	fs_move_cancel(move);
	site_wait(site, 1);
	must_give(site_health(site).state, ARRAY_DEGRADED);
	memory_fail_at(&site->array.rack.devices[from.disk], 1, 0, 0);
	expect_healthy_after(site, 70);
}

static void a_conversion_goes_on_when_there_is_room(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 16, 4 * MIB);
	site_configure(site, "copies=2");
	site_work(site);
	must_give(site_last_job(site, JOB_CONVERT).state, JOB_FAILED);
	for (unsigned file = 0; file < 12; file++)
		site_remove(site, file);
	expect_healthy_after(site, 15);
	for (unsigned file = 12; file < 16; file++)
		must_give(site_layout(site, file).least_copies, 2);
}

static void a_file_that_was_truncated_within_a_row_gets_its_copies(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, NULL);
	uint64_t directory = array_create(&site->array, ROOT_INODE, "wide", S_IFDIR | 0755);
	site_hint(site, directory, "width=3,depth=512K");
	site_put(site, directory, 1, 3 * 512 * KIB);
	site->files[0].bytes = 10 * KIB;
	must(fs_setattr(site->array.fs, site->files[0].inode, FS_SET_SIZE,
			&(struct stat){ .st_size = 10 * KIB }));
	site_hint(site, directory, "width=1,depth=4K");
	site_configure(site, "copies=2");
	expect_healthy_after(site, 2);
	must_give(site_layout(site, 0).least_copies, 2);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		site_test(the_last_current_disk_catches_up_after_a_remount),
		site_test(a_failed_addition_leaves_a_current_disk),
		site_test(nodes_return_to_a_disk_whose_removal_is_cancelled),
		site_test(errors_that_pass_cost_a_move_no_block),
		site_test(a_conversion_goes_on_when_there_is_room),
		site_test(a_file_that_was_truncated_within_a_row_gets_its_copies),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
