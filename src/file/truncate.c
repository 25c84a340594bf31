/* Changing a file's size. The size changes in one transaction; an orphan item covers the rest. */
#include "truncate.h"
#include "clear.h"
#include "commit_pages.h"
#include "fetch.h"
#include "pages.h"
#include "readahead.h"
#include "tidy.h"

static int zero_inline(struct fs *fs, struct txn *txn, const struct inode *inode, uint64_t offset,
		       size_t bytes)
{
	struct item item;
	int error = meta_get(fs->meta, inline_key(inode->number), &item);
	if (error || offset >= item.bytes)
		return error == -ENOENT ? 0 : error;
	if (offset + bytes >= item.bytes)
		item.bytes = offset;
	else
		memset(item.value + offset, 0, bytes);
	if (item.bytes)
		txn_put(txn, item.key, item.value, item.bytes);
	else
		txn_delete(txn, item.key);
	return 0;
}

int file_zero_bytes(struct fs *fs, struct txn *txn, struct inode *inode, uint64_t offset,
		    size_t bytes)
{
	struct page page = { .block = BLOCKS_IN(offset) };
	if (!bytes || offset >= inode->attr.size)
		return 0;
	file_disturb(inode, page.block, page.block + 1);
	if (inode->attr.flags & INODE_INLINE)
		return zero_inline(fs, txn, inode, offset, bytes);
	int error = pages_alloc(fs, &page, 1);
	if (error)
		return error;
	error = fetch_pages(fs, inode, &page, 1, true);
	if (!error && page.state != PAGE_UNWRITTEN) {
		memset(page.data + offset % BLOCK_BYTES, 0, bytes);
		error = add_replaced_page(fs, txn, inode, &page);
	}
	pages_free(fs, &page, 1);
	return error;
}

static void truncate_buffer(struct fs *fs, struct inode *inode, uint64_t size)
{
	size_t kept = pages_find(inode->dirty.at, inode->dirty.count, blocks_for(size));
	size_t inside = size % BLOCK_BYTES;
	buffer_remove(fs, inode, kept, inode->dirty.count - kept);
	if (kept && inode->dirty.at[kept - 1].block == BLOCKS_IN(size))
		memset(inode->dirty.at[kept - 1].data + inside, 0, BLOCK_BYTES - inside);
	read_ahead_forget(inode, BLOCKS_IN(size), UINT64_MAX);
}

/* The file already has its new size, so old data past it must go before it can grow again. */
static int free_tail(struct fs *fs, struct inode *inode)
{
	int error = file_clear(fs, inode, blocks_for(inode->size), UINT64_MAX, true);
	if (error == -ENOMEM)
		error = file_clear(fs, inode, blocks_for(inode->size), UINT64_MAX, true);
	bool waits = error && meta_is_suspended(fs->meta);
	if (error && !waits)
		meta_halt(fs->meta, "a truncation could not be finished");
	if (waits && !inode->has_old_tail) {
		inode->has_old_tail = true;
		inode->orphan = false; /* so that its item stays, for a mount after a crash */
		inode_hold(fs, inode);
	}
	if (inode->spare_first >= blocks_for(inode->size))
		inode->spare_first = inode->spare_end = 0;
	return error;
}

int file_finish_truncation(struct fs *fs, struct inode *inode)
{
	if (!inode->has_old_tail)
		return 0;
	int error = inode->gone ? 0 : free_tail(fs, inode);
	if (error)
		return error;
	inode->has_old_tail = false;
	inode->orphan = true;
	file_tidy(fs, inode);
	inode_drop(fs, inode);
	return 0;
}

void truncations_finish(struct fs *fs)
{
	inode_list busy;
	if (inodes_hold_busy(fs, &busy))
		return;
	vec_for_each(inode, &busy) {
		inode_lock(*inode);
		file_finish_truncation(fs, *inode);
		inode_unlock(*inode);
	}
	inodes_drop(fs, &busy);
}

static int shrink(struct fs *fs, struct inode *inode, struct txn *txn, struct attr *attr,
		  uint64_t size)
{
	size_t inside = size % BLOCK_BYTES;
	bool edge = inside || (!size && attr->flags & INODE_INLINE);
	int error = edge ? file_zero_bytes(fs, txn, inode, size, BLOCK_BYTES - inside) : 0;
	if (error)
		return error;
	attr->size = min_u64(attr->size, size);
	attr->flags &= ~(uint32_t)(INODE_KEEPS_TAIL | (size ? 0 : INODE_INLINE));
	if (attr->blocks)
		txn_put(txn, orphan_key(inode->number), "", 0);
	error = inode_commit(fs, inode, txn, attr, COMMIT_RESERVED);
	if (error)
		return error;
	inode->orphan |= attr->blocks > 0;
	inode->size = size;
	truncate_buffer(fs, inode, size);
	error = free_tail(fs, inode);
	if (!error)
		file_tidy(fs, inode); /* write-behind tries again if this fails */
	return error;
}

int file_truncate(struct fs *fs, struct inode *inode, struct txn *txn, struct attr *attr,
		  uint64_t size)
{
	int error = file_finish_truncation(fs, inode);
	if (error)
		return error;
	attr->blocks = inode->attr.blocks;
	if (size <= inode->size && list_empty(&inode->batches))
		return shrink(fs, inode, txn, attr, size);
	/* The stored size waits for buffered data, so that a crash shows no zeros in its place. */
	if (!inode->dirty.count && list_empty(&inode->batches))
		attr->size = size;
	error = inode_commit(fs, inode, txn, attr, COMMIT_RESERVED);
	if (!error)
		inode->size = size;
	return error;
}
