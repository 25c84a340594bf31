/* The store against a sorted model, through checkpoints, power cuts and failures. */
#include "../support/store.h"

#include <inttypes.h>

enum { KEYS = 6000, MOST_CHANGES = 400 };

/* Slot n is key n. A version of zero is absent; any other makes the value. */
struct model {
	uint32_t versions[KEYS];
};

struct step {
	uint32_t commit, slot, version;
};

struct trial {
	struct store store;
	struct dice dice;
	struct model now, durable;
	VEC(struct step) unsynced; /* what leads from `durable` to `now` */
	uint32_t commits, versions;
	size_t longest_value;
};

static struct key key_at(unsigned slot)
{
	return file_key(slot / 40, ITEM_INODE + slot % 40 / 10, slot % 10 * (UINT64_MAX / 9));
}

static size_t value_of(const struct trial *trial, uint32_t version, uint8_t *value)
{
	size_t bytes = scramble(version) % 8 ? scramble(version) % (trial->longest_value + 1)
					     : trial->longest_value;
	pattern_fill(value, bytes, version, 0);
	return bytes;
}

static void expect_item(struct trial *trial, int err, const struct item *item, int slot)
{
	if (slot < 0) {
		must_give(err, -ENOENT);
		return;
	}
	uint8_t value[MAX_VALUE_BYTES];
	size_t bytes = value_of(trial, trial->now.versions[slot], value);
	struct key key = key_at(slot);
	require(!err && !key_compare(&item->key, &key) && item->bytes == bytes &&
			!memcmp(item->value, value, bytes),
		"key %d is wrong or missing (%d)", slot, err);
}

static int nearest(const struct model *model, int from, int to, int step)
{
	for (; from != to + step; from += step)
		if (model->versions[from])
			return from;
	return -1;
}

static void look_around(struct trial *trial)
{
	struct meta *meta = trial->store.meta;
	struct item item;
	int low = (int)dice_below(&trial->dice, KEYS);
	int high = low + (int)dice_below(&trial->dice, min_u64(KEYS - low, 1 << low % 13));
	expect_item(trial, meta_get(meta, key_at(low), &item), &item,
		    nearest(&trial->now, low, low, 1));
	expect_item(trial, meta_first(meta, key_at(low), key_at(high), &item), &item,
		    nearest(&trial->now, low, high, 1));
	expect_item(trial, meta_last(meta, key_at(low), key_at(high), &item), &item,
		    nearest(&trial->now, high, low, -1));
}

static void expect_all(struct trial *trial)
{
	struct item item = { 0 };
	struct key from = key_at(0);
	for (int slot = -1; slot < KEYS - 1; from = key_after(item.key)) {
		slot = nearest(&trial->now, slot + 1, KEYS - 1, 1);
		expect_item(trial, meta_first(trial->store.meta, from, key_at(KEYS - 1), &item),
			    &item, slot);
		if (slot < 0)
			break;
	}
}

static const struct key commit_counter = { SPACE_JOBS, 0, 0, 0 };

/* A stretch of keys or a scatter; `deleting` in a hundred of the changes are deletes. */
static int commit_some(struct trial *trial, unsigned deleting)
{
	struct dice *dice = &trial->dice;
	struct txn txn = { 0 };
	struct model next = trial->now;
	uint8_t value[MAX_VALUE_BYTES];
	size_t logged = trial->unsynced.count;
	unsigned slot = dice_below(dice, KEYS), stride = dice_below(dice, 3) ? 1 : 997;
	unsigned count = 1 + dice_below(dice, dice_below(dice, 4) ? 8 : MOST_CHANGES);
	uint32_t commit = trial->commits + 1;
	for (; count && txn.bytes < TXN_MAX_BYTES / 2; count--) {
		slot = (slot + stride * (dice_below(dice, 16) != 0)) % KEYS;
		uint32_t version = dice_below(dice, 100) < deleting ? 0 : ++trial->versions;
		if (!version)
			txn_delete(&txn, key_at(slot));
		else if (!next.versions[slot] && version % 2)
			txn_insert(&txn, key_at(slot), value, value_of(trial, version, value));
		else
			txn_put(&txn, key_at(slot), value, value_of(trial, version, value));
		next.versions[slot] = version;
		trial->unsynced.at[trial->unsynced.count++] =
			(struct step){ commit, slot, version };
	}
	txn_put(&txn, commit_counter, &commit, sizeof(commit));
	int err = meta_commit(trial->store.meta, &txn, COMMIT_GROWS);
	if (err) {
		trial->unsynced.count = logged;
		return err;
	}
	trial->now = next;
	trial->commits = commit;
	return 0;
}

static int made_durable(struct trial *trial, int err)
{
	if (!err) {
		trial->durable = trial->now;
		trial->unsynced.count = 0;
	}
	return err;
}

/* What is there is the model after some commit, and not one before the last sync. */
static void expect_prefix(struct trial *trial)
{
	struct item item;
	uint32_t survived = 0;
	if (!meta_get(trial->store.meta, commit_counter, &item))
		memcpy(&survived, item.value, sizeof(survived));
	uint32_t promised =
		trial->unsynced.count ? trial->unsynced.at[0].commit - 1 : trial->commits;
	assert_in_range(survived, promised, trial->commits);
	trial->now = trial->durable;
	vec_for_each(step, &trial->unsynced)
		if (step->commit <= survived)
			trial->now.versions[step->slot] = step->version;
	trial->commits = survived;
	made_durable(trial, 0);
	expect_all(trial);
}

