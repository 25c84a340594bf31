/* Full arrays: ENOSPC comes from the call that caused it, df was right, and removal works. */
#include "../support/array.h"

#include <inttypes.h>
#include <stdio.h>

struct name {
	char text[32];
};

static struct name name_of(const char *stem, uint64_t number)
{
	struct name name;
	snprintf(name.text, sizeof(name.text), "%s%" PRIu64, stem, number);
	return name;
}

static uint64_t available(struct array *array)
{
	struct statvfs status;
	must(fs_statfs(array->fs, &status));
	return status.f_bavail * status.f_frsize;
}

static void make_unequal(struct array *array, const uint64_t mib[3], const char *settings)
{
	for (unsigned i = 0; i < 3; i++)
		rack_add(&array->rack, 1, mib[i] * MIB);
	array_format(array, settings);
	array_open(array);
}

static int try_create(struct array *array, const char *name, uint64_t *inode)
{
	struct stat status;
	int err = fs_create(array->fs, ROOT_INODE, name,
			    &(struct new_node){ .mode = S_IFREG | 0644 }, &status);
	*inode = err ? 0 : status.st_ino;
	return err;
}

/* Appends up to `most` bytes, and returns how many were accepted before ENOSPC. */
static uint64_t append(struct array *array, uint64_t inode, uint64_t most, size_t piece)
{
	static uint8_t data[MIB];
	struct handle *handle = array_handle(array, inode);
	uint64_t size = 0;
	while (size < most) {
		size_t bytes = min_u64(piece, most - size);
		pattern_fill(data, bytes, inode, size);
		ssize_t written = fs_write(handle, size, data, bytes);
		if (written < 0) {
			must_give(written, -ENOSPC);
			break;
		}
		size += (uint64_t)written;
	}
	fs_release(handle);
	return size;
}

static uint64_t fill_one_file(struct array *array, uint64_t *inode)
{
	*inode = array_create(array, ROOT_INODE, "all", S_IFREG | 0644);
	uint64_t size = append(array, *inode, UINT64_MAX, MIB);
	must(fs_sync(array->fs));
	return size;
}

static void fill_twice(const uint64_t mib[3], const char *settings, uint64_t least_mib)
{
	struct array array = { 0 };
	uint64_t inode;
	make_unequal(&array, mib, settings);
	uint64_t promised = available(&array);
	for (unsigned round = 0; round < 2; round++) {
		uint64_t size = fill_one_file(&array, &inode);
		assert_in_range(size, max_u64(least_mib * MIB, promised * 99 / 100), promised);
		assert_in_range(available(&array), 0, promised / 100);
		if (!round) {
			array_crash(&array, MEMORY_DROP_ALL);
			array_open(&array);
			array_expect(&array, inode, size, inode);
		}
		must(fs_unlink(array.fs, ROOT_INODE, "all"));
	}
	array_recheck(&array);
	array_free(&array);
}

static void unequal_disks_fill_to_the_last(UNUSED void **state)
{
	fill_twice((uint64_t[]){ 64, 64, 128 }, NULL, 256 * 90 / 100);
	fill_twice((uint64_t[]){ 64, 64, 160 }, "copies=2", 128 * 85 / 100);
	if (!soaking())
		return;
	fill_twice((uint64_t[]){ 64, 64, 512 }, NULL, 640 * 90 / 100);
	fill_twice((uint64_t[]){ 160, 300, 1400 }, NULL, 1860 * 90 / 100);
}

/* Leaves about `bytes` available, without the cost of writing the rest. */
static void occupy_all_but(struct array *array, uint64_t bytes)
{
	uint64_t inode = array_create(array, ROOT_INODE, "ballast", S_IFREG | 0644);
	struct handle *handle = array_handle(array, inode);
	must(fs_fallocate(handle, 0, 0, available(array) - bytes));
	fs_release(handle);
}

static uint64_t fill_with_empty_files(struct array *array)
{
	uint64_t count = 0, inode;
	int err;
	while (!(err = try_create(array, name_of("empty", count).text, &inode)))
		count++;
	must_give(err, -ENOSPC);
	return count;
}

