/*
 * Files that lack copies, for want of room or of disks. That is remembered as a stored conversion
 * of all files, which is not in the list of jobs: any mount, also of release 1.0.0, loads and runs
 * it. Within a mount, the next conversion of all files takes it over.
 */
#include "internal.h"

#include <inttypes.h>
#include <stdio.h>

#define SAY(field, ...) snprintf(field, sizeof(field), __VA_ARGS__)

static struct job stored_conversion(struct reorg *reorg, uint64_t id)
{
	return (struct job){ .reorg = reorg,
			     .id = id,
			     .started = clock_wall() / SECOND,
			     .kind = JOB_CONVERT,
			     .flags = JOB_AUTOMATIC | JOB_ONLY_RAISES | JOB_LACKS_COPIES,
			     .disk = ALL_DISKS,
			     .new_disk = ALL_DISKS,
			     .subject = ROOT_INODE };
}

void shortfall_note(void *context)
{
	struct reorg *reorg = context;
	pthread_mutex_lock(&reorg->shortfall_lock);
	if (!reorg->shortfall_job) {
		pthread_mutex_lock(&reorg->lock);
		struct job job = stored_conversion(reorg, reorg->shortfall_job = reorg->next_id++);
		pthread_mutex_unlock(&reorg->lock);
		job_store(&job, false);
		reorg_wake(reorg);
	}
	pthread_mutex_unlock(&reorg->shortfall_lock);
}

void shortfall_take_over(struct job *job)
{
	struct reorg *reorg = job->reorg;
	pthread_mutex_lock(&reorg->shortfall_lock);
	struct job stored = stored_conversion(reorg, reorg->shortfall_job);
	pthread_mutex_lock(&reorg->lock);
	job->flags |= stored.id ? JOB_LACKS_COPIES : 0;
	reorg->shortfall_job = 0;
	pthread_mutex_unlock(&reorg->lock);
	if (stored.id && !job_store(job, false))
		job_erase(&stored);
	pthread_mutex_unlock(&reorg->shortfall_lock);
}

static unsigned count_online(struct reorg *reorg)
{
	struct disk_set online = disks_online(reorg);
	return disk_set_count(&online);
}

void shortfall_postpone(struct reorg *reorg)
{
	reorg->shortfall_tried_with = count_online(reorg);
	shortfall_note(reorg);
}

void shortfall_review(struct reorg *reorg)
{
	pthread_mutex_lock(&reorg->lock);
	bool noted = reorg->shortfall_job, busy = job_under_way(reorg, JOB_CONVERT, ALL_DISKS);
	pthread_mutex_unlock(&reorg->lock);
	if (busy || fs_read_only(reorg->fs))
		return;
	bool retry = atomic_exchange(&reorg->retry_shortfall, false);
	unsigned online = noted ? count_online(reorg) : 0;
	if (noted && (retry || online > max_u64(reorg->shortfall_tried_with, 1)))
		restore_copies(reorg);
	reorg->shortfall_tried_with = online;
}

/* ---- in words ---- */

static bool is_member(enum disk_state state)
{
	return state != DISK_ABSENT;
}

static unsigned array_copies(struct reorg *reorg)
{
	struct settings settings;
	fs_settings(reorg->fs, &settings);
	return (unsigned)settings_get(&settings, SET_COPIES);
}

static bool lacks_disks(struct reorg *reorg, unsigned copies, struct problem *problem)
{
	struct disk_set members = disks_where(reorg, is_member);
	unsigned count = disk_set_count(&members);
	if (count >= copies)
		return false;
	SAY(problem->condition, "copies=%u needs %u disks, and the array has %u", copies, copies,
	    count);
	SAY(problem->effect, "files have only %u cop%s until there are more", count,
	    count == 1 ? "y" : "ies");
	SAY(problem->action, "add a disk with fivectl add DEVICE, or lower copies");
	return true;
}

static bool lacks_physical_disks(struct reorg *reorg, unsigned copies, struct problem *problem)
{
	struct disk_set members = disks_where(reorg, is_member);
	unsigned count = pool_count_physical(reorg->pool, &members);
	if (count >= min_u64(copies, disk_set_count(&members)))
		return false;
	SAY(problem->condition, "the %u members are parts of only %u physical disk%s",
	    disk_set_count(&members), count, plural(count));
	SAY(problem->effect, "%s",
	    count == 1 ? "copies protect against bad sectors, but losing that disk loses everything"
		       : "losing two physical disks can lose files with three copies");
	SAY(problem->action, "add another disk with fivectl add DEVICE");
	return true;
}

bool explain_shared_physical_disks(struct reorg *reorg, struct problem *problem)
{
	*problem = (struct problem){ .disk = ALL_DISKS };
	return lacks_physical_disks(reorg, array_copies(reorg), problem);
}

