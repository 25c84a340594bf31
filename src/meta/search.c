/*
 * Finding the leaves that were below a dead inner node.
 *
 * Free space is full of their older versions, all sound. Two rules tell those from the live ones:
 *
 * 1. If a leaf that is newer than a node lists the node's place as free, held, deferred or owned,
 *    the node had been replaced by then. That holds even if the leaf is out of date itself.
 * 2. Of two leaves whose keys overlap, the older had been replaced when the newer was written.
 *
 * The first alone settles it while the records of space survive. It keeps deleted files from
 * coming back, since no newer leaf need overlap theirs.
 */
#include "scan.h"

#include <stdlib.h>

/* One copy of a node, as the scan met it. */
struct sighting {
	uint64_t address, first_copy, generation;
	struct key first, last;
	uint32_t checksum;
	unsigned level;
	bool replaced, chosen;
};

struct search {
	struct meta *meta;
	VEC(struct sighting) sightings; /* by address, and later by key */
};

static int order_of(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static int by_address(const void *left, const void *right)
{
	const struct sighting *a = left, *b = right;
	return order_of(a->address, b->address);
}

/* Zero for the copies of one node. */
static int compare_nodes(const struct sighting *a, const struct sighting *b)
{
	int order = order_of(a->level, b->level);
	if (!order)
		order = key_compare(&a->first, &b->first);
	if (!order)
		order = order_of(a->generation, b->generation);
	return order ? order : order_of(a->checksum, b->checksum);
}

/* Leaves come before inner nodes, and a node's first copy before its others. */
static int by_key(const void *left, const void *right)
{
	const struct sighting *a = left, *b = right;
	int order = compare_nodes(a, b);
	if (!order)
		order = order_of(a->address != a->first_copy, b->address != b->first_copy);
	return order ? order : by_address(a, b);
}

static int newest_first(const void *left, const void *right)
{
	const struct sighting *a = *(struct sighting *const *)left,
			      *b = *(struct sighting *const *)right;
	int order = order_of(b->generation, a->generation);
	return order ? order : by_key(a, b);
}

static bool is_below_dropped(const struct tree *tree, const struct sighting *node)
{
	vec_for_each(dropped, &tree->dropped)
		if (node->level < dropped->level &&
		    key_compare(&dropped->first, &node->first) <= 0 &&
		    key_compare(&node->last, &dropped->last) <= 0)
			return true;
	return false;
}

/* A node that is newer than the root is from a checkpoint that never landed. */
static int note_sighting(void *context, const struct node *node, uint64_t address)
{
	struct search *search = context;
	const struct ondisk_node *header = node_header(node);
	struct sighting sighting = { .address = address,
				     .first_copy = le_get(header->address),
				     .generation = le_get(header->generation),
				     .first = node_key(node, 0),
				     .last = node_key(node, node_count(node) - 1),
				     .checksum = (uint32_t)le_get(header->checksum),
				     .level = header->level };
	if (sighting.generation > search->meta->root.generation ||
	    !is_below_dropped(&search->meta->tree, &sighting))
		return 0;
	return vec_push(&search->sightings, sighting);
}

/* ---- rule 1 ---- */

static void apply_record(struct search *search, const struct key *key, const uint8_t *value,
			 size_t bytes, uint64_t generation)
{
	struct extent extent;
	if (!listed_blocks(key, value, bytes, &extent))
		return;
	struct sighting *sightings = search->sightings.at;
	uint64_t start = address_of(extent.disk, extent.start);
	size_t low = 0, high = search->sightings.count;
	while (low < high) {
		size_t middle = (low + high) / 2;
		if (sightings[middle].address + NODE_BLOCKS <= start)
			low = middle + 1;
		else
			high = middle;
	}
	for (; low < search->sightings.count && sightings[low].address < start + extent.blocks;
	     low++)
		sightings[low].replaced |= sightings[low].generation < generation;
}

static int apply_found_records(struct search *search)
{
	struct node *leaf = node_create();
	if (!leaf)
		return -ENOMEM;
	struct pool *pool = search->meta->pool;
	vec_for_each(sighting, &search->sightings) {
		struct io io = node_io(leaf->bytes, sighting->address);
		if (sighting->level || sighting->first.space > SPACE_OWNERS ||
		    pool_read(pool, &io, 1, IO_BACKGROUND) ||
		    node_verify(leaf->bytes, pool_uuid(pool), NULL))
			continue;
		for (unsigned slot = 0; slot < node_count(leaf); slot++) {
			struct key key = node_key(leaf, slot);
			size_t bytes;
			const uint8_t *value = node_value(leaf, slot, &bytes);
			apply_record(search, &key, value, bytes, sighting->generation);
		}
	}
	node_release(leaf);
	return 0;
}

/* With a whole journal the scan has left these extents out already. */
static int apply_surviving_records(struct search *search)
{
	struct meta *meta = search->meta;
	struct item item;
	int err = -ENOENT;
	for (unsigned list = 0; err == -ENOENT && list < EXTENT_LISTS; list++) {
		struct key from = key_of(extent_lists[list], 0, 0);
		struct key last = key_of(extent_lists[list], MAX_DISKS, 0);
		for (; !(err = meta_first(meta, from, last, &item)); from = key_after(item.key))
			apply_record(search, &item.key, item.value, item.bytes,
				     meta->root.generation);
	}
	return err == -ENOENT ? 0 : err;
}

static void forget_replaced(struct search *search)
{
	size_t kept = 0;
	vec_for_each(sighting, &search->sightings)
		if (!sighting->replaced)
			search->sightings.at[kept++] = *sighting;
	search->sightings.count = kept;
}

/* ---- rule 2 ---- */

/* Chooses the leaf unless a chosen one overlaps it, and rules out those that start inside it. */
static void consider(struct search *search, struct sighting *leaf)
{
	struct sighting *first = leaf, *end = leaf,
			*limit = search->sightings.at + search->sightings.count;
	if (leaf->replaced)
		return;
	while (first > search->sightings.at && !key_compare(&first[-1].first, &leaf->first))
		first--;
	for (; end < limit && !end->level && key_compare(&end->first, &leaf->last) <= 0; end++)
		if (end->chosen)
			return;
	for (; first < end; first++)
		first->replaced = true;
	leaf->chosen = true;
}

static int choose_leaves(struct search *search)
{
	VEC(struct sighting *) leaves = { 0 };
	if (vec_reserve(&leaves, search->sightings.count))
		return -ENOMEM;
	vec_for_each(sighting, &search->sightings)
		if (!sighting->level)
			leaves.at[leaves.count++] = sighting;
	if (leaves.count)
		qsort(leaves.at, leaves.count, sizeof(*leaves.at), newest_first);
	vec_for_each(leaf, &leaves)
		consider(search, *leaf);
	free(leaves.at);
	return 0;
}

/* ---- the result ---- */

/* A first copy on a disk that is away is taken on trust, or that disk's loss would move them all.
 */
static struct found_leaf describe_leaf(struct pool *pool, const struct sighting *copies,
				       size_t count)
{
	struct found_leaf leaf = { .first = copies->first, .last = copies->last };
	unsigned listed = 0, first_disk = address_disk(copies->first_copy);
	enum disk_state state = first_disk < MAX_DISKS ? pool_state(pool, first_disk) : DISK_ABSENT;
	if (state != DISK_ABSENT && !disk_answers(state)) {
		le_set(leaf.pointer.addresses[0], copies->first_copy);
		listed = 1;
	}
	for (size_t i = 0; i < count && listed < MAX_COPIES; i++, listed++)
		le_set(leaf.pointer.addresses[listed], copies[i].address);
	le_set(leaf.pointer.generation, copies->generation);
	le_set(leaf.pointer.checksum, copies->checksum);
	leaf.lacks_first_copy = le_get(leaf.pointer.addresses[0]) != copies->first_copy;
	return leaf;
}

static int list_chosen(struct search *search, struct found_leaves *found)
{
	int err = 0;
	for (size_t at = 0, end; !err && at < search->sightings.count; at = end) {
		const struct sighting *node = &search->sightings.at[at];
		for (end = at; end < search->sightings.count &&
			       !compare_nodes(node, &search->sightings.at[end]);)
			end++;
		found->inner_nodes += node->level > 0;
		if (node->chosen)
			err = vec_push(&found->leaves,
				       describe_leaf(search->meta->pool, node, end - at));
	}
	return err;
}

static int sift(struct search *search, struct found_leaves *found)
{
	qsort(search->sightings.at, search->sightings.count, sizeof(struct sighting), by_address);
	int err = apply_found_records(search);
	if (!err && meta_journal_damage(search->meta))
		err = apply_surviving_records(search);
	if (err)
		return err;
	forget_replaced(search);
	qsort(search->sightings.at, search->sightings.count, sizeof(struct sighting), by_key);
	err = choose_leaves(search);
	return err ? err : list_chosen(search, found);
}

int meta_find_leaves(struct meta *meta, void (*progress)(void *context, double fraction),
		     void *context, struct found_leaves *found)
{
	struct search search = { .meta = meta };
	int err = scan_for_nodes(meta,
				 &(struct node_scan){ note_sighting, &search, progress, context });
	if (!err && search.sightings.count)
		err = sift(&search, found);
	free(search.sightings.at);
	return err;
}
