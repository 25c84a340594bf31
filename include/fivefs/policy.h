/*
 * Decisions: how a file grows, what shape its regions take, which disks get them, what moves.
 * A policy is pure: it reads a view and returns a decision, with no I/O, no lock and no clock.
 * The daemon and the simulator call the same functions.
 */
#ifndef FIVEFS_POLICY_H
#define FIVEFS_POLICY_H

#include <fivefs/heat.h>
#include <fivefs/space.h>

/* ---- settings and hints: one table defines them all ---- */

enum setting {
	SET_PLACEMENT,
	SET_GROWTH,
	SET_FIT, /* enum space_fit */
	SET_MIGRATION,
	SET_DECLUSTER, /* ORDER_ROUND_ROBIN or ORDER_RANDOM */
	SET_COPIES,
	SET_WIDTH,
	SET_DEPTH, /* bytes, as are the next two */
	SET_SIZE,
	SET_REQUEST,
	SET_RATE,
	SET_TIER,
	SET_MTTDL,
	SET_CACHE,	   /* bytes for tree nodes, write-behind and read-ahead together */
	SET_DISCARD,	   /* 0 or 1 */
	SET_REBUILD_DELAY, /* seconds */
	SET_MOVE_RATE,	   /* bytes a second; 0 is no limit */
	SETTING_COUNT
};

enum setting_scope { SCOPE_ARRAY = 1, SCOPE_HINT = 2 };

/* Some keys and their values. Zeroed, it has none. Serves for array settings and for hints. */
struct settings {
	uint64_t given; /* a bit for each key */
	uint64_t values[SETTING_COUNT];
};

static inline bool settings_has(const struct settings *settings, enum setting key)
{
	return settings->given >> key & 1;
}

enum { SETTINGS_TEXT_BYTES = 1024 };

/* The value, or the default. */
uint64_t settings_get(const struct settings *settings, enum setting key);
/* Values in `over` win. */
void settings_merge(struct settings *settings, const struct settings *over);
/* The key with this name in any letter case, or -ENOENT. */
int setting_find(const char *name, enum setting_scope scope);
const char *setting_name(enum setting key);
/* The value "default" removes the key. An error lists what is allowed, and changes nothing. */
int settings_set(struct settings *settings, enum setting_scope scope, const char *name,
		 const char *value, struct error *error);
/* The same for "key=value,key=value": all of it or none. */
int settings_parse(struct settings *settings, enum setting_scope scope, const char *text,
		   struct error *error);
/* One value, and all given keys, as text that parses back exactly. */
void settings_format_value(const struct settings *settings, enum setting key, char *text,
			   size_t room);
void settings_format(const struct settings *settings, char text[SETTINGS_TEXT_BYTES]);

/* ---- what a policy sees ---- */

struct disk_view {
	bool usable;				    /* may take new extents */
	uint64_t blocks, free_blocks, largest_free; /* free as far as data is concerned */
	struct load load;
	struct speed speed;
	double mttf_hours;
};

struct array_view {
	const struct disk_view *disks; /* by id */
	unsigned disk_count;
	unsigned block_bytes;
};

/* ---- a new region ---- */

/* A file needs room at the end of what it has, or in a hole. */
struct region_request {
	const struct settings *settings; /* the array's, with the file's hints merged over them */
	uint64_t needed;		 /* blocks that wait for a place */
	uint64_t before;	 /* blocks that the file has up to here, as one unbroken run */
	uint64_t expected;	 /* blocks from here to the end that ftruncate announced, or zero */
	bool growing;		 /* more may follow: the file is open and this is its end */
	uint64_t most;		 /* the region must not be larger; at least `needed` */
	uint64_t request_blocks; /* the usual read of this file or its siblings, or zero */
	unsigned copies;
	uint64_t seed;	   /* for policies that draw lots */
	int sibling_disk;  /* where small files are going just now, or -1 */
	int assigned_disk; /* what policy_assign() chose, or -1 */
};

/* What disk selection wants done before, or after, an extent is placed. */
enum chore_kind { CHORE_COMPACT, CHORE_RECLAIM, CHORE_COOL };

struct chore {
	enum chore_kind kind;
	unsigned disk;
	uint64_t blocks;
};

struct placement {
	uint32_t width, depth, height;
	uint8_t disks[MAX_REGION_EXTENTS]; /* width * copies different disks, copy by copy */
	struct load expected;		   /* of each extent */
	bool with_siblings;		   /* a small file: allocate it right after the last one */
	struct chore chores[MAX_REGION_EXTENTS];
	unsigned chore_count;
};

/*
 * Growth, geometry and disk selection in one. The region may be smaller than `needed`, and the
 * caller then asks again; it is never larger than `most` or MAX_REGION_BLOCKS. Without
 * `may_reorganise` every extent fits its disk's largest_free as it is. Hints are met as nearly as
 * possible. Fails, with -ENOSPC, only if fewer than `copies` usable disks have a free block.
 */
int policy_place(const struct array_view *array, const struct region_request *request,
		 bool may_reorganise, struct placement *placement);

/* One of the files that late allocation has collected. */
struct batch_file {
	uint64_t blocks;
	double rate; /* from its hint, or zero */
	int disk;    /* the answer, or -1 to leave it to policy_place() */
};

/* Lee's on-line assignments, which look at a whole batch. Other placements answer -1. */
void policy_assign(const struct array_view *array, const struct settings *settings,
		   struct batch_file *files, size_t count);

/* Declustering: which extent gets each run of a row. Part of the format. */
void policy_decluster(unsigned order, uint32_t seed, uint64_t row, unsigned width,
		      uint8_t *extent_of_run);

#endif
