/* The simulated array keeps its books, and replay, the planner and the papers answer rightly. */
#include "../../src/sim/papers.h"
#include "../support/traces.h"

/* Every block is free or in one file, the back references agree, and regions keep their disks
 * apart. */
static void check_books(struct sim_array *sim)
{
	uint64_t used[MAX_DISKS] = { 0 };
	for (size_t file = 0; file < sim->files.count; file++) {
		uint64_t end = 0;
		vec_for_each(kept, &sim->files.at[file].regions) {
			struct region region;
			struct disk_set disks = { 0 };
			sim_load_region(kept, &region);
			assert_int_equal(region.first_block, end);
			end = region_end(&region);
			for (unsigned slot = 0; slot < region_extent_count(&region); slot++) {
				struct extent extent = region_extent(&region, slot), found;
				struct owner owner;
				must(space_next_owned(sim->space, extent.disk, extent.start, &found,
						      &owner));
				assert_true(found.start == extent.start &&
					    found.blocks == extent.blocks);
				assert_true(owner.inode == file &&
					    owner.first_block == region.first_block);
				used[extent.disk] += extent.blocks;
				disk_set_add(&disks, extent.disk);
			}
			assert_int_equal(disk_set_count(&disks), region_extent_count(&region));
		}
		assert_true(end >= sim->files.at[file].blocks);
	}
	used[sim->move.to.disk] += sim->move.active ? sim->move.to.blocks : 0;
	for (unsigned disk = 0; disk < sim->drive_count; disk++) {
		struct space_status space;
		space_status(sim->space, disk, &space);
		assert_int_equal(space.blocks - space.free_blocks, used[disk]);
	}
}

static struct sim_counters all_work;

static void churn(uint64_t seed)
{
	static const char *const SETTINGS[] = {
		"placement=hb,tolerance=0,migration=cooling",
		"copies=2,decluster=random",
		"placement=cm,migration=pyramid-sp",
		"placement=hb,migration=even",
	};
	struct sim_array *sim;
	struct dice dice = { seed };
	int files[24];
	must(sim_create_from("2xssd:24M,3xfive:32M", BLOCK_BYTES,
			     SETTINGS[seed % COUNT_OF(SETTINGS)], seed, &sim));
	sim->migrates = true;
	uint64_t most = 1400 / settings_get(&sim->settings, SET_COPIES);
	for (unsigned step = 0; step < 3000; step++) {
		bool first = step < COUNT_OF(files);
		int *file = &files[first ? step : dice_below(&dice, COUNT_OF(files))];
		if (first || !dice_below(&dice, 15)) {
			if (!first)
				must(sim_remove_file(sim, (size_t)*file));
			*file = sim_add_file(
				sim, &(struct new_file){ .blocks = 8 + dice_below(&dice, most) });
			must(*file < 0 ? *file : 0);
		}
		sim_access(sim, &(struct access){ .file = (size_t)*file,
						  .blocks = 8,
						  .write = step % 3 == 0 });
		must(timeline_run(&sim->timeline, sim->timeline.now + 0.1));
		if (step % 100 == 0)
			check_books(sim);
	}
	must(sim_drain(sim));
	assert_int_equal(sim->responses.tally.count, 3000);
	all_work.moves += sim->counters.moves;
	all_work.compactions += sim->counters.compactions;
	sim_destroy(sim);
}

static void the_books_balance_through_moves_and_compaction(UNUSED void **state)
{
	for_seeds(4, 400, churn);
	assert_true(getenv("FIVEFS_SEED") || (all_work.moves && all_work.compactions));
}

static void a_request_takes_one_transfer_on_each_disk(UNUSED void **state)
{
	struct sim_array *sim;
	must(sim_create_from("6xhdd:1G", BLOCK_BYTES, "width=3,depth=8K,copies=2", 1, &sim));
	must(sim_add_file(sim, &(struct new_file){ .blocks = 600 }));
	for (unsigned write = 0; write < 2; write++) {
		sim_access(sim, &(struct access){ .block = 1, .blocks = 100, .write = write });
		must(sim_drain(sim));
		uint64_t transfers = 0, bytes = 0;
		for (unsigned disk = 0; disk < 6; disk++) {
			struct drive_counters counters = drive_take_counters(&sim->drives[disk]);
			transfers += counters.transfers;
			bytes += counters.bytes;
		}
		assert_int_equal(transfers, 3 << write);
		assert_int_equal(bytes, 100 * BLOCK_BYTES << write);
	}
	sim_destroy(sim);
}

/* ---- replay and plan ---- */

