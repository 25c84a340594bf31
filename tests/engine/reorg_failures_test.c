/* Disks come, go, rot and die, and the files survive. */
#include "../support/site.h"

static const struct job_request SCRUB = { .kind = JOB_SCRUB, .disk = ALL_DISKS };

/* Inline, small, narrow and array-wide files: about 7 MiB. */
static void populate(struct site *site, unsigned disks, const char *settings)
{
	site_make(site, disks, 64 * MIB, settings);
	uint64_t wide = array_create(&site->array, ROOT_INODE, "wide", S_IFDIR | 0755);
	site_hint(site, wide, "width=16,depth=64K");
	site_put(site, ROOT_INODE, 24, 150000);
	site_put(site, ROOT_INODE, 8, 5000);
	site_put(site, ROOT_INODE, 2, 100);
	site_put(site, wide, 2, 3 * MIB / 2 + 1);
	for (unsigned file = 0; file < 24; file++) {
		struct disk_set used = site_layout(site, file).disks;
		if (!disk_set_has(&used, file % disks))
			site_place(site, file, file % disks);
	}
}

static void expect_copies(struct site *site, unsigned copies)
{
	for (unsigned file = 0; file < site->file_count; file++) {
		struct site_layout layout = site_layout(site, file);
		if (layout.regions)
			assert_true(layout.least_copies == copies && layout.most_copies == copies);
		disk_set_for_each(disk, &layout.disks)
			must_give(pool_state(fs_pool(site->array.fs), disk), DISK_ONLINE);
	}
}

static struct meta_status metadata(struct site *site)
{
	struct meta_status status;
	meta_status(fs_meta(site->array.fs), &status);
	return status;
}

static void discard(struct device *device)
{
	devices_close(&device, 1);
}

static void kill_disk(struct site *site, unsigned disk)
{
	struct pool *pool = fs_pool(site->array.fs);
	memory_set_health(site->array.rack.devices[disk], MEMORY_DEAD);
	must(pool_publish(pool, NULL));
	must_give(pool_state(pool, disk), DISK_AWAY);
	array_wait(&site->array, 6);
	must_give(pool_state(pool, disk), DISK_FAILED);
}

static uint64_t rot_data(struct site *site, unsigned disk, unsigned place)
{
	struct extent extent = { 0 };
	struct owner owner;
	uint64_t rotten = 0;
	while (!space_next_owned(fs_space(site->array.fs), disk, extent.start + 1, &extent, &owner))
		rotten += memory_rot(site->array.rack.devices[place], extent.start, 2);
	return rotten;
}

/* ---- what `damaged` lists ---- */

struct listing {
	struct site *site;
	unsigned paths;
	bool listed[SITE_FILES];
};

/* Just the listed ranges give an error, and all else reads right. */
static int check_ranges(void *context, const struct damaged_file *damaged)
{
	struct listing *listing = context;
	struct site *site = listing->site;
	unsigned file = 0;
	while (site->files[file].inode != damaged->inode)
		file++;
	must_give(array_find(&site->array, damaged->path), damaged->inode);
	listing->listed[file] = true;
	listing->paths++;
	struct handle *handle = array_handle(&site->array, damaged->inode);
	uint64_t at = 0;
	for (size_t i = 0; i < damaged->range_count; i++) {
		struct lost_range range = damaged->ranges[i];
		must(pattern_verify(handle, at, range.offset - at, file));
		at = range.offset + range.bytes;
		must_give(pattern_verify(handle, range.offset, 1, file), -EIO);
		must_give(pattern_verify(handle, at - 1, 1, file), -EIO);
	}
	must(pattern_verify(handle, at, site->files[file].bytes - at, file));
	fs_release(handle);
	return 0;
}

static struct listing expect_exact_damage(struct site *site)
{
	struct listing listing = { .site = site };
	must(reorg_damaged(site->reorg, check_ranges, &listing));
	for (unsigned file = 0; file < site->file_count; file++)
		must_give(site_read(site, file), listing.listed[file] ? -EIO : 0);
	return listing;
}

static void with_one_copy_any_lost_disk_costs_just_what_is_listed(void **state)
{
	struct site *site = *state;
	populate(site, 4, NULL);
	must_give(expect_exact_damage(site).paths, 0);
	for (unsigned disk = 0; disk < 4; disk++) {
		struct device *away = site_unplug(site, 0);
		site_wait(site, 2);
		assert_in_range(expect_exact_damage(site).paths, 6, 20);
		struct health health = site_health(site);
		must_give(health.state, ARRAY_DEGRADED);
		must_give(health.problems[0].disk, disk);
		assert_non_null(strstr(health.problems[0].action, "fivectl damaged"));
		site_close(site);
		rack_put(&site->array.rack, away);
		site_open(site);
		site_work(site);
		must_give(site_health(site).state, ARRAY_HEALTHY);
	}
	site_check(site);
}

