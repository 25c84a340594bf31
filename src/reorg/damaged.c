/* The paths and ranges that are lost: what has to come back from a backup. */
#include "internal.h"

#include <stdio.h>
#include <stdlib.h>

#include <fivefs/record.h>

struct ranges {
	VEC(struct lost_range) list;
};

static int add_range(void *context, uint64_t offset, uint64_t bytes)
{
	struct ranges *ranges = context;
	struct lost_range *last =
		ranges->list.count ? &ranges->list.at[ranges->list.count - 1] : NULL;
	if (!last || last->offset + last->bytes != offset)
		return vec_push(&ranges->list, (struct lost_range){ offset, bytes });
	last->bytes += bytes;
	return 0;
}

static int path_of_link(struct reorg *reorg, uint64_t directory, uint64_t link, char **path)
{
	struct item item;
	struct entry entry;
	char *above = NULL;
	int error = meta_get(reorg->meta, file_key(directory, ITEM_ENTRY, link), &item);
	if (error || (error = entry_decode(&item, &entry)))
		return error;
	if (directory != ROOT_INODE && (error = fs_path(reorg->fs, directory, &above)))
		return error;
	size_t room = (above ? strlen(above) : 0) + strlen(entry.name) + sizeof("/");
	*path = mem_alloc(room);
	if (*path)
		snprintf(*path, room, "%s%s%s", above ? above : "", above ? "/" : "", entry.name);
	free(above);
	return *path ? 0 : -ENOMEM;
}

static int visit_links(struct reorg *reorg, struct damaged_file *file, damage_visitor *visit,
		       void *context)
{
	for (uint64_t link = 0, directory;; link++) {
		char *path;
		int result = next_parent(reorg, file->inode, &link, &directory);
		if (result)
			return result == -ENOENT ? 0 : result;
		result = path_of_link(reorg, directory, link, &path);
		if (result == -ENOENT || result == -ESTALE)
			continue; /* removed meanwhile */
		if (result)
			return result;
		file->path = path;
		result = visit(context, file);
		free(path);
		if (result)
			return result;
	}
}

int reorg_damaged(struct reorg *reorg, damage_visitor *visit, void *context)
{
	/* Going through the lost disks' extents would name a file once for each. */
	struct disk_set lost = disks_where(reorg, disk_lost);
	enum key_space candidates = disk_set_count(&lost) ? SPACE_FILES : SPACE_DAMAGE;
	struct ranges ranges = { 0 };
	int result = 0;
	for (uint64_t inode = ROOT_INODE; !result && inode; inode++) {
		result = next_inode_in(reorg, candidates, &inode);
		if (result == -ENOENT) {
			result = 0;
			break;
		}
		ranges.list.count = 0;
		if (!result)
			result = fs_lost_ranges(reorg->fs, inode, add_range, &ranges);
		struct damaged_file file = { inode, NULL, ranges.list.at, ranges.list.count };
		if (result == -ESTALE)
			result = 0;
		else if (!result && file.range_count)
			result = visit_links(reorg, &file, visit, context);
	}
	free(ranges.list.at);
	damage_review(reorg);
	return result;
}
