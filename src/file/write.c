/* Accepting a write: it becomes dirty pages, each with its space promised. */
#include <fcntl.h>

#include "buffer.h"
#include "cursor.h"
#include "fetch.h"
#include "pages.h"
#include "promise.h"
#include "readahead.h"
#include "truncate.h"
#include "write.h"
#include "writebehind.h"

enum { MOST_PAGES = BLOCKS_IN(FS_MAX_IO_BYTES) + 1 };

/* The pages that a write adds to the buffer. */
struct addition {
	uint64_t offset, end; /* bytes */
	size_t count, promised;
	unsigned copies;
	struct page pages[MOST_PAGES];
};

/* Merges from the back, so that an append moves nothing. There is room. */
static void buffer_add(struct fs *fs, struct inode *inode, const struct addition *addition)
{
	struct page *pages = inode->dirty.at;
	size_t old = inode->dirty.count;
	for (size_t fresh = addition->count; fresh; fresh--) {
		const struct page *page = &addition->pages[fresh - 1];
		size_t place = old && pages[old - 1].block > page->block
				       ? pages_find(pages, old, page->block)
				       : old;
		memmove(pages + place + fresh, pages + place, (old - place) * sizeof(*pages));
		pages[place + fresh - 1] = *page;
		old = place;
	}
	inode->dirty.count += addition->count;
	fs->behind.pages += addition->count;
}

/* 1 if the block will take space: in a new region or, while its disk is away, in the tree. */
static int needs_space(struct fs *fs, const struct inode *inode, struct cursor *cursor,
		       uint64_t block)
{
	if (block >= inode->spare_first && block < inode->spare_end)
		return 1; /* spare rows may be given back before it is written */
	int mapped = cursor_map(cursor, block);
	return mapped < 0 ? mapped : !mapped || !stripe_survives(fs->pool, &cursor->region, block);
}

static int list_missing(struct fs *fs, const struct inode *inode, struct addition *addition)
{
	uint64_t first = BLOCKS_IN(addition->offset), end = blocks_for(addition->end);
	size_t at = pages_find(inode->dirty.at, inode->dirty.count, first);
	uint16_t now = page_clock(clock_now());
	struct cursor cursor;
	cursor_start(&cursor, fs, inode);
	addition->count = addition->promised = 0;
	for (uint64_t block = first; block < end; block++) {
		if (at < inode->dirty.count && inode->dirty.at[at].block == block) {
			at++;
			continue;
		}
		int needed = needs_space(fs, inode, &cursor, block);
		if (needed < 0)
			return needed;
		addition->promised += (size_t)needed;
		addition->pages[addition->count++] =
			(struct page){ .block = block,
				       .since = now,
				       .promised = (uint8_t)(needed ? addition->copies : 0) };
	}
	return 0;
}

/* A page that the write fills only in part starts with what the block holds, verified. */
static int fill_edge(struct fs *fs, struct inode *inode, const struct addition *addition,
		     struct page *page)
{
	uint64_t start = page->block * BLOCK_BYTES, end = start + BLOCK_BYTES;
	if (addition->offset <= start && addition->end >= end)
		return 0;
	if (start < inode->size && (addition->offset > start || addition->end < inode->size))
		return fetch_pages(fs, inode, page, 1, false);
	memset(page->data, 0, BLOCK_BYTES);
	return 0;
}

static int prepare_pages(struct fs *fs, struct inode *inode, struct addition *addition)
{
	int error = vec_reserve(&inode->dirty, inode->dirty.count + addition->count);
	if (!error)
		error = pages_alloc(fs, addition->pages, addition->count);
	if (error)
		return error;
	error = fill_edge(fs, inode, addition, &addition->pages[0]);
	if (!error && addition->count > 1)
		error = fill_edge(fs, inode, addition, &addition->pages[addition->count - 1]);
	if (error)
		pages_free(fs, addition->pages, addition->count);
	return error;
}

