/* An array that was written in format 1, and that crashed, must open and read the same for good. */
#include "../support/sample.h"

#include <fivefs/reorg.h>

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

/* From the top of the checkout, where tests run. */
#define ARCHIVE(name) "tests/format/" name ".tar.xz"

static struct array array;

static void unpack(const char *archive, const char *directory)
{
	const char *const words[] = { "tar", "-C", directory, "-xJf", archive, NULL };
	pid_t child;
	int status = -1;
	must(posix_spawnp(&child, words[0], NULL, NULL, (char *const *)words, environ));
	waitpid(child, &status, 0);
	require(!status, "cannot unpack %s", archive);
}

static int load(const char *archive, unsigned disks)
{
	char directory[] = "/tmp/fivefs-format.XXXXXX", names[SAMPLE_DISKS][64];
	const char *paths[SAMPLE_DISKS];
	require(mkdtemp(directory), "%s: %s", directory, strerror(errno));
	unpack(archive, directory);
	for (unsigned disk = 0; disk < disks; disk++) {
		snprintf(names[disk], sizeof(names[disk]), "%s/disk%u", directory, disk);
		paths[disk] = names[disk];
	}
	array = (struct array){ .rack.count = disks };
	int error =
		devices_open(paths, disks, &(struct device_options){ 0 }, array.rack.devices, NULL);
	for (unsigned disk = 0; disk < disks; disk++)
		unlink(paths[disk]);
	rmdir(directory);
	return error;
}

static int load_images(UNUSED void **state)
{
	return load(ARCHIVE("format1"), SAMPLE_DISKS);
}

static int drop_images(UNUSED void **state)
{
	array_free(&array);
	return 0;
}

static void check_with_data(void)
{
	struct check_report report;
	must(check_array(array.rack.devices, SAMPLE_DISKS, &(struct check_options){ .data = true },
			 &report, NULL));
	must_say(&report.first, "(/rotten): no copy of blocks 1 to 1 is good");
	assert_int_equal(report.found, 1);
}

static void verify_everything(void)
{
	sample_verify(&array);
	struct handle *rotten = array_handle(&array, array_find(&array, "rotten"));
	must(pattern_verify(rotten, 0, BLOCK_BYTES, 1));
	must_give(pattern_verify(rotten, BLOCK_BYTES, BLOCK_BYTES, 1), -EIO);
	fs_release(rotten);

	struct settings settings;
	fs_settings(array.fs, &settings);
	assert_int_equal(settings_get(&settings, SET_MIGRATION), MIGRATION_OFF);

	struct reorg *reorg;
	static struct job_status jobs[MAX_JOBS];
	must(reorg_start(array.fs, false, &reorg));
	size_t count = reorg_jobs(reorg, jobs);
	reorg_stop(reorg);
	assert_int_equal(count, 1);
	assert_true(jobs[0].kind == JOB_SCRUB && jobs[0].state == JOB_PAUSED && jobs[0].disk == 2);
}

static void it_has_every_kind_of_record(UNUSED void **state)
{
	array.options.read_only = true;
	array_open(&array);
	uint64_t spaces = 0, kinds = 0;
	struct item item;
	for (struct key at = { 0 };
	     !meta_first(fs_meta(array.fs), at, key_of(SPACE_END, 0, 0), &item);
	     at = key_after(item.key)) {
		spaces |= 1ULL << item.key.space;
		kinds |= item.key.space == SPACE_FILES ? 1ULL << item.key.kind : 0;
	}
	assert_int_equal(spaces, (2ULL << SPACE_PENDING) - 2);
	assert_int_equal(kinds, (2ULL << ITEM_ENTRY) - 2);
	struct meta_status status;
	meta_status(fs_meta(array.fs), &status);
	assert_true(status.tree_height > 1 && status.journal_used_blocks > 1);
	struct file_heat hottest;
	must_give(heat_hottest_files(fs_heat(array.fs), &hottest, 1, clock_now()), 1);
	assert_int_equal(hottest.inode, array_find(&array, "striped"));
}

static void it_reads_without_a_write(UNUSED void **state)
{
	check_with_data();
	array.options.read_only = true;
	array_open(&array);
	verify_everything();
}

static void it_recovers_and_takes_changes(UNUSED void **state)
{
	array_open(&array);
	verify_everything();
	uint64_t inode = array_put(&array, ROOT_INODE, "new", MIB, 2);
	array_close(&array);
	check_with_data();
	array_open(&array);
	verify_everything();
	array_expect(&array, inode, MIB, 2);
}

/* Made by mkfs.fivefs --size 64M, a mount, and chattr. */
static void file_flags_are_read(UNUSED void **state)
{
	must(load(ARCHIVE("file-flags"), 1));
	struct check_report report;
	must(check_array(array.rack.devices, 1, &(struct check_options){ 0 }, &report, NULL));
	assert_int_equal(report.found, 0);
	array_open(&array);
	assert_true(pool_has_feature(fs_pool(array.fs), FEATURE_FILE_FLAGS));
	assert_int_equal(fs_file_flags(array.fs, array_find(&array, "immutable")), INODE_IMMUTABLE);
	assert_int_equal(fs_file_flags(array.fs, array_find(&array, "log")), INODE_APPEND_ONLY);
}

/* Made by removing one of four disks below a stripe of width 2 with two copies. */
static void shared_disks_are_read(UNUSED void **state)
{
	enum { DISKS = 3, BLOCKS = 16 };
	static char data[BLOCKS * BLOCK_BYTES];
	struct region region;
	must(load(ARCHIVE("shared-disks"), DISKS));
	struct check_report report;
	must(check_array(array.rack.devices, DISKS, &(struct check_options){ .data = true },
			 &report, NULL));
	assert_int_equal(report.found, 0);
	array_open(&array);
	uint64_t inode = array_find(&array, "striped");
	must(region_find(fs_meta(array.fs), inode, 0, &region));
	assert_true(region_shares_disks(&region));
	struct handle *handle = array_handle(&array, inode);
	must_give(fs_read(handle, 0, data, sizeof(data)), sizeof(data));
	fs_release(handle);
	for (size_t at = 0; at < sizeof(data); at++)
		must_give(data[at], at / BLOCK_BYTES);
}

int main(void)
{
	log_to(LOG_TO_NOWHERE);
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(it_has_every_kind_of_record, load_images,
						drop_images),
		cmocka_unit_test_setup_teardown(it_reads_without_a_write, load_images, drop_images),
		cmocka_unit_test_setup_teardown(it_recovers_and_takes_changes, load_images,
						drop_images),
		cmocka_unit_test_teardown(file_flags_are_read, drop_images),
		cmocka_unit_test_teardown(shared_disks_are_read, drop_images),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
