/* Finding where a file's data and holes are. */
#include <unistd.h>

#include "cursor.h"

/* The first block after this one, and up to the chunk's end, whose bit differs from `written`. */
static uint64_t end_in_chunk(const struct chunk *chunk, uint64_t block, bool written)
{
	uint8_t uniform = written ? UINT8_MAX : 0;
	for (block++; block % CHUNK_BLOCKS && chunk_has(chunk, block) == written;) {
		bool whole_byte = chunk->record.written[block % CHUNK_BLOCKS / 8] == uniform;
		block += whole_byte ? 8 - block % 8 : 1;
	}
	return block;
}

/* Whether the block has committed data. The same holds for all before `*end`. */
static int committed_run(struct cursor *cursor, const struct inode *inode, uint64_t block,
			 uint64_t *end)
{
	uint32_t sum;
	*end = block + 1;
	if (!block && inode->attr.flags & INODE_INLINE)
		return 1;
	int written = cursor_written(cursor, block, &sum);
	if (written < 0)
		return written;
	const struct region *region = &cursor->region;
	if (block < cursor->hole_end)
		*end = cursor->hole_end;
	else if (block - region->first_block >= region->written)
		*end = region_end(region);
	else
		*end = min_u64(end_in_chunk(&cursor->chunk, block, written),
			       region->first_block + region->written);
	return written;
}

/* Programs ask again and again within one long run of data, so the last that was found is kept. */
static int remembered_run(struct cursor *cursor, const struct inode *inode, struct data_run *run,
			  uint64_t block, uint64_t *end)
{
	const struct data_run *known = &inode->data_run;
	int written = 1;
	if (known->layout_version == run->layout_version && block >= known->first &&
	    block < known->end) {
		*end = known->end;
		block = known->first;
	} else {
		written = committed_run(cursor, inode, block, end);
	}
	if (written > 0) {
		run->first = block > run->end || !run->end ? block : min_u64(block, run->first);
		run->end = *end;
	}
	return written;
}

static int64_t scan(struct fs *fs, const struct inode *inode, struct data_run *run, uint64_t offset,
		    bool for_data)
{
	struct cursor cursor;
	cursor_start(&cursor, fs, inode);
	for (uint64_t block = BLOCKS_IN(offset), next; block < blocks_for(inode->size);
	     block = next) {
		int data = remembered_run(&cursor, inode, run, block, &next);
		if (data < 0)
			return data;
		size_t at = pages_find(inode->dirty.at, inode->dirty.count, block);
		if (!data && at < inode->dirty.count) {
			data = inode->dirty.at[at].block == block;
			next = data ? block + 1 : min_u64(next, inode->dirty.at[at].block);
		}
		if (data == for_data)
			return (int64_t)max_u64(offset, block * BLOCK_BYTES);
	}
	return for_data ? -ENXIO : (int64_t)inode->size;
}

static int64_t seek_locked(struct fs *fs, struct inode *inode, uint64_t offset, bool for_data)
{
	int error = offset < inode->size ? batches_finish(fs, inode) : -ENXIO;
	if (error)
		return error;
	struct data_run run = { .layout_version = inode->layout_version };
	int64_t found = scan(fs, inode, &run, offset, for_data);
	if (!for_data && run.end)
		inode->data_run = run;
	return found;
}

int64_t fs_seek(struct handle *handle, uint64_t offset, int whence)
{
	if (whence != SEEK_DATA && whence != SEEK_HOLE)
		return -EINVAL;
	inode_lock(handle->inode);
	int64_t found = seek_locked(handle->fs, handle->inode, offset, whence == SEEK_DATA);
	inode_unlock(handle->inode);
	return found;
}
