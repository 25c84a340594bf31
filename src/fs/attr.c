/* Setting an inode's attributes and flags. */
#include "names.h"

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
