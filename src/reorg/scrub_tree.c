/* Scrubbing one file, or all below a directory: every copy of its data, file by file. */
#include "internal.h"

#include <inttypes.h>

enum { TREE_MEASURES, TREE_VERIFIES, TREE_COUNTS_LOSS };
enum { STEP_INODES = 512, STEP_TRANSFERS = 256 };

static int list_region(struct job *job, const struct region *region)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct extent extent = region_extent(region, slot);
		struct transfer transfer = { .kind = TRANSFER_VERIFY,
					     .from = { extent.disk, extent.start, 1 } };
		if (!disk_answers(pool_state(job->reorg->pool, extent.disk)))
			continue;
		disk_set_add(&transfer.disks, extent.disk);
		if (job->cursor.phase == TREE_MEASURES)
			job->total_bytes += extent.blocks * BLOCK_BYTES;
		else if (vec_push(&job->transfers, transfer))
			return -ENOMEM;
	}
	return 0;
}

/*
 * Returns STEP_MORE if the batch filled up within the file. The place is kept in metadata_cursor,
 * which is not stored: after a remount that one file starts again.
 */
static int list_file(struct job *job, uint64_t inode)
{
	struct key *place = &job->metadata_cursor;
	struct region region;
	int error = fs_settle(job->reorg->fs, inode);
	uint64_t block = place->object == inode ? place->index : 0;
	for (; !error && !(error = region_find(job->reorg->meta, inode, block, &region));
	     block = region_end(&region)) {
		if (job->transfers.count >= STEP_TRANSFERS) {
			*place = (struct key){ .object = inode, .index = block };
			return STEP_MORE;
		}
		if ((error = list_region(job, &region)))
			break;
	}
	*place = (struct key){ 0 };
	return error == -ENOENT || error == -ESTALE ? 0 : error;
}

static int list_files(struct job *job)
{
	for (unsigned i = 0; i < STEP_INODES; i++) {
		struct cursor next = job->cursor;
		uint64_t inode;
		int result = walk_next(job->reorg, job->subject, &next, &inode);
		if (result == -ENOENT)
			return job->transfers.count ? STEP_MORE : STEP_DONE;
		if (result || (result = list_file(job, inode)))
			return result;
		job->cursor = next;
	}
	return STEP_MORE;
}

static int add_lost_range(void *context, UNUSED uint64_t offset, uint64_t bytes)
{
	struct job *job = context;
	job->cursor.note += div_up(bytes, BLOCK_BYTES);
	return 0;
}

/* Verifying does not see what lies on a disk that does not answer. cursor.note counts all loss. */
static int count_loss(struct job *job, uint64_t inode)
{
	return fs_lost_ranges(job->reorg->fs, inode, add_lost_range, job);
}

static int conclude(struct job *job)
{
	struct disk_set disks = disks_where(job->reorg, disk_answers);
	pool_flush(job->reorg->pool, &disks);
	int error = pool_publish(job->reorg->pool, NULL); /* stores the error counts */
	if (error)
		return error;
	job->lost_blocks = job->cursor.note;
	return job_done(job, "checked %s and repaired %" PRIu64 " block%s; %s%s",
			size_format(job->done_bytes).text, job->repaired_blocks,
			plural(job->repaired_blocks),
			job->lost_blocks ? BLOCKS_TEXT(job->lost_blocks) : "nothing",
			job->lost_blocks
				? " cannot be read\nlist the files to restore with: fivectl damaged"
				: " is lost");
}

static int tree_step(struct job *job)
{
	uint64_t phase = job->cursor.phase;
	if (job->batch.error)
		return job->batch.error;
	int result = phase < TREE_COUNTS_LOSS ? list_files(job) : walk_some(job, count_loss);
	if (result != STEP_DONE)
		return result;
	return phase < TREE_COUNTS_LOSS ? job_enter(job, phase + 1) : conclude(job);
}

const struct job_type scrub_tree_job = { .urgency = URGENCY_HIGH,
					 .prepare = prepare_for_tree,
					 .step = tree_step,
					 .landed = scrub_landed };
