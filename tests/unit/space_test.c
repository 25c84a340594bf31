/* The allocator against a bitmap, and what it promises on crashes and on a full array. */
#include "../support/store.h"

enum { BLOCKS = 3000 };

struct bitmap {
	bool used[BLOCKS];
	VEC(struct extent) held, retired;
};

static uint64_t run_at(const struct bitmap *bitmap, uint64_t start)
{
	uint64_t end = start;
	while (end < BLOCKS && !bitmap->used[end])
		end++;
	return end - start;
}

/* Where a request must go, or BLOCKS. */
static uint64_t expected_start(const struct bitmap *bitmap, const struct space_request *request)
{
	if (request->near && run_at(bitmap, request->near) >= request->blocks)
		return request->near;
	uint64_t best = BLOCKS, best_run = UINT64_MAX;
	for (uint64_t start = 0, run; !request->exactly_there && start < BLOCKS; start += run + 1) {
		run = run_at(bitmap, start);
		if (run >= request->blocks && run < best_run) {
			best = start;
			best_run = request->fit == SPACE_FIRST_FIT ? 0 : run;
		}
	}
	return best;
}

static void mark(struct bitmap *bitmap, struct extent extent, bool used)
{
	memset(bitmap->used + extent.start, used, extent.blocks);
}

static void take_one(struct space *space, struct bitmap *bitmap, struct dice *dice)
{
	struct space_request request = { .blocks = 1 + dice_below(dice, 1 << dice_below(dice, 8)),
					 .fit = dice_below(dice, 2) };
	if (!dice_below(dice, 3)) {
		request.near = 1 + dice_below(dice, BLOCKS - 1);
		request.exactly_there = dice_below(dice, 2);
	}
	uint64_t start = expected_start(bitmap, &request);
	struct extent extent;
	must_give(space_take(space, &request, &extent), start == BLOCKS ? -ENOSPC : 0);
	if (start == BLOCKS)
		return;
	assert_int_equal(extent.blocks, request.blocks);
	assert_true(run_at(bitmap, extent.start) >= extent.blocks);
	if (!request.near || start == request.near)
		assert_int_equal(extent.start, start);
	mark(bitmap, extent, true);
	must(vec_push(&bitmap->held, extent));
}

static void retire(struct space *space, struct extent extent)
{
	struct txn txn = { 0 };
	space_claim(&txn, extent);
	space_set_owner(&txn, extent, NULL);
	space_retire(&txn, extent);
	must(meta_commit(space_meta(space), &txn, COMMIT_RESERVED));
}

static void free_one(struct space *space, struct bitmap *bitmap, struct dice *dice)
{
	struct extent *chosen = &bitmap->held.at[dice_below(dice, bitmap->held.count)];
	if (dice_below(dice, 2)) {
		must(space_return(space, *chosen));
		must_give(space_return(space, *chosen), -EINVAL);
		mark(bitmap, *chosen, false);
	} else {
		retire(space, *chosen);
		must(vec_push(&bitmap->retired, *chosen));
	}
	*chosen = bitmap->held.at[--bitmap->held.count];
}

static void compare(struct space *space, const struct bitmap *bitmap)
{
	struct space_status wanted = { .blocks = BLOCKS }, status;
	for (uint64_t start = 0, run; start < BLOCKS; start += run + 1) {
		run = run_at(bitmap, start);
		wanted.free_blocks += run;
		wanted.free_extents += run > 0;
		wanted.largest = max_u64(wanted.largest, run);
	}
	wanted.data_blocks = wanted.free_blocks;
	space_status(space, 0, &status);
	assert_memory_equal(&status, &wanted, sizeof(status));
}

static void against_a_bitmap(uint64_t seed)
{
	struct dice dice = { seed };
	struct bitmap bitmap = { 0 };
	struct space *space;
	must(space_open_volatile((uint64_t[]){ BLOCKS }, 1, &space));
	for (unsigned step = 0; step < 3000; step++) {
		uint64_t roll = dice_below(&dice, 100);
		if (roll < (step / 500 % 2 ? 35 : 70) || !bitmap.held.count) {
			take_one(space, &bitmap, &dice);
		} else if (roll < 97) {
			free_one(space, &bitmap, &dice);
		} else {
			must(space_settle(space));
			for (; bitmap.retired.count; bitmap.retired.count--)
				mark(&bitmap, bitmap.retired.at[bitmap.retired.count - 1], false);
		}
		compare(space, &bitmap);
	}
	free(bitmap.held.at);
	free(bitmap.retired.at);
	space_close(space);
}

