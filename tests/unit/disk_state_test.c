/* A disk's life in a pool: stalls, errors, probes, flapping, and what is remembered as missed. */
#include "../support/pools.h"

enum { DISKS = 3, START = 1024, FAR = 8192 };

static struct rack rack;
static struct pool *pool;
static char *block;

static int set_up(void **state UNUSED)
{
	clock_advance(SECOND);
	rack_add(&rack, DISKS, MIN_DISK_BYTES);
	pool_close(rack_create_pool(&rack, NULL));
	must(pool_open(rack.devices, DISKS, &(struct pool_options){ .protects_rejoining = true },
		       &pool, NULL));
	must(pool_seal(pool));
	return 0;
}

static int tear_down(void **state UNUSED)
{
	pool_close(pool);
	rack_free(&rack);
	return 0;
}

static void pass_time(unsigned seconds)
{
	while (seconds--) {
		clock_advance(SECOND);
		pool_probe(pool, false);
	}
}

static int read_disk(unsigned disk, enum wait_for wait)
{
	return pool_read_some(pool, &(struct io){ block, START, 1, disk, 0 }, 1, IO_PROGRAM, wait);
}

static int write_at(unsigned disk, uint64_t place, enum wait_for wait)
{
	return pool_write_some(pool, &(struct io){ block, place, 1, disk, 0 }, 1, IO_PROGRAM, wait);
}

static int flush_since(unsigned disk, uint64_t mark)
{
	return pool_flush_since(pool, &(struct disk_set){ { 1U << disk } }, mark, WAIT_FOR_ALL);
}

static bool was_missed(unsigned disk, uint64_t place)
{
	return pool_find_missed(pool, &(struct extent){ disk, place, 1 });
}

static unsigned seconds_since(uint64_t start)
{
	return (unsigned)((clock_now() - start) / SECOND);
}

static void err_for_a_moment(unsigned disk)
{
	memory_set_health(rack.devices[disk], MEMORY_DEAD);
	must_give(write_at(disk, START, WAIT_FOR_NONE), -EIO);
	memory_set_health(rack.devices[disk], MEMORY_HEALTHY);
	pass_time(1);
}

static void only_the_last_source_waits_out_a_stall(void **state UNUSED)
{
	uint64_t start = clock_now();
	memory_stall(rack.devices[1], 100 * SECOND);
	must_give(read_disk(1, WAIT_FOR_NONE), -EIO);
	must_give(seconds_since(start), 3);
	must_give(pool_state(pool, 1), DISK_AWAY);
	must(pool_publish(pool, NULL));
	must_give(seconds_since(start), 3);

	must(read_disk(1, WAIT_FOR_ALL));
	assert_in_range(seconds_since(start), 100, 101);
	must_give(pool_state(pool, 1), DISK_STALE);
	must_give(status_of(pool, 1).read_errors, 0);
}

static void a_stall_ends_at_the_timeout_and_the_disk_is_still_probed(void **state UNUSED)
{
	uint64_t start = clock_now();
	pool_set_timeout(pool, 40 * SECOND);
	memory_stall(rack.devices[0], 300 * SECOND);
	must_give(read_disk(0, WAIT_FOR_ALL), -EIO);
	must_give(seconds_since(start), 40);
	must_give(pool_state(pool, 0), DISK_FAILED);
	pass_time(259);
	must_give(pool_state(pool, 0), DISK_FAILED);
	pass_time(2);
	must_give(pool_state(pool, 0), DISK_STALE);
}

static void a_sleeping_hard_disk_has_time_to_spin_up(void **state UNUSED)
{
	clock_skip(600 * SECOND);
	memory_stall(rack.devices[2], 15 * SECOND);
	must(read_disk(2, WAIT_FOR_NONE));
	must_give(pool_state(pool, 2), DISK_ONLINE);
}

static void when_all_stall_none_is_blamed(void **state UNUSED)
{
	for (unsigned disk = 0; disk < DISKS; disk++)
		memory_stall(rack.devices[disk], 20 * SECOND);
	must(pool_publish(pool, NULL));
	for (unsigned disk = 0; disk < DISKS; disk++)
		must_give(pool_state(pool, disk), DISK_ONLINE);
}

