/* The list of blocks that no copy could supply. */
#include "damage.h"

static int decode(const struct item *item, struct span *span)
{
	uint64_t blocks = 0;
	int error = number_decode(item, &blocks);
	*span = (struct span){ item->key.index, item->key.index + blocks };
	return error || span->end > span->first ? error : record_malformed(item);
}

int damage_find(struct meta *meta, uint64_t number, uint64_t block, struct span *span)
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
	while (!(error = damage_find(fs->meta, number, range.first, &span)) &&
	       span.first < range.end) {
		struct txn txn = { 0 };
		txn_delete(&txn, damage_key(number, span.first));
		put_span(&txn, number, span.first, range.first);
		put_span(&txn, number, range.end, span.end);
		error = inode_commit_items(fs, &txn, COMMIT_RESERVED);
		if (error)
			return error;
	}
	return error == -ENOENT ? 0 : error;
}

static int list(struct fs *fs, uint64_t number, struct span range)
{
	struct txn txn = { 0 };
	struct span span;
	int error = damage_find(fs->meta, number, range.first ? range.first - 1 : 0, &span);
	for (; !error && span.first <= range.end;
	     error = damage_find(fs->meta, number, span.end, &span)) {
		if (span.first <= range.first && span.end >= range.end && !txn.count)
			return 0;
		txn_delete(&txn, damage_key(number, span.first));
		range = (struct span){ min_u64(range.first, span.first),
				       max_u64(range.end, span.end) };
	}
	put_span(&txn, number, range.first, range.end);
	if (!error || error == -ENOENT)
		error = inode_commit_items(fs, &txn, COMMIT_RESERVED);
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
	int error = damage_find(fs->meta, inode->number, first, &span);
	if (error)
		return error == -ENOENT ? 0 : error;
	return span.first < end;
}
