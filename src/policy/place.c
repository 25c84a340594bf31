/* A new region: growth gives its size, geometry its shape, and selection its disks. */
#include "place.h"

#include <math.h>

/* Below this depth, a narrower region is better than a shallower one. */
#define LEAST_RUN_BYTES (64 * KIB)
/* With less than this share free, filling the disks evenly comes before hints and heat. */
#define SHORT_OF_SPACE 0.125

struct algorithm {
	struct shape (*shape)(const struct draft *draft);
	void (*order)(struct draft *draft, uint64_t extent_blocks);
	uint8_t classes[STATE_CLASSES]; /* FIVE's figure 4 */
	void (*assign)(const struct array_view *array, const struct settings *settings,
		       struct batch_file *files, size_t count);
};

enum { CS = STATE_CS, ES = STATE_ES, NES = STATE_NES };

static const struct algorithm ALGORITHMS[PLACEMENT_KINDS] = {
	[PLACEMENT_AUTO] = { shape_auto, order_auto, { CS }, NULL },
	[PLACEMENT_VANILLA] = { shape_five, order_by_space, { CS | ES }, NULL },
	[PLACEMENT_HB] = { shape_five, order_by_heat, { CS | ES | NES }, NULL },
	[PLACEMENT_SHB] = { shape_five, order_by_heat, { CS | ES, NES }, NULL },
	[PLACEMENT_CM] = { shape_five, order_by_heat, { CS, ES, NES }, NULL },
	[PLACEMENT_ALT1] = { shape_five, order_by_heat, { CS | ES | NES }, NULL },
	[PLACEMENT_ALT2] = { shape_five, order_by_heat, { CS | ES }, NULL },
	[PLACEMENT_ALT3] = { shape_five, order_by_heat, { CS }, NULL },
	[PLACEMENT_ALT4] = { shape_five, order_by_heat, { CS, ES }, NULL },
	[PLACEMENT_ALT5] = { shape_five, order_by_heat, { CS | ES, NES }, NULL },
	[PLACEMENT_ALT6] = { shape_five, order_by_heat, { CS, ES | NES }, NULL },
	[PLACEMENT_ALT7] = { shape_five, order_by_heat, { CS, ES, NES }, NULL },
	[PLACEMENT_GREEDY] = { shape_whole, order_by_service, { CS }, assign_greedy },
	[PLACEMENT_HYBRID] = { shape_whole, order_by_service, { CS }, assign_hybrid },
};

static const struct algorithm *algorithm_of(const struct settings *settings)
{
	return &ALGORITHMS[settings_get(settings, SET_PLACEMENT)];
}

static bool is_auto(const struct settings *settings)
{
	return settings_get(settings, SET_PLACEMENT) == PLACEMENT_AUTO;
}

bool policy_sweeps_crowds(const struct settings *settings)
{
	static const enum setting HINTS[] = { SET_WIDTH,   SET_DEPTH,	   SET_SIZE,
					      SET_REQUEST, SET_THROUGHPUT, SET_MTTDL };
	for (size_t i = 0; i < COUNT_OF(HINTS); i++)
		if (settings_get(settings, HINTS[i]))
			return false;
	return is_auto(settings) && settings_get(settings, SET_GROWTH) == GROWTH_AUTO;
}

void policy_assign(const struct array_view *array, const struct settings *settings,
		   struct batch_file *files, size_t count)
{
	for (size_t i = 0; i < count; i++)
		files[i].disk = -1;
	if (algorithm_of(settings)->assign)
		algorithm_of(settings)->assign(array, settings, files, count);
}

/* ---- shape ---- */

