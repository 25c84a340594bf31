/* Repair costs what was lost: what it writes, where that goes, and the room that it leaves. */
#include "../support/site.h"

#include <stdio.h>

static const struct job_request REBUILD = { .kind = JOB_REBUILD, .disk = ALL_DISKS };

static void lose(struct site *site, unsigned place)
{
	struct device *device = site_unplug(site, place);
	devices_close(&device, 1);
}

static uint64_t available_bytes(struct site *site)
{
	struct statvfs status;
	must(fs_statfs(site->array.fs, &status));
	return status.f_bavail * status.f_frsize;
}

static bool has_shared_disks(struct site *site)
{
	return pool_has_feature(fs_pool(site->array.fs), FEATURE_SHARED_DISKS);
}

static void expect_to_survive_any_disk(struct site *site)
{
	site_close(site);
	struct rack whole = site->array.rack;
	site->array.options = (struct fs_options){ .degraded = true, .read_only = true };
	for (unsigned place = 0; place < whole.count; place++) {
		rack_take(&site->array.rack, place);
		site_open(site);
		site_expect_files(site);
		site_close(site);
		site->array.rack = whole;
	}
	site->array.options.read_only = false;
	site_open(site);
}

/* ---- what it writes ---- */

static void make_wide_file(struct site *site, unsigned disks, const char *settings)
{
	site_make(site, disks, 64 * MIB, settings);
	site_hint(site, ROOT_INODE, "width=16,depth=64K");
	site_put(site, ROOT_INODE, 1, 6 * MIB);
}

static void a_stripe_over_all_disks_costs_only_the_extent_that_goes(void **state)
{
	static const struct {
		const char *settings;
		enum job_kind kind;
		bool lost;
	} cases[] = { { "copies=2", JOB_REBUILD, true },
		      { "copies=2", JOB_REMOVE, true },
		      { "copies=3", JOB_REBUILD, true },
		      { "copies=1", JOB_REMOVE, false } };
	struct site *site = *state;
	for (size_t i = 0; i < COUNT_OF(cases); i++, site_free(site)) {
		make_wide_file(site, 6, cases[i].settings);
		uint64_t held = site_blocks_on(site, 4) * BLOCK_BYTES;
		if (cases[i].lost)
			lose(site, 4);
		assert_false(has_shared_disks(site));
		struct job_status status =
			site_run(site, (struct job_request){ cases[i].kind, .disk = 4 });
		must_say(&status.outcome, "release 1.0.0");
		assert_true(held && !site_blocks_on(site, 4));
		must_give(site_moved_bytes(site), held);
		if (cases[i].lost)
			expect_to_survive_any_disk(site);
		else
			lose(site, 4);
		if (cases[i].kind == JOB_REBUILD)
			site_run(site, (struct job_request){ JOB_REMOVE, .disk = 4 });
		site_check(site);
		assert_true(has_shared_disks(site));
	}
}

static void a_spare_disk_needs_no_new_feature(void **state)
{
	struct site *site = *state;
	make_wide_file(site, 5, "copies=2");
	lose(site, site_layout(site, 0).first.disk);
	site_run(site, REBUILD);
	assert_true(site_moved_bytes(site) && !has_shared_disks(site));
}

static bool first_region_shares_disks(struct site *site)
{
	struct region region;
	must(region_find(fs_meta(site->array.fs), site->files[0].inode, 0, &region));
	return region_shares_disks(&region);
}

static void columns_share_a_disk_only_under_the_feature_at_any_cut(void **state)
{
	struct site *site = *state;
	for (uint64_t nth = 1, struck = true; struck; nth += soaking() ? 1 : 5, site_free(site)) {
		site_make(site, 4, 64 * MIB, "copies=2");
		site_hint(site, ROOT_INODE, "width=2,depth=64K");
		site_put(site, ROOT_INODE, 1, 256 * KIB);
		site_submit(site, (struct job_request){ JOB_REMOVE, .disk = 3 });
		memory_cut_at(site->array.rack.devices, 3, nth);
		site_work(site);
		struck = memory_fault_struck(site->array.rack.devices[0]);
		site_crash(site, nth);
		struct device *leaving = rack_take(&site->array.rack, 3);
		devices_close(&leaving, 1);
		site->array.options.degraded = true;
		site_open(site);
		assert_true(has_shared_disks(site) || !first_region_shares_disks(site));
		assert_true(struck || first_region_shares_disks(site));
		site_expect_files(site);
	}
}

static void restriping_gives_each_column_its_own_disk_again(void **state)
{
	struct site *site = *state;
	make_wide_file(site, 4, "copies=2,migration=off");
	lose(site, 3);
	site_run(site, REBUILD);
	site_run(site, site_new_disk(site, JOB_REPLACE, 3, 64 * MIB));
	assert_true(first_region_shares_disks(site));
	site_run(site, (struct job_request){ JOB_RESTRIPE, .inode = ROOT_INODE });
	assert_false(first_region_shares_disks(site));
	site_check(site);
}

