/* How many copies the nodes and the journal have: by the number of disks, and by the setting. */
#include "../support/site.h"

enum { FILES = 12, FILE_BYTES = 100 * KIB, DISK_BYTES = 64 * MIB };

static int count_node(void *context, const struct node_report *node)
{
	unsigned wanted = *(unsigned *)context;
	struct disk_set disks = { 0 };
	require(!node->away, "a node has a copy on a disk that is gone");
	for (unsigned copy = 0; copy < node->copies; copy++)
		disk_set_add(&disks, address_disk(node->addresses[copy]));
	require(node->copies == wanted && disk_set_count(&disks) == wanted,
		"a node has %u copies on %u disks, not %u", node->copies, disk_set_count(&disks),
		wanted);
	return 0;
}

static void expect_copies(struct site *site, unsigned of_nodes, unsigned of_journal)
{
	struct meta *meta = fs_meta(site->array.fs);
	struct meta_status status;
	site_wait(site, 2);
	must(meta_walk(meta, WALK_POINTERS, &(struct key){ 0 }, UINT64_MAX, count_node, &of_nodes));
	meta_status(meta, &status);
	assert_int_equal(status.journal_copies, of_journal);
	assert_false(status.copies_changed);
}

static struct site *filled(void **state, unsigned disks, const char *settings)
{
	struct site *site = *state;
	site_make(site, disks, DISK_BYTES, settings);
	site_put(site, ROOT_INODE, 60, 1500);
	site_put(site, ROOT_INODE, FILES, FILE_BYTES);
	return site;
}

/* The site is closed. A file with a copy on some other disk must be right. */
static void expect_readable_without(struct site *site, unsigned first, unsigned second)
{
	struct site *rest = malloc(sizeof(*rest));
	*rest = *site;
	rest->array = (struct array){ .options = { .read_only = true, .degraded = true } };
	rack_copy(&rest->array.rack, &site->array.rack, MEMORY_KEEP_ALL);
	struct rack gone = { 0 };
	rack_put(&gone, rack_take(&rest->array.rack, second));
	rack_put(&gone, rack_take(&rest->array.rack, first));
	rack_free(&gone);
	array_open(&rest->array);
	for (unsigned file = 0; file < rest->file_count; file++) {
		struct disk_set disks = site_layout(rest, file).disks;
		int error = site_read(rest, file);
		if (error != -EIO || !disk_set_has(&disks, first) || !disk_set_has(&disks, second))
			must(error);
	}
	array_free(&rest->array);
	free(rest);
}

static void expect_any_two_disks_can_go(struct site *site)
{
	site_close(site);
	for (unsigned second = 1; second < site->array.rack.count; second++)
		for (unsigned first = 0; first < second; first++)
			expect_readable_without(site, first, second);
	site_open(site);
}

static void the_fifth_disk_brings_a_third_copy(void **state)
{
	struct site *site = filled(state, 4, "copies=2");
	expect_copies(site, 2, 2);
	site_run(site, site_new_disk(site, JOB_ADD, -1, DISK_BYTES));
	expect_copies(site, 3, 3);
	expect_any_two_disks_can_go(site);
	site_run(site, (struct job_request){ .kind = JOB_REMOVE, .disk = 0 });
	expect_copies(site, 3, 3);
}

static void a_third_copy_does_not_slow_the_journal(void **state)
{
	site_add_flash(*state, 2, DISK_BYTES);
	struct site *site = filled(state, 3, "copies=2");
	expect_copies(site, 3, 2);
	array_put(&site->array, ROOT_INODE, "only in the journal", 10, 0);
	expect_any_two_disks_can_go(site);
	site_check(site);
}

static void a_lost_third_copy_is_made_again(void **state)
{
	struct site *site = filled(state, 5, "copies=2");
	struct meta_status status;
	meta_status(fs_meta(site->array.fs), &status);
	struct device *lost = site_unplug(site, status.journal[2].disk);
	devices_close(&lost, 1);
	expect_copies(site, 3, 3);
	site_expect_files(site);
}

static void the_setting_changes_live(void **state)
{
	struct site *site = filled(state, 5, "metadata-copies=2");
	expect_copies(site, 2, 2);
	site_configure(site, "metadata-copies=3");
	expect_copies(site, 3, 3);
	site_configure(site, "metadata-copies=1");
	expect_copies(site, 1, 1);
	site_configure(site, "metadata-copies=auto");
	expect_copies(site, 3, 3);
	site_check(site);
}

static void names_have_no_fewer_copies_than_data(void **state)
{
	struct site *site = filled(state, 3, "metadata-copies=1");
	site_hint(site, site->files[site->file_count - 1].inode, "copies=3");
	expect_copies(site, 3, 3);
	site_configure(site, "metadata-copies=2");
	expect_copies(site, 3, 3);
}

static void a_change_outlasts_a_crash(void **state)
{
	struct site *site = filled(state, 3, NULL);
	site_configure(site, "metadata-copies=3");
	must(fs_sync(site->array.fs));
	must(meta_set_copies(fs_meta(site->array.fs), 3, 3));
	site_crash(site, MEMORY_DROP_ALL);
	site_open(site);
	expect_copies(site, 3, 3);
	site_check(site);
}

static void more_copies_than_disks_are_refused(void **state)
{
	struct site *site = filled(state, 2, NULL);
	struct error error;
	must_give(fs_configure(site->array.fs, "metadata-copies=3", &error), -EINVAL);
	must_say(&error, "needs 3 disks");
	expect_copies(site, 2, 2);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		site_test(the_fifth_disk_brings_a_third_copy),
		site_test(a_third_copy_does_not_slow_the_journal),
		site_test(a_lost_third_copy_is_made_again),
		site_test(the_setting_changes_live),
		site_test(names_have_no_fewer_copies_than_data),
		site_test(a_change_outlasts_a_crash),
		site_test(more_copies_than_disks_are_refused),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
