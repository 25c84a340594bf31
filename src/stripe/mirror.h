/* Redundancy by copies: a region has `copies` sets of `width` extents, all laid out alike. */
#ifndef FIVEFS_STRIPE_MIRROR_H
#define FIVEFS_STRIPE_MIRROR_H

#include <fivefs/stripe.h>

static inline unsigned mirror_slot(const struct region *region, unsigned copy, struct run run)
{
	return copy * region->width + run.column;
}

static inline uint64_t mirror_address(const struct region *region, unsigned copy, struct run run)
{
	return region->addresses[mirror_slot(region, copy, run)] + run.offset;
}

/* Adds one block, growing the last request if it can. */
int io_list_add(io_list *ios, uint64_t address, void *data);

#endif
