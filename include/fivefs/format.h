/*
 * Every structure that is written to a disk; docs/format.md explains them.
 *
 * Fields are little-endian byte arrays, so that a structure has no padding and no alignment, and a
 * field cannot be used without le_get() or le_set(). Spare bytes are written as zero and ignored.
 */
#ifndef FIVEFS_FORMAT_H
#define FIVEFS_FORMAT_H

#include <assert.h>
#include <endian.h>
#include <string.h>

#include <fivefs/base.h>

typedef uint8_t le16[2], le32[4], le64[8];

static inline uint64_t le_load(const uint8_t *field, size_t bytes)
{
	uint64_t value = 0;
	memcpy(&value, field, bytes);
	return le64toh(value);
}

static inline void le_store(uint8_t *field, size_t bytes, uint64_t value)
{
	value = htole64(value);
	memcpy(field, &value, bytes);
}

#define le_get(field) le_load(field, sizeof(field))
#define le_set(field, value) le_store(field, sizeof(field), value)

enum { FORMAT_VERSION = 1, UUID_BYTES = 16 };

/* An address is a le64 with the disk in its top byte and the block below. */
static inline uint64_t address_of(unsigned disk, uint64_t block)
{
	return (uint64_t)disk << 56 | block;
}

static inline unsigned address_disk(uint64_t address)
{
	return (unsigned)(address >> 56);
}

static inline uint64_t address_block(uint64_t address)
{
	return address & ((1ULL << 56) - 1);
}

/* ---- labels ---- */

#define LABEL_MAGIC "fivefsLB"

/* Each end of a disk has a zone of LABEL_ZONE_BLOCKS that starts with two slots. */
enum { LABEL_SLOT_BLOCKS = 16, LABEL_ZONE_BLOCKS = 64, LABEL_NAME_BYTES = 64 };

/* Unused addresses are zero. */
struct ondisk_pointer {
	le64 addresses[MAX_COPIES];
	le64 generation;
	le32 checksum;
};

struct ondisk_root {
	struct ondisk_pointer tree; /* all zero while the tree is empty */
	le64 generation;	    /* of the checkpoint */
	le64 stamp; /* random: marks this checkpoint's own transactions in the journal */
	le64 tree_nodes;
	le64 journal[MAX_COPIES]; /* where each current copy starts; zero if there is none */
	le64 journal_blocks;
	le64 replay_block; /* the first frame to read: its place in the ring, and its number */
	le64 replay_frame;
	le64 sequence; /* the last transaction that the tree holds */
	uint8_t tree_height;
	uint8_t copies;		/* that nodes and journal should have */
	uint8_t node_copies;	/* that nodes should have, if it is more */
	uint8_t copies_changed; /* not zero while older nodes may have another number */
	uint8_t spare[72];
};

enum {
	MEMBER_IN_USE = 1,
	MEMBER_STALE = 2,
	MEMBER_DRAINING = 4,
	MEMBER_ROTATIONAL = 8,
	MEMBER_BEHIND = 16, /* it has every label, and may have missed other writes */
};

struct ondisk_member {
	uint8_t uuid[UUID_BYTES];
	le64 blocks;
	le64 seen_generation; /* the newest label known to have reached it */
	le32 flags;
	le32 mttf_hours;
	le32 position_microseconds, kib_per_second;
	le32 read_errors, write_errors, checksum_errors;
	le64 stale_since;  /* seconds since 1970 */
	le32 seen_history; /* low half of the settled_history of the label at seen_generation */
	uint8_t spare[8];
	char last_path[48];
};

/* Bits of `incompatible`. */
#define FEATURE_SHARED_DISKS UINT64_C(1) /* different columns of a region may lie on one disk */
#define FEATURE_FILE_FLAGS UINT64_C(2)	 /* an inode may be immutable or append-only */
#define KNOWN_FEATURES (FEATURE_SHARED_DISKS | FEATURE_FILE_FLAGS)

/* Followed by member_count members, indexed by disk id. */
struct ondisk_label {
	char magic[8];
	le32 checksum; /* of all that follows it, members included */
	le32 version;
	uint8_t array_uuid[UUID_BYTES], member_uuid[UUID_BYTES];
	char name[LABEL_NAME_BYTES];
	le64 compatible, read_only_compatible, incompatible;
	le64 generation;      /* of the label: it rises with each publication */
	le64 history;	      /* random, and new at each mount and each change in who answers */
	le64 settled_history; /* the last history whose first label reached all who answered */
	le64 created;	      /* seconds since 1970 */
	le16 disk, member_count;
	struct ondisk_root root;
	le64 settled_generation; /* of the first label of settled_history */
	uint8_t spare[132];
};

/* ---- keys ---- */

