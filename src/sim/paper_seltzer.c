/*
 * Seltzer and Stonebraker, sections 2 to 5: three workloads on eight disks, under each growth
 * policy.
 *
 * Assumed, as the paper leaves them out: 16 users who never pause, or one for each kind of file in
 * SC; requests and truncations of 8 KiB, or 4 KiB on logs; sizes that vary by a tenth, or by half
 * in TS. The extent sizes are those that its table 4 implies. TS runs on a sixteenth of the
 * capacity, with the same seek times, and fills up by gaining files.
 */
#include "papers.h"
#include "volume.h"

enum { MOST_USERS = 16, MOST_KINDS = 3, TEST_SECONDS = 60, M = 1024 };
static const double START_FULL = 0.8, LEAST_FULL = 0.9, MOST_FULL = 0.95, NEW_FILES = 0.05;

enum operation { READ, WRITE, EXTEND, TRUNCATE, RECREATE, OPERATIONS };

/* Sizes are in KiB, which are the blocks. */
struct kind {
	unsigned files, users;
	uint64_t blocks, request, extent;
	double sums[OPERATIONS]; /* of the operations' percentages */
};

static const struct mix {
	const char *drives;
	double size_deviation;
	bool sequential, stays_open, gains_files;
	struct kind kinds[MOST_KINDS];
} MIXES[] = {
	{ "8xseltzer",
	  0.1,
	  true,
	  true,
	  false,
	  { { 1, 1, 500 * M, 512, 16 * M, { 60, 90, 98, 100, 100 } },
	    { 15, 1, 100 * M, 512, M, { 60, 90, 98, 100, 100 } },
	    { 10, 1, 10 * M, 32, 512, { 60, 90, 95, 95, 100 } } } },
	{ "8xseltzer",
	  0.1,
	  false,
	  true,
	  false,
	  { { 10, 10, 210 * M, 8, 16 * M, { 60, 90, 97, 100, 100 } },
	    { 5, 5, 5 * M, 4, 512, { 2, 2, 95, 100, 100 } },
	    { 1, 1, 10 * M, 4, M, { 5, 5, 99, 100, 100 } } } },
	{ "8xseltzer:21600K",
	  0.5,
	  false,
	  false,
	  true,
	  { { 2, 11, 8, 8, 1, { 50, 50, 50, 50, 100 } },
	    { 1, 5, 96, 8, 8, { 60, 75, 90, 95, 100 } } } },
};
enum { SC, TP, TS, MIX_COUNT };

enum growth { BUDDY, RESTRICTED, EXTENT, FIXED, AUTO, GROWTHS };

/* The configurations that the paper picks for its section 5. */
static const char *const SETTINGS_OF[GROWTHS] = {
	"growth=buddy",
	"growth=restricted-buddy,block-sizes=1K:8K:64K:1M:16M,grow-factor=1",
	"growth=extent,fit=first",
	"growth=extent",
	"growth=auto",
};

enum metric { INTERNAL, EXTERNAL, APPLICATION, SEQUENTIAL, METRICS };

enum {
	TABLE_3, /* each metric of each workload */
	RESTRICTED_WORST = MIX_COUNT * METRICS,
	EXTENT_WORST,
	SEQUENTIAL_LEAST,
	FIXED_BEHIND,
	FIXED_SC,
	FIXED_TP,
	AUTO_WASTE,
	AUTO_APPLICATION,
	AUTO_SEQUENTIAL
};

static const char SIZES[] = "buddy's waste depends on how the files' sizes lie between powers of "
			    "two, and the paper gives only their means";
static const char NO_ALIGNMENT[] = "the daemon's allocator needs no aligned blocks and joins any "
				   "two neighbours, so less is left when a request fails";
static const char REQUESTS[] =
	"the paper gives neither the number of users nor all sizes of requests";
static const char LARGE_SHARE[] = "a 96K file of TS takes 136K under this policy; the paper does "
				  "not say what share of the space such files have";
static const char AGED[] = "our baseline is wholly aged, with a seek for each block; the paper's "
			   "was probably nearer to fresh";
static const char ROOM_AHEAD[] = "buddy's doubling leaves room to extend in place, for a fifth to "
				 "a third of the space; `auto` gives that room back";

