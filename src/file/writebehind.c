/*
 * When dirty data leaves the buffer. While the disks have little to do, the file with the most is
 * streamed out; while they are busy, data gathers, so competing streams get long pieces. Closed
 * files leave together, in order of creation, and nothing stays longer than WRITE_BEHIND_AGE.
 */
#include "writebehind.h"
#include "batch.h"
#include "buffer.h"
#include "writeout.h"

enum { SWEEP_FILES = 512 };

/* Files whose dirty data goes to the disks in one call. */
struct sweep {
	enum urgency urgency;
	size_t count, pages;
	struct inode *inodes[SWEEP_FILES];
};

struct writer {
	struct task task;
	struct fs *fs;
};

/* ---- choosing; all under the write-behind lock ---- */

static bool disks_want_more(const struct write_behind *behind)
{
	return behind->flying_pages < 2 * behind->batch_pages;
}

/* The last one goes on while it has a good part of a batch, which spares every disk a seek. */
static struct inode *next_stream(struct write_behind *behind)
{
	struct inode *largest = NULL;
	list_for_each(node, &behind->large) {
		struct inode *inode = CONTAINER_OF(node, struct inode, in_large);
		if (!inode->claimed && inode->number == behind->last_streamed &&
		    inode->listed_pages >= behind->batch_pages / 2)
			return inode;
		if (!inode->claimed && (!largest || inode->listed_pages > largest->listed_pages))
			largest = inode;
	}
	return largest;
}

static void claim(struct fs *fs, struct sweep *sweep, struct inode *inode)
{
	inode->claimed = true;
	inode_hold(fs, inode);
	sweep->inodes[sweep->count++] = inode;
	sweep->pages += inode->listed_pages;
}

/* Whether any file is due for a sweep. Given one, it claims as many as that takes. */
static bool find_due(struct fs *fs, struct sweep *sweep)
{
	struct write_behind *behind = &fs->behind;
	uint64_t now = clock_now();
	bool wanted = disks_want_more(behind);
	/* Lee's policies gain from long batches. */
	size_t enough = fs->placement == PLACEMENT_AUTO ? STREAM_PAGES : WORTH_WRITING;
	bool closed = wanted && behind->closed_pages >= enough;
	bool any = wanted && behind->pages >= buffer_limit(fs) && list_empty(&behind->large);
	if (!closed && !any && now < behind->next_due)
		return false;
	behind->next_due = now + WRITE_BEHIND_AGE;
	list_for_each(node, &behind->dirty) {
		struct inode *inode = CONTAINER_OF(node, struct inode, in_dirty);
		uint64_t due = inode->dirty_since + WRITE_BEHIND_AGE;
		behind->next_due = min_u64(behind->next_due, due);
		if (inode->claimed || !(any || due <= now || (closed && inode->listed_closed)))
			continue;
		if (sweep)
			claim(fs, sweep, inode);
		/* Younger closed files come along: their neighbours are going anyway. */
		closed = true;
		if (!sweep || sweep->count == SWEEP_FILES || sweep->pages >= behind->batch_pages) {
			behind->next_due = 0;
			return true;
		}
	}
	return sweep && sweep->count;
}

static bool has_work(struct fs *fs)
{
	return find_due(fs, NULL) || (disks_want_more(&fs->behind) && next_stream(&fs->behind));
}

static bool claim_work(struct fs *fs, struct sweep *sweep)
{
	struct write_behind *behind = &fs->behind;
	sweep->count = sweep->pages = 0;
	sweep->urgency = WRITE_ALL;
	if (!find_due(fs, sweep)) {
		struct inode *stream = disks_want_more(behind) ? next_stream(behind) : NULL;
		if (!stream)
			return false;
		claim(fs, sweep, stream);
		behind->last_streamed = stream->number;
		sweep->urgency = WRITE_STREAM;
		sweep->pages = min_u64(sweep->pages, behind->batch_pages);
	}
	/* Counted as flying already, so that the next writer does not overfill the disks. */
	behind->flying_pages += sweep->pages;
	return true;
}

