/*
 * Faults of every kind, mixed at random with ordinary work and with jobs. Then the disks are well
 * again, and the array must become healthy with no command given.
 */
#include "../support/mixed.h"

#include <inttypes.h>

enum { STEPS = 200, USUAL_SEEDS = 120, SOAK_SEEDS = 20000 };

static struct mixed run;
static struct mixed_tally tally;
static unsigned runs;

/* ---- healing ---- */

static bool is_in_service(struct error *why)
{
	const char *read_only = fs_read_only(run.site.array.fs);
	run.troubled = false;
	if (!mixed_is_troubled(&run))
		return true;
	return (fail)(why, false, "%s",
		      read_only ? read_only : site_health(&run.site).problems[0].condition);
}

static bool is_healthy(struct error *why)
{
	struct health health = site_health(&run.site);
	if (health.state != ARRAY_HEALTHY)
		return (fail)(why, false, "%s", health.problems[0].condition);
	return !jobs_under_way(&run) ||
	       (fail)(why, false, "jobs %#x never end", jobs_under_way(&run));
}

static bool region_lacks_copies(const struct region *region, unsigned copies)
{
	for (unsigned column = 0; column < region->width; column++) {
		struct disk_set disks = region_column_disks(region, column);
		if (disk_set_count(&disks) < copies)
			return true;
	}
	return false;
}

static unsigned copies_possible(void)
{
	struct settings settings;
	unsigned disks = 0;
	for_each_bay(bay, &run)
		disks += bay_disk(&run, bay) >= 0;
	fs_settings(run.site.array.fs, &settings);
	return (unsigned)min_u64(settings_get(&settings, SET_COPIES), disks);
}

static bool has_all_copies(struct error *why)
{
	unsigned copies = copies_possible();
	for (unsigned name = 0; name < MIXED_NAMES; name++) {
		const struct mixed_file *file = run.names.files[name];
		struct region region;
		for (uint64_t block = 0;
		     file && !region_find(fs_meta(run.site.array.fs), file->inode, block, &region);
		     block = region_end(&region))
			if (region_lacks_copies(&region, copies))
				return (fail)(why, false, "inode %" PRIu64 " lacks a copy",
					      file->inode);
	}
	return true;
}

static bool is_whole(struct error *why)
{
	return is_healthy(why) && has_all_copies(why);
}

static void trace_jobs(void)
{
	static struct job_status jobs[MAX_JOBS];
	size_t count = reorg_jobs(run.site.reorg, jobs);
	for (const struct job_status *job = jobs; job < jobs + count; job++)
		mixed_note("    %s, %s: %s", job->title, job_state_name(job->state),
			   job->outcome.text);
}

/* A disk that has flapped stays out for an hour. */
static void wait_until(bool (*reached)(struct error *why))
{
	enum { MOST_STEPS = 100000 };
	struct error why = { "" };
	uint64_t limit = clock_now() + 3 * 3600 * SECOND, pause = SECOND;
	do {
		if (clock_now() >= limit)
			trace_jobs();
		mixed_require(&run, clock_now() < limit, "after three hours: %s", why.text);
		mixed_pass(&run, pause, MOST_STEPS);
		mixed_require(&run, !reorg_step(run.site.reorg), "the background work never rests");
		pause = min_u64(pause + pause / 2, 60 * SECOND);
	} while (!reached(&why));
}

static void heal(void)
{
	mixed_say(&run, "all disks are well again");
	faults_heal(&run);
	for_each_bay(bay, &run)
		bay_take_back(&run, bay);
	wait_until(is_in_service);
	files_make_room(&run);
	files_restore(&run);
	mixed_say(&run, "the array heals");
	wait_until(is_whole);
	run.troubled = false;
	files_check_names(&run, run.site.array.fs);
	files_check(&run, run.site.array.fs);
}

/* ---- every copy is current ---- */

static void check_without(unsigned place, unsigned copies)
{
	struct array array = { run.site.array.rack, { .read_only = true, .degraded = true }, NULL };
	mixed_say(&run, "mount without %s", device_path(rack_take(&array.rack, place)));
	array_open(&array);
	files_check_names(&run, array.fs);
	if (copies > 1)
		files_check(&run, array.fs);
	array_close(&array);
}

static void check_unmounted(void)
{
	const struct rack *rack = &run.site.array.rack;
	unsigned copies = copies_possible();
	for_each_bay(bay, &run)
		if (bay_disk(&run, bay) < 0)
			bay_empty(&run, bay);
	mixed_say(&run, "unmount and fsck");
	site_close(&run.site);
	rot_undo(&run);
	mount_gather(&run);
	must_give(array_check(&run.site.array).lost_blocks, 0);
	for (unsigned place = 0; rack->count > 1 && place < rack->count; place++)
		check_without(place, copies);
}

static void run_seed(uint64_t seed)
{
	mixed_start(&run, seed, &tally);
	while (run.step < STEPS)
		mixed_step(&run);
	heal();
	check_unmounted();
	mixed_free(&run);
	runs++;
}

/* ---- the seeds have drawn everything ---- */

static void require_variety(void)
{
	for (unsigned kind = 0; kind < OCCURRENCES; kind++)
		require(tally.seen[kind], "no seed led to occurrence %u", kind);
	for (enum job_kind kind = JOB_COOL; kind < JOB_KINDS; kind++)
		require(tally.jobs_struck[kind], "no fault struck during a job to %s",
			job_kind_name(kind));
	for (unsigned disks = 1; disks <= MIXED_MOST_DISKS; disks++)
		for (unsigned copies = 1; copies <= min_u64(disks, MAX_COPIES); copies++)
			require(tally.arrays[disks][copies], "no array had %u disks and %u copies",
				disks, copies);
}

static void mixed_faults_lose_nothing_and_heal(void **state UNUSED)
{
	for_seeds(USUAL_SEEDS, SOAK_SEEDS, run_seed);
	if (runs >= USUAL_SEEDS)
		require_variety();
}

/* Two conversions at once; a full array whose disks all rejoin; a stale disk after a replace. */
static void seeds_that_reach_rare_states_heal(void **state UNUSED)
{
	static const uint64_t SEEDS[] = { 1125, 1767, 1820 };
	for (size_t i = 0; !getenv("FIVEFS_SEED") && i < COUNT_OF(SEEDS); i++) {
		print_message("FIVEFS_SEED=%" PRIu64 "\n", SEEDS[i]);
		run_seed(SEEDS[i]);
	}
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(mixed_faults_lose_nothing_and_heal),
		cmocka_unit_test(seeds_that_reach_rare_states_heal),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