static void it_agrees_with_a_bitmap(UNUSED void **state)
{
	for_seeds(4, 1000, against_a_bitmap);
}

static struct extent take(struct space *space, unsigned disk, uint64_t blocks, uint64_t near)
{
	struct extent extent;
	must(space_take(space, &(struct space_request){ disk, blocks, .near = near }, &extent));
	return extent;
}

static void near_takes_the_closer_side(UNUSED void **state)
{
	struct space *space;
	must(space_open_volatile((uint64_t[]){ 1000 }, 1, &space));
	take(space, 0, 200, 400);
	assert_int_equal(take(space, 0, 10, 420).start, 390);
	assert_int_equal(take(space, 0, 10, 580).start, 600);
	space_close(space);
}

static void the_papers_disk_needs_a_source_of_eight_pages(UNUSED void **state)
{
	assert_int_equal(page_source_bound(26000000, 127), 8);
	assert_int_equal(page_source_bound(2 * 127, 127), 2);
	assert_int_equal(page_source_bound(2 * 127 + 1, 127), 4);
}

static void capacity_keeps_copies_apart(UNUSED void **state)
{
	struct space *space;
	must(space_open_volatile((uint64_t[]){ 100, 1000, 200, 50 }, 4, &space));
	assert_int_equal(space_capacity(space, 1), 1350);
	assert_int_equal(space_capacity(space, 2), 350);
	assert_int_equal(space_capacity(space, 3), 150);
	space_close(space);
}

/* ---- on disks ---- */

static struct extent own(struct store *store, unsigned disk, uint64_t blocks)
{
	struct extent extent = take(store->space, disk, blocks, 0);
	struct txn txn = { 0 };
	space_claim(&txn, extent);
	space_set_owner(&txn, extent, &(struct owner){ 20, 0 });
	must(meta_commit(store->meta, &txn, COMMIT_RESERVED));
	return extent;
}

static uint64_t fill_with_data(struct store *store, uint64_t most_blocks)
{
	uint64_t taken = 0;
	for (unsigned disk = 0; disk < store->rack.count; disk++) {
		struct space_status status;
		for (;;) {
			space_status(store->space, disk, &status);
			if (!status.largest)
				break;
			taken += own(store, disk, min_u64(status.largest, most_blocks)).blocks;
		}
		must_give(space_take(store->space, &(struct space_request){ disk, .blocks = 1 },
				     &(struct extent){ 0 }),
			  -ENOSPC);
	}
	return taken;
}

static void a_crash_leaks_nothing(void **state)
{
	struct store *store = *state;
	store_make(store, 2, 64 * MIB);
	uint64_t capacity = space_capacity(store->space, 1);
	take(store->space, 0, 100, 0);
	retire(store->space, own(store, 1, 200));
	struct extent kept = own(store, 1, 300), found;
	must(meta_sync(store->meta));
	assert_int_equal(space_capacity(store->space, 1), capacity - 600);
	store_crash(store, MEMORY_DROP_ALL);
	assert_int_equal(space_capacity(store->space, 1), capacity - 300);
	must(space_next_owned(store->space, 1, 0, &found, &(struct owner){ 0 }));
	assert_int_equal(found.start, kept.start);
	store_audit(store);
}

static void blocks_are_reused_only_once_their_freeing_is_durable(void **state)
{
	struct store *store = *state;
	struct extent found;
	store_make(store, 2, 64 * MIB);
	struct extent extent = own(store, 0, 200);
	must(meta_sync(store->meta));
	retire(store->space, extent);
	must(space_settle(store->space));
	assert_int_equal(take(store->space, 0, 200, extent.start).start, extent.start);
	struct memory_counters before = rack_counters(&store->rack);
	must(space_settle(store->space));
	assert_int_equal(rack_counters(&store->rack).writes, before.writes);
	store_crash(store, MEMORY_DROP_ALL);
	must_give(space_next_owned(store->space, 0, 0, &found, NULL), -ENOENT);
}

static void freeing_free_blocks_halts(void **state)
{
	struct store *store = *state;
	store_make(store, 2, 64 * MIB);
	retire(store->space, (struct extent){ 0, 10000, 5 });
	must_give(space_settle(store->space), -EIO);
	expect_words(meta_halted(store->meta), "fsck", __FILE__, __LINE__);
}

