/*
 * Merges sorted changes into the tree, in one pass from left to right.
 *
 * The new tree is built as in a bulk load: each level has a queue that turns into nodes as it
 * fills. A subtree that nothing touches joins its level's queue whole; the others are poured in
 * item by item. So neighbours that change together are packed together, and splitting, merging,
 * growing and shrinking are not separate cases.
 */
#include "merge.h"

#include <stdlib.h>

enum { UNDERFULL_BYTES = NODE_ROOM / 4, OVERFULL_BYTES = NODE_ROOM * 3 / 2 };

/* Items that wait for a node: each a slot and then its value, so they take what they will there. */
struct queue {
	size_t bytes;
	uint8_t items[OVERFULL_BYTES + sizeof(struct ondisk_slot) + MAX_VALUE_BYTES];
};

struct merge {
	struct node_writer *writer;
	struct tree *tree;
	const struct root *old_root;
	const struct change *change; /* the next one */
	const struct key *rewrite;
	size_t rewrites_left;
	struct queue queues[MAX_TREE_HEIGHT + 1];
};

/* ---- building ---- */

static int enqueue(struct merge *merge, unsigned level, const struct key *key, const void *value,
		   size_t bytes);

static const struct ondisk_slot *queued(const struct queue *queue, size_t offset)
{
	return (const struct ondisk_slot *)(queue->items + offset);
}

static size_t item_bytes(const struct ondisk_slot *slot)
{
	return sizeof(*slot) + le_get(slot->bytes);
}

/* Moves as many items as fit in `most_bytes` from the queue to the node. */
static void fill_node(struct node *node, unsigned level, struct queue *queue, size_t most_bytes)
{
	size_t count = 0, taken = 0;
	for (; taken < queue->bytes && taken + item_bytes(queued(queue, taken)) <= most_bytes;
	     count++)
		taken += item_bytes(queued(queue, taken));

	struct ondisk_node *header = (struct ondisk_node *)node->bytes;
	struct ondisk_slot *slot = (struct ondisk_slot *)(header + 1);
	size_t offset = sizeof(*header) + count * sizeof(*slot);
	*header = (struct ondisk_node){ .level = level };
	le_set(header->count, count);
	for (size_t at = 0; at < taken; at += item_bytes(slot++)) {
		*slot = *queued(queue, at);
		le_set(slot->offset, offset);
		memcpy(node->bytes + offset, queued(queue, at) + 1, le_get(slot->bytes));
		offset += le_get(slot->bytes);
	}
	memset(node->bytes + offset, 0, NODE_BYTES - offset);
	queue->bytes -= taken;
	memmove(queue->items, queue->items + taken, queue->bytes);
}

static int emit_node(struct merge *merge, unsigned level, size_t most_bytes)
{
	if (level == MAX_TREE_HEIGHT)
		return -EFBIG;
	struct node *node;
	int err;
	PERSIST(err, (node = node_create()) ? 0 : -ENOMEM);
	if (!node)
		return err;
	fill_node(node, level, &merge->queues[level], most_bytes);
	struct key first = node_key(node, 0);
	struct ondisk_pointer pointer;
	err = writer_add(merge->writer, node, &pointer);
	return err ? err : enqueue(merge, level + 1, &first, &pointer, sizeof(pointer));
}

/* Half a node is kept back, so that the last node of a stretch is never left nearly empty. */
static int enqueue(struct merge *merge, unsigned level, const struct key *key, const void *value,
		   size_t bytes)
{
	struct queue *queue = &merge->queues[level];
	struct ondisk_slot *slot = (struct ondisk_slot *)(queue->items + queue->bytes);
	key_encode(&slot->key, key);
	le_set(slot->bytes, bytes);
	memcpy(slot + 1, value, bytes);
	queue->bytes += sizeof(*slot) + bytes;
	return queue->bytes > OVERFULL_BYTES ? emit_node(merge, level, NODE_ROOM) : 0;
}

static int drain(struct merge *merge, unsigned level)
{
	const struct queue *queue = &merge->queues[level];
	int err = 0;
	while (!err && queue->bytes)
		err = emit_node(merge, level,
				queue->bytes > NODE_ROOM ? queue->bytes / 2 : NODE_ROOM);
	return err;
}

/* Adds a whole subtree. If it `can_open`, returns 1 when what is queued needs a neighbour. */
static int keep_subtree(struct merge *merge, const struct link *link, bool can_open)
{
	for (unsigned level = 0; level <= link->level; level++) {
		size_t bytes = merge->queues[level].bytes;
		int err = can_open && bytes && bytes < UNDERFULL_BYTES ? 1 : drain(merge, level);
		if (err)
			return err;
	}
	return enqueue(merge, link->level + 1, &link->first, &link->pointer, sizeof(link->pointer));
}

/* The root is the one pointer that is left when all below it has been drained. */
static int find_root(struct merge *merge, struct root *root)
{
	root->pointer = (struct ondisk_pointer){ 0 };
	root->height = 0;
	for (unsigned level = 0; level <= MAX_TREE_HEIGHT; level++) {
		const struct queue *queue = &merge->queues[level];
		size_t above = 0;
		for (unsigned higher = level + 1; higher <= MAX_TREE_HEIGHT; higher++)
			above += merge->queues[higher].bytes;
		if (level && !above &&
		    queue->bytes == sizeof(struct ondisk_slot) + sizeof(root->pointer)) {
			memcpy(&root->pointer, queued(queue, 0) + 1, sizeof(root->pointer));
			root->height = level;
			break;
		}
		int err = drain(merge, level);
		if (err)
			return err;
	}
	return 0;
}

/* ---- walking the old tree. `end` is the key that a subtree stays below, or NULL ---- */

