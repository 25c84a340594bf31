/* Heat's memory: a bounded table of extents, hashed by address and heaped by temperature. */
#ifndef HEAT_TABLE_H
#define HEAT_TABLE_H

#include <math.h>

#include <fivefs/heat.h>

/* Entries are numbered from 1, so that zeroed memory refers to none. */
enum { NO_ENTRY = 0, ZONES = 8, RECENT_REQUESTS = 16 };

struct entry {
	struct heat_subject subject; /* no blocks if the entry is free */
	struct load load;	     /* as of `stamp` */
	uint64_t stamp;
	double rank;	    /* the log of its temperature at time zero: decay keeps the order */
	float zones[ZONES]; /* the accesses to equal parts of the extent */
	float visits;
	float slice_accesses[2]; /* in slice number `slice`, and in the one before */
	uint32_t slice;
	uint32_t last_offset; /* of the last access */
	uint32_t next;	      /* in its bucket, or among the free */
	uint32_t place;	      /* in its disk's heap */
	uint32_t life;	      /* rises each time that it is freed */
};

struct disk_heat {
	VEC(uint32_t) heap;
	uint64_t stamp;
	struct load measured, expected; /* with the disks' memory */
	struct disk_profile lasting;	/* with the extents' memory */
};

struct entry_ref {
	uint32_t id, life;
};

struct pair {
	struct entry_ref first, second;
	double waiting;
	uint64_t stamp;
};

struct request {
	struct entry_ref entry;
	uint64_t arrival, departure;
	double service_seconds;
};

struct heat {
	pthread_mutex_t lock;
	double extent_memory, last_slice_seconds;
	uint32_t slice; /* the number of the one that is running */
	unsigned block_bytes;
	uint64_t last_request, slice_start;
	bool unsaved;

	struct entry *entries;
	uint32_t *buckets;
	uint32_t most, used, first_free; /* entries above `used` were never touched */
	struct dice dice;
	struct disk_heat disks[MAX_DISKS];

	bool ignores_overlap;
	struct pair *pairs;
	uint32_t pair_count;
	struct request requests[RECENT_REQUESTS];
	unsigned next_request;
};

static inline double seconds_between(uint64_t then, uint64_t now)
{
	return now > then ? (double)(now - then) / SECOND : 0;
}

/* What is left at `now` of what there was `then`. */
static inline double decay(uint64_t then, uint64_t now, double memory)
{
	return exp(-seconds_between(then, now) / memory);
}

static inline struct load load_times(struct load load, double factor)
{
	return (struct load){ load.accesses * factor, load.bytes * factor, load.service * factor };
}

static inline struct load entry_load(const struct heat *heat, const struct entry *entry,
				     uint64_t now)
{
	return load_times(entry->load, decay(entry->stamp, now, heat->extent_memory));
}

/* The accesses in the running slice or, if `ago` is 1, in the last. */
static inline float slice_accesses(const struct heat *heat, const struct entry *entry, uint32_t ago)
{
	uint32_t index = ago - (heat->slice - entry->slice);
	return index < COUNT_OF(entry->slice_accesses) ? entry->slice_accesses[index] : 0;
}

static inline uint32_t entry_id(const struct heat *heat, const struct entry *entry)
{
	return (uint32_t)(entry - heat->entries);
}

static inline bool same_extent(struct extent a, struct extent b)
{
	return a.disk == b.disk && a.start == b.start && a.blocks == b.blocks;
}

/* All of these need the lock. */

/* NULL if there is none. */
struct entry *table_find(struct heat *heat, struct extent extent);
/* Finds or adds an entry, and brings it up to date. It may evict another. NULL without memory. */
struct entry *table_obtain(struct heat *heat, const struct heat_subject *subject, uint64_t now);
void table_remove(struct heat *heat, struct entry *entry);
/* Files the entry under another extent, along with any heat of that; or, without memory, removes
 * it. */
void table_rename(struct heat *heat, struct entry *entry, const struct heat_subject *subject);
/* Call after changing an entry's load. */
void table_rerank(struct heat *heat, struct entry *entry);
/* Fills `ids`, hottest first. Returns how many, or -ENOMEM. */
int table_hottest(struct heat *heat, unsigned disk, uint32_t *ids, size_t most);

void entry_age(const struct heat *heat, struct entry *entry, uint64_t now);
/* After these two, call table_rerank(). */
void entry_scale(struct entry *entry, double factor);
void entry_absorb(struct entry *entry, const struct entry *other);
/* A disk's counters, brought up to date. */
struct disk_heat *disk_heat_at(struct heat *heat, unsigned disk, uint64_t now);

void overlap_record(struct heat *heat, const struct entry *entry, const struct heat_access *access,
		    uint64_t now);
/* Adds the pairs of which both entries are in the survey, at places[id] - 1. */
int overlap_collect(struct heat *heat, const uint32_t *places, struct survey *survey, uint64_t now);

#endif
