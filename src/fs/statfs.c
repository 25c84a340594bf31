/* What df shows. */
#include <fivefs/file.h>

/* About what an empty file takes, in both copies of the metadata. */
enum { BYTES_PER_FILE = 1024 };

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
