/* Disk cooling (FIVE, section 4.2.2) moves the most heat for the least copying. */
#include "planner.h"

static double heat_of(const struct planner *planner, unsigned disk)
{
	return planner->disks[disk].load.bytes;
}

/* Heat compares only among disks of one kind, so a disk is cooled among those. */
static void cool(struct planner *planner, unsigned hot)
{
	struct disk_list peers;
	disks_of_kind(planner, planner->ranks[hot], &peers);
	double threshold = 0;
	for (unsigned i = 0; i < peers.count; i++)
		threshold += COOLING_THRESHOLD * heat_of(planner, peers.ids[i]) / peers.count;

	for_each_by_temperature(fragment, planner, hot) {
		double heat = fragment->view.load.bytes;
		if (heat_of(planner, hot) <= threshold || heat <= 0 || !plan_has_room(planner))
			return;
		int target = coolest_for(planner, fragment, &peers, BY_BYTES);
		if (target < 0)
			continue;
		/* Half its heat is the margin, so that noise neither blocks nor reverses a move. */
		if (heat_of(planner, (unsigned)target) + heat > heat_of(planner, hot) - heat / 2)
			return; /* it would only move the hot spot */
		planner_move(planner, fragment, (unsigned)target);
	}
}

void plan_cooling(struct planner *planner)
{
	struct disk_list hottest = planner->usable;
	double keys[MAX_DISKS];
	for (unsigned i = 0; i < hottest.count; i++)
		keys[hottest.ids[i]] = -heat_of(planner, hottest.ids[i]);
	disk_list_sort(&hottest, keys);
	for (unsigned i = 0; i < hottest.count; i++)
		cool(planner, hottest.ids[i]);
}

int policy_cool(const struct migration_view *view, int disk, struct plan *plan)
{
	struct planner *planner = planner_create(view, BY_BYTES, ALL_HEAT, plan);
	if (!planner)
		return -ENOMEM;
	if (disk < 0)
		plan_cooling(planner);
	else
		cool(planner, (unsigned)disk);
	return planner_finish(planner);
}
