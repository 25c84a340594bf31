/* Lookups: the active overlay over the frozen one over the tree. */
#include "store.h"

enum { LAYERS = 2, FEW_DELETIONS = 8 };

/* A search from one end of a range for the first item that nothing above it deletes. */
struct scan {
	struct meta *meta;
	bool backward;
	unsigned top_layer; /* 1 leaves out the active overlay */
	struct key start, stop;
	struct root root;
	struct descent leaf;
	int slot;
	const struct change *changes[LAYERS]; /* valid while the lock is held */
	uint64_t deletions;
};

static void copy_item(struct item *item, struct key key, const uint8_t *value, size_t bytes)
{
	item->key = key;
	item->bytes = bytes;
	memcpy(item->value, value, bytes);
}

static int item_from_change(const struct change *change, struct item *item)
{
	if (change->kind == CHANGE_DELETE)
		return -ENOENT;
	copy_item(item, change->key, change_value(change), change->bytes);
	return 0;
}

static int item_from_leaf(const struct node *leaf, unsigned slot, struct item *item)
{
	size_t bytes;
	const uint8_t *value = node_value(leaf, slot, &bytes);
	copy_item(item, node_key(leaf, slot), value, bytes);
	return 0;
}

static const struct overlay *layer_of(const struct meta *meta, unsigned layer)
{
	return layer ? &meta->frozen : &meta->active;
}

static int get_from_tree(struct meta *meta, const struct root *root, const struct key *key,
			 struct item *item)
{
	struct descent leaf;
	int err = tree_descend(&meta->tree, root, key, 0, &leaf);
	if (err || !leaf.node)
		return err ? err : -ENOENT;
	unsigned slot = node_rank(leaf.node, key, false);
	err = -ENOENT;
	if (slot < node_count(leaf.node)) {
		struct key found = node_key(leaf.node, slot);
		if (!key_compare(&found, key))
			err = item_from_leaf(leaf.node, slot, item);
	}
	node_release(leaf.node);
	return err;
}

int meta_get(struct meta *meta, struct key key, struct item *item)
{
	int err;
	do {
		pthread_mutex_lock(&meta->lock);
		for (unsigned layer = 0; layer < LAYERS; layer++) {
			const struct change *change =
				overlay_seek(layer_of(meta, layer), &key, false);
			if (change && !key_compare(&change->key, &key)) {
				err = item_from_change(change, item);
				pthread_mutex_unlock(&meta->lock);
				return err;
			}
		}
		struct root root = meta->root;
		pthread_mutex_unlock(&meta->lock);
		err = get_from_tree(meta, &root, &key, item);
	} while (err == -ESTALE);
	return err;
}

int meta_probe(struct meta *meta, struct key key)
{
	struct descent leaf;
	int err;
	do {
		struct root root = current_root(meta);
		err = tree_descend(&meta->tree, &root, &key, 0, &leaf);
	} while (err == -ESTALE);
	node_release(leaf.node);
	return err;
}

/* Negative if the scan meets `a` before `b`. */
static int scan_order(const struct scan *scan, const struct key *a, const struct key *b)
{
	return scan->backward ? key_compare(b, a) : key_compare(a, b);
}

static bool on_item(const struct scan *scan)
{
	return scan->leaf.node && scan->slot >= 0 && scan->slot < (int)node_count(scan->leaf.node);
}

static int slot_for(const struct scan *scan, const struct key *key)
{
	return (int)node_rank(scan->leaf.node, key, scan->backward) - scan->backward;
}

/* Whether the tree goes on beyond this leaf and within the range; if so, from where. */
static bool next_leaf_key(const struct scan *scan, struct key *key)
{
	if (!(scan->backward ? scan->leaf.has_low : scan->leaf.has_high))
		return false;
	*key = scan->backward ? key_before(scan->leaf.low) : scan->leaf.high;
	return scan_order(scan, key, &scan->stop) <= 0;
}

/* Goes to the tree's first item from `key` on, if the range has one. */
static int seek_tree(struct scan *scan, struct key key)
{
	do {
		node_release(scan->leaf.node);
		int err = tree_descend(&scan->meta->tree, &scan->root, &key, 0, &scan->leaf);
		if (err || !scan->leaf.node)
			return err;
		scan->slot = slot_for(scan, &key);
	} while (!on_item(scan) && next_leaf_key(scan, &key));
	return 0;
}

static void seek_overlays(struct scan *scan, const struct key *from)
{
	for (unsigned layer = scan->top_layer; layer < LAYERS; layer++)
		scan->changes[layer] =
			overlay_seek(layer_of(scan->meta, layer), from, scan->backward);
}

/* The overlays' next change within the range, from the upper one if both have that key. */
static const struct change *next_change(const struct scan *scan)
{
	const struct change *upper = scan->changes[0], *lower = scan->changes[1];
	const struct change *change =
		!upper || (lower && scan_order(scan, &lower->key, &upper->key) < 0) ? lower : upper;
	return change && scan_order(scan, &change->key, &scan->stop) <= 0 ? change : NULL;
}

static void pass_deletion(struct scan *scan, const struct key *key, bool in_tree)
{
	if (in_tree)
		scan->slot += scan->backward ? -1 : 1;
	for (unsigned layer = 0; layer < LAYERS; layer++) {
		const struct change *change = scan->changes[layer];
		if (change && !key_compare(&change->key, key))
			scan->changes[layer] = scan->backward ? change->previous : change->next[0];
	}
}

