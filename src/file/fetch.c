/* Getting blocks: planned under the inode's lock, then read and verified without it. */
#include "fetch.h"
#include "batch.h"
#include "cursor.h"
#include "mend.h"

struct planner {
	struct fs *fs;
	struct inode *inode;
	struct fetch *fetch;
	struct cursor cursor;
	size_t next_dirty;
	struct read_planner reads;
	bool pending_known;
	uint64_t next_pending; /* its data is in `item` */
	struct item item;
};

static bool take_dirty(struct planner *planner, struct page *page)
{
	const struct inode *inode = planner->inode;
	while (planner->next_dirty < inode->dirty.count &&
	       inode->dirty.at[planner->next_dirty].block < page->block)
		planner->next_dirty++;
	if (planner->next_dirty == inode->dirty.count ||
	    inode->dirty.at[planner->next_dirty].block != page->block)
		return false;
	memcpy(page->data, inode->dirty.at[planner->next_dirty].data, BLOCK_BYTES);
	return true;
}

/* 1 if the journal has the block. */
static int take_pending(struct planner *planner, struct page *page)
{
	const struct fetch *fetch = planner->fetch;
	uint64_t number = planner->inode->number;
	if (!planner->pending_known || planner->next_pending < page->block) {
		int error = meta_first(planner->fs->meta, pending_key(number, page->block),
				       pending_key(number, fetch->pages[fetch->count - 1].block),
				       &planner->item);
		/* One leaf serves many files. If it is dead, the checksum judges the home block. */
		planner->pending_known = error != -EIO;
		if (error == -EIO)
			error = meta_get(planner->fs->meta, pending_key(number, page->block),
					 &planner->item);
		if (error && error != -ENOENT && error != -EIO)
			return error;
		planner->next_pending = error ? UINT64_MAX : planner->item.key.index;
	}
	if (planner->next_pending != page->block)
		return 0;
	if (planner->item.bytes != BLOCK_BYTES ||
	    checksum(0, planner->item.value, BLOCK_BYTES) != page->sum)
		return -EIO;
	memcpy(page->data, planner->item.value, BLOCK_BYTES);
	return 1;
}

static int take_unwritten(struct planner *planner, struct page *page)
{
	memset(page->data, 0, BLOCK_BYTES);
	if (page->block || !(planner->inode->attr.flags & INODE_INLINE)) {
		page->state = PAGE_UNWRITTEN;
		return 0;
	}
	int error = meta_get(planner->fs->meta, inline_key(planner->inode->number), &planner->item);
	if (!error)
		memcpy(page->data, planner->item.value, planner->item.bytes);
	return error == -ENOENT ? 0 : error;
}

static int plan_page(struct planner *planner, struct page *page)
{
	page->state = PAGE_READY;
	if (take_dirty(planner, page))
		return 0;
	int written = cursor_written(&planner->cursor, page->block, &page->sum);
	if (written <= 0)
		return written ? written : take_unwritten(planner, page);
	int pending = take_pending(planner, page);
	if (pending)
		return pending < 0 ? pending : 0;
	return stripe_plan_read(&planner->reads, &planner->cursor.region, page);
}

int fetch_plan(struct fs *fs, struct inode *inode, struct fetch *fetch)
{
	if (!fetch->count)
		return 0;
	uint64_t first = fetch->pages[0].block, end = fetch->pages[fetch->count - 1].block + 1;
	int error = !fetch->committed && batches_reach(inode, first, end)
			    ? batches_finish(fs, inode)
			    : 0;
	struct planner planner;
	planner.fs = fs;
	planner.inode = inode;
	planner.fetch = fetch;
	stripe_begin_read(&planner.reads, fs->pool, &fs->read_load, &fetch->read, inode->number,
			  fetch->source);
	planner.pending_known = false;
	planner.next_dirty = pages_find(inode->dirty.at, inode->dirty.count,
					fetch->committed ? UINT64_MAX : first);
	cursor_start(&planner.cursor, fs, inode);
	fetch->layout_version = inode->layout_version;
	for (size_t i = 0; !error && i < fetch->count; i++)
		error = plan_page(&planner, &fetch->pages[i]);
	stripe_end_planning(&planner.reads, error);
	return error;
}

void record_access(struct fs *fs, struct heat_access *access, uint64_t now)
{
	struct speed speed = pool_speed(fs->pool, access->subject.extent.disk);
	access->service_seconds = speed.position_seconds +
				  (double)access->blocks * BLOCK_BYTES / speed.bytes_per_second;
	heat_record(fs->heat, access, now);
}

static void account(struct fs *fs, struct fetch *fetch, uint64_t started)
{
	uint64_t now = clock_now();
	vec_for_each(access, &fetch->read.accesses) {
		access->response_seconds = (double)(now - started) / SECOND;
		if (fetch->io_class == IO_PROGRAM)
			record_access(fs, access, now);
	}
}

bool fetch_run(struct fs *fs, struct inode *inode, struct fetch *fetch)
{
	if (!fetch->read.ios.count)
		return true;
	uint64_t started = clock_now();
	stripe_run_read(fs->pool, &fetch->read, fetch->io_class);
	return fetch_verify(fs, inode, fetch, started);
}

bool fetch_verify(struct fs *fs, struct inode *inode, struct fetch *fetch, uint64_t started)
{
	/* Space that was freed meanwhile may hold another file's data, whatever its checksum. */
	bool in_place = inode->layout_version == fetch->layout_version;
	bool good = stripe_verify_read(&fetch->read, fetch->pages, in_place);
	account(fs, fetch, started);
	stripe_end_read(&fetch->read, &fs->read_load);
	return good;
}

int fetch_and_mend(struct fs *fs, struct inode *inode, struct fetch *fetch,
		   struct verify_result *result)
{
	int error = fetch_plan(fs, inode, fetch);
	if (error || fetch_run(fs, inode, fetch))
		return error;
	return mend_pages(fs, inode, fetch->pages, fetch->count, fetch->io_class, result);
}

int fetch_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
		bool committed)
{
	struct fetch fetch = { .pages = pages,
			       .count = count,
			       .io_class = IO_PROGRAM,
			       .committed = committed,
			       .source = ANY_SOURCE };
	struct verify_result result = { 0 };
	int error = fetch_and_mend(fs, inode, &fetch, &result);
	for (size_t i = 0; !error && i < count; i++)
		if (!page_has_data(&pages[i]))
			error = -EIO;
	return error;
}
