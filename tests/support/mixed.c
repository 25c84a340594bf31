/* A run of the mixed-fault test: the array that the seed chooses, and the choice of each step. */
#include "mixed.h"

uint64_t mixed_roll(struct mixed *run, uint64_t bound)
{
	return dice_below(&run->dice, bound);
}

void mixed_note(const char *format, ...)
{
	va_list arguments;
	if (!getenv("FIVEFS_TRACE"))
		return;
	fprintf(stderr, "%9.2f ", (double)(clock_now() % (100000 * SECOND)) / SECOND);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
}

void mixed_say(struct mixed *run, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(run->doing, sizeof(run->doing), format, arguments);
	va_end(arguments);
	mixed_note("%u: %s", run->step, run->doing);
}

/* Every run starts at the same time, so that a seed does the same alone as after others. */
static void reset_clock(void)
{
	static const uint64_t START = 1800000000 * SECOND;
	clock_advance(0);
	clock_advance(START - clock_now());
}

static void format(struct mixed *run, unsigned copies)
{
	static const char *const MORE[] = { "", "", ",cache=1M", ",disk-timeout=20",
					    ",migration=cooling" };
	static const unsigned REBUILD_DELAYS[] = { 0, 10, 600 };
	char settings[SETTINGS_TEXT_BYTES];
	unsigned delay = ROLL_AMONG(run, REBUILD_DELAYS);
	snprintf(settings, sizeof(settings), "copies=%u,rebuild-delay=%u%s", copies, delay,
		 ROLL_AMONG(run, MORE));
	mount_gather(run);
	mixed_say(run, "format %u disks with %s", run->site.array.rack.count, settings);
	site_make(&run->site, 0, 0, settings);
}

void mixed_start(struct mixed *run, uint64_t seed, struct mixed_tally *tally)
{
	*run = (struct mixed){ .dice = { scramble(seed) }, .tally = tally };
	reset_clock();
	unsigned disks = 1 + seed % MIXED_MOST_DISKS;
	unsigned copies = 1 + seed / MIXED_MOST_DISKS % min_u64(disks, MAX_COPIES);
	tally->arrays[disks][copies]++;
	while (disks--)
		bay_fill(run);
	format(run, copies);
	files_start(run);
}

void mixed_free(struct mixed *run)
{
	run->site.array.rack.count = 0;
	site_free(&run->site);
	for_each_bay(bay, run)
		bay_empty(run, bay);
	rack_free(&run->unplugged);
	files_free(run);
	memset(run, 0, sizeof(*run));
}

static bool work_once(struct mixed *run)
{
	unsigned strikes = run->strikes, kinds = run->countdown ? jobs_under_way(run) : 0;
	bool worked = reorg_step(run->site.reorg);
	for (unsigned kind = 0; run->strikes != strikes && kind < JOB_KINDS; kind++)
		run->tally->jobs_struck[kind] += kinds >> kind & 1;
	return worked;
}

void mixed_pass(struct mixed *run, uint64_t nanoseconds, unsigned steps)
{
	clock_skip(nanoseconds);
	faults_expire(run);
	fs_tick(run->site.array.fs);
	while (steps-- && !run->powerless && work_once(run))
		;
}

static const struct mixed_step *choose_step(struct mixed *run)
{
	static const struct mixed_step *const TABLES[] = { PROGRAM_STEPS, FAULT_STEPS, ROT_STEPS,
							   JOB_STEPS, MOUNT_STEPS };
	const struct mixed_step *chosen = NULL;
	unsigned total = 0;
	for (size_t i = 0; i < COUNT_OF(TABLES); i++) {
		for (const struct mixed_step *step = TABLES[i]; step->make; step++) {
			total += step->weight;
			chosen = mixed_roll(run, total) < step->weight ? step : chosen;
		}
	}
	return chosen;
}

static void begin_step(struct mixed *run)
{
	run->step++;
	faults_expire(run);
	for_each_bay(bay, run) {
		enum disk_state state = bay_state(run, bay);
		bay->was_current = disk_is_up_to_date(state);
		bay->struck = bay->fault;
		run->tally->seen[SAW_FAILED_DISK] += state == DISK_FAILED;
	}
	run->troubled = false;
	mixed_is_troubled(run);
	run->tally->seen[SAW_READ_ONLY] += fs_read_only(run->site.array.fs) != NULL;
}

void mixed_step(struct mixed *run)
{
	begin_step(run);
	choose_step(run)->make(run);
	if (mixed_is_troubled(run) && !run->powerless)
		vec_for_each(file, &run->files)
			(*file)->exposed = true;
	if (run->powerless)
		mount_again(run);
}
