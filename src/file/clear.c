/* Taking data away from a range of a file, and cutting its regions. */
#include "clear.h"
#include "damage.h"
#include "move.h"
#include "promise.h"
#include "readahead.h"
#include "writeout.h"

void file_disturb(struct inode *inode, uint64_t first, uint64_t end)
{
	inode->layout_version++;
	read_ahead_forget(inode, first, end);
	moves_disturb(inode, first, end);
}

/* The parts before `first` and from `end` on. Returns how many there are. */
static unsigned remains(const struct region *region, uint64_t first, uint64_t end,
			struct region parts[2])
{
	unsigned count = 0;
	if (first > region->first_block)
		region_slice(region, region->first_block, first, &parts[count++]);
	if (end < region_end(region))
		region_slice(region, end, region_end(region), &parts[count++]);
	return count;
}

void region_cut_out(struct txn *txn, uint64_t number, const struct region *region, uint64_t first,
		    uint64_t end)
{
	struct region parts[2];
	region_unlink(txn, number, region);
	unsigned count = remains(region, first, end, parts);
	for (unsigned i = 0; i < count; i++)
		region_link(txn, number, &parts[i]);
	if (first == end)
		return;
	region_slice(region, first, end, parts);
	region_retire(txn, parts);
}

void region_share_heat(struct fs *fs, uint64_t number, const struct region *region, uint64_t first,
		       uint64_t end)
{
	struct region parts[2];
	unsigned count = remains(region, first, end, parts);
	uint64_t now = clock_now();
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		for (const struct region *part = parts; part < parts + count; part++) {
			struct heat_subject to = { region_extent(part, slot), number,
						   part->first_block };
			heat_move(fs->heat, region_extent(region, slot), &to, now);
		}
		heat_forget(fs->heat, region_extent(region, slot), now);
	}
}

struct clearing {
	struct fs *fs;
	struct inode *inode;
	struct txn txn;
	bool recycles; /* a written block stays allocated */
};

static int commit(struct clearing *clearing, const struct attr *attr)
{
	int error =
		inode_commit(clearing->fs, clearing->inode, &clearing->txn, attr, COMMIT_RESERVED);
	if (!error && clearing->recycles)
		clearing->inode->recycled_at = ++clearing->fs->recyclings;
	clearing->recycles = false;
	return error;
}

/* Erases the journalled blocks of one chunk, from `*block` on, and moves on past that chunk. */
static int erase_pending(struct clearing *clearing, uint64_t *block, uint64_t end)
{
	struct meta *meta = clearing->fs->meta;
	uint64_t number = clearing->inode->number;
	struct item item;
	struct chunk chunk;
	int error =
		meta_first(meta, pending_key(number, *block), pending_key(number, end - 1), &item);
	if (!error)
		error = chunk_load(meta, number, item.key.index / CHUNK_BLOCKS, &chunk);
	if (error)
		return error;
	*block = min_u64(end, (chunk.index + 1) * CHUNK_BLOCKS);
	do {
		txn_delete(&clearing->txn, item.key);
		chunk_clear(&chunk, item.key.index, item.key.index + 1);
		error = meta_first(meta, key_after(item.key), pending_key(number, *block - 1),
				   &item);
	} while (!error);
	chunk_store(&clearing->txn, number, &chunk);
	clearing->recycles = true;
	return error == -ENOENT ? commit(clearing, &clearing->inode->attr) : error;
}

/* Clears [first, end) in its chunks, and deletes those that lie wholly in what is freed. */
static int clear_chunks(struct clearing *clearing, uint64_t first, uint64_t end,
			uint64_t freed_first, uint64_t freed_end)
{
	uint64_t number = clearing->inode->number;
	for (uint64_t index = first / CHUNK_BLOCKS; first < end && index * CHUNK_BLOCKS < end;
	     index++) {
		if (index * CHUNK_BLOCKS >= freed_first &&
		    (index + 1) * CHUNK_BLOCKS <= freed_end) {
			txn_delete(&clearing->txn, checksums_key(number, index));
			continue;
		}
		struct chunk chunk;
		int error = chunk_load(clearing->fs->meta, number, index, &chunk);
		if (error)
			return error;
		bool freed = chunk_clear(&chunk, freed_first, freed_end);
		bool kept = chunk_clear(&chunk, first, end);
		if (freed || kept)
			chunk_store(&clearing->txn, number, &chunk);
		clearing->recycles |= kept;
	}
	return 0;
}

static int clear_in_region(struct clearing *clearing, const struct region *region, uint64_t first,
			   uint64_t end, bool release)
{
	struct inode *inode = clearing->inode;
	uint64_t start = region->first_block, unit = region_cut_unit(region);
	uint64_t freed_first = start + div_up(first - start, unit) * unit;
	uint64_t freed_end = end - (end - start) % unit;
	bool frees = release && freed_first < freed_end;
	if (!frees)
		freed_first = freed_end = 0;
	int error = clear_chunks(clearing, first, min_u64(end, start + region->written),
				 freed_first, freed_end);
	struct attr attr = inode->attr;
	if (frees) {
		region_cut_out(&clearing->txn, inode->number, region, freed_first, freed_end);
		attr.blocks -= freed_end - freed_first;
	}
	if (!error && clearing->txn.error)
		error = clearing->txn.error;
	if (!error && clearing->txn.count)
		error = commit(clearing, &attr);
	if (error || !frees)
		return error;
	region_share_heat(clearing->fs, inode->number, region, freed_first, freed_end);
	note_freeing(clearing->fs);
	return 0;
}

static int clear_range(struct clearing *clearing, uint64_t first, uint64_t end, bool release)
{
	struct region region;
	int error = 0;
	for (uint64_t block = first; !error && block < end;)
		error = erase_pending(clearing, &block, end);
	if (error && error != -ENOENT)
		return error;
	for (uint64_t block = first; block < end; block = region_end(&region)) {
		error = region_find(clearing->fs->meta, clearing->inode->number, block, &region);
		if (error || region.first_block >= end)
			return error == -ENOENT ? 0 : error;
		error = clear_in_region(clearing, &region, max_u64(first, region.first_block),
					min_u64(end, region_end(&region)), release);
		if (error)
			return error;
	}
	return 0;
}

int file_clear(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end, bool release)
{
	assert_held(&inode->lock);
	struct clearing clearing = { .fs = fs, .inode = inode };
	if (first >= end || !inode->attr.blocks)
		return 0;
	file_disturb(inode, first, end);
	int error = clear_range(&clearing, first, end, release);
	txn_abort(&clearing.txn);
	if (!error)
		damage_clear_range(fs, inode, first, end); /* the list is only advice */
	return error;
}
