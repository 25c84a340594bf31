/* Image files, through io_uring and through the threads that stand in for it. */
#include "../support/pools.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uuid.h>

static const char *const NAMES[] = { "a", "b", "c", "link" };
static struct rack rack;
static struct error error;

/* Lets a child of a process with threads start its own. */
const char *__tsan_default_options(void); // NOLINT
const char *__tsan_default_options(void)  // NOLINT
{
	return "die_after_fork=0";
}

static int tear_down(void **state UNUSED)
{
	rack_free(&rack);
	for (size_t i = 0; i < COUNT_OF(NAMES); i++)
		unlink(NAMES[i]);
	return 0;
}

static void open_images(unsigned count)
{
	struct device_options options = { .create_bytes = MIN_DISK_BYTES };
	require(!devices_open(NAMES, count, &options, rack.devices, &error), "%s", error.text);
	rack.count = count;
}

static void patch(const char *path, uint64_t offset, const void *data, size_t bytes)
{
	int fd = open(path, O_WRONLY);
	must_give(pwrite(fd, data, bytes, (off_t)offset), bytes);
	must(fsync(fd));
	close(fd);
}

static enum content content_of(struct device *device)
{
	enum content content;
	must(device_probe(device, &content, &error));
	return content;
}

static uint64_t stored_bytes(const char *path)
{
	struct stat status;
	must(stat(path, &status));
	return status.st_blocks * 512;
}

static void refused(const char *first, const char *second, uint64_t bytes, const char *words)
{
	struct device *devices[2];
	struct device_options options = { .create_bytes = bytes };
	assert_true(devices_open((const char *[]){ first, second }, 2, &options, devices, &error) <
		    0);
	must_say(&error, words);
	must_give(access("a", F_OK), -1);
}

static void bad_names_leave_nothing_behind(void **state UNUSED)
{
	must(symlink("a", "link"));
	refused("a", "b", 0, "a cannot be opened: No such file");
	refused("a", "a", MIN_DISK_BYTES, "a is named twice");
	refused("a", "link", MIN_DISK_BYTES, "a and link are the same disk");
	refused("a", "b", MIN_DISK_BYTES - MIB, "a is too small");
	refused("a", ".", MIN_DISK_BYTES, ". is a directory");
	refused("a", "nowhere/b", MIN_DISK_BYTES, "nowhere/b cannot be created");
}

static void *close_soon(void *pool)
{
	usleep(50000);
	pool_close(pool);
	rack_free(&rack);
	return NULL;
}

static void a_holder_is_waited_for_if_it_is_leaving(void **state UNUSED)
{
	open_images(1);
	struct pool *pool = rack_create_pool(&rack, NULL);
	struct device *second;
	struct device_options options = { .read_only = true, .wait = 20 * MILLISECOND };
	must_give(devices_open(NAMES, 1, &options, &second, &error), -EBUSY);
	must_say(&error, "a is in use: it is mounted");
	pool_letting_go(pool);
	must_give(devices_open(NAMES, 1, &options, &second, &error), -EBUSY);
	must_say(&error, "still finishing");

	pthread_t thread;
	must(pthread_create(&thread, NULL, close_soon, pool));
	options.wait = 60 * SECOND;
	must(devices_open(NAMES, 1, &options, &second, &error));
	pthread_join(thread, NULL);
	devices_close(&second, 1);
}

static void blank_means_zeros_at_both_ends_and_between(void **state UNUSED)
{
	static const uint64_t places[] = { 0, 4 * MIB - 1, MIN_DISK_BYTES / 2,
					   MIN_DISK_BYTES - 4 * MIB, MIN_DISK_BYTES - 1 };
	open_images(1);
	for (size_t i = 0; i < COUNT_OF(places); i++) {
		patch("a", places[i], "x", 1);
		must_give(content_of(rack.devices[0]), CONTENT_UNKNOWN);
		patch("a", places[i], "", 1);
	}
	must_give(content_of(rack.devices[0]), CONTENT_BLANK);

	enum content content;
	memory_bad_sector(rack_add(&rack, 1, MIN_DISK_BYTES), 1000);
	must_give(device_probe(rack.devices[1], &content, &error), -EIO);
}

