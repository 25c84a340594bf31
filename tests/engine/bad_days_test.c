/* Disks that stall, err, refuse writes, leave and return under a whole array. */
#include "../support/site.h"

static struct device *device(struct site *site, unsigned disk)
{
	return site->array.rack.devices[disk];
}

static enum disk_state state_of(struct site *site, unsigned disk)
{
	return pool_state(fs_pool(site->array.fs), disk);
}

static struct meta_status metadata(struct site *site)
{
	struct meta_status status;
	meta_status(fs_meta(site->array.fs), &status);
	return status;
}

static void remount(struct site *site)
{
	site_close(site);
	site_open(site);
}

static unsigned seconds_since(uint64_t start)
{
	return (unsigned)((clock_now() - start) / SECOND);
}

/* With no command given. */
static void expect_recovery(struct site *site)
{
	site_wait(site, 15);
	struct health health = site_health(site);
	require(health.state == ARRAY_HEALTHY, "%s", health.problems[0].condition);
	site_put(site, ROOT_INODE, 1, 100 * KIB);
	site_check(site);
}

/* Opens what a power cut would leave of all disks but one. The caller frees it. */
static void open_without(struct site *site, unsigned disk, struct array *copy)
{
	*copy = (struct array){ .options = { .degraded = true, .read_only = true } };
	rack_copy(&copy->rack, &site->array.rack, MEMORY_DROP_ALL);
	struct device *gone = rack_take(&copy->rack, disk);
	devices_close(&gone, 1);
	array_open(copy);
}

static void expect_to_survive_any_disk(struct site *site)
{
	for (unsigned disk = 0; disk < site->array.rack.count; disk++) {
		struct array copy;
		open_without(site, disk, &copy);
		for (unsigned file = 0; file < site->file_count; file++)
			if (site->files[file].inode)
				array_expect(&copy, site->files[file].inode,
					     site->files[file].bytes, file);
		array_free(&copy);
	}
}

/* Overwrites it in place. With the file's own seed, only a copy that misses this is wrong. */
static void write_first_block(struct site *site, unsigned file, uint64_t seed)
{
	struct handle *handle = array_handle(&site->array, site->files[file].inode);
	must(pattern_write(handle, 0, BLOCK_BYTES, seed));
	fs_release(handle);
	must(fs_sync(site->array.fs));
	must(meta_checkpoint(fs_meta(site->array.fs)));
}

/* ---- stalls and errors ---- */

static void a_disk_that_errs_for_a_moment_comes_back(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 6, 3 * MIB);
	for (unsigned disk = 0; disk < 3; disk++) {
		remount(site);
		memory_set_health(device(site, disk), MEMORY_DEAD);
		for (unsigned file = 0; file < 6; file++)
			site_read(site, file);
		must_give(state_of(site, disk), DISK_FAILED);
		memory_set_health(device(site, disk), MEMORY_HEALTHY);
		expect_recovery(site);
	}
}

static void no_program_sees_a_stall_of_its_only_copy(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 6, 3 * MIB);
	for (unsigned disk = 0; disk < 3; disk++) {
		remount(site);
		memory_stall(device(site, disk), 35 * SECOND);
		site_expect_files(site);
		memory_stall(device(site, disk), 150 * SECOND);
		site_put(site, ROOT_INODE, 2, 3 * MIB);
		memory_stall(device(site, disk), 0);
		expect_recovery(site);
	}
}

static void a_stalled_disk_holds_up_nothing_that_others_can_serve(void **state)
{
	struct site *site = *state;
	site_make(site, 4, 64 * MIB, "copies=2");
	site_put(site, ROOT_INODE, 6, 3 * MIB);
	for (unsigned disk = 0; disk < 4; disk++) {
		remount(site);
		uint64_t start = clock_now();
		memory_stall(device(site, disk), 170 * SECOND);
		site_put(site, ROOT_INODE, 1, 9000);
		site_put(site, ROOT_INODE, 1, 4 * MIB);
		must(meta_checkpoint(fs_meta(site->array.fs)));
		site_expect_files(site);
		assert_in_range(seconds_since(start), 3, 7);
		site_work(site);
		must_give(metadata(site).journal_copies, 2);
		site_wait(site, 170);
		expect_recovery(site);
	}
	expect_to_survive_any_disk(site);
}

