/* The tree's shape, what it costs in I/O, and what becomes of damaged nodes. */
#include "../support/store.h"

enum { ITEMS = 12000, ITEM_BYTES = 600, ITEMS_PER_LEAF = NODE_BYTES / (ITEM_BYTES + 22) };

static int make_tree(void **state)
{
	store_setup(state);
	struct store *store = *state;
	store_make(store, 3, 256 * MIB);
	must(store_put(store, 0, ITEMS, ITEM_BYTES));
	must(meta_checkpoint(store->meta));
	store_crash(store, MEMORY_DROP_ALL);
	return 0;
}

struct wanted_node {
	struct key key;
	unsigned level;
	struct node_report node;
};

static int match_node(void *context, const struct node_report *node)
{
	struct wanted_node *wanted = context;
	if (node->level == wanted->level && key_compare(&node->first, &wanted->key) <= 0 &&
	    key_compare(&wanted->key, &node->last) <= 0)
		wanted->node = *node;
	return 0;
}

static struct node_report node_of(struct store *store, uint64_t number, unsigned level,
				  enum walk_mode mode)
{
	struct wanted_node wanted = { numbered_key(number), .level = level };
	must(meta_walk(store->meta, mode, &(struct key){ 0 }, UINT64_MAX, match_node, &wanted));
	assert_int_not_equal(wanted.node.copies, 0);
	return wanted.node;
}

static void rot(struct store *store, uint64_t address)
{
	memory_rot(store->rack.devices[address_disk(address)], address_block(address), NODE_BLOCKS);
}

static void it_packs_and_shrinks(void **state)
{
	struct store *store = *state;
	assert_int_equal(store_status(store).tree_height, 3);
	assert_in_range(store_status(store).tree_nodes, 1, ITEMS / ITEMS_PER_LEAF * 105 / 100);
	for (uint64_t first = 0; first < ITEMS; first += 100)
		must(store_delete(store, first, 99));
	must(meta_checkpoint(store->meta));
	assert_int_equal(store_status(store).tree_height, 2);
	assert_in_range(store_status(store).tree_nodes, 1, 10);
	store_expect(store, ITEMS - 1, 1, ITEM_BYTES);
	must(store_delete(store, 0, ITEMS));
	must(meta_checkpoint(store->meta));
	assert_int_equal(store_status(store).tree_nodes, 1);
	store_audit(store);
}

static void a_thin_leaf_joins_its_untouched_neighbour(void **state)
{
	struct store *store = *state;
	struct node_report leaf = node_of(store, 500, 0, WALK_POINTERS);
	uint64_t first = leaf.first.object, next = leaf.last.object;
	must(store_delete(store, first + 1, next - first - 1));
	must(meta_checkpoint(store->meta));
	assert_true(node_of(store, first, 0, WALK_POINTERS).last.object > next + 5);
}

static void changes_that_change_nothing_rewrite_no_leaf(void **state)
{
	struct store *store = *state;
	uint64_t address = node_of(store, 500, 0, WALK_POINTERS).addresses[0];
	struct txn txn = { 0 };
	txn_delete(&txn, file_key(500, ITEM_NAME, 7));
	must(meta_commit(store->meta, &txn, COMMIT_RESERVED));
	must(store_put(store, 500, 1, ITEM_BYTES));
	must(meta_checkpoint(store->meta));
	assert_int_equal(node_of(store, 500, 0, WALK_POINTERS).addresses[0], address);
}

static void a_fresh_key_leaves_no_trace(void **state)
{
	struct store *store = *state;
	uint64_t before = store_status(store).overlay_bytes;
	struct txn txn = { 0 };
	txn_insert(&txn, numbered_key(ITEMS), "a", 1);
	txn_put(&txn, numbered_key(ITEMS), "b", 1);
	must(meta_commit(store->meta, &txn, COMMIT_GROWS));
	must(store_delete(store, ITEMS, 1));
	assert_int_equal(store_status(store).overlay_bytes, before);
}

