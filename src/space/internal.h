/*
 * What the parts of free space share.
 *
 * A disk's lock is held from reading its trees until the change is committed. Checkpoints take it,
 * so those commits are urgent, and whoever takes it has called meta_throttle() first.
 */
#ifndef FIVEFS_SPACE_INTERNAL_H
#define FIVEFS_SPACE_INTERNAL_H

#include <fivefs/space.h>

enum size_class { SLIVER, BULK, SIZE_CLASSES };

struct tally {
	uint64_t blocks, free, bulk, extents;
	struct extent longest[SIZE_CLASSES]; /* the last of each class in the tree by size */
};

struct disk_space {
	pthread_mutex_t lock;
	struct tally tally; /* changed under both locks */
	/* Under the space's lock: */
	uint64_t floor;	   /* bulk that data leaves alone */
	uint64_t incoming; /* blocks that data is about to take */
	uint64_t retained;
};

typedef VEC(struct extent) extent_list;

/* Disks, the best for metadata first. */
struct ranking {
	unsigned count;
	uint8_t disks[MAX_DISKS];
};

struct space {
	struct pool *pool; /* NULL if it is volatile */
	struct meta *meta;
	uint64_t margin; /* blocks at each end of a disk that are not ours */
	_Atomic bool discard;
	pthread_mutex_t settle_lock, follow_lock, journal_lock;
	/* Under journal_lock: its copies, and those that were or might have become copies. */
	struct extent journal[2 * MAX_COPIES];

	pthread_mutex_t lock; /* the innermost: taken under the store's */
	extent_list retained;
	unsigned disk_limit;
	struct ranking ranking; /* of the disks that were online when the floors were shared out */
	unsigned copies;	/* of nodes */
	struct metadata_copies wanted;
	uint64_t reserve_nodes;
	uint64_t promised;
	unsigned promised_copies; /* the most that any promise has asked for */
	uint64_t node_debt;	  /* what nodes have taken since all promises were last covered */
	uint64_t shortfall;	  /* promised blocks that only the floors can supply */
	struct disk_space disks[MAX_DISKS];
};

static inline uint64_t extent_end(struct extent extent)
{
	return extent.start + extent.blocks;
}

static inline bool same_extent(struct extent a, struct extent b)
{
	return a.disk == b.disk && a.start == b.start && a.blocks == b.blocks;
}

static inline enum size_class class_of(uint64_t blocks)
{
	return blocks >= BULK_BLOCKS ? BULK : SLIVER;
}

static inline struct key extent_key(enum key_space list, struct extent extent)
{
	return key_of(list, extent.disk, extent.start);
}

static inline struct key size_key(struct extent extent)
{
	return key_of(SPACE_FREE_BY_SIZE, address_of(extent.disk, extent.blocks), extent.start);
}

static inline enum disk_state state_of(struct space *space, unsigned disk)
{
	return space->pool ? pool_state(space->pool, disk) : DISK_ONLINE;
}

static inline bool takes_extents(struct space *space, unsigned disk)
{
	return !space->pool || pool_takes_extents(space->pool, disk);
}

/* ---- trees.c ---- */

/* Lists are the key spaces that map a disk and a start to a length. */
void list_insert(struct txn *txn, enum key_space list, struct extent extent);
int list_get(struct space *space, enum key_space list, struct extent at, struct extent *extent);
/* The first entry from `from` on, up to the end of `last_disk`. */
int list_next(struct space *space, enum key_space list, struct extent from, unsigned last_disk,
	      struct extent *extent);
/* The last free extent that starts at or before `block`. */
int free_before(struct space *space, unsigned disk, uint64_t block, struct extent *extent);
/* The shortest free extent of at least `blocks`, and the lowest among equals. */
int free_best_fit(struct space *space, unsigned disk, uint64_t blocks, struct extent *extent);
void tally_record(struct txn *txn, unsigned disk, const struct tally *tally);
void tally_count(struct tally *tally, struct extent extent, int64_t sign);
void tally_install(struct space *space, unsigned disk, const struct tally *tally);
int tally_load(struct space *space, unsigned disk, const struct item *item);

