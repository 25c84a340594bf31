/*
 * Decisions: how a file grows, what shape its regions take, which disks get them, what moves.
 * A policy is pure: it reads a view and returns a decision, with no I/O, no lock and no clock.
 * The daemon and the simulator call the same functions.
 */
#ifndef FIVEFS_POLICY_H
#define FIVEFS_POLICY_H

#include <stdio.h>

#include <fivefs/heat.h>

/* ---- settings and hints: one table defines them all ---- */

enum setting {
	SET_PLACEMENT, /* enum placement_kind */
	SET_GROWTH,    /* enum growth_kind */
	SET_FIT,       /* enum space_fit */
	SET_MIGRATION, /* enum migration_kind */
	SET_DECLUSTER, /* ORDER_ROUND_ROBIN or ORDER_RANDOM */
	SET_COPIES,
	SET_WIDTH,
	SET_DEPTH, /* bytes, as are the next two */
	SET_SIZE,
	SET_REQUEST,
	SET_RATE,	   /* in millionths: use settings_rate() */
	SET_TIER,	   /* enum tier */
	SET_MTTDL,	   /* hours */
	SET_CACHE,	   /* bytes for tree nodes, write-behind and read-ahead together */
	SET_DISCARD,	   /* 0 or 1 */
	SET_REBUILD_DELAY, /* seconds */
	SET_MOVE_RATE,	   /* bytes a second; 0 is no limit */
	SET_SLICE,	   /* seconds in a time slice */
	SET_TOLERANCE,	   /* percent of the mean heat within which disks are equally cool */
	SET_THROUGHPUT,	   /* requests a second that the array must sustain; 0 is no bound */
	SET_OVERFLOW,	   /* Hybrid Partition's, in percent over 100 */
	SET_BLOCK_SIZES,   /* restricted buddy's, in bytes: powers of two, ORed together */
	SET_GROW_FACTOR,
	SET_CLUSTER,	     /* 0 or 1 */
	SET_EXTENT_SIZE,     /* bytes */
	SET_DISK_TIMEOUT,    /* seconds, or SECONDS_NEVER, as may be the rebuild delay */
	SET_METADATA_COPIES, /* 0 is auto */
	SETTING_COUNT
};

/* "never": 136 years, which can still be counted in nanoseconds and added to any clock. */
#define SECONDS_NEVER 0xffffffffULL

enum placement_kind {
	PLACEMENT_AUTO,
	PLACEMENT_VANILLA,
	PLACEMENT_HB,
	PLACEMENT_SHB,
	PLACEMENT_CM,
	PLACEMENT_ALT1,
	PLACEMENT_ALT2,
	PLACEMENT_ALT3,
	PLACEMENT_ALT4,
	PLACEMENT_ALT5,
	PLACEMENT_ALT6,
	PLACEMENT_ALT7,
	PLACEMENT_GREEDY,
	PLACEMENT_HYBRID,
	PLACEMENT_KINDS
};

enum growth_kind {
	GROWTH_AUTO,
	GROWTH_BUDDY,
	GROWTH_RESTRICTED_BUDDY,
	GROWTH_EXTENT,
	GROWTH_KINDS
};

