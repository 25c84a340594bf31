/* The array's health in words: what is wrong, what it means for the data, and what to run next. */
#include "internal.h"

#include <inttypes.h>
#include <stdio.h>

#define SAY(field, ...) snprintf(field, sizeof(field), __VA_ARGS__)

/* What is known, from memory, of the job that sees to a disk. */
struct remedy {
	bool under_way, paused, failed, done;
	uint64_t id;
	unsigned percent;
};

const char *array_state_name(enum array_state state)
{
	return state == ARRAY_HEALTHY	 ? "healthy"
	       : state == ARRAY_DEGRADED ? "degraded"
					 : "read-only";
}

/* Problems beyond the last that fits are written over one another, and dropped. */
static struct problem *add_problem(struct health *health, int disk, struct problem *spare)
{
	struct problem *problem = health->problem_count < MAX_PROBLEMS
					  ? &health->problems[health->problem_count++]
					  : spare;
	*problem = (struct problem){ .disk = disk };
	return problem;
}

/* The newest job of one of these kinds that covers the disk. */
static struct remedy find_remedy(struct reorg *reorg, unsigned kinds, unsigned disk)
{
	struct remedy remedy = { 0 };
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		const struct job *job = CONTAINER_OF(link, struct job, link);
		if (!(kinds >> job->kind & 1) || !job_covers(job, disk) ||
		    (remedy.under_way && job_ended(job->state)))
			continue;
		uint64_t done = job->done_bytes, total = max_u64(job->total_bytes, done + 1);
		remedy = (struct remedy){ .under_way = !job_ended(job->state),
					  .paused = job->paused && !job_ended(job->state),
					  .failed = job->state > JOB_DONE,
					  .done = job->state == JOB_DONE,
					  .id = job->id,
					  .percent = (unsigned)(100.0 * (double)done /
								(double)total) };
	}
	pthread_mutex_unlock(&reorg->lock);
	return remedy;
}

static void advise_waiting(struct problem *problem, const struct remedy *remedy)
{
	if (remedy->paused)
		SAY(problem->action, "the job that sees to it is paused: fivectl resume %" PRIu64,
		    remedy->id);
	else
		SAY(problem->action, "job %" PRIu64 " is %u %% done; watch it with: fivectl jobs",
		    remedy->id, remedy->percent);
}

enum { LEAVING = 1 << JOB_REMOVE | 1 << JOB_REPLACE };

static void explain_loss(struct reorg *reorg, unsigned disk, const struct remedy *remedy,
			 struct problem *problem)
{
	struct settings settings;
	fs_settings(reorg->fs, &settings);
	uint64_t used = disk_used_blocks(reorg, disk);
	uint64_t minutes = div_up(seconds_until_rebuild(reorg, disk), 60);
	char rebuild[96] = "";
	if (remedy->failed)
		SAY(rebuild, "; the rebuild did not finish (job %" PRIu64 ")", remedy->id);
	else if (!remedy->under_way && !remedy->done && reorg->writable)
		SAY(rebuild, "; a rebuild starts in %" PRIu64 " minute%s", minutes,
		    plural(minutes));
	if (!used)
		SAY(problem->effect, "it holds no data, so every file has all its copies");
	else if (settings_get(&settings, SET_COPIES) > 1 && !remedy->done)
		SAY(problem->effect,
		    "%s were on it; files that have other copies are served from them, with less "
		    "protection%s",
		    BLOCKS_TEXT(used), rebuild);
	else
		SAY(problem->effect,
		    "%s were on it; reading what had no other copy gives an I/O error, and all "
		    "other "
		    "files and the directories are whole",
		    BLOCKS_TEXT(used));
	if (remedy->under_way && reorg->writable)
		advise_waiting(problem, remedy);
	else if (!used)
		SAY(problem->action, "fivectl remove %u, or fivectl replace %u DEVICE", disk, disk);
	else
		SAY(problem->action,
		    "run fivectl damaged; it lists what cannot be read. If the disk works, plug it "
		    "in or run "
		    "fivectl online DEVICE; if not: fivectl replace %u DEVICE",
		    disk);
}

