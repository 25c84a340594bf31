/*
 * The metadata store: one ordered map, changed by atomic transactions.
 *
 * A commit appends to the journal's open frame and enters an in-memory overlay; it reads nothing.
 * A checkpoint freezes the overlay and merges it into the copy-on-write B+tree while commits go on
 * in a fresh one. Lookups see the overlay, then the frozen overlay, then the tree.
 *
 * Every call is safe from any thread and atomic by itself, and none holds a shared lock while it
 * waits for a disk. Callers keep their own locks to make several calls agree.
 */
#ifndef FIVEFS_META_H
#define FIVEFS_META_H

#include <fivefs/disk.h>

struct meta;

struct key {
	uint8_t space;
	uint64_t object;
	uint8_t kind;
	uint64_t index;
};

static inline int key_compare(const struct key *a, const struct key *b)
{
	if (a->space != b->space)
		return a->space < b->space ? -1 : 1;
	if (a->object != b->object)
		return a->object < b->object ? -1 : 1;
	if (a->kind != b->kind)
		return a->kind < b->kind ? -1 : 1;
	return (a->index > b->index) - (a->index < b->index);
}

static inline struct key key_of(enum key_space space, uint64_t object, uint64_t index)
{
	return (struct key){ (uint8_t)space, object, 0, index };
}

static inline struct key file_key(uint64_t inode, enum file_item kind, uint64_t index)
{
	return (struct key){ SPACE_FILES, inode, (uint8_t)kind, index };
}

/* The key right after this one, for going on with a scan. */
static inline struct key key_after(struct key key)
{
	if (!++key.index && !++key.kind && !++key.object)
		key.space++;
	return key;
}

static inline struct key key_before(struct key key)
{
	if (!key.index-- && !key.kind-- && !key.object--)
		key.space--;
	return key;
}

/* By disk and start, for qsort(). */
int extent_compare(const void *left, const void *right);

struct item {
	struct key key;
	size_t bytes;
	uint8_t value[MAX_VALUE_BYTES];
};

/* ---- lookups: -ENOENT if there is no such item, -EIO if no copy of a node is good ---- */

int meta_get(struct meta *meta, struct key key, struct item *item);
/* The lowest item in [first, last]. */
int meta_first(struct meta *meta, struct key first, struct key last, struct item *item);
/* The highest item in [first, last]. */
int meta_last(struct meta *meta, struct key first, struct key last, struct item *item);
/* Brings the nodes for a range into the cache in few, parallel reads. Bounded; only advice. */
void meta_prefetch(struct meta *meta, struct key first, struct key last);

/* ---- transactions ---- */

/*
 * A list of changes, applied in order; lookups do not see them before the commit. Starts zeroed.
 * A change that cannot be recorded makes the commit fail, so callers check only that.
 */
struct txn {
	struct change *first, *last;
	size_t count, bytes;
	int error;
};

/* A transaction stays within these, so that the smallest journal and reserve can take it. */
enum { TXN_MAX_BYTES = 384 * 1024, TXN_MAX_CHANGES = 4096 };

void txn_put(struct txn *txn, struct key key, const void *value, size_t bytes);
/* A put of a key that is known not to exist; deleting it soon after then leaves no trace. */
void txn_insert(struct txn *txn, struct key key, const void *value, size_t bytes);
/* The key need not exist. */
void txn_delete(struct txn *txn, struct key key);
/* Drops the changes, leaving the transaction empty. */
void txn_abort(struct txn *txn);

enum commit_kind {
	COMMIT_GROWS,	 /* a new promise to a program: -ENOSPC unless the reserve stays whole */
	COMMIT_RESERVED, /* removes something, or keeps an earlier promise: may use the reserve */
	COMMIT_URGENT,	 /* free space's own small changes: never waits; see meta_throttle() */
	COMMIT_PAGES, /* urgent, from a page hook: meta_sync() does not write for its sake alone */
};

/*
 * Applies all of it or none, and leaves the transaction empty. It is durable after the next
 * meta_sync(); a crash keeps a prefix of the commits. When the journal or the overlay is full it
 * waits for a checkpoint, or runs one. -EROFS once the store has halted, or if it is read-only.
 */
int meta_commit(struct meta *meta, struct txn *txn, enum commit_kind kind);
/* The waiting that an urgent commit leaves out. Call it before taking a lock that hooks take. */
int meta_throttle(struct meta *meta);
/* The same before data takes space: what is waiting must fit without the reserve, or go first. */
int meta_spare_reserve(struct meta *meta);
/* Whether the journal is so full that urgent commits must not go on without meta_throttle(). */
bool meta_crowded(struct meta *meta);
/* Whether COMMIT_GROWS would accept `bytes` more: 0, -ENOSPC or -EROFS. Cheap when it would. */
int meta_check_room(struct meta *meta, uint64_t bytes);
/* Makes all commits so far durable. Concurrent callers share one write and one flush. */
int meta_sync(struct meta *meta);
/* Whether meta_sync() would write anything. */
bool meta_unsynced(struct meta *meta);
/* Whether a background thread should call it now, so that no commit has to wait for a long write.
 */
