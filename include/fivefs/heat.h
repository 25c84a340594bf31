/*
 * Heat: decaying counts of the requests that reach each extent and disk, in bounded memory.
 * Callers pass the time in, so the simulator runs it on its own clock. Safe from any thread.
 */
#ifndef FIVEFS_HEAT_H
#define FIVEFS_HEAT_H

#include <fivefs/space.h>

struct heat;

/* Rates per second. FIVE and ORE count the blocks accessed, and Lee the service time. */
struct load {
	double accesses, bytes, service;
};

/* Adds `other`, `times` over; a negative number takes it away. */
static inline void load_add(struct load *load, const struct load *other, double times)
{
	load->accesses += other->accesses * times;
	load->bytes += other->bytes * times;
	load->service += other->service * times;
}

/* An extent, and the region that it belongs to. */
struct heat_subject {
	struct extent extent;
	uint64_t inode, first_block;
};

struct heat_access {
	struct heat_subject subject;
	uint64_t offset, blocks; /* within the extent */
	double service_seconds;
	double response_seconds; /* with the wait in the disk's queue; zero if not known */
	bool write;
};

/* Remembers at most `most_extents`, the warmest, at about 150 bytes each. */
struct heat *heat_create(size_t most_extents);
void heat_destroy(struct heat *heat);

/* A request counts for 1/e after this many seconds. */
enum { HEAT_DISK_MEMORY = 10, HEAT_EXTENT_MEMORY = 120 };
/* Changes the extents' memory. Neither a rate nor the count of requests behind it rises. */
void heat_set_memory(struct heat *heat, double seconds, uint64_t now);
/* For the simulator, which has one thread: other blocks, and no time spent on OVERLAP. */
void heat_set_block_size(struct heat *heat, unsigned bytes);
void heat_ignore_overlap(struct heat *heat, bool ignores);

/* ---- recording: none of these can fail ---- */

/* A program's request reached a disk, and ended at `now`. */
void heat_record(struct heat *heat, const struct heat_access *access, uint64_t now);
/* A new extent is expected to bring this load, so that a burst of creations spreads out. */
void heat_expect(struct heat *heat, unsigned disk, const struct load *load, uint64_t now);
/*
 * The heat of `from` is added to `to`, which may lie elsewhere, or be a part of it: after a cut,
 * call this for each part that remains, in any order, and then forget `from`.
 */
void heat_move(struct heat *heat, struct extent from, const struct heat_subject *to, uint64_t now);
/* Here and below, an extent is known by its disk, start and length together. */
void heat_forget(struct heat *heat, struct extent extent, uint64_t now);

/* ---- questions ---- */

struct load heat_of_extent(struct heat *heat, struct extent extent, uint64_t now);
/* Measured and expected together. */
struct load heat_of_disk(struct heat *heat, unsigned disk, uint64_t now);
/* When the last request ended, or zero. */
uint64_t heat_last_request(struct heat *heat);

enum tier { TIER_AUTO, TIER_FAST, TIER_SLOW };

/* An extent as migration sees it: ORE's fragment profile, and where it may go. */
struct extent_view {
	struct heat_subject subject;
	struct load load, last_slice;
	/* The shortest stretch that takes nearly all of the load; often the whole extent. */
	uint64_t hot_offset, hot_blocks;
	double visits; /* accesses that do not carry on from the last: a scan makes just one */

	/* Heat leaves these zero, for the owner of the regions to fill in. */
	struct disk_set barred;	    /* the disks of its region's extents, copies included */
	enum tier tier;		    /* the file's hint */
	double mttdl_hours;	    /* the file's hint; only with it is `file_disks` needed */
	struct disk_set file_disks; /* of all the file's regions */
	unsigned copies;
	bool may_narrow; /* no width hint holds its region to its shape */
};

/*
 * FIVE's templist: up to `most` of a disk's extents, by falling temperature (accesses over blocks).
 * The time taken depends on `most` alone. Returns how many, or -ENOMEM.
 */
int heat_hottest(struct heat *heat, unsigned disk, struct extent_view *extents, size_t most,
		 uint64_t now);

struct file_heat {
	uint64_t inode;
	struct load load;
};

/* Up to `most` files, by falling service time. Returns how many, or -ENOMEM. */
int heat_hottest_files(struct heat *heat, struct file_heat *files, size_t most, uint64_t now);
/* The service time that falls on each of `count` equal parts of a disk of `disk_blocks`. */
void heat_map(struct heat *heat, unsigned disk, uint64_t disk_blocks, double *cells, size_t count,
	      uint64_t now);

/* ---- time slices (ORE, section 4.1) ---- */

struct disk_profile {
	struct load load; /* measured only; `service` is the utilisation */
	double waiting;	  /* seconds spent in its queue per second: the queue's mean length */
};

/* What was recorded since the last call becomes the last slice. For one caller only. */
void heat_end_slice(struct heat *heat, uint64_t now);

/* OVERLAP (section 5.3): the waiting per second that two extents cause each other on one disk. */
struct overlap {
	uint32_t first, second; /* indexes into the survey's extents */
	double waiting;
};

/* What a migration policy knows of the load. All rates but the last slice's share one memory. */
struct survey {
	VEC(struct extent_view) extents; /* in no order; the caller may add more */
	VEC(struct overlap) overlaps;
	struct disk_profile disks[MAX_DISKS];
	struct load last_slice[MAX_DISKS]; /* of the extents that each disk has now */
	double memory_seconds; /* a rate times this is the count of requests behind it */
};

struct survey_request {
	size_t most_warm; /* per disk, by temperature; and at most as many again by heat */
	/* From these disks, up to `most_cold` each of the owned extents that are not among those.
	 */
	struct space *space;
	struct disk_set cold_disks;
	size_t most_cold;
	uint64_t seed; /* picks where on a disk the search for them starts */
	/* Fills in where an extent may go; false leaves it out. Under no lock. May be NULL. */
	bool (*describe)(void *context, struct extent_view *extent);
	void *context;
};

/* Release the survey, whatever this returns. */
int heat_survey(struct heat *heat, const struct survey_request *request, struct survey *survey,
		uint64_t now);
void survey_release(struct survey *survey);

/* ---- across mounts ---- */

/* To and from SPACE_HEAT. Saving changes nothing if nothing was recorded since the last time. */
int heat_save(struct heat *heat, struct meta *meta, uint64_t now);
int heat_load(struct heat *heat, struct meta *meta, uint64_t now);

#endif
