/*
 * Lee, section 4: 5,000 whole files on 16 disks, the small ones the most popular.
 *
 * The paper gives the skew of the sizes but not their scale. That is swept, and taken from where
 * Sort Partition has the paper's gain over Greedy at a skew of 70/30. Both skews have the same
 * scale.
 */
#include "papers.h"

enum { FILES = 5000, DISKS = 16, HEAVY_RATE = 200, RUN_SECONDS = 900 };
/* To save time, migration sees only the warmest of each disk, and only the first seeds do the
 * sweeps. */
enum { HOT_EXTENTS = 128, SWEEPING_SEEDS = 3 };
/* The mean file; and one that keeps the disks about three quarters busy at 70/30. */
enum { MEAN_BLOCKS = 28, LARGE_BLOCKS = 44 };
/* Hybrid's overflow in percent: the paper's, one that gives the imbalance of its figure 7, and
 * more. */
enum { OVERFLOW = 5, LONG_TURNS = 40, LONGER_TURNS = 70 };

enum algorithm { GREEDY, HYBRID, SORT_PARTITION, OFFLINE_GREEDY, AUTO, ALGORITHMS };

/* The off-line answers are placed as Greedy's are: whole, on the disk that is named. */
#define WHOLE_FILES "placement=greedy,migration=off"
static const char *const SETTINGS_OF[ALGORITHMS] = { WHOLE_FILES, "placement=hybrid,migration=off",
						     WHOLE_FILES, WHOLE_FILES, "placement=auto" };

static const unsigned SCALES[] = { 20, MEAN_BLOCKS, 36, LARGE_BLOCKS };
static const unsigned OVERFLOWS[] = { OVERFLOW, 20, LONG_TURNS, LONGER_TURNS };
enum { BATCHINGS = 3 };
static const unsigned BATCHES[BATCHINGS] = { 1, 4, 64 };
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
	VARIATION, /* of each of the paper's three */
	AUTO_LARGE = VARIATION + SORT_PARTITION + 1,
};

static const char TURNS[] = "an overflow of 1.4 for 1.05, so that a disk's turn takes more files";
static const char LONGER[] = "an overflow of 1.7 for 1.05";
static const char SIZES[] = "sizes with a skew of 65/35, and only the accesses at 60/40";

static const struct claim CLAIMS[] = {
	[EXAMPLE_MIXED] = { "example 1, classes mixed, ms", ABOUT(58.6, 58.6 * 0.97, 58.6 * 1.03) },
	[EXAMPLE_APART] = { "example 1, classes apart, ms", ABOUT(45.7, 45.7 * 0.97, 45.7 * 1.03) },
	[SORT_GREEDY_70] = { "70/30: Sort Partition better than Greedy, %", ABOUT(50, 40, 60),
			     .fitted = true },
	[SORT_HYBRID_70] = { "70/30: Sort Partition better than Hybrid, %", ABOUT(24, 14, 34),
			     .change = LONGER },
	[AUTO_70] = { "70/30: response, auto over Sort Partition", NO_SLOWER_THAN_BEST },
	[SORT_GREEDY_60] = { "60/40: Sort Partition better than Greedy, %", ABOUT(44, 34, 54),
			     .change = SIZES },
	[SORT_HYBRID_60] = { "60/40: Sort Partition better than Hybrid, %", ABOUT(19, 9.5, 29) },
	[AUTO_60] = { "60/40: response, auto over Sort Partition", NO_SLOWER_THAN_BEST },
	[BATCHES_4] = { "4 batches: Hybrid better than Greedy, %", ABOUT(21, 11, 31),
			.change = TURNS },
	[BATCHES_64] = { "64 batches: Hybrid better than Greedy, %", ABOUT(6, 3, 12),
			 .change = TURNS },
	[VARIATION + GREEDY] = { "variation of disk load, Greedy", ABOUT(0.037, 0.0185, 0.074) },
	[VARIATION + HYBRID] = { "variation of disk load, Hybrid", ABOUT(0.126, 0.063, 0.252),
				 .change = TURNS },
	[VARIATION + SORT_PARTITION] = { "variation of disk load, Sort Partition",
					 ABOUT(0.147, 0.0735, 0.294) },
	[AUTO_LARGE] = { "70/30, files of 44 blocks: auto over Sort Partition",
			 NO_SLOWER_THAN_BEST },
};

