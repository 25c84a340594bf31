/* The background thread: its life, its sleep, and the hooks that wake it. */
#include "internal.h"

#include <stdlib.h>

/* Requests wake the thread no more often than this. */
static const uint64_t REQUEST_RESOLUTION = SECOND / 2;

/* ---- hooks ---- */

static void on_request(void *context, uint64_t inode, uint64_t offset, size_t bytes, bool write)
{
	struct reorg *reorg = context;
	uint64_t now = clock_now();
	if (now > reorg->last_request + REQUEST_RESOLUTION) {
		reorg->last_request = now;
		reorg_wake(reorg);
	}
	if (!reorg->watcher)
		return;
	pthread_rwlock_rdlock(&reorg->watching);
	request_watcher *watcher = reorg->watcher;
	if (watcher)
		watcher(reorg->watcher_context, inode, offset, bytes, write);
	pthread_rwlock_unlock(&reorg->watching);
}

void reorg_watch(struct reorg *reorg, request_watcher *watcher, void *context)
{
	reorg->watcher = NULL; /* no new readers, who could keep the lock from us for ever */
	pthread_rwlock_wrlock(&reorg->watching);
	reorg->watcher_context = context;
	reorg->watcher = watcher;
	pthread_rwlock_unlock(&reorg->watching);
}

static void on_disks_changed(void *context)
{
	struct reorg *reorg = context;
	reorg->disks_changed = true;
	reorg_wake(reorg);
}

static void adopt_move_rate(struct reorg *reorg)
{
	struct settings settings;
	fs_settings(reorg->fs, &settings);
	reorg->move_rate = settings_get(&settings, SET_MOVE_RATE);
}

static void on_configured(void *context, uint64_t inode, uint64_t keys)
{
	struct reorg *reorg = context;
	if (keys & (1ULL << SET_COPIES | 1ULL << SET_METADATA_COPIES | 1ULL << SET_TIER |
		    1ULL << SET_MTTDL))
		convert_after_change(reorg, inode ? inode : ROOT_INODE, keys);
	if (inode)
		return;
	adopt_move_rate(reorg);
	pthread_mutex_lock(&reorg->lock);
	reorg->rate_due = 0;
	pthread_mutex_unlock(&reorg->lock);
	on_disks_changed(reorg); /* the delay before a rebuild may have changed */
}

/* ---- the thread ---- */

static bool take_turn(struct reorg *reorg, uint64_t *due)
{
	pthread_mutex_lock(&reorg->stepping);
	in_background = true;
	*due = room_review(reorg);
	*due = min_u64(*due, heal_review(reorg));
	bool worked = jobs_turn(reorg, due);
	in_background = false;
	pthread_mutex_unlock(&reorg->stepping);
	return worked;
}

bool reorg_step(struct reorg *reorg)
{
	uint64_t due;
	return reorg->writable && take_turn(reorg, &due);
}

static bool is_stopping(struct reorg *reorg)
{
	pthread_mutex_lock(&reorg->lock);
	bool stopping = reorg->stopping;
	pthread_mutex_unlock(&reorg->lock);
	return stopping;
}

static void rest_until(struct reorg *reorg, uint64_t due)
{
	pthread_mutex_lock(&reorg->wake_lock);
	uint64_t now = clock_now();
	if (!reorg->woken && due == NEVER)
		pthread_cond_wait(&reorg->wake, &reorg->wake_lock);
	else if (!reorg->woken && due > now)
		cond_wait_for(&reorg->wake, &reorg->wake_lock, due - now);
	reorg->woken = false;
	pthread_mutex_unlock(&reorg->wake_lock);
}

static void *run(void *argument)
{
	struct reorg *reorg = argument;
	while (!is_stopping(reorg)) {
		uint64_t due;
		if (!take_turn(reorg, &due))
			rest_until(reorg, due);
	}
	return NULL;
}

/* ---- life ---- */

