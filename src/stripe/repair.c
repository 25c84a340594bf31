/* Single blocks with all their places: recovering them from any, and rewriting them in place. */
#include "mirror.h"

#include <stdlib.h>

struct stripe_block stripe_locate(const struct region *region, struct page *page)
{
	struct stripe_block block = { page, .count = region->copies };
	struct run run = region_map(region, page->block);
	for (unsigned copy = 0; copy < region->copies; copy++) {
		uint64_t address = mirror_address(region, copy, run);
		block.places[copy] =
			(struct place){ address_block(address), (uint8_t)address_disk(address),
					PLACE_UNKNOWN };
	}
	return block;
}

bool stripe_survives(struct pool *pool, const struct region *region, uint64_t block)
{
	struct stripe_block located = stripe_locate(region, &(struct page){ .block = block });
	for_each_place(place, &located) if (!disk_lost(pool_state(pool, place->disk))) return true;
	return false;
}

static size_t count_places(const struct stripe_block *blocks, size_t count)
{
	size_t places = 0;
	while (count--)
		places += blocks[count].count;
	return places;
}

static enum place_state state_after(struct pool *pool, const struct io *read, uint32_t sum)
{
	if (read->error)
		return disk_answers(pool_state(pool, read->disk)) ? PLACE_UNREADABLE : PLACE_AWAY;
	return checksum(0, read->data, BLOCK_BYTES) == sum ? PLACE_GOOD : PLACE_CORRUPT;
}

static void judge(struct pool *pool, struct stripe_block *block, const struct io *reads)
{
	struct page *page = block->page;
	page->state = PAGE_LOST;
	for (unsigned copy = 0; copy < block->count; copy++) {
		enum place_state state = state_after(pool, &reads[copy], page->sum);
		block->places[copy].state = state;
		if (state == PLACE_GOOD && page->state != PAGE_READY) {
			memcpy(page->data, reads[copy].data, BLOCK_BYTES);
			page->state = PAGE_READY;
		} else if (state == PLACE_AWAY && page->state == PAGE_LOST) {
			page->state = PAGE_AWAY;
		}
	}
}

int stripe_recover(struct pool *pool, struct stripe_block *blocks, size_t count,
		   enum io_class io_class)
{
	size_t places = count_places(blocks, count);
	struct io *reads = mem_alloc(places * sizeof(*reads)), *next = reads;
	uint8_t *buffer = reads ? mem_blocks(places) : NULL;
	if (!buffer) {
		free(reads);
		return -ENOMEM;
	}
	for (const struct stripe_block *block = blocks; block < blocks + count; block++)
		for_each_place(place, block)
		{
			*next = (struct io){ buffer + (next - reads) * BLOCK_BYTES, place->block, 1,
					     place->disk, 0 };
			next++;
		}
	pool_read_some(pool, reads, places, io_class, WAIT_FOR_NONE);
	next = reads;
	for (struct stripe_block *block = blocks; block < blocks + count; next += block++->count) {
		do
			judge(pool, block, next);
		while (block->page->state != PAGE_READY &&
		       pool_read_another(pool, next, block->count, io_class));
	}
	free(buffer);
	free(reads);
	return 0;
}

int stripe_write_places(struct pool *pool, struct stripe_block *blocks, size_t count,
			enum wait_for wait, struct disk_set *disks)
{
	struct io *writes = mem_alloc(count_places(blocks, count) * sizeof(*writes)),
		  *next = writes;
	if (!writes)
		return -ENOMEM;
	for (const struct stripe_block *block = blocks; block < blocks + count; block++)
		for_each_place(place, block) if (place->state == PLACE_TO_WRITE) *next++ =
			(struct io){ block->page->data, place->block, 1, place->disk, 0 };
	if (next > writes)
		pool_write_some(pool, writes, (size_t)(next - writes), IO_BACKGROUND, wait);
	next = writes;
	for (struct stripe_block *block = blocks; block < blocks + count; block++)
		for_each_place(place, block)
		{
			// NOLINTNEXTLINE(clang-analyzer-core.*): the loop above filled just these
			if (place->state != PLACE_TO_WRITE || next++->error)
				continue;
			place->state = PLACE_WRITTEN;
			disk_set_add(disks, place->disk);
		}
	free(writes);
	return 0;
}

bool stripe_block_is_on(const struct stripe_block *block, const struct disk_set *disks)
{
	for_each_place(place, block) if (place->state == PLACE_WRITTEN &&
					 disk_set_has(disks, place->disk)) return true;
	return false;
}
