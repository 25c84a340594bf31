/*
 * FIVE, section 5: each strategy ages an array of twelve disks to 75 % full, and then serves 10,000
 * operations. Heat is a frequency (section 2), measured as on a mount, and files have no hints.
 */
#include "five_script.h"
#include "papers.h"

enum { AGEING_RATE = 30, THOROUGH_SEEDS = 12 };
/* To save time, cooling and migration run only over the end of the ageing, on the warm extents. */
enum { MIGRATING_OPERATIONS = 10000, HOT_EXTENTS = 128 };
/* To save time, files that are less popular than this count as never read. */
static const double NEGLIGIBLE = 1e-4;

enum strategy { V, C_V, HB, C_HB, CM, C_CM, OPT, HB_10, HB_30, AUTO, AUTO_32, STRATEGIES };
#define STRATEGY_NAMES                                                                             \
	"V", "C-V", "HB", "C-HB", "CM", "C-CM", "OPT", "HB 10%", "HB 30%", "auto", "auto 32"

#define PAPERS(placement, migration)                                                               \
	"throughput=32,tolerance=0,placement=" placement ",migration=" migration
static const char *const SETTINGS_OF[STRATEGIES] = {
	[V] = PAPERS("vanilla", "off"),
	[C_V] = PAPERS("vanilla", "cooling"),
	[HB] = PAPERS("hb", "off"),
	[C_HB] = PAPERS("hb", "cooling"),
	[CM] = PAPERS("cm", "off"),
	[C_CM] = PAPERS("cm", "cooling"),
	[OPT] = PAPERS("cm", "off"),
	[HB_10] = "throughput=32,tolerance=10,placement=hb,migration=off",
	[HB_30] = "throughput=32,tolerance=30,placement=hb,migration=off",
	[AUTO] = "placement=auto",
	[AUTO_32] = "throughput=32",
};

enum { AT_22, AT_24, AT_26, AT_30, AT_31, RATE_COUNT };
static const double RATES[RATE_COUNT] = { 22, 24, 26, 30, 31 };
static const enum strategy CURVES[] = { V, C_V, CM, AUTO };

/* Figure 7. */
static const double PAPER_HEAT[] = { 55372, 64947, 4143, 14123, 3790, 15698, 1 };
static const double PAPER_SPREAD[] = { 0.06, 0.04, 0.04, 0.04, 0.03, 0.03, 0.01 };

enum {
	HEAT_HB,
	HEAT_CM,
	BUSY_V,
	SPREAD_V,
	SPREAD_CM,
	SPREAD_OPT,
	COOLING_GAIN,
	CM_GAIN,
	HB_COMPACTS,
	TOLERANCE_CURES,
	AUTO_MATCHES,
	AUTO_BEST,
	AUTO_32_BEST,
};

static const char FORESIGHT[] = "heat as a frequency that is known when a file is created";
static const char UNSATURATED[] = "24 requests a second, which leave V's busiest disk unsaturated";

static const struct claim CLAIMS[] = {
	[HEAT_HB] = { "heat deviation, V over HB", ABOUT(13.4, 7.2, 25.8), .ratio = true,
		      .change = FORESIGHT },
	[HEAT_CM] = { "heat deviation, V over CM", ABOUT(14.6, 7.8, 28.2), .ratio = true,
		      .change = FORESIGHT },
	[BUSY_V] = { "mean utilisation under V at 30/s, %", ABOUT(91, 81, 100) },
	[SPREAD_V] = { "deviation of utilisation, V", ABOUT(0.06, 0.03, 0.12) },
	[SPREAD_CM] = { "deviation of utilisation, CM", ABOUT(0.03, 0.015, 0.06) },
	[SPREAD_OPT] = { "deviation of utilisation, CM on OPT-DB", ABOUT(0.01, 0.005, 0.02) },
	[COOLING_GAIN] = { "response at 30/s, V over C-V", ABOUT(1.66, 1.33, 2.32), .ratio = true,
			   .change = UNSATURATED },
	[CM_GAIN] = { "response at 31/s, V over CM", ABOUT(2, 1.5, 3), .ratio = true,
		      .change = UNSATURATED },
	[HB_COMPACTS] = { "% of HB's compaction that CM avoids", OVER(0, 50) },
	[TOLERANCE_CURES] = { "% of HB's compaction that a tolerance avoids", OVER(0, 50),
			      .change = "a tolerance of 30 % for 10 %; the paper names none" },
	[AUTO_MATCHES] = { "response at 31/s, auto over CM", NO_SLOWER_THAN_BEST },
	[AUTO_BEST] = { "response at 30/s, auto over the best", NO_SLOWER_THAN_BEST },
	[AUTO_32_BEST] = { "the same with throughput=32", NO_SLOWER_THAN_BEST },
};

