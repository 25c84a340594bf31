/*
 * Which parts of a disk may lack what was written to them, so that catching up costs what was
 * missed. It lives in memory: after a mount, all of a stale disk is in doubt.
 */
#ifndef FIVEFS_DISK_MISSED_H
#define FIVEFS_DISK_MISSED_H

#include <stdatomic.h>

#include <fivefs/base.h>

struct missed_log {
	struct missed_chunks *chunks; /* without memory for them, any miss is one of everything */
	uint64_t chunk_blocks;
	/* Flushes are numbered, and each chunk knows the first that covers its last write. */
	_Atomic uint64_t flushes_begun, flushes_done;
	bool everything;
};

/* Forgets all that was missed. */
void missed_log_open(struct missed_log *log, uint64_t disk_blocks);
void missed_log_close(struct missed_log *log);

/* These three need no lock. */
void missed_log_wrote(struct missed_log *log, uint64_t block, uint64_t blocks);
uint64_t missed_log_begin_flush(struct missed_log *log);
void missed_log_end_flush(struct missed_log *log, uint64_t flush);

/* The caller locks. */
void missed_log_add(struct missed_log *log, uint64_t block, uint64_t blocks);
/* The disk may have lost its cache. */
void missed_log_add_unflushed(struct missed_log *log);
void missed_log_clear(struct missed_log *log);
/* Narrows the range to its first stretch that was missed. Returns false if there is none. */
bool missed_log_find(const struct missed_log *log, struct extent *range);

#endif