/* Leaves the disk with holes of this size alone. What is held is freed at the next mount. */
static void crumble(struct site *site, unsigned disk, uint64_t hole_blocks)
{
	struct space *space = fs_space(site->array.fs);
	struct extent holes[64], extent;
	struct space_status status;
	must(space_settle(space));
	for (size_t i = 0; i < COUNT_OF(holes); i++) {
		struct space_request both = { disk, .blocks = hole_blocks + 1 };
		must(space_take(space, &both, &holes[i]));
	}
	for (space_status(space, disk, &status); status.largest; space_status(space, disk, &status))
		must(space_take(space, &(struct space_request){ disk, .blocks = status.largest },
				&extent));
	for (size_t i = 0; i < COUNT_OF(holes); i++) {
		must(space_return(space, holes[i]));
		struct space_request first = { disk, 1, .near = holes[i].start,
					       .exactly_there = true };
		must(space_take(space, &first, &extent));
	}
}

static void make_crumbled(struct site *site, const char *settings, uint64_t hole_blocks)
{
	rack_add(&site->array.rack, 2, 65 * MIB);
	site_make(site, 2, 64 * MIB, settings);
	site_hint(site, ROOT_INODE, "width=2,depth=256K");
	site_put(site, ROOT_INODE, 1, 4 * MIB);
	lose(site, 3);
	for (unsigned disk = 0; disk < 3; disk++)
		crumble(site, disk, hole_blocks);
}

static void an_extent_is_cut_to_fit_the_holes(void **state)
{
	struct site *site = *state;
	make_crumbled(site, "copies=2", 128);
	uint64_t held = site_blocks_on(site, 3) * BLOCK_BYTES;
	site_run(site, REBUILD);
	must_give(site_moved_bytes(site), held);
	expect_to_survive_any_disk(site);
}

static void the_last_copies_are_rebuilt_first(void **state)
{
	struct site *site = *state;
	site_make(site, 4, 64 * MIB, "copies=3,migration=off");
	site_put(site, ROOT_INODE, 8, 100000);
	uint64_t pairs = array_create(&site->array, ROOT_INODE, "pairs", S_IFDIR | 0755);
	site_hint(site, pairs, "copies=2");
	unsigned last = site_put(site, pairs, 1, 100000);
	unsigned victim = site_layout(site, last).first.disk;
	assert_true(site_blocks_on(site, victim) > site_layout(site, last).first.blocks);
	lose(site, victim);
	uint64_t id = site_submit(site, REBUILD);
	while (!site_moved_bytes(site))
		assert_true(reorg_step(site->reorg));
	assert_int_not_equal(site_layout(site, last).first.disk, victim);
	must_give(site_finish(site, id).state, JOB_DONE);
	must_give(site_blocks_on(site, victim), 0);
}

/* ---- room ---- */

static void a_rebuild_leaves_room_and_goes_on_when_more_is_freed(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, "copies=2,rebuild-delay=0,migration=off");
	site_put(site, ROOT_INODE, (unsigned)(available_bytes(site) * 3 / 4 / MIB), MIB);
	lose(site, 1);
	site_wait(site, 1);
	struct job_status status = site_last_job(site, JOB_REBUILD);
	must_give(status.state, JOB_FAILED);
	must_say(&status.outcome, "no room");
	assert_in_range(available_bytes(site), 64 * MIB / 20, 64 * MIB / 20 + 2 * MIB);

	site_wait(site, 20);
	must_give(site_last_job(site, JOB_REBUILD).id, status.id);
	for (unsigned file = 0; file < site->file_count; file += 2)
		site_remove(site, file);
	site_wait(site, 20);
	must_give(site_last_job(site, JOB_REBUILD).state, JOB_DONE);
	must_give(site_blocks_on(site, 1), 0);
	site_expect_files(site);
}

/* Returns whether it fitted. */
static bool try_to_put(struct site *site, uint64_t bytes)
{
	static unsigned number;
	char name[32];
	struct stat status;
	snprintf(name, sizeof(name), "filler%u", number++);
	if (fs_create(site->array.fs, ROOT_INODE, name,
		      &(struct new_node){ .mode = S_IFREG | 0644 }, &status))
		return false;
	struct handle *handle = array_handle(&site->array, status.st_ino);
	int error = pattern_write(handle, 0, bytes, 0);
	fs_release(handle);
	must(fs_settle(site->array.fs, status.st_ino));
	return !error;
}

static void fill_to_the_brim(struct site *site)
{
	static const uint64_t sizes[] = { 2 * MIB, 64 * KIB, 1500 };
	site_put(site, ROOT_INODE, 4, MIB);
	for (size_t i = 0; i < COUNT_OF(sizes); i++)
		while (try_to_put(site, sizes[i]))
			;
	must(fs_sync(site->array.fs));
}

