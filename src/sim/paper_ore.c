/*
 * ORE, section 6: a database of 70 tables and 27 GB, scattered at random over nine unequal disks.
 *
 * The paper's trace is private, so this load has its published traits: 24.5 requests a second on
 * average, 83 % of them on a tenth of the blocks, and bursts on a few tables. Assumed: tables of
 * six equal fragments; a quarter of the requests writes; half of them in bursts of ten seconds;
 * five jobs that recur, each on two tables. A run covers 6 hours of the paper's 261, with bursts of
 * 10,000 requests for its 100,000. The disks have the paper's mean service times, and no zones.
 */
#include "papers.h"

enum { TABLES = 70, HOT_TABLES = 7, FRAGMENTS = 6, FRAGMENT_BLOCKS = 512, DISKS = 9 };
enum { JOBS = 5, JOB_TABLES = 2, BURST_REQUESTS = 10000, SLICE_SECONDS = 360 };
static const double MEAN_RATE = 24.5, HOT_SHARE = 0.83, BURST_SHARE = 0.5, WRITE_SHARE = 0.25;
static const unsigned ORE_BLOCK_BYTES = 128 * KIB;

/* All nine disks together serve 461 requests a second, so a burst takes them at least 22 s. */
enum burst { STEEP, MODERATE, GENTLE, BURSTS };
static const double BURST_SECONDS[BURSTS] = { 10, 30, 60 };
#define BURST_NAMES "10 s", "30 s", "60 s"
/* No claim rests on the middle one, so it gets only the first seeds. */
enum { MODERATE_SEEDS = 3 };

enum policy { OFF, COOLING, EVEN, EVEN_CB, SPACE, PYRAMID, PYRAMID_CB, AUTO, AUTO_360, POLICIES };
#define POLICY_NAMES                                                                               \
	"off", "cooling", "even", "even-cb", "pyramid-sp", "pyramid-bw", "pyramid-bw-cb", "auto",  \
		"auto, slice=360"

/* Greedy keeps a fragment whole, on the disk that it is given. */
#define PAPERS(migration) "placement=greedy,slice=360,tolerance=0,migration=" migration
static const char *const SETTINGS_OF[POLICIES] = {
	PAPERS("off"),		 PAPERS("cooling"),    PAPERS("even"),
	PAPERS("even-cb"),	 PAPERS("pyramid-sp"), PAPERS("pyramid-bw"),
	PAPERS("pyramid-bw-cb"), "placement=greedy",   "placement=greedy,slice=360",
};

enum { EVEN_GAIN, PYRAMID_GAIN, QUEUE_GAIN, SPACE_BEHIND, AUTO_STEEP, AUTO_GENTLE };

static const char SERVABLE[] = "bursts of 60 s for 10, which a good placement can keep up with";

static const struct claim CLAIMS[] = {
	[EVEN_GAIN] = { "response, EVEN over EVEN C/B", OVER(10, 5.5), .ratio = true,
			.change = SERVABLE },
	[PYRAMID_GAIN] = { "response, PYRAMID BW over PYRAMID BW C/B", OVER(10, 5.5), .ratio = true,
			   .change = SERVABLE },
	[QUEUE_GAIN] = { "longest queue, PYRAMID BW over PYRAMID BW C/B", OVER(2, 1.5),
			 .ratio = true, .change = SERVABLE },
	[SPACE_BEHIND] = { "response, PYRAMID SP over PYRAMID BW C/B", OVER(1, 1.01),
			   .ratio = true },
	[AUTO_STEEP] = { "response, auto over the best", NO_SLOWER_THAN_BEST,
			 .change = "the same slice of 360 s, and so the same memory" },
	[AUTO_GENTLE] = { "the same with bursts of 60 s", NO_SLOWER_THAN_BEST },
};

enum { FIGURE_RESPONSE, FIGURE_QUEUE, FIGURE_MOVED };
#define BY_POLICY .rows = { POLICY_NAMES }, .columns = { BURST_NAMES }

static const struct figure_shape FIGURES[] = {
	{ "ore-response", "ORE, figure 4: response once settled, by the length of a burst",
	  "migration", "mean response, s", FIGURE_BARS, false, BY_POLICY },
	{ "ore-queue", "ORE, figure 5: the longest queue", "migration", "requests", FIGURE_BARS,
	  false, BY_POLICY },
	{ "ore-moved", "ORE: data moved", "migration", "GiB", FIGURE_TABLE, false, BY_POLICY },
};

struct client {
	struct sim_array *sim;
	struct dice dice;
	unsigned jobs[JOBS][JOB_TABLES];
	unsigned job, burst_left;
	double burst_seconds;
	bool measuring;
};

static unsigned skewed_table(struct dice *dice)
{
	if (dice_fraction(dice) < HOT_SHARE)
		return (unsigned)dice_below(dice, HOT_TABLES);
	return HOT_TABLES + (unsigned)dice_below(dice, TABLES - HOT_TABLES);
}

static void use_table(struct client *client, unsigned table)
{
	uint64_t block = dice_below(&client->dice, FRAGMENTS * FRAGMENT_BLOCKS);
	bool write = dice_fraction(&client->dice) < WRITE_SHARE;
	sim_access(client->sim,
		   &(struct access){ .file = table * FRAGMENTS + block / FRAGMENT_BLOCKS,
				     .block = block % FRAGMENT_BLOCKS,
				     .blocks = 1,
				     .write = write,
				     .unmeasured = !client->measuring });
}

