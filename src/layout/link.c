/* A region together with its extents' back references and places in free space. */
#include <fivefs/layout.h>

void region_link(struct txn *txn, uint64_t inode, const struct region *region)
{
	struct owner owner = { inode, region->first_block };
	region_update(txn, inode, region);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		space_set_owner(txn, region_extent(region, slot), &owner);
}

void region_unlink(struct txn *txn, uint64_t inode, const struct region *region)
{
	txn_delete(txn, file_key(inode, ITEM_REGION, region->first_block));
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		space_set_owner(txn, region_extent(region, slot), NULL);
}

void region_claim(struct txn *txn, const struct region *region)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		space_claim(txn, region_extent(region, slot));
}

void region_retire(struct txn *txn, const struct region *region)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		space_retire(txn, region_extent(region, slot));
}
