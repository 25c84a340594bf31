/* Nodes with no good copy: what a read-only mount still gives, and what fsck brings back. */
#include "../support/aged.h"
#include "../support/surgery.h"

#include <inttypes.h>

enum { MOST_NODES = 1024, LOW_TREE_FILES = 300, HIGH_TREE_FILES = 3000 };

static struct aged *aged;
static struct array array; /* a copy of it, to be damaged */
static struct node_report nodes[MOST_NODES];
static size_t node_count;
static struct range_of_keys {
	struct key first, last;
} lost[MOST_NODES];
static size_t lost_count;
static char *said;
static size_t said_bytes;

static void take_copy(void)
{
	array_free(&array);
	array = (struct array){ 0 };
	rack_copy(&array.rack, &aged->array.rack, MEMORY_KEEP_ALL);
	node_count = rack_list_nodes(&array.rack, nodes, MOST_NODES);
	lost_count = 0;
}

static int tear_down(UNUSED void **state)
{
	array_free(&array);
	if (aged)
		aged_free(aged);
	free(said);
	aged = NULL;
	said = NULL;
	return 0;
}

static void begin(unsigned disks, const char *settings, unsigned files, uint64_t seed)
{
	tear_down(NULL);
	aged = aged_make(disks, settings, files, seed);
	take_copy();
}

static void note_lost(const struct node_report *node)
{
	if (!node->level)
		lost[lost_count++] = (struct range_of_keys){ node->first, node->last };
}

static void kill_node(const struct node_report *node)
{
	for (unsigned copy = 0; copy < node->copies; copy++)
		rack_spoil(&array.rack, node->addresses[copy]);
	note_lost(node);
}

static const struct node_report *leaf_of(struct key key)
{
	size_t leaf = node_count - 1;
	while (nodes[leaf].level || key_compare(&nodes[leaf].first, &key) > 0)
		leaf--;
	return &nodes[leaf];
}

static bool was_in_lost_leaf(enum key_space space, uint64_t object)
{
	struct key first = key_of(space, object, 0), end = key_of(space, object + 1, 0);
	for (size_t i = 0; i < lost_count; i++)
		if (key_compare(&lost[i].first, &end) < 0 &&
		    key_compare(&first, &lost[i].last) <= 0)
			return true;
	return false;
}

static bool may_be_hurt(const struct aged_file *file)
{
	return was_in_lost_leaf(SPACE_FILES, file->inode) ||
	       (file->bytes > 2 * MIB && was_in_lost_leaf(SPACE_CHECKSUMS, file->inode));
}

static void hear(void *context, const char *text)
{
	fprintf(context, "%s\n", text);
}

static void tell_problem(UNUSED void *context, const char *text)
{
	log_notice("%s", text);
}

static void repair(bool accepts_loss)
{
	free(said);
	FILE *out = open_memstream(&said, &said_bytes);
	struct check_options options = { CHECK_REPAIR,	 array.options.degraded,
					 .context = out, .problem = tell_problem,
					 .repair = hear, .accepts_loss = accepts_loss };
	struct check_report report;
	struct error error = { "" };
	int code = check_array(array.rack.devices, array.rack.count, &options, &report, &error);
	fclose(out);
	require(!code, "fsck could not run: %s", error.text);
	require(report.changed && !report.left, "%" PRIu64 " problems are left", report.left);
}

/* 0 if every block is right, and -EIO if some fail to read. A wrong byte ends the test. */
static int read_file(const struct aged_file *file)
{
	struct handle *handle;
	struct stat status;
	int error = fs_getattr(array.fs, file->inode, &status);
	if (error || (error = fs_open_inode(array.fs, file->inode, 0, &handle)))
		return error;
	uint64_t bytes = min_u64(status.st_size, file->bytes);
	for (uint64_t at = 0; at < bytes; at += 16 * KIB) {
		int result = pattern_verify(handle, at, min_u64(16 * KIB, bytes - at), file->inode);
		require(!result || result == -EIO, "%s has wrong bytes at %" PRIu64, file->path,
			at);
		error = error ? error : result;
	}
	fs_release(handle);
	return error ? error : (uint64_t)status.st_size == file->bytes ? 0 : -ERANGE;
}

static void expect_readable_around_the_damage(void)
{
	array.options.read_only = true;
	array_open(&array);
	for (struct aged_file *file = aged->files; file < aged->files + aged->count; file++) {
		int error = file->deleted ? 0 : read_file(file);
		require(!error || (error == -EIO && may_be_hurt(file)), "%s: %s", file->path,
			strerror(-error));
	}
	array_close(&array);
	array.options.read_only = false;
}