static void a_disk_of_a_full_array_is_replaced_by_its_like(void **state)
{
	static const struct {
		unsigned disks, victim;
		bool lost;
		const char *settings;
	} cases[] = { { 3, 0, true, "copies=2" },  { 3, 2, true, "copies=2" },
		      { 2, 1, true, "copies=2" },  { 2, 0, false, "copies=1" },
		      { 1, 0, false, "copies=1" }, { 3, 2, false, "copies=2" },
		      { 4, 1, true, "copies=3" },  { 5, 0, true, "copies=2" },
		      { 5, 4, true, "copies=2" },  { 6, 2, true, "copies=2,rebuild-delay=0" } };
	struct site *site = *state;
	for (size_t i = 0; i < (soaking() ? COUNT_OF(cases) : 3); i++, site_free(site)) {
		unsigned victim = cases[i].victim;
		site_make(site, cases[i].disks, 64 * MIB, cases[i].settings);
		fill_to_the_brim(site);
		if (cases[i].lost)
			lose(site, victim);
		site_wait(site, 1);
		site_run(site, site_new_disk(site, JOB_REPLACE, (int)victim, 64 * MIB));
		if (!cases[i].lost)
			lose(site, victim);
		must_give(site_health(site).state, ARRAY_HEALTHY);
		if (cases[i].lost)
			expect_to_survive_any_disk(site);
		site_remove(site, 0);
		site_check(site);
	}
}

/* ---- kinds of disks ---- */

static uint64_t blocks_on_flash(struct site *site)
{
	return site_blocks_on(site, 0) + site_blocks_on(site, 1);
}

static void make_mixed(struct site *site, const char *settings, const char *hints)
{
	site_add_flash(site, 2, 64 * MIB);
	site_make(site, 4, 1024 * MIB, settings);
	site_hint(site, ROOT_INODE, hints);
	site_put(site, ROOT_INODE, 2, 2 * MIB);
}

static void a_rebuild_keeps_cold_data_off_flash(void **state)
{
	static const char *const hints[] = { "width=2", "width=2,tier=slow" };
	struct site *site = *state;
	for (size_t i = 0; i < COUNT_OF(hints); i++, site_free(site)) {
		make_mixed(site, "copies=2,migration=off", hints[i]);
		assert_true(site_blocks_on(site, 5) && !blocks_on_flash(site));
		lose(site, 5);
		site_run(site, REBUILD);
		assert_true(!site_blocks_on(site, 5) && !blocks_on_flash(site));
		site_expect_files(site);
	}
}

static void a_new_copy_goes_to_the_kind_of_disk_that_the_file_is_meant_for(void **state)
{
	static const struct {
		const char *hints;
		uint64_t bytes_on_flash;
	} cases[] = { { "tier=fast,width=1", 8 * MIB },
		      { "tier=fast,width=2", 8 * MIB },
		      { "tier=slow,width=3", 0 },
		      { "width=3", 0 } };
	struct site *site = *state;
	for (size_t i = 0; i < COUNT_OF(cases); i++, site_free(site)) {
		make_mixed(site, "migration=off", cases[i].hints);
		site_hint(site, ROOT_INODE, "width=default");
		site_work(site);
		site_configure(site, "copies=2");
		site_work(site);
		must_give(site_layout(site, 0).least_copies, 2);
		must_give(blocks_on_flash(site) * BLOCK_BYTES, cases[i].bytes_on_flash);
		site_check(site);
	}
}

static void the_copy_that_stays_is_the_one_in_the_tier(void **state)
{
	struct site *site = *state;
	site_add_flash(site, 1, 64 * MIB);
	site_make(site, 2, 64 * MIB, "copies=2,migration=off");
	site_hint(site, ROOT_INODE, "tier=slow");
	site_put(site, ROOT_INODE, 1, MIB);
	site_work(site);
	site_place(site, 0, 0);
	struct move *move;
	site_configure(site, "copies=1");
	must(fs_move_reshape(site->array.fs, site->files[0].inode, &(uint64_t){ 0 }, RESHAPE_COPIES,
			     &move));
	while (fs_move_step(move, MIB) > 0)
		;
	must(fs_move_finish(move));
	must_give(site_layout(site, 0).most_copies, 1);
	must_give(site_blocks_on(site, 0), 0);
}

int main(int count, char **arguments)
{
	engine_test_begin(count, arguments);
	const struct CMUnitTest tests[] = {
		site_test(a_stripe_over_all_disks_costs_only_the_extent_that_goes),
		site_test(a_spare_disk_needs_no_new_feature),
		site_test(columns_share_a_disk_only_under_the_feature_at_any_cut),
		site_test(restriping_gives_each_column_its_own_disk_again),
		site_test(an_extent_is_cut_to_fit_the_holes),
		site_test(the_last_copies_are_rebuilt_first),
		site_test(a_rebuild_leaves_room_and_goes_on_when_more_is_freed),
		site_test(a_disk_of_a_full_array_is_replaced_by_its_like),
		site_test(a_rebuild_keeps_cold_data_off_flash),
		site_test(a_new_copy_goes_to_the_kind_of_disk_that_the_file_is_meant_for),
		site_test(the_copy_that_stays_is_the_one_in_the_tier),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
