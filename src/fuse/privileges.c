/*
 * A file that is changed loses setuid, setgid and its capabilities.
 *
 * The kernel asks for that with a SETATTR that sets nothing, before a write, an fallocate or a
 * copy. But it sends the same for chown(-1, -1), which anybody may call on any file. So only the
 * owner and root are obeyed at once. For others the bits go with the change, if one follows.
 */
#include "server.h"

#include <limits.h>
#include <stdlib.h>

static bool caller_is_in_group(fuse_req_t request, gid_t group)
{
	if (fuse_req_ctx(request)->gid == group)
		return true;
	gid_t *groups = mem_alloc(NGROUPS_MAX * sizeof(*groups));
	int count = groups ? fuse_req_getgroups(request, NGROUPS_MAX, groups) : 0;
	bool found = false;
	for (int i = 0; i < count && i < NGROUPS_MAX; i++)
		found |= groups[i] == group;
	free(groups);
	return found;
}

/* Setgid without group execution grants nothing, so root and the file's group may keep it. */
static mode_t without_setid(fuse_req_t request, const struct stat *status)
{
	mode_t mode = status->st_mode;
	if (S_ISDIR(mode))
		return mode;
	if ((mode & S_ISGID) &&
	    ((mode & S_IXGRP) ||
	     (fuse_req_ctx(request)->uid && !caller_is_in_group(request, status->st_gid))))
		mode &= ~S_ISGID;
	return mode & ~S_ISUID;
}

int mode_after_setattr(fuse_req_t request, uint64_t inode, bool sets_nothing, mode_t *mode)
{
	struct stat status;
	int failure = fs_getattr(fs_of(request), inode, &status);
	if (failure)
		return failure;
	*mode = without_setid(request, &status);
	if (*mode == status.st_mode)
		return 0;
	uid_t caller = fuse_req_ctx(request)->uid;
	if (!sets_nothing || !caller || caller == status.st_uid)
		return 1;
	return tell_writers(server_of(request), inode, NEWS_SETID_MUST_GO) ? 0 : -EPERM;
}

static int drop_setid(fuse_req_t request, uint64_t inode)
{
	struct stat status;
	int failure = fs_getattr(fs_of(request), inode, &status);
	if (failure)
		return failure;
	mode_t old = status.st_mode;
	status.st_mode = without_setid(request, &status);
	if (status.st_mode == old)
		return 0;
	failure = fs_setattr(fs_of(request), inode, FS_SET_MODE, &status);
	kernel_forget_attributes(server_of(request), inode);
	return failure;
}

/* Before a write to an uncached file the kernel asks for nothing at all. */
int lose_privileges(fuse_req_t request, const struct open_file *file, bool setid_too)
{
	unsigned news = file->inode->news;
	bool unasked = file->uncached && (news & NEWS_MAY_BE_PRIVILEGED);
	if (unasked) {
		int failure =
			fs_removexattr(fs_of(request), file->inode->number, "security.capability");
		if (failure && failure != -ENODATA)
			return failure;
	}
	if (setid_too && (unasked || (news & NEWS_SETID_MUST_GO)))
		return drop_setid(request, file->inode->number);
	return 0;
}