/* Only the first page changes, so three of a member's four labels are left. */
static void make_swap(const char *path)
{
	char page[BLOCK_BYTES] = { 0 };
	memcpy(page + 1024, (uint32_t[]){ 1, 1000 }, 8);
	static const char magic[] = { 'S', 'W', 'A', 'P', 'S', 'P', 'A', 'C', 'E', '2' };
	memcpy(page + BLOCK_BYTES - sizeof(magic), magic, sizeof(magic));
	patch(path, 0, page, sizeof(page));
}

static void signatures_are_named_and_wiped(void **state UNUSED)
{
	open_images(2);
	pool_close(rack_create_pool(&rack, "home"));
	make_swap("b");
	int results[2];
	enum content contents[2];
	struct error descriptions[2];
	devices_probe(rack.devices, 2, results, contents, descriptions);
	must_give(contents[0], CONTENT_MEMBER);
	must_say(&descriptions[0], "disk 0 of the fivefs array \"home\"");
	must_give(contents[1], CONTENT_SIGNATURE);

	struct pool *pool;
	must_give(pool_open(rack.devices, 2, &(struct pool_options){ 0 }, &pool, &error), -EINVAL);
	must_say(&error, "b is not a member of a fivefs array: it holds a signature (swap)");
	for (unsigned i = 0; i < 2; i++) {
		must(device_wipe(rack.devices[i], &error));
		must_give(content_of(rack.devices[i]), CONTENT_BLANK);
	}
}

enum { BLOCKS = 1500 };

/* Scattered and adjacent blocks, from scattered and adjacent memory, on two disks. */
static bool round_trip(struct pool *pool, uint64_t seed)
{
	static struct io ios[BLOCKS];
	struct dice dice = { seed };
	char *buffer = mem_blocks(BLOCKS);
	uint64_t next[2] = { FIRST_DATA_BLOCK, FIRST_DATA_BLOCK };
	for (size_t i = 0; i < BLOCKS; i++) {
		unsigned disk = dice_below(&dice, 2);
		next[disk] += i < BLOCKS / 2 ? dice_below(&dice, 3) : 0;
		ios[i] = (struct io){ buffer + i * BLOCK_BYTES, next[disk]++, 1, disk, 0 };
	}
	size_t bytes = (size_t)BLOCKS * BLOCK_BYTES;
	pattern_fill(buffer, bytes, seed, 0);
	uint32_t sum = checksum(0, buffer, bytes);
	bool good = !pool_write(pool, ios, BLOCKS, IO_PROGRAM) &&
		    !pool_flush(pool, &(struct disk_set){ { 3 } });
	memset(buffer, 0, bytes);
	good = good && !pool_read(pool, ios, BLOCKS, IO_PROGRAM) &&
	       checksum(0, buffer, bytes) == sum;
	free(buffer);
	return good;
}

static void data_comes_back_and_discards_shrink_images(void **state UNUSED)
{
	open_images(2);
	struct pool *pool = rack_create_pool(&rack, NULL);
	assert_true(round_trip(pool, 1));
	assert_true(stored_bytes("a") > 2 * MIB && status_of(pool, 0).latency_seconds > 0);
	pool_discard(pool, &(struct extent){ 0, FIRST_DATA_BLOCK, 2 * BLOCKS }, 1);
	assert_true(stored_bytes("a") < MIB);
	pool_unmount(pool);
	pool_close(rack_mount(&rack, false));
}

static void io_goes_on_after_a_fork(void **state UNUSED)
{
	open_images(2);
	struct pool *pool = rack_create_pool(&rack, NULL);
	pid_t child = fork();
	if (!child)
		_exit(!round_trip(pool, 2));
	int status;
	must_give(waitpid(child, &status, 0), child);
	must(status);
	pool_close(pool);
}

static void a_transfer_that_ends_early_is_an_error(void **state UNUSED)
{
	open_images(2);
	struct pool *pool = rack_create_pool(&rack, NULL);
	must(truncate("a", 1001L * BLOCK_BYTES));
	char *buffer = mem_blocks(2);
	struct io ios[] = { { buffer + BLOCK_BYTES, 1000, 1, 0, 0 }, { buffer, 1001, 1, 0, 0 } };
	must_give(pool_read(pool, ios, 2, IO_PROGRAM), -EIO);
	must(ios[0].error);
	free(buffer);
	pool_close(pool);
}

