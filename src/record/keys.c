/* Where records are kept in the store, and what to call them. */
#include <fivefs/record.h>

#include <inttypes.h>
#include <stdatomic.h>

/* What an item is, and what the object of its key is. */
static const struct {
	const char *record, *object;
} SPACES[SPACE_END] = {
	[SPACE_ARRAY] = { "value", "array item" },
	[SPACE_DISKS] = { "free-space counters", "disk" },
	[SPACE_FREE_BY_ADDRESS] = { "free extent", "disk" },
	[SPACE_FREE_BY_SIZE] = { "free extent", "size class" },
	[SPACE_HELD] = { "held extent", "disk" },
	[SPACE_DEFERRED] = { "deferred extent", "disk" },
	[SPACE_OWNERS] = { "back reference", "disk" },
	[SPACE_ORPHANS] = { "orphan mark", "inode" },
	[SPACE_JOBS] = { "state", "job" },
	[SPACE_HEAT] = { "heat", "piece" },
	[SPACE_DAMAGE] = { "damaged range", "inode" },
	[SPACE_FILES] = { "item", "inode" },
	[SPACE_CHECKSUMS] = { "checksums", "inode" },
	[SPACE_PENDING] = { "journalled block", "inode" },
};

static const char *const FILE_ITEMS[ITEM_END] = {
	[ITEM_INODE] = "attributes",
	[ITEM_PARENT] = "parent link",
	[ITEM_HINTS] = "hints",
	[ITEM_XATTR] = "extended attribute",
	[ITEM_XATTR_PIECE] = "extended attribute's piece",
	[ITEM_INLINE] = "inline data",
	[ITEM_REGION] = "region",
	[ITEM_CHECKSUMS] = "checksums",
	[ITEM_NAME] = "name",
	[ITEM_ENTRY] = "directory entry",
};

void key_describe(struct key key, char *text, size_t room)
{
	bool known = key.space < SPACE_END && SPACES[key.space].record;
	const char *record = known ? SPACES[key.space].record : "item";
	if (key.space == SPACE_FILES && key.kind < ITEM_END && FILE_ITEMS[key.kind])
		record = FILE_ITEMS[key.kind];
	snprintf(text, room, "the %s of %s %" PRIu64 " at %" PRIu64, record,
		 known ? SPACES[key.space].object : "object", key.object, key.index);
}

/* A program that retries would otherwise fill the log. */
int record_malformed(const struct item *item)
{
	static _Atomic uint32_t last_logged;
	char text[128];
	key_describe(item->key, text, sizeof(text));
	uint32_t sum = checksum(0, text, strlen(text));
	if (atomic_exchange(&last_logged, sum) != sum)
		log_error("malformed record of %zu bytes: %s; unmount and run fsck.fivefs",
			  item->bytes, text);
	return -EIO;
}

/*
 * A small file's checksums lie beside its inode, so that one node serves it. Those of a large one
 * lie apart, so that listing a directory of large files does not take a node for each.
 */
struct key checksums_key(uint64_t inode, uint64_t chunk)
{
	return chunk < NEAR_CHUNKS ? file_key(inode, ITEM_CHECKSUMS, chunk)
				   : key_of(SPACE_CHECKSUMS, inode, chunk);
}

uint64_t name_slot(const uint8_t secret[16], const char *name, size_t bytes)
{
	return keyed_hash(secret, name, bytes) / SLOTS_PER_HASH * SLOTS_PER_HASH;
}
