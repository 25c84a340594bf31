/* The list of jobs, and what callers do with it: submit, look, pause, resume, cancel. */
#include "internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* The rest of MAX_JOBS is for healing, which is never refused, and for jobs that have ended. */
enum { MAX_ASKED_JOBS = 24 };

const char *job_state_name(enum job_state state)
{
	static const char *const names[] = { "waiting", "running", "paused",
					     "done",	"failed",  "cancelled" };
	return state < COUNT_OF(names) ? names[state] : "unknown";
}

/* ---- the list ---- */

struct job *job_create(struct reorg *reorg, const struct job_type *type)
{
	struct job *job = mem_zalloc(sizeof(*job));
	if (!job)
		return NULL;
	list_init(&job->link);
	job->reorg = reorg;
	job->type = type;
	job->urgency = type->urgency;
	job->disk = job->new_disk = ALL_DISKS;
	job->review_due = NEVER;
	job->started = clock_wall() / SECOND;
	return job;
}

struct job *job_of_kind(struct reorg *reorg, enum job_kind kind)
{
	struct job *job = job_create(reorg, reorg->kinds[kind].type);
	if (job)
		job->kind = kind;
	return job;
}

void job_free(struct job *job)
{
	list_remove(&job->link);
	free(job->transfers.at);
	free(job);
}

void job_enlist(struct job *job)
{
	list_append(&job->reorg->jobs, &job->link);
	reorg_wake(job->reorg);
}

struct job *job_by_id(struct reorg *reorg, uint64_t id)
{
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (job->kind && job->id == id)
			return job;
	}
	return NULL;
}

static bool is_live(const struct job *job)
{
	return job->kind && !job_ended(job->state) && !job->cancelled;
}

struct job *job_under_way(struct reorg *reorg, enum job_kind kind, int disk)
{
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (is_live(job) && job->kind == kind &&
		    (disk == ALL_DISKS || job_covers(job, (unsigned)disk)))
			return job;
	}
	return NULL;
}

bool job_held(const struct job *job)
{
	if (job->kind)
		return job->paused;
	/* Nobody who asks for a pause means to leave the journal without its mirror. */
	return job->reorg->paused && job->type != &metadata_work;
}

bool disk_is_leaving(struct reorg *reorg, unsigned disk)
{
	pthread_mutex_lock(&reorg->lock);
	bool leaving = job_under_way(reorg, JOB_REMOVE, (int)disk) ||
		       job_under_way(reorg, JOB_REPLACE, (int)disk);
	pthread_mutex_unlock(&reorg->lock);
	return leaving;
}

/* ---- starting ---- */

int job_check_disk(struct job *job, bool may_be_all, struct error *error)
{
	if (job->disk == ALL_DISKS && may_be_all)
		return 0;
	if (job->disk < 0 || job->disk >= MAX_DISKS ||
	    pool_state(job->reorg->pool, (unsigned)job->disk) == DISK_ABSENT)
		return fail(error, -ENODEV,
			    "the array has no disk %d\nlist its disks with: fivectl stats",
			    job->disk);
	return 0;
}

int prepare_for_online_disk(struct job *job, UNUSED const struct job_request *request,
			    struct error *error)
{
	int result = job_check_disk(job, true, error);
	if (result || job->disk == ALL_DISKS ||
	    pool_state(job->reorg->pool, (unsigned)job->disk) == DISK_ONLINE)
		return result;
	return fail(error, -ENXIO,
		    "cannot %s disk %d: it is not online\nsee what to do with: fivectl stats",
		    kind_name(job), job->disk);
}

static int job_from_request(struct reorg *reorg, const struct job_request *request,
			    struct job **job, struct error *error)
{
	enum job_kind kind = request->kind;
	if (kind < JOB_COOL || kind >= JOB_KINDS)
		return fail(error, -EINVAL, "there is no job of kind %d", (int)kind);
	if (kind == JOB_SCRUB && request->inode > ROOT_INODE)
		kind = JOB_SCRUB_TREE;
	*job = job_of_kind(reorg, kind);
	if (!*job)
		return fail(error, -ENOMEM, "there is not enough memory to %s",
			    reorg->kinds[kind].name);
	if (kind == JOB_RESTRIPE || kind == JOB_CONVERT || kind == JOB_SCRUB_TREE)
		(*job)->subject = request->inode;
	else if (kind == JOB_REBALANCE)
		(*job)->subject = request->rebalance;
	else if (kind != JOB_ADD)
		(*job)->disk = request->disk;
	(*job)->flags = request->accept_loss ? JOB_ACCEPTS_LOSS : 0;
	return 0;
}

