/* Keeping count of load and room as a plan grows, and the rules that every move obeys. */
#include "planner.h"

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
static bool takes_part(const struct planner *planner, const struct extent_view *view)
{
	unsigned disk = view->subject.extent.disk;
	return view->subject.extent.blocks && disk < planner->array->disk_count &&
	       planner->array->disks[disk].usable;
}

/* Fills `placed` with each surveyed extent's fragment. */
static void lay_out(struct planner *planner, enum measure heat, struct fragment **placed)
{
	const struct survey *survey = planner->view->survey;
	for (size_t i = 0; i < survey->extents.count; i++) {
		const struct extent_view *view = &survey->extents.at[i];
		if (!takes_part(planner, view))
			continue;
		struct fragment *fragment = &planner->fragments[planner->count++];
		*fragment =
			(struct fragment){ *view, view->subject.extent.disk,
					   .blocks = view->subject.extent.blocks, .surveyed = i };
		if (planner->history == LAST_SLICE)
			fragment->view.load = view->last_slice;
		fragment->temperature =
			measured(fragment->view.load, heat) / (double)fragment->blocks;
	}
	qsort(planner->fragments, planner->count, sizeof(*planner->fragments),
	      by_disk_and_temperature);
	for (struct fragment *each = planner->fragments; each < planner->fragments + planner->count;
	     each++) {
		struct planner_disk *disk = &planner->disks[each->disk];
		disk->first = disk->first ? disk->first : each;
		disk->end = each + 1;
		placed[each->surveyed] = each;
	}
}

