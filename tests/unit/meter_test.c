/* The speed model, and a ring that gives up on a request: on devices that are only described. */
#include "../support/testing.h"

#include "../../src/disk/meter.h"

#include <unistd.h>

static const struct speed HARD_DISK = { 0.0127, 75e6, true }, OLD_DISK = { 0.0195, 30e6, true };

static void kinds_of_disk_are_told_apart(void **state UNUSED)
{
	struct device spinning = { .rotational = true };
	struct speed flash = speed_of(&spinning, 0.0002, 400e6);
	assert_false(flash.rotational);
	assert_true(speeds_alike(HARD_DISK, speed_of(&spinning, 0.015, 83e6)));
	assert_true(speeds_alike(flash, speed_of(&spinning, 0.0004, 250e6)));
	assert_false(speeds_alike(HARD_DISK, OLD_DISK) || speeds_alike(HARD_DISK, flash));
}

/* Small reads, far apart, which took `usual`; but every fourth took a second. */
static double position_after(uint64_t usual, enum operation operation)
{
	struct device device = { .blocks = 1 << 20, .rotational = true };
	struct meter meter = { .lock = PTHREAD_MUTEX_INITIALIZER };
	meter_reset(&meter, HARD_DISK);
	for (unsigned i = 0; i < 8 * METER_SAMPLES; i++) {
		struct request request = request_for(&device, operation, i % 2 << 19, 1, NULL);
		meter_start(&meter, IO_PROGRAM);
		request.started = real_now() - (i % 4 ? usual : SECOND);
		meter_finish(&meter, &request, IO_PROGRAM);
	}
	return meter_speed(&meter).position_seconds;
}

static void reads_refine_the_speed_and_outliers_do_not(void **state UNUSED)
{
	assert_true(position_after(14 * MILLISECOND, OP_READ) == HARD_DISK.position_seconds);
	assert_true(position_after(60 * MILLISECOND, OP_WRITE) == HARD_DISK.position_seconds);
	assert_float_equal(position_after(60 * MILLISECOND, OP_READ), 0.052, 0.010);
	assert_float_equal(position_after(2 * MILLISECOND, OP_READ), 0.0024, 0.0005);
}

/* An empty pipe stands for a disk that does not answer. */
static void an_abandoned_read_leaves_memory_alone(void **state UNUSED)
{
	if (!ring_carrier())
		skip();
	int ends[2];
	must(pipe(ends));
	struct device device = { .fd = ends[0], .direct = true };
	char *buffer = mem_blocks(1), late[BLOCK_BYTES];
	devices_set_deadline(20 * MILLISECOND);
	must_give(device_do(&device, OP_READ, 0, 1, buffer), -ETIMEDOUT);
	assert_true(device.hung);

	memset(buffer, 'r', BLOCK_BYTES);
	memset(late, 'l', BLOCK_BYTES);
	must_give(write(ends[1], late, BLOCK_BYTES), BLOCK_BYTES);
	char *other = mem_blocks(1);
	devices_set_deadline(30 * SECOND);
	device.hung = false;
	must(device_do(&device, OP_READ, 0, 1, other));
	assert_memory_equal(other, late, BLOCK_BYTES);
	assert_null(memchr(buffer, 'l', BLOCK_BYTES));
	free(buffer);
	free(other);
	close(ends[0]);
	close(ends[1]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(kinds_of_disk_are_told_apart),
		cmocka_unit_test(reads_refine_the_speed_and_outliers_do_not),
		cmocka_unit_test(an_abandoned_read_leaves_memory_alone),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
