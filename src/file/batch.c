/*
 * New data on its way to its regions. A batch is written, lands, is flushed with whatever else has
 * landed on its disks, and only then commits its checksums. Its pages are free once it has landed.
 */
#include "batch.h"
#include "buffer.h"
#include "commit_pages.h"
#include "cursor.h"
#include "mend.h"
#include "pages.h"
#include "tidy.h"

struct batch {
	struct list link;
	uint64_t size; /* of the file, when the batch was made */
	struct stripe_write write;
	uint64_t landing; /* under the write-behind lock; zero until it has landed */
	bool keeps_pages; /* because a write failed: they go through the journal instead */
	size_t count;
	struct page pages[];
};

void batch_free(struct batch *batch)
{
	if (batch)
		stripe_end_write(&batch->write);
	free(batch);
}

static int plan_writes(struct fs *fs, const struct inode *inode, struct batch *batch)
{
	struct cursor cursor;
	cursor_start(&cursor, fs, inode);
	for (size_t at = 0; at < batch->count;) {
		int mapped = cursor_map(&cursor, batch->pages[at].block);
		if (mapped <= 0)
			return mapped ? mapped : -EIO;
		size_t end = pages_find(batch->pages, batch->count, region_end(&cursor.region));
		int error = stripe_plan_write(&batch->write, &cursor.region, batch->pages + at,
					      end - at, NULL);
		if (error)
			return error;
		at = end;
	}
	return 0;
}

int batch_make(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
	       struct batch **result)
{
	struct batch *batch = mem_alloc(sizeof(*batch) + count * sizeof(*pages));
	if (!batch)
		return -ENOMEM;
	*batch = (struct batch){ .size = inode->size };
	for (size_t i = 0; i < count; i++)
		if (pages[i].state == PAGE_DIRECT)
			batch->pages[batch->count++] = pages[i];
	int error = plan_writes(fs, inode, batch);
	if (error)
		batch_free(batch);
	else
		*result = batch;
	return error;
}

void batch_launch(struct fs *fs, struct inode *inode, struct batch *batch)
{
	pthread_mutex_lock(&fs->behind.lock);
	list_append(&inode->batches, &batch->link);
	fs->behind.flying_pages += batch->count;
	fs->behind.batches++;
	pthread_mutex_unlock(&fs->behind.lock);
}

static void release_pages(struct fs *fs, struct batch *batch)
{
	pages_free(fs, batch->pages, batch->count);
	fs->behind.pages -= batch->count;
}

/* The batch is not ours to touch after this. */
static void land(struct fs *fs, struct batch *batch)
{
	struct write_behind *behind = &fs->behind;
	batch->keeps_pages = !stripe_write_survives(&batch->write, (struct disk_set){ 0 });
	if (!batch->keeps_pages)
		release_pages(fs, batch);
	pthread_mutex_lock(&behind->lock);
	batch->landing = ++behind->landings;
	behind->flying_pages -= batch->count;
	disk_set_merge(&behind->unflushed, &batch->write.took);
	pthread_cond_broadcast(&behind->progress);
	pthread_mutex_unlock(&behind->lock);
}

/* Redundant data that no disk takes goes through the journal. A stream without redundancy waits. */
static void write_alone(struct fs *fs, struct batch *batch)
{
	stripe_run_write(fs->pool, &batch->write, IO_PROGRAM,
			 stripe_write_is_redundant(&batch->write) ? WAIT_FOR_NONE : WAIT_FOR_ALL);
	land(fs, batch);
}

static bool write_together(struct fs *fs, struct batch **batches, size_t count)
{
	struct stripe_write **writes = count > 1 ? mem_alloc(count * sizeof(*writes)) : NULL;
	for (size_t i = 0; writes && i < count; i++)
		writes[i] = &batches[i]->write;
	bool written = writes && stripe_run_writes(fs->pool, writes, count, IO_PROGRAM);
	free(writes);
	return written;
}

