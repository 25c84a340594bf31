/* The papers' algorithms, each against its worked example or its description. */
#include "../support/views.h"

#include <math.h>

static void five_geometry_example(UNUSED void **state)
{
	struct shape shape = policy_shape(16, 10, min_u64(5, 10), 12);
	assert_int_equal(shape.depth, 2);
	assert_int_equal(shape.width, 8);
	assert_int_equal(shape.height, 1);
	shape = policy_shape(100, 10, 5, 12);
	assert_int_equal(shape.width, 12);
	assert_int_equal(shape.height, 5);
}

/* The formula for the slowest of P positionings, against drawing them. */
static void access_time_matches_its_model(UNUSED void **state)
{
	struct dice dice = { 1 };
	for (unsigned parallelism = 1; parallelism <= 8; parallelism *= 2) {
		double mean = 0;
		for (int request = 0; request < 20000; request++) {
			double slowest = 0;
			for (unsigned disk = 0; disk < parallelism; disk++)
				slowest = fmax(slowest, 2 * SPEED_HDD.position_seconds *
								dice_fraction(&dice));
			mean += (slowest + 1e6 / parallelism / SPEED_HDD.bytes_per_second) / 20000;
		}
		assert_near(policy_access_seconds(&SPEED_HDD, 1e6, parallelism), mean, 0.03 * mean);
	}
}

static void parallelism_grows_with_the_request_and_falls_with_the_throughput(UNUSED void **state)
{
	assert_int_equal(policy_p_opt(&SPEED_HDD, 256e3, 12), 1);
	assert_int_equal(policy_p_opt(&SPEED_HDD, 1e6, 12), 3);
	assert_int_equal(policy_p_opt(&SPEED_HDD, 16e6, 12), 12);
	/* 12 disks have 120 ms for each of 100 requests: 50 for transfer, 12 for each arm. */
	assert_int_equal(policy_p_max(&SPEED_HDD, 4e6, 12, 100), 5);
	assert_int_equal(policy_p_max(&SPEED_HDD, 4e6, 12, 1000), 1);
	assert_int_equal(policy_p_max(&SPEED_HDD, 4e6, 12, 0), 12);
}

/* One letter a disk, in rising heat, for an extent of 2 blocks: C is CS, E is ES and N is NES. */
static void lay_out_states(struct shelf *shelf, const char *states)
{
	shelf_add(shelf, (unsigned)strlen(states), 100 * BLOCK_BYTES, SPEED_HDD);
	for (unsigned disk = 0; states[disk]; disk++) {
		shelf->disks[disk].load.bytes = 10 + 10 * disk;
		shelf->disks[disk].free_blocks = states[disk] == 'N' ? 1 : 10;
		shelf->disks[disk].largest_free = states[disk] == 'C' ? 10 : 1;
	}
}

/* Disks count from 1, as in the paper. A chore is c for compaction, r for reclamation, k for
 * cooling. */
static void expect_selection(const struct shelf *shelf, const char *text, unsigned count,
			     const char *expected)
{
	struct settings settings = settings_of(text);
	struct placement placement;
	char said[256] = "";
	FILE *out = fmemopen(said, sizeof(said), "w");
	if (policy_select(&shelf->view, &settings, count, 2, &placement)) {
		for (unsigned i = 0; i < count; i++)
			fprintf(out, "%u ", placement.disks[i] + 1);
		fputc('|', out);
		for (unsigned i = 0; i < placement.chore_count; i++)
			fprintf(out, " %c%u", "crk"[placement.chores[i].kind],
				placement.chores[i].disk + 1);
	}
	fclose(out);
	assert_string_equal(said, expected);
}

