/*
 * A file's regions, checksums and journalled blocks, against each other and against its inode.
 * No repair here computes a checksum: see lost_data.c.
 */
#include "content.h"

#include <inttypes.h>

#define MAX_FILE_BLOCKS (FS_MAX_FILE_BYTES / BLOCK_BYTES + 1)

bool region_usable(struct checker *checker, const struct item *item, struct region *region)
{
	if (region_decode(item, region) || region->first_block >= MAX_FILE_BLOCKS)
		return false;
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct extent extent = region_extent(region, slot);
		if (extent.disk >= MAX_DISKS ||
		    pool_state(checker->pool, extent.disk) == DISK_ABSENT ||
		    !extent_fits(extent, pool_disk_blocks(checker->pool, extent.disk)))
			return false;
	}
	return true;
}

void for_each_region(struct checker *checker, region_visitor *visit, void *context)
{
	struct item item;
	struct region region;
	for_each_item(checker, &item, space_range(SPACE_FILES)) {
		if (item.key.kind == ITEM_REGION && region_usable(checker, &item, &region))
			visit(context, item.key.object, &region);
		else if (item.key.kind > ITEM_REGION) /* skip the rest of this inode */
			item.key = object_range(SPACE_FILES, item.key.object).last;
	}
}

void region_put(struct checker *checker, uint64_t inode, const struct region *region)
{
	struct txn txn = { 0 };
	region_update(&txn, inode, region);
	commit_repair(checker, &txn);
}

void damage_put(struct checker *checker, uint64_t inode, uint64_t first_block, uint64_t blocks)
{
	uint64_t end = first_block + blocks;
	checker->report->listed_damage |= repairing(checker);
	struct range before = { key_of(SPACE_DAMAGE, inode, 0), key_of(SPACE_DAMAGE, inode, end) };
	struct item item;
	while (repairing(checker) && item_last(checker, before, &item) &&
	       item_number(&item, &blocks) && item.key.index + blocks >= first_block) {
		first_block = min_u64(first_block, item.key.index);
		end = max_u64(end, item.key.index + blocks);
		item_delete(checker, item.key);
	}
	number_put(checker, key_of(SPACE_DAMAGE, inode, first_block), end - first_block);
}

static bool chunk_decode(const struct item *item, struct ondisk_checksums *chunk)
{
	*chunk = (struct ondisk_checksums){ 0 };
	if (item->bytes < sizeof(chunk->written) || item->bytes > sizeof(*chunk) ||
	    item->bytes % sizeof(le32))
		return false;
	memcpy(chunk, item->value, item->bytes);
	for (size_t at = (item->bytes - sizeof(chunk->written)) / sizeof(le32); at < CHUNK_BLOCKS;
	     at++)
		if (sums_have(chunk, at))
			return false;
	return true;
}

bool chunk_get(struct checker *checker, uint64_t inode, uint64_t number,
	       struct ondisk_checksums *chunk)
{
	struct item item;
	if (item_get(checker, checksums_key(inode, number), &item) && chunk_decode(&item, chunk))
		return true;
	*chunk = (struct ondisk_checksums){ 0 };
	return false;
}

void chunk_put(struct file *file, uint64_t number, const struct ondisk_checksums *chunk)
{
	size_t sums = CHUNK_BLOCKS;
	while (sums && !sums_have(chunk, sums - 1))
		sums--;
	item_put(file->checker, checksums_key(file->inode, number), chunk,
		 sizeof(chunk->written) + sums * sizeof(le32));
}

void chunk_mark(struct ondisk_checksums *chunk, uint64_t first, uint64_t end, bool written)
{
	for (uint64_t block = first; block < end; block++) {
		uint8_t *byte = &chunk->written[block % CHUNK_BLOCKS / 8], bit = 1U << block % 8;
		*byte = written ? *byte | bit : *byte & ~bit;
	}
}