static void each_hard_link_is_listed(void **state)
{
	struct site *site = *state;
	struct stat status;
	site_make(site, 1, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 2, 64 * KIB);
	uint64_t below = array_create(&site->array, ROOT_INODE, "below", S_IFDIR | 0755);
	must(fs_link(site->array.fs, site->files[1].inode, below, "twin", &status));
	memory_rot(site->array.rack.devices[0], site_layout(site, 1).first.start + 3, 2);
	struct job_status scrub = site_run(site, SCRUB);
	must_give(scrub.lost_blocks, 2);
	must_say(&scrub.outcome, "fivectl damaged");
	must_give(expect_exact_damage(site).paths, 2);
	assert_non_null(strstr(site_health(site).problems[0].action, "fivectl damaged"));
}

/* ---- scrub ---- */

static void a_scrub_repairs_data_and_nodes_across_a_remount(void **state)
{
	struct site *site = *state;
	populate(site, 3, "copies=2");
	site_close(site);
	site_open(site);
	struct ondisk_root root;
	pool_root(fs_pool(site->array.fs), &root);
	uint64_t node = le_get(root.tree.addresses[1]), rotten = rot_data(site, 1, 1);
	memory_rot(site->array.rack.devices[address_disk(node)], address_block(node), 1);
	uint64_t id = site_submit(site, SCRUB);
	while (site_job(site, id).done_bytes < 3 * MIB)
		assert_true(reorg_step(site->reorg));
	site_close(site);
	site_open(site);
	struct job_status status = site_finish(site, id);
	must_give(status.repaired_blocks, rotten + NODE_BLOCKS);
	must_give(status.lost_blocks, 0);
	must_give(site_run(site, SCRUB).repaired_blocks, 0);
	site_check(site);
	struct health health = site_health(site);
	assert_true(health.state == ARRAY_HEALTHY && health.problem_count > 0);
	assert_non_null(strstr(health.problems[0].condition, "checksum"));
}

/* ---- copies ---- */

static void existing_data_follows_the_number_of_copies(void **state)
{
	struct site *site = *state;
	populate(site, 4, NULL);
	site_configure(site, "copies=2");
	assert_true(reorg_step(site->reorg));
	site_check(site); /* the job outlives the mount */
	site_work(site);
	expect_copies(site, 2);
	must_give(metadata(site).copies, 2);

	site_hint(site, array_find(&site->array, "wide"), "copies=3");
	site_work(site);
	must_give(site_layout(site, site->file_count - 1).least_copies, 3);
	must_give(site_layout(site, 0).most_copies, 2);
	must_give(metadata(site).journal_copies, 3);

	site_hint(site, array_find(&site->array, "wide"), "copies=default");
	site_configure(site, "copies=1");
	site_work(site);
	expect_copies(site, 1);
	site_check(site);
}

static void three_copies_outlive_two_disks(void **state)
{
	struct site *site = *state;
	populate(site, 3, NULL);
	site_configure(site, "copies=3");
	site_work(site);
	site_close(site);
	discard(rack_take(&site->array.rack, 0));
	discard(rack_take(&site->array.rack, 0));
	site->array.options.degraded = true;
	site_open(site);
	site_expect_files(site);
}

static void a_conversion_without_room_says_so(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 16, 4 * MIB);
	site_configure(site, "copies=2");
	site_work(site);
	struct job_status status = site_last_job(site, JOB_CONVERT);
	must_give(status.state, JOB_FAILED);
	must_say(&status.outcome, "no room");
	must_give(site_health(site).problem_count, 1);
	site_check(site);
}

/* ---- losing a disk ---- */

static void copies_are_rebuilt_after_the_delay_on_all_disks(void **state)
{
	struct site *site = *state;
	populate(site, 5, "copies=2,metadata-copies=2,migration=off,rebuild-delay=100");
	unsigned victim = metadata(site).journal[0].disk;
	uint64_t lost = site_blocks_on(site, victim), before[5];
	kill_disk(site, victim);
	site_wait(site, 92);
	must_give(metadata(site).journal_copies, 2);
	must_give(site_blocks_on(site, victim), lost);
	struct health health = site_health(site);
	assert_non_null(strstr(health.problems[0].condition, "has failed"));
	assert_non_null(strstr(health.problems[0].effect, "starts in 1 minute"));
	for (unsigned disk = 0; disk < 5; disk++)
		before[disk] = site_blocks_on(site, disk);
	site_wait(site, 3);
	must_give(site_last_job(site, JOB_REBUILD).state, JOB_DONE);
	expect_copies(site, 2);
	for (unsigned disk = 0; disk < 5; disk++)
		assert_true(disk == victim || site_blocks_on(site, disk) > before[disk]);
	assert_non_null(strstr(site_health(site).problems[0].action, "fivectl remove"));

	site_run(site, (struct job_request){ .kind = JOB_REMOVE, .disk = (int)victim });
	must_give(site_health(site).state, ARRAY_HEALTHY);
	discard(rack_take(&site->array.rack, victim));
	site_check(site);
}

