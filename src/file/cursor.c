/* A cursor that finds each block's region and checksum with few lookups. */
#include "cursor.h"

void cursor_start(struct cursor *cursor, struct fs *fs, const struct inode *inode)
{
	assert_held(&inode->lock);
	cursor->meta = fs->meta;
	cursor->number = inode->number;
	cursor->has_region = false;
	cursor->mapped_from = inode->attr.blocks ? UINT64_MAX : 0;
	cursor->hole_end = UINT64_MAX;
	cursor->chunk.index = UINT64_MAX;
}

int cursor_map(struct cursor *cursor, uint64_t block)
{
	if (block < cursor->mapped_from ||
	    (cursor->has_region && block >= region_end(&cursor->region))) {
		int error = region_find(cursor->meta, cursor->number, block, &cursor->region);
		cursor->has_region = !error;
		cursor->mapped_from = error && error != -ENOENT ? UINT64_MAX : block;
		cursor->hole_end = error ? UINT64_MAX : cursor->region.first_block;
		if (error && error != -ENOENT)
			return error;
	}
	return block >= cursor->hole_end;
}

int cursor_chunk(struct cursor *cursor, uint64_t block)
{
	const struct region *region = &cursor->region;
	uint64_t index = block / CHUNK_BLOCKS;
	if (cursor->chunk.index != index) {
		int error = chunk_load(cursor->meta, cursor->number, index, &cursor->chunk);
		if (error)
			return error;
	}
	bool must_exist =
		region->written && index * CHUNK_BLOCKS < region->first_block + region->written;
	return must_exist && !cursor->chunk.stored ? -EIO : 0;
}

int cursor_written(struct cursor *cursor, uint64_t block, uint32_t *sum)
{
	int mapped = cursor_map(cursor, block);
	if (mapped <= 0)
		return mapped;
	if (block - cursor->region.first_block >= cursor->region.written)
		return 0;
	int error = cursor_chunk(cursor, block);
	if (error)
		return error;
	*sum = (uint32_t)le_get(cursor->chunk.record.sums[block % CHUNK_BLOCKS]);
	return chunk_has(&cursor->chunk, block);
}
