/* What is left to do for a file once its data is stored. */
#include "tidy.h"
#include "grow.h"

int file_tidy(struct fs *fs, struct inode *inode)
{
	if (inode->gone || inode->dirty.count || !list_empty(&inode->batches))
		return 0;
	int error = inode->writers ? 0 : file_trim(fs, inode, KEEP_REACHED_ROWS);
	bool adopted = inode->orphan && inode->attr.links && !inode->spare_end;
	if (error || (!adopted && !inode->attr_changed && inode->attr.size == inode->size))
		return error;
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	attr.size = inode->size;
	if (adopted)
		txn_delete(&txn, orphan_key(inode->number));
	error = inode_commit(fs, inode, &txn, &attr, COMMIT_RESERVED);
	if (!error && adopted)
		inode->orphan = false;
	return error;
}
