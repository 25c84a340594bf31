/* A move: regions of a file, and the regions that are to replace them. */
#ifndef FS_MOVE_H
#define FS_MOVE_H

#include "data.h"

/* Of all sources, or all targets, so that the switch fits one transaction. */
enum { MOST_MOVED_EXTENTS = MAX_REGION_EXTENTS };

struct target {
	struct region region;
	/* Slots whose extents are new and held. The others are the source's, and stay as they are.
	 */
	struct disk_set fresh;
};

/* Under its inode's lock, but for what only the thread that steps it uses. */
struct move {
	struct list link;
	struct fs *fs;
	struct inode *inode;
	uint64_t first, end; /* the sources: all the regions in this range, which has no hole */
	VEC(struct target) targets;
	bool verifies; /* copies are being dropped, so each that stays is checked first */
	bool accepts_loss;

	uint64_t copied;    /* blocks below this have been dealt with */
	uint64_t piece_end; /* those from `copied` to here are on their way */
	uint64_t mark;	    /* pool_mark() before its first write */
	bool piece_changed;
	bool mirrored; /* since the targets were flushed */
	int error;
};

/* ---- move.c ---- */

/* Frees its new extents, leaving it with no targets. */
void move_drop_targets(struct move *move);

/* Frees the move with its new extents, and the reference to its inode, which is not locked. */
void move_destroy(struct move *move);

/* ---- move_plan.c ---- */

/* Gives a slot of the move's only target a new extent. */
int move_take_slot(struct move *move, unsigned slot, struct space_request wish);

/* ---- move_copies.c ---- */

/* Changes the only target, so far like its source, to this many copies that lie well apart. */
int move_plan_copies(struct move *move, unsigned copies);

/* ---- verify.c ---- */

/* Enters the owner of an extent, and finds its region and slot. */
int owner_enter(struct fs *fs, struct extent extent, struct inode **inode, struct region *region,
		unsigned *slot);
/* Not locked: reads these pages from one source, and mends what is bad. */
int verify_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count, int source,
		 struct verify_result *result);

#endif
