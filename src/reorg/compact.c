/*
 * Partial compaction (FIVE, section 4.2.1): the extents in a window shift towards its low end, so
 * that its holes join. An extent is only ever copied into free space. One that is larger than the
 * hole before it steps aside instead, which makes that hole large enough for its like.
 *
 * cursor.major and cursor.minor are what is left of the window; cursor.note counts failed tries.
 */
#include "internal.h"

enum { BATCH_EXTENTS = 256, TRIES = 3, WINDOWS_PER_DISK = 3 };

/* To another hole of its disk if one is large enough, and otherwise to another disk. */
static int step_aside(struct job *job, const struct heat_subject *subject)
{
	struct space_status status;
	space_status(job->reorg->space, subject->extent.disk, &status);
	int disk = (int)subject->extent.disk;
	if (status.largest < subject->extent.blocks) {
		struct extent_view view = { .subject = *subject };
		struct disk_view disks[MAX_DISKS];
		struct array_view array = allocator_view(fs_allocator(job->reorg->fs), disks);
		struct region region;
		disk = extent_describe(job->reorg, &view, &region);
		if (!disk)
			disk = policy_new_home(&array, &view);
	}
	if (disk < 0)
		return disk == -ENOSPC || disk == -ESTALE ? 0 : disk;
	return batch_add_move(job, subject, (struct space_request){ .disk = (unsigned)disk });
}

/* Lists the extents right after the hole, for as long as they fit into it. */
static int shift_into(struct job *job, struct extent hole, struct heat_subject next)
{
	uint64_t at = hole.start, hole_end = hole.start + hole.blocks;
	for (uint64_t from = hole_end; job->transfers.count < BATCH_EXTENTS;) {
		if (next.extent.start != from || from >= job->cursor.minor ||
		    next.extent.blocks > hole_end - at)
			break;
		struct space_request to = { .disk = hole.disk, .near = at, .exactly_there = true };
		int error = batch_add_move(job, &next, to);
		at += next.extent.blocks;
		from += next.extent.blocks;
		if (!error)
			error = next_subject(job->reorg, hole.disk, from, &next);
		if (error)
			return error == -ENOENT ? 0 : error;
	}
	return 0;
}

int compaction_step(struct job *job, unsigned disk)
{
	struct cursor *window = &job->cursor;
	struct extent hole;
	struct heat_subject next;
	int error = space_next_free(job->reorg->space, disk, window->major, &hole);
	if (!error)
		error = next_subject(job->reorg, disk, hole.start, &next);
	if (error)
		return error == -ENOENT ? STEP_DONE : error;
	if (next.extent.start >= window->minor)
		return STEP_DONE;
	window->major = hole.start;
	window->note = job->batch.moved ? 1 : window->note + 1;
	if (window->note > TRIES) { /* it stays where it is */
		window->major = next.extent.start;
		window->note = 0;
	} else if (next.extent.start != hole.start + hole.blocks) {
		error = space_settle(job->reorg->space); /* what lies between may have been freed */
	} else if (next.extent.blocks > hole.blocks) {
		error = step_aside(job, &next);
	} else {
		error = shift_into(job, hole, next);
	}
	return error ? error : STEP_MORE;
}

int compaction_begin(struct job *job, unsigned disk, uint64_t blocks)
{
	struct gathering found;
	int error = space_settle(job->reorg->space);
	if (!error)
		error = window_find(job->reorg, disk, blocks, &found);
	if (error)
		return error;
	job->cursor.major = found.window.low;
	job->cursor.minor = found.window.high;
	job->cursor.note = 0;
	job->total_bytes = max_u64(job->total_bytes,
				   job->done_bytes + found.window.moved_blocks * BLOCK_BYTES);
	return 0;
}

/* ---- by command: cursor.phase is the disk ---- */

static bool to_compact(const struct job *job, unsigned disk)
{
	return job_covers(job, disk) && pool_state(job->reorg->pool, disk) == DISK_ONLINE;
}

static int conclude(struct job *job)
{
	uint64_t largest = 0;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		struct space_status status = { 0 };
		if (to_compact(job, disk))
			space_status(job->reorg->space, disk, &status);
		largest = max_u64(largest, status.largest);
	}
	if (!job->moved_bytes)
		return job_done(
			job, "nothing to move: the free space is as whole as it pays to make it");
	return job_done(job, "moved %s; the largest free extent is now %s",
			size_format(job->moved_bytes).text, BLOCKS_TEXT(largest));
}

static int compact_step(struct job *job)
{
	unsigned disk = (unsigned)min_u64(job->cursor.phase, MAX_DISKS);
	if (disk >= pool_disk_limit(job->reorg->pool))
		return conclude(job);
	int result = -ENOENT;
	if (to_compact(job, disk) && job->cursor.minor) {
		result = compaction_step(job, disk);
		if (result == STEP_DONE)
			job->cursor.minor = 0;
	} else if (to_compact(job, disk) && job->rounds++ < WINDOWS_PER_DISK) {
		/* New files and nodes may have landed in the last window while it was shifted. */
		result = compaction_begin(job, disk, 0);
	}
	if (result != -ENOENT)
		return result < 0 ? result : STEP_MORE;
	job->rounds = 0;
	return job_enter(job, disk + 1);
}

static int list_window(struct reorg *reorg, unsigned disk, const struct window *window,
		       struct dry_run *run)
{
	struct speed speed = pool_speed(reorg->pool, disk);
	struct heat_subject next;
	int error;
	for (uint64_t from = window->low;
	     !(error = next_subject(reorg, disk, from, &next)) && next.extent.start < window->high;
	     from = next.extent.start + 1) {
		uint64_t bytes = next.extent.blocks * BLOCK_BYTES;
		double seconds = 2 * policy_access_seconds(&speed, (double)bytes, 1);
		error = dry_run_add(run,
				    (struct move_report){ .inode = next.inode,
							  .offset = next.first_block * BLOCK_BYTES,
							  .from = (int)disk,
							  .to = (int)disk,
							  .bytes = bytes,
							  .cost_ms = 1000 * seconds });
		if (error)
			break;
	}
	return error == -ENOENT ? 0 : error;
}

static int compact_dry_run(struct job *job, struct dry_run *run)
{
	struct gathering best = { 0 };
	unsigned best_disk = 0, disks = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(job->reorg->pool); disk++) {
		struct gathering found;
		int error =
			to_compact(job, disk) ? window_find(job->reorg, disk, 0, &found) : -ENOENT;
		if (error == -ENOENT)
			continue;
		if (error || (error = list_window(job->reorg, disk, &found.window, run)))
			return error;
		disks++;
		if (found.blocks - found.largest > best.blocks - best.largest) {
			best = found;
			best_disk = disk;
		}
	}
	if (!disks)
		dry_run_gain(run, "none: the free space is as whole as it pays to make it");
	else
		dry_run_gain(run,
			     "the largest free extent grows on %u disk%s; on disk %u from %s to %s",
			     disks, plural(disks), best_disk, BLOCKS_TEXT(best.largest),
			     BLOCKS_TEXT(best.blocks));
	return 0;
}

const struct job_type compact_job = { .urgency = URGENCY_HIGH,
				      .prepare = prepare_for_online_disk,
				      .step = compact_step,
				      .dry_run = compact_dry_run };