static void a_label_that_lands_late_harms_nothing(void **state)
{
	struct site *site = *state;
	site_make(site, 4, 64 * MIB, "disk-timeout=2");
	site_put(site, ROOT_INODE, 2, 3 * MIB);
	for (unsigned labels = 0; labels < 2; labels++) {
		must(pool_publish(fs_pool(site->array.fs), NULL));
		memory_stall(device(site, 2), 8 * SECOND);
		must(pool_set_mttf(fs_pool(site->array.fs), 0, 800000));
		must_give(state_of(site, 2), DISK_FAILED);
		clock_advance(8 * SECOND);
		site_close(site);
		memory_stall(device(site, 2), 0);
		site_open(site);
		expect_recovery(site);
	}
}

static void data_in_a_cache_that_was_lost_is_not_acknowledged(void **state)
{
	struct site *site = *state;
	site_make(site, 1, 64 * MIB, NULL);
	for (uint64_t cache = MEMORY_DROP_ALL; cache <= MEMORY_KEEP_ALL; cache++) {
		uint64_t inode =
			array_put(&site->array, ROOT_INODE, cache ? "kept" : "lost", 8 * MIB, 7);
		fs_tick(site->array.fs);
		assert_true(memory_counters(device(site, 0)).unflushed_blocks > 100);
		memory_set_health(device(site, 0), MEMORY_DEAD);
		_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
		pool_read_some(fs_pool(site->array.fs), &(struct io){ block, 0, 1, 0, 0 }, 1,
			       IO_BACKGROUND, WAIT_FOR_NONE);
		memory_power_cycle(site->array.rack.devices, 1, cache);
		memory_set_health(device(site, 0), MEMORY_HEALTHY);
		must_give(fs_sync(site->array.fs), cache ? 0 : -EIO);
		if (cache)
			array_expect(&site->array, inode, 8 * MIB, 7);
		site_wait(site, 2);
	}
}

/* ---- pairs ---- */

static void any_pair_may_err_under_a_sync(void **state)
{
	struct site *site = *state;
	for (unsigned pair = 0; pair < 16; pair++) {
		unsigned first = pair / 4, second = pair % 4;
		if (first >= second)
			continue;
		site_make(site, 4, 64 * MIB, "copies=2");
		site_put(site, ROOT_INODE, 4, MIB);
		memory_set_health(device(site, first), MEMORY_DEAD);
		memory_set_health(device(site, second), MEMORY_DEAD);
		array_put(&site->array, ROOT_INODE, "during", 9000, 1);
		fs_sync(site->array.fs);
		meta_checkpoint(fs_meta(site->array.fs));
		site_wait(site, 7);
		rack_set_health(&site->array.rack, MEMORY_HEALTHY);
		expect_recovery(site);
		expect_to_survive_any_disk(site);
		site_free(site);
	}
}

static void a_read_only_array_goes_on_with_its_jobs(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 12, 2 * MIB);
	uint64_t job = site_submit(site, (struct job_request){ .kind = JOB_REMOVE, .disk = 2 });
	reorg_step(site->reorg);
	rack_set_health(&site->array.rack, MEMORY_READ_ONLY);
	assert_true(meta_checkpoint(fs_meta(site->array.fs)) < 0);
	site_wait(site, 10);
	must_give(site_health(site).state, ARRAY_READ_ONLY);
	must_give(site_job(site, job).state, JOB_FAILED);
	site_expect_files(site);

	rack_set_health(&site->array.rack, MEMORY_HEALTHY);
	site_wait(site, 10);
	must_give(site_job(site, job).state, JOB_DONE);
	struct device *removed = rack_take(&site->array.rack, 2);
	expect_recovery(site);
	devices_close(&removed, 1);
}

/* The file's only good first block ends up on `second`, and both disks are stale. */
static void drop_twins_in_turn(struct site *site, unsigned *first, unsigned *second)
{
	site_make(site, 6, 64 * MIB, "copies=2,migration=off");
	site_hint(site, ROOT_INODE, "width=1");
	site_put(site, ROOT_INODE, 1, 256 * KIB);
	struct disk_set twins = site_layout(site, 0).disks;
	*first = disk_set_next(&twins, 0);
	*second = disk_set_next(&twins, *first + 1);
	write_first_block(site, 0, 99);
	memory_set_health(device(site, *first), MEMORY_DEAD);
	write_first_block(site, 0, 0);
	site_wait(site, 7);
	memory_set_health(device(site, *second), MEMORY_DEAD);
	must_give(site_read(site, 0), -EIO);
	site_put(site, ROOT_INODE, 1, 9000);
}

