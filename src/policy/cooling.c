/* Disk cooling (FIVE, section 4.2.2) moves the most heat for the least copying. */
#include "board.h"

static double heat_of(const struct board *board, unsigned disk)
{
	return board->disks[disk].load.bytes;
}

/* Heat compares only among disks of one kind, so a disk is cooled among those. */
static void cool(struct board *board, unsigned hot)
{
	struct disk_list peers;
	disks_of_kind(board, board->ranks[hot], &peers);
	double threshold = 0;
	for (unsigned i = 0; i < peers.count; i++)
		threshold += COOLING_THRESHOLD * heat_of(board, peers.ids[i]) / peers.count;

	for_each_by_temperature(fragment, board, hot) {
		double heat = fragment->view.load.bytes;
		if (heat_of(board, hot) <= threshold || heat <= 0 || !board_open(board))
			return;
		int target = coolest_for(board, fragment, &peers, BY_BYTES);
		if (target < 0)
			continue;
		/* Half its heat is the margin, so that noise neither blocks nor reverses a move. */
		if (heat_of(board, (unsigned)target) + heat > heat_of(board, hot) - heat / 2)
			return; /* it would only move the hot spot */
		board_move(board, fragment, (unsigned)target);
	}
}

void plan_cooling(struct board *board)
{
	struct disk_list hottest = board->usable;
	double keys[MAX_DISKS];
	for (unsigned i = 0; i < hottest.count; i++)
		keys[hottest.ids[i]] = -heat_of(board, hottest.ids[i]);
	disk_list_sort(&hottest, keys);
	for (unsigned i = 0; i < hottest.count; i++)
		cool(board, hottest.ids[i]);
}

int policy_cool(const struct migration_view *view, int disk, struct plan *plan)
{
	struct board *board = board_create(view, BY_BYTES, plan);
	if (!board)
		return -ENOMEM;
	if (disk < 0)
		plan_cooling(board);
	else
		cool(board, (unsigned)disk);
	return board_finish(board);
}
