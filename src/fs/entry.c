/*
 * Directory entries. Each is stored three times: by the hash of its name, for lookup; by its link
 * id, for listing in order of creation; and in the inode that it names, for finding paths.
 */
#include "names.h"

int entry_decode(const struct item *item, struct entry *entry)
{
	const struct ondisk_entry *record = (const void *)item->value;
	size_t bytes = item->bytes - sizeof(*record);
	if (item->bytes <= sizeof(*record) || bytes > MAX_NAME_BYTES || !le_get(record->inode))
		return -EIO;
	entry->directory = item->key.object;
	entry->inode = le_get(record->inode);
	entry->link = le_get(record->link);
	entry->type = (mode_t)record->type << 12 & S_IFMT;
	memcpy(entry->name, record + 1, bytes);
	entry->name[bytes] = 0;
	return strcspn(entry->name, "/") == bytes ? 0 : -EIO;
}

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

void entry_add(struct txn *txn, const struct entry *entry)
{
	struct {
		struct ondisk_entry head;
		char name[MAX_NAME_BYTES];
	} record;
	size_t bytes = strlen(entry->name);
	le_set(record.head.inode, entry->inode);
	le_set(record.head.link, entry->link);
	record.head.type = (uint8_t)(entry->type >> 12);
	memcpy(record.name, entry->name, bytes);
	bytes += sizeof(record.head);
	txn_insert(txn, file_key(entry->directory, ITEM_NAME, entry->slot), &record, bytes);
	txn_insert(txn, file_key(entry->directory, ITEM_ENTRY, entry->link), &record, bytes);
	number_store(txn, file_key(entry->inode, ITEM_PARENT, entry->link), entry->directory);
}

void entry_remove(struct txn *txn, const struct entry *entry)
{
	txn_delete(txn, file_key(entry->directory, ITEM_NAME, entry->slot));
	txn_delete(txn, file_key(entry->directory, ITEM_ENTRY, entry->link));
	txn_delete(txn, file_key(entry->inode, ITEM_PARENT, entry->link));
}

int entry_parent(struct meta *meta, uint64_t number, uint64_t *directory, uint64_t *link)
{
	struct item item;
	if (number == ROOT_INODE)
		return -ENOENT;
	int error = meta_first(meta, file_key(number, ITEM_PARENT, 0),
			       file_key(number, ITEM_PARENT, UINT64_MAX), &item);
	if (error)
		return error;
	if (item.bytes != sizeof(le64))
		return -EIO;
	*directory = le_load(item.value, sizeof(le64));
	*link = item.key.index;
	return 0;
}

int ancestry_step(struct meta *meta, struct ancestry *walk)
{
	int error = entry_parent(meta, walk->number, &walk->number, &walk->link);
	if (error)
		return error;
	/* Brent's method: only damage makes a cycle, and it must not make a hang. */
	if (walk->number == walk->landmark)
		return -EIO;
	walk->steps++;
	if (!(walk->steps & (walk->steps - 1)))
		walk->landmark = walk->number;
	return 0;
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

int party_enter(struct fs *fs, struct party *party, const uint64_t *numbers, unsigned count,
		struct inode **inodes)
{
	party->count = 0;
	memset(inodes, 0, count * sizeof(*inodes));
	for (uint64_t number = 0; (number = lowest_above(numbers, count, number));) {
		struct inode *inode;
		int error = inode_enter(fs, number, &inode);
		if (error) {
			party_leave(fs, party);
			return error;
		}
		party->members[party->count++] = inode;
		for (unsigned i = 0; i < count; i++)
			if (numbers[i] == number)
				inodes[i] = inode;
	}
	return 0;
}

void party_leave(struct fs *fs, struct party *party)
{
	while (party->count)
		inode_leave(fs, party->members[--party->count]);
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
