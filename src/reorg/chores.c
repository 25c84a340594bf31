/* What disk selection asks for (FIVE, section 4.3): compaction, reclamation and cooling. */
#include "internal.h"

/* After this long a writer settles for what the disks offer as they are. */
static const uint64_t TIMEOUT = 10 * SECOND;
enum { MOST_CHORES = 32, RECLAIM_ROUNDS = 8 };

enum { CHORE_BEGINS, CHORE_SHIFTS };

static int compaction_chore_step(struct job *job)
{
	struct space_status status;
	unsigned disk = (unsigned)job->disk;
	space_status(job->reorg->space, disk, &status);
	if (status.largest >= job->subject)
		return STEP_DONE;
	if (job->cursor.phase == CHORE_SHIFTS)
		return compaction_step(job, disk);
	int error = compaction_begin(job, disk, job->subject);
	job->cursor.phase = CHORE_SHIFTS;
	return error ? error : STEP_MORE;
}

static int plan_chore(struct job *job, bool reclaim)
{
	struct outlook *outlook = outlook_create(job->reorg);
	struct disk_set cold = { 0 };
	if (reclaim)
		disk_set_add(&cold, (unsigned)job->disk);
	int error = outlook ? outlook_survey(job->reorg, outlook, cold) : -ENOMEM;
	if (!error && reclaim)
		error = policy_reclaim(&outlook->view, (unsigned)job->disk, job->subject,
				       &outlook->plan);
	else if (!error)
		error = policy_cool(&outlook->view, job->disk, &outlook->plan);
	if (!error)
		error = batch_add_plan(job, outlook);
	outlook_destroy(outlook);
	return error ? error : STEP_MORE;
}

/* Enough room is not yet room in one piece, so compaction follows. */
static int reclamation_chore_step(struct job *job)
{
	struct space_status status;
	space_status(job->reorg->space, (unsigned)job->disk, &status);
	if (status.data_blocks >= job->subject || job->cursor.phase == CHORE_SHIFTS)
		return compaction_chore_step(job);
	if ((job->rounds && !job->batch.moved) || job->rounds++ == RECLAIM_ROUNDS)
		return -ENOSPC;
	return plan_chore(job, true);
}

static int cooling_chore_step(struct job *job)
{
	return job->rounds++ ? STEP_DONE : plan_chore(job, false);
}

static const struct job_type CHORES[] = {
	[CHORE_COMPACT] = { .urgency = URGENCY_HIGH, .step = compaction_chore_step },
	[CHORE_RECLAIM] = { .urgency = URGENCY_HIGH, .step = reclamation_chore_step },
	[CHORE_COOL] = { .urgency = URGENCY_HIGH, .step = cooling_chore_step },
};

static bool is_chore(const struct job *job)
{
	return !job->kind && !job->type->review;
}

/* With the lock held. One for the same disk serves, even if it asks for less: they would fight. */
static struct job *find_or_queue(struct reorg *reorg, const struct chore *chore, bool wait)
{
	unsigned count = 0;
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (job->type == &CHORES[chore->kind] && job->disk == (int)chore->disk)
			return job;
		count += is_chore(job);
	}
	struct job *job = count < MOST_CHORES ? job_create(reorg, &CHORES[chore->kind]) : NULL;
	if (!job)
		return NULL;
	job->id = ++reorg->chores;
	job->disk = (int)chore->disk;
	job->subject = chore->blocks;
	if (wait)
		job->urgency = URGENCY_BLOCKING;
	job_enlist(job);
	return job;
}

static struct job *chore_by_id(struct reorg *reorg, uint64_t id)
{
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (is_chore(job) && job->id == id)
			return job;
	}
	return NULL;
}

/* With the lock held, which both of these let go for a while. */
static void await_thread(struct reorg *reorg, uint64_t id)
{
	uint64_t start = clock_now(), waited = 0;
	reorg->writers_waiting++;
	while (chore_by_id(reorg, id) && !reorg->stopping && !reorg->paused && waited < TIMEOUT &&
	       cond_wait_for(&reorg->job_ended, &reorg->lock, TIMEOUT - waited))
		waited = clock_now() - start;
	reorg->writers_waiting--;
}

static void stand_in_for_thread(struct reorg *reorg, struct job *job)
{
	if (job->urgency != URGENCY_BLOCKING || pthread_mutex_trylock(&reorg->stepping))
		return;
	pthread_mutex_unlock(&reorg->lock);
	in_background = true;
	while (job_advance(job))
		continue;
	in_background = false;
	pthread_mutex_unlock(&reorg->stepping);
	pthread_mutex_lock(&reorg->lock);
}

bool chore_request(void *context, const struct chore *chore, bool wait)
{
	struct reorg *reorg = context;
	if (in_background)
		return false;
	pthread_mutex_lock(&reorg->lock);
	struct job *job = reorg->paused ? NULL : find_or_queue(reorg, chore, wait);
	uint64_t id = job ? job->id : 0;
	if (job && wait && reorg->threads)
		await_thread(reorg, id);
	else if (job && wait)
		stand_in_for_thread(reorg, job);
	bool done = id && !chore_by_id(reorg, id);
	pthread_mutex_unlock(&reorg->lock);
	return done;
}
