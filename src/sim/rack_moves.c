/* Carries out the policies' plans and chores on a simulated array. */
#include "rack.h"

#include <stdlib.h>

enum { MOST_WARM = 256, MOST_COLD = 64, PIECE_BYTES = MIB, IDLE_SECONDS = 20 };

/* An extent as its file knows it. */
struct place {
	size_t index;
	unsigned slot;
	struct region region;
};

/* Finds the extent that now holds a block of the subject, whose region may have been cut since. */
static bool find_place(const struct rack *rack, const struct heat_subject *subject, uint64_t offset,
		       struct place *place)
{
	const struct rack_file *file = &rack->files.at[subject->inode];
	for (place->index = rack_region_index(file, subject->first_block);
	     place->index < file->regions.count; place->index++) {
		rack_load_region(&file->regions.at[place->index], &place->region);
		if (place->region.first_block >=
		    subject->first_block + subject->extent.blocks * place->region.width)
			break;
		for (place->slot = 0; place->slot < region_extent_count(&place->region);
		     place->slot++) {
			struct extent extent = region_extent(&place->region, place->slot);
			if (extent.disk == subject->extent.disk &&
			    subject->extent.start + offset - extent.start < extent.blocks)
				return true;
		}
	}
	return false;
}

static void add_disks(struct disk_set *disks, const struct kept_region *kept)
{
	for (unsigned slot = 0; slot < kept->width * kept->copies; slot++)
		disk_set_add(disks, address_disk(kept->addresses[slot]));
}

static bool describe(void *context, struct extent_view *view)
{
	const struct rack *rack = context;
	const struct rack_file *file = &rack->files.at[view->subject.inode];
	const struct rack_move *move = &rack->move;
	if (!file->regions.count || (move->active && move->from.inode == view->subject.inode &&
				     move->from.first_block == view->subject.first_block))
		return false;
	const struct kept_region *own =
		&file->regions.at[rack_region_index(file, view->subject.first_block)];
	add_disks(&view->barred, own);
	view->copies = own->copies;
	view->tier = (enum tier)settings_get(&rack->settings, SET_TIER);
	view->mttdl_hours = (double)settings_get(&rack->settings, SET_MTTDL);
	for (size_t i = 0; view->mttdl_hours > 0 && i < file->regions.count; i++)
		add_disks(&view->file_disks, &file->regions.at[i]);
	return true;
}

/* The plan for a chore or, given none, for a time slice. */
static int make_plan(struct rack *rack, const struct chore *chore, struct plan *plan)
{
	struct disk_view disks[MAX_DISKS];
	struct survey survey = { 0 };
	struct migration_view view = { rack_view(rack, disks), &rack->settings, &survey, 0 };
	struct survey_request request = {
		.most_warm = MOST_WARM,
		.space = rack->space,
		.most_cold = MOST_COLD,
		.seed = dice_roll(&rack->dice),
		.describe = describe,
		.context = rack,
	};
	if (!chore)
		request.cold_disks = policy_cold_disks(&view.array, &rack->settings);
	else if (chore->kind == CHORE_RECLAIM)
		disk_set_add(&request.cold_disks, chore->disk);
	int code = heat_survey(rack->heat, &request, &survey, rack_clock(rack));
	if (!code && !chore)
		code = policy_migrate(&view, plan);
	else if (!code && chore->kind == CHORE_COOL)
		code = policy_cool(&view, (int)chore->disk, plan);
	else if (!code)
		code = policy_reclaim(&view, chore->disk, chore->blocks, plan);
	survey_release(&survey);
	return code;
}

/* Cuts the region around the part that is to move. -ENOENT if the plan has been overtaken. */
static int isolate(struct rack *rack, const struct planned_move *move, struct heat_subject *part)
{
	struct place place;
	if (!find_place(rack, &move->subject, move->offset, &place))
		return -ENOENT;
	const struct region *region = &place.region;
	struct disk_set taken = { 0 };
	add_disks(&taken, &rack->files.at[move->subject.inode].regions.at[place.index]);
	if (disk_set_has(&taken, move->to))
		return -ENOENT;
	uint64_t unit = region_cut_unit(region), step = unit / region->width;
	uint64_t from =
		move->subject.extent.start + move->offset - region_extent(region, place.slot).start;
	uint64_t end = region->first_block + div_up(from + move->blocks, step) * unit;
	int code = rack_cut(rack, move->subject.inode, min_u64(end, region_end(region)));
	if (!code)
		code = rack_cut(rack, move->subject.inode,
				region->first_block + from / step * unit);
	if (code || !find_place(rack, &move->subject, move->offset, &place))
		return code ? code : -ENOENT;
	*part = (struct heat_subject){ region_extent(region, place.slot), move->subject.inode,
				       region->first_block };
	return 0;
}

