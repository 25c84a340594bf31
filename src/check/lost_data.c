/*
 * Data whose records are gone. It gets a form that fails to read until it is overwritten, so that a
 * loss never passes for zeros: a region, and checksums that its blocks do not match.
 */
#include "content.h"

#include <inttypes.h>

/* If a loss cannot be marked, the file loses its names, and a later stage takes it to lost+found.
 */
static void set_aside(struct file *file)
{
	uint64_t directory;
	struct entry entry;
	while (repairing(file->checker) &&
	       first_link(file->checker, file->inode, &directory, &entry))
		cut_link(file->checker, directory, &entry);
}

/* Gives [first, end) new regions, as far as there is room. Returns the first block without one. */
static uint64_t house(struct file *file, uint64_t first, uint64_t end)
{
	struct checker *checker = file->checker;
	for (uint32_t blocks = (uint32_t)(end - first); blocks;) {
		struct extent extent;
		if (!scratch_take(checker, blocks, &(struct disk_set){ 0 }, &extent)) {
			blocks /= 2;
			continue;
		}
		struct region region = { .first_block = first,
					 .width = 1,
					 .depth = 1,
					 .height = blocks,
					 .copies = 1,
					 .written = blocks,
					 .addresses = { address_of(extent.disk, extent.start) } };
		region_put(checker, file->inode, &region);
		damage_put(checker, file->inode, first, blocks);
		file->region_blocks += blocks;
		first += blocks;
		blocks = (uint32_t)min_u64(blocks, end - first);
	}
	return first;
}

void lose_blocks(struct file *file, struct ondisk_checksums *chunk, uint64_t first, uint64_t end)
{
	uint64_t housed = house(file, first, end);
	give_up(file->checker, file->inode, "blocks %" PRIu64 " to %" PRIu64 " are lost, and %s",
		first, end - 1,
		housed == end ? "stay unreadable until they are overwritten"
			      : "there is no room to mark them all");
	chunk_mark(chunk, first, housed, true);
	chunk_mark(chunk, housed, end, false);
	chunk_put(file, first / CHUNK_BLOCKS, chunk);
	if (housed < end)
		set_aside(file);
}

/* Punching a hole can also leave a tiny file without its item, so only a dead node counts. */
static void check_lost_inline(struct file *file, struct ondisk_inode *record)
{
	if (!(le_get(record->flags) & INODE_INLINE) || !le_get(record->size) ||
	    !data_is_lost(file->checker, file_key(file->inode, ITEM_INLINE, 0)))
		return;
	problem(file->checker, file->inode, "its data was in a dead node");
	if (!repairing(file->checker))
		return;
	lose_blocks(file, &(struct ondisk_checksums){ 0 }, 0, 1);
	le_set(record->flags, le_get(record->flags) & ~INODE_INLINE);
	le_set(record->blocks, file->region_blocks);
}

/* The next blocks before `end` that are in no region, from hole->start on. */
static bool next_hole(struct file *file, uint64_t end, struct extent *hole)
{
	struct region region;
	while (hole->start < end && !file->checker->error) {
		int result = region_find(file->checker->meta, file->inode, hole->start, &region);
		if (result || region.first_block > hole->start) {
			hole->blocks =
				(result ? end : min_u64(end, region.first_block)) - hole->start;
			return !result || result == -ENOENT;
		}
		hole->start = region_end(&region);
	}
	return false;
}

#define for_each_hole(file, hole, first, end)                                                      \
	for (struct extent(hole) = { .start = (first) }; next_hole(file, end, &(hole));            \
	     (hole).start += (hole).blocks)

/* A chunk that survives has told the truth about its blocks already. */
static void lose_holes(struct file *file, uint64_t first, uint64_t end)
{
	for (uint64_t base = first; base < end && !file->checker->error; base += CHUNK_BLOCKS) {
		struct ondisk_checksums chunk = { 0 };
		if (!data_is_lost(file->checker, checksums_key(file->inode, base / CHUNK_BLOCKS)))
			continue;
		for_each_hole(file, hole, base, min_u64(end, base + CHUNK_BLOCKS))
			lose_blocks(file, &chunk, hole.start, hole.start + hole.blocks);
	}
}

/*
 * Where regions went together with their checksums, nothing tells them from holes, so the holes
 * count as lost too. That takes space, which a very sparse file may not have had.
 */
static void check_lost_holes(struct file *file, const struct ondisk_inode *record)
{
	enum { NEAR_BLOCKS = NEAR_CHUNKS * CHUNK_BLOCKS };
	struct checker *checker = file->checker;
	uint64_t blocks = le_get(record->blocks), end = div_up(le_get(record->size), BLOCK_BYTES);
	if (!data_may_be_lost(checker, file_range(file->inode, ITEM_REGION)) ||
	    (blocks <= file->region_blocks && !file->has_new_record))
		return;
	uint64_t missing = blocks - min_u64(blocks, file->region_blocks), far_holes = 0;
	lose_holes(file, 0, min_u64(end, NEAR_BLOCKS));
	if (!data_may_be_lost(checker, object_range(SPACE_CHECKSUMS, file->inode)))
		return;
	for_each_hole(file, hole, NEAR_BLOCKS, end) far_holes += hole.blocks;
	if (far_holes <= missing + NEAR_BLOCKS) {
		lose_holes(file, NEAR_BLOCKS, end);
		return;
	}
	give_up(checker, file->inode, "some of its holes may have held data");
	set_aside(file);
}

void check_lost_data(struct file *file, struct ondisk_inode *record)
{
	if (le_get(record->flags) & INODE_INLINE)
		check_lost_inline(file, record);
	else
		check_lost_holes(file, record);
}
