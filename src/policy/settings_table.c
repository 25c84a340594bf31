/* Every setting and hint: its name, place, type, range, default and help. */
#include "settings_table.h"

static const char *const PLACEMENTS[PLACEMENT_KINDS + 1] = {
	"auto", "vanilla", "hb",   "shb",  "cm",   "alt1",   "alt2",
	"alt3", "alt4",	   "alt5", "alt6", "alt7", "greedy", "hybrid",
};
static const char *const GROWTHS[GROWTH_KINDS + 1] = { "auto", "buddy", "restricted-buddy",
						       "extent" };
static const char *const MIGRATIONS[MIGRATION_KINDS + 1] = {
	"auto", "off", "cooling", "even", "even-cb", "pyramid-sp", "pyramid-bw", "pyramid-bw-cb",
};
static const char *const FITS[] = { "best", "first", NULL };
static const char *const ORDERS[] = { "round-robin", "random", NULL };
static const char *const TIERS[] = { "auto", "fast", "slow", NULL };
static const char *const SWITCH[] = { "off", "on", NULL };

static const char *const MIGRATION_ALIASES[MIGRATION_KINDS] = { [MIGRATION_OFF] = "no none never" };
static const char *const FIT_ALIASES[] = { "best-fit", "first-fit" };
static const char *const ORDER_ALIASES[] = { "roundrobin rr", NULL };
static const char *const TIER_ALIASES[] = { NULL, "ssd nvme flash", "hdd" };

enum { BOTH = SCOPE_ARRAY | SCOPE_HINT, DAY = 24 * 60 * 60 };

/* clang-format off */
const struct setting_row SETTINGS[SETTING_COUNT] = {
	[SET_PLACEMENT] = { "placement", SCOPE_ARRAY, VALUE_CHOICE,
		"which disks get a new region", .choices = PLACEMENTS },
	[SET_GROWTH] = { "growth", BOTH, VALUE_CHOICE,
		"how much space a growing file gets at a time", .choices = GROWTHS },
	[SET_FIT] = { "fit", SCOPE_ARRAY, VALUE_CHOICE,
		"which free area of a disk gets an extent", .choices = FITS, .aliases = FIT_ALIASES },
	[SET_MIGRATION] = { "migration", SCOPE_ARRAY, VALUE_CHOICE,
		"what moves in the background", .choices = MIGRATIONS, .aliases = MIGRATION_ALIASES },
	[SET_DECLUSTER] = { "decluster", BOTH, VALUE_CHOICE,
		"the order in which runs go round a region's extents",
		.choices = ORDERS, .aliases = ORDER_ALIASES },
	[SET_COPIES] = { "copies", BOTH, VALUE_NUMBER,
		"copies of data, each on another disk",
		.least = 1, .most = MAX_COPIES, .standard = 1 },
	[SET_WIDTH] = { "width", SCOPE_HINT, VALUE_NUMBER,
		"disks to stripe a file over", .least = 1, .most = MAX_DISKS, .zero = "auto" },
	[SET_DEPTH] = { "depth", SCOPE_HINT, VALUE_SIZE,
		"bytes on one disk before a stripe goes on to the next",
		.least = BLOCK_BYTES, .most = 64 * MIB, .zero = "auto" },
	[SET_SIZE] = { "size", SCOPE_HINT, VALUE_SIZE,
		"the size that a file is expected to reach",
		.least = 1, .most = 1024 * TIB, .zero = "auto", .least_usual = 512 },
	[SET_REQUEST] = { "request", SCOPE_HINT, VALUE_SIZE,
		"the expected size of a read or write",
		.least = 1, .most = GIB, .zero = "auto", .least_usual = 512 },
	[SET_RATE] = { "rate", SCOPE_HINT, VALUE_RATE,
		"expected requests a second to a file",
		.least = 1, .most = 1000000 * RATE_UNIT, .zero = "auto" },
	[SET_TIER] = { "tier", SCOPE_HINT, VALUE_CHOICE,
		"keeps a file on the fastest disks, or off them",
		.choices = TIERS, .aliases = TIER_ALIASES },
	[SET_MTTDL] = { "mttdl", SCOPE_HINT, VALUE_HOURS,
		"the least mean time to data loss, in hours",
		.most = 1000000000000000, .zero = "none" },
	[SET_CACHE] = { "cache", SCOPE_ARRAY, VALUE_SIZE,
		"memory for metadata, write-behind and read-ahead",
		.least = MIB, .most = TIB, .standard = 320 * MIB },
	[SET_DISCARD] = { "discard", SCOPE_ARRAY, VALUE_SWITCH,
		"tells flash and image files about freed space", .choices = SWITCH, .standard = 1 },
	[SET_REBUILD_DELAY] = { "rebuild-delay", SCOPE_ARRAY, VALUE_SECONDS,
		"seconds before a lost disk's copies are rebuilt",
		.most = 365 * DAY, .standard = 600, .may_be_never = true },
	[SET_MOVE_RATE] = { "move-rate", SCOPE_ARRAY, VALUE_BYTE_RATE,
		"bytes a second that background work may copy",
		.most = TIB, .zero = "unlimited", .least_usual = 64 * KIB },
	[SET_SLICE] = { "slice", SCOPE_ARRAY, VALUE_SECONDS,
		"seconds between two migration plans", .least = 1, .most = DAY, .standard = 2 },
	[SET_TOLERANCE] = { "tolerance", SCOPE_ARRAY, VALUE_PERCENT,
		"percent of the mean heat within which disks are equal",
		.most = 1000, .standard = 10 },
	[SET_THROUGHPUT] = { "throughput", SCOPE_ARRAY, VALUE_WHOLE_RATE,
		"requests a second that stripes must leave room for",
		.most = 100000000, .zero = "none" },
	[SET_OVERFLOW] = { "overflow", SCOPE_ARRAY, VALUE_PERCENT,
		"hybrid: percent by which a turn may slow a disk",
		.least = 1, .most = 1000, .standard = 5 },
	[SET_BLOCK_SIZES] = { "block-sizes", BOTH, VALUE_SIZES,
		"restricted-buddy: the sizes to allocate in", .least = 512, .most = GIB,
		.standard = 4 * KIB | 64 * KIB | MIB | 16 * MIB },
	[SET_GROW_FACTOR] = { "grow-factor", BOTH, VALUE_NUMBER,
		"restricted-buddy: how long each size is kept to",
		.least = 1, .most = 64, .standard = 1 },
	[SET_CLUSTER] = { "cluster", BOTH, VALUE_SWITCH,
		"restricted-buddy: keeps a file's blocks close together",
		.choices = SWITCH, .standard = 1 },
	[SET_EXTENT_SIZE] = { "extent-size", BOTH, VALUE_SIZE,
		"extent: the size of each allocation", .least = 512, .most = GIB, .zero = "auto" },
	[SET_DISK_TIMEOUT] = { "disk-timeout", SCOPE_ARRAY, VALUE_SECONDS,
		"seconds that a disk has to answer a request",
		.least = 1, .most = 365 * DAY, .standard = 180, .may_be_never = true,
		.is_newer = true },
	[SET_METADATA_COPIES] = { "metadata-copies", SCOPE_ARRAY, VALUE_NUMBER,
		"copies of the metadata and the journal",
		.least = 1, .most = MAX_COPIES, .zero = "auto", .is_newer = true },
};
/* clang-format on */
