/* What the engine remembers of an inode between calls. */
#include "../support/array.h"

#include <fcntl.h>
#include <unistd.h>

static int make_array(void **state)
{
	static struct array array;
	array = (struct array){ .options.forgets = true };
	array_make(&array, 2, 128 * MIB, NULL);
	*state = &array;
	return 0;
}

static int free_array(void **state)
{
	array_free(*state);
	return 0;
}

static void a_removed_directory_lasts_until_its_last_lookup_is_forgotten(void **state)
{
	enum { CROWD = 5000, FIRST_OF_CROWD = 1000000 };
	struct array *array = *state;
	struct lookups *lookups = lookups_create();
	struct stat status;
	uint64_t directories[50];
	for (size_t i = 0; i < COUNT_OF(directories); i++) {
		directories[i] = array_create(array, ROOT_INODE, "d", S_IFDIR | 0755);
		must(fs_rmdir(array->fs, ROOT_INODE, "d"));
		for (unsigned j = 0; j < CROWD / COUNT_OF(directories); j++)
			lookups_add(lookups, FIRST_OF_CROWD + j * COUNT_OF(directories) + i);
		for (unsigned j = 0; j < 3; j++)
			lookups_add(lookups, directories[i]);
	}
	for (uint64_t i = 0; i < CROWD; i++) /* the table has grown, and now shrinks */
		lookups_forget(lookups, array->fs, FIRST_OF_CROWD + i, 1);
	for (size_t i = 0; i < COUNT_OF(directories); i++) {
		lookups_forget(lookups, array->fs, directories[i], 2);
		must(fs_getattr(array->fs, directories[i], &status));
		lookups_forget(lookups, array->fs, directories[i], 1);
		assert_int_equal(fs_getattr(array->fs, directories[i], &status), -ESTALE);
	}
	lookups_destroy(lookups);
}

static void seeking_again_sees_each_new_hole(void **state)
{
	struct array *array = *state;
	struct handle *file = array_handle(array, array_put(array, ROOT_INODE, "f", 8 * MIB, 1));
	must(fs_fsync(file));
	assert_int_equal(fs_seek(file, 7 * MIB, SEEK_HOLE), 8 * MIB);
	for (uint64_t hole = 8 * MIB, step = BLOCK_BYTES; step < hole; step *= 3) {
		assert_int_equal(fs_seek(file, 0, SEEK_HOLE), hole);
		hole -= step;
		int mode = step % 9 ? FALLOC_FL_ZERO_RANGE : FALLOC_FL_PUNCH_HOLE;
		must(fs_fallocate(file, mode | FALLOC_FL_KEEP_SIZE, hole, BLOCK_BYTES));
		assert_int_equal(fs_seek(file, hole - 1, SEEK_HOLE), hole);
		if (step > BLOCK_BYTES)
			assert_int_equal(fs_seek(file, hole, SEEK_DATA), hole + BLOCK_BYTES);
	}
	fs_release(file);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(
			a_removed_directory_lasts_until_its_last_lookup_is_forgotten, make_array,
			free_array),
		cmocka_unit_test_setup_teardown(seeking_again_sees_each_new_hole, make_array,
						free_array),
	};
	engine_test_begin(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
