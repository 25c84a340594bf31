/*
 * Long overwrites. Through the journal they would be written three times, two of them to one disk
 * each. Whole rows go instead to fresh extents, of the same shape and on the same disks, which take
 * the place of the old ones once they are flushed.
 */
#include "rewrite.h"
#include "clear.h"
#include "damage.h"
#include "move.h"

enum {
	LEAST_BLOCKS = BLOCKS_IN(2 * MIB),
	MOST_BLOCKS = BLOCKS_IN(64 * MIB), /* so that the checksums fit one transaction */
	SPARE_SHARE = 4,
};

struct rewrite {
	struct fs *fs;
	struct inode *inode;
	struct region old, fresh;
	struct page *pages; /* one for each block of `fresh` */
	struct txn txn;
};

static int take_extents(struct rewrite *rewrite)
{
	struct fs *fs = rewrite->fs;
	struct region *fresh = &rewrite->fresh, before;
	bool follows =
		fresh->first_block &&
		!region_find(fs->meta, rewrite->inode->number, fresh->first_block - 1, &before) &&
		region_end(&before) == fresh->first_block;
	if (promise_spare(fs, fresh->copies) / SPARE_SHARE < region_blocks(fresh))
		return -ENOSPC;
	return allocator_twin(fs->allocator, follows ? &before : NULL, fresh);
}

static int write_and_flush(struct rewrite *rewrite)
{
	struct pool *pool = rewrite->fs->pool;
	struct stripe_write write = { 0 };
	int error = stripe_plan_write(&write, &rewrite->fresh, rewrite->pages,
				      region_blocks(&rewrite->fresh), NULL);
	if (!error)
		error = stripe_run_write(pool, &write, IO_PROGRAM, WAIT_FOR_NONE);
	if (!error)
		error = pool_flush_since(pool, &write.took, write.mark, WAIT_FOR_NONE);
	stripe_end_write(&write);
	return error;
}

/* -E2BIG if the journal holds so many of these blocks that it may as well have the rest. */
static int drop_pending(struct rewrite *rewrite)
{
	uint64_t number = rewrite->inode->number;
	struct key next = pending_key(number, rewrite->fresh.first_block);
	struct key last = pending_key(number, region_end(&rewrite->fresh) - 1);
	struct item item;
	int error;
	for (; !(error = meta_first(rewrite->fs->meta, next, last, &item));
	     next = key_after(item.key)) {
		if (txn_is_large(&rewrite->txn))
			return -E2BIG;
		txn_delete(&rewrite->txn, item.key);
	}
	return error == -ENOENT ? 0 : error;
}

static int store_checksums(struct rewrite *rewrite)
{
	uint64_t number = rewrite->inode->number;
	const struct page *page = rewrite->pages, *end = page + region_blocks(&rewrite->fresh);
	while (page < end) {
		struct chunk chunk;
		int error =
			chunk_load(rewrite->fs->meta, number, page->block / CHUNK_BLOCKS, &chunk);
		if (error)
			return error;
		for (; page < end && page->block / CHUNK_BLOCKS == chunk.index; page++)
			chunk_set(&chunk, page->block, page_checksum(page));
		chunk_store(&rewrite->txn, number, &chunk);
	}
	return 0;
}

static int exchange(struct rewrite *rewrite)
{
	struct inode *inode = rewrite->inode;
	uint64_t first = rewrite->fresh.first_block, end = region_end(&rewrite->fresh);
	struct attr attr = inode->attr;
	attr.size = max_u64(attr.size, min_u64(inode->size, end * BLOCK_BYTES));
	rewrite->fresh.written = (uint32_t)(end - first);
	region_cut_out(&rewrite->txn, inode->number, &rewrite->old, first, end);
	region_claim(&rewrite->txn, &rewrite->fresh);
	region_link(&rewrite->txn, inode->number, &rewrite->fresh);
	int error = inode_commit(rewrite->fs, inode, &rewrite->txn, &attr, COMMIT_RESERVED);
	if (error)
		return error;
	file_disturb(inode, first, end);
	region_share_heat(rewrite->fs, inode->number, &rewrite->old, first, end);
	damage_clear_range(rewrite->fs, inode, first, end); /* the list is only advice */
	return 0;
}

static bool rewrite_rows(struct rewrite *rewrite)
{
	int error = drop_pending(rewrite);
	if (!error)
		error = take_extents(rewrite);
	bool held = !error;
	if (!error)
		error = store_checksums(rewrite);
	if (!error)
		error = write_and_flush(rewrite);
	if (!error)
		error = exchange(rewrite);
	txn_abort(&rewrite->txn);
	if (error && held)
		allocator_return(rewrite->fs->allocator, &rewrite->fresh);
	return !error;
}

/* Finds the written rows that the dirty blocks [first, end) cover in the region of the first. */
static bool find_rows(struct rewrite *rewrite, uint64_t first, uint64_t end)
{
	const struct region *old = &rewrite->old;
	const struct inode *inode = rewrite->inode;
	uint64_t start = old->first_block, unit = region_cut_unit(old);
	first = start + div_up(first - start, unit) * unit;
	end = min_u64(min_u64(end, start + old->written), first + MOST_BLOCKS);
	end -= (end - start) % unit;
	bool has_spare = inode->spare_end && start == inode->spare_first;
	if (end < first + LEAST_BLOCKS || has_spare || moves_overlap(inode, start, region_end(old)))
		return false;
	region_slice(old, first, end, &rewrite->fresh);
	return true;
}

size_t file_rewrite(struct fs *fs, struct inode *inode, size_t count)
{
	struct rewrite rewrite = { .fs = fs, .inode = inode };
	for (size_t at = 0; at + LEAST_BLOCKS <= count;) {
		uint64_t first = inode->dirty.at[at].block,
			 run = pages_run(inode->dirty.at + at, count - at);
		if (run < LEAST_BLOCKS ||
		    region_find(fs->meta, inode->number, first, &rewrite.old)) {
			at += run;
		} else if (!find_rows(&rewrite, first, first + run)) {
			at += min_u64(run, region_end(&rewrite.old) - first);
		} else {
			size_t blocks = region_blocks(&rewrite.fresh);
			at += rewrite.fresh.first_block - first;
			rewrite.pages = inode->dirty.at + at;
			if (!rewrite_rows(&rewrite))
				break;
			buffer_remove(fs, inode, at, blocks);
			count -= blocks;
		}
	}
	return count;
}
