/* The record of a region, and two keys: the part of record.h that the public fs.h includes. */
#ifndef FIVEFS_REGION_H
#define FIVEFS_REGION_H

#include <fivefs/meta.h>

/* `width` extents of `height` runs of `depth` blocks, `copies` times. A row is a run of each. */
struct region {
	uint64_t first_block; /* in the file */
	uint32_t width, depth, height, copies;
	uint32_t order, seed, first_row;
	uint32_t written;			/* blocks past this many were never written */
	uint64_t addresses[MAX_REGION_EXTENTS]; /* copy * width + column */
};

static inline uint64_t region_row_blocks(const struct region *region)
{
	return (uint64_t)region->width * region->depth;
}

static inline uint64_t region_blocks(const struct region *region)
{
	return region_row_blocks(region) * region->height;
}

static inline uint64_t region_end(const struct region *region)
{
	return region->first_block + region_blocks(region);
}

static inline unsigned region_extent_count(const struct region *region)
{
	return region->width * region->copies;
}

static inline struct extent region_extent(const struct region *region, unsigned slot)
{
	uint64_t address = region->addresses[slot];
	return (struct extent){ address_disk(address), address_block(address),
				(uint64_t)region->depth * region->height };
}

/* -EIO unless the item is a possible region. */
int region_decode(const struct item *item, struct region *region);
/* The first region that ends after `block`, or -ENOENT. */
int region_find(struct meta *meta, uint64_t inode, uint64_t block, struct region *region);
/* Stores the record alone, as after a change of `written`. */
void region_update(struct txn *txn, uint64_t inode, const struct region *region);

struct key checksums_key(uint64_t inode, uint64_t chunk);
/* The lowest slot that a name can have. */
uint64_t name_slot(const uint8_t secret[16], const char *name, size_t bytes);

#endif
