/* The disk for one extent of an existing region: in draining, rebuilding and adding a copy. */
#include "disks.h"

#include <math.h>

/* A disk that is always busy weighs as much as one this much fuller. */
#define LOAD_WEIGHT 0.1
/* Above this, evening out the room comes before spreading the writes. */
#define NEARLY_FULL 0.9

/* What can be said against a disk. Each outweighs all that follow it. */
enum drawback {
	BELOW_MTTDL,
	AGAINST_TIER,
	NOT_PREFERRED,
	ANOTHER_KIND,
	LACKS_ROOM,
	OTHER_COLUMNS,
	NEEDS_CUT,
	IS_NEARLY_FULL,
	INCOMING,
	FULLNESS_AND_LOAD,
	DRAWBACKS
};

struct rating {
	double of[DRAWBACKS];
};

static bool is_against(const struct disk_set *fast, enum tier tier, unsigned disk)
{
	return tier != TIER_AUTO && disk_set_count(fast) &&
	       disk_set_has(fast, disk) != (tier == TIER_FAST);
}

bool policy_suits_tier(const struct array_view *array, enum tier tier, unsigned disk)
{
	struct disk_set fast = policy_fast_disks(array);
	return !is_against(&fast, tier, disk);
}

static struct rating rate(const struct array_view *array, const struct home_request *request,
			  const struct disk_set *fast, unsigned id)
{
	const struct extent_view *extent = request->extent;
	const struct extent *from = &extent->subject.extent;
	const struct disk_view *disk = &array->disks[id];
	bool from_flash =
		from->disk < array->disk_count && !has_arm(&array->disks[from->disk].speed);
	return (struct rating){ {
		[BELOW_MTTDL] = !mttdl_allows(array, &extent->file_disks, extent->copies,
					      extent->mttdl_hours, id),
		[AGAINST_TIER] = is_against(fast, extent->tier, id),
		[NOT_PREFERRED] = !disk_set_has(&request->preferred, id),
		[ANOTHER_KIND] = (extent->tier == TIER_AUTO || !disk_set_count(fast)) &&
				 has_arm(&disk->speed) == from_flash,
		[LACKS_ROOM] = disk->free_blocks < from->blocks,
		[OTHER_COLUMNS] = request->other_columns[id],
		[NEEDS_CUT] =
			disk->largest_free<from->blocks, [IS_NEARLY_FULL] = disk_fullness(disk)>
				NEARLY_FULL,
		[INCOMING] = request->incoming ? (double)request->incoming[id] : 0,
		[FULLNESS_AND_LOAD] =
			disk_fullness(disk) + LOAD_WEIGHT * fmin(disk->load.service, 1),
	} };
}

static bool is_better(const struct rating *a, const struct rating *b)
{
	for (enum drawback each = 0; each < DRAWBACKS; each++)
		if (a->of[each] != b->of[each])
			return a->of[each] < b->of[each];
	return false;
}

static bool is_compromise(const struct rating *rating)
{
	return rating->of[BELOW_MTTDL] || rating->of[AGAINST_TIER] || rating->of[ANOTHER_KIND];
}

int policy_choose_home(const struct array_view *array, const struct home_request *request)
{
	const struct extent_view *extent = request->extent;
	const struct extent *from = &extent->subject.extent;
	uint64_t least_blocks = request->least_blocks ? request->least_blocks : from->blocks;
	struct disk_set fast = policy_fast_disks(array);
	struct rating best_rating = { 0 };
	unsigned suitable = 0;
	int best = -ENOSPC;
	for (unsigned id = 0; id < array->disk_count; id++) {
		if (!array->disks[id].usable)
			continue;
		struct rating rating = rate(array, request, &fast, id);
		suitable += !is_compromise(&rating);
		if (id == from->disk || disk_set_has(&extent->barred, id) ||
		    array->disks[id].largest_free < least_blocks)
			continue;
		if (best < 0 || is_better(&rating, &best_rating)) {
			best = (int)id;
			best_rating = rating;
		}
	}
	if (request->may_narrow && is_compromise(&best_rating) && suitable >= extent->copies)
		return -ENOSPC;
	return best;
}

int policy_new_home(const struct array_view *array, const struct extent_view *extent)
{
	return policy_choose_home(array, &(struct home_request){ .extent = extent });
}