enum { FIGURE_HEAT, FIGURE_LOAD, FIGURE_RESPONSE };

static const struct figure_shape FIGURES[] = {
	{ "five-heat", "FIVE, figure 7: balance of heat in each database", "database",
	  "deviation of the disks' heat, block accesses", FIGURE_BARS, false,
	  .rows = { STRATEGY_NAMES }, .columns = { "ours", "paper" } },
	{ "five-load", "FIVE, figure 7: utilisation at 30 requests a second", "strategy", "",
	  FIGURE_TABLE, false, .rows = { STRATEGY_NAMES },
	  .columns = { "least", "most", "mean", "deviation", "paper's", "blocks compacted",
		       "response, s" } },
	{ "five-response", "FIVE, figure 8: reads and writes", "requests a second",
	  "mean response, ms", FIGURE_LINES, true, .rows = { "22", "24", "26", "30", "31" },
	  .columns = { "V", "C-V", "CM", "auto" } },
};

/* ---- one strategy ---- */

struct experiment {
	struct script *script;
	enum strategy strategy;
	double rate;
	bool foresight; /* the policy is told each file's frequency from its creation on */

	struct sim_array *sim;
	enum migration_kind migration; /* once it starts */
	size_t next;		       /* operation */
};

struct result {
	double heat_deviation, frequency_deviation, response, compacted;
	struct utilisation busy;
};

/* Its creation wrote it once. */
static double accesses_of(const struct object *object)
{
	return (double)(object->aged_accesses + 1);
}

static double frequency_of(const struct object *object)
{
	return object->popularity < NEGLIGIBLE ? 0 : object->popularity;
}

/* For each disk, the sum over its blocks of their files' `weight`. A region here is one row. */
static void sum_by_disk(const struct experiment *run, double (*weight)(const struct object *),
			double *sums)
{
	vec_for_each(object, &run->script->objects) {
		double each = object->file >= 0 && lives(object, run->next) ? weight(object) : 0;
		if (each <= 0)
			continue;
		vec_for_each(kept, &run->sim->files.at[object->file].regions) {
			uint64_t left = object->blocks - kept->first_block;
			for (unsigned column = 0; column < kept->width; column++) {
				uint64_t blocks =
					min_u64(left, (uint64_t)kept->depth * kept->height);
				sums[address_disk(kept->addresses[column])] +=
					each * (double)blocks;
				left -= blocks;
			}
		}
	}
}

static double deviation_by_disk(const struct experiment *run,
				double (*weight)(const struct object *))
{
	double sums[FIVE_DISKS] = { 0 };
	struct tally tally = { 0 };
	sum_by_disk(run, weight, sums);
	for (unsigned disk = 0; disk < FIVE_DISKS; disk++)
		tally_add(&tally, sums[disk]);
	return tally_deviation(&tally);
}

/* With its creation, so that files which nobody reads are spread out as well. */
static double static_heat_of(const struct object *object)
{
	return object->popularity + NEGLIGIBLE;
}

static void tell_frequencies(void *context, struct disk_view *disks)
{
	double sums[FIVE_DISKS] = { 0 };
	const struct experiment *run = context;
	sum_by_disk(run, run->strategy == OPT ? static_heat_of : frequency_of, sums);
	for (unsigned disk = 0; disk < FIVE_DISKS; disk++)
		disks[disk].load.bytes = sums[disk];
}

static int create(struct experiment *run, struct object *object)
{
	object->file =
		sim_add_file(run->sim, &(struct new_file){ .blocks = object->blocks,
							   .request_blocks = object->blocks });
	return object->file < 0 ? object->file : 0;
}

static int perform(struct experiment *run, const struct operation *operation)
{
	struct object *object = &run->script->objects.at[operation->object];
	if (operation->kind == DELETE)
		return sim_remove_file(run->sim, (size_t)object->file);
	int code = operation->kind == CREATE ? create(run, object) : 0;
	if (!code)
		sim_access(run->sim, &(struct access){ .file = (size_t)object->file,
						       .blocks = object->blocks,
						       .write = operation->kind != READ,
						       .unmeasured = operation->kind == CREATE });
	return code;
}

static int perform_until(struct experiment *run, size_t end, double rate)
{
	const struct script *script = run->script;
	struct timeline *timeline = &run->sim->timeline;
	struct dice arrivals = { scramble(script->seed + run->next) };
	int code = 0;
	for (; !code && run->next < end; run->next++) {
		if (run->next + MIGRATING_OPERATIONS / script->scale >= script->ageing)
			settings_force(&run->sim->settings, SET_MIGRATION, run->migration);
		code = timeline_run(timeline,
				    timeline->now + dice_exponential(&arrivals, 1 / rate));
		if (!code)
			code = perform(run, &script->operations.at[run->next]);
	}
	return code;
}

