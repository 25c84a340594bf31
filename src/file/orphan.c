/* Inodes without a name: kept while something can reach them, then deleted, also after a crash. */
#include "clear.h"
#include "promise.h"

struct deletion {
	struct fs *fs;
	uint64_t number;
	struct txn txn;
};

static int delete_region(struct deletion *deletion, const struct item *item)
{
	struct region region;
	int error = region_decode(item, &region);
	if (error)
		return error;
	region_unlink(&deletion->txn, deletion->number, &region);
	region_retire(&deletion->txn, &region);
	for (unsigned slot = 0; slot < region_extent_count(&region); slot++)
		heat_forget(deletion->fs->heat, region_extent(&region, slot), clock_now());
	return 0;
}

static int delete_items(struct deletion *deletion, enum key_space space, uint8_t first_kind)
{
	struct meta *meta = deletion->fs->meta;
	struct key next = { (uint8_t)space, deletion->number, first_kind, 0 };
	struct key last = { (uint8_t)space, deletion->number, UINT8_MAX, UINT64_MAX };
	struct item item;
	int error;
	while (!(error = meta_first(meta, next, last, &item))) {
		if (space == SPACE_FILES && item.key.kind == ITEM_REGION)
			error = delete_region(deletion, &item);
		else
			txn_delete(&deletion->txn, item.key);
		if (!error && txn_is_large(&deletion->txn))
			error = inode_commit_items(deletion->fs, &deletion->txn, COMMIT_RESERVED);
		if (error)
			return error;
		next = key_after(item.key);
	}
	return error == -ENOENT ? 0 : error;
}

/* Each part goes before what it depends on, and the inode last, so that a crash can resume. */
static int delete_inode(struct fs *fs, uint64_t number)
{
	struct deletion deletion = { .fs = fs, .number = number };
	int error = delete_items(&deletion, SPACE_PENDING, 0);
	if (!error)
		error = delete_items(&deletion, SPACE_DAMAGE, 0);
	if (!error)
		error = delete_items(&deletion, SPACE_FILES, ITEM_INODE + 1);
	if (!error)
		error = delete_items(&deletion, SPACE_CHECKSUMS, 0);
	txn_delete(&deletion.txn, file_key(number, ITEM_INODE, 0));
	txn_delete(&deletion.txn, orphan_key(number));
	if (!error)
		error = inode_commit_items(fs, &deletion.txn, COMMIT_RESERVED);
	txn_abort(&deletion.txn);
	note_freeing(fs);
	if (!error && fs->file_count)
		fs->file_count--;
	return error;
}

static void report_leftover(uint64_t number, int error)
{
	if (error && error != -EROFS)
		log_error("inode %llu keeps space that it no longer needs until the next mount: %s",
			  (unsigned long long)number, strerror(-error));
}

void orphan_reap(struct fs *fs, struct inode *inode)
{
	if (!inode->loaded || inode->gone || inode->attr.links || inode->opens ||
	    inode->awaits_forget)
		return;
	inode->gone = true;
	file_disturb(inode, 0, UINT64_MAX);
	batches_discard(fs, inode);
	buffer_remove(fs, inode, 0, inode->dirty.count);
	write_behind_note(fs, inode);
	report_leftover(inode->number, delete_inode(fs, inode->number));
}

void orphan_keep(struct fs *fs, struct inode *inode)
{
	inode->orphan = inode->awaits_forget = true;
	inode_hold(fs, inode);
}

void orphan_unlinked(struct fs *fs, struct inode *inode)
{
	inode->orphan = true;
	if (fs->options.forgets)
		orphan_keep(fs, inode);
	orphan_reap(fs, inode);
}

void orphan_forget(struct fs *fs, struct inode *inode)
{
	if (inode->awaits_forget)
		inode_drop(fs, inode);
	inode->awaits_forget = false;
	orphan_reap(fs, inode);
}

void fs_forget(struct fs *fs, uint64_t number)
{
	struct inode *inode = inode_enter_cached(fs, number);
	if (!inode)
		return;
	orphan_forget(fs, inode);
	inode_leave(fs, inode);
}

/* The file was growing or being truncated. What fallocate gave it past its end stays. */
static int trim_orphan(struct fs *fs, struct inode *inode)
{
	struct txn txn = { 0 };
	int error = file_clear(fs, inode, blocks_for(inode->size), UINT64_MAX,
			       !(inode->attr.flags & INODE_KEEPS_TAIL));
	if (error)
		return error;
	txn_delete(&txn, orphan_key(inode->number));
	return inode_commit_items(fs, &txn, COMMIT_RESERVED);
}

static int recover_orphan(struct fs *fs, uint64_t number)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error == -ESTALE) {
		error = delete_inode(fs, number);
		report_leftover(number, error);
		return error == -EIO ? 0 : error;
	}
	if (error)
		return error;
	error = trim_orphan(fs, inode);
	inode_leave(fs, inode);
	return error;
}

int orphans_recover(struct fs *fs)
{
	struct key next = orphan_key(0);
	struct item item;
	int error;
	while (!(error = meta_first(fs->meta, next, orphan_key(UINT64_MAX), &item))) {
		error = recover_orphan(fs, item.key.object);
		if (error)
			return error;
		next = key_after(item.key);
	}
	return error == -ENOENT ? 0 : error;
}
