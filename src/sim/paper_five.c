/*
 * FIVE, section 5: complex objects come and go on twelve disks, and are read and written whole.
 *
 * The paper gives the skew (90-10, from a normal distribution) and the mean request (150 blocks,
 * for files of 100), but not how popularity and size are tied. Here a file's weight is a half
 * normal of its rank, times the power of its size that makes the mean request 150 blocks.
 *
 * The paper's heat is a plain count, and a new file has none. The strategies marked with a star
 * have heat as the daemon keeps it: it fades, and a new file brings the heat of its `rate` hint.
 * They are no part of the paper, and are there to explain why its claims fail with a plain count.
 */
#include "papers.h"

enum { DISKS = 12, DISK_BLOCKS = 624 * 40, MEAN_FILE = 100, MEAN_REQUEST = 150 };
enum { MEASURED_OPERATIONS = 10000, AGEING_RATE = 30, ALL_EXTENTS = 9000 };
/* To save time, `auto` migrates only over the end of the ageing, and sees only the warm extents. */
enum { MIGRATING_OPERATIONS = 10000, HOT_EXTENTS = 128 };
static const double FULLNESS = 0.75, CREATES = 0.05, DELETES = 0.025, READS = 0.6;
/* Nine tenths of a half normal lie within 1.645 deviations. */
static const double RANK_DEVIATION = 0.1 / 1.645;
static const double LONG_MEMORY = 1e5, FADING_MEMORY = 600, NO_RATE = 1e-6;

enum strategy { V, C_V, HB, C_HB, CM, C_CM, OPT, HB_TOLERANT, C_V_STAR, CM_STAR, AUTO, STRATEGIES };
#define STRATEGY_NAMES                                                                             \
	"V", "C-V", "HB", "C-HB", "CM", "C-CM", "OPT", "HB 10%", "C-V*", "CM*", "auto"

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
	[HB_TOLERANT] = "throughput=32,tolerance=10,placement=hb,migration=off",
	[C_V_STAR] = PAPERS("vanilla", "cooling"),
	[CM_STAR] = PAPERS("cm", "off"),
	[AUTO] = "throughput=32",
};

enum { AT_30 = 1, AT_31, RATE_COUNT };
static const double RATES[RATE_COUNT] = { 24, 30, 31 };
static const enum strategy CURVES[] = { V, CM, CM_STAR, AUTO };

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
	STAR_COOLING_GAIN,
	STAR_CM_GAIN
};

static const char LATE_HEAT[] = "with a plain count a file's heat shows long after it is placed, "
				"so the coolest disk keeps getting new files and overshoots";
static const char FEW_HOT[] = "a few hundred files carry the load, and the paper does not say how "
			      "popularity and size are tied; here chance unbalances the disks more";
static const char SATURATED[] = "V's busiest disk is saturated here, so its queue grows for the "
				"whole run and the ratio varies widely";
static const char FILLS_UP[] = "HB fills the coolest disk to the brim, and a tolerance helps only "
			       "once another disk is nearly as cool";

static const struct claim CLAIMS[] = {
	[HEAT_HB] = { "heat deviation, V over HB", ABOUT(13.4, 7.2, 25.8), .doubt = LATE_HEAT },
	[HEAT_CM] = { "heat deviation, V over CM", ABOUT(14.6, 7.8, 28.2), .doubt = LATE_HEAT },
	[BUSY_V] = { "mean utilisation under V at 30/s, %", ABOUT(91, 81, 100), .doubt = FEW_HOT },
	[SPREAD_V] = { "deviation of utilisation, V", ABOUT(0.06, 0.03, 0.12), .doubt = FEW_HOT },
	[SPREAD_CM] = { "deviation of utilisation, CM", ABOUT(0.03, 0.015, 0.06),
			.doubt = LATE_HEAT },
	[SPREAD_OPT] = { "deviation of utilisation, CM on OPT-DB", ABOUT(0.01, 0.005, 0.02),
			 .doubt = FEW_HOT },
	[COOLING_GAIN] = { "response at 30/s, V over C-V", ABOUT(1.66, 1.33, 2.32),
			   .doubt = SATURATED },
	[CM_GAIN] = { "response at 31/s, V over CM", ABOUT(2, 1.5, 3), .doubt = LATE_HEAT },
	[HB_COMPACTS] = { "% of HB's compaction that CM avoids", OVER(0, 50) },
	[TOLERANCE_CURES] = { "% of HB's compaction that a tolerance avoids", OVER(0, 50),
			      .doubt = FILLS_UP },
	[AUTO_MATCHES] = { "response at 31/s, auto over CM", NO_SLOWER_THAN_BEST },
	[STAR_COOLING_GAIN] = { "response at 30/s, V over C-V*", ABOUT(1.66, 1.33, 2.32),
				.doubt = SATURATED },
	[STAR_CM_GAIN] = { "response at 31/s, V over CM*", ABOUT(2, 1.5, 3), .doubt = SATURATED },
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
	  "mean response, ms", FIGURE_LINES, true, .rows = { "24", "30", "31" },
	  .columns = { "V", "CM", "CM*", "auto" } },
};