static void five_selection_example(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	lay_out_states(&shelf, "EENEECENCCCC");
	const char *hb = "1 2 3 4 5 6 7 8 | c1 c2 r3 c4 c5 c7 r8";
	const char *shb = "1 2 4 5 6 7 9 10 | c1 c2 c4 c5 c7",
		   *cm = "6 9 10 11 12 1 2 4 | c1 c2 c4";
	expect_selection(&shelf, "placement=hb", 8, hb);
	expect_selection(&shelf, "placement=shb", 8, shb);
	expect_selection(&shelf, "placement=cm", 8, cm);
	expect_selection(&shelf, "placement=alt1", 8, hb);
	expect_selection(&shelf, "placement=alt5", 8, shb);
	expect_selection(&shelf, "placement=alt7", 8, cm);
	expect_selection(&shelf, "placement=cm,migration=cooling", 8,
			 "6 9 10 11 12 1 2 4 | k9 k10 k11 k12 c1 c2 c4");
	expect_selection(&shelf, "placement=shb,migration=cooling", 8,
			 "1 2 4 5 6 7 9 10 | k9 k10 c1 c2 c4 c5 c7");
}

static void seven_alternatives_differ_as_in_figure_4(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	lay_out_states(&shelf, "NEC");
	expect_selection(&shelf, "placement=alt1", 3, "1 2 3 | r1 c2");
	expect_selection(&shelf, "placement=alt2", 2, "2 3 | c2");
	expect_selection(&shelf, "placement=alt2", 3, "");
	expect_selection(&shelf, "placement=alt3", 1, "3 |");
	expect_selection(&shelf, "placement=alt3", 2, "");
	expect_selection(&shelf, "placement=alt4", 2, "3 2 | c2");
	expect_selection(&shelf, "placement=alt4", 3, "");
	expect_selection(&shelf, "placement=alt5", 3, "2 3 1 | c2 r1");
	expect_selection(&shelf, "placement=alt6", 3, "3 1 2 | r1 c2");
	expect_selection(&shelf, "placement=alt7", 3, "3 2 1 | c2 r1");
}

static void tolerance_spares_a_compaction(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	lay_out_states(&shelf, "ECC");
	shelf.disks[1].load.bytes = 11;
	expect_selection(&shelf, "placement=hb,tolerance=0", 1, "1 | c1");
	expect_selection(&shelf, "placement=hb", 1, "2 |");
}

static void vanilla_balances_space_and_disregards_heat(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	lay_out_states(&shelf, "CCC");
	shelf.disks[2].free_blocks = 50;
	expect_selection(&shelf, "placement=vanilla", 1, "3 |");
	expect_selection(&shelf, "placement=vanilla,migration=cooling", 1, "3 | k3");
	shelf.disks[0].free_blocks = 60;
	expect_selection(&shelf, "placement=vanilla,migration=cooling", 1, "1 | k3");
	expect_selection(&shelf, "placement=cm,migration=cooling", 1, "1 |");
}

static void compaction_window_moves_least(UNUSED void **state)
{
	const struct extent holes[] = {
		{ 0, 0, 4 }, { 0, 50, 3 }, { 0, 55, 1 }, { 0, 58, 3 }, { 0, 90, 6 }
	};
	struct window window;
	assert_int_equal(policy_compaction_window(holes, COUNT_OF(holes), 7, &window), 0);
	assert_memory_equal(&window, (&(struct window){ 50, 61, 4 }), sizeof(window));
	assert_int_equal(policy_compaction_window(holes, COUNT_OF(holes), 5, &window), 0);
	assert_memory_equal(&window, (&(struct window){ 90, 96, 0 }), sizeof(window));
	assert_int_equal(policy_compaction_window(holes, COUNT_OF(holes), 17, &window), 0);
	assert_memory_equal(&window, (&(struct window){ 0, 96, 79 }), sizeof(window));
	assert_int_equal(policy_compaction_window(holes, COUNT_OF(holes), 18, &window), -ENOSPC);
	assert_int_equal(policy_compaction_window(NULL, 0, 1, &window), -ENOSPC);
}

/* ---- Lee's example 1: a block takes a millisecond ---- */

enum { LEE_FILES = 1000 };

