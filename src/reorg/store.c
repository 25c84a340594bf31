/* Jobs in SPACE_JOBS, so that they outlive the mount. */
#include "internal.h"

#include <inttypes.h>

/* The places of ondisk_job.arguments. A disk is stored as its id plus one; zero is all, or none. */
enum { ARGUMENT_DISK, ARGUMENT_NEW_DISK, ARGUMENT_SUBJECT, ARGUMENT_MOVED_BYTES };

static void encode(struct job *job, struct ondisk_job *record)
{
	pthread_mutex_lock(&job->reorg->lock);
	/* Healing that was paused goes on at the next mount, lest it be forgotten. */
	bool paused = job->paused && !(job->flags & JOB_AUTOMATIC);
	struct cursor cursor = job->again ? (struct cursor){ 0 } : job->safe_cursor;
	pthread_mutex_unlock(&job->reorg->lock);
	le_set(record->kind, job->kind);
	le_set(record->flags, job->flags | (paused ? JOB_STORED_PAUSED : 0));
	le_set(record->arguments[ARGUMENT_DISK], (uint64_t)job->disk + 1);
	le_set(record->arguments[ARGUMENT_NEW_DISK], (uint64_t)job->new_disk + 1);
	le_set(record->arguments[ARGUMENT_SUBJECT], job->subject);
	le_set(record->arguments[ARGUMENT_MOVED_BYTES], job->moved_bytes);
	le_set(record->cursor[0], cursor.phase);
	le_set(record->cursor[1], cursor.major);
	le_set(record->cursor[2], cursor.minor);
	le_set(record->cursor[3], cursor.note);
	le_set(record->done_bytes, job->done_bytes);
	le_set(record->total_bytes, job->total_bytes);
	le_set(record->errors, job->lost_blocks);
	le_set(record->repaired, job->repaired_blocks);
	le_set(record->started, job->started);
}

int job_store(struct job *job, bool durably)
{
	struct ondisk_job record;
	struct txn txn = { 0 };
	encode(job, &record);
	txn_put(&txn, key_of(SPACE_JOBS, job->id, 0), &record, sizeof(record));
	job->stored_at = clock_now();
	/* From the reserve: a full array is just the one that needs another disk. */
	int error = meta_commit(job->reorg->meta, &txn, COMMIT_RESERVED);
	return error || !durably ? error : meta_sync(job->reorg->meta);
}

int job_erase(struct job *job)
{
	struct txn txn = { 0 };
	txn_delete(&txn, key_of(SPACE_JOBS, job->id, 0));
	int error = meta_commit(job->reorg->meta, &txn, COMMIT_RESERVED);
	return error || job->flags & JOB_AUTOMATIC ? error : meta_sync(job->reorg->meta);
}

static bool possible(const struct item *item)
{
	const struct ondisk_job *record = (const void *)item->value;
	if (item->bytes != sizeof(*record) || !item->key.object || item->key.object == UINT64_MAX)
		return false;
	uint64_t kind = le_get(record->kind), disk = le_get(record->arguments[ARGUMENT_DISK]);
	uint64_t new_disk = le_get(record->arguments[ARGUMENT_NEW_DISK]);
	bool needs_disk = kind == JOB_REMOVE || kind == JOB_REPLACE || kind == JOB_CATCH_UP;
	bool needs_new_disk = kind == JOB_ADD || kind == JOB_REPLACE;
	return kind >= JOB_COOL && kind < JOB_KINDS && disk <= MAX_DISKS && new_disk <= MAX_DISKS &&
	       (disk || !needs_disk) && (new_disk || !needs_new_disk) &&
	       (kind != JOB_REBALANCE ||
		le_get(record->arguments[ARGUMENT_SUBJECT]) <= REBALANCE_SORT_PARTITION);
}

static int load(struct reorg *reorg, const struct item *item)
{
	const struct ondisk_job *record = (const void *)item->value;
	struct job *job = job_of_kind(reorg, (enum job_kind)le_get(record->kind));
	if (!job)
		return -ENOMEM;
	job->id = item->key.object;
	job->flags = (unsigned)le_get(record->flags) & ~(unsigned)JOB_STORED_PAUSED;
	job->paused = le_get(record->flags) & JOB_STORED_PAUSED;
	job->disk = (int)le_get(record->arguments[ARGUMENT_DISK]) - 1;
	job->new_disk = (int)le_get(record->arguments[ARGUMENT_NEW_DISK]) - 1;
	job->subject = le_get(record->arguments[ARGUMENT_SUBJECT]);
	job->moved_bytes = le_get(record->arguments[ARGUMENT_MOVED_BYTES]);
	job->cursor = (struct cursor){ le_get(record->cursor[0]), le_get(record->cursor[1]),
				       le_get(record->cursor[2]), le_get(record->cursor[3]) };
	job->safe_cursor = job->cursor;
	job->done_bytes = le_get(record->done_bytes);
	job->total_bytes = le_get(record->total_bytes);
	job->lost_blocks = le_get(record->errors);
	job->repaired_blocks = le_get(record->repaired);
	job->started = le_get(record->started);
	job_name(job);
	job_enlist(job);
	if (reorg->writable && job->type->loaded)
		job->type->loaded(job);
	return 0;
}

/* Damage here costs a job, and must not cost the mount. */
int jobs_load(struct reorg *reorg)
{
	struct key from = key_of(SPACE_JOBS, 0, 0), last = key_of(SPACE_JOBS, UINT64_MAX, 0);
	struct item item;
	int error;
	while (!(error = meta_first(reorg->meta, from, last, &item))) {
		if (!possible(&item))
			log_error("job %" PRIu64 " is not understood, and is left alone",
				  item.key.object);
		else if ((error = load(reorg, &item)))
			return error;
		reorg->next_id = max_u64(reorg->next_id, item.key.object + 1);
		from = key_after(item.key);
	}
	if (error == -EIO)
		log_error("the list of jobs cannot be read; unmount and run fsck.fivefs");
	return error == -ENOMEM ? error : 0;
}
