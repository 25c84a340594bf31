/* The journal: what a sync costs, its ring, its copies, damage, and data on its way home. */
#include "../support/store.h"

static struct device *disk_of(struct store *store, struct extent extent)
{
	return store->rack.devices[extent.disk];
}

/* Syncs items 0 to count - 1, in a frame each. Returns where in the ring the first lies. */
static uint64_t sync_frames(struct store *store, unsigned count)
{
	struct ondisk_root root;
	must(store_put(store, 1000, 1, 10));
	must(meta_sync(store->meta));
	pool_root(store->pool, &root);
	uint64_t first = le_get(root.replay_block) + store_status(store).journal_used_blocks;
	for (unsigned i = 0; i < count; i++) {
		must(store_put(store, i, 1, 100));
		must(meta_sync(store->meta));
	}
	return first;
}

static void rot_frame(struct store *store, struct extent copy, uint64_t block)
{
	memory_poke(disk_of(store, copy), (copy.start + block) * BLOCK_BYTES + 100, "rot", 3);
}

static void a_sync_is_one_write_and_one_flush_for_each_copy(void **state)
{
	struct store *store = *state;
	store_make(store, 4, 64 * MIB);
	struct memory_counters before = rack_counters(&store->rack);
	assert_false(meta_unsynced(store->meta));
	must(store_put(store, 0, 100, 100));
	assert_true(meta_unsynced(store->meta));
	must(meta_sync(store->meta));
	must(meta_sync(store->meta));
	struct memory_counters after = rack_counters(&store->rack);
	assert_int_equal(after.writes - before.writes, 2);
	assert_int_equal(after.flushes - before.flushes, 2);
	assert_int_equal(after.reads, before.reads);
}

static void the_ring_wraps_and_memory_stays_bounded(void **state)
{
	struct store *store = *state;
	store->options.cache_bytes = MIB;
	store_make(store, 2, 64 * MIB);
	for (unsigned round = 1; round <= 30; round++) {
		must(store_put(store, 0, 150, MAX_VALUE_BYTES - round));
		assert_in_range(store_status(store).overlay_bytes, 0, 4 * MIB);
		if (round % 3)
			continue;
		must(meta_sync(store->meta));
		store_crash(store, MEMORY_DROP_ALL);
		store_expect(store, 0, 150, MAX_VALUE_BYTES - round);
	}
	assert_in_range(meta_generation(store->meta), 4, 12);
	store_audit(store);
}

static void a_transaction_is_all_or_nothing(void **state)
{
	struct store *store = *state;
	static const uint8_t value[MAX_VALUE_BYTES + 1];
	struct txn txn = { 0 };
	struct item item;
	store_make(store, 1, 64 * MIB);
	for (unsigned i = 0; i <= TXN_MAX_CHANGES; i++)
		txn_put(&txn, numbered_key(i), value, 1);
	must_give(meta_commit(store->meta, &txn, COMMIT_GROWS), -E2BIG);
	txn_put(&txn, numbered_key(0), value, 1);
	txn_put(&txn, numbered_key(1), value, sizeof(value));
	must_give(meta_commit(store->meta, &txn, COMMIT_GROWS), -E2BIG);
	must_give(meta_get(store->meta, numbered_key(0), &item), -ENOENT);
}

static void a_read_only_open_replays_and_writes_nothing(void **state)
{
	struct store *store = *state;
	store_make(store, 2, 64 * MIB);
	uint64_t first = sync_frames(store, 5);
	rot_frame(store, store_status(store).journal[0], first);
	store_close(store);
	rack_set_health(&store->rack, MEMORY_READ_ONLY);
	store->options.read_only = true;
	store_open(store);
	store_expect(store, 0, 5, 100);
	must_give(store_put(store, 9, 1, 1), -EROFS);
	must_give(meta_checkpoint(store->meta), -EROFS);
	must(meta_sync(store->meta));
	assert_int_equal(rack_counters(&store->rack).refused, 0);
}

static void each_frame_comes_from_any_copy_and_the_copies_are_mended(void **state)
{
	struct store *store = *state;
	store_make(store, 2, 64 * MIB);
	uint64_t first = sync_frames(store, 6);
	struct meta_status status = store_status(store);
	for (unsigned round = 0; round < 2; round++) {
		for (unsigned i = 0; i < 5; i++)
			rot_frame(store, status.journal[(i + round) % 2], first + i);
		struct extent copy = status.journal[round];
		memory_bad_sector(disk_of(store, copy), copy.start + first + 5);
		store_crash(store, MEMORY_DROP_ALL);
		assert_null(meta_halted(store->meta));
		store_expect(store, 0, 6, 100);
	}
}

