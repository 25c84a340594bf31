/*
 * Seltzer and Stonebraker, sections 2 to 5: three workloads on eight disks, under each growth
 * policy.
 *
 * Assumed, as the paper leaves them out: 16 users who never pause, or one for each kind of file in
 * SC; requests and truncations of 8 KiB, or 4 KiB on logs; sizes that vary by a tenth, or by half
 * in TS. The extent sizes, and seven small files to a large one, are what its table 4 implies. TS
 * runs on a sixteenth of the capacity, with the same seek times, and fills up by gaining files.
 */
#include "papers.h"
#include "volume.h"

enum { MOST_USERS = 16, MOST_KINDS = 3, TEST_SECONDS = 60, VARYING_SEEDS = 6, M = 1024 };
enum { SMALL_BLOCK = 4, LARGE_BLOCK = 16 }; /* of the baseline */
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
	double withheld; /* this share of the usual data is left out */
	bool sequential, stays_open, gains_files;
	struct kind kinds[MOST_KINDS];
} MIXES[] = {
	{ "8xseltzer",
	  0.1,
	  0,
	  true,
	  true,
	  false,
	  { { 1, 1, 500 * M, 512, 16 * M, { 60, 90, 98, 100, 100 } },
	    { 15, 1, 100 * M, 512, M, { 60, 90, 98, 100, 100 } },
	    { 10, 1, 10 * M, 32, 512, { 60, 90, 95, 95, 100 } } } },
	{ "8xseltzer",
	  0.1,
	  0,
	  false,
	  true,
	  false,
	  { { 10, 10, 210 * M, 8, 16 * M, { 60, 90, 97, 100, 100 } },
	    { 5, 5, 5 * M, 4, 512, { 2, 2, 95, 100, 100 } },
	    { 1, 1, 10 * M, 4, M, { 5, 5, 99, 100, 100 } } } },
	{ "8xseltzer:21600K",
	  0.5,
	  0,
	  false,
	  false,
	  true,
	  { { 7, 11, 8, 8, 1, { 50, 50, 50, 50, 100 } },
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
	AUTO_APPLICATION, /* these two for each workload */
	AUTO_SEQUENTIAL = AUTO_APPLICATION + MIX_COUNT,
};
#define IN_TABLE_3(mix, metric) (TABLE_3 + (mix)*METRICS + (metric))

/* The inputs that the paper leaves open, each with other values than were assumed. */
enum input { USERS, REQUEST_KIB, SIZE_PERCENT };
enum { SC_8_USERS, SC_16_USERS, SC_ANY_SIZE, TP_16K, TP_32K, TP_64K, TS_ONE_SIZE, VARIANTS };
#define VARIANT_NAMES                                                                              \
	"SC, 8 users", "SC, 16 users", "SC, sizes +-100 %", "TP, 16K requests",                    \
		"TP, 32K requests", "TP, 64K requests", "TS, sizes +-0 %"

static const struct variant {
	unsigned mix;
	enum input input;
	unsigned value;
} VARIANTS_OF[VARIANTS] = {
	{ SC, USERS, 8 },	 { SC, USERS, 16 },	  { SC, SIZE_PERCENT, 100 },
	{ TP, REQUEST_KIB, 16 }, { TP, REQUEST_KIB, 32 }, { TP, REQUEST_KIB, 64 },
	{ TS, SIZE_PERCENT, 0 },
};

static const char TOO_FULL[] =
	"the paper's files, at their mean sizes, fill 78 % of its disks, and under buddy over 95 "
	"%; so its own workload cannot give this figure";
static const char UNKNOWN[] = "no input that was varied gives the paper's figure";
static const char LARGE_SHARE[] =
	"by the paper's own rule a file of 9K takes 16K, and one of 96K takes 136K";
static const char SAME_DATA[] =
	"only as much data as buddy, which wastes a third of the space, can hold";

static const struct claim CLAIMS[] = {
	{ "buddy, SC: internal fragmentation, %", ABOUT(43.1, 33.1, 53.1), .remark = TOO_FULL },
	{ "buddy, SC: external fragmentation, %", ABOUT(13.4, 6.7, 23.4), .remark = TOO_FULL },
	{ "buddy, SC: application, % of bandwidth", ABOUT(88, 78, 98), .change = "16 users for 3" },
	{ "buddy, SC: sequential, % of bandwidth", ABOUT(94.4, 84.4, 100) },
	{ "buddy, TP: internal fragmentation, %", ABOUT(15.2, 7.6, 25.2) },
	{ "buddy, TP: external fragmentation, %", ABOUT(9, 4.5, 18), .remark = TOO_FULL },
	{ "buddy, TP: application, % of bandwidth", ABOUT(27.7, 17.7, 37.7),
	  .change = "requests of 32K for 8K and 4K" },
	{ "buddy, TP: sequential, % of bandwidth", ABOUT(93.9, 83.9, 100) },
	{ "buddy, TS: internal fragmentation, %", ABOUT(18.4, 9.2, 28.4),
	  .change = "files that start at their mean sizes" },
	{ "buddy, TS: external fragmentation, %", ABOUT(2.3, 1.15, 4.6), .remark = UNKNOWN },
	{ "buddy, TS: application, % of bandwidth", ABOUT(8.4, 4.2, 16.8) },
	{ "buddy, TS: sequential, % of bandwidth", ABOUT(12, 6, 22) },
	[RESTRICTED_WORST] = { "restricted buddy: worst fragmentation, %", UNDER(6, 6),
			       .remark = LARGE_SHARE },
	[EXTENT_WORST] = { "extents: worst fragmentation, %", UNDER(5, 5) },
	[SEQUENTIAL_LEAST] = { "SC and TP: least sequential, % of bandwidth", OVER(90, 90) },
	[FIXED_BEHIND] = { "sequential, the worst policy over fixed blocks", OVER(1, 1.01) },
	[FIXED_SC] = { "SC application: best policy above fixed blocks, %", ABOUT(25, 15, 35),
		       .change = "a fresh free list, where ours has a seek for each block" },
	[FIXED_TP] = { "TP application: best policy above fixed blocks, %", ABOUT(10, 5, 20) },
	[AUTO_WASTE] = { "auto: worst fragmentation, %", UNDER(5, 5) },
	[AUTO_APPLICATION] = { "SC application, auto over the best", AS_FAST_AS_BEST },
	{ "TP application, auto over the best", AS_FAST_AS_BEST },
	{ "TS application, auto over the best", AS_FAST_AS_BEST, .change = SAME_DATA },
	[AUTO_SEQUENTIAL] = { "SC sequential, auto over the best", AS_FAST_AS_BEST },
	{ "TP sequential, auto over the best", AS_FAST_AS_BEST },
	{ "TS sequential, auto over the best", AS_FAST_AS_BEST, .change = SAME_DATA },
};

#define BY_WORKLOAD                                                                                \
	FIGURE_BARS, false,                                                                        \
		.rows = { "SC", "TP", "TS" },                                                      \
		.columns = { "buddy", "restricted buddy", "extents", "fixed blocks", "auto" }

static const struct figure_shape FIGURES[] = {
	{ "seltzer-internal", "Seltzer: internal fragmentation", "workload",
	  "% of the allocated space", BY_WORKLOAD },
	{ "seltzer-external", "Seltzer: external fragmentation", "workload", "% of all space",
	  BY_WORKLOAD },
	{ "seltzer-application", "Seltzer, figure 6b: application throughput", "workload",
	  "% of the disks' bandwidth", BY_WORKLOAD },
	{ "seltzer-sequential", "Seltzer, figure 6a: sequential throughput", "workload",
	  "% of the disks' bandwidth", BY_WORKLOAD },
	{ "seltzer-inputs", "Seltzer: buddy under other inputs", "workload", "%", FIGURE_TABLE,
	  false, .rows = { VARIANT_NAMES },
	  .columns = { "internal", "external", "application", "sequential" } },
};
enum { FIGURE_INPUTS = METRICS };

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

static bool fuller_than(const struct site *site, double share)
{
	return fullness(site) > share * (1 - site->mix->withheld);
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
	while (!code && !site->filled && !fuller_than(site, wanted)) {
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
		if (operation == EXTEND && fuller_than(site, MOST_FULL))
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
	/* A few users who stay with one file for minutes need longer to settle. */
	site->test_end =
		start + TEST_SECONDS * (site->mix->sequential && !site->whole_files ? 10 : 1);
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
	while (!code && site->mix->gains_files && !fuller_than(site, START_FULL));
	code = fill(site, LEAST_FULL, code);
	for (enum metric metric = APPLICATION; !code && metric <= SEQUENTIAL; metric++)
		code = test_throughput(site, metric);
	return code ? code : fill(site, INFINITY, 0);
}

static int run(const struct mix *mix, enum growth growth, uint64_t seed, double metrics[METRICS])
{
	struct site site = { .mix = mix, .dice = { seed }, .metrics = metrics };
	int code = volume_open(&site.volume, site.mix->drives, SETTINGS_OF[growth], seed);
	if (growth == FIXED)
		site.volume.fixed_blocks = mix->gains_files ? SMALL_BLOCK : LARGE_BLOCK;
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
	double over_fixed = INFINITY;
	for (unsigned mix = 0; mix < MIX_COUNT; mix++) {
		for (enum metric metric = 0; metric < METRICS; metric++)
			measure(findings, IN_TABLE_3(mix, metric), all[mix][BUDDY][metric]);
		over_fixed = fmin(over_fixed, of_three(fmin, all, mix, SEQUENTIAL) /
						      all[mix][FIXED][SEQUENTIAL]);
		for (enum growth rival = 0; rival < AUTO; rival++) {
			const double *ours = all[mix][AUTO], *theirs = all[mix][rival];
			measure_against(findings, AUTO_APPLICATION + mix, rival,
					ours[APPLICATION] / theirs[APPLICATION]);
			measure_against(findings, AUTO_SEQUENTIAL + mix, rival,
					ours[SEQUENTIAL] / theirs[SEQUENTIAL]);
		}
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
}

static struct mix varied(const struct variant *variant)
{
	struct mix mix = MIXES[variant->mix];
	if (variant->input == USERS) /* one each stays with the large file and the small ones */
		mix.kinds[1].users = variant->value - 2;
	else if (variant->input == SIZE_PERCENT)
		mix.size_deviation = variant->value / 100.0;
	else
		for (unsigned kind = 0; kind < MOST_KINDS; kind++)
			mix.kinds[kind].request = variant->value;
	return mix;
}

static int vary_inputs(struct findings *findings, uint64_t seed)
{
	double rows[VARIANTS][METRICS] = { 0 };
	for (unsigned variant = 0; variant < VARIANTS; variant++) {
		struct mix mix = varied(&VARIANTS_OF[variant]);
		int code = run(&mix, BUDDY, seed, rows[variant]);
		if (code)
			return code;
		for (enum metric metric = 0; metric < METRICS; metric++)
			plot(findings, FIGURE_INPUTS, variant, metric, rows[variant][metric]);
	}
	measure_changed(findings, IN_TABLE_3(SC, APPLICATION), rows[SC_16_USERS][APPLICATION]);
	measure_changed(findings, IN_TABLE_3(TP, APPLICATION), rows[TP_32K][APPLICATION]);
	measure_changed(findings, IN_TABLE_3(TS, INTERNAL), rows[TS_ONE_SIZE][INTERNAL]);
	return 0;
}

/* Extents of one block, by first fit, are fixed blocks from a free list that is still in order. */
static int vary_rivals(struct findings *findings, uint64_t seed, results all)
{
	struct mix fresh = MIXES[SC], emptier = MIXES[TS];
	double fixed[METRICS] = { 0 }, ours[METRICS] = { 0 };
	const double *buddy = all[TS][BUDDY];
	for (unsigned kind = 0; kind < MOST_KINDS; kind++)
		fresh.kinds[kind].extent = LARGE_BLOCK;
	emptier.withheld = buddy[INTERNAL] / 100;
	int code = run(&fresh, EXTENT, seed, fixed);
	if (!code)
		code = run(&emptier, AUTO, seed, ours);
	if (code)
		return code;
	measure_changed(findings, FIXED_SC,
			-percent_below(of_three(fmax, all, SC, APPLICATION), fixed[APPLICATION]));
	measure_changed(findings, AUTO_APPLICATION + TS, ours[APPLICATION] / buddy[APPLICATION]);
	measure_changed(findings, AUTO_SEQUENTIAL + TS, ours[SEQUENTIAL] / buddy[SEQUENTIAL]);
	return 0;
}

static int trial(struct findings *findings, uint64_t seed, bool quick)
{
	results all = { 0 };
	for (unsigned mix = 0; mix < MIX_COUNT; mix++) {
		for (enum growth growth = 0; growth < GROWTHS; growth++) {
			int code = run(&MIXES[mix], growth, seed, all[mix][growth]);
			if (code)
				return code;
			for (enum metric metric = 0; metric < METRICS; metric++)
				plot(findings, metric, mix, growth, all[mix][growth][metric]);
		}
	}
	judge(findings, all);
	if (quick || findings->seeds_done >= VARYING_SEEDS)
		return 0;
	int code = vary_inputs(findings, seed);
	return code ? code : vary_rivals(findings, seed, all);
}

const struct paper PAPER_SELTZER = {
	.name = "seltzer",
	.title = "Seltzer and Stonebraker: Read Optimized File System Designs (1992)",
	.claims = CLAIMS,
	.claim_count = COUNT_OF(CLAIMS),
	.figures = FIGURES,
	.figure_count = COUNT_OF(FIGURES),
	.seeds = 12,
	.quick_seeds = 2,
	.trial = trial,
};
