/*
 * Immutable and append-only files. The kernel decides who may set those flags, but under FUSE it
 * does not heed them, so each request that changes a file asks here first. The kernel holds the
 * inodes' locks meanwhile, as it does while it sets flags.
 */
#include "server.h"

static int flags_of(fuse_req_t request, uint64_t inode)
{
	return server_of(request)->has_file_flags ? fs_file_flags(fs_of(request), inode) : 0;
}

int refuse_flagged(fuse_req_t request, uint64_t inode, unsigned flags)
{
	int has = flags_of(request, inode);
	return has < 0 ? has : has & flags ? -EPERM : 0;
}

/* If the name does not lead to an inode, it is for the request itself to say so. */
int refuse_removal(fuse_req_t request, uint64_t directory, const char *name)
{
	struct stat status;
	if (!server_of(request)->has_file_flags)
		return 0;
	int missing = fs_lookup(fs_of(request), directory, name, &status);
	if (missing == -ENOMEM)
		return missing;
	int failure = refuse_flagged(request, directory,
				     missing == -ENOENT ? INODE_IMMUTABLE : FS_FILE_FLAGS);
	return failure || missing ? failure : refuse_flagged(request, status.st_ino, FS_FILE_FLAGS);
}

int refuse_open(fuse_req_t request, uint64_t inode, int open_flags)
{
	if ((open_flags & O_ACCMODE) == O_RDONLY)
		return 0;
	return refuse_flagged(request, inode,
			      open_flags & O_APPEND ? INODE_IMMUTABLE : FS_FILE_FLAGS);
}

/*
 * O_APPEND at open() is not enough: fcntl() can clear it, and a mapping ignores it. The pieces of
 * one direct write arrive in any order, so for those the flag must do.
 */
int refuse_write(fuse_req_t request, uint64_t inode, off_t offset,
		 const struct fuse_file_info *info)
{
	int has = flags_of(request, inode);
	if (has <= 0)
		return has;
	if ((has & INODE_IMMUTABLE) || info->writepage)
		return -EPERM;
	struct stat status;
	int failure = fs_getattr(fs_of(request), inode, &status);
	if (failure || offset >= status.st_size)
		return failure;
	return (info->flags & O_APPEND) && (info->flags & O_DIRECT) ? 0 : -EPERM;
}
