/* Churn on an array that is full to the brim: a write that was accepted is never dropped. */
#include "../support/array.h"

#include <fcntl.h>
#include <stdio.h>

enum { FILES = 600, STEPS = 6000 };

static void change_file(struct array *array, struct dice *dice, uint64_t inode)
{
	static const uint8_t data[128 * KIB];
	struct handle *handle = array_handle(array, inode);
	uint64_t offset = dice_below(dice, 2 * MIB), bytes = 1 + dice_below(dice, sizeof(data));
	uint64_t action = dice_below(dice, 10);
	int64_t result;
	if (action < 6)
		result = fs_write(handle, offset, data, bytes);
	else if (action < 8)
		result = fs_fallocate(
			handle, FALLOC_FL_KEEP_SIZE | (action == 6 ? FALLOC_FL_PUNCH_HOLE : 0),
			offset, bytes);
	else if (action < 9)
		result = fs_setxattr(array->fs, inode, "user.note", data, bytes % (8 * KIB), 0);
	else
		result = fs_setattr(array->fs, inode, FS_SET_SIZE,
				    &(struct stat){ .st_size = (off_t)offset });
	if (result < 0)
		must_give(result, -ENOSPC);
	fs_release(handle);
}

static void step(struct array *array, struct dice *dice)
{
	char name[16];
	struct stat status;
	snprintf(name, sizeof(name), "%u", (unsigned)dice_below(dice, FILES));
	if (fs_lookup(array->fs, ROOT_INODE, name, &status)) {
		int error = fs_create(array->fs, ROOT_INODE, name,
				      &(struct new_node){ .mode = S_IFREG | 0644 }, &status);
		if (error)
			must_give(error, -ENOSPC);
	} else if (!dice_below(dice, 30)) {
		must(fs_unlink(array->fs, ROOT_INODE, name));
	} else {
		change_file(array, dice, status.st_ino);
	}
}

static void churn(uint64_t seed)
{
	struct array array = { 0 };
	struct dice dice = { seed };
	struct statvfs status;
	array_make(&array, 4, MIN_DISK_BYTES, NULL);
	struct handle *ballast =
		array_handle(&array, array_create(&array, ROOT_INODE, "ballast", S_IFREG | 0644));
	must(fs_statfs(array.fs, &status));
	must(fs_fallocate(ballast, 0, 0, status.f_bavail * BLOCK_BYTES - 8 * MIB));
	for (unsigned i = 0; i < STEPS; i++)
		step(&array, &dice);
	must(fs_sync(array.fs));
	array_recheck(&array);
	array_free(&array);
}

static void accepted_writes_are_kept(void **state UNUSED)
{
	for_seeds(3, 200, churn);
}

/* The same happens when the reserve grows, or slivers join it; here the blocks are simply taken. */
static void the_reserve_makes_up_for_room_that_shrinks(void **state UNUSED)
{
	struct array array = { 0 };
	struct statvfs status;
	struct extent taken;
	array_make(&array, 1, MIN_DISK_BYTES, NULL);
	struct handle *ballast =
		array_handle(&array, array_create(&array, ROOT_INODE, "ballast", S_IFREG | 0644));
	uint64_t inode = array_create(&array, ROOT_INODE, "last", S_IFREG | 0644);
	must(fs_statfs(array.fs, &status));
	must(fs_fallocate(ballast, 0, 0, status.f_bavail * BLOCK_BYTES - MIB));
	must(meta_checkpoint(fs_meta(array.fs)));
	must(fs_statfs(array.fs, &status));
	uint64_t bytes = status.f_bavail * BLOCK_BYTES;
	must(pattern_write(array_handle(&array, inode), 0, bytes, 1));

	must(space_take(fs_space(array.fs), &(struct space_request){ .blocks = 32 }, &taken));
	must(fs_sync(array.fs));
	must(space_return(fs_space(array.fs), taken));
	array_recheck(&array);
	array_expect(&array, inode, bytes, 1);
	array_free(&array);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(accepted_writes_are_kept),
		cmocka_unit_test(the_reserve_makes_up_for_room_that_shrinks),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
