/* Checking an extent against its checksums, for scrubbing and for catching a disk up. */
#include "verify.h"
#include "damage.h"
#include "fetch.h"
#include "pages.h"

enum { PAGES_AT_ONCE = BLOCKS_IN(4 * MIB), RECHECKED_AT_ONCE = BLOCKS_IN(256 * KIB) };

static int find_slot(struct fs *fs, const struct owner *owner, struct extent extent,
		     struct region *region, unsigned *slot)
{
	int error = region_find(fs->meta, owner->inode, owner->first_block, region);
	if (error)
		return error == -ENOENT ? -ESTALE : error;
	for (*slot = 0; *slot < region_extent_count(region); ++*slot)
		if (region->addresses[*slot] == address_of(extent.disk, extent.start))
			return 0;
	return -ESTALE;
}

int owner_enter(struct fs *fs, struct extent extent, struct inode **inode, struct region *region,
		unsigned *slot)
{
	struct extent found;
	struct owner owner;
	int error = space_next_owned(fs->space, extent.disk, extent.start, &found, &owner);
	if (error || found.start != extent.start)
		return error && error != -ENOENT ? error : -ESTALE;
	error = inode_enter(fs, owner.inode, inode);
	if (error)
		return error;
	error = find_slot(fs, &owner, extent, region, slot);
	if (error)
		inode_leave(fs, *inode);
	return error;
}

/* Damage is taken off the list once one copy is good, so the others must be repaired first. */
static int recheck_damage(struct fs *fs, struct inode *inode, struct fetch *fetch,
			  struct verify_result *result)
{
	const struct page *pages = fetch->pages;
	int error = damage_lists(fs, inode, pages[0].block, pages[fetch->count - 1].block + 1);
	if (error <= 0)
		return error;
	uint64_t lost = result->lost;
	error = 0;
	for (fetch->source = 0; !error && fetch->source < MOST_SOURCES_OF_A_BLOCK; fetch->source++)
		error = fetch_and_mend(fs, inode, fetch, result);
	result->lost = lost;
	return error ? error : damage_clear(fs, inode, pages, fetch->count, PAGE_READY);
}

int verify_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count, int source,
		 struct verify_result *result)
{
	struct fetch fetch = { .pages = pages,
			       .count = count,
			       .io_class = IO_BACKGROUND,
			       .committed = true,
			       .source = source };
	inode_lock(inode);
	int error = inode->gone ? -ESTALE : fetch_plan(fs, inode, &fetch);
	inode_unlock(inode);
	if (error)
		return error;
	bool good = fetch_run(fs, inode, &fetch);
	inode_lock(inode);
	if (inode->gone)
		error = -ESTALE;
	else if (!good)
		error = fetch_and_mend(fs, inode, &fetch, result);
	if (!error && !fs_read_only(fs))
		error = recheck_damage(fs, inode, &fetch, result);
	inode_unlock(inode);
	for (size_t i = 0; !error && i < count; i++)
		result->checked += pages[i].state != PAGE_UNWRITTEN;
	return error;
}

static int verify_slot(struct fs *fs, struct inode *inode, const struct region *region,
		       unsigned slot, uint64_t offset, uint64_t end, struct verify_result *result)
{
	struct page *pages = mem_alloc(PAGES_AT_ONCE * sizeof(*pages));
	int error = pages ? 0 : -ENOMEM;
	while (!error && offset < end) {
		size_t count = 0;
		for (; offset < end && count < PAGES_AT_ONCE; offset++) {
			uint64_t block = region_unmap(region, slot % region->width, offset);
			if (block - region->first_block < region->written)
				pages[count++] = (struct page){ .block = block };
		}
		if (!count || (error = pages_alloc(fs, pages, count)))
			break;
		error = verify_pages(fs, inode, pages, count, stripe_source_of(region, slot),
				     result);
		pages_free(fs, pages, count);
	}
	free(pages);
	return error;
}

int fs_verify_extent(struct fs *fs, struct extent extent, uint64_t offset, uint64_t blocks,
		     struct verify_result *result)
{
	struct inode *inode;
	struct region region;
	unsigned slot;
	int error = owner_enter(fs, extent, &inode, &region, &slot);
	if (error)
		return error;
	inode_unlock(inode);
	uint64_t length = region_extent(&region, slot).blocks;
	error = verify_slot(fs, inode, &region, slot, offset,
			    min_u64(length, offset + min_u64(blocks, length)), result);
	inode_drop(fs, inode);
	return error;
}

static int verify_blocks(struct fs *fs, struct inode *inode, uint64_t first, size_t count,
			 struct verify_result *result)
{
	struct page pages[RECHECKED_AT_ONCE];
	for (size_t i = 0; i < count; i++)
		pages[i] = (struct page){ .block = first + i };
	int error = pages_alloc(fs, pages, count);
	if (error)
		return error;
	error = verify_pages(fs, inode, pages, count, ANY_SOURCE, result);
	pages_free(fs, pages, count);
	return error;
}

/* What is cured leaves the list, so the rest of a long range becomes the next item. */
int fs_recheck_damage(struct fs *fs, struct key *cursor, struct verify_result *result)
{
	struct item item;
	struct inode *inode;
	if (cursor->space != SPACE_DAMAGE)
		*cursor = key_of(SPACE_DAMAGE, 0, 0);
	int error = meta_first(fs->meta, *cursor, key_of(SPACE_DAMAGE, UINT64_MAX, 0), &item);
	if (error)
		return error == -ENOENT ? 0 : error;
	*cursor = key_after(item.key);
	error = item.bytes == sizeof(le64) ? inode_enter(fs, item.key.object, &inode) : -EIO;
	if (!error) {
		inode_unlock(inode);
		size_t count = min_u64(le_load(item.value, sizeof(le64)), RECHECKED_AT_ONCE);
		error = count ? verify_blocks(fs, inode, item.key.index, count, result) : 0;
		inode_drop(fs, inode);
	}
	return error && error != -ESTALE ? error : 1;
}

bool fs_find_doubtful(struct fs *fs, uint64_t inode, struct extent *range)
{
	struct item item;
	return meta_first(fs->meta, key_of(SPACE_DAMAGE, inode, 0),
			  key_of(SPACE_DAMAGE, inode, UINT64_MAX), &item) != -ENOENT ||
	       pool_find_missed(fs->pool, range);
}

static int resend(struct fs *fs, struct key *cursor)
{
	struct txn txn = { 0 };
	struct item item;
	struct key last = pending_key(cursor->object, UINT64_MAX);
	int error = 0;
	while (!txn_is_large(&txn) && !(error = meta_first(fs->meta, *cursor, last, &item))) {
		txn_put(&txn, item.key, item.value, item.bytes);
		*cursor = key_after(item.key);
	}
	if (!error || error == -ENOENT)
		error = inode_commit_items(fs, &txn, COMMIT_RESERVED);
	txn_abort(&txn);
	return error;
}

int fs_resend_pending(struct fs *fs, struct key *cursor)
{
	struct item item;
	struct inode *inode;
	if (cursor->space != SPACE_PENDING)
		*cursor = pending_key(0, 0);
	int error = meta_first(fs->meta, *cursor, pending_key(UINT64_MAX, 0), &item);
	if (error)
		return error == -ENOENT ? 0 : error;
	struct key next = item.key;
	error = inode_enter(fs, next.object, &inode);
	if (!error) {
		error = resend(fs, &next);
		inode_leave(fs, inode);
	} else if (error == -ESTALE) {
		next = pending_key(next.object + 1, 0);
		error = 0;
	}
	if (!error)
		*cursor = next;
	return error ? error : 1;
}
