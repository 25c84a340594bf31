/* Cutting a region in two, so that its parts can move apart. */
#include "split.h"
#include "clear.h"
#include "writeout.h"

int file_split(struct fs *fs, struct inode *inode, uint64_t block)
{
	struct region region;
	int error = file_settle_and_trim(fs, inode);
	if (!error)
		error = region_find(fs->meta, inode->number, block, &region);
	if (error || block < region.first_block)
		return error ? error : -ENOENT;
	block -= (block - region.first_block) % region_cut_unit(&region);
	if (block == region.first_block)
		return 0;
	struct txn txn = { 0 };
	file_disturb(inode, block, block + 1);
	region_cut_out(&txn, inode->number, &region, block, block);
	error = inode_commit_items(fs, &txn, COMMIT_GROWS);
	if (!error)
		region_share_heat(fs, inode->number, &region, block, block);
	return error;
}

int fs_split_region(struct fs *fs, uint64_t number, uint64_t block)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = file_split(fs, inode, block);
	inode_leave(fs, inode);
	return error;
}
