/* Allocating, punching and zeroing ranges. */
#include <fcntl.h>

#include "clear.h"
#include "cursor.h"
#include "grow.h"
#include "promise.h"
#include "tidy.h"
#include "truncate.h"
#include "writeout.h"

/* Counts the unmapped blocks in [first, end). */
static int count_holes(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end,
		       uint64_t *holes)
{
	struct cursor cursor;
	cursor_start(&cursor, fs, inode);
	*holes = 0;
	for (uint64_t block = first, next; block < end; block = next) {
		int mapped = cursor_map(&cursor, block);
		if (mapped < 0)
			return mapped;
		next = min_u64(end, mapped ? region_end(&cursor.region) : cursor.hole_end);
		*holes += mapped ? 0 : next - block;
	}
	return 0;
}

/* Lets go of the promise as the holes are filled. */
static int fill_holes(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end,
		      uint64_t *promised, unsigned copies)
{
	struct cursor cursor;
	for (uint64_t block = first; block < end;) {
		cursor_start(&cursor, fs, inode);
		int mapped = cursor_map(&cursor, block);
		if (mapped > 0) {
			block = region_end(&cursor.region);
			continue;
		}
		uint64_t before = inode->attr.blocks;
		int error = mapped ? mapped : meta_check_room(fs->meta, BLOCK_BYTES);
		if (!error)
			error = file_grow(fs, inode,
					  &(struct growth){ block, end - block, cursor.hole_end,
							    .assigned_disk = -1 });
		if (error)
			return error;
		uint64_t taken = min_u64(*promised, inode->attr.blocks - before);
		space_unpromise(fs->space, taken * copies);
		*promised -= taken;
	}
	return 0;
}

static int allocate(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end)
{
	uint64_t holes, head = first && inode->attr.flags & INODE_INLINE;
	int error = inode_settings(fs, inode);
	unsigned copies = inode_copies(fs, inode);
	if (!error)
		error = count_holes(fs, inode, first, end, &holes);
	if (!error)
		error = space_promise(fs->space, holes += head, copies);
	if (error)
		return error;
	error = fill_holes(fs, inode, 0, head, &holes, copies);
	if (!error)
		error = fill_holes(fs, inode, first, end, &holes, copies);
	space_unpromise(fs->space, holes * copies);
	return error;
}

static int zero_edge(struct fs *fs, struct inode *inode, uint64_t offset, uint64_t end)
{
	struct txn txn = { 0 };
	int error = file_zero_bytes(fs, &txn, inode, offset, end - offset);
	if (!error && (txn.count || txn.error))
		error = inode_commit_items(fs, &txn, COMMIT_RESERVED);
	txn_abort(&txn);
	return error;
}

static int zero(struct fs *fs, struct inode *inode, uint64_t offset, uint64_t end, bool release)
{
	uint64_t first = blocks_for(offset), last = BLOCKS_IN(end);
	if (inode->attr.flags & INODE_INLINE)
		return zero_edge(fs, inode, offset, end);
	int error = zero_edge(fs, inode, offset, min_u64(end, first * BLOCK_BYTES));
	if (!error && first <= last)
		error = zero_edge(fs, inode, last * BLOCK_BYTES, end);
	return error ? error : file_clear(fs, inode, first, last, release);
}

static int fallocate_locked(struct fs *fs, struct inode *inode, int mode, uint64_t offset,
			    uint64_t end)
{
	bool punches = mode & FALLOC_FL_PUNCH_HOLE, zeroes = mode & FALLOC_FL_ZERO_RANGE;
	if (!S_ISREG(inode->attr.mode))
		return -ENODEV;
	int error = file_settle_and_trim(fs, inode);
	if (!error && !punches)
		error = allocate(fs, inode, BLOCKS_IN(offset), blocks_for(end));
	else if (!error && offset && end < inode->size)
		error = meta_check_room(fs->meta,
					BLOCK_BYTES); /* the hole may cut a region in two */
	if (!error && (punches || zeroes))
		error = zero(fs, inode, offset, end, punches);
	if (error)
		return error;
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	attr.modified = attr.changed = time_now();
	if (!(mode & FALLOC_FL_KEEP_SIZE))
		attr.size = max_u64(attr.size, end);
	else if (!punches && end > attr.size)
		attr.flags |= INODE_KEEPS_TAIL;
	error = inode_commit(fs, inode, &txn, &attr, COMMIT_RESERVED);
	if (error)
		return error;
	inode->size = attr.size;
	file_tidy(fs, inode); /* write-behind tries again if this fails */
	return 0;
}

static int try_fallocate(struct handle *handle, int mode, uint64_t offset, uint64_t end)
{
	inode_lock(handle->inode);
	int error = file_finish_truncation(handle->fs, handle->inode);
	if (!error)
		error = fallocate_locked(handle->fs, handle->inode, mode, offset, end);
	write_behind_note(handle->fs, handle->inode);
	inode_unlock(handle->inode);
	return error;
}

int fs_fallocate(struct handle *handle, int mode, uint64_t offset, uint64_t bytes)
{
	int action = mode & ~FALLOC_FL_KEEP_SIZE;
	if (action && action != FALLOC_FL_ZERO_RANGE &&
	    mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
		return -EOPNOTSUPP;
	if ((handle->flags & O_ACCMODE) == O_RDONLY)
		return -EBADF;
	if (!bytes)
		return -EINVAL;
	if (offset > FS_MAX_FILE_BYTES || bytes > FS_MAX_FILE_BYTES - offset)
		return -EFBIG;
	if (fs_read_only(handle->fs))
		return -EROFS;
	if (!action)
		file_run_chores(handle->fs, handle->inode, blocks_for(bytes));
	int error = try_fallocate(handle, mode, offset, offset + bytes);
	if (error != -ENOSPC)
		return error;
	promise_reclaim(handle->fs);
	return try_fallocate(handle, mode, offset, offset + bytes);
}
