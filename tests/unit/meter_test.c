/* The speed model, and a ring that gives up on a request: on devices that are only described. */
#include "../support/testing.h"

#include "../../src/disk/meter.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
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

/* Reads of 64 KiB, one after the other, which each took so long. */
static void take(struct meter *meter, unsigned count, uint64_t each)
{
	static struct device device = { .blocks = 1 << 20, .rotational = true };
	for (unsigned i = 0; i < count; i++) {
		struct request request = request_for(&device, OP_READ, i % 2 << 19, 16, NULL);
		meter_start(meter, IO_PROGRAM);
		request.started = real_now();
		clock_skip(each);
		meter_finish(meter, &request, IO_PROGRAM);
	}
}

static double slowdown_of(struct meter *meter)
{
	struct disk_status status;
	meter_read(meter, &status);
	return status.slowdown;
}

static void a_disk_that_stays_slow_is_called_so_in_seconds(void **state UNUSED)
{
	struct meter meter = { .lock = PTHREAD_MUTEX_INITIALIZER };
	meter_reset(&meter, HARD_DISK);
	take(&meter, 1, 30 * SECOND);
	take(&meter, 100, 14 * MILLISECOND);
	assert_true(slowdown_of(&meter) == 0);

	take(&meter, 9, 680 * MILLISECOND);
	assert_float_equal(slowdown_of(&meter), 50, 10);
	assert_true(meter_speed(&meter).position_seconds > 40 * HARD_DISK.position_seconds);
	assert_true(meter_usual_speed(&meter).position_seconds == HARD_DISK.position_seconds);

	take(&meter, 20, 14 * MILLISECOND);
	assert_true(slowdown_of(&meter) == 0);
}

static void reap_rings(struct device *device UNUSED)
{
	rings_reap(NULL);
}

/* A pipe that is empty, or full, stands for a disk that does not answer. */
static struct device pipe_device(int fd)
{
	static const struct device_ops ops = { .reap = reap_rings };
	return (struct device){
		.ops = &ops, .fd = fd, .direct = true, .timeout = 20 * MILLISECOND
	};
}

static void an_abandoned_read_leaves_memory_alone(void **state UNUSED)
{
	if (!ring_carrier())
		skip();
	int ends[2];
	must(pipe(ends));
	struct device device = pipe_device(ends[0]);
	char *buffer = mem_blocks(1), late[BLOCK_BYTES];
	must_give(device_do(&device, OP_READ, 0, 1, buffer), -ETIMEDOUT);

	memset(buffer, 'r', BLOCK_BYTES);
	memset(late, 'l', BLOCK_BYTES);
	must_give(write(ends[1], late, BLOCK_BYTES), BLOCK_BYTES);
	char *other = mem_blocks(1);
	while (device_is_late(&device))
		usleep(1000);
	device.timeout = 30 * SECOND;
	must(device_do(&device, OP_READ, 0, 1, other));
	assert_memory_equal(other, late, BLOCK_BYTES);
	assert_null(memchr(buffer, 'l', BLOCK_BYTES));
	free(buffer);
	free(other);
	close(ends[0]);
	close(ends[1]);
}

/* vmsplice() pins the page and reads it later, as a disk does that completes a write late. */
static void an_abandoned_write_keeps_its_own_data(void **state UNUSED)
{
	if (!ring_carrier())
		skip();
	int full[2], witness[2];
	must(pipe(full));
	must(pipe(witness));
	char *buffer = mem_blocks(1), seen[BLOCK_BYTES];
	memset(buffer, 'w', BLOCK_BYTES);
	must_give(fcntl(full[1], F_SETPIPE_SZ, BLOCK_BYTES), BLOCK_BYTES);
	must_give(write(full[1], buffer, BLOCK_BYTES), BLOCK_BYTES);
	must_give(vmsplice(witness[1], &(struct iovec){ buffer, BLOCK_BYTES }, 1, 0), BLOCK_BYTES);
	struct device device = pipe_device(full[1]);
	must_give(device_do(&device, OP_WRITE, 0, 1, buffer), -ETIMEDOUT);
	must_give(buffer[0], 'w');

	memset(buffer, 'x', BLOCK_BYTES);
	must_give(read(witness[0], seen, BLOCK_BYTES), BLOCK_BYTES);
	assert_null(memchr(seen, 'x', BLOCK_BYTES));
	rings_reap(&device);
	free(buffer);
	for (int i = 0; i < 2; i++) {
		close(full[i]);
		close(witness[i]);
	}
}

static int flush_without_tasks(const char *path)
{
	struct device *device;
	if (devices_open(&path, 1, &(struct device_options){ 0 }, &device, NULL) ||
	    (!geteuid() && setuid(65534)) || setrlimit(RLIMIT_NPROC, &(struct rlimit){ 0, 0 }))
		return 2;
	return device_do(device, OP_FLUSH, 0, 0, NULL) != 0;
}

/* io_uring cancels a flush that it has no worker for. */
static void a_host_without_tasks_is_no_fault_of_the_disk(void **state UNUSED)
{
	char path[] = "/var/tmp/fivefs-flush-XXXXXX";
	int fd = mkstemp(path), status;
	must(ftruncate(fd, MIN_DISK_BYTES));
	pid_t child = fork();
	if (!child)
		_exit(flush_without_tasks(path));
	must_give(waitpid(child, &status, 0), child);
	close(fd);
	unlink(path);
	must(status);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(kinds_of_disk_are_told_apart),
		cmocka_unit_test(reads_refine_the_speed_and_outliers_do_not),
		cmocka_unit_test(a_disk_that_stays_slow_is_called_so_in_seconds),
		cmocka_unit_test(an_abandoned_read_leaves_memory_alone),
		cmocka_unit_test(an_abandoned_write_keeps_its_own_data),
		cmocka_unit_test(a_host_without_tasks_is_no_fault_of_the_disk),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