static const struct claim CLAIMS[] = {
	{ "buddy, SC: internal fragmentation, %", ABOUT(43.1, 33.1, 53.1), .remark = SIZES },
	{ "buddy, SC: external fragmentation, %", ABOUT(13.4, 6.7, 23.4), .remark = NO_ALIGNMENT },
	{ "buddy, SC: application, % of bandwidth", ABOUT(88, 78, 98), .remark = REQUESTS },
	{ "buddy, SC: sequential, % of bandwidth", ABOUT(94.4, 84.4, 100), .remark = REQUESTS },
	{ "buddy, TP: internal fragmentation, %", ABOUT(15.2, 7.6, 25.2), .remark = SIZES },
	{ "buddy, TP: external fragmentation, %", ABOUT(9, 4.5, 18), .remark = NO_ALIGNMENT },
	{ "buddy, TP: application, % of bandwidth", ABOUT(27.7, 17.7, 37.7), .remark = REQUESTS },
	{ "buddy, TP: sequential, % of bandwidth", ABOUT(93.9, 83.9, 100), .remark = REQUESTS },
	{ "buddy, TS: internal fragmentation, %", ABOUT(18.4, 9.2, 28.4), .remark = SIZES },
	{ "buddy, TS: external fragmentation, %", ABOUT(2.3, 1.15, 4.6), .remark = NO_ALIGNMENT },
	{ "buddy, TS: application, % of bandwidth", ABOUT(8.4, 4.2, 16.8), .remark = REQUESTS },
	{ "buddy, TS: sequential, % of bandwidth", ABOUT(12, 6, 22), .remark = REQUESTS },
	[RESTRICTED_WORST] = { "restricted buddy: worst fragmentation, %", UNDER(6, 6),
			       .remark = LARGE_SHARE },
	[EXTENT_WORST] = { "extents: worst fragmentation, %", UNDER(5, 5) },
	[SEQUENTIAL_LEAST] = { "SC and TP: least sequential, % of bandwidth", OVER(90, 90) },
	[FIXED_BEHIND] = { "sequential, the worst policy over fixed blocks", OVER(1, 1.01) },
	[FIXED_SC] = { "SC application: best policy above fixed blocks, %", ABOUT(25, 15, 35),
		       .remark = AGED },
	[FIXED_TP] = { "TP application: best policy above fixed blocks, %", ABOUT(10, 5, 20),
		       .remark = REQUESTS },
	[AUTO_WASTE] = { "auto: worst fragmentation, %", UNDER(5, 5) },
	[AUTO_APPLICATION] = { "application, auto over the best, worst workload", AS_FAST_AS_BEST,
			       .remark = ROOM_AHEAD },
	[AUTO_SEQUENTIAL] = { "sequential, auto over the best, worst workload", AS_FAST_AS_BEST,
			      .remark = ROOM_AHEAD },
};

#define BY_WORKLOAD                                                                                \
	FIGURE_BARS, false,                                                                        \
		.rows = { "SC", "TP", "TS" },                                                      \
		.columns = { "buddy", "restricted buddy", "extents", "fixed blocks", "auto" }

static const struct figure_shape FIGURES[METRICS] = {
	{ "seltzer-internal", "Seltzer: internal fragmentation", "workload",
	  "% of the allocated space", BY_WORKLOAD },
	{ "seltzer-external", "Seltzer: external fragmentation", "workload", "% of all space",
	  BY_WORKLOAD },
	{ "seltzer-application", "Seltzer, figure 6b: application throughput", "workload",
	  "% of the disks' bandwidth", BY_WORKLOAD },
	{ "seltzer-sequential", "Seltzer, figure 6a: sequential throughput", "workload",
	  "% of the disks' bandwidth", BY_WORKLOAD },
};

struct user {
	struct site *site;
	unsigned kind, pending;
	size_t file;
	uint64_t next_block; /* of a sequential burst */
};

struct site {
	const struct mix *mix;
	struct volume volume;
	struct dice dice;
	VEC(struct volume_file) files[MOST_KINDS];
	struct user users[MOST_USERS];
	unsigned user_count;

	bool whole_files, filled;
	double test_end;
	uint64_t transferred;
	double *metrics;
};

static double fullness(const struct site *site)
{
	return (double)site->volume.allocated / (double)site->volume.blocks;
}

static int create(struct site *site, unsigned kind, struct volume_file *file)
{
	double deviation = site->mix->size_deviation * (2 * dice_fraction(&site->dice) - 1);
	double blocks = (double)site->mix->kinds[kind].blocks * (1 + deviation);
	int code = volume_resize(&site->volume, file, 0);
	return code ? code : volume_resize(&site->volume, file, (uint64_t)round(blocks));
}

