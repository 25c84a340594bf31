/*
 * Catching up a disk that has been away. It gets the metadata first: until it has all of that, its
 * old labels and what they lead to are left alone, so that it could still be mounted by itself.
 * Only what it may have missed is read.
 */
#include "internal.h"

#include <inttypes.h>

enum { BEGINNING, MISSED_NODES, METADATA, PENDING_BLOCKS, MISSED_DATA };

static const uint64_t AWAY_DISK_POLL = SECOND;

static int prepare_catch_up(struct job *job, UNUSED const struct job_request *request,
			    struct error *error)
{
	int result = job_check_disk(job, false, error);
	if (!result && pool_state(job->reorg->pool, (unsigned)job->disk) != DISK_STALE)
		return fail(error, -EINVAL,
			    "disk %d has missed no writes that it could catch up on", job->disk);
	return result;
}

/* Writes that went around the disk must be in the map before it is searched for them. */
static int begin(struct job *job)
{
	struct reorg *reorg = job->reorg;
	job->lapses = pool_lapses(reorg->pool, (unsigned)job->disk);
	job->done_bytes = 0;
	job->total_bytes = disk_used_blocks(reorg, (unsigned)job->disk) * BLOCK_BYTES;
	int error = fs_commit_buffered(reorg->fs);
	return error == -ENOMEM ? error : meta_barrier(reorg->meta);
}

/* The good copy may be on another disk that is away, whose own catch-up would not look here. */
static int check_reachable(const struct node_report *node)
{
	return node->dead && node->away ? -ENXIO : 0;
}

static int count_repairs(void *context, const struct node_report *node)
{
	struct job *job = context;
	job->repaired_blocks += (uint64_t)__builtin_popcount(node->repaired) * NODE_BLOCKS;
	return check_reachable(node);
}

static int repair_if_missed(void *context, const struct node_report *node)
{
	struct job *job = context;
	for (unsigned copy = 0; copy < node->copies; copy++) {
		struct extent extent = { address_disk(node->addresses[copy]),
					 address_block(node->addresses[copy]), NODE_BLOCKS };
		if (!job_covers(job, extent.disk) || !pool_find_missed(job->reorg->pool, &extent))
			continue;
		struct key only = node->first;
		int result = meta_walk(job->reorg->meta, WALK_REPAIR, &only, 1, count_repairs, job);
		return result < 0 ? result : 0;
	}
	return check_reachable(node);
}

static int repair_nodes(struct job *job)
{
	enum { STEP_NODES = 256 };
	return meta_walk(job->reorg->meta, WALK_POINTERS, &job->metadata_cursor, STEP_NODES,
			 repair_if_missed, job);
}

/* On a full array the room for the metadata is what the old metadata still takes up. */
static int take_metadata(struct job *job)
{
	struct reorg *reorg = job->reorg;
	if (any_disk_away(reorg)) {
		job->due = clock_now() + AWAY_DISK_POLL;
		return STEP_MORE;
	}
	int result = rehome_step(job, 0);
	if (result != STEP_DONE && result != -ENOSPC)
		return result;
	reorg->metadata_exposed |= result == -ENOSPC;
	result = pool_readmit(reorg->pool, (unsigned)job->disk, job->lapses);
	return result ? result : space_follow_pool(reorg->space);
}

/* Blocks that were written while their disk was away wait in the tree; a checkpoint takes them. */
static int send_pending_home(struct job *job)
{
	int result = fs_resend_pending(job->reorg->fs, &job->metadata_cursor);
	return result == STEP_DONE ? meta_checkpoint(job->reorg->meta) : result;
}

static int conclude(struct job *job)
{
	struct reorg *reorg = job->reorg;
	flush_repairs(reorg);
	int error = pool_caught_up(reorg->pool, (unsigned)job->disk, job->lapses);
	if (!error)
		error = space_follow_pool(reorg->space);
	if (!error)
		error = restore_copies(reorg);
	uint64_t repaired = job->repaired_blocks;
	return error ? error
		     : job_done(job, "disk %d is up to date again; %" PRIu64 " block%s rewritten",
				job->disk, repaired, plural(repaired));
}

static int check_data(struct job *job)
{
	int result = verify_step(job, TRANSFER_VERIFY_MISSED);
	return result == STEP_DONE ? conclude(job) : result;
}

static int catch_up_step(struct job *job)
{
	static int (*const PHASES[])(struct job *) = { [BEGINNING] = begin,
						       [MISSED_NODES] = repair_nodes,
						       [METADATA] = take_metadata,
						       [PENDING_BLOCKS] = send_pending_home,
						       [MISSED_DATA] = check_data };
	struct pool *pool = job->reorg->pool;
	enum disk_state state = pool_state(pool, (unsigned)job->disk);
	if (disk_is_up_to_date(state))
		return job_done(job, "disk %d is up to date", job->disk);
	if (state != DISK_STALE)
		return job_done(job, "disk %d went away before it had caught up", job->disk);
	uint64_t phase = job->cursor.phase, mark = pool_mark(pool);
	if (phase != BEGINNING && job->lapses != pool_lapses(pool, (unsigned)job->disk))
		return job_enter(job, BEGINNING);
	int result = PHASES[phase](job);
	if (result == -ESTALE || (result < 0 && pool_mark(pool) != mark))
		return job_enter(job, BEGINNING);
	return result == STEP_DONE && phase < MISSED_DATA ? job_enter(job, phase + 1) : result;
}

/* It may have been away again since, so what was checked then proves nothing. */
static void catch_up_loaded(struct job *job)
{
	job_enter(job, BEGINNING);
	job->safe_cursor = job->cursor;
}

const struct job_type catch_up_job = { .urgency = URGENCY_HIGH,
				       .prepare = prepare_catch_up,
				       .step = catch_up_step,
				       .loaded = catch_up_loaded };