static bool is_named(const struct aged_file *file)
{
	char as_inode[32], as_entry[32];
	snprintf(as_inode, sizeof(as_inode), "inode %" PRIu64, file->inode);
	snprintf(as_entry, sizeof(as_entry), "\"%s\"", file->path + 2);
	for (const char *at = said; (at = strstr(at, as_inode)); at++)
		if (strchr(" :", at[strlen(as_inode)]))
			return true;
	return strstr(said, as_entry);
}

static int count_range(void *context, UNUSED uint64_t offset, UNUSED uint64_t bytes)
{
	++*(unsigned *)context;
	return 0;
}

static void expect_accounted_for(const struct aged_file *file)
{
	int error = read_file(file);
	unsigned ranges = 0;
	if (!error && array_find(&array, file->path) == file->inode)
		return;
	require(!error || may_be_hurt(file), "%s lay in no dead leaf: %s", file->path,
		strerror(-error));
	/* One that went together with its name can only be counted. */
	bool counted = error == -ESTALE &&
		       (strstr(said, "names are lost") || strstr(said, "may be missing"));
	bool directory_moved = !array_find(&array, (char[]){ file->path[0], 0 });
	require(is_named(file) || counted || (directory_moved && !error),
		"the loss of %s is not told in:\n%s", file->path, said);
	if (error == -EIO) {
		must(fs_lost_ranges(array.fs, file->inode, count_range, &ranges));
		require(ranges, "%s fails to read, and is not listed", file->path);
	}
}

/* Returns how many files are not as they were. */
static unsigned expect_repaired(void)
{
	unsigned hurt = 0;
	struct stat status;
	array_open(&array);
	for (struct aged_file *file = aged->files; file < aged->files + aged->count; file++) {
		if (file->deleted) {
			require(lost_count || fs_getattr(array.fs, file->inode, &status) == -ESTALE,
				"%s is back", file->path);
			continue;
		}
		expect_accounted_for(file);
		hurt += read_file(file) || !array_find(&array, file->path);
	}
	uint64_t inode = array_put(&array, ROOT_INODE, "afterwards", 200 * KIB, 1);
	array_reopen(&array);
	array_expect(&array, inode, 200 * KIB, 1);
	array_close(&array);
	return hurt;
}

static void lose_inner_nodes(uint64_t seed)
{
	begin(3, "copies=2", seed % 3 == 1 ? HIGH_TREE_FILES : LOW_TREE_FILES, seed);
	assert_int_equal(nodes[0].level, seed % 3 == 1 ? 2 : 1);
	for (unsigned level = nodes[0].level; level; level--) {
		take_copy();
		for (size_t i = 0; i < node_count; i++)
			if (nodes[i].level == level)
				kill_node(&nodes[i]);
		repair(false);
		assert_int_equal(expect_repaired(), 0);
		array_check(&array);
	}
}

static void dead_inner_nodes_cost_nothing(UNUSED void **state)
{
	for_seeds(2, 60, lose_inner_nodes);
}

static void lose_leaves(uint64_t seed)
{
	struct dice dice = { seed };
	begin(3, seed % 3 ? "copies=2" : NULL, LOW_TREE_FILES, seed);
	for (unsigned round = 0; round < 4; round++) {
		take_copy();
		for (unsigned leaves = 1 + round / 2 * 2; leaves; leaves--)
			kill_node(&nodes[1 + dice_below(&dice, node_count - 1)]);
		expect_readable_around_the_damage();
		if (round % 2)
			kill_node(&nodes[0]);
		repair(false);
		expect_repaired();
	}
}

static void dead_leaves_cost_their_own_files_and_each_is_named(UNUSED void **state)
{
	lose_leaves(50);  /* older versions fill the place of every dead leaf */
	lose_leaves(415); /* and one has an item that the journal inserts */
	for_seeds(1, 1000, lose_leaves);
}

static void the_first_leaf_is_not_needed_for_reading(UNUSED void **state)
{
	begin(3, "copies=2", LOW_TREE_FILES, 1);
	kill_node(&nodes[1]);
	assert_int_not_equal(array_try_open(&array, NULL), 0);
	assert_int_equal(rack_counters(&array.rack).writes, 0);
	expect_readable_around_the_damage();
	repair(false);
	expect_words(said, "settings are lost", __FILE__, __LINE__);
	expect_repaired();
}

/* Every read asks it for newer blocks. */
static void nor_is_the_last(UNUSED void **state)
{
	begin(3, "copies=2", LOW_TREE_FILES, 2);
	kill_node(&nodes[node_count - 1]);
	expect_readable_around_the_damage();
}