static void twins_that_drop_in_turn_repair_each_other(void **state)
{
	struct site *site = *state;
	for (unsigned way = 0; way < 3; way++) {
		unsigned first, second;
		drop_twins_in_turn(site, &first, &second);
		memory_set_health(device(site, first), MEMORY_HEALTHY);
		if (way) { /* the first catches up while the good copy is still away */
			site_wait(site, 5);
			must_give(state_of(site, first), DISK_ONLINE);
			must_give(site_read(site, 0), -EIO);
		}
		if (way != 1)
			site_close(site);
		memory_set_health(device(site, second), MEMORY_HEALTHY);
		if (way != 1)
			site_open(site);
		site_wait(site, 5);
		expect_to_survive_any_disk(site);
		expect_recovery(site);
		site_free(site);
	}
}

static void dropping_a_copy_before_twins_have_caught_up_keeps_the_good_one(void **state)
{
	struct site *site = *state;
	unsigned first, second;
	drop_twins_in_turn(site, &first, &second);
	must(reorg_pause(site->reorg, 0, NULL));
	rack_set_health(&site->array.rack, MEMORY_HEALTHY);
	site_wait(site, 2);
	site_configure(site, "copies=1");
	must(reorg_resume(site->reorg, site_last_job(site, JOB_CONVERT).id, NULL));
	site_work(site);
	must_give(state_of(site, first), DISK_STALE);
	must_give(site_layout(site, 0).most_copies, 1);
	must(reorg_resume(site->reorg, 0, NULL));
	expect_recovery(site);
}

/* ---- returning ---- */

static void catching_up_reads_what_was_missed(void **state)
{
	struct site *site = *state;
	site_make(site, 4, 128 * MIB, "copies=2,migration=off");
	site_put(site, ROOT_INODE, 20, 4 * MIB);
	write_first_block(site, 3, 99);
	uint64_t held = site_blocks_on(site, 1);
	memory_set_health(device(site, 1), MEMORY_DEAD);
	write_first_block(site, 3, 3);
	site_put(site, ROOT_INODE, 1, MIB);
	site_wait(site, 30);
	uint64_t before = memory_counters(device(site, 1)).read_blocks;
	memory_set_health(device(site, 1), MEMORY_HEALTHY);
	site_wait(site, 3);
	must_give(state_of(site, 1), DISK_ONLINE);
	assert_in_range(memory_counters(device(site, 1)).read_blocks - before, 1, held / 10);
	expect_to_survive_any_disk(site);
	expect_recovery(site);
}

static void a_rejoining_half_can_serve_alone_at_every_step(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, "copies=2");
	unsigned old_files = 20;
	site_put(site, ROOT_INODE, old_files, 200 * KIB);
	must(meta_checkpoint(fs_meta(site->array.fs)));
	struct device *away = site_unplug(site, 1);
	site_put(site, ROOT_INODE, 100, 100 * KIB);
	site_wait(site, 2);
	site_close(site);
	rack_put(&site->array.rack, away);
	site_open(site);
	unsigned steps = 0;
	for (; state_of(site, 1) == DISK_STALE; steps++) {
		struct array half;
		open_without(site, 0, &half);
		for (unsigned file = 0; file < old_files; file++)
			array_expect(&half, site->files[file].inode, 200 * KIB, file);
		array_free(&half);
		assert_true(reorg_step(site->reorg));
	}
	assert_true(steps > 4);
	expect_recovery(site);
	expect_to_survive_any_disk(site);
}

static void a_missing_disk_is_taken_back_without_a_remount(void **state)
{
	struct site *site = *state;
	unsigned disk;
	site_make(site, 2, 64 * MIB, "copies=2");
	site_put(site, ROOT_INODE, 4, MIB);
	struct device *away = site_unplug(site, 1);
	site_put(site, ROOT_INODE, 4, MIB);
	site_wait(site, 2);
	rack_put(&site->array.rack, away);
	must(pool_take_back(fs_pool(site->array.fs), memory_hold(away), &disk, NULL));
	site_wait(site, 2);
	expect_to_survive_any_disk(site);
	expect_recovery(site);
}

