/* Self-healing: a bad block is read from all of its copies, and a good one rewrites the others. */
#include "data.h"

enum { PAGES_AT_ONCE = 256 };

struct bad_block {
	struct page *page;
	struct io *copies;
	unsigned copy_count;
};

struct mending {
	struct fs *fs;
	struct inode *inode;
	enum io_class io_class;
	struct verify_result *result;
	size_t count;
	struct bad_block blocks[PAGES_AT_ONCE];
	size_t read_count, write_count;
	struct io reads[PAGES_AT_ONCE * MAX_COPIES], writes[PAGES_AT_ONCE * MAX_COPIES];
	struct page buffers[PAGES_AT_ONCE * MAX_COPIES];
};

static void add_block(struct mending *mending, const struct region *region, struct page *page)
{
	struct run run = region_map(region, page->block);
	struct io *copies = mending->reads + mending->read_count;
	mending->blocks[mending->count++] = (struct bad_block){ page, copies, region->copies };
	mending->read_count += region->copies;
	for (unsigned copy = 0; copy < region->copies; copy++) {
		uint64_t address = region_address(region, copy, run);
		copies[copy] = (struct io){ .block = address_block(address),
					    .blocks = 1,
					    .disk = (uint8_t)address_disk(address) };
	}
}

/* A bit for each copy that matches the checksum, on whatever disk. */
static unsigned good_copies(const struct bad_block *block)
{
	unsigned good = 0;
	for (unsigned copy = 0; copy < block->copy_count; copy++) {
		const struct io *io = &block->copies[copy];
		if (!io->error && checksum(0, io->data, BLOCK_BYTES) == block->page->sum)
			good |= 1U << copy;
	}
	return good;
}

/* A disk is not to blame for what it missed, nor again for a block that is known to be lost. */
static void count_checksum_errors(struct mending *mending, const struct bad_block *block,
				  unsigned good)
{
	struct fs *fs = mending->fs;
	uint64_t number = block->page->block;
	for (unsigned copy = 0; copy < block->copy_count; copy++) {
		const struct io *io = &block->copies[copy];
		if (!(good >> copy & 1) && !io->error &&
		    disk_is_up_to_date(pool_state(fs->pool, io->disk)) &&
		    damage_lists(fs, mending->inode, number, number + 1) <= 0)
			pool_count_checksum_error(fs->pool, io->disk);
	}
}

/* Where a disk that is away has a damaged copy, it gets the write too, and so a missed write. */
static void plan_repair(struct mending *mending, const struct bad_block *block, unsigned good)
{
	struct page *page = block->page;
	memcpy(page->data, block->copies[__builtin_ctz(good)].data, BLOCK_BYTES);
	page->state = PAGE_READY;
	for (unsigned copy = 0; copy < block->copy_count; copy++) {
		const struct io *io = &block->copies[copy];
		if (good >> copy & 1)
			continue;
		if (!disk_answers(pool_state(mending->fs->pool, io->disk)) &&
		    !damage_lists(mending->fs, mending->inode, page->block, page->block + 1)) {
			disk_set_add(&mending->result->unrepaired, io->disk);
			continue;
		}
		mending->writes[mending->write_count] = *io;
		mending->writes[mending->write_count++].data = page->data;
	}
}

/* Only the list can tell of a bad copy whose twin is away: the disks' states do not show it. */
static int note_loss(struct mending *mending, const struct bad_block *block)
{
	struct fs *fs = mending->fs;
	unsigned away = 0;
	for (const struct io *io = block->copies; io < block->copies + block->copy_count; io++)
		away += io->error && !disk_answers(pool_state(fs->pool, io->disk));
	block->page->state = away ? PAGE_AWAY : PAGE_LOST;
	mending->result->lost++;
	if (!away || away == block->copy_count || fs_read_only(fs))
		return 0;
	return damage_note(fs, mending->inode, block->page, 1, PAGE_AWAY);
}

static int mend_block(struct mending *mending, const struct bad_block *block)
{
	unsigned good = good_copies(block);
	while (!good && pool_read_another(mending->fs->pool, block->copies, block->copy_count,
					  mending->io_class))
		good = good_copies(block);
	count_checksum_errors(mending, block, good);
	if (!good)
		return note_loss(mending, block);
	plan_repair(mending, block, good);
	return 0;
}