/* Whether a job under way will do all that `wanted` would. Sets its id, or counts the others. */
static bool join_twin(const struct job *wanted, uint64_t *id, unsigned *others)
{
	struct reorg *reorg = wanted->reorg;
	bool brings_device = wanted->kind == JOB_ADD || wanted->kind == JOB_REPLACE;
	bool joined = false;
	*others = 0;
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		*others += is_live(job);
		if (joined || brings_device || wanted->kind == JOB_GROW || !is_live(job) ||
		    job->kind != wanted->kind || job->disk != wanted->disk ||
		    job->subject != wanted->subject ||
		    (job->flags ^ wanted->flags) & (JOB_ACCEPTS_LOSS | JOB_ONLY_RAISES))
			continue;
		/* What it has passed already may have been changed since. */
		if (job->kind == JOB_CONVERT)
			job->again = job->changed = true;
		if (wanted->flags & JOB_LACKS_COPIES)
			job->flags |= JOB_LACKS_COPIES;
		reorg_wake(reorg);
		*id = job->id;
		joined = true;
	}
	pthread_mutex_unlock(&reorg->lock);
	return joined;
}

/* The job is the list's if this succeeds. */
static int launch(struct job *job, bool durably, uint64_t *id)
{
	struct reorg *reorg = job->reorg;
	job_name(job);
	pthread_mutex_lock(&reorg->lock);
	*id = job->id = reorg->next_id++;
	job->paused = reorg->paused;
	pthread_mutex_unlock(&reorg->lock);
	int error = job_store(job, durably);
	if (error)
		return error;
	pthread_mutex_lock(&reorg->lock);
	job->paused = reorg->paused;
	job_enlist(job);
	pthread_mutex_unlock(&reorg->lock);
	return 0;
}

static int refuse_read_only(struct reorg *reorg, struct error *error)
{
	const char *reason = fs_read_only(reorg->fs);
	if (!reason)
		return 0;
	return fail(error, -EROFS, "the array is read-only: %s\nsee what to do with: fivectl stats",
		    reason);
}

/* Returns 1 if the job was launched, and 0 if another stands for it. */
static int accept_job(struct job *job, const struct job_request *request, uint64_t *id,
		      struct error *error)
{
	unsigned others;
	if (join_twin(job, id, &others))
		return 0;
	if (others >= MAX_ASKED_JOBS)
		return fail(error, -EBUSY,
			    "%u jobs are under way already\n"
			    "wait for one, or end one with: fivectl cancel JOB",
			    others);
	int result = job->type->prepare(job, request, error);
	if (result)
		return result;
	result = launch(job, true, id);
	if (!result)
		return 1;
	if (job->type->abandon)
		job->type->abandon(job);
	return fail(error, result,
		    "cannot record the job: %s\nsee the array's state: fivectl stats",
		    strerror(-result));
}

int reorg_submit(struct reorg *reorg, const struct job_request *request, uint64_t *id,
		 struct error *error)
{
	struct job *job = NULL;
	int result = refuse_read_only(reorg, error);
	if (!result)
		result = job_from_request(reorg, request, &job, error);
	if (!job)
		return result;
	pthread_mutex_lock(&reorg->membership);
	result = accept_job(job, request, id, error);
	pthread_mutex_unlock(&reorg->membership);
	if (result <= 0)
		job_free(job);
	return result < 0 ? result : 0;
}

int job_start_automatic(struct reorg *reorg, enum job_kind kind, int disk, uint64_t inode,
			unsigned flags)
{
	struct job *job = job_of_kind(reorg, kind);
	int error = -ENOMEM;
	if (job) {
		uint64_t id;
		unsigned others;
		job->disk = disk;
		job->subject = inode;
		job->flags = flags | JOB_AUTOMATIC;
		bool joined = join_twin(job, &id, &others);
		if (!joined && inode && others >= MAX_ASKED_JOBS / 2) {
			job->subject = ROOT_INODE; /* one walk over all files serves for many */
			joined = join_twin(job, &id, &others);
		}
		error = joined ? 0 : launch(job, false, &id);
		if (joined || error)
			job_free(job);
	}
	if (error && error != -EROFS)
		log_error("cannot start to %s: %s", reorg->kinds[kind].name, strerror(-error));
	return error;
}

int reorg_dry_run(struct reorg *reorg, const struct job_request *request, struct dry_run *run,
		  struct error *error)
{
	struct job *job = NULL;
	*run = (struct dry_run){ 0 };
	int result = job_from_request(reorg, request, &job, error);
	if (!job)
		return result;
	job->only_plans = true;
	if (!job->type->dry_run)
		result = fail(error, -EINVAL, "%s has no dry run", kind_name(job));
	if (!result)
		result = job->type->prepare(job, request, error);
	if (!result && (result = job->type->dry_run(job, run)))
		fail(error, result, "cannot work out the plan: %s", strerror(-result));
	if (result) {
		free(run->moves.at);
		*run = (struct dry_run){ 0 };
	}
	job_free(job);
	return result;
}