static void crash(struct trial *trial, uint64_t seed)
{
	store_crash(&trial->store, seed);
	assert_null(meta_halted(trial->store.meta));
	expect_prefix(trial);
	store_audit(&trial->store);
}

static struct trial *begin(uint64_t seed, unsigned most_commits)
{
	static const size_t longest[] = { MAX_VALUE_BYTES, 40, 700 };
	struct trial *trial = calloc(1, sizeof(*trial));
	require(trial, "out of memory");
	trial->dice.state = seed;
	trial->longest_value = longest[seed % COUNT_OF(longest)];
	trial->store.options.cache_bytes = seed % 2 ? 1 : 8 * MIB;
	must(vec_reserve(&trial->unsynced, most_commits * MOST_CHANGES));
	rack_add(&trial->store.rack, 1 + seed / 2 % 3, 128 * MIB);
	store_format(&trial->store, 2 + (seed % 4 == 0));
	return trial;
}

static void end(struct trial *trial)
{
	store_free(&trial->store);
	free(trial->unsynced.at);
	free(trial);
}

static void random_life(uint64_t seed)
{
	enum { STEPS = 600 };
	struct trial *trial = begin(seed, STEPS);
	for (unsigned step = 0; step < STEPS; step++) {
		static const unsigned deleting[] = { 5, 50, 100, 100, 20 };
		must(commit_some(trial, deleting[step * COUNT_OF(deleting) / STEPS]));
		for (unsigned i = 0; i < 3; i++)
			look_around(trial);
		uint64_t roll = dice_below(&trial->dice, 200);
		if (roll < 8)
			must(made_durable(trial, meta_checkpoint(trial->store.meta)));
		else if (roll < 30)
			must(made_durable(trial, meta_sync(trial->store.meta)));
		else if (roll == 30)
			crash(trial, dice_roll(&trial->dice));
	}
	expect_all(trial);
	crash(trial, seed);
	end(trial);
}

static void it_agrees_with_the_model(UNUSED void **state)
{
	for_seeds(4, 600, random_life);
}

/* ---- a short life, disturbed at every point ---- */

enum { SHORT_STEPS = 9 };

static int short_life(struct trial *trial)
{
	int err = 0;
	for (unsigned step = 1; !err && step <= SHORT_STEPS; step++) {
		err = commit_some(trial, 20);
		if (!err && step % 4 == 0)
			err = made_durable(trial, meta_checkpoint(trial->store.meta));
		else if (!err && step % 2)
			err = made_durable(trial, meta_sync(trial->store.meta));
	}
	return err;
}

static void cut_everywhere(uint64_t seed)
{
	for (uint64_t nth = 1, struck = true; struck; nth++) {
		struct trial *trial = begin(seed, SHORT_STEPS);
		struct rack *rack = &trial->store.rack;
		memory_cut_at(rack->devices, rack->count, nth);
		int err = short_life(trial);
		struck = memory_fault_struck(rack->devices[0]);
		require(struck || (!err && nth > 20), "it ended with %d at cut %" PRIu64, err, nth);

		/* And once more during recovery. */
		memory_cut(rack->devices, rack->count);
		store_close(&trial->store);
		memory_power_cycle(rack->devices, rack->count, seed + nth - 2);
		memory_cut_at(rack->devices, rack->count, 1 + dice_below(&trial->dice, 24));
		store_try_open(&trial->store);
		crash(trial, dice_roll(&trial->dice));
		end(trial);
	}
}

static void a_power_cut_keeps_a_prefix(UNUSED void **state)
{
	for_seeds(2, 150, cut_everywhere);
}

static void starve_everywhere(uint64_t seed)
{
	for (uint64_t nth = 1, left = 0; !left; nth++) {
		struct trial *trial = begin(seed, 2 * SHORT_STEPS);
		mem_fail_at(nth);
		int err = short_life(trial);
		if (!err) {
			store_close(&trial->store);
			err = store_try_open(&trial->store);
		}
		left = mem_fail_at(0);
		require(!err || (err == -ENOMEM && !left), "allocation %" PRIu64 " gave %d", nth,
			err);
		if (!trial->store.meta)
			store_open(&trial->store);
		assert_null(meta_halted(trial->store.meta));
		expect_all(trial);
		store_audit(&trial->store);
		end(trial);
		nth += soaking() ? 0 : nth / 64;
	}
}

static void a_lack_of_memory_fails_one_call(UNUSED void **state)
{
	for_seeds(1, 6, starve_everywhere);
}

static void fail_everywhere(uint64_t seed)
{
	for (uint64_t nth = 1, struck = true; struck; nth++) {
		struct trial *trial = begin(6 * seed + 2 + seed % 4, 2 * SHORT_STEPS);
		struct rack *rack = &trial->store.rack;
		memory_fail_at(rack->devices, rack->count, nth, 3);
		must(short_life(trial));
		struck = memory_fault_struck(rack->devices[0]);
		expect_all(trial);
		store_crash(&trial->store, nth);
		assert_null(meta_halted(trial->store.meta));
		expect_prefix(trial);
		end(trial);
	}
}

static void one_failing_disk_of_several_goes_unnoticed(UNUSED void **state)
{
	for_seeds(1, 40, fail_everywhere);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_agrees_with_the_model),
		cmocka_unit_test(a_power_cut_keeps_a_prefix),
		cmocka_unit_test(a_lack_of_memory_fails_one_call),
		cmocka_unit_test(one_failing_disk_of_several_goes_unnoticed),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
