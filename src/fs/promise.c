/* Space is promised when a write is accepted, so that ENOSPC comes from the call that caused it. */
#include "data.h"

/* About what an empty file takes, in both copies of the metadata. */
enum { BYTES_PER_FILE = 1024 };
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

void promise_reclaim(struct fs *fs)
{
	inode_list busy;
	about_to_wait();
	pool_await_disks(fs->pool);
	if (inodes_hold_busy(fs, &busy))
		return;
	/* The kernel's word that it has forgotten a removed file may still be on its way. */
	vec_for_each(inode, &busy) {
		inode_lock(*inode);
		if (!S_ISDIR(
			    (*inode)->attr.mode)) /* which frees little, and may be a working one */
			orphan_forget(fs, *inode);
		inode_unlock(*inode);
	}
	write_behind_drain(fs);
	vec_for_each(inode, &busy) {
		inode_lock(*inode);
		if ((*inode)->spare_end && !(*inode)->gone)
			file_settle_and_trim(fs, *inode);
		inode_unlock(*inode);
	}
	inodes_drop(fs, &busy);
	space_settle(fs->space);
	/* The nodes that held what was deleted are free only once the tree has heard of it. */
	if (atomic_exchange(&fs->has_freed, false))
		meta_checkpoint(fs->meta);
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

int fs_statfs(struct fs *fs, struct statvfs *status)
{
	unsigned copies;
	if (!fs_read_only(fs))
		space_settle(fs->space);
	uint64_t blocks = 0, unused = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(fs->pool); disk++) {
		struct space_status space;
		space_status(fs->space, disk, &space);
		blocks += space.blocks;
		unused += space.free_blocks;
	}
	uint64_t available = fs_available_blocks(fs, &copies);
	uint64_t more_files = available * (BLOCK_BYTES / BYTES_PER_FILE);
	*status = (struct statvfs){
		.f_bsize = BLOCK_BYTES,
		.f_frsize = BLOCK_BYTES,
		.f_blocks = blocks / copies,
		.f_bfree = max_u64((unused - min_u64(unused, space_promised(fs->space))) / copies,
				   available),
		.f_bavail = available,
		.f_files = fs->file_count + more_files,
		.f_ffree = more_files,
		.f_favail = more_files,
		.f_flag = fs_read_only(fs) ? ST_RDONLY : 0,
		.f_namemax = MAX_NAME_BYTES,
	};
	return 0;
}