static void link_partners(struct planner *planner, struct fragment **placed)
{
	const struct survey *survey = planner->view->survey;
	for (size_t i = 0; i < survey->overlaps.count; i++) {
		const struct overlap *pair = &survey->overlaps.at[i];
		if (placed[pair->first] && placed[pair->second]) {
			placed[pair->first]->partner_count++;
			placed[pair->second]->partner_count++;
		}
	}
	struct partner *next = planner->partners;
	for (size_t i = 0; i < planner->count; i++) {
		planner->fragments[i].partners = next;
		next += planner->fragments[i].partner_count;
		planner->fragments[i].partner_count = 0;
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

static void enter_kind(struct planner *planner, unsigned rank)
{
	const struct survey *survey = planner->view->survey;
	struct disk_list kind;
	disks_of_kind(planner, rank, &kind);
	struct speed speed = mean_speed(planner->array, &kind);
	for (unsigned i = 0; i < kind.count; i++) {
		unsigned id = kind.ids[i];
		const struct disk_view *disk = &planner->array->disks[id];
		planner->disks[id] = (struct planner_disk){ speed, .free_blocks = disk->free_blocks,
							    .hole = disk->largest_free };
		struct load load = planner->history == LAST_SLICE ? survey->last_slice[id]
								  : survey->disks[id].load;
		planner->disks[id].load = load_at(planner, load, id);
	}
}

struct planner *planner_create(const struct migration_view *view, enum measure heat,
			       enum history history, struct plan *plan)
{
	const struct survey *survey = view->survey;
	struct planner *planner = mem_zalloc(sizeof(*planner));
	if (!planner)
		return NULL;
	planner->view = view;
	planner->array = &view->array;
	planner->plan = plan;
	planner->history = history;
	planner->tolerance = (double)settings_get(view->settings, SET_TOLERANCE) / 100;
	planner->kinds = rank_kinds(planner->array, planner->ranks);
	usable_disks(planner->array, &planner->usable);
	for (unsigned rank = 0; rank < planner->kinds; rank++)
		enter_kind(planner, rank);
	planner->burstiness = measure_burstiness(planner);

	planner->fragments = mem_alloc((survey->extents.count + 1) * sizeof(*planner->fragments));
	planner->partners =
		mem_alloc((2 * survey->overlaps.count + 1) * sizeof(*planner->partners));
	struct fragment **placed = mem_zalloc((survey->extents.count + 1) * sizeof(*placed));
	if (planner->fragments && planner->partners && placed) {
		lay_out(planner, heat, placed);
		link_partners(planner, placed);
	} else {
		planner_finish(planner);
		planner = NULL;
	}
	free(placed);
	return planner;
}

int planner_finish(struct planner *planner)
{
	int error = planner->error;
	free(planner->fragments);
	free(planner->partners);
	free(planner);
	return error;
}

bool plan_has_room(const struct planner *planner)
{
	size_t most = planner->view->most_moves;
	return !planner->error && (!most || planner->plan->moves.count < most);
}

void disks_of_kind(const struct planner *planner, unsigned rank, struct disk_list *disks)
{
	disks->count = 0;
	for (unsigned i = 0; i < planner->usable.count; i++)
		if (planner->ranks[planner->usable.ids[i]] == rank)
			disk_list_add(disks, planner->usable.ids[i]);
}

/* ---- the rules ---- */

bool may_go(const struct planner *planner, const struct fragment *fragment, unsigned disk)
{
	const struct extent_view *view = &fragment->view;
	if (fragment->moved || disk == fragment->disk || disk_set_has(&view->barred, disk))
		return false;
	if (view->tier == TIER_SLOW && is_fast(planner, disk))
		return false;
	if (view->tier == TIER_FAST && planner->ranks[disk] > planner->ranks[fragment->disk])
		return false;
	return mttdl_allows(planner->array, &view->file_disks, view->copies, view->mttdl_hours,
			    disk);
}

bool can_go(const struct planner *planner, const struct fragment *fragment, unsigned disk)
{
	return fragment->blocks <= planner->disks[disk].hole && may_go(planner, fragment, disk);
}

int coolest_for(const struct planner *planner, const struct fragment *fragment,
		const struct disk_list *disks, enum measure measure)
{
	int best = -1;
	double least = 0;
	for (unsigned i = 0; i < disks->count; i++) {
		unsigned disk = disks->ids[i];
		if (!can_go(planner, fragment, disk))
			continue;
		double load = measured(planner->disks[disk].load, measure);
		if (best < 0 || load < least ||
		    (load == least &&
		     planner->disks[disk].free_blocks > planner->disks[best].free_blocks)) {
			best = (int)disk;
			least = load;
		}
	}
	return best;
}

/* ---- moving ---- */

static void shift(struct planner *planner, struct fragment *fragment, unsigned disk)
{
	struct planner_disk *source = &planner->disks[fragment->disk],
			    *target = &planner->disks[disk];
	struct load leaving = load_at(planner, fragment->view.load, fragment->disk);
	struct load coming = load_at(planner, fragment->view.load, disk);
	load_add(&source->load, &leaving, -1);
	load_add(&target->load, &coming, 1);
	source->free_blocks += fragment->blocks;
	target->free_blocks -= fragment->blocks;
	fragment->disk = disk;
}

/* The other extents of its region, and of its file, must know of the new disk. */
static void bar_other_extents(struct planner *planner, const struct heat_subject *subject,
			      unsigned disk)
{
	for (size_t i = 0; i < planner->count; i++) {
		struct extent_view *other = &planner->fragments[i].view;
		if (other->subject.inode != subject->inode || &other->subject == subject)
			continue;
		disk_set_add(&other->file_disks, disk);
		if (other->subject.first_block == subject->first_block)
			disk_set_add(&other->barred, disk);
	}
}

void planner_move(struct planner *planner, struct fragment *fragment, unsigned disk)
{
	struct delay delays[MAX_DISKS];
	estimate_delays(planner, fragment, delays);
	struct planned_move move = {
		fragment->view.subject,
		disk,
		fragment->offset,
		fragment->blocks,
		.cost_ms = copy_ms(planner, fragment, fragment->disk) +
			   copy_ms(planner, fragment, disk),
		.benefit_ms = benefit_ms(planner, delays[fragment->disk], delays[disk]),
	};
	if (vec_push(&planner->plan->moves, move)) {
		planner->error = -ENOMEM;
		return;
	}
	struct planner_disk *source = &planner->disks[fragment->disk],
			    *target = &planner->disks[disk];
	fragment->source_hole = source->hole;
	fragment->target_hole = target->hole;
	source->hole += fragment->blocks;
	/* Where much is free outside the largest hole, best fit is likely to spare that one. */
	if (target->free_blocks < target->hole + 2 * fragment->blocks)
		target->hole -= fragment->blocks;
	shift(planner, fragment, disk);
	fragment->moved = true;
	fragment->moved_before = planner->last_moved;
	planner->last_moved = fragment;
	bar_other_extents(planner, &fragment->view.subject, disk);
}

/* The other extents stay barred from the disk, which errs on the safe side. */
void planner_undo(struct planner *planner, const struct fragment *last_to_keep)
{
	while (planner->last_moved != last_to_keep) {
		struct fragment *fragment = planner->last_moved;
		unsigned home = fragment->view.subject.extent.disk;
		planner->disks[home].hole = fragment->source_hole;
		planner->disks[fragment->disk].hole = fragment->target_hole;
		shift(planner, fragment, home);
		fragment->moved = false;
		planner->last_moved = fragment->moved_before;
		planner->plan->moves.count--;
	}
}

static bool can_give_way(const struct fragment *fragment, double below)
{
	return !fragment->moved && fragment->view.tier != TIER_FAST &&
	       fragment->temperature < below &&
	       fragment->blocks == fragment->view.subject.extent.blocks;
}

bool planner_make_room(struct planner *planner, const struct fragment *fragment, unsigned disk,
		       double below)
{
	struct planner_disk *target = &planner->disks[disk];
	uint64_t within_reach = target->hole;
	if (!may_go(planner, fragment, disk))
		return false;
	for (struct fragment *each = target->end;
	     each != target->first && within_reach < fragment->blocks;)
		within_reach += can_give_way(--each, below) ? each->blocks : 0;
	if (within_reach < fragment->blocks)
		return false;

	struct disk_list slower = { 0 };
	for (unsigned i = 0; i < planner->usable.count; i++)
		if (planner->ranks[planner->usable.ids[i]] > planner->ranks[disk])
			disk_list_add(&slower, planner->usable.ids[i]);
	const struct fragment *before = planner->last_moved;
	for (struct fragment *each = target->end;
	     each != target->first && target->hole < fragment->blocks && plan_has_room(planner);) {
		int lower = can_give_way(--each, below)
				    ? coolest_for(planner, each, &slower, BY_SERVICE)
				    : -1;
		if (lower >= 0)
			planner_move(planner, each, (unsigned)lower);
	}
	if (plan_has_room(planner) && can_go(planner, fragment, disk))
		return true;
	planner_undo(planner, before);
	return false;
}
