/* Extraction from arrays that have lost disks, blocks and nodes, held against the truth. */
#include "../support/aged.h"
#include "../support/surgery.h"

#include <fcntl.h>
#include <fivefs/extract.h>
#include <ftw.h>
#include <inttypes.h>
#include <unistd.h>

enum { FILES = 120, MOST_NODES = 256 };

static struct aged *aged;
static char target[64];
static struct extract_report report;

static int remove_one(const char *path, UNUSED const struct stat *status, UNUSED int type,
		      UNUSED struct FTW *walk)
{
	return remove(path);
}

static int tear_down(UNUSED void **state)
{
	mem_fail_at(0);
	if (aged) {
		aged_free(aged);
		nftw(target, remove_one, 8, FTW_DEPTH | FTW_PHYS);
	}
	aged = NULL;
	return 0;
}

/* In memory if possible: each extraction syncs the file system of its target. */
static void begin(unsigned disks, const char *settings, unsigned files, uint64_t seed)
{
	tear_down(NULL);
	snprintf(target, sizeof(target), "%s/extract.XXXXXX",
		 access("/dev/shm", W_OK) ? "/tmp" : "/dev/shm");
	require(mkdtemp(target), "cannot make %s", target);
	aged = aged_make(disks, settings, files, seed);
}

static int try_extract(struct rack *rack, const char *path, struct error *error)
{
	uint64_t writes = rack_counters(rack).writes;
	int result = extract_array(rack->devices, rack->count,
				   &(struct extract_options){ .directory = target, .path = path },
				   &report, error);
	must_give(rack_counters(rack).writes, writes);
	return result;
}

static void extract(struct rack *rack, const char *path)
{
	struct error error = { "" };
	require(!try_extract(rack, path, &error), "cannot extract: %s", error.text);
}

/* All of a file in the target, with a final NUL; or NULL. */
static char *slurp(const char *directory, const char *name, size_t *bytes)
{
	char path[256];
	struct stat status;
	snprintf(path, sizeof(path), "%s/%s/%s", target, directory, name);
	int descriptor = open(path, O_RDONLY);
	if (descriptor < 0)
		return NULL;
	must(fstat(descriptor, &status));
	char *data = calloc(1, status.st_size + 1);
	must_give(read(descriptor, data, status.st_size), status.st_size);
	close(descriptor);
	*bytes = status.st_size;
	return data;
}

static char *truth_of(const struct aged_file *file)
{
	char *truth = malloc(file->bytes);
	pattern_fill(truth, file->bytes, file->inode, 0);
	return truth;
}

/* If it is there under its own name, it must be exact. */
static bool came_out(const struct aged_file *file)
{
	size_t bytes;
	char *data = slurp(".", file->path, &bytes);
	if (!data)
		return false;
	char *truth = truth_of(file);
	require(bytes == file->bytes && !memcmp(data, truth, bytes), "%s is wrong", file->path);
	free(truth);
	free(data);
	return true;
}

/* Returns how many bytes the report calls missing. All the others must be in its part. */
static uint64_t expect_part(const struct aged_file *file)
{
	char name[64], start[64];
	size_t bytes = 0;
	uint64_t missing = 0;
	char *lines = slurp(report.work_directory, "report", &bytes), *truth = truth_of(file);
	snprintf(start, sizeof(start), "/%s\tmissing bytes ", file->path);
	for (char *at = lines; at && (at = strstr(at, start));) {
		uint64_t first = strtoull(at + strlen(start), &at, 10),
			 last = strtoull(at + 1, &at, 10);
		assert_in_range(last, first, file->bytes - 1);
		memset(truth + first, 0, last + 1 - first);
		missing += last + 1 - first;
	}
	snprintf(name, sizeof(name), "partial/%" PRIu64, file->inode);
	char *part = slurp(report.work_directory, name, &bytes);
	require(part ? bytes == file->bytes && !memcmp(part, truth, bytes) : missing == file->bytes,
		"the report is wrong about %s", file->path);
	free(part);
	free(truth);
	free(lines);
	return missing;
}

#define for_each_file(file)                                                                        \
	for (struct aged_file * (file) = aged->files; (file) < aged->files + aged->count; (file)++)

/* By the layout alone, with all disks there. */
static uint64_t bytes_only_on(const struct aged_file *file, const struct disk_set *disks)
{
	struct meta *meta = fs_meta(aged->array.fs);
	struct region region;
	struct item item;
	uint64_t bytes = 0;
	for (uint64_t block = 0; block * BLOCK_BYTES < file->bytes; block++) {
		if (region_find(meta, file->inode, block, &region) ||
		    !meta_get(meta, key_of(SPACE_PENDING, file->inode, block), &item))
			continue;
		unsigned column = region_map(&region, block).column, copy = 0;
		while (copy < region.copies &&
		       disk_set_has(disks,
				    region_extent(&region, copy * region.width + column).disk))
			copy++;
		if (copy == region.copies)
			bytes += min_u64(BLOCK_BYTES, file->bytes - block * BLOCK_BYTES);
	}
	return bytes;
}

