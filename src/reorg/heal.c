/*
 * What follows by itself when a disk is lost or returns. The metadata gets its copies back at once,
 * since it is small and everything hangs on it. Data waits out the delay, in case the disk is only
 * unplugged. Each remedy is tried once, until something changes that might let it succeed.
 */
#include "internal.h"

int rehome_step(struct job *job, unsigned copies)
{
	return space_rehome_metadata(job->reorg->space, copies, &job->metadata_cursor);
}

int restore_copies(struct reorg *reorg)
{
	return job_start_automatic(reorg, JOB_CONVERT, ALL_DISKS, ROOT_INODE, JOB_ONLY_RAISES);
}

void damage_review(struct reorg *reorg)
{
	uint64_t inode = 0;
	int error = next_inode_in(reorg, SPACE_DAMAGE, &inode);
	if (!error || error == -ENOENT)
		reorg->damage_known = !error;
}

/* ---- metadata ---- */

static void metadata_review(struct job *job)
{
	if (!job->reorg->metadata_exposed)
		return;
	job->reorg->metadata_exposed = false;
	job_enter(job, 0);
	job->due = 0;
}

static int metadata_step(struct job *job)
{
	int result = space_follow_pool(job->reorg->space);
	if (!result)
		result = rehome_step(job, 0);
	if (result < 0 && result != -ENOMEM && result != -EROFS)
		log_error("cannot give the metadata all its copies: %s", strerror(-result));
	return result;
}

const struct job_type metadata_work = { .step = metadata_step, .review = metadata_review };

static bool metadata_lacks_copies(struct reorg *reorg)
{
	struct meta_status status;
	struct disk_set online = disks_online(reorg);
	meta_status(reorg->meta, &status);
	return space_copies_outdated(reorg->space, 0) ||
	       status.journal_copies < min_u64(status.copies, disk_set_count(&online));
}

/* ---- data ---- */

static void start_once(struct reorg *reorg, enum job_kind kind, unsigned disk)
{
	struct disk_set *tried =
		kind == JOB_REBUILD ? &reorg->rebuild_tried : &reorg->catch_up_tried;
	if (disk_set_has(tried, disk) || disk_is_leaving(reorg, disk))
		return;
	pthread_mutex_lock(&reorg->lock);
	bool under_way = job_under_way(reorg, kind, (int)disk);
	pthread_mutex_unlock(&reorg->lock);
	if (under_way || !job_start_automatic(reorg, kind, (int)disk, 0, 0))
		disk_set_add(tried, disk);
}

/* The labels date the loss, so the delay does not start again with each mount. */
uint64_t seconds_until_rebuild(struct reorg *reorg, unsigned disk)
{
	struct settings settings;
	struct disk_status status;
	fs_settings(reorg->fs, &settings);
	pool_status(reorg->pool, disk, &status);
	uint64_t now = clock_wall() / SECOND, delay = settings_get(&settings, SET_REBUILD_DELAY);
	uint64_t since = status.stale_since ? status.stale_since : reorg->started;
	return delay - min_u64(delay, now - min_u64(now, since));
}

static void review_disks(struct reorg *reorg)
{
	static const uint64_t LONGEST_WAIT_SECONDS = 86400;
	struct disk_set lost = disks_where(reorg, disk_lost);
	reorg->rebuild_due = NEVER;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		if (pool_state(reorg->pool, disk) == DISK_STALE)
			start_once(reorg, JOB_CATCH_UP, disk);
		if (!disk_set_has(&lost, disk)) {
			disk_set_remove(&reorg->rebuild_tried, disk);
			continue;
		}
		reorg->metadata_exposed |= !disk_set_has(&reorg->lost, disk);
		uint64_t seconds =
			min_u64(seconds_until_rebuild(reorg, disk), LONGEST_WAIT_SECONDS);
		if (seconds)
			reorg->rebuild_due =
				min_u64(reorg->rebuild_due, clock_now() + seconds * SECOND);
		else
			start_once(reorg, JOB_REBUILD, disk);
	}
	reorg->lost = lost;
	if (!reorg->metadata_reviewed)
		reorg->metadata_exposed |= metadata_lacks_copies(reorg);
	reorg->metadata_reviewed = true;
}

/* Reads find damage too. Looking only after an error keeps an idle array still. */
static void review_errors(struct reorg *reorg)
{
	uint64_t errors = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++) {
		struct disk_status status;
		pool_status(reorg->pool, disk, &status);
		errors += status.checksum_errors + status.read_errors;
	}
	if (errors != reorg->errors_seen || reorg->damage_known)
		damage_review(reorg);
	reorg->errors_seen = errors;
}

uint64_t heal_review(struct reorg *reorg)
{
	bool changed = atomic_exchange(&reorg->disks_changed, false);
	if (fs_read_only(reorg->fs))
		return NEVER;
	if (atomic_exchange(&reorg->retry_healing, false)) {
		reorg->rebuild_tried = reorg->catch_up_tried = (struct disk_set){ 0 };
		changed = true;
	}
	if (changed || clock_now() >= reorg->rebuild_due)
		review_disks(reorg);
	review_errors(reorg);
	return reorg->rebuild_due;
}
