/*
 * Reading everything to find what is bad: the scrub, and catching up a disk that missed writes.
 *
 * All disks advance together, a stride at a time, so one address (cursor.major) says how far the
 * work is, and each disk is read from its start to its end.
 */
#include "internal.h"

#include <inttypes.h>

enum { STRIDE_BLOCKS = 256 * MIB / BLOCK_BYTES };

static int verify_step(struct job *job)
{
	struct reorg *reorg = job->reorg;
	struct disk_set disks = disks_where(reorg, disk_answers), with_more = { 0 };
	uint64_t lowest = UINT64_MAX;
	if (job->batch.error)
		return job->batch.error;
	disk_set_for_each(disk, &disks) {
		struct heat_subject next;
		int error = job_covers(job, disk)
				    ? next_subject(reorg, disk, job->cursor.major, &next)
				    : -ENOENT;
		if (error && error != -ENOENT)
			return error;
		if (!error) {
			lowest = min_u64(lowest, next.extent.start);
			disk_set_add(&with_more, disk);
		}
	}
	disk_set_for_each(disk, &with_more) {
		struct transfer transfer = { .kind = TRANSFER_VERIFY,
					     .from = { disk, lowest, STRIDE_BLOCKS } };
		disk_set_add(&transfer.disks, disk);
		if (vec_push(&job->transfers, transfer))
			return -ENOMEM;
		job->cursor.major = lowest + STRIDE_BLOCKS;
	}
	return job->transfers.count ? STEP_MORE : STEP_DONE;
}

static void estimate_total(struct job *job)
{
	struct disk_set disks = disks_where(job->reorg, disk_answers);
	uint64_t blocks = 0;
	disk_set_for_each(disk, &disks)
		blocks += job_covers(job, disk) ? disk_used_blocks(job->reorg, disk) : 0;
	job->total_bytes = blocks * BLOCK_BYTES;
}

/* Repairs may have gone to any disk. One that fails now is marked so by the pool. */
static void flush_repairs(struct reorg *reorg)
{
	struct disk_set disks = disks_where(reorg, disk_answers);
	pool_flush(reorg->pool, &disks);
}

/* ---- scrub ---- */

enum { SCRUB_NODES, SCRUB_DATA };

static int prepare_scrub(struct job *job, UNUSED const struct job_request *request,
			 struct error *error)
{
	int result = job_check_disk(job, true, error);
	if (!result && job->disk != ALL_DISKS &&
	    disk_lost(pool_state(job->reorg->pool, (unsigned)job->disk)))
		return fail(error, -ENXIO,
			    "disk %d does not answer, so it cannot be scrubbed\n"
			    "see what to do with: fivectl stats",
			    job->disk);
	estimate_total(job);
	return result;
}

/* cursor.note counts the nodes that have no good copy. */
static int count_node(void *context, const struct node_report *node)
{
	struct job *job = context;
	unsigned read = node->copies - (unsigned)__builtin_popcount(node->away);
	job->done_bytes += (uint64_t)read * NODE_BYTES;
	job->repaired_blocks += (uint64_t)__builtin_popcount(node->repaired) * NODE_BLOCKS;
	job->lost_blocks += node->dead ? NODE_BLOCKS : 0;
	job->cursor.note += node->dead;
	return 0;
}

static int scrub_nodes(struct job *job)
{
	enum { STEP_NODES = 64 };
	int result = meta_walk(job->reorg->meta, WALK_REPAIR, &job->metadata_cursor, STEP_NODES,
			       count_node, job);
	if (result == STEP_DONE)
		job->cursor.phase = SCRUB_DATA;
	return result < 0 ? result : STEP_MORE;
}

static int conclude_scrub(struct job *job)
{
	flush_repairs(job->reorg);
	/* Rewrites every label, the one thing not yet read, and stores the error counts. */
	int error = pool_publish(job->reorg->pool, NULL);
	if (error)
		return error;
	uint64_t repaired = job->repaired_blocks, lost = job->lost_blocks;
	struct size_text checked = size_format(job->done_bytes);
	if (!repaired && !lost)
		return job_done(job, "checked %s and found nothing wrong", checked.text);
	if (!lost)
		return job_done(job, "checked %s and repaired %" PRIu64 " block%s; nothing is lost",
				checked.text, repaired, plural(repaired));
	return job_done(job,
			"checked %s and repaired %" PRIu64 " block%s; %" PRIu64
			" had no good copy\n%s",
			checked.text, repaired, plural(repaired), lost,
			job->cursor.note ? "some held metadata: unmount and run fsck.fivefs -y"
					 : "list the files to restore with: fivectl damaged");
}