/* ---- the operations, which are the same for every strategy ---- */

struct object {
	uint64_t blocks, aged_accesses;
	double popularity, first_share; /* of the accesses, when it is created */
	size_t born, dies;		/* operations */
	int file;			/* on the array that is being run */
};

struct operation {
	enum { CREATE, DELETE, READ, WRITE } kind;
	size_t object;
};

struct script {
	VEC(struct object) objects;
	VEC(struct operation) operations;
	size_t ageing; /* the operations that generate the database */
	uint64_t seed;
	unsigned scale; /* a quick run has this many times less space, and fewer operations */
};

static bool lives(const struct object *object, size_t operation)
{
	return object->born < operation && operation <= object->dies;
}

/* Adds an operation; who is read or written is settled later. */
static int add_operation(struct script *script, struct dice *dice, uint64_t *used_blocks)
{
	size_t now = script->operations.count;
	double draw = dice_fraction(dice);
	struct operation operation = { draw < CREATES + DELETES + READS ? READ : WRITE, 0 };
	if (draw < CREATES || !*used_blocks) {
		double rank = dice_fraction(dice) / RANK_DEVIATION;
		struct object object = { .blocks = 1 + (uint64_t)dice_exponential(dice,
										  MEAN_FILE - 0.5),
					 .popularity = exp(-rank * rank / 2),
					 .born = now,
					 .dies = SIZE_MAX };
		operation = (struct operation){ CREATE, script->objects.count };
		*used_blocks += object.blocks;
		if (vec_push(&script->objects, object))
			return -ENOMEM;
	} else if (draw < CREATES + DELETES) {
		do
			operation = (struct operation){ DELETE,
							dice_below(dice, script->objects.count) };
		while (!lives(&script->objects.at[operation.object], now));
		script->objects.at[operation.object].dies = now;
		*used_blocks -= script->objects.at[operation.object].blocks;
	}
	return vec_push(&script->operations, operation);
}

static void weigh_by_size(struct script *script)
{
	double low = -2, high = 3;
	while (high - low > 1e-4) {
		double power = (low + high) / 2, weights = 0, blocks = 0;
		vec_for_each(object, &script->objects) {
			if (!lives(object, (script->ageing + script->operations.count) / 2))
				continue;
			double weight = object->popularity * pow((double)object->blocks, power);
			weights += weight;
			blocks += weight * (double)object->blocks;
		}
		*(blocks < MEAN_REQUEST * weights ? &low : &high) = power;
	}
	vec_for_each(object, &script->objects)
		object->popularity *= pow((double)object->blocks, low);
}

static int choose_objects(struct script *script, struct dice *dice)
{
	double *sums = mem_zalloc(script->objects.count * sizeof(*sums));
	if (!sums)
		return -ENOMEM;
	size_t born = 0;
	for (size_t now = 0; now < script->operations.count; now++) {
		struct operation *operation = &script->operations.at[now];
		if (operation->kind >= READ) {
			operation->object = dice_weighted(dice, sums, born);
			script->objects.at[operation->object].aged_accesses += now < script->ageing;
			continue;
		}
		born += operation->kind == CREATE;
		for (size_t i = operation->object; i < born; i++) {
			const struct object *object = &script->objects.at[i];
			sums[i] = (i ? sums[i - 1] : 0) +
				  (lives(object, now + 1) ? object->popularity : 0);
		}
		if (operation->kind == CREATE)
			script->objects.at[born - 1].first_share =
				script->objects.at[born - 1].popularity / sums[born - 1];
	}
	free(sums);
	return 0;
}

