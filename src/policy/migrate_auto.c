/*
 * Migration `auto`: ORE's what-if estimate, asked of every disk for every warm fragment, and
 * believed only as far as the evidence goes.
 */
#include "planner.h"

#include <math.h>
#include <stdlib.h>

/* A move must take this share off a fragment's delay, so that a steady load brings them to an end.
 */
#define LEAST_RELIEF 0.15
/* Unless to a faster disk, it must repay its cost this many times: some queues are long by luck. */
#define PAYBACK 2
/* Shares of a disk's time. */
#define SATURATED 0.75
#define LIGHTLY_LOADED 0.6
/* A fragment displaces only those whose temperature is this many times lower. */
#define DISPLACING_RATIO 2
/* Smaller extents move whole, since a cut costs a seek for good. */
#define LEAST_CUT_BYTES (4 * MIB)

struct candidate {
	struct fragment *fragment;
	double yield; /* benefit for each unit of cost */
};

struct choice {
	int disk;
	double benefit_ms, cost_ms;
};

/*
 * The share of a fragment's load that can be expected to go on. One visit, as from a scan or a
 * backup, shows nothing, and a standard deviation of the rest may be luck.
 */
static double trust(const struct planner *planner, const struct fragment *fragment)
{
	const struct extent_view *view = &fragment->view;
	double passes = view->load.bytes / bytes_in(planner->array, view->subject.extent.blocks);
	double visits = fmax(view->visits, passes) * planner->view->survey->memory_seconds;
	return visits > 1 ? fmax(1 - (1 + sqrt(visits)) / visits, 0) : 0;
}

/* Copying also holds up the requests that queue behind it. */
static double congestion(const struct planner *planner, unsigned disk)
{
	return 1 + planner->burstiness * planner->disks[disk].load.service;
}

static double copy_under_load_ms(const struct planner *planner, const struct fragment *fragment,
				 unsigned disk)
{
	return copy_ms(planner, fragment, disk) * congestion(planner, disk);
}

/* Between disks of one kind only the queues differ; the rest is scatter in the measured speeds. */
static double relief_ms(const struct planner *planner, const struct fragment *fragment,
			const struct delay *delays, unsigned disk)
{
	struct delay before = delays[fragment->disk], after = delays[disk];
	if (planner->ranks[disk] == planner->ranks[fragment->disk])
		before.service = after.service = 0;
	if (after.service + after.waiting > (1 - LEAST_RELIEF) * (before.service + before.waiting))
		return 0;
	return benefit_ms(planner, before, after);
}

static double busy_lately(const struct planner *planner, unsigned disk)
{
	return load_at(planner, planner->array->disks[disk].load, disk).service;
}

/* However fast it is, a disk that holds the array up gains nothing from the work of an idle one. */
static bool feeds_bottleneck(const struct planner *planner, unsigned source, unsigned target)
{
	const struct disk_profile *disks = planner->view->survey->disks;
	return busy_lately(planner, target) > SATURATED &&
	       busy_lately(planner, source) < LIGHTLY_LOADED &&
	       disks[target].waiting > disks[source].waiting;
}

/* The disk with the greatest net benefit, or -1. If `may_displace`, a fast one may be full. */
static struct choice choose(const struct planner *planner, const struct fragment *fragment,
			    bool may_displace)
{
	struct choice best = { -1, 0, 0 };
	double trusted = trust(planner, fragment);
	if (!trusted || fragment->moved)
		return best;
	struct delay delays[MAX_DISKS];
	estimate_delays(planner, fragment, delays);
	double reading = copy_under_load_ms(planner, fragment, fragment->disk);
	for (unsigned i = 0; i < planner->usable.count; i++) {
		unsigned disk = planner->usable.ids[i];
		if (feeds_bottleneck(planner, fragment->disk, disk))
			continue;
		double payback =
			planner->ranks[disk] < planner->ranks[fragment->disk] ? 1 : PAYBACK;
		struct choice choice = {
			(int)disk, trusted * relief_ms(planner, fragment, delays, disk),
			payback * (reading + copy_under_load_ms(planner, fragment, disk))
		};
		bool displaces = may_displace && planner->ranks[disk] + 1U < planner->kinds &&
				 planner->ranks[disk] <= planner->ranks[fragment->disk];
		if (choice.benefit_ms - choice.cost_ms > best.benefit_ms - best.cost_ms &&
		    (displaces ? may_go(planner, fragment, disk) : can_go(planner, fragment, disk)))
			best = choice;
	}
	return best;
}

