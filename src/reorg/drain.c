/*
 * Emptying a disk, for remove, replace and rebuild alike. The mover reads each block from whichever
 * copy is good, so it matters little whether the disk still answers.
 *
 * A pass goes over the disk's extents by address (cursor.major is the disk, cursor.minor the
 * address). Passes repeat while they achieve something: whatever is still there is still to do.
 * Until cursor.note is set they take, of a lost disk, only what has a single copy left.
 */
#include "internal.h"

#include <stdio.h>

enum { DRAIN_METADATA, DRAIN_DATA, DRAIN_LEAVES, DRAIN_HAS_LEFT };
enum { BATCH_TRANSFERS = 128, BATCH_EXTENTS = 1024 };

static void drain_landed(struct job *job, const struct transfer *transfer)
{
	struct region region;
	if (transfer->moves &&
	    !region_find(job->reorg->meta, transfer->inode, transfer->first_block, &region))
		job->shared_disks |= region_shares_disks(&region);
	if (transfer->result != -ENOSPC || transfer->kind != TRANSFER_RESHAPE ||
	    region_find(job->reorg->meta, transfer->inode, transfer->block, &region))
		return;
	/* Two halves may find room where the whole did not. */
	enum { LEAST_HALF_BLOCKS = 64 };
	uint64_t half = region_blocks(&region) / 2;
	if (half >= max_u64(region_cut_unit(&region), LEAST_HALF_BLOCKS) &&
	    space_capacity(job->reorg->space, region.copies) >= half &&
	    !fs_split_region(job->reorg->fs, transfer->inode, region.first_block + half))
		job->pass.moved++;
}

static bool to_empty(struct job *job, unsigned disk)
{
	if (job->kind != JOB_REBUILD)
		return job->disk == (int)disk;
	return job_covers(job, disk) && disk_lost(pool_state(job->reorg->pool, disk)) &&
	       !disk_is_leaving(job->reorg, disk);
}

/* Returns STEP_DONE at the end of a pass. */
static int list_batch(struct job *job)
{
	struct cursor *at = &job->cursor;
	struct homes homes;
	homes_survey(job, &homes);
	int error = 0;
	for (unsigned seen = 0; !error && at->major < MAX_DISKS && seen < BATCH_EXTENTS &&
				job->transfers.count < BATCH_TRANSFERS;
	     seen++) {
		struct heat_subject next;
		unsigned disk = (unsigned)at->major;
		error = to_empty(job, disk) ? next_subject(job->reorg, disk, at->minor, &next)
					    : -ENOENT;
		if (error == -ENOENT) {
			at->major++;
			at->minor = 0;
			error = 0;
		} else if (!error) {
			at->minor = next.extent.start + 1;
			error = evacuate(job, &homes, &next);
		}
	}
	if (error)
		return error;
	return job->transfers.count || at->major < MAX_DISKS ? STEP_MORE : STEP_DONE;
}

static uint64_t blocks_left(struct job *job)
{
	uint64_t blocks = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(job->reorg->pool); disk++)
		blocks += to_empty(job, disk) ? disk_used_blocks(job->reorg, disk) : 0;
	return blocks;
}

static const char *sharing_note(const struct job *job)
{
	if (!job->shared_disks)
		return "";
	return "\nsome stripes now use a disk twice, so release 1.0.0 can no longer open the array";
}

static int conclude_rebuild(struct job *job)
{
	const struct tally *pass = &job->pass;
	struct size_text moved = size_format(job->moved_bytes);
	if (pass->no_room)
		room_await(job->reorg, blocks_left(job));
	if (pass->blocks_to_reshape)
		return fail(
			&job->outcome, -ENOSPC,
			"rebuilt %s, but %s still lack a copy: the free space is in small pieces\n"
			"free some space or, to rewrite %s in stripes that fit: fivectl rebuild",
			moved.text, BLOCKS_TEXT(blocks_left(job)),
			BLOCKS_TEXT(pass->blocks_to_reshape));
	if (pass->no_room || pass->too_few_disks || pass->failed)
		return fail(&job->outcome, pass->error ? pass->error : -ENOSPC,
			    "rebuilt %s, but %s still lack a copy: %s\n%s", moved.text,
			    BLOCKS_TEXT(blocks_left(job)), tally_cause(pass), tally_advice(pass));
	if (pass->unreachable)
		return job_done(job,
				"rebuilt %s; %s had no other copy, and wait for their disk\n"
				"list the files with: fivectl damaged%s",
				moved.text, BLOCKS_TEXT(blocks_left(job)), sharing_note(job));
	return job_done(job, "rebuilt %s; every file has all its copies again%s", moved.text,
			sharing_note(job));
}

static int end_pass(struct job *job)
{
	const struct tally *pass = &job->pass;
	bool stuck = pass->no_room || pass->too_few_disks || pass->unreachable || pass->failed;
	bool again = job_try_again(job, true);
	if (!again && pass->no_room && job->kind == JOB_REPLACE && !job->takes_floor)
		again = job->takes_floor = true;
	if (again || pass->postponed) {
		bool takes_all = job->cursor.note || pass->postponed;
		job_enter(job, DRAIN_DATA);
		job->cursor.note = takes_all;
		return STEP_MORE;
	}
	if (job->kind == JOB_REBUILD)
		return conclude_rebuild(job);
	if (!stuck)
		return job_enter(job, DRAIN_LEAVES);
	return fail(&job->outcome, pass->error ? pass->error : -ENOSPC,
		    "disk %d stays, with %s on it: %s; nothing was lost\n%s, and try again",
		    job->disk, BLOCKS_TEXT(blocks_left(job)), tally_cause(pass),
		    tally_advice(pass));
}

