/* Giving a file a new region, and giving back the rows that it turned out not to need. */
#include "grow.h"
#include "batch.h"
#include "clear.h"
#include "commit_pages.h"
#include "promise.h"

/* A region may take this share of the unpromised space beyond what it needs. */
enum { SPARE_SHARE = 8 };
/* Another file may take the room that this one claimed from the reserve. */
enum { MOST_CLAIMS = 4 };

int file_find_disks(struct fs *fs, const struct inode *inode, struct disk_set *disks)
{
	struct region region;
	int error;
	for (uint64_t block = 0; !(error = region_find(fs->meta, inode->number, block, &region));
	     block = region_end(&region))
		for (unsigned slot = 0; slot < region_extent_count(&region); slot++)
			disk_set_add(disks, region_extent(&region, slot).disk);
	return error == -ENOENT ? 0 : error;
}

int file_request(struct fs *fs, struct inode *inode, const struct growth *growth,
		 struct region_request *request)
{
	int error = inode_settings(fs, inode);
	if (error)
		return error;
	unsigned copies = inode_copies(fs, inode);
	uint64_t needed = min_u64(growth->needed, growth->hole_end - growth->block);
	uint64_t size = blocks_for(inode->size), end = growth->block + needed;
	uint64_t spare = promise_spare(fs, copies) / SPARE_SHARE;
	*request = (struct region_request){
		.settings = &inode->settings,
		.needed = needed,
		.expected = growth->growing && size > end ? size - growth->block : 0,
		.growing = growth->growing,
		.most = min_u64(needed + spare, growth->hole_end - growth->block),
		.request_blocks = read_ahead_request_size(inode),
		.copies = copies,
		.seed = scramble(scramble(inode->number) + growth->block),
		.sibling_disk = -1,
		.assigned_disk = growth->assigned_disk,
		.in_crowd = growth->in_crowd,
	};
	return settings_has(&inode->settings, SET_MTTDL)
		       ? file_find_disks(fs, inode, &request->file_disks)
		       : 0;
}

int file_place(struct fs *fs, struct region_request *request, uint64_t block,
	       const struct region *previous, struct region *region)
{
	int error = allocator_place(fs->allocator, request, block, previous, region);
	if (error != -ENOSPC)
		return error;
	pool_await_disks(fs->pool);
	error = meta_barrier(fs->meta);
	if (!error)
		error = space_settle(fs->space);
	return error ? error : allocator_place(fs->allocator, request, block, previous, region);
}

/* The first region of an inline file takes over its data in the same transaction. */
static int absorb_inline(struct fs *fs, struct txn *txn, const struct inode *inode,
			 struct region *region, struct attr *attr)
{
	struct item item;
	attr->flags &= ~(uint32_t)INODE_INLINE;
	int error = meta_get(fs->meta, inline_key(inode->number), &item);
	if (error)
		return error == -ENOENT ? 0 : error;
	if (region->first_block)
		return -EIO;
	memset(item.value + item.bytes, 0, BLOCK_BYTES - item.bytes);
	txn_delete(txn, inline_key(inode->number));
	region->written = 1;
	return add_replaced_page(fs, txn, inode, &(struct page){ .data = item.value });
}

static int link_region(struct fs *fs, struct inode *inode, struct region *region, bool has_spare)
{
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	int error = attr.flags & INODE_INLINE ? absorb_inline(fs, &txn, inode, region, &attr) : 0;
	attr.blocks += region_blocks(region);
	region_claim(&txn, region);
	region_link(&txn, inode->number, region);
	/* A crash before the data follows would leave the file with space past its end. */
	bool orphan = inode->orphan || region_end(region) > blocks_for(attr.size);
	if (orphan && !inode->orphan)
		txn_put(&txn, orphan_key(inode->number), "", 0);
	if (!error)
		error = inode_commit(fs, inode, &txn, &attr, COMMIT_RESERVED);
	txn_abort(&txn);
	if (error)
		return error;
	inode->orphan = orphan;
	if (has_spare) {
		inode->spare_first = region->first_block;
		inode->spare_end = region_end(region);
	}
	return 0;
}

/* 1 if a region ends exactly at `block`. */
static int find_previous(struct fs *fs, const struct inode *inode, uint64_t block,
			 struct region *previous)
{
	if (!block || !inode->attr.blocks)
		return 0;
	int error = region_find(fs->meta, inode->number, block - 1, previous);
	if (error)
		return error == -ENOENT ? 0 : error;
	return region_end(previous) == block;
}

