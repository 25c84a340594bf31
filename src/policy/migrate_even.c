/* EVEN (ORE, section 5.1): from the disk most above its fair share to the one most below. */
#include "planner.h"

#include <math.h>

struct evening {
	struct planner *planner;
	enum measure measure;
	bool weighs_cost;
	double fair_shares[MAX_DISKS];
};

static double load_of(const struct evening *evening, unsigned disk)
{
	return measured(evening->planner->disks[disk].load, evening->measure);
}

static double imbalance(const struct evening *evening, unsigned disk)
{
	return load_of(evening, disk) / evening->fair_shares[disk] - 1;
}

/* Higher is better, and minus infinity is not worth making. */
static double merit(const struct evening *evening, const struct fragment *fragment, unsigned target)
{
	double load = measured(fragment->view.load, evening->measure);
	if (load <= 0 || !can_go(evening->planner, fragment, target))
		return -INFINITY;
	if (evening->weighs_cost) {
		double net = net_benefit_ms(evening->planner, fragment, target);
		return net > 0 ? net : -INFINITY;
	}
	double source_after = imbalance(evening, fragment->disk) -
			      load / 2 / evening->fair_shares[fragment->disk];
	bool swaps =
		imbalance(evening, target) + load / evening->fair_shares[target] > source_after;
	if (swaps && evening->planner->tolerance > 0)
		return -INFINITY; /* the paper has no tolerance, and lets the two change places */
	return -fabs(evening->fair_shares[target] - load_of(evening, target) - load);
}

static bool move_one(struct evening *evening, unsigned source, unsigned target)
{
	struct fragment *best = NULL;
	double most = -INFINITY;
	for_each_by_temperature(fragment, evening->planner, source) {
		double value = merit(evening, fragment, target);
		if (value > most) {
			best = fragment;
			most = value;
		}
	}
	if (best)
		planner_move(evening->planner, best, target);
	return best != NULL;
}

/* If nothing can move between the two extremes, the next disks get their turn. */
static bool step(struct evening *evening, struct disk_list disks)
{
	double keys[MAX_DISKS];
	for (unsigned i = 0; i < disks.count; i++)
		keys[disks.ids[i]] = imbalance(evening, disks.ids[i]);
	disk_list_sort(&disks, keys);
	for (unsigned over = disks.count;
	     over && keys[disks.ids[over - 1]] > evening->planner->tolerance; over--)
		for (unsigned under = 0; under < over && keys[disks.ids[under]] < 0; under++)
			if (move_one(evening, disks.ids[over - 1], disks.ids[under]))
				return true;
	return false;
}

void even_out(struct planner *planner, const struct disk_list *disks, enum measure measure,
	      bool weighs_cost)
{
	struct evening evening = { planner, measure, weighs_cost, { 0 } };
	double load = 0, shares = 0;
	for (unsigned i = 0; i < disks->count; i++) {
		unsigned disk = disks->ids[i];
		evening.fair_shares[disk] = measure == BY_SERVICE ? 1 : bandwidth(planner, disk);
		shares += evening.fair_shares[disk];
		load += load_of(&evening, disk);
	}
	for (unsigned i = 0; i < disks->count; i++)
		evening.fair_shares[disks->ids[i]] *= load / shares;
	while (load > 0 && plan_has_room(planner) && step(&evening, *disks))
		;
}

void plan_even(struct planner *planner)
{
	even_out(planner, &planner->usable, BY_BYTES, false);
}

void plan_even_cb(struct planner *planner)
{
	even_out(planner, &planner->usable, BY_BYTES, true);
}