static void a_late_write_cannot_overtake_a_newer_one(void **state UNUSED)
{
	char seen;
	memory_stall(rack.devices[1], 30 * SECOND);
	*block = 'o';
	must_give(write_at(1, START, WAIT_FOR_NONE), -EIO);
	*block = 'n';
	must(write_at(1, START, WAIT_FOR_ALL));
	pass_time(60);
	memory_peek(rack.devices[1], (uint64_t)START * BLOCK_BYTES, &seen, 1);
	must_give(seen, 'n');
}

static void errors_fail_a_disk_only_after_some_seconds(void **state UNUSED)
{
	memory_set_health(rack.devices[0], MEMORY_DEAD);
	must_give(read_disk(0, WAIT_FOR_NONE), -EIO);
	pass_time(4);
	must_give(pool_state(pool, 0), DISK_AWAY);
	pass_time(1);
	must_give(pool_state(pool, 0), DISK_FAILED);
}

static void the_last_copy_is_read_again_over_some_seconds(void **state UNUSED)
{
	memory_fail_at(rack.devices, DISKS, 1, 5);
	must(read_disk(0, WAIT_FOR_ONE));
	must_give(pool_state(pool, 0), DISK_ONLINE);

	memory_bad_sector(rack.devices[0], START);
	uint64_t start = clock_now();
	for (unsigned i = 0; i < 100; i++)
		must_give(read_disk(0, WAIT_FOR_ONE), -EIO);
	assert_in_range(seconds_since(start), 2, 5);
}

static void a_flush_after_errors_answers_for_no_earlier_write(void **state UNUSED)
{
	must(write_at(1, FAR, WAIT_FOR_ALL));
	must(flush_since(1, 0));
	uint64_t mark = pool_mark(pool);
	must(write_at(1, FAR + 2048, WAIT_FOR_ALL));
	err_for_a_moment(1);
	must_give(flush_since(1, mark), -EIO);
	must(flush_since(1, pool_mark(pool)));
	assert_true(was_missed(1, START) && was_missed(1, FAR + 2048));
	assert_false(was_missed(1, FAR));

	must(pool_trust(pool, 1));
	must_give(pool_state(pool, 1), DISK_ONLINE);
	assert_false(was_missed(1, START));
}

static void a_stall_loses_no_cache(void **state UNUSED)
{
	uint64_t mark = pool_mark(pool);
	must(write_at(1, FAR, WAIT_FOR_ALL));
	memory_stall(rack.devices[1], 10 * SECOND);
	must_give(read_disk(1, WAIT_FOR_NONE), -EIO);
	must(flush_since(1, mark));
	assert_false(was_missed(1, FAR));
}

static void a_discard_that_stalls_is_left_and_cannot_hit_new_data(void **state UNUSED)
{
	unsigned disk;
	char seen;
	struct device *flash = rack_add(&rack, 1, MIN_DISK_BYTES);
	memory_set_speed(flash, (struct speed){ 1e-4, 5e8, false });
	must(pool_add(pool, memory_hold(flash), &disk, NULL));
	uint64_t start = clock_now();
	memory_stall(flash, 100 * SECOND);
	pool_discard(pool, (struct extent[]){ { disk, START, 8 }, { disk, FAR, 8 } }, 2);
	must_give(seconds_since(start), 6);
	*block = 'n';
	must(write_at(disk, START, WAIT_FOR_ALL));
	memory_peek(flash, (uint64_t)START * BLOCK_BYTES, &seen, 1);
	must_give(seen, 'n');
	must_give(memory_counters(flash).discards, 1);
}

static void a_disk_that_left_again_is_not_trusted(void **state UNUSED)
{
	err_for_a_moment(2);
	uint64_t lapses = pool_lapses(pool, 2);
	err_for_a_moment(2);
	must_give(pool_readmit(pool, 2, lapses), -ESTALE);
	must_give(pool_caught_up(pool, 2, lapses), -ESTALE);
	must_give(pool_state(pool, 2), DISK_STALE);
}

static void a_rejoining_disk_keeps_its_labels(void **state UNUSED)
{
	struct identity before, after;
	must(device_identify(rack.devices[2], &before));
	err_for_a_moment(2);
	must(pool_seal(pool));
	must(device_identify(rack.devices[2], &after));
	must_give(after.generation, before.generation);
	must(pool_readmit(pool, 2, pool_lapses(pool, 2)));
	must(device_identify(rack.devices[2], &after));
	assert_true(after.generation > before.generation);
}

