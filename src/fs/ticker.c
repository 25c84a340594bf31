/*
 * What happens as time passes: old data leaves the buffer, rounds make it durable, and upkeep runs
 * checkpoints and frees deferred space. With nothing outstanding the ticker sleeps for good.
 */
#include "ticker.h"

/* A write waits WRITE_BEHIND_AGE, is written within a second, and is durable a round later. */
static const uint64_t TICK = 250 * MILLISECOND, ROUND = 1500 * MILLISECOND;
static const uint64_t STREAM_IDLE_TIME = 5 * SECOND;
/* With so many waiting a round comes early, or the next sync would have them all to commit. */
enum { MANY_BATCHES = 256 };

int store_file_count(struct fs *fs)
{
	struct txn txn = { 0 };
	uint64_t count = fs->file_count;
	if (atomic_exchange(&fs->stored_file_count, count) == count)
		return 0;
	number_store(&txn, key_of(SPACE_ARRAY, ARRAY_FILE_COUNT, 0), count);
	return meta_commit(fs->meta, &txn, COMMIT_RESERVED);
}

static void end_idle_streams(struct fs *fs)
{
	inode_list busy;
	if (!fs->ahead.streams || inodes_hold_busy(fs, &busy))
		return;
	vec_for_each(inode, &busy) {
		if (pthread_mutex_trylock(&(*inode)->lock))
			continue;
		read_ahead_end(fs, *inode, clock_now() - STREAM_IDLE_TIME);
		inode_unlock(*inode);
	}
	inodes_drop(fs, &busy);
}

/* Errors here are recorded where they happen: in the inode, or by halting the store. */
static void run_round(struct task *task)
{
	struct duty *duty = CONTAINER_OF(task, struct duty, task);
	struct fs *fs = duty->fs;
	if (!fs->never_wrote) {
		write_behind_commit(fs);
		store_file_count(fs);
		meta_sync(fs->meta);
	}
	end_idle_streams(fs);
	fs_apply_settings(fs);
	arena_shrink(&fs->arena, fs->page_budget);
	duty->running = false;
}

static void run_upkeep(struct task *task)
{
	struct duty *duty = CONTAINER_OF(task, struct duty, task);
	struct fs *fs = duty->fs;
	if (meta_wants_checkpoint(fs->meta))
		meta_checkpoint(fs->meta);
	else
		space_settle(fs->space);
	duty->running = false;
}

static void run_journal(struct task *task)
{
	struct duty *duty = CONTAINER_OF(task, struct duty, task);
	while (meta_wants_sync(duty->fs->meta) && !meta_sync(duty->fs->meta))
		;
	duty->running = false;
}

static void start_duty(struct fs *fs, struct duty *duty)
{
	if (!atomic_exchange(&duty->running, true))
		workers_add(fs->upkeep_workers, &duty->task);
}

/* Returns whether it was time for a round. */
static bool tick(struct fs *fs)
{
	struct ticker *ticker = &fs->ticker;
	uint64_t now = clock_now();
	bool due = now - ticker->last_round >= ROUND || fs->behind.batches >= MANY_BATCHES;
	write_behind_kick(fs);
	if (due) {
		ticker->last_round = now;
		start_duty(fs, &ticker->round);
	}
	if (!fs_read_only(fs) && (due || meta_wants_checkpoint(fs->meta)))
		start_duty(fs, &ticker->upkeep);
	if (meta_wants_sync(fs->meta))
		start_duty(fs, &ticker->journal);
	return due;
}

void fs_tick(struct fs *fs)
{
	if (fs->options.threads)
		return;
	monitor_turn(fs);
	tick(fs);
}

static bool has_work(struct fs *fs)
{
	return fs->ticker.round.running || fs->ticker.upkeep.running || !write_behind_idle(fs) ||
	       fs->ahead.streams || (!fs_read_only(fs) && meta_unsynced(fs->meta));
}

/* Returns false when it is time to stop. */
static bool pause_ticker(struct ticker *ticker)
{
	pthread_mutex_lock(&ticker->lock);
	if (!ticker->awake) {
		while (!ticker->awake && !ticker->stopping)
			pthread_cond_wait(&ticker->wake, &ticker->lock);
		ticker->last_round = clock_now();
	}
	if (!ticker->stopping)
		cond_wait_for(&ticker->wake, &ticker->lock, TICK);
	bool going = !ticker->stopping;
	pthread_mutex_unlock(&ticker->lock);
	return going;
}

static void *run_ticker(void *argument)
{
	struct fs *fs = argument;
	struct ticker *ticker = &fs->ticker;
	while (pause_ticker(ticker)) {
		if (tick(fs))
			ticker->stirred = false;
		if (ticker->stirred || has_work(fs))
			continue;
		/* Asleep first and then one more look, so that no waking falls in between. */
		ticker->awake = false;
		if (ticker->stirred || has_work(fs))
			ticker->awake = true;
		else
			arena_shrink(&fs->arena, 0);
	}
	return NULL;
}

/* A journal can fill within a tick, so neither its writing nor a checkpoint waits for the next. */
static void wake_for_store(void *context)
{
	struct fs *fs = context;
	ticker_wake(fs);
	if (meta_wants_sync(fs->meta) || meta_wants_checkpoint(fs->meta))
		pthread_cond_signal(&fs->ticker.wake);
}

void ticker_init(struct fs *fs)
{
	struct ticker *ticker = &fs->ticker;
	lock_init(&ticker->lock, LOCK_LEAF);
	cond_init(&ticker->wake);
	ticker->round = (struct duty){ .task.run = run_round, .fs = fs };
	ticker->upkeep = (struct duty){ .task.run = run_upkeep, .fs = fs };
	ticker->journal = (struct duty){ .task.run = run_journal, .fs = fs };
	ticker->last_round = clock_now();
	ticker->awake = true;
}

int ticker_start(struct fs *fs)
{
	if (!fs->options.threads)
		return 0;
	meta_set_waker(fs->meta, wake_for_store, fs);
	int error = pthread_create(&fs->ticker.thread, NULL, run_ticker, fs);
	fs->ticker.started = !error;
	return -error;
}

void ticker_stop(struct fs *fs)
{
	struct ticker *ticker = &fs->ticker;
	pthread_mutex_lock(&ticker->lock);
	ticker->stopping = true;
	pthread_cond_signal(&ticker->wake);
	pthread_mutex_unlock(&ticker->lock);
	if (ticker->started)
		pthread_join(ticker->thread, NULL);
	ticker->started = false;
}
