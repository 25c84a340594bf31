/*
 * The order of all mutexes. A thread may wait only for one that comes later here than all that it
 * holds. Builds with FIVEFS_CHECKS, as the sanitized ones are, abort when that is broken.
 */
#ifndef FIVEFS_LOCKS_H
#define FIVEFS_LOCKS_H

#include <pthread.h>

enum lock_rank {
	LOCK_UNRANKED,
	/* Held while disks are waited for. */
	LOCK_BACKGROUND_TURN, /* whoever acts as the background thread */
	LOCK_MEMBERSHIP,      /* preparing a job, or a disk leaving */
	LOCK_CONFIGURING,
	LOCK_RENAMING,	/* keeps the directory tree still */
	LOCK_INODE,	/* several only by rising number */
	LOCK_SHORTFALL, /* the record of data that lacks copies */
	LOCK_IDS,
	LOCK_JOURNAL_MOVE,
	LOCK_FOLLOW_POOL,
	LOCK_SETTLE,	 /* freeing deferred space */
	LOCK_FREE_TREES, /* of one disk */
	LOCK_ROOT,	 /* publishing a root */
	LOCK_LABELS,
	/* Never held across I/O. */
	LOCK_JOBS,
	LOCK_WRITE_BEHIND,
	LOCK_READ_AHEAD,
	LOCK_ALLOCATOR,
	LOCK_INODE_TABLE,
	LOCK_STORE,
	LOCK_SPACE,
	LOCK_POOL,
	LOCK_LEAF, /* no other is taken under one of these */
};

void lock_init(pthread_mutex_t *mutex, enum lock_rank rank);

#ifdef FIVEFS_CHECKS
int checked_lock(pthread_mutex_t *mutex);
int checked_trylock(pthread_mutex_t *mutex);
int checked_timedlock(pthread_mutex_t *mutex, const struct timespec *until);
int checked_unlock(pthread_mutex_t *mutex);
/* Aborts if waiting for the mutex now would break the order. */
void check_lock_order(const pthread_mutex_t *mutex);
void assert_held(const pthread_mutex_t *mutex);
#define pthread_mutex_lock(mutex) checked_lock(mutex)
#define pthread_mutex_trylock(mutex) checked_trylock(mutex)
#define pthread_mutex_timedlock(mutex, until) checked_timedlock(mutex, until)
#define pthread_mutex_unlock(mutex) checked_unlock(mutex)
#else
#define check_lock_order(mutex) ((void)(mutex))
#define assert_held(mutex) ((void)(mutex))
#endif

#endif
