/* Open files and directories: opening, releasing, fsync. */
#include <fcntl.h>

#include <fivefs/file.h>

static bool writes(int flags)
{
	return (flags & O_ACCMODE) != O_RDONLY;
}

static int attach(struct fs *fs, struct inode *inode, int flags, struct handle **result)
{
	if (writes(flags) && S_ISDIR(inode->attr.mode))
		return -EISDIR;
	if (writes(flags) && fs_writable(fs))
		return -EROFS;
	struct handle *handle = mem_alloc(sizeof(*handle));
	if (!handle)
		return -ENOMEM;
	*handle = (struct handle){ .fs = fs,
				   .inode = inode,
				   .flags = flags,
				   .errors_seen = inode->errors_reported,
				   .listing_end = fs->ids.next };
	inode->opens++;
	inode->writers += writes(flags);
	write_behind_note(fs, inode);
	pthread_mutex_lock(&fs->table.lock);
	inode->references++;
	list_append(&fs->table.handles, &handle->link);
	pthread_mutex_unlock(&fs->table.lock);
	*result = handle;
	return 0;
}

int fs_open_inode(struct fs *fs, uint64_t number, int flags, struct handle **handle)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	bool truncates = flags & O_TRUNC && S_ISREG(inode->attr.mode);
	error = attach(fs, inode, flags, handle);
	inode_leave(fs, inode);
	if (error || !truncates)
		return error;
	error = fs_setattr(fs, number, FS_SET_SIZE, &(struct stat){ .st_size = 0 });
	if (error)
		fs_release(*handle);
	return error;
}

/* New files start with the request size that their siblings have shown. */
static void teach_directory(struct fs *fs, uint64_t number, uint32_t request_blocks)
{
	struct stat parent;
	struct inode *directory;
	if (fs_lookup(fs, number, "..", &parent) || inode_enter(fs, parent.st_ino, &directory))
		return;
	directory->attr.request_blocks = request_blocks;
	inode_leave(fs, directory);
}

void fs_release(struct handle *handle)
{
	struct fs *fs = handle->fs;
	struct inode *inode = handle->inode;
	pthread_mutex_lock(&fs->table.lock);
	list_remove(&handle->link);
	pthread_mutex_unlock(&fs->table.lock);

	inode_lock(inode);
	uint64_t number = inode->number;
	uint32_t known = inode->attr.request_blocks;
	inode->writers -= writes(handle->flags);
	if (!--inode->opens)
		read_ahead_end(fs, inode, UINT64_MAX);
	if (!inode->writers)
		inode->paused = inode->keeps_holes = false;
	uint32_t learnt = inode->attr.request_blocks;
	orphan_reap(fs, inode);
	write_behind_note(fs, inode);
	inode_leave(fs, inode);

	if (learnt != known)
		teach_directory(fs, number, learnt);
	if (writes(handle->flags))
		write_behind_kick(fs);
	free(handle);
}

int fs_fsync(struct handle *handle)
{
	struct fs *fs = handle->fs;
	struct inode *inode = handle->inode;
	if (fs->never_wrote)
		return 0;
	file_run_chores(fs, inode, 0);
	inode_lock(inode);
	int error = file_settle(fs, inode);
	if (handle->errors_seen != inode->errors)
		error = inode->last_error;
	handle->errors_seen = inode->errors_reported = inode->errors;
	write_behind_note(fs, inode);
	inode_unlock(inode);
	return error ? error : meta_sync(fs->meta);
}

int fs_settle(struct fs *fs, uint64_t number)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	inode_unlock(inode);
	file_run_chores(fs, inode, 0);
	inode_lock(inode);
	error = file_settle(fs, inode);
	inode_leave(fs, inode);
	return error;
}
