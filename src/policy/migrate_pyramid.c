/* PYRAMID (ORE, section 5.2): the greatest loads go to the fastest layer, and EVEN works in each.
 */
#include "planner.h"

#include <math.h>
#include <stdlib.h>

struct climber {
	struct fragment *fragment;
	double load;
	unsigned layer; /* where it belongs */
};

struct pyramid {
	struct planner *planner;
	struct climber *climbers; /* the fragments with a load, greatest first */
	size_t count;
};

static int by_falling_load(const void *left, const void *right)
{
	const struct climber *a = left, *b = right;
	if (a->load != b->load)
		return a->load > b->load ? -1 : 1;
	return (a->fragment > b->fragment) - (a->fragment < b->fragment);
}

/* A fragment must beat one that is higher up by the tolerance, or the two would swap for ever. */
static void line_up(struct pyramid *pyramid)
{
	struct planner *planner = pyramid->planner;
	for (size_t i = 0; i < planner->count; i++) {
		struct fragment *fragment = &planner->fragments[i];
		unsigned layer = planner->ranks[fragment->disk];
		double load = fragment->view.load.bytes / pow(1 + planner->tolerance, layer);
		if (load > 0)
			pyramid->climbers[pyramid->count++] =
				(struct climber){ fragment, load, layer };
	}
	qsort(pyramid->climbers, pyramid->count, sizeof(*pyramid->climbers), by_falling_load);
}

/* Fills each layer in turn, until its space or, if `by_bandwidth`, its fair share is used up. */
static void choose_layers(struct pyramid *pyramid, bool by_bandwidth)
{
	const struct planner *planner = pyramid->planner;
	uint64_t room[MAX_DISKS] = { 0 };
	double shares[MAX_DISKS] = { 0 }, all_shares = 0, all_load = 0;
	for (unsigned i = 0; i < planner->usable.count; i++) {
		unsigned disk = planner->usable.ids[i];
		room[planner->ranks[disk]] += planner->disks[disk].free_blocks;
		shares[planner->ranks[disk]] += bandwidth(planner, disk);
		all_shares += bandwidth(planner, disk);
	}
	for (size_t i = 0; i < planner->count; i++) {
		room[planner->ranks[planner->fragments[i].disk]] += planner->fragments[i].blocks;
		all_load += planner->fragments[i].view.load.bytes;
	}
	unsigned layer = 0;
	double taken = 0;
	for (size_t i = 0; i < pyramid->count; i++) {
		const struct fragment *fragment = pyramid->climbers[i].fragment;
		while (layer + 1 < planner->kinds &&
		       (room[layer] < fragment->blocks ||
			(by_bandwidth && taken >= all_load * shares[layer] / all_shares))) {
			layer++;
			taken = 0;
		}
		pyramid->climbers[i].layer = layer;
		room[layer] -= min_u64(room[layer], fragment->blocks);
		taken += fragment->view.load.bytes;
	}
}

static bool misplaced(const struct planner *planner, const struct climber *climber)
{
	return !climber->fragment->moved &&
	       climber->layer != planner->ranks[climber->fragment->disk];
}

/* The least loaded disk of its layer; if all are full, one that cooler fragments can leave. */
static bool climb(struct planner *planner, const struct climber *climber)
{
	struct fragment *fragment = climber->fragment;
	struct disk_list layer;
	disks_of_kind(planner, climber->layer, &layer);
	int disk = coolest_for(planner, fragment, &layer, BY_BYTES);
	bool rises = climber->layer < planner->ranks[fragment->disk];
	for (unsigned i = 0; rises && disk < 0 && i < layer.count; i++)
		if (planner_make_room(planner, fragment, layer.ids[i],
				      fragment->temperature / (1 + planner->tolerance)))
			disk = layer.ids[i];
	if (disk >= 0)
		planner_move(planner, fragment, (unsigned)disk);
	return disk >= 0;
}

/* On the best disk of its layer, room aside. */
static double worth_of_climb(const struct planner *planner, const struct climber *climber)
{
	struct disk_list layer;
	disks_of_kind(planner, climber->layer, &layer);
	int disk = coolest_for(planner, climber->fragment, &layer, BY_BYTES);
	for (unsigned i = 0; disk < 0 && i < layer.count; i++)
		if (may_go(planner, climber->fragment, layer.ids[i]))
			disk = layer.ids[i];
	return disk < 0 ? 0 : net_benefit_ms(planner, climber->fragment, (unsigned)disk);
}

/* Drops the climbers that are not worth their cost, and returns the best of the rest, or NULL. */
static struct climber *best_climber(struct pyramid *pyramid)
{
	struct climber *best = NULL;
	double most = 0;
	size_t kept = 0;
	for (size_t i = 0; i < pyramid->count; i++) {
		struct climber climber = pyramid->climbers[i];
		double net = misplaced(pyramid->planner, &climber)
				     ? worth_of_climb(pyramid->planner, &climber)
				     : 0;
		if (net > most) {
			best = &pyramid->climbers[kept];
			most = net;
		}
		if (net > 0)
			pyramid->climbers[kept++] = climber;
	}
	pyramid->count = kept;
	return best;
}

/* Each move changes what the others are worth. A climb must also pay for the room made for it. */
static void climb_by_benefit(struct pyramid *pyramid)
{
	struct planner *planner = pyramid->planner;
	for (struct climber *best; plan_has_room(planner) && (best = best_climber(pyramid));) {
		const struct fragment *before = planner->last_moved;
		size_t first = planner->plan->moves.count;
		if (climb(planner, best) && net_since(planner, first) <= 0)
			planner_undo(planner, before);
		*best = pyramid->climbers[--pyramid->count];
	}
}

static void plan_pyramid(struct planner *planner, bool by_bandwidth, bool weighs_cost)
{
	struct pyramid pyramid = { planner,
				   mem_alloc((planner->count + 1) * sizeof(struct climber)), 0 };
	if (!pyramid.climbers) {
		planner->error = -ENOMEM;
		return;
	}
	line_up(&pyramid);
	choose_layers(&pyramid, by_bandwidth);
	if (weighs_cost)
		climb_by_benefit(&pyramid);
	for (size_t i = 0; !weighs_cost && i < pyramid.count && plan_has_room(planner); i++)
		if (misplaced(planner, &pyramid.climbers[i]))
			climb(planner, &pyramid.climbers[i]);
	free(pyramid.climbers);

	for (unsigned rank = 0; rank < planner->kinds; rank++) {
		struct disk_list layer;
		disks_of_kind(planner, rank, &layer);
		even_out(planner, &layer, BY_BYTES, weighs_cost);
	}
}

void plan_pyramid_sp(struct planner *planner)
{
	plan_pyramid(planner, false, false);
}

void plan_pyramid_bw(struct planner *planner)
{
	plan_pyramid(planner, true, false);
}

void plan_pyramid_bw_cb(struct planner *planner)
{
	plan_pyramid(planner, true, true);
}
