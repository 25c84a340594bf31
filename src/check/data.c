/* Every copy of every written block against its checksum, and repair from a good copy. */
#include "checker.h"

#include <inttypes.h>
#include <stdlib.h>

#include <fivefs/stripe.h>

enum { BATCH_BLOCKS = 1024 };

struct batch {
	struct checker *checker;
	uint64_t inode;
	struct region region;
	size_t count;
	struct page pages[BATCH_BLOCKS];
	struct stripe_block blocks[BATCH_BLOCKS];
	uint8_t *data;
	struct disk_set rewritten;
	uint64_t bad_copies, seen_blocks;
	uint64_t lost_first, lost_blocks; /* the run of lost blocks that is not yet reported */
};

static void report_lost(struct batch *batch)
{
	struct checker *checker = batch->checker;
	if (!batch->lost_blocks)
		return;
	problem(checker, batch->inode, "no copy of blocks %" PRIu64 " to %" PRIu64 " is good",
		batch->lost_first, batch->lost_first + batch->lost_blocks - 1);
	damage_put(checker, batch->inode, batch->lost_first, batch->lost_blocks);
	checker->report->lost_blocks += batch->lost_blocks;
	batch->lost_blocks = 0;
}

static void note_lost(struct batch *batch, uint64_t block)
{
	if (block != batch->lost_first + batch->lost_blocks)
		report_lost(batch);
	if (!batch->lost_blocks++)
		batch->lost_first = block;
}

static void judge_block(struct batch *batch, struct stripe_block *block)
{
	struct checker *checker = batch->checker;
	if (block->page->state == PAGE_LOST)
		note_lost(batch, block->page->block);
	if (block->page->state != PAGE_READY)
		return;
	checker->report->verified_blocks++;
	for_each_place(place, block)
	{
		if (place->state == PLACE_GOOD || !disk_is_current(checker->pool, place->disk))
			continue;
		place->state = PLACE_TO_WRITE;
		batch->bad_copies++;
	}
}

static int rewrite_bad_places(struct batch *batch)
{
	int error = stripe_write_places(batch->checker->pool, batch->blocks, batch->count,
					WAIT_FOR_ALL, &batch->rewritten);
	for (size_t i = 0; !error && i < batch->count; i++)
		for_each_place(place, &batch->blocks[i]) error =
			place->state == PLACE_TO_WRITE ? -EIO : error;
	return error;
}

static void verify_batch(struct batch *batch)
{
	struct checker *checker = batch->checker;
	if (batch->count &&
	    succeeded(checker,
		      stripe_recover(checker->pool, batch->blocks, batch->count, IO_BACKGROUND),
		      "read the data")) {
		for (size_t i = 0; i < batch->count && !checker->error; i++)
			judge_block(batch, &batch->blocks[i]);
		if (repairing(checker))
			succeeded(checker, rewrite_bad_places(batch),
				  "rewrite a bad copy of a block");
	}
	batch->count = 0;
}

static void add_block(struct batch *batch, uint64_t block, uint32_t sum)
{
	struct page *page = &batch->pages[batch->count];
	*page = (struct page){ .block = block,
			       .data = batch->data + batch->count * BLOCK_BYTES,
			       .sum = sum };
	batch->blocks[batch->count++] = stripe_locate(&batch->region, page);
	if (batch->count == BATCH_BLOCKS)
		verify_batch(batch);
}

static void verify_region(struct batch *batch)
{
	struct checker *checker = batch->checker;
	const struct region *region = &batch->region;
	bool has_pending = range_has_items(checker, object_range(SPACE_PENDING, batch->inode));
	struct ondisk_checksums chunk;
	for (uint64_t block = region->first_block; block < region->first_block + region->written;
	     block++) {
		if (block == region->first_block || block % CHUNK_BLOCKS == 0)
			chunk_get(checker, batch->inode, block / CHUNK_BLOCKS, &chunk);
		if (!sums_have(&chunk, block))
			continue;
		if (has_pending && item_exists(checker, key_of(SPACE_PENDING, batch->inode, block)))
			checker->report->verified_blocks++;
		else
			add_block(batch, block, (uint32_t)le_get(chunk.sums[block % CHUNK_BLOCKS]));
	}
	verify_batch(batch);
	report_lost(batch);
	if (batch->bad_copies)
		problem(checker, batch->inode,
			"its region at block %" PRIu64 " has %" PRIu64 " bad copies of blocks",
			region->first_block, batch->bad_copies);
	batch->bad_copies = 0;
}

static void visit_region(void *context, uint64_t inode, const struct region *region)
{
	struct batch *batch = context;
	struct checker *checker = batch->checker;
	struct ondisk_inode record;
	batch->seen_blocks += region_blocks(region) * region->copies;
	if (inode_get(checker, inode, &record) && !inode_dying(checker, inode, &record)) {
		batch->inode = inode;
		batch->region = *region;
		verify_region(batch);
	}
	progress(checker, batch->seen_blocks, checker->report->data_blocks);
}

void check_data(struct checker *checker)
{
	begin_stage(checker, "data");
	checker->report->verified_blocks = checker->report->lost_blocks = 0;
	struct batch *batch = mem_zalloc(sizeof(*batch));
	if (!batch || !(batch->data = mem_blocks(BATCH_BLOCKS))) {
		free(batch);
		succeeded(checker, -ENOMEM, "read the data");
		return;
	}
	batch->checker = checker;
	for_each_region(checker, visit_region, batch);
	if (disk_set_count(&batch->rewritten))
		succeeded(checker, pool_flush(checker->pool, &batch->rewritten), "flush the disks");
	free(batch->data);
	free(batch);
}
