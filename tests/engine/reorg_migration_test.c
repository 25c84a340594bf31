/* Data moves to where its heat belongs: by command and by itself, and then it rests. */
#include "../support/site.h"

#include <stdio.h>

enum { FILE_BYTES = 32 * KIB };

struct hot_set {
	unsigned files[SITE_FILES], count;
};

static struct hot_set files_on(struct site *site, unsigned disk, unsigned most)
{
	struct hot_set hot = { .count = 0 };
	for (unsigned file = 0; file < site->file_count && hot.count < most; file++)
		if (site_layout(site, file).first.disk == disk)
			hot.files[hot.count++] = file;
	must_give(hot.count, most);
	return hot;
}

enum { READS_A_SECOND = 96 }; /* which keep one hard disk busy */

static void load(struct site *site, const struct hot_set *hot, unsigned seconds)
{
	while (seconds--) {
		for (unsigned i = 0; i < READS_A_SECOND; i++) {
			must(site_read(site, hot->files[i % hot->count]));
			clock_advance(SECOND / READS_A_SECOND);
		}
		fs_tick(site->array.fs);
		site_work(site);
	}
}

/* The busiest disk over the mean, in bytes read as the disks count them. */
static double imbalance(struct site *site, const struct hot_set *hot)
{
	const struct rack *rack = &site->array.rack;
	uint64_t before[MAX_DISKS] = { 0 }, most = 0, sum = 0;
	for (unsigned disk = 0; disk < rack->count; disk++)
		before[disk] = memory_counters(rack->devices[disk]).read_blocks;
	for (unsigned i = 0; i < hot->count; i++)
		must(site_read(site, hot->files[i]));
	for (unsigned disk = 0; disk < rack->count; disk++) {
		uint64_t blocks = memory_counters(rack->devices[disk]).read_blocks - before[disk];
		most = max_u64(most, blocks);
		sum += blocks;
	}
	return (double)most * rack->count / (double)sum;
}

/* Equal files, all on the first disk, whose writing is long forgotten. */
static struct hot_set one_hot_disk(struct site *site, unsigned disks, unsigned files)
{
	site_make(site, disks, 64 * MIB, "migration=off,placement=vanilla");
	site_hint(site, ROOT_INODE, "width=1");
	site_put(site, ROOT_INODE, files, FILE_BYTES);
	struct hot_set hot = { .count = files };
	for (unsigned file = 0; file < files; file++) {
		hot.files[file] = file;
		site_place(site, file, 0);
	}
	clock_advance(3600 * SECOND);
	return hot;
}

static void cooling_spreads_a_hot_disk(void **state)
{
	struct site *site = *state;
	struct hot_set hot = one_hot_disk(site, 6, 24);
	load(site, &hot, 10);
	assert_true(imbalance(site, &hot) > 5.9);
	must_give(site_moved_bytes(site), 0);

	struct dry_run run;
	struct job_request cool = { .kind = JOB_COOL, .disk = ALL_DISKS };
	uint64_t writes = rack_counters(&site->array.rack).writes;
	must(reorg_dry_run(site->reorg, &cool, &run, NULL));
	must_give(rack_counters(&site->array.rack).writes, writes);
	assert_true(run.move_count >= 19 && run.moves.count == run.move_count);
	assert_true(run.cost_ms > 0 && run.benefit_ms > run.cost_ms);
	assert_non_null(strstr(run.gain, "from 6.00"));
	free(run.moves.at);

	struct stat before, after;
	must(fs_getattr(site->array.fs, site->files[0].inode, &before));
	struct job_status status = site_run(site, cool);
	must_give(status.done_bytes, run.bytes);
	must_give(site_moved_bytes(site), run.bytes);
	must(fs_getattr(site->array.fs, site->files[0].inode, &after));
	assert_memory_equal(&before, &after, sizeof(before));
	assert_true(imbalance(site, &hot) <= 1.35);

	site_run(site, cool);
	must_give(site_moved_bytes(site), run.bytes);
	site_check(site);
}

static void cooling_is_not_misled_by_luck(void **state)
{
	struct site *site = *state;
	struct hot_set hot = one_hot_disk(site, 6, 60);
	struct dice dice = { 7 };
	for (unsigned i = 0; i < 12 * hot.count; i++) {
		must(site_read(site, (unsigned)dice_below(&dice, hot.count)));
		clock_advance(SECOND / READS_A_SECOND);
	}
	site_run(site, (struct job_request){ .kind = JOB_COOL, .disk = ALL_DISKS });
	assert_true(imbalance(site, &hot) <= 1.35);
}

static void rebalancing_by_heat_and_by_sorting(void **state)
{
	struct site *site = *state;
	for (unsigned kind = REBALANCE_HEAT; kind <= REBALANCE_SORT_PARTITION; kind++) {
		struct hot_set hot = one_hot_disk(site, 4, 16);
		load(site, &hot, 5);
		site_run(site, (struct job_request){ .kind = JOB_REBALANCE, .rebalance = kind });
		assert_true(imbalance(site, &hot) <= 1.35);
		site_check(site);
		site_free(site);
	}
}

