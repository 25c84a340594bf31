/*
 * Finds the stretch of a disk to compact. The policy knows only the holes; tree nodes and the
 * journal cannot be shifted, so this offers it only stretches that lie between those.
 */
#include "internal.h"

#include <stdlib.h>

enum { MOST_HOLES = 1 << 18 };
/* Compacting by command stops where one more free block would cost this many copied ones. */
enum { MOST_COPIED_PER_BLOCK_GAINED = 64 };

/* What lies between a hole and the next. Found out only if a window comes to span it. */
enum gap { GAP_UNKNOWN, GAP_MOVABLE, GAP_FIXED };

struct holes {
	VEC(struct extent) list;
	uint8_t *gaps;
	uint64_t largest;
};

static int list_holes(struct reorg *reorg, unsigned disk, struct holes *holes)
{
	struct extent hole = { 0 };
	int error = 0;
	while (!error && holes->list.count < MOST_HOLES &&
	       !(error = space_next_free(reorg->space, disk, hole.start + hole.blocks, &hole))) {
		error = vec_push(&holes->list, hole);
		holes->largest = max_u64(holes->largest, hole.blocks);
	}
	if (error && error != -ENOENT)
		return error;
	holes->gaps = mem_zalloc(holes->list.count + 1);
	return holes->gaps ? 0 : -ENOMEM;
}

static int examine_gap(struct reorg *reorg, const struct extent *hole, uint8_t *gap)
{
	uint64_t at = hole->start + hole->blocks;
	while (at < hole[1].start) {
		struct heat_subject next;
		int error = next_subject(reorg, hole->disk, at, &next);
		if (error && error != -ENOENT)
			return error;
		if (error || next.extent.start != at)
			break;
		at += next.extent.blocks;
	}
	*gap = at < hole[1].start ? GAP_FIXED : GAP_MOVABLE;
	return 0;
}

/* Returns 1 if all that lies in the window can move. */
static int examine(struct reorg *reorg, struct holes *holes, const struct window *window)
{
	bool movable = true;
	for (size_t i = 0; i + 1 < holes->list.count; i++) {
		const struct extent *hole = &holes->list.at[i];
		if (hole->start + hole->blocks <= window->low || hole[1].start >= window->high)
			continue;
		int error = holes->gaps[i] ? 0 : examine_gap(reorg, hole, &holes->gaps[i]);
		if (error)
			return error;
		movable &= holes->gaps[i] == GAP_MOVABLE;
	}
	return movable;
}

/* The cheapest window that spans no known obstacle. `*most` is what the roomiest could yield. */
static bool cheapest(const struct holes *holes, uint64_t blocks, struct window *best,
		     uint64_t *most)
{
	bool found = false;
	uint64_t free_blocks = *most = 0;
	for (size_t first = 0, i = 0; i < holes->list.count; i++) {
		free_blocks += holes->list.at[i].blocks;
		if (i + 1 < holes->list.count && holes->gaps[i] != GAP_FIXED)
			continue;
		struct window window;
		if (free_blocks >= blocks &&
		    !policy_compaction_window(holes->list.at + first, i + 1 - first, blocks,
					      &window) &&
		    (!found || window.moved_blocks < best->moved_blocks)) {
			*best = window;
			found = true;
		}
		*most = max_u64(*most, free_blocks);
		free_blocks = 0;
		first = i + 1;
	}
	return found;
}

static int search(struct reorg *reorg, struct holes *holes, uint64_t blocks,
		  struct gathering *found)
{
	found->largest = holes->largest;
	found->blocks = blocks ? blocks : UINT64_MAX;
	while (found->blocks > holes->largest) {
		uint64_t most, gain = found->blocks - holes->largest;
		if (!cheapest(holes, found->blocks, &found->window, &most)) {
			found->blocks = blocks ? 0 : min_u64(most, found->blocks - 1);
		} else if (!blocks &&
			   found->window.moved_blocks / MOST_COPIED_PER_BLOCK_GAINED > gain) {
			found->blocks = holes->largest + gain * 3 / 4;
		} else {
			int movable = examine(reorg, holes, &found->window);
			if (movable)
				return movable < 0 ? movable : 0;
		}
	}
	return -ENOENT;
}

int window_find(struct reorg *reorg, unsigned disk, uint64_t blocks, struct gathering *found)
{
	struct holes holes = { 0 };
	int error = list_holes(reorg, disk, &holes);
	if (!error)
		error = search(reorg, &holes, blocks, found);
	free(holes.list.at);
	free(holes.gaps);
	return error;
}