static void call_after(struct client *client, double mean_seconds, event_handler *handler)
{
	struct timeline *timeline = &client->sim->timeline;
	timeline_at(timeline, timeline->now + dice_exponential(&client->dice, mean_seconds),
		    handler, client);
}

static void steady_request(void *context)
{
	struct client *client = context;
	use_table(client, skewed_table(&client->dice));
	call_after(client, 1 / (MEAN_RATE * (1 - BURST_SHARE)), steady_request);
}

static void burst_request(void *context)
{
	struct client *client = context;
	if (client->burst_left) {
		client->burst_left--;
		use_table(client, client->jobs[client->job][dice_below(&client->dice, JOB_TABLES)]);
		call_after(client, client->burst_seconds / BURST_REQUESTS, burst_request);
		return;
	}
	client->job = (unsigned)dice_below(&client->dice, JOBS);
	client->burst_left = BURST_REQUESTS;
	call_after(client, BURST_REQUESTS / (MEAN_RATE * BURST_SHARE) - client->burst_seconds,
		   burst_request);
}

static int scatter_tables(struct client *client)
{
	for (unsigned job = 0; job < JOBS; job++)
		for (unsigned i = 0; i < JOB_TABLES; i++)
			client->jobs[job][i] = skewed_table(&client->dice);
	int code = 0;
	for (unsigned fragment = 0; code >= 0 && fragment < TABLES * FRAGMENTS; fragment++)
		code = sim_add_file(
			client->sim,
			&(struct new_file){ .blocks = FRAGMENT_BLOCKS,
					    .rate = 1e-6,
					    .assigned = true,
					    .disk = (unsigned)dice_below(&client->dice, DISKS) });
	return code < 0 ? code : 0;
}

struct result {
	double response, longest_queue, moved_bytes;
};

/* As in the paper's figure 4, the start is left out: here the first third. */
static int run(enum policy policy, enum burst burst, uint64_t seed, unsigned slices,
	       struct result *result)
{
	struct client client = { .dice = { seed }, .burst_seconds = BURST_SECONDS[burst] };
	int code = sim_create_from("3xore-fast,3xore-medium,3xore-slow", ORE_BLOCK_BYTES,
				   SETTINGS_OF[policy], seed, &client.sim);
	if (code)
		return code;
	struct sim_array *sim = client.sim;
	sim->migrates = true;
	code = scatter_tables(&client);
	if (!code) {
		steady_request(&client);
		burst_request(&client);
		timeline_run(&sim->timeline, slices * SLICE_SECONDS / 3.0);
		take_utilisation(sim, 0);
		client.measuring = true;
		code = timeline_run(&sim->timeline, slices * SLICE_SECONDS);
	}
	*result = (struct result){ sim->responses.tally.mean,
				   (double)take_utilisation(sim, 0).longest_queue,
				   (double)sim->counters.moved_blocks * ORE_BLOCK_BYTES };
	sim_destroy(sim);
	return code;
}

static void judge_gains(struct findings *findings, const struct result *of,
			void (*record)(struct findings *findings, unsigned claim, double value))
{
	record(findings, EVEN_GAIN, of[EVEN].response / of[EVEN_CB].response);
	record(findings, PYRAMID_GAIN, of[PYRAMID].response / of[PYRAMID_CB].response);
	record(findings, QUEUE_GAIN, of[PYRAMID].longest_queue / of[PYRAMID_CB].longest_queue);
}

static void judge(struct findings *findings, const struct result *steep,
		  const struct result *gentle)
{
	judge_gains(findings, steep, measure);
	judge_gains(findings, gentle, measure_changed);
	measure(findings, SPACE_BEHIND, steep[SPACE].response / steep[PYRAMID_CB].response);
	for (enum policy rival = OFF; rival < AUTO; rival++) {
		measure_against(findings, AUTO_STEEP, rival,
				steep[AUTO].response / steep[rival].response);
		measure_against(findings, AUTO_GENTLE, rival,
				gentle[AUTO].response / gentle[rival].response);
	}
	measure_changed(findings, AUTO_STEEP, steep[AUTO_360].response / steep[EVEN_CB].response);
}

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	struct result results[BURSTS][POLICIES];
	for (enum burst burst = 0; burst < BURSTS; burst++) {
		if (burst == MODERATE && (quick || findings->seeds_done >= MODERATE_SEEDS))
			continue;
		for (enum policy policy = 0; policy < POLICIES; policy++) {
			struct result *result = &results[burst][policy];
			int code = run(policy, burst, seed, quick ? 15 : 60, result);
			if (code)
				return code;
			plot(findings, FIGURE_RESPONSE, policy, burst, result->response);
			plot(findings, FIGURE_QUEUE, policy, burst, result->longest_queue);
			plot(findings, FIGURE_MOVED, policy, burst, result->moved_bytes / GIB);
		}
	}
	judge(findings, results[STEEP], results[GENTLE]);
	return 0;
}

const struct paper PAPER_ORE = {
	.name = "ore",
	.title = "Ghandeharizadeh, Gao, Gahagan and Krauss: An On-Line Reorganization Framework "
		 "for SAN "
		 "File Systems",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 8,
	.quick_seeds = 2,
	.trial = trial,
};
