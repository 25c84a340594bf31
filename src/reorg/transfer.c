/* One piece of one transfer: the only calls of the mover and the verifier. */
#include "internal.h"

/* A piece also ends after this many extents or regions, however small they are. */
enum { PIECE_ITEMS = 64 };

static void count_copied(struct job *job, struct transfer *transfer, struct piece *piece,
			 uint64_t blocks)
{
	piece->blocks += blocks;
	transfer->done_blocks += blocks;
	job->done_bytes += blocks * BLOCK_BYTES;
}

void transfer_rewind(struct job *job, struct transfer *transfer)
{
	if (transfer->move)
		fs_move_cancel(transfer->move);
	transfer->move = NULL;
	transfer->done_blocks -= transfer->move_blocks;
	job->done_bytes -= transfer->move_blocks * BLOCK_BYTES;
	transfer->move_blocks = 0;
}

static int finish_move(struct job *job, struct transfer *transfer)
{
	int error = fs_move_finish(transfer->move);
	transfer->move = NULL;
	if (error)
		return error;
	uint64_t bytes = transfer->move_blocks * BLOCK_BYTES;
	transfer->move_blocks = 0;
	transfer->moves++;
	job->moved_bytes += bytes;
	job->reorg->moved_bytes += bytes;
	job->reorg->moves++;
	job->reorg->unsettled = true;
	return STEP_DONE;
}

/* Returns STEP_DONE once the open move has been switched in. */
static int copy(struct job *job, struct transfer *transfer, struct piece *piece)
{
	if (job->flags & JOB_ACCEPTS_LOSS)
		fs_move_accept_loss(transfer->move);
	while (piece->blocks < piece->most_blocks) {
		int64_t blocks = fs_move_step(transfer->move, piece->most_blocks - piece->blocks);
		if (blocks <= 0)
			return blocks ? (int)blocks : finish_move(job, transfer);
		piece->seeks++;
		transfer->move_blocks += (uint64_t)blocks;
		count_copied(job, transfer, piece, (uint64_t)blocks);
	}
	return STEP_MORE;
}

/* ---- moving an extent ---- */

/* Cuts the region before and after the hot part, which becomes the extent to move. */
static int cut_out_part(struct reorg *reorg, struct transfer *transfer)
{
	struct region region;
	int error = region_find(reorg->meta, transfer->inode, transfer->block, &region);
	int slot = error ? error : region_slot_of(&region, transfer->from);
	if (slot < 0)
		return slot == -ENOENT ? -ESTALE : slot;
	uint64_t last = transfer->part_offset + transfer->part_blocks - 1;
	if (last >= region_extent(&region, (unsigned)slot).blocks)
		return -ESTALE;
	unsigned column = (unsigned)slot % region.width;
	uint64_t first = region_unmap(&region, column, transfer->part_offset);
	uint64_t beyond = region_unmap(&region, column, last) + region_cut_unit(&region);
	if (beyond < region_end(&region))
		error = fs_split_region(reorg->fs, transfer->inode, beyond);
	if (!error && first >= region.first_block + region_cut_unit(&region))
		error = fs_split_region(reorg->fs, transfer->inode, first);
	if (!error)
		error = region_find(reorg->meta, transfer->inode, first, &region);
	if (error || (unsigned)slot >= region_extent_count(&region) ||
	    region_extent(&region, (unsigned)slot).disk != transfer->from.disk)
		return error && error != -ENOENT ? error : -ESTALE;
	transfer->from = region_extent(&region, (unsigned)slot);
	transfer->block = region.first_block;
	transfer->part_blocks = 0;
	return 0;
}

static int begin_move(struct reorg *reorg, struct transfer *transfer)
{
	if (!transfer->narrows)
		return fs_move_extent_with(reorg->fs, transfer->from, &transfer->to,
					   transfer->options, &transfer->move);
	struct region region;
	uint64_t block = transfer->block;
	int error = region_find(reorg->meta, transfer->inode, block, &region);
	if (!error && region_slot_of(&region, transfer->from) < 0)
		return -ESTALE;
	if (!error)
		error = fs_move_reshape(reorg->fs, transfer->inode, &block, RESHAPE_RISE,
					&transfer->move);
	return error == -ENOENT || (!error && !transfer->move) ? -ESTALE : error;
}

