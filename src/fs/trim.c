/* Discarding all free space, for fstrim. */
#include <fivefs/file.h>

/* Little enough to be missed by no writer while it is held. */
enum { PIECE_BLOCKS = BLOCKS_IN(256 * MIB) };

/* Holds the blocks meanwhile, so that nothing is written there. Skips those it cannot have. */
static int discard(struct fs *fs, struct extent piece, uint64_t *discarded)
{
	int error = space_promise(fs->space, piece.blocks, 1);
	if (error)
		return error == -ENOSPC ? 0 : error;
	struct space_request request = { .disk = piece.disk,
					 .blocks = piece.blocks,
					 .near = piece.start,
					 .exactly_there = true };
	error = space_take(fs->space, &request, &piece);
	space_unpromise(fs->space, request.blocks);
	if (error)
		return error == -ENOSPC ? 0 : error;
	pool_discard(fs->pool, &piece, 1);
	*discarded += piece.blocks;
	return space_return(fs->space, piece);
}

/* Works on the part of a free extent that is in the range; `base` is the disk's first address. */
static int trim_extent(struct fs *fs, struct trim *trim, struct extent extent, uint64_t base)
{
	uint64_t first = max_u64(trim->first, base + extent.start);
	uint64_t end = min_u64(trim->end, base + extent.start + extent.blocks);
	if (extent.blocks < trim->least_blocks)
		return 0;
	int error = 0;
	for (uint64_t blocks; !error && first < end && !*trim->stop; first += blocks) {
		struct space_status status;
		space_status(fs->space, extent.disk, &status);
		uint64_t spare = min_u64(status.largest, promise_spare(fs, 1)) / 2;
		if (!spare)
			break;
		blocks = min_u64(end - first, min_u64(spare, PIECE_BLOCKS));
		error = discard(fs, (struct extent){ extent.disk, first - base, blocks },
				&trim->discarded);
	}
	return error;
}

static int trim_disk(struct fs *fs, struct trim *trim, unsigned disk, uint64_t base)
{
	struct extent extent = { 0 };
	int error = 0;
	while (!error && !*trim->stop && base + extent.start < trim->end &&
	       !(error = space_next_free(fs->space, disk, extent.start + extent.blocks, &extent)))
		error = trim_extent(fs, trim, extent, base);
	return error == -ENOENT ? 0 : error;
}

int fs_trim(struct fs *fs, struct trim *trim)
{
	int error = fs_writable(fs);
	if (!error)
		error = space_settle(fs->space);
	uint64_t base = 0;
	for (unsigned disk = 0; !error && disk < pool_disk_limit(fs->pool); disk++) {
		if (pool_takes_extents(fs->pool, disk))
			error = trim_disk(fs, trim, disk, base);
		base += pool_disk_blocks(fs->pool, disk);
	}
	return !error && trim->first >= base ? -EINVAL : error;
}
