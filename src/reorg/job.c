/* What every job does alike: waking the thread, moving on, backing off and giving reasons. */
#include "internal.h"

static const uint64_t BACK_OFF = 100 * MILLISECOND;

_Thread_local bool in_background;

/* The pool calls this under its own lock, so it takes none that is held around other calls. */
void reorg_wake(struct reorg *reorg)
{
	pthread_mutex_lock(&reorg->wake_lock);
	reorg->woken = true;
	pthread_cond_signal(&reorg->wake);
	pthread_mutex_unlock(&reorg->wake_lock);
}

void job_back_off(struct job *job)
{
	/* Without threads nobody else gets on while we wait, and the clock may stand still. */
	if (job->reorg->threads)
		job->due = clock_now() + BACK_OFF;
}

int job_enter(struct job *job, uint64_t phase)
{
	job->cursor = (struct cursor){ .phase = phase };
	job->metadata_cursor = (struct key){ 0 };
	job->pass = (struct tally){ 0 };
	return STEP_MORE;
}

bool job_try_again(struct job *job, bool if_moved)
{
	enum { MOST_ROUNDS = 1000 };
	bool moved = if_moved && job->pass.moved;
	if ((!moved && !job->pass.overtaken) || job->rounds++ >= MOST_ROUNDS)
		return false;
	if (!moved)
		job_back_off(job);
	return true;
}

const char *tally_cause(const struct tally *tally)
{
	if (tally->failed)
		return strerror(-tally->error);
	if (tally->too_few_disks)
		return "too few disks remain to keep the copies apart";
	return tally->no_room ? "there is no room"
			      : "the only copy is on a disk that does not answer";
}

const char *tally_advice(const struct tally *tally)
{
	if (tally->failed || (!tally->no_room && !tally->too_few_disks))
		return "follow the advice of fivectl stats";
	return tally->too_few_disks ? "add a disk with fivectl add DEVICE"
				    : "free some space or add a disk with fivectl add DEVICE";
}