static void lee_example(struct shelf *shelf, struct batch_file *files)
{
	shelf_add(shelf, 2, GIB, (struct speed){ 0, 1000.0 * BLOCK_BYTES, true });
	for (size_t i = 0; i < LEE_FILES; i++)
		files[i] = i % 5 ? (struct batch_file){ 20, 2.0 / 60, -1 }
				 : (struct batch_file){ 120, 1.0 / 60, -1 };
}

/* Each disk is an M/G/1 queue. */
static double mean_response_ms(const struct batch_file *files)
{
	double rates[2] = { 0 }, loads[2] = { 0 }, squares[2] = { 0 }, total = 0;
	for (size_t i = 0; i < LEE_FILES; i++) {
		double seconds = (double)files[i].blocks / 1000;
		assert_in_range(files[i].disk, 0, 1);
		rates[files[i].disk] += files[i].rate;
		loads[files[i].disk] += files[i].rate * seconds;
		squares[files[i].disk] += files[i].rate * seconds * seconds;
	}
	for (int disk = 0; disk < 2; disk++)
		total += loads[disk] + rates[disk] * squares[disk] / (2 * (1 - loads[disk]));
	return 1000 * total / (rates[0] + rates[1]);
}

static void lee_example_mixed_and_separated(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	struct batch_file files[LEE_FILES];
	lee_example(&shelf, files);
	struct settings greedy = settings_of("placement=greedy");
	policy_assign(&shelf.view, &greedy, files, LEE_FILES);
	assert_near(mean_response_ms(files), 58.6, 0.1);

	/* Sort Partition separates the classes, but for the few small files that even the load. */
	assert_int_equal(policy_sort_partition(&shelf.view, files, LEE_FILES), 0);
	size_t evening = 0;
	for (size_t i = 0; i < LEE_FILES; i++) {
		assert_true(files[i].blocks == 20 || files[i].disk == 0);
		evening += files[i].blocks == 20 && files[i].disk == 0;
	}
	assert_in_range(evening, 100, 101);
	assert_near(mean_response_ms(files), 48, 1);
	for (size_t i = 0; i < LEE_FILES; i++)
		files[i].disk = files[i].blocks == 20;
	assert_near(mean_response_ms(files), 45.7, 0.05);
}

static void offline_greedy_takes_the_greatest_load_first(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	shelf_add(&shelf, 2, GIB, SPEED_HDD);
	struct batch_file files[] = { { 1, 1, -1 }, { 1, 1, -1 }, { 1, 2, -1 } };
	must(policy_offline_greedy(&shelf.view, files, COUNT_OF(files)));
	assert_int_equal(files[0].disk, files[1].disk);
	assert_int_not_equal(files[0].disk, files[2].disk);
}

static void hybrid_fills_a_disk_to_its_threshold(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	struct batch_file files[LEE_FILES];
	lee_example(&shelf, files);
	shelf.disks[0].load.service = 0.03;
	struct settings settings = settings_of("placement=hybrid");
	policy_assign(&shelf.view, &settings, files, LEE_FILES);
	/* Large files bring 0.002 each. The thresholds are 1 - 1 / 1.05 and 1 - 0.97 / 1.05. */
	for (size_t large = 0; large < 24 + 24 + 1; large++)
		assert_int_equal(files[5 * large].disk, large / 24 != 1);

	mem_fail_at(1);
	policy_assign(&shelf.view, &settings, files, LEE_FILES);
	assert_int_equal(files[0].disk, -1);
}

/* ---- Seltzer, in blocks of 1K ---- */

static uint64_t next_allocation(const char *text, uint64_t before, uint64_t needed)
{
	struct settings settings = settings_of(text);
	return policy_grow(&(struct array_view){ .block_bytes = KIB },
			   &(struct region_request){ &settings, needed, before, .growing = true });
}

static uint64_t size_at_first_64k_block(const char *text)
{
	uint64_t size = 0;
	for (uint64_t next; (next = next_allocation(text, size, 1)) < 64;)
		size += next;
	return size;
}