static void every_policy_balances_and_settles(void **state)
{
	static const char *const policies[] = { "auto",		"cooling",    "even",
						"even-cb",	"pyramid-sp", "pyramid-bw",
						"pyramid-bw-cb" };
	struct site *site = *state;
	for (size_t i = 0; i < COUNT_OF(policies); i++) {
		char setting[32];
		struct hot_set hot = one_hot_disk(site, 4, 32);
		snprintf(setting, sizeof(setting), "migration=%s", policies[i]);
		site_configure(site, setting);
		load(site, &hot, 40);
		double reached = imbalance(site, &hot);
		require(reached <= 1.5, "%s leaves a disk at %.2f times the mean", policies[i],
			reached);
		uint64_t moved = site_moved_bytes(site);
		load(site, &hot, 20);
		require(site_moved_bytes(site) == moved, "%s goes on moving", policies[i]);
		site_check(site);
		site_free(site);
	}
}

static void an_idle_array_does_nothing(void **state)
{
	struct site *site = *state;
	struct hot_set hot = one_hot_disk(site, 4, 32);
	site_configure(site, "migration=auto,move-rate=8K"); /* so that moves are left over */
	load(site, &hot, 12);
	site_wait(site, 20);
	assert_true(site_moved_bytes(site) > 0 && imbalance(site, &hot) > 1.5);
	site_wait(site, 20);
	struct memory_counters before = rack_counters(&site->array.rack);
	for (unsigned second = 0; second < 700; second++) {
		array_wait(&site->array, 1);
		assert_false(reorg_step(site->reorg));
	}
	struct memory_counters after = rack_counters(&site->array.rack);
	must_give(after.reads + after.writes + after.flushes + after.discards,
		  before.reads + before.writes + before.flushes + before.discards);
	site_check(site);
}

static void a_pause_holds_back_migration(void **state)
{
	struct site *site = *state;
	struct hot_set hot = one_hot_disk(site, 4, 32);
	site_configure(site, "migration=auto");
	must(reorg_pause(site->reorg, ALL_JOBS, NULL));
	load(site, &hot, 15);
	must_give(site_moved_bytes(site), 0);
	must(reorg_resume(site->reorg, ALL_JOBS, NULL));
	load(site, &hot, 5);
	assert_true(site_moved_bytes(site) > 0);
}

/* ---- tiers: disk 0 is flash ---- */

static unsigned count_on_flash(struct site *site, const struct hot_set *set)
{
	unsigned count = 0;
	for (unsigned i = 0; i < set->count; i++)
		count += site_layout(site, set->files[i]).first.disk == 0;
	return count;
}

/* Flash is full of files that nobody reads; as many again lie on two hard disks. */
static struct hot_set full_flash(struct site *site, const char *cold_hints)
{
	site_add_flash(site, 1, 64 * MIB);
	site_make(site, 2, 256 * MIB, "migration=off");
	site_hint(site, ROOT_INODE, "width=1");
	uint64_t cold = array_create(&site->array, ROOT_INODE, "cold", S_IFDIR | 0755);
	site_hint(site, cold, "tier=fast");
	struct space_status status;
	do {
		site_put(site, cold, 1, 512 * KIB);
		space_status(fs_space(site->array.fs), 0, &status);
	} while (site_layout(site, site->file_count - 1).first.disk == 0 && status.largest >= 128);
	site_hint(site, cold, cold_hints);
	struct hot_set hot = { .count = 12 };
	for (unsigned i = 0; i < hot.count; i++) {
		hot.files[i] = site_put(site, ROOT_INODE, 1, 512 * KIB);
		site_place(site, hot.files[i], 1 + i % 2);
	}
	site_work(site);
	clock_advance(3600 * SECOND);
	site_configure(site, "migration=auto");
	return hot;
}

static void hot_data_displaces_cold_and_a_scan_does_not(void **state)
{
	struct site *site = *state;
	struct hot_set hot = full_flash(site, "tier=default");
	load(site, &hot, 30);
	must_give(count_on_flash(site, &hot), hot.count);
	for (unsigned file = 0; file < site->file_count; file++) {
		must(site_read(site, file));
		if (file % 8 == 0)
			site_wait(site, 1);
	}
	site_wait(site, 10);
	must_give(count_on_flash(site, &hot), hot.count);
	site_check(site);
}

static void the_mover_rests_before_a_full_tier(void **state)
{
	struct site *site = *state;
	struct hot_set hot = full_flash(site, "tier=fast");
	struct hot_set pinned = files_on(site, 0, hot.files[0] - 1);
	load(site, &hot, 10);
	struct memory_counters before = rack_counters(&site->array.rack);
	load(site, &hot, 10);
	struct memory_counters after = rack_counters(&site->array.rack);
	must_give(after.read_blocks - before.read_blocks,
		  10 * READS_A_SECOND * 512 * KIB / BLOCK_BYTES);
	must_give(count_on_flash(site, &pinned), pinned.count);
}