/* Those that have to wait for a disk go again by themselves, once the others have landed. */
void batches_write(struct fs *fs, struct batch **batches, size_t count)
{
	for (size_t i = 0; i < count; i++)
		for (struct page *page = batches[i]->pages;
		     page < batches[i]->pages + batches[i]->count; page++)
			page->sum = page_checksum(page);
	bool written = write_together(fs, batches, count);
	size_t left = 0;
	for (size_t i = 0; i < count; i++) {
		const struct stripe_write *write = &batches[i]->write;
		if (written &&
		    (stripe_write_is_redundant(write) || !disk_set_count(&write->missed)))
			land(fs, batches[i]);
		else
			batches[left++] = batches[i];
	}
	for (size_t i = 0; i < left; i++)
		write_alone(fs, batches[i]);
}

/* Called with the write-behind lock, which it lets go of while it waits for the disks. */
static void flush_disks(struct fs *fs, struct disk_set disks)
{
	struct write_behind *behind = &fs->behind;
	struct disk_set flushed = disks;
	uint64_t landings = behind->landings;
	if (!disk_set_count(&disks))
		return;
	disk_set_for_each(disk, &disks)
		disk_set_remove(&behind->unflushed, disk);
	pthread_mutex_unlock(&behind->lock);
	pool_flush_since(fs->pool, &flushed, pool_mark(fs->pool), WAIT_FOR_NONE);
	pthread_mutex_lock(&behind->lock);
	disk_set_for_each(disk, &disks) {
		uint64_t *covered = disk_set_has(&flushed, disk) ? &behind->flushed[disk]
								 : &behind->flush_failed[disk];
		*covered = max_u64(*covered, landings);
	}
}

void batches_flush(struct fs *fs)
{
	pthread_mutex_lock(&fs->behind.lock);
	flush_disks(fs, fs->behind.unflushed);
	pthread_mutex_unlock(&fs->behind.lock);
}

/* Adds the disks that no flush has been tried on since the batch landed. */
static void find_unflushed(const struct write_behind *behind, const struct batch *batch,
			   struct disk_set *disks)
{
	disk_set_for_each(disk, &batch->write.took)
		if (max_u64(behind->flushed[disk], behind->flush_failed[disk]) < batch->landing)
			disk_set_add(disks, disk);
}

/* `doubtful` gets the disks that took their part, and may not have it durably. */
static struct batch *oldest_flushed(struct fs *fs, const struct inode *inode,
				    struct disk_set *doubtful)
{
	struct write_behind *behind = &fs->behind;
	struct batch *batch = CONTAINER_OF(inode->batches.next, struct batch, link);
	struct disk_set waiting = *doubtful = (struct disk_set){ 0 };
	pthread_mutex_lock(&behind->lock);
	bool landed = !list_empty(&inode->batches) && batch->landing;
	if (landed) {
		find_unflushed(behind, batch, &waiting);
		disk_set_for_each(disk, &batch->write.took)
			if (behind->flushed[disk] < batch->landing ||
			    pool_lost_cache(fs->pool, disk, batch->write.mark))
				disk_set_add(doubtful, disk);
	}
	pthread_mutex_unlock(&behind->lock);
	return landed && !disk_set_count(&waiting) ? batch : NULL;
}

static bool may_lack_data(const struct batch *batch, struct disk_set doubtful)
{
	return !batch->keeps_pages && !stripe_write_survives(&batch->write, doubtful);
}

static bool any_is_away(struct pool *pool, const struct disk_set *disks)
{
	disk_set_for_each(disk, disks)
		if (pool_state(pool, disk) == DISK_AWAY)
			return true;
	return false;
}

/* Waits for doubtful disks until enough are sure. One that has erred is asked for the data. */
static int resolve_doubts(struct fs *fs, struct inode *inode, struct batch *batch,
			  struct disk_set *doubtful)
{
	enum { MOST_TRIES = 2 * MAX_DISKS };
	for (unsigned tries = 0; may_lack_data(batch, *doubtful) && tries < MOST_TRIES; tries++) {
		struct disk_set flushed = *doubtful;
		uint64_t mark = pool_mark(fs->pool);
		pool_flush_since(fs->pool, &flushed, mark, WAIT_FOR_ONE);
		if (!disk_set_count(&flushed) && (pool_mark(fs->pool) == mark || tries > 2))
			break;
		disk_set_for_each(disk, &flushed) {
			int error = pool_lost_cache(fs->pool, disk, batch->write.mark)
					    ? pages_read_back(fs, inode, batch->pages, batch->count,
							      disk)
					    : 0;
			if (error == -ENOMEM)
				return error;
			if (error)
				disk_set_add(&batch->write.missed, disk);
			disk_set_remove(doubtful, disk);
		}
	}
	return 0;
}

