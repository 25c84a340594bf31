/* What is lost: the list of blocks that no copy could supply, and the ranges that give EIO. */
#include "data.h"

struct span {
	uint64_t first, end;
};

static int decode(const struct item *item, struct span *span)
{
	uint64_t blocks = 0;
	int error = number_decode(item, &blocks);
	*span = (struct span){ item->key.index, item->key.index + blocks };
	return error || span->end > span->first ? error : record_malformed(item);
}

/* The first listed span that ends after `block`, or -ENOENT. */
static int find_span(struct meta *meta, uint64_t number, uint64_t block, struct span *span)
{
	struct item item;
	int error = meta_last(meta, damage_key(number, 0), damage_key(number, block), &item);
	if (!error)
		error = decode(&item, span);
	if (error != -ENOENT && (error || span->end > block))
		return error;
	error = meta_first(meta, damage_key(number, block), damage_key(number, UINT64_MAX), &item);
	return error ? error : decode(&item, span);
}

static void put_span(struct txn *txn, uint64_t number, uint64_t first, uint64_t end)
{
	if (first < end)
		number_store(txn, damage_key(number, first), end - first);
}

static int unlist(struct fs *fs, uint64_t number, struct span range)
{
	struct span span;
	int error;
	while (!(error = find_span(fs->meta, number, range.first, &span)) &&
	       span.first < range.end) {
		struct txn txn = { 0 };
		txn_delete(&txn, damage_key(number, span.first));
		put_span(&txn, number, span.first, range.first);
		put_span(&txn, number, range.end, span.end);
		error = meta_commit(fs->meta, &txn, COMMIT_RESERVED);
		if (error)
			return error;
	}
	return error == -ENOENT ? 0 : error;
}

static int list(struct fs *fs, uint64_t number, struct span range)
{
	struct txn txn = { 0 };
	struct span span;
	int error = find_span(fs->meta, number, range.first ? range.first - 1 : 0, &span);
	for (; !error && span.first <= range.end;
	     error = find_span(fs->meta, number, span.end, &span)) {
		if (span.first <= range.first && span.end >= range.end && !txn.count)
			return 0;
		txn_delete(&txn, damage_key(number, span.first));
		range = (struct span){ min_u64(range.first, span.first),
				       max_u64(range.end, span.end) };
	}
	put_span(&txn, number, range.first, range.end);
	if (!error || error == -ENOENT)
		error = meta_commit(fs->meta, &txn, COMMIT_RESERVED);
	txn_abort(&txn);
	return error;
}

static int for_each_run(struct fs *fs, const struct inode *inode, const struct page *pages,
			size_t count, enum page_state state,
			int (*change)(struct fs *fs, uint64_t number, struct span range))
{
	int error = 0;
	for (size_t i = 0; !error && i < count;) {
		struct span range = { pages[i].block, pages[i].block };
		for (; i < count && pages[i].state == state && pages[i].block == range.end; i++)
			range.end++;
		if (range.end > range.first)
			error = change(fs, inode->number, range);
		else
			i++;
	}
	return error;
}

int damage_note(struct fs *fs, const struct inode *inode, const struct page *pages, size_t count,
		enum page_state state)
{
	return for_each_run(fs, inode, pages, count, state, list);
}

int damage_clear(struct fs *fs, const struct inode *inode, const struct page *pages, size_t count,
		 enum page_state state)
{
	struct item item;
	int error = meta_first(fs->meta, damage_key(inode->number, 0),
			       damage_key(inode->number, UINT64_MAX), &item);
	if (error)
		return error == -ENOENT ? 0 : error;
	return for_each_run(fs, inode, pages, count, state, unlist);
}

int damage_clear_range(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end)
{
	return unlist(fs, inode->number, (struct span){ first, end });
}

int damage_lists(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end)
{
	struct span span;
	int error = find_span(fs->meta, inode->number, first, &span);
	if (error)
		return error == -ENOENT ? 0 : error;
	return span.first < end;
}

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
	int error = find_span(search->fs->meta, search->inode->number, block, &search->listed);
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
