/*
 * The records of files in the metadata store: their keys, and one encoder and decoder for each.
 * A decoder trusts no byte. It logs which record is malformed, and gives -EIO.
 */
#ifndef FIVEFS_RECORD_H
#define FIVEFS_RECORD_H

#include <sys/stat.h>

#include <fivefs/region.h>

#define BLOCKS_IN(bytes) ((bytes) / BLOCK_BYTES)

static inline uint64_t blocks_for(uint64_t bytes)
{
	return div_up(bytes, BLOCK_BYTES);
}

/* Long work commits in parts of this size, which leaves room for one more step of any kind. */
static inline bool txn_is_large(const struct txn *txn)
{
	return txn->count >= 512 || txn->bytes >= 192 * KIB;
}

/* ---- keys ---- */

static inline struct key orphan_key(uint64_t number)
{
	return key_of(SPACE_ORPHANS, number, 0);
}

static inline struct key pending_key(uint64_t number, uint64_t block)
{
	return key_of(SPACE_PENDING, number, block);
}

static inline struct key inline_key(uint64_t number)
{
	return file_key(number, ITEM_INLINE, 0);
}

static inline struct key damage_key(uint64_t number, uint64_t block)
{
	return key_of(SPACE_DAMAGE, number, block);
}

/* As "the region of inode 7 at 4096". */
void key_describe(struct key key, char *text, size_t room);
/* Logs the item, unless it was the last one logged, and returns -EIO. */
int record_malformed(const struct item *item);

/* ---- numbers ---- */

int number_decode(const struct item *item, uint64_t *number);
int number_load(struct meta *meta, enum array_item which, uint64_t *number);
void number_store(struct txn *txn, struct key key, uint64_t number);

/* ---- inodes ---- */

/* ondisk_inode, decoded. */
struct attr {
	uint64_t size, blocks, device;
	uint32_t mode, uid, gid, links, flags, request_blocks;
	struct timespec accessed, modified, changed, born;
};

int attr_load(struct meta *meta, uint64_t number, struct attr *attr);
void attr_store(struct txn *txn, uint64_t number, const struct attr *attr);

/* ---- directory entries ---- */

struct entry {
	uint64_t directory, slot;
	uint64_t inode, link;
	mode_t type;
	char name[MAX_NAME_BYTES + 1];
};

/* From an ITEM_NAME or an ITEM_ENTRY; leaves the slot alone. */
int entry_decode(const struct item *item, struct entry *entry);
void entry_add(struct txn *txn, const struct entry *entry);
void entry_remove(struct txn *txn, const struct entry *entry);
/* One directory that holds the inode, and the link there; -ENOENT for the root or an orphan. */
int entry_parent(struct meta *meta, uint64_t number, uint64_t *directory, uint64_t *link);

/* A walk towards the root. It starts as { .number = inode }. */
struct ancestry {
	uint64_t number, link; /* the directory reached, and its entry for the one before */
	uint64_t steps, landmark;
};
/* -ENOENT at the top. */
int ancestry_step(struct meta *meta, struct ancestry *walk);

/* ---- checksums ---- */

struct chunk {
	uint64_t index;
	bool stored;
	struct ondisk_checksums record;
};

static inline bool chunk_has(const struct chunk *chunk, uint64_t block)
{
	return chunk->record.written[block % CHUNK_BLOCKS / 8] >> block % 8 & 1;
}

/* A chunk that is not stored loads as an empty one. */
int chunk_load(struct meta *meta, uint64_t number, uint64_t index, struct chunk *chunk);
void chunk_store(struct txn *txn, uint64_t number, const struct chunk *chunk);
void chunk_set(struct chunk *chunk, uint64_t block, uint32_t sum);
/* Returns whether any block in [first, end) was written. */
bool chunk_clear(struct chunk *chunk, uint64_t first, uint64_t end);
/* Adds an empty chunk for each index in [first, end) that has none. */
int chunks_fill(struct meta *meta, struct txn *txn, uint64_t number, uint64_t first, uint64_t end);

#endif
