/* Extent-based growth (Seltzer, section 4.3): a file grows in pieces of its own fixed size. */
#include "place.h"

/* Without the hint, a file's size picks one of the paper's ranges: the largest that it fills. */
static const uint64_t RANGES[] = { 16 * MIB, MIB, 512 * KIB, 8 * KIB };

uint64_t grow_extent(const struct array_view *array, const struct region_request *request)
{
	uint64_t hinted = settings_get(request->settings, SET_EXTENT_SIZE);
	if (hinted)
		return blocks_in(array, hinted);
	uint64_t size =
		request->before + max_u64(announced_blocks(array, request), request->needed);
	for (size_t i = 0; i < COUNT_OF(RANGES); i++)
		if (size >= blocks_in(array, RANGES[i]))
			return blocks_in(array, RANGES[i]);
	return 1;
}
