/* The disks of the mixed-fault test, and faults that strike them at any request. */
#include "mixed.h"

static const uint64_t DURATIONS[] = { 50 * MILLISECOND, SECOND,	     4 * SECOND,   8 * SECOND,
				      8 * SECOND,	30 * SECOND, 200 * SECOND, 1000 * SECOND };

/* ---- bays ---- */

static void on_request(void *context, struct device *device);

struct bay *bay_fill(struct mixed *run)
{
	char name[16];
	struct bay *bay = run->bays;
	while (bay->device)
		if (++bay == run->bays + MIXED_BAYS)
			return NULL;
	snprintf(name, sizeof(name), "disk%u", run->devices_made++);
	bay->device = memory_device(name, (2 + mixed_roll(run, 2)) * MIN_DISK_BYTES / 2);
	if (!mixed_roll(run, 3))
		memory_set_speed(bay->device, (struct speed){ 100e-6, 500e6, false });
	memory_intercept(bay->device, on_request, run);
	return bay;
}

static void unplug(struct mixed *run, struct device *device)
{
	memory_intercept(device, NULL, NULL);
	memory_set_health(device, MEMORY_DEAD);
	memory_stall(device, 0);
	rack_put(&run->unplugged, device);
}

void bay_empty(struct mixed *run, struct bay *bay)
{
	unplug(run, bay->device);
	free(bay->rot.at);
	*bay = (struct bay){ 0 };
}

int bay_disk(struct mixed *run, const struct bay *bay)
{
	struct pool *pool = fs_pool(run->site.array.fs);
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++) {
		struct disk_status status;
		pool_status(pool, disk, &status);
		if (status.state != DISK_ABSENT && !strcmp(status.path, device_path(bay->device)))
			return (int)disk;
	}
	return -1;
}

struct bay *bay_of_disk(struct mixed *run, unsigned disk)
{
	for_each_bay(bay, run)
		if (bay_disk(run, bay) == (int)disk)
			return bay;
	return NULL;
}

enum disk_state bay_state(struct mixed *run, const struct bay *bay)
{
	int disk = bay_disk(run, bay);
	return disk < 0 ? DISK_ABSENT : pool_state(fs_pool(run->site.array.fs), (unsigned)disk);
}

struct bay *bay_pick(struct mixed *run)
{
	for (;;) {
		struct bay *bay = &run->bays[mixed_roll(run, MIXED_BAYS)];
		if (bay->device)
			return bay;
	}
}

bool mixed_is_troubled(struct mixed *run)
{
	struct fs *fs = run->site.array.fs;
	if (!fs || run->troubled)
		return run->troubled;
	run->troubled = run->powerless || fs_read_only(fs);
	for_each_bay(bay, run)
		run->troubled |= bay->fault != FAULT_NONE;
	for (unsigned disk = 0; disk < pool_disk_limit(fs_pool(fs)); disk++) {
		enum disk_state state = pool_state(fs_pool(fs), disk);
		run->troubled |= state != DISK_ABSENT && !disk_is_up_to_date(state);
	}
	return run->troubled;
}

/* ---- faults end ---- */

/* Nobody could tell that a cache was lost if the disk had failed no more than a request or two. */
static bool death_was_seen(const struct bay *bay)
{
	enum { ONE_DIAGNOSIS = 4 };
	return bay->fault == FAULT_DEATH && bay->requests >= ONE_DIAGNOSIS;
}

void bay_heal(struct mixed *run, struct bay *bay)
{
	if (!bay->fault || run->powerless)
		return;
	struct memory_counters before = memory_counters(bay->device);
	bool loses_cache = death_was_seen(bay) && mixed_roll(run, 2);
	mixed_note("    %s is well again%s", device_path(bay->device),
		   loses_cache ? ", without its cache" : "");
	if (loses_cache)
		memory_power_cycle(&bay->device, 1, mixed_roll(run, 2) ? dice_roll(&run->dice) : 0);
	else if (bay->fault == FAULT_ERROR)
		memory_fail_at(&bay->device, 1, 0, 0);
	memory_set_health(bay->device, MEMORY_HEALTHY);
	memory_stall(bay->device, 0);
	run->tally->seen[SAW_CACHE_LOSS] += loses_cache && before.unflushed_blocks;
	run->tally->seen[SAW_LATE_COMPLETION] +=
		memory_counters(bay->device).writes > before.writes;
	run->tally->seen[SAW_REFUSED_WRITE] += bay->fault == FAULT_REFUSAL && before.refused;
	bay->fault = FAULT_NONE;
}

void faults_expire(struct mixed *run)
{
	for_each_bay(bay, run)
		if (clock_now() >= bay->until)
			bay_heal(run, bay);
}

void faults_heal(struct mixed *run)
{
	run->countdown = 0;
	for_each_bay(bay, run)
		bay_heal(run, bay);
}

/* ---- faults begin ---- */

static void cut_power(struct mixed *run)
{
	mixed_note("    the power goes");
	for_each_bay(bay, run)
		memory_cut(&bay->device, 1);
	run->powerless = run->troubled = true;
	run->countdown = 0;
	run->tally->seen[SAW_POWER_CUT]++;
}

