/*
 * Each disk's free space: two B+trees, by size and by address (Borgwardt, section 5.1).
 *
 * Every block between a disk's labels is in exactly one of these, in every state that recovery can
 * return to: free; held (taken, the journal, or a replaced node); owned by a region; a tree node;
 * deferred.
 *
 *     free --take--> held --claim--> owned --retire--> deferred --settle--> free
 *
 * Opening returns what is held or deferred to the free trees, so a crash leaks nothing.
 * Every call is safe from any thread.
 */
#ifndef FIVEFS_SPACE_H
#define FIVEFS_SPACE_H

#include <fivefs/meta.h>

struct space;

/*
 * What the settings ask of the metadata. Unless it is `exact`, a large array adds a third copy by
 * itself: of the nodes, and of the journal too if that slows no commit.
 */
struct metadata_copies {
	unsigned least;
	bool exact;
};

/* Lays out a new pool: chooses the journal, creates the store, enters every disk. */
int space_format(struct pool *pool, struct metadata_copies wanted,
		 const struct meta_options *options, struct meta **meta, struct space **space,
		 struct error *error);
/*
 * Loads the counters and becomes the store's page source and sink. Changes nothing.
 * A store that cannot be written needs no counters, and opens with those that can be read.
 */
int space_open(struct pool *pool, struct meta *meta, struct space **space, struct error *error);
/* Frees what a crash left held or deferred, and enters disks that were added or have grown. */
int space_recover(struct space *space);
/* For the simulator and tests: disks of these sizes, from block 0, on a volatile store. */
int space_open_volatile(const uint64_t *blocks, unsigned count, struct space **space);
/*
 * For fsck, on a store that is being salvaged: opens with free space derived afresh from the back
 * references, the tree's nodes and the journal. Nothing else stays held or deferred.
 */
int space_rebuild(struct pool *pool, struct meta *meta, struct space **space, struct error *error);
/* Closes a volatile store too; any other is the caller's, and must not change after this. */
void space_close(struct space *space);
struct meta *space_meta(struct space *space);

/* ---- allocation ---- */

enum space_fit { SPACE_BEST_FIT, SPACE_FIRST_FIT };

struct space_request {
	unsigned disk;
	uint64_t blocks;
	enum space_fit fit; /* best fit takes the lowest address among equals */
	uint64_t near;	    /* if not zero, first try at this block and then close to it */
	bool exactly_there; /* at `near` or not at all */
	bool from_floor;    /* may take what space_floor_status() shows */
};

/*
 * Takes an extent for data, which is then held. -ENOSPC if none is that long. If the next
 * checkpoint needs the room it runs first, and less may be left than space_status() said.
 */
int space_take(struct space *space, const struct space_request *request, struct extent *extent);
/* Frees a held extent, at once if it can. No write to it may be under way. */
int space_return(struct space *space, struct extent extent);

struct owner {
	uint64_t inode, first_block;
};

/* These three only add to a transaction. */

/* A held extent, whole, stops being held. The same transaction owns or retires all its blocks. */
void space_claim(struct txn *txn, struct extent extent);
/* Sets, or given NULL removes, the back reference that starts at this extent. */
void space_set_owner(struct txn *txn, struct extent extent, const struct owner *owner);
/* Blocks that the transaction leaves without an owner join the deferred buffer. */
void space_retire(struct txn *txn, struct extent extent);

/*
 * Coalesces the deferred buffer into the free trees, after a meta_barrier(), and discards it.
 * Returns once all that was deferred before the call is free. Does no I/O if there is none.
 */
int space_settle(struct space *space);
void space_set_discard(struct space *space, bool discard);

/*
 * Sets aside `blocks` for data in this many copies, or fails with -ENOSPC. Metadata stops growing
 * before it would break a promise: what it takes of promised space, the reserve makes up for.
 */
int space_promise(struct space *space, uint64_t blocks, unsigned copies);
/*
 * Promised blocks found no place. Room also shrinks when the reserve grows, or when slivers join
 * it, and this has the reserve make up for as much of that as promises need.
 */
void space_honour(struct space *space, uint64_t blocks);
/* These two count every copy. */
void space_unpromise(struct space *space, uint64_t blocks);
uint64_t space_promised(struct space *space);

/* ---- questions ---- */

struct space_status {
	uint64_t blocks, free_blocks, free_extents;
	uint64_t data_blocks;	  /* of the free ones, those not kept back for metadata */
	uint64_t largest;	  /* the longest extent that space_take() would grant */
	uint64_t retained_blocks; /* not in use, and free once the disk has rejoined or left */
};
/* From memory, without waiting. All zero for an id that is not in use. */
void space_status(struct space *space, unsigned disk, struct space_status *status);
/*
 * The same for the disk that replaces another in a full array. Nodes may have used up most of the
 * room kept back for them, and making that up from the new disk would leave too little for the
 * data.
 */
void space_floor_status(struct space *space, unsigned disk, struct space_status *status);
/* Blocks of data that the online disks can take, promised or not, with copies kept apart. */
uint64_t space_capacity(struct space *space, unsigned copies);
/* The first free, or owned, extent that starts at or after `from`; or -ENOENT. */
int space_next_free(struct space *space, unsigned disk, uint64_t from, struct extent *extent);
int space_next_owned(struct space *space, unsigned disk, uint64_t from, struct extent *extent,
		     struct owner *owner);

/* The most nodes that one deallocation adds to the two trees (Borgwardt, section 5.1.2). */
unsigned page_source_bound(uint64_t pages, unsigned branching);

/* ---- disks come and go ---- */

/* Follows the pool: enters new and grown disks, forgets removed ones, shares out the reserve,
 * and frees what was retained for a disk that has rejoined. */
int space_follow_pool(struct space *space);
/* Takes effect in space_rehome_metadata(). */
void space_want_copies(struct space *space, struct metadata_copies wanted);
/* Whether that call, with these `copies`, would change their number or finish such a change. */
bool space_copies_outdated(struct space *space, unsigned copies);
/*
 * Gives the journal and every node `copies` copies (0: as before), or as many more as are wanted,
 * on online disks, as far as there are such disks. Does a bounded step, and returns 1 while there
 * is more; `cursor` starts zeroed.
 */
int space_rehome_metadata(struct space *space, unsigned copies, struct key *cursor);
/* The journal alone, which is quick. */
int space_rehome_journal(struct space *space);
/* 1 if nothing on the disk is in use or held, 0 if something is, or an error. */
int space_disk_empty(struct space *space, unsigned disk);

#endif