/* Returns 1 with the target taken, 0 if the move has to be passed over, or an error. */
static int prepare(struct rack *rack, const struct planned_move *move, struct heat_subject *from,
		   struct extent *to)
{
	int code = isolate(rack, move, from);
	if (!code) {
		enum space_fit fit = (enum space_fit)settings_get(&rack->settings, SET_FIT);
		struct space_request wish = { .disk = move->to,
					      .blocks = from->extent.blocks,
					      .fit = fit };
		code = space_take(rack->space, &wish, to);
	}
	return code == -ENOENT || code == -ENOSPC ? 0 : code ? code : 1;
}

/* Points the file at `to`, which is held; the heat goes along. */
static int repoint(struct rack *rack, const struct heat_subject *from, const struct place *place,
		   struct extent to)
{
	struct heat_subject moved = { to, from->inode, from->first_block };
	rack->files.at[from->inode].regions.at[place->index].addresses[place->slot] =
		address_of(to.disk, to.start);
	if (to.disk != from->extent.disk || to.start != from->extent.start)
		heat_move(rack->heat, from->extent, &moved, rack_clock(rack));
	return rack_own(rack, &moved);
}

static int switch_over(struct rack *rack, const struct heat_subject *from, struct extent to)
{
	struct place place;
	if (!find_place(rack, from, 0, &place) ||
	    address_block(place.region.addresses[place.slot]) != from->extent.start)
		return space_return(rack->space, to); /* removed or compacted meanwhile */
	rack->counters.moves++;
	rack->counters.moved_blocks += to.blocks;
	int code = repoint(rack, from, &place, to);
	return code ? code : rack_free(rack, from->extent);
}

/* ---- chores ---- */

static void charge_copy(struct rack *rack, struct extent from, struct extent to)
{
	struct request *request = rack_begin(rack, NULL, NULL);
	rack_transfer(request, from, false);
	rack_transfer(request, to, false);
	rack_end(request);
}

static int move_at_once(struct rack *rack, const struct chore *chore)
{
	struct plan plan = { 0 };
	int code = make_plan(rack, chore, &plan);
	for (size_t i = 0; code >= 0 && i < plan.moves.count; i++) {
		struct heat_subject from;
		struct extent to;
		code = prepare(rack, &plan.moves.at[i], &from, &to);
		if (code > 0) {
			charge_copy(rack, from.extent, to);
			code = switch_over(rack, &from, to);
		}
	}
	free(plan.moves.at);
	return code;
}

static int find_window(struct rack *rack, const struct chore *chore, struct window *window)
{
	VEC(struct extent) holes = { 0 };
	struct extent hole = { 0 };
	int code = 0;
	while (!code &&
	       !(code = space_next_free(rack->space, chore->disk, hole.start + hole.blocks, &hole)))
		code = vec_push(&holes, hole);
	if (code == -ENOENT)
		code = policy_compaction_window(holes.at, holes.count, chore->blocks, window);
	free(holes.at);
	return code;
}

/* Slides an extent down to the start of the free space that its freeing leaves it in. */
static int slide(struct rack *rack, const struct heat_subject *from, uint64_t low,
		 struct extent *to)
{
	struct place place;
	struct extent hole;
	int code = find_place(rack, from, 0, &place) ? rack_free(rack, from->extent) : -EIO;
	if (!code)
		code = space_next_free(rack->space, from->extent.disk, low, &hole);
	while (!code && hole.start + hole.blocks <= from->extent.start)
		code = space_next_free(rack->space, hole.disk, hole.start + hole.blocks, &hole);
	if (code)
		return code;
	/* Block 0 cannot be asked for, but is the first that fits. */
	struct space_request wish = { hole.disk, from->extent.blocks, SPACE_FIRST_FIT, hole.start,
				      hole.start != 0 };
	code = space_take(rack->space, &wish, to);
	return code ? code : repoint(rack, from, &place, *to);
}