static void explain_stale(struct reorg *reorg, unsigned disk, struct problem *problem)
{
	struct remedy remedy = find_remedy(reorg, LEAVING | 1U << JOB_CATCH_UP, disk);
	SAY(problem->effect,
	    "it is not trusted until it has caught up; no old data reaches a program");
	if (!reorg->writable)
		SAY(problem->action, "mount the array writable, and it catches up by itself");
	else if (remedy.failed)
		SAY(problem->action, "try again with fivectl resume, or: fivectl replace %u DEVICE",
		    disk);
	else if (remedy.under_way)
		advise_waiting(problem, &remedy);
	else
		SAY(problem->action, "it catches up by itself; watch it with: fivectl jobs");
}

static void explain_refusal(struct reorg *reorg, unsigned disk, const struct disk_status *status,
			    struct problem *problem)
{
	struct remedy remedy = find_remedy(reorg, LEAVING, disk);
	SAY(problem->effect,
	    "what it holds can still be read; new data goes elsewhere, and what is changed has "
	    "one copy fewer");
	if (remedy.under_way)
		advise_waiting(problem, &remedy);
	else if (status->host_is_full)
		SAY(problem->action, "free some space there, and the disk catches up by itself");
	else
		SAY(problem->action, "move its data off while it reads: fivectl replace %u DEVICE",
		    disk);
}

static const char *condition_of(const struct disk_status *status)
{
	switch (status->state) {
	case DISK_STALE:
		return "missed writes while it was away";
	case DISK_MISSING:
		return "is missing";
	case DISK_AWAY:
		return "does not answer";
	case DISK_REFUSING:
		return status->host_is_full
			       ? "cannot be written: the file system that it lies on is full"
			       : "refuses writes";
	default:
		return "has failed";
	}
}

static void explain_state(struct reorg *reorg, unsigned disk, const struct disk_status *status,
			  struct problem *problem)
{
	bool kept_out = status->flapping && !status->host_is_full;
	SAY(problem->condition, "disk %u (%s) %s%s", disk, status->path, condition_of(status),
	    kept_out ? "; it is flapping, and stays out until it has answered for an hour" : "");
	if (status->state == DISK_STALE) {
		explain_stale(reorg, disk, problem);
	} else if (status->state == DISK_REFUSING) {
		explain_refusal(reorg, disk, status, problem);
	} else if (status->state == DISK_AWAY) {
		SAY(problem->effect,
		    "the array goes on without it; reading what has no other copy waits for it");
		SAY(problem->action,
		    "check its cable and power; once back, it catches up by itself");
	} else {
		struct remedy remedy = find_remedy(reorg, LEAVING | 1U << JOB_REBUILD, disk);
		explain_loss(reorg, disk, &remedy, problem);
	}
	if (kept_out)
		SAY(problem->action,
		    "check its cable and power, and then run fivectl clear %u; or: fivectl replace "
		    "%u DEVICE",
		    disk, disk);
}

static void explain_slowness(unsigned disk, const struct disk_status *status,
			     struct problem *problem)
{
	SAY(problem->condition, "disk %u (%s) is slow: requests take %.0f times as long as usual",
	    disk, status->path, status->slowdown);
	SAY(problem->effect, "reads and new data avoid it where they can; it may be about to fail");
	SAY(problem->action, "check it with smartctl; if it stays slow: fivectl replace %u DEVICE",
	    disk);
}

static void explain_errors(unsigned disk, const struct disk_status *status, struct problem *problem)
{
	SAY(problem->condition,
	    "disk %u (%s) has had %" PRIu64 " checksum, %" PRIu64 " read and %" PRIu64
	    " write errors",
	    disk, status->path, status->checksum_errors, status->read_errors, status->write_errors);
	SAY(problem->effect, "no bad block reached a program, but the disk may be wearing out");
	SAY(problem->action, "fivectl scrub; if the counts keep rising: fivectl replace %u DEVICE",
	    disk);
}

static void explain_draining(struct reorg *reorg, unsigned disk, const struct disk_status *status,
			     struct problem *problem)
{
	struct remedy remedy = find_remedy(reorg, LEAVING, disk);
	SAY(problem->condition, "disk %u (%s) is being emptied", disk, status->path);
	SAY(problem->effect, "it still holds %s, so leave it plugged in",
	    BLOCKS_TEXT(disk_used_blocks(reorg, disk)));
	advise_waiting(problem, &remedy);
}