enum { FIGURE_70, FIGURE_60, FIGURE_VARIATION, FIGURE_SCALE, FIGURE_OVERFLOW };
#define ALGORITHM_NAMES "Greedy", "Hybrid", "Sort Partition", "off-line Greedy", "auto"
#define RESPONSE_CURVES                                                                            \
	"requests a second", "mean response, ms", FIGURE_LINES, true,                              \
		.rows = { "40", "120", "200" }, .columns = { ALGORITHM_NAMES }

static const struct figure_shape FIGURES[] = {
	{ "lee-70-30", "Lee, figure 8: a skew of 70/30", RESPONSE_CURVES },
	{ "lee-60-40", "Lee, figure 9: a skew of 60/40", RESPONSE_CURVES },
	{ "lee-variation", "Lee, figure 7: variation of disk load", "assignment",
	  "deviation over mean", FIGURE_BARS, false, .rows = { ALGORITHM_NAMES },
	  .columns = { "ours", "paper" } },
	{ "lee-scale", "Lee: Sort Partition better than Greedy, by the mean file", "blocks", "%",
	  FIGURE_TABLE, false, .rows = { "20", "28", "36", "44" },
	  .columns = { "70/30", "60/40", "60/40, sizes 65/35" } },
	{ "lee-overflow", "Lee: Hybrid better than Greedy at 70/30", "overflow", "%", FIGURE_TABLE,
	  false, .rows = { "1.05", "1.2", "1.4", "1.7" },
	  .columns = { "1 batch", "4 batches", "64 batches" } },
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
	int error; /* the first; runs after it do nothing */
};

/* Zipf's law with the paper's theta: `heavy` of the whole falls on 1 - `heavy` of the files. */
static double zipf_exponent(double heavy, double *sum)
{
	double exponent = log(heavy) / log(1 - heavy) - 1;
	*sum = 0;
	for (unsigned rank = 1; rank <= FILES; rank++)
		*sum += pow(rank, exponent);
	return exponent;
}

