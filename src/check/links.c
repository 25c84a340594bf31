/* Each inode from below: its parents, its link count, and that the root can reach it. */
#include "checker.h"

#include <inttypes.h>
#include <stdio.h>

static uint64_t new_id(struct checker *checker)
{
	number_put(checker, key_of(SPACE_ARRAY, ARRAY_NEXT_ID, 0), checker->next_id + 1);
	return checker->next_id++;
}

/* The directory's counts are put right by the next round. */
static void add_link(struct checker *checker, uint64_t directory, struct entry *entry)
{
	entry->link = new_id(checker);
	entry->name_bytes = strlen(entry->name);
	dirent_put(checker, directory, entry);
	number_put(checker, file_key(entry->inode, ITEM_PARENT, entry->link), directory);
}

/* Sets the entry's name to `stem`, or on later attempts to that with a number. */
static void try_name(struct entry *entry, const char *stem, unsigned attempt)
{
	if (attempt)
		snprintf(entry->name, sizeof(entry->name), "%s.%u", stem, attempt);
	else
		snprintf(entry->name, sizeof(entry->name), "%s", stem);
}

static uint64_t lost_and_found(struct checker *checker)
{
	struct entry entry = { .type = S_IFDIR }, found;
	struct key key;
	for (unsigned attempt = 0;; attempt++) {
		try_name(&entry, "lost+found", attempt);
		if (!dirent_find(checker, ROOT_INODE, entry.name, &found, &key))
			break;
		if (S_ISDIR(found.type))
			return found.inode;
	}
	struct ondisk_inode record = inode_blank(S_IFDIR);
	entry.inode = new_id(checker);
	inode_put(checker, entry.inode, &record);
	add_link(checker, ROOT_INODE, &entry);
	return entry.inode;
}

static void adopt(struct checker *checker, uint64_t inode, mode_t type)
{
	if (!repairing(checker))
		return;
	uint64_t directory = lost_and_found(checker);
	struct entry entry = { .inode = inode, .type = type }, found;
	struct key key;
	char stem[24];
	snprintf(stem, sizeof(stem), "#%" PRIu64, inode);
	unsigned attempt = 0;
	do
		try_name(&entry, stem, attempt++);
	while (dirent_find(checker, directory, entry.name, &found, &key));
	add_link(checker, directory, &entry);
	announce(checker, inode, "moved to lost+found");
}

static uint64_t count_links(struct checker *checker, uint64_t inode, mode_t type)
{
	uint64_t links = 0, directory;
	struct item item;
	struct entry entry;
	for_each_item(checker, &item, file_range(inode, ITEM_PARENT)) {
		if (inode == ROOT_INODE || !parent_entry(checker, &item, &directory, &entry)) {
			problem(checker, inode, "no directory has its link %" PRIu64,
				item.key.index);
			item_delete(checker, item.key);
		} else if (S_ISDIR(type) && links) {
			problem(checker, inode, "the directory has a second name");
			give_up(checker, directory, "deleting its entry \"%s\", a second name",
				printable_name(&entry).text);
			cut_link(checker, directory, &entry);
		} else {
			links++;
		}
	}
	return links;
}

/*
 * Whether a directory is its own ancestor. The walk may also run into a cycle further up, which
 * Brent's method notices without remembering the way.
 */
static bool in_cycle(struct checker *checker, uint64_t directory)
{
	uint64_t at = directory, marker = 0;
	struct entry entry;
	for (uint64_t steps = 1; at != ROOT_INODE && checker->rooted[at % ROOTED_SLOTS] != at &&
				 first_link(checker, at, &at, &entry);
	     steps++) {
		if (at == directory)
			return true;
		if (at == marker)
			return false;
		if (!(steps & (steps - 1)))
			marker = at;
	}
	checker->rooted[directory % ROOTED_SLOTS] = directory;
	return false;
}

static void check_cycle(struct checker *checker, uint64_t directory)
{
	uint64_t parent;
	struct entry entry;
	if (!in_cycle(checker, directory) || !first_link(checker, directory, &parent, &entry))
		return;
	problem(checker, 0, "directory %" PRIu64 " lies inside itself", directory);
	cut_link(checker, parent, &entry);
	adopt(checker, directory, S_IFDIR);
}

static void check_unlinked(struct checker *checker, uint64_t inode)
{
	struct key orphan = key_of(SPACE_ORPHANS, inode, 0);
	if (item_exists(checker, orphan))
		return;
	problem(checker, inode, "it was deleted, but is not listed as an orphan");
	give_up(checker, inode, "it has no links, and the next mount deletes it");
	item_put(checker, orphan, "", 0);
}

static void check_inode_links(struct checker *checker, uint64_t inode)
{
	struct ondisk_inode record;
	if (!inode_get(checker, inode, &record))
		return;
	mode_t type = le_get(record.mode) & S_IFMT;
	uint64_t links = count_links(checker, inode, type), counted = le_get(record.links);
	if (inode == ROOT_INODE)
		return;
	if (!links && !counted) {
		check_unlinked(checker, inode);
	} else if (!links) {
		problem(checker, inode, "it is in no directory");
		adopt(checker, inode, type);
	} else if (S_ISDIR(type)) {
		check_cycle(checker, inode);
	} else if (links != counted) {
		problem(checker, inode, "it counts %" PRIu64 " links, but has %" PRIu64, counted,
			links);
		le_set(record.links, links);
		inode_put(checker, inode, &record);
	}
}

void check_links(struct checker *checker)
{
	begin_stage(checker, "links");
	memset(checker->rooted, 0, sizeof(checker->rooted));
	for_each_object(checker, SPACE_FILES, check_inode_links);
}
