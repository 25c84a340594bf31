/* A time slice's plan: first what the tier hints demand, then the chosen algorithm. */
#include "planner.h"

#include <math.h>

/* A fast disk with less than this share free may need its cold extents out of the way. */
#define NEARLY_FULL 0.25

static void (*const MIGRATIONS[MIGRATION_KINDS])(struct planner *planner) = {
	[MIGRATION_AUTO] = plan_auto,
	[MIGRATION_OFF] = NULL,
	[MIGRATION_COOLING] = plan_cooling,
	[MIGRATION_EVEN] = plan_even,
	[MIGRATION_EVEN_CB] = plan_even_cb,
	[MIGRATION_PYRAMID_SP] = plan_pyramid_sp,
	[MIGRATION_PYRAMID_BW] = plan_pyramid_bw,
	[MIGRATION_PYRAMID_BW_CB] = plan_pyramid_bw_cb,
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

int policy_migrate(const struct migration_view *view, struct plan *plan)
{
	enum migration_kind kind = settings_get(view->settings, SET_MIGRATION);
	if (!MIGRATIONS[kind])
		return 0;
	/* What flash saves is positioning, so `auto` counts requests where the papers count blocks.
	 */
	struct planner *planner =
		planner_create(view, kind == MIGRATION_AUTO ? BY_ACCESSES : BY_BYTES, plan);
	if (!planner)
		return -ENOMEM;
	plan_tiers(planner);
	MIGRATIONS[kind](planner);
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
