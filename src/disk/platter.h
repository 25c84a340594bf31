/*
 * What a disk in memory holds: sparse blocks, shared between copies, behind a volatile cache.
 * It stands for hardware, so it uses malloc() itself and aborts without it. The caller locks.
 */
#ifndef FIVEFS_DISK_PLATTER_H
#define FIVEFS_DISK_PLATTER_H

#include <fivefs/disk.h>

/* Starts zeroed. */
struct platter {
	struct place *places; /* a hash table */
	size_t place_count, place_room;
	struct cached *cache; /* the unflushed writes, oldest first */
	size_t cache_count, cache_room;
	uint64_t stored_blocks;
};

void *must_have(void *memory);

void platter_free(struct platter *platter);
/* The copy has the same writes in its cache. */
void platter_copy(struct platter *copy, const struct platter *platter);
/* Returns false for a bad sector, though it fills `data`. */
bool platter_read(const struct platter *platter, uint64_t block, void *data);
/* Into the cache. `first` starts a new request. */
void platter_write(struct platter *platter, uint64_t block, const void *data, bool first);
/* Past the cache. */
void platter_overwrite(struct platter *platter, uint64_t block, const void *data);
void platter_discard(struct platter *platter, uint64_t block, uint64_t blocks);
void platter_flush(struct platter *platter);
void platter_lose_cache(struct platter *platter, uint64_t seed);
void platter_spoil(struct platter *platter, uint64_t block);
uint64_t platter_rot(struct platter *platter, uint64_t block, uint64_t blocks);

#endif
