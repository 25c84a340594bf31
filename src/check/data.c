/* Every copy of every written block against its checksum, and repair from a good copy. */
#include "checker.h"

#include <inttypes.h>
#include <stdlib.h>

enum { BATCH_BLOCKS = 1024 };

struct batch {
	struct checker *checker;
	uint64_t inode;
	struct region region;
	size_t count;
	uint64_t blocks[BATCH_BLOCKS]; /* in the file */
	uint32_t sums[BATCH_BLOCKS];
	struct io ios[BATCH_BLOCKS * MAX_COPIES]; /* each block's copies, side by side */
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

/* An error may be that of a neighbour with which the request was merged. */
static bool copy_is_good(struct pool *pool, struct io *io, uint32_t sum)
{
	if (!disk_answers(pool_state(pool, io->disk)) ||
	    (io->error && pool_read(pool, io, 1, IO_BACKGROUND)))
		return false;
	return checksum(0, io->data, BLOCK_BYTES) == sum;
}

static void rewrite(struct batch *batch, struct io bad, void *data)
{
	batch->bad_copies++;
	if (!repairing(batch->checker))
		return;
	bad.data = data;
	if (succeeded(batch->checker, pool_write(batch->checker->pool, &bad, 1, IO_BACKGROUND),
		      "rewrite a bad copy of a block"))
		disk_set_add(&batch->rewritten, bad.disk);
}

static void judge_block(struct batch *batch, size_t index)
{
	struct pool *pool = batch->checker->pool;
	unsigned copies = batch->region.copies;
	struct io *ios = &batch->ios[index * copies];
	bool is_good[MAX_COPIES], may_return = false;
	void *source = NULL;
	for (unsigned copy = 0; copy < copies; copy++) {
		is_good[copy] = copy_is_good(pool, &ios[copy], batch->sums[index]);
		may_return |= disk_is_away(pool, ios[copy].disk);
		if (is_good[copy])
			source = ios[copy].data;
	}
	batch->checker->report->verified_blocks += source != NULL;
	if (!source && !may_return)
		note_lost(batch, batch->blocks[index]);
	for (unsigned copy = 0; copy < copies && source; copy++)
		if (!is_good[copy] && disk_is_current(pool, ios[copy].disk))
			rewrite(batch, ios[copy], source);
}

static void verify_batch(struct batch *batch)
{
	size_t count = batch->count * batch->region.copies;
	char *buffer = count ? mem_blocks(count) : NULL;
	if (count && succeeded(batch->checker, buffer ? 0 : -ENOMEM, "read the data")) {
		for (size_t i = 0; i < count; i++)
			batch->ios[i].data = buffer + i * BLOCK_BYTES;
		pool_read(batch->checker->pool, batch->ios, count, IO_BACKGROUND);
		for (size_t i = 0; i < batch->count && !batch->checker->error; i++)
			judge_block(batch, i);
	}
	free(buffer);
	batch->count = 0;
}

static void add_block(struct batch *batch, uint64_t block, uint32_t sum)
{
	const struct region *region = &batch->region;
	struct run run = region_map(region, block);
	for (unsigned copy = 0; copy < region->copies; copy++) {
		struct extent extent = region_extent(region, copy * region->width + run.column);
		batch->ios[batch->count * region->copies + copy] =
			(struct io){ .block = extent.start + run.offset,
				     .blocks = 1,
				     .disk = (uint8_t)extent.disk };
	}
	batch->blocks[batch->count] = block;
	batch->sums[batch->count++] = sum;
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
		if (!chunk_has(&chunk, block))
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
	if (!batch) {
		succeeded(checker, -ENOMEM, "read the data");
		return;
	}
	batch->checker = checker;
	for_each_region(checker, visit_region, batch);
	if (disk_set_count(&batch->rewritten))
		succeeded(checker, pool_flush(checker->pool, &batch->rewritten), "flush the disks");
	free(batch);
}