static int write_script(struct script *script)
{
	struct dice dice = { script->seed };
	uint64_t used_blocks = 0;
	int code = 0;
	while (!code && (double)used_blocks < FULLNESS * DISKS * DISK_BLOCKS / script->scale)
		code = add_operation(script, &dice, &used_blocks);
	script->ageing = script->operations.count;
	for (unsigned i = 0; !code && i < MEASURED_OPERATIONS / script->scale; i++)
		code = add_operation(script, &dice, &used_blocks);
	if (code)
		return code;
	weigh_by_size(script);
	return choose_objects(script, &dice);
}

/* ---- one strategy ---- */

struct result {
	double heat_deviation, response, compacted;
	struct utilisation busy;
};

static int create(struct sim_array *sim, struct object *object, double rate)
{
	object->file = sim_add_file(sim, &(struct new_file){ .blocks = object->blocks,
							     .request_blocks = object->blocks,
							     .rate = rate });
	return object->file < 0 ? object->file : 0;
}

static bool has_star(enum strategy strategy)
{
	return strategy == C_V_STAR || strategy == CM_STAR;
}

static double rate_hint(const struct object *object, enum strategy strategy)
{
	if (has_star(strategy))
		return fmax(NO_RATE, object->first_share * AGEING_RATE * (1 - CREATES - DELETES));
	return strategy == AUTO ? 0 : NO_RATE;
}

static int perform(struct sim_array *sim, struct script *script, size_t index,
		   enum strategy strategy)
{
	const struct operation *operation = &script->operations.at[index];
	struct object *object = &script->objects.at[operation->object];
	if (operation->kind == DELETE)
		return sim_remove_file(sim, (size_t)object->file);
	int code = operation->kind == CREATE ? create(sim, object, rate_hint(object, strategy)) : 0;
	if (!code)
		sim_access(sim, &(struct access){ .file = (size_t)object->file,
						  .blocks = object->blocks,
						  .write = operation->kind != READ,
						  .unmeasured = operation->kind == CREATE });
	return code;
}

static int perform_all(struct sim_array *sim, struct script *script, size_t first, size_t end,
		       enum strategy strategy, double rate)
{
	struct dice arrivals = { scramble(script->seed + first) };
	int code = 0;
	for (size_t i = first; !code && i < end; i++) {
		sim->migrates = strategy == AUTO &&
				i + MIGRATING_OPERATIONS / script->scale >= script->ageing;
		code = timeline_run(&sim->timeline,
				    sim->timeline.now + dice_exponential(&arrivals, 1 / rate));
		if (!code)
			code = perform(sim, script, i, strategy);
	}
	return code;
}

/* Its creation wrote it once. */
static double heat_of(const struct object *object)
{
	return (double)((object->aged_accesses + 1) * object->blocks);
}

static int hotter_first(const void *left, const void *right)
{
	const struct object *a = *(struct object *const *)left, *b = *(struct object *const *)right;
	return heat_of(a) != heat_of(b) ? (heat_of(a) > heat_of(b) ? -1 : 1) : (a > b) - (a < b);
}

/* OPT-DB: all files at once, by falling heat, each on the coolest disks. */
static int place_statically(struct sim_array *sim, struct script *script)
{
	VEC(struct object *) living = { 0 };
	int code = 0;
	vec_for_each(object, &script->objects)
		if (!code && lives(object, script->ageing))
			code = vec_push(&living, object);
	if (living.count)
		qsort(living.at, living.count, sizeof(*living.at), hotter_first);
	for (size_t i = 0; !code && i < living.count; i++)
		code = create(sim, living.at[i],
			      (double)(living.at[i]->aged_accesses + 1) / LONG_MEMORY);
	free(living.at);
	return code;
}

static double heat_deviation(const struct sim_array *sim, struct script *script)
{
	double heats[DISKS] = { 0 };
	vec_for_each(object, &script->objects) {
		if (!lives(object, script->ageing))
			continue;
		vec_for_each(kept, &sim->files.at[object->file].regions) {
			struct region region;
			sim_load_region(kept, &region);
			uint64_t end = min_u64(region_end(&region), object->blocks);
			for (uint64_t block = region.first_block; block < end;) {
				struct run run = region_map(&region, block);
				heats[region_extent(&region, run.column).disk] +=
					(double)((object->aged_accesses + 1) *
						 min_u64(run.blocks, end - block));
				block += run.blocks;
			}
		}
	}
	struct tally tally = { 0 };
	for (unsigned disk = 0; disk < DISKS; disk++)
		tally_add(&tally, heats[disk]);
	return tally_deviation(&tally);
}