static void populate(struct population *all, double access_skew, double size_skew,
		     unsigned mean_blocks)
{
	double sum, size_sum;
	double exponent = zipf_exponent(access_skew, &sum),
	       size_exponent = zipf_exponent(size_skew, &size_sum);
	double scale = mean_blocks * FILES / size_sum;
	struct dice dice = { all->seed };
	for (unsigned i = 0; i < FILES; i++) {
		size_t place = dice_below(&dice, i + 1);
		all->files[i] = all->files[place];
		all->shares[i] = all->shares[place];
		all->files[place].blocks =
			(uint64_t)fmax(1, round(scale * pow(FILES - i, size_exponent)));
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
	else if (algorithm == OFFLINE_GREEDY)
		code = policy_offline_greedy(&array, files, count);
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

/* Zero stands for the heavy rate, one batch, and the paper's overflow. */
struct setup {
	enum algorithm algorithm;
	double rate;
	unsigned batches, overflow;
};

static int simulate(struct population *all, struct setup setup, struct result *result)
{
	double rate = setup.rate > 0 ? setup.rate : HEAVY_RATE;
	unsigned batches = setup.batches ? setup.batches : 1;
	struct sim_array *sim;
	int code = sim_create_from("16xlee", BLOCK_BYTES, SETTINGS_OF[setup.algorithm], all->seed,
				   &sim);
	if (code)
		return code;
	settings_force(&sim->settings, SET_OVERFLOW, setup.overflow ? setup.overflow : OVERFLOW);
	sim->migrates = true;
	sim->most_warm = HOT_EXTENTS;
	for (unsigned i = 0; i < FILES; i++)
		all->files[i].rate = rate * all->shares[i];
	for (unsigned batch = 0; !code && batch < batches; batch++) {
		size_t first = batch * FILES / batches, end = (batch + 1) * FILES / batches;
		code = place_batch(sim, setup.algorithm, all->files + first, end - first);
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

static struct result run(struct population *all, struct setup setup)
{
	struct result result = { 1, 0 };
	if (!all->error)
		all->error = simulate(all, setup, &result);
	return result;
}

static double response_of(struct population *all, enum algorithm algorithm)
{
	return run(all, (struct setup){ .algorithm = algorithm }).response;
}

static double sorting_gain(struct population *all)
{
	double greedy = response_of(all, GREEDY);
	return percent_below(response_of(all, SORT_PARTITION), greedy);
}

/* Leaves the results of the heavy load. `claim` is the first of this skew's three. */
static void compare(struct findings *findings, struct population *all, unsigned figure,
		    unsigned claim, bool sweeps, struct result results[ALGORITHMS])
{
	for (unsigned row = sweeps ? 0 : COUNT_OF(RATES) - 1; row < COUNT_OF(RATES); row++)
		for (enum algorithm algorithm = 0; algorithm < ALGORITHMS; algorithm++) {
			results[algorithm] =
				run(all, (struct setup){ algorithm, .rate = RATES[row] });
			plot(findings, figure, row, algorithm, 1000 * results[algorithm].response);
		}
	double best = results[SORT_PARTITION].response;
	measure(findings, claim, percent_below(best, results[GREEDY].response));
	measure(findings, claim + 1, percent_below(best, results[HYBRID].response));
	measure(findings, claim + 2, results[AUTO].response / best);
}

/* Greedy takes files as they come, so batches make no difference to it. */
static void vary_overflow(struct findings *findings, struct population *all, unsigned row,
			  const struct result results[ALGORITHMS])
{
	struct result hybrid[BATCHINGS];
	double gains[BATCHINGS];
	for (unsigned i = 0; i < BATCHINGS; i++) {
		hybrid[i] =
			run(all, (struct setup){ HYBRID, HEAVY_RATE, BATCHES[i], OVERFLOWS[row] });
		gains[i] = percent_below(hybrid[i].response, results[GREEDY].response);
		plot(findings, FIGURE_OVERFLOW, row, i, gains[i]);
	}
	if (OVERFLOWS[row] == OVERFLOW) {
		measure(findings, BATCHES_4, gains[1]);
		measure(findings, BATCHES_64, gains[2]);
	} else if (OVERFLOWS[row] == LONG_TURNS) {
		measure_changed(findings, BATCHES_4, gains[1]);
		measure_changed(findings, BATCHES_64, gains[2]);
		measure_changed(findings, VARIATION + HYBRID, hybrid->variation);
	}
}

static void run_70_30(struct findings *findings, struct population *all, bool sweeps)
{
	struct result results[ALGORITHMS];
	populate(all, 0.7, 0.7, MEAN_BLOCKS);
	compare(findings, all, FIGURE_70, SORT_GREEDY_70, sweeps, results);
	for (enum algorithm algorithm = 0; algorithm < ALGORITHMS; algorithm++) {
		plot(findings, FIGURE_VARIATION, algorithm, 0, results[algorithm].variation);
		if (algorithm > SORT_PARTITION)
			continue;
		plot(findings, FIGURE_VARIATION, algorithm, 1, PAPER_VARIATION[algorithm]);
		measure(findings, VARIATION + algorithm, results[algorithm].variation);
	}
	for (unsigned row = 0; row < COUNT_OF(OVERFLOWS); row++)
		if (sweeps || OVERFLOWS[row] == OVERFLOW || OVERFLOWS[row] == LONG_TURNS)
			vary_overflow(findings, all, row, results);
	struct result longer = run(all, (struct setup){ HYBRID, .overflow = LONGER_TURNS });
	measure_changed(findings, SORT_HYBRID_70,
			percent_below(results[SORT_PARTITION].response, longer.response));
	populate(all, 0.7, 0.7, LARGE_BLOCKS);
	measure(findings, AUTO_LARGE, response_of(all, AUTO) / response_of(all, SORT_PARTITION));
}

static void run_60_40(struct findings *findings, struct population *all, bool sweeps)
{
	struct result results[ALGORITHMS];
	populate(all, 0.6, 0.6, MEAN_BLOCKS);
	compare(findings, all, FIGURE_60, SORT_GREEDY_60, sweeps, results);
	populate(all, 0.6, 0.65, MEAN_BLOCKS);
	measure_changed(findings, SORT_GREEDY_60, sorting_gain(all));
}

static void sweep_scale(struct findings *findings, struct population *all)
{
	static const double SKEWS[][2] = { { 0.7, 0.7 }, { 0.6, 0.6 }, { 0.6, 0.65 } };
	for (unsigned row = 0; row < COUNT_OF(SCALES); row++)
		for (unsigned column = 0; column < COUNT_OF(SKEWS); column++) {
			populate(all, SKEWS[column][0], SKEWS[column][1], SCALES[row]);
			plot(findings, FIGURE_SCALE, row, column, sorting_gain(all));
		}
}

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	bool sweeps = !quick && findings->seeds_done < SWEEPING_SEEDS;
	struct population *all = mem_zalloc(sizeof(*all));
	if (!all)
		return -ENOMEM;
	all->seed = seed;
	all->seconds = quick ? RUN_SECONDS / 5.0 : RUN_SECONDS;
	run_70_30(findings, all, sweeps);
	run_60_40(findings, all, sweeps);
	if (sweeps)
		sweep_scale(findings, all);
	int code = all->error;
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
	.seeds = 12,
	.quick_seeds = 2,
	.trial = trial,
};