static void a_full_mirror_gets_its_metadata_back(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, "copies=2");
	while (fs_available_blocks(site->array.fs, &(unsigned){ 0 }) * BLOCK_BYTES > 300 * KIB)
		site_put(site, ROOT_INODE, 1, 256 * KIB);
	memory_set_health(device(site, 0), MEMORY_DEAD);
	write_first_block(site, 0, 0);
	site_wait(site, 10);
	memory_set_health(device(site, 0), MEMORY_HEALTHY);
	site_wait(site, 10);
	must_give(site_health(site).state, ARRAY_HEALTHY);
	must_give(metadata(site).journal_copies, 2);
	expect_to_survive_any_disk(site);
}

static void the_journal_returns_to_flash_with_its_disk(void **state)
{
	struct site *site = *state;
	site_add_flash(site, 2, 64 * MIB);
	site_make(site, 2, 64 * MIB, NULL);
	memory_set_health(device(site, 0), MEMORY_DEAD);
	site_put(site, ROOT_INODE, 1, 100);
	site_wait(site, 1);
	must_give(metadata(site).journal_copies, 2);
	assert_true(metadata(site).journal[0].disk + metadata(site).journal[1].disk >= 1 + 2);
	memory_set_health(device(site, 0), MEMORY_HEALTHY);
	expect_recovery(site);
	must_give(metadata(site).journal[0].disk + metadata(site).journal[1].disk, 0 + 1);
}

static void a_clock_that_is_set_back_stops_no_rebuild(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, "copies=2,rebuild-delay=60");
	site_put(site, ROOT_INODE, 4, MIB);
	memory_set_health(device(site, 1), MEMORY_DEAD);
	site_put(site, ROOT_INODE, 1, MIB);
	site_wait(site, 10);
	clock_set_back(SECOND * 86400 * 365);
	site_wait(site, 60);
	clock_set_back(0);
	must_give(site_last_job(site, JOB_REBUILD).state, JOB_DONE);
}

/* ---- disks that only read ---- */

static void a_disk_that_refuses_writes_is_read_and_replaced(void **state)
{
	struct site *site = *state;
	for (unsigned disk = 0; disk < 3; disk++) {
		site_make(site, 3, 64 * MIB, NULL);
		site_put(site, ROOT_INODE, 6, 3 * MIB);
		memory_set_health(device(site, disk), MEMORY_READ_ONLY);
		site_put(site, ROOT_INODE, 2, 4 * MIB);
		write_first_block(site, 0, 0);
		site_wait(site, 10);
		must_give(state_of(site, disk), DISK_REFUSING);
		assert_non_null(strstr(site_health(site).problems[0].condition, "refuses writes"));
		site_expect_files(site);
		site_run(site, site_new_disk(site, JOB_REPLACE, (int)disk, 64 * MIB));
		struct device *worn = rack_take(&site->array.rack, disk);
		expect_recovery(site);
		site_free(site);
		devices_close(&worn, 1);
	}
}

static void a_shorter_member_can_be_read(void **state)
{
	struct site *site = *state;
	struct error error;
	site_make(site, 3, 128 * MIB, NULL);
	site_put(site, ROOT_INODE, 6, 3 * MIB);
	site_close(site);
	memory_resize(device(site, 2), 126 * MIB);
	must_give(array_try_open(&site->array, &error), -EINVAL);
	must_say(&error, "-o ro");
	site->array.options.read_only = true;
	site_open(site);
	site_expect_files(site);
}

/* ---- refusals ---- */

static void a_mount_that_cannot_write_counts_for_nothing(void **state)
{
	struct site *site = *state;
	site_make(site, 6, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 20, 200 * KIB);
	must(meta_checkpoint(fs_meta(site->array.fs)));
	site_close(site);
	unsigned refused = 0;
	for (unsigned disks = 1; disks < 63; disks++) {
		struct array part = { .options.degraded = true };
		for (unsigned disk = 0; disk < 6; disk++)
			if (disks >> disk & 1)
				rack_put(&part.rack, memory_clone(device(site, disk), "part"));
		bool opened = !array_try_open(&part, NULL);
		if (!opened || fs_read_only(part.fs)) {
			must_give(rack_counters(&part.rack).writes, 0);
			refused++;
		}
		array_free(&part);
	}
	assert_true(refused > 0);
}

/* ---- what health and scrub say ---- */