static void explain_read_only(struct reorg *reorg, const char *reason, struct problem *problem)
{
	SAY(problem->condition, "the array is read-only: %s", reason);
	SAY(problem->effect, "files can be read, and nothing can be changed or repaired");
	if (meta_is_suspended(reorg->meta))
		SAY(problem->action,
		    "check the disks and their cables; once they are back, it is writable again");
	else if (reorg->writable || meta_halted(reorg->meta))
		SAY(problem->action,
		    "unmount, check the disks and their cables, run fsck.fivefs with "
		    "all of them, and mount again");
	else
		SAY(problem->action, "to write to it, mount it without -o ro");
}

static bool metadata_is_exposed(struct reorg *reorg)
{
	struct meta_status status;
	struct disk_set online = disks_online(reorg);
	meta_status(reorg->meta, &status);
	return reorg->metadata_short ||
	       status.journal_copies < min_u64(status.copies, disk_set_count(&online));
}

/* What makes an array unhealthy though all its disks may be well. */
static void add_losses(struct reorg *reorg, struct health *health, struct problem *spare)
{
	if (reorg->damage_known) {
		struct problem *problem = add_problem(health, ALL_DISKS, spare);
		SAY(problem->condition, "files are damaged: some blocks have no good copy");
		SAY(problem->effect,
		    "reading them gives an I/O error, until they are written or deleted");
		SAY(problem->action, "list the files to restore with: fivectl damaged");
	}
	if (!health->problem_count && metadata_is_exposed(reorg)) {
		struct problem *problem = add_problem(health, ALL_DISKS, spare);
		SAY(problem->condition, "the metadata lacks a copy");
		SAY(problem->effect, "losing a disk could lose the whole array");
		SAY(problem->action, "%s",
		    reorg->metadata_short ? "free some space, or add a disk: fivectl add DEVICE"
					  : "it is made again by itself on a writable array");
	}
}

static void add_warnings(struct reorg *reorg, struct health *health, struct problem *spare)
{
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++) {
		struct disk_status status;
		pool_status(reorg->pool, disk, &status);
		if (status.slowdown > 0 && disk_answers(status.state))
			explain_slowness(disk, &status, add_problem(health, (int)disk, spare));
		if (status.state == DISK_DRAINING)
			explain_draining(reorg, disk, &status,
					 add_problem(health, (int)disk, spare));
		else if (status.state == DISK_ONLINE &&
			 (status.checksum_errors || status.read_errors || status.write_errors))
			explain_errors(disk, &status, add_problem(health, (int)disk, spare));
	}
	struct problem copies;
	if (explain_shared_physical_disks(reorg, &copies))
		*add_problem(health, ALL_DISKS, spare) = copies;
	struct remedy convert = find_remedy(reorg, 1 << JOB_CONVERT, 0);
	if (convert.failed && !explain_shortfall(reorg, &copies)) {
		struct problem *problem = add_problem(health, ALL_DISKS, spare);
		SAY(problem->condition,
		    "job %" PRIu64 ", a change of copies or hints, did not finish", convert.id);
		SAY(problem->effect, "some files are still stored as they were before it");
		SAY(problem->action, "see why with: fivectl jobs");
	}
}

void reorg_health(struct reorg *reorg, struct health *health)
{
	struct problem spare;
	const char *read_only = fs_read_only(reorg->fs);
	health->problem_count = 0;
	if (read_only)
		explain_read_only(reorg, read_only, add_problem(health, ALL_DISKS, &spare));
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++) {
		struct disk_status status;
		pool_status(reorg->pool, disk, &status);
		if (status.state != DISK_ABSENT && !disk_is_up_to_date(status.state))
			explain_state(reorg, disk, &status, add_problem(health, (int)disk, &spare));
	}
	add_losses(reorg, health, &spare);
	struct problem shortfall;
	if (explain_shortfall(reorg, &shortfall))
		*add_problem(health, ALL_DISKS, &spare) = shortfall;
	health->state = health->problem_count ? ARRAY_DEGRADED : ARRAY_HEALTHY;
	if (read_only)
		health->state = ARRAY_READ_ONLY;
	add_warnings(reorg, health, &spare);
}
