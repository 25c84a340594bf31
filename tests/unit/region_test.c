/* Region geometry: FIVE's example, and seeded properties of mapping and cutting. */
#include "../support/testing.h"

#include <fivefs/layout.h>

static uint64_t address_of_block(const struct region *region, unsigned copy, uint64_t block)
{
	struct run run = region_map(region, block);
	return region->addresses[copy * region->width + run.column] + run.offset;
}

static void random_region(struct dice *dice, struct region *region)
{
	*region = (struct region){ .first_block = dice_below(dice, 1ULL << 40) };
	region->width = 1 + (uint32_t)dice_below(dice, 9);
	region->depth = 1 + (uint32_t)dice_below(dice, 7);
	region->height = 1 + (uint32_t)dice_below(dice, 6);
	region->copies = 1 + (uint32_t)dice_below(dice, MAX_COPIES);
	region->order = (uint32_t)dice_below(dice, 2);
	region->seed = (uint32_t)dice_roll(dice);
	region->written = (uint32_t)dice_below(dice, region_blocks(region) + 1);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		region->addresses[slot] = address_of(slot, dice_below(dice, 1ULL << 34));
}

static void the_papers_example(UNUSED void **state)
{
	static const unsigned columns[] = { 0, 0, 1, 1, 2, 2, 0, 0, 1, 1, 2, 2 };
	static const unsigned offsets[] = { 0, 1, 0, 1, 0, 1, 2, 3, 2, 3, 2, 3 };
	struct region region = { .width = 3, .depth = 2, .height = 2, .copies = 1 };
	assert_int_equal(region_blocks(&region), 12);
	for (unsigned block = 0; block < 12; block++) {
		struct run run = region_map(&region, block);
		assert_int_equal(run.column, columns[block]);
		assert_int_equal(run.offset, offsets[block]);
		assert_int_equal(run.blocks, 2 - block % 2);
	}
}

static void check_mapping(uint64_t seed)
{
	struct region region;
	random_region(&(struct dice){ seed }, &region);
	for (uint64_t block = region.first_block; block < region_end(&region); block++) {
		struct run run = region_map(&region, block);
		assert_in_range(run.column, 0, region.width - 1);
		assert_in_range(run.offset + run.blocks, 1, region.depth * region.height);
		assert_int_equal(region_unmap(&region, run.column, run.offset), block);
		assert_int_equal(address_of_block(&region, 0, block + run.blocks - 1),
				 address_of_block(&region, 0, block) + run.blocks - 1);
	}
}

static void every_block_has_a_place_of_its_own(UNUSED void **state)
{
	for_seeds(2000, 100000, check_mapping);
}

static void check_cut(uint64_t seed)
{
	struct dice dice = { seed };
	struct region region, part;
	random_region(&dice, &region);
	uint64_t unit = region_cut_unit(&region), units = region_blocks(&region) / unit;
	uint64_t skipped = dice_below(&dice, units), first = region.first_block + skipped * unit;
	uint64_t end = first + (1 + dice_below(&dice, units - skipped)) * unit;
	region_slice(&region, first, end, &part);
	assert_int_equal(region_end(&part), end);
	for (uint64_t block = first; block < end; block++) {
		assert_int_equal(address_of_block(&part, region.copies - 1, block),
				 address_of_block(&region, region.copies - 1, block));
		assert_int_equal(block - first < part.written,
				 block - region.first_block < region.written);
	}
}

static void a_cut_moves_no_block(UNUSED void **state)
{
	for_seeds(2000, 100000, check_cut);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_papers_example),
		cmocka_unit_test(every_block_has_a_place_of_its_own),
		cmocka_unit_test(a_cut_moves_no_block),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
