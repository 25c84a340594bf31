/* Geometry `auto`: a file is split only into pieces that take longer to transfer than to reach. */
#include "place.h"

#include <math.h>

#define LEAST_PIECE_BYTES (64 * KIB)
#define MOST_PIECE_BYTES MIB
/* Writes leave the buffer in whole rows, so rows stay near this size while runs can be deep. */
#define ROW_BYTES (4 * MIB)
#define MOST_ROW_BYTES (8 * MIB)
#define DEEP_RUN_BYTES (256 * KIB)
#define MOST_BUSY 0.75
/* With more rows than this in a hole, the scrap that is left does not matter. */
enum { FEW_ROWS = 8 };

/* What a disk transfers in the time that it takes to position. Flash gains nothing from less. */
static uint64_t piece_blocks(const struct draft *draft)
{
	struct speed speed = mean_speed(draft->array, &draft->disks);
	double bytes = has_arm(&speed) ? speed.position_seconds * speed.bytes_per_second : INFINITY;
	return blocks_in(draft->array,
			 (uint64_t)fmin(fmax(bytes, LEAST_PIECE_BYTES), MOST_PIECE_BYTES));
}

/* Each further arm is taken from other requests, so on busy disks it must save more. */
static uint64_t piece_under_load(const struct draft *draft)
{
	double busy = 0;
	for (unsigned i = 0; i < draft->disks.count; i++)
		busy += draft->array->disks[draft->disks.ids[i]].load.service / draft->disks.count;
	return max_u64((uint64_t)((double)piece_blocks(draft) / (1 - fmin(busy, MOST_BUSY))), 1);
}

bool worth_striping(const struct draft *draft, uint64_t blocks)
{
	return blocks > 2 * piece_blocks(draft);
}

static uint64_t stream_depth(const struct array_view *array, uint64_t width)
{
	uint64_t bytes = MOST_PIECE_BYTES;
	while (bytes > DEEP_RUN_BYTES && bytes * width > ROW_BYTES)
		bytes /= 2;
	while (bytes > LEAST_PIECE_BYTES && bytes * width > MOST_ROW_BYTES)
		bytes /= 2;
	return blocks_in(array, bytes);
}

struct shape shape_whole(const struct draft *draft)
{
	return shape_covering(1, draft->blocks, draft->blocks);
}

/* A file that will not grow wastes less than a block a disk: the rest becomes a further region. */
static struct shape exact(struct shape shape, uint64_t blocks, uint64_t most_depth)
{
	uint64_t column = div_up(blocks, shape.width);
	if (column <= most_depth)
		return shape_covering(shape.width, column, blocks);
	shape.height = (uint32_t)max_u64(column / shape.depth, 1);
	return shape;
}

static struct shape unhinted(const struct draft *draft)
{
	const struct array_view *array = draft->array;
	const struct region_request *request = draft->request;
	uint64_t disks =
		min_u64(draft->disks.count / draft->copies, MOST_ROW_BYTES / LEAST_PIECE_BYTES);
	uint64_t file_blocks = request->before + draft->blocks;
	if (disks == 1 || !worth_striping(draft, file_blocks))
		return shape_whole(draft);
	/* A tail, or the start of a stream, is read along with the rest, so smaller pieces pay. */
	uint64_t piece = piece_under_load(draft);
	if (request->before || request->growing)
		piece = min_u64(piece, min_u64(blocks_in(array, DEEP_RUN_BYTES),
					       stream_depth(array, disks)));
	uint64_t width = min_u64(disks, draft->blocks / piece);
	if (width <= 1)
		return shape_whole(draft);
	return shape_covering(width, stream_depth(array, width), draft->blocks);
}

static struct shape finished(const struct draft *draft, struct shape shape, bool may_deepen)
{
	if (shape.width == 1)
		return shape_whole(draft);
	if (draft->request->growing)
		return shape;
	uint64_t most_depth = blocks_in(draft->array, MOST_ROW_BYTES) / shape.width;
	return exact(shape, draft->blocks,
		     may_deepen ? max_u64(shape.depth, most_depth) : shape.depth);
}

/* `throughput` only bounds the disks that a request uses, and deeper runs use fewer. */
struct shape shape_auto(const struct draft *draft)
{
	if (settings_get(draft->settings, SET_REQUEST))
		return finished(draft, shape_five(draft), false);
	struct shape shape = finished(draft, unhinted(draft), true);
	if (!settings_get(draft->settings, SET_THROUGHPUT))
		return shape;
	struct shape bound = finished(draft, shape_five(draft), false);
	return bound.depth > shape.depth ? bound : shape;
}

/* A disk whose holes are all small makes every disk of the stripe seek as often as it does. */
static unsigned quickest_width(const struct draft *draft, const struct disk_list *roomiest,
			       struct shape shape)
{
	struct speed speed = mean_speed(draft->array, roomiest);
	if (!has_arm(&speed))
		return shape.width;
	unsigned best = shape.width;
	double best_rate = 0;
	for (unsigned width = shape.width; width; width--) {
		uint64_t room = room_for_width(draft, roomiest, width);
		double bytes = bytes_in(draft->array, min_u64(room, shape_extent_blocks(shape)));
		double rate = width * bytes / service_seconds(&speed, bytes);
		if (rate > best_rate) {
			best = width;
			best_rate = rate;
		}
	}
	return best;
}

/* Shallower runs fill a hole, where whole ones would leave a scrap and cost a seek more. */
static struct shape filling(struct shape shape, uint64_t room)
{
	uint64_t height = div_up(room, shape.depth);
	if (room >= shape_extent_blocks(shape) || height <= 1 || height > FEW_ROWS)
		return shape;
	shape.height = (uint32_t)height;
	shape.depth = (uint32_t)(room / height);
	return shape;
}

struct shape shape_for_holes(const struct draft *draft, const struct disk_list *roomiest,
			     struct shape shape)
{
	if (!settings_get(draft->settings, SET_WIDTH))
		shape.width = quickest_width(draft, roomiest, shape);
	if (!settings_get(draft->settings, SET_DEPTH))
		shape = filling(shape, room_for_width(draft, roomiest, shape.width));
	return shape;
}
