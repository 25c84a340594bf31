/* Chunks of checksums: which blocks of a file were written, and with what. */
#include <fivefs/record.h>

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
			return record_malformed(&item);
		memcpy(&chunk->record, item.value, item.bytes);
		if (item.bytes < chunk_bytes(chunk))
			return record_malformed(&item);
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
