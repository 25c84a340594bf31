/*
 * Narrowing. A region's extents stay on different disks, so a stripe that is wider than the fast
 * disks are many cannot rise extent by extent. It is placed anew on those, as a narrower one.
 */
#include "board.h"

static bool same_region(const struct fragment *a, const struct fragment *b)
{
	return a->view.subject.inode == b->view.subject.inode &&
	       a->view.subject.first_block == b->view.subject.first_block;
}

/* Only a hot stream can be slower on a few fast disks than on many slow ones. */
static bool keeps_its_rate(const struct board *board, const struct fragment *fragment,
			   const struct disk_list *fast)
{
	double bytes = fragment->view.load.bytes / fragment->view.load.accesses;
	return fast->count / service_seconds(&board->disks[fast->ids[0]].speed, bytes) >=
	       disk_set_count(&fragment->view.barred) /
		       service_seconds(&board->disks[fragment->disk].speed, bytes);
}

bool narrowing_find(const struct board *board, const struct fragment *fragment,
		    struct narrowing *narrowing)
{
	const struct extent_view *view = &fragment->view;
	unsigned extents = disk_set_count(&view->barred);
	struct disk_list *fast = &narrowing->fast;
	if (!view->may_narrow || fragment->moved || !board->ranks[fragment->disk] ||
	    view->tier == TIER_SLOW || view->mttdl_hours > 0)
		return false;
	disks_of_kind(board, 0, fast);
	if (extents <= fast->count || view->copies > fast->count ||
	    !keeps_its_rate(board, fragment, fast))
		return false;

	struct burden burdens[MAX_DISKS], before = { 0 }, after = { 0 };
	struct fragment *column = &narrowing->column;
	*column = (struct fragment){
		.view.subject = view->subject,
		.disk = fragment->disk,
		.blocks = div_up(fragment->blocks * extents,
				 fast->count - fast->count % max_u64(view->copies, 1))
	};
	narrowing->cost_ms = extents * copy_ms(board, fragment, fragment->disk) +
			     fast->count * copy_ms(board, column, fast->ids[0]);
	for (const struct fragment *each = board->fragments; each < board->fragments + board->count;
	     each++) {
		if (!same_region(each, fragment))
			continue;
		if (each->moved)
			return false;
		weigh(board, each, burdens);
		before.service += burdens[each->disk].service;
		before.waiting += burdens[each->disk].waiting;
		load_add(&column->view.load, &each->view.load, 1.0 / fast->count);
	}
	weigh(board, column, burdens);
	for (unsigned i = 0; i < fast->count; i++) {
		after.service += burdens[fast->ids[i]].service;
		after.waiting += burdens[fast->ids[i]].waiting;
	}
	narrowing->benefit_ms = benefit_ms(board, before, after);
	return true;
}

bool narrowing_make_room(struct board *board, const struct narrowing *narrowing, double below)
{
	for (unsigned i = 0; i < narrowing->fast.count; i++)
		if (!board_make_room(board, &narrowing->column, narrowing->fast.ids[i], below))
			return false;
	return true;
}

void narrowing_plan(struct board *board, const struct fragment *fragment,
		    const struct narrowing *narrowing)
{
	struct planned_move move = { fragment->view.subject, narrowing->fast.ids[0],
				     fragment->offset,	     fragment->blocks,
				     narrowing->cost_ms,     narrowing->benefit_ms,
				     .narrows = true };
	if (vec_push(&board->plan->moves, move)) {
		board->error = -ENOMEM;
		return;
	}
	for (struct fragment *each = board->fragments; each < board->fragments + board->count;
	     each++)
		if (same_region(each, fragment)) {
			struct load leaving = load_at(board, each->view.load, each->disk);
			load_add(&board->disks[each->disk].load, &leaving, -1);
			each->moved = true;
		}
	for (unsigned i = 0; i < narrowing->fast.count; i++) {
		struct board_disk *disk = &board->disks[narrowing->fast.ids[i]];
		struct load coming =
			load_at(board, narrowing->column.view.load, narrowing->fast.ids[i]);
		load_add(&disk->load, &coming, 1);
		disk->free_blocks -= narrowing->column.blocks;
		disk->hole -= narrowing->column.blocks;
	}
}
