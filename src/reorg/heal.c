/*
 * What follows by itself when a disk is lost or returns. The metadata gets its copies back at once,
 * since it is small and everything hangs on it. Data waits out the delay, in case the disk is only
 * unplugged. A rebuild is tried once, until something changes that might let it succeed.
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

static uint64_t free_blocks(struct reorg *reorg)
{
	uint64_t blocks = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++) {
		struct space_status status;
		space_status(reorg->space, disk, &status);
		blocks += status.free_blocks;
	}
	return blocks;
}

/* A disk that is only away keeps its nodes, since it is likely to be back before they have moved.
 */
static int metadata_step(struct job *job)
{
	struct reorg *reorg = job->reorg;
	int result = space_follow_pool(reorg->space);
	if (!result)
		result = any_disk_away(reorg) ? space_rehome_journal(reorg->space)
					      : rehome_step(job, 0);
	if (result == STEP_MORE || result == -ENOMEM || result == -EROFS)
		return result;
	if (result && !reorg->metadata_short)
		log_error("cannot give the metadata all its copies: %s", strerror(-result));
	reorg->metadata_short = result;
	reorg->free_when_short = result == -ENOSPC ? free_blocks(reorg) : 0;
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

/*
 * The labels date the loss, so the delay does not start again with each mount. The time since it
 * was noticed counts too, for a wall clock that has been set back.
 */
uint64_t seconds_until_rebuild(struct reorg *reorg, unsigned disk)
{
	struct settings settings;
	struct disk_status status;
	fs_settings(reorg->fs, &settings);
	pool_status(reorg->pool, disk, &status);
	uint64_t now = clock_wall() / SECOND, delay = settings_get(&settings, SET_REBUILD_DELAY);
	uint64_t since = status.stale_since ? status.stale_since : reorg->started;
	uint64_t noticed = reorg->loss_noticed[disk];
	uint64_t passed =
		max_u64(now - min_u64(now, since), noticed ? (clock_now() - noticed) / SECOND : 0);
	return delay - min_u64(delay, passed);
}

/* The metadata moves when a disk stops taking it, again when it is given up, and when it is back.
 */
static void review_metadata(struct reorg *reorg)
{
	struct disk_set online = disks_online(reorg), lost = disks_where(reorg, disk_lost);
	struct disk_set writable = disks_where(reorg, disk_takes_writes);
	bool away = any_disk_away(reorg);
	disk_set_for_each(disk, &reorg->writable_disks)
		reorg->metadata_exposed |= !disk_set_has(&writable, disk) &&
					   pool_state(reorg->pool, disk) != DISK_ABSENT;
	disk_set_for_each(disk, &online)
		reorg->metadata_exposed |=
			disk_set_has(&reorg->draining, disk) && metadata_lacks_copies(reorg);
	disk_set_for_each(disk, &lost)
		reorg->metadata_exposed |= !disk_set_has(&reorg->lost, disk);
	reorg->metadata_exposed |= reorg->had_away_disk && !away && disk_set_count(&online);
	if (!reorg->metadata_reviewed)
		reorg->metadata_exposed |= metadata_lacks_copies(reorg);
	reorg->metadata_reviewed = true;
	reorg->writable_disks = reorg->draining = writable;
	disk_set_for_each(disk, &online)
		disk_set_remove(&reorg->draining, disk);
	reorg->had_away_disk = away;
}

static void review_disks(struct reorg *reorg)
{
	static const uint64_t LONGEST_WAIT_SECONDS = 86400;
	struct disk_set lost = disks_where(reorg, disk_lost);
	review_metadata(reorg);
	reorg->rebuild_due = NEVER;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		if (pool_state(reorg->pool, disk) == DISK_STALE)
			start_once(reorg, JOB_CATCH_UP, disk);
		else
			disk_set_remove(&reorg->catch_up_tried, disk);
		if (!disk_set_has(&lost, disk)) {
			reorg->loss_noticed[disk] = 0;
			disk_set_remove(&reorg->rebuild_tried, disk);
			continue;
		}
		if (!reorg->loss_noticed[disk])
			reorg->loss_noticed[disk] = clock_now();
		uint64_t seconds =
			min_u64(seconds_until_rebuild(reorg, disk), LONGEST_WAIT_SECONDS);
		if (seconds)
			reorg->rebuild_due =
				min_u64(reorg->rebuild_due, clock_now() + seconds * SECOND);
		else
			start_once(reorg, JOB_REBUILD, disk);
	}
	reorg->lost = lost;
}

/* Reads find damage too. Looking only after an error keeps an idle array still. */
void review_errors(struct reorg *reorg)
{
	uint64_t errors = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++) {
		struct disk_status status;
		pool_status(reorg->pool, disk, &status);
		errors += status.checksum_errors + status.read_errors;
		bool slow = status.slowdown > 0; /* then the journal moves off it */
		reorg->metadata_exposed |= slow && !disk_set_has(&reorg->slow_disks, disk);
		(slow ? disk_set_add : disk_set_remove)(&reorg->slow_disks, disk);
	}
	if (errors != reorg->errors_seen || reorg->damage_known)
		damage_review(reorg);
	reorg->errors_seen = errors;
}

/* Returns when to look again. A catch-up that failed and metadata without room are not left so. */
static uint64_t retry_failures(struct reorg *reorg)
{
	static const uint64_t RETRY_INTERVAL = 5 * SECOND;
	enum { CATCH_UP_EVERY = 12, WORTH_RETRYING_BLOCKS = MIB / BLOCK_BYTES };
	if (!reorg->metadata_short && !disk_set_count(&reorg->catch_up_tried))
		return NEVER;
	if (clock_now() < reorg->retry_due)
		return reorg->retry_due;
	reorg->retry_due = clock_now() + RETRY_INTERVAL;
	bool long_ago = ++reorg->retries % CATCH_UP_EVERY == 0;
	if (long_ago) {
		reorg->catch_up_tried = (struct disk_set){ 0 };
		reorg->disks_changed = true;
	}
	if (reorg->metadata_short && reorg->free_when_short)
		reorg->metadata_exposed |=
			free_blocks(reorg) >= reorg->free_when_short + WORTH_RETRYING_BLOCKS;
	else if (reorg->metadata_short)
		reorg->metadata_exposed |= long_ago;
	return reorg->retry_due;
}

uint64_t heal_review(struct reorg *reorg)
{
	static const uint64_t POLL = SECOND;
	if (fs_read_only(reorg->fs))
		return meta_is_suspended(reorg->meta) ? clock_now() + POLL : NEVER;
	if (reorg->has_interrupted_jobs)
		jobs_revive(reorg);
	retry_failures(reorg);
	bool changed = atomic_exchange(&reorg->disks_changed, false);
	uint64_t returns = pool_returns(reorg->pool);
	if (atomic_exchange(&reorg->retry_healing, false) || returns != reorg->returns_seen) {
		reorg->rebuild_tried = reorg->catch_up_tried = (struct disk_set){ 0 };
		reorg->metadata_exposed |= reorg->metadata_short;
		reorg->retry_shortfall = true;
		changed = true;
	}
	reorg->returns_seen = returns;
	if (changed || clock_now() >= reorg->rebuild_due)
		review_disks(reorg);
	shortfall_review(reorg);
	review_errors(reorg);
	uint64_t due = min_u64(reorg->rebuild_due, retry_failures(reorg));
	return reorg->damage_known ? min_u64(due, clock_now() + POLL) : due; /* it may be deleted */
}
