/*
 * Reading the tree. A reader works from a copy of the root and holds no lock, so a checkpoint may
 * land and reuse a node under it. Then it gets -ESTALE, and starts again from the new root.
 */
#ifndef FIVEFS_META_TREE_H
#define FIVEFS_META_TREE_H

#include "node.h"

struct root {
	struct ondisk_pointer pointer;
	unsigned height;
	uint64_t generation, nodes;
};

/* A node that fsck has given up, and the keys that it answered for. */
struct dropped_node {
	uint64_t address;
	struct key first, last;
	unsigned level;
	struct node *stand_in; /* NULL if no leaf was found below it */
};

struct tree {
	struct pool *pool;
	struct cache cache;
	bool heals;
	pthread_rwlock_t reuse; /* shared while a copy is healed, so that its blocks stay its own */
	_Atomic uint64_t generation; /* the nodes of older roots may have been reused */
	/* Only while salvaging: */
	VEC(struct dropped_node) dropped; /* in key order */
	VEC(struct node *) stand_ins; /* a pointer with no address has an index as its generation */
	VEC(struct key) rewrites;     /* they lead to the nodes that cannot stay as they are */
};

enum { MAX_PREFETCH = 64 };

static inline struct link root_link(const struct root *root)
{
	return (struct link){ .pointer = root->pointer,
			      .level = root->height - 1,
			      .is_root = true };
}

int tree_init(struct tree *tree, struct pool *pool);
void tree_destroy(struct tree *tree);
/* After this, the nodes that only older roots have may be reused. */
void tree_advance(struct tree *tree, uint64_t generation);
/* Whether the link leads to a node that was dropped, or that is on no disk. */
bool tree_is_replaced(struct tree *tree, const struct link *link);
/* A reference to what stands in for such a node, or NULL if it is empty. */
struct node *tree_stand_in(struct tree *tree, const struct link *link);
void tree_end_salvage(struct tree *tree);

/* A reference to a node; a dropped one is empty. `parent`, if any, suggests what else to read. */
int tree_load(struct tree *tree, const struct root *root, const struct link *link,
	      const struct node *parent, struct node **node);
/* How many nodes may be fetched ahead without pushing each other out of the cache. */
unsigned tree_prefetch_limit(const struct tree *tree);
/* Reads at once those that are not cached. Only advice. */
void tree_prefetch(struct tree *tree, const struct link *links, unsigned count);
/* Reads every copy into `report`'s verdict, and a good one into `node`; -EIO if there is none. */
int tree_examine(struct tree *tree, const struct root *root, const struct link *link, bool repair,
		 struct node *node, struct node_report *report);

/* The node of one level that answers for a key, and the keys between which it does. */
struct descent {
	struct node *node; /* NULL if the tree is too low */
	bool has_low, has_high;
	struct key low, high; /* high belongs to the next node */
};
int tree_descend(struct tree *tree, const struct root *root, const struct key *key, unsigned level,
		 struct descent *descent);

#endif
