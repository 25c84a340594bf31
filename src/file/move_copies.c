/* Planning a move that changes a region's copies, and keeps its shape. */
#include "grow.h"
#include "move.h"

/* ---- fewer ---- */

static int currency(struct pool *pool, unsigned disk)
{
	enum disk_state state = pool_state(pool, disk);
	return disk_answers(state) + disk_is_up_to_date(state) + (state == DISK_ONLINE);
}

/* A current copy is worth more than one on a physical disk of its own, and that than its tier. */
static int worth(const struct move *move, const struct array_view *array,
		 const struct region *region, unsigned slot)
{
	struct pool *pool = move->fs->pool;
	enum tier tier = (enum tier)settings_get(&move->inode->settings, SET_TIER);
	unsigned disk = region_extent(region, slot).disk;
	struct disk_set twins = region_twin_disks(region, slot);
	struct disk_set beside_twins = pool_with_siblings(pool, &twins);
	return 4 * currency(pool, disk) + 2 * !disk_set_has(&beside_twins, disk) +
	       policy_suits_tier(array, tier, disk);
}

static void drop_copies(struct move *move, const struct array_view *array, unsigned copies)
{
	struct region *region = &move->targets.at->region;
	for (; region->copies > copies; region->copies--) {
		for (unsigned column = 0; column < region->width; column++) {
			unsigned last = (region->copies - 1) * region->width + column, worst = last;
			for (unsigned slot = column; slot < last; slot += region->width)
				if (worth(move, array, region, slot) <
				    worth(move, array, region, worst))
					worst = slot;
			region->addresses[worst] = region->addresses[last];
		}
	}
	move->verifies = true;
}

/* ---- more, or further apart ---- */

/* The slot is a further copy of its column's first extent, which it must stay apart from. */
static int place_copy(struct move *move, const struct array_view *array, unsigned slot)
{
	const struct settings *settings = &move->inode->settings;
	const struct region *region = &move->targets.at->region;
	struct disk_set twins = region_twin_disks(region, slot);
	struct extent_view extent = {
		.subject.extent = region_extent(region, slot % region->width),
		.barred = disks_failing_with(move->fs->pool, &twins),
		.tier = (enum tier)settings_get(settings, SET_TIER),
		.mttdl_hours = (double)settings_get(settings, SET_MTTDL),
		.copies = region->copies,
	};
	int error = extent.mttdl_hours > 0
			    ? file_find_disks(move->fs, move->inode, &extent.file_disks)
			    : 0;
	if (error)
		return error;
	for (unsigned other = 0; other < region_extent_count(region); other++) {
		disk_set_add(&extent.barred, region_extent(region, other).disk);
		disk_set_add(&extent.file_disks, region_extent(region, other).disk);
	}
	int disk = policy_choose_home(array, &(struct home_request){ &extent, .may_narrow = true });
	return disk < 0 ? disk
			: move_take_slot(move, slot,
					 (struct space_request){ .disk = (unsigned)disk });
}

static bool is_beside_earlier_copy(struct pool *pool, const struct region *region, unsigned slot)
{
	struct disk_set earlier = { 0 };
	for (unsigned twin = slot % region->width; twin < slot; twin += region->width)
		disk_set_add(&earlier, region_extent(region, twin).disk);
	struct disk_set barred = disks_failing_with(pool, &earlier);
	return disk_set_has(&barred, region_extent(region, slot).disk);
}

static int add_copies(struct move *move, const struct array_view *array, unsigned copies)
{
	struct region *region = &move->targets.at->region;
	unsigned first_new = region_extent_count(region);
	if (region->width * copies > MAX_REGION_EXTENTS)
		return -ENOSPC;
	/* A new slot starts out beside its column's first copy, and is placed like any that is. */
	region->copies = copies;
	for (unsigned slot = first_new; slot < region_extent_count(region); slot++)
		region->addresses[slot] = region->addresses[slot % region->width];
	int error = 0;
	for (unsigned slot = region->width; !error && slot < region_extent_count(region); slot++)
		if (is_beside_earlier_copy(move->fs->pool, region, slot))
			error = place_copy(move, array, slot);
	return error;
}

int move_plan_copies(struct move *move, unsigned copies)
{
	struct disk_view disks[MAX_DISKS];
	struct array_view array = allocator_view(move->fs->allocator, disks);
	if (copies >= move->targets.at->region.copies)
		return add_copies(move, &array, copies);
	drop_copies(move, &array, copies);
	return 0;
}