static struct reorg *create(struct fs *fs, bool threads)
{
	struct reorg *reorg = mem_zalloc(sizeof(*reorg));
	if (!reorg)
		return NULL;
	reorg->kinds = JOB_TABLE;
	reorg->fs = fs;
	reorg->pool = fs_pool(fs);
	reorg->meta = fs_meta(fs);
	reorg->space = fs_space(fs);
	reorg->heat = fs_heat(fs);
	reorg->threads = threads;
	reorg->writable = !fs_read_only(fs);
	reorg->next_id = 1;
	reorg->started = clock_wall() / SECOND;
	reorg->disks_changed = true;
	lock_init(&reorg->membership, LOCK_MEMBERSHIP);
	lock_init(&reorg->stepping, LOCK_BACKGROUND_TURN);
	lock_init(&reorg->shortfall_lock, LOCK_SHORTFALL);
	lock_init(&reorg->lock, LOCK_JOBS);
	lock_init(&reorg->wake_lock, LOCK_LEAF);
	pthread_rwlock_init(&reorg->watching, NULL);
	cond_init(&reorg->wake);
	cond_init(&reorg->job_ended);
	list_init(&reorg->jobs);
	adopt_move_rate(reorg);
	return reorg;
}

static int enlist_standing_work(struct reorg *reorg)
{
	const struct job_type *types[] = { &metadata_work, &migration_work, &restriping_work,
					   &recheck_work };
	for (size_t i = 0; i < COUNT_OF(types); i++) {
		struct job *job = job_create(reorg, types[i]);
		if (!job)
			return -ENOMEM;
		job->due = NEVER;
		job_enlist(job);
	}
	return 0;
}

/* A crash can fall between the labels, which say that a disk drains, and the job that drains it. */
static void release_forgotten_disks(struct reorg *reorg)
{
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++)
		if (!disk_is_leaving(reorg, disk))
			set_draining(reorg, disk, false);
}

static int begin(struct reorg *reorg)
{
	reorg->workers = workers_create(reorg->threads ? MAX_OPEN_TRANSFERS : 0);
	int error = reorg->workers ? jobs_load(reorg) : -ENOMEM;
	if (!error)
		error = enlist_standing_work(reorg);
	if (error)
		return error;
	damage_review(reorg);
	struct fs_hooks hooks = { .context = reorg, .request = on_request };
	if (reorg->writable) {
		release_forgotten_disks(reorg);
		convert_after_mount(reorg);
		hooks.chore = chore_request;
		hooks.configured = on_configured;
		hooks.copies_raised = convert_after_move;
		hooks.copies_lacking = shortfall_note;
		pool_set_watcher(reorg->pool, on_disks_changed, reorg);
	}
	fs_set_hooks(reorg->fs, &hooks);
	if (reorg->writable && reorg->threads) {
		error = -pthread_create(&reorg->thread, NULL, run, reorg);
		reorg->running = !error;
	}
	return error;
}

int reorg_start(struct fs *fs, bool threads, struct reorg **started)
{
	struct reorg *reorg = create(fs, threads);
	int error = reorg ? begin(reorg) : -ENOMEM;
	if (error)
		reorg_stop(reorg);
	*started = error ? NULL : reorg;
	return error;
}

static void put_away(struct job *job)
{
	batch_rewind(job);
	if (job->kind && job->reorg->writable && !job_ended(job->state)) {
		if (job->cancelled && job->type->abandon)
			job->type->abandon(job);
		if (job->cancelled)
			job_erase(job);
		else
			job_store(job, false);
	}
}

void reorg_stop(struct reorg *reorg)
{
	if (!reorg)
		return;
	pthread_mutex_lock(&reorg->lock);
	reorg->stopping = true;
	reorg_wake(reorg);
	pthread_cond_broadcast(&reorg->job_ended);
	pthread_mutex_unlock(&reorg->lock);
	fs_set_hooks(reorg->fs, NULL);
	pool_set_watcher(reorg->pool, NULL, NULL);
	if (reorg->running)
		pthread_join(reorg->thread, NULL);
	workers_destroy(reorg->workers);
	list_for_each(link, &reorg->jobs)
		put_away(CONTAINER_OF(link, struct job, link));
	list_for_each(link, &reorg->jobs)
		job_free(CONTAINER_OF(link, struct job, link));
	pthread_cond_destroy(&reorg->job_ended);
	pthread_cond_destroy(&reorg->wake);
	pthread_rwlock_destroy(&reorg->watching);
	pthread_mutex_destroy(&reorg->lock);
	pthread_mutex_destroy(&reorg->wake_lock);
	pthread_mutex_destroy(&reorg->shortfall_lock);
	pthread_mutex_destroy(&reorg->stepping);
	pthread_mutex_destroy(&reorg->membership);
	free(reorg);
}
