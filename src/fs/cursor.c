/* Chunks of checksums, and a cursor that finds each block's region and checksum with few lookups.
 */
#include "data.h"

enum { BITMAP_BYTES = CHUNK_BLOCKS / 8 };

static size_t chunk_bytes(const struct chunk *chunk)
{
	size_t blocks = CHUNK_BLOCKS;
	while (blocks && !chunk_has(chunk, blocks - 1))
		blocks--;
	return BITMAP_BYTES + blocks * sizeof(le32);
}

int chunk_load(struct meta *meta, uint64_t number, uint64_t index, struct chunk *chunk)
{
	struct item item;
	int error = meta_get(meta, checksums_key(number, index), &item);
	*chunk = (struct chunk){ .index = UINT64_MAX, .stored = !error };
	if (error && error != -ENOENT)
		return error;
	if (!error) {
		if (item.bytes > sizeof(chunk->record))
			return -EIO;
		memcpy(&chunk->record, item.value, item.bytes);
		if (item.bytes < chunk_bytes(chunk))
			return -EIO;
	}
	chunk->index = index;
	return 0;
}

void chunk_store(struct txn *txn, uint64_t number, const struct chunk *chunk)
{
	txn_put(txn, checksums_key(number, chunk->index), &chunk->record, chunk_bytes(chunk));
}

void chunk_set(struct chunk *chunk, uint64_t block, uint32_t sum)
{
	chunk->record.written[block % CHUNK_BLOCKS / 8] |= (uint8_t)(1 << block % 8);
	le_set(chunk->record.sums[block % CHUNK_BLOCKS], sum);
}

bool chunk_clear(struct chunk *chunk, uint64_t first, uint64_t end)
{
	uint64_t start = chunk->index * CHUNK_BLOCKS;
	bool any = false;
	for (uint64_t block = max_u64(first, start); block < min_u64(end, start + CHUNK_BLOCKS);
	     block++) {
		any |= chunk_has(chunk, block);
		chunk->record.written[block % CHUNK_BLOCKS / 8] &= (uint8_t) ~(1 << block % 8);
		le_set(chunk->record.sums[block % CHUNK_BLOCKS], 0);
	}
	return any;
}

int chunks_fill(struct meta *meta, struct txn *txn, uint64_t number, uint64_t first, uint64_t end)
{
	for (uint64_t index = first; index < end; index++) {
		struct chunk chunk;
		int error = chunk_load(meta, number, index, &chunk);
		if (error)
			return error;
		if (!chunk.stored)
			chunk_store(txn, number, &chunk);
	}
	return 0;
}

void cursor_start(struct cursor *cursor, struct fs *fs, const struct inode *inode)
{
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
