/* Directory entries and extended attributes, as the operations on names share them. */
#ifndef FS_NAMES_H
#define FS_NAMES_H

#include <fivefs/file.h>

/* ---- entry.c ---- */

/* Needs no lock. With -ENOENT the entry has inode 0, and is ready to be added. */
int entry_find(struct fs *fs, uint64_t directory, const char *name, struct entry *entry);
/* -EAGAIN if the name no longer is what entry_find() found. */
int entry_confirm(struct fs *fs, const struct entry *entry);

/* Counts an entry of this type into (1) or out of (-1) a directory, and sets its times. */
void directory_count(struct attr *directory, mode_t type, int step);
/* 0 if new entries can be made in it. */
int directory_usable(const struct inode *directory);
/* 0 if its name can be removed, or replaced, by a call that expects a directory or does not. */
int inode_removable(const struct inode *inode, bool as_directory);
/* Takes a link away, and makes an orphan of it if that was the last. */
void attr_unlink(struct txn *txn, uint64_t number, struct attr *attr);

/* Inodes that are locked together, in the order that prevents deadlock. */
struct lock_set {
	struct inode *members[4];
	unsigned count;
};

/* Numbers may repeat, or be 0 for none. `inodes` gets them in the order given. */
int lock_set_enter(struct fs *fs, struct lock_set *locks, const uint64_t *numbers, unsigned count,
		   struct inode **inodes);
void lock_set_leave(struct fs *fs, struct lock_set *locks);

/* ---- protection.c ---- */

/* All three are locked. */
struct new_name {
	struct inode *inode, *directory;
	struct inode *replaced;	  /* what has the name now, or NULL */
	bool has_others;	  /* the inode keeps another name as well */
	bool gains, hint_changes; /* results: it should have more copies than before */
};

/* Adds what keeps the inode's copies, and gives it those of its new place if they are more. */
int protection_prepare(struct fs *fs, struct txn *txn, struct new_name *name);
/* Has an inode that gains converted. Call it with no lock held. */
void protection_announce(struct fs *fs, uint64_t number, uint64_t directory);
/*
 * -EPERM for an attribute that would lower the copies of data, or override a hint for more. Copying
 * tools set whatever their source carries, and nobody asked them for this.
 */
int protection_check_hint(struct fs *fs, uint64_t number, const char *name, const char *value);

/* ---- xattr_store.c ---- */

/* Returns the value's length; with no room it only measures it. */
int xattr_read(struct fs *fs, const struct inode *inode, const char *name, void *value,
	       size_t room);
/* Adds the setting of an attribute or, given no value, its removal. Heeds XATTR_CREATE/REPLACE. */
int xattr_write(struct fs *fs, struct txn *txn, const struct inode *inode, const char *name,
		const void *value, size_t bytes, int flags);
/* The name of the first attribute from `*slot` on, which then moves past it; or -ENOENT. */
int xattr_next(struct fs *fs, const struct inode *inode, uint64_t *slot,
	       char name[MAX_NAME_BYTES + 1]);

/* ---- acl.c ---- */

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

/* Each adds to the transaction, and changes `attr` to match. */
int acl_inherit(struct fs *fs, struct txn *txn, const struct inode *directory,
		const struct inode *child, struct attr *attr, mode_t umask);
int acl_follow_mode(struct fs *fs, struct txn *txn, const struct inode *inode, mode_t mode);
int acl_store(struct fs *fs, struct txn *txn, const struct inode *inode, struct attr *attr,
	      const char *name, const void *value, size_t bytes, int flags);

#endif
