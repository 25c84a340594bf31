/* Partial disk compaction (FIVE, section 4.2.1): the window in which least has to be shifted. */
#include <fivefs/policy.h>

int policy_compaction_window(const struct extent *holes, size_t count, uint64_t blocks,
			     struct window *window)
{
	int result = -ENOSPC;
	uint64_t free_blocks = 0;
	for (size_t low = 0, high = 0; high < count; high++) {
		free_blocks += holes[high].blocks;
		while (low < high && free_blocks - holes[low].blocks >= blocks)
			free_blocks -= holes[low++].blocks;
		struct window found = { holes[low].start, holes[high].start + holes[high].blocks,
					0 };
		found.moved_blocks = found.high - found.low - free_blocks;
		if (free_blocks >= blocks &&
		    (result || found.moved_blocks < window->moved_blocks)) {
			*window = found;
			result = 0;
		}
	}
	return result;
}
