/*
 * Heat: decaying counts of the requests that reach each extent and disk, in bounded memory.
 * Callers pass the time in, so the simulator runs it on its own clock. Safe from any thread.
 */
#ifndef FIVEFS_HEAT_H
#define FIVEFS_HEAT_H

#include <fivefs/meta.h>

struct heat;

/* Rates per second. FIVE counts accesses, ORE bytes, and Lee service time. */
struct load {
	double accesses, bytes, service;
};

/* An extent, and the region that it belongs to. */
struct heat_subject {
	struct extent extent;
	uint64_t inode, first_block;
};

struct heat_access {
	struct heat_subject subject;
	uint64_t offset, blocks; /* within the extent */
	double service_seconds;
	bool write;
};

/* Remembers at most `most_extents`, the warmest. */
struct heat *heat_create(size_t most_extents);
void heat_destroy(struct heat *heat);

/* A program's request reached a disk. Never fails. */
void heat_record(struct heat *heat, const struct heat_access *access, uint64_t now);
/* A new extent is expected to bring this load, so that a burst of creations spreads out. */
void heat_expect(struct heat *heat, unsigned disk, const struct load *load, uint64_t now);
/* The heat of `from` follows its data. `to` may be a part of it, or lie elsewhere. */
void heat_move(struct heat *heat, struct extent from, const struct heat_subject *to, uint64_t now);
void heat_forget(struct heat *heat, struct extent extent, uint64_t now);

struct load heat_of_extent(struct heat *heat, struct extent extent, uint64_t now);
/* Measured and expected together. */
struct load heat_of_disk(struct heat *heat, unsigned disk, uint64_t now);

/* To and from SPACE_HEAT. Saving changes nothing if nothing was recorded since the last time. */
int heat_save(struct heat *heat, struct meta *meta, uint64_t now);
int heat_load(struct heat *heat, struct meta *meta, uint64_t now);

#endif
