/*
 * Borgwardt, section 8: one client reads a stream of 90 MB, run by run.
 *
 * The prototype's limits, its client's processor and its network, are left out: the disks are those
 * of the paper's own model. Assumed: the client asks for as many runs ahead as there are disks.
 * Jitter is the deviation of the time between the arrivals of successive runs.
 */
#include "papers.h"

enum { MOST_DISKS = 8, SIZE_TEST_DISKS = 4, RUN_KIB = 40 };
static const uint64_t STREAM_BLOCKS = 90 * MIB / BLOCK_BYTES;
static const unsigned RUN_SIZES_KIB[] = { 8, 40, 80, 200, 500, 1000, 2000 };

enum method { ROUND_ROBIN, RANDOM, AUTO, METHODS };

enum {
	LINEAR,
	ROUND_ROBIN_AHEAD,
	FOLLOWS_FORMULA,
	LEVELS_OUT,
	JITTER_RISES,
	JITTER_ORDER,
	AUTO_MATCHES
};

static const struct claim CLAIMS[] = {
	[LINEAR] = { "round-robin on 8 disks, % of 8 times the rate of one", ABOUT(100, 90, 110) },
	[ROUND_ROBIN_AHEAD] = { "rate on 4 disks, round-robin over random", OVER(1, 1.01) },
	[FOLLOWS_FORMULA] = { "rate over all run sizes, % of the paper's formula",
			      ABOUT(100, 90, 110) },
	[LEVELS_OUT] = { "rate with runs of 500K, % of that with 2000K", ABOUT(80, 70, 90) },
	[JITTER_RISES] = { "jitter, round-robin on 4 disks over one disk", OVER(1, 1.01) },
	[JITTER_ORDER] = { "jitter on 4 disks, random over round-robin", OVER(1, 1.01) },
	[AUTO_MATCHES] = { "rate on 8 disks, auto over round-robin", AS_FAST_AS_BEST },
};

enum { FIGURE_RATE, FIGURE_JITTER, FIGURE_RUN_SIZE };
#define BY_DISKS                                                                                   \
	.rows = { "1", "2", "3", "4", "5", "6", "7", "8" },                                        \
	.columns = { "round-robin, 40K", "random, 40K", "auto" }

static const struct figure_shape FIGURES[] = {
	{ "borgwardt-rate", "Borgwardt, figure 8.2: transfer rate", "disks", "MB a second",
	  FIGURE_LINES, false, BY_DISKS },
	{ "borgwardt-jitter", "Borgwardt, figure 8.3: jitter", "disks",
	  "deviation of the gap between runs, ms", FIGURE_LINES, false, BY_DISKS },
	{ "borgwardt-run-size", "Borgwardt, figures 8.5 and 8.6: run size on four disks",
	  "run size, KiB", "MB a second", FIGURE_LINES, false,
	  .rows = { "8", "40", "80", "200", "500", "1000", "2000" },
	  .columns = { "round-robin", "random", "paper's formula" } },
};

struct reading {
	double arrived;
	struct reader *reader;
};

struct reader {
	struct sim_array *sim;
	uint64_t block;
	size_t asked;
	struct reading *readings; /* one for each run, in the stream's order */
};

static event_handler run_arrived;

static void ask_for_run(struct reader *reader)
{
	if (reader->block >= STREAM_BLOCKS)
		return;
	const struct sim_file *file = reader->sim->files.at;
	uint64_t depth = file->regions.at[sim_region_index(file, reader->block)].depth;
	struct reading *reading = &reader->readings[reader->asked++];
	struct access access = { .block = reader->block,
				 .blocks = min_u64(depth, STREAM_BLOCKS - reader->block),
				 .done = run_arrived,
				 .context = reading };
	reading->reader = reader;
	reader->block += access.blocks;
	sim_access(reader->sim, &access);
}

static void run_arrived(void *context)
{
	struct reading *reading = context;
	reading->arrived = reading->reader->sim->timeline.now;
	ask_for_run(reading->reader);
}

struct result {
	double rate, jitter;
};

