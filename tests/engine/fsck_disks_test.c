/* fsck against what disks do: rot, bad sectors, absence, and failing while it works. */
#include "../support/clinic.h"

#include <inttypes.h>

enum { MOST_NODES = 64 };

static struct array array;
static struct node_report nodes[MOST_NODES];

static size_t admit_and_list_nodes(bool crashed)
{
	clinic_admit(&array, crashed);
	return rack_list_nodes(&array.rack, nodes, MOST_NODES);
}

static void kill_node(const struct node_report *node)
{
	for (unsigned copy = 0; copy < node->copies; copy++)
		rack_spoil(&array.rack, node->addresses[copy]);
}

static void expect_intact(void)
{
	array_check(&array);
	array_open(&array);
	sample_verify(&array);
	clinic_discharge(&array);
}

static int try_check(struct check_options options, struct check_report *report, struct error *error)
{
	return check_array(array.rack.devices, array.rack.count, &options, report, error);
}

static void bad_copies_of_nodes_are_rewritten(UNUSED void **state)
{
	size_t count = admit_and_list_nodes(false);
	assert_true(count > 4);
	for (size_t i = 0; i < count; i++) {
		uint64_t address = nodes[i].addresses[i % 2] + i % NODE_BLOCKS;
		if (i % 3)
			rack_spoil(&array.rack, address);
		else
			memory_bad_sector(array.rack.devices[address_disk(address)],
					  address_block(address));
	}
	assert_int_equal(clinic_run(&array, CHECK_ONLY).found, count);
	clinic_cure(&array, "copy of a tree node", false);
	expect_intact();
}

static void any_dead_node_is_survived(UNUSED void **state)
{
	for (size_t i = 0, count = 1; i < count; i++) {
		count = admit_and_list_nodes(i % 2);
		kill_node(&nodes[i]);
		clinic_cure(&array, "no copy of the tree node", true);
		clinic_discharge(&array);
	}
}

static bool count_entry(void *context, UNUSED const struct fs_entry *entry)
{
	++*(unsigned *)context;
	return true;
}

static void a_dead_leaf_costs_only_its_own_files(UNUSED void **state)
{
	struct key victim = file_key(clinic_inode("crowd/80"), ITEM_INODE, 0);
	size_t leaf = admit_and_list_nodes(false) - 1;
	while (key_compare(&nodes[leaf].first, &victim) > 0)
		leaf--;
	kill_node(&nodes[leaf]);
	clinic_cure(&array, "leads to no possible inode", true);
	array_open(&array);
	for (unsigned number = 0; number < SAMPLE_CROWD; number++) {
		char path[32];
		snprintf(path, sizeof(path), "crowd/%u", number);
		uint64_t inode = clinic_inode(path);
		if (inode < nodes[leaf].first.object || inode > nodes[leaf].last.object)
			assert_int_equal(array_find(&array, path), inode);
	}
	assert_int_equal(array_find(&array, "crowd/80"), 0);
	clinic_discharge(&array);
}

static struct region region_of(const char *path)
{
	struct surgery surgery;
	struct region region;
	surgery_begin(&surgery, &array.rack);
	must(region_find(surgery.meta, clinic_inode(path), 0, &region));
	surgery_end(&surgery);
	return region;
}

static void bad_data_is_rewritten_from_the_other_copy(UNUSED void **state)
{
	clinic_admit(&array, false);
	struct region region = region_of("docs/mirrored");
	rack_spoil(&array.rack, region.addresses[0]);
	rack_spoil(&array.rack, region.addresses[1] + 1);
	memory_bad_sector(array.rack.devices[address_disk(region.addresses[0])],
			  address_block(region.addresses[0]) + 5);
	struct check_report report;
	must(try_check((struct check_options){ 0 }, &report, NULL));
	assert_int_equal(report.found, 0);
	clinic_cure(&array, "(/docs/mirrored): its region at block 0 has 3 bad copies", false);
	expect_intact();
}

static void data_with_no_good_copy_stays_a_problem(UNUSED void **state)
{
	clinic_admit(&array, false);
	struct region region = region_of("small");
	rack_spoil(&array.rack, region.addresses[0] + 1);
	rack_spoil(&array.rack, region.addresses[0] + 2);
	struct check_report report = clinic_run(&array, CHECK_REPAIR);
	expect_words(clinic_said(), "no copy of blocks 1 to 2 is good", __FILE__, __LINE__);
	assert_int_equal(report.left, 1);
	assert_int_equal(report.lost_blocks, 2);
	clinic_discharge(&array);
}

