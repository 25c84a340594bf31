/* An inode's attributes: stored, shown and set. */
#include <fcntl.h>

#include "data.h"
#include "names.h"

/* Programs size their buffers by this, and each request costs a round trip. */
enum { PREFERRED_IO_BYTES = 128 * KIB, RELATIME_SECONDS = 24 * 60 * 60 };

static_assert(sizeof(time_t) == 8 && sizeof(size_t) == 8, "fivefs needs a 64-bit system");

struct timespec time_now(void)
{
	uint64_t now = clock_wall();
	return (struct timespec){ (time_t)(now / SECOND), (long)(now % SECOND) };
}

int inode_commit(struct fs *fs, struct inode *inode, struct txn *txn, const struct attr *attr,
		 enum commit_kind kind)
{
	attr_store(txn, inode->number, attr);
	int error = meta_commit(fs->meta, txn, kind);
	if (error)
		return error;
	inode->attr = *attr;
	inode->attr_changed = false;
	return 0;
}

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

int fs_file_flags(struct fs *fs, uint64_t number)
{
	struct inode *inode;
	int result = inode_enter(fs, number, &inode);
	if (result)
		return result;
	result = (int)(inode->attr.flags & FS_FILE_FLAGS);
	inode_leave(fs, inode);
	return result;
}

static int allow_file_flags(struct fs *fs)
{
	bool first = !pool_has_feature(fs->pool, FEATURE_FILE_FLAGS);
	int error = pool_use_feature(fs->pool, FEATURE_FILE_FLAGS);
	if (first && !error)
		log_notice(
			"the array now has immutable or append-only files, so fivefs 1.0.0 can no "
			"longer open it");
	return error;
}

int fs_set_file_flags(struct fs *fs, uint64_t number, unsigned flags)
{
	struct inode *inode;
	int error = flags & ~FS_FILE_FLAGS ? -EOPNOTSUPP : fs_writable(fs);
	if (!error && flags)
		error = allow_file_flags(fs);
	if (!error)
		error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	attr.flags = (attr.flags & ~FS_FILE_FLAGS) | flags;
	attr.changed = time_now();
	error = inode_commit(fs, inode, &txn, &attr, COMMIT_RESERVED);
	inode_leave(fs, inode);
	return error;
}

static void apply_fields(struct attr *attr, unsigned fields, const struct stat *status)
{
	struct timespec now = time_now();
	if (fields & FS_SET_MODE)
		attr->mode = (attr->mode & S_IFMT) | (status->st_mode & ALLPERMS);
	if (fields & FS_SET_UID)
		attr->uid = status->st_uid;
	if (fields & FS_SET_GID)
		attr->gid = status->st_gid;
	if (fields & FS_SET_SIZE)
		attr->modified = now;
	if (fields & FS_SET_ATIME)
		attr->accessed = status->st_atim.tv_nsec == UTIME_NOW ? now : status->st_atim;
	if (fields & FS_SET_MTIME)
		attr->modified = status->st_mtim.tv_nsec == UTIME_NOW ? now : status->st_mtim;
	attr->changed = now;
}

static int set_fields(struct fs *fs, struct inode *inode, unsigned fields,
		      const struct stat *status)
{
	int error = 0;
	if (fields & FS_SET_SIZE) {
		if (!S_ISREG(inode->attr.mode) || status->st_size < 0)
			return S_ISDIR(inode->attr.mode) ? -EISDIR : -EINVAL;
		if ((uint64_t)status->st_size < inode->size)
			error = batches_finish(fs, inode);
	}
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	apply_fields(&attr, fields, status);
	if (!error && fields & FS_SET_MODE)
		error = acl_follow_mode(fs, &txn, inode, attr.mode);
	if (!error && fields & FS_SET_SIZE)
		error = file_truncate(fs, inode, &txn, &attr, (uint64_t)status->st_size);
	else if (!error)
		error = inode_commit(fs, inode, &txn, &attr, COMMIT_RESERVED);
	txn_abort(&txn);
	write_behind_note(fs, inode);
	return error;
}

int fs_setattr(struct fs *fs, uint64_t number, unsigned fields, struct stat *status)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = set_fields(fs, inode, fields, status);
	if (!error)
		inode_stat(inode, status);
	inode_leave(fs, inode);
	return error;
}

int fs_request_blocks(struct fs *fs, uint64_t number, uint64_t *blocks)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	*blocks = read_ahead_request_size(inode);
	inode_leave(fs, inode);
	return 0;
}
