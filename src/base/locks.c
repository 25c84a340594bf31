/* Checks the order of locks, in builds that ask for it. */
#include <fivefs/base.h>

#include <stdatomic.h>
#include <stdlib.h>

#ifndef FIVEFS_CHECKS

void lock_init(pthread_mutex_t *mutex, enum lock_rank rank UNUSED)
{
	pthread_mutex_init(mutex, NULL);
}

#else

enum { TABLE_SIZE = 1 << 16, RANK_SHIFT = 56, MOST_HELD = 32 };

/* An address with its rank on top. A mutex that another pushes out goes unchecked. */
static _Atomic uint64_t ranks[TABLE_SIZE];

static _Thread_local struct {
	const pthread_mutex_t *mutex;
	enum lock_rank rank;
} held[MOST_HELD];
static _Thread_local unsigned held_count;

static _Atomic uint64_t *entry_of(const pthread_mutex_t *mutex)
{
	return &ranks[scramble((uintptr_t)mutex) % TABLE_SIZE];
}

static enum lock_rank rank_of(const pthread_mutex_t *mutex)
{
	uint64_t entry = atomic_load_explicit(entry_of(mutex), memory_order_relaxed);
	uint64_t rank = entry >> RANK_SHIFT;
	return entry - (rank << RANK_SHIFT) == (uintptr_t)mutex ? rank : LOCK_UNRANKED;
}

void lock_init(pthread_mutex_t *mutex, enum lock_rank rank)
{
	pthread_mutex_init(mutex, NULL);
	atomic_store_explicit(entry_of(mutex), (uintptr_t)mutex | (uint64_t)rank << RANK_SHIFT,
			      memory_order_relaxed);
}

void check_lock_order(const pthread_mutex_t *mutex)
{
	enum lock_rank rank = rank_of(mutex);
	for (unsigned i = 0; rank && i < held_count; i++) {
		if (held[i].rank < rank || (held[i].rank == rank && rank == LOCK_INODE))
			continue;
		fprintf(stderr, "a lock of rank %d is taken under one of rank %d\n", rank,
			held[i].rank);
		abort();
	}
}

static int note_taken(const pthread_mutex_t *mutex, int error)
{
	if (error)
		return error;
	if (held_count == MOST_HELD)
		abort();
	held[held_count].mutex = mutex;
	held[held_count++].rank = rank_of(mutex);
	return 0;
}

static unsigned place_of(const pthread_mutex_t *mutex)
{
	for (unsigned i = held_count; i--;)
		if (held[i].mutex == mutex)
			return i;
	fputs("a lock that must be held is not\n", stderr);
	abort();
}

void assert_held(const pthread_mutex_t *mutex)
{
	place_of(mutex);
}

int checked_lock(pthread_mutex_t *mutex)
{
	check_lock_order(mutex);
	return note_taken(mutex, (pthread_mutex_lock)(mutex));
}

int checked_trylock(pthread_mutex_t *mutex)
{
	return note_taken(mutex, (pthread_mutex_trylock)(mutex));
}

int checked_timedlock(pthread_mutex_t *mutex, const struct timespec *until)
{
	return note_taken(mutex, (pthread_mutex_timedlock)(mutex, until));
}

int checked_unlock(pthread_mutex_t *mutex)
{
	unsigned place = place_of(mutex);
	held[place] = held[--held_count];
	return (pthread_mutex_unlock)(mutex);
}

#endif