/* Moves `*from` past a known gap around `key`. Returns false if that covers the rest. */
static bool leap(struct scan *scan, const struct key *key, struct key *from)
{
	const struct gap *gap = scan->top_layer ? NULL : gaps_find(&scan->meta->gaps, key);
	if (!gap)
		return true;
	if (scan_order(scan, scan->backward ? &gap->first : &gap->last, &scan->stop) >= 0)
		return false;
	*from = scan->backward ? key_before(gap->first) : key_after(gap->last);
	seek_overlays(scan, from);
	if (on_item(scan)) {
		int slot = slot_for(scan, from);
		if (scan->backward ? slot < scan->slot : slot > scan->slot)
			scan->slot = slot;
	}
	return true;
}

/* Steps the three in line from `*from`, under the lock. -EAGAIN asks for the leaf at `*from`. */
static int merge_layers(struct scan *scan, struct key *from, struct item *item)
{
	seek_overlays(scan, from);
	for (;;) {
		const struct change *change = next_change(scan);
		struct key key;
		int order = 1;
		if (on_item(scan)) {
			key = node_key(scan->leaf.node, scan->slot);
			order = scan_order(scan, &key, change ? &change->key : &scan->stop);
		} else if (next_leaf_key(scan, &key) &&
			   (!change || scan_order(scan, &key, &change->key) <= 0)) {
			if (scan_order(scan, &key, from) > 0)
				*from = key;
			return -EAGAIN;
		}
		if (order < 0 || (!change && !order))
			return item_from_leaf(scan->leaf.node, scan->slot, item);
		if (!change || change->kind != CHANGE_DELETE)
			return change ? item_from_change(change, item) : -ENOENT;
		pass_deletion(scan, &change->key, !order);
		if (++scan->deletions % FEW_DELETIONS == 0 && !leap(scan, &change->key, from))
			return -ENOENT;
	}
}

/* With the lock held: there is nothing from the start up to `found` or, given NULL, the stop. */
static void note_gap(const struct scan *scan, const struct key *found)
{
	if (scan->top_layer || scan->deletions < FEW_DELETIONS ||
	    (found && !key_compare(found, &scan->start)))
		return;
	struct key end = !found		  ? scan->stop
			 : scan->backward ? key_after(*found)
					  : key_before(*found);
	gaps_note(&scan->meta->gaps, scan->backward ? (struct gap){ end, scan->start }
						    : (struct gap){ scan->start, end });
}

/*
 * The lock is let go between leaves. Tree items that were passed stay hidden while the root stays,
 * but the overlays may gain items behind the scan: then they get a last look from the start.
 */
static int scan_from_root(struct scan *scan, struct item *item)
{
	struct meta *meta = scan->meta;
	struct key from = scan->start;
	uint64_t first_sequence = 0;
	for (bool resumed = false;; resumed = true) {
		int err = seek_tree(scan, from);
		if (err)
			return err;
		pthread_mutex_lock(&meta->lock);
		if (!resumed)
			first_sequence = meta->sequence;
		err = meta->root.generation == scan->root.generation ? 0 : -ESTALE;
		if (!err)
			err = merge_layers(scan, &from, item);
		if (first_sequence != meta->sequence && (!err || err == -ENOENT)) {
			from = scan->start;
			err = merge_layers(scan, &from, item);
		}
		if (!err || err == -ENOENT)
			note_gap(scan, err ? NULL : &item->key);
		pthread_mutex_unlock(&meta->lock);
		if (err != -EAGAIN)
			return err;
	}
}

static int scan_range(struct scan scan, struct item *item)
{
	int err;
	if (scan_order(&scan, &scan.start, &scan.stop) > 0)
		return -ENOENT;
	do {
		scan.root = current_root(scan.meta);
		err = scan_from_root(&scan, item);
	} while (err == -ESTALE);
	node_release(scan.leaf.node);
	return err;
}

int meta_first(struct meta *meta, struct key first, struct key last, struct item *item)
{
	return scan_range((struct scan){ .meta = meta, .start = first, .stop = last }, item);
}

int meta_last(struct meta *meta, struct key first, struct key last, struct item *item)
{
	struct scan scan = { .meta = meta, .backward = true, .start = last, .stop = first };
	return scan_range(scan, item);
}

int snapshot_last(struct snapshot *snapshot, struct key first, struct key last, struct item *item)
{
	struct scan scan = { snapshot->meta, .backward = true, .top_layer = 1, .start = last,
			     .stop = first };
	return scan_range(scan, item);
}

void meta_prefetch(struct meta *meta, struct key first, struct key last)
{
	struct root root = current_root(meta);
	struct link links[MAX_PREFETCH];
	unsigned count = 0, most = tree_prefetch_limit(&meta->tree);
	struct descent parent;
	while (count < most && key_compare(&first, &last) <= 0 &&
	       !tree_descend(&meta->tree, &root, &first, 1, &parent) && parent.node) {
		unsigned end = node_rank(parent.node, &last, true);
		for (unsigned slot = node_route(parent.node, &first); slot < end && count < most;
		     slot++)
			links[count++] = node_child(parent.node, slot);
		node_release(parent.node);
		if (!parent.has_high)
			break;
		first = parent.high;
	}
	tree_prefetch(&meta->tree, links, count);
}