static void lose_disks(uint64_t seed)
{
	struct dice dice = { seed };
	unsigned disks = 5 + (unsigned)dice_below(&dice, 3);
	begin(disks, seed % 3 ? "copies=1" : "copies=2", FILES, seed);
	struct disk_set gone = { 0 };
	struct rack rest = aged->array.rack;
	while (disk_set_count(&gone) < 2)
		disk_set_add(&gone, (unsigned)dice_below(&dice, disks));
	for (unsigned disk = disks; disk--;)
		if (disk_set_has(&gone, disk))
			rack_take(&rest, disk);
	extract(&rest, NULL);
	assert_false(report.metadata_lost || report.failed);

	aged->array.options.read_only = true;
	array_open(&aged->array);
	uint64_t whole = 0, broken = 0;
	for_each_file(file)
	{
		uint64_t lost = file->deleted ? 0 : bytes_only_on(file, &gone);
		require(came_out(file) == (!lost && !file->deleted), "%s", file->path);
		if (lost)
			assert_int_equal(expect_part(file), lost);
		whole += !lost && !file->deleted;
		broken += lost > 0;
	}
	assert_int_equal(report.copied, whole);
	assert_int_equal(report.broken, broken);
	array_close(&aged->array);

	extract(&aged->array.rack, NULL);
	assert_int_equal(report.present, whole);
	assert_int_equal(report.copied, broken);
	assert_string_equal(report.work_directory, "");
	for_each_file(file) assert_int_equal(came_out(file), !file->deleted);
}

static void all_that_the_survivors_hold_comes_out(UNUSED void **state)
{
	for_seeds(6, 500, lose_disks);
}

static void a_bad_block_costs_that_block(UNUSED void **state)
{
	begin(3, NULL, FILES, 1);
	const struct aged_file *file = aged->files;
	while (file->deleted || file->bytes < 8 * BLOCK_BYTES)
		file++;
	struct surgery surgery;
	struct region region;
	surgery_begin(&surgery, &aged->array.rack);
	must(region_find(surgery.meta, file->inode, 0, &region));
	surgery_end(&surgery);
	rack_spoil(&aged->array.rack, region.addresses[0] + 1);
	extract(&aged->array.rack, NULL);
	assert_int_equal(report.broken, 1);
	assert_false(came_out(file));
	assert_int_equal(expect_part(file), BLOCK_BYTES);
}

static void lose_nodes(uint64_t seed)
{
	static struct node_report nodes[MOST_NODES];
	struct dice dice = { seed };
	begin(3, "copies=2", 2 * FILES, seed);
	struct rack *rack = &aged->array.rack;
	size_t count = rack_list_nodes(rack, nodes, MOST_NODES);
	unsigned leaves = seed % 3, missing = 0;
	for (unsigned i = leaves && dice_below(&dice, 2); i <= leaves; i++) {
		const struct node_report *node = &nodes[i ? 1 + dice_below(&dice, count - 1) : 0];
		for (unsigned copy = 0; copy < node->copies; copy++)
			rack_spoil(rack, node->addresses[copy]);
	}
	extract(rack, NULL);
	for_each_file(file) missing += !came_out(file) && !file->deleted;
	require(!missing || report.metadata_lost, "%u files are missing, unsaid", missing);
	require(leaves || (!missing && !report.metadata_lost), "a dead root cost something");
	assert_int_equal(report.failed, 0);
}

static void dead_nodes_give_no_wrong_file(UNUSED void **state)
{
	for_seeds(6, 500, lose_nodes);
}

static void a_disk_without_metadata_gives_nothing(UNUSED void **state)
{
	begin(3, NULL, FILES, 1);
	struct rack rest = aged->array.rack;
	rack_take(&rest, 0);
	rack_take(&rest, 0);
	extract(&rest, NULL);
	assert_true(report.metadata_lost);
	assert_int_equal(report.copied, 0);
}

static void a_path_limits_it(UNUSED void **state)
{
	struct error error;
	begin(2, NULL, FILES, 1);
	must_give(try_extract(&aged->array.rack, "a/nothing", &error), -ENOENT);
	must_say(&error, "a/nothing");
	must_give(try_extract(&aged->array.rack, "a/../b", &error), -EINVAL);
	const struct aged_file *last = &aged->files[aged->count - 1];
	while (last->deleted || last->path[0] == 'b')
		last--;
	extract(&aged->array.rack, last->path);
	assert_int_equal(report.copied, 1);
	extract(&aged->array.rack, "/./b//");
	for_each_file(file) assert_int_equal(
		came_out(file), file == last || (file->path[0] == 'b' && !file->deleted));
}

static void it_goes_on_after_a_lack_of_memory(UNUSED void **state)
{
	begin(2, NULL, FILES / 2, 1);
	bool struck = true;
	for (uint64_t nth = 1; struck; nth += soaking() ? 1 : 13) {
		mem_fail_at(nth);
		try_extract(&aged->array.rack, NULL, NULL);
		struck = !mem_fail_at(0);
	}
	assert_false(report.broken || report.failed);
	for_each_file(file) assert_int_equal(came_out(file), !file->deleted);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(all_that_the_survivors_hold_comes_out),
		cmocka_unit_test(a_bad_block_costs_that_block),
		cmocka_unit_test(dead_nodes_give_no_wrong_file),
		cmocka_unit_test(a_disk_without_metadata_gives_nothing),
		cmocka_unit_test(a_path_limits_it),
		cmocka_unit_test(it_goes_on_after_a_lack_of_memory),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, tear_down);
}
