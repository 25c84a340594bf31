/*
 * Directory entries. Each is stored three times: by the hash of its name, for lookup; by its link
 * id, for listing in order of creation; and in the inode that it names, for finding paths.
 */
#include <fivefs/record.h>

int entry_decode(const struct item *item, struct entry *entry)
{
	const struct ondisk_entry *record = (const void *)item->value;
	size_t bytes = item->bytes - sizeof(*record);
	if (item->bytes <= sizeof(*record) || bytes > MAX_NAME_BYTES || !le_get(record->inode))
		return record_malformed(item);
	entry->directory = item->key.object;
	entry->inode = le_get(record->inode);
	entry->link = le_get(record->link);
	entry->type = (mode_t)record->type << 12 & S_IFMT;
	memcpy(entry->name, record + 1, bytes);
	entry->name[bytes] = 0;
	return strcspn(entry->name, "/") == bytes ? 0 : record_malformed(item);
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
	*link = item.key.index;
	return number_decode(&item, directory);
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