static int read_stream(struct reader *reader, struct result *result)
{
	struct timeline *timeline = &reader->sim->timeline;
	int code = sim_add_file(reader->sim, &(struct new_file){ .blocks = STREAM_BLOCKS });
	if (code < 0)
		return code;
	for (unsigned i = 0; i < reader->sim->drive_count; i++)
		ask_for_run(reader);
	while (timeline_step(timeline))
		;
	struct tally gaps = { 0 };
	for (size_t i = 1; i < reader->asked; i++)
		tally_add(&gaps, reader->readings[i].arrived - reader->readings[i - 1].arrived);
	*result = (struct result){ (double)(STREAM_BLOCKS * BLOCK_BYTES) / timeline->now,
				   tally_deviation(&gaps) };
	return timeline->failure;
}

static int run(enum method method, unsigned disks, unsigned run_kib, uint64_t seed,
	       struct result *result)
{
	char drives[32], settings[96] = "decluster=round-robin";
	snprintf(drives, sizeof(drives), "%uxborgwardt", disks);
	if (method != AUTO)
		snprintf(settings, sizeof(settings), "decluster=%s,width=%u,depth=%uK",
			 method == RANDOM ? "random" : "round-robin", disks, run_kib);
	struct reader reader = { .readings = mem_zalloc(STREAM_BLOCKS * sizeof(struct reading)) };
	int code = reader.readings
			   ? sim_create_from(drives, BLOCK_BYTES, settings, seed, &reader.sim)
			   : -ENOMEM;
	if (!code)
		code = read_stream(&reader, result);
	sim_destroy(reader.sim);
	free(reader.readings);
	return code;
}

static int vary_disks(struct findings *findings, uint64_t seed)
{
	struct result on[MOST_DISKS + 1][METHODS];
	for (unsigned disks = 1; disks <= MOST_DISKS; disks++) {
		for (enum method method = 0; method < METHODS; method++) {
			struct result *result = &on[disks][method];
			int code = run(method, disks, RUN_KIB, seed, result);
			if (code)
				return code;
			plot(findings, FIGURE_RATE, disks - 1, method, result->rate / 1e6);
			plot(findings, FIGURE_JITTER, disks - 1, method, result->jitter * 1000);
		}
	}
	measure(findings, LINEAR, 100 * on[8][ROUND_ROBIN].rate / (8 * on[1][ROUND_ROBIN].rate));
	measure(findings, ROUND_ROBIN_AHEAD, on[4][ROUND_ROBIN].rate / on[4][RANDOM].rate);
	measure(findings, JITTER_RISES, on[4][ROUND_ROBIN].jitter / on[1][ROUND_ROBIN].jitter);
	measure(findings, JITTER_ORDER, on[4][RANDOM].jitter / on[4][ROUND_ROBIN].jitter);
	measure(findings, AUTO_MATCHES, on[8][AUTO].rate / on[8][ROUND_ROBIN].rate);
	return 0;
}

/* The paper measures this with random declustering, so that is what its claims are judged by. */
static int vary_run_size(struct findings *findings, uint64_t seed)
{
	struct speed speed = drive_speed(drive_model_find("borgwardt"));
	struct tally share = { 0 };
	double rates[COUNT_OF(RUN_SIZES_KIB)];
	for (unsigned row = 0; row < COUNT_OF(RUN_SIZES_KIB); row++) {
		double bytes = (double)(RUN_SIZES_KIB[row] * KIB);
		double formula = SIZE_TEST_DISKS * bytes /
				 (speed.position_seconds + bytes / speed.bytes_per_second);
		for (enum method method = ROUND_ROBIN; method <= RANDOM; method++) {
			struct result result;
			int code = run(method, SIZE_TEST_DISKS, RUN_SIZES_KIB[row], seed, &result);
			if (code)
				return code;
			plot(findings, FIGURE_RUN_SIZE, row, method, result.rate / 1e6);
			rates[row] = result.rate;
		}
		plot(findings, FIGURE_RUN_SIZE, row, RANDOM + 1, formula / 1e6);
		tally_add(&share, rates[row] / formula);
	}
	measure(findings, FOLLOWS_FORMULA, 100 * share.mean);
	measure(findings, LEVELS_OUT, 100 * rates[4] / rates[6]);
	return 0;
}

static int trial(struct findings *findings, uint64_t seed, UNUSED bool quick)
{
	int code = vary_disks(findings, seed);
	return code ? code : vary_run_size(findings, seed);
}

const struct paper PAPER_BORGWARDT = {
	.name = "borgwardt",
	.title = "Borgwardt: Treatment of Arbitrary-Size Data in Autonomous Disks (2001)",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 40,
	.quick_seeds = 4,
	.trial = trial,
};
