/*
 * A file that is created for writing alone bypasses the page cache while that descriptor lasts.
 * This saves a copy, the pages for it and a round trip, but the kernel then leaves it to us to keep
 * other openers' pages true and to take away the file's privileges. Both cost nothing until the
 * file is touched in some other way.
 */
#include "server.h"

void note_touch(struct server *server, uint64_t inode)
{
	server->touches[inode % COUNTERS]++;
}

void choose_uncached(struct server *server, const struct stat *status, struct fuse_file_info *info)
{
	/* A log is read while it grows, and O_DIRECT has a better path of its own. */
	if ((info->flags & (O_ACCMODE | O_APPEND | O_DIRECT)) != O_WRONLY ||
	    (status->st_mode & (S_ISUID | S_ISGID)) || (server->flags & MOUNT_CACHE_NEW))
		return;
	struct open_file *file = open_file_of(info);
	file->uncached = true;
	file->touches = server->touches[file->inode % COUNTERS];
	info->direct_io = true;
}

static bool was_touched(struct server *server, const struct open_file *file)
{
	return file->touches != server->touches[file->inode % COUNTERS];
}

static int drop_privileges(fuse_req_t request, uint64_t inode)
{
	struct fs *fs = fs_of(request);
	int failure = fs_removexattr(fs, inode, "security.capability");
	if (failure && failure != -ENODATA)
		return failure;
	if (!request_flags().drop_setid)
		return 0;
	struct stat status;
	failure = fs_getattr(fs, inode, &status);
	if (failure)
		return failure;
	mode_t old = status.st_mode;
	status.st_mode = without_setid(request, &status);
	return status.st_mode == old ? 0 : fs_setattr(fs, inode, FS_SET_MODE, &status);
}

/* Each invalidation also has the kernel write the range's dirty pages, and ask for the mode anew.
 */
ssize_t write_uncached(fuse_req_t request, const struct open_file *file, off_t offset,
		       const void *data, size_t bytes)
{
	struct server *server = server_of(request);
	if (was_touched(server, file)) {
		int failure = drop_privileges(request, file->inode);
		kernel_invalidate(server, file->inode, offset, (off_t)bytes);
		if (failure)
			return failure;
	}
	ssize_t written = fs_write(file->handle, offset, data, bytes);
	if (was_touched(server, file))
		kernel_invalidate(server, file->inode, offset, (off_t)bytes);
	return written;
}
