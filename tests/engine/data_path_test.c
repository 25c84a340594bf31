/* What the read and write paths cost: in space, in requests and in bytes sent to the disks. */
#include "../support/array.h"

enum { DISKS = 4 };

static struct disk_status totals(struct array *array)
{
	struct disk_status sum = { 0 }, one;
	for (unsigned disk = 0; disk < DISKS; disk++) {
		pool_status(fs_pool(array->fs), disk, &one);
		sum.reads += one.reads;
		sum.read_bytes += one.read_bytes;
		sum.written_bytes += one.written_bytes;
		sum.flushes += one.flushes;
	}
	return sum;
}

static uint64_t bytes_used(struct array *array, uint64_t inode)
{
	struct stat status;
	must(fs_getattr(array->fs, inode, &status));
	return (uint64_t)status.st_blocks * 512;
}

static int make_array(void **state)
{
	static struct array array;
	array = (struct array){ 0 };
	array_make(&array, DISKS, 256 * MIB, NULL);
	*state = &array;
	return 0;
}

static int check_and_free(void **state)
{
	array_recheck(*state);
	array_free(*state);
	return 0;
}

static void a_closed_stream_gives_back_its_tail(void **state)
{
	static const uint64_t sizes[] = { 100, 5000, 3 * MIB + 1, 5 * MIB + 77, 41 * MIB + 9000 };
	for (size_t i = 0; i < COUNT_OF(sizes); i++) {
		uint64_t inode =
			array_put(*state, ROOT_INODE, (char[]){ (char)('a' + i), 0 }, sizes[i], i);
		array_wait(*state, 5);
		assert_in_range(bytes_used(*state, inode), sizes[i],
				sizes[i] + DISKS * BLOCK_BYTES);
		array_expect(*state, inode, sizes[i], i);
	}
}

static void a_crash_leaves_no_spare_rows(void **state)
{
	struct array *array = *state;
	uint64_t inode = array_create(array, ROOT_INODE, "log", S_IFREG | 0644);
	struct handle *handle = array_handle(array, inode);
	for (uint64_t i = 0; i < 3; i++) {
		must(pattern_write(handle, i * BLOCK_BYTES, BLOCK_BYTES, 1));
		must(fs_fsync(handle));
	}
	assert_true(bytes_used(array, inode) > 3 * BLOCK_BYTES);
	array_crash(array, 1);
	array_open(array);
	assert_int_equal(bytes_used(array, inode), 3 * BLOCK_BYTES);
	array_expect(array, inode, 3 * BLOCK_BYTES, 1);
}

static void a_log_that_is_opened_again_comes_to_rest(void **state)
{
	struct array *array = *state;
	uint64_t inode = array_create(array, ROOT_INODE, "log", S_IFREG | 0644);
	struct handle *handle = array_handle(array, inode);
	for (uint64_t i = 0; i < 3; i++) {
		must(pattern_write(handle, i * BLOCK_BYTES, BLOCK_BYTES, 1));
		must(fs_fsync(handle));
	}
	fs_release(handle);
	handle = array_handle(array, inode);
	array_wait(array, 5);
	fs_release(handle);
	array_wait(array, 5);
	assert_int_equal(bytes_used(array, inode), 3 * BLOCK_BYTES);
}

static void a_small_fsync_is_one_commit(void **state)
{
	struct handle *handle =
		array_handle(*state, array_create(*state, ROOT_INODE, "log", S_IFREG | 0644));
	uint64_t before = totals(*state).flushes;
	for (uint64_t i = 0; i < 20; i++) {
		must(pattern_write(handle, i * 3000, 3000, 1));
		must(fs_fsync(handle));
	}
	assert_int_equal(totals(*state).flushes - before, 20 * 2); /* the journal's two disks */
	fs_release(handle);
}

static void a_long_overwrite_is_written_once(void **state)
{
	struct array *array = *state;
	uint64_t inode = array_put(array, ROOT_INODE, "image", 64 * MIB, 1);
	array_reopen(array);
	struct handle *handle = array_handle(array, inode);
	must(pattern_write(handle, 0, 64 * MIB, 2));
	must(fs_fsync(handle));
	must(meta_checkpoint(fs_meta(array->fs)));
	assert_in_range(totals(array).written_bytes, 64 * MIB, 72 * MIB);
	array_crash(array, 1);
	array_open(array);
	array_expect(array, inode, 64 * MIB, 2);
}

