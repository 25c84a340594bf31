/* Commits, lookups, allocation, checkpoints and repairs, all at once. */
#include "../support/store.h"

#include <stdatomic.h>

enum { WRITERS = 3, SLOTS = 2000, BALLAST = 3000 };

struct shared {
	struct store store;
	uint64_t seed;
	_Atomic unsigned next_writer, writers_left;
	_Atomic uint64_t failures;
	uint64_t final_slots[WRITERS];
};

/* cmocka's own checks are for one thread. */
static void check(struct shared *shared, bool holds)
{
	shared->failures += !holds;
}

static struct key token_key(unsigned writer, uint64_t slot)
{
	return key_of(SPACE_DAMAGE, writer, slot);
}

static void move_token(struct shared *shared, unsigned writer, uint64_t *slot, struct dice *dice)
{
	static const uint8_t value[1500];
	struct txn txn = { 0 };
	txn_delete(&txn, token_key(writer, *slot));
	*slot = dice_below(dice, SLOTS);
	txn_insert(&txn, token_key(writer, *slot), value, sizeof(value));
	check(shared, !meta_commit(shared->store.meta, &txn, COMMIT_GROWS));
}

/* Leaves deletions over many leaves, so that a search for the token lets go of the lock. */
static void litter(struct shared *shared, unsigned writer, uint64_t token)
{
	static const uint8_t value[2000];
	struct txn puts = { 0 }, deletes = { 0 };
	for (uint64_t slot = (token + 1) % 20; slot < SLOTS; slot += 20) {
		txn_put(&puts, token_key(writer, slot), value, sizeof(value));
		txn_delete(&deletes, token_key(writer, slot));
	}
	check(shared, !meta_commit(shared->store.meta, &puts, COMMIT_GROWS));
	check(shared, !meta_checkpoint(shared->store.meta));
	check(shared, !meta_commit(shared->store.meta, &deletes, COMMIT_RESERVED));
}

static void cycle_extent(struct shared *shared, struct dice *dice)
{
	struct space_request request = { dice_below(dice, 2), .blocks = 1 + dice_below(dice, 30) };
	struct extent extent;
	struct txn txn = { 0 };
	int err = space_take(shared->store.space, &request, &extent);
	if (!err) {
		space_claim(&txn, extent);
		space_retire(&txn, extent);
		err = meta_commit(shared->store.meta, &txn, COMMIT_RESERVED);
	}
	check(shared, !err);
}

static void *write_away(void *context)
{
	struct shared *shared = context;
	unsigned writer = shared->next_writer++;
	struct dice dice = { shared->seed * WRITERS + writer };
	for (unsigned step = 0; step < 400; step++) {
		move_token(shared, writer, &shared->final_slots[writer], &dice);
		cycle_extent(shared, &dice);
		check(shared, !store_put(&shared->store, dice_below(&dice, BALLAST - 8), 8, 900));
		if (step % 100 == 0)
			litter(shared, writer, shared->final_slots[writer]);
		if (step % 7 == 0)
			check(shared, !meta_sync(shared->store.meta));
		if (step % 31 == 0)
			check(shared, !space_settle(shared->store.space));
	}
	check(shared, !meta_sync(shared->store.meta));
	shared->writers_left--;
	return NULL;
}

/* A token moves in one transaction, so every lookup finds it somewhere. */
static void *read_away(void *context)
{
	struct shared *shared = context;
	struct meta *meta = shared->store.meta;
	struct dice dice = { shared->seed };
	struct item item;
	while (shared->writers_left) {
		unsigned writer = dice_below(&dice, WRITERS);
		check(shared,
		      !meta_first(meta, token_key(writer, 0), token_key(writer, SLOTS), &item));
		check(shared,
		      !meta_last(meta, token_key(writer, 0), token_key(writer, SLOTS), &item));
		check(shared, !meta_get(meta, numbered_key(dice_below(&dice, BALLAST)), &item));
	}
	return NULL;
}

static int expect_sound(void *context, const struct node_report *node)
{
	check(context, !node->dead && !node->bad);
	return 0;
}

static void *tend(void *context)
{
	struct shared *shared = context;
	struct store *store = &shared->store;
	struct key cursor = { 0 }, rehomed = { 0 };
	for (unsigned round = 0; shared->writers_left; round++) {
		int more = meta_walk(store->meta, WALK_REPAIR, &cursor, 50, expect_sound, shared);
		check(shared, more >= 0);
		if (!more)
			cursor = (struct key){ 0 };
		if (meta_wants_checkpoint(store->meta) || round % 4 == 0)
			check(shared, !meta_checkpoint(store->meta));
		if (round % 5 == 0)
			check(shared,
			      space_rehome_metadata(store->space, 2 + round % 2, &rehomed) >= 0);
		rehomed = (struct key){ 0 };
	}
	return NULL;
}

static void all_at_once(uint64_t seed)
{
	struct shared shared = { .seed = seed, .writers_left = WRITERS };
	struct store *store = &shared.store;
	struct dice dice = { seed };
	store->options.cache_bytes = seed % 2 ? 1 : MIB;
	store_make(store, 3, 96 * MIB);
	must(store_put(store, 0, BALLAST, 900));
	for (unsigned writer = 0; writer < WRITERS; writer++)
		move_token(&shared, writer, &shared.final_slots[writer], &dice);

	void *(*const roles[])(void *) = { write_away, write_away, write_away, read_away, tend };
	pthread_t threads[COUNT_OF(roles)];
	for (size_t i = 0; i < COUNT_OF(roles); i++)
		must(pthread_create(&threads[i], NULL, roles[i], &shared));
	for (size_t i = 0; i < COUNT_OF(roles); i++)
		must(pthread_join(threads[i], NULL));
	assert_int_equal(shared.failures, 0);

	struct item item;
	store_crash(store, seed);
	for (unsigned writer = 0; writer < WRITERS; writer++)
		must(meta_get(store->meta, token_key(writer, shared.final_slots[writer]), &item));
	store_expect(store, 0, BALLAST, 900);
	store_audit(store);
	store_free(store);
}

static void everything_runs_at_once(UNUSED void **state)
{
	for_seeds(2, 100, all_at_once);
}

/* ---- waiting for one disk ---- */

static void *sync_one(void *context)
{
	struct shared *shared = context;
	check(shared, !store_put(&shared->store, shared->next_writer++, 1, 10));
	shared->writers_left--;
	check(shared, !meta_sync(shared->store.meta));
	return NULL;
}

static void callers_share_a_flush_and_hold_up_nobody_else(UNUSED void **state)
{
	enum { CALLERS = 8 };
	struct shared shared = { .writers_left = CALLERS };
	struct store *store = &shared.store;
	pthread_t threads[CALLERS];
	store_make(store, 2, 64 * MIB);
	struct device *slow = store->rack.devices[0];
	uint64_t flushes = memory_counters(slow).flushes;
	memory_set_health(slow, MEMORY_HUNG);
	for (unsigned i = 0; i < CALLERS; i++)
		must(pthread_create(&threads[i], NULL, sync_one, &shared));
	while (shared.writers_left || !memory_counters(slow).waiting)
		sched_yield();
	store_expect(store, 0, CALLERS, 10);
	memory_set_health(slow, MEMORY_HEALTHY);
	for (unsigned i = 0; i < CALLERS; i++)
		must(pthread_join(threads[i], NULL));
	assert_int_equal(shared.failures, 0);
	assert_in_range(memory_counters(slow).flushes - flushes, 1, 2);
	store_free(store);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(everything_runs_at_once),
		cmocka_unit_test(callers_share_a_flush_and_hold_up_nobody_else),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
