/* Making written blocks part of their file: checksums, journalled data and the size, together. */
#include "data.h"

struct ledger {
	struct fs *fs;
	struct inode *inode;
	struct txn txn;
	struct cursor cursor;
	bool region_changed, chunk_changed;
};

static void store_chunk(struct ledger *ledger)
{
	if (ledger->chunk_changed)
		chunk_store(&ledger->txn, ledger->inode->number, &ledger->cursor.chunk);
	ledger->chunk_changed = false;
}

static void store_region(struct ledger *ledger)
{
	if (ledger->region_changed)
		region_update(&ledger->txn, ledger->inode->number, &ledger->cursor.region);
	ledger->region_changed = false;
}

static int enter_region(struct ledger *ledger, uint64_t block)
{
	struct cursor *cursor = &ledger->cursor;
	if (cursor->has_region && block >= region_end(&cursor->region))
		store_region(ledger);
	int mapped = cursor_map(cursor, block);
	if (mapped <= 0)
		return mapped ? mapped : -EIO;
	return 0;
}

/* Every chunk below a region's `written` must exist, so that a missing one shows damage. */
static int fill_skipped_chunks(struct ledger *ledger, uint64_t block)
{
	const struct cursor *cursor = &ledger->cursor;
	uint64_t first = (cursor->region.first_block + cursor->region.written) / CHUNK_BLOCKS;
	if (first == cursor->chunk.index)
		first++; /* it is in this transaction, where no lookup would see it */
	return chunks_fill(cursor->meta, &ledger->txn, cursor->number, first, block / CHUNK_BLOCKS);
}

static int enter_page(struct ledger *ledger, const struct page *page)
{
	struct cursor *cursor = &ledger->cursor;
	struct region *region = &cursor->region;
	int error = enter_region(ledger, page->block);
	if (!error)
		error = fill_skipped_chunks(ledger, page->block);
	if (cursor->chunk.index != page->block / CHUNK_BLOCKS)
		store_chunk(ledger);
	if (!error)
		error = cursor_chunk(cursor, page->block);
	if (error)
		return error;
	if (page->block - region->first_block >= region->written) {
		region->written = (uint32_t)(page->block - region->first_block + 1);
		ledger->region_changed = true;
	}
	chunk_set(&cursor->chunk, page->block, page->sum);
	cursor->chunk.stored = ledger->chunk_changed = true;
	if (page->state == PAGE_JOURNALLED)
		txn_put(&ledger->txn, pending_key(cursor->number, page->block), page->data,
			BLOCK_BYTES);
	return 0;
}

static int close_part(struct ledger *ledger, uint64_t size)
{
	struct attr attr = ledger->inode->attr;
	attr.size = max_u64(attr.size, size);
	store_region(ledger);
	store_chunk(ledger);
	return inode_commit(ledger->fs, ledger->inode, &ledger->txn, &attr, COMMIT_RESERVED);
}

/* Enters pages until the transaction is large, and commits them. Returns how many it passed. */
static int64_t commit_part(struct ledger *ledger, const struct page *pages, size_t count,
			   enum page_state state, uint64_t size)
{
	uint64_t end = 0;
	size_t passed = 0;
	int error = 0;
	for (; !error && passed < count && !txn_is_large(&ledger->txn); passed++) {
		if (pages[passed].state != state)
			continue;
		error = enter_page(ledger, &pages[passed]);
		end = pages[passed].block + 1;
	}
	if (!error && end)
		error = close_part(ledger, min_u64(size, end * BLOCK_BYTES));
	txn_abort(&ledger->txn);
	return error ? error : (int64_t)passed;
}

int ledger_commit(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		  enum page_state state, uint64_t size)
{
	struct ledger ledger = { .fs = fs, .inode = inode };
	cursor_start(&ledger.cursor, fs, inode);
	for (size_t done = 0; done < count;) {
		int64_t passed = commit_part(&ledger, pages + done, count - done, state, size);
		if (passed < 0)
			return (int)passed;
		moves_mirror(inode, pages + done, (size_t)passed);
		done += (size_t)passed;
	}
	if (state == PAGE_JOURNALLED)
		damage_clear(fs, inode, pages, count, state); /* the list is only advice */
	return 0;
}

int ledger_replace(struct fs *fs, struct txn *txn, const struct inode *inode,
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