/* Keys sort by these fields, in this order. */
struct ondisk_key {
	uint8_t space;
	le64 object;
	uint8_t kind;
	le64 index;
};

/* Each comment gives object, index: value. Outside SPACE_FILES the kind is zero. */
enum key_space {
	SPACE_ARRAY = 1,       /* enum array_item, 0 */
	SPACE_DISKS,	       /* disk, 0: ondisk_disk_space */
	SPACE_FREE_BY_ADDRESS, /* disk, start: le64 blocks */
	SPACE_FREE_BY_SIZE,    /* address_of(disk, blocks), start: nothing */
	SPACE_HELD,	       /* disk, start: le64 blocks. Taken, and not yet in a region */
	SPACE_DEFERRED,	       /* disk, start: le64 blocks. Freed, and not yet safe to reuse */
	SPACE_OWNERS,	       /* disk, start: ondisk_owner */
	SPACE_ORPHANS,	       /* inode, 0: nothing. To delete or, if it has links, to trim */
	SPACE_JOBS,	       /* job, 0: ondisk_job */
	SPACE_HEAT,	       /* piece, 0: an array of ondisk_heat */
	SPACE_DAMAGE,	       /* inode, first block: le64 blocks. Found unreadable in every copy */
	SPACE_FILES,	       /* inode, by enum file_item */
	SPACE_CHECKSUMS,       /* inode, chunk from NEAR_CHUNKS on: ondisk_checksums */
	SPACE_PENDING,	       /* inode, block: its data, newer than what its region holds */
	SPACE_END
};

enum array_item {
	ARRAY_NEXT_ID = 1,    /* le64: no inode or link has this id or a higher one */
	ARRAY_SECRET,	      /* 16 bytes: the key for hashing names */
	ARRAY_SETTINGS,	      /* text: key=value,key=value */
	ARRAY_FILE_COUNT,     /* le64: an estimate, for statfs */
	ARRAY_NEWER_SETTINGS, /* text: those that release 1.0.0 does not know */
};

/* Each comment gives index: value. */
enum file_item {
	ITEM_INODE = 1,	  /* 0: ondisk_inode */
	ITEM_PARENT,	  /* link: le64 directory */
	ITEM_HINTS,	  /* 0: text, key=value,key=value */
	ITEM_XATTR,	  /* slot: ondisk_xattr, the name, the value's first XATTR_PIECE_BYTES */
	ITEM_XATTR_PIECE, /* id * XATTR_PIECES + n, for n from 1: more of the value */
	ITEM_INLINE,	  /* 0: a tiny file's first bytes, or a symbolic link's target */
	ITEM_REGION,	  /* first block: ondisk_region */
	ITEM_CHECKSUMS,	  /* chunk below NEAR_CHUNKS: ondisk_checksums */
	ITEM_NAME,	  /* slot: ondisk_entry and the name */
	ITEM_ENTRY,	  /* link: ondisk_entry and the name */
	ITEM_END
};

/* A name's slot is its keyed hash with the low byte replaced by the first free number. */
enum { SLOTS_PER_HASH = 256 };

/* ---- tree nodes ---- */

#define NODE_MAGIC "fivefsND"

enum { NODE_BLOCKS = 4, NODE_BYTES = NODE_BLOCKS * BLOCK_BYTES, MAX_VALUE_BYTES = 4096 };

/* Followed by `count` slots in key order, and then their values in the same order. */
struct ondisk_node {
	char magic[8];
	le32 checksum; /* of the rest of the node */
	le16 count;
	uint8_t level; /* 0 is a leaf; above it each value is an ondisk_pointer */
	uint8_t spare;
	uint8_t array_uuid[UUID_BYTES];
	le64 address; /* of its first copy */
	le64 generation;
};

struct ondisk_slot {
	struct ondisk_key key;
	le16 offset, bytes;
};

/* ---- the journal ---- */

#define FRAME_MAGIC "fivefsJF"

/* Starts on a block of the ring, and is followed by `bytes` of transactions. */
struct ondisk_frame {
	char magic[8];
	le32 checksum; /* of the rest of this header and the transactions */
	le32 previous_checksum;
	uint8_t array_uuid[UUID_BYTES];
	le64 epoch; /* random for each mount */
	le64 number;
	le32 bytes;
	uint8_t spare[12];
};

enum { TXN_CLOSES_CHECKPOINT = 1 };

/* Followed by `bytes` of changes. */
struct ondisk_txn {
	le64 sequence;
	le64 stamp; /* if not zero, it replays only on the root with this stamp */
	le32 bytes;
	le32 flags;
};

enum change_kind { CHANGE_PUT = 1, CHANGE_INSERT, CHANGE_DELETE };

/* Followed by the value. */
struct ondisk_change {
	struct ondisk_key key;
	uint8_t kind;
	le16 bytes;
};