static void damage_is_not_taken_for_the_end(void **state)
{
	struct store *store = *state;
	struct item item;
	store_make(store, 2, 64 * MIB);
	uint64_t first = sync_frames(store, 6);
	for (unsigned copy = 0; copy < 2; copy++)
		rot_frame(store, store_status(store).journal[copy], first + 3);
	uint64_t writes = rack_counters(&store->rack).writes;
	store_crash(store, MEMORY_DROP_ALL);
	expect_words(meta_halted(store->meta), "damaged in every copy", __FILE__, __LINE__);
	must_give(store_put(store, 9, 1, 1), -EROFS);
	assert_int_equal(rack_counters(&store->rack).writes, writes);

	store_salvage(store);
	store_expect(store, 0, 3, 100);
	must_give(meta_first(store->meta, numbered_key(3), numbered_key(5), &item), -ENOENT);
}

static void a_journal_that_is_gone_is_not_taken_for_an_empty_one(void **state)
{
	struct store *store = *state;
	store_make(store, 2, 64 * MIB);
	must(store_put(store, 0, 500, 100));
	must(meta_checkpoint(store->meta));
	for (unsigned copy = 0; copy < 2; copy++) {
		struct extent extent = store_status(store).journal[copy];
		for (uint64_t block = 0; block < 32; block++)
			memory_poke(disk_of(store, extent), (extent.start + block) * BLOCK_BYTES,
				    "", 1);
	}
	store_crash(store, MEMORY_DROP_ALL);
	assert_non_null(meta_halted(store->meta));
	store_salvage(store);
	store_expect(store, 0, 500, 100);
}

static void a_copy_that_missed_a_frame_is_never_read_again(void **state)
{
	struct store *store = *state;
	struct ondisk_root root;
	store_make(store, 3, 64 * MIB);
	struct meta_status status = store_status(store);
	memory_set_health(disk_of(store, status.journal[0]), MEMORY_DEAD);
	sync_frames(store, 1);
	pool_root(store->pool, &root);
	assert_int_equal(address_disk(le_get(root.journal[0])), status.journal[1].disk);
	assert_int_equal(le_get(root.journal[1]), 0);

	store_close(store);
	memory_set_health(disk_of(store, status.journal[0]), MEMORY_HEALTHY);
	struct device *current = rack_take(&store->rack, status.journal[1].disk);
	store_open(store);
	expect_words(meta_halted(store->meta), "no current disk", __FILE__, __LINE__);
	store_close(store);
	rack_put(&store->rack, current);
	store_open(store);
	assert_null(meta_halted(store->meta));
	store_expect(store, 0, 1, 100);
}

static void losing_every_copy_halts_and_keeps_what_was_acknowledged(void **state)
{
	struct store *store = *state;
	store_make(store, 3, 64 * MIB);
	sync_frames(store, 3);
	for (unsigned copy = 0; copy < 2; copy++)
		memory_set_health(disk_of(store, store_status(store).journal[copy]), MEMORY_DEAD);
	must(store_put(store, 3, 1, 100));
	must_give(meta_sync(store->meta), -EIO);
	must_give(meta_sync(store->meta), -EIO);
	must_give(store_put(store, 4, 1, 100), -EROFS);
	store_close(store);
	rack_set_health(&store->rack, MEMORY_HEALTHY);
	store_salvage(store);
	store_expect(store, 0, 3, 100);
}

struct last_moment {
	struct store *store;
	unsigned checked;
};

static void expect_all_flushed(void *context, struct device *device, enum memory_event event)
{
	struct last_moment *moment = context;
	if (event != MEMORY_WILL_FLUSH || moment->checked++)
		return;
	for (unsigned disk = 2; disk < 4; disk++) {
		struct memory_counters counters =
			memory_counters(moment->store->rack.devices[disk]);
		assert_ptr_not_equal(moment->store->rack.devices[disk], device);
		assert_true(counters.written_blocks > 200);
		assert_int_equal(counters.unflushed_blocks, 0);
	}
}