/* The job is past the disk, durably, before anyone can give its id to a new one. */
static int leave(struct job *job)
{
	struct reorg *reorg = job->reorg;
	pthread_mutex_lock(&reorg->membership);
	int error = pool_remove(reorg->pool, (unsigned)job->disk);
	if (!error)
		error = space_follow_pool(reorg->space);
	if (pool_state(reorg->pool, (unsigned)job->disk) == DISK_ABSENT) {
		job_enter(job, DRAIN_HAS_LEFT);
		job->safe_cursor = job->cursor;
		int stored = job_store(job, true);
		error = error ? error : stored;
	}
	pthread_mutex_unlock(&reorg->membership);
	return error ? error : STEP_MORE;
}

/* Writes that chose the disk before it began to drain may have landed behind the last pass. */
static int try_to_leave(struct job *job)
{
	enum { MOST_ROUNDS = 1000 };
	struct reorg *reorg = job->reorg;
	int result = meta_checkpoint(reorg->meta);
	if (!result)
		result = space_settle(reorg->space);
	if (!result)
		result = space_disk_empty(reorg->space, (unsigned)job->disk);
	if (result)
		return result < 0 ? result : leave(job);
	if (job->rounds++ >= MOST_ROUNDS)
		return fail(&job->outcome, -EBUSY,
			    "disk %d stays: %s on it could not be moved; nothing was lost\n"
			    "unmount, run fsck.fivefs, and try again",
			    job->disk, BLOCKS_TEXT(blocks_left(job)));
	job_back_off(job);
	return job_enter(job, DRAIN_METADATA);
}

static int conclude_removal(struct job *job)
{
	damage_review(job->reorg);
	int error = job->kind == JOB_REPLACE ? restore_copies(job->reorg) : 0;
	if (error)
		return error;
	char notes[256];
	snprintf(notes, sizeof(notes), "%s%s",
		 job->reorg->damage_known
			 ? "\nsome blocks have no good copy; list them with: fivectl damaged"
			 : "",
		 sharing_note(job));
	return job_done(job, "moved %s; disk %d has left the array and can be unplugged%s",
			size_format(job->moved_bytes).text, job->disk, notes);
}

int set_draining(struct reorg *reorg, unsigned disk, bool draining)
{
	struct disk_status status;
	pool_status(reorg->pool, disk, &status);
	if (status.state == DISK_ABSENT || status.draining == draining)
		return 0;
	int error = pool_set_draining(reorg->pool, disk, draining);
	return error ? error : space_follow_pool(reorg->space);
}

static int drain_step(struct job *job)
{
	uint64_t phase = job->cursor.phase;
	if (phase >= DRAIN_HAS_LEFT)
		return conclude_removal(job);
	int result =
		job->kind == JOB_REBUILD ? 0 : set_draining(job->reorg, (unsigned)job->disk, true);
	if (result)
		return result;
	job->total_bytes = job->done_bytes + blocks_left(job) * BLOCK_BYTES;
	if (phase == DRAIN_LEAVES && job->kind != JOB_REBUILD)
		return try_to_leave(job);
	result = phase == DRAIN_METADATA ? rehome_step(job, 0) : list_batch(job);
	if (result != STEP_DONE)
		return result;
	return phase == DRAIN_METADATA ? job_enter(job, DRAIN_DATA) : end_pass(job);
}

/* How a pass has fared is not stored, so it starts again, with less to do. */
static void drain_loaded(struct job *job)
{
	bool gone = job->kind != JOB_REBUILD &&
		    pool_state(job->reorg->pool, (unsigned)job->disk) == DISK_ABSENT;
	if (job->cursor.phase >= DRAIN_HAS_LEFT && job->kind != JOB_REBUILD)
		return;
	job_enter(job, gone ? DRAIN_HAS_LEFT : min_u64(job->cursor.phase, DRAIN_DATA));
	job->safe_cursor = job->cursor;
	if (gone)
		job_store(job, true);
}

static void drain_abandon(struct job *job)
{
	if (job->cursor.phase < DRAIN_HAS_LEFT)
		set_draining(job->reorg, (unsigned)job->disk, false);
}

static int prepare_rebuild(struct job *job, UNUSED const struct job_request *request,
			   struct error *error)
{
	int result = job_check_disk(job, true, error);
	job->flags &= ~(unsigned)JOB_ACCEPTS_LOSS;
	for (unsigned disk = 0; !result && disk < MAX_DISKS; disk++)
		if (job_covers(job, disk) && disk_lost(pool_state(job->reorg->pool, disk)))
			return 0;
	if (result)
		return result;
	return fail(error, -EINVAL,
		    "there is nothing to rebuild: %s missing or failed\n"
		    "to check and repair the disks that answer: fivectl scrub",
		    job->disk == ALL_DISKS ? "no disk is" : "that disk is not");
}

const struct job_type remove_job = { .urgency = URGENCY_HIGH,
				     .prepare = prepare_remove,
				     .dry_run = drain_dry_run,
				     .step = drain_step,
				     .landed = drain_landed,
				     .loaded = drain_loaded,
				     .abandon = drain_abandon };

const struct job_type replace_job = { .urgency = URGENCY_HIGH,
				      .prepare = prepare_replace,
				      .dry_run = drain_dry_run,
				      .step = drain_step,
				      .landed = drain_landed,
				      .loaded = drain_loaded,
				      .abandon = drain_abandon };

const struct job_type rebuild_job = { .urgency = URGENCY_HIGH,
				      .prepare = prepare_rebuild,
				      .step = drain_step,
				      .landed = drain_landed,
				      .loaded = drain_loaded };
