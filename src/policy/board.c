/* Keeping count of load and room as a plan grows, and the rules that every move obeys. */
#include "board.h"

#include <stdlib.h>

static int by_disk_and_temperature(const void *left, const void *right)
{
	const struct fragment *a = left, *b = right;
	if (a->disk != b->disk)
		return a->disk < b->disk ? -1 : 1;
	if (a->temperature != b->temperature)
		return a->temperature > b->temperature ? -1 : 1;
	/* Cold neighbours then leave together, from the end, and their holes join. */
	uint64_t a_start = a->view.subject.extent.start, b_start = b->view.subject.extent.start;
	return (a_start < b_start) - (a_start > b_start);
}

/* Extents on a disk that takes no new ones are for draining or rebuilding to deal with. */
static bool takes_part(const struct board *board, const struct extent_view *view)
{
	unsigned disk = view->subject.extent.disk;
	return view->subject.extent.blocks && disk < board->array->disk_count &&
	       board->array->disks[disk].usable;
}

/* Fills `placed` with each surveyed extent's fragment. */
static void lay_out(struct board *board, enum measure heat, struct fragment **placed)
{
	const struct survey *survey = board->view->survey;
	for (size_t i = 0; i < survey->extents.count; i++) {
		const struct extent_view *view = &survey->extents.at[i];
		if (takes_part(board, view))
			board->fragments[board->count++] =
				(struct fragment){ *view, view->subject.extent.disk,
						   .blocks = view->subject.extent.blocks,
						   .temperature =
							   measured(view->load, heat) /
							   (double)view->subject.extent.blocks,
						   .surveyed = i };
	}
	qsort(board->fragments, board->count, sizeof(*board->fragments), by_disk_and_temperature);
	for (struct fragment *each = board->fragments; each < board->fragments + board->count;
	     each++) {
		struct board_disk *disk = &board->disks[each->disk];
		disk->first = disk->first ? disk->first : each;
		disk->end = each + 1;
		placed[each->surveyed] = each;
	}
}

static void link_partners(struct board *board, struct fragment **placed)
{
	const struct survey *survey = board->view->survey;
	for (size_t i = 0; i < survey->overlaps.count; i++) {
		const struct overlap *pair = &survey->overlaps.at[i];
		if (placed[pair->first] && placed[pair->second]) {
			placed[pair->first]->partner_count++;
			placed[pair->second]->partner_count++;
		}
	}
	struct partner *next = board->partners;
	for (size_t i = 0; i < board->count; i++) {
		board->fragments[i].partners = next;
		next += board->fragments[i].partner_count;
		board->fragments[i].partner_count = 0;
	}
	for (size_t i = 0; i < survey->overlaps.count; i++) {
		const struct overlap *pair = &survey->overlaps.at[i];
		struct fragment *a = placed[pair->first], *b = placed[pair->second];
		if (!a || !b)
			continue;
		a->partners[a->partner_count++] = (struct partner){ b, pair->waiting };
		b->partners[b->partner_count++] = (struct partner){ a, pair->waiting };
	}
}

static void enter_kind(struct board *board, unsigned rank)
{
	struct disk_list kind;
	disks_of_kind(board, rank, &kind);
	struct speed speed = mean_speed(board->array, &kind);
	for (unsigned i = 0; i < kind.count; i++) {
		unsigned id = kind.ids[i];
		const struct disk_view *disk = &board->array->disks[id];
		board->disks[id] = (struct board_disk){ speed, .free_blocks = disk->free_blocks,
							.hole = disk->largest_free };
		board->disks[id].load = load_at(board, board->view->survey->disks[id].load, id);
	}
}

struct board *board_create(const struct migration_view *view, enum measure heat, struct plan *plan)
{
	const struct survey *survey = view->survey;
	struct board *board = mem_zalloc(sizeof(*board));
	if (!board)
		return NULL;
	board->view = view;
	board->array = &view->array;
	board->plan = plan;
	board->tolerance = (double)settings_get(view->settings, SET_TOLERANCE) / 100;
	board->kinds = rank_kinds(board->array, board->ranks);
	usable_disks(board->array, &board->usable);
	for (unsigned rank = 0; rank < board->kinds; rank++)
		enter_kind(board, rank);
	board->burstiness = measure_burstiness(board);

	board->fragments = mem_alloc((survey->extents.count + 1) * sizeof(*board->fragments));
	board->partners = mem_alloc((2 * survey->overlaps.count + 1) * sizeof(*board->partners));
	struct fragment **placed = mem_zalloc((survey->extents.count + 1) * sizeof(*placed));
	if (board->fragments && board->partners && placed) {
		lay_out(board, heat, placed);
		link_partners(board, placed);
	} else {
		board_finish(board);
		board = NULL;
	}
	free(placed);
	return board;
}

int board_finish(struct board *board)
{
	int error = board->error;
	free(board->fragments);
	free(board->partners);
	free(board);
	return error;
}

bool board_open(const struct board *board)
{
	size_t most = board->view->most_moves;
	return !board->error && (!most || board->plan->moves.count < most);
}

void disks_of_kind(const struct board *board, unsigned rank, struct disk_list *disks)
{
	disks->count = 0;
	for (unsigned i = 0; i < board->usable.count; i++)
		if (board->ranks[board->usable.ids[i]] == rank)
			disk_list_add(disks, board->usable.ids[i]);
}

/* ---- the rules ---- */

