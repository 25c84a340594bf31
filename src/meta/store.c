/* The store's life: creating, recovering and closing. */
#include "store.h"

#include <stdlib.h>

#define DEFAULT_CACHE_BYTES (64 * MIB)

static struct meta *store_create(struct pool *pool, const struct meta_options *options)
{
	struct meta *meta = mem_zalloc(sizeof(*meta));
	if (!meta)
		return NULL;
	meta->pool = pool;
	meta->read_only = options->read_only;
	meta->journal.epoch = random_stamp();
	lock_init(&meta->lock, LOCK_STORE);
	lock_init(&meta->publish_lock, LOCK_ROOT);
	pthread_cond_init(&meta->written, NULL);
	pthread_cond_init(&meta->progress, NULL);
	if (tree_init(&meta->tree, pool)) {
		meta_close(meta);
		return NULL;
	}
	meta_set_cache(meta, options->cache_bytes);
	return meta;
}

void meta_close(struct meta *meta)
{
	if (!meta)
		return;
	changes_free(meta->active.heads[0]);
	changes_free(meta->frozen.heads[0]);
	free(meta->journal.open.data);
	free(meta->journal.sealed.data);
	free(meta->unused.at);
	checkpoint_free(meta->unfinished);
	tree_destroy(&meta->tree);
	pthread_cond_destroy(&meta->progress);
	pthread_cond_destroy(&meta->written);
	pthread_mutex_destroy(&meta->publish_lock);
	pthread_mutex_destroy(&meta->lock);
	free(meta);
}

int meta_open_volatile(struct meta **meta)
{
	*meta = store_create(NULL, &(struct meta_options){ 0 });
	return *meta ? 0 : -ENOMEM;
}

int meta_create(struct pool *pool, const struct extent *journal, unsigned copies,
		const struct meta_options *options, struct meta **meta, struct error *error)
{
	*meta = store_create(pool, options);
	if (!*meta)
		return fail(error, -ENOMEM, "out of memory");
	(*meta)->copies = (*meta)->least_copies = copies;
	(*meta)->tree.heals = true;
	(*meta)->journal.ring = ring_of(journal, copies);
	(*meta)->journal_limit = journal[0].blocks;
	ring_encode(&(*meta)->journal.ring, &(*meta)->published);
	return 0;
}

/* ---- recovery ---- */

static bool inside_disk(struct pool *pool, uint64_t address, uint64_t blocks)
{
	unsigned disk = address_disk(address);
	uint64_t start = address_block(address);
	return disk < MAX_DISKS && start >= LABEL_ZONE_BLOCKS &&
	       (!disk_answers(pool_state(pool, disk)) ||
		start + blocks + LABEL_ZONE_BLOCKS <= pool_disk_blocks(pool, disk));
}

/* Returns false if no store can have written it. */
static bool decode_root(struct meta *meta)
{
	const struct ondisk_root *root = &meta->published;
	struct ring *ring = &meta->journal.ring;
	meta->root = (struct root){ root->tree, root->tree_height, le_get(root->generation),
				    le_get(root->tree_nodes) };
	meta->tree.generation = meta->root.generation;
	meta->least_copies = root->copies;
	meta->copies = (unsigned)max_u64(root->copies, root->node_copies);
	meta->copies_changed = root->copies_changed;
	meta->sequence = meta->tree_sequence = le_get(root->sequence);
	meta->journal.tail =
		(struct frame_mark){ le_get(root->replay_block), le_get(root->replay_frame) };
	meta->journal_limit = ring->blocks = le_get(root->journal_blocks);
	if (ring->blocks < MIN_JOURNAL_BLOCKS || ring->blocks > MAX_JOURNAL_BLOCKS)
		return false;
	for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
		uint64_t start = le_get(root->journal[copy]),
			 node = le_get(root->tree.addresses[copy]);
		if ((start && !inside_disk(meta->pool, start, ring->blocks)) ||
		    (node && !inside_disk(meta->pool, node, NODE_BLOCKS)))
			return false;
		if (start)
			ring->starts[ring->copies++] = start;
	}
	return meta->journal.tail.place < ring->blocks && meta->least_copies &&
	       meta->copies <= MAX_COPIES && meta->root.height <= MAX_TREE_HEIGHT &&
	       !meta->root.height == !pointer_copies(&root->tree);
}

/* A copy that the root lists has every acknowledged frame, whatever else its disk has missed. */
static unsigned copies_that_answer(struct meta *meta)
{
	const struct ring *ring = &meta->journal.ring;
	unsigned copies = 0;
	for (unsigned copy = 0; copy < ring->copies; copy++)
		if (disk_answers(pool_state(meta->pool, address_disk(ring->starts[copy]))))
			copies |= 1U << copy;
	return copies;
}