static void spoil_journal(unsigned copies)
{
	struct ondisk_root root = rack_root(&array.rack);
	for (unsigned copy = 0; copy < copies; copy++)
		rack_spoil(&array.rack, le_get(root.journal[copy]) + le_get(root.replay_block));
}

static void one_copy_of_the_journal_is_enough(UNUSED void **state)
{
	clinic_admit(&array, true);
	spoil_journal(1);
	expect_intact();
}

static void a_damaged_journal_costs_only_its_own_changes(UNUSED void **state)
{
	clinic_admit(&array, true);
	spoil_journal(2);
	clinic_cure(&array, "journal is damaged", true);
	array_check(&array);
	array_open(&array);
	assert_null(fs_read_only(array.fs));
	assert_int_equal(array_find(&array, "docs/fresh"), 0);
	assert_int_not_equal(array_find(&array, "deleted"), 0);
	unsigned entries = 0;
	struct handle *crowd = NULL;
	must(fs_open_inode(array.fs, array_find(&array, "crowd"), 0, &crowd));
	must(fs_readdir(crowd, 0, count_entry, &entries));
	fs_release(crowd);
	assert_int_equal(entries, 2 + SAMPLE_CROWD);
	clinic_discharge(&array);
}

static void nothing_on_a_missing_disk_is_given_up(UNUSED void **state)
{
	admit_and_list_nodes(false);
	struct check_report report;
	struct error error;
	rack_spoil(&array.rack, nodes[1].addresses[1]);
	struct device *away = rack_take(&array.rack, address_disk(nodes[1].addresses[0]));
	assert_int_not_equal(try_check((struct check_options){ 0 }, &report, &error), 0);
	must_say(&error, "missing");
	must_give(try_check((struct check_options){ CHECK_REPAIR, .degraded = true }, &report,
			    &error),
		  -ENXIO);
	must_say(&error, "connect that disk");
	assert_int_equal(rack_counters(&array.rack).writes, 0);
	rack_put(&array.rack, away);
	clinic_cure(&array, "copy of a tree node", false);
	expect_intact();
}

static void a_degraded_array_is_clean(UNUSED void **state)
{
	for (unsigned disk = 0; disk < SAMPLE_DISKS; disk++) {
		clinic_admit(&array, true);
		struct device *away = rack_take(&array.rack, disk);
		array.options.degraded = true;
		array_check(&array);
		devices_close(&away, 1);
		array_free(&array);
	}
}

/* Damage that needs every kind of write to repair, and loses nothing. */
static void admit_damaged(void)
{
	size_t count = admit_and_list_nodes(true);
	rack_spoil(&array.rack, nodes[count - 1].addresses[0]);
	rack_spoil(&array.rack, region_of("docs/mirrored").addresses[1]);
	struct surgery surgery;
	surgery_begin(&surgery, &array.rack);
	surgery_delete(&surgery, surgery_find(&surgery, key_of(SPACE_OWNERS, 0, 0)).key);
	surgery_delete(&surgery, surgery_find(&surgery, file_key(ROOT_INODE, ITEM_NAME, 0)).key);
	surgery_end(&surgery);
}

enum mishap { POWER_CUT, FAILED_REQUEST, NO_MEMORY };

/* Strikes at the Nth chance, for N from 1 in steps of `stride`, until the repair gets through. */
static void repair_despite(enum mishap mishap, uint64_t stride)
{
	admit_damaged();
	struct array damaged = array;
	bool struck = true;
	for (uint64_t nth = 1; struck; nth += soaking() ? 1 : stride) {
		array = (struct array){ 0 };
		rack_copy(&array.rack, &damaged.rack, MEMORY_KEEP_ALL);
		struct device **devices = array.rack.devices;
		if (mishap == POWER_CUT)
			memory_cut_at(devices, SAMPLE_DISKS, nth);
		else if (mishap == FAILED_REQUEST)
			memory_fail_at(devices, SAMPLE_DISKS, nth, 0);
		else
			mem_fail_at(nth);
		struct check_report report;
		try_check((struct check_options){ CHECK_REPAIR, .data = true }, &report, NULL);
		struck = mishap == NO_MEMORY ? !mem_fail_at(0) : memory_fault_struck(devices[0]);
		memory_power_cycle(devices, SAMPLE_DISKS, nth);
		report = clinic_run(&array, CHECK_PREEN);
		require(!report.left, "struck at %" PRIu64 ":\n%s", nth, clinic_said());
		array_open(&array);
		sample_verify(&array);
		array_free(&array);
	}
	array_free(&damaged);
}