static void flap(unsigned disk)
{
	for (unsigned round = 0; round < 5; round++) {
		err_for_a_moment(disk);
		must_give(pool_state(pool, disk), DISK_STALE);
		must(pool_trust(pool, disk));
	}
	err_for_a_moment(disk);
	pass_time(10);
	must_give(pool_state(pool, disk), DISK_FAILED);
	assert_true(status_of(pool, disk).flapping);
}

static void a_flapping_disk_stays_out_for_an_hour_or_until_cleared(void **state UNUSED)
{
	flap(1);
	pass_time(3580);
	must_give(pool_state(pool, 1), DISK_FAILED);
	pass_time(20);
	must_give(pool_state(pool, 1), DISK_STALE);

	flap(2);
	must(pool_clear_errors(pool, &(struct disk_set){ { 1U << 2 } }));
	pass_time(1);
	must_give(pool_state(pool, 2), DISK_STALE);
	must_give(status_of(pool, 2).write_errors, 0);
	assert_true(status_of(pool, 1).write_errors > 0);
}

static void an_idle_disk_that_leaves_is_noticed_without_a_request(void **state UNUSED)
{
	struct memory_counters before = rack_counters(&rack);
	memory_resize(rack.devices[1], 0);
	pass_time(15);
	must_give(pool_state(pool, 1), DISK_FAILED);
	struct memory_counters after = rack_counters(&rack);
	must_give(after.reads + after.writes + after.flushes,
		  before.reads + before.writes + before.flushes);
}

static void another_disk_in_its_place_is_not_taken_back(void **state UNUSED)
{
	static const char zeros[LABEL_ZONE_BLOCKS * BLOCK_BYTES];
	memory_set_health(rack.devices[1], MEMORY_DEAD);
	must_give(read_disk(1, WAIT_FOR_ALL), -EIO);
	memory_poke(rack.devices[1], 0, zeros, sizeof(zeros));
	memory_poke(rack.devices[1], MIN_DISK_BYTES - sizeof(zeros), zeros, sizeof(zeros));
	memory_set_health(rack.devices[1], MEMORY_HEALTHY);
	pass_time(10);
	must_give(pool_state(pool, 1), DISK_FAILED);
}

static void expect_refusal(struct device *device, const char *words)
{
	struct error error;
	unsigned disk;
	assert_true(pool_take_back(pool, device, &disk, &error) < 0);
	must_say(&error, words);
	devices_close(&device, 1);
}

static void only_the_disk_itself_returns_under_another_name(void **state UNUSED)
{
	unsigned disk;
	struct device *old = memory_clone(rack.devices[1], "old");
	must(pool_seal(pool));
	expect_refusal(memory_clone(rack.devices[1], "twin"), "in use as");
	expect_refusal(memory_device("blank", MIN_DISK_BYTES), "not a member");

	struct device *renamed = memory_clone(rack.devices[1], "renamed");
	memory_set_health(rack.devices[1], MEMORY_DEAD);
	expect_refusal(old, "old copy");
	must(pool_take_back(pool, renamed, &disk, NULL));
	must_give(disk, 1);
	must(read_disk(1, WAIT_FOR_NONE));
	assert_string_equal(status_of(pool, 1).path, "renamed");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(only_the_last_source_waits_out_a_stall),
		TEST(a_stall_ends_at_the_timeout_and_the_disk_is_still_probed),
		TEST(a_sleeping_hard_disk_has_time_to_spin_up),
		TEST(when_all_stall_none_is_blamed),
		TEST(a_late_write_cannot_overtake_a_newer_one),
		TEST(errors_fail_a_disk_only_after_some_seconds),
		TEST(the_last_copy_is_read_again_over_some_seconds),
		TEST(a_flush_after_errors_answers_for_no_earlier_write),
		TEST(a_stall_loses_no_cache),
		TEST(a_discard_that_stalls_is_left_and_cannot_hit_new_data),
		TEST(a_disk_that_left_again_is_not_trusted),
		TEST(a_rejoining_disk_keeps_its_labels),
		TEST(a_flapping_disk_stays_out_for_an_hour_or_until_cleared),
		TEST(an_idle_disk_that_leaves_is_noticed_without_a_request),
		TEST(another_disk_in_its_place_is_not_taken_back),
		TEST(only_the_disk_itself_returns_under_another_name),
	};
	log_to(LOG_TO_NOWHERE);
	block = mem_blocks(1);
	memset(block, 0, BLOCK_BYTES);
	int failed = cmocka_run_group_tests(tests, NULL, NULL);
	free(block);
	return failed;
}
