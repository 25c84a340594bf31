/* Serving a read from the windows that were read ahead, and from the disks for the rest. */
#include "fetch.h"
#include "readahead.h"

enum { MOST_PAGES = BLOCKS_IN(FS_MAX_IO_BYTES) + 1, MOST_SOURCES = 4 };

struct reading {
	struct fs *fs;
	struct inode *inode;
	uint64_t offset, end; /* bytes */
	unsigned count;
	struct read_window *sources[MOST_SOURCES]; /* in order */
	struct fetch fetch;			   /* for the last one, if it is the read's own */
};

static int add_own_window(struct reading *reading, uint64_t block)
{
	struct read_window *window =
		window_create(reading->fs, reading->inode, block, blocks_for(reading->end) - block);
	if (!window)
		return -ENOMEM;
	reading->sources[reading->count++] = window;
	reading->fetch = (struct fetch){ .pages = window->pages,
					 .count = window->count,
					 .io_class = IO_PROGRAM,
					 .source = ANY_SOURCE };
	return 0;
}

static void drop_sources(struct reading *reading)
{
	while (reading->count)
		window_drop(reading->sources[--reading->count]);
}

static int find_sources(struct reading *reading)
{
	uint64_t block = BLOCKS_IN(reading->offset), end = blocks_for(reading->end);
	while (block < end && reading->count < MOST_SOURCES - 1) {
		struct read_window *window = read_ahead_take(reading->inode, block, end);
		if (!window)
			break;
		reading->sources[reading->count++] = window;
		block = window->first + window->count;
	}
	if (block >= end)
		return 0;
	int error = add_own_window(reading, block);
	return error ? error : fetch_plan(reading->fs, reading->inode, &reading->fetch);
}

/* Returns how many parts the read has, or -1 if one of its pages is bad. */
static int collect(const struct reading *reading, struct iovec *parts)
{
	struct read_window *const *source = reading->sources;
	int count = 0;
	for (uint64_t at = reading->offset; at < reading->end;) {
		if (BLOCKS_IN(at) >= (*source)->first + (*source)->count)
			source++;
		const struct page *page = &(*source)->pages[BLOCKS_IN(at) - (*source)->first];
		if (!page_has_data(page))
			return -1;
		uint8_t *data = page->data + at % BLOCK_BYTES;
		size_t bytes = min_u64(reading->end - at, BLOCK_BYTES - at % BLOCK_BYTES);
		if (count &&
		    (uint8_t *)parts[count - 1].iov_base + parts[count - 1].iov_len == data)
			parts[count - 1].iov_len += bytes;
		else
			parts[count++] = (struct iovec){ data, bytes };
		at += bytes;
	}
	return count;
}

static void stop_at_end_of_file(struct reading *reading)
{
	reading->end = max_u64(reading->offset, min_u64(reading->end, reading->inode->size));
}

/* A block was bad, or the file changed under the read: once more, locked, with every copy. */
static int read_carefully(struct reading *reading)
{
	drop_sources(reading);
	inode_lock(reading->inode);
	stop_at_end_of_file(reading);
	int error = 0;
	if (reading->end > reading->offset &&
	    !(error = add_own_window(reading, BLOCKS_IN(reading->offset))))
		error = fetch_pages(reading->fs, reading->inode, reading->fetch.pages,
				    reading->fetch.count, false);
	inode_unlock(reading->inode);
	return error;
}

static int begin_read(struct reading *reading, int open_flags, struct read_window **ahead)
{
	struct inode *inode = reading->inode;
	if (!S_ISREG(inode->attr.mode))
		return S_ISDIR(inode->attr.mode) ? -EISDIR : -EINVAL;
	inode_note_access(reading->fs, inode, open_flags);
	stop_at_end_of_file(reading);
	if (reading->end == reading->offset)
		return 0;
	*ahead = read_ahead_note(reading->fs, inode, BLOCKS_IN(reading->offset),
				 blocks_for(reading->end));
	return find_sources(reading);
}