bool meta_wants_sync(struct meta *meta);

/* ---- checkpoints ---- */

/* The map as it stood when the running checkpoint began. */
struct snapshot;
int snapshot_last(struct snapshot *snapshot, struct key first, struct key last, struct item *item);

/* A SPACE_PENDING item that a checkpoint found in its overlay. */
struct pending_block {
	uint64_t inode, block;
	const void *data; /* not aligned */
	bool home; /* set by the hook: the item is dropped. Otherwise it goes into the tree */
};

/* How many nodes the page source could supply now, and how many of them are for removal alone. */
struct page_room {
	uint64_t nodes, reserve;
};

/* Where nodes come from and go. Called by the running checkpoint, except room() and settle(). */
struct page_hooks {
	void *context;
	/*
	 * The source: sets runs[copy] to a held extent for about `nodes` nodes, apart from the
	 * other runs that are not empty. -ENOSPC leaves the next node without this copy.
	 */
	int (*take)(void *context, struct extent runs[MAX_COPIES], unsigned copy, uint64_t nodes);
	/* These add to a transaction that replays only if the checkpoint lands. */
	void (*claim)(struct txn *txn, struct extent run);
	void (*hold)(struct txn *txn, struct extent unused);
	/* The sink: the checkpoint has landed, so what it passed to hold() is free. */
	int (*give)(void *context, struct extent unused);
	/* Called under the store's lock. */
	struct page_room (*room)(void *context, unsigned copies);
	/* Frees what is deferred. Called under no lock, and never from meta_throttle(). */
	int (*settle)(void *context);
};

/*
 * Writes journalled data to its home and flushes it; `blocks` is in key order, and durable in the
 * journal. It must take no lock that is held around a commit. An error fails the checkpoint.
 */
typedef int home_hook(void *context, struct snapshot *snapshot, struct pending_block *blocks,
		      size_t count);

void meta_set_page_hooks(struct meta *meta, const struct page_hooks *hooks);
void meta_set_home_hook(struct meta *meta, home_hook *hook, void *context);

/* Puts all commits so far into the tree, publishes its root and trims the journal. */
int meta_checkpoint(struct meta *meta);
/* Whether a background thread should start one now, so that no commit has to wait for it. */
bool meta_wants_checkpoint(struct meta *meta);
/* `wake` is called, outside all of the store's locks, after a commit that finds work for it. */
void meta_set_waker(struct meta *meta, void (*wake)(void *context), void *context);
/* meta_sync(), and then waits for a checkpoint that was already running. */
int meta_barrier(struct meta *meta);
/* The published root's generation. If this returns g, that of g + 2 holds all commits so far. */
uint64_t meta_generation(struct meta *meta);

/* ---- life ---- */

enum { MIN_JOURNAL_BLOCKS = 4 * MIB / BLOCK_BYTES, MAX_JOURNAL_BLOCKS = 256 * MIB / BLOCK_BYTES };

struct meta_options {
	bool read_only; /* replays into memory and writes nothing */
	uint64_t cache_bytes;
	/*
	 * For fsck, from one thread: takes what it can of a damaged or stale journal. Commits stay
	 * in memory until meta_checkpoint() lands them all at once; call space_rebuild() before
	 * that.
	 */
	bool salvage;
	bool defers_writing; /* until meta_begin_writing(), so that a mount can still be refused */
};

/* An empty store with its journal in `journal`. It exists on disk after the first checkpoint. */
int meta_create(struct pool *pool, const struct extent *journal, unsigned copies,
		const struct meta_options *options, struct meta **meta, struct error *error);
/*
 * Replays the journal and, unless read-only, seals the labels and makes the journal's copies agree.
 * Without a whole, current journal it opens halted.
 */
int meta_open(struct pool *pool, const struct meta_options *options, struct meta **meta,
	      struct error *error);
/* The rest of opening, after `defers_writing`. */
int meta_begin_writing(struct meta *meta);
/* A map in memory alone, for the simulator and tests: sync and checkpoint do nothing. */
int meta_open_volatile(struct meta **meta);
/* Frees it without writing. */
void meta_close(struct meta *meta);

/* Refuses all further changes, because a promise can no longer be kept. Logs the first reason. */
void meta_halt(struct meta *meta, const char *reason);
/* It has halted only because disks would not take a write, and can go on when they do. */
bool meta_is_suspended(struct meta *meta);
/* Finishes the frame and the checkpoint that were cut short, and accepts changes again. */
int meta_resume(struct meta *meta);
/* The reason, or NULL. */
const char *meta_halted(struct meta *meta);
/* Neither halted nor opened read-only. */
bool meta_is_writable(struct meta *meta);
/* What opening found wrong with the journal, or NULL. Unless it is salvaging, that halted it. */
const char *meta_journal_damage(struct meta *meta);
void meta_set_cache(struct meta *meta, uint64_t bytes);

