/* Looking up, making and removing names. */
#include "names.h"

static int find_number(struct fs *fs, uint64_t directory, const char *name, uint64_t *number)
{
	struct entry entry;
	*number = directory;
	if (!strcmp(name, ".") || (!strcmp(name, "..") && directory == ROOT_INODE))
		return 0;
	if (!strcmp(name, ".."))
		return entry_parent(fs->meta, directory, number, &entry.link);
	int error = entry_find(fs, directory, name, &entry);
	if (!error)
		*number = entry.inode;
	return error;
}

int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct stat *status)
{
	/* Under no lock, so the inode may go between the two steps; its name goes before it. */
	for (uint64_t number, vanished = 0;; vanished = number) {
		int error = find_number(fs, directory, name, &number);
		if (error)
			return error;
		if (number == vanished)
			return -EIO;
		error = fs_getattr(fs, number, status);
		if (error != -ESTALE || number == directory)
			return error;
	}
}

/* Readies an entry for a name that must not exist yet. */
static int find_vacancy(struct fs *fs, const struct inode *directory, const char *name,
			struct entry *entry)
{
	int error = directory_usable(directory);
	if (error)
		return error;
	error = entry_find(fs, directory->number, name, entry);
	if (error == -ENOENT)
		return fs_writable(fs);
	return error ? error : -EEXIST;
}

/* Commits a new entry with both of its ends. */
static int commit_entry(struct fs *fs, struct txn *txn, const struct entry *entry,
			struct inode *directory, struct inode *child, const struct attr *attr)
{
	struct attr parent = directory->attr;
	directory_count(&parent, entry->type, 1);
	entry_add(txn, entry);
	attr_store(txn, child->number, attr);
	int error = inode_commit(fs, directory, txn, &parent, COMMIT_GROWS);
	if (!error)
		child->attr = *attr;
	return error;
}

static struct attr first_attr(const struct attr *parent, const struct new_node *node)
{
	struct timespec now = time_now();
	bool inherits_group = parent->mode & S_ISGID, is_directory = S_ISDIR(node->mode);
	return (struct attr){
		.size = S_ISLNK(node->mode) ? strlen(node->target) : 0,
		.device = S_ISCHR(node->mode) || S_ISBLK(node->mode) ? node->device : 0,
		.mode = node->mode | (inherits_group && is_directory ? S_ISGID : 0),
		.uid = node->uid,
		.gid = inherits_group ? parent->gid : node->gid,
		.links = is_directory ? 2 : 1,
		.request_blocks = parent->request_blocks,
		.accessed = now,
		.modified = now,
		.changed = now,
		.born = now,
	};
}

static int commit_nameless(struct fs *fs, struct txn *txn, struct inode *child, struct attr *attr)
{
	attr->links = 0;
	txn_put(txn, orphan_key(child->number), "", 0);
	int error = inode_commit(fs, child, txn, attr, COMMIT_GROWS);
	child->nameless = !error;
	if (!error)
		orphan_keep(fs, child);
	return error;
}

static int bear(struct fs *fs, struct inode *directory, struct inode *child,
		const struct entry *entry, const struct new_node *node)
{
	struct txn txn = { 0 };
	struct attr attr = first_attr(&directory->attr, node);
	int error = 0;
	if (S_ISLNK(node->mode))
		txn_insert(&txn, inline_key(child->number), node->target, attr.size);
	else
		error = acl_inherit(fs, &txn, directory, child, &attr, node->umask);
	if (!error)
		error = entry ? commit_entry(fs, &txn, entry, directory, child, &attr)
			      : commit_nameless(fs, &txn, child, &attr);
	txn_abort(&txn);
	if (error)
		return error;
	child->loaded = true;
	child->size = attr.size;
	child->settings = directory->settings;
	child->settings_epoch = directory->settings_epoch;
	fs->file_count++;
	return 0;
}

static int check_node(const struct inode *directory, const struct new_node *node)
{
	mode_t mode = node->mode;
	if (S_ISLNK(mode) && (!node->target || !*node->target))
		return -ENOENT;
	if (S_ISLNK(mode))
		return strlen(node->target) < MAX_VALUE_BYTES ? 0 : -ENAMETOOLONG;
	if (S_ISDIR(mode))
		return directory->attr.links < INT32_MAX ? 0 : -EMLINK;
	return S_ISREG(mode) || S_ISCHR(mode) || S_ISBLK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode)
		       ? 0
		       : -EINVAL;
}

static int create_in(struct fs *fs, struct inode *directory, const char *name,
		     const struct new_node *node, struct stat *status)
{
	struct entry entry;
	struct inode *child;
	if (!name && !S_ISREG(node->mode))
		return -EINVAL;
	int error = name ? find_vacancy(fs, directory, name, &entry) : directory_usable(directory);
	if (!error)
		error = check_node(directory, node);
	if (!error)
		error = inode_settings(fs, directory);
	if (!error)
		error = ids_take(fs, 1, &entry.inode);
	if (!error)
		error = inode_enter_new(fs, entry.inode, &child);
	if (error)
		return error;
	entry.link = entry.inode;
	entry.type = node->mode & S_IFMT;
	error = bear(fs, directory, child, name ? &entry : NULL, node);
	if (!error)
		inode_stat(child, status);
	inode_leave(fs, child);
	return error;
}