static int finish_read(struct reading *reading, read_sink *sink, void *context)
{
	struct iovec parts[MOST_PAGES];
	fetch_run(reading->fs, reading->inode, &reading->fetch);
	for (unsigned i = 0; i < reading->count; i++)
		if (reading->sources[i]->ahead)
			window_wait(reading->sources[i]);
	int count = collect(reading, parts);
	if (count < 0) {
		int error = read_carefully(reading);
		if (error)
			return error;
		count = collect(reading, parts);
	}
	sink(context, parts, count);
	return 0;
}

static int start_read(struct reading *reading, struct handle *handle, uint64_t offset, size_t bytes)
{
	struct read_window *ahead = NULL;
	*reading = (struct reading){
		.fs = handle->fs, .inode = handle->inode, .offset = offset, .end = offset + bytes
	};
	if (bytes > FS_MAX_IO_BYTES || offset > FS_MAX_FILE_BYTES)
		return -EINVAL;
	inode_lock(reading->inode);
	int error = begin_read(reading, handle->flags, &ahead);
	inode_unlock(reading->inode);
	read_ahead_start(reading->fs, ahead);
	if (reading->end > offset)
		report_request(reading->fs, reading->inode->number, offset, reading->end - offset,
			       false);
	return error;
}

int fs_read_to(struct handle *handle, uint64_t offset, size_t bytes, read_sink *sink, void *context)
{
	struct reading reading;
	int error = start_read(&reading, handle, offset, bytes);
	if (!error)
		error = finish_read(&reading, sink, context);
	drop_sources(&reading);
	return error;
}

struct lane_read {
	struct io io;
	struct reading reading;
	struct read_reply reply;
	uint64_t started;
};

static void end_lane_read(struct lane_read *read, int error)
{
	struct read_reply reply = read->reply;
	if (!error)
		error = finish_read(&read->reading, reply.sink, reply.context);
	drop_sources(&read->reading);
	free(read);
	reply.done(reply.context, error);
}

void fs_read_in_lane(struct handle *handle, uint64_t offset, size_t bytes, struct short_lane *lane,
		     struct read_reply reply)
{
	struct lane_read *read = mem_alloc(sizeof(*read));
	if (!read) {
		reply.done(reply.context,
			   fs_read_to(handle, offset, bytes, reply.sink, reply.context));
		return;
	}
	read->reply = reply;
	read->started = clock_now();
	int error = start_read(&read->reading, handle, offset, bytes);
	if (!error && read->reading.fetch.read.ios.count == 1 && has_wait_hook()) {
		read->io = read->reading.fetch.read.ios.at[0];
		if (lane_read(lane, &read->io))
			return;
	}
	end_lane_read(read, error);
}

void fs_read_arrived(struct io *io)
{
	struct lane_read *read = CONTAINER_OF(io, struct lane_read, io);
	struct reading *reading = &read->reading;
	if (!io->error)
		fetch_verify(reading->fs, reading->inode, &reading->fetch, read->started);
	end_lane_read(read, 0);
}

static void copy_out(void *context, const struct iovec *parts, int count)
{
	uint8_t **next = context;
	for (int i = 0; i < count; i++)
		*next = mempcpy(*next, parts[i].iov_base, parts[i].iov_len);
}

ssize_t fs_read(struct handle *handle, uint64_t offset, void *data, size_t bytes)
{
	size_t done = 0;
	for (size_t wanted = 0; done == wanted && done < bytes;) {
		uint8_t *next = (uint8_t *)data + done;
		wanted = min_u64(bytes, done + FS_MAX_IO_BYTES);
		int error = fs_read_to(handle, offset + done, wanted - done, copy_out, &next);
		if (error)
			return error;
		done = (size_t)(next - (uint8_t *)data);
	}
	return (ssize_t)done;
}
