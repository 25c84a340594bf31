/* The ranges of a file that give EIO: those that are listed, and those on lost disks. */
#include "cursor.h"
#include "damage.h"

struct loss_search {
	struct fs *fs;
	struct inode *inode;
	struct cursor cursor;
	struct span listed; /* the next in SPACE_DAMAGE */
	VEC(struct span) lost;
};

static int next_listed(struct loss_search *search, uint64_t block)
{
	if (block < search->listed.end)
		return 0;
	int error = damage_find(search->fs->meta, search->inode->number, block, &search->listed);
	if (error == -ENOENT)
		search->listed = (struct span){ UINT64_MAX, UINT64_MAX };
	return error == -ENOENT ? 0 : error;
}

/* 1 if reading the block would fail. */
static int is_lost(struct loss_search *search, uint64_t block)
{
	struct item item;
	uint32_t sum;
	int error = next_listed(search, block);
	if (error || (block < search->listed.first &&
		      stripe_survives(search->fs->pool, &search->cursor.region, block)))
		return error;
	int written = cursor_written(&search->cursor, block, &sum);
	if (written <= 0)
		return written == -EIO ? 1 : written;
	error = meta_get(search->fs->meta, pending_key(search->inode->number, block), &item);
	return error == -ENOENT ? 1 : error;
}

static bool first_row_has_homes(struct fs *fs, const struct region *region)
{
	for (uint64_t run = 0; run < region->width; run++)
		if (!stripe_survives(fs->pool, region, region->first_block + run * region->depth))
			return false;
	return true;
}

static int search_region(struct loss_search *search)
{
	const struct region *region = &search->cursor.region;
	uint64_t end = region->first_block + region->written;
	int error = next_listed(search, region->first_block);
	if (error || (search->listed.first >= end && first_row_has_homes(search->fs, region)))
		return error;
	for (uint64_t block = region->first_block; !error && block < end; block++) {
		int lost = is_lost(search, block);
		struct span *last =
			search->lost.count ? &search->lost.at[search->lost.count - 1] : NULL;
		if (lost <= 0)
			error = lost;
		else if (last && last->end == block)
			last->end++;
		else
			error = vec_push(&search->lost, (struct span){ block, block + 1 });
	}
	return error;
}

static int search_file(struct loss_search *search)
{
	struct cursor *cursor = &search->cursor;
	int error = file_settle(search->fs, search->inode);
	cursor_start(cursor, search->fs, search->inode);
	for (uint64_t block = 0; !error; block = region_end(&cursor->region)) {
		int mapped = cursor_map(cursor, block);
		if (mapped < 0 || !cursor->has_region)
			return mapped;
		error = search_region(search);
	}
	return error;
}

int fs_lost_ranges(struct fs *fs, uint64_t number, range_visitor *visit, void *context)
{
	struct loss_search search = { .fs = fs };
	int error = inode_enter(fs, number, &search.inode);
	if (error)
		return error;
	error = search_file(&search);
	uint64_t size = search.inode->size;
	inode_leave(fs, search.inode);
	vec_for_each(span, &search.lost) {
		uint64_t offset = span->first * BLOCK_BYTES;
		if (!error && offset < size)
			error = visit(context, offset,
				      min_u64(span->end * BLOCK_BYTES, size) - offset);
	}
	free(search.lost.at);
	return error;
}