static void a_repair_survives_a_power_cut(UNUSED void **state)
{
	repair_despite(POWER_CUT, 3);
}

static void a_repair_survives_a_failed_request(UNUSED void **state)
{
	repair_despite(FAILED_REQUEST, 37);
}

static void a_repair_survives_lack_of_memory(UNUSED void **state)
{
	repair_despite(NO_MEMORY, 97);
}

static void fill_with_files(uint64_t directory)
{
	int error = 0;
	for (uint64_t number = 0; !error; number++) {
		char name[32];
		struct stat status;
		snprintf(name, sizeof(name), "%" PRIu64, number);
		error = fs_create(array.fs, directory, name,
				  &(struct new_node){ .mode = S_IFREG | 0644 }, &status);
		if (error)
			break;
		struct handle *handle = array_handle(&array, status.st_ino);
		error = fs_fallocate(handle, 0, 0, number < 300 ? 8 * KIB : MIB);
		fs_release(handle);
	}
	must_give(error, -ENOSPC);
}

static void a_full_array_is_repaired_in_little_memory(UNUSED void **state)
{
	clinic_admit(&array, false);
	array_open(&array);
	fill_with_files(array_create(&array, ROOT_INODE, "full", S_IFDIR | 0755));
	array_close(&array);
	struct check_options tight = { .memory_bytes = 1 };
	struct check_report roomy = array_check(&array), report;
	must(try_check(tight, &report, NULL));
	require(!report.found, "%s", report.first.text);
	assert_true(report.regions > 400);
	assert_int_equal(report.data_blocks, roomy.data_blocks);
	assert_int_equal(report.free_blocks, roomy.free_blocks);

	rack_list_nodes(&array.rack, nodes, MOST_NODES);
	assert_int_equal(nodes[2].first.space, SPACE_OWNERS);
	kill_node(&nodes[1]);
	tight.mode = CHECK_REPAIR;
	must(try_check(tight, &report, NULL));
	assert_true(report.found && !report.left);
	assert_int_equal(report.data_blocks, roomy.data_blocks);
	array_open(&array);
	sample_verify(&array);
	array_free(&array);
}

static void count_pass(void *context, UNUSED const char *stage, double fraction)
{
	static double before;
	*(unsigned *)context += fraction < before;
	before = fraction;
}

static unsigned passes_in(uint64_t memory_bytes, uint64_t problems)
{
	unsigned passes = 0;
	struct check_report report;
	must(try_check((struct check_options){ .memory_bytes = memory_bytes,
					       .context = &passes,
					       .progress = count_pass },
		       &report, NULL));
	assert_int_equal(report.found, problems);
	return passes;
}

static void little_memory_takes_no_more_passes(UNUSED void **state)
{
	clinic_admit(&array, false);
	array_open(&array);
	fill_with_files(array_create(&array, ROOT_INODE, "full", S_IFDIR | 0755));
	array_close(&array);
	passes_in(0, 0);
	unsigned passes = passes_in(0, 0);
	assert_in_range(passes, 1, 5);
	assert_int_equal(passes_in(1, 0), passes);

	struct surgery surgery;
	surgery_begin(&surgery, &array.rack);
	surgery_delete(&surgery, surgery_find(&surgery, key_of(SPACE_OWNERS, 0, 0)).key);
	surgery_end(&surgery);
	assert_in_range(passes_in(1, 1), passes + 1, passes + 2);
	array_free(&array);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(bad_copies_of_nodes_are_rewritten),
		cmocka_unit_test(any_dead_node_is_survived),
		cmocka_unit_test(a_dead_leaf_costs_only_its_own_files),
		cmocka_unit_test(bad_data_is_rewritten_from_the_other_copy),
		cmocka_unit_test(data_with_no_good_copy_stays_a_problem),
		cmocka_unit_test(one_copy_of_the_journal_is_enough),
		cmocka_unit_test(a_damaged_journal_costs_only_its_own_changes),
		cmocka_unit_test(nothing_on_a_missing_disk_is_given_up),
		cmocka_unit_test(a_degraded_array_is_clean),
		cmocka_unit_test(a_repair_survives_a_power_cut),
		cmocka_unit_test(a_repair_survives_a_failed_request),
		cmocka_unit_test(a_repair_survives_lack_of_memory),
		cmocka_unit_test(a_full_array_is_repaired_in_little_memory),
		cmocka_unit_test(little_memory_takes_no_more_passes),
	};
	return cmocka_run_group_tests(tests, clinic_open, clinic_close);
}
