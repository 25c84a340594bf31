/* The background work of the mixed-fault test: time passes, and jobs of every kind are asked for.
 */
#include "mixed.h"

unsigned jobs_under_way(struct mixed *run)
{
	static struct job_status jobs[MAX_JOBS];
	unsigned kinds = 0;
	for (size_t i = reorg_jobs(run->site.reorg, jobs); i--;)
		kinds |= job_ended(jobs[i].state) ? 0 : 1U << jobs[i].kind;
	return kinds;
}

static void work(struct mixed *run)
{
	static const unsigned STEPS[] = { 1, 3, 10, 30, 300 };
	static const uint64_t TIMES[] = { 0,	      250 * MILLISECOND, SECOND,     2 * SECOND,
					  2 * SECOND, 6 * SECOND,	 30 * SECOND };
	uint64_t time = mixed_roll(run, 40) ? ROLL_AMONG(run, TIMES) : 700 * SECOND;
	unsigned steps = ROLL_AMONG(run, STEPS);
	mixed_say(run, "%.2f s pass, and %u steps of work", (double)time / SECOND, steps);
	mixed_pass(run, time, steps);
}

static void checkpoint(struct mixed *run)
{
	mixed_say(run, "checkpoint");
	int error = meta_checkpoint(fs_meta(run->site.array.fs));
	mixed_require(run, !error || mixed_is_troubled(run), "%s", strerror(-error));
}

static unsigned count_members(struct mixed *run)
{
	unsigned members = 0;
	for_each_bay(bay, run)
		members += bay_disk(run, bay) >= 0;
	return members;
}

static void submit(struct mixed *run, const struct job_request *request)
{
	struct error error = { "" };
	uint64_t id;
	mixed_say(run, "%s, disk %d", job_kind_name(request->kind), request->disk);
	if (!run->countdown && mixed_roll(run, 2))
		faults_arm(run);
	if (reorg_submit(run->site.reorg, request, &id, &error))
		mixed_note("    %s", error.text);
}

static void submit_with_device(struct mixed *run, struct job_request *request)
{
	bool fits = count_members(run) < MIXED_MOST_DISKS + (request->kind == JOB_REPLACE);
	struct bay *bay = fits ? bay_fill(run) : NULL;
	if (!bay)
		return;
	request->opened = memory_hold(bay->device);
	submit(run, request);
	if (bay_disk(run, bay) < 0)
		devices_close(&request->opened, 1);
}

/* An array that is asked for more copies than it has disks is rightly never healthy. */
static unsigned count_staying(struct mixed *run)
{
	bool removes = jobs_under_way(run) & (1U << JOB_REMOVE | 1U << JOB_REPLACE);
	unsigned staying = 0;
	for_each_bay(bay, run)
		staying += bay_disk(run, bay) >= 0 && !(removes && bay->may_leave);
	return staying ? staying : 1;
}

static void change_copies(struct mixed *run)
{
	struct error error = { "" };
	char text[16];
	snprintf(text, sizeof(text), "copies=%u",
		 1 + (unsigned)mixed_roll(run, min_u64(count_staying(run), MAX_COPIES)));
	mixed_say(run, "%s", text);
	if (fs_configure(run->site.array.fs, text, &error))
		mixed_note("    %s", error.text);
}

static void start_job(struct mixed *run)
{
	struct bay *bay = bay_pick(run);
	struct job_request request = { .disk = bay_disk(run, bay), .inode = ROOT_INODE };
	request.kind = JOB_COOL + mixed_roll(run, JOB_KINDS - JOB_COOL);
	request.rebalance = mixed_roll(run, REBALANCE_SORT_PARTITION + 1);
	if (request.kind == JOB_GROW && request.disk >= 0)
		memory_resize(bay->device, device_blocks(bay->device) * BLOCK_BYTES + 8 * MIB);
	bay->may_leave |= request.kind == JOB_REMOVE || request.kind == JOB_REPLACE;
	if (bay->may_leave && bay->fault == FAULT_ERROR)
		bay_heal(run, bay);
	if (request.kind == JOB_CONVERT) {
		change_copies(run);
	} else if (request.kind == JOB_ADD || request.kind == JOB_REPLACE) {
		submit_with_device(run, &request);
	} else {
		if (request.kind != JOB_REMOVE && mixed_roll(run, 2))
			request.disk = ALL_DISKS;
		submit(run, &request);
	}
	if (!run->powerless)
		mixed_pass(run, 0, (unsigned)mixed_roll(run, 12));
}

const struct mixed_step JOB_STEPS[] = { { 45, work }, { 6, checkpoint }, { 12, start_job }, { 0 } };