static void retire(struct fs *fs, struct batch *batch)
{
	if (batch->keeps_pages)
		release_pages(fs, batch);
	pthread_mutex_lock(&fs->behind.lock);
	list_remove(&batch->link);
	fs->behind.batches--;
	pthread_cond_broadcast(&fs->behind.progress);
	pthread_mutex_unlock(&fs->behind.lock);
	batch_free(batch);
}

static int commit_batch(struct fs *fs, struct inode *inode, struct batch *batch,
			struct disk_set doubtful)
{
	int error = resolve_doubts(fs, inode, batch, &doubtful);
	enum page_state state = batch->keeps_pages ? PAGE_JOURNALLED : PAGE_DIRECT;
	for (size_t i = 0; i < batch->count; i++)
		batch->pages[i].state = state;
	if (!error)
		error = commit_pages(fs, inode, batch->pages, batch->count, state, batch->size);
	if (error == -ENOMEM)
		return error;
	/* What went down with its disks keeps its checksums, to read as an error and not as zeros.
	 */
	if (error || may_lack_data(batch, doubtful))
		file_lose_write(fs, inode, error ? error : -EIO);
	retire(fs, batch);
	return error;
}

static int commit_flushed(struct fs *fs, struct inode *inode, bool waits)
{
	struct disk_set doubtful;
	int error = 0;
	for (struct batch *batch;
	     error != -ENOMEM && (batch = oldest_flushed(fs, inode, &doubtful));) {
		if (!waits && may_lack_data(batch, doubtful) && any_is_away(fs->pool, &doubtful))
			break;
		int failure = commit_batch(fs, inode, batch, doubtful);
		error = failure ? failure : error;
	}
	if (!error)
		error = file_tidy(fs, inode);
	write_behind_note(fs, inode);
	return error;
}

int batches_commit(struct fs *fs, struct inode *inode)
{
	return commit_flushed(fs, inode, false);
}

/* Called with the write-behind lock. */
static void await_landings(struct write_behind *behind, const struct inode *inode)
{
	list_for_each(node, &inode->batches)
		while (!CONTAINER_OF(node, struct batch, link)->landing)
			cond_wait(&behind->progress, &behind->lock);
}

int batches_finish(struct fs *fs, struct inode *inode)
{
	struct disk_set disks = { 0 };
	if (list_empty(&inode->batches))
		return 0;
	pthread_mutex_lock(&fs->behind.lock);
	await_landings(&fs->behind, inode);
	list_for_each(node, &inode->batches)
		find_unflushed(&fs->behind, CONTAINER_OF(node, struct batch, link), &disks);
	flush_disks(fs, disks);
	pthread_mutex_unlock(&fs->behind.lock);
	return commit_flushed(fs, inode, true);
}

void batches_discard(struct fs *fs, struct inode *inode)
{
	pthread_mutex_lock(&fs->behind.lock);
	await_landings(&fs->behind, inode);
	pthread_mutex_unlock(&fs->behind.lock);
	list_for_each(node, &inode->batches)
		retire(fs, CONTAINER_OF(node, struct batch, link));
}

uint64_t batches_reach(const struct inode *inode, uint64_t first, uint64_t end)
{
	uint64_t reach = 0;
	list_for_each(node, &inode->batches) {
		const struct batch *batch = CONTAINER_OF(node, struct batch, link);
		size_t past = pages_find(batch->pages, batch->count, end);
		if (past && batch->pages[past - 1].block >= first)
			reach = max_u64(reach, batch->pages[past - 1].block + 1);
	}
	return reach;
}