static void a_mirror_waits_for_a_new_disk(void **state)
{
	struct site *site = *state;
	populate(site, 2, "copies=2,rebuild-delay=0");
	discard(site_unplug(site, 0));
	site_wait(site, 2);
	struct job_status status = site_last_job(site, JOB_REBUILD);
	must_give(status.state, JOB_FAILED);
	must_say(&status.outcome, "add a disk");
	site_put(site, ROOT_INODE, 2, 300000);
	site_expect_refusal(site, (struct job_request){ JOB_REMOVE, .disk = 0 }, "2 copies need 2");
	site_run(site, site_new_disk(site, JOB_REPLACE, 0, 64 * MIB));
	expect_copies(site, 2);
	must_give(metadata(site).journal_copies, 2);
	site->array.options.degraded = false;
	site_check(site);
	discard(site_unplug(site, 0));
	site_expect_files(site);
}

static void a_disk_that_returns_is_caught_up(void **state)
{
	struct site *site = *state;
	for (unsigned copies = 1; copies <= 2; copies++) {
		populate(site, 2, copies == 1 ? "copies=1" : "copies=2");
		/* File 1 starts with two wrong blocks, which are put right while its disk is away.
		 */
		struct handle *handle = array_handle(&site->array, site->files[1].inode);
		must(pattern_write(handle, 0, 2 * BLOCK_BYTES, 99));
		fs_release(handle);
		struct device *away = site_unplug(site, 1);
		handle = array_handle(&site->array, site->files[1].inode);
		must(pattern_write(handle, 0, 2 * BLOCK_BYTES, 1));
		fs_release(handle);
		site_put(site, ROOT_INODE, 2, 300000);
		site_close(site);
		rack_put(&site->array.rack, away);
		site->array.options.degraded = false;
		site_open(site);
		must_give(pool_state(fs_pool(site->array.fs), 1), DISK_STALE);
		must_give(site_health(site).state, ARRAY_DEGRADED);
		site_expect_files(site);
		site_work(site);
		must_give(site_health(site).problem_count, 0);
		expect_copies(site, copies);
		struct item item;
		must_give(meta_first(fs_meta(site->array.fs), key_of(SPACE_PENDING, 0, 0),
				     key_of(SPACE_PENDING, UINT64_MAX, 0), &item),
			  -ENOENT);
		site_check(site);
		discard(site_unplug(site, 0));
		must(site_read(site, 1));
		site_free(site);
	}
}

static void only_copies_are_given_up_only_on_request(void **state)
{
	struct site *site = *state;
	populate(site, 3, "rebuild-delay=0");
	discard(site_unplug(site, 2));
	site_wait(site, 2);
	struct job_status rebuild = site_last_job(site, JOB_REBUILD);
	must_say(&rebuild.outcome, "no other copy");
	unsigned paths = expect_exact_damage(site).paths;
	struct job_request remove = { .kind = JOB_REMOVE, .disk = 2 };
	must(fs_sync(site->array.fs));
	site_expect_refusal(site, remove, "--accept-loss");
	remove.accept_loss = true;
	struct job_status status = site_run(site, remove);
	must_say(&status.outcome, "fivectl damaged");
	site_close(site);
	site->array.options.degraded = false;
	site_open(site);
	must_give(expect_exact_damage(site).paths, paths);
}

/* ---- add, remove, replace, grow ---- */

static void old_data_spreads_onto_a_new_disk(void **state)
{
	struct site *site = *state;
	site_make(site, 1, 64 * MIB, "migration=off");
	site_put(site, ROOT_INODE, 40, 512 * KIB);
	must_give(site_run(site, site_new_disk(site, JOB_ADD, 0, 64 * MIB)).new_disk, 1);
	assert_in_range(site_blocks_on(site, 1) * BLOCK_BYTES, 8 * MIB, 12 * MIB);
	site_check(site);
	discard(site_unplug(site, 0)); /* the metadata has a copy there too */
	assert_in_range(expect_exact_damage(site).paths, 16, 24);
}

