/* The dirty pages of all files: which files have any, and how many there may be. */
#include "buffer.h"
#include "pages.h"

void buffer_remove(struct fs *fs, struct inode *inode, size_t first, size_t count)
{
	if (!count)
		return;
	struct page *pages = inode->dirty.at + first;
	uint64_t promised = 0, freed = 0;
	for (size_t i = 0; i < count; i++) {
		promised += pages[i].promised;
		freed += pages[i].data != NULL;
	}
	space_unpromise(fs->space, promised);
	pages_free(fs, pages, count);
	fs->behind.pages -= freed;
	inode->dirty.count -= count;
	memmove(pages, pages + count, (inode->dirty.count - first) * sizeof(*pages));
	if (!inode->dirty.count) {
		free(inode->dirty.at);
		memset(&inode->dirty, 0, sizeof(inode->dirty));
	}
}

void file_lose_write(struct fs *fs, struct inode *inode, int error)
{
	if (!fs_read_only(fs))
		log_error("buffered data of inode %llu could not be stored: %s",
			  (unsigned long long)inode->number, strerror(-error));
	inode->errors++;
	inode->last_error = error == -ENOSPC ? error : -EIO;
	fs->lost_write = true;
}

bool file_is_untidy(const struct inode *inode)
{
	if (inode->gone || !S_ISREG(inode->attr.mode))
		return false;
	if (inode->dirty.count || !list_empty(&inode->batches))
		return inode->dirty.count;
	return inode->attr_changed || inode->attr.size != inode->size ||
	       (inode->spare_end ? !inode->writers : inode->orphan && inode->attr.links);
}

void write_behind_init(struct write_behind *behind)
{
	lock_init(&behind->lock, LOCK_WRITE_BEHIND);
	cond_init(&behind->progress);
	list_init(&behind->dirty);
	list_init(&behind->large);
}

static void set_listed(struct list *list, struct list *node, bool wanted)
{
	if (wanted && list_empty(node))
		list_append(list, node);
	else if (!wanted)
		list_remove(node);
}

static uint64_t oldest_page(const struct inode *inode, uint64_t now)
{
	uint16_t age = 0;
	vec_for_each(page, &inode->dirty)
		age = (uint16_t)max_u64(age, (uint16_t)(page_clock(now) - page->since));
	return now - min_u64(now, (uint64_t)age << PAGE_CLOCK_SHIFT);
}

static bool is_listed_as_stream(const struct inode *inode)
{
	return !inode->listed_closed && inode->listed_pages >= STREAM_PAGES;
}

void write_behind_note(struct fs *fs, struct inode *inode)
{
	assert_held(&inode->lock);
	struct write_behind *behind = &fs->behind;
	size_t pages = inode->dirty.count;
	bool untidy = file_is_untidy(inode);
	bool pinned = untidy || !list_empty(&inode->batches) ||
		      (inode->errors != inode->errors_reported && !inode->gone);
	if (!pinned && !inode->pinned)
		return;
	pthread_mutex_lock(&behind->lock);
	if (untidy && (list_empty(&inode->in_dirty) || pages < inode->listed_pages))
		inode->dirty_since = oldest_page(inode, clock_now());
	if (untidy)
		behind->next_due = min_u64(behind->next_due, inode->dirty_since + WRITE_BEHIND_AGE);
	behind->closed_pages -= inode->listed_closed ? inode->listed_pages : 0;
	behind->closed_pages += inode->writers ? 0 : pages;
	behind->streams -= is_listed_as_stream(inode);
	inode->listed_pages = pages;
	inode->listed_closed = !inode->writers;
	behind->streams += is_listed_as_stream(inode);
	set_listed(&behind->dirty, &inode->in_dirty, untidy);
	set_listed(&behind->large, &inode->in_large,
		   inode->writers && pages > max_u64(WORTH_WRITING, inode->stream_pages));
	pthread_mutex_unlock(&behind->lock);
	if (pinned && !inode->pinned)
		inode_hold(fs, inode);
	else if (!pinned)
		inode_drop(fs, inode);
	inode->pinned = pinned;
	ticker_wake(fs);
}

size_t buffer_limit(struct fs *fs)
{
	size_t budget = fs->page_budget;
	return min_u64(fs->behind.limit, budget - min_u64(fs->ahead.pages, budget / 2));
}

size_t write_behind_crowd_share(struct fs *fs)
{
	const struct write_behind *behind = &fs->behind;
	size_t limit = buffer_limit(fs), share = limit / max_u64(behind->streams, 1);
	/* While little is waiting, the disks have time for the seeks. */
	if (!behind->has_hard_disks || share >= behind->batch_pages || behind->pages < limit / 8)
		return 0;
	return max_u64(share, WORTH_WRITING);
}
