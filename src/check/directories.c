/*
 * Each directory from above: its name index against its entries, its entries against their inodes,
 * and its counts. Either of a link's two items in the directory can restore the other.
 */
#include "checker.h"

#include <inttypes.h>

static bool entries_equal(const struct entry *a, const struct entry *b)
{
	return a->inode == b->inode && a->link == b->link && a->type == b->type &&
	       !strcmp(a->name, b->name);
}

static void check_name(struct checker *checker, const struct item *item)
{
	uint64_t directory = item->key.object;
	struct entry named, entry, found;
	struct key key;
	if (!dirent_decode(item, &named)) {
		problem(checker, directory, "its name index has a malformed item");
		item_delete(checker, item->key);
		return;
	}
	if (!dirent_get(checker, directory, named.link, &entry)) {
		problem(checker, directory, "link %" PRIu64 " is in its name index, but not listed",
			named.link);
		dirent_put(checker, directory, &named);
	} else if (!entries_equal(&named, &entry) ||
		   !dirent_find(checker, directory, named.name, &found, &key) ||
		   key.index != item->key.index) {
		problem(checker, directory, "its name index has a wrong item for link %" PRIu64,
			named.link);
		item_delete(checker, item->key);
	}
}

static void drop_entry(struct checker *checker, uint64_t directory, const struct entry *entry,
		       const char *why)
{
	struct error name = printable_name(entry);
	problem(checker, directory, "its entry \"%s\" %s", name.text, why);
	give_up(checker, directory, "deleting its entry \"%s\", which %s", name.text, why);
	dirent_delete(checker, directory, entry);
}

/* Returns whether the entry stays. */
static bool check_indexed(struct checker *checker, uint64_t directory, const struct entry *entry)
{
	struct entry named, other;
	struct key key;
	if (!dirent_find(checker, directory, entry->name, &named, &key)) {
		problem(checker, directory, "its entry \"%s\" is not in its name index",
			printable_name(entry).text);
		dirent_put(checker, directory, entry);
	} else if (named.link != entry->link &&
		   dirent_get(checker, directory, named.link, &other) &&
		   entries_equal(&named, &other)) {
		drop_entry(checker, directory, entry, "has the name of another");
		return false;
	}
	return true;
}

/* Returns whether the entry stays. */
static bool check_child(struct checker *checker, uint64_t directory, struct entry *entry)
{
	struct ondisk_inode child;
	if (entry->inode == ROOT_INODE || !inode_get(checker, entry->inode, &child)) {
		drop_entry(checker, directory, entry,
			   S_ISDIR(entry->type) ? "leads to no possible inode; it was a directory, "
						  "and its names are lost"
						: "leads to no possible inode");
		return false;
	}
	if (entry->type != (le_get(child.mode) & S_IFMT)) {
		problem(checker, entry->inode, "its entry has the wrong type");
		entry->type = le_get(child.mode) & S_IFMT;
		dirent_put(checker, directory, entry);
	}
	struct key key = file_key(entry->inode, ITEM_PARENT, entry->link);
	struct item parent;
	struct entry other;
	uint64_t recorded;
	if (!item_get(checker, key, &parent) ||
	    !parent_entry(checker, &parent, &recorded, &other)) {
		problem(checker, directory,
			"the inode of its entry \"%s\" does not refer back to it",
			printable_name(entry).text);
		number_put(checker, key, directory);
	} else if (recorded != directory) {
		drop_entry(checker, directory, entry, "has the id of a link elsewhere");
		return false;
	}
	return true;
}

static void check_counts(struct checker *checker, uint64_t directory, struct ondisk_inode *record,
			 uint64_t entries, uint64_t subdirectories)
{
	bool removed = !le_get(record->links) && !entries && directory != ROOT_INODE &&
		       !range_has_items(checker, file_range(directory, ITEM_PARENT));
	uint64_t links = removed ? 0 : 2 + subdirectories;
	if (le_get(record->size) == entries && le_get(record->links) == links)
		return;
	problem(checker, directory,
		"it counts %" PRIu64 " entries and %" PRIu64 " links, but has %" PRIu64
		" and %" PRIu64,
		le_get(record->size), le_get(record->links), entries, links);
	le_set(record->size, entries);
	le_set(record->links, links);
	inode_put(checker, directory, record);
}

static void check_directory(struct checker *checker, uint64_t directory)
{
	struct ondisk_inode record;
	if (!inode_get(checker, directory, &record) || !S_ISDIR(le_get(record.mode)))
		return;
	struct item item;
	for_each_item(checker, &item, file_range(directory, ITEM_NAME))
		check_name(checker, &item);

	uint64_t entries = 0, subdirectories = 0;
	struct entry entry;
	for_each_item(checker, &item, file_range(directory, ITEM_ENTRY)) {
		if (!dirent_decode(&item, &entry)) {
			problem(checker, directory, "its entry for link %" PRIu64 " is malformed",
				item.key.index);
			item_delete(checker, item.key);
		} else if (check_indexed(checker, directory, &entry) &&
			   check_child(checker, directory, &entry)) {
			entries++;
			subdirectories += S_ISDIR(entry.type);
		}
	}
	check_counts(checker, directory, &record, entries, subdirectories);
}

void check_directories(struct checker *checker)
{
	begin_stage(checker, "directories");
	for_each_object(checker, SPACE_FILES, check_directory);
}