/* Gives every block of the range a dirty page, or changes nothing. */
static int add_pages(struct fs *fs, struct inode *inode, struct addition *addition)
{
	int error = inode_settings(fs, inode);
	addition->copies = inode_copies(fs, inode);
	if (!error)
		error = list_missing(fs, inode, addition);
	if (error || !addition->count)
		return error;
	error = space_promise(fs->space, addition->promised, addition->copies);
	if (error)
		return error;
	/* Second, so that metadata that is still waiting cannot take what was just promised. */
	if (addition->promised)
		error = meta_check_room(fs->meta, addition->promised * sizeof(le32));
	if (!error)
		error = prepare_pages(fs, inode, addition);
	if (error)
		space_unpromise(fs->space, addition->promised * addition->copies);
	else
		buffer_add(fs, inode, addition);
	return error;
}

int buffer_inline(struct fs *fs, struct inode *inode)
{
	struct addition addition;
	if (!(inode->attr.flags & INODE_INLINE))
		return 0;
	/* An empty write into the first block, which therefore keeps all that it holds. */
	addition.offset = addition.end = 1;
	return add_pages(fs, inode, &addition);
}

static void copy_in(struct inode *inode, uint64_t offset, const uint8_t *data, size_t bytes)
{
	struct page *page = inode->dirty.at +
			    pages_find(inode->dirty.at, inode->dirty.count, BLOCKS_IN(offset));
	for (size_t inside = offset % BLOCK_BYTES; bytes; inside = 0, page++) {
		size_t step = min_u64(bytes, BLOCK_BYTES - inside);
		memcpy(page->data + inside, data, step);
		data += step;
		bytes -= step;
	}
}

static int write_locked(struct fs *fs, struct inode *inode, uint64_t offset, const void *data,
			size_t bytes)
{
	struct addition addition;
	if (!S_ISREG(inode->attr.mode))
		return -EINVAL;
	addition.offset = offset;
	addition.end = offset + bytes;
	int error = file_finish_truncation(fs, inode);
	if (!error)
		error = buffer_inline(fs, inode);
	if (!error)
		error = add_pages(fs, inode, &addition);
	if (error)
		return error;
	copy_in(inode, offset, data, bytes);
	read_ahead_forget(inode, BLOCKS_IN(offset), blocks_for(addition.end));
	inode->size = max_u64(inode->size, addition.end);
	inode->attr.modified = inode->attr.changed = time_now();
	inode->attr_changed = true;
	inode->last_write = clock_now();
	return 0;
}

static int write_piece(struct fs *fs, struct inode *inode, uint64_t offset, const void *data,
		       size_t bytes)
{
	write_behind_throttle(fs);
	int error = fs_writable(fs);
	if (error)
		return error;
	inode_lock(inode);
	error = write_locked(fs, inode, offset, data, bytes);
	write_behind_note(fs, inode);
	inode_unlock(inode);
	write_behind_kick(fs);
	return error;
}

/* On a full array it writes as much as fits. Returns the bytes written, or an error. */
static ssize_t write_what_fits(struct fs *fs, struct inode *inode, uint64_t offset,
			       const void *data, size_t bytes)
{
	int error = write_piece(fs, inode, offset, data, bytes);
	if (error == -ENOSPC) {
		promise_reclaim(fs);
		error = write_piece(fs, inode, offset, data, bytes);
	}
	size_t least = BLOCK_BYTES - offset % BLOCK_BYTES;
	while (error == -ENOSPC && bytes > least) {
		bytes = least + BLOCKS_IN((bytes - least) / 2) * BLOCK_BYTES;
		error = write_piece(fs, inode, offset, data, bytes);
	}
	return error ? error : (ssize_t)bytes;
}

ssize_t fs_write(struct handle *handle, uint64_t offset, const void *data, size_t bytes)
{
	if ((handle->flags & O_ACCMODE) == O_RDONLY)
		return -EBADF;
	if (bytes && offset >= FS_MAX_FILE_BYTES)
		return -EFBIG;
	bytes = min_u64(bytes, FS_MAX_FILE_BYTES - offset);
	report_request(handle->fs, handle->inode->number, offset, bytes, true);
	size_t done = 0;
	while (done < bytes) {
		ssize_t step = write_what_fits(handle->fs, handle->inode, offset + done,
					       (const uint8_t *)data + done,
					       min_u64(bytes - done, FS_MAX_IO_BYTES));
		if (step < 0)
			return done ? (ssize_t)done : step;
		done += (size_t)step;
	}
	return (ssize_t)done;
}