static double displaces_below(const struct planner *planner, const struct fragment *fragment)
{
	return fragment->temperature * trust(planner, fragment) / DISPLACING_RATIO *
	       (double)fragment->view.subject.extent.blocks / (double)fragment->blocks;
}

/* Clears the way to a disk or, given a narrowing, for that; but only if the gain outweighs the
 * loss. */
static bool displace(struct planner *planner, const struct fragment *fragment, struct choice choice,
		     const struct narrowing *narrowing)
{
	const struct fragment *before = planner->last_moved;
	size_t first = planner->plan->moves.count;
	double below = displaces_below(planner, fragment);
	bool cleared = narrowing
			       ? narrowing_make_room(planner, narrowing, below)
			       : planner_make_room(planner, fragment, (unsigned)choice.disk, below);
	if (cleared &&
	    choice.benefit_ms - choice.cost_ms + DISPLACING_RATIO * net_since(planner, first) > 0)
		return true;
	planner_undo(planner, before);
	return false;
}

static void narrow_if_it_pays(struct planner *planner, const struct fragment *fragment)
{
	struct narrowing narrowing;
	double trusted = trust(planner, fragment);
	if (!trusted || !narrowing_find(planner, fragment, &narrowing))
		return;
	struct choice choice = { -1, trusted * narrowing.benefit_ms,
				 PAYBACK * narrowing.cost_ms *
					 congestion(planner, fragment->disk) };
	if (choice.benefit_ms > choice.cost_ms && displace(planner, fragment, choice, &narrowing))
		narrowing_plan(planner, fragment, &narrowing);
}

static void move_if_it_pays(struct planner *planner, struct fragment *fragment)
{
	struct choice choice = choose(planner, fragment, true);
	if (choice.disk >= 0 && !can_go(planner, fragment, (unsigned)choice.disk) &&
	    !displace(planner, fragment, choice, NULL))
		choice = choose(planner, fragment, false);
	if (choice.disk >= 0)
		planner_move(planner, fragment, (unsigned)choice.disk);
}

static void keep_to_hot_part(const struct planner *planner, struct fragment *fragment)
{
	if (!fragment->moved && fragment->view.hot_blocks &&
	    fragment->blocks >= blocks_in(planner->array, LEAST_CUT_BYTES)) {
		fragment->offset = fragment->view.hot_offset;
		fragment->blocks = fragment->view.hot_blocks;
	}
}

static int by_falling_yield(const void *left, const void *right)
{
	const struct candidate *a = left, *b = right;
	if (a->yield != b->yield)
		return a->yield > b->yield ? -1 : 1;
	return (a->fragment > b->fragment) - (a->fragment < b->fragment);
}

void plan_auto(struct planner *planner)
{
	struct candidate *candidates = mem_alloc((planner->count + 1) * sizeof(*candidates));
	if (!candidates) {
		planner->error = -ENOMEM;
		return;
	}
	size_t count = 0;
	for (size_t i = 0; i < planner->count; i++) {
		struct fragment *fragment = &planner->fragments[i];
		if (trust(planner, fragment) > 0)
			keep_to_hot_part(planner, fragment);
		narrow_if_it_pays(planner, fragment);
		struct choice choice = choose(planner, fragment, true);
		if (choice.disk >= 0)
			candidates[count++] =
				(struct candidate){ fragment, choice.benefit_ms / choice.cost_ms };
	}
	qsort(candidates, count, sizeof(*candidates), by_falling_yield);
	for (size_t i = 0; i < count && plan_has_room(planner); i++)
		move_if_it_pays(planner, candidates[i].fragment);
	free(candidates);
}