/* Adds one of each kind's quota of files, and keeps going where one does not fit. */
static int add_files(struct site *site)
{
	int result = 0;
	for (unsigned kind = 0; kind < MOST_KINDS; kind++) {
		for (unsigned i = 0; i < site->mix->kinds[kind].files; i++) {
			struct volume_file file = { .extent_bytes =
							    site->mix->kinds[kind].extent * KIB,
						    .stays_open = site->mix->stays_open };
			if (vec_push(&site->files[kind], file))
				return -ENOMEM;
			int code = create(site, kind,
					  &site->files[kind].at[site->files[kind].count - 1]);
			if (code && code != -ENOSPC)
				return code;
			result = result ? result : code;
		}
	}
	return result;
}

/* Changes the file's size if the operation does, and says which of its blocks are transferred. */
static int operate(struct user *user, enum operation operation, struct access *access)
{
	struct site *site = user->site;
	struct volume_file *file = &site->files[user->kind].at[user->file];
	uint64_t request = site->mix->kinds[user->kind].request, before = file->blocks;
	int code = 0;
	*access = (struct access){ .write = operation != READ };
	if (operation == RECREATE) {
		code = create(site, user->kind, file);
		access->blocks = file->blocks;
	} else if (operation == TRUNCATE) {
		code = volume_resize(&site->volume, file, before - min_u64(request, before));
	} else if (operation == EXTEND) {
		code = volume_resize(&site->volume, file, before + request);
		access->block = before;
		access->blocks = file->blocks - before;
	} else if (site->whole_files) {
		access->blocks = before;
	} else {
		bool goes_on = site->mix->sequential && user->next_block < before;
		access->block = goes_on ? user->next_block
					: dice_below(&site->dice, before / request) * request;
		access->blocks = min_u64(request, before - access->block);
		user->next_block = access->block + access->blocks;
	}
	return code;
}

static enum operation draw_operation(struct user *user)
{
	struct site *site = user->site;
	const struct kind *kind = &site->mix->kinds[user->kind];
	if (!site->mix->sequential || site->whole_files || site->test_end == 0 ||
	    user->next_block >= site->files[user->kind].at[user->file].blocks) {
		user->file = dice_below(&site->dice, site->files[user->kind].count);
		user->next_block = 0;
	}
	return dice_weighted(&site->dice, kind->sums, site->whole_files ? WRITE + 1 : OPERATIONS);
}

/* The allocation test: sizes change until the volume is this full, or a request fails. */
static int fill(struct site *site, double wanted, int code)
{
	site->test_end = 0;
	while (!code && !site->filled && fullness(site) < wanted) {
		struct user *user = &site->users[dice_below(&site->dice, site->user_count)];
		struct access unused;
		if (site->mix->gains_files && dice_fraction(&site->dice) < NEW_FILES)
			code = add_files(site);
		else
			code = operate(user, draw_operation(user), &unused);
	}
	if (code != -ENOSPC)
		return code;
	site->filled = true;
	site->metrics[INTERNAL] =
		percent_below((double)site->volume.used, (double)site->volume.allocated);
	site->metrics[EXTERNAL] = 100 * (1 - fullness(site));
	return 0;
}

static void next_request(void *context)
{
	struct user *user = context;
	struct site *site = user->site;
	struct timeline *timeline = &site->volume.sim->timeline;
	if (user->pending && --user->pending)
		return;
	while (!user->pending && !timeline->failure && timeline->now < site->test_end) {
		enum operation operation = draw_operation(user);
		struct access access;
		if (operation == EXTEND && fullness(site) > MOST_FULL)
			operation = TRUNCATE;
		int code = operate(user, operation, &access);
		timeline_fail(timeline, code == -ENOSPC ? 0 : code);
		access.done = next_request;
		access.context = user;
		site->transferred += access.blocks;
		user->pending = volume_access(&site->volume,
					      &site->files[user->kind].at[user->file], access);
		if (!user->pending && !site->files[user->kind].at[user->file].blocks) {
			timeline_at(timeline, timeline->now + 0.01, next_request, user);
			return; /* an empty file must not stop the clock */
		}
	}
}

static int test_throughput(struct site *site, enum metric metric)
{
	struct sim_array *sim = site->volume.sim;
	double start = sim->timeline.now;
	site->whole_files = metric == SEQUENTIAL;
	site->test_end = start + TEST_SECONDS;
	site->transferred = 0;
	for (unsigned i = 0; i < site->user_count; i++)
		next_request(&site->users[i]);
	while (timeline_step(&sim->timeline))
		;
	site->whole_files = false;
	site->metrics[metric] = 100 * (double)(site->transferred * KIB) /
				(sim->timeline.now - start) /
				(sim->drive_count * sim->drives->model.bytes_per_second);
	return sim->timeline.failure;
}