/* The last usable region that starts at or before `block`. */
static bool region_before(struct file *file, uint64_t block, struct region *region)
{
	struct range range = file_range(file->inode, ITEM_REGION);
	struct item item;
	for (range.last.index = block; item_last(file->checker, range, &item);
	     range.last.index = item.key.index - 1) {
		if (region_usable(file->checker, &item, region))
			return true;
		if (!item.key.index)
			break;
	}
	return false;
}

/* Marks every block that the chunk may have covered as written, with a checksum of zero. */
static void replace_chunk(struct file *file, uint64_t number)
{
	struct ondisk_checksums chunk = { 0 };
	struct region region;
	uint64_t first = number * CHUNK_BLOCKS, end = first + CHUNK_BLOCKS;
	while (end > first && region_before(file, end - 1, &region)) {
		uint64_t from = max_u64(first, region.first_block);
		uint64_t to = min_u64(end, region.first_block + region.written);
		if (from < to) {
			give_up(file->checker, file->inode,
				"blocks %" PRIu64 " to %" PRIu64 " have no checksums, and stay "
				"unreadable until they are overwritten",
				from, to - 1);
			chunk_mark(&chunk, from, to, true);
			damage_put(file->checker, file->inode, from, to - from);
		}
		end = from;
	}
	chunk_put(file, number, &chunk);
}

static void check_coverage(struct file *file, const struct region *region)
{
	uint64_t end = region->first_block + region->written;
	struct ondisk_checksums chunk;
	for (uint64_t number = region->first_block / CHUNK_BLOCKS;
	     region->written && number * CHUNK_BLOCKS < end; number++) {
		if (chunk_get(file->checker, file->inode, number, &chunk))
			continue;
		problem(file->checker, file->inode,
			"the checksums from block %" PRIu64 " on are missing",
			number * CHUNK_BLOCKS);
		replace_chunk(file, number);
	}
}

static void check_spread(struct file *file, struct region *region)
{
	bool may_share = pool_has_feature(file->checker->pool, FEATURE_SHARED_DISKS);
	struct disk_set used = { 0 };
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		unsigned disk = region_extent(region, slot).disk;
		struct disk_set twins = region_twin_disks(region, slot);
		if (disk_set_has(&used, disk) && (!may_share || disk_set_has(&twins, disk))) {
			problem(file->checker, file->inode,
				"its region at block %" PRIu64 " has two extents on disk %u",
				region->first_block, disk);
			relocate_extent(file->checker, file->inode, region, slot);
		}
		disk_set_add(&used, disk);
	}
}

static void check_regions(struct file *file)
{
	struct checker *checker = file->checker;
	uint64_t end = 0;
	struct item item;
	struct region region;
	for_each_item(checker, &item, file_range(file->inode, ITEM_REGION)) {
		bool usable = region_usable(checker, &item, &region);
		if (!usable || region.first_block < end) {
			problem(checker, file->inode, "its region at block %" PRIu64 " %s",
				item.key.index,
				usable ? "overlaps the one before"
				       : "is malformed, or lies outside the disks");
			give_up(checker, file->inode, "deleting its region at block %" PRIu64,
				item.key.index);
			item_delete(checker, item.key);
			continue;
		}
		end = region_end(&region);
		checker->report->regions++;
		file->region_blocks += region_blocks(&region);
		check_spread(file, &region);
		if (!file->dying)
			check_coverage(file, &region);
	}
}

/* Checks the written blocks [first, end) from the top, and returns where that leaves off. */
static uint64_t check_run(struct file *file, struct ondisk_checksums *chunk, uint64_t first,
			  uint64_t end)
{
	struct region region;
	bool found = region_before(file, end - 1, &region);
	if (!found || region_end(&region) < end) {
		first = max_u64(first, found ? region_end(&region) : 0);
		problem(file->checker, file->inode,
			"blocks %" PRIu64 " to %" PRIu64 " were written, but lie in no region",
			first, end - 1);
		lose_blocks(file, chunk, first, end);
		return first;
	}
	if (region.first_block + region.written < end) {
		problem(file->checker, file->inode,
			"block %" PRIu64 " was written, but its region says it was not", end - 1);
		region.written = (uint32_t)(end - region.first_block);
		region_put(file->checker, file->inode, &region);
	}
	return max_u64(first, region.first_block);
}