/* ---- writing ---- */

/* Lee's policies place the whole batch of new files at once. */
static void assign_disks(struct fs *fs, struct inode **inodes, size_t count,
			 struct batch_file *files)
{
	struct disk_view disks[MAX_DISKS];
	struct settings settings;
	for (size_t i = 0; i < count; i++)
		files[i] = (struct batch_file){ .disk = -1 };
	if (fs->placement != PLACEMENT_GREEDY && fs->placement != PLACEMENT_HYBRID)
		return;
	for (size_t i = 0; i < count; i++) {
		inode_lock(inodes[i]);
		files[i].blocks = inodes[i]->attr.blocks ? 0 : inodes[i]->dirty.count;
		files[i].rate = settings_rate(&inodes[i]->settings);
		inode_unlock(inodes[i]);
	}
	fs_settings(fs, &settings);
	struct array_view array = allocator_view(fs->allocator, disks);
	policy_assign(&array, &settings, files, count);
}

struct outgoing {
	size_t count;
	struct batch *batches[SWEEP_FILES];
};

/* Whoever holds this lock, or one of this file's batches, may be waiting for a batch of ours. */
static bool lock_without_waiting(struct inode *inode, bool holds_batches)
{
	if (pthread_mutex_trylock(&inode->lock))
		return false;
	if (!holds_batches || list_empty(&inode->batches))
		return true;
	inode_unlock(inode);
	return false;
}

/* Makes the files' batches, and writes those that it has whenever it would have to wait. */
static int gather(struct fs *fs, struct inode **inodes, size_t count, enum urgency urgency,
		  struct outgoing *out)
{
	struct batch_file files[SWEEP_FILES];
	int error = 0;
	assign_disks(fs, inodes, count, files);
	out->count = 0;
	for (size_t i = 0; i < count; i++) {
		bool chores = fs->placement != PLACEMENT_AUTO && files[i].disk < 0;
		if (chores || !lock_without_waiting(inodes[i], out->count)) {
			batches_write(fs, out->batches, out->count);
			out->count = 0;
			file_run_chores(fs, inodes[i], 0);
			inode_lock(inodes[i]);
		}
		struct batch *batch;
		int failure = file_write_out(fs, inodes[i], urgency, files[i].disk, &batch);
		inode_unlock(inodes[i]);
		error = error ? error : failure;
		if (batch)
			out->batches[out->count++] = batch;
	}
	return error;
}

static int run_sweep(struct fs *fs, struct sweep *sweep)
{
	struct outgoing out;
	int error = gather(fs, sweep->inodes, sweep->count, sweep->urgency, &out);
	pthread_mutex_lock(&fs->behind.lock);
	for (size_t i = 0; i < sweep->count; i++)
		sweep->inodes[i]->claimed = false;
	fs->behind.flying_pages -= sweep->pages;
	pthread_cond_broadcast(&fs->behind.progress);
	pthread_mutex_unlock(&fs->behind.lock);
	if (fs->options.threads && out.count)
		write_behind_kick(fs);
	batches_write(fs, out.batches, out.count);
	for (size_t i = 0; i < sweep->count; i++)
		inode_drop(fs, sweep->inodes[i]);
	return error;
}

static void run_writer(struct task *task)
{
	struct writer *writer = CONTAINER_OF(task, struct writer, task);
	struct fs *fs = writer->fs;
	struct sweep sweep;
	free(writer);
	pthread_mutex_lock(&fs->behind.lock);
	fs->behind.writer_starting = false;
	for (int error = 0; error != -ENOMEM && claim_work(fs, &sweep);) {
		pthread_mutex_unlock(&fs->behind.lock);
		error = run_sweep(fs, &sweep);
		pthread_mutex_lock(&fs->behind.lock);
	}
	fs->behind.writers--;
	pthread_mutex_unlock(&fs->behind.lock);
}

