/* Copies that cannot be had yet, for want of disks or room, and copies on partitions of one disk.
 */
#include "../support/site.h"

static bool says(struct site *site, const char *words)
{
	struct health health = site_health(site);
	for (unsigned i = 0; i < health.problem_count; i++)
		if (strstr(health.problems[i].condition, words))
			return true;
	return false;
}

static void expect_shortfall(struct site *site, const char *words)
{
	must_give(site_health(site).state, ARRAY_DEGRADED);
	require(says(site, words), "the health does not say \"%s\"", words);
}

static void expect_whole(struct site *site, unsigned copies)
{
	must_give(site_health(site).state, ARRAY_HEALTHY);
	for (unsigned file = 0; file < site->file_count; file++)
		if (site->files[file].inode)
			must_give(site_layout(site, file).least_copies, copies);
	site_check(site);
	must_give(site_health(site).state, ARRAY_HEALTHY);
}

static void expect_warning(struct site *site, uint64_t inode, unsigned copies, const char *words)
{
	struct problem problem;
	bool warns = reorg_foresee_shortfall(site->reorg, inode, copies, &problem);
	must_give(warns, words != NULL);
	if (warns)
		expect_words(problem.condition, words, __FILE__, __LINE__);
}

static uint64_t make_directory(struct site *site, const char *name, const char *hints)
{
	uint64_t directory = array_create(&site->array, ROOT_INODE, name, S_IFDIR | 0755);
	site_hint(site, directory, hints);
	return directory;
}

/* ---- too few disks ---- */

static void two_copies_on_one_disk_wait_for_a_second(void **state)
{
	struct site *site = *state;
	site_make(site, 1, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 2, 300000);
	expect_warning(site, 0, 2, "copies=2 needs 2 disks");
	site_configure(site, "copies=2");
	site_work(site);
	expect_shortfall(site, "copies=2 needs 2 disks");
	site_run(site, site_new_disk(site, JOB_ADD, 0, 64 * MIB));
	expect_whole(site, 2);
}

static void a_new_file_with_too_few_copies_is_remembered_until_fewer_are_asked_for(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	uint64_t directory = make_directory(site, "safe", "copies=3");
	expect_warning(site, directory, 3, "copies=3 needs 3 disks");
	site_work(site);
	must_give(site_health(site).state, ARRAY_HEALTHY);
	site_put(site, directory, 1, 300000);
	expect_shortfall(site, "lack the copies");
	site_crash(site, MEMORY_DROP_ALL);
	site_open(site);
	expect_shortfall(site, "lack the copies");
	site_work(site);
	expect_shortfall(site, "lack the copies");
	site_hint(site, directory, "copies=2");
	site_work(site);
	expect_whole(site, 2);
}

/* ---- too little room ---- */

static void overfill(struct site *site)
{
	site_make(site, 2, 64 * MIB, "migration=off");
	site_put(site, ROOT_INODE, 14, 4 * MIB);
	expect_warning(site, 0, 2, "need about 56");
	site_configure(site, "copies=2");
	expect_shortfall(site, "lack the copies");
	site_work(site);
	must_give(site_last_job(site, JOB_CONVERT).state, JOB_FAILED);
	expect_shortfall(site, "lack the copies");
}

static void the_warning_counts_only_the_files_that_would_follow(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	uint64_t scratch = make_directory(site, "scratch", "copies=1");
	uint64_t below = array_create(&site->array, scratch, "below", S_IFDIR | 0755);
	struct handle *handle = array_handle(
		&site->array, array_create(&site->array, below, "image", S_IFREG | 0644));
	must(fs_fallocate(handle, 0, 0, 60 * MIB));
	fs_release(handle);
	site_put(site, ROOT_INODE, 1, MIB);
	expect_warning(site, 0, 2, NULL);
	expect_warning(site, ROOT_INODE, 2, NULL);
	expect_warning(site, scratch, 1, NULL);
	expect_warning(site, scratch, 2, "need about 60");
	expect_warning(site, below, 2, "need about 60");
}

