/* Reading nodes: choosing a copy, reading neighbours along, healing, and descending to a key. */
#include "tree.h"

#include <inttypes.h>
#include <stdlib.h>

enum { MAX_NEIGHBOURS = 32 };

int tree_init(struct tree *tree, struct pool *pool)
{
	tree->pool = pool;
	pthread_rwlock_init(&tree->reuse, NULL);
	return cache_init(&tree->cache);
}

void tree_destroy(struct tree *tree)
{
	cache_destroy(&tree->cache);
	pthread_rwlock_destroy(&tree->reuse);
	tree_end_salvage(tree);
	free(tree->dropped.at);
	free(tree->stand_ins.at);
	free(tree->rewrites.at);
}

void tree_advance(struct tree *tree, uint64_t generation)
{
	pthread_rwlock_wrlock(&tree->reuse);
	tree->generation = generation;
	pthread_rwlock_unlock(&tree->reuse);
}

/* ---- nodes that fsck has replaced ---- */

static const struct dropped_node *find_dropped(struct tree *tree, const struct link *link)
{
	vec_for_each(dropped, &tree->dropped)
		if (dropped->address == le_get(link->pointer.addresses[0]) && !link->grafted)
			return dropped;
	return NULL;
}

static bool is_on_no_disk(const struct link *link)
{
	return link->grafted && !pointer_copies(&link->pointer);
}

bool tree_is_replaced(struct tree *tree, const struct link *link)
{
	return is_on_no_disk(link) || find_dropped(tree, link);
}

struct node *tree_stand_in(struct tree *tree, const struct link *link)
{
	struct node *node = is_on_no_disk(link)
				    ? tree->stand_ins.at[le_get(link->pointer.generation)]
				    : find_dropped(tree, link)->stand_in;
	if (node)
		node->references++;
	return node;
}

void tree_end_salvage(struct tree *tree)
{
	vec_for_each(node, &tree->stand_ins)
		node_release(*node);
	tree->dropped.count = tree->stand_ins.count = tree->rewrites.count = 0;
}

/* ---- the careful way: every copy ---- */

static void heal(struct tree *tree, const struct root *root, uint8_t *good,
		 struct node_report *report)
{
	pthread_rwlock_rdlock(&tree->reuse);
	for (unsigned copy = 0; copy < report->copies; copy++) {
		struct io io = node_io(good, report->addresses[copy]);
		if (report->bad >> copy & 1 && root->generation >= tree->generation &&
		    !pool_write_some(tree->pool, &io, 1, IO_METADATA, WAIT_FOR_NONE))
			report->repaired |= 1U << copy;
	}
	pthread_rwlock_unlock(&tree->reuse);
}

/* Fills in the verdicts, and returns a good copy or -EIO. The checksum decides, not the disk. */
static int judge_copies(struct tree *tree, const struct link *link, const struct io *ios,
			struct node_report *report)
{
	int best = -EIO;
	report->away = report->bad = 0;
	for (unsigned copy = 0; copy < report->copies; copy++) {
		enum disk_state state = pool_state(tree->pool, ios[copy].disk);
		if (ios[copy].error == -ENOMEM)
			return -ENOMEM;
		if (ios[copy].error && !disk_answers(state))
			report->away |= 1U << copy;
		else if (ios[copy].error ||
			 !node_matches(ios[copy].data, link, pool_uuid(tree->pool)))
			report->bad |= 1U << copy;
		else
			best = (int)copy;
	}
	return best;
}

static void count_errors(struct tree *tree, const struct io *ios, const struct node_report *report)
{
	for (unsigned copy = 0; copy < report->copies; copy++) {
		if (!(report->bad >> copy & 1) || ios[copy].error ||
		    !disk_is_up_to_date(pool_state(tree->pool, ios[copy].disk)))
			continue;
		pool_count_checksum_error(tree->pool, ios[copy].disk);
		log_error("disk %u: the metadata at block %" PRIu64 " is damaged", ios[copy].disk,
			  ios[copy].block);
	}
}