static void check_chunk(struct file *file, const struct item *item)
{
	uint64_t number = item->key.index;
	struct key proper = checksums_key(file->inode, number);
	struct ondisk_checksums chunk;
	if (key_compare(&item->key, &proper) || number >= MAX_FILE_BLOCKS / CHUNK_BLOCKS ||
	    !chunk_decode(item, &chunk)) {
		problem(file->checker, file->inode,
			"chunk %" PRIu64 " of its checksums is malformed", number);
		item_delete(file->checker, item->key);
		return;
	}
	uint64_t base = number * CHUNK_BLOCKS;
	for (uint64_t end = base + CHUNK_BLOCKS; end > base;) {
		uint64_t first = end;
		while (first > base && sums_have(&chunk, first - 1))
			first--;
		if (first < end)
			file->data_end = max_u64(file->data_end, end);
		end = first < end ? check_run(file, &chunk, first, end) : end - 1;
	}
}

/* Its region may hold an older version, so without the item the block fails its checksum. */
static void check_pending(struct file *file, const struct item *item)
{
	uint64_t block = item->key.index;
	struct ondisk_checksums chunk;
	chunk_get(file->checker, file->inode, block / CHUNK_BLOCKS, &chunk);
	if (!item->key.kind && item->bytes == BLOCK_BYTES && sums_have(&chunk, block) &&
	    checksum(0, item->value, BLOCK_BYTES) == le_get(chunk.sums[block % CHUNK_BLOCKS]))
		return;
	problem(file->checker, file->inode,
		"the journalled data of block %" PRIu64 " does not match its checksum", block);
	give_up(file->checker, file->inode, "deleting the journalled data of block %" PRIu64,
		block);
	item_delete(file->checker, item->key);
}

static void check_size(struct file *file, struct ondisk_inode *record)
{
	uint64_t size = le_get(record->size);
	if (file->data_end <= div_up(size, BLOCK_BYTES) ||
	    item_exists(file->checker, key_of(SPACE_ORPHANS, file->inode, 0)))
		return;
	problem(file->checker, file->inode,
		"its size is %" PRIu64 ", but block %" PRIu64 " was written", size,
		file->data_end - 1);
	le_set(record->size, min_u64(file->data_end * BLOCK_BYTES, FS_MAX_FILE_BYTES));
}

static void check_block_count(struct file *file, struct ondisk_inode *record)
{
	uint64_t blocks = le_get(record->blocks);
	if (blocks == file->region_blocks)
		return;
	problem(file->checker, file->inode,
		"it counts %" PRIu64 " blocks, but its regions have %" PRIu64, blocks,
		file->region_blocks);
	if (blocks > file->region_blocks &&
	    le_get(record->size) > file->region_blocks * BLOCK_BYTES)
		give_up(file->checker, file->inode,
			"%" PRIu64 " blocks that it had allocated are now holes",
			blocks - file->region_blocks);
	le_set(record->blocks, file->region_blocks);
}

void check_content(struct checker *checker, uint64_t inode, struct ondisk_inode *record,
		   bool is_new)
{
	struct file file = { checker, inode, inode_dying(checker, inode, record),
			     .has_new_record = is_new };
	check_regions(&file);
	if (file.dying)
		return;
	struct item item;
	for_each_item(checker, &item, file_range(inode, ITEM_CHECKSUMS))
		check_chunk(&file, &item);
	for_each_item(checker, &item, object_range(SPACE_CHECKSUMS, inode))
		check_chunk(&file, &item);
	for_each_item(checker, &item, object_range(SPACE_PENDING, inode))
		check_pending(&file, &item);
	check_size(&file, record);
	check_lost_data(&file, record);
	check_block_count(&file, record);
}