static struct shape hinted_shape(const struct draft *draft)
{
	uint64_t width = settings_get(draft->settings, SET_WIDTH);
	uint64_t depth_bytes = settings_get(draft->settings, SET_DEPTH);
	uint64_t disks = draft->disks.count / draft->copies;
	struct shape shape = algorithm_of(draft->settings)->shape(draft);
	if (!width && !depth_bytes)
		return shape;
	uint64_t depth = depth_bytes ? blocks_in(draft->array, depth_bytes) : shape.depth;
	width = min_u64(width ? width : div_up(draft->blocks, depth), disks);
	if (!depth_bytes && width != shape.width)
		depth = min_u64(div_up(draft->blocks, width),
				blocks_in(draft->array, 4 * LEAST_RUN_BYTES));
	return shape_covering(width, depth, draft->blocks);
}

/* Gives up height first, and depth last. */
static struct shape within(struct shape shape, uint64_t most_extent, uint64_t most_blocks)
{
	shape.depth = max_u64(min_u64(shape.depth, min_u64(most_extent, most_blocks)), 1);
	shape.width = max_u64(min_u64(shape.width, most_blocks / shape.depth), 1);
	most_extent = min_u64(most_extent, most_blocks / shape.width);
	shape.height = min_u64(shape.height, most_extent / shape.depth);
	return shape;
}

uint64_t room_for_width(const struct draft *draft, const struct disk_list *roomiest, unsigned width)
{
	return draft->array->disks[roomiest->ids[width * draft->copies - 1]].largest_free;
}

/*
 * FIVE escalates by putting several extents of a region on one disk. Here they stay apart, so the
 * region shrinks to what the disks have in one piece, and the rest becomes a further region.
 */
static struct shape escalate(const struct draft *draft, struct shape shape)
{
	const struct disk_view *disks = draft->array->disks;
	struct disk_list roomiest = draft->disks;
	double keys[MAX_DISKS];
	for (unsigned i = 0; i < roomiest.count; i++)
		keys[roomiest.ids[i]] = -(double)disks[roomiest.ids[i]].largest_free;
	disk_list_sort(&roomiest, keys);
	if (is_auto(draft->settings))
		shape = shape_for_holes(draft, &roomiest, shape);
	uint64_t least_depth = shape.depth;
	if (!settings_get(draft->settings, SET_DEPTH))
		least_depth = min_u64(least_depth, blocks_in(draft->array, LEAST_RUN_BYTES));
	for (;; shape.width--) {
		uint64_t room = room_for_width(draft, &roomiest, shape.width);
		if (room >= least_depth || shape.width == 1)
			return within(shape, room, UINT64_MAX);
	}
}

/* ---- disks ---- */

static bool choose_disks(struct draft *draft, unsigned count, uint64_t extent_blocks,
			 bool may_reorganise, struct placement *placement)
{
	static const uint8_t AS_IT_IS[STATE_CLASSES] = { CS };
	const struct algorithm *algorithm = algorithm_of(draft->settings);
	struct selection selection = {
		.classes = may_reorganise ? algorithm->classes : AS_IT_IS,
		.count = count,
		.extent_blocks = extent_blocks,
	};
	if (may_reorganise && settings_get(draft->settings, SET_MIGRATION) == MIGRATION_COOLING)
		selection.cools = algorithm->order == order_by_space ? COOLS_ANY : COOLS_CHOSEN;
	if (algorithm->order == order_by_heat)
		selection.tolerance = mean_heat(draft->array) *
				      (double)settings_get(draft->settings, SET_TOLERANCE) / 100;
	algorithm->order(draft, extent_blocks);
	return select_disks(draft, &selection, placement);
}

bool policy_select(const struct array_view *array, const struct settings *settings, unsigned count,
		   uint64_t blocks, struct placement *placement)
{
	struct region_request request = { settings, blocks, .sibling_disk = -1,
					  .assigned_disk = -1 };
	struct draft draft = { array, settings, &request, .copies = 1, .blocks = blocks };
	usable_disks(array, &draft.disks);
	return choose_disks(&draft, count, blocks, true, placement);
}

/* ---- the whole ---- */

