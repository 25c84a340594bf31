/* POSIX ACLs: kept as the kernel's attributes, in step with the mode, and handed down. */
#include <linux/posix_acl.h>

#include "names.h"

enum { ACL_VERSION = 2, MOST_ACL_ENTRIES = (BLOCK_BYTES - 4) / 8 };

struct acl {
	struct {
		le32 version;
		struct acl_entry {
			le16 tag, permissions;
			le32 id;
		} entries[MOST_ACL_ENTRIES];
	} value;
	size_t bytes;
	/* The entries that the mode's three parts stand for: owner, mask or group, and others. */
	struct acl_entry *classes[3];
	bool extended; /* it says more than a mode can */
};

static int parse(struct acl *acl)
{
	size_t listed = acl->bytes - sizeof(le32);
	if (acl->bytes < sizeof(le32) || listed % sizeof(struct acl_entry) ||
	    le_get(acl->value.version) != ACL_VERSION)
		return -EINVAL;
	size_t count = listed / sizeof(struct acl_entry);
	memset(acl->classes, 0, sizeof(acl->classes));
	for (struct acl_entry *entry = acl->value.entries; entry < acl->value.entries + count;
	     entry++) {
		uint64_t tag = le_get(entry->tag);
		if (tag == ACL_USER_OBJ)
			acl->classes[0] = entry;
		else if (tag == ACL_MASK || (tag == ACL_GROUP_OBJ && !acl->classes[1]))
			acl->classes[1] = entry;
		else if (tag == ACL_OTHER)
			acl->classes[2] = entry;
	}
	acl->extended = count > 3;
	return acl->classes[0] && acl->classes[1] && acl->classes[2] ? 0 : -EINVAL;
}

static int load(struct fs *fs, const struct inode *inode, const char *name, struct acl *acl)
{
	int bytes = xattr_read(fs, inode, name, &acl->value, sizeof(acl->value));
	if (bytes < 0)
		return bytes;
	acl->bytes = (size_t)bytes;
	return parse(acl) ? -EIO : 0;
}

static mode_t mode_of(const struct acl *acl)
{
	mode_t mode = 0;
	for (unsigned i = 0; i < 3; i++)
		mode = mode << 3 | (mode_t)(le_get(acl->classes[i]->permissions) & 7);
	return mode;
}

static void impose_mode(struct acl *acl, mode_t mode)
{
	for (unsigned i = 0; i < 3; i++)
		le_set(acl->classes[i]->permissions, mode >> (6 - 3 * i) & 7);
}

static int store(struct fs *fs, struct txn *txn, const struct inode *inode, const char *name,
		 const struct acl *acl)
{
	return xattr_write(fs, txn, inode, name, &acl->value, acl->bytes, 0);
}

int acl_inherit(struct fs *fs, struct txn *txn, const struct inode *directory,
		const struct inode *child, struct attr *attr, mode_t umask)
{
	struct acl acl;
	if (!(directory->attr.flags & INODE_HAS_DEFAULT_ACL)) {
		attr->mode &= ~(umask & ACCESSPERMS);
		return 0;
	}
	int error = load(fs, directory, ACL_DEFAULT_NAME, &acl);
	if (error)
		return error;
	if (S_ISDIR(attr->mode)) {
		attr->flags |= INODE_HAS_XATTRS | INODE_HAS_DEFAULT_ACL;
		error = store(fs, txn, child, ACL_DEFAULT_NAME, &acl);
	}
	attr->mode &= mode_of(&acl) | ~(mode_t)ACCESSPERMS;
	if (error || !acl.extended)
		return error;
	attr->flags |= INODE_HAS_XATTRS;
	impose_mode(&acl, attr->mode);
	return store(fs, txn, child, ACL_ACCESS_NAME, &acl);
}

int acl_follow_mode(struct fs *fs, struct txn *txn, const struct inode *inode, mode_t mode)
{
	struct acl acl;
	int error = load(fs, inode, ACL_ACCESS_NAME, &acl);
	if (error)
		return error == -ENODATA ? 0 : error;
	impose_mode(&acl, mode);
	return store(fs, txn, inode, ACL_ACCESS_NAME, &acl);
}

int acl_store(struct fs *fs, struct txn *txn, const struct inode *inode, struct attr *attr,
	      const char *name, const void *value, size_t bytes, int flags)
{
	struct acl acl;
	bool is_default = !strcmp(name, ACL_DEFAULT_NAME);
	if (is_default)
		attr->flags &= ~(uint32_t)INODE_HAS_DEFAULT_ACL;
	if (!value || !bytes || bytes == sizeof(le32))
		return xattr_write(fs, txn, inode, name, NULL, 0, 0);
	if (bytes > sizeof(acl.value))
		return -E2BIG;
	if (is_default && !S_ISDIR(attr->mode))
		return -EACCES;
	memcpy(&acl.value, value, bytes);
	acl.bytes = bytes;
	if (parse(&acl))
		return -EINVAL;
	if (is_default) {
		attr->flags |= INODE_HAS_DEFAULT_ACL;
		return store(fs, txn, inode, name, &acl);
	}
	attr->mode = (attr->mode & ~(mode_t)ACCESSPERMS) | mode_of(&acl);
	if (flags & FS_XATTR_CLEAR_SETGID)
		attr->mode &= ~(mode_t)S_ISGID;
	return xattr_write(fs, txn, inode, name, acl.extended ? value : NULL, bytes, 0);
}
