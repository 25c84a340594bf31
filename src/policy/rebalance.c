/* Rebalancing on request: by space, by heat, or by Sort Partition. */
#include "board.h"

#include <math.h>
#include <stdlib.h>

/* Disks whose shares in use differ by less than this are equally full. */
#define EQUALLY_FULL 0.02

static double share_of_disk(const struct board *board, unsigned disk, uint64_t blocks)
{
	return (double)blocks / (double)max_u64(board->array->disks[disk].blocks, 1);
}

/* Coldest first. Flash and spinning disks are levelled apart: heat decides between those. */
static bool level_pair(struct board *board, unsigned full, unsigned empty, double gap)
{
	const struct disk_view *disks = board->array->disks;
	if (has_arm(&disks[full].speed) != has_arm(&disks[empty].speed))
		return false;
	for (struct fragment *each = board->disks[full].end; each != board->disks[full].first;) {
		each--;
		double closes = share_of_disk(board, empty, each->blocks) +
				share_of_disk(board, full, each->blocks) / 2;
		if (closes < gap && can_go(board, each, empty)) {
			board_move(board, each, empty);
			return true;
		}
	}
	return false;
}

static bool level_once(struct board *board)
{
	struct disk_list disks = board->usable;
	double fullness[MAX_DISKS];
	for (unsigned i = 0; i < disks.count; i++)
		fullness[disks.ids[i]] = 1 - share_of_disk(board, disks.ids[i],
							   board->disks[disks.ids[i]].free_blocks);
	disk_list_sort(&disks, fullness);
	for (unsigned full = disks.count; full--;)
		for (unsigned empty = 0; empty < full; empty++) {
			double gap = fullness[disks.ids[full]] - fullness[disks.ids[empty]];
			if (gap > EQUALLY_FULL &&
			    level_pair(board, disks.ids[full], disks.ids[empty], gap))
				return true;
		}
	return false;
}

static void rebalance_space(struct board *board)
{
	while (board_open(board) && level_once(board))
		;
}

static void rebalance_heat(struct board *board)
{
	board->tolerance /= 2; /* asked for, it should do better than the background does */
	for (unsigned rank = 0; rank < board->kinds; rank++) {
		struct disk_list kind;
		disks_of_kind(board, rank, &kind);
		even_out(board, &kind, BY_SERVICE, false);
	}
}

/* A warm fragment stands for a file whose size is the fragment's mean request. */
static void rebalance_sort_partition(struct board *board)
{
	struct batch_file *files = mem_alloc((board->count + 1) * sizeof(*files));
	size_t count = 0;
	for (size_t i = 0; files && i < board->count; i++) {
		struct load load = board->fragments[i].view.load;
		if (load.accesses > 0)
			files[count++] = (struct batch_file){
				blocks_in(board->array,
					  (uint64_t)llround(load.bytes / load.accesses)),
				load.accesses, -1
			};
	}
	board->error = files ? policy_sort_partition(board->array, files, count) : -ENOMEM;
	for (size_t i = 0, file = 0; file < count && board_open(board); i++) {
		struct fragment *fragment = &board->fragments[i];
		int disk = fragment->view.load.accesses > 0 ? files[file++].disk : -1;
		if (disk >= 0 && can_go(board, fragment, (unsigned)disk))
			board_move(board, fragment, (unsigned)disk);
	}
	free(files);
}

int policy_rebalance(const struct migration_view *view, enum rebalance_kind kind, struct plan *plan)
{
	static void (*const REBALANCES[])(struct board * board) = {
		[REBALANCE_SPACE] = rebalance_space,
		[REBALANCE_HEAT] = rebalance_heat,
		[REBALANCE_SORT_PARTITION] = rebalance_sort_partition,
	};
	struct board *board = board_create(view, BY_BYTES, plan);
	if (!board)
		return -ENOMEM;
	REBALANCES[kind](board);
	return board_finish(board);
}
