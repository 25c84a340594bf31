/* The array as it would be after the moves planned so far, which every algorithm works on. */
#ifndef POLICY_PLANNER_H
#define POLICY_PLANNER_H

#include "disks.h"

enum measure { BY_ACCESSES, BY_BYTES, BY_SERVICE };
enum history { ALL_HEAT, LAST_SLICE };

/* ORE's word for an extent that may move. */
struct fragment {
	struct extent_view view;
	unsigned disk;		 /* where the plan has it */
	uint64_t offset, blocks; /* the part that would move */
	double temperature;
	bool moved;
	size_t surveyed; /* its index in the survey */
	struct partner *partners;
	size_t partner_count;

	/* For taking its move back. */
	struct fragment *moved_before;
	uint64_t source_hole, target_hole;
};

struct partner {
	const struct fragment *fragment;
	double waiting;
};

struct planner_disk {
	struct speed speed; /* the mean of its kind, lest scatter in the measurements move data */
	struct load load;
	uint64_t free_blocks, hole;   /* `hole` is a guess at the largest free extent */
	struct fragment *first, *end; /* those that began here, by falling temperature */
};

struct planner {
	const struct migration_view *view;
	const struct array_view *array;
	struct plan *plan;
	enum history history;
	int error;
	struct fragment *fragments, *last_moved;
	size_t count;
	struct partner *partners;
	struct disk_list usable;
	uint8_t ranks[MAX_DISKS];
	unsigned kinds;
	double tolerance;  /* as a fraction */
	double burstiness; /* a disk's queue is this times the square of its utilisation */
	struct planner_disk disks[MAX_DISKS];
};

/* Hottest temperature first; `fragment` may have moved already. */
// NOLINTBEGIN(bugprone-macro-parentheses): `fragment` is being declared
#define for_each_by_temperature(each, planner, disk)                                               \
	for (struct fragment *each = (planner)->disks[disk].first;                                 \
	     each != (planner)->disks[disk].end; each++)
// NOLINTEND(bugprone-macro-parentheses)

/* `heat` is what temperatures are taken from. NULL without memory. */
struct planner *planner_create(const struct migration_view *view, enum measure heat,
			       enum history history, struct plan *plan);
/* Frees the planner, and returns 0 or -ENOMEM. */
int planner_finish(struct planner *planner);
/* Whether the plan can take another move. */
bool plan_has_room(const struct planner *planner);
void disks_of_kind(const struct planner *planner, unsigned rank, struct disk_list *disks);

static inline bool is_fast(const struct planner *planner, unsigned disk)
{
	return planner->kinds > 1 && !planner->ranks[disk];
}

/* The same requests, with the service time that they take on this disk. */
struct load load_at(const struct planner *planner, struct load load, unsigned disk);
/* Whether its region and its hints let it go there; and whether there is room, too. */
bool may_go(const struct planner *planner, const struct fragment *fragment, unsigned disk);
bool can_go(const struct planner *planner, const struct fragment *fragment, unsigned disk);

static inline double measured(struct load load, enum measure measure)
{
	return measure == BY_ACCESSES ? load.accesses
	       : measure == BY_BYTES  ? load.bytes
				      : load.service;
}

/* The least loaded of `disks` that it can go to, or -1. Of equals, the emptier. */
int coolest_for(const struct planner *planner, const struct fragment *fragment,
		const struct disk_list *disks, enum measure measure);
void planner_move(struct planner *planner, struct fragment *fragment, unsigned disk);
/* Takes back the moves that came after this one, which may be NULL. */
void planner_undo(struct planner *planner, const struct fragment *last_to_keep);
/*
 * Moves fragments below a temperature to slower disks, coldest first, until `fragment` can go to
 * `disk`. If that cannot be done, it moves nothing and returns false.
 */
bool planner_make_room(struct planner *planner, const struct fragment *fragment, unsigned disk,
		       double below);

/* ---- what if (ORE, section 5.3) ---- */

/* What a fragment adds to all response times on a disk, in seconds per second. */
struct delay {
	double service, waiting;
};

/* Its delay on each usable disk, by id, if it were there. */
void estimate_delays(const struct planner *planner, const struct fragment *fragment,
		     struct delay *delays);
double benefit_ms(const struct planner *planner, struct delay before, struct delay after);
/* The time for one disk to read or write it. */
double copy_ms(const struct planner *planner, const struct fragment *fragment, unsigned disk);
/* Benefit less cost. */
double net_benefit_ms(const struct planner *planner, const struct fragment *fragment,
		      unsigned disk);
/* The same, summed over the plan from this move on. */
double net_since(const struct planner *planner, size_t first_move);
double measure_burstiness(const struct planner *planner);

/* ---- a whole stripe rising to fewer disks ---- */

struct narrowing {
	struct disk_list fast;
	struct fragment column; /* what each of them would get */
	double cost_ms, benefit_ms;
};

/* False if the fragment's region need not, or must not, be narrowed. */
bool narrowing_find(const struct planner *planner, const struct fragment *fragment,
		    struct narrowing *narrowing);
/* As planner_make_room(), but after a failure the caller takes the moves back. */
bool narrowing_make_room(struct planner *planner, const struct narrowing *narrowing, double below);
/* Cannot be taken back. */
void narrowing_plan(struct planner *planner, const struct fragment *fragment,
		    const struct narrowing *narrowing);

/* ---- the algorithms ---- */

void plan_auto(struct planner *planner);
void plan_cooling(struct planner *planner);
void plan_even(struct planner *planner);
void plan_even_cb(struct planner *planner);
void plan_pyramid_sp(struct planner *planner);
void plan_pyramid_bw(struct planner *planner);
void plan_pyramid_bw_cb(struct planner *planner);

/* ORE's equation 2, at the array's mean request. */
double bandwidth(const struct planner *planner, unsigned disk);
/* EVEN among some of the disks. */
void even_out(struct planner *planner, const struct disk_list *disks, enum measure measure,
	      bool weighs_cost);

#endif