/* ---- looking ---- */

static void describe(const struct job *job, struct job_status *status)
{
	*status = (struct job_status){
		.id = job->id,
		.kind = job->kind,
		.state = job->paused && !job_ended(job->state) ? JOB_PAUSED : job->state,
		.automatic = job->flags & JOB_AUTOMATIC,
		.disk = job->disk,
		.new_disk = job->new_disk,
		.inode = job->kind == JOB_REBALANCE ? 0 : job->subject,
		.started = job->started,
		.done_bytes = job->done_bytes,
		.repaired_blocks = job->repaired_blocks,
		.lost_blocks = job->lost_blocks,
	};
	status->total_bytes = job->state == JOB_DONE
				      ? status->done_bytes
				      : max_u64(status->done_bytes, job->total_bytes);
	job_title(job, status->title, sizeof(status->title));
	if (job_ended(job->state))
		status->outcome = job->outcome;
}

size_t reorg_jobs(struct reorg *reorg, struct job_status jobs[MAX_JOBS])
{
	size_t count = 0;
	pthread_mutex_lock(&reorg->lock);
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		if (job->kind && count < MAX_JOBS)
			describe(job, &jobs[count++]);
	}
	pthread_mutex_unlock(&reorg->lock);
	return count;
}

int reorg_job(struct reorg *reorg, uint64_t id, uint64_t nanoseconds, struct job_status *status)
{
	uint64_t start = clock_now();
	struct job *job;
	pthread_mutex_lock(&reorg->lock);
	for (bool in_time = nanoseconds > 0; (job = job_by_id(reorg, id));) {
		uint64_t waited = clock_now() - start;
		if (job_ended(job->state) || reorg->stopping || !in_time || waited >= nanoseconds)
			break;
		in_time = cond_wait_for(&reorg->job_ended, &reorg->lock, nanoseconds - waited);
	}
	if (job)
		describe(job, status);
	pthread_mutex_unlock(&reorg->lock);
	return job ? 0 : -ENOENT;
}

void reorg_status(struct reorg *reorg, struct reorg_status *status)
{
	*status = (struct reorg_status){ .moved_bytes = reorg->moved_bytes, .moves = reorg->moves };
	pthread_mutex_lock(&reorg->lock);
	status->paused = reorg->paused;
	list_for_each(link, &reorg->jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);
		for (unsigned i = 0; i < MAX_OPEN_TRANSFERS; i++)
			if (job->open[i] && job->reports[i].inode &&
			    status->moves_under_way < MAX_MOVES_UNDER_WAY)
				status->under_way[status->moves_under_way++] = job->reports[i];
	}
	pthread_mutex_unlock(&reorg->lock);
}

/* ---- steering ---- */

enum steering { PAUSE, RESUME, CANCEL };

static void steer_one(struct job *job, enum steering steering)
{
	if (steering == CANCEL)
		job->cancelled = true;
	else
		job->paused = steering == PAUSE;
	job->changed = true;
}

static int steer(struct reorg *reorg, uint64_t id, enum steering steering, struct error *error)
{
	int result = reorg->writable ? 0 : refuse_read_only(reorg, error);
	if (result)
		return result;
	pthread_mutex_lock(&reorg->lock);
	struct job *job = job_by_id(reorg, id);
	if (id == ALL_JOBS) {
		list_for_each(link, &reorg->jobs)
			if (is_live(CONTAINER_OF(link, struct job, link)))
				steer_one(CONTAINER_OF(link, struct job, link), steering);
		if (steering != CANCEL)
			reorg->paused = steering == PAUSE;
		if (steering == RESUME)
			reorg->retry_healing = true;
	} else if (!job) {
		result = fail(error, -ENOENT,
			      "there is no job %" PRIu64 "\nlist the jobs with: fivectl jobs", id);
	} else if (job_ended(job->state)) {
		result = fail(error, -EALREADY, "job %" PRIu64 " has ended already (%s)", id,
			      job_state_name(job->state));
	} else {
		steer_one(job, steering);
	}
	reorg_wake(reorg);
	pthread_mutex_unlock(&reorg->lock);
	return result;
}

int reorg_pause(struct reorg *reorg, uint64_t id, struct error *error)
{
	return steer(reorg, id, PAUSE, error);
}

int reorg_resume(struct reorg *reorg, uint64_t id, struct error *error)
{
	return steer(reorg, id, RESUME, error);
}

int reorg_cancel(struct reorg *reorg, uint64_t id, struct error *error)
{
	return steer(reorg, id, CANCEL, error);
}
