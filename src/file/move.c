/* Carrying out a move: copying in pieces, writing to both sides meanwhile, and the switch. */
#include "move.h"
#include "damage.h"
#include "fetch.h"
#include "pages.h"
#include "verify.h"

enum { LARGEST_PIECE = BLOCKS_IN(16 * MIB) };

void move_drop_targets(struct move *move)
{
	vec_for_each(target, &move->targets)
		disk_set_for_each(slot, &target->fresh)
			space_return(move->fs->space, region_extent(&target->region, slot));
	move->targets.count = 0;
}

void move_destroy(struct move *move)
{
	move_drop_targets(move);
	inode_drop(move->fs, move->inode);
	free(move->targets.at);
	free(move);
}

void fs_move_cancel(struct move *move)
{
	inode_lock(move->inode);
	list_remove(&move->link);
	inode_unlock(move->inode);
	move_destroy(move);
}

void fs_move_accept_loss(struct move *move)
{
	move->accepts_loss = true;
}

static uint64_t targets_end(const struct move *move)
{
	return region_end(&move->targets.at[move->targets.count - 1].region);
}

static bool has_fresh_extent(const struct target *target, unsigned column)
{
	disk_set_for_each(slot, &target->fresh)
		if (slot % target->region.width == column)
			return true;
	return false;
}

/* Lists the next blocks that have a new place, and returns how many. Moves `*end` past them. */
static size_t list_piece(const struct move *move, struct page *pages, size_t most, uint64_t *end)
{
	size_t count = 0;
	uint64_t limit = min_u64(move->end, targets_end(move));
	while (count < most && *end < limit) {
		const struct target *target = move_target_of(move, *end);
		struct run run = region_map(&target->region, *end);
		bool wanted = move->verifies || has_fresh_extent(target, run.column);
		uint64_t run_end = min_u64(*end + run.blocks, limit);
		for (; wanted && count < most && *end < run_end; ++*end)
			pages[count++] = (struct page){ .block = *end };
		if (!wanted)
			*end = run_end;
	}
	return count;
}

static struct fetch piece_fetch(struct page *pages, size_t count)
{
	return (struct fetch){ .pages = pages,
			       .count = count,
			       .io_class = IO_BACKGROUND,
			       .committed = true,
			       .source = ANY_SOURCE };
}

static bool any_in_state(const struct page *pages, size_t count, enum page_state state)
{
	for (size_t i = 0; i < count; i++)
		if (pages[i].state == state)
			return true;
	return false;
}

static bool keeps_source_on(const struct move *move, unsigned disk)
{
	vec_for_each(target, &move->targets)
		for (unsigned slot = 0; slot < region_extent_count(&target->region); slot++)
			if (!disk_set_has(&target->fresh, slot) &&
			    region_extent(&target->region, slot).disk == disk)
				return true;
	return false;
}

/* A copy that could not be read may be the good one. Only a disk that is leaving must lose it. */
static bool would_free_unread(const struct move *move, const struct verify_result *result)
{
	disk_set_for_each(disk, &result->unread) {
		struct disk_status status;
		pool_status(move->fs->pool, disk, &status);
		if (!status.draining && !keeps_source_on(move, disk))
			return true;
	}
	return false;
}

/* With the file locked against writes from the read until the copy has landed. */
static int copy_locked(struct move *move, struct page *pages, size_t count)
{
	struct fetch fetch = piece_fetch(pages, count);
	struct verify_result result = { 0 };
	int error = fetch_and_mend(move->fs, move->inode, &fetch, &result);
	if (!error && any_in_state(pages, count, PAGE_AWAY))
		error = move->accepts_loss
				? damage_note(move->fs, move->inode, pages, count, PAGE_AWAY)
				: -ENXIO;
	if (!error && would_free_unread(move, &result))
		error = -EIO;
	return error ? error : move_write_targets(move, pages, count, PAGE_READY);
}