/* Without one, a newer root than ours may have been published. */
static bool has_current_disk(struct pool *pool)
{
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++)
		if (pool_is_current(pool, disk))
			return true;
	return false;
}

/* What was replayed becomes durable in every copy that stays, before anything builds on it. */
int meta_begin_writing(struct meta *meta)
{
	if (meta->read_only || meta->salvaging || meta_halted(meta))
		return 0;
	const struct ring *ring = &meta->journal.ring;
	struct ring_copying copying = { ring, WAIT_FOR_ALL, .copies = (1U << ring->copies) - 1 };
	int err = pool_seal(meta->pool);
	if (!err && meta->copies_differ)
		err = journal_copy(meta, &copying);
	else if (!err)
		copying.copies =
			ring_flush(meta->pool, ring, copying.copies, pool_mark(meta->pool));
	if (err)
		return err;
	struct ring current = ring_subset(ring, copying.copies);
	if (!current.copies)
		return -EIO;
	meta->tree.heals = true;
	return current.copies == meta->listed_copies ? 0 : journal_adopt(meta, &current);
}

static int recover(struct meta *meta, const struct meta_options *options)
{
	struct ring *ring = &meta->journal.ring;
	meta->listed_copies = ring->copies;
	*ring = ring_subset(ring, copies_that_answer(meta));
	bool current = ring->copies && has_current_disk(meta->pool);
	int err = journal_replay(meta, &meta->copies_differ);
	if (err)
		return err;
	if (!current)
		fail(&meta->journal_damage, 0, "no current disk has a copy of the journal");
	if (options->salvage) {
		meta->salvaging = true;
		ring_encode(ring, &meta->published);
	} else if (meta_journal_damage(meta)) {
		struct error reason;
		fail(&reason, 0,
		     "%s, so recent changes may be missing; %sunmount and run fsck.fivefs",
		     meta_journal_damage(meta), current ? "" : "bring one back, or ");
		meta_halt(meta, reason.text);
	}
	return options->defers_writing ? 0 : meta_begin_writing(meta);
}

int meta_open(struct pool *pool, const struct meta_options *options, struct meta **meta,
	      struct error *error)
{
	*meta = store_create(pool, options);
	if (!*meta)
		return fail(error, -ENOMEM, "out of memory");
	pool_root(pool, &(*meta)->published);
	int err = 0;
	if (!decode_root(*meta))
		err = fail(error, -EIO,
			   "the labels do not say where the metadata is\n"
			   "if formatting was cut short, run mkfs.fivefs --force");
	else if ((err = recover(*meta, options)))
		fail(error, err, "the journal could not be recovered: %s%s", strerror(-err),
		     err == -ENOMEM ? "" : "\ncheck the disks, or mount with -o ro");
	if (err) {
		meta_close(*meta);
		*meta = NULL;
	}
	return err;
}

/* ---- settings and state ---- */

void meta_set_page_hooks(struct meta *meta, const struct page_hooks *hooks)
{
	meta->pages = hooks ? *hooks : (struct page_hooks){ 0 };
}

void meta_set_home_hook(struct meta *meta, home_hook *hook, void *context)
{
	meta->home = hook;
	meta->home_context = context;
}

void meta_set_cache(struct meta *meta, uint64_t bytes)
{
	if (!bytes)
		bytes = DEFAULT_CACHE_BYTES;
	cache_resize(&meta->tree.cache, bytes);
	pthread_mutex_lock(&meta->lock);
	meta->overlay_limit = min_u64(max_u64(bytes, 4 * MIB), 128 * MIB);
	pthread_mutex_unlock(&meta->lock);
}

uint64_t meta_generation(struct meta *meta)
{
	return current_root(meta).generation;
}

void meta_status(struct meta *meta, struct meta_status *status)
{
	const struct ring *ring = &meta->journal.ring;
	pthread_mutex_lock(&meta->lock);
	*status = (struct meta_status){
		.generation = meta->root.generation,
		.tree_nodes = meta->root.nodes,
		.tree_height = meta->root.height,
		.cached_nodes = meta->tree.cache.count,
		.overlay_bytes = meta->active.memory_bytes + meta->frozen.memory_bytes,
		.journal_blocks = ring->blocks,
		.journal_used_blocks = journal_used(&meta->journal) - !meta->journal.open.bytes,
		.copies = meta->least_copies,
		.node_copies = meta->copies,
		.copies_changed = meta->copies_changed,
		.journal_copies = ring->copies,
	};
	for (unsigned copy = 0; copy < ring->copies; copy++)
		status->journal[copy] =
			(struct extent){ address_disk(ring->starts[copy]),
					 address_block(ring->starts[copy]), ring->blocks };
	pthread_mutex_unlock(&meta->lock);
}