static void an_item_shows_among_deletions_that_were_passed_before(void **state)
{
	struct store *store = *state;
	struct key first = numbered_key(100), last = numbered_key(999);
	struct item item;
	must(store_delete(store, 100, 900));
	for (uint64_t step = 0; step < 400; step += 37) {
		must_give(meta_first(store->meta, first, last, &item), -ENOENT);
		must(store_put(store, 500 - step, 2 * step + 1, 1));
		must(meta_first(store->meta, first, last, &item));
		assert_int_equal(item.key.object, 500 - step);
		must(meta_last(store->meta, first, last, &item));
		assert_int_equal(item.key.object, 500 + step);
		must(store_delete(store, 500 - step, 2 * step + 1));
	}
	must(meta_first(store->meta, first, numbered_key(ITEMS), &item));
	assert_int_equal(item.key.object, 1000);
}

static void a_sweep_reads_many_leaves_a_seek_in_a_bounded_cache(void **state)
{
	struct store *store = *state;
	meta_set_cache(store->meta, 2 * MIB);
	uint64_t before = rack_counters(&store->rack).reads;
	store_expect(store, 0, ITEMS, ITEM_BYTES);
	assert_in_range(rack_counters(&store->rack).reads - before, 1, ITEMS / ITEMS_PER_LEAF / 8);
	assert_in_range(store_status(store).cached_nodes, 1, 2 * MIB / NODE_BYTES);
}

static void a_prefetched_range_needs_no_more_reads(void **state)
{
	struct store *store = *state;
	meta_prefetch(store->meta, numbered_key(3000), numbered_key(4500));
	uint64_t before = rack_counters(&store->rack).reads;
	store_expect(store, 3000, 1500, ITEM_BYTES);
	assert_int_equal(rack_counters(&store->rack).reads, before);
}

static void a_bad_copy_is_counted_and_healed(void **state)
{
	struct store *store = *state;
	uint64_t address = node_of(store, 5000, 0, WALK_POINTERS).addresses[0];
	rot(store, address);
	store_expect(store, 5000, 1, ITEM_BYTES);
	struct disk_status status;
	pool_status(store->pool, address_disk(address), &status);
	assert_int_equal(status.checksum_errors, 1);
	store_audit(store);
}

static void a_lost_write_shows(void **state)
{
	struct store *store = *state;
	static uint8_t old[NODE_BYTES];
	uint64_t from = node_of(store, 5000, 0, WALK_POINTERS).addresses[0];
	memory_peek(store->rack.devices[address_disk(from)], address_block(from) * BLOCK_BYTES, old,
		    sizeof(old));
	must(store_put(store, 5000, 1, 10));
	must(meta_checkpoint(store->meta));
	uint64_t to = node_of(store, 5000, 0, WALK_POINTERS).addresses[0];
	le_set(((struct ondisk_node *)old)->address, to);
	node_seal(old);
	memory_poke(store->rack.devices[address_disk(to)], address_block(to) * BLOCK_BYTES, old,
		    sizeof(old));
	store_crash(store, MEMORY_DROP_ALL);
	store_expect(store, 5000, 1, 10);
}

static int count_node(void *context, const struct node_report *node)
{
	uint64_t *counts = context;
	counts[0]++;
	counts[1] += node->repaired != 0;
	return 0;
}

static void a_walk_in_steps_repairs_what_lookups_never_read(void **state)
{
	struct store *store = *state;
	rot(store, node_of(store, 100, 0, WALK_POINTERS).addresses[1]);
	uint64_t unreadable = node_of(store, ITEMS - 1, 1, WALK_POINTERS).addresses[1];
	memory_bad_sector(store->rack.devices[address_disk(unreadable)], address_block(unreadable));
	assert_int_equal(node_of(store, 100, 0, WALK_VERIFY).bad, 2);

	uint64_t counts[2] = { 0 };
	struct key cursor = { 0 };
	int more;
	while ((more = meta_walk(store->meta, WALK_REPAIR, &cursor, 7, count_node, counts)) == 1)
		;
	must(more);
	assert_int_equal(counts[0], store_status(store).tree_nodes);
	assert_int_equal(counts[1], 2);
	store_crash(store, MEMORY_DROP_ALL);
	store_audit(store);
}