/* First without the lock, so that the file's readers do not wait; that nearly always holds. */
static int copy_piece(struct move *move, struct page *pages, size_t count)
{
	struct fetch fetch = piece_fetch(pages, count);
	int error = fetch_plan(move->fs, move->inode, &fetch);
	if (error)
		return error;
	inode_unlock(move->inode);
	bool good = fetch_run(move->fs, move->inode, &fetch);
	if (good)
		error = move_write_targets(move, pages, count, PAGE_READY);
	inode_lock(move->inode);
	if (error || move->error || (good && !move->piece_changed))
		return error ? error : move->error;
	return copy_locked(move, pages, count);
}

static bool keeps_any(const struct move *move, const struct disk_set *disks)
{
	vec_for_each(target, &move->targets)
		for (unsigned slot = 0; slot < region_extent_count(&target->region); slot++)
			if (disk_set_has(disks, region_extent(&target->region, slot).disk))
				return true;
	return false;
}

/* The copy that is about to go may be the only good one. */
static int verify_piece(struct move *move, struct page *pages, size_t count)
{
	struct verify_result result = { 0 };
	int error = 0;
	inode_unlock(move->inode);
	for (int source = 0; !error && source < MOST_SOURCES_OF_A_BLOCK; source++) {
		error = verify_pages(move->fs, move->inode, pages, count, source, &result);
		if (!error && !move->accepts_loss &&
		    (any_in_state(pages, count, PAGE_AWAY) || keeps_any(move, &result.unrepaired)))
			error = -ENXIO;
		if (!error && would_free_unread(move, &result))
			error = -EIO;
	}
	inode_lock(move->inode);
	return error;
}

int64_t fs_move_step(struct move *move, uint64_t most_blocks)
{
	size_t most = min_u64(max_u64(most_blocks, 1), LARGEST_PIECE);
	struct page *pages = mem_alloc(most * sizeof(*pages));
	if (!pages)
		return -ENOMEM;
	inode_lock(move->inode);
	if (move->copied == move->first)
		move->mark = pool_mark(move->fs->pool);
	size_t count = list_piece(move, pages, most, &move->piece_end);
	move->piece_changed = false;
	int error = move->error;
	if (!error && count && !(error = pages_alloc(move->fs, pages, count))) {
		error = move->verifies ? verify_piece(move, pages, count)
				       : copy_piece(move, pages, count);
		pages_free(move->fs, pages, count);
	}
	if (error)
		move->piece_end = move->copied;
	move->copied = move->piece_end;
	inode_unlock(move->inode);
	free(pages);
	return error ? error : (int64_t)count;
}

/* ---- the switch ---- */

static int flush_targets(struct move *move)
{
	struct disk_set disks = { 0 };
	vec_for_each(target, &move->targets)
		for (unsigned slot = 0; slot < region_extent_count(&target->region); slot++)
			if (move->verifies || disk_set_has(&target->fresh, slot))
				disk_set_add(&disks, region_extent(&target->region, slot).disk);
	return move_target_error(
		move, pool_flush_since(move->fs->pool, &disks, move->mark, WAIT_FOR_NONE));
}

static bool stays(const struct move *move, uint64_t address)
{
	const struct target *target = move->targets.at;
	for (unsigned slot = 0; slot < region_extent_count(&target->region); slot++)
		if (target->region.addresses[slot] == address)
			return true;
	return false;
}

/* Each target is written as far as the sources are within it. */
static int inherit_written(struct move *move, struct txn *txn, const struct region *source)
{
	uint64_t written = source->first_block + source->written;
	int error = 0;
	if (source->written && written > targets_end(move))
		return -ESTALE;
	vec_for_each(target, &move->targets) {
		struct region *region = &target->region;
		if (error || !source->written || written <= region->first_block ||
		    source->first_block >= region_end(region))
			continue;
		error = chunks_fill(move->fs->meta, txn, move->inode->number,
				    (region->first_block + region->written) / CHUNK_BLOCKS,
				    source->first_block / CHUNK_BLOCKS);
		region->written =
			(uint32_t)(min_u64(written, region_end(region)) - region->first_block);
	}
	return error;
}

