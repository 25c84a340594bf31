/* Reading and writing the three items of a link: name, entry and parent. */
#include "checker.h"

bool dirent_decode(const struct item *item, struct entry *entry)
{
	const struct ondisk_entry *head = (const struct ondisk_entry *)item->value;
	if (item->bytes <= sizeof(*head) || item->bytes > sizeof(*head) + MAX_NAME_BYTES)
		return false;
	entry->inode = le_get(head->inode);
	entry->link = le_get(head->link);
	entry->type = (mode_t)head->type << 12;
	entry->name_bytes = item->bytes - sizeof(*head);
	memcpy(entry->name, head + 1, entry->name_bytes);
	entry->name[entry->name_bytes] = 0;
	return strcspn(entry->name, "/") == entry->name_bytes && strcmp(entry->name, ".") != 0 &&
	       strcmp(entry->name, "..") != 0 && type_fits(entry->type) &&
	       entry->link >= FIRST_ID && entry->link < MAX_ID &&
	       (item->key.kind != ITEM_ENTRY || item->key.index == entry->link);
}

bool dirent_get(struct checker *checker, uint64_t directory, uint64_t link, struct entry *entry)
{
	struct item item;
	return item_get(checker, file_key(directory, ITEM_ENTRY, link), &item) &&
	       dirent_decode(&item, entry);
}

struct range slot_range(struct checker *checker, uint64_t inode, enum file_item kind,
			const char *name, size_t bytes)
{
	uint64_t slot = name_slot(checker->secret, name, bytes);
	return (struct range){ file_key(inode, kind, slot),
			       file_key(inode, kind, slot + (SLOTS_PER_HASH - 1)) };
}

bool slot_free(struct checker *checker, struct range slots, struct key *key)
{
	for (*key = slots.first; range_has(slots, *key); *key = key_after(*key))
		if (!item_exists(checker, *key))
			return true;
	return false;
}

bool dirent_find(struct checker *checker, uint64_t directory, const char *name, struct entry *entry,
		 struct key *key)
{
	struct range slots = slot_range(checker, directory, ITEM_NAME, name, strlen(name));
	struct item item;
	for_each_item(checker, &item, slots) {
		*key = item.key;
		if (dirent_decode(&item, entry) && !strcmp(entry->name, name))
			return true;
	}
	return false;
}

void dirent_put(struct checker *checker, uint64_t directory, const struct entry *entry)
{
	struct {
		struct ondisk_entry head;
		char name[MAX_NAME_BYTES];
	} value = { .head.type = (uint8_t)(entry->type >> 12) };
	le_set(value.head.inode, entry->inode);
	le_set(value.head.link, entry->link);
	memcpy(value.name, entry->name, entry->name_bytes);
	size_t bytes = sizeof(value.head) + entry->name_bytes;

	struct range slots =
		slot_range(checker, directory, ITEM_NAME, entry->name, entry->name_bytes);
	struct entry old;
	struct key key;
	item_put(checker, file_key(directory, ITEM_ENTRY, entry->link), &value, bytes);
	if (dirent_find(checker, directory, entry->name, &old, &key)
		    ? old.link == entry->link
		    : slot_free(checker, slots, &key))
		item_put(checker, key, &value, bytes);
}

void dirent_delete(struct checker *checker, uint64_t directory, const struct entry *entry)
{
	struct entry named;
	struct key key;
	if (dirent_find(checker, directory, entry->name, &named, &key) && named.link == entry->link)
		item_delete(checker, key);
	item_delete(checker, file_key(directory, ITEM_ENTRY, entry->link));
}

void cut_link(struct checker *checker, uint64_t directory, const struct entry *entry)
{
	dirent_delete(checker, directory, entry);
	item_delete(checker, file_key(entry->inode, ITEM_PARENT, entry->link));
}

bool parent_entry(struct checker *checker, const struct item *parent, uint64_t *directory,
		  struct entry *entry)
{
	return item_number(parent, directory) &&
	       dirent_get(checker, *directory, parent->key.index, entry) &&
	       entry->inode == parent->key.object;
}

bool first_link(struct checker *checker, uint64_t inode, uint64_t *directory, struct entry *entry)
{
	struct item item;
	for_each_item(checker, &item, file_range(inode, ITEM_PARENT))
		if (parent_entry(checker, &item, directory, entry))
			return true;
	return false;
}