int tree_examine(struct tree *tree, const struct root *root, const struct link *link, bool repair,
		 struct node *node, struct node_report *report)
{
	struct io ios[MAX_COPIES] = { 0 };
	report->copies = pointer_copies(&link->pointer);
	uint8_t *buffer = mem_blocks(report->copies * NODE_BLOCKS);
	if (!buffer)
		return -ENOMEM;
	for (unsigned copy = 0; copy < report->copies; copy++) {
		report->addresses[copy] = le_get(link->pointer.addresses[copy]);
		ios[copy] = node_io(buffer + copy * NODE_BYTES, report->addresses[copy]);
	}
	pool_read_some(tree->pool, ios, report->copies, IO_METADATA, WAIT_FOR_NONE);
	int best = judge_copies(tree, link, ios, report);
	while (best == -EIO && pool_read_another(tree->pool, ios, report->copies, IO_METADATA))
		best = judge_copies(tree, link, ios, report);
	if ((best < 0 || report->bad) && root->generation < tree->generation)
		best = -ESTALE;
	else
		count_errors(tree, ios, report);
	if (best >= 0) {
		memcpy(node->bytes, buffer + best * NODE_BYTES, NODE_BYTES);
		if (repair && report->bad)
			heal(tree, root, node->bytes, report);
	}
	free(buffer);
	return best < 0 ? best : 0;
}

/* ---- the quick way: one copy each of many nodes ---- */

struct batch {
	unsigned count;
	struct node *nodes[MAX_PREFETCH];
	struct link links[MAX_PREFETCH];
	struct io ios[MAX_PREFETCH];
};

/* The copy that should answer first. */
static unsigned choose_copy(struct tree *tree, const struct ondisk_pointer *pointer)
{
	unsigned best = 0;
	double best_wait = 0;
	for (unsigned copy = 0; copy < pointer_copies(pointer); copy++) {
		unsigned disk = address_disk(le_get(pointer->addresses[copy]));
		enum disk_state state = pool_state(tree->pool, disk);
		double wait = disk_answers(state) ? 1e6 : 1e9;
		if (disk_is_up_to_date(state))
			wait = (pool_queue(tree->pool, disk) + 1) *
			       (pool_speed(tree->pool, disk).position_seconds + 1e-5);
		/* Among near equals the first wins, so that a sweep stays on one disk. */
		if (!copy || wait < best_wait * 0.75) {
			best = copy;
			best_wait = wait;
		}
	}
	return best;
}

static int batch_add(struct tree *tree, struct batch *batch, const struct link *link, unsigned copy)
{
	struct node *node;
	int err = cache_claim(&tree->cache, &link->pointer, &node);
	if (err)
		return err;
	batch->nodes[batch->count] = node;
	batch->links[batch->count] = *link;
	batch->ios[batch->count++] = node_io(node->bytes, le_get(link->pointer.addresses[copy]));
	return 0;
}

static bool batch_got(struct tree *tree, const struct batch *batch, unsigned i)
{
	return !batch->ios[i].error &&
	       node_matches(batch->nodes[i]->bytes, &batch->links[i], pool_uuid(tree->pool));
}

/* Reads them all, and leaves those from `first` on to the cache. */
static void batch_read(struct tree *tree, struct batch *batch, unsigned first)
{
	pool_read_some(tree->pool, batch->ios, batch->count, IO_METADATA, WAIT_FOR_NONE);
	for (unsigned i = first; i < batch->count; i++) {
		cache_loaded(&tree->cache, batch->nodes[i], batch_got(tree, batch, i));
		node_release(batch->nodes[i]);
	}
}

unsigned tree_prefetch_limit(const struct tree *tree)
{
	return (unsigned)min_u64(tree->cache.capacity / 4, MAX_PREFETCH);
}

