/*
 * The store's state, shared by its parts.
 *
 * 1. `lock` guards all that is not marked otherwise, and is never held while a disk works.
 * 2. There is one checkpointer and one journal writer at a time. Both are roles, taken under `lock`
 *    and in that order. `publish_lock` comes after both.
 * 3. Every copy of the journal that the published root lists holds every acknowledged frame.
 * 4. A commit is accepted only if the checkpoints that must follow it have the nodes and the
 *    journal blocks that they can need.
 */
#ifndef FIVEFS_META_STORE_H
#define FIVEFS_META_STORE_H

#include "gaps.h"
#include "overlay.h"
#include "tree.h"

/* Where the journal's copies lie. Places in it count blocks for ever, and wrap when used. */
struct ring {
	uint64_t starts[MAX_COPIES], blocks;
	unsigned copies;
};

/* Where a frame lies, or will. */
struct frame_mark {
	uint64_t place, number;
};

struct frame_buffer {
	uint8_t *data;
	size_t bytes, room_blocks; /* bytes of transactions, after the header */
};

struct journal {
	struct ring ring;
	struct frame_mark tail, head;
	struct frame_buffer open;
	uint64_t synced; /* the last durable transaction */
	bool writing;
	bool wanted; /* the checkpointer is next to write */
	bool broken; /* the sealed frame, or the ring, may not be on the disks */
	/* The writer's own: */
	struct frame_buffer sealed;
	uint64_t sealed_place, sealed_sequence;
	uint64_t epoch;
	uint32_t last_checksum;
};

struct snapshot {
	struct meta *meta;
};

typedef VEC(struct extent) extent_list;

struct meta {
	struct pool *pool; /* NULL if it is volatile */
	bool read_only, salvaging;
	struct page_hooks pages;
	home_hook *home;
	void *home_context;
	struct tree tree;

	pthread_mutex_t lock;
	pthread_cond_t written, progress; /* the journal's writer, or the checkpointer, is done */
	struct overlay active, frozen;
	struct gaps gaps;
	struct root root;
	struct journal journal;
	unsigned copies, least_copies; /* of new nodes; and what was asked for, journal included */
	bool copies_changed;
	uint64_t overlay_limit;	  /* bytes */
	uint64_t journal_limit;	  /* blocks: the ring's, unless it is about to shrink */
	uint64_t sequence;	  /* of the last commit */
	uint64_t caller_sequence; /* of the last that was not a checkpoint's own */
	uint64_t tree_sequence;	  /* of the last in the tree */
	uint64_t frozen_need;	  /* nodes that the running checkpoint may write */
	uint64_t checkpoints_ended;
	bool checkpointing, surveying;
	bool barred; /* one commit needs an empty overlay, so the others wait */
	bool woken;
	void (*wake)(void *context);
	void *wake_context;
	const char *halted; /* why, or NULL */
	bool suspended;	    /* halted, but only until the disks are back */
	struct error halt_reason;
	struct checkpoint *unfinished; /* the one that the suspension cut short */
	unsigned listed_copies;	       /* of the journal, and whether they differ, at opening */
	bool copies_differ;
	struct error journal_damage; /* set while opening; empty if there is none */

	extent_list unused; /* the checkpointer's own: held, and yet to be given to the sink */

	pthread_mutex_t publish_lock;
	struct ondisk_root published;
};

static inline struct root current_root(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	struct root root = meta->root;
	pthread_mutex_unlock(&meta->lock);
	return root;
}

/* ---- halt.c ---- */

/* Whether to try again a step that changed nothing: memory may be short only for a moment. */
bool worth_retrying(int err, unsigned *tries);

/* `reason` is a literal. */
void suspend(struct meta *meta, const char *reason);

/* A disk that keeps losing its cache gets the same writes this often. */
enum { MOST_REWRITES_AFTER_LOSS = 4 };

/* For steps that can be neither undone nor left out. */
#define PERSIST(err, step)                                                                         \
	for (unsigned tries = 0; worth_retrying((err) = (step), &tries);) {                        \
	}

/* These, and all below that say so, are called with the lock held. */
static inline bool refuses_changes(const struct meta *meta)
{
	return meta->halted || meta->read_only;
}