static void a_short_overwrite_stays_in_place(void **state)
{
	struct array *array = *state;
	struct region before, after;
	uint64_t inode = array_put(array, ROOT_INODE, "table", 16 * MIB, 1);
	array_reopen(array);
	must(region_find(fs_meta(array->fs), inode, 300, &before));
	struct handle *handle = array_handle(array, inode);
	must(pattern_write(handle, 300 * BLOCK_BYTES, 16 * KIB, 2));
	array_reopen(array);
	must(region_find(fs_meta(array->fs), inode, 300, &after));
	assert_int_equal(region_end(&after), region_end(&before));
	assert_memory_equal(after.addresses, before.addresses, before.width * sizeof(uint64_t));
	must(pattern_verify(array_handle(array, inode), 300 * BLOCK_BYTES, 16 * KIB, 2));
}

static void a_stream_is_read_ahead_once(void **state)
{
	struct array *array = *state;
	uint64_t inode = array_put(array, ROOT_INODE, "film", 32 * MIB, 1);
	array_reopen(array);
	struct handle *handle = array_handle(array, inode);
	struct disk_status before = totals(array);
	for (uint64_t at = 0; at < 32 * MIB; at += 16 * KIB)
		must(pattern_verify(handle, at, 16 * KIB, 1));
	assert_in_range(totals(array).read_bytes - before.read_bytes, 32 * MIB, 34 * MIB);
	assert_in_range(totals(array).reads - before.reads, 1, 200);
}

static void scattered_reads_are_not_read_ahead(void **state)
{
	struct array *array = *state;
	struct dice dice = { 1 };
	uint64_t inode = array_put(array, ROOT_INODE, "table", 32 * MIB, 1);
	array_reopen(array);
	struct handle *handle = array_handle(array, inode);
	uint64_t before = totals(array).read_bytes;
	for (unsigned i = 0; i < 4096; i++)
		must(pattern_verify(handle, dice_below(&dice, 8192) * BLOCK_BYTES, BLOCK_BYTES, 1));
	assert_in_range(totals(array).read_bytes - before, 16 * MIB, 17 * MIB);
}

static void a_write_reaches_what_was_read_ahead(void **state)
{
	struct array *array = *state;
	uint64_t inode = array_put(array, ROOT_INODE, "file", 8 * MIB, 1);
	array_reopen(array);
	struct handle *handle = array_handle(array, inode);
	must(pattern_verify(handle, 0, MIB, 1));
	must(pattern_write(handle, MIB, 5000, 2));
	must(pattern_verify(handle, MIB, 5000, 2));
	must(pattern_verify(handle, MIB + 5000, 7 * MIB - 5000, 1));
}

static void a_nameless_file_appears_with_its_data(void **state)
{
	struct array *array = *state;
	struct stat status;
	uint64_t kept = array_create(array, ROOT_INODE, NULL, S_IFREG | 0644);
	uint64_t dropped = array_create(array, ROOT_INODE, NULL, S_IFREG | 0644);
	must(pattern_write(array_handle(array, kept), 0, MIB, 1));
	must(pattern_write(array_handle(array, dropped), 0, MIB, 2));
	must(fs_link(array->fs, kept, ROOT_INODE, "kept", &status));
	must(meta_sync(fs_meta(array->fs)));
	array_crash(array, 1);
	array_open(array);
	array_expect(array, array_find(array, "kept"), MIB, 1);
	must_give(fs_getattr(array->fs, dropped, &status), -ESTALE);
}

#define ON_AN_ARRAY(test) cmocka_unit_test_setup_teardown(test, make_array, check_and_free)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_AN_ARRAY(a_closed_stream_gives_back_its_tail),
		ON_AN_ARRAY(a_crash_leaves_no_spare_rows),
		ON_AN_ARRAY(a_log_that_is_opened_again_comes_to_rest),
		ON_AN_ARRAY(a_small_fsync_is_one_commit),
		ON_AN_ARRAY(a_long_overwrite_is_written_once),
		ON_AN_ARRAY(a_short_overwrite_stays_in_place),
		ON_AN_ARRAY(a_stream_is_read_ahead_once),
		ON_AN_ARRAY(scattered_reads_are_not_read_ahead),
		ON_AN_ARRAY(a_write_reaches_what_was_read_ahead),
		ON_AN_ARRAY(a_nameless_file_appears_with_its_data),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
