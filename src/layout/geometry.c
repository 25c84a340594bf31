/* The arithmetic of a region: from file blocks to extents and back, and cutting. */
#include <fivefs/layout.h>

static bool in_turn(const struct region *region)
{
	return region->order == ORDER_ROUND_ROBIN || region->width == 1;
}

static void shuffle_row(const struct region *region, uint64_t row, uint8_t *column_of_run)
{
	policy_decluster(region->order, region->seed, region->first_row + row, region->width,
			 column_of_run);
}

struct run region_map(const struct region *region, uint64_t block)
{
	uint64_t inside = block - region->first_block;
	if (region->width == 1)
		return (struct run){ 0, inside, region_blocks(region) - inside };
	uint64_t run = inside / region->depth, into_run = inside % region->depth;
	uint64_t row = run / region->width;
	unsigned column = (unsigned)(run % region->width);
	if (!in_turn(region)) {
		uint8_t column_of_run[MAX_REGION_EXTENTS];
		shuffle_row(region, row, column_of_run);
		column = column_of_run[column];
	}
	return (struct run){ column, row * region->depth + into_run, region->depth - into_run };
}

uint64_t region_unmap(const struct region *region, unsigned column, uint64_t offset)
{
	uint64_t row = offset / region->depth;
	unsigned run = column;
	if (!in_turn(region)) {
		uint8_t column_of_run[MAX_REGION_EXTENTS];
		shuffle_row(region, row, column_of_run);
		for (run = 0; column_of_run[run] != column;)
			run++;
	}
	return region->first_block + (row * region->width + run) * region->depth +
	       offset % region->depth;
}

uint64_t region_cut_unit(const struct region *region)
{
	return region->width == 1 ? 1 : region_row_blocks(region);
}

void region_slice(const struct region *region, uint64_t first, uint64_t end, struct region *part)
{
	uint64_t skipped = first - region->first_block, blocks = end - first;
	uint64_t written = region->written > skipped ? region->written - skipped : 0;
	*part = *region;
	part->first_block = first;
	part->written = (uint32_t)min_u64(written, blocks);
	if (part->width == 1 && blocks && (skipped % part->depth || blocks % part->depth))
		part->depth = (uint32_t)blocks;
	part->height = (uint32_t)(blocks / region_row_blocks(part));
	if (!in_turn(part))
		part->first_row += (uint32_t)(skipped / region_row_blocks(part));
	for (unsigned slot = 0; slot < region_extent_count(part); slot++)
		part->addresses[slot] += skipped / part->width;
}
