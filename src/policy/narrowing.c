/*
 * Narrowing. A region's extents stay on different disks, so a stripe that is wider than the fast
 * disks are many cannot rise extent by extent. It is placed anew on those, as a narrower one.
 */
#include "planner.h"

static bool same_region(const struct fragment *a, const struct fragment *b)
{
	return a->view.subject.inode == b->view.subject.inode &&
	       a->view.subject.first_block == b->view.subject.first_block;
}

/* Only a hot stream can be slower on a few fast disks than on many slow ones. */
static bool keeps_its_rate(const struct planner *planner, const struct fragment *fragment,
			   const struct disk_list *fast)
{
	double bytes = fragment->view.load.bytes / fragment->view.load.accesses;
	return fast->count / service_seconds(&planner->disks[fast->ids[0]].speed, bytes) >=
	       disk_set_count(&fragment->view.barred) /
		       service_seconds(&planner->disks[fragment->disk].speed, bytes);
}

bool narrowing_find(const struct planner *planner, const struct fragment *fragment,
		    struct narrowing *narrowing)
{
	const struct extent_view *view = &fragment->view;
	unsigned extents = disk_set_count(&view->barred);
	struct disk_list *fast = &narrowing->fast;
	if (!view->may_narrow || fragment->moved || !planner->ranks[fragment->disk] ||
	    view->tier == TIER_SLOW || view->mttdl_hours > 0)
		return false;
	disks_of_kind(planner, 0, fast);
	if (extents <= fast->count || view->copies > fast->count ||
	    !keeps_its_rate(planner, fragment, fast))
		return false;

	struct delay delays[MAX_DISKS], before = { 0 }, after = { 0 };
	struct fragment *column = &narrowing->column;
	*column = (struct fragment){
		.view.subject = view->subject,
		.disk = fragment->disk,
		.blocks = div_up(fragment->blocks * extents,
				 fast->count - fast->count % max_u64(view->copies, 1))
	};
	narrowing->cost_ms = extents * copy_ms(planner, fragment, fragment->disk) +
			     fast->count * copy_ms(planner, column, fast->ids[0]);
	for (const struct fragment *each = planner->fragments;
	     each < planner->fragments + planner->count; each++) {
		if (!same_region(each, fragment))
			continue;
		if (each->moved)
			return false;
		estimate_delays(planner, each, delays);
		before.service += delays[each->disk].service;
		before.waiting += delays[each->disk].waiting;
		load_add(&column->view.load, &each->view.load, 1.0 / fast->count);
	}
	estimate_delays(planner, column, delays);
	for (unsigned i = 0; i < fast->count; i++) {
		after.service += delays[fast->ids[i]].service;
		after.waiting += delays[fast->ids[i]].waiting;
	}
	narrowing->benefit_ms = benefit_ms(planner, before, after);
	return true;
}

bool narrowing_make_room(struct planner *planner, const struct narrowing *narrowing, double below)
{
	for (unsigned i = 0; i < narrowing->fast.count; i++)
		if (!planner_make_room(planner, &narrowing->column, narrowing->fast.ids[i], below))
			return false;
	return true;
}

void narrowing_plan(struct planner *planner, const struct fragment *fragment,
		    const struct narrowing *narrowing)
{
	struct planned_move move = { fragment->view.subject, narrowing->fast.ids[0],
				     fragment->offset,	     fragment->blocks,
				     narrowing->cost_ms,     narrowing->benefit_ms,
				     .narrows = true };
	if (vec_push(&planner->plan->moves, move)) {
		planner->error = -ENOMEM;
		return;
	}
	for (struct fragment *each = planner->fragments; each < planner->fragments + planner->count;
	     each++)
		if (same_region(each, fragment)) {
			struct load leaving = load_at(planner, each->view.load, each->disk);
			load_add(&planner->disks[each->disk].load, &leaving, -1);
			each->moved = true;
		}
	for (unsigned i = 0; i < narrowing->fast.count; i++) {
		struct planner_disk *disk = &planner->disks[narrowing->fast.ids[i]];
		struct load coming =
			load_at(planner, narrowing->column.view.load, narrowing->fast.ids[i]);
		load_add(&disk->load, &coming, 1);
		disk->free_blocks -= narrowing->column.blocks;
		disk->hole -= narrowing->column.blocks;
	}
}
