/*
 * Reading ahead. Reads that follow one another form a stream, and worker threads fetch windows in
 * front of it. A lone stream keeps several windows under way so that no disk idles. In a crowd the
 * others keep the disks busy, so each spends its whole share of memory on one long window.
 */
#include "readahead.h"
#include "fetch.h"
#include "pages.h"

enum {
	STREAMS_PER_FILE = 4,
	OVERTAKING = 8, /* reads */
	LEAST_RUN = BLOCKS_IN(128 * KIB),
	LEAST_WINDOW = BLOCKS_IN(2 * MIB),
	RAMP = 16,	     /* a stream may be this many times as far ahead as it has come */
	LONE_WINDOWS = 3,    /* under way for a stream that has the memory */
	SEEKS_PER_PIECE = 5, /* a disk's part of a window takes this much longer than a seek */
	LEAST_PIECE = BLOCKS_IN(512 * KIB),
	LARGEST_PIECE = BLOCKS_IN(4 * MIB),
	CHECKSUMS_AHEAD = BLOCKS_IN(GIB),
	LEAST_STUDIED_BYTES = MIB,
};

struct stream {
	uint64_t next, run; /* the block after its last read, and how many it has read */
	uint64_t ahead;	    /* the block after its last window, or zero */
	uint64_t checksums_to;
	uint64_t used;
	struct list windows;
};

struct streams {
	struct stream at[STREAMS_PER_FILE];
	uint64_t runs, run_blocks; /* of the streams that have ended */
};

void read_ahead_init(struct read_ahead *ahead)
{
	lock_init(&ahead->lock, LOCK_READ_AHEAD);
}

struct read_window *window_create(struct fs *fs, struct inode *inode, uint64_t first, size_t count)
{
	struct read_window *window = mem_alloc(sizeof(*window) + count * sizeof(struct page));
	if (!window)
		return NULL;
	*window = (struct read_window){ .fs = fs,
					.inode = inode,
					.references = 1,
					.unread = count,
					.first = first,
					.count = count };
	for (size_t i = 0; i < count; i++)
		window->pages[i] = (struct page){ .block = first + i, .state = PAGE_BAD };
	if (!pages_alloc(fs, window->pages, count))
		return window;
	free(window);
	return NULL;
}

void window_drop(struct read_window *window)
{
	if (--window->references)
		return;
	pages_free(window->fs, window->pages, window->count);
	if (window->ahead) {
		window->fs->ahead.pages -= window->count;
		pthread_cond_destroy(&window->arrived);
	}
	free(window);
}

void window_wait(struct read_window *window)
{
	struct read_ahead *ahead = &window->fs->ahead;
	pthread_mutex_lock(&ahead->lock);
	while (!window->done)
		cond_wait(&window->arrived, &ahead->lock);
	pthread_mutex_unlock(&ahead->lock);
}

static void prefetch_checksums(struct fs *fs, uint64_t number, uint64_t first, uint64_t end)
{
	if (end / CHUNK_BLOCKS >= NEAR_CHUNKS)
		meta_prefetch(fs->meta,
			      checksums_key(number, max_u64(first / CHUNK_BLOCKS, NEAR_CHUNKS)),
			      checksums_key(number, end / CHUNK_BLOCKS));
}

/* Whatever goes wrong leaves bad pages, and the read that wants them tries for itself. */
static void fill_window(struct task *task)
{
	struct read_window *window = CONTAINER_OF(task, struct read_window, task);
	struct fs *fs = window->fs;
	struct inode *inode = window->inode;
	struct fetch fetch = { .pages = window->pages,
			       .count = window->count,
			       .io_class = IO_PROGRAM,
			       .source = ANY_SOURCE };
	prefetch_checksums(fs, inode->number, window->first, window->checksums_to);
	inode_lock(inode);
	int error = inode->gone ? -ESTALE : fetch_plan(fs, inode, &fetch);
	window->planned = true;
	inode_unlock(inode);
	read_ahead_start(fs, window->follower);
	if (!error)
		fetch_run(fs, inode, &fetch);
	for (size_t i = 0; error && i < window->count; i++)
		window->pages[i].state = PAGE_BAD;
	pthread_mutex_lock(&fs->ahead.lock);
	window->done = true;
	pthread_cond_broadcast(&window->arrived);
	pthread_mutex_unlock(&fs->ahead.lock);
	window_drop(window);
	inode_drop(fs, inode);
}