static void seltzer_restricted_buddy_example(UNUSED void **state)
{
	assert_int_equal(size_at_first_64k_block("growth=restricted-buddy,block-sizes=1K:8K:64K"),
			 72);
	assert_int_equal(size_at_first_64k_block(
				 "growth=restricted-buddy,block-sizes=1K:8K:64K,grow-factor=2"),
			 144);
}

static void buddy_doubles_and_extents_stay_fixed(UNUSED void **state)
{
	assert_int_equal(next_allocation("growth=buddy", 0, 5), 8);
	for (uint64_t size = 8; size <= 4096; size *= 2) {
		assert_int_equal(next_allocation("growth=buddy", size, 1), size);
		assert_int_equal(next_allocation("growth=extent,extent-size=10K", size, 99), 10);
	}
	assert_int_equal(next_allocation("growth=extent", 0, 96), 8);
	assert_int_equal(next_allocation("growth=extent,size=100M", 0, 1), 16 * KIB);
}

static void declustering_gives_each_extent_one_run_of_a_row(UNUSED void **state)
{
	enum { WIDTH = 5, ROWS = 5000 };
	unsigned counts[WIDTH][WIDTH] = { 0 };
	uint8_t order[WIDTH];
	policy_decluster(ORDER_ROUND_ROBIN, 7, 3, WIDTH, order);
	assert_memory_equal(order, ((uint8_t[]){ 0, 1, 2, 3, 4 }), WIDTH);
	for (uint64_t row = 0; row < ROWS; row++) {
		unsigned seen = 0;
		policy_decluster(ORDER_RANDOM, 7, row, WIDTH, order);
		for (unsigned run = 0; run < WIDTH; run++) {
			seen |= 1U << order[run];
			counts[run][order[run]]++;
		}
		assert_int_equal(seen, (1 << WIDTH) - 1);
	}
	for (unsigned cell = 0; cell < WIDTH * WIDTH; cell++)
		assert_in_range(counts[cell / WIDTH][cell % WIDTH], 880, 1120);
}

/* Were this to change, existing files would read back in another order. */
static void random_declustering_is_part_of_the_format(UNUSED void **state)
{
	uint8_t order[8];
	policy_decluster(ORDER_RANDOM, 12345, 678, 8, order);
	assert_memory_equal(order, ((uint8_t[]){ 2, 0, 1, 7, 5, 6, 4, 3 }), 8);
}

static void ore_mttdl_example(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	shelf_add(&shelf, 2, GIB, SPEED_HDD);
	shelf.disks[0].mttf_hours = 1e6;
	shelf.disks[1].mttf_hours = 2e6;
	const struct disk_set both = { { 3 } };
	assert_near(policy_mttdl(&shelf.view, &both, 1), 666667, 0.5);
	assert_near(policy_mttdl(&shelf.view, &both, 2), 1e6 * 2e6 / (2 * REPAIR_HOURS), 1);
	assert_true(isinf(policy_mttdl(&shelf.view, &(struct disk_set){ 0 }, 1)));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(five_geometry_example),
		cmocka_unit_test(access_time_matches_its_model),
		cmocka_unit_test(parallelism_grows_with_the_request_and_falls_with_the_throughput),
		cmocka_unit_test(five_selection_example),
		cmocka_unit_test(seven_alternatives_differ_as_in_figure_4),
		cmocka_unit_test(tolerance_spares_a_compaction),
		cmocka_unit_test(vanilla_balances_space_and_disregards_heat),
		cmocka_unit_test(compaction_window_moves_least),
		cmocka_unit_test(lee_example_mixed_and_separated),
		cmocka_unit_test(offline_greedy_takes_the_greatest_load_first),
		cmocka_unit_test(hybrid_fills_a_disk_to_its_threshold),
		cmocka_unit_test(seltzer_restricted_buddy_example),
		cmocka_unit_test(buddy_doubles_and_extents_stay_fixed),
		cmocka_unit_test(declustering_gives_each_extent_one_run_of_a_row),
		cmocka_unit_test(random_declustering_is_part_of_the_format),
		cmocka_unit_test(ore_mttdl_example),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
