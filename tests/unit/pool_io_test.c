/* A pool's I/O: merging, bad sectors, disks that die or hang, power cuts, and what is counted. */
#include "../support/pools.h"

#include <unistd.h>

enum { DISKS = 3, ROOM = 3000, START = 1000 };

static struct rack rack;
static struct pool *pool;
static char *buffer;
static struct io ios[ROOM];

static int set_up(void **state UNUSED)
{
	devices_set_deadline(30 * SECOND);
	rack_add(&rack, DISKS, MIN_DISK_BYTES);
	pool = rack_create_pool(&rack, NULL);
	return 0;
}

static int tear_down(void **state UNUSED)
{
	pool_close(pool);
	rack_free(&rack);
	return 0;
}

/* One-block ios that go round the disks, as a stripe does. */
static void stripe(size_t count, unsigned width)
{
	for (size_t i = 0; i < count; i++)
		ios[i] =
			(struct io){ buffer + i * BLOCK_BYTES, START + i / width, 1, i % width, 0 };
}

static void shuffle(size_t count, struct dice *dice)
{
	for (size_t i = count; i > 1; i--) {
		struct io *other = &ios[dice_below(dice, i)], last = ios[i - 1];
		ios[i - 1] = *other;
		*other = last;
	}
}

static struct disk_set all_disks(void)
{
	return (struct disk_set){ { (1 << DISKS) - 1 } };
}

/* The state that a mount would find if the power went now. */
static enum disk_state after_cut(unsigned disk)
{
	struct rack copy;
	rack_copy(&copy, &rack, MEMORY_DROP_ALL);
	struct pool *other = rack_mount(&copy, false);
	enum disk_state state = pool_state(other, disk);
	pool_close(other);
	rack_free(&copy);
	return state;
}

static void round_trip(uint64_t seed)
{
	struct dice dice = { seed };
	size_t count = 1 + dice_below(&dice, seed % 2 ? 60 : ROOM), bytes = count * BLOCK_BYTES;
	stripe(count, DISKS);
	pattern_fill(buffer, bytes, seed, 0);
	shuffle(count, &dice);
	uint64_t writes = rack_counters(&rack).writes, expected = 0;
	must(pool_write(pool, ios, count, IO_PROGRAM));
	for (unsigned disk = 0; disk < DISKS; disk++)
		expected += div_up((count + DISKS - 1 - disk) / DISKS, MIB / BLOCK_BYTES);
	must_give(rack_counters(&rack).writes - writes, expected);

	uint32_t sum = checksum(0, buffer, bytes);
	memset(buffer, 0, bytes);
	shuffle(count, &dice);
	mem_fail_at(seed % 3 == 0);
	must(pool_read(pool, ios, count, IO_PROGRAM));
	mem_fail_at(0);
	must_give(checksum(0, buffer, bytes), sum);
}

static void neighbours_merge_in_any_order(void **state UNUSED)
{
	for_seeds(12, 500, round_trip);
}

static void a_small_call_allocates_nothing(void **state UNUSED)
{
	stripe(32, DISKS);
	mem_fail_at(1);
	must(pool_write(pool, ios, 32, IO_PROGRAM));
	must(pool_read(pool, ios, 1, IO_PROGRAM));
	must_give(mem_fail_at(0), 1);
}

static void requests_out_of_bounds_fail_alone(void **state UNUSED)
{
	uint64_t end = pool_disk_blocks(pool, 0);
	struct io bad[] = {
		{ buffer, end - 1, 2, 0, 0 },
		{ buffer, UINT64_MAX, 2, 0, 0 },
		{ buffer, START, 1, DISKS, 0 },
		{ buffer, START, 1, MAX_DISKS, 0 },
		{ buffer, FIRST_DATA_BLOCK - 1, 1, 0, 0 },
		{ buffer, end - LABEL_ZONE_BLOCKS, 1, 0, 0 },
	};
	for (size_t i = 0; i < COUNT_OF(bad); i++) {
		struct io pair[] = { bad[i], { buffer, end - LABEL_ZONE_BLOCKS - 1, 1, 0, 0 } };
		must_give(pool_write(pool, pair, 2, IO_METADATA), -EIO);
		must_give(pair[0].error, -EIO);
		must(pair[1].error);
		must_give(pool_read(pool, pair, 1, IO_METADATA), i < 4 ? -EIO : 0);
	}
	must_give(pool_state(pool, 0), DISK_ONLINE);
}

