/* Reading the disks for tree nodes that nothing points to any more. */
#ifndef FIVEFS_META_SCAN_H
#define FIVEFS_META_SCAN_H

#include "store.h"

/* The key spaces whose items say that an extent holds no live node. */
enum { EXTENT_LISTS = 4 };
extern const enum key_space extent_lists[EXTENT_LISTS];

/* False unless the item is a possible entry of one of those. */
bool listed_blocks(const struct key *key, const uint8_t *value, size_t bytes,
		   struct extent *extent);

struct node_scan {
	/* Gets each sound node of the array, and where it lies. An error ends the scan. */
	int (*sighted)(void *context, const struct node *node, uint64_t address);
	void *context;
	void (*progress)(void *context, double fraction);
	void *progress_context;
};

/* Reads all disks at once, leaving out what the store shows to hold no live node. */
int scan_for_nodes(struct meta *meta, const struct node_scan *scan);

#endif
