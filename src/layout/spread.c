/* Which disks a region's extents may lie on, so that no one failure takes two copies of a block. */
#include <fivefs/layout.h>

static struct disk_set online_disks(struct pool *pool)
{
	struct disk_set disks = { 0 };
	for (unsigned disk = 0, limit = pool_disk_limit(pool); disk < limit; disk++)
		if (pool_takes_extents(pool, disk))
			disk_set_add(&disks, disk);
	return disks;
}

struct disk_set region_column_disks(const struct region *region, unsigned column)
{
	struct disk_set disks = { 0 };
	for (unsigned slot = column; slot < region_extent_count(region); slot += region->width)
		disk_set_add(&disks, region_extent(region, slot).disk);
	return disks;
}

struct disk_set region_twin_disks(const struct region *region, unsigned slot)
{
	struct disk_set disks = { 0 };
	for (unsigned twin = slot % region->width; twin < region_extent_count(region);
	     twin += region->width)
		if (twin != slot)
			disk_set_add(&disks, region_extent(region, twin).disk);
	return disks;
}

struct disk_set disks_failing_with(struct pool *pool, const struct disk_set *twins)
{
	struct disk_set siblings = pool_with_siblings(pool, twins), online = online_disks(pool);
	disk_set_for_each(disk, &online)
		if (!disk_set_has(&siblings, disk))
			return siblings;
	return *twins;
}

bool region_shares_disks(const struct region *region)
{
	struct disk_set disks = { 0 };
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		disk_set_add(&disks, region_extent(region, slot).disk);
	return disk_set_count(&disks) < region_extent_count(region);
}

bool region_is_spread(struct pool *pool, const struct region *region)
{
	unsigned least = region->copies;
	for (unsigned column = 0; region->copies > 1 && column < region->width; column++) {
		struct disk_set disks = region_column_disks(region, column);
		least = (unsigned)min_u64(least, pool_count_physical(pool, &disks));
	}
	if (least == region->copies)
		return true;
	struct disk_set online = online_disks(pool);
	return least >= pool_count_physical(pool, &online);
}
