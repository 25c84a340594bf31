/*
 * Lee, section 4: 5,000 whole files on 16 disks, the small ones the most popular.
 *
 * The paper gives the skew of the sizes but not their scale. It calls 200 requests a second a heavy
 * load short of thrashing, so the sizes here are those that keep the disks 75 % busy at that rate.
 */
#include "papers.h"

enum { FILES = 5000, DISKS = 16, HEAVY_RATE = 200 };
/* To save time, migration sees only the warmest of each disk. */
enum { HOT_EXTENTS = 128 };
static const double HEAVY_UTILISATION = 0.75, RUN_SECONDS = 900;

enum algorithm { GREEDY, HYBRID, SORT_PARTITION, AUTO, ALGORITHMS };

/* Sort Partition's answers are placed as Greedy's are: whole, on the disk that is named. */
static const char *const SETTINGS_OF[ALGORITHMS] = { "placement=greedy,migration=off",
						     "placement=hybrid,migration=off",
						     "placement=greedy,migration=off",
						     "placement=auto" };

static const double RATES[] = { 40, 120, HEAVY_RATE };
static const double PAPER_VARIATION[] = { 0.037, 0.126, 0.147 };

enum {
	EXAMPLE_MIXED,
	EXAMPLE_APART,
	SORT_GREEDY_70,
	SORT_HYBRID_70,
	AUTO_70,
	SORT_GREEDY_60,
	SORT_HYBRID_60,
	AUTO_60,
	BATCHES_4,
	BATCHES_64,
	VARIATION /* of each of the paper's three */
};

static const char SHORT_TURNS[] =
	"with an overflow of 1.05 each disk takes several turns, from all over the sorted batch, "
	"so small files still wait behind large ones on every disk";
static const char SCALE[] = "the paper does not give the files' sizes, and the gain depends on how "
			    "far they outweigh positioning";
static const char NO_FORESIGHT[] = "`auto` places each file as it comes, where Sort Partition "
				   "knows them all";

static const struct claim CLAIMS[] = {
	[EXAMPLE_MIXED] = { "example 1, classes mixed, ms", ABOUT(58.6, 58.6 * 0.97, 58.6 * 1.03) },
	[EXAMPLE_APART] = { "example 1, classes apart, ms", ABOUT(45.7, 45.7 * 0.97, 45.7 * 1.03) },
	[SORT_GREEDY_70] = { "70/30: Sort Partition better than Greedy, %", ABOUT(50, 40, 60),
			     .remark = SCALE },
	[SORT_HYBRID_70] = { "70/30: Sort Partition better than Hybrid, %", ABOUT(24, 14, 34),
			     .remark = SHORT_TURNS },
	[AUTO_70] = { "70/30: response, auto over Sort Partition", NO_SLOWER_THAN_BEST,
		      .remark = NO_FORESIGHT },
	[SORT_GREEDY_60] = { "60/40: Sort Partition better than Greedy, %", ABOUT(44, 34, 54),
			     .remark = SCALE },
	[SORT_HYBRID_60] = { "60/40: Sort Partition better than Hybrid, %", ABOUT(19, 9.5, 29),
			     .remark = SHORT_TURNS },
	[AUTO_60] = { "60/40: response, auto over Sort Partition", NO_SLOWER_THAN_BEST,
		      .remark = NO_FORESIGHT },
	[BATCHES_4] = { "4 batches: Hybrid better than Greedy, %", ABOUT(21, 11, 31),
			.remark = SHORT_TURNS },
	[BATCHES_64] = { "64 batches: Hybrid better than Greedy, %", ABOUT(6, 3, 12),
			 .remark = SHORT_TURNS },
	[VARIATION + GREEDY] = { "variation of disk load, Greedy", ABOUT(0.037, 0.0185, 0.074),
				 .remark = SCALE },
	[VARIATION + HYBRID] = { "variation of disk load, Hybrid", ABOUT(0.126, 0.063, 0.252),
				 .remark = SHORT_TURNS },
	[VARIATION + SORT_PARTITION] = { "variation of disk load, Sort Partition",
					 ABOUT(0.147, 0.0735, 0.294), .remark = SCALE },
};

enum { FIGURE_70, FIGURE_60, FIGURE_VARIATION };
#define ALGORITHM_NAMES "Greedy", "Hybrid", "Sort Partition", "auto"
#define RESPONSE_CURVES                                                                            \
	"requests a second", "mean response, ms", FIGURE_LINES, true,                              \
		.rows = { "40", "120", "200" }, .columns = { ALGORITHM_NAMES }