bool explain_shortfall(struct reorg *reorg, struct problem *problem)
{
	*problem = (struct problem){ .disk = ALL_DISKS };
	if (lacks_disks(reorg, array_copies(reorg), problem))
		return true;
	pthread_mutex_lock(&reorg->lock);
	bool noted = reorg->shortfall_job, paused = false;
	uint64_t id = 0;
	list_for_each(link, &reorg->jobs) {
		const struct job *job = CONTAINER_OF(link, struct job, link);
		if (job->flags & JOB_LACKS_COPIES && !job_ended(job->state)) {
			id = job->id;
			paused = job->paused;
		}
	}
	pthread_mutex_unlock(&reorg->lock);
	SAY(problem->condition, "some files lack the copies that were asked for");
	SAY(problem->effect, "they can be read and written, but a lost disk may cost them");
	if (!reorg->writable)
		SAY(problem->action, "mount the array writable, and they are converted");
	else if (paused)
		SAY(problem->action, "the job that sees to it is paused: fivectl resume %" PRIu64,
		    id);
	else if (id)
		SAY(problem->action, "job %" PRIu64 " is converting them: fivectl jobs --wait", id);
	else
		SAY(problem->action, "free some space or add a disk, and the conversion goes on; "
				     "or lower copies. To try again now: fivectl resume");
	return noted || id;
}

/* ---- before the setting changes ---- */

struct estimate {
	uint64_t top; /* the inode that is to get the hint, or zero for the array's setting */
	unsigned copies;
	uint64_t deadline; /* somebody is waiting for it */
	uint64_t blocks;
};

/* 1 if no hint of the file, or of a directory on the way up, overrides the new value. */
static int inherits(struct reorg *reorg, const struct estimate *estimate, uint64_t inode)
{
	while (inode != estimate->top) {
		struct settings own;
		int error = clock_now() < estimate->deadline
				    ? fs_hints(reorg->fs, inode, &own, NULL)
				    : -ETIMEDOUT;
		if (error || settings_has(&own, SET_COPIES))
			return error;
		if (inode == ROOT_INODE)
			return !estimate->top;
		if ((error = next_parent(reorg, inode, &(uint64_t){ 0 }, &inode)))
			return error;
	}
	return 1;
}

static int add_needed(struct reorg *reorg, struct estimate *estimate, uint64_t inode)
{
	struct region region;
	uint64_t blocks = 0;
	int error;
	for (uint64_t block = 0; !(error = region_find(reorg->meta, inode, block, &region));
	     block = region_end(&region))
		if (region.copies < estimate->copies)
			blocks += region_blocks(&region) * (estimate->copies - region.copies);
	if (error == -ENOENT && blocks && (error = inherits(reorg, estimate, inode)) > 0)
		estimate->blocks += blocks;
	return error > 0 || error == -ENOENT || error == -ESTALE ? 0 : error;
}

/* Returns whether it has seen the whole tree. */
static bool measure_needed(struct reorg *reorg, struct estimate *estimate)
{
	struct cursor cursor = { 0 };
	uint64_t inode, top = estimate->top ? estimate->top : ROOT_INODE;
	int error = 0;
	while (!error && clock_now() < estimate->deadline &&
	       !(error = walk_next(reorg, top, &cursor, &inode)))
		error = add_needed(reorg, estimate, inode);
	return error == -ENOENT;
}

static bool lacks_room(struct reorg *reorg, uint64_t top, unsigned copies, struct problem *problem)
{
	uint64_t room = fs_repair_room(reorg->fs), used = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++)
		used += disk_used_blocks(reorg, disk);
	uint64_t at_worst = used * (copies - 1);
	if (at_worst <= room)
		return false;
	struct estimate estimate = { top, copies, .deadline = clock_now() + SECOND };
	bool exact = measure_needed(reorg, &estimate);
	uint64_t needed = estimate.blocks;
	if (needed > room)
		SAY(problem->condition, "the new copies need %s %s, and there is room for %s",
		    exact ? "about" : "more than", BLOCKS_TEXT(needed), BLOCKS_TEXT(room));
	else
		SAY(problem->condition,
		    "the new copies may need up to %s, and there is room for %s",
		    BLOCKS_TEXT(at_worst), BLOCKS_TEXT(room));
	SAY(problem->effect, "files get them as far as that goes, and programs keep some room");
	SAY(problem->action, "free some space or add a disk, and the conversion goes on");
	return needed > room || !exact;
}

bool reorg_foresee_shortfall(struct reorg *reorg, uint64_t inode, unsigned copies,
			     struct problem *problem)
{
	*problem = (struct problem){ .disk = ALL_DISKS };
	return lacks_disks(reorg, copies, problem) || lacks_room(reorg, inode, copies, problem) ||
	       lacks_physical_disks(reorg, copies, problem);
}
