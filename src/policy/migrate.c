/* A time slice's plan: first what the tier hints demand, then the chosen algorithm. */
#include "planner.h"

#include <math.h>

/* A fast disk with less than this share free may need its cold extents out of the way. */
#define NEARLY_FULL 0.25

/* ORE leaves open how many slices its cost and benefit look back on (section 5.3). */
enum { REMEMBERED_SLICES = 10 };

/* What flash saves is positioning, so `auto` counts requests where the papers count blocks. */
static const struct migration {
	void (*plan)(struct planner *planner);
	enum measure heat;
	enum history history;
} MIGRATIONS[MIGRATION_KINDS] = {
	[MIGRATION_AUTO] = { plan_auto, BY_ACCESSES, ALL_HEAT },
	[MIGRATION_COOLING] = { plan_cooling, BY_BYTES, ALL_HEAT },
	[MIGRATION_EVEN] = { plan_even, BY_BYTES, LAST_SLICE },
	[MIGRATION_EVEN_CB] = { plan_even_cb, BY_BYTES, ALL_HEAT },
	[MIGRATION_PYRAMID_SP] = { plan_pyramid_sp, BY_BYTES, LAST_SLICE },
	[MIGRATION_PYRAMID_BW] = { plan_pyramid_bw, BY_BYTES, LAST_SLICE },
	[MIGRATION_PYRAMID_BW_CB] = { plan_pyramid_bw_cb, BY_BYTES, ALL_HEAT },
};

static void pin_fast(struct planner *planner, struct fragment *fragment)
{
	struct disk_list fast;
	disks_of_kind(planner, 0, &fast);
	int disk = coolest_for(planner, fragment, &fast, BY_SERVICE);
	for (unsigned i = 0; disk < 0 && i < fast.count; i++)
		if (planner_make_room(planner, fragment, fast.ids[i], INFINITY))
			disk = fast.ids[i];
	if (disk >= 0)
		planner_move(planner, fragment, (unsigned)disk);
}

static void plan_tiers(struct planner *planner)
{
	for (size_t i = 0; planner->kinds > 1 && i < planner->count && plan_has_room(planner);
	     i++) {
		struct fragment *fragment = &planner->fragments[i];
		bool fast = is_fast(planner, fragment->disk);
		if (fragment->view.tier == TIER_FAST && !fast)
			pin_fast(planner, fragment);
		if (fragment->view.tier != TIER_SLOW || !fast)
			continue;
		int disk = coolest_for(planner, fragment, &planner->usable, BY_SERVICE);
		if (disk >= 0)
			planner_move(planner, fragment, (unsigned)disk);
	}
}

void policy_end_slice(struct heat *heat, const struct settings *settings, uint64_t now)
{
	uint64_t seconds = REMEMBERED_SLICES * settings_get(settings, SET_SLICE);
	heat_set_memory(heat, (double)max_u64(seconds, HEAT_EXTENT_MEMORY), now);
	heat_end_slice(heat, now);
}

int policy_migrate(const struct migration_view *view, struct plan *plan)
{
	const struct migration *migration =
		&MIGRATIONS[settings_get(view->settings, SET_MIGRATION)];
	if (!migration->plan)
		return 0;
	struct planner *planner = planner_create(view, migration->heat, migration->history, plan);
	if (!planner)
		return -ENOMEM;
	plan_tiers(planner);
	migration->plan(planner);
	return planner_finish(planner);
}

struct disk_set policy_cold_disks(const struct array_view *array, const struct settings *settings)
{
	struct disk_set cold = { 0 };
	uint8_t ranks[MAX_DISKS];
	unsigned kinds = rank_kinds(array, ranks);
	if (settings_get(settings, SET_MIGRATION) == MIGRATION_OFF)
		return cold;
	for (unsigned id = 0; id < array->disk_count; id++) {
		const struct disk_view *disk = &array->disks[id];
		if (disk->usable && ranks[id] + 1U < kinds &&
		    (disk_fullness(disk) > 1 - NEARLY_FULL ||
		     disk->largest_free < blocks_in(array, MOST_EXTENT_BYTES)))
			disk_set_add(&cold, id);
	}
	return cold;
}