void read_ahead_start(struct fs *fs, struct read_window *window)
{
	if (window)
		workers_add(fs->readers, &window->task);
}

static void unlist(struct read_window *window)
{
	list_remove(&window->link);
	window_drop(window);
}

static void drop_windows(struct stream *stream, uint64_t first, uint64_t end)
{
	list_for_each(node, &stream->windows) {
		struct read_window *window = CONTAINER_OF(node, struct read_window, link);
		if (window->first < end && window->first + window->count > first)
			unlist(window);
	}
}

static void end_stream(struct fs *fs, struct streams *streams, struct stream *stream)
{
	drop_windows(stream, 0, UINT64_MAX);
	if (stream->ahead)
		fs->ahead.streams--;
	streams->runs += stream->run > 0;
	streams->run_blocks += stream->run;
	stream->run = stream->ahead = stream->checksums_to = 0;
}

/* The kernel sends several long reads of a stream at once, and they may overtake one another. */
static bool continues(const struct stream *stream, uint64_t first, uint64_t end)
{
	uint64_t slack = end - first >= LEAST_RUN ? OVERTAKING * (end - first) : 1;
	return stream->run && first + slack >= stream->next && first <= stream->next + slack;
}

/* Scattered reads must not push out a stream that is being read ahead. */
static bool matters_less(const struct stream *a, const struct stream *b)
{
	return !a->ahead != !b->ahead ? !a->ahead : a->used < b->used;
}

static struct stream *find_stream(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end)
{
	if (!inode->streams) {
		inode->streams = mem_zalloc(sizeof(*inode->streams));
		for (size_t i = 0; inode->streams && i < STREAMS_PER_FILE; i++)
			list_init(&inode->streams->at[i].windows);
	}
	if (!inode->streams)
		return NULL;
	struct stream *streams = inode->streams->at, *oldest = streams;
	for (struct stream *stream = streams; stream < streams + STREAMS_PER_FILE; stream++) {
		if (continues(stream, first, end))
			return stream;
		if (matters_less(stream, oldest))
			oldest = stream;
	}
	end_stream(fs, inode->streams, oldest);
	oldest->next = first;
	return oldest;
}

/* The window that gives each disk of the region enough to do between two seeks. */
static uint64_t ideal_window(struct fs *fs, const struct region *region)
{
	struct speed speed = pool_speed(fs->pool, region_extent(region, 0).disk);
	double piece = BLOCKS_IN(speed.position_seconds * speed.bytes_per_second * SEEKS_PER_PIECE);
	uint64_t blocks =
		piece < LARGEST_PIECE ? max_u64((uint64_t)piece, LEAST_PIECE) : LARGEST_PIECE;
	return max_u64(blocks * region->width, LEAST_WINDOW);
}

static uint64_t memory_budget(struct fs *fs)
{
	size_t budget = fs->page_budget;
	return budget - min_u64(fs->behind.pages, budget / 2);
}

/* Where the next window should end, or `first` if it is not yet time for one. */
static uint64_t window_end(struct fs *fs, const struct inode *inode, const struct stream *stream,
			   uint64_t first)
{
	struct region region;
	uint64_t budget = memory_budget(fs), lead = first - min_u64(first, stream->next);
	uint64_t share = budget / (fs->ahead.streams + !stream->ahead);
	uint64_t reach = min_u64(share, max_u64(RAMP * stream->run, LEAST_WINDOW));
	if (lead >= reach || region_find(fs->meta, inode->number, first, &region) ||
	    region.first_block >= first + reach)
		return first;
	uint64_t size = min_u64(ideal_window(fs, &region), reach);
	reach = min_u64(reach, LONE_WINDOWS * size);
	if (lead + size > reach + size / 8 || fs->ahead.pages + size > budget + budget / 8)
		return first;
	uint64_t end = first + size, row = region_cut_unit(&region);
	if (end > region.first_block + row && end < region_end(&region) && size >= row)
		end -= (end - region.first_block) % row;
	/* A short rest, of the file or of its region, would cost a seek of its own. */
	if (end + size / 3 >= blocks_for(inode->size))
		return blocks_for(inode->size);
	bool near = end + size / 3 >= region_end(&region) && region_end(&region) >= end - size / 3;
	return near ? region_end(&region) : end;
}