static void a_tier_hint_moves_even_an_idle_file(void **state)
{
	struct site *site = *state;
	site_add_flash(site, 1, 64 * MIB);
	site_make(site, 3, 64 * MIB, "migration=off");
	unsigned file = site_put(site, ROOT_INODE, 1, 6 * MIB);
	site_hint(site, site->files[file].inode, "tier=slow");
	site_work(site);
	struct disk_set disks = site_layout(site, file).disks;
	assert_false(disk_set_has(&disks, 0));
	site_hint(site, site->files[file].inode, "tier=fast");
	site_work(site);
	disks = site_layout(site, file).disks;
	assert_true(disk_set_has(&disks, 0) && disk_set_count(&disks) == 1);
	site_check(site);
}

static void read_at_random(struct site *site, uint64_t first, uint64_t end, uint64_t bytes,
			   unsigned a_second, unsigned seconds)
{
	struct dice dice = { 1 };
	struct handle *handle = array_handle(&site->array, site->files[0].inode);
	for (unsigned i = 1; i <= a_second * seconds; i++) {
		must(pattern_verify(handle,
				    first + dice_below(&dice, (end - first) / bytes) * bytes, bytes,
				    0));
		clock_advance(SECOND / a_second);
		if (i % a_second == 0) {
			fs_tick(site->array.fs);
			site_work(site);
		}
	}
	fs_release(handle);
}

static void only_the_hot_part_of_a_large_file_moves(void **state)
{
	struct site *site = *state;
	site_add_flash(site, 1, 128 * MIB);
	site_make(site, 2, 128 * MIB, "migration=off");
	site_hint(site, ROOT_INODE, "width=1,size=16M");
	site_put(site, ROOT_INODE, 1, 16 * MIB);
	site_place(site, 0, 1);
	must_give(site_layout(site, 0).regions, 1);
	clock_advance(3600 * SECOND);
	site_configure(site, "migration=auto");
	read_at_random(site, 8 * MIB, 9 * MIB, BLOCK_BYTES, 50, 20);
	assert_in_range(site_moved_bytes(site), MIB, 4 * MIB);
	uint64_t flash_reads = memory_counters(site->array.rack.devices[0]).reads;
	read_at_random(site, 8 * MIB, 9 * MIB, BLOCK_BYTES, 50, 1);
	assert_true(memory_counters(site->array.rack.devices[0]).reads >= flash_reads + 45);
	site_check(site);
}

static void a_file_that_is_read_in_another_shape_is_restriped(void **state)
{
	struct site *site = *state;
	site_make(site, 4, 64 * MIB, NULL);
	site_hint(site, ROOT_INODE, "width=4,depth=4K");
	site_put(site, ROOT_INODE, 1, 8 * MIB);
	site_hint(site, ROOT_INODE, "width=default,depth=default");
	read_at_random(site, 0, 8 * MIB, 32 * KIB, 20, 70);
	struct region region;
	must(region_find(fs_meta(site->array.fs), site->files[0].inode, 0, &region));
	assert_true(region.width == 1 || region.depth >= 32 * KIB / BLOCK_BYTES);
	uint64_t moved = site_moved_bytes(site);
	read_at_random(site, 0, 8 * MIB, 32 * KIB, 20, 70);
	must_give(site_moved_bytes(site), moved);
	site_check(site);
}

static void a_hot_stripe_narrows_onto_flash(void **state)
{
	struct site *site = *state;
	site_add_flash(site, 1, 64 * MIB);
	site_make(site, 4, 256 * MIB, NULL);
	site_put(site, ROOT_INODE, 1, 8 * MIB);
	must_give(site_layout(site, 0).most_width, 4);
	read_at_random(site, 0, 8 * MIB, 4 * KIB, 50, 40);
	must_give(site_layout(site, 0).disks.words[0], 1);
	uint64_t moved = site_moved_bytes(site);
	read_at_random(site, 0, 8 * MIB, 4 * KIB, 50, 70);
	must_give(site_moved_bytes(site), moved);
	site_check(site);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		site_test(cooling_spreads_a_hot_disk),
		site_test(cooling_is_not_misled_by_luck),
		site_test(rebalancing_by_heat_and_by_sorting),
		site_test(every_policy_balances_and_settles),
		site_test(an_idle_array_does_nothing),
		site_test(a_pause_holds_back_migration),
		site_test(hot_data_displaces_cold_and_a_scan_does_not),
		site_test(the_mover_rests_before_a_full_tier),
		site_test(a_tier_hint_moves_even_an_idle_file),
		site_test(only_the_hot_part_of_a_large_file_moves),
		site_test(a_hot_stripe_narrows_onto_flash),
		site_test(a_file_that_is_read_in_another_shape_is_restriped),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