static void a_bad_sector_costs_only_itself(void **state UNUSED)
{
	stripe(100, 1);
	memory_bad_sector(rack.devices[0], START + 40);
	for (unsigned round = 0; round < 50; round++) {
		must_give(pool_read(pool, ios, 100, IO_PROGRAM), -EIO);
		for (unsigned i = 0; i < 100; i++)
			must_give(ios[i].error, i == 40 ? -EIO : 0);
	}
	must_give(pool_state(pool, 0), DISK_ONLINE);
	must_give(status_of(pool, 0).read_errors, 50);
	must(pool_write(pool, &ios[40], 1, IO_BACKGROUND));
	must(pool_read(pool, ios, 100, IO_PROGRAM));
}

static void count_call(void *context)
{
	++*(unsigned *)context;
}

static void a_dead_disk_is_recorded_before_a_write_returns(void **state UNUSED)
{
	unsigned changes = 0;
	pool_set_watcher(pool, count_call, &changes);
	stripe(300, DISKS);
	memory_set_health(rack.devices[1], MEMORY_DEAD);
	must_give(pool_read(pool, ios, 300, IO_PROGRAM), -EIO);
	must_give(pool_state(pool, 1), DISK_FAILED);
	must_give(status_of(pool, 1).reads, 1);
	must_give(changes, 2);		      /* away, and then failed */
	must_give(after_cut(1), DISK_ONLINE); /* it has missed nothing yet */

	must_give(pool_write(pool, ios, 300, IO_PROGRAM), -EIO);
	must_give(after_cut(1), DISK_STALE);
	for (unsigned i = 0; i < 300; i++)
		must_give(ios[i].error, i % DISKS == 1 ? -EIO : 0);
	struct disk_set disks = all_disks();
	must_give(pool_flush(pool, &disks), -EIO);
	must_give(disks.words[0], 5);
	pool_set_watcher(pool, NULL, NULL);
}

static void a_write_is_tried_twice(void **state UNUSED)
{
	stripe(1, 1);
	memory_fail_at(rack.devices, DISKS, 1, 0);
	must(pool_write(pool, ios, 1, IO_PROGRAM));
	must_give(status_of(pool, 0).write_errors, 1);
	must_give(after_cut(0), DISK_ONLINE);

	memory_fail_at(rack.devices, DISKS, 1, 1);
	must_give(pool_write_some(pool, ios, 1, IO_PROGRAM, WAIT_FOR_NONE), -EIO);
	must_give(pool_state(pool, 0), DISK_REFUSING);
	must_give(after_cut(0), DISK_STALE);
}

static void a_flush_is_tried_once(void **state UNUSED)
{
	struct disk_set disks = all_disks();
	memory_fail_at(rack.devices, DISKS, 3, 0);
	must_give(pool_flush(pool, &disks), -EIO);
	must_give(disks.words[0], 3);
	must_give(after_cut(2), DISK_STALE);
}

static void members_that_refuse_writes_stay_readable_and_come_back(void **state UNUSED)
{
	stripe(DISKS, DISKS);
	rack_set_health(&rack, MEMORY_READ_ONLY);
	must_give(pool_write(pool, ios, DISKS, IO_PROGRAM), -EIO);
	must(pool_read(pool, &ios[DISKS - 1], 1, IO_PROGRAM));
	must_give(pool_publish(pool, NULL), -EIO);
	rack_set_health(&rack, MEMORY_HEALTHY);
	clock_skip(SECOND);
	pool_probe(pool, false);
	must(pool_write(pool, ios, DISKS, IO_PROGRAM));
	must(pool_publish(pool, NULL));
}

