/* The steps from a request to a placement, and the algorithms that each step chooses from. */
#ifndef POLICY_PLACE_H
#define POLICY_PLACE_H

#include "disks.h"

/* Up to this size a file stays with its siblings. */
#define SMALL_FILE_BYTES (128 * KIB)

/* A region in the making. */
struct draft {
	const struct array_view *array;
	const struct settings *settings;
	const struct region_request *request;
	unsigned copies;
	uint64_t blocks;	/* that growth asks for */
	bool small;		/* it goes with its siblings */
	struct disk_list disks; /* the candidates: at least `copies`, each with a free block */
};

static inline uint64_t shape_extent_blocks(struct shape shape)
{
	return (uint64_t)shape.depth * shape.height;
}

/* ---- growth: the blocks of the next allocation ---- */

uint64_t grow_auto(const struct array_view *array, const struct region_request *request);
uint64_t grow_buddy(const struct array_view *array, const struct region_request *request);
uint64_t grow_restricted_buddy(const struct array_view *array,
			       const struct region_request *request);
uint64_t grow_extent(const struct array_view *array, const struct region_request *request);
/* The blocks from here to the end that the file is known or hinted to reach, or zero. */
uint64_t announced_blocks(const struct array_view *array, const struct region_request *request);

/* ---- candidates ---- */

/*
 * The array with the roomiest member of each physical disk standing for all of it, so that no two
 * copies share one. `disks` has room for MAX_DISKS, and backs the view.
 */
struct array_view one_member_per_disk(const struct array_view *array, unsigned copies,
				      struct disk_view *disks);
/* Keeps the candidates that are in `wanted`, unless too few would be left. */
void prefer_disks(struct draft *draft, const struct disk_set *wanted);
/* Narrows the candidates by the tier and mttdl hints. */
void heed_hints(struct draft *draft);
/* Narrows them to those that `auto` would use. */
void narrow_auto(struct draft *draft);

/* ---- geometry ---- */

struct shape shape_auto(const struct draft *draft);
/* The largest extent that each disk of such a stripe has free. `roomiest` is sorted by that. */
uint64_t room_for_width(const struct draft *draft, const struct disk_list *roomiest,
			unsigned width);
/* What streams best in place of a shape that is too large for the free extents. */
struct shape shape_for_holes(const struct draft *draft, const struct disk_list *roomiest,
			     struct shape shape);
struct shape shape_five(const struct draft *draft);
struct shape shape_whole(const struct draft *draft);
/* The height that covers `blocks`. */
struct shape shape_covering(uint64_t width, uint64_t depth, uint64_t blocks);
/* Whether `auto` spreads this many blocks over several of the candidates. */
bool worth_striping(const struct draft *draft, uint64_t blocks);

/* ---- selection: each sorts the candidates, best first ---- */

void order_auto(struct draft *draft, uint64_t extent_blocks);
void order_by_space(struct draft *draft, uint64_t extent_blocks);
void order_by_heat(struct draft *draft, uint64_t extent_blocks);
void order_by_service(struct draft *draft, uint64_t extent_blocks);

/* FIVE's allocation states: contiguous space, enough space, not enough space. */
enum { STATE_CS = 1, STATE_ES = 2, STATE_NES = 4, STATE_CLASSES = 3 };

struct selection {
	const uint8_t *classes; /* STATE_CLASSES sets of states, in order of preference */
	double tolerance;	/* the difference in heat that counts as none */
	/* Figure 3 cools the disks that it picks; Cool Vanilla (section 5.1) checks them all. */
	enum { COOLS_NONE, COOLS_CHOSEN, COOLS_ANY } cools;
	unsigned count;
	uint64_t extent_blocks;
};

/* The generic procedure of FIVE's figure 3, over the sorted candidates. */
bool select_disks(const struct draft *draft, const struct selection *selection,
		  struct placement *placement);
double mean_heat(const struct array_view *array);

/* Whether the placement leaves the array able to take all else that it could take before. */
bool keeps_capacity(const struct array_view *array, unsigned copies,
		    const struct placement *placement);
/* The nearest placement that does. */
void place_for_capacity(const struct array_view *array, unsigned copies,
			struct placement *placement);

/* ---- assignment (Lee) ---- */

/* The disks' loads and room as a batch is dealt out. */
struct assignment {
	const struct array_view *array;
	struct disk_list disks;
	double loads[MAX_DISKS];
	uint64_t room[MAX_DISKS];
};

/* A file with no `rate` hint is expected to be read whole this often per second. */
#define UNHINTED_RATE 0.01

void assignment_start(struct assignment *assignment, const struct array_view *array);
/* Lee's heat: the share of a disk's time that the file would take. */
double file_service(const struct array_view *array, const struct batch_file *file, unsigned disk);
/* The least loaded disk with room for the file, or -1. */
int least_loaded(const struct assignment *assignment, const struct batch_file *file);
void assignment_add(struct assignment *assignment, struct batch_file *file, int disk);
/* The files by falling service time, or NULL without memory; free() it. */
struct batch_file **by_service_time(struct batch_file *files, size_t count);

void assign_greedy(const struct array_view *array, const struct settings *settings,
		   struct batch_file *files, size_t count);
void assign_hybrid(const struct array_view *array, const struct settings *settings,
		   struct batch_file *files, size_t count);

#endif