static void unequal_disks_grant_just_what_was_promised(void **state)
{
	struct store *store = *state;
	rack_add(&store->rack, 1, 160 * MIB);
	rack_add(&store->rack, 1, 300 * MIB);
	rack_add(&store->rack, 1, 1400 * MIB);
	store_format(store, 2);
	uint64_t capacity = space_capacity(store->space, 1);
	assert_true(capacity * BLOCK_BYTES > 1860 * MIB * 95 / 100);
	assert_int_equal(fill_with_data(store, 5000), capacity);
	must(meta_checkpoint(store->meta));
	store_audit(store);
}

static void metadata_lies_on_the_fastest_disks(void **state)
{
	struct store *store = *state;
	rack_add(&store->rack, 2, 4 * TIB);
	for (unsigned i = 0; i < 2; i++)
		memory_set_speed(rack_add(&store->rack, 1, 2 * GIB),
				 (struct speed){ 1e-4, 5e8, false });
	store_format(store, 2);
	must(store_put(store, 0, 3000, 1000));
	must(meta_checkpoint(store->meta));
	assert_int_equal(store_status(store).journal_blocks * BLOCK_BYTES, 2 * GIB / 8);
	must_give(space_disk_empty(store->space, 0), 1);
	must_give(space_disk_empty(store->space, 1), 1);
}

/* Returns how many groups of ten went in. */
static uint64_t fill_with_items(struct store *store, struct dice *dice, uint64_t *groups)
{
	for (uint64_t count = 0;; count++) {
		groups[count] = dice_roll(dice) >> 8;
		int err = store_put(store, groups[count], 10, 300);
		if (err) {
			must_give(err, -ENOSPC);
			must_give(meta_check_room(store->meta, 10 * 300), -ENOSPC);
			return count;
		}
	}
}

static void full_array(uint64_t seed)
{
	static uint64_t groups[100000];
	struct store store = { 0 };
	struct dice dice = { seed };
	store_make(&store, 1 + seed % 3, 64 * MIB);
	must(store_put(&store, 0, 16 * dice_below(&dice, 500), 1000));
	if (seed % 4)
		must(meta_checkpoint(store.meta));
	fill_with_data(&store, 1 + dice_below(&dice, 40));
	for (unsigned round = 0; round < 2; round++) {
		uint64_t count = fill_with_items(&store, &dice, groups);
		assert_true(count > 200 || seed % 4 == 0);
		if (seed % 2)
			store_crash(&store, seed);
		for (uint64_t i = 0; i < count; i++)
			must(store_delete(&store, groups[i], 10));
	}
	struct extent extent;
	while (!space_next_owned(store.space, 0, 0, &extent, NULL))
		retire(store.space, extent);
	must(space_settle(store.space));
	assert_true(space_capacity(store.space, 1) * BLOCK_BYTES > 24 * MIB);
	store_audit(&store);
	store_free(&store);
}

static void a_full_array_refuses_growth_and_allows_removal(UNUSED void **state)
{
	for_seeds(4, 100, full_array);
}

static void data_cannot_take_what_a_checkpoint_is_counting_on(void **state)
{
	struct store *store = *state;
	store_make(store, 2, 2 * GIB);
	must(store_put(store, 0, 6000, MAX_VALUE_BYTES));
	struct space_status status;
	space_status(store->space, 0, &status);
	must_give(space_take(store->space, &(struct space_request){ .blocks = status.largest },
			     &(struct extent){ 0 }),
		  -ENOSPC);
	fill_with_data(store, UINT64_MAX);
	must(meta_checkpoint(store->meta));
	store_audit(store);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_agrees_with_a_bitmap),
		cmocka_unit_test(near_takes_the_closer_side),
		cmocka_unit_test(the_papers_disk_needs_a_source_of_eight_pages),
		cmocka_unit_test(capacity_keeps_copies_apart),
		STORE_TEST(a_crash_leaks_nothing),
		STORE_TEST(blocks_are_reused_only_once_their_freeing_is_durable),
		STORE_TEST(freeing_free_blocks_halts),
		STORE_TEST(unequal_disks_grant_just_what_was_promised),
		STORE_TEST(metadata_lies_on_the_fastest_disks),
		cmocka_unit_test(a_full_array_refuses_growth_and_allows_removal),
		STORE_TEST(data_cannot_take_what_a_checkpoint_is_counting_on),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
