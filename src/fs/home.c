/* A checkpoint's part in the write path: journalled blocks go to their regions, in disk order. */
#include <stdlib.h>

#include <fivefs/fs.h>

/* Enough at once for the disks to sort well, in memory of a fixed size. */
enum { BLOCKS_AT_ONCE = 4096 };

struct homing {
	struct pool *pool;
	struct snapshot *snapshot;
	uint64_t inode;
	struct region region; /* of that inode */
	uint8_t *data;
	struct io *ios;
	struct disk_set written;
	uint8_t (*disks)[MAX_COPIES]; /* for each block, where a current copy landed */
};

static int find_region(struct homing *homing, const struct pending_block *block)
{
	struct item item;
	if (homing->inode == block->inode && block->block < region_end(&homing->region))
		return 0;
	homing->inode = 0;
	int error = snapshot_last(homing->snapshot, file_key(block->inode, ITEM_REGION, 0),
				  file_key(block->inode, ITEM_REGION, block->block), &item);
	if (!error)
		error = region_decode(&item, &homing->region);
	if (error || block->block >= region_end(&homing->region))
		return error ? error : -ENOENT;
	homing->inode = block->inode;
	return 0;
}

/* Such a disk keeps the old data, which the checksums in its old metadata are for. */
static bool is_rejoining(struct pool *pool, unsigned disk)
{
	return pool_is_rejoining(pool, disk) && disk_takes_writes(pool_state(pool, disk));
}

/* Returns how many requests it added. A block whose region cannot be found stays in the tree. */
static size_t add_copies(struct homing *homing, struct pending_block *block, uint8_t *data,
			 struct io *ios)
{
	if (find_region(homing, block))
		return 0;
	const struct region *region = &homing->region;
	struct run run = region_map(region, block->block);
	memcpy(data, block->data, BLOCK_BYTES);
	size_t count = 0;
	for (unsigned copy = 0; copy < region->copies; copy++) {
		struct extent extent = region_extent(region, copy * region->width + run.column);
		if (is_rejoining(homing->pool, extent.disk)) {
			block->home = false;
			continue;
		}
		ios[count++] = (struct io){ .data = data,
					    .block = extent.start + run.offset,
					    .blocks = 1,
					    .disk = (uint8_t)extent.disk };
	}
	return count;
}

static void write_blocks(struct homing *homing, struct pending_block *blocks, size_t first,
			 size_t count)
{
	size_t used = 0;
	for (size_t i = 0; i < count; i++) {
		blocks[first + i].home = true;
		used += add_copies(homing, &blocks[first + i], homing->data + i * BLOCK_BYTES,
				   homing->ios + used);
	}
	pool_write_some(homing->pool, homing->ios, used, IO_BACKGROUND, WAIT_FOR_NONE);
	for (const struct io *io = homing->ios; io < homing->ios + used; io++) {
		size_t index = first + (size_t)((uint8_t *)io->data - homing->data) / BLOCK_BYTES;
		if (io->error) {
			/* A disk that is not known to have missed it must not be left behind. */
			blocks[index].home &=
				!disk_is_up_to_date(pool_state(homing->pool, io->disk));
			continue;
		}
		*(uint8_t *)memchr(homing->disks[index], MAX_DISKS, MAX_COPIES) = io->disk;
		disk_set_add(&homing->written, io->disk);
	}
}

/* The labels call the disks of the other copies stale by now. */
static bool is_home(const uint8_t disks[MAX_COPIES], const struct disk_set *flushed)
{
	for (unsigned copy = 0; copy < MAX_COPIES && disks[copy] != MAX_DISKS; copy++)
		if (disk_set_has(flushed, disks[copy]))
			return true;
	return false;
}

int fs_write_home(void *context, struct snapshot *snapshot, struct pending_block *blocks,
		  size_t count)
{
	size_t at_once = min_u64(count, BLOCKS_AT_ONCE);
	struct homing homing = { .pool = context,
				 .snapshot = snapshot,
				 .data = mem_blocks(at_once),
				 .ios = mem_alloc(at_once * MAX_COPIES * sizeof(struct io)),
				 .disks = mem_alloc(count * MAX_COPIES) };
	int error = homing.data && homing.ios && homing.disks ? 0 : -ENOMEM;
	if (!error) {
		uint64_t mark = pool_mark(homing.pool);
		memset(homing.disks, MAX_DISKS, count * MAX_COPIES);
		for (size_t first = 0; first < count; first += at_once)
			write_blocks(&homing, blocks, first, min_u64(at_once, count - first));
		pool_flush_since(homing.pool, &homing.written, mark, WAIT_FOR_NONE);
		for (size_t i = 0; i < count; i++)
			blocks[i].home &= is_home(homing.disks[i], &homing.written);
	}
	free(homing.data);
	free(homing.ios);
	free(homing.disks);
	return error;
}