static void data_then_empty_files_then_rm(uint64_t seed)
{
	struct array array = { 0 };
	uint64_t inode;
	array_make(&array, 1 + seed % 3, 64 * MIB, NULL);
	occupy_all_but(&array, 4 * MIB);
	uint64_t size = fill_one_file(&array, &inode);
	uint64_t count = fill_with_empty_files(&array);
	assert_true(count > 1000);
	if (seed % 2)
		array_recheck(&array);
	for (uint64_t i = 0; i < count / 2; i++)
		must(fs_unlink(array.fs, ROOT_INODE, name_of("empty", 2 * i).text));
	must(fs_setattr(array.fs, inode, FS_SET_SIZE, &(struct stat){ .st_size = 12345 }));
	must(fs_unlink(array.fs, ROOT_INODE, "all"));
	assert_true(fill_one_file(&array, &inode) > size / 4);
	array_recheck(&array);
	array_free(&array);
}

static void a_full_array_can_be_emptied(UNUSED void **state)
{
	for_seeds(3, 6, data_then_empty_files_then_rm);
}

struct written {
	uint64_t inode, bytes;
};

/* The tree grows by megabytes while data waits in the buffer with the last blocks promised. */
static void small_files_until_full(uint64_t seed)
{
	struct array array = { 0 };
	struct dice dice = { seed };
	VEC(struct written) files = { 0 };
	array_make(&array, 2 + seed % 3, 64 * MIB, seed % 4 == 2 ? "copies=2" : NULL);
	occupy_all_but(&array, (2 + dice_below(&dice, 8)) * MIB);
	struct written file;
	for (uint64_t i = 0; !try_create(&array, name_of("file", i).text, &file.inode); i++) {
		uint64_t wanted = dice_below(&dice, dice_below(&dice, 16) ? 3000 : 200 * KIB);
		file.bytes = append(&array, file.inode, wanted, 64 * KIB);
		must(vec_push(&files, file));
		if (!dice_below(&dice, 2000))
			array_wait(&array, 1);
	}
	must(fs_sync(array.fs));
	array_recheck(&array);
	vec_for_each(each, &files)
		array_expect(&array, each->inode, each->bytes, each->inode);
	free(files.at);
	array_free(&array);
}

static void no_accepted_write_is_lost_for_want_of_space(UNUSED void **state)
{
	for_seeds(3, 60, small_files_until_full);
}

static void new_files_cannot_take_what_buffered_data_was_promised(UNUSED void **state)
{
	struct array array = { 0 };
	array_make(&array, 2, 64 * MIB, NULL);
	occupy_all_but(&array, 3 * MIB);
	uint64_t inode = array_create(&array, ROOT_INODE, "last", S_IFREG | 0644);
	uint64_t size = append(&array, inode, available(&array), MIB);
	fill_with_empty_files(&array);
	must(fs_sync(array.fs));
	array_expect(&array, inode, size, inode);
	array_free(&array);
}

static void allocated_space_can_be_written_and_rewritten_when_full(UNUSED void **state)
{
	struct array array = { 0 };
	array_make(&array, 2, 64 * MIB, NULL);
	occupy_all_but(&array, 0);
	fill_with_empty_files(&array);
	struct handle *handle = array_handle(&array, array_find(&array, "ballast"));
	for (uint64_t round = 0; round < 2; round++) {
		must(pattern_write(handle, 0, 12 * MIB, round));
		must(fs_fsync(handle));
	}
	must(pattern_verify(handle, 0, 12 * MIB, 1));
	fs_release(handle);
	array_recheck(&array);
	array_free(&array);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(unequal_disks_fill_to_the_last),
		cmocka_unit_test(a_full_array_can_be_emptied),
		cmocka_unit_test(no_accepted_write_is_lost_for_want_of_space),
		cmocka_unit_test(new_files_cannot_take_what_buffered_data_was_promised),
		cmocka_unit_test(allocated_space_can_be_written_and_rewritten_when_full),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
