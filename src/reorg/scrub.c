/*
 * Reading everything to find what is bad.
 *
 * All disks advance together, a stride at a time, so one address (cursor.major) says how far the
 * work is, and each disk is read from its start to its end.
 */
#include "internal.h"

#include <inttypes.h>

enum { STRIDE_BLOCKS = 256 * MIB / BLOCK_BYTES };

int verify_step(struct job *job, enum transfer_kind kind)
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
		struct transfer transfer = { .kind = kind,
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
void flush_repairs(struct reorg *reorg)
{
	struct disk_set disks = disks_where(reorg, disk_answers);
	pool_flush_since(reorg->pool, &disks, pool_mark(reorg->pool), WAIT_FOR_NONE);
}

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

struct loss {
	uint64_t inode, blocks;
};

static int count_loss(void *context, const struct damaged_file *file)
{
	struct loss *loss = context;
	for (size_t i = 0; loss->inode != file->inode && i < file->range_count; i++)
		loss->blocks += div_up(file->ranges[i].bytes, BLOCK_BYTES);
	loss->inode = file->inode;
	return 0;
}

/* What lies only on lost disks was not read, and is as unreadable as what was found bad. */
static int count_unreachable(struct job *job, const struct disk_set *lost)
{
	struct loss loss = { 0 };
	int error = disk_set_count(lost) ? reorg_damaged(job->reorg, count_loss, &loss) : 0;
	job->lost_blocks = max_u64(job->lost_blocks, loss.blocks);
	return error == -ENOMEM ? error : 0;
}

static int conclude_scrub(struct job *job)
{
	struct disk_set unread = job->disk == ALL_DISKS ? disks_where(job->reorg, disk_lost)
							: (struct disk_set){ 0 };
	uint64_t journal_repairs = 0;
	flush_repairs(job->reorg);
	int error = count_unreachable(job, &unread);
	if (!error)
		error = meta_scrub_journal(job->reorg->meta, &journal_repairs);
	job->repaired_blocks += journal_repairs;
	/* Rewrites every label, the one thing not yet read, and stores the error counts. */
	if (error || (error = pool_publish(job->reorg->pool, NULL)))
		return error;
	uint64_t repaired = job->repaired_blocks, lost = job->lost_blocks;
	struct size_text checked = size_format(job->done_bytes);
	if (!lost && disk_set_count(&unread))
		return job_done(job,
				"checked %s and repaired %" PRIu64 " block%s; disk %u could not be "
				"read, but all its data has other copies",
				checked.text, repaired, plural(repaired),
				disk_set_next(&unread, 0));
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
	if (any_disk_away(job->reorg)) { /* or its stretch would be passed over */
		job->due = clock_now() + SECOND;
		return STEP_MORE;
	}
	int result = verify_step(job, TRANSFER_VERIFY);
	return result == STEP_DONE ? conclude_scrub(job) : result;
}

/* A disk that dies on the way is the business of healing, and the scrub goes on without it. */
void scrub_landed(struct job *job, const struct transfer *transfer)
{
	if (transfer->result == job->batch.error &&
	    !disk_answers(pool_state(job->reorg->pool, transfer->from.disk)))
		job->batch.error = 0;
}

const struct job_type scrub_job = { .urgency = URGENCY_HIGH,
				    .prepare = prepare_scrub,
				    .step = scrub_step,
				    .landed = scrub_landed };
