/* Metadata follows the disks as they come, grow, die and go, whenever the power fails. */
#include "../support/store.h"

enum { ITEMS = 2000, ITEM_BYTES = 500 };

static void make_filled(struct store *store, unsigned disks, uint64_t disk_bytes)
{
	store_make(store, disks, disk_bytes);
	must(store_put(store, 0, ITEMS, ITEM_BYTES));
	must(meta_checkpoint(store->meta));
	must(store_put(store, ITEMS, 10, ITEM_BYTES));
	must(meta_sync(store->meta));
}

static int rehome(struct store *store, unsigned copies)
{
	struct key cursor = { 0 };
	int more = space_follow_pool(store->space);
	if (!more)
		while ((more = space_rehome_metadata(store->space, copies, &cursor)) == 1)
			;
	return more;
}

static unsigned add_disk(struct store *store, uint64_t bytes)
{
	unsigned disk;
	must(pool_add(store->pool, memory_hold(rack_add(&store->rack, 1, bytes)), &disk, NULL));
	return disk;
}

static void drop_device(struct store *store, unsigned place)
{
	struct device *device = rack_take(&store->rack, place);
	devices_close(&device, 1);
}

/* With any `lost` consecutive disks of the rack away, all is there and can be changed. */
static void expect_survival(struct store *store, unsigned lost)
{
	for (unsigned first = 0; first + lost <= store->rack.count; first++) {
		struct store copy = { 0 };
		rack_copy(&copy.rack, &store->rack, MEMORY_DROP_ALL);
		for (unsigned i = 0; i < lost; i++)
			drop_device(&copy, first);
		store_open(&copy);
		store_expect(&copy, 0, ITEMS + 10, ITEM_BYTES);
		must(store_put(&copy, 0, 100, 1));
		must(meta_checkpoint(copy.meta));
		store_free(&copy);
	}
}

static void a_second_disk_takes_the_second_copy(void **state)
{
	struct store *store = *state;
	make_filled(store, 1, 64 * MIB);
	assert_int_equal(store_status(store).journal_copies, 2);
	add_disk(store, 64 * MIB);
	must(rehome(store, 0));
	store_audit(store);
	expect_survival(store, 1);

	uint64_t writes = rack_counters(&store->rack).writes;
	must(rehome(store, 0));
	assert_int_equal(rack_counters(&store->rack).writes, writes);
}

static void three_copies_survive_two_losses(void **state)
{
	struct store *store = *state;
	make_filled(store, 4, 64 * MIB);
	must(rehome(store, 3));
	store_audit(store);
	expect_survival(store, 2);
	store_crash(store, MEMORY_DROP_ALL);
	assert_int_equal(store_status(store).copies, 3);
}

static void add_partitions(struct store *store, unsigned count, uint64_t bytes, uint64_t physical)
{
	for (unsigned i = 0; i < count; i++)
		memory_set_physical_disk(rack_add(&store->rack, 1, bytes), physical);
}

/* The partitions are the largest members, which would otherwise take both copies. */
static void copies_avoid_partitions_of_one_disk(void **state)
{
	struct store *store = *state;
	add_partitions(store, 2, 256 * MIB, 1);
	make_filled(store, 1, 64 * MIB);
	assert_true(space_capacity(store->space, 2) * BLOCK_BYTES < 64 * MIB);
	expect_survival(store, 2);
}

static void a_second_physical_disk_takes_the_second_copy(void **state)
{
	struct store *store = *state;
	add_partitions(store, 2, 256 * MIB, 1);
	make_filled(store, 0, 0);
	assert_true(space_capacity(store->space, 2) * BLOCK_BYTES > 128 * MIB);
	expect_survival(store, 1);
	add_disk(store, 64 * MIB);
	must(rehome(store, 0));
	store_audit(store);
	expect_survival(store, 2);
}

static void a_dead_disk_is_replaced_by_the_others(void **state)
{
	struct store *store = *state;
	make_filled(store, 3, 64 * MIB);
	unsigned dead = store_status(store).journal[0].disk;
	memory_set_health(store->rack.devices[dead], MEMORY_DEAD);
	must(meta_checkpoint(store->meta));
	must_give(space_disk_empty(store->space, dead), 0);
	must(rehome(store, 0));
	must_give(space_disk_empty(store->space, dead), 1);
	must(pool_remove(store->pool, dead));
	must(space_follow_pool(store->space));
	drop_device(store, dead);
	store_audit(store);
	expect_survival(store, 1);
}