static int run_tests(struct site *site)
{
	for (unsigned kind = 0; kind < MOST_KINDS; kind++)
		for (unsigned i = 0; i < site->mix->kinds[kind].users; i++)
			site->users[site->user_count++] =
				(struct user){ .site = site, .kind = kind };
	int code;
	do
		code = add_files(site);
	while (!code && site->mix->gains_files && fullness(site) < START_FULL);
	code = fill(site, LEAST_FULL, code);
	for (enum metric metric = APPLICATION; !code && metric <= SEQUENTIAL; metric++)
		code = test_throughput(site, metric);
	return code ? code : fill(site, INFINITY, 0);
}

static int run(unsigned mix, enum growth growth, uint64_t seed, double metrics[METRICS])
{
	struct site site = { .mix = &MIXES[mix], .dice = { seed }, .metrics = metrics };
	int code = volume_open(&site.volume, site.mix->drives, SETTINGS_OF[growth], seed);
	if (growth == FIXED)
		site.volume.fixed_blocks = mix == TS ? 4 : 16;
	if (!code)
		code = run_tests(&site);
	for (unsigned kind = 0; kind < MOST_KINDS; kind++) {
		vec_for_each(file, &site.files[kind])
			free(file->allocations.at);
		free(site.files[kind].at);
	}
	volume_close(&site.volume);
	return code;
}

typedef double results[MIX_COUNT][GROWTHS][METRICS];

static double worst_fragmentation(results all, enum growth growth)
{
	double worst = 0;
	for (unsigned mix = 0; mix < MIX_COUNT; mix++)
		worst = fmax(worst, fmax(all[mix][growth][INTERNAL], all[mix][growth][EXTERNAL]));
	return worst;
}

/* The best or, with fmin, the worst of the paper's three. */
static double of_three(double (*pick)(double, double), results all, unsigned mix,
		       enum metric metric)
{
	return pick(all[mix][BUDDY][metric],
		    pick(all[mix][RESTRICTED][metric], all[mix][EXTENT][metric]));
}

static void judge(struct findings *findings, results all)
{
	double over_fixed = INFINITY, application = INFINITY, sequential = INFINITY;
	for (unsigned mix = 0; mix < MIX_COUNT; mix++) {
		for (enum metric metric = 0; metric < METRICS; metric++)
			measure(findings, TABLE_3 + mix * METRICS + metric,
				all[mix][BUDDY][metric]);
		over_fixed = fmin(over_fixed, of_three(fmin, all, mix, SEQUENTIAL) /
						      all[mix][FIXED][SEQUENTIAL]);
		application = fmin(application, all[mix][AUTO][APPLICATION] /
							of_three(fmax, all, mix, APPLICATION));
		sequential = fmin(sequential, all[mix][AUTO][SEQUENTIAL] /
						      of_three(fmax, all, mix, SEQUENTIAL));
	}
	for (unsigned mix = SC; mix <= TP; mix++)
		measure(findings, FIXED_SC + mix,
			-percent_below(of_three(fmax, all, mix, APPLICATION),
				       all[mix][FIXED][APPLICATION]));
	measure(findings, RESTRICTED_WORST, worst_fragmentation(all, RESTRICTED));
	measure(findings, EXTENT_WORST, worst_fragmentation(all, EXTENT));
	measure(findings, SEQUENTIAL_LEAST,
		fmin(of_three(fmin, all, SC, SEQUENTIAL), of_three(fmin, all, TP, SEQUENTIAL)));
	measure(findings, FIXED_BEHIND, over_fixed);
	measure(findings, AUTO_WASTE, worst_fragmentation(all, AUTO));
	measure(findings, AUTO_APPLICATION, application);
	measure(findings, AUTO_SEQUENTIAL, sequential);
}

static int trial(struct findings *findings, uint64_t seed, UNUSED bool quick)
{
	results all = { 0 };
	for (unsigned mix = 0; mix < MIX_COUNT; mix++) {
		for (enum growth growth = 0; growth < GROWTHS; growth++) {
			int code = run(mix, growth, seed, all[mix][growth]);
			if (code)
				return code;
			for (enum metric metric = 0; metric < METRICS; metric++)
				plot(findings, metric, mix, growth, all[mix][growth][metric]);
		}
	}
	judge(findings, all);
	return 0;
}

const struct paper PAPER_SELTZER = {
	.name = "seltzer",
	.title = "Seltzer and Stonebraker: Read Optimized File System Designs (1992)",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 10,
	.quick_seeds = 2,
	.trial = trial,
};