static int run(struct script *script, enum strategy strategy, double rate, struct result *result)
{
	struct sim_array *sim;
	char drives[32];
	snprintf(drives, sizeof(drives), "%uxfive:%u", DISKS,
		 DISK_BLOCKS / script->scale * BLOCK_BYTES);
	int code = sim_create_from(drives, BLOCK_BYTES, SETTINGS_OF[strategy], script->seed, &sim);
	if (code)
		return code;
	double memory = has_star(strategy) ? FADING_MEMORY : LONG_MEMORY;
	if (strategy != AUTO)
		code = sim_remember(sim, memory, ALL_EXTENTS / script->scale);
	sim->request_blocks = MEAN_REQUEST;
	sim->most_warm = HOT_EXTENTS;
	sim->instant = true;
	if (!code)
		code = strategy == OPT
			       ? place_statically(sim, script)
			       : perform_all(sim, script, 0, script->ageing, strategy, AGEING_RATE);
	sim->instant = false;
	double start = sim->timeline.now;
	if (!code) {
		result->heat_deviation = heat_deviation(sim, script);
		code = perform_all(sim, script, script->ageing, script->operations.count, strategy,
				   rate);
	}
	if (!code) {
		result->busy = take_utilisation(sim, start);
		code = sim_drain(sim);
	}
	result->response = sim->responses.tally.mean;
	result->compacted = (double)sim->counters.compacted_blocks;
	sim_destroy(sim);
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

static void judge(struct findings *findings, const struct result *at_30, const struct result *at_31)
{
	measure(findings, HEAT_HB, at_30[V].heat_deviation / at_30[HB].heat_deviation);
	measure(findings, HEAT_CM, at_30[V].heat_deviation / at_30[CM].heat_deviation);
	measure(findings, BUSY_V, 100 * at_30[V].busy.tally.mean);
	measure(findings, SPREAD_V, tally_deviation(&at_30[V].busy.tally));
	measure(findings, SPREAD_CM, tally_deviation(&at_30[CM].busy.tally));
	measure(findings, SPREAD_OPT, tally_deviation(&at_30[OPT].busy.tally));
	measure(findings, COOLING_GAIN, at_30[V].response / at_30[C_V].response);
	measure(findings, CM_GAIN, at_31[V].response / at_31[CM].response);
	measure(findings, HB_COMPACTS, percent_below(at_30[CM].compacted, at_30[HB].compacted));
	measure(findings, TOLERANCE_CURES,
		percent_below(at_30[HB_TOLERANT].compacted, at_30[HB].compacted));
	measure(findings, AUTO_MATCHES, at_31[AUTO].response / at_31[CM].response);
	measure(findings, STAR_COOLING_GAIN, at_30[V].response / at_30[C_V_STAR].response);
	measure(findings, STAR_CM_GAIN, at_31[V].response / at_31[CM_STAR].response);
}

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	struct script script = { .seed = seed, .scale = quick ? 5 : 1 };
	struct result results[RATE_COUNT][STRATEGIES] = { 0 };
	int code = write_script(&script);
	for (enum strategy strategy = 0; !code && strategy < STRATEGIES; strategy++) {
		code = run(&script, strategy, RATES[AT_30], &results[AT_30][strategy]);
		plot_figure_7(findings, strategy, &results[AT_30][strategy]);
	}
	for (unsigned rate = quick ? AT_30 : 0; rate < RATE_COUNT; rate++) {
		for (unsigned curve = 0; !code && curve < COUNT_OF(CURVES); curve++) {
			struct result *result = &results[rate][CURVES[curve]];
			if (rate != AT_30)
				code = run(&script, CURVES[curve], RATES[rate], result);
			plot(findings, FIGURE_RESPONSE, rate, curve, 1000 * result->response);
		}
	}
	if (!code)
		judge(findings, results[AT_30], results[AT_31]);
	free(script.objects.at);
	free(script.operations.at);
	return code;
}

const struct paper PAPER_FIVE = {
	.name = "five",
	.title = "Weikum, Zabback and Scheuermann: Dynamic File Allocation in Disk Arrays (1991)",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 6,
	.quick_seeds = 2,
	.trial = trial,
};
