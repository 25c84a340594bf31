/* Growth `auto`: exact where the size is known; otherwise bold, as the unused tail is given back.
 */
#include "place.h"

#define FIRST_BYTES (64 * KIB)
/* A file that has come this far is taken for a stream. */
#define STREAM_BYTES (2 * MIB)
#define FIRST_STREAM_BYTES (128 * MIB)
enum { GROWTH_FACTOR = 3, FREE_SPACE_SHARES = 32 };

uint64_t grow_auto(const struct array_view *array, const struct region_request *request)
{
	if (!request->growing)
		return request->needed;
	uint64_t free_blocks = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (array->disks[disk].usable)
			free_blocks += array->disks[disk].free_blocks;
	free_blocks /= max_u64(request->copies, 1);

	uint64_t announced = announced_blocks(array, request);
	if (announced)
		return max_u64(request->needed, min_u64(announced, free_blocks / 2));
	uint64_t size = request->before + request->needed;
	uint64_t least = size < blocks_in(array, STREAM_BYTES) ? FIRST_BYTES : FIRST_STREAM_BYTES;
	uint64_t guess = max_u64(size * GROWTH_FACTOR, blocks_in(array, least));
	/* Many files may be growing at once, and guesses must not take what the others need. */
	return max_u64(request->needed, min_u64(guess, free_blocks / FREE_SPACE_SHARES));
}
