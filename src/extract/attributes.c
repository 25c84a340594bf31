/* Owners, modes, extended attributes and times of what is extracted. */
#include "extraction.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

struct xattr_buffers {
	char names[XATTR_LIST_MAX], value[MAX_XATTR_BYTES];
	char place[64 + MAX_NAME_BYTES];
};

static bool is_acl(const char *name)
{
	return !strncmp(name, "system.", strlen("system."));
}

static bool copy_xattr(struct extraction *extraction, const char *path, uint64_t inode,
		       const char *name, struct xattr_buffers *buffers)
{
	int result =
		fs_getxattr(extraction->fs, inode, name, buffers->value, sizeof(buffers->value));
	if (result >= 0)
		result = result_of(lsetxattr(buffers->place, name, buffers->value, result, 0));
	if (result)
		record_loss(extraction, path, "it lacks the attribute %s: %s", name,
			    strerror(-result));
	return !result;
}

/* ACLs come last, since they may take away the right to set the others. */
static bool copy_xattrs(struct extraction *extraction, int directory, const char *name,
			const char *path, uint64_t inode)
{
	if (!fs_listxattr(extraction->fs, inode, true, NULL, 0))
		return true;
	struct xattr_buffers *buffers = mem_alloc(sizeof(*buffers));
	if (!buffers)
		return went_well(extraction, -ENOMEM, path, "copy its attributes");
	snprintf(buffers->place, sizeof(buffers->place), "/proc/self/fd/%d/%s", directory, name);
	int bytes = fs_listxattr(extraction->fs, inode, true, buffers->names, XATTR_LIST_MAX);
	bool all = bytes >= 0;
	if (!all)
		record_loss(extraction, path, "its attributes cannot be read: %s",
			    strerror(-bytes));
	for (int acls = 0; acls <= 1; acls++)
		for (int at = 0; at < bytes; at += (int)strlen(buffers->names + at) + 1)
			if (is_acl(buffers->names + at) == acls)
				all &= copy_xattr(extraction, path, inode, buffers->names + at,
						  buffers);
	free(buffers);
	return all;
}

/* A change of owner clears set-ID bits and capabilities, so it comes first. */
void copy_attributes(struct extraction *extraction, int directory, const char *name,
		     const char *path, const struct stat *status)
{
	const struct timespec times[] = { status->st_atim, status->st_mtim };
	mode_t mode = status->st_mode & ALLPERMS;
	if (fchownat(directory, name, status->st_uid, status->st_gid, AT_SYMLINK_NOFOLLOW)) {
		extraction->report->without_owner++;
		mode &= ~(S_ISUID | S_ISGID); /* they would give away the wrong user's rights */
	}
	int result = result_of(utimensat(directory, name, times, AT_SYMLINK_NOFOLLOW));
	bool has_xattrs = copy_xattrs(extraction, directory, name, path, status->st_ino);
	if (S_ISDIR(status->st_mode)
		    ? fchmod(directory, mode)
		    : !S_ISLNK(status->st_mode) && fchmodat(directory, name, mode, 0))
		result = -errno;
	if (result)
		record_loss(extraction, path, "it lacks its mode or times: %s", strerror(-result));
	extraction->report->without_attributes += result || !has_xattrs;
}
