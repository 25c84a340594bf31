/* Space reclamation (FIVE, section 4.3): cooling by size, until enough is free. */
#include "planner.h"

/* The smallest that covers what is missing or, if none does, the largest. */
static bool fits_better(uint64_t blocks, uint64_t best, uint64_t missing)
{
	return best >= missing ? blocks >= missing && blocks <= best : blocks >= best;
}

/* Making room must not unbalance the load, so a hotter disk takes only heat within the tolerance.
 */
static int cooler_target(const struct planner *planner, const struct fragment *fragment)
{
	int disk = coolest_for(planner, fragment, &planner->usable, BY_BYTES);
	if (disk < 0)
		return -1;
	double heat = planner->disks[disk].load.bytes;
	bool cooler = heat <= planner->disks[fragment->disk].load.bytes;
	return cooler || fragment->view.load.bytes < planner->tolerance * heat ? disk : -1;
}

int policy_reclaim(const struct migration_view *view, unsigned disk, uint64_t blocks,
		   struct plan *plan)
{
	struct planner *planner = planner_create(view, BY_BYTES, ALL_HEAT, plan);
	if (!planner)
		return -ENOMEM;
	while (planner->disks[disk].free_blocks < blocks && plan_has_room(planner)) {
		uint64_t missing = blocks - planner->disks[disk].free_blocks;
		struct fragment *best = NULL;
		for_each_by_temperature(fragment, planner, disk)
			if ((!best || fits_better(fragment->blocks, best->blocks, missing)) &&
			    cooler_target(planner, fragment) >= 0)
				best = fragment;
		if (!best)
			break;
		planner_move(planner, best, (unsigned)cooler_target(planner, best));
	}
	return planner_finish(planner);
}