static int scrub_step(struct job *job)
{
	if (job->cursor.phase == SCRUB_NODES)
		return scrub_nodes(job);
	int result = verify_step(job);
	return result == STEP_DONE ? conclude_scrub(job) : result;
}

/* A disk that dies on the way is the business of healing, and the scrub goes on without it. */
static void scrub_landed(struct job *job, const struct transfer *transfer)
{
	if (transfer->result == job->batch.error &&
	    disk_lost(pool_state(job->reorg->pool, transfer->from.disk)))
		job->batch.error = 0;
}

const struct job_type scrub_job = { .urgency = URGENCY_HIGH,
				    .prepare = prepare_scrub,
				    .step = scrub_step,
				    .landed = scrub_landed };

/* ---- catching up ---- */

enum { CATCH_UP_PENDING, CATCH_UP_DATA, CATCH_UP_NODES, CATCH_UP_TRUSTED };

static int prepare_catch_up(struct job *job, UNUSED const struct job_request *request,
			    struct error *error)
{
	int result = job_check_disk(job, false, error);
	if (!result && pool_state(job->reorg->pool, (unsigned)job->disk) != DISK_STALE)
		return fail(error, -EINVAL,
			    "disk %d has missed no writes that it could catch up on", job->disk);
	return result;
}

/* Blocks that were written while their disk was away wait in the tree; a checkpoint takes them. */
static int send_pending_home(struct job *job)
{
	int result = fs_resend_pending(job->reorg->fs, &job->metadata_cursor);
	if (result == STEP_DONE)
		result = meta_checkpoint(job->reorg->meta);
	estimate_total(job);
	return result;
}

static int trust(struct job *job)
{
	struct reorg *reorg = job->reorg;
	flush_repairs(reorg);
	if (pool_state(reorg->pool, (unsigned)job->disk) != DISK_STALE)
		return -ENXIO;
	int error = pool_trust(reorg->pool, (unsigned)job->disk);
	return error ? error : space_follow_pool(reorg->space);
}

static int catch_up_phase(struct job *job)
{
	if (job->cursor.phase == CATCH_UP_PENDING)
		return send_pending_home(job);
	if (job->cursor.phase == CATCH_UP_DATA)
		return verify_step(job);
	/* Nodes leave the disk, since it may have missed some, and may come back once it is
	 * trusted. */
	int result = rehome_step(job, 0);
	return result == STEP_DONE && job->cursor.phase == CATCH_UP_NODES ? trust(job) : result;
}

static int catch_up_step(struct job *job)
{
	enum disk_state state = pool_state(job->reorg->pool, (unsigned)job->disk);
	if (!disk_answers(state))
		return job_done(job, "disk %d went away before it had caught up", job->disk);
	if (state != DISK_STALE && job->cursor.phase < CATCH_UP_TRUSTED)
		return job_enter(job, CATCH_UP_TRUSTED);
	int result = catch_up_phase(job);
	if (result != STEP_DONE)
		return result;
	if (job->cursor.phase < CATCH_UP_TRUSTED)
		return job_enter(job, job->cursor.phase + 1);
	if ((result = restore_copies(job->reorg)))
		return result;
	uint64_t repaired = job->repaired_blocks;
	return job_done(job, "disk %d is up to date again; %" PRIu64 " block%s rewritten",
			job->disk, repaired, plural(repaired));
}

/* It may have been away again since, so what was checked then proves nothing. */
static void catch_up_loaded(struct job *job)
{
	job_enter(job, CATCH_UP_PENDING);
	job->safe_cursor = job->cursor;
	job->done_bytes = 0;
}

const struct job_type catch_up_job = { .urgency = URGENCY_HIGH,
				       .prepare = prepare_catch_up,
				       .step = catch_up_step,
				       .loaded = catch_up_loaded };
