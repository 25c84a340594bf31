/* How a checkpoint makes the next tree. After a failure it starts with a new writer. */
#ifndef FIVEFS_META_MERGE_H
#define FIVEFS_META_MERGE_H

#include "store.h"

enum { WRITE_BATCH_NODES = 256 };

/* Gives finished nodes their places, and streams them out. */
struct node_writer {
	struct meta *meta;
	uint64_t generation;
	uint64_t mark; /* pool_mark() before its first write */
	unsigned copies;
	unsigned least_spread; /* the fewest disks that any of its nodes lies on, or zero */
	uint64_t expected, written;
	struct extent runs[MAX_COPIES]; /* what is left of each copy's latest */
	struct node *batch[WRITE_BATCH_NODES];
	unsigned batched;
	VEC(struct disk_set) holders; /* each set of disks that alone holds some new node */
	extent_list taken, unused;
	VEC(struct ondisk_pointer) replaced;
};

/* Takes over a node whose slots, values, count and level are set. */
int writer_add(struct node_writer *writer, struct node *node, struct ondisk_pointer *pointer);
int writer_replace(struct node_writer *writer, const struct ondisk_pointer *pointer);
/* Makes every node durable, and completes `unused`: sorted, with neighbours joined. */
int writer_finish(struct node_writer *writer);
void writer_destroy(struct node_writer *writer);

/* Turns `root` into that of a tree with the changes in it, and the ways to `rewrites` made anew. */
int tree_merge(struct node_writer *writer, const struct change *changes, const struct key *rewrites,
	       size_t rewrite_count, struct root *root);

#endif