/* 500 reads a second, all over eight files of 16 MiB. */
static void busy_row(FILE *text, unsigned index)
{
	fprintf(text, "%.3f,read,%u,%u,4096\n", index / 500.0, (unsigned)(scramble(index) % 8),
		(unsigned)(scramble(~index) % 4096) * 4096);
}

struct bench {
	struct trace *trace;
	struct workload *workload;
	struct scenario scenario;
	struct outcome outcome;
	struct error error;
};

static struct bench *bench_create(unsigned rows)
{
	struct bench *bench = mem_zalloc(sizeof(*bench));
	require(bench, "out of memory");
	bench->trace = trace_from_rows(rows, busy_row);
	must(workload_create(bench->trace, &bench->workload, NULL));
	return bench;
}

static void bench_destroy(struct bench *bench)
{
	workload_destroy(bench->workload);
	trace_close(bench->trace);
	free(bench);
}

static int run_on(struct bench *bench, const char *disks, const char *settings)
{
	bench->scenario = (struct scenario){ .seed = 1 };
	must(drive_list_parse(&bench->scenario.drives, disks, NULL));
	must(settings_parse(&bench->scenario.settings, SCOPE_ARRAY | SCOPE_HINT, settings, NULL));
	return workload_replay(bench->workload, &bench->scenario, &bench->outcome, &bench->error);
}

static void replay_gives_what_arithmetic_does(UNUSED void **state)
{
	struct bench *bench = bench_create(40000);
	assert_int_equal(workload_files(bench->workload), 8);
	must(run_on(bench, "ssd:seek=1ms:rate=4000K", "migration=off,copies=1,fit=best"));
	must_be_near(bench->outcome.mean, 0.002, 0.001);
	assert_false(bench->outcome.overloaded);

	/* Each takes 8 ms and they come 2 ms apart, so the Nth waits 6 N ms. */
	must(run_on(bench, "ssd:seek=7ms:rate=4000K:channels=1", "migration=off"));
	must_be_near(bench->outcome.mean, 0.006 * 20000, 0.001);
	must_be_near(bench->outcome.p95, 0.006 * 38000, 0.02);
	assert_true(bench->outcome.overloaded && bench->outcome.longest_queue < 20000);

	must_give(run_on(bench, "2xhdd:100M", "copies=2"), -ENOSPC);
	must_say(&bench->error, "do not fit");
	bench_destroy(bench);
}

static void migration_brings_a_hot_load_to_flash(UNUSED void **state)
{
	struct bench *bench = bench_create(30000);
	must(run_on(bench, "nvme:256M,8xhdd:256M", "width=1,migration=off"));
	double unmoved = bench->outcome.mean;
	assert_int_equal(bench->outcome.moved_bytes, 0);
	must(run_on(bench, "nvme:256M,8xhdd:256M", "width=1,migration=auto"));
	require(bench->outcome.moved_bytes && bench->outcome.mean < unmoved / 2,
		"%g s after moving %s, and %g s without", bench->outcome.mean,
		size_format(bench->outcome.moved_bytes).text, unmoved);
	bench_destroy(bench);
}

static void the_plan_is_the_least_that_meets_the_target(UNUSED void **state)
{
	struct bench *bench = bench_create(3000);
	const struct drive_model *hdd = drive_model_find("hdd");
	struct addition addition;
	must(run_on(bench, "hdd", "migration=off"));
	struct scenario one = bench->scenario;
	must(plan_addition(bench->workload, &one, hdd, 32, 0.012, &addition, NULL));
	assert_true(addition.meets && addition.disks > 1);
	for (unsigned added = addition.disks - 1; added <= addition.disks; added++) {
		char disks[16];
		snprintf(disks, sizeof(disks), "%uxhdd", 1 + added);
		must(run_on(bench, disks, "migration=off"));
		assert_int_equal(bench->outcome.mean <= 0.012, added == addition.disks);
	}
	must(plan_addition(bench->workload, &one, hdd, 5, 0.001, &addition, NULL));
	assert_true(!addition.meets && addition.seconds > 0.001);
	must(plan_addition(bench->workload, &one, hdd, 5, 1000, &addition, NULL));
	assert_true(addition.meets && !addition.disks);
	bench_destroy(bench);
}

static void replay_survives_any_failed_allocation(UNUSED void **state)
{
	struct bench *bench = bench_create(30);
	for (uint64_t nth = 1, unreached = 0; !unreached; nth += 1 + nth / 16) {
		must(run_on(bench, "2xhdd:1G", "slice=1"));
		mem_fail_at(nth);
		int code =
			workload_replay(bench->workload, &bench->scenario, &bench->outcome, NULL);
		unreached = mem_fail_at(0);
		assert_true(!code || (code == -ENOMEM && !unreached));
	}
	bench_destroy(bench);
}