static void scrub_repairs_the_journal(void **state)
{
	struct site *site = *state;
	site_make(site, 4, 64 * MIB, "copies=2");
	for (unsigned spoiled = 1; spoiled <= 2; spoiled++) {
		site_put(site, ROOT_INODE, 5, 200 * KIB);
		struct meta_status status = metadata(site);
		for (unsigned copy = 0; copy < spoiled; copy++)
			for (uint64_t block = 0; block < status.journal[copy].blocks; block++)
				memory_poke(device(site, status.journal[copy].disk),
					    (status.journal[copy].start + block) * BLOCK_BYTES + 70,
					    "rot", 3);
		struct job_status scrub = site_run(
			site, (struct job_request){ .kind = JOB_SCRUB, .disk = ALL_DISKS });
		if (spoiled == 1)
			assert_true(scrub.repaired_blocks > 0);
		expect_to_survive_any_disk(site);
	}
}

static int count_file(void *context, const struct damaged_file *file)
{
	must_give(file->range_count, 1);
	must_give(file->ranges[0].bytes, BLOCK_BYTES);
	++*(unsigned *)context;
	return 0;
}

static void a_bad_block_whose_twin_is_missing_is_listed(void **state)
{
	struct site *site = *state;
	unsigned listed = 0;
	site_make(site, 2, 64 * MIB, "copies=2");
	site_put(site, ROOT_INODE, 1, MIB);
	struct extent first = site_layout(site, 0).first;
	must_give(memory_rot(device(site, first.disk), first.start + 5, 1), 1);
	struct device *away = site_unplug(site, 1 - first.disk);
	site_run(site, (struct job_request){ .kind = JOB_SCRUB, .disk = ALL_DISKS });
	must(reorg_damaged(site->reorg, count_file, &listed));
	must_give(listed, 1);
	site_close(site);
	rack_put(&site->array.rack, away);
	site_open(site);
	site_wait(site, 2);
	expect_to_survive_any_disk(site);
	expect_recovery(site);
}

static void damage_makes_an_array_unhealthy_until_it_is_gone(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 2, MIB);
	struct extent first = site_layout(site, 0).first;
	memory_rot(device(site, first.disk), first.start, 10);
	site_run(site, (struct job_request){ .kind = JOB_SCRUB, .disk = ALL_DISKS });
	remount(site);
	must_give(site_health(site).state, ARRAY_DEGRADED);
	assert_non_null(strstr(site_health(site).problems[0].condition, "damaged"));
	site_remove(site, 0);
	expect_recovery(site);
}

static void data_that_was_given_up_is_told_of_and_blames_no_disk(void **state)
{
	struct site *site = *state;
	struct job_request scrub = { .kind = JOB_SCRUB, .disk = ALL_DISKS };
	site_make(site, 3, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 6, 3 * MIB);
	struct device *away = site_unplug(site, 2);
	devices_close(&away, 1);
	assert_true(site_run(site, scrub).lost_blocks > 0);

	struct job_request replace = site_new_disk(site, JOB_REPLACE, 2, 64 * MIB);
	replace.accept_loss = true;
	site_run(site, replace);
	assert_true(site_run(site, scrub).lost_blocks > 0);
	struct health health = site_health(site);
	must_give(health.state, ARRAY_DEGRADED);
	must_give(health.problem_count, 1);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		site_test(a_disk_that_errs_for_a_moment_comes_back),
		site_test(no_program_sees_a_stall_of_its_only_copy),
		site_test(a_stalled_disk_holds_up_nothing_that_others_can_serve),
		site_test(a_label_that_lands_late_harms_nothing),
		site_test(data_in_a_cache_that_was_lost_is_not_acknowledged),
		site_test(any_pair_may_err_under_a_sync),
		site_test(a_read_only_array_goes_on_with_its_jobs),
		site_test(twins_that_drop_in_turn_repair_each_other),
		site_test(dropping_a_copy_before_twins_have_caught_up_keeps_the_good_one),
		site_test(catching_up_reads_what_was_missed),
		site_test(a_rejoining_half_can_serve_alone_at_every_step),
		site_test(a_missing_disk_is_taken_back_without_a_remount),
		site_test(a_full_mirror_gets_its_metadata_back),
		site_test(the_journal_returns_to_flash_with_its_disk),
		site_test(a_clock_that_is_set_back_stops_no_rebuild),
		site_test(a_disk_that_refuses_writes_is_read_and_replaced),
		site_test(a_shorter_member_can_be_read),
		site_test(a_mount_that_cannot_write_counts_for_nothing),
		site_test(scrub_repairs_the_journal),
		site_test(a_bad_block_whose_twin_is_missing_is_listed),
		site_test(damage_makes_an_array_unhealthy_until_it_is_gone),
		site_test(data_that_was_given_up_is_told_of_and_blames_no_disk),
	};
	engine_test_begin(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
