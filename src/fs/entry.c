/* Finding names, and what a change of names does to inodes. */
#include "names.h"

static int check_name(const char *name, size_t bytes)
{
	if (bytes > MAX_NAME_BYTES)
		return -ENAMETOOLONG;
	return !bytes || strchr(name, '/') || !strcmp(name, ".") || !strcmp(name, "..") ? -EINVAL
											: 0;
}

static int find_in_index(struct fs *fs, uint64_t directory, const char *name, struct entry *entry)
{
	size_t bytes = strlen(name);
	int error;
	uint64_t lowest = name_slot(fs->secret, name, bytes), vacant = 0;
	struct key next = file_key(directory, ITEM_NAME, lowest);
	struct key last = file_key(directory, ITEM_NAME, lowest + SLOTS_PER_HASH - 1);
	struct item item;
	while (!(error = meta_first(fs->meta, next, last, &item))) {
		error = entry_decode(&item, entry);
		entry->slot = item.key.index;
		if (error || !strcmp(entry->name, name))
			return error;
		vacant += item.key.index == lowest + vacant;
		next = key_after(item.key);
	}
	entry->directory = directory;
	entry->slot = lowest + vacant;
	entry->inode = entry->link = entry->type = 0;
	memcpy(entry->name, name, bytes + 1);
	return vacant == SLOTS_PER_HASH ? -ENOSPC : error;
}

static int find_between(struct fs *fs, struct key next, struct key last, const char *name,
			struct entry *entry)
{
	struct item item;
	int error;
	for (; !(error = meta_first(fs->meta, next, last, &item)); next = key_after(item.key))
		if (!entry_decode(&item, entry) && !strcmp(entry->name, name))
			break;
	return error;
}

/* Programs that copy a tree go in the order of listing, so it starts where the last search ended.
 */
static int find_in_listing(struct fs *fs, uint64_t directory, const char *name, struct entry *entry)
{
	struct key resume = file_key(directory, ITEM_ENTRY, fs->last_listed_link);
	int error =
		find_between(fs, resume, file_key(directory, ITEM_ENTRY, UINT64_MAX), name, entry);
	if (error) {
		int before =
			find_between(fs, file_key(directory, ITEM_ENTRY, 0), resume, name, entry);
		error = before == -ENOENT ? error : before;
	}
	if (!error)
		fs->last_listed_link = entry->link;
	return error;
}

/* A change needs the name's slot, but a read-only mount can do without the index. */
int entry_find(struct fs *fs, uint64_t directory, const char *name, struct entry *entry)
{
	int error = check_name(name, strlen(name));
	if (error)
		return error;
	error = fs->lacks_secret ? -EIO : find_in_index(fs, directory, name, entry);
	return error == -EIO && fs->never_wrote ? find_in_listing(fs, directory, name, entry)
						: error;
}

void directory_count(struct attr *directory, mode_t type, int step)
{
	directory->size += (uint64_t)(int64_t)step;
	if (S_ISDIR(type))
		directory->links += (uint32_t)step;
	directory->modified = directory->changed = time_now();
}

int directory_usable(const struct inode *directory)
{
	if (!S_ISDIR(directory->attr.mode))
		return -ENOTDIR;
	return directory->attr.links ? 0 : -ENOENT;
}

int inode_removable(const struct inode *inode, bool as_directory)
{
	if (S_ISDIR(inode->attr.mode) != as_directory)
		return as_directory ? -ENOTDIR : -EISDIR;
	return as_directory && inode->attr.size ? -ENOTEMPTY : 0;
}

void attr_unlink(struct txn *txn, uint64_t number, struct attr *attr)
{
	attr->links = S_ISDIR(attr->mode) ? 0 : attr->links - 1;
	attr->changed = time_now();
	if (!attr->links)
		txn_put(txn, orphan_key(number), "", 0);
}

static uint64_t lowest_above(const uint64_t *numbers, unsigned count, uint64_t floor)
{
	uint64_t lowest = 0;
	for (unsigned i = 0; i < count; i++)
		if (numbers[i] > floor && (!lowest || numbers[i] < lowest))
			lowest = numbers[i];
	return lowest;
}

int lock_set_enter(struct fs *fs, struct lock_set *locks, const uint64_t *numbers, unsigned count,
		   struct inode **inodes)
{
	locks->count = 0;
	memset(inodes, 0, count * sizeof(*inodes));
	for (uint64_t number = 0; (number = lowest_above(numbers, count, number));) {
		struct inode *inode;
		int error = inode_enter(fs, number, &inode);
		if (error) {
			lock_set_leave(fs, locks);
			return error;
		}
		locks->members[locks->count++] = inode;
		for (unsigned i = 0; i < count; i++)
			if (numbers[i] == number)
				inodes[i] = inode;
	}
	return 0;
}

void lock_set_leave(struct fs *fs, struct lock_set *locks)
{
	while (locks->count)
		inode_leave(fs, locks->members[--locks->count]);
}

int entry_confirm(struct fs *fs, const struct entry *entry)
{
	struct entry now;
	int error = entry_find(fs, entry->directory, entry->name, &now);
	if (error && error != -ENOENT)
		return error;
	return now.inode == entry->inode && now.link == entry->link && now.slot == entry->slot
		       ? 0
		       : -EAGAIN;
}