static void lose_node(struct store *store, uint64_t number, unsigned level)
{
	struct node_report node = node_of(store, number, level, WALK_POINTERS);
	uint64_t first = node.first.space == SPACE_FILES ? node.first.object : 0;
	uint64_t end = node.last.space == SPACE_FILES ? node.last.object : ITEMS;
	struct item item;
	rot(store, node.addresses[0]);
	rot(store, node.addresses[1]);
	if (!level)
		must_give(meta_get(store->meta, numbered_key(number), &item), -EIO);
	assert_true(node_of(store, number, level, WALK_VERIFY).dead);

	store_salvage(store);
	store_expect(store, 0, first, ITEM_BYTES);
	store_expect(store, end, ITEMS - end, ITEM_BYTES);
	must_give(meta_first(store->meta, numbered_key(first), numbered_key(end - 1), &item),
		  -ENOENT);
	must(store_put(store, 0, ITEMS, ITEM_BYTES));
	must(meta_checkpoint(store->meta));
}

static void salvage_loses_only_what_a_dead_node_held(void **state)
{
	lose_node(*state, 5000, 0);
	lose_node(*state, ITEMS - 1, 1);
	lose_node(*state, 0, 1);
	lose_node(*state, 0, 2);
}

static void a_dead_leaf_halts_only_a_checkpoint_that_must_change_it(void **state)
{
	struct store *store = *state;
	struct node_report leaf = node_of(store, 5000, 0, WALK_POINTERS);
	struct node_report left = node_of(store, leaf.first.object - 1, 0, WALK_POINTERS);
	rot(store, leaf.addresses[0]);
	rot(store, leaf.addresses[1]);
	must(store_delete(store, left.first.object + 1, left.last.object - left.first.object - 1));
	must(meta_checkpoint(store->meta));
	must(store_put(store, 5000, 1, 10));
	must_give(meta_checkpoint(store->meta), -EIO);
	must_give(store_put(store, 0, 1, 10), -EROFS);
	store_salvage(store);
	store_expect(store, 5000, 1, 10);
}

static void the_verifier_names_each_flaw(void **state)
{
	struct store *store = *state;
	static uint8_t good[NODE_BYTES], bad[NODE_BYTES];
	uint64_t address = node_of(store, 0, 1, WALK_POINTERS).addresses[0];
	memory_peek(store->rack.devices[address_disk(address)],
		    address_block(address) * BLOCK_BYTES, good, NODE_BYTES);
	must(node_verify(good, pool_uuid(store->pool), NULL));
	const size_t slots = sizeof(struct ondisk_node);
	const struct {
		size_t offset;
		const char *words;
	} flaws[] = {
		{ 0, "not a tree node" },
		{ offsetof(struct ondisk_node, array_uuid), "another array" },
		{ offsetof(struct ondisk_node, level), "level" },
		{ offsetof(struct ondisk_node, count) + 1, "slots" },
		{ slots, "out of order" },
		{ slots + offsetof(struct ondisk_slot, offset), "out of place" },
		{ slots + offsetof(struct ondisk_slot, bytes), "does not point" },
	};
	for (size_t i = 0; i < COUNT_OF(flaws); i++) {
		struct error error;
		memcpy(bad, good, NODE_BYTES);
		bad[flaws[i].offset] ^= 0x40;
		node_seal(bad);
		must_give(node_verify(bad, pool_uuid(store->pool), &error), -EIO);
		must_say(&error, flaws[i].words);
	}
}

#define TREE_TEST(test) cmocka_unit_test_setup_teardown(test, make_tree, store_teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TREE_TEST(it_packs_and_shrinks),
		TREE_TEST(a_thin_leaf_joins_its_untouched_neighbour),
		TREE_TEST(changes_that_change_nothing_rewrite_no_leaf),
		TREE_TEST(a_fresh_key_leaves_no_trace),
		TREE_TEST(an_item_shows_among_deletions_that_were_passed_before),
		TREE_TEST(a_sweep_reads_many_leaves_a_seek_in_a_bounded_cache),
		TREE_TEST(a_prefetched_range_needs_no_more_reads),
		TREE_TEST(a_bad_copy_is_counted_and_healed),
		TREE_TEST(a_lost_write_shows),
		TREE_TEST(a_walk_in_steps_repairs_what_lookups_never_read),
		TREE_TEST(salvage_loses_only_what_a_dead_node_held),
		TREE_TEST(a_dead_leaf_halts_only_a_checkpoint_that_must_change_it),
		TREE_TEST(the_verifier_names_each_flaw),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
