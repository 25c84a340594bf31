/*
 * What the checker's stages share.
 *
 * A stage names each problem and then mends it, unconditionally: outside a repair a change does
 * nothing. After an error, lookups find nothing and problems and changes are ignored, so stages
 * need no error paths, and a failed read can never cause a repair.
 */
#ifndef CHECKER_H
#define CHECKER_H

#include <fivefs/check.h>

enum { ROOTED_SLOTS = 1024 };

/* No array lives to hand out this many, and it leaves room to count on. */
#define MAX_ID (1ULL << 58)

struct checker {
	const struct check_options *options;
	struct check_report *report;
	struct pool *pool;
	struct meta *meta;
	struct scratch *scratch; /* only in a repair */
	struct salvage *salvage; /* only in one that stays in memory */
	uint64_t memory_bytes;
	int error;
	struct error *message;

	bool repairs, silent;
	const char *stage;
	uint64_t problems, changes;
	bool lossy; /* some problem calls for giving something up */

	uint64_t missing_nodes; /* dead, or not found below one that is */
	bool searched; /* the search can read every disk, so the repair does not repeat it */
	struct found_leaves found;
	bool found_in_doubt; /* older versions may stand in for leaves that are gone */

	uint8_t secret[16];
	uint64_t next_id, highest_id;
	uint64_t rooted[ROOTED_SLOTS]; /* a cache of directories known not to lie in a cycle */
};

static inline bool repairing(const struct checker *checker)
{
	return checker->repairs && !checker->error;
}

/* It answers, and has missed no write. */
static inline bool disk_is_current(struct pool *pool, unsigned disk)
{
	return disk_is_up_to_date(pool_state(pool, disk));
}

/* It is a member that does not answer now, and may come back. */
static inline bool disk_is_away(struct pool *pool, unsigned disk)
{
	return disk_lost(pool_state(pool, disk));
}

/* ---- progress.c ---- */

void begin_stage(struct checker *checker, const char *stage);
void progress(struct checker *checker, uint64_t done, uint64_t total);
/* Keeps the first error. Returns whether there has been none. */
bool succeeded(struct checker *checker, int result, const char *doing);

/* ---- report.c ---- */

/* With an inode other than 0, the text follows that file's name. */
void problem(struct checker *checker, uint64_t inode, const char *format, ...) PRINTF_LIKE(3, 4);
/* Says what the repair is about to do to a file, where its user would want to know. */
void announce(struct checker *checker, uint64_t inode, const char *format, ...) PRINTF_LIKE(3, 4);
/* The same for a step that loses something. It stops a repair that may not. */
void give_up(struct checker *checker, uint64_t inode, const char *format, ...) PRINTF_LIKE(3, 4);

/* ---- items.c ---- */

struct range {
	struct key first, last;
};

struct range space_range(enum key_space space);
struct range object_range(enum key_space space, uint64_t object);
struct range file_range(uint64_t inode, enum file_item kind);
bool range_has(struct range range, struct key key);

bool item_get(struct checker *checker, struct key key, struct item *item);
bool item_exists(struct checker *checker, struct key key);
bool item_first(struct checker *checker, struct range range, struct item *item);
bool item_last(struct checker *checker, struct range range, struct item *item);
bool item_next(struct checker *checker, struct range range, struct item *item);
bool range_has_items(struct checker *checker, struct range range);
/* The body may change the store, and may raise item->key to skip ahead. */
#define for_each_item(checker, item, range)                                                        \
	for (bool more = item_first(checker, range, item); more;                                   \
	     more = item_next(checker, range, item))

/* False unless the value is exactly a le64. */
bool item_number(const struct item *item, uint64_t *number);
bool number_get(struct checker *checker, struct key key, uint64_t *number);

void commit_repair(struct checker *checker, struct txn *txn);
void item_put(struct checker *checker, struct key key, const void *value, size_t bytes);
void number_put(struct checker *checker, struct key key, uint64_t number);
void item_delete(struct checker *checker, struct key key);
void range_delete(struct checker *checker, struct range range);

/* Calls `visit` with each object that has items in a key space. */
void for_each_object(struct checker *checker, enum key_space space,
		     void (*visit)(struct checker *checker, uint64_t object));
/* Whether an inode, a link or an attribute can have this id. Notes it for check_next_id(). */
bool id_fits(struct checker *checker, uint64_t id);

/* ---- inode_items.c ---- */

/* Whether it is one of the S_IFMT types. */
bool type_fits(uint64_t type);
bool inode_get(struct checker *checker, uint64_t inode, struct ondisk_inode *record);
void inode_put(struct checker *checker, uint64_t inode, const struct ondisk_inode *record);
/* It waits to be deleted, and may be partly gone. */
bool inode_dying(struct checker *checker, uint64_t inode, const struct ondisk_inode *record);
/* An empty one, for root alone. */
struct ondisk_inode inode_blank(mode_t type);

/* ---- inodes.c, xattrs.c, content.c: each file by itself ---- */

void check_inodes(struct checker *checker);

/* These two may change `record`, which their caller stores. */
void check_xattrs(struct checker *checker, uint64_t inode, struct ondisk_inode *record);
void check_content(struct checker *checker, uint64_t inode, struct ondisk_inode *record,
		   bool is_new);

/* False unless the item is a possible region, and lies on the array's disks. */
bool region_usable(struct checker *checker, const struct item *item, struct region *region);
typedef void region_visitor(void *context, uint64_t inode, const struct region *region);
/* Visits the usable regions of all files. */
void for_each_region(struct checker *checker, region_visitor *visit, void *context);
void region_put(struct checker *checker, uint64_t inode, const struct region *region);
/* Fills `chunk`, with zeros if it returns false. */
bool chunk_get(struct checker *checker, uint64_t inode, uint64_t number,
	       struct ondisk_checksums *chunk);