static bool below(const struct key *key, const struct key *end)
{
	return !end || key_compare(key, end) < 0;
}

static bool change_below(const struct change *change, const struct key *end)
{
	return change && below(&change->key, end);
}

static bool rewrite_below(const struct merge *merge, const struct key *end)
{
	return merge->rewrites_left && below(merge->rewrite, end);
}

static bool deletes(const struct change *change)
{
	return change->kind == CHANGE_DELETE || change->home;
}

static bool alters(const struct node *leaf, const struct change *change)
{
	unsigned slot = node_rank(leaf, &change->key, false);
	if (slot == node_rank(leaf, &change->key, true))
		return !deletes(change);
	size_t bytes;
	const uint8_t *value = node_value(leaf, slot, &bytes);
	return deletes(change) || bytes != change->bytes ||
	       memcmp(value, change_value(change), bytes) != 0;
}

static int pour_changes(struct merge *merge, const struct key *end)
{
	int err = 0;
	for (; !err && change_below(merge->change, end); merge->change = merge->change->next[0])
		if (!deletes(merge->change))
			err = enqueue(merge, 0, &merge->change->key, change_value(merge->change),
				      merge->change->bytes);
	return err;
}

/* Returns 1 if the leaf was replaced. */
static int merge_leaf(struct merge *merge, const struct link *link, const struct node *leaf,
		      const struct key *end)
{
	while (change_below(merge->change, end) && !alters(leaf, merge->change))
		merge->change = merge->change->next[0];
	int err = 0;
	if (!change_below(merge->change, end) && !rewrite_below(merge, end) && node_count(leaf)) {
		struct link same = *link;
		same.first = node_key(leaf, 0);
		err = keep_subtree(merge, &same, true);
		if (err <= 0)
			return err;
	}
	for (; rewrite_below(merge, end); merge->rewrites_left--)
		merge->rewrite++;
	for (unsigned slot = 0; slot < node_count(leaf); slot++) {
		struct key key = node_key(leaf, slot);
		size_t bytes;
		const uint8_t *value = node_value(leaf, slot, &bytes);
		err = below(&key, end) ? pour_changes(merge, &key) : -EIO;
		if (!err && !(merge->change && !key_compare(&merge->change->key, &key)))
			err = enqueue(merge, 0, &key, value, bytes);
		if (err)
			return err;
	}
	err = pour_changes(merge, end);
	return err ? err : 1;
}

static const struct key *child_end(const struct node *node, unsigned slot, const struct key *end,
				   struct key *storage)
{
	if (slot + 1 == node_count(node))
		return end;
	*storage = node_key(node, slot + 1);
	return storage;
}

/* Fetches the next leaves that have changes coming. Returns the slot that it got to. */
static unsigned prefetch_leaves(struct merge *merge, const struct node *node, unsigned slot,
				const struct key *end)
{
	struct link links[MAX_PREFETCH];
	unsigned count = 0, most = tree_prefetch_limit(merge->tree);
	const struct change *change = merge->change;
	for (; slot < node_count(node) && count < most; slot++) {
		struct key storage;
		const struct key *limit = child_end(node, slot, end, &storage);
		if (change_below(change, limit))
			links[count++] = node_child(node, slot);
		while (change_below(change, limit))
			change = change->next[0];
	}
	tree_prefetch(merge->tree, links, count);
	return slot;
}

static int merge_subtree(struct merge *merge, const struct link *link, const struct node *parent,
			 const struct key *end);

static int merge_children(struct merge *merge, const struct node *node, const struct key *end)
{
	for (unsigned slot = 0, fetched = 0; slot < node_count(node); slot++) {
		if (node_header(node)->level == 1 && slot >= fetched)
			fetched = prefetch_leaves(merge, node, slot, end);
		struct key storage;
		struct link child = node_child(node, slot);
		int err = merge_subtree(merge, &child, node, child_end(node, slot, end, &storage));
		if (err)
			return err;
	}
	return 1;
}

static int merge_subtree(struct merge *merge, const struct link *link, const struct node *parent,
			 const struct key *end)
{
	bool touched = change_below(merge->change, end) || rewrite_below(merge, end);
	int err = touched ? 1 : keep_subtree(merge, link, true);
	if (err <= 0)
		return err;
	struct node *node;
	PERSIST(err, tree_load(merge->tree, merge->old_root, link, parent, &node));
	if (err == -EIO && !touched)
		return keep_subtree(merge, link, false);
	if (err)
		return err;
	if (link->level && node_count(node))
		err = merge_children(merge, node, end);
	else
		err = merge_leaf(merge, link, node, end);
	node_release(node);
	return err == 1 ? writer_replace(merge->writer, &link->pointer) : err;
}

int tree_merge(struct node_writer *writer, const struct change *changes, const struct key *rewrites,
	       size_t rewrite_count, struct root *root)
{
	struct root old_root = *root;
	struct merge *merge;
	int err;
	PERSIST(err, (merge = mem_alloc(sizeof(*merge))) ? 0 : -ENOMEM);
	if (!merge)
		return err;
	merge->writer = writer;
	merge->tree = &writer->meta->tree;
	merge->old_root = &old_root;
	merge->change = changes;
	merge->rewrite = rewrites;
	merge->rewrites_left = rewrite_count;
	for (unsigned level = 0; level <= MAX_TREE_HEIGHT; level++)
		merge->queues[level].bytes = 0;

	struct link link = root_link(&old_root);
	err = old_root.height ? merge_subtree(merge, &link, NULL, NULL) : pour_changes(merge, NULL);
	if (!err)
		err = find_root(merge, root);
	root->generation = writer->generation;
	root->nodes += writer->written - writer->replaced.count;
	free(merge);
	return err;
}