bool may_go(const struct board *board, const struct fragment *fragment, unsigned disk)
{
	const struct extent_view *view = &fragment->view;
	if (fragment->moved || disk == fragment->disk || disk_set_has(&view->barred, disk))
		return false;
	if (view->tier == TIER_SLOW && is_fast(board, disk))
		return false;
	if (view->tier == TIER_FAST && board->ranks[disk] > board->ranks[fragment->disk])
		return false;
	return mttdl_allows(board->array, &view->file_disks, view->copies, view->mttdl_hours, disk);
}

bool can_go(const struct board *board, const struct fragment *fragment, unsigned disk)
{
	return fragment->blocks <= board->disks[disk].hole && may_go(board, fragment, disk);
}

int coolest_for(const struct board *board, const struct fragment *fragment,
		const struct disk_list *disks, enum measure measure)
{
	int best = -1;
	double least = 0;
	for (unsigned i = 0; i < disks->count; i++) {
		unsigned disk = disks->ids[i];
		if (!can_go(board, fragment, disk))
			continue;
		double load = measured(board->disks[disk].load, measure);
		if (best < 0 || load < least ||
		    (load == least &&
		     board->disks[disk].free_blocks > board->disks[best].free_blocks)) {
			best = (int)disk;
			least = load;
		}
	}
	return best;
}

/* ---- moving ---- */

static void shift(struct board *board, struct fragment *fragment, unsigned disk)
{
	struct board_disk *source = &board->disks[fragment->disk], *target = &board->disks[disk];
	struct load leaving = load_at(board, fragment->view.load, fragment->disk);
	struct load coming = load_at(board, fragment->view.load, disk);
	load_add(&source->load, &leaving, -1);
	load_add(&target->load, &coming, 1);
	source->free_blocks += fragment->blocks;
	target->free_blocks -= fragment->blocks;
	fragment->disk = disk;
}

/* The other extents of its region, and of its file, must know of the new disk. */
static void tell_relatives(struct board *board, const struct heat_subject *subject, unsigned disk)
{
	for (size_t i = 0; i < board->count; i++) {
		struct extent_view *other = &board->fragments[i].view;
		if (other->subject.inode != subject->inode || &other->subject == subject)
			continue;
		disk_set_add(&other->file_disks, disk);
		if (other->subject.first_block == subject->first_block)
			disk_set_add(&other->barred, disk);
	}
}

void board_move(struct board *board, struct fragment *fragment, unsigned disk)
{
	struct burden burdens[MAX_DISKS];
	weigh(board, fragment, burdens);
	struct planned_move move = {
		fragment->view.subject,
		disk,
		fragment->offset,
		fragment->blocks,
		.cost_ms =
			copy_ms(board, fragment, fragment->disk) + copy_ms(board, fragment, disk),
		.benefit_ms = benefit_ms(board, burdens[fragment->disk], burdens[disk]),
	};
	if (vec_push(&board->plan->moves, move)) {
		board->error = -ENOMEM;
		return;
	}
	struct board_disk *source = &board->disks[fragment->disk], *target = &board->disks[disk];
	fragment->source_hole = source->hole;
	fragment->target_hole = target->hole;
	source->hole += fragment->blocks;
	/* Where much is free outside the largest hole, best fit is likely to spare that one. */
	if (target->free_blocks < target->hole + 2 * fragment->blocks)
		target->hole -= fragment->blocks;
	shift(board, fragment, disk);
	fragment->moved = true;
	fragment->moved_before = board->last_moved;
	board->last_moved = fragment;
	tell_relatives(board, &fragment->view.subject, disk);
}

/* Relatives stay barred from the disk, which errs on the safe side. */
void board_undo(struct board *board, const struct fragment *last_to_keep)
{
	while (board->last_moved != last_to_keep) {
		struct fragment *fragment = board->last_moved;
		unsigned home = fragment->view.subject.extent.disk;
		board->disks[home].hole = fragment->source_hole;
		board->disks[fragment->disk].hole = fragment->target_hole;
		shift(board, fragment, home);
		fragment->moved = false;
		board->last_moved = fragment->moved_before;
		board->plan->moves.count--;
	}
}

static bool can_give_way(const struct fragment *fragment, double below)
{
	return !fragment->moved && fragment->view.tier != TIER_FAST &&
	       fragment->temperature < below &&
	       fragment->blocks == fragment->view.subject.extent.blocks;
}

bool board_make_room(struct board *board, const struct fragment *fragment, unsigned disk,
		     double below)
{
	struct board_disk *target = &board->disks[disk];
	uint64_t within_reach = target->hole;
	if (!may_go(board, fragment, disk))
		return false;
	for (struct fragment *each = target->end;
	     each != target->first && within_reach < fragment->blocks;)
		within_reach += can_give_way(--each, below) ? each->blocks : 0;
	if (within_reach < fragment->blocks)
		return false;

	struct disk_list slower = { 0 };
	for (unsigned i = 0; i < board->usable.count; i++)
		if (board->ranks[board->usable.ids[i]] > board->ranks[disk])
			disk_list_add(&slower, board->usable.ids[i]);
	const struct fragment *before = board->last_moved;
	for (struct fragment *each = target->end;
	     each != target->first && target->hole < fragment->blocks && board_open(board);) {
		int refuge = can_give_way(--each, below)
				     ? coolest_for(board, each, &slower, BY_SERVICE)
				     : -1;
		if (refuge >= 0)
			board_move(board, each, (unsigned)refuge);
	}
	if (board_open(board) && can_go(board, fragment, disk))
		return true;
	board_undo(board, before);
	return false;
}