/* ---- papers and charts ---- */

static void a_seed_fixes_a_papers_findings(UNUSED void **state)
{
	static struct findings first, again, other;
	const struct paper *paper = paper_find("Borgwardt");
	first.paper = again.paper = other.paper = paper;
	must(paper->trial(&first, 1, true));
	must(paper->trial(&again, 1, true));
	must(paper->trial(&other, 2, true));
	assert_memory_equal(&first, &again, sizeof(first));
	assert_memory_not_equal(&first, &other, sizeof(first));
}

static struct findings *findings_for(const struct claim *claim)
{
	static struct paper paper;
	static struct findings findings;
	paper = (struct paper){ .claims = claim, .claim_count = 1 };
	findings = (struct findings){ .paper = &paper };
	return &findings;
}

/* From eight seeds, by turns `spread` above and below `value`. */
static enum verdict verdict_on(const struct claim *claim, double value, double spread,
			       double changed)
{
	struct findings *findings = findings_for(claim);
	for (int seed = 0; seed < 8; seed++) {
		measure(findings, 0, seed % 2 ? value + spread : value - spread);
		measure_changed(findings, 0, changed);
	}
	return claim_judge(findings, 0).verdict;
}

static void a_claim_holds_only_within_its_tolerance(UNUSED void **state)
{
	struct claim claim = { "gain", ABOUT(2, 1.5, 3) };
	assert_int_equal(verdict_on(&claim, 1.5, 0, 0), VERDICT_HOLDS);
	assert_int_equal(verdict_on(&claim, 1.4, 0, 0), VERDICT_MISSES);
	assert_int_equal(verdict_on(&claim, 3.1, 0, 3.1), VERDICT_MISSES);
	assert_int_equal(verdict_on(&claim, NAN, 0, 0), VERDICT_MISSES);
	assert_int_equal(verdict_on(&claim, 1.4, 0, 2), VERDICT_EXPLAINED);
	assert_int_equal(verdict_on(&claim, 2, 2, 2), VERDICT_UNDECIDED);
	assert_int_equal(verdict_on(&claim, 0, 1, 0), VERDICT_MISSES);
	assert_int_equal(claim_judge(findings_for(&claim), 0).verdict, VERDICT_MISSES);
	claim.fitted = true;
	assert_int_equal(verdict_on(&claim, 2, 0, 0), VERDICT_FITTED);
}

static void auto_is_judged_against_the_policy_with_the_best_mean(UNUSED void **state)
{
	struct claim claim = { "response", NO_SLOWER_THAN_BEST };
	struct findings *findings = findings_for(&claim);
	for (int seed = 0; seed < 2; seed++) {
		measure_against(findings, 0, 1, seed ? 2 : 0.5);
		measure_against(findings, 0, 2, 1.1);
	}
	assert_float_equal(claim_judge(findings, 0).measured.value, 1.1, 1e-6);
}

static void charts_are_labelled_and_to_scale(UNUSED void **state)
{
	static const struct figure_shape SHAPE = { "name",
						   "a < b",
						   "disks",
						   "ms",
						   FIGURE_LINES,
						   false,
						   .rows = { "0", "5", "10" },
						   .columns = { "only" } };
	static struct figure figure = { .shape = &SHAPE };
	for (unsigned row = 0; row < 3; row++)
		tally_add(&figure.cells[row][0], 50.0 * row);
	char text[8192] = "";
	FILE *svg = fmemopen(text, sizeof(text) - 1, "w");
	require(svg, "no stream in memory");
	figure_draw(&figure, svg);
	fclose(svg);
	static const char *const PARTS[] = { ">a &#60; b<", ">disks<", ">ms<",
					     ">only<",	    ">100<",   "70,300 315,170 560,40",
					     "</svg>" };
	for (size_t i = 0; i < COUNT_OF(PARTS); i++)
		require(strstr(text, PARTS[i]), "the chart lacks %s", PARTS[i]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_books_balance_through_moves_and_compaction),
		cmocka_unit_test(a_request_takes_one_transfer_on_each_disk),
		cmocka_unit_test(replay_gives_what_arithmetic_does),
		cmocka_unit_test(migration_brings_a_hot_load_to_flash),
		cmocka_unit_test(the_plan_is_the_least_that_meets_the_target),
		cmocka_unit_test(replay_survives_any_failed_allocation),
		cmocka_unit_test(a_seed_fixes_a_papers_findings),
		cmocka_unit_test(a_claim_holds_only_within_its_tolerance),
		cmocka_unit_test(auto_is_judged_against_the_policy_with_the_best_mean),
		cmocka_unit_test(charts_are_labelled_and_to_scale),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
