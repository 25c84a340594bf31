/* A store for tests, and an audit of its blocks that shares no code with it. */
#include "store.h"

#include <inttypes.h>

void store_format(struct store *store, unsigned copies)
{
	log_to(LOG_TO_NOWHERE);
	must(pool_create(store->rack.devices, store->rack.count, "store", &store->pool, NULL));
	must(space_format(store->pool, (struct metadata_copies){ copies, true }, &store->options,
			  &store->meta, &store->space, NULL));
	must(meta_checkpoint(store->meta));
}

void store_make(struct store *store, unsigned disks, uint64_t disk_bytes)
{
	rack_add(&store->rack, disks, disk_bytes);
	store_format(store, 2);
}

int store_try_open(struct store *store)
{
	struct pool_options options = { .read_only = store->options.read_only, .degraded = true };
	int err = pool_open(store->rack.devices, store->rack.count, &options, &store->pool, NULL);
	if (!err)
		err = meta_open(store->pool, &store->options, &store->meta, NULL);
	if (!err && !store->options.salvage)
		err = space_open(store->pool, store->meta, &store->space, NULL);
	if (!err && store->space && !options.read_only && !meta_halted(store->meta))
		err = space_recover(store->space);
	if (err)
		store_close(store);
	return err;
}

void store_open(struct store *store)
{
	must(store_try_open(store));
}

void store_close(struct store *store)
{
	space_close(store->space);
	meta_close(store->meta);
	if (store->pool)
		pool_close(store->pool);
	store->space = NULL;
	store->meta = NULL;
	store->pool = NULL;
}

void store_crash(struct store *store, uint64_t seed)
{
	memory_cut(store->rack.devices, store->rack.count);
	store_close(store);
	memory_power_cycle(store->rack.devices, store->rack.count, seed);
	store_open(store);
}

void store_free(struct store *store)
{
	store_close(store);
	rack_free(&store->rack);
}

int store_setup(void **state)
{
	*state = calloc(1, sizeof(struct store));
	return *state ? 0 : -1;
}

int store_teardown(void **state)
{
	store_free(*state);
	free(*state);
	return 0;
}

static int drop_if_dead(void *context, const struct node_report *node)
{
	return node->dead ? meta_drop_node(context, node) : 0;
}

void store_salvage(struct store *store)
{
	store_close(store);
	store->options.salvage = true;
	store_open(store);
	store->options.salvage = false;
	must(meta_walk(store->meta, WALK_VERIFY, &(struct key){ 0 }, UINT64_MAX, drop_if_dead,
		       store->meta));
	must(space_rebuild(store->pool, store->meta, &store->space, NULL));
	must(meta_checkpoint(store->meta));
	store_crash(store, MEMORY_DROP_ALL);
	assert_null(meta_halted(store->meta));
	store_audit(store);
}

struct meta_status store_status(struct store *store)
{
	struct meta_status status;
	meta_status(store->meta, &status);
	return status;
}

/* ---- the audit ---- */

struct audit {
	VEC(struct extent) extents;
	uint64_t nodes;
};

static int note_node(void *context, const struct node_report *node)
{
	struct audit *audit = context;
	require(!node->dead && !node->bad, "a node of level %u is damaged", node->level);
	audit->nodes++;
	for (unsigned copy = 0; copy < node->copies; copy++)
		must(vec_push(&audit->extents,
			      (struct extent){ address_disk(node->addresses[copy]),
					       address_block(node->addresses[copy]),
					       NODE_BLOCKS }));
	return 0;
}

static uint64_t note_items(struct store *store, struct audit *audit, enum key_space list)
{
	struct item item = { 0 };
	struct key last = key_of(list, UINT64_MAX, UINT64_MAX);
	uint64_t count = 0;
	int err;
	for (struct key key = key_of(list, 0, 0);
	     !(err = meta_first(store->meta, key, last, &item));
	     key = key_after(item.key), count++) {
		const struct ondisk_owner *owner = (const struct ondisk_owner *)item.value;
		uint64_t blocks =
			list == SPACE_OWNERS ? le_get(owner->blocks) : le_load(item.value, 8);
		if (list != SPACE_FREE_BY_SIZE)
			must(vec_push(&audit->extents,
				      (struct extent){ item.key.object, item.key.index, blocks }));
	}
	must_give(err, -ENOENT);
	return count;
}