static struct read_window *extend(struct fs *fs, struct inode *inode, struct stream *stream,
				  uint64_t from)
{
	uint64_t first = max_u64(stream->ahead, from), size = blocks_for(inode->size);
	uint64_t end = first < size ? window_end(fs, inode, stream, first) : first;
	struct read_window *window =
		end > first ? window_create(fs, inode, first, end - first) : NULL;
	if (!window)
		return NULL;
	if (end + CHECKSUMS_AHEAD / 4 > stream->checksums_to && stream->checksums_to < size)
		window->checksums_to = stream->checksums_to = min_u64(end + CHECKSUMS_AHEAD, size);
	pthread_cond_init(&window->arrived, NULL);
	window->task.run = fill_window;
	window->ahead = true;
	window->references++;
	inode_hold(fs, inode);
	list_append(&stream->windows, &window->link);
	fs->ahead.pages += window->count;
	if (!stream->ahead)
		fs->ahead.streams++;
	stream->ahead = end;
	ticker_wake(fs);
	return window;
}

/* Windows that reached idle disks out of order would cost them two seeks, so each starts the next.
 */
static struct read_window *extend_in_order(struct fs *fs, struct inode *inode,
					   struct stream *stream, uint64_t from)
{
	struct read_window *first = NULL, *last = NULL;
	if (!list_empty(&stream->windows))
		last = CONTAINER_OF(stream->windows.previous, struct read_window, link);
	for (struct read_window *window; (window = extend(fs, inode, stream, from));
	     last = window) {
		if (last && !last->planned && !last->follower)
			last->follower = window;
		else
			first = window;
	}
	return first;
}

struct read_window *read_ahead_note(struct fs *fs, struct inode *inode, uint64_t first,
				    uint64_t end)
{
	if (!first && end >= blocks_for(inode->size))
		return NULL;
	struct stream *stream = find_stream(fs, inode, first, end);
	if (!stream)
		return NULL;
	/* Two reads in a row may be chance, but not at the start of a file. */
	bool sequential = stream->run >= min_u64(first, 2 * (end - first));
	stream->run += end - first;
	stream->next = max_u64(stream->next, end);
	stream->used = clock_now();
	if (!sequential || stream->run < LEAST_RUN)
		return NULL;
	/* What the stream has left far behind, it has skipped. */
	list_for_each(node, &stream->windows) {
		struct read_window *window = CONTAINER_OF(node, struct read_window, link);
		if (window->first + window->count + OVERTAKING * BLOCKS_IN(FS_MAX_IO_BYTES) < first)
			unlist(window);
	}
	return extend_in_order(fs, inode, stream, first);
}

struct read_window *read_ahead_take(struct inode *inode, uint64_t block, uint64_t end)
{
	for (size_t i = 0; inode->streams && i < STREAMS_PER_FILE; i++) {
		list_for_each(node, &inode->streams->at[i].windows) {
			struct read_window *window = CONTAINER_OF(node, struct read_window, link);
			uint64_t past = window->first + window->count;
			if (block < window->first || block >= past)
				continue;
			window->references++;
			window->unread -= min_u64(window->unread, min_u64(end, past) - block);
			if (!window->unread && end >= past)
				unlist(window);
			return window; // NOLINT(clang-analyzer-unix.Malloc): we hold a reference
		}
	}
	return NULL;
}

void read_ahead_forget(struct inode *inode, uint64_t first, uint64_t end)
{
	for (size_t i = 0; inode->streams && i < STREAMS_PER_FILE; i++)
		drop_windows(&inode->streams->at[i], first, end);
}

uint32_t read_ahead_request_size(const struct inode *inode)
{
	const struct streams *streams = inode->streams;
	uint64_t known = inode->attr.request_blocks;
	if (!streams || !streams->runs || inode->size < LEAST_STUDIED_BYTES)
		return (uint32_t)known;
	uint64_t seen = min_u64(streams->run_blocks / streams->runs, MAX_REGION_BLOCKS);
	return (uint32_t)(known ? (known + seen * streams->runs) / (1 + streams->runs) : seen);
}

void read_ahead_end(struct fs *fs, struct inode *inode, uint64_t time)
{
	struct streams *streams = inode->streams;
	if (!streams)
		return;
	for (struct stream *stream = streams->at; stream < streams->at + STREAMS_PER_FILE; stream++)
		if (stream->used <= time)
			end_stream(fs, streams, stream);
	if (time != UINT64_MAX)
		return;
	/* Kept in memory, and stored with the inode's next change. */
	inode->attr.request_blocks = read_ahead_request_size(inode);
	free(streams);
	inode->streams = NULL;
}
