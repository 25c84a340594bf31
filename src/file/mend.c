/* Self-healing: a bad block is read from all of its places, and a good one rewrites the others. */
#include "mend.h"
#include "cursor.h"
#include "damage.h"
#include "pages.h"

enum { PAGES_AT_ONCE = 256 };

struct mending {
	struct fs *fs;
	struct inode *inode;
	enum io_class io_class;
	struct verify_result *result;
	size_t count;
	struct stripe_block blocks[PAGES_AT_ONCE];
};

static bool is_listed(const struct mending *mending, const struct page *page)
{
	return damage_lists(mending->fs, mending->inode, page->block, page->block + 1) > 0;
}

/* A disk is not to blame for what it missed, nor again for a block that is known to be lost. */
static void count_checksum_errors(const struct mending *mending, const struct stripe_block *block)
{
	struct pool *pool = mending->fs->pool;
	for_each_place(place, block) if (place->state == PLACE_CORRUPT &&
					 disk_is_up_to_date(pool_state(pool, place->disk)) &&
					 !is_listed(mending, block->page))
		pool_count_checksum_error(pool, place->disk);
}

/* A disk that is away gets the write too if the block was damaged: the pool logs it as missed. */
static void plan_repair(const struct mending *mending, struct stripe_block *block)
{
	for_each_place(place,
		       block) if (place->state != PLACE_GOOD &&
				  (place->state != PLACE_AWAY || is_listed(mending, block->page)))
		place->state = PLACE_TO_WRITE;
}

/* Only the list can tell of a bad place whose twin is away: the disks' states do not show it. */
static int note_loss(const struct mending *mending, const struct stripe_block *block)
{
	bool any_bad = false;
	for_each_place(place, block) any_bad |= place->state != PLACE_AWAY;
	for_each_place(place, block) if (place->state == PLACE_UNREADABLE)
		disk_set_add(&mending->result->unread, place->disk);
	mending->result->lost++;
	if (block->page->state != PAGE_AWAY || !any_bad || fs_read_only(mending->fs))
		return 0;
	return damage_note(mending->fs, mending->inode, block->page, 1, PAGE_AWAY);
}

static void count_repairs(struct verify_result *result, const struct stripe_block *block)
{
	for_each_place(place, block)
	{
		if (place->state == PLACE_WRITTEN)
			result->repaired++;
		else if (place->state != PLACE_GOOD && block->page->state == PAGE_READY)
			disk_set_add(&result->unrepaired, place->disk);
	}
}

static int mend_gathered(struct mending *mending)
{
	struct fs *fs = mending->fs;
	struct stripe_block *blocks = mending->blocks, *end = blocks + mending->count;
	int error = stripe_recover(fs->pool, blocks, mending->count, mending->io_class);
	for (struct stripe_block *block = blocks; !error && block < end; block++) {
		count_checksum_errors(mending, block);
		if (block->page->state == PAGE_READY)
			plan_repair(mending, block);
		else
			error = note_loss(mending, block);
	}
	if (!error && !fs_read_only(fs))
		error = stripe_write_places(fs->pool, blocks, mending->count, WAIT_FOR_NONE,
					    &(struct disk_set){ 0 });
	for (const struct stripe_block *block = blocks; !error && block < end; block++)
		count_repairs(mending->result, block);
	mending->count = 0;
	return error;
}

static int locate(struct cursor *cursor, struct page *page, struct stripe_block *block)
{
	int mapped = cursor_map(cursor, page->block);
	if (mapped <= 0)
		return mapped ? mapped : -EIO;
	*block = stripe_locate(&cursor->region, page);
	return 0;
}

static int mend_all(struct mending *mending, struct page *pages, size_t count)
{
	struct cursor cursor;
	cursor_start(&cursor, mending->fs, mending->inode);
	for (struct page *page = pages; page < pages + count; page++) {
		if (page->state != PAGE_BAD)
			continue;
		int error = locate(&cursor, page, &mending->blocks[mending->count++]);
		if (!error && mending->count == PAGES_AT_ONCE)
			error = mend_gathered(mending);
		if (error)
			return error;
	}
	return mending->count ? mend_gathered(mending) : 0;
}

int mend_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
	       enum io_class io_class, struct verify_result *result)
{
	struct mending mending = { fs, inode, io_class, result, .count = 0 };
	int error = mend_all(&mending, pages, count);
	if (!error && !fs_read_only(fs))
		error = damage_note(fs, inode, pages, count, PAGE_LOST);
	return error;
}

/* ---- reading back ---- */

static int compare_with_disk(struct fs *fs, struct cursor *cursor, struct page *pages, size_t count,
			     unsigned disk)
{
	struct stripe_block blocks[PAGES_AT_ONCE];
	int error = 0;
	for (size_t i = 0; !error && i < count; i++)
		error = locate(cursor, &pages[i], &blocks[i]);
	if (!error)
		error = stripe_recover(fs->pool, blocks, count, IO_BACKGROUND);
	for (const struct stripe_block *block = blocks; !error && block < blocks + count; block++)
		for_each_place(place, block) if (place->disk == disk && place->state != PLACE_GOOD)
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
