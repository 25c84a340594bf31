/* Getting blocks: planned under the inode's lock, then read and verified without it. */
#include "data.h"

enum { NEIGHBOURHOOD = BLOCKS_IN(16 * MIB) };
static const double CLEARLY_SOONER = 0.8;

/* What a fetch has decided about one column of the current region. */
struct column {
	int copy;      /* ANY_COPY until it is chosen */
	size_t access; /* index into fetch.accesses */
};

struct planner {
	struct fs *fs;
	struct inode *inode;
	struct fetch *fetch;
	struct cursor cursor;
	size_t next_dirty;
	uint64_t columns_of; /* first block of the region that `columns` is about */
	struct column columns[MAX_REGION_EXTENTS];
	bool pending_known;
	uint64_t next_pending; /* its data is in `item` */
	struct item item;
};

/* Seconds until the disk would answer; a stale disk is the last resort. */
static double delay_of(struct fs *fs, unsigned disk)
{
	enum disk_state state = pool_state(fs->pool, disk);
	if (!disk_is_up_to_date(state))
		return disk_answers(state) ? 1e6 : 1e9;
	struct speed speed = pool_speed(fs->pool, disk);
	double bytes = (double)fs->blocks_being_read[disk] * BLOCK_BYTES;
	return (pool_queue(fs->pool, disk) + 1) * speed.position_seconds +
	       bytes / speed.bytes_per_second;
}

/* Between near equals the place decides: neighbours share a disk, and all disks share the load. */
static int quickest_copy(struct fs *fs, const struct region *region, struct run run)
{
	uint64_t usual = address_block(region_address(region, 0, run)) / NEIGHBOURHOOD;
	unsigned quickest = 0;
	double least = 0;
	for (unsigned i = 0; region->copies > 1 && i < region->copies; i++) {
		unsigned copy = (usual + i) % region->copies;
		double delay = delay_of(fs, address_disk(region_address(region, copy, run)));
		if (!i || delay < least * CLEARLY_SOONER) {
			quickest = copy;
			least = delay;
		}
	}
	return (int)quickest;
}

static int open_column(struct planner *planner, struct run run)
{
	const struct region *region = &planner->cursor.region;
	struct fetch *fetch = planner->fetch;
	int copy = fetch->copy != ANY_COPY && fetch->copy < (int)region->copies
			   ? fetch->copy
			   : quickest_copy(planner->fs, region, run);
	planner->columns[run.column] = (struct column){ copy, fetch->accesses.count };
	struct heat_subject subject = { region_extent(region,
						      (unsigned)copy * region->width + run.column),
					planner->inode->number, region->first_block };
	return vec_push(&fetch->accesses,
			(struct heat_access){ .subject = subject, .offset = run.offset });
}

static int plan_read(struct planner *planner, struct page *page)
{
	const struct region *region = &planner->cursor.region;
	if (planner->columns_of != region->first_block) {
		planner->columns_of = region->first_block;
		if (region->copies == 1)
			planner->fetch->wait = WAIT_FOR_ALL;
		for (unsigned column = 0; column < region->width; column++)
			planner->columns[column].copy = ANY_COPY;
	}
	struct run run = region_map(region, page->block);
	struct column *column = &planner->columns[run.column];
	int error = column->copy == ANY_COPY ? open_column(planner, run) : 0;
	if (error)
		return error;
	planner->fetch->accesses.at[column->access].blocks++;
	page->state = PAGE_ON_DISK;
	return io_list_add(&planner->fetch->ios,
			   region_address(region, (unsigned)column->copy, run), page->data);
}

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
	return plan_read(planner, page);
}

static void forget_plan(struct fetch *fetch)
{
	free(fetch->ios.at);
	free(fetch->accesses.at);
	memset(&fetch->ios, 0, sizeof(fetch->ios));
	memset(&fetch->accesses, 0, sizeof(fetch->accesses));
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
	planner.columns_of = UINT64_MAX;
	planner.pending_known = false;
	planner.next_dirty = pages_find(inode->dirty.at, inode->dirty.count,
					fetch->committed ? UINT64_MAX : first);
	cursor_start(&planner.cursor, fs, inode);
	fetch->layout_version = inode->layout_version;
	fetch->wait = WAIT_FOR_NONE;
	for (size_t i = 0; !error && i < fetch->count; i++)
		error = plan_page(&planner, &fetch->pages[i]);
	if (error)
		forget_plan(fetch);
	vec_for_each(access, &fetch->accesses)
		fs->blocks_being_read[access->subject.extent.disk] += access->blocks;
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
	vec_for_each(access, &fetch->accesses) {
		fs->blocks_being_read[access->subject.extent.disk] -= access->blocks;
		access->response_seconds = (double)(now - started) / SECOND;
		if (fetch->io_class == IO_PROGRAM)
			record_access(fs, access, now);
	}
}

bool fetch_run(struct fs *fs, struct inode *inode, struct fetch *fetch)
{
	if (!fetch->ios.count)
		return true;
	uint64_t started = clock_now();
	pool_read_some(fs->pool, fetch->ios.at, fetch->ios.count, fetch->io_class, fetch->wait);
	return fetch_verify(fs, inode, fetch, started);
}

bool fetch_verify(struct fs *fs, struct inode *inode, struct fetch *fetch, uint64_t started)
{
	/* Space that was freed meanwhile may hold another file's data, whatever its checksum. */
	bool in_place = inode->layout_version == fetch->layout_version, good = true;
	struct page *page = fetch->pages;
	vec_for_each(io, &fetch->ios) {
		for (uint32_t left = io->blocks; left; page++) {
			if (page->state != PAGE_ON_DISK)
				continue;
			bool sound = in_place && !io->error &&
				     checksum(0, page->data, BLOCK_BYTES) == page->sum;
			page->state = sound ? PAGE_READY : PAGE_BAD;
			good &= sound;
			left--;
		}
	}
	account(fs, fetch, started);
	forget_plan(fetch);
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
			       .copy = ANY_COPY };
	struct verify_result result = { 0 };
	int error = fetch_and_mend(fs, inode, &fetch, &result);
	for (size_t i = 0; !error && i < count; i++)
		if (!page_has_data(&pages[i]))
			error = -EIO;
	return error;
}