static void members_grow_and_leave(void **state UNUSED)
{
	open_images(2);
	struct pool *pool = rack_create_pool(&rack, NULL);
	must(truncate("a", 3 * MIN_DISK_BYTES));
	must(pool_grow(pool, 0));
	must_give(pool_disk_blocks(pool, 0) * BLOCK_BYTES, 3 * MIN_DISK_BYTES);
	must(pool_remove(pool, 1));

	struct device *again;
	unsigned disk;
	must(devices_open(NAMES + 1, 1, &(struct device_options){ 0 }, &again, &error));
	must_give(content_of(again), CONTENT_BLANK);
	must(pool_add(pool, again, &disk, &error));
	assert_true(round_trip(pool, 3));
	pool_close(pool);
}

static void images_on_one_host_get_one_speed(void **state UNUSED)
{
	open_images(2);
	rack_free(&rack);
	for (unsigned i = 0; i < 2; i++) {
		int fd = open(NAMES[i], O_WRONLY);
		must(posix_fallocate(fd, 0, MIN_DISK_BYTES));
		close(fd);
	}
	open_images(2);
	struct pool *pool = rack_create_pool(&rack, NULL);
	struct speed first = pool_speed(pool, 0), second = pool_speed(pool, 1);
	assert_true(first.position_seconds > 0 &&
		    first.position_seconds == second.position_seconds);
	assert_true(first.bytes_per_second > 0 &&
		    first.bytes_per_second == second.bytes_per_second);
	pool_close(pool);
}

static unsigned count_found(const char *wanted, const char *directory)
{
	struct found_devices found;
	devices_find(wanted, directory, &found, &error);
	for (unsigned i = 0; i < found.count; i++)
		free(found.paths[i]);
	return found.count;
}

static void members_are_found_by_name_uuid_or_one_of_them(void **state UNUSED)
{
	open_images(3);
	must(symlink("a", "link"));
	rack.count = 2;
	struct pool *pool = rack_create_pool(&rack, "home");
	rack.count = 3;
	char wanted[64] = "uuid=";
	uuid_unparse(pool_uuid(pool), wanted + 5);
	pool_close(pool);
	must_give(count_found("LABEL=home", "."), 2);
	must_give(count_found("./b", NULL), 2);
	must_give(count_found("LABEL=away", "."), 0);
	must_say(&error, "LABEL=away");

	pool_close(rack_create_pool(&(struct rack){ { rack.devices[2] }, 1, 1 }, "home"));
	must_give(count_found("LABEL=home", "."), 0);
	must_say(&error, "two arrays");
	must_give(count_found(wanted, "."), 2);
}

#define TEST(name) cmocka_unit_test_teardown(name, tear_down)

static int test_carrier(const char *carrier)
{
	const struct CMUnitTest tests[] = {
		TEST(bad_names_leave_nothing_behind),
		TEST(a_holder_is_waited_for_if_it_is_leaving),
		TEST(blank_means_zeros_at_both_ends_and_between),
		TEST(signatures_are_named_and_wiped),
		TEST(data_comes_back_and_discards_shrink_images),
		TEST(io_goes_on_after_a_fork),
		TEST(a_transfer_that_ends_early_is_an_error),
		TEST(members_grow_and_leave),
		TEST(images_on_one_host_get_one_speed),
		TEST(members_are_found_by_name_uuid_or_one_of_them),
	};
	return cmocka_run_group_tests_name(carrier, tests, NULL, NULL);
}

/* A process chooses its carrier once, so a child tries the threads. */
int main(void)
{
	char directory[] = "/var/tmp/fivefs-devices-XXXXXX";
	if (!mkdtemp(directory) || chdir(directory))
		return 1;
	log_to(LOG_TO_NOWHERE);
	pid_t child = fork();
	if (!child)
		return setenv("FIVEFS_NO_URING", "1", 1) || test_carrier("threads");
	int status = 1;
	waitpid(child, &status, 0);
	return test_carrier("io_uring") || rmdir(directory) || status;
}