static void announce_lacking_copies(struct fs *fs)
{
	pthread_rwlock_rdlock(&fs->hooks_lock);
	if (fs->hooks.copies_lacking)
		fs->hooks.copies_lacking(fs->hooks.context);
	pthread_rwlock_unlock(&fs->hooks_lock);
}

int file_grow(struct fs *fs, struct inode *inode, const struct growth *growth)
{
	struct region_request request;
	struct region previous, region;
	int error = file_request(fs, inode, growth, &request);
	int follows = error ? error : find_previous(fs, inode, growth->block, &previous);
	if (follows < 0)
		return follows;
	if (follows)
		request.before = min_u64(growth->block, inode->attr.blocks);
	error = file_place(fs, &request, growth->block, follows ? &previous : NULL, &region);
	for (unsigned claim = 0; error == -ENOSPC && claim < MOST_CLAIMS; claim++) {
		space_honour(fs->space, request.needed * request.copies);
		error = file_place(fs, &request, growth->block, NULL, &region);
	}
	/* The promise was made while more disks had room: fewer copies are better than none. */
	while (error == -ENOSPC && growth->accepted && --request.copies)
		error = file_place(fs, &request, growth->block, NULL, &region);
	if (error)
		return error;
	if (region.copies < settings_get(&inode->settings, SET_COPIES))
		announce_lacking_copies(fs);
	bool has_spare = growth->growing && region_blocks(&region) > request.needed;
	error = has_spare ? file_trim(fs, inode, KEEP_REACHED_ROWS) : 0;
	if (!error)
		error = link_region(fs, inode, &region, has_spare);
	if (error)
		allocator_return(fs->allocator, &region);
	return error;
}

/* The first block of the spare region that need not be kept. */
static uint64_t first_unneeded(const struct inode *inode, const struct region *region,
			       enum keeping keeping)
{
	uint64_t first = region->first_block, end = region_end(region);
	uint64_t keep = max_u64(first + region->written, batches_reach(inode, first, end));
	size_t past = pages_find(inode->dirty.at, inode->dirty.count, end);
	uint64_t dirty_end = past ? max_u64(inode->dirty.at[past - 1].block + 1, first) : first;
	if (keeping == KEEP_FILLED_ROWS)
		dirty_end -= (dirty_end - first) % region_cut_unit(region);
	return keeping == KEEP_NO_ROWS ? keep : max_u64(keep, dirty_end);
}

int file_trim(struct fs *fs, struct inode *inode, enum keeping keeping)
{
	struct region region;
	if (!inode->spare_end)
		return 0;
	int error = region_find(fs->meta, inode->number, inode->spare_first, &region);
	if (!error && region.first_block < inode->spare_end) {
		uint64_t first = first_unneeded(inode, &region, keeping),
			 unit = region_cut_unit(&region);
		first = region.first_block + div_up(first - region.first_block, unit) * unit;
		error = file_clear(fs, inode, first, region_end(&region), true);
	}
	if (error && error != -ENOENT)
		return error;
	inode->spare_first = inode->spare_end = 0;
	return 0;
}

/* What the dirty pages at the file's end, and `needed` more, would ask of disk selection. */
static bool find_chores(struct fs *fs, struct inode *inode, uint64_t needed,
			struct placement *placement)
{
	struct region_request request;
	if ((!needed && !inode->dirty.count) || inode->gone)
		return false;
	if (!needed)
		needed = min_u64(inode->dirty.count,
				 blocks_for(inode->size) -
					 min_u64(blocks_for(inode->size), inode->attr.blocks));
	struct growth growth = { inode->attr.blocks, needed, UINT64_MAX, .assigned_disk = -1 };
	if (!needed || file_request(fs, inode, &growth, &request))
		return false;
	request.before = inode->attr.blocks;
	return allocator_chores(fs->allocator, &request, placement);
}

void file_run_chores(struct fs *fs, struct inode *inode, uint64_t needed)
{
	struct placement placement;
	if (fs->placement == PLACEMENT_AUTO)
		return;
	about_to_wait();
	inode_lock(inode);
	bool any = find_chores(fs, inode, needed, &placement);
	inode_unlock(inode);
	pthread_rwlock_rdlock(&fs->hooks_lock);
	for (unsigned i = 0; any && fs->hooks.chore && i < placement.chore_count; i++)
		fs->hooks.chore(fs->hooks.context, &placement.chores[i],
				placement.chores[i].kind != CHORE_COOL);
	pthread_rwlock_unlock(&fs->hooks_lock);
}
