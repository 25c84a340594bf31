/* Setting attributes, extended attributes, and the array's own. */
#include "server.h"

#include <stdlib.h>

static unsigned fields_to_set(int wanted, struct stat *status)
{
	if (wanted & FUSE_SET_ATTR_ATIME_NOW)
		status->st_atim.tv_nsec = UTIME_NOW;
	if (wanted & FUSE_SET_ATTR_MTIME_NOW)
		status->st_mtim.tv_nsec = UTIME_NOW;
	return (wanted & FUSE_SET_ATTR_MODE ? FS_SET_MODE : 0) |
	       (wanted & FUSE_SET_ATTR_UID ? FS_SET_UID : 0) |
	       (wanted & FUSE_SET_ATTR_GID ? FS_SET_GID : 0) |
	       (wanted & FUSE_SET_ATTR_SIZE ? FS_SET_SIZE : 0) |
	       (wanted & FUSE_SET_ATTR_ATIME ? FS_SET_ATIME : 0) |
	       (wanted & FUSE_SET_ATTR_MTIME ? FS_SET_MTIME : 0);
}

/* An append-only file can still be touched, and lose its privileges before a write. */
static unsigned flags_against(int wanted)
{
	bool sets_time = (wanted & FUSE_SET_ATTR_ATIME && !(wanted & FUSE_SET_ATTR_ATIME_NOW)) ||
			 (wanted & FUSE_SET_ATTR_MTIME && !(wanted & FUSE_SET_ATTR_MTIME_NOW));
	int others =
		FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID | FUSE_SET_ATTR_SIZE;
	return sets_time || (wanted & others) ? FS_FILE_FLAGS : INODE_IMMUTABLE;
}

/* The kernel holds the inode's lock, so the mode cannot change between the two calls. */
static void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *status, int wanted,
		       UNUSED struct fuse_file_info *info)
{
	unsigned fields = fields_to_set(wanted, status);
	int failure = refuse_flagged(request, inode, flags_against(wanted));
	if (fields & FS_SET_MODE) {
		tell_writers(server_of(request), inode, NEWS_MAY_BE_PRIVILEGED);
	} else if (!failure && request_flags().drop_setid) {
		int changes = mode_after_setattr(request, inode, !fields, &status->st_mode);
		fields |= changes > 0 ? FS_SET_MODE : 0;
		failure = changes > 0 ? 0 : changes;
	}
	if (!failure)
		failure = fs_setattr(fs_of(request), inode, fields, status);
	reply_attributes(request, failure, status);
}

/* Fetches one attribute or, without a name, the list. With no room the kernel asks for the size. */
static void reply_xattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t room)
{
	char *value = room ? mem_alloc(room) : NULL;
	int length = -ENOMEM;
	if (value || !room)
		length = name ? fs_getxattr(fs_of(request), inode, name, value, room)
			      : fs_listxattr(fs_of(request), inode, !fuse_req_ctx(request)->uid,
					     value, room);
	if (length < 0)
		fuse_reply_err(request, -length);
	else if (room)
		fuse_reply_buf(request, value, length);
	else
		fuse_reply_xattr(request, length);
	free(value);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t room)
{
	if (strcmp(name, CONTROL_TICKET_NAME) != 0) {
		reply_xattr(request, inode, name, room);
		return;
	}
	struct control_ticket ticket = control_ticket(server_of(request)->ticket_key, inode);
	if (!room)
		fuse_reply_xattr(request, strlen(ticket.text));
	else if (room < strlen(ticket.text))
		fuse_reply_err(request, ERANGE);
	else
		fuse_reply_buf(request, ticket.text, strlen(ticket.text));
}

static void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t room)
{
	reply_xattr(request, inode, NULL, room);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
			size_t bytes, int flags)
{
	tell_writers(server_of(request), inode, NEWS_MAY_BE_PRIVILEGED);
	if (request_flags().drop_setgid)
		flags |= FS_XATTR_CLEAR_SETGID;
	int failure = refuse_flagged(request, inode, FS_FILE_FLAGS);
	if (!failure)
		failure = fs_setxattr(fs_of(request), inode, name, value, bytes, flags);
	fuse_reply_err(request, -failure);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t inode, const char *name)
{
	bool before_write = !strcmp(name, "security.capability");
	int failure =
		refuse_flagged(request, inode, before_write ? INODE_IMMUTABLE : FS_FILE_FLAGS);
	if (!failure)
		failure = fs_removexattr(fs_of(request), inode, name);
	fuse_reply_err(request, -failure);
}

static void on_statfs(fuse_req_t request, UNUSED fuse_ino_t inode)
{
	struct statvfs status;
	int failure = fs_statfs(fs_of(request), &status);
	if (failure)
		fuse_reply_err(request, -failure);
	else
		fuse_reply_statfs(request, &status);
}

void add_attribute_operations(struct fuse_lowlevel_ops *operations)
{
	operations->setattr = on_setattr;
	operations->getxattr = on_getxattr;
	operations->listxattr = on_listxattr;
	operations->setxattr = on_setxattr;
	operations->removexattr = on_removexattr;
	operations->statfs = on_statfs;
}