/* ---- free space ---- */

/* Free extents of BULK_BLOCKS or more are bulk: those can take tree nodes. */
enum { BULK_BLOCKS = NODE_BLOCKS };

struct ondisk_disk_space {
	le64 blocks; /* the disk's size, as far as it has been entered in the trees */
	le64 free_blocks, bulk_blocks, free_extents;
};

struct ondisk_owner {
	le64 inode;
	le64 first_block; /* of the region, in the file */
	le32 blocks;
};

/* ---- files ---- */

enum { ROOT_INODE = 1, FIRST_ID = 16, MAX_NAME_BYTES = 255, MAX_INLINE_BYTES = 2048 };

enum {
	INODE_INLINE = 1,     /* its data is its ITEM_INLINE */
	INODE_KEEPS_TAIL = 2, /* fallocate asked for the space past its end */
	INODE_HAS_XATTRS = 4, /* it may have some */
	INODE_HAS_DEFAULT_ACL = 8,
	INODE_IMMUTABLE = 16, /* these two need FEATURE_FILE_FLAGS */
	INODE_APPEND_ONLY = 32,
};

struct ondisk_time {
	le64 seconds; /* signed */
	le32 nanoseconds;
};

struct ondisk_inode {
	le64 size;   /* bytes; for a directory, entries */
	le64 blocks; /* in its regions, not counting copies */
	le64 device;
	le32 mode, uid, gid, links, flags;
	le32 request_blocks; /* the usual size of a read, or zero */
	struct ondisk_time accessed, modified, changed, born;
};

struct ondisk_entry {
	le64 inode, link;
	uint8_t type; /* mode >> 12 */
};

enum { XATTR_PIECE_BYTES = 3072, XATTR_PIECES = 32, MAX_XATTR_BYTES = 65536 };

struct ondisk_xattr {
	le64 id; /* of its further pieces, or zero */
	le32 value_bytes;
	uint8_t name_bytes;
};

enum { REDUNDANCY_COPIES = 0, REDUNDANCY_PARITY = 1 /* reserved */ };
enum { ORDER_ROUND_ROBIN = 0, ORDER_RANDOM = 1 };
enum { MAX_REGION_EXTENTS = 255, MAX_REGION_BLOCKS = 1 << 18 };

/* Followed by width * copies addresses: all of the first copy, then all of the second. */
struct ondisk_region {
	le32 depth, height;
	le32 written;	/* blocks past this many were never written; the rest have chunks */
	le32 first_row; /* what random declustering adds to a row's number */
	le32 seed;
	uint8_t width, copies, order, redundancy;
	uint8_t spare[8];
};

enum { CHUNK_BLOCKS = 128, NEAR_CHUNKS = 4 };

/* Stored only as far as its last written block. A block whose bit is clear reads as zeros. */
struct ondisk_checksums {
	uint8_t written[CHUNK_BLOCKS / 8];
	le32 sums[CHUNK_BLOCKS];
};

/* ---- background work ---- */

struct ondisk_heat {
	le64 address, inode, first_block;
	le32 blocks;
	le32 accesses, bytes, service; /* rates per second, as IEEE 754 singles */
};

struct ondisk_job {
	le32 kind, flags;
	le64 arguments[4], cursor[4];
	le64 done_bytes, total_bytes, errors, repaired;
	le64 started; /* seconds since 1970 */
};

static_assert(sizeof(struct ondisk_pointer) == 36, "format");
static_assert(sizeof(struct ondisk_root) == 192, "format");
static_assert(sizeof(struct ondisk_member) == 128, "format");
static_assert(sizeof(struct ondisk_label) == 504, "format");
static_assert(sizeof(struct ondisk_key) == 18, "format");
static_assert(sizeof(struct ondisk_node) == 48, "format");
static_assert(sizeof(struct ondisk_slot) == 22, "format");
static_assert(sizeof(struct ondisk_frame) == 64, "format");
static_assert(sizeof(struct ondisk_txn) == 24, "format");
static_assert(sizeof(struct ondisk_change) == 21, "format");
static_assert(sizeof(struct ondisk_disk_space) == 32, "format");
static_assert(sizeof(struct ondisk_owner) == 20, "format");
static_assert(sizeof(struct ondisk_inode) == 96, "format");
static_assert(sizeof(struct ondisk_entry) == 17, "format");
static_assert(sizeof(struct ondisk_xattr) == 13, "format");
static_assert(sizeof(struct ondisk_region) == 32, "format");
static_assert(sizeof(struct ondisk_checksums) == 528, "format");
static_assert(sizeof(struct ondisk_heat) == 40, "format");
static_assert(sizeof(struct ondisk_job) == 112, "format");

#endif