void tree_prefetch(struct tree *tree, const struct link *links, unsigned count)
{
	struct batch batch;
	batch.count = 0;
	for (unsigned i = 0; i < count; i++)
		batch_add(tree, &batch, &links[i], choose_copy(tree, &links[i].pointer));
	if (batch.count)
		batch_read(tree, &batch, 0);
}

/* Adds the siblings that lie next to the batch's one node, while that costs well under a seek. */
static void add_neighbours(struct tree *tree, struct batch *batch, const struct node *parent,
			   unsigned copy)
{
	struct speed speed = pool_speed(tree->pool, batch->ios[0].disk);
	double worth = speed.position_seconds * speed.bytes_per_second / NODE_BYTES / 4;
	uint64_t most = min_u64(worth < MAX_NEIGHBOURS ? (uint64_t)worth : MAX_NEIGHBOURS,
				tree_prefetch_limit(tree));
	int middle = (int)node_route(parent, &batch->links[0].first);
	for (int step = 1; step >= -1; step -= 2) {
		uint64_t address = le_get(batch->links[0].pointer.addresses[copy]);
		for (int slot = middle + step;
		     slot >= 0 && slot < (int)node_count(parent) && batch->count < most;
		     slot += step) {
			struct link link = node_child(parent, slot);
			address += step * NODE_BLOCKS;
			if (le_get(link.pointer.addresses[copy]) != address ||
			    batch_add(tree, batch, &link, copy))
				break;
		}
	}
}

static int load_missing(struct tree *tree, const struct root *root, const struct link *link,
			const struct node *parent, struct node **node)
{
	struct batch batch;
	batch.count = 0;
	unsigned copy = choose_copy(tree, &link->pointer);
	int err = batch_add(tree, &batch, link, copy);
	if (err)
		return err;
	if (parent && disk_answers(pool_state(tree->pool, batch.ios[0].disk)))
		add_neighbours(tree, &batch, parent, copy);
	batch_read(tree, &batch, 1);
	struct node_report report = { 0 };
	if (!batch_got(tree, &batch, 0))
		err = tree_examine(tree, root, link, tree->heals, batch.nodes[0], &report);
	cache_loaded(&tree->cache, batch.nodes[0], !err);
	if (err)
		node_release(batch.nodes[0]);
	else
		*node = batch.nodes[0];
	return err;
}

static int make_empty(const struct link *link, struct node **node)
{
	*node = node_create();
	if (!*node)
		return -ENOMEM;
	*(struct ondisk_node *)(*node)->bytes = (struct ondisk_node){ .level = link->level };
	return 0;
}

int tree_load(struct tree *tree, const struct root *root, const struct link *link,
	      const struct node *parent, struct node **node)
{
	if (tree_is_replaced(tree, link)) {
		*node = tree_stand_in(tree, link);
		return *node ? 0 : make_empty(link, node);
	}
	int err;
	do {
		*node = cache_find(&tree->cache, &link->pointer);
		err = *node ? 0 : load_missing(tree, root, link, parent, node);
	} while (err == -EEXIST);
	if (!err && node_header(*node)->level != link->level) {
		node_release(*node);
		*node = NULL;
		return -EIO;
	}
	return err;
}

int tree_descend(struct tree *tree, const struct root *root, const struct key *key, unsigned level,
		 struct descent *descent)
{
	*descent = (struct descent){ 0 };
	if (root->height <= level)
		return 0;
	struct link link = root_link(root);
	struct node *node;
	int err = tree_load(tree, root, &link, NULL, &node);
	while (!err && link.level > level && node_count(node)) {
		struct node *parent = node;
		unsigned slot = node_route(parent, key);
		link = node_child(parent, slot);
		if (slot) {
			descent->has_low = true;
			descent->low = link.first;
		}
		if (slot + 1 < node_count(parent)) {
			descent->has_high = true;
			descent->high = node_key(parent, slot + 1);
		}
		err = tree_load(tree, root, &link, parent, &node);
		node_release(parent);
	}
	if (!err)
		descent->node = node;
	return err;
}
