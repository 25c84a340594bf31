/* Many callers at once, with the engine's own threads on. Written for ThreadSanitizer. */
#include "../support/model.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

enum { WORKERS = 4, SHARED_BLOCKS = 600 };

struct crew {
	struct array array;
	uint64_t seed, inode;
	atomic_uint next, working;
	void (*work)(struct crew *crew, unsigned index, struct dice *dice);
	struct model models[WORKERS];
	_Atomic uint64_t begun[SHARED_BLOCKS], done[SHARED_BLOCKS]; /* versions of each block */
};

static struct crew *crew_make(uint64_t seed)
{
	struct crew *crew = calloc(1, sizeof(*crew));
	require(crew, "out of memory");
	crew->seed = seed;
	crew->array.options.threads = true;
	array_make_any(&crew->array, seed, 0);
	return crew;
}

static void *crew_member(void *argument)
{
	struct crew *crew = argument;
	unsigned index = crew->next++;
	crew->work(crew, index, &(struct dice){ crew->seed * 100 + index });
	return NULL;
}

static void crew_run(struct crew *crew, unsigned count,
		     void (*work)(struct crew *crew, unsigned index, struct dice *dice))
{
	pthread_t threads[2 * WORKERS];
	crew->work = work;
	for (unsigned i = 0; i < count; i++)
		must(pthread_create(&threads[i], NULL, crew_member, crew));
	for (unsigned i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
}

static void crew_free(struct crew *crew)
{
	array_close(&crew->array);
	array_check(&crew->array);
	array_free(&crew->array);
	free(crew);
}

/* ---- each in a directory of its own ---- */

static void run_model(struct crew *crew, unsigned index, struct dice *dice UNUSED)
{
	for (unsigned i = 0; i < 400; i++)
		model_step(&crew->models[index]);
	model_let_go(&crew->models[index]);
}

/* Even seeds end in a power cut, which must keep what each thread had synced. */
static void run_models(uint64_t seed)
{
	struct crew *crew = crew_make(seed);
	for (unsigned i = 0; i < WORKERS; i++) {
		uint64_t top =
			array_create(&crew->array, ROOT_INODE, world_name(i), S_IFDIR | 0755);
		model_start(&crew->models[i], &crew->array, top, seed * WORKERS + i,
			    STEPS_ALL & ~(STEPS_TIME | STEPS_REMOUNT));
		crew->models[i].scale = min_u64(crew->models[i].scale, MIB);
	}
	must(fs_sync(crew->array.fs));
	crew_run(crew, WORKERS, run_model);
	if (seed % 2)
		array_close(&crew->array);
	else
		array_crash(&crew->array, seed);
	array_check(&crew->array);
	array_open(&crew->array);
	for (struct model *model = crew->models; model < crew->models + WORKERS; model++) {
		if (seed % 2 == 0)
			model_adopt(model, model_last_step(model));
		model_compare(model);
		model_free(model);
	}
	crew_free(crew);
}

/* ---- all in one file: a block names its own version, and only its writer changes it ---- */

static void fill_block(char *data, uint64_t block, uint64_t version)
{
	pattern_fill(data, BLOCK_BYTES, version, block * BLOCK_BYTES);
	memcpy(data, &version, sizeof(version));
}

static void write_blocks(struct crew *crew, struct handle *handle, unsigned half, struct dice *dice)
{
	char data[32 * BLOCK_BYTES];
	uint64_t count = 1 + dice_below(dice, 32);
	uint64_t first = half * SHARED_BLOCKS / 2 + dice_below(dice, SHARED_BLOCKS / 2 - count + 1);
	for (uint64_t i = 0; i < count; i++)
		fill_block(data + i * BLOCK_BYTES, first + i, ++crew->begun[first + i]);
	must_give(fs_write(handle, first * BLOCK_BYTES, data, count * BLOCK_BYTES),
		  count * BLOCK_BYTES);
	for (uint64_t i = 0; i < count; i++)
		crew->done[first + i]++;
	if (!dice_below(dice, 4))
		must(fs_fsync(handle));
}

static void read_blocks(struct crew *crew, struct handle *handle, uint64_t first)
{
	enum { COUNT = 20 };
	char data[COUNT * BLOCK_BYTES], wanted[BLOCK_BYTES];
	uint64_t least[COUNT], version;
	for (unsigned i = 0; i < COUNT; i++)
		least[i] = crew->done[first + i];
	must_give(fs_read(handle, first * BLOCK_BYTES, data, sizeof(data)), sizeof(data));
	for (size_t i = 0; i < COUNT; i++) {
		memcpy(&version, data + i * BLOCK_BYTES, sizeof(version));
		memset(wanted, 0, sizeof(wanted));
		if (version)
			fill_block(wanted, first + i, version);
		require(version >= least[i] && version <= crew->begun[first + i] &&
				!memcmp(data + i * BLOCK_BYTES, wanted, BLOCK_BYTES),
			"block %" PRIu64 " is torn, or has version %" PRIu64 " after %" PRIu64,
			first + i, version, least[i]);
	}
}

static void read_all_blocks(struct crew *crew, struct handle *handle)
{
	for (uint64_t first = 0; first < SHARED_BLOCKS; first += 20)
		read_blocks(crew, handle, first);
}

static void reshape(struct crew *crew, struct dice *dice)
{
	struct fs *fs = crew->array.fs;
	char hints[64];
	snprintf(hints, sizeof(hints), "width=%u,depth=%uK", 1 + (unsigned)dice_below(dice, 4),
		 4U << dice_below(dice, 5));
	must(fs_set_hints(fs, crew->inode, hints, NULL));
	struct move *move = NULL;
	int64_t result = fs_move_reshape(fs, crew->inode, &(uint64_t){ 0 }, RESHAPE_ALWAYS, &move);
	if (!result && move) {
		do
			result = fs_move_step(move, 32);
		while (result > 0);
		if (result)
			fs_move_cancel(move);
		else
			result = fs_move_finish(move);
	}
	require(!result || result == -ESTALE || result == -ENOENT, "a move failed: %s",
		strerror((int)-result));
	must(dice_below(dice, 2) ? meta_checkpoint(fs_meta(fs)) : space_settle(fs_space(fs)));
}

static void share_file(struct crew *crew, unsigned index, struct dice *dice)
{
	struct handle *handle = array_handle(&crew->array, crew->inode);
	for (unsigned i = 0; index < 2 && i < 150; i++)
		write_blocks(crew, handle, index, dice);
	crew->working -= index < 2;
	for (unsigned rounds = 0; crew->working && rounds < 100; rounds++) {
		if (index == 2)
			reshape(crew, dice);
		else
			read_all_blocks(crew, handle);
	}
	fs_release(handle);
}

static void run_shared_file(uint64_t seed)
{
	struct crew *crew = crew_make(seed);
	crew->inode = array_create(&crew->array, ROOT_INODE, "shared", S_IFREG | 0644);
	must(fs_setattr(crew->array.fs, crew->inode, FS_SET_SIZE,
			&(struct stat){ .st_size = (off_t)SHARED_BLOCKS * BLOCK_BYTES }));
	crew->working = 2;
	crew_run(crew, 5, share_file);
	array_recheck(&crew->array);
	struct handle *handle = array_handle(&crew->array, crew->inode);
	read_all_blocks(crew, handle);
	fs_release(handle);
	crew_free(crew);
}

/* ---- all on a few names: any call may lose the race, but fsck must find a sound tree ---- */

static void tolerate(int64_t result)
{
	static const int races[] = { ENOENT, EEXIST, ESTALE,  ENOTEMPTY,
				     EINVAL, EISDIR, ENOTDIR, EPERM };
	bool expected = result >= 0;
	for (size_t i = 0; i < COUNT_OF(races); i++)
		expected |= result == -races[i];
	require(expected, "a call failed: %s", strerror((int)-result));
}

static uint64_t wander(struct fs *fs, struct dice *dice, mode_t type)
{
	uint64_t directory = ROOT_INODE;
	struct stat status;
	for (unsigned tries = dice_below(dice, 6); tries--;) {
		if (fs_lookup(fs, directory, world_name(dice_below(dice, 3)), &status))
			continue;
		if (S_ISDIR(status.st_mode))
			directory = status.st_ino;
		else if (type == S_IFREG)
			return status.st_ino;
	}
	return type == S_IFDIR ? directory : 0;
}

static void use_file(struct fs *fs, uint64_t inode, struct dice *dice)
{
	char data[5 * BLOCK_BYTES] = { 1 };
	struct handle *handle;
	int result =
		fs_open_inode(fs, inode, O_RDWR | (dice_below(dice, 3) ? 0 : O_TRUNC), &handle);
	tolerate(result);
	if (result)
		return;
	size_t bytes = dice_below(dice, sizeof(data));
	must_give(fs_write(handle, dice_below(dice, sizeof(data)), data, bytes), bytes);
	if (!dice_below(dice, 3))
		must(fs_fsync(handle));
	require(fs_read(handle, 0, data, sizeof(data)) >= 0, "an open file cannot be read");
	fs_release(handle);
}

static void share_names(struct crew *crew, unsigned index UNUSED, struct dice *dice)
{
	struct fs *fs = crew->array.fs;
	for (unsigned i = 0; i < 1000; i++) {
		uint64_t here = wander(fs, dice, S_IFDIR), there = wander(fs, dice, S_IFDIR);
		uint64_t file = wander(fs, dice, S_IFREG), choice = dice_below(dice, 10);
		const char *name = world_name(dice_below(dice, 3));
		struct new_node node = { .mode = (choice ? S_IFREG : S_IFDIR) | 0755 };
		struct stat status;
		if (choice < 3)
			tolerate(fs_create(fs, here, name, &node, &status));
		else if (choice < 5)
			tolerate((choice == 3 ? fs_rmdir : fs_unlink)(fs, here, name));
		else if (choice < 8)
			tolerate(fs_rename(fs, here, name, there, world_name(dice_below(dice, 3)),
					   choice == 5 ? RENAME_EXCHANGE : 0));
		else if (file && choice == 8)
			tolerate(fs_link(fs, file, here, name, &status));
		if (file)
			use_file(fs, file, dice);
	}
}

static void run_shared_names(uint64_t seed)
{
	struct crew *crew = crew_make(seed);
	crew_run(crew, WORKERS, share_names);
	crew_free(crew);
}

/* ---- one disk hangs ---- */

static unsigned disk_of(struct array *array, uint64_t inode)
{
	struct region region;
	must(region_find(fs_meta(array->fs), inode, 0, &region));
	must_give(region_extent_count(&region), 1);
	return region_extent(&region, 0).disk;
}

static void *read_stuck_file(void *handle)
{
	must(pattern_verify(handle, 0, 64 * KIB, 7));
	return NULL;
}

/*
 * Nothing here is timed. A call that waited for the hung disk would return only when the deadline
 * had failed that disk, and the test requires it to be online at the end.
 */
static void a_waiting_request_holds_up_no_other(void **state UNUSED)
{
	struct array array = { .options.threads = true };
	for (unsigned i = 0; i < 2; i++)
		memory_set_speed(rack_add(&array.rack, 1, GIB), (struct speed){ 1e-4, 5e8, false });
	struct device *slow = rack_add(&array.rack, 1, GIB);
	array_format(&array, "migration=off");
	array_open(&array);
	uint64_t directories[2], files[2];
	for (unsigned i = 0; i < 2; i++) {
		directories[i] = array_create(&array, ROOT_INODE, world_name(i), S_IFDIR | 0755);
		must(fs_set_hints(array.fs, directories[i],
				  i ? "width=1,tier=fast" : "width=1,tier=slow", NULL));
		files[i] = array_put(&array, directories[i], "file", 64 * KIB, 7 + i);
	}
	array_reopen(&array);
	must_give(disk_of(&array, files[0]), 2);
	assert_true(disk_of(&array, files[1]) < 2);

	devices_set_deadline(20 * SECOND);
	struct handle *stuck = array_handle(&array, files[0]);
	pthread_t thread;
	memory_set_health(slow, MEMORY_HUNG);
	must(pthread_create(&thread, NULL, read_stuck_file, stuck));
	while (!memory_counters(slow).waiting)
		usleep(100);

	array_expect(&array, files[1], 64 * KIB, 8);
	struct handle *handle =
		array_handle(&array, array_put(&array, directories[1], "new", MIB, 9));
	must(fs_fsync(handle));
	must(pattern_write(handle, 0, 10000, 10));
	must(fs_fsync(handle));
	fs_release(handle);
	must(fs_getattr(array.fs, files[0], &(struct stat){ 0 }));
	must(fs_rename(array.fs, directories[0], "file", ROOT_INODE, "moved", 0));
	must(fs_statfs(array.fs, &(struct statvfs){ 0 }));

	must_give(pool_state(fs_pool(array.fs), 2), DISK_ONLINE);
	memory_set_health(slow, MEMORY_HEALTHY);
	pthread_join(thread, NULL);
	fs_release(stuck);
	array_recheck(&array);
	array_free(&array);
}

static void separate_directories(void **state UNUSED)
{
	for_seeds(2, 200, run_models);
}

static void one_file(void **state UNUSED)
{
	for_seeds(2, 200, run_shared_file);
}

static void a_few_names(void **state UNUSED)
{
	for_seeds(2, 200, run_shared_names);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(separate_directories),
		cmocka_unit_test(one_file),
		cmocka_unit_test(a_few_names),
		cmocka_unit_test(a_waiting_request_holds_up_no_other),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
