/* Sets of disk ids. */
#include <fivefs/base.h>

void disk_set_merge(struct disk_set *into, const struct disk_set *from)
{
	for (size_t i = 0; i < COUNT_OF(into->words); i++)
		into->words[i] |= from->words[i];
}

unsigned disk_set_count(const struct disk_set *set)
{
	unsigned count = 0;
	for (size_t i = 0; i < COUNT_OF(set->words); i++)
		count += (unsigned)__builtin_popcountll(set->words[i]);
	return count;
}

unsigned disk_set_next(const struct disk_set *set, unsigned disk)
{
	for (; disk < MAX_DISKS; disk = (disk / 64 + 1) * 64) {
		uint64_t rest = set->words[disk / 64] >> disk % 64;
		if (rest)
			return disk + (unsigned)__builtin_ctzll(rest);
	}
	return MAX_DISKS;
}