static const struct figure_shape FIGURES[] = {
	{ "lee-70-30", "Lee, figure 8: a skew of 70/30", RESPONSE_CURVES },
	{ "lee-60-40", "Lee, figure 9: a skew of 60/40", RESPONSE_CURVES },
	{ "lee-variation", "Lee, figure 7: variation of disk load", "assignment",
	  "deviation over mean", FIGURE_BARS, false, .rows = { ALGORITHM_NAMES },
	  .columns = { "ours", "paper" } },
};

/* The disks of the example take a millisecond a block, and no time to position. */
int lee_example(bool separated, uint64_t seed, unsigned requests, double *seconds)
{
	const double RATE_A = 800 * 2 / 60.0, RATE_B = 200 / 60.0;
	struct sim_array *sim;
	int code = sim_create_from("2xlee:rate=4000K:seek=0s:rpm=0", BLOCK_BYTES,
				   SETTINGS_OF[GREEDY], seed, &sim);
	if (code)
		return code;
	for (unsigned disk = 0; code >= 0 && disk < 2; disk++)
		code = sim_add_file(
			sim, &(struct new_file){ .blocks = 120, .assigned = true, .disk = disk });
	struct dice dice = { seed };
	while (code >= 0 && requests--) {
		code = timeline_run(&sim->timeline,
				    sim->timeline.now +
					    dice_exponential(&dice, 1 / (RATE_A + RATE_B)));
		bool class_b = dice_fraction(&dice) * (RATE_A + RATE_B) < RATE_B;
		sim_access(sim,
			   &(struct access){ .file = separated ? class_b : dice_below(&dice, 2),
					     .blocks = class_b ? 120 : 20 });
	}
	code = code < 0 ? code : sim_drain(sim);
	*seconds = sim->responses.tally.mean;
	sim_destroy(sim);
	return code;
}

struct population {
	struct batch_file files[FILES]; /* in the order of their arrival */
	double shares[FILES], sums[FILES];
	uint64_t seed;
	double seconds;
};

/* Zipf's law with the paper's theta: `heavy` of the accesses go to 1 - `heavy` of the files. */
static void populate(struct population *all, double heavy)
{
	double exponent = log(heavy) / log(1 - heavy) - 1, sum = 0, mean_size = 0;
	for (unsigned rank = 1; rank <= FILES; rank++) {
		sum += pow(rank, exponent);
		mean_size += pow(rank, exponent) * pow(FILES + 1 - rank, exponent);
	}
	struct speed speed = drive_speed(drive_model_find("lee"));
	double transfer = HEAVY_UTILISATION * DISKS / HEAVY_RATE - speed.position_seconds;
	double scale = transfer * speed.bytes_per_second / BLOCK_BYTES / (mean_size / sum);
	struct dice dice = { all->seed };
	for (unsigned i = 0; i < FILES; i++) {
		size_t place = dice_below(&dice, i + 1);
		all->files[i] = all->files[place];
		all->shares[i] = all->shares[place];
		all->files[place].blocks =
			(uint64_t)fmax(1, round(scale * pow(FILES - i, exponent)));
		all->shares[place] = pow(i + 1, exponent) / sum;
	}
	for (unsigned i = 0; i < FILES; i++)
		all->sums[i] = (i ? all->sums[i - 1] : 0) + all->shares[i];
}

static int place_batch(struct sim_array *sim, enum algorithm algorithm, struct batch_file *files,
		       size_t count)
{
	struct disk_view disks[DISKS];
	struct array_view array = sim_view(sim, disks);
	int code = 0;
	if (algorithm == SORT_PARTITION)
		code = policy_sort_partition(&array, files, count);
	else
		policy_assign(&array, &sim->settings, files, count);
	for (const struct batch_file *file = files; code >= 0 && file < files + count; file++)
		code = sim_add_file(sim,
				    &(struct new_file){ file->blocks, file->blocks, file->rate,
							file->disk >= 0, (unsigned)file->disk });
	return code < 0 ? code : 0;
}

struct result {
	double response, variation;
};

