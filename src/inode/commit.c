/* The one way by which a file's items change. */
#include <fivefs/inode.h>

struct timespec time_now(void)
{
	uint64_t now = clock_wall();
	return (struct timespec){ (time_t)(now / SECOND), (long)(now % SECOND) };
}

int inode_commit_items(struct fs *fs, struct txn *txn, enum commit_kind kind)
{
	return meta_commit(fs->meta, txn, kind);
}

int inode_commit(struct fs *fs, struct inode *inode, struct txn *txn, const struct attr *attr,
		 enum commit_kind kind)
{
	assert_held(&inode->lock);
	attr_store(txn, inode->number, attr);
	int error = inode_commit_items(fs, txn, kind);
	if (error)
		return error;
	inode->attr = *attr;
	inode->attr_changed = false;
	return 0;
}