static void every_disk_can_be_removed_down_to_the_last(void **state)
{
	struct site *site = *state;
	populate(site, 4, NULL);
	for (int disk = 0; disk < 3; disk++) {
		site_run(site, (struct job_request){ .kind = JOB_REMOVE, .disk = disk });
		discard(rack_take(&site->array.rack, 0));
		site_check(site);
	}
	must(fs_sync(site->array.fs));
	site_expect_refusal(site, (struct job_request){ JOB_REMOVE, .disk = 3 },
			    "last working disk");
	must_give(site_run(site, site_new_disk(site, JOB_REPLACE, 3, 64 * MIB)).new_disk, 0);
	discard(rack_take(&site->array.rack, 0));
	site_check(site);
}

static void a_drain_notes_an_unreadable_block_and_carries_on(void **state)
{
	struct site *site = *state;
	populate(site, 3, NULL);
	struct extent extent = site_layout(site, 2).first;
	memory_bad_sector(site->array.rack.devices[extent.disk], extent.start + 5);
	struct job_status status = site_run(
		site, (struct job_request){ .kind = JOB_REMOVE, .disk = (int)extent.disk });
	must_say(&status.outcome, "fivectl damaged");
	struct listing listing = expect_exact_damage(site);
	assert_true(listing.paths == 1 && listing.listed[2]);
}

static void a_cancelled_removal_keeps_the_disk(void **state)
{
	struct site *site = *state;
	populate(site, 3, NULL);
	uint64_t id = site_submit(site, (struct job_request){ .kind = JOB_REMOVE, .disk = 1 });
	while (!site_moved_bytes(site))
		assert_true(reorg_step(site->reorg));
	must_give(pool_state(fs_pool(site->array.fs), 1), DISK_DRAINING);
	assert_non_null(strstr(site_health(site).problems[0].effect, "leave it plugged in"));
	must(reorg_cancel(site->reorg, id, NULL));
	must_give(site_finish(site, id).state, JOB_CANCELLED);
	site_check(site);
	must_give(pool_state(fs_pool(site->array.fs), 1), DISK_ONLINE);
}

static void what_cannot_succeed_is_refused_with_figures(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 16, 4 * MIB);
	site_expect_refusal(site, (struct job_request){ JOB_REMOVE, .disk = 1 }, "MiB must move");

	struct job_request add = site_new_disk(site, JOB_ADD, 0, 64 * MIB);
	memory_poke(add.opened, 8 * KIB, "precious", 8);
	site_expect_refusal(site, add, "--force");
	add.force = true;
	site_run(site, add);
	site_check(site);
	site_free(site);

	/* Disk 0 has room for all, but half of it would be beside its own copy. */
	rack_add(&site->array.rack, 1, 512 * MIB);
	site_make(site, 2, 64 * MIB, "copies=2");
	site_hint(site, ROOT_INODE, "width=1");
	site_put(site, ROOT_INODE, 18, 4 * MIB);
	site_expect_refusal(site, (struct job_request){ JOB_REMOVE, .disk = 2 }, "kept apart");
}

static void a_grown_device_is_used_to_its_new_size(void **state)
{
	struct site *site = *state;
	struct job_request grow = { .kind = JOB_GROW, .disk = ALL_DISKS };
	populate(site, 2, NULL);
	struct job_status status = site_run(site, grow);
	must_say(&status.outcome, "no device has grown");
	uint64_t before = space_capacity(fs_space(site->array.fs), 1);
	memory_resize(site->array.rack.devices[1], 128 * MIB);
	status = site_run(site, grow);
	must_say(&status.outcome, "gained 64");
	assert_true(space_capacity(fs_space(site->array.fs), 1) >= before + 56 * MIB / BLOCK_BYTES);
	site_check(site);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		site_test(with_one_copy_any_lost_disk_costs_just_what_is_listed),
		site_test(each_hard_link_is_listed),
		site_test(a_scrub_repairs_data_and_nodes_across_a_remount),
		site_test(existing_data_follows_the_number_of_copies),
		site_test(three_copies_outlive_two_disks),
		site_test(a_conversion_without_room_says_so),
		site_test(copies_are_rebuilt_after_the_delay_on_all_disks),
		site_test(a_mirror_waits_for_a_new_disk),
		site_test(a_disk_that_returns_is_caught_up),
		site_test(only_copies_are_given_up_only_on_request),
		site_test(old_data_spreads_onto_a_new_disk),
		site_test(every_disk_can_be_removed_down_to_the_last),
		site_test(a_drain_notes_an_unreadable_block_and_carries_on),
		site_test(a_cancelled_removal_keeps_the_disk),
		site_test(what_cannot_succeed_is_refused_with_figures),
		site_test(a_grown_device_is_used_to_its_new_size),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
