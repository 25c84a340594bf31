/* An inode's attributes as programs see them, and its access time. */
#include <fcntl.h>

#include <fivefs/inode.h>

/* Programs size their buffers by this, and each request costs a round trip. */
enum { PREFERRED_IO_BYTES = 128 * KIB, RELATIME_SECONDS = 24 * 60 * 60 };

static_assert(sizeof(time_t) == 8 && sizeof(size_t) == 8, "fivefs needs a 64-bit system");

/* Buffered and inline data count too: programs take a file without blocks for one without data. */
static uint64_t blocks_used(const struct inode *inode)
{
	uint64_t blocks = inode->attr.blocks;
	if (blocks < blocks_for(inode->size))
		blocks = min_u64(blocks + inode->dirty.count, blocks_for(inode->size));
	return max_u64(blocks, inode->attr.flags & INODE_INLINE ? 1 : 0);
}

void inode_stat(const struct inode *inode, struct stat *status)
{
	const struct attr *attr = &inode->attr;
	*status = (struct stat){
		.st_ino = inode->number,
		.st_mode = attr->mode,
		.st_nlink = attr->links,
		.st_uid = attr->uid,
		.st_gid = attr->gid,
		.st_rdev = attr->device,
		.st_size = (off_t)(S_ISDIR(attr->mode) ? attr->size : inode->size),
		.st_blksize = S_ISREG(attr->mode) ? PREFERRED_IO_BYTES : BLOCK_BYTES,
		.st_blocks = (blkcnt_t)(blocks_used(inode) * (BLOCK_BYTES / 512)),
		.st_atim = attr->accessed,
		.st_mtim = attr->modified,
		.st_ctim = attr->changed,
	};
}

static bool not_after(struct timespec a, struct timespec b)
{
	return a.tv_sec != b.tv_sec ? a.tv_sec < b.tv_sec : a.tv_nsec <= b.tv_nsec;
}

void fs_set_atime(struct fs *fs, enum atime_rule rule)
{
	fs->options.atime = rule;
}

void inode_note_access(struct fs *fs, struct inode *inode, int open_flags)
{
	if (fs->options.atime == ATIME_NEVER || fs->never_wrote || open_flags & O_NOATIME)
		return;
	struct attr attr = inode->attr;
	struct timespec now = time_now();
	if (fs->options.atime == ATIME_RELATIVE && !not_after(attr.accessed, attr.modified) &&
	    !not_after(attr.accessed, attr.changed) &&
	    attr.accessed.tv_sec > now.tv_sec - RELATIME_SECONDS)
		return;
	attr.accessed = now;
	struct txn txn = { 0 };
	inode_commit(fs, inode, &txn, &attr, COMMIT_RESERVED); /* not worth failing a read for */
}

int fs_getattr(struct fs *fs, uint64_t number, struct stat *status)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	inode_stat(inode, status);
	inode_leave(fs, inode);
	return 0;
}

int fs_birth_time(struct fs *fs, uint64_t number, struct timespec *time)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	*time = inode->attr.born;
	inode_leave(fs, inode);
	return 0;
}