/* Enters blocks of a file in SPACE_DAMAGE, joining the spans that they touch. */
void damage_put(struct checker *checker, uint64_t inode, uint64_t first_block, uint64_t blocks);

static inline bool sums_have(const struct ondisk_checksums *chunk, uint64_t block)
{
	return chunk->written[block % CHUNK_BLOCKS / 8] >> block % 8 & 1;
}

/* ---- entries.c, directories.c, links.c: the tree of names ---- */

struct entry {
	uint64_t inode, link;
	mode_t type;
	size_t name_bytes;
	char name[MAX_NAME_BYTES + 1];
};

bool dirent_decode(const struct item *item, struct entry *entry);
/* With control characters masked. */
struct error printable_name(const struct entry *entry);
bool dirent_get(struct checker *checker, uint64_t directory, uint64_t link, struct entry *entry);
/* Looks in the name index. */
bool dirent_find(struct checker *checker, uint64_t directory, const char *name, struct entry *entry,
		 struct key *key);
/* These store and delete the two items in the directory. Neither disturbs another link's name. */
void dirent_put(struct checker *checker, uint64_t directory, const struct entry *entry);
void dirent_delete(struct checker *checker, uint64_t directory, const struct entry *entry);
/* Deletes all three items. */
void cut_link(struct checker *checker, uint64_t directory, const struct entry *entry);
/* Finds the entry that an ITEM_PARENT stands for. */
bool parent_entry(struct checker *checker, const struct item *parent, uint64_t *directory,
		  struct entry *entry);
/* The same for the first of an inode's that has one. */
bool first_link(struct checker *checker, uint64_t inode, uint64_t *directory, struct entry *entry);

/* The keys that an ITEM_NAME or ITEM_XATTR of this name may have, and the first that is free. */
struct range slot_range(struct checker *checker, uint64_t inode, enum file_item kind,
			const char *name, size_t bytes);
bool slot_free(struct checker *checker, struct range slots, struct key *key);

void check_directories(struct checker *checker);
void check_links(struct checker *checker);

/* ---- records.c, nodes.c, data.c ---- */

void check_records(struct checker *checker);
/* After check_inodes() has seen every id. */
void check_next_id(struct checker *checker);
/* Whether an item can be settings or hints. */
bool settings_fit(const struct item *item, enum setting_scope scope);
/* Also gives up dead nodes, so that lookups pass over them, and finds what was below them. */
void check_nodes(struct checker *checker);
void mend_nodes(struct checker *checker);
/* Visits the whole tree. */
void walk_nodes(struct checker *checker, enum walk_mode mode, node_visitor *visit, void *context);
void check_data(struct checker *checker);

/* ---- losses.c: what went with dead nodes ---- */

bool may_be_lost(struct checker *checker, struct range range);
/* It is not there, and if it existed it was in a dead node. */
bool item_is_lost(struct checker *checker, struct key key);
/* The same two where other records hint at a loss of data: these err on the side of true. */
bool data_may_be_lost(struct checker *checker, struct range range);
bool data_is_lost(struct checker *checker, struct key key);
/* Only in a repair, and before anything else has changed the files. */
void name_losses(struct checker *checker);

/* ---- claims.c, blocks.c, sharing.c, scratch.c: who has each block ---- */

enum claimant { CLAIM_JOURNAL, CLAIM_NODE, CLAIM_REGION, CLAIM_HELD, CLAIM_DEFERRED };

struct claim {
	uint64_t address, blocks;
	struct owner owner; /* of a region's extent */
	enum claimant by;
	unsigned serial; /* tells apart claims that are otherwise equal */
};

static inline struct extent claim_extent(const struct claim *claim)
{
	return (struct extent){ address_disk(claim->address), address_block(claim->address),
				claim->blocks };
}

/* Any may be NULL. Calls come in order of address. */
struct sweep {
	void *context;
	void (*claim)(void *context, const struct claim *claim);
	/* `later` starts inside `earlier` or, if that is NULL, lies outside its disk. */
	void (*clash)(void *context, const struct claim *earlier, const struct claim *later);
	void (*gap)(void *context, struct extent gap);
};

/* Whether it lies between the labels of a disk of this size. */
bool extent_fits(struct extent extent, uint64_t disk_blocks);
/* A disk's size as far as the free trees should know it; 0 if they need not know it at all. */
uint64_t entered_blocks(struct checker *checker, unsigned disk);
void sweep_claims(struct checker *checker, const struct sweep *sweep);

/* Decodes an item of SPACE_HELD or SPACE_DEFERRED. */
bool listed_extent(const struct item *item, struct extent *extent);
bool is_journal_copy(struct checker *checker, struct extent extent);
void check_blocks(struct checker *checker);
/* Gives a copy of its own to each extent that shares blocks. Only in a repair. */
void separate_extents(struct checker *checker);
/* Copies an extent as it is, to a disk that the region does not otherwise use, and stores that. */
bool relocate_extent(struct checker *checker, uint64_t inode, struct region *region, unsigned slot);

/* Finds blocks that nothing claims. */
void scratch_open(struct checker *checker);
void scratch_close(struct checker *checker);
/* From the disk with the most room that is not in `avoid`. */
bool scratch_take(struct checker *checker, uint64_t blocks, const struct disk_set *avoid,
		  struct extent *extent);

#endif
