/*
 * A region's blocks on the disks: all I/O of file data, its checksums and its repair. Only this
 * layer knows how redundancy lies on the disks. It knows no inode and takes no lock: the caller
 * keeps the region in place, or finds out afterwards that it has moved.
 */
#ifndef FIVEFS_STRIPE_H
#define FIVEFS_STRIPE_H

#include <stdatomic.h>

#include <fivefs/layout.h>

/* ---- pages ---- */

enum page_state {
	PAGE_READY,	/* holds the block's data */
	PAGE_UNWRITTEN, /* holds zeros, because the block has no data */
	PAGE_ON_DISK,	/* being read */
	PAGE_BAD,	/* the place that was read is no good */
	PAGE_LOST,	/* no place is */
	PAGE_AWAY,	/* none that can be reached is, but a disk with another may return */
	PAGE_DIRECT,	/* to be written to its region */
	PAGE_JOURNALLED /* to be written through the journal */
};

/* One block of a file in memory. */
struct page {
	uint64_t block;
	uint8_t *data;
	uint32_t sum;
	uint16_t since;	  /* when it became dirty, in page_clock() ticks */
	uint8_t promised; /* blocks of space that it was promised */
	uint8_t state;	  /* enum page_state */
};

static inline bool page_has_data(const struct page *page)
{
	return page->state == PAGE_READY || page->state == PAGE_UNWRITTEN;
}

static inline uint32_t page_checksum(const struct page *page)
{
	return checksum(0, page->data, BLOCK_BYTES);
}

/* The index of the first of these sorted pages that is at or after `block`. */
size_t pages_find(const struct page *pages, size_t count, uint64_t block);
/* How many of them, from the first, are consecutive blocks. */
size_t pages_run(const struct page *pages, size_t count);

typedef VEC(struct io) io_list;

/* ---- reading: plan under a lock, then run and verify without it ---- */

/* A block can be had from several sources, such as a mirror's copies. They count from zero. */
enum { ANY_SOURCE = -1, MOST_SOURCES_OF_A_BLOCK = MAX_COPIES };

/* The source that includes this extent. */
int stripe_source_of(const struct region *region, unsigned slot);

/* The blocks that are planned and not yet verified on each disk, so that reads share the disks. */
struct read_load {
	_Atomic uint64_t blocks[MAX_DISKS];
};

/* Starts zeroed. */
struct stripe_read {
	io_list ios;
	VEC(struct heat_access) accesses; /* one for each extent that it touches */
	bool has_no_other_source;
};

/* Too large to keep: it is needed only while a read is planned. */
struct read_planner {
	struct pool *pool;
	struct read_load *load;
	struct stripe_read *read;
	uint64_t inode;
	int source;
	uint64_t region_start; /* of the region that `columns` is about */
	struct {
		int source;
		size_t access;
	} columns[MAX_REGION_EXTENTS];
};

void stripe_begin_read(struct read_planner *planner, struct pool *pool, struct read_load *load,
		       struct stripe_read *read, uint64_t inode, int source);
/* Pages come in order, and each becomes PAGE_ON_DISK. */
int stripe_plan_read(struct read_planner *planner, const struct region *region, struct page *page);
/* Counts the read into the load, or drops it after an error. */
void stripe_end_planning(struct read_planner *planner, int error);
/* Waits for a stalled disk only if there is no other source. */
void stripe_run_read(struct pool *pool, struct stripe_read *read, enum io_class io_class);
/* Makes each PAGE_ON_DISK page PAGE_READY or PAGE_BAD, and returns whether all are good. */
bool stripe_verify_read(const struct stripe_read *read, struct page *pages, bool in_place);
void stripe_end_read(struct stripe_read *read, struct read_load *load);

/* ---- writing ---- */

/* Starts zeroed, and is released with stripe_end_write(). */
struct stripe_write {
	io_list ios;
	unsigned least_places; /* of any of its blocks */
	uint64_t mark;	       /* pool_mark() before it was run */
	struct disk_set took, missed;
	bool unrecorded; /* a disk missed it, and is not known to be stale */
};

/* Adds sorted pages of one region: for all its extents or, given `slots`, for those alone. */
int stripe_plan_write(struct stripe_write *write, const struct region *region,
		      const struct page *pages, size_t count, const struct disk_set *slots);
/* Returns an error unless every disk took it. */
int stripe_run_write(struct pool *pool, struct stripe_write *write, enum io_class io_class,
		     enum wait_for wait);
/* Runs them as one call, waiting for no disk. Returns false, having done nothing, without memory.
 */
bool stripe_run_writes(struct pool *pool, struct stripe_write *const *writes, size_t count,
		       enum io_class io_class);
/* Whether every block is sure to be readable without the disks that missed it, and without these.
 */
bool stripe_write_survives(const struct stripe_write *write, struct disk_set also_lost);
/* Whether it could do without any one disk. */
bool stripe_write_is_redundant(const struct stripe_write *write);
void stripe_end_write(struct stripe_write *write);

/* ---- single blocks, with all the places that hold them: repair, and writing in place ---- */

enum place_state {
	PLACE_UNKNOWN,
	PLACE_GOOD,
	PLACE_CORRUPT,	  /* read, and wrong */
	PLACE_UNREADABLE, /* though its disk answers */
	PLACE_AWAY,
	PLACE_TO_WRITE, /* set by the caller; it stays so if the write fails */
	PLACE_WRITTEN,
};

struct place {
	uint64_t block;
	uint8_t disk, state;
};

struct stripe_block {
	struct page *page;
	unsigned count;
	struct place places[MAX_COPIES];
};

// NOLINTBEGIN(bugprone-macro-parentheses): `each` is being declared
#define for_each_place(each, block)                                                                \
	for (__typeof__(&(block)->places[0]) each = (block)->places;                               \
	     each < (block)->places + (block)->count; each++)
// NOLINTEND(bugprone-macro-parentheses)

struct stripe_block stripe_locate(const struct region *region, struct page *page);
/*
 * Reads every place and sets its state. The checksum decides, whatever the disk's state. Each page
 * becomes PAGE_READY, with its data, or PAGE_AWAY or PAGE_LOST. Fails only with -ENOMEM.
 */
int stripe_recover(struct pool *pool, struct stripe_block *blocks, size_t count,
		   enum io_class io_class);
/* Writes the pages to their PLACE_TO_WRITE places, and adds the disks that took any to `disks`. */
int stripe_write_places(struct pool *pool, struct stripe_block *blocks, size_t count,
			enum wait_for wait, struct disk_set *disks);
/* Whether it can be read from the places that were written on these disks. */
bool stripe_block_is_on(const struct stripe_block *block, const struct disk_set *disks);

/* ---- what survives ---- */

/* Whether the block can be read without the disks that are lost. */
bool stripe_survives(struct pool *pool, const struct region *region, uint64_t block);

/* Copies an extent as it is, unverified, with zeros for what cannot be read, and flushes. */
int stripe_copy_raw(struct pool *pool, struct extent from, struct extent to);

#endif
