/*
 * Repair of extents that share blocks. One of them gets a copy elsewhere; no checksum changes, so
 * whichever file the bytes belong to keeps them, and the other fails to read.
 */
#include "checker.h"

#include <inttypes.h>
#include <stdlib.h>

enum { COPY_BLOCKS = 256 };

/* Blocks that cannot be read are copied as zeros. */
static void read_what_is_there(struct pool *pool, struct io *io)
{
	if (!pool_read(pool, io, 1, IO_BACKGROUND))
		return;
	for (uint32_t i = 0; i < io->blocks; i++) {
		struct io one = { (char *)io->data + (size_t)i * BLOCK_BYTES, io->block + i, 1,
				  io->disk, 0 };
		if (pool_read(pool, &one, 1, IO_BACKGROUND))
			memset(one.data, 0, BLOCK_BYTES);
	}
}

static int copy_extent(struct pool *pool, struct extent from, struct extent to)
{
	void *buffer = mem_blocks(COPY_BLOCKS);
	int result = buffer ? 0 : -ENOMEM;
	for (uint64_t done = 0; !result && done < from.blocks; done += COPY_BLOCKS) {
		struct io io = { buffer, from.start + done,
				 (uint32_t)min_u64(COPY_BLOCKS, from.blocks - done),
				 (uint8_t)from.disk, 0 };
		read_what_is_there(pool, &io);
		io.disk = (uint8_t)to.disk;
		io.block = to.start + done;
		result = disk_answers(pool_state(pool, from.disk))
				 ? pool_write(pool, &io, 1, IO_BACKGROUND)
				 : -ENXIO;
	}
	free(buffer);
	struct disk_set written = { 0 };
	disk_set_add(&written, to.disk);
	return result ? result : pool_flush(pool, &written);
}

bool relocate_extent(struct checker *checker, uint64_t inode, struct region *region, unsigned slot)
{
	struct extent from = region_extent(region, slot), to;
	struct disk_set others = { 0 };
	for (unsigned other = 0; other < region_extent_count(region); other++)
		if (other != slot)
			disk_set_add(&others, region_extent(region, other).disk);
	if (pool_has_feature(checker->pool, FEATURE_SHARED_DISKS))
		others = region_twin_disks(region, slot);
	if (checker->salvage || !disk_answers(pool_state(checker->pool, from.disk)) ||
	    !scratch_take(checker, from.blocks, &others, &to) ||
	    !succeeded(checker, copy_extent(checker->pool, from, to), "copy an extent"))
		return false;
	region->addresses[slot] = address_of(to.disk, to.start);
	region_put(checker, inode, region);
	return true;
}

static bool find_slot(const struct region *region, uint64_t address, unsigned *slot)
{
	for (*slot = region_extent_count(region); (*slot)--;)
		if (region->addresses[*slot] == address)
			return true;
	return false;
}

static void separate(void *context, const struct claim *earlier, const struct claim *later)
{
	struct checker *checker = context;
	const struct claim *claim = later->by == CLAIM_REGION ? later : earlier;
	struct item item;
	struct region region;
	unsigned slot;
	if (!earlier || claim->by != CLAIM_REGION ||
	    !item_get(checker, file_key(claim->owner.inode, ITEM_REGION, claim->owner.first_block),
		      &item) ||
	    !region_usable(checker, &item, &region) || !find_slot(&region, claim->address, &slot))
		return;
	if (relocate_extent(checker, claim->owner.inode, &region, slot)) {
		announce(checker, claim->owner.inode,
			 "its region at block %" PRIu64 " shared blocks, and may be damaged",
			 region.first_block);
		return;
	}
	give_up(checker, claim->owner.inode,
		"deleting its region at block %" PRIu64 ": it shares blocks, and no copy fits",
		region.first_block);
	item_delete(checker, item.key);
}

void separate_extents(struct checker *checker)
{
	begin_stage(checker, "shared blocks");
	sweep_claims(checker, &(struct sweep){ checker, .clash = separate });
}