static void strike(struct mixed *run, struct bay *bay, enum fault fault, uint64_t duration)
{
	static const char *const VERBS[] = { [FAULT_ERROR] = "errs",
					     [FAULT_STALL] = "stalls",
					     [FAULT_REFUSAL] = "refuses writes",
					     [FAULT_DEATH] = "dies" };
	static const unsigned REPEATS[] = { 0, 1, 2, 20 };
	if (bay->fault)
		return;
	/* Errors that outlast the retries are a bad sector, which costs a removal that block. */
	if (fault == FAULT_ERROR && bay->may_leave)
		duration = min_u64(duration, SECOND);
	mixed_note("    %s %s for %.2f s", device_path(bay->device), VERBS[fault],
		   (double)duration / SECOND);
	if (fault == FAULT_ERROR)
		memory_fail_at(&bay->device, 1, 1, ROLL_AMONG(run, REPEATS));
	else if (fault == FAULT_STALL)
		memory_stall(bay->device, duration);
	else
		memory_set_health(bay->device,
				  fault == FAULT_DEATH ? MEMORY_DEAD : MEMORY_READ_ONLY);
	bay->fault = fault;
	bay->until = clock_now() + duration;
	bay->requests = 0;
	bay->struck = run->troubled = true;
}

/* Now and then several disks go together, as with a cable or a controller. */
static void strike_with(struct mixed *run, struct bay *bay, enum fault fault)
{
	run->strikes++;
	if (fault == FAULT_POWER_CUT) {
		cut_power(run);
		return;
	}
	uint64_t duration = ROLL_AMONG(run, DURATIONS);
	strike(run, bay, fault, duration);
	if (!mixed_roll(run, 5))
		for_each_bay(other, run)
			if (mixed_roll(run, 2))
				strike(run, other, fault, duration);
}

static void on_request(void *context, struct device *device)
{
	struct mixed *run = context;
	if (run->powerless)
		return;
	for_each_bay(bay, run) {
		if (bay->device != device)
			continue;
		if (clock_now() >= bay->until)
			bay_heal(run, bay);
		if (run->countdown && !--run->countdown)
			strike_with(run, bay, run->next_fault);
		bay->requests++;
		run->tally->seen[SAW_ERROR] += bay->fault == FAULT_ERROR;
		run->tally->seen[SAW_STALL] += bay->fault == FAULT_STALL;
		run->tally->seen[SAW_DEATH] += bay->fault == FAULT_DEATH;
	}
}

static enum fault pick_fault(struct mixed *run)
{
	static const enum fault FAULTS[] = { FAULT_ERROR, FAULT_ERROR,	 FAULT_STALL,
					     FAULT_STALL, FAULT_REFUSAL, FAULT_DEATH,
					     FAULT_DEATH, FAULT_DEATH,	 FAULT_POWER_CUT };
	return ROLL_AMONG(run, FAULTS);
}

void faults_arm(struct mixed *run)
{
	run->next_fault = pick_fault(run);
	run->countdown = 1 + mixed_roll(run, mixed_roll(run, 2) ? 12 : 80);
}

static void strike_now(struct mixed *run)
{
	mixed_say(run, "a fault between calls");
	struct bay *bay = bay_pick(run);
	strike_with(run, bay, pick_fault(run));
}

/* ---- disks return ---- */

static int offer(struct mixed *run, struct device *device)
{
	struct error error = { "" };
	unsigned disk;
	int code = pool_take_back(fs_pool(run->site.array.fs), memory_hold(device), &disk, &error);
	if (code) {
		mixed_note("    %s", error.text);
		devices_close(&device, 1);
	}
	return code;
}

void bay_take_back(struct mixed *run, struct bay *bay)
{
	if (bay_state(run, bay) != DISK_MISSING)
		return;
	mixed_note("    %s is taken back", device_path(bay->device));
	unsigned strikes = run->strikes;
	bool sound = !bay->fault;
	int code = offer(run, bay->device);
	mixed_require(run, !code || !sound || run->strikes != strikes, "%s is not taken back: %s",
		      device_path(bay->device), strerror(-code));
	run->tally->seen[SAW_TAKE_BACK] += !code;
}

/* The old device stays dead, and another has what was on the platters. */
static void return_under_new_name(struct mixed *run, struct bay *bay)
{
	struct device *device = memory_crash_copy(bay->device, dice_roll(&run->dice));
	mixed_note("    %s is back under a new name", device_path(device));
	unplug(run, bay->device);
	bay->device = device;
	bay->fault = FAULT_NONE;
	int code = offer(run, device);
	mixed_require(run, !code, "%s is not taken back: %s", device_path(device), strerror(-code));
	memory_intercept(device, on_request, run);
	run->tally->seen[SAW_NEW_NAME]++;
}

static void bring_back(struct mixed *run)
{
	mixed_say(run, "disks come back");
	for_each_bay(bay, run) {
		enum disk_state state = bay_state(run, bay);
		if (run->powerless || !mixed_roll(run, 3))
			continue;
		if (bay->fault == FAULT_DEATH && state != DISK_ABSENT && !mixed_roll(run, 4))
			return_under_new_name(run, bay);
		bay_heal(run, bay);
		bay_take_back(run, bay);
	}
}

const struct mixed_step FAULT_STEPS[] = {
	{ 9, faults_arm },
	{ 3, strike_now },
	{ 12, bring_back },
	{ 0 },
};
