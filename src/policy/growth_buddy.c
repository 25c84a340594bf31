/* Buddy allocation (Seltzer, section 4.1): each allocation is a power of two and doubles the file.
 */
#include "place.h"

uint64_t grow_buddy(UNUSED const struct array_view *array, const struct region_request *request)
{
	uint64_t wanted = request->before ? request->before : request->needed;
	uint64_t blocks = 1;
	while (blocks < wanted && blocks < MAX_REGION_BLOCKS)
		blocks *= 2;
	return blocks;
}
