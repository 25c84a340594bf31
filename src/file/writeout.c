/* Storing one file's dirty pages: inline, through the journal, or in a batch to their regions. */
#include "writeout.h"
#include "batch.h"
#include "buffer.h"
#include "commit_pages.h"
#include "cursor.h"
#include "fetch.h"
#include "grow.h"
#include "move.h"
#include "readahead.h"
#include "rewrite.h"
#include "tidy.h"

/* Up to here, writing twice is quicker for fsync than waiting for one more flush. */
enum { SMALL_SYNC_PAGES = BLOCKS_IN(64 * KIB), LONG_RUN_PAGES = BLOCKS_IN(MIB) };
static const uint64_t QUIET = SECOND;

struct writeout {
	struct fs *fs;
	struct inode *inode;
	enum urgency urgency;
	int assigned_disk;
	bool growing;
	size_t crowd_share; /* zero unless it is a stream in a crowd */
	size_t count;	    /* the first so many dirty pages go */
	uint64_t heated_to;
};

static bool fits_inline(const struct inode *inode)
{
	return inode->size <= MAX_INLINE_BYTES && !inode->attr.blocks;
}

static int store_inline(struct fs *fs, struct inode *inode)
{
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	attr.size = inode->size;
	attr.flags |= INODE_INLINE;
	txn_put(&txn, inline_key(inode->number), inode->dirty.at[0].data, inode->size);
	int error = inode_commit(fs, inode, &txn, &attr, COMMIT_GROWS);
	if (!error)
		buffer_remove(fs, inode, 0, 1);
	return error;
}

/*
 * An open file that is synced, or left alone, for the first time is probably complete, and gets
 * regions of its exact size. If it goes on after that, it is a log.
 */
static bool is_growing(struct inode *inode, enum urgency urgency)
{
	if (!inode->writers || inode->keeps_holes)
		return false;
	if (urgency == WRITE_STREAM || inode->paused ||
	    (urgency == WRITE_ALL && clock_now() - inode->last_write < QUIET))
		return true;
	inode->paused = true;
	return false;
}

static int grow_at(struct writeout *out, size_t at, uint64_t hole_end)
{
	struct inode *inode = out->inode;
	struct growth growth = { inode->dirty.at[at].block,
				 pages_run(inode->dirty.at + at, inode->dirty.count - at),
				 hole_end,
				 false,
				 out->assigned_disk,
				 true,
				 out->crowd_share };
	if (growth.in_crowd) {
		growth.needed = min_u64(growth.needed, min_u64(out->count - at, out->crowd_share));
		return file_grow(out->fs, inode, &growth);
	}
	/* Scattered writes into a sparse file take only what they hold. */
	bool at_end = growth.block + growth.needed >= blocks_for(inode->size);
	bool streams = out->urgency == WRITE_STREAM && growth.needed >= LONG_RUN_PAGES;
	growth.growing =
		out->growing && (streams || (at_end && growth.block <= inode->attr.blocks));
	return file_grow(out->fs, inode, &growth);
}

/*
 * Gives every page a place, and leaves the cursor at the last one's region. A stream in a crowd
 * gets one new region, and the rest of its pages wait for its next turn.
 */
static int map_pages(struct writeout *out, struct cursor *cursor)
{
	const struct inode *inode = out->inode;
	bool takes_turns = false;
	cursor_start(cursor, out->fs, inode);
	for (size_t at = 0; at < out->count;) {
		int mapped = cursor_map(cursor, inode->dirty.at[at].block);
		if (mapped > 0) {
			at = pages_find(inode->dirty.at, out->count, region_end(&cursor->region));
			if (takes_turns)
				out->count = at;
			continue;
		}
		int error = mapped ? mapped : grow_at(out, at, cursor->hole_end);
		if (error)
			return error;
		cursor_start(cursor, out->fs, inode);
		takes_turns = out->crowd_share && out->urgency == WRITE_STREAM;
	}
	return 0;
}

/* A stream stops between rows, so that all of its disks get the same and its tail can be cut. */
static void stop_between_rows(struct writeout *out, const struct region *region)
{
	struct inode *inode = out->inode;
	uint64_t end = inode->dirty.at[out->count - 1].block + 1;
	end -= (end - region->first_block) % region_cut_unit(region);
	out->count = pages_find(inode->dirty.at, out->count, end);
	inode->stream_pages = region_cut_unit(region) + 1;
}

static bool meets_batch(const struct writeout *out)
{
	const struct page *pages = out->inode->dirty.at;
	return batches_reach(out->inode, pages[0].block, pages[out->count - 1].block + 1);
}

/* An overwrite is heat, since it comes home in the end. New data is known by what it expects. */
static void record_overwrite(struct writeout *out, const struct region *region,
			     const struct page *page)
{
	struct run run = region_map(region, page->block);
	size_t left = out->count - (size_t)(page - out->inode->dirty.at);
	struct heat_access access = { .subject = { .inode = out->inode->number,
						   .first_block = region->first_block },
				      .offset = run.offset,
				      .blocks = pages_run(page, min_u64(left, run.blocks)),
				      .write = true };
	for (unsigned copy = 0; copy < region->copies; copy++) {
		access.subject.extent = region_extent(region, copy * region->width + run.column);
		record_access(out->fs, &access, clock_now());
	}
	out->heated_to = page->block + access.blocks;
}

