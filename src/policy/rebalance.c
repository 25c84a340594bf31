/* Rebalancing on request: by space, by heat, or by Sort Partition. */
#include "planner.h"

#include <math.h>
#include <stdlib.h>

/* Disks whose shares in use differ by less than this are equally full. */
#define EQUALLY_FULL 0.02

static double share_of_disk(const struct planner *planner, unsigned disk, uint64_t blocks)
{
	return (double)blocks / (double)max_u64(planner->array->disks[disk].blocks, 1);
}

/* Coldest first. Flash and spinning disks are levelled apart: heat decides between those. */
static bool level_pair(struct planner *planner, unsigned full, unsigned empty, double gap)
{
	const struct disk_view *disks = planner->array->disks;
	if (has_arm(&disks[full].speed) != has_arm(&disks[empty].speed))
		return false;
	for (struct fragment *each = planner->disks[full].end;
	     each != planner->disks[full].first;) {
		each--;
		double closes = share_of_disk(planner, empty, each->blocks) +
				share_of_disk(planner, full, each->blocks) / 2;
		if (closes < gap && can_go(planner, each, empty)) {
			planner_move(planner, each, empty);
			return true;
		}
	}
	return false;
}

static bool level_once(struct planner *planner)
{
	struct disk_list disks = planner->usable;
	double fullness[MAX_DISKS];
	for (unsigned i = 0; i < disks.count; i++)
		fullness[disks.ids[i]] =
			1 - share_of_disk(planner, disks.ids[i],
					  planner->disks[disks.ids[i]].free_blocks);
	disk_list_sort(&disks, fullness);
	for (unsigned full = disks.count; full--;)
		for (unsigned empty = 0; empty < full; empty++) {
			double gap = fullness[disks.ids[full]] - fullness[disks.ids[empty]];
			if (gap > EQUALLY_FULL &&
			    level_pair(planner, disks.ids[full], disks.ids[empty], gap))
				return true;
		}
	return false;
}

static void rebalance_space(struct planner *planner)
{
	while (plan_has_room(planner) && level_once(planner))
		;
}

/* As level_once(), but as if data could be cut anywhere. */
static double level_kind(const struct array_view *array, bool rotating)
{
	double used[MAX_DISKS], moved = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		used[disk] = 1 - (double)array->disks[disk].free_blocks /
					 (double)max_u64(array->disks[disk].blocks, 1);
	for (;;) {
		int full = -1, empty = -1;
		for (int disk = 0; disk < (int)array->disk_count; disk++) {
			const struct disk_view *view = &array->disks[disk];
			if (!view->usable || !view->blocks || has_arm(&view->speed) != rotating)
				continue;
			full = full < 0 || used[disk] > used[full] ? disk : full;
			empty = empty < 0 || used[disk] < used[empty] ? disk : empty;
		}
		if (full < 0 || used[full] - used[empty] <= EQUALLY_FULL)
			return moved;
		double from = (double)array->disks[full].blocks,
		       to = (double)array->disks[empty].blocks;
		double blocks = EQUALLY_FULL / 20 * fmin(from, to);
		used[full] -= blocks / from;
		used[empty] += blocks / to;
		moved += blocks;
	}
}

uint64_t policy_levelling_blocks(const struct array_view *array)
{
	return (uint64_t)(level_kind(array, true) + level_kind(array, false));
}

static void rebalance_heat(struct planner *planner)
{
	planner->tolerance /= 2; /* asked for, it should do better than the background does */
	for (unsigned rank = 0; rank < planner->kinds; rank++) {
		struct disk_list kind;
		disks_of_kind(planner, rank, &kind);
		even_out(planner, &kind, BY_SERVICE, false);
	}
}

/* A warm fragment stands for a file whose size is the fragment's mean request. */
static void rebalance_sort_partition(struct planner *planner)
{
	struct batch_file *files = mem_alloc((planner->count + 1) * sizeof(*files));
	size_t count = 0;
	for (size_t i = 0; files && i < planner->count; i++) {
		struct load load = planner->fragments[i].view.load;
		if (load.accesses > 0)
			files[count++] = (struct batch_file){
				blocks_in(planner->array,
					  (uint64_t)llround(load.bytes / load.accesses)),
				load.accesses, -1
			};
	}
	planner->error = files ? policy_sort_partition(planner->array, files, count) : -ENOMEM;
	for (size_t i = 0, file = 0; file < count && plan_has_room(planner); i++) {
		struct fragment *fragment = &planner->fragments[i];
		int disk = fragment->view.load.accesses > 0 ? files[file++].disk : -1;
		if (disk >= 0 && can_go(planner, fragment, (unsigned)disk))
			planner_move(planner, fragment, (unsigned)disk);
	}
	free(files);
}

int policy_rebalance(const struct migration_view *view, enum rebalance_kind kind, struct plan *plan)
{
	static void (*const REBALANCES[])(struct planner * planner) = {
		[REBALANCE_SPACE] = rebalance_space,
		[REBALANCE_HEAT] = rebalance_heat,
		[REBALANCE_SORT_PARTITION] = rebalance_sort_partition,
	};
	struct planner *planner = planner_create(view, BY_BYTES, ALL_HEAT, plan);
	if (!planner)
		return -ENOMEM;
	REBALANCES[kind](planner);
	return planner_finish(planner);
}