/* The journal's own flush cannot stand in for theirs when they lie on other disks. */
static void nodes_are_durable_before_their_checkpoint_closes(void **state)
{
	struct store *store = *state;
	struct last_moment moment = { store, 0 };
	store_make(store, 4, 64 * MIB);
	for (unsigned disk = 0; disk < 2; disk++) {
		struct space_status status;
		space_status(store->space, disk, &status);
		must(space_take(store->space,
				&(struct space_request){ disk, .blocks = status.largest },
				&(struct extent){ 0 }));
	}
	must(store_put(store, 0, 1000, 1000));
	must(meta_sync(store->meta));
	memory_watch(disk_of(store, store_status(store).journal[0]), expect_all_flushed, &moment);
	must(meta_checkpoint(store->meta));
	assert_true(moment.checked);
	memory_watch(disk_of(store, store_status(store).journal[0]), NULL, NULL);
}

/* ---- data on its way home ---- */

static int write_even_blocks(void *context, struct snapshot *snapshot, struct pending_block *blocks,
			     size_t count)
{
	struct store *store = context;
	struct item item;
	must(store_delete(store, 7, 1));
	must(snapshot_last(snapshot, numbered_key(0), numbered_key(99), &item));
	assert_int_equal(item.key.object, 7);
	assert_false(meta_crowded(store->meta));
	assert_int_equal(count, 4);
	for (size_t i = 0; i < count; i++) {
		assert_int_equal(blocks[i].block, i);
		assert_int_equal(((const uint8_t *)blocks[i].data)[BLOCK_BYTES - 1], 'a' + i);
		blocks[i].home = i % 2 == 0;
	}
	return 0;
}

static void blocks_that_go_home_leave_the_map(void **state)
{
	struct store *store = *state;
	struct txn txn = { 0 };
	struct item item;
	store_make(store, 2, 64 * MIB);
	meta_set_home_hook(store->meta, write_even_blocks, store);
	must(store_put(store, 7, 1, 10));
	for (int block = 3; block >= 0; block--) {
		memset(item.value, 'a' + block, BLOCK_BYTES);
		txn_put(&txn, key_of(SPACE_PENDING, 7, block), item.value, BLOCK_BYTES);
	}
	must(meta_commit(store->meta, &txn, COMMIT_RESERVED));
	must(meta_checkpoint(store->meta));
	store_crash(store, MEMORY_DROP_ALL);
	for (unsigned block = 0; block < 4; block++)
		must_give(meta_get(store->meta, key_of(SPACE_PENDING, 7, block), &item),
			  block % 2 ? 0 : -ENOENT);
}

static void count_wake(void *context)
{
	++*(unsigned *)context;
}

static void the_background_hears_in_time_and_then_rests(void **state)
{
	struct store *store = *state;
	unsigned wakes = 0;
	store_make(store, 2, 256 * MIB);
	meta_set_waker(store->meta, count_wake, &wakes);
	must(store_put(store, 0, 100, 100));
	assert_int_equal(wakes, 1);
	uint64_t generation = meta_generation(store->meta);
	for (uint64_t number = 0; !meta_wants_checkpoint(store->meta); number++)
		must(store_put(store, number, 1, 1000));
	assert_true(wakes > 1);
	assert_int_equal(meta_generation(store->meta), generation);
	must(meta_checkpoint(store->meta));
	assert_false(meta_wants_checkpoint(store->meta));
	assert_false(meta_unsynced(store->meta));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(a_sync_is_one_write_and_one_flush_for_each_copy),
		STORE_TEST(the_ring_wraps_and_memory_stays_bounded),
		STORE_TEST(a_transaction_is_all_or_nothing),
		STORE_TEST(a_read_only_open_replays_and_writes_nothing),
		STORE_TEST(each_frame_comes_from_any_copy_and_the_copies_are_mended),
		STORE_TEST(damage_is_not_taken_for_the_end),
		STORE_TEST(a_journal_that_is_gone_is_not_taken_for_an_empty_one),
		STORE_TEST(a_copy_that_missed_a_frame_is_never_read_again),
		STORE_TEST(losing_every_copy_halts_and_keeps_what_was_acknowledged),
		STORE_TEST(nodes_are_durable_before_their_checkpoint_closes),
		STORE_TEST(blocks_that_go_home_leave_the_map),
		STORE_TEST(the_background_hears_in_time_and_then_rests),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