static inline bool is_journalled(const struct meta *meta)
{
	return meta->pool && !meta->salvaging;
}

/* ---- frame.c ---- */

/* Never zero. */
uint64_t random_stamp(void);

static inline uint64_t frame_blocks(uint64_t txn_bytes)
{
	return div_up(sizeof(struct ondisk_frame) + txn_bytes, BLOCK_BYTES);
}

int frame_append(struct frame_buffer *frame, const struct txn *txn, uint64_t sequence,
		 uint64_t stamp, uint32_t flags);
/* The chain of changes in a transaction of a verified frame. */
int frame_changes(const struct ondisk_txn *txn, struct change **first);

/* ---- journal.c ---- */

struct ring ring_of(const struct extent *extents, unsigned copies);
/* One or, where it wraps, two requests for one copy. Returns how many. */
unsigned ring_ios(const struct ring *ring, unsigned copy, uint64_t place, uint64_t blocks,
		  uint8_t *data, struct io ios[2]);
/* Flushes these copies, written since the mark, and returns a bit for each that is durable. */
unsigned ring_flush(struct pool *pool, const struct ring *ring, unsigned copies, uint64_t mark);
/* The copies whose bits are set. */
struct ring ring_subset(const struct ring *ring, unsigned copies);
void ring_encode(const struct ring *ring, struct ondisk_root *root);
/* An open frame of this many blocks is written without being asked for. */
uint64_t ring_frame_limit(const struct ring *ring);
/* Publishes another ring for the same frames. For the writer, without the lock. */
int journal_adopt(struct meta *meta, const struct ring *ring);

/* With the lock held; all but the first two may let go of it meanwhile. */
uint64_t journal_used(const struct journal *journal);
bool sync_is_due(const struct meta *meta);
int journal_sync(struct meta *meta, uint64_t sequence);
/* For the checkpointer: takes the writer's role ahead of all who wait for it. */
void journal_seize(struct meta *meta);
/* For the writer: seals the open frame at once, and makes it durable. */
int journal_write(struct meta *meta);
/* For the writer: makes up for the write that broke the journal. */
int journal_mend(struct meta *meta);
void journal_yield(struct meta *meta);

/* ---- replay.c ---- */

/* Enters the frames into the overlay and finds the head. Says whether some copy lacks any. */
int journal_replay(struct meta *meta, bool *copies_differ);

struct ring_copying {
	const struct ring *target;
	enum wait_for wait;
	unsigned copies; /* a bit for each that has taken all the frames, durably */
	uint64_t written_blocks;
};

/* Writes the live frames wherever the target lacks them, and flushes. */
int journal_copy(struct meta *meta, struct ring_copying *copying);

/* ---- commit.c ---- */

/* For the checkpointer, without the lock. */
int commit_stamped(struct meta *meta, struct txn *txn, uint64_t stamp, uint32_t flags);

/* ---- throttle.c: with the lock held ---- */

/* What a commit is about to add. */
struct demand {
	uint64_t changes, bytes;
	bool grows;
	bool only_adds; /* it deletes nothing, and is more than an inode's worth */
	bool may_settle;
};

/* The most nodes that a checkpoint of the active overlay and the demand would write. */
uint64_t nodes_needed(const struct meta *meta, const struct demand *demand);
bool demand_fits(struct meta *meta, const struct demand *demand);
bool journal_fits(const struct meta *meta, const struct demand *demand, uint64_t blocks);
bool checkpoint_is_due(struct meta *meta);
/* Waits, or works, until the demand may be committed. Lets go of the lock meanwhile. */
int wait_for_room(struct meta *meta, const struct demand *demand);

/* ---- checkpoint.c ---- */

/* With the lock held, which it lets go of, while no other is running. */
int checkpoint_run(struct meta *meta, const struct key *rewrites, size_t count);
void checkpoint_free(struct checkpoint *checkpoint);
/* With the lock held. The first waits until no other runs, and gives -EROFS if none may. */
int await_checkpointer(struct meta *meta);
void end_checkpointer(struct meta *meta);

/* ---- salvage.c ---- */

/* The checkpoint that makes an ordinary store of one that was being salvaged. */
int finish_salvage(struct meta *meta);

#endif