static double array_fullness(const struct array_view *array)
{
	struct disk_view all = { 0 };
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (array->disks[disk].usable) {
			all.blocks += array->disks[disk].blocks;
			all.free_blocks += array->disks[disk].free_blocks;
		}
	return disk_fullness(&all);
}

static bool guards_capacity(const struct draft *draft)
{
	const struct settings *settings = draft->settings;
	bool hinted = settings_get(settings, SET_WIDTH) || settings_get(settings, SET_TIER) ||
		      settings_get(settings, SET_MTTDL);
	return draft->copies > 1 && (!hinted || array_fullness(draft->array) > 1 - SHORT_OF_SPACE);
}

/* What each extent will bring: a request touches as many extents as it has runs. */
static struct load expected_load(const struct draft *draft, const struct placement *placement)
{
	const struct array_view *array = draft->array;
	double rate = settings_rate(draft->settings);
	uint64_t request = settings_get(draft->settings, SET_REQUEST);
	uint64_t blocks = (uint64_t)placement->width * placement->depth * placement->height;
	double share = (double)blocks / (double)(draft->request->before + blocks);
	if (request)
		blocks = min_u64(blocks, blocks_in(array, request));
	double touched = (double)min_u64(placement->width, div_up(blocks, placement->depth));
	double accesses = (rate ? rate * share : UNHINTED_RATE) * touched / placement->width;
	double bytes = bytes_in(array, blocks) / touched;
	double seconds = service_seconds(&array->disks[placement->disks[0]].speed, bytes);
	return (struct load){ accesses, accesses * bytes, accesses * seconds };
}

static void find_candidates(struct draft *draft)
{
	const struct array_view *array = draft->array;
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (array->disks[disk].usable && array->disks[disk].largest_free)
			disk_list_add(&draft->disks, disk);
	if (draft->disks.count < draft->copies)
		return;
	heed_hints(draft);
	if (!is_auto(draft->settings))
		return;
	struct disk_list allowed = draft->disks;
	narrow_auto(draft);
	if (draft->disks.count < settings_get(draft->settings, SET_WIDTH) * draft->copies)
		draft->disks = allowed;
}

int policy_place(const struct array_view *members, const struct region_request *request,
		 bool may_reorganise, struct placement *placement)
{
	struct disk_view disks[MAX_DISKS];
	const struct array_view merged = one_member_per_disk(members, request->copies, disks);
	const struct array_view *array = &merged;
	const struct settings *settings = request->settings;
	uint64_t most = min_u64(max_u64(request->most, 1), MAX_REGION_BLOCKS);
	struct draft draft = { array, settings, request, .copies = max_u64(request->copies, 1),
			       .blocks = min_u64(policy_grow(array, request), most) };
	draft.small = is_auto(settings) &&
		      request->before + draft.blocks <= blocks_in(array, SMALL_FILE_BYTES);
	find_candidates(&draft);
	if (draft.disks.count < draft.copies)
		return -ENOSPC;

	struct shape shape =
		within(hinted_shape(&draft), blocks_in(array, MOST_EXTENT_BYTES), most);
	while (!choose_disks(&draft, shape.width * draft.copies, shape_extent_blocks(shape),
			     may_reorganise, placement))
		shape = escalate(&draft, shape);
	placement->width = shape.width;
	placement->depth = shape.depth;
	placement->height = shape.height;
	if (guards_capacity(&draft) && !keeps_capacity(array, draft.copies, placement))
		place_for_capacity(array, draft.copies, placement);

	placement->expected = expected_load(&draft, placement);
	placement->with_siblings = draft.small && placement->width == 1 && !request->growing;
	enum growth_kind growth = settings_get(settings, SET_GROWTH);
	placement->clustered = growth == GROWTH_AUTO || (growth == GROWTH_RESTRICTED_BUDDY &&
							 settings_get(settings, SET_CLUSTER));
	return 0;
}
