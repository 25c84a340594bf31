/* Whose turn it is, and what becomes of a job after its turn. Only the background thread is here.
 */
#include "internal.h"

#include <stdlib.h>

static const uint64_t STORE_EVERY = 5 * SECOND;
enum { REMEMBERED_JOBS = 24 };

/* Those that started by themselves go first: nobody is waiting to hear of them. */
static void forget_old_jobs(struct reorg *reorg, const struct job *newest)
{
	struct job *victim = NULL;
	unsigned ended = 0;
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (!job_ended(job->state) || job == newest || job->interrupted)
			continue;
		ended++;
		if (!victim || (job->flags & JOB_AUTOMATIC && !(victim->flags & JOB_AUTOMATIC)))
			victim = job;
	}
	if (ended >= REMEMBERED_JOBS)
		job_free(victim);
}

static void explain(struct job *job, enum job_state state, int error)
{
	const char *read_only = fs_read_only(job->reorg->fs);
	if (state == JOB_CANCELLED)
		fail(&job->outcome, 0, "cancelled after %s; nothing was lost",
		     size_format(job->done_bytes).text);
	else if (state == JOB_FAILED && read_only)
		fail(&job->outcome, 0,
		     "the array turned read-only: %s\nthe job goes on when it is writable again",
		     read_only);
	else if (state == JOB_FAILED && !job->outcome.text[0])
		fail(&job->outcome, 0, "%s; nothing was lost\nsee the array's state: fivectl stats",
		     strerror(-error));
}

static void report(const struct job *job, enum job_state state)
{
	char title[JOB_TITLE_BYTES];
	job_title(job, title, sizeof(title));
	if (state == JOB_FAILED)
		log_error("%s: %s", title, job->outcome.text);
	else if (job->flags & JOB_AUTOMATIC && job->kind != JOB_CONVERT)
		log_notice("%s: %s", title, job->outcome.text);
}

static void end(struct job *job, enum job_state state, int error)
{
	struct reorg *reorg = job->reorg;
	batch_rewind(job);
	batch_settle(reorg);
	if (job->kind) {
		explain(job, state, error);
		job->interrupted = state == JOB_FAILED && meta_is_suspended(reorg->meta);
		reorg->has_interrupted_jobs |= job->interrupted;
		if (state != JOB_DONE && !job->interrupted && job->type->abandon)
			job->type->abandon(job);
		if (!job->interrupted)
			job_erase(job);
		damage_review(reorg);
		report(job, state);
		reorg->disks_changed = true;
	}
	free(job->transfers.at);
	job->transfers.at = NULL;
	job->transfers.count = job->transfers.room = job->first_unended = 0;
	pthread_mutex_lock(&reorg->lock);
	job->state = state;
	if (job->kind)
		forget_old_jobs(reorg, job);
	else
		job_free(job);
	pthread_cond_broadcast(&reorg->job_ended);
	pthread_mutex_unlock(&reorg->lock);
}

void jobs_revive(struct reorg *reorg)
{
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (!job->interrupted)
			continue;
		job->interrupted = false;
		job->again = true;
		job->state = JOB_RUNNING;
		job->done_bytes = 0;
		job->outcome.text[0] = '\0';
	}
	pthread_mutex_unlock(&reorg->lock);
	reorg->has_interrupted_jobs = false;
}

/* Starts the job over if it was asked for again. Otherwise, if `ending`, no more may join it. */
static bool start_over(struct job *job, bool ending)
{
	pthread_mutex_lock(&job->reorg->lock);
	bool again = job->again;
	job->again = false;
	job->cancelled |= ending && !again;
	pthread_mutex_unlock(&job->reorg->lock);
	if (again) {
		job_enter(job, 0);
		job->safe_cursor = job->cursor;
		job->rounds = 0;
	}
	return again;
}

static int step(struct job *job)
{
	batch_collect(job);
	start_over(job, false);
	job->safe_cursor = job->cursor;
	int result = fs_read_only(job->reorg->fs) ? -EROFS : job->type->step(job);
	if (result == -ENOMEM) {
		job->transfers.count = 0;
		job->cursor = job->safe_cursor;
		job_back_off(job);
		return STEP_MORE;
	}
	if (result == STEP_DONE && !job->type->review && start_over(job, true))
		return STEP_MORE;
	return result;
}

bool job_advance(struct job *job)
{
	job->last_turn = ++job->reorg->turns;
	job->due = 0;
	int result = STEP_MORE;
	if (batch_ended(job))
		result = step(job);
	else
		batch_advance(job);
	if (result != STEP_MORE && job->type->review) {
		job->transfers.count = 0;
		job->due = NEVER;
	} else if (result != STEP_MORE) {
		end(job, result ? JOB_FAILED : JOB_DONE, result);
		return false;
	}
	if (job->kind && clock_now() - job->stored_at >= STORE_EVERY)
		job_store(job, false);
	return true;
}

static bool has_open_moves(const struct job *job)
{
	for (unsigned i = 0; i < MAX_OPEN_TRANSFERS; i++)
		if (job->open[i])
			return true;
	return false;
}

/* A paused job must not keep files and space from everyone else. */
static bool obey_one(struct reorg *reorg)
{
	struct job *job = NULL;
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		struct job *each = CONTAINER_OF(link, struct job, link);
		if (!job_ended(each->state) &&
		    (each->changed || (job_held(each) && has_open_moves(each))))
			job = each;
	}
	bool cancelled = job && job->cancelled, held = job && job_held(job);
	if (job)
		job->changed = false;
	pthread_mutex_unlock(&reorg->lock);
	if (cancelled) {
		end(job, JOB_CANCELLED, 0);
	} else if (job) {
		if (held)
			batch_rewind(job);
		if (job->kind)
			job_store(job, false);
	}
	return job;
}

/* Standing work is enlisted before the thread starts and stays, so it can be used unlocked. */
static void review_standing_work(struct reorg *reorg)
{
	struct job *standing[4];
	size_t count = 0;
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (job->type->review && count < COUNT_OF(standing))
			standing[count++] = job;
	}
	pthread_mutex_unlock(&reorg->lock);
	for (size_t i = 0; i < count; i++)
		standing[i]->type->review(standing[i]);
}

static bool goes_before(const struct job *job, const struct job *other)
{
	bool blocking = job->urgency == URGENCY_BLOCKING;
	if (blocking != (other->urgency == URGENCY_BLOCKING))
		return blocking;
	return job->last_turn < other->last_turn;
}

static uint64_t due_of(const struct job *job)
{
	return batch_ended(job) ? job->due : max_u64(job->due, batch_due(job));
}

bool jobs_turn(struct reorg *reorg, uint64_t *due)
{
	if (obey_one(reorg))
		return true;
	if (!fs_read_only(reorg->fs))
		review_standing_work(reorg);
	struct job *chosen = NULL;
	uint64_t now = clock_now();
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (job_ended(job->state) || job_held(job))
			continue;
		*due = min_u64(*due, batch_ended(job) ? NEVER : job->review_due);
		uint64_t job_due = due_of(job);
		if (job_due > now)
			*due = min_u64(*due, job_due);
		else if (!chosen || goes_before(job, chosen))
			chosen = job;
	}
	if (chosen)
		chosen->state = JOB_RUNNING;
	pthread_mutex_unlock(&reorg->lock);
	if (chosen)
		job_advance(chosen);
	return chosen;
}
