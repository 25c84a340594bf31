/* Short reads that are left in the lane. It takes only real files, so these lie in memory. */
#include "../support/array.h"

#include <stdio.h>
#include <unistd.h>

enum { READS = 200, FILE_BYTES = READS * BLOCK_BYTES, SEED = 7 };

static struct array array;
static struct short_lane *lane;
static struct handle *handle;
static uint64_t inode;
static int images[2];

struct answer {
	uint8_t data[BLOCK_BYTES];
	size_t bytes;
	int error;
	unsigned ends;
};

static struct answer answers[READS];

static void take_data(void *context, const struct iovec *parts, int count)
{
	struct answer *answer = context;
	for (int i = 0; i < count; answer->bytes += parts[i++].iov_len)
		memcpy(answer->data + answer->bytes, parts[i].iov_base, parts[i].iov_len);
}

static void take_end(void *context, int error)
{
	struct answer *answer = context;
	answer->error = error;
	answer->ends++;
}

static void count_relief(void *reliefs)
{
	++*(unsigned *)reliefs;
}

static int set_up(void **state UNUSED)
{
	char paths[2][40] = { "/dev/shm/fivefs-lane.XXXXXX", "/dev/shm/fivefs-lane.XXXXXX" };
	struct error error = { "" };
	array = (struct array){ .options.atime = ATIME_NEVER, .rack.count = 2 };
	for (unsigned i = 0; i < 2; i++) {
		images[i] = mkstemp(paths[i]);
		must(ftruncate(images[i], MIN_DISK_BYTES));
	}
	int failure = devices_open((const char *[]){ paths[0], paths[1] }, 2,
				   &(struct device_options){ 0 }, array.rack.devices, &error);
	unlink(paths[0]);
	unlink(paths[1]);
	require(!failure, "%s", error.text);
	array_format(&array, "copies=2");
	array_open(&array);
	inode = array_put(&array, ROOT_INODE, "file", FILE_BYTES, SEED);
	must(fs_sync(array.fs));
	handle = array_handle(&array, inode);
	lane = lane_open(fs_pool(array.fs));
	memset(answers, 0, sizeof(answers));
	return 0;
}

static int tear_down(void **state UNUSED)
{
	lane_close(lane);
	array_free(&array);
	close(images[0]);
	close(images[1]);
	return 0;
}

/* More than the lane has seats for, in an order that is no stream. */
static void start_reads(void)
{
	for (unsigned i = 0; i < READS; i++) {
		unsigned block = i * 37 % READS, reliefs = 0;
		set_wait_hook(count_relief, &reliefs);
		fs_read_in_lane(handle, (uint64_t)block * BLOCK_BYTES, BLOCK_BYTES, lane,
				(struct read_reply){ take_data, take_end, &answers[block] });
		set_wait_hook(NULL, NULL);
		/* It waited for a disk only if it said so first. */
		assert_int_equal(answers[block].ends, reliefs);
	}
	if (!lane_is_busy(lane))
		skip(); /* no io_uring, or no O_DIRECT on tmpfs */
}

static void finish_reads(void)
{
	while (lane_is_busy(lane)) {
		struct io *arrived = lane_next(lane);
		if (arrived)
			fs_read_arrived(arrived);
		else
			usleep(100);
	}
}

static void expect_block(unsigned block)
{
	uint8_t wanted[BLOCK_BYTES];
	pattern_fill(wanted, BLOCK_BYTES, SEED, (uint64_t)block * BLOCK_BYTES);
	assert_int_equal(answers[block].ends, 1);
	must(answers[block].error);
	assert_int_equal(answers[block].bytes, BLOCK_BYTES);
	assert_memory_equal(answers[block].data, wanted, BLOCK_BYTES);
}

static void spoil(unsigned block, unsigned copy)
{
	struct region region;
	must(region_find(fs_meta(array.fs), inode, block, &region));
	struct run run = region_map(&region, block);
	struct extent extent = region_extent(&region, copy * region.width + run.column);
	must_give(pwrite(images[extent.disk], "spoilt", 6,
			 (off_t)(extent.start + run.offset) * BLOCK_BYTES),
		  6);
}

static void a_bad_copy_gives_way_and_two_give_an_error(void **state UNUSED)
{
	for (unsigned block = 0; block < READS; block += 3)
		spoil(block, block % 2);
	spoil(0, 1);
	start_reads();
	finish_reads();
	assert_int_equal(answers[0].error, -EIO);
	assert_int_equal(answers[0].bytes, 0);
	for (unsigned block = 1; block < READS; block++)
		expect_block(block);
}

static void a_truncation_overtakes_what_is_in_the_lane(void **state UNUSED)
{
	start_reads();
	must(fs_setattr(array.fs, inode, FS_SET_SIZE, &(struct stat){ .st_size = BLOCK_BYTES }));
	finish_reads();
	expect_block(0);
	assert_int_equal(answers[37].ends, 1);
	must(answers[37].error);
	assert_int_equal(answers[37].bytes, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(a_bad_copy_gives_way_and_two_give_an_error, set_up,
						tear_down),
		cmocka_unit_test_setup_teardown(a_truncation_overtakes_what_is_in_the_lane, set_up,
						tear_down),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