static void draining_is_safe_at_any_cut(UNUSED void **state)
{
	struct store original = { 0 };
	make_filled(&original, 3, 64 * MIB);
	unsigned leaving = store_status(&original).journal[0].disk;
	must(pool_set_draining(original.pool, leaving, true));
	for (uint64_t nth = 1, struck = true; struck; nth += soaking() ? 1 : 3) {
		struct store store = { 0 };
		rack_copy(&store.rack, &original.rack, MEMORY_DROP_ALL);
		store_open(&store);
		memory_cut_at(store.rack.devices, store.rack.count, nth);
		int err = rehome(&store, 0);
		struck = memory_fault_struck(store.rack.devices[0]);
		require(struck || !err, "rehoming failed with %d", err);
		store_crash(&store, nth);
		store_audit(&store);
		store_expect(&store, ITEMS - 100, 110, ITEM_BYTES);
		must(rehome(&store, 0));
		must_give(space_disk_empty(store.space, leaving), 1);
		store_free(&store);
	}
	store_free(&original);
}

static void the_journal_grows_with_the_array_and_shrinks_to_fit(void **state)
{
	struct store *store = *state;
	make_filled(store, 2, 64 * MIB);
	add_disk(store, 2 * GIB);
	unsigned leaving = add_disk(store, 2 * GIB);
	must(pool_set_draining(store->pool, 0, true));
	must(pool_set_draining(store->pool, 1, true));
	must(rehome(store, 0));
	assert_int_equal(store_status(store).journal_blocks * BLOCK_BYTES, 64 * MIB);
	expect_survival(store, 1);

	must(pool_set_draining(store->pool, 0, false));
	must(pool_set_draining(store->pool, leaving, true));
	must(rehome(store, 0));
	must_give(space_disk_empty(store->space, leaving), 1);
	assert_true(store_status(store).journal_blocks * BLOCK_BYTES < 64 * MIB);
	store_audit(store);
	expect_survival(store, 1);
}

static void metadata_stays_where_it_is_if_nowhere_has_room(void **state)
{
	struct store *store = *state;
	make_filled(store, 3, 64 * MIB);
	struct meta_status status = store_status(store);
	unsigned third = 3 - status.journal[0].disk - status.journal[1].disk;
	struct space_status room;
	struct extent all;
	space_status(store->space, third, &room);
	must(space_take(store->space, &(struct space_request){ third, .blocks = room.largest },
			&all));
	must(pool_set_draining(store->pool, status.journal[0].disk, true));
	must_give(rehome(store, 0), -ENOSPC);
	assert_int_equal(store_status(store).journal_copies, 2);
	store_audit(store);
	must(space_return(store->space, all));
	must(rehome(store, 0));
	must_give(space_disk_empty(store->space, status.journal[0].disk), 1);
}

static void growth_and_a_reused_id_are_entered_at_mount(void **state)
{
	struct store *store = *state;
	struct space_status status;
	make_filled(store, 2, 64 * MIB);
	unsigned id = add_disk(store, 256 * MIB);
	must(space_follow_pool(store->space));
	must(meta_sync(store->meta));
	must(pool_remove(store->pool, id));
	drop_device(store, id);
	assert_int_equal(add_disk(store, 64 * MIB), id);
	memory_resize(store->rack.devices[0], 100 * MIB);
	must(pool_grow(store->pool, 0));
	store_crash(store, MEMORY_DROP_ALL);
	space_status(store->space, 0, &status);
	assert_int_equal(status.blocks * BLOCK_BYTES, 100 * MIB);
	store_audit(store);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(a_second_disk_takes_the_second_copy),
		STORE_TEST(three_copies_survive_two_losses),
		STORE_TEST(copies_avoid_partitions_of_one_disk),
		STORE_TEST(a_second_physical_disk_takes_the_second_copy),
		STORE_TEST(a_dead_disk_is_replaced_by_the_others),
		cmocka_unit_test(draining_is_safe_at_any_cut),
		STORE_TEST(the_journal_grows_with_the_array_and_shrinks_to_fit),
		STORE_TEST(metadata_stays_where_it_is_if_nowhere_has_room),
		STORE_TEST(growth_and_a_reused_id_are_entered_at_mount),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