static int advance_move(struct job *job, struct transfer *transfer, struct piece *piece)
{
	struct reorg *reorg = job->reorg;
	if (!pool_takes_extents(reorg->pool, transfer->to.disk))
		return -ESTALE;
	int error = transfer->part_blocks ? cut_out_part(reorg, transfer) : 0;
	if (!error && !transfer->move)
		error = begin_move(reorg, transfer);
	if (error == -EEXIST ||
	    error == -ENODEV) /* the target has got a copy, or gone, meanwhile */
		return -ESTALE;
	return error ? error : copy(job, transfer, piece);
}

/* ---- reshaping a stretch of a file ---- */

static int advance_reshape(struct job *job, struct transfer *transfer, struct piece *piece)
{
	for (unsigned i = 0; i < PIECE_ITEMS && piece->blocks < piece->most_blocks; i++) {
		int result = 0;
		if (!transfer->move && transfer->block >= transfer->end_block)
			return STEP_DONE;
		if (!transfer->move) {
			transfer->next_block = transfer->block;
			result = fs_move_reshape(job->reorg->fs, transfer->inode,
						 &transfer->next_block, transfer->reshape,
						 &transfer->move);
		}
		if (result == -ENOENT)
			return STEP_DONE;
		if (!result && transfer->move)
			result = copy(job, transfer, piece);
		if (result)
			return result;
		transfer->block = transfer->next_block;
	}
	return STEP_MORE;
}

/* ---- verifying a stretch of a disk ---- */

/* Passes over what need not be read, and returns the length of the stretch that follows. */
static uint64_t next_stretch(struct job *job, struct transfer *transfer, uint64_t inode)
{
	struct extent extent = transfer->verifying;
	struct extent rest = { extent.disk, extent.start + transfer->verified_blocks,
			       extent.blocks - transfer->verified_blocks };
	if (transfer->kind == TRANSFER_VERIFY_MISSED &&
	    !fs_find_doubtful(job->reorg->fs, inode, &rest))
		rest = (struct extent){ extent.disk, extent.start + extent.blocks, 0 };
	job->done_bytes += (rest.start - extent.start - transfer->verified_blocks) * BLOCK_BYTES;
	transfer->verified_blocks = rest.start - extent.start;
	return rest.blocks;
}

static int verify_some(struct job *job, struct transfer *transfer, uint64_t inode,
		       struct piece *piece)
{
	struct extent extent = transfer->verifying;
	uint64_t blocks =
		min_u64(next_stretch(job, transfer, inode), piece->most_blocks - piece->blocks);
	if (!blocks)
		return 0;
	struct verify_result result = { 0 };
	int error = fs_verify_extent(job->reorg->fs, extent, transfer->verified_blocks, blocks,
				     &result);
	job->repaired_blocks += result.repaired;
	job->lost_blocks += result.lost;
	if (error)
		return error;
	count_copied(job, transfer, piece, blocks);
	transfer->verified_blocks += blocks;
	return 0;
}

/* `from` shrinks as its extents are done. One that changes meanwhile is read again as it now is. */
static int advance_verify(struct job *job, struct transfer *transfer, struct piece *piece)
{
	struct extent *range = &transfer->from, vanished = { 0 };
	piece->seeks = 1;
	for (unsigned i = 0; i < PIECE_ITEMS && piece->blocks < piece->most_blocks; i++) {
		struct heat_subject next;
		int error = range->blocks
				    ? next_subject(job->reorg, range->disk, range->start, &next)
				    : -ENOENT;
		if (error == -ENOENT ||
		    (!error && next.extent.start - range->start >= range->blocks))
			return STEP_DONE;
		if (error)
			return error;
		if (!same_extent(next.extent, transfer->verifying))
			transfer->verified_blocks = 0;
		transfer->verifying = next.extent;
		error = verify_some(job, transfer, next.inode, piece);
		if (error && error != -ESTALE)
			return error;
		if (error && !same_extent(vanished, next.extent)) {
			vanished = next.extent;
		} else if (error || transfer->verified_blocks == next.extent.blocks) {
			range->blocks -= next.extent.start + 1 - range->start;
			range->start = next.extent.start + 1;
		}
	}
	return STEP_MORE;
}

int transfer_advance(struct job *job, struct transfer *transfer, struct piece *piece)
{
	int result = transfer->kind == TRANSFER_MOVE	  ? advance_move(job, transfer, piece)
		     : transfer->kind == TRANSFER_RESHAPE ? advance_reshape(job, transfer, piece)
							  : advance_verify(job, transfer, piece);
	if (result < 0)
		transfer_rewind(job, transfer);
	return result;
}