struct meta_status {
	uint64_t generation, tree_nodes, tree_height, cached_nodes, overlay_bytes;
	uint64_t journal_blocks, journal_used_blocks;
	unsigned copies, journal_copies; /* wanted, and current */
	unsigned node_copies;		 /* wanted; not below `copies` */
	bool copies_changed; /* older nodes may have another number; kept across mounts */
	struct extent journal[MAX_COPIES];
};
void meta_status(struct meta *meta, struct meta_status *status);

/* ---- checking, mending and moving ---- */

/* Pointers alone reads no leaf. The others read every copy from its disk, not from the cache. */
enum walk_mode { WALK_POINTERS, WALK_VERIFY, WALK_REPAIR };

struct node_report {
	struct key first, last; /* the keys that it answers for */
	unsigned level, copies;
	uint64_t addresses[MAX_COPIES]; /* of NODE_BLOCKS each */
	unsigned away, bad, repaired; /* a bit per copy: no disk; read and wrong; then rewritten */
	bool dead;		      /* no copy is good, so nothing below it is visited */
};

/* Returns 0, or an error that ends the walk. It runs under no lock. */
typedef int node_visitor(void *context, const struct node_report *node);

/*
 * Visits about `most_nodes` nodes of the tree, parents first, from `cursor`, which starts zeroed.
 * Returns 1 while there are more. Checkpoints may run meanwhile: every node that outlives the whole
 * walk is visited. Repairs are flushed when it returns.
 */
int meta_walk(struct meta *meta, enum walk_mode mode, struct key *cursor, uint64_t most_nodes,
	      node_visitor *visit, void *context);

/* Reads every copy of the live frames, and adds to `repaired` the blocks that it rewrote. */
int meta_scrub_journal(struct meta *meta, uint64_t *repaired);

/* 0 if the nodes on the way to `key` can be read, whatever the overlay says of it. */
int meta_probe(struct meta *meta, struct key key);

enum { MAX_REWRITES = 512 };
/* A checkpoint that also writes anew every node on the way to these keys, which are in order. */
int meta_rewrite(struct meta *meta, const struct key *keys, size_t count);
/* How many copies the journal should have at least, and how many nodes get from now on. */
int meta_set_copies(struct meta *meta, unsigned copies, unsigned node_copies);
/* Every node has been given them, so the status stops saying `copies_changed`. */
int meta_copies_settled(struct meta *meta);
/*
 * Makes these held extents, of one size, the journal. Any of them may be a current copy, whole.
 * After -EAGAIN (the journal holds too much for that size) nothing has changed.
 */
int meta_move_journal(struct meta *meta, const struct extent *journal, unsigned copies);

/* ---- salvaging a tree that has dead nodes ---- */

/* Gives up a dead node, so that it reads as empty. For a visitor: the calls come in key order. */
int meta_drop_node(struct meta *meta, const struct node_report *node);

struct found_leaf {
	struct key first, last;
	struct ondisk_pointer pointer; /* to the copies that are sound */
	bool lacks_first_copy;
};

/* Starts zeroed, and is released with free(leaves.at). */
struct found_leaves {
	VEC(struct found_leaf) leaves; /* in key order */
	uint64_t inner_nodes;	       /* sound ones that lay between them and the dropped nodes */
};

/*
 * Searches the disks for the leaves that were below the dropped inner nodes, passing over their
 * older versions. It reads all the space that the rest of the tree does not account for.
 */
int meta_find_leaves(struct meta *meta, void (*progress)(void *context, double fraction),
		     void *context, struct found_leaves *found);
/* Makes them part of the tree again. They may have been found in an earlier opening. */
int meta_graft_leaves(struct meta *meta, const struct found_leaves *found);
/* Whether items in [first, last] may have gone with a dropped node. */
bool meta_may_have_lost(struct meta *meta, struct key first, struct key last);
/* Ends a salvage that is never to be stored: the store stays as it is now, and read-only. */
void meta_keep_in_memory(struct meta *meta);

/* ---- the decoders, which trust no byte: 0, or -EIO and the reason ---- */

int node_verify(const uint8_t node[NODE_BYTES], const uint8_t *array_uuid, struct error *error);
/* `bytes` are readable at `frame`, which may be shorter. */
int frame_verify(const uint8_t *frame, size_t bytes, const uint8_t *array_uuid,
		 struct error *error);
/* Set the checksum. A frame must be as long as its header says. */
void node_seal(uint8_t node[NODE_BYTES]);
void frame_seal(uint8_t *frame);

#endif
