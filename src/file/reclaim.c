/* Freeing all that can be freed, before a program is told that there is no room. */
#include "writeout.h"

void promise_reclaim(struct fs *fs)
{
	inode_list busy;
	about_to_wait();
	pool_await_disks(fs->pool);
	if (inodes_hold_busy(fs, &busy))
		return;
	/* The kernel's word that it has forgotten a removed file may still be on its way. */
	vec_for_each(inode, &busy) {
		inode_lock(*inode);
		if (!S_ISDIR(
			    (*inode)->attr.mode)) /* which frees little, and may be a working one */
			orphan_forget(fs, *inode);
		inode_unlock(*inode);
	}
	write_behind_drain(fs);
	vec_for_each(inode, &busy) {
		inode_lock(*inode);
		if ((*inode)->spare_end && !(*inode)->gone)
			file_settle_and_trim(fs, *inode);
		inode_unlock(*inode);
	}
	inodes_drop(fs, &busy);
	space_settle(fs->space);
	/* The nodes that held what was deleted are free only once the tree has heard of it. */
	if (atomic_exchange(&fs->has_freed, false))
		meta_checkpoint(fs->meta);
}