static void a_failure_that_cannot_be_recorded_fails_every_write(void **state UNUSED)
{
	stripe(2, 2);
	memory_set_health(rack.devices[0], MEMORY_DEAD);
	memory_cut_at(rack.devices, DISKS, 2);
	must_give(pool_write(pool, ios, 2, IO_PROGRAM), -EIO);
	must_give(ios[1].error, -EIO);
}

static void a_power_cut_changes_no_label(void **state UNUSED)
{
	stripe(ROOM, DISKS);
	memory_cut_at(rack.devices, DISKS, 5);
	must_give(pool_write(pool, ios, ROOM, IO_PROGRAM), -EIO);
	struct disk_set disks = all_disks();
	must_give(pool_flush(pool, &disks), -EIO);
	must_give(disk_set_count(&disks), 0);
	must_give(pool_seal(pool), -EIO);
	memory_power_cycle(rack.devices, DISKS, MEMORY_KEEP_ALL);
	for (unsigned disk = 0; disk < DISKS; disk++)
		must_give(after_cut(disk), DISK_ONLINE);
}

static void a_read_only_pool_writes_nothing(void **state UNUSED)
{
	pool_close(pool);
	must(pool_open(rack.devices, DISKS, &(struct pool_options){ .read_only = true }, &pool,
		       NULL));
	rack_set_health(&rack, MEMORY_READ_ONLY);
	stripe(2, 2);
	must_give(pool_write(pool, ios, 2, IO_PROGRAM), -EROFS);
	memory_set_health(rack.devices[0], MEMORY_DEAD);
	must_give(pool_read(pool, ios, 2, IO_PROGRAM), -EIO);
	must_give(pool_state(pool, 0), DISK_FAILED);
	must_give(rack_counters(&rack).refused, 0);
}

static void a_hung_disk_fails_at_the_deadline(void **state UNUSED)
{
	devices_set_deadline(20 * MILLISECOND);
	memory_set_health(rack.devices[2], MEMORY_HUNG);
	stripe(ROOM, DISKS);
	must_give(pool_write(pool, ios, ROOM, IO_PROGRAM), -EIO);
	must(ios[0].error);
	must_give(after_cut(2), DISK_STALE);
}

static void *read_first_disk(void *io_class)
{
	must(pool_read(pool, ios, 1, *(enum io_class *)io_class));
	return NULL;
}

/* Keeps a read of the first disk under way for some fake time, while another disk goes on. */
static void hold_read(enum io_class io_class, uint64_t time)
{
	pthread_t thread;
	stripe(2, 2);
	memory_set_health(rack.devices[0], MEMORY_HUNG);
	must(pthread_create(&thread, NULL, read_first_disk, &io_class));
	while (!memory_counters(rack.devices[0]).waiting)
		usleep(100);
	must_give(pool_queue(pool, 0), 1);
	must(pool_write(pool, &ios[1], 1, IO_PROGRAM));
	clock_advance(time);
	memory_set_health(rack.devices[0], MEMORY_HEALTHY);
	pthread_join(thread, NULL);
	must_give(pool_queue(pool, 0), 0);
}

static void only_programs_make_a_disk_busy(void **state UNUSED)
{
	clock_advance(SECOND);
	hold_read(IO_BACKGROUND, 20 * SECOND);
	hold_read(IO_METADATA, 20 * SECOND);
	assert_true(status_of(pool, 0).busy == 0);
	must_give(status_of(pool, 0).last_program_io, 0);

	hold_read(IO_PROGRAM, 20 * SECOND);
	assert_true(status_of(pool, 0).busy > 0.95 && status_of(pool, 1).busy == 0);
	must_give(status_of(pool, 0).last_program_io, clock_now());
	must_give(status_of(pool, 0).read_bytes, 3 * BLOCK_BYTES);
	clock_advance(3 * SECOND);
	assert_float_equal(status_of(pool, 0).busy, 0.5, 0.02);
}

