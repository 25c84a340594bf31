/* The record of a region. */
#include <fivefs/record.h>

#define MAX_FILE_BLOCKS (1ULL << 52)

static bool possible_shape(const struct region *region)
{
	return region->width && region->depth && region->height && region->copies &&
	       region->copies <= MAX_COPIES && region_extent_count(region) <= MAX_REGION_EXTENTS &&
	       region->depth <= MAX_REGION_BLOCKS && region->height <= MAX_REGION_BLOCKS &&
	       region_blocks(region) <= MAX_REGION_BLOCKS &&
	       region->written <= region_blocks(region) && region->order <= ORDER_RANDOM &&
	       region->first_block < MAX_FILE_BLOCKS;
}

static bool possible_address(uint64_t address)
{
	return address_disk(address) < MAX_DISKS && address_block(address) < MAX_FILE_BLOCKS;
}

int region_decode(const struct item *item, struct region *region)
{
	const struct ondisk_region *record = (const void *)item->value;
	if (item->bytes < sizeof(*record) || record->redundancy != REDUNDANCY_COPIES)
		return -EIO;
	region->first_block = item->key.index;
	region->width = record->width;
	region->depth = (uint32_t)le_get(record->depth);
	region->height = (uint32_t)le_get(record->height);
	region->copies = record->copies;
	region->order = record->order;
	region->seed = (uint32_t)le_get(record->seed);
	region->first_row = (uint32_t)le_get(record->first_row);
	region->written = (uint32_t)le_get(record->written);
	if (!possible_shape(region) ||
	    item->bytes != sizeof(*record) + region_extent_count(region) * sizeof(le64))
		return -EIO;
	const le64 *addresses = (const void *)(record + 1);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		region->addresses[slot] = le_get(addresses[slot]);
		if (!possible_address(region->addresses[slot]))
			return -EIO;
	}
	return 0;
}

static struct key region_key(uint64_t inode, uint64_t block)
{
	return file_key(inode, ITEM_REGION, block);
}

static int load(const struct item *item, struct region *region)
{
	return region_decode(item, region) ? record_malformed(item) : 0;
}

int region_find(struct meta *meta, uint64_t inode, uint64_t block, struct region *region)
{
	struct item item;
	int error = meta_last(meta, region_key(inode, 0), region_key(inode, block), &item);
	if (!error)
		error = load(&item, region);
	if (error != -ENOENT && (error || region_end(region) > block))
		return error;
	error = meta_first(meta, region_key(inode, block), region_key(inode, UINT64_MAX), &item);
	return error ? error : load(&item, region);
}

void region_update(struct txn *txn, uint64_t inode, const struct region *region)
{
	struct {
		struct ondisk_region head;
		le64 addresses[MAX_REGION_EXTENTS];
	} record;
	record.head = (struct ondisk_region){ .width = (uint8_t)region->width,
					      .copies = (uint8_t)region->copies,
					      .order = (uint8_t)region->order,
					      .redundancy = REDUNDANCY_COPIES };
	le_set(record.head.depth, region->depth);
	le_set(record.head.height, region->height);
	le_set(record.head.written, region->written);
	le_set(record.head.first_row, region->first_row);
	le_set(record.head.seed, region->seed);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		le_set(record.addresses[slot], region->addresses[slot]);
	txn_put(txn, region_key(inode, region->first_block), &record,
		sizeof(record.head) + region_extent_count(region) * sizeof(le64));
}