static void remove_half(struct site *site)
{
	for (unsigned file = 0; file < site->file_count; file += 2)
		site_remove(site, file);
}

static void a_conversion_leaves_room_and_goes_on_when_more_is_freed(void **state)
{
	struct site *site = *state;
	struct statvfs status;
	overfill(site);
	must(fs_statfs(site->array.fs, &status));
	assert_in_range(status.f_bavail * status.f_frsize, 64 * MIB / 20, 64 * MIB / 20 + 4 * MIB);
	uint64_t failed = site_last_job(site, JOB_CONVERT).id;
	site_wait(site, 20);
	must_give(site_last_job(site, JOB_CONVERT).id, failed);
	remove_half(site);
	site_wait(site, 20);
	expect_whole(site, 2);
}

static void an_unfinished_conversion_outlives_the_mount(void **state)
{
	struct site *site = *state;
	overfill(site);
	remove_half(site);
	site_close(site);
	array_check(&site->array);
	site_open(site);
	expect_shortfall(site, "lack the copies");
	site_work(site);
	expect_whole(site, 2);
}

static void a_cancelled_conversion_waits_to_be_resumed(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	uint64_t directory = make_directory(site, "photos", "copies=1");
	site_put(site, directory, 2, 300000);
	site_hint(site, directory, "copies=2");
	must(reorg_cancel(site->reorg, ALL_JOBS, NULL));
	site_wait(site, 20);
	expect_shortfall(site, "lack the copies");
	must(reorg_resume(site->reorg, ALL_JOBS, NULL));
	site_work(site);
	expect_whole(site, 2);
}

static void a_region_larger_than_the_free_space_is_converted_in_parts(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, "migration=off");
	uint64_t inode = array_create(&site->array, ROOT_INODE, "image", S_IFREG | 0644);
	struct handle *handle = array_handle(&site->array, inode);
	must(fs_fallocate(handle, 0, 0, 40 * MIB));
	must(pattern_write(handle, 0, 40 * MIB, 0));
	fs_release(handle);
	site->files[site->file_count++] = (struct site_file){ inode, 40 * MIB };
	must_give(site_layout(site, 0).regions, 1);
	site_configure(site, "copies=2");
	site_work(site);
	must_give(site_layout(site, 0).least_copies, 2);
	site_expect_files(site);
}

static void a_mount_option_converts_too(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 2, 300000);
	site_close(site);
	must(settings_parse(&site->array.options.settings, SCOPE_ARRAY, "copies=2", NULL));
	site_open(site);
	site_work(site);
	expect_whole(site, 2);
}

/* ---- partitions ---- */

static void add_partitions(struct site *site, unsigned count, uint64_t physical)
{
	while (count--)
		memory_set_physical_disk(rack_add(&site->array.rack, 1, 64 * MIB), physical);
}

static void put_various(struct site *site)
{
	site_put(site, ROOT_INODE, 6, 50000);
	site_put(site, make_directory(site, "wide", "width=8,depth=64K"), 2, MIB);
}

/* The members at these places of the rack are one physical disk. */
static void expect_to_survive(struct site *site, unsigned first, unsigned count)
{
	site_close(site);
	struct array whole = site->array;
	site->array.options = (struct fs_options){ .degraded = true, .read_only = true };
	while (count--)
		rack_take(&site->array.rack, first);
	site_open(site);
	site_expect_files(site);
	site_close(site);
	site->array = whole;
	site_open(site);
}

static void copies_keep_off_one_physical_disk(void **state)
{
	static const char *const settings[] = { "copies=2", "copies=2,placement=cm",
						"copies=2,placement=greedy", "copies=3",
						"copies=1" };
	struct site *site = *state;
	for (size_t i = 0; i < COUNT_OF(settings); i++, site_free(site)) {
		add_partitions(site, 3, 1);
		add_partitions(site, 2, 2);
		site_make(site, 0, 0, settings[i]);
		put_various(site);
		if (!strcmp(settings[i], "copies=1"))
			site_configure(site, "copies=2");
		site_run(site, (struct job_request){ JOB_REBALANCE, .rebalance = REBALANCE_SPACE });
		site_run(site, (struct job_request){ JOB_REMOVE, .disk = 4 });
		struct device *removed = rack_take(&site->array.rack, 4);
		devices_close(&removed, 1);
		must_give(site_health(site).state, ARRAY_HEALTHY);
		expect_to_survive(site, 0, 3);
		expect_to_survive(site, 3, 1);
	}
}