static int compact(struct rack *rack, const struct chore *chore)
{
	struct window window;
	int code = find_window(rack, chore, &window);
	if (code || !window.moved_blocks)
		return code == -ENOSPC ? 0 : code;
	rack->counters.compactions++;
	rack->counters.compacted_blocks += window.moved_blocks;
	struct extent extent, to = { chore->disk, window.low, 0 };
	struct owner owner;
	while (!(code = space_next_owned(rack->space, chore->disk, to.start + to.blocks, &extent,
					 &owner)) &&
	       extent.start < window.high) {
		struct heat_subject from = { extent, owner.inode, owner.first_block };
		code = slide(rack, &from, to.start + to.blocks, &to);
		if (code)
			return code;
		charge_copy(rack, extent, to);
	}
	return code == -ENOENT ? 0 : code;
}

int rack_do_chore(struct rack *rack, const struct chore *chore)
{
	int code = chore->kind == CHORE_COMPACT ? 0 : move_at_once(rack, chore);
	/* The room that reclamation makes may be in pieces. */
	return code || chore->kind == CHORE_COOL ? code : compact(rack, chore);
}

/* ---- migration: one move at a time, in pieces, while the disk has nothing else to do ---- */

static event_handler read_piece;

static void start_next_move(struct rack *rack)
{
	struct rack_move *move = &rack->move;
	while (!move->active && rack->plan_next < rack->plan.moves.count) {
		*move = (struct rack_move){ .started = rack->timeline.now };
		int code = prepare(rack, &rack->plan.moves.at[rack->plan_next++], &move->from,
				   &move->to);
		if (code < 0) {
			timeline_fail(&rack->timeline, code);
			return;
		}
		move->active = code;
		if (move->active)
			timeline_at(&rack->timeline, 0, read_piece, rack);
	}
}

static void transfer_piece(struct rack *rack, struct extent whole, event_handler *done)
{
	struct request *request = rack_begin(rack, done, rack);
	rack_transfer(request,
		      (struct extent){ whole.disk, whole.start + rack->move.copied,
				       rack->move.piece_blocks },
		      true);
	rack_end(request);
}

static void piece_written(void *context)
{
	struct rack *rack = context;
	struct rack_move *move = &rack->move;
	double limit = (double)settings_get(&rack->settings, SET_MOVE_RATE);
	move->copied += move->piece_blocks;
	double earliest = limit > 0 ? (double)(move->copied * rack->block_bytes) / limit : 0;
	timeline_at(&rack->timeline, move->started + earliest, read_piece, rack);
}

static void write_piece(void *context)
{
	struct rack *rack = context;
	transfer_piece(rack, rack->move.to, piece_written);
}

static void read_piece(void *context)
{
	struct rack *rack = context;
	struct rack_move *move = &rack->move;
	move->piece_blocks =
		min_u64(move->to.blocks - move->copied, PIECE_BYTES / rack->block_bytes);
	if (move->piece_blocks) {
		transfer_piece(rack, move->from.extent, write_piece);
		return;
	}
	move->active = false;
	if (!timeline_fail(&rack->timeline, switch_over(rack, &move->from, move->to)))
		start_next_move(rack);
}

/* A new plan replaces what is left of the last. An idle array makes none. */
static void end_slice(void *context)
{
	struct rack *rack = context;
	struct disk_profile profiles[MAX_DISKS];
	heat_end_slice(rack->heat, profiles, rack->drive_count, rack_clock(rack));
	rack->slice_armed = false;
	rack->plan.moves.count = rack->plan_next = 0;
	if (timeline_fail(&rack->timeline, make_plan(rack, NULL, &rack->plan)))
		return;
	start_next_move(rack);
	if (rack->accesses_under_way || rack->timeline.now - rack->last_access < IDLE_SECONDS)
		rack_arm_slice(rack);
}

void rack_arm_slice(struct rack *rack)
{
	if (!rack->migrates || rack->slice_armed ||
	    settings_get(&rack->settings, SET_MIGRATION) == MIGRATION_OFF)
		return;
	rack->slice_armed = true;
	timeline_at(&rack->timeline,
		    rack->timeline.now + (double)settings_get(&rack->settings, SET_SLICE),
		    end_slice, rack);
}
