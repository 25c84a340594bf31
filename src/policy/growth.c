/* Growth (Seltzer, section 4): how much space a file gets next. */
#include "place.h"

static uint64_t (*const GROWTHS[GROWTH_KINDS])(const struct array_view *,
					       const struct region_request *) = {
	[GROWTH_AUTO] = grow_auto,
	[GROWTH_BUDDY] = grow_buddy,
	[GROWTH_RESTRICTED_BUDDY] = grow_restricted_buddy,
	[GROWTH_EXTENT] = grow_extent,
};

uint64_t announced_blocks(const struct array_view *array, const struct region_request *request)
{
	uint64_t hinted = div_up(settings_get(request->settings, SET_SIZE), array->block_bytes);
	if (!request->growing)
		return request->needed;
	if (request->expected >= request->needed)
		return request->expected;
	return hinted >= request->before + request->needed ? hinted - request->before : 0;
}

uint64_t policy_grow(const struct array_view *array, const struct region_request *request)
{
	return max_u64(GROWTHS[settings_get(request->settings, SET_GROWTH)](array, request), 1);
}