typedef VEC(struct heat_subject) subject_list;

static int unlink_sources(struct move *move, struct txn *txn, subject_list *left)
{
	uint64_t number = move->inode->number;
	struct region source;
	vec_for_each(target, &move->targets)
		target->region.written = 0;
	for (uint64_t block = move->first;; block = region_end(&source)) {
		int error = region_find(move->fs->meta, number, block, &source);
		if (block >= move->end) /* the file may have grown into where the targets reach */
			return error == -ENOENT ||
					       (!error && source.first_block >= targets_end(move))
				       ? 0
				       : (error ? error : -ESTALE);
		if (!error)
			error = inherit_written(move, txn, &source);
		for (unsigned slot = 0; !error && slot < region_extent_count(&source); slot++) {
			if (stays(move, source.addresses[slot]))
				continue;
			space_retire(txn, region_extent(&source, slot));
			error = vec_push(left, (struct heat_subject){ region_extent(&source, slot),
								      number, block });
		}
		if (error)
			return error;
		region_unlink(txn, number, &source);
	}
}

/* Heat goes round the new extents. With one extent for one that is exact. */
static void pass_heat(struct move *move, const subject_list *left)
{
	unsigned slot = MAX_DISKS;
	vec_for_each(subject, left) {
		const struct target *target = move_target_of(move, subject->first_block);
		if (target && disk_set_count(&target->fresh)) {
			slot = disk_set_next(&target->fresh, slot + 1);
			if (slot == MAX_DISKS)
				slot = disk_set_next(&target->fresh, 0);
			struct heat_subject to = { region_extent(&target->region, slot),
						   subject->inode, target->region.first_block };
			heat_move(move->fs->heat, subject->extent, &to, clock_now());
		}
		heat_forget(move->fs->heat, subject->extent, clock_now());
	}
}

static int switch_regions(struct move *move)
{
	struct inode *inode = move->inode;
	struct txn txn = { 0 };
	subject_list left = { 0 };
	struct attr attr = inode->attr;
	attr.blocks += targets_end(move) - move->end;
	int error = unlink_sources(move, &txn, &left);
	vec_for_each(target, &move->targets) {
		disk_set_for_each(slot, &target->fresh)
			space_claim(&txn, region_extent(&target->region, slot));
		region_link(&txn, inode->number, &target->region);
	}
	if (!error)
		error = inode_commit(move->fs, inode, &txn, &attr, COMMIT_RESERVED);
	txn_abort(&txn);
	if (!error) {
		pass_heat(move, &left);
		move->targets.count = 0;
		inode->layout_version++;
	}
	free(left.at);
	return error;
}

static bool is_complete(const struct move *move)
{
	uint64_t end = move->copied;
	return !list_piece(move, &(struct page){ 0 }, 1, &end);
}

static int finish_locked(struct move *move)
{
	const struct inode *inode = move->inode;
	if (move->error)
		return move->error;
	if (!is_complete(move))
		return -EINVAL;
	/* Dirty pages in the tail that the targets leave out were promised no space. */
	if (pages_find(inode->dirty.at, inode->dirty.count, targets_end(move)) <
	    pages_find(inode->dirty.at, inode->dirty.count, move->end))
		return -ESTALE;
	int error = move->mirrored ? flush_targets(move) : 0;
	return error ? error : switch_regions(move);
}

int fs_move_finish(struct move *move)
{
	inode_lock(move->inode);
	move->mirrored = false;
	inode_unlock(move->inode);
	int error = flush_targets(move);
	inode_lock(move->inode);
	if (!error)
		error = finish_locked(move);
	list_remove(&move->link);
	inode_unlock(move->inode);
	move_destroy(move);
	return error;
}