enum migration_kind {
	MIGRATION_AUTO,
	MIGRATION_OFF,
	MIGRATION_COOLING,
	MIGRATION_EVEN,
	MIGRATION_EVEN_CB,
	MIGRATION_PYRAMID_SP,
	MIGRATION_PYRAMID_BW,
	MIGRATION_PYRAMID_BW_CB,
	MIGRATION_KINDS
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
/* The `rate` hint in requests a second, or zero. */
double settings_rate(const struct settings *settings);
/* Values in `over` win. */
void settings_merge(struct settings *settings, const struct settings *over);
/* The key with this name in any letter case, or -ENOENT. */
int setting_find(const char *name, enum setting_scope scope);
const char *setting_name(enum setting key);
/* For walking the table, from 0 to SETTING_COUNT: where a key applies, and one line about it. */
bool setting_applies(enum setting key, enum setting_scope scope);
const char *setting_help(enum setting key);
/* The values that it takes, in words. */
void setting_allowed(enum setting key, char *text, size_t room);
/* The scope's part of the table, for --help, within 80 columns. */
void settings_print_help(FILE *out, enum setting_scope scope);
/* The value "default" removes the key. An error lists what is allowed, and changes nothing. */
int settings_set(struct settings *settings, enum setting_scope scope, const char *name,
		 const char *value, struct error *error);
/* The same for "key=value,key=value": all of it or none. */
int settings_parse(struct settings *settings, enum setting_scope scope, const char *text,
		   struct error *error);
/* One value (or the default), and all given keys, as text that parses back exactly. */
void settings_format_value(const struct settings *settings, enum setting key, char *text,
			   size_t room);
void settings_format(const struct settings *settings, char text[SETTINGS_TEXT_BYTES]);
/* The given keys that release 1.0.0 would refuse, by name or by value: a bit for each. */
uint64_t settings_newer_keys(const struct settings *settings);
/* Logs each given value that is so small that its unit was probably left out. */
void settings_warn(const struct settings *settings);

/* ---- what a policy sees ---- */

struct disk_view {
	bool usable;				    /* may take new extents */
	uint64_t blocks, free_blocks, largest_free; /* free as far as data is concerned */
	struct load load;
	struct speed speed;
	double mttf_hours;
	unsigned group; /* the same for members that share a physical disk; otherwise zero */
};

struct array_view {
	const struct disk_view *disks; /* by id */
	unsigned disk_count;
	unsigned block_bytes;
	uint64_t request_blocks; /* the mean request of all files, for P_max; or zero */
};

/* The disks of the fastest kind, if the array has slower ones too; otherwise none. */
struct disk_set policy_fast_disks(const struct array_view *array);

/* A disk whose mttf_hours is zero counts as this; a lost copy is back within REPAIR_HOURS. */
enum { DEFAULT_MTTF_HOURS = 1000000, REPAIR_HOURS = 24 };
/* ORE, section 7: the mean hours to data loss of a file on these disks. Infinite for none. */
double policy_mttdl(const struct array_view *array, const struct disk_set *disks, unsigned copies);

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
	bool in_crowd;	   /* a part of one of many streams: see policy_sweeps_crowds() */
	int assigned_disk; /* what policy_assign() chose, or -1 */
	struct disk_set
		file_disks; /* that the file is on already; needed only with an mttdl hint */
};

/*
 * Many streams, each with room set aside, would cost every disk a seek for each part of each. Where
 * these settings leave the choice, their parts are laid down in one sweep instead, in the order in
 * which they leave the buffer.
 */
bool policy_sweeps_crowds(const struct settings *settings);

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
	bool clustered; /* allocate each extent close to the file's last one on its disk */
	struct chore chores[MAX_REGION_EXTENTS];
	unsigned chore_count;
};

/*
 * Growth, geometry and disk selection in one. The region may be smaller than `needed`, and the
 * caller then asks again; it is never larger than `most` or MAX_REGION_BLOCKS. Without
 * `may_reorganise` every extent fits its disk's largest_free as it is. Hints are met as nearly as
 * possible. Fails, with -ENOSPC, only if fewer than `copies` usable disks have a free block.
 * Members of one group count as one disk for that, if the array has `copies` physical disks.
 */