/* With the disk's lock held. Each is one commit. */
/* Moves `part` of the free extent `whole` to the held list. */
int trees_take(struct space *space, struct extent whole, struct extent part, enum commit_kind kind);
/* Moves an entry of the held or the deferred list to the free trees. */
int trees_free(struct space *space, enum key_space list, struct extent extent,
	       enum commit_kind kind);
/* Enters the blocks that a disk gains by being this large. */
int trees_extend(struct space *space, unsigned disk, uint64_t blocks);
/* Removes a disk that has nothing in use. */
int trees_forget(struct space *space, unsigned disk);

/* ---- capacity.c: with the space's lock held ---- */

/* The most blocks that each of `copies` can have, if no two share a disk. */
uint64_t kept_apart(const uint64_t *amounts, unsigned count, unsigned copies);
/* Of a disk's bulk, what data may take now. */
uint64_t spare_bulk(const struct space *space, const struct disk_space *disk, bool from_floor);
uint64_t largest_grant(const struct space *space, const struct disk_space *disk, bool from_floor);
/* After any change to promises, floors or counters. */
void update_shortfall(struct space *space);
/* This one takes the lock itself. */
void note_node_blocks(struct space *space, uint64_t taken);

/* ---- take.c ---- */

/* space_return() without the waiting. */
int free_held(struct space *space, struct extent extent, enum commit_kind kind);
/* The same, even if its disk is rejoining. */
int free_held_now(struct space *space, struct extent extent, enum commit_kind kind);

/* ---- retain.c ---- */

int retain(struct space *space, struct extent extent);
bool must_retain(struct space *space, unsigned disk);
/* Frees those that need not stay. With follow_lock. */
int release_retained(struct space *space);
/* Frees one extent even of a rejoining disk, for a checkpoint that has no other room. */
bool sacrifice_retained(struct space *space);

/* ---- pages.c ---- */

/* The copies of metadata that this many online disks can hold: a lone disk holds two. */
static inline unsigned copies_possible(unsigned copies, unsigned disks)
{
	return (unsigned)min_u64(copies, disks == 1 ? 2 : disks);
}

bool is_clearly_faster(struct pool *pool, unsigned disk, unsigned other);
/* Disks of about the same speed go by whether they are in `favoured`, and then by size. */
void rank_for_metadata(struct pool *pool, const struct disk_set *favoured, struct ranking *ranking);
/* How many of the first `most` disks are about as fast as the slowest of the first `least`. */
unsigned ranked_alike(struct pool *pool, const struct ranking *ranking, unsigned least,
		      unsigned most);
uint64_t ranked_blocks(struct pool *pool, const struct ranking *ranking);
void share_floors(struct space *space);
/* Shares them out again if a disk has stopped being online, or has started. */
void refresh_floors(struct space *space);
struct page_room pages_room(void *context, unsigned copies);
void install_page_hooks(struct space *space);

/* ---- copies.c ---- */

/* Of nodes, on this many online disks, if they have `copies` at least. */
unsigned node_copies_for(struct metadata_copies wanted, unsigned copies, unsigned disks);
/* Tells the store the numbers that follow from `copies`. Returns 1 if they are new. */
int adopt_copies(struct space *space, unsigned copies);

/* ---- members.c and rehome.c ---- */

/* With no disks yet. */
struct space *space_create(struct pool *pool, struct meta *meta);
bool is_journal(const struct meta_status *status, struct extent extent);
/* The journal's size on the first `copies` of these disks. */
uint64_t ideal_journal_blocks(struct pool *pool, const struct ranking *ranking, unsigned copies);
/* Remembers the journal's copies, so that one that is dropped later can be freed. */
void note_journal(struct space *space);

#endif