static int run(struct population *all, enum algorithm algorithm, double rate, unsigned batches,
	       struct result *result)
{
	struct sim_array *sim;
	int code = sim_create_from("16xlee", BLOCK_BYTES, SETTINGS_OF[algorithm], all->seed, &sim);
	if (code)
		return code;
	sim->migrates = true;
	sim->most_warm = HOT_EXTENTS;
	for (unsigned i = 0; i < FILES; i++)
		all->files[i].rate = rate * all->shares[i];
	for (unsigned batch = 0; !code && batch < batches; batch++) {
		size_t first = batch * FILES / batches, end = (batch + 1) * FILES / batches;
		code = place_batch(sim, algorithm, all->files + first, end - first);
	}
	struct dice dice = { scramble(all->seed) };
	while (!code && sim->timeline.now < all->seconds) {
		code = timeline_run(&sim->timeline,
				    sim->timeline.now + dice_exponential(&dice, 1 / rate));
		size_t file = dice_weighted(&dice, all->sums, FILES);
		sim_access(sim,
			   &(struct access){ .file = file, .blocks = all->files[file].blocks });
	}
	if (!code) {
		struct utilisation busy = take_utilisation(sim, 0);
		result->variation = tally_deviation(&busy.tally) / busy.tally.mean;
		code = sim_drain(sim);
	}
	result->response = sim->responses.tally.mean;
	sim_destroy(sim);
	return code;
}

/* Leaves the results of the heavy load. `claim` is the first of this skew's three. */
static int sweep(struct findings *findings, struct population *all, unsigned figure, unsigned claim,
		 bool quick, struct result results[ALGORITHMS])
{
	for (unsigned row = quick ? COUNT_OF(RATES) - 1 : 0; row < COUNT_OF(RATES); row++) {
		for (enum algorithm algorithm = 0; algorithm < ALGORITHMS; algorithm++) {
			int code = run(all, algorithm, RATES[row], 1, &results[algorithm]);
			if (code)
				return code;
			plot(findings, figure, row, algorithm, 1000 * results[algorithm].response);
		}
	}
	double best = results[SORT_PARTITION].response;
	measure(findings, claim, percent_below(best, results[GREEDY].response));
	measure(findings, claim + 1, percent_below(best, results[HYBRID].response));
	measure(findings, claim + 2, results[AUTO].response / best);
	return 0;
}

static int run_70_30(struct findings *findings, struct population *all, bool quick)
{
	struct result results[ALGORITHMS], batched;
	populate(all, 0.7);
	int code = sweep(findings, all, FIGURE_70, SORT_GREEDY_70, quick, results);
	for (enum algorithm algorithm = 0; !code && algorithm < ALGORITHMS; algorithm++) {
		plot(findings, FIGURE_VARIATION, algorithm, 0, results[algorithm].variation);
		if (algorithm == AUTO)
			continue;
		plot(findings, FIGURE_VARIATION, algorithm, 1, PAPER_VARIATION[algorithm]);
		measure(findings, VARIATION + algorithm, results[algorithm].variation);
	}
	/* Greedy takes files as they come, so batches make no difference to it. */
	for (unsigned claim = BATCHES_4; !code && claim <= BATCHES_64; claim++) {
		code = run(all, HYBRID, HEAVY_RATE, claim == BATCHES_4 ? 4 : 64, &batched);
		if (!code)
			measure(findings, claim,
				percent_below(batched.response, results[GREEDY].response));
	}
	return code;
}

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	struct population *all = mem_zalloc(sizeof(*all));
	if (!all)
		return -ENOMEM;
	all->seed = seed;
	all->seconds = quick ? RUN_SECONDS / 5 : RUN_SECONDS;
	int code = run_70_30(findings, all, quick);
	if (!code) {
		struct result results[ALGORITHMS];
		populate(all, 0.6);
		code = sweep(findings, all, FIGURE_60, SORT_GREEDY_60, quick, results);
	}
	for (unsigned claim = EXAMPLE_MIXED; !code && claim <= EXAMPLE_APART; claim++) {
		double seconds = 0;
		code = lee_example(claim == EXAMPLE_APART, seed, 100000, &seconds);
		measure(findings, claim, 1000 * seconds);
	}
	free(all);
	return code;
}

const struct paper PAPER_LEE = {
	.name = "lee",
	.title = "Lee, Scheuermann and Vingralek: File Assignment in Parallel I/O Systems with "
		 "Minimal "
		 "Variance of Service Time (2000)",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 4,
	.quick_seeds = 2,
	.trial = trial,
};