/* Returns how many pages go directly. */
static int64_t route_pages(struct writeout *out)
{
	struct inode *inode = out->inode;
	bool small = out->urgency == WRITE_NOW && out->count <= SMALL_SYNC_PAGES &&
		     list_empty(&inode->batches);
	int64_t direct = 0;
	struct cursor cursor;
	cursor_start(&cursor, out->fs, inode);
	for (struct page *page = inode->dirty.at; page < inode->dirty.at + out->count; page++) {
		int written = cursor_written(&cursor, page->block, &page->sum);
		if (written < 0)
			return written;
		if (written && page->block >= out->heated_to)
			record_overwrite(out, &cursor.region, page);
		bool journalled =
			written || small || moves_overlap(inode, page->block, page->block + 1);
		page->state = journalled ? PAGE_JOURNALLED : PAGE_DIRECT;
		if (journalled)
			page->sum = page_checksum(page);
		direct += !journalled;
	}
	return direct;
}

static int outwait_recycling(struct fs *fs, const struct inode *inode)
{
	if (inode->recycled_at <= fs->recyclings_safe)
		return 0;
	uint64_t recyclings = fs->recyclings;
	int error = meta_barrier(fs->meta);
	if (!error)
		fs->recyclings_safe = recyclings;
	return error;
}

static int send_pages(struct writeout *out, struct batch **result)
{
	struct fs *fs = out->fs;
	struct inode *inode = out->inode;
	struct page *pages = inode->dirty.at;
	struct batch *batch = NULL;
	int error = 0;
	int64_t direct = route_pages(out);
	if (direct < 0)
		return (int)direct;
	if (direct && !(error = outwait_recycling(fs, inode)))
		error = batch_make(fs, inode, pages, out->count, &batch);
	if (!error && (size_t)direct < out->count)
		error = commit_pages(fs, inode, pages, out->count, PAGE_JOURNALLED, inode->size);
	if (error) {
		batch_free(batch);
		return error;
	}
	if (batch)
		batch_launch(fs, inode, batch);
	for (size_t i = 0; i < out->count; i++)
		if (pages[i].state == PAGE_DIRECT)
			pages[i].data = NULL;
	buffer_remove(fs, inode, 0, out->count);
	*result = batch;
	return 0;
}

static size_t crowd_share(const struct writeout *out)
{
	const struct inode *inode = out->inode;
	bool streams = out->growing ? inode->dirty.count > WORTH_WRITING : inode->attr.blocks;
	bool at_end = inode->dirty.at[0].block + inode->dirty.count == blocks_for(inode->size);
	return streams && at_end && policy_sweeps_crowds(&inode->settings)
		       ? write_behind_crowd_share(out->fs)
		       : 0;
}

/* Chooses how many pages go, and gives back the spare rows that they will not need. */
static int measure_out(struct writeout *out)
{
	struct inode *inode = out->inode;
	out->growing = is_growing(inode, out->urgency);
	out->crowd_share = crowd_share(out);
	out->count = inode->dirty.count;
	if (out->urgency == WRITE_STREAM && out->count > 1)
		out->count = min_u64(out->count - 1,
				     max_u64(out->fs->behind.batch_pages, inode->stream_pages));
	if (out->crowd_share)
		return file_trim(out->fs, inode, KEEP_NO_ROWS);
	bool goes_on = out->growing || out->count < inode->dirty.count;
	return goes_on ? 0 : file_trim(out->fs, inode, KEEP_FILLED_ROWS);
}

static int write_pages(struct writeout *out, struct batch **batch)
{
	struct inode *inode = out->inode;
	struct cursor cursor;
	int error = fits_inline(inode) ? store_inline(out->fs, inode) : -ENOSPC;
	if (error != -ENOSPC)
		return error;
	error = measure_out(out);
	if (!error)
		error = map_pages(out, &cursor);
	if (error)
		return error;
	if (out->urgency == WRITE_STREAM)
		stop_between_rows(out, &cursor.region);
	if (out->count && meets_batch(out))
		error = batches_finish(out->fs, inode);
	if (!error)
		out->count = file_rewrite(out->fs, inode, out->count);
	return error || !out->count ? error : send_pages(out, batch);
}

/* Memory may be there next time. After any other error the buffer must not stay clogged. */
static void give_up(struct fs *fs, struct inode *inode, int error)
{
	if (error == -ENOMEM)
		return;
	if (inode->dirty.count || inode->attr.size != inode->size)
		file_lose_write(fs, inode, error);
	buffer_remove(fs, inode, 0, inode->dirty.count);
	batches_finish(fs, inode);
	read_ahead_forget(inode, 0, UINT64_MAX);
	inode->size = inode->attr.size;
	inode->attr_changed = inode->orphan = false;
	inode->spare_first = inode->spare_end = 0;
}

int file_write_out(struct fs *fs, struct inode *inode, enum urgency urgency, int assigned_disk,
		   struct batch **batch)
{
	struct writeout out = {
		.fs = fs, .inode = inode, .urgency = urgency, .assigned_disk = assigned_disk
	};
	*batch = NULL;
	int error = inode->dirty.count ? write_pages(&out, batch) : 0;
	if (!error && file_is_untidy(inode))
		error = file_tidy(fs, inode);
	if (error)
		give_up(fs, inode, error);
	write_behind_note(fs,
			  inode); /* also if nothing was to do, or it would be due again at once */
	return error;
}

int file_settle(struct fs *fs, struct inode *inode)
{
	struct batch *batch;
	int error = file_write_out(fs, inode, WRITE_NOW, -1, &batch);
	if (batch)
		batches_write(fs, &batch, 1);
	return error ? error : batches_finish(fs, inode);
}

int file_settle_and_trim(struct fs *fs, struct inode *inode)
{
	int error = file_settle(fs, inode);
	if (!error)
		error = file_trim(fs, inode, KEEP_REACHED_ROWS);
	write_behind_note(fs, inode);
	return error;
}
