/* Space reclamation (FIVE, section 4.3): cooling by size, until enough is free. */
#include "board.h"

/* The smallest that covers what is missing or, if none does, the largest. */
static bool fits_better(uint64_t blocks, uint64_t best, uint64_t missing)
{
	return best >= missing ? blocks >= missing && blocks <= best : blocks >= best;
}

int policy_reclaim(const struct migration_view *view, unsigned disk, uint64_t blocks,
		   struct plan *plan)
{
	struct board *board = board_create(view, BY_BYTES, plan);
	if (!board)
		return -ENOMEM;
	while (board->disks[disk].free_blocks < blocks && board_open(board)) {
		uint64_t missing = blocks - board->disks[disk].free_blocks;
		struct fragment *best = NULL;
		for_each_by_temperature(fragment, board, disk)
			if ((!best || fits_better(fragment->blocks, best->blocks, missing)) &&
			    coolest_for(board, fragment, &board->usable, BY_BYTES) >= 0)
				best = fragment;
		if (!best)
			break;
		board_move(board, best,
			   (unsigned)coolest_for(board, best, &board->usable, BY_BYTES));
	}
	return board_finish(board);
}
