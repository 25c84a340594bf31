/*
 * What happens by itself while programs use the array: each time slice the migration policy plans
 * moves (ORE, section 4), and now and then a file that is read in a shape that does not suit it is
 * restriped (Borgwardt, section 10.3). Soon after the last request both stop, and the thread
 * sleeps.
 */
#include "internal.h"

/* A lull this long ends the slice early, so that its moves fall into the idle time. */
static const uint64_t LULL = 3 * SECOND;
/* Leaves time for the last commit and checkpoint before the array has been idle for 20 seconds. */
static const uint64_t GIVE_UP = 9 * SECOND;
/* A file must call for restriping twice, this far apart: one scan of it does not. */
static const uint64_t RESTRIPE_EVERY = 30 * SECOND;
/* A plan is urgent if it takes load from a disk that is this many times as busy as the target. */
static const double RELIEF = 2;

/* Two planners at once would undo each other's work. */
static bool commanded_to_balance(struct reorg *reorg)
{
	static const enum job_kind kinds[] = { JOB_COOL, JOB_COMPACT, JOB_REBALANCE };
	bool found = false;
	pthread_mutex_lock(&reorg->lock);
	for (size_t i = 0; i < COUNT_OF(kinds); i++) {
		const struct job *job = job_under_way(reorg, kinds[i], ALL_DISKS);
		found |= job && !job->paused;
	}
	pthread_mutex_unlock(&reorg->lock);
	return found;
}

/* Gives up the batch if this work is not wanted now, and says so. */
static bool stands_down(struct job *job, bool wanted)
{
	uint64_t last = job->reorg->last_request;
	if (wanted && last && clock_now() < last + GIVE_UP) {
		job->review_due = last + GIVE_UP;
		return false;
	}
	batch_rewind(job);
	batch_drop_waiting(job);
	batch_collect(job);
	job->due = job->review_due = NEVER;
	job->period_start = 0;
	return true;
}

/* ---- migration ---- */

static void migration_review(struct job *job)
{
	struct settings settings;
	fs_settings(job->reorg->fs, &settings);
	if (stands_down(job, settings_get(&settings, SET_MIGRATION) != MIGRATION_OFF &&
				     !commanded_to_balance(job->reorg)))
		return;
	uint64_t now = clock_now(), last = job->reorg->last_request;
	if (!job->period_start)
		job->period_start = min_u64(now, last);
	uint64_t end = job->period_start + settings_get(&settings, SET_SLICE) * SECOND;
	if (last + LULL > job->period_start)
		end = min_u64(end, last + LULL);
	if (now >= end)
		batch_drop_waiting(job); /* the next plan knows better */
	if (batch_ended(job)) {
		batch_collect(job);
		job->due = end;
	}
}

static enum urgency urgency_of(const struct outlook *outlook)
{
	double relieving = 0, cost = 0;
	vec_for_each(move, &outlook->plan.moves) {
		const struct disk_view *from = &outlook->disks[move->subject.extent.disk];
		if (from->load.service > RELIEF * outlook->disks[move->to].load.service)
			relieving += move->benefit_ms;
		cost += move->cost_ms;
	}
	return relieving > cost ? URGENCY_HIGH : URGENCY_LOW;
}

static int migration_step(struct job *job)
{
	struct reorg *reorg = job->reorg;
	job->period_start = clock_now();
	struct outlook *outlook = outlook_create(reorg);
	if (!outlook)
		return STEP_DONE;
	policy_end_slice(reorg->heat, &outlook->settings, job->period_start);
	int error = outlook_survey(reorg, outlook,
				   policy_cold_disks(&outlook->view.array, &outlook->settings));
	if (!error)
		error = policy_migrate(&outlook->view, &outlook->plan);
	if (!error)
		error = batch_add_plan(job, outlook);
	job->urgency = urgency_of(outlook);
	outlook_destroy(outlook);
	return error ? STEP_DONE : STEP_MORE; /* there is always another slice */
}

const struct job_type migration_work = { .urgency = URGENCY_LOW,
					 .step = migration_step,
					 .review = migration_review };

/* ---- restriping ---- */

static void restriping_review(struct job *job)
{
	struct settings settings;
	fs_settings(job->reorg->fs, &settings);
	if (stands_down(job, settings_get(&settings, SET_MIGRATION) == MIGRATION_AUTO))
		return;
	if (!job->period_start)
		job->period_start = clock_now();
	if (batch_ended(job)) {
		batch_collect(job);
		job->due = job->period_start + RESTRIPE_EVERY;
	}
}

/* If the array cannot give a file the shape that it calls for, asking again would never end. */
static bool restriped_lately(const struct reorg *reorg, uint64_t inode)
{
	for (size_t i = 0; i < RESTRIPE_MEMORY; i++)
		if (reorg->restriped[i] == inode)
			return true;
	return false;
}

static void restriping_landed(struct job *job, const struct transfer *transfer)
{
	struct reorg *reorg = job->reorg;
	if (transfer->result != -ECANCELED && transfer->result != -EBUSY)
		reorg->restriped[reorg->restriped_count++ % RESTRIPE_MEMORY] = transfer->inode;
}

/* It has not grown since, and it is still being read. */
static bool confirmed(const struct reorg *reorg, const struct restripe_candidate *file)
{
	for (size_t i = 0; i < RESTRIPE_CANDIDATES; i++) {
		const struct restripe_candidate *before = &reorg->candidates[i];
		if (before->inode == file->inode && before->blocks == file->blocks &&
		    file->bytes_per_second > 0.9 * before->bytes_per_second)
			return true;
	}
	return false;
}

static int restriping_step(struct job *job)
{
	struct reorg *reorg = job->reorg;
	struct restripe_candidate found[RESTRIPE_CANDIDATES] = { 0 };
	struct file_heat files[RESTRIPE_CANDIDATES];
	struct disk_view disks[MAX_DISKS];
	struct array_view array = allocator_view(fs_allocator(reorg->fs), disks);
	job->period_start = clock_now();
	int count = heat_hottest_files(reorg->heat, files, COUNT_OF(files), job->period_start);
	for (int i = 0; i < count; i++) {
		struct restriping what;
		uint64_t inode = files[i].inode;
		if (restriped_lately(reorg, inode) || restriping_of(reorg, &array, inode, &what) ||
		    !what.changes || what.gain.benefit_ms <= what.gain.cost_ms)
			continue;
		found[i] = (struct restripe_candidate){ inode, what.blocks, files[i].load.bytes };
		if (confirmed(reorg, &found[i]) &&
		    batch_add_reshape(job, inode, 0, UINT64_MAX, what.blocks, RESHAPE_BETTER))
			break;
	}
	memcpy(reorg->candidates, found, sizeof(found));
	return STEP_MORE;
}

const struct job_type restriping_work = { .urgency = URGENCY_LOW,
					  .step = restriping_step,
					  .landed = restriping_landed,
					  .review = restriping_review };
