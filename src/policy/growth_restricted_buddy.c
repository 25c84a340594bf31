/* Restricted buddy (Seltzer, section 4.2): a few block sizes, the larger as a file grows. */
#include "place.h"

/* A file moves on from a size once it has grow-factor times the next size in blocks of that one. */
uint64_t grow_restricted_buddy(const struct array_view *array, const struct region_request *request)
{
	uint64_t sizes = settings_get(request->settings, SET_BLOCK_SIZES);
	uint64_t factor = settings_get(request->settings, SET_GROW_FACTOR);
	uint64_t blocks = blocks_in(array, sizes & -sizes), reached = 0;
	while (sizes &= sizes - 1) {
		uint64_t next = blocks_in(array, sizes & -sizes);
		if (next == blocks)
			continue; /* both are below one of the array's blocks */
		reached += factor * next;
		if (request->before < reached)
			break;
		blocks = next;
	}
	return blocks;
}
