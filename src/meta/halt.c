/* Going on after trouble, or refusing to: retries, suspension and halting. */
#include "store.h"

#include <time.h>

bool worth_retrying(int err, unsigned *tries)
{
	enum { MOST_TRIES = 20 };
	if (err != -ENOMEM || *tries == MOST_TRIES)
		return false;
	about_to_wait();
	if ((*tries)++)
		nanosleep(&(struct timespec){ .tv_nsec = 50 * MILLISECOND }, NULL);
	return true;
}

void meta_halt(struct meta *meta, const char *reason)
{
	pthread_mutex_lock(&meta->lock);
	bool first = !meta->halted || meta->suspended;
	if (first)
		fail(&meta->halt_reason, 0, "%s", reason);
	meta->halted = meta->halt_reason.text;
	meta->suspended = false;
	pthread_cond_broadcast(&meta->progress);
	pthread_mutex_unlock(&meta->lock);
	if (first)
		log_error("the array is read-only: %s", reason);
}

void suspend(struct meta *meta, const char *reason)
{
	pthread_mutex_lock(&meta->lock);
	bool first = !meta->halted;
	if (first) {
		meta->halted = reason;
		meta->suspended = true;
	}
	pthread_cond_broadcast(&meta->progress);
	pthread_mutex_unlock(&meta->lock);
	if (first)
		log_error("the array is read-only until its disks are back: %s", reason);
}

bool meta_is_suspended(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	bool suspended = meta->suspended;
	pthread_mutex_unlock(&meta->lock);
	return suspended;
}

const char *meta_halted(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	const char *reason = meta->halted;
	pthread_mutex_unlock(&meta->lock);
	return reason;
}

bool meta_is_writable(struct meta *meta)
{
	return !meta->read_only && !meta_halted(meta);
}

const char *meta_journal_damage(struct meta *meta)
{
	return meta->journal_damage.text[0] ? meta->journal_damage.text : NULL;
}
