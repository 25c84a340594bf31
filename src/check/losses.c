/* Naming what went with the dead nodes, before the later stages tidy away its traces. */
#include "checker.h"

#include <inttypes.h>

bool may_be_lost(struct checker *checker, struct range range)
{
	return (checker->missing_nodes || checker->found_in_doubt) && !checker->error &&
	       meta_may_have_lost(checker->meta, range.first, range.last);
}

bool item_is_lost(struct checker *checker, struct key key)
{
	return may_be_lost(checker, (struct range){ key, key }) && !item_exists(checker, key);
}

bool data_may_be_lost(struct checker *checker, struct range range)
{
	return !checker->error && (checker->found_in_doubt ||
				   meta_may_have_lost(checker->meta, range.first, range.last));
}

bool data_is_lost(struct checker *checker, struct key key)
{
	return data_may_be_lost(checker, (struct range){ key, key }) && !item_exists(checker, key);
}

static void name_lost_records(struct checker *checker)
{
	static const struct {
		enum key_space space;
		const char *text;
	} records[] = {
		{ SPACE_JOBS, "unfinished jobs may be forgotten; `fivectl jobs` shows the rest" },
		{ SPACE_DAMAGE, "damage that was known may be unlisted until `fivectl scrub`" },
		{ SPACE_PENDING, "overwrites may be lost; `fivectl scrub` finds their blocks" },
	};
	if (item_is_lost(checker, key_of(SPACE_ARRAY, ARRAY_SETTINGS, 0)) ||
	    item_is_lost(checker, key_of(SPACE_ARRAY, ARRAY_NEWER_SETTINGS, 0)))
		give_up(checker, 0,
			"the array's settings are lost, and new files get one copy; set them "
			"again with `fivectl config`");
	for (size_t i = 0; i < COUNT_OF(records); i++)
		if (may_be_lost(checker, space_range(records[i].space)))
			give_up(checker, 0, "%s", records[i].text);
}

/* Lets what remains of each file be named by its path. */
static void restore_parents(struct checker *checker, uint64_t directory)
{
	struct item item;
	struct entry entry;
	for_each_item(checker, &item, file_range(directory, ITEM_NAME))
		if (dirent_decode(&item, &entry) &&
		    item_is_lost(checker, file_key(directory, ITEM_ENTRY, entry.link)))
			item_put(checker, file_key(directory, ITEM_ENTRY, entry.link), item.value,
				 item.bytes);
	for_each_item(checker, &item, file_range(directory, ITEM_ENTRY)) {
		if (!dirent_decode(&item, &entry))
			continue;
		struct key parent = file_key(entry.inode, ITEM_PARENT, entry.link);
		if (item_is_lost(checker, parent) &&
		    range_has_items(checker, object_range(SPACE_FILES, entry.inode)))
			number_put(checker, parent, directory);
	}
}

static void name_lost_attributes(struct checker *checker, uint64_t inode)
{
	struct ondisk_inode record;
	bool has_none =
		inode_get(checker, inode, &record) && !(le_get(record.flags) & INODE_HAS_XATTRS);
	if (!has_none && may_be_lost(checker, file_range(inode, ITEM_XATTR)))
		give_up(checker, inode, "ACLs, extended attributes and hints of it may be lost");
	else if (item_is_lost(checker, file_key(inode, ITEM_HINTS, 0)))
		give_up(checker, inode, "its hints, if it had any, are lost");
}

/* Its inode is gone, so only what else remains of it can tell. */
static bool was_directory(struct checker *checker, uint64_t inode)
{
	uint64_t parent;
	struct entry entry;
	return inode == ROOT_INODE || range_has_items(checker, file_range(inode, ITEM_ENTRY)) ||
	       (first_link(checker, inode, &parent, &entry) && S_ISDIR(entry.type));
}

/* A file that lost its name too can only be counted. Others turn up in lost+found. */
static void count_lost_names(struct checker *checker, uint64_t directory)
{
	struct ondisk_inode record;
	struct item item;
	struct range entries = file_range(directory, ITEM_ENTRY);
	if (!may_be_lost(checker, entries))
		return;
	if (!inode_get(checker, directory, &record)) {
		if (was_directory(checker, directory))
			give_up(checker, directory, "an unknown number of its names are lost");
		return;
	}
	if (!S_ISDIR(le_get(record.mode)))
		return;
	uint64_t left = 0, had = le_get(record.size);
	for_each_item(checker, &item, entries)
		left++;
	if (left < had)
		give_up(checker, directory, "%" PRIu64 " of its %" PRIu64 " names are lost",
			had - left, had);
}

void name_losses(struct checker *checker)
{
	if (!checker->missing_nodes && !checker->found_in_doubt)
		return;
	begin_stage(checker, "losses");
	if (checker->found_in_doubt)
		give_up(checker, 0,
			"some leaves are gone, and older versions may have taken their place: "
			"files "
			"may be missing or out of date, and deleted ones may be back");
	name_lost_records(checker);
	for_each_object(checker, SPACE_FILES, restore_parents);
	for_each_object(checker, SPACE_FILES, name_lost_attributes);
	for_each_object(checker, SPACE_FILES, count_lost_names);
	if (!range_has_items(checker, object_range(SPACE_FILES, ROOT_INODE)))
		count_lost_names(checker, ROOT_INODE);
}