/* Some leaf starts with the bytes of a tiny file, whose inode ends the one before. */
static void lost_bytes_of_a_tiny_file_are_not_zeros(UNUSED void **state)
{
	begin(3, "copies=2", LOW_TREE_FILES, 1);
	size_t leaf = 1;
	while (nodes[leaf].first.kind != ITEM_INLINE)
		require(++leaf < node_count, "no leaf starts so");
	const struct aged_file *file = aged->files;
	while (file->inode != nodes[leaf].first.object)
		file++;
	kill_node(&nodes[leaf]);
	repair(false);
	expect_words(said, file->path, __FILE__, __LINE__);
	expect_repaired();
	array_open(&array);
	must_give(read_file(file), -EIO);
}

static void a_dead_disk_is_given_up_on_request(UNUSED void **state)
{
	begin(3, "copies=2", LOW_TREE_FILES, 1);
	const struct node_report *leaf = leaf_of(file_key(aged->files[200].inode, ITEM_INODE, 0));
	rack_spoil(&array.rack, leaf->addresses[1]);
	rack_spoil(&array.rack, nodes[0].addresses[1]);
	note_lost(leaf);
	struct device *dead = rack_take(&array.rack, address_disk(leaf->addresses[0]));
	devices_close(&dead, 1);
	array.options.degraded = true;
	struct check_report report;
	must_give(check_array(array.rack.devices, array.rack.count,
			      &(struct check_options){ CHECK_REPAIR, .degraded = true }, &report,
			      NULL),
		  -ENXIO);
	assert_int_equal(report.needed_disk, address_disk(leaf->addresses[0]));
	assert_int_equal(rack_counters(&array.rack).writes, 0);
	repair(true);
	assert_in_range(expect_repaired(), 1, 20);
}

/* Its labels say that it missed writes, but it did not miss this node. */
static void a_stale_disk_repairs_the_current_one(UNUSED void **state)
{
	begin(3, "copies=2", LOW_TREE_FILES, 1);
	const struct node_report *leaf = leaf_of(file_key(aged->files[200].inode, ITEM_INODE, 0));
	uint8_t good[BLOCK_BYTES], now[BLOCK_BYTES];
	rack_peek(&array.rack, leaf->addresses[1], good, sizeof(good));
	struct rack rest = array.rack;
	rack_take(&rest, address_disk(leaf->addresses[0]));
	struct array degraded = { rest, .options.degraded = true };
	array_open(&degraded);
	array_close(&degraded);

	rack_spoil(&array.rack, leaf->addresses[1]);
	array_open(&array);
	must_give(pool_state(fs_pool(array.fs), address_disk(leaf->addresses[0])), DISK_STALE);
	for (struct aged_file *file = aged->files; file < aged->files + aged->count; file++)
		must(file->deleted ? 0 : read_file(file));
	rack_peek(&array.rack, leaf->addresses[1], now, sizeof(now));
	assert_memory_equal(now, good, sizeof(good));
}

static void a_salvage_survives_a_power_cut(UNUSED void **state)
{
	begin(3, "copies=2", LOW_TREE_FILES, 2);
	bool struck = true;
	for (uint64_t nth = 1; struck; nth += soaking() ? 1 : 7) {
		struct check_options options = { .mode = CHECK_REPAIR };
		struct check_report report;
		take_copy();
		kill_node(&nodes[0]);
		memory_cut_at(array.rack.devices, array.rack.count, nth);
		check_array(array.rack.devices, array.rack.count, &options, &report, NULL);
		struck = memory_fault_struck(array.rack.devices[0]);
		memory_power_cycle(array.rack.devices, array.rack.count, nth);
		must(check_array(array.rack.devices, array.rack.count, &options, &report, NULL));
		assert_int_equal(report.left, 0);
		assert_int_equal(expect_repaired(), 0);
	}
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(dead_inner_nodes_cost_nothing),
		cmocka_unit_test(dead_leaves_cost_their_own_files_and_each_is_named),
		cmocka_unit_test(the_first_leaf_is_not_needed_for_reading),
		cmocka_unit_test(nor_is_the_last),
		cmocka_unit_test(lost_bytes_of_a_tiny_file_are_not_zeros),
		cmocka_unit_test(a_dead_disk_is_given_up_on_request),
		cmocka_unit_test(a_stale_disk_repairs_the_current_one),
		cmocka_unit_test(a_salvage_survives_a_power_cut),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, tear_down);
}
