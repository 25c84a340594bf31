/* A move: regions of a file, and the regions that are to replace them. */
#ifndef FIVEFS_FILE_MOVE_H
#define FIVEFS_FILE_MOVE_H

#include <fivefs/file.h>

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

/* ---- move_target.c ---- */

/* Whether any move has sources in [first, end). New data there must go through the journal. */
bool moves_overlap(const struct inode *inode, uint64_t first, uint64_t end);
/* Writes go to both: gives a move the PAGE_JOURNALLED pages that it has already copied. */
void moves_mirror(struct inode *inode, const struct page *pages, size_t count);
/* Makes the moves in [first, end) stale. */
void moves_disturb(struct inode *inode, uint64_t first, uint64_t end);
/* The target that is to hold the block, or NULL. */
const struct target *move_target_of(const struct move *move, uint64_t block);
int move_write_targets(struct move *move, const struct page *pages, size_t count,
		       enum page_state state);
int move_target_error(const struct move *move, int error);

#endif