static void audit_free_trees(struct store *store, unsigned disk)
{
	uint64_t blocks = 0, bulk = 0, extents = 0, end = 0;
	struct extent extent;
	struct item item;
	for (; !space_next_free(store->space, disk, end, &extent); extents++) {
		require(extent.start > end, "free extents touch at %" PRIu64, end);
		must(meta_get(
			store->meta,
			key_of(SPACE_FREE_BY_SIZE, address_of(disk, extent.blocks), extent.start),
			&item));
		blocks += extent.blocks;
		bulk += extent.blocks >= BULK_BLOCKS ? extent.blocks : 0;
		end = extent.start + extent.blocks;
	}
	struct space_status status;
	space_status(store->space, disk, &status);
	assert_int_equal(status.free_blocks, blocks);
	assert_int_equal(status.free_extents, extents);
	must(meta_get(store->meta, key_of(SPACE_DISKS, disk, 0), &item));
	const struct ondisk_disk_space *record = (const struct ondisk_disk_space *)item.value;
	assert_int_equal(le_get(record->free_blocks), blocks);
	assert_int_equal(le_get(record->bulk_blocks), bulk);
	assert_int_equal(le_get(record->free_extents), extents);
}

void store_audit(struct store *store)
{
	struct audit audit = { 0 };
	must(meta_walk(store->meta, WALK_VERIFY, &(struct key){ 0 }, UINT64_MAX, note_node,
		       &audit));
	assert_int_equal(audit.nodes, store_status(store).tree_nodes);
	assert_int_equal(note_items(store, &audit, SPACE_FREE_BY_ADDRESS),
			 note_items(store, &audit, SPACE_FREE_BY_SIZE));
	note_items(store, &audit, SPACE_HELD);
	note_items(store, &audit, SPACE_DEFERRED);
	note_items(store, &audit, SPACE_OWNERS);
	require(audit.extents.at, "no block is accounted for");
	qsort(audit.extents.at, audit.extents.count, sizeof(struct extent), extent_compare);

	const struct extent *next = audit.extents.at, *end = next + audit.extents.count;
	for (unsigned disk = 0; disk < pool_disk_limit(store->pool); disk++) {
		if (pool_state(store->pool, disk) == DISK_ABSENT)
			continue;
		uint64_t at = LABEL_ZONE_BLOCKS;
		for (; next < end && next->disk == disk; at += next++->blocks)
			require(next->start == at, "disk %u: block %" PRIu64 " is %s", disk,
				min_u64(at, next->start), next->start < at ? "used twice" : "lost");
		assert_int_equal(at, pool_disk_blocks(store->pool, disk) - LABEL_ZONE_BLOCKS);
		audit_free_trees(store, disk);
	}
	assert_ptr_equal(next, end);
	free(audit.extents.at);
}

/* ---- numbered items ---- */

enum { ITEMS_PER_COMMIT = 16 };

struct key numbered_key(uint64_t number)
{
	return file_key(number, ITEM_INLINE, 0);
}

int store_put(struct store *store, uint64_t first, uint64_t count, size_t bytes)
{
	struct txn txn = { 0 };
	uint8_t value[MAX_VALUE_BYTES];
	int err = 0;
	for (uint64_t i = 1; !err && i <= count; i++) {
		pattern_fill(value, bytes, first + i - 1, 0);
		txn_put(&txn, numbered_key(first + i - 1), value, bytes);
		if (i == count || i % ITEMS_PER_COMMIT == 0)
			err = meta_commit(store->meta, &txn, COMMIT_GROWS);
	}
	return err;
}

int store_delete(struct store *store, uint64_t first, uint64_t count)
{
	struct txn txn = { 0 };
	int err = 0;
	for (uint64_t i = 1; !err && i <= count; i++) {
		txn_delete(&txn, numbered_key(first + i - 1));
		if (i == count || i % ITEMS_PER_COMMIT == 0)
			err = meta_commit(store->meta, &txn, COMMIT_RESERVED);
	}
	return err;
}

void store_expect(struct store *store, uint64_t first, uint64_t count, size_t bytes)
{
	uint8_t value[MAX_VALUE_BYTES];
	struct item item;
	for (uint64_t number = first; number < first + count; number++) {
		pattern_fill(value, bytes, number, 0);
		must(meta_get(store->meta, numbered_key(number), &item));
		require(item.bytes == bytes && !memcmp(item.value, value, bytes),
			"item %" PRIu64 " is wrong", number);
	}
}
