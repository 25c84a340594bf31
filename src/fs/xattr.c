/* The calls on extended attributes, which tell plain ones from ACLs and hints. */
#include <sys/xattr.h>

#include "names.h"

#define HINT_PREFIX "user.fivefs."

enum { HINT_VALUE_BYTES = 64 };

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

static bool is_acl(const char *name)
{
	return !strcmp(name, ACL_ACCESS_NAME) || !strcmp(name, ACL_DEFAULT_NAME);
}

static bool is_supported(const char *name)
{
	return starts_with(name, "user.") || starts_with(name, "trusted.") ||
	       starts_with(name, "security.") || is_acl(name);
}

static int get_hint(struct fs *fs, uint64_t number, const char *name, void *value, size_t room)
{
	struct settings hints;
	char text[HINT_VALUE_BYTES];
	int key = setting_find(name, SCOPE_HINT);
	int error = hints_load(fs->meta, number, &hints);
	if (error)
		return error;
	if (key < 0 || !settings_has(&hints, (enum setting)key))
		return -ENODATA;
	settings_format_value(&hints, (enum setting)key, text, sizeof(text));
	size_t bytes = strlen(text);
	if (room && bytes > room)
		return -ERANGE;
	if (room)
		memcpy(value, text, bytes);
	return (int)bytes;
}

int fs_getxattr(struct fs *fs, uint64_t number, const char *name, void *value, size_t room)
{
	struct inode *inode;
	if (!is_supported(name))
		return -EOPNOTSUPP;
	int result = inode_enter(fs, number, &inode);
	if (result)
		return result;
	result = starts_with(name, HINT_PREFIX)
			 ? get_hint(fs, number, name + strlen(HINT_PREFIX), value, room)
			 : xattr_read(fs, inode, name, value, room);
	inode_leave(fs, inode);
	return result;
}

struct name_list {
	char *names;
	size_t room, bytes;
};

static void list_name(struct name_list *list, const char *name)
{
	size_t bytes = strlen(name) + 1;
	if (list->names && list->bytes + bytes <= list->room)
		memcpy(list->names + list->bytes, name, bytes);
	list->bytes += bytes;
}

/* Hints are left out, or every copying tool would carry them off, and remove those it finds. */
static int list_names(struct fs *fs, const struct inode *inode, bool with_trusted,
		      struct name_list *list)
{
	char name[MAX_NAME_BYTES + 1];
	int error = 0;
	for (uint64_t slot = 0; !error && !(error = xattr_next(fs, inode, &slot, name));)
		if (with_trusted || !starts_with(name, "trusted."))
			list_name(list, name);
	return error == -ENOENT ? 0 : error;
}

int fs_listxattr(struct fs *fs, uint64_t number, bool with_trusted, char *names, size_t room)
{
	struct name_list list = { names, room, 0 };
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = list_names(fs, inode, with_trusted, &list);
	inode_leave(fs, inode);
	if (error)
		return error;
	if (list.bytes > MAX_XATTR_BYTES)
		return -E2BIG;
	return room && list.bytes > room ? -ERANGE : (int)list.bytes;
}

static int change_hint(struct fs *fs, uint64_t number, const char *name, const void *value,
		       size_t bytes, int flags)
{
	char text[HINT_VALUE_BYTES] = "default";
	int present = get_hint(fs, number, name, NULL, 0);
	if (present < 0 && (present != -ENODATA || flags & XATTR_REPLACE))
		return present;
	if (present >= 0 && flags & XATTR_CREATE)
		return -EEXIST;
	if (bytes >= sizeof(text))
		return -EINVAL;
	if (value) {
		memcpy(text, value, bytes);
		text[bytes] = 0;
	}
	int error = protection_check_hint(fs, number, name, text);
	return error ? error : hint_set(fs, number, name, text);
}

/* A listing that is too long for the kernel would hide every attribute from every program. */
static int make_room_in_listing(struct fs *fs, struct inode *inode, const char *name)
{
	size_t bytes = strlen(name) + 1;
	if (!inode->xattr_list_bound || inode->xattr_list_bound + bytes > MAX_XATTR_BYTES) {
		struct name_list list = { 0 };
		int error = xattr_read(fs, inode, name, NULL, 0);
		if (error != -ENODATA)
			return error < 0 ? error : 0;
		if ((error = list_names(fs, inode, true, &list)))
			return error;
		if (list.bytes + bytes > MAX_XATTR_BYTES)
			return -ENOSPC;
		inode->xattr_list_bound = list.bytes;
	}
	inode->xattr_list_bound += bytes;
	return 0;
}

static int change_stored(struct fs *fs, struct inode *inode, const char *name, const void *value,
			 size_t bytes, int flags)
{
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	attr.changed = time_now();
	attr.flags |= INODE_HAS_XATTRS;
	int error = is_acl(name) ? acl_store(fs, &txn, inode, &attr, name, value, bytes, flags)
				 : xattr_write(fs, &txn, inode, name, value, bytes, flags);
	if (!error)
		error = inode_commit(fs, inode, &txn, &attr,
				     value ? COMMIT_GROWS : COMMIT_RESERVED);
	txn_abort(&txn);
	return error;
}

/* No value means removal. */
static int change(struct fs *fs, uint64_t number, const char *name, const void *value, size_t bytes,
		  int flags)
{
	struct inode *inode;
	if (!is_supported(name))
		return -EOPNOTSUPP;
	if (starts_with(name, HINT_PREFIX))
		return change_hint(fs, number, name + strlen(HINT_PREFIX), value, bytes, flags);
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	if (value && !(flags & XATTR_REPLACE))
		error = make_room_in_listing(fs, inode, name);
	if (!error)
		error = change_stored(fs, inode, name, value, bytes, flags);
	inode_leave(fs, inode);
	return error;
}

int fs_setxattr(struct fs *fs, uint64_t inode, const char *name, const void *value, size_t bytes,
		int flags)
{
	value = bytes ? value : "";
	int error = change(fs, inode, name, value, bytes, flags);
	if (error != -ENOSPC)
		return error;
	promise_reclaim(fs);
	return change(fs, inode, name, value, bytes, flags);
}

int fs_removexattr(struct fs *fs, uint64_t inode, const char *name)
{
	return change(fs, inode, name, NULL, 0, XATTR_REPLACE);
}
