/* Self-healing: a bad block is read from all of its copies, and a good one rewrites the others. */
#include "data.h"

enum { PAGES_AT_ONCE = 256 };

struct mending {
	struct fs *fs;
	enum io_class io_class;
	struct verify_result *result;
	size_t count;
	struct patient {
		struct page *page;
		struct io *copies;
		unsigned copy_count;
	} patients[PAGES_AT_ONCE];
	size_t read_count, write_count;
	struct io reads[PAGES_AT_ONCE * MAX_COPIES], writes[PAGES_AT_ONCE * MAX_COPIES];
	struct page buffers[PAGES_AT_ONCE * MAX_COPIES];
};

static void admit(struct mending *mending, const struct region *region, struct page *page)
{
	struct run run = region_map(region, page->block);
	struct io *copies = mending->reads + mending->read_count;
	mending->patients[mending->count++] = (struct patient){ page, copies, region->copies };
	mending->read_count += region->copies;
	for (unsigned copy = 0; copy < region->copies; copy++) {
		uint64_t address = region_address(region, copy, run);
		copies[copy] = (struct io){ .block = address_block(address),
					    .blocks = 1,
					    .disk = (uint8_t)address_disk(address) };
	}
}

static void treat(struct mending *mending, const struct patient *patient)
{
	struct pool *pool = mending->fs->pool;
	struct page *page = patient->page;
	struct io bad[MAX_COPIES];
	size_t bad_count = 0;
	bool found = false, trusted = false, away = false;
	for (const struct io *io = patient->copies; io < patient->copies + patient->copy_count;
	     io++) {
		enum disk_state state = pool_state(pool, io->disk);
		if (!io->error && checksum(0, io->data, BLOCK_BYTES) == page->sum) {
			memcpy(page->data, io->data, BLOCK_BYTES);
			found = true;
			trusted |= state != DISK_STALE;
		} else if (disk_answers(state)) {
			if (!io->error && state != DISK_STALE)
				pool_count_checksum_error(pool, io->disk);
			bad[bad_count] = *io;
			bad[bad_count++].data = page->data;
		} else {
			away = true;
		}
	}
	if (!found)
		page->state = away ? PAGE_AWAY : PAGE_LOST;
	else
		page->state = PAGE_READY;
	mending->result->lost += !found;
	while (trusted && bad_count)
		mending->writes[mending->write_count++] = bad[--bad_count];
}

static int mend_admitted(struct mending *mending)
{
	struct fs *fs = mending->fs;
	int error = pages_alloc(fs, mending->buffers, mending->read_count);
	if (error)
		return error;
	for (size_t i = 0; i < mending->read_count; i++)
		mending->reads[i].data = mending->buffers[i].data;
	pool_read(fs->pool, mending->reads, mending->read_count, mending->io_class);
	for (size_t i = 0; i < mending->read_count; i++)
		if (mending->reads[i].error == -ENOMEM)
			error = -ENOMEM;
	mending->write_count = 0;
	for (size_t i = 0; !error && i < mending->count; i++)
		treat(mending, &mending->patients[i]);
	pages_free(fs, mending->buffers, mending->read_count);
	if (mending->write_count && !fs_read_only(fs)) {
		if (pool_write(fs->pool, mending->writes, mending->write_count, IO_BACKGROUND) ==
		    -ENOMEM)
			error = -ENOMEM;
		for (size_t i = 0; i < mending->write_count; i++)
			mending->result->repaired += !mending->writes[i].error;
	}
	mending->count = mending->read_count = 0;
	return error;
}

static int mend_all(struct mending *mending, struct inode *inode, struct page *pages, size_t count)
{
	struct cursor cursor;
	cursor_start(&cursor, mending->fs, inode);
	for (struct page *page = pages; page < pages + count; page++) {
		if (page->state != PAGE_BAD)
			continue;
		int mapped = cursor_map(&cursor, page->block);
		if (mapped <= 0)
			return mapped ? mapped : -EIO;
		admit(mending, &cursor.region, page);
		int error = mending->count == PAGES_AT_ONCE ? mend_admitted(mending) : 0;
		if (error)
			return error;
	}
	return mending->count ? mend_admitted(mending) : 0;
}

int mend_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
	       enum io_class io_class, struct verify_result *result)
{
	struct mending *mending = mem_alloc(sizeof(*mending));
	if (!mending)
		return -ENOMEM;
	mending->fs = fs;
	mending->io_class = io_class;
	mending->result = result;
	mending->count = mending->read_count = 0;
	int error = mend_all(mending, inode, pages, count);
	free(mending);
	if (!error && !fs_read_only(fs))
		error = damage_note(fs, inode, pages, count, PAGE_LOST);
	return error;
}