static int try_create(struct fs *fs, uint64_t number, const char *name, const struct new_node *node,
		      struct stat *status)
{
	struct inode *directory;
	int error = inode_enter(fs, number, &directory);
	if (error)
		return error;
	error = create_in(fs, directory, name, node, status);
	inode_leave(fs, directory);
	return error;
}

int fs_create(struct fs *fs, uint64_t directory, const char *name, const struct new_node *node,
	      struct stat *status)
{
	int error = try_create(fs, directory, name, node, status);
	if (error != -ENOSPC)
		return error;
	promise_reclaim(fs);
	return try_create(fs, directory, name, node, status);
}

static int link_in(struct fs *fs, struct inode *directory, struct inode *child, const char *name,
		   bool *gains)
{
	struct entry entry;
	struct attr attr = child->attr;
	int error = find_vacancy(fs, directory, name, &entry);
	if (error)
		return error;
	if (S_ISDIR(attr.mode))
		return -EPERM;
	if ((!attr.links && !child->nameless) || attr.links >= FS_MAX_LINKS)
		return attr.links ? -EMLINK : -ENOENT;
	/* It is being published, as by a rename, and must not appear without its data. */
	error = child->nameless ? file_settle(fs, child) : 0;
	if (!error)
		error = ids_take(fs, 1, &entry.link);
	if (error)
		return error;
	entry.inode = child->number;
	entry.type = attr.mode & S_IFMT;
	attr = child->attr;
	attr.links++;
	attr.changed = time_now();
	struct txn txn = { 0 };
	struct new_name link = { child, directory, .has_others = !child->nameless };
	error = protection_prepare(fs, &txn, &link);
	if (!error)
		error = commit_entry(fs, &txn, &entry, directory, child, &attr);
	txn_abort(&txn);
	*gains = link.gains;
	child->settings_epoch = 0;
	if (error || !child->nameless)
		return error;
	child->nameless = false;
	orphan_forget(fs, child);
	write_behind_note(fs, child);
	return 0;
}

int fs_link(struct fs *fs, uint64_t inode, uint64_t directory, const char *name,
	    struct stat *status)
{
	struct lock_set locks;
	struct inode *inodes[2];
	bool gains = false;
	int error = lock_set_enter(fs, &locks, (uint64_t[]){ directory, inode }, 2, inodes);
	if (error)
		return error;
	error = inodes[0] && inodes[1] ? link_in(fs, inodes[0], inodes[1], name, &gains) : -ESTALE;
	if (!error)
		inode_stat(inodes[1], status);
	lock_set_leave(fs, &locks);
	if (!error && gains)
		protection_announce(fs, inode, directory);
	return error;
}

static int remove_entry(struct fs *fs, struct inode *directory, struct inode *child,
			const struct entry *entry, bool want_directory)
{
	int error = inode_removable(child, want_directory);
	if (error)
		return error;
	struct txn txn = { 0 };
	struct attr parent = directory->attr, attr = child->attr;
	entry_remove(&txn, entry);
	directory_count(&parent, entry->type, -1);
	attr_unlink(&txn, child->number, &attr);
	attr_store(&txn, child->number, &attr);
	error = inode_commit(fs, directory, &txn, &parent, COMMIT_RESERVED);
	if (error)
		return error;
	child->attr = attr;
	child->settings_epoch = 0;
	if (!attr.links)
		orphan_unlinked(fs, child);
	return 0;
}

static int try_remove(struct fs *fs, uint64_t directory, const char *name, bool want_directory)
{
	struct entry entry;
	struct lock_set locks;
	struct inode *inodes[2];
	int error = entry_find(fs, directory, name, &entry);
	if (error)
		return error;
	error = lock_set_enter(fs, &locks, (uint64_t[]){ directory, entry.inode }, 2, inodes);
	int moved = entry_confirm(fs, &entry);
	if (!error && !moved)
		error = remove_entry(fs, inodes[0], inodes[1], &entry, want_directory);
	lock_set_leave(fs, &locks);
	return moved ? moved : error;
}

static int remove_name(struct fs *fs, uint64_t directory, const char *name, bool want_directory)
{
	int error;
	do
		error = try_remove(fs, directory, name, want_directory);
	while (error == -EAGAIN);
	return error;
}

int fs_unlink(struct fs *fs, uint64_t directory, const char *name)
{
	return remove_name(fs, directory, name, false);
}

int fs_rmdir(struct fs *fs, uint64_t directory, const char *name)
{
	return remove_name(fs, directory, name, true);
}

static int read_target(struct fs *fs, struct inode *inode, char target[MAX_VALUE_BYTES])
{
	struct item item;
	if (!S_ISLNK(inode->attr.mode))
		return -EINVAL;
	int error = meta_get(fs->meta, inline_key(inode->number), &item);
	if (error)
		return error == -ENOENT ? -EIO : error;
	if (item.bytes >= MAX_VALUE_BYTES)
		return -EIO;
	memcpy(target, item.value, item.bytes);
	target[item.bytes] = 0;
	inode_note_access(fs, inode, 0);
	return 0;
}

int fs_readlink(struct fs *fs, uint64_t number, char target[MAX_VALUE_BYTES])
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = read_target(fs, inode, target);
	inode_leave(fs, inode);
	return error;
}