static void write_repairs(struct mending *mending)
{
	struct fs *fs = mending->fs;
	bool writable = mending->write_count && !fs_read_only(fs);
	if (writable)
		pool_write_some(fs->pool, mending->writes, mending->write_count, IO_BACKGROUND,
				WAIT_FOR_NONE);
	for (const struct io *io = mending->writes; io < mending->writes + mending->write_count;
	     io++) {
		if (writable && !io->error)
			mending->result->repaired++;
		else
			disk_set_add(&mending->result->unrepaired, io->disk);
	}
}

static int mend_gathered(struct mending *mending)
{
	struct fs *fs = mending->fs;
	int error = pages_alloc(fs, mending->buffers, mending->read_count);
	if (error)
		return error;
	for (size_t i = 0; i < mending->read_count; i++)
		mending->reads[i].data = mending->buffers[i].data;
	pool_read_some(fs->pool, mending->reads, mending->read_count, mending->io_class,
		       WAIT_FOR_NONE);
	mending->write_count = 0;
	for (size_t i = 0; !error && i < mending->count; i++)
		error = mend_block(mending, &mending->blocks[i]);
	pages_free(fs, mending->buffers, mending->read_count);
	write_repairs(mending);
	mending->count = mending->read_count = 0;
	return error;
}

static int mend_all(struct mending *mending, struct page *pages, size_t count)
{
	struct cursor cursor;
	cursor_start(&cursor, mending->fs, mending->inode);
	for (struct page *page = pages; page < pages + count; page++) {
		if (page->state != PAGE_BAD)
			continue;
		int mapped = cursor_map(&cursor, page->block);
		if (mapped <= 0)
			return mapped ? mapped : -EIO;
		add_block(mending, &cursor.region, page);
		int error = mending->count == PAGES_AT_ONCE ? mend_gathered(mending) : 0;
		if (error)
			return error;
	}
	return mending->count ? mend_gathered(mending) : 0;
}

int mend_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
	       enum io_class io_class, struct verify_result *result)
{
	struct mending *mending = mem_alloc(sizeof(*mending));
	if (!mending)
		return -ENOMEM;
	mending->fs = fs;
	mending->inode = inode;
	mending->io_class = io_class;
	mending->result = result;
	mending->count = mending->read_count = 0;
	int error = mend_all(mending, pages, count);
	free(mending);
	if (!error && !fs_read_only(fs))
		error = damage_note(fs, inode, pages, count, PAGE_LOST);
	return error;
}

/* ---- reading back ---- */

static int compare_with_disk(struct fs *fs, struct cursor *cursor, struct page *pages, size_t count,
			     unsigned disk)
{
	io_list ios = { 0 };
	int error = 0;
	for (struct page *page = pages; !error && page < pages + count; page++) {
		int mapped = cursor_map(cursor, page->block);
		error = mapped > 0 ? 0 : mapped ? mapped : -EIO;
		page->state = PAGE_READY;
		for (unsigned copy = 0; !error && copy < cursor->region.copies; copy++) {
			uint64_t address = region_address(&cursor->region, copy,
							  region_map(&cursor->region, page->block));
			if (address_disk(address) != disk)
				continue;
			page->state = PAGE_ON_DISK;
			error = io_list_add(&ios, address, page->data);
		}
	}
	if (!error)
		error = pool_read(fs->pool, ios.at, ios.count, IO_BACKGROUND);
	free(ios.at);
	for (const struct page *page = pages; !error && page < pages + count; page++)
		if (page->state == PAGE_ON_DISK &&
		    checksum(0, page->data, BLOCK_BYTES) != page->sum)
			error = -EIO;
	return error;
}

int pages_read_back(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		    unsigned disk)
{
	struct page some[PAGES_AT_ONCE];
	struct cursor cursor;
	cursor_start(&cursor, fs, inode);
	int error = 0;
	for (size_t done = 0, step; !error && done < count; done += step) {
		step = min_u64(count - done, PAGES_AT_ONCE);
		memcpy(some, pages + done, step * sizeof(*some));
		if ((error = pages_alloc(fs, some, step)))
			break;
		error = compare_with_disk(fs, &cursor, some, step, disk);
		pages_free(fs, some, step);
	}
	return error;
}