void write_behind_kick(struct fs *fs)
{
	struct write_behind *behind = &fs->behind;
	struct writer *writer = NULL;
	pthread_mutex_lock(&behind->lock);
	if (!fs->ticker.stopping && !behind->writer_starting && behind->writers < MOST_WRITERS &&
	    has_work(fs))
		writer = mem_alloc(sizeof(*writer));
	if (writer) {
		behind->writers++;
		behind->writer_starting = true;
	}
	pthread_mutex_unlock(&behind->lock);
	if (!writer)
		return;
	*writer = (struct writer){ .task.run = run_writer, .fs = fs };
	workers_add(fs->writers, &writer->task);
}

void write_behind_throttle(struct fs *fs)
{
	struct write_behind *behind = &fs->behind;
	while (behind->pages >= buffer_limit(fs) && !fs_read_only(fs)) {
		write_behind_kick(fs);
		pthread_mutex_lock(&behind->lock);
		bool stuck = !behind->writers && !behind->flying_pages;
		if (!stuck && behind->pages >= buffer_limit(fs))
			cond_wait_for(&behind->progress, &behind->lock, 100 * MILLISECOND);
		pthread_mutex_unlock(&behind->lock);
		/* The buffer holds what failed to be written, and must commit another way. */
		if (stuck && behind->pages >= buffer_limit(fs) && write_behind_drain(fs))
			return;
	}
}

static bool has_batches(struct fs *fs, const struct inode *inode)
{
	pthread_mutex_lock(&fs->behind.lock);
	bool any = !list_empty(&inode->batches);
	pthread_mutex_unlock(&fs->behind.lock);
	return any;
}

static bool lock_soon(struct inode *inode)
{
	struct timespec until;
	clock_gettime(CLOCK_REALTIME, &until);
	until.tv_sec++;
	return !pthread_mutex_timedlock(&inode->lock, &until);
}

int write_behind_commit(struct fs *fs)
{
	inode_list busy;
	if (write_behind_idle(fs))
		return 0;
	int error = inodes_hold_busy(fs, &busy);
	if (error)
		return error;
	batches_flush(fs);
	vec_for_each(inode, &busy) {
		if (!has_batches(fs, *inode))
			continue;
		/* Whoever has the lock may be waiting for a disk, and all that went before must
		 * not. */
		if (!lock_soon(*inode)) {
			meta_sync(fs->meta);
			inode_lock(*inode);
		}
		int failure = batches_commit(fs, *inode);
		inode_unlock(*inode);
		error = error ? error : failure;
	}
	inodes_drop(fs, &busy);
	return error;
}

static int finish_each(struct fs *fs, const inode_list *inodes)
{
	int error = 0;
	batches_flush(fs);
	vec_for_each(inode, inodes) {
		inode_lock(*inode);
		int failure = batches_finish(fs, *inode);
		inode_unlock(*inode);
		error = error ? error : failure;
	}
	return error;
}

int write_behind_drain(struct fs *fs)
{
	inode_list busy;
	int error = inodes_hold_busy(fs, &busy);
	if (error)
		return error;
	for (size_t first = 0; first < busy.count; first += SWEEP_FILES) {
		struct outgoing out;
		int failure = gather(fs, busy.at + first, min_u64(SWEEP_FILES, busy.count - first),
				     WRITE_ALL, &out);
		batches_write(fs, out.batches, out.count);
		error = error ? error : failure;
	}
	int failure = finish_each(fs, &busy);
	inodes_drop(fs, &busy);
	return error ? error : failure;
}

bool write_behind_idle(struct fs *fs)
{
	pthread_mutex_lock(&fs->behind.lock);
	bool idle = list_empty(&fs->behind.dirty) && !fs->behind.batches;
	pthread_mutex_unlock(&fs->behind.lock);
	return idle;
}