static void only_flash_is_discarded(void **state UNUSED)
{
	unsigned disk;
	struct device *flash = rack_add(&rack, 1, MIN_DISK_BYTES);
	memory_set_speed(flash, (struct speed){ 1e-4, 5e8, false });
	must(pool_add(pool, memory_hold(flash), &disk, NULL));
	uint64_t labels = memory_counters(flash).stored_blocks;
	stripe(40, DISKS + 1);
	memset(buffer, 1, (size_t)40 * BLOCK_BYTES);
	must(pool_write(pool, ios, 40, IO_PROGRAM));
	pool_discard(pool,
		     (struct extent[]){ { 0, START, 10 }, { disk, START, 9 }, { disk, 0, 99 } }, 3);
	must_give(rack_counters(&rack).discards, 1);
	must_give(memory_counters(flash).stored_blocks, labels + 1);
}

/* The fake hardware itself: a crash test is only as good as its power cuts. */
static void power_cuts_keep_drop_and_tear(void **state UNUSED)
{
	unsigned kept = 0, dropped = 0, torn = 0;
	stripe(2, 1);
	memset(buffer, 'o', (size_t)2 * BLOCK_BYTES);
	must(pool_write(pool, ios, 2, IO_PROGRAM));
	must(pool_flush(pool, &(struct disk_set){ { 1 } }));
	memset(buffer, 'n', BLOCK_BYTES);
	must(pool_write(pool, ios, 1, IO_PROGRAM));
	memory_set_health(rack.devices[0], MEMORY_IGNORES_FLUSHES);
	must(pool_flush(pool, &(struct disk_set){ { 1 } }));

	for (uint64_t seed = 0; seed < 100; seed++) {
		char seen[2 * BLOCK_BYTES];
		struct device *copy = memory_crash_copy(rack.devices[0], seed);
		memory_peek(copy, (uint64_t)START * BLOCK_BYTES, seen, sizeof(seen));
		devices_close(&copy, 1);
		assert_memory_equal(seen + BLOCK_BYTES, buffer + BLOCK_BYTES, BLOCK_BYTES);
		bool has_old = memchr(seen, 'o', BLOCK_BYTES),
		     has_new = memchr(seen, 'n', BLOCK_BYTES);
		assert_true(seed > MEMORY_KEEP_ALL || (has_new == seed && has_old != has_new));
		kept += !has_old;
		dropped += !has_new;
		torn += has_old && has_new;
	}
	assert_true(kept > 10 && dropped > 10 && torn > 0);
	must_give(memory_counters(rack.devices[0]).unflushed_blocks, 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(neighbours_merge_in_any_order),
		TEST(a_small_call_allocates_nothing),
		TEST(requests_out_of_bounds_fail_alone),
		TEST(a_bad_sector_costs_only_itself),
		TEST(a_dead_disk_is_recorded_before_a_write_returns),
		TEST(a_write_is_tried_twice),
		TEST(a_flush_is_tried_once),
		TEST(members_that_refuse_writes_stay_readable_and_come_back),
		TEST(a_failure_that_cannot_be_recorded_fails_every_write),
		TEST(a_power_cut_changes_no_label),
		TEST(a_read_only_pool_writes_nothing),
		TEST(a_hung_disk_fails_at_the_deadline),
		TEST(only_programs_make_a_disk_busy),
		TEST(only_flash_is_discarded),
		TEST(power_cuts_keep_drop_and_tear),
	};
	log_to(LOG_TO_NOWHERE);
	buffer = mem_blocks(ROOM);
	int failed = cmocka_run_group_tests(tests, NULL, NULL);
	free(buffer);
	return failed;
}
