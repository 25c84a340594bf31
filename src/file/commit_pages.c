/* Making written blocks part of their file: checksums, journalled data and the size, together. */
#include "commit_pages.h"
#include "cursor.h"
#include "damage.h"
#include "move.h"

struct update {
	struct fs *fs;
	struct inode *inode;
	struct txn txn;
	struct cursor cursor;
	bool region_changed, chunk_changed;
};

static void store_chunk(struct update *update)
{
	if (update->chunk_changed)
		chunk_store(&update->txn, update->inode->number, &update->cursor.chunk);
	update->chunk_changed = false;
}

static void store_region(struct update *update)
{
	if (update->region_changed)
		region_update(&update->txn, update->inode->number, &update->cursor.region);
	update->region_changed = false;
}

static int enter_region(struct update *update, uint64_t block)
{
	struct cursor *cursor = &update->cursor;
	if (cursor->has_region && block >= region_end(&cursor->region))
		store_region(update);
	int mapped = cursor_map(cursor, block);
	if (mapped <= 0)
		return mapped ? mapped : -EIO;
	return 0;
}

/* Every chunk below a region's `written` must exist, so that a missing one shows damage. */
static int fill_skipped_chunks(struct update *update, uint64_t block)
{
	const struct cursor *cursor = &update->cursor;
	uint64_t first = (cursor->region.first_block + cursor->region.written) / CHUNK_BLOCKS;
	if (first == cursor->chunk.index)
		first++; /* it is in this transaction, where no lookup would see it */
	return chunks_fill(cursor->meta, &update->txn, cursor->number, first, block / CHUNK_BLOCKS);
}

static int enter_page(struct update *update, const struct page *page)
{
	struct cursor *cursor = &update->cursor;
	struct region *region = &cursor->region;
	int error = enter_region(update, page->block);
	if (!error)
		error = fill_skipped_chunks(update, page->block);
	if (cursor->chunk.index != page->block / CHUNK_BLOCKS)
		store_chunk(update);
	if (!error)
		error = cursor_chunk(cursor, page->block);
	if (error)
		return error;
	if (page->block - region->first_block >= region->written) {
		region->written = (uint32_t)(page->block - region->first_block + 1);
		update->region_changed = true;
	}
	chunk_set(&cursor->chunk, page->block, page->sum);
	cursor->chunk.stored = update->chunk_changed = true;
	if (page->state == PAGE_JOURNALLED)
		txn_put(&update->txn, pending_key(cursor->number, page->block), page->data,
			BLOCK_BYTES);
	return 0;
}

static int close_part(struct update *update, uint64_t size)
{
	struct attr attr = update->inode->attr;
	attr.size = max_u64(attr.size, size);
	store_region(update);
	store_chunk(update);
	return inode_commit(update->fs, update->inode, &update->txn, &attr, COMMIT_RESERVED);
}

/* Enters pages until the transaction is large, and commits them. Returns how many it passed. */
static int64_t commit_part(struct update *update, const struct page *pages, size_t count,
			   enum page_state state, uint64_t size)
{
	uint64_t end = 0;
	size_t passed = 0;
	int error = 0;
	for (; !error && passed < count && !txn_is_large(&update->txn); passed++) {
		if (pages[passed].state != state)
			continue;
		error = enter_page(update, &pages[passed]);
		end = pages[passed].block + 1;
	}
	if (!error && end)
		error = close_part(update, min_u64(size, end * BLOCK_BYTES));
	txn_abort(&update->txn);
	return error ? error : (int64_t)passed;
}

int commit_pages(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		 enum page_state state, uint64_t size)
{
	struct update update = { .fs = fs, .inode = inode };
	cursor_start(&update.cursor, fs, inode);
	for (size_t done = 0; done < count;) {
		int64_t passed = commit_part(&update, pages + done, count - done, state, size);
		if (passed < 0)
			return (int)passed;
		moves_mirror(inode, pages + done, (size_t)passed);
		done += (size_t)passed;
	}
	if (state == PAGE_JOURNALLED)
		damage_clear(fs, inode, pages, count, state); /* the list is only advice */
	return 0;
}

int add_replaced_page(struct fs *fs, struct txn *txn, const struct inode *inode,
		      const struct page *page)
{
	struct chunk chunk;
	int error = chunk_load(fs->meta, inode->number, page->block / CHUNK_BLOCKS, &chunk);
	if (error)
		return error;
	chunk_set(&chunk, page->block, page_checksum(page));
	chunk_store(txn, inode->number, &chunk);
	txn_put(txn, pending_key(inode->number, page->block), page->data, BLOCK_BYTES);
	return 0;
}