static int hotter_first(const void *left, const void *right)
{
	const struct object *a = *(struct object *const *)left, *b = *(struct object *const *)right;
	double heat_a = a->popularity * (double)a->blocks,
	       heat_b = b->popularity * (double)b->blocks;
	return heat_a != heat_b ? (heat_a > heat_b ? -1 : 1) : (a > b) - (a < b);
}

/* OPT-DB: all files at once, by falling heat, each on the coolest disks. */
static int place_statically(struct experiment *run)
{
	VEC(struct object *) living = { 0 };
	int code = 0;
	run->next = run->script->ageing;
	vec_for_each(object, &run->script->objects)
		if (!code && lives(object, run->next))
			code = vec_push(&living, object);
	if (living.count)
		qsort(living.at, living.count, sizeof(*living.at), hotter_first);
	run->sim->known_loads = tell_frequencies;
	for (size_t i = 0; !code && i < living.count; i++)
		code = create(run, living.at[i]);
	run->sim->known_loads = run->foresight ? tell_frequencies : NULL;
	free(living.at);
	return code;
}

static int generate_database(struct experiment *run)
{
	struct script *script = run->script;
	char drives[32];
	snprintf(drives, sizeof(drives), "%uxfive:%u", FIVE_DISKS,
		 FIVE_DISK_BLOCKS / script->scale * BLOCK_BYTES);
	int code = sim_create_from(drives, BLOCK_BYTES, SETTINGS_OF[run->strategy], script->seed,
				   &run->sim);
	if (code)
		return code;
	vec_for_each(object, &script->objects)
		object->file = -1;
	run->migration = settings_get(&run->sim->settings, SET_MIGRATION);
	settings_force(&run->sim->settings, SET_MIGRATION, MIGRATION_OFF);
	/* The paper cools when a file is created, and has no time slices. */
	run->sim->migrates = run->migration == MIGRATION_AUTO;
	run->sim->request_blocks = FIVE_MEAN_REQUEST;
	run->sim->most_warm = HOT_EXTENTS;
	run->sim->known_loads = run->foresight ? tell_frequencies : NULL;
	run->sim->context = run;
	run->sim->instant = true;
	code = run->strategy == OPT ? place_statically(run)
				    : perform_until(run, script->ageing, AGEING_RATE);
	run->sim->instant = false;
	return code;
}

static int measure_run(struct experiment *run, struct result *result)
{
	struct sim_array *sim = run->sim;
	double start = sim->timeline.now;
	result->heat_deviation = deviation_by_disk(run, accesses_of);
	result->frequency_deviation = deviation_by_disk(run, frequency_of);
	int code = perform_until(run, run->script->operations.count, run->rate);
	if (code)
		return code;
	result->busy = take_utilisation(sim, start);
	code = sim_drain(sim);
	result->response = sim->responses.tally.mean;
	result->compacted = (double)sim->counters.compacted_blocks;
	return code;
}

static int run_strategy(struct script *script, enum strategy strategy, double rate,
			struct result *result)
{
	struct experiment run = { script, strategy, .rate = rate };
	int code = generate_database(&run);
	if (!code)
		code = measure_run(&run, result);
	sim_destroy(run.sim);
	return code;
}

/* ---- the experiment ---- */

static void plot_figure_7(struct findings *findings, enum strategy strategy,
			  const struct result *result)
{
	plot(findings, FIGURE_HEAT, strategy, 0, result->heat_deviation);
	plot(findings, FIGURE_LOAD, strategy, 0, result->busy.least);
	plot(findings, FIGURE_LOAD, strategy, 1, result->busy.most);
	plot(findings, FIGURE_LOAD, strategy, 2, result->busy.tally.mean);
	plot(findings, FIGURE_LOAD, strategy, 3, tally_deviation(&result->busy.tally));
	plot(findings, FIGURE_LOAD, strategy, 5, result->compacted);
	plot(findings, FIGURE_LOAD, strategy, 6, result->response);
	if (strategy <= OPT) {
		plot(findings, FIGURE_HEAT, strategy, 1, PAPER_HEAT[strategy]);
		plot(findings, FIGURE_LOAD, strategy, 4, PAPER_SPREAD[strategy]);
	}
}

