/*
 * ORE, section 6: a database of 70 tables and 27 GB, scattered at random over nine unequal disks.
 *
 * The paper's trace is private, so this load has its published traits: 24.5 requests a second on
 * average, 83 % of them on a tenth of the blocks, and bursts on a few tables. Assumed: tables of
 * six equal fragments; half of all requests in bursts; five jobs that recur, each on two tables. A
 * run covers 6 hours of the paper's 261, with bursts of 10,000 requests for its 100,000.
 */
#include "papers.h"

enum { TABLES = 70, HOT_TABLES = 7, FRAGMENTS = 6, FRAGMENT_BLOCKS = 512, DISKS = 9 };
enum { JOBS = 5, JOB_TABLES = 2, BURST_REQUESTS = 10000, BURST_SECONDS = 10, SLICE_SECONDS = 360 };
/* The paper's policies may look back over any number of slices. */
enum { REMEMBERED_SLICES = 10 };
static const double MEAN_RATE = 24.5, HOT_SHARE = 0.83, BURST_SHARE = 0.5;
static const unsigned ORE_BLOCK_BYTES = 128 * KIB;

static const enum migration_kind POLICIES[] = {
	MIGRATION_OFF,	      MIGRATION_COOLING,    MIGRATION_EVEN,	     MIGRATION_EVEN_CB,
	MIGRATION_PYRAMID_SP, MIGRATION_PYRAMID_BW, MIGRATION_PYRAMID_BW_CB, MIGRATION_AUTO,
};
#define POLICY_NAMES                                                                               \
	"off", "cooling", "even", "even-cb", "pyramid-sp", "pyramid-bw", "pyramid-bw-cb", "auto"

enum { EVEN_GAIN, PYRAMID_GAIN, QUEUE_GAIN, SPACE_BEHIND, AUTO_MATCHES };

static const char WIDE_BURSTS[] =
	"the paper's private trace has bursts that fall on one disk; ours fall on twelve "
	"fragments, which any placement spreads over most disks";
static const char FORGETS[] = "the seeds differ by more than the policies do; also, `auto` "
			      "remembers only two minutes of bursts that recur less often";

static const struct claim CLAIMS[] = {
	[EVEN_GAIN] = { "response, EVEN over EVEN C/B", OVER(10, 5.5), .remark = WIDE_BURSTS },
	[PYRAMID_GAIN] = { "response, PYRAMID BW over PYRAMID BW C/B", OVER(10, 5.5),
			   .remark = WIDE_BURSTS },
	[QUEUE_GAIN] = { "longest queue, PYRAMID BW over PYRAMID BW C/B", OVER(2, 1.5),
			 .remark = WIDE_BURSTS },
	[SPACE_BEHIND] = { "response, PYRAMID SP over PYRAMID BW C/B", OVER(1, 1.01),
			   .remark = WIDE_BURSTS },
	[AUTO_MATCHES] = { "response, auto over the better C/B policy", NO_SLOWER_THAN_BEST,
			   .remark = FORGETS },
};

enum { FIGURE_RESPONSE, FIGURE_QUEUE, FIGURE_MOVED };

static const struct figure_shape FIGURES[] = {
	{ "ore-response", "ORE, figure 4: response once the array has settled", "migration",
	  "mean response, s", FIGURE_BARS, false, .rows = { POLICY_NAMES }, .columns = { "ours" } },
	{ "ore-queue", "ORE, figure 5: the longest queue", "migration", "requests", FIGURE_BARS,
	  false, .rows = { POLICY_NAMES }, .columns = { "ours" } },
	{ "ore-moved", "ORE: data moved", "migration", "", FIGURE_TABLE, false,
	  .rows = { POLICY_NAMES }, .columns = { "GiB" } },
};

struct client {
	struct sim_array *sim;
	struct dice dice;
	unsigned jobs[JOBS][JOB_TABLES];
	unsigned job, burst_left;
	bool measuring;
};

static unsigned skewed_table(struct dice *dice)
{
	if (dice_fraction(dice) < HOT_SHARE)
		return (unsigned)dice_below(dice, HOT_TABLES);
	return HOT_TABLES + (unsigned)dice_below(dice, TABLES - HOT_TABLES);
}

static void read_table(struct client *client, unsigned table)
{
	uint64_t block = dice_below(&client->dice, FRAGMENTS * FRAGMENT_BLOCKS);
	sim_access(client->sim,
		   &(struct access){ .file = table * FRAGMENTS + block / FRAGMENT_BLOCKS,
				     .block = block % FRAGMENT_BLOCKS,
				     .blocks = 1,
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
	read_table(client, skewed_table(&client->dice));
	call_after(client, 1 / (MEAN_RATE * (1 - BURST_SHARE)), steady_request);
}

static void burst_request(void *context)
{
	struct client *client = context;
	if (client->burst_left) {
		client->burst_left--;
		read_table(client,
			   client->jobs[client->job][dice_below(&client->dice, JOB_TABLES)]);
		call_after(client, (double)BURST_SECONDS / BURST_REQUESTS, burst_request);
		return;
	}
	client->job = (unsigned)dice_below(&client->dice, JOBS);
	client->burst_left = BURST_REQUESTS;
	call_after(client, BURST_REQUESTS / (MEAN_RATE * BURST_SHARE) - BURST_SECONDS,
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
static int run(enum migration_kind policy, uint64_t seed, unsigned slices, struct result *result)
{
	struct client client = { .dice = { seed } };
	int code = sim_create_from("3xore-fast,3xore-medium,3xore-slow", ORE_BLOCK_BYTES,
				   policy == MIGRATION_AUTO ? "placement=greedy"
							    : "placement=greedy,slice=360",
				   seed, &client.sim);
	if (code)
		return code;
	struct sim_array *sim = client.sim;
	settings_force(&sim->settings, SET_MIGRATION, policy);
	sim->migrates = true;
	if (policy != MIGRATION_AUTO)
		heat_tune(sim->heat, REMEMBERED_SLICES * SLICE_SECONDS,
			  REMEMBERED_SLICES * SLICE_SECONDS, ORE_BLOCK_BYTES);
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

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	struct result of[MIGRATION_KINDS];
	for (unsigned row = 0; row < COUNT_OF(POLICIES); row++) {
		struct result *result = &of[POLICIES[row]];
		int code = run(POLICIES[row], seed, quick ? 15 : 60, result);
		if (code)
			return code;
		plot(findings, FIGURE_RESPONSE, row, 0, result->response);
		plot(findings, FIGURE_QUEUE, row, 0, result->longest_queue);
		plot(findings, FIGURE_MOVED, row, 0, result->moved_bytes / GIB);
	}
	const struct result *even = &of[MIGRATION_EVEN_CB], *pyramid = &of[MIGRATION_PYRAMID_BW_CB];
	measure(findings, EVEN_GAIN, of[MIGRATION_EVEN].response / even->response);
	measure(findings, PYRAMID_GAIN, of[MIGRATION_PYRAMID_BW].response / pyramid->response);
	measure(findings, QUEUE_GAIN,
		of[MIGRATION_PYRAMID_BW].longest_queue / pyramid->longest_queue);
	measure(findings, SPACE_BEHIND, of[MIGRATION_PYRAMID_SP].response / pyramid->response);
	measure(findings, AUTO_MATCHES,
		of[MIGRATION_AUTO].response / fmin(even->response, pyramid->response));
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
	.seeds = 5,
	.quick_seeds = 2,
	.trial = trial,
};
