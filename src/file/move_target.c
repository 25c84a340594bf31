/* A move's new extents: writing to them, also when a program writes to what has been copied. */
#include "move.h"

static bool overlaps(const struct move *move, uint64_t first, uint64_t end)
{
	return first < move->end && end > move->first;
}

bool moves_overlap(const struct inode *inode, uint64_t first, uint64_t end)
{
	list_for_each(node, &inode->moves)
		if (overlaps(CONTAINER_OF(node, struct move, link), first, end))
			return true;
	return false;
}

void moves_disturb(struct inode *inode, uint64_t first, uint64_t end)
{
	list_for_each(node, &inode->moves) {
		struct move *move = CONTAINER_OF(node, struct move, link);
		if (overlaps(move, first, end))
			move->error = -ESTALE;
	}
}

const struct target *move_target_of(const struct move *move, uint64_t block)
{
	vec_for_each(target, &move->targets)
		if (block >= target->region.first_block && block < region_end(&target->region))
			return target;
	return NULL;
}

/* A target that has left, even for a moment, overtakes the move: it is planned again. */
int move_target_error(const struct move *move, int error)
{
	return error == -EIO && !fs_read_only(move->fs) ? -ESTALE : error;
}

/* Writes the pages that are in `state` to the new extents. */
int move_write_targets(struct move *move, const struct page *pages, size_t count,
		       enum page_state state)
{
	struct stripe_write write = { 0 };
	int error = 0;
	for (size_t at = 0, run; !error && at < count; at += run) {
		const struct target *target = move_target_of(move, pages[at].block);
		run = 1;
		if (!target || pages[at].state != state)
			continue;
		while (at + run < count && pages[at + run].state == state &&
		       pages[at + run].block < region_end(&target->region))
			run++;
		error = stripe_plan_write(&write, &target->region, pages + at, run, &target->fresh);
	}
	if (!error)
		error = stripe_run_write(move->fs->pool, &write, IO_BACKGROUND, WAIT_FOR_NONE);
	stripe_end_write(&write);
	return move_target_error(move, error);
}

static void mirror(struct move *move, const struct page *pages, size_t count)
{
	size_t first = pages_find(pages, count, move->first);
	size_t copied = pages_find(pages, count, move->copied);
	move->piece_changed |= pages_find(pages, count, move->piece_end) > copied;
	if (move->error || first == copied)
		return;
	move->error = move_write_targets(move, pages + first, copied - first, PAGE_JOURNALLED);
	move->mirrored = true;
}

void moves_mirror(struct inode *inode, const struct page *pages, size_t count)
{
	list_for_each(node, &inode->moves)
		mirror(CONTAINER_OF(node, struct move, link), pages, count);
}
