/* Space is promised when a write is accepted, so that ENOSPC comes from the call that caused it. */
#include "promise.h"

/* Repair leaves programs the share that ext4 keeps for root, up to what a busy day writes. */
enum { PROGRAMS_SHARE = 20, MOST_FOR_PROGRAMS = BLOCKS_IN(64 * GIB) };

static unsigned possible_copies(struct fs *fs, const struct settings *settings)
{
	unsigned wanted = (unsigned)settings_get(settings, SET_COPIES), online = 0;
	unsigned limit = pool_disk_limit(fs->pool);
	for (unsigned disk = 0; disk < limit && online < wanted; disk++)
		online += pool_takes_extents(fs->pool, disk);
	return online ? online : 1;
}

unsigned inode_copies(struct fs *fs, const struct inode *inode)
{
	return possible_copies(fs, &inode->settings);
}

uint64_t promise_spare(struct fs *fs, unsigned copies)
{
	uint64_t capacity = space_capacity(fs->space, copies);
	return capacity - min_u64(capacity, div_up(space_promised(fs->space), copies));
}

uint64_t fs_promised_blocks(struct fs *fs)
{
	return space_promised(fs->space);
}

void note_freeing(struct fs *fs)
{
	fs->has_freed = true;
	ticker_wake(fs);
}

uint64_t fs_available_blocks(struct fs *fs, unsigned *copies)
{
	struct settings settings;
	fs_settings(fs, &settings);
	*copies = possible_copies(fs, &settings);
	return promise_spare(fs, *copies);
}

/* In the units of fs_available_blocks(). */
static uint64_t kept_for_programs(struct fs *fs, unsigned copies)
{
	uint64_t blocks = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(fs->pool); disk++)
		if (pool_takes_extents(fs->pool, disk))
			blocks += pool_disk_blocks(fs->pool, disk);
	return min_u64(blocks / copies / PROGRAMS_SHARE, MOST_FOR_PROGRAMS);
}

uint64_t fs_repair_room(struct fs *fs)
{
	unsigned copies;
	uint64_t available = fs_available_blocks(fs, &copies);
	return (available - min_u64(available, kept_for_programs(fs, copies))) * copies;
}
