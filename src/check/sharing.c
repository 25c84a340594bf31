/*
 * Repair of extents that share blocks. One of them gets a copy elsewhere; no checksum changes, so
 * whichever file the bytes belong to keeps them, and the other fails to read.
 */
#include "checker.h"

#include <inttypes.h>

#include <fivefs/stripe.h>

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
	    !succeeded(checker, stripe_copy_raw(checker->pool, from, to), "copy an extent"))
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