int policy_place(const struct array_view *members, const struct region_request *request,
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

/* ---- the steps of policy_place(), for experiments ---- */

/* Seltzer, section 4: the blocks of the next allocation, by the `growth` setting. */
uint64_t policy_grow(const struct array_view *array, const struct region_request *request);

struct shape {
	uint32_t width, depth, height;
};

/* FIVE, section 4.1. A(P): the seconds that a request takes on `parallelism` idle disks. */
double policy_access_seconds(const struct speed *speed, double bytes, unsigned parallelism);
/* The parallelism up to `disks` with the least A(P). */
unsigned policy_p_opt(const struct speed *speed, double bytes, unsigned disks);
/* The most at which `disks` still serve `throughput` requests a second; at least 1. */
unsigned policy_p_max(const struct speed *speed, double bytes, unsigned disks, double throughput);
/* From S, R, the lesser of P_opt and P_max, and N. */
struct shape policy_shape(uint64_t blocks, uint64_t request_blocks, unsigned parallelism,
			  unsigned disks);
/*
 * Section 4.3, by the `placement` setting: fills in the disks and the chores for `count` extents
 * of `blocks`. Returns false if there are too few disks. With migration=cooling the chores
 * include cooling, which makes C-V, C-HB and C-CM.
 */
bool policy_select(const struct array_view *array, const struct settings *settings, unsigned count,
		   uint64_t blocks, struct placement *placement);

/* Lee, section 3.2: the off-line assignment, over empty disks. Returns 0 or -ENOMEM. */
int policy_sort_partition(const struct array_view *array, struct batch_file *files, size_t count);
/* Lee, section 2: Greedy when all files are known, which takes the greatest loads first. */
int policy_offline_greedy(const struct array_view *array, struct batch_file *files, size_t count);

/* ---- plans: what should move ---- */

struct migration_view {
	struct array_view array;
	const struct settings *settings;
	const struct survey *survey;
	size_t most_moves; /* zero is no limit */
};

struct planned_move {
	struct heat_subject subject;
	unsigned to;
	/* Less than the whole if only this hot part is worth moving: cut the region around it. */
	uint64_t offset, blocks;
	/* ORE, section 5.3: the time to copy it, and the response time saved in memory_seconds. */
	double cost_ms, benefit_ms;
	/* Its region is wider than the fast disks are many: all of it is placed anew, as tier=fast.
	 */
	bool narrows;
};

/*
 * Moves in the order in which to make them: one may need the room that an earlier one leaves.
 * No extent moves twice, onto a disk of its region, against its tier, or below its file's mttdl.
 * Starts zeroed; release it with free(plan.moves.at). All planners return 0 or -ENOMEM.
 */
struct plan {
	VEC(struct planned_move) moves;
};

/* Ends a time slice, before the survey for its plan. Heat remembers at least ten slices. */
void policy_end_slice(struct heat *heat, const struct settings *settings, uint64_t now);
/* A time slice's plan, by the `migration` setting. Unless that is off, it also enforces tiers. */
int policy_migrate(const struct migration_view *view, struct plan *plan);
/* The disks whose cold extents policy_migrate() wants in its survey just now. */
struct disk_set policy_cold_disks(const struct array_view *array, const struct settings *settings);
/* FIVE, section 4.2.2: cools one disk or, given -1, each above 1.1 times the mean heat. */
int policy_cool(const struct migration_view *view, int disk, struct plan *plan);
/* Section 4.3: moves extents off a disk until `blocks` are free. Survey its cold extents too. */
int policy_reclaim(const struct migration_view *view, unsigned disk, uint64_t blocks,
		   struct plan *plan);

enum rebalance_kind {
	REBALANCE_SPACE, /* equal shares full. Survey all disks' cold extents; repeat until empty */
	REBALANCE_HEAT,	 /* equally busy */
	REBALANCE_SORT_PARTITION,
};
/* About how much all rounds of REBALANCE_SPACE would move. */
uint64_t policy_levelling_blocks(const struct array_view *array);
int policy_rebalance(const struct migration_view *view, enum rebalance_kind kind,
		     struct plan *plan);

/*
 * The disk for an extent that must leave its own, as in draining and rebuilding. Its hints are met
 * as nearly as possible. -ENOSPC if no usable disk outside `barred` has the room in one piece.
 */
int policy_new_home(const struct array_view *array, const struct extent_view *extent);

/* The same with more to choose from. All but `extent` may be zero. */
struct home_request {
	const struct extent_view *extent;
	uint8_t other_columns[MAX_DISKS]; /* extents of its region on each disk that is not barred
					   */
	struct disk_set preferred;	  /* to go to, unless its hints forbid it */
	const uint64_t *incoming; /* blocks on their way to each disk, so that equals take turns */
	uint64_t least_blocks;	  /* it may be cut into parts this small, to fit a disk's holes */
	bool may_narrow; /* -ENOSPC if a narrower region could keep to its hints and kind of disk */
};
int policy_choose_home(const struct array_view *array, const struct home_request *request);
bool policy_suits_tier(const struct array_view *array, enum tier tier, unsigned disk);

/* The addresses low and high of partial compaction, and the blocks in use between them. */
struct window {
	uint64_t low, high, moved_blocks;
};

/*
 * FIVE, section 4.2.1: of all windows with `blocks` free in them, the one that moves least.
 * `holes` are a disk's free extents by address. -ENOSPC if they add up to less.
 */
int policy_compaction_window(const struct extent *holes, size_t count, uint64_t blocks,
			     struct window *window);

/* A file that might be restriped (Borgwardt, section 10.3). */
struct restripe_view {
	const struct settings *settings; /* with its hints */
	uint64_t blocks, regions;
	unsigned width, depth, copies; /* of the regions that hold most of it */
	uint64_t request_blocks;       /* its usual read, or zero */
	struct load load;	       /* of all its extents */
	double memory_seconds;
	struct disk_set disks; /* that it is on */
};

struct restripe_gain {
	struct shape shape; /* that policy_place() would give it now */
	double cost_ms, benefit_ms;
};

/* Restriping pays when the benefit exceeds the cost. */
struct restripe_gain policy_restripe_gain(const struct array_view *array,
					  const struct restripe_view *file);

#endif
