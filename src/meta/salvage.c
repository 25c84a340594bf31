/*
 * fsck's changes to the tree's shape. A dead node is dropped, and reads as empty. Leaves that were
 * found below it are grafted back under stand-ins: inner nodes that exist in memory alone, until
 * the checkpoint that ends the salvage writes real ones.
 */
#include "store.h"

#include <stdlib.h>

enum {
	POINTER_ITEM_BYTES = sizeof(struct ondisk_slot) + sizeof(struct ondisk_pointer),
	MOST_CHILDREN = NODE_ROOM / POINTER_ITEM_BYTES,
};

int meta_drop_node(struct meta *meta, const struct node_report *node)
{
	if (!meta->salvaging)
		return -EINVAL;
	int err = vec_push(&meta->tree.rewrites, node->first);
	return err ? err
		   : vec_push(&meta->tree.dropped,
			      (struct dropped_node){ node->addresses[0], node->first, node->last,
						     node->level, NULL });
}

/* ---- grafting ---- */

/* Makes a parent for the children, which the tree keeps. */
static int make_stand_in(struct tree *tree, unsigned level, const struct found_leaf *children,
			 size_t count)
{
	struct node *node = node_create();
	if (!node || vec_push(&tree->stand_ins, node)) {
		node_release(node);
		return -ENOMEM;
	}
	node->stands_in = true;
	struct ondisk_node *header = (struct ondisk_node *)node->bytes;
	struct ondisk_slot *slots = (struct ondisk_slot *)(header + 1);
	struct ondisk_pointer *pointers = (struct ondisk_pointer *)(slots + count);
	*header = (struct ondisk_node){ .level = level };
	le_set(header->count, count);
	for (size_t i = 0; i < count; i++) {
		key_encode(&slots[i].key, &children[i].first);
		le_set(slots[i].offset, (uint8_t *)&pointers[i] - node->bytes);
		le_set(slots[i].bytes, sizeof(*pointers));
		pointers[i] = children[i].pointer;
	}
	return vec_push(&tree->rewrites, children[0].first);
}

/* Replaces the children by their parents. */
static int make_level(struct tree *tree, unsigned level, struct found_leaf *children, size_t *count)
{
	size_t parents = 0;
	for (size_t at = 0; at < *count; at += MOST_CHILDREN) {
		int err = make_stand_in(tree, level, children + at,
					min_u64(MOST_CHILDREN, *count - at));
		if (err)
			return err;
		children[parents] = (struct found_leaf){ .first = children[at].first };
		le_set(children[parents].pointer.generation, tree->stand_ins.count - 1);
		parents++;
	}
	*count = parents;
	return 0;
}

static int graft_below(struct tree *tree, struct dropped_node *dropped,
		       const struct found_leaf *leaves, size_t count)
{
	struct found_leaf *children = mem_alloc(count * sizeof(*children));
	if (!children)
		return -ENOMEM;
	memcpy(children, leaves, count * sizeof(*children));
	int err = 0;
	for (size_t i = 0; !err && i < count; i++)
		if (leaves[i].lacks_first_copy)
			err = vec_push(&tree->rewrites, leaves[i].first);
	for (unsigned level = 1; !err && level <= dropped->level; level++)
		err = make_level(tree, level, children, &count);
	free(children);
	if (err || count > 1)
		return err ? err : -EFBIG;
	dropped->stand_in = tree->stand_ins.at[tree->stand_ins.count - 1];
	return 0;
}

int meta_graft_leaves(struct meta *meta, const struct found_leaves *found)
{
	const struct found_leaf *leaves = found->leaves.at;
	size_t next = 0;
	meta->gaps.count = 0;
	/* An older version of a leaf may have an item where the journal expects none. */
	for (struct change *change = meta->active.heads[0]; change; change = change->next[0])
		if (change->kind == CHANGE_INSERT)
			change->kind = CHANGE_PUT;
	vec_for_each(dropped, &meta->tree.dropped) {
		while (next < found->leaves.count &&
		       key_compare(&leaves[next].first, &dropped->first) < 0)
			next++;
		size_t first = next;
		while (dropped->level && next < found->leaves.count &&
		       key_compare(&leaves[next].last, &dropped->last) <= 0)
			next++;
		int err = next > first
				  ? graft_below(&meta->tree, dropped, leaves + first, next - first)
				  : 0;
		if (err)
			return err;
	}
	return 0;
}

/* ---- what may be gone ---- */

/* Whether a leaf starts at or before `first` and ends at or after `last`. */
static bool one_leaf_spans(struct meta *meta, const struct key *first, const struct key *last)
{
	struct descent leaf;
	bool spans = !tree_descend(&meta->tree, &meta->root, first, 0, &leaf) && leaf.node &&
		     node_rank(leaf.node, first, true) &&
		     node_rank(leaf.node, last, false) < node_count(leaf.node);
	node_release(leaf.node);
	return spans;
}

bool meta_may_have_lost(struct meta *meta, struct key first, struct key last)
{
	const struct change *change = overlay_seek(&meta->active, &first, false);
	if (change && !key_compare(&first, &last) && !key_compare(&change->key, &first))
		return false;
	vec_for_each(dropped, &meta->tree.dropped)
		if (key_compare(&dropped->first, &last) <= 0 &&
		    key_compare(&first, &dropped->last) <= 0)
			return !one_leaf_spans(meta, &first, &last);
	return false;
}

/* ---- the end ---- */

void meta_keep_in_memory(struct meta *meta)
{
	meta->read_only = true;
}

static int count_node(void *context, const struct node_report *node)
{
	++*(uint64_t *)context;
	return node->dead ? -EIO : 0;
}

static int by_key(const void *a, const void *b)
{
	return key_compare(a, b);
}

/*
 * The old root stays as it was until the new one is published: the new frames follow its own, with
 * numbers so much higher that neither chain can be taken for part of the other.
 */
int finish_salvage(struct meta *meta)
{
	if (meta->read_only)
		return -EROFS;
	if (!meta->journal.ring.copies)
		return -ENOSPC;
	struct key cursor = { 0 }, *keys = meta->tree.rewrites.at;
	size_t count = meta->tree.rewrites.count;
	uint64_t nodes = 0;
	int err = meta_walk(meta, WALK_POINTERS, &cursor, UINT64_MAX, count_node, &nodes);
	if (!err)
		err = pool_seal(meta->pool);
	if (!err) {
		if (count)
			qsort(keys, count, sizeof(*keys), by_key);
		pthread_mutex_lock(&meta->lock);
		meta->root.nodes = nodes;
		meta->journal.head.number += 2 * MAX_JOURNAL_BLOCKS;
		meta->journal.synced = meta->sequence;
		meta->salvaging = false;
		meta->tree.heals = true;
		err = checkpoint_run(meta, keys, count);
		pthread_mutex_unlock(&meta->lock);
	}
	if (!err)
		tree_end_salvage(&meta->tree);
	return err;
}
