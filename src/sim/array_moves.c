/* Carries out the policies' plans and chores on a simulated array. */
#include "array.h"

#include <stdlib.h>

/* Cooling needs only a disk's hottest few. */
enum { MOST_WARM_FOR_CHORE = 32, MOST_COLD = 512, PIECE_BYTES = MIB, IDLE_SECONDS = 20 };

/* An extent as its file knows it. */
struct place {
	size_t index;
	unsigned slot;
	struct region region;
};

/* Finds the extent that now holds a block of the subject, whose region may have been cut since. */
static bool find_place(const struct sim_array *sim, const struct heat_subject *subject,
		       uint64_t offset, struct place *place)
{
	const struct sim_file *file = &sim->files.at[subject->inode];
	for (place->index = sim_region_index(file, subject->first_block);
	     place->index < file->regions.count; place->index++) {
		sim_load_region(&file->regions.at[place->index], &place->region);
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
	const struct sim_array *sim = context;
	const struct sim_file *file = &sim->files.at[view->subject.inode];
	const struct sim_move *move = &sim->move;
	if (!file->regions.count || (move->active && move->from.inode == view->subject.inode &&
				     move->from.first_block == view->subject.first_block))
		return false;
	const struct kept_region *own =
		&file->regions.at[sim_region_index(file, view->subject.first_block)];
	add_disks(&view->barred, own);
	view->copies = own->copies;
	view->tier = (enum tier)settings_get(&sim->settings, SET_TIER);
	view->mttdl_hours = (double)settings_get(&sim->settings, SET_MTTDL);
	for (size_t i = 0; view->mttdl_hours > 0 && i < file->regions.count; i++)
		add_disks(&view->file_disks, &file->regions.at[i]);
	return true;
}

/* The plan for a chore or, given none, for a time slice. */
static int make_plan(struct sim_array *sim, const struct chore *chore, struct plan *plan)
{
	struct disk_view disks[MAX_DISKS];
	struct survey survey = { 0 };
	struct migration_view view = { sim_view(sim, disks), &sim->settings, &survey, 0 };
	struct survey_request request = {
		.most_warm = chore ? MOST_WARM_FOR_CHORE : sim->most_warm,
		.space = sim->space,
		.most_cold = MOST_COLD,
		.seed = dice_roll(&sim->dice),
		.describe = describe,
		.context = sim,
	};
	if (!chore)
		request.cold_disks = policy_cold_disks(&view.array, &sim->settings);
	else if (chore->kind == CHORE_RECLAIM)
		disk_set_add(&request.cold_disks, chore->disk);
	int code = heat_survey(sim->heat, &request, &survey, sim_clock(sim));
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
static int isolate(struct sim_array *sim, const struct planned_move *move,
		   struct heat_subject *part)
{
	struct place place;
	if (!find_place(sim, &move->subject, move->offset, &place))
		return -ENOENT;
	const struct region *region = &place.region;
	struct disk_set taken = { 0 };
	add_disks(&taken, &sim->files.at[move->subject.inode].regions.at[place.index]);
	if (disk_set_has(&taken, move->to))
		return -ENOENT;
	uint64_t unit = region_cut_unit(region), step = unit / region->width;
	uint64_t from =
		move->subject.extent.start + move->offset - region_extent(region, place.slot).start;
	uint64_t end = region->first_block + div_up(from + move->blocks, step) * unit;
	int code = sim_cut(sim, move->subject.inode, min_u64(end, region_end(region)));
	if (!code)
		code = sim_cut(sim, move->subject.inode, region->first_block + from / step * unit);
	if (code || !find_place(sim, &move->subject, move->offset, &place))
		return code ? code : -ENOENT;
	*part = (struct heat_subject){ region_extent(region, place.slot), move->subject.inode,
				       region->first_block };
	return 0;
}

/* Returns 1 with the target taken, 0 if the move has to be passed over, or an error. */
static int prepare(struct sim_array *sim, const struct planned_move *move,
		   struct heat_subject *from, struct extent *to)
{
	int code = isolate(sim, move, from);
	if (!code) {
		enum space_fit fit = (enum space_fit)settings_get(&sim->settings, SET_FIT);
		struct space_request wanted = { .disk = move->to,
						.blocks = from->extent.blocks,
						.fit = fit };
		code = space_take(sim->space, &wanted, to);
	}
	return code == -ENOENT || code == -ENOSPC ? 0 : code ? code : 1;
}

/* Points the file at `to`, which is held; the heat goes along. */
static int repoint(struct sim_array *sim, const struct heat_subject *from,
		   const struct place *place, struct extent to)
{
	struct heat_subject moved = { to, from->inode, from->first_block };
	sim->files.at[from->inode].regions.at[place->index].addresses[place->slot] =
		address_of(to.disk, to.start);
	if (to.disk != from->extent.disk || to.start != from->extent.start)
		heat_move(sim->heat, from->extent, &moved, sim_clock(sim));
	return sim_own(sim, &moved);
}

static int switch_over(struct sim_array *sim, const struct heat_subject *from, struct extent to)
{
	struct place place;
	if (!find_place(sim, from, 0, &place) ||
	    address_block(place.region.addresses[place.slot]) != from->extent.start)
		return space_return(sim->space, to); /* removed or compacted meanwhile */
	sim->counters.moves++;
	sim->counters.moved_blocks += to.blocks;
	int code = repoint(sim, from, &place, to);
	return code ? code : sim_free(sim, from->extent);
}

/* ---- chores ---- */

static void charge_copy(struct sim_array *sim, struct extent from, struct extent to)
{
	struct request *request = sim_begin(sim, NULL, NULL);
	sim_transfer(request, from, false);
	sim_transfer(request, to, false);
	sim_end(request);
}

static int move_at_once(struct sim_array *sim, const struct chore *chore)
{
	struct plan plan = { 0 };
	int code = make_plan(sim, chore, &plan);
	for (size_t i = 0; code >= 0 && i < plan.moves.count; i++) {
		struct heat_subject from = { 0 };
		struct extent to = { 0 };
		code = prepare(sim, &plan.moves.at[i], &from, &to);
		if (code > 0) {
			charge_copy(sim, from.extent, to);
			code = switch_over(sim, &from, to);
		}
	}
	free(plan.moves.at);
	return code;
}

static int find_window(struct sim_array *sim, const struct chore *chore, struct window *window)
{
	VEC(struct extent) holes = { 0 };
	struct extent hole = { 0 };
	int code = 0;
	while (!code &&
	       !(code = space_next_free(sim->space, chore->disk, hole.start + hole.blocks, &hole)))
		code = vec_push(&holes, hole);
	if (code == -ENOENT)
		code = policy_compaction_window(holes.at, holes.count, chore->blocks, window);
	free(holes.at);
	return code;
}

/* Slides an extent down to the start of the free space that its freeing leaves it in. */
static int slide(struct sim_array *sim, const struct heat_subject *from, uint64_t low,
		 struct extent *to)
{
	struct place place;
	struct extent hole;
	int code = find_place(sim, from, 0, &place) ? sim_free(sim, from->extent) : -EIO;
	if (!code)
		code = space_next_free(sim->space, from->extent.disk, low, &hole);
	while (!code && hole.start + hole.blocks <= from->extent.start)
		code = space_next_free(sim->space, hole.disk, hole.start + hole.blocks, &hole);
	if (code)
		return code;
	struct space_request wanted = { hole.disk, from->extent.blocks, .near = hole.start,
					.exactly_there = true };
	code = space_take(sim->space, &wanted, to);
	return code ? code : repoint(sim, from, &place, *to);
}

static int compact(struct sim_array *sim, const struct chore *chore)
{
	struct window window;
	int code = find_window(sim, chore, &window);
	if (code || !window.moved_blocks)
		return code == -ENOSPC ? 0 : code;
	sim->counters.compactions++;
	sim->counters.compacted_blocks += window.moved_blocks;
	struct extent extent, to = { chore->disk, window.low, 0 };
	struct owner owner;
	while (!(code = space_next_owned(sim->space, chore->disk, to.start + to.blocks, &extent,
					 &owner)) &&
	       extent.start < window.high) {
		struct heat_subject from = { extent, owner.inode, owner.first_block };
		code = slide(sim, &from, to.start + to.blocks, &to);
		if (code)
			return code;
		charge_copy(sim, extent, to);
	}
	return code == -ENOENT ? 0 : code;
}

int sim_do_chore(struct sim_array *sim, const struct chore *chore)
{
	int code = chore->kind == CHORE_COMPACT ? 0 : move_at_once(sim, chore);
	/* The room that reclamation makes may be in pieces. */
	return code || chore->kind == CHORE_COOL ? code : compact(sim, chore);
}

/* ---- migration: one move at a time, in pieces, while the disk has nothing else to do ---- */

static event_handler read_piece;

static void start_next_move(struct sim_array *sim)
{
	struct sim_move *move = &sim->move;
	while (!move->active && sim->plan_next < sim->plan.moves.count) {
		*move = (struct sim_move){ .started = sim->timeline.now };
		int code =
			prepare(sim, &sim->plan.moves.at[sim->plan_next++], &move->from, &move->to);
		if (code < 0) {
			timeline_fail(&sim->timeline, code);
			return;
		}
		move->active = code;
		if (move->active)
			timeline_at(&sim->timeline, 0, read_piece, sim);
	}
}

static void transfer_piece(struct sim_array *sim, struct extent whole, event_handler *done)
{
	struct request *request = sim_begin(sim, done, sim);
	sim_transfer(request,
		     (struct extent){ whole.disk, whole.start + sim->move.copied,
				      sim->move.piece_blocks },
		     true);
	sim_end(request);
}

static void piece_written(void *context)
{
	struct sim_array *sim = context;
	struct sim_move *move = &sim->move;
	double limit = (double)settings_get(&sim->settings, SET_MOVE_RATE);
	move->copied += move->piece_blocks;
	double earliest = limit > 0 ? (double)(move->copied * sim->block_bytes) / limit : 0;
	timeline_at(&sim->timeline, move->started + earliest, read_piece, sim);
}

static void write_piece(void *context)
{
	struct sim_array *sim = context;
	transfer_piece(sim, sim->move.to, piece_written);
}

static void read_piece(void *context)
{
	struct sim_array *sim = context;
	struct sim_move *move = &sim->move;
	move->piece_blocks =
		min_u64(move->to.blocks - move->copied, PIECE_BYTES / sim->block_bytes);
	if (move->piece_blocks) {
		transfer_piece(sim, move->from.extent, write_piece);
		return;
	}
	move->active = false;
	if (!timeline_fail(&sim->timeline, switch_over(sim, &move->from, move->to)))
		start_next_move(sim);
}

/* A new plan replaces what is left of the last. An idle array makes none. */
static void end_slice(void *context)
{
	struct sim_array *sim = context;
	policy_end_slice(sim->heat, &sim->settings, sim_clock(sim));
	sim->slice_armed = false;
	sim->plan.moves.count = sim->plan_next = 0;
	if (timeline_fail(&sim->timeline, make_plan(sim, NULL, &sim->plan)))
		return;
	start_next_move(sim);
	if (sim->accesses_under_way || sim->timeline.now - sim->last_access < IDLE_SECONDS)
		sim_arm_slice(sim);
}

void sim_arm_slice(struct sim_array *sim)
{
	if (!sim->migrates || sim->slice_armed ||
	    settings_get(&sim->settings, SET_MIGRATION) == MIGRATION_OFF)
		return;
	sim->slice_armed = true;
	timeline_at(&sim->timeline,
		    sim->timeline.now + (double)settings_get(&sim->settings, SET_SLICE), end_slice,
		    sim);
}
