/* A checkpoint's part in the write path: journalled blocks go to their regions, in disk order. */
#include <stdlib.h>

#include <fivefs/fs.h>
#include <fivefs/stripe.h>

/* Enough at once for the disks to sort well, in memory of a fixed size. */
enum { BLOCKS_AT_ONCE = 4096 };

struct homing {
	struct pool *pool;
	struct snapshot *snapshot;
	uint64_t inode;
	struct region region; /* of that inode */
	uint8_t *data;
	struct page *pages;	      /* as many as are written at once */
	struct stripe_block *located; /* one for each block */
	struct disk_set written;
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

/* A block whose region cannot be found gets no place, and so stays in the tree. */
static struct stripe_block locate(struct homing *homing, struct pending_block *block,
				  struct page *page)
{
	block->home = true;
	if (find_region(homing, block))
		return (struct stripe_block){ 0 };
	page->block = block->block;
	memcpy(page->data, block->data, BLOCK_BYTES);
	struct stripe_block located = stripe_locate(&homing->region, page);
	for_each_place(place, &located)
	{
		if (is_rejoining(homing->pool, place->disk))
			block->home = false;
		else
			place->state = PLACE_TO_WRITE;
	}
	return located;
}

static int write_blocks(struct homing *homing, struct pending_block *blocks, size_t first,
			size_t count)
{
	for (size_t i = 0; i < count; i++) {
		homing->pages[i].data = homing->data + i * BLOCK_BYTES;
		homing->located[first + i] = locate(homing, &blocks[first + i], &homing->pages[i]);
	}
	return stripe_write_places(homing->pool, homing->located + first, count, WAIT_FOR_NONE,
				   &homing->written);
}

/* A disk that missed the block must be known to be stale, or it would be left behind. */
static bool is_home(const struct homing *homing, const struct stripe_block *block)
{
	for_each_place(place, block) if (place->state == PLACE_TO_WRITE &&
					 disk_is_up_to_date(pool_state(homing->pool,
								       place->disk))) return false;
	return stripe_block_is_on(block, &homing->written);
}

int fs_write_home(void *context, struct snapshot *snapshot, struct pending_block *blocks,
		  size_t count)
{
	size_t at_once = min_u64(count, BLOCKS_AT_ONCE);
	struct homing homing = { .pool = context,
				 .snapshot = snapshot,
				 .data = mem_blocks(at_once),
				 .pages = mem_alloc(at_once * sizeof(struct page)),
				 .located = mem_alloc(count * sizeof(struct stripe_block)) };
	uint64_t mark = pool_mark(homing.pool);
	int error = homing.data && homing.pages && homing.located ? 0 : -ENOMEM;
	for (size_t first = 0; !error && first < count; first += at_once)
		error = write_blocks(&homing, blocks, first, min_u64(at_once, count - first));
	if (!error)
		pool_flush_since(homing.pool, &homing.written, mark, WAIT_FOR_NONE);
	for (size_t i = 0; !error && i < count; i++)
		blocks[i].home &= is_home(&homing, &homing.located[i]);
	free(homing.data);
	free(homing.pages);
	free(homing.located);
	return error;
}
