/*
 * A simulated array: drives, and files on them. It decides nothing itself:
 * regions come from the policies, addresses from the free-space trees, and every request feeds the
 * heat that they read.
 *
 * What happens inside events cannot return an error, so the timeline keeps the first one.
 */
#ifndef SIM_ARRAY_H
#define SIM_ARRAY_H

#include "drive.h"
#include "stats.h"

#include <fivefs/layout.h>

/* A struct region without the room for addresses that it does not use. */
struct kept_region {
	uint64_t first_block;
	uint32_t width, depth, height, copies, order, seed, first_row;
	uint64_t *addresses;
};

struct sim_file {
	VEC(struct kept_region) regions; /* in order, with no holes; none once it is removed */
	uint64_t blocks;
};

/* The one move that is under way, as in the daemon. */
struct sim_move {
	bool active;
	struct heat_subject from;
	struct extent to;
	uint64_t copied, piece_blocks;
	double started;
};

struct sim_counters {
	uint64_t moves, moved_blocks;		/* migration, cooling and reclamation */
	uint64_t compactions, compacted_blocks; /* within one disk */
};

struct sim_array {
	struct timeline timeline;
	struct drive *drives;
	unsigned drive_count, block_bytes;
	struct settings settings;
	uint64_t request_blocks; /* the mean of all requests, or zero */
	struct dice dice;
	struct space *space;
	struct heat *heat;
	VEC(struct sim_file) files; /* a file's index is its number */

	bool instant;	  /* transfers take no time: for ageing an array before it is measured */
	bool migrates;	  /* time slices run while there are requests */
	size_t most_warm; /* the extents of each disk that a slice's plan may choose from */
	/* An experiment that knows the disks' loads puts them in place of the measured ones. */
	void (*known_loads)(void *context, struct disk_view *disks);
	void *context;

	bool slice_armed;
	double last_access;
	struct plan plan;
	size_t plan_next;
	struct sim_move move;

	uint64_t accesses_under_way;
	struct histogram responses;
	struct sim_counters counters;
};

/* ---- array.c: the array and its files ---- */

int sim_create(const struct drive_list *drives, unsigned block_bytes,
	       const struct settings *settings, uint64_t seed, struct sim_array **created);
/* From a disk spec and settings as people write them. */
int sim_create_from(const char *drives, unsigned block_bytes, const char *settings, uint64_t seed,
		    struct sim_array **created);
/* Accepts NULL. */
void sim_destroy(struct sim_array *sim);
/* The time as heat wants it. */
uint64_t sim_clock(const struct sim_array *sim);
/* `disks` has room for all the drives. */
struct array_view sim_view(struct sim_array *sim, struct disk_view *disks);

/* Zero for what is not known. */
struct new_file {
	uint64_t blocks, request_blocks;
	double rate;
	bool assigned; /* to `disk`, by policy_assign() or policy_sort_partition() */
	unsigned disk;
};

/* Places a file, with the chores that disk selection calls for. Returns its number, or an error. */
int sim_add_file(struct sim_array *sim, const struct new_file *wanted);
int sim_remove_file(struct sim_array *sim, size_t file);

/* The index of the region that holds `block`, and the region itself. */
size_t sim_region_index(const struct sim_file *file, uint64_t block);
void sim_load_region(const struct kept_region *kept, struct region *region);
/* Makes `block`, a multiple of its region's cut unit, the start of a region. */
int sim_cut(struct sim_array *sim, size_t file, uint64_t block);
/* Gives an extent that was just taken to its file; and frees one that a file had. */
int sim_own(struct sim_array *sim, const struct heat_subject *subject);
int sim_free(struct sim_array *sim, struct extent extent);

/* ---- array_io.c: requests ---- */

struct access {
	size_t file;
	uint64_t block, blocks;
	bool write;
	bool unmeasured; /* left out of `responses` */
	double late;	 /* seconds by which it was held back before it got here */
	event_handler *done;
	void *context;
};

/* A program's request: one transfer for each extent that it touches, all at once. */
void sim_access(struct sim_array *sim, const struct access *access);

/* Transfers that bring no heat. `done`, if not NULL, follows once it is ended and all are over. */
struct request *sim_begin(struct sim_array *sim, event_handler *done, void *context);
/* These two accept the NULL of a failed sim_begin(). */
void sim_transfer(struct request *request, struct extent extent, bool background);
void sim_end(struct request *request);
/* Runs until no access is under way. Returns the timeline's failure. */
int sim_drain(struct sim_array *sim);
void sim_drop_transfers(struct sim_array *sim);

/* ---- array_moves.c: reorganisation ---- */

/* Takes effect at once; its copying then competes with the programs' requests. */
int sim_do_chore(struct sim_array *sim, const struct chore *chore);
/* Starts the next time slice, if the array migrates and none is running. */
void sim_arm_slice(struct sim_array *sim);

#endif