static void plot_result(struct findings *findings, enum strategy strategy, unsigned rate,
			const struct result *result)
{
	if (rate == AT_30)
		plot_figure_7(findings, strategy, result);
	for (unsigned curve = 0; curve < COUNT_OF(CURVES); curve++)
		if (CURVES[curve] == strategy)
			plot(findings, FIGURE_RESPONSE, rate, curve, 1000 * result->response);
}

static void judge_vanilla_and_cm(struct findings *findings, const struct result *at_30,
				 const struct result *at_31)
{
	measure(findings, HEAT_CM, at_30[V].heat_deviation / at_30[CM].heat_deviation);
	measure(findings, BUSY_V, 100 * at_30[V].busy.tally.mean);
	measure(findings, SPREAD_V, tally_deviation(&at_30[V].busy.tally));
	measure(findings, SPREAD_CM, tally_deviation(&at_30[CM].busy.tally));
	measure(findings, COOLING_GAIN, at_30[V].response / at_30[C_V].response);
	measure(findings, CM_GAIN, at_31[V].response / at_31[CM].response);
}

static void judge_others(struct findings *findings, const struct result *at_30,
			 const struct result *at_31)
{
	measure(findings, HEAT_HB, at_30[V].heat_deviation / at_30[HB].heat_deviation);
	measure(findings, SPREAD_OPT, tally_deviation(&at_30[OPT].busy.tally));
	measure(findings, AUTO_MATCHES, at_31[AUTO].response / at_31[CM].response);
	for (enum strategy rival = V; rival < OPT; rival++) {
		measure_against(findings, AUTO_BEST, rival,
				at_30[AUTO].response / at_30[rival].response);
		measure_against(findings, AUTO_32_BEST, rival,
				at_30[AUTO_32].response / at_30[rival].response);
	}
	double compacted = at_30[HB].compacted;
	if (compacted == 0)
		return; /* there was nothing to avoid */
	measure(findings, HB_COMPACTS, percent_below(at_30[CM].compacted, compacted));
	measure(findings, TOLERANCE_CURES, percent_below(at_30[HB_10].compacted, compacted));
	measure_changed(findings, TOLERANCE_CURES,
			percent_below(at_30[HB_30].compacted, compacted));
}

/* V disregards heat, so foresight changes nothing for it. */
static int judge_changes(struct findings *findings, struct script *script,
			 const struct result *at_24)
{
	measure_changed(findings, COOLING_GAIN, at_24[V].response / at_24[C_V].response);
	measure_changed(findings, CM_GAIN, at_24[V].response / at_24[CM].response);
	for (unsigned claim = HEAT_HB; claim <= HEAT_CM; claim++) {
		struct experiment told = { script, claim == HEAT_HB ? HB : CM, .foresight = true };
		int code = generate_database(&told);
		if (!code)
			measure_changed(findings, claim,
					at_24[V].frequency_deviation /
						deviation_by_disk(&told, frequency_of));
		sim_destroy(told.sim);
		if (code)
			return code;
	}
	return 0;
}

/* After the first seeds, only what the widest intervals need. */
static bool wanted(const struct findings *findings, enum strategy strategy, unsigned rate,
		   bool quick)
{
	bool on_a_curve = strategy == V || strategy == C_V || strategy == CM || strategy == AUTO;
	if (quick)
		return rate == AT_30 || (rate == AT_31 && on_a_curve);
	if (findings->seeds_done < THOROUGH_SEEDS)
		return rate == AT_30 || on_a_curve;
	return on_a_curve && strategy != AUTO && rate != AT_22 && rate != AT_26;
}

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	struct script script = { .seed = seed, .scale = quick ? 5 : 1 };
	struct result results[RATE_COUNT][STRATEGIES] = { 0 };
	bool thorough = findings->seeds_done < THOROUGH_SEEDS;
	int code = script_write(&script);
	for (unsigned rate = 0; rate < RATE_COUNT; rate++)
		for (enum strategy strategy = 0; !code && strategy < STRATEGIES; strategy++) {
			if (!wanted(findings, strategy, rate, quick))
				continue;
			code = run_strategy(&script, strategy, RATES[rate],
					    &results[rate][strategy]);
			if (thorough)
				plot_result(findings, strategy, rate, &results[rate][strategy]);
		}
	if (!code)
		judge_vanilla_and_cm(findings, results[AT_30], results[AT_31]);
	if (!code && thorough)
		judge_others(findings, results[AT_30], results[AT_31]);
	if (!code && !quick)
		code = judge_changes(findings, &script, results[AT_24]);
	script_free(&script);
	return code;
}

const struct paper PAPER_FIVE = {
	.name = "five",
	.title = "Weikum, Zabback and Scheuermann: Dynamic File Allocation in Disk Arrays (1991)",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 20,
	.quick_seeds = 2,
	.trial = trial,
};