static void no_move_brings_copies_onto_one_physical_disk(void **state)
{
	struct site *site = *state;
	struct region region;
	struct move *move;
	add_partitions(site, 2, 1);
	site_make(site, 1, 64 * MIB, "copies=2");
	site_put(site, ROOT_INODE, 1, 50000);
	must(region_find(fs_meta(site->array.fs), site->files[0].inode, 0, &region));
	unsigned lone = region_extent(&region, 1).disk == 2;
	struct space_request to = { .disk = 1 - region_extent(&region, !lone).disk };
	must_give(fs_move_extent(site->array.fs, region_extent(&region, lone), &to, &move),
		  -EEXIST);
}

static void copies_on_a_lone_physical_disk_part_when_another_joins(void **state)
{
	struct site *site = *state;
	add_partitions(site, 2, 1);
	site_make(site, 0, 0, "copies=2");
	put_various(site);
	expect_warning(site, 0, 2, "only 1 physical disk");
	assert_true(says(site, "only 1 physical disk"));
	expect_whole(site, 2);
	site_run(site, site_new_disk(site, JOB_ADD, 0, 64 * MIB));
	must_give(site_health(site).problem_count, 0);
	expect_to_survive(site, 0, 2);
}

/* As in an array of release 1.0.0, or after logical volumes were moved. */
static void members_that_turn_out_to_be_one_disk_are_noticed_at_mount(void **state)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, "copies=2");
	put_various(site);
	site_close(site);
	memory_set_physical_disk(site->array.rack.devices[0], 1);
	memory_set_physical_disk(site->array.rack.devices[1], 1);
	site_open(site);
	site_work(site);
	expect_whole(site, 2);
	expect_to_survive(site, 0, 2);
}

static void partitions_fill_up_without_a_broken_promise(void **state)
{
	struct site *site = *state;
	struct statvfs status;
	add_partitions(site, 2, 1);
	site_make(site, 1, 80 * MIB, "copies=2");
	must(fs_statfs(site->array.fs, &status));
	assert_in_range(status.f_bavail * status.f_frsize, 60 * MIB, 80 * MIB);
	site_put(site, ROOT_INODE, (unsigned)(status.f_bavail * status.f_frsize / MIB) - 1, MIB);
	must_give(site_health(site).state, ARRAY_HEALTHY);
	must_give(site_blocks_on(site, 2), site_blocks_on(site, 0) + site_blocks_on(site, 1));
}

int main(int count, char **arguments)
{
	engine_test_begin(count, arguments);
	const struct CMUnitTest tests[] = {
		site_test(two_copies_on_one_disk_wait_for_a_second),
		site_test(a_new_file_with_too_few_copies_is_remembered_until_fewer_are_asked_for),
		site_test(a_conversion_leaves_room_and_goes_on_when_more_is_freed),
		site_test(the_warning_counts_only_the_files_that_would_follow),
		site_test(an_unfinished_conversion_outlives_the_mount),
		site_test(a_cancelled_conversion_waits_to_be_resumed),
		site_test(a_region_larger_than_the_free_space_is_converted_in_parts),
		site_test(a_mount_option_converts_too),
		site_test(copies_keep_off_one_physical_disk),
		site_test(no_move_brings_copies_onto_one_physical_disk),
		site_test(copies_on_a_lone_physical_disk_part_when_another_joins),
		site_test(members_that_turn_out_to_be_one_disk_are_noticed_at_mount),
		site_test(partitions_fill_up_without_a_broken_promise),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
