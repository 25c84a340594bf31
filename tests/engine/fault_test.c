/*
 * The Nth I/O or allocation fails, for every N. The call may fail, but nothing crashes or leaks, no
 * byte is wrong, all that was acknowledged is there, and the array goes on.
 */
#include "../support/model.h"

#include <inttypes.h>
#include <stdio.h>

enum fault { ALLOCATION, ONE_REQUEST, REQUEST_FOR_GOOD, POWER };
enum {
	WORKLOAD = STEPS_ALL & ~STEPS_REMOUNT,
	STEPS_BEFORE = 40,
	STEPS_AT_RISK = 30,
	STEPS_AFTER = 8
};

struct trial {
	struct array array;
	struct model model;
	enum fault fault;
	bool redundant; /* no program may notice one failing disk */
};

static void arm(struct trial *trial, uint64_t nth)
{
	struct rack *rack = &trial->array.rack;
	if (getenv("FIVEFS_TRACE"))
		fprintf(stderr, "---- fault at %" PRIu64 "\n", nth);
	if (trial->fault == ALLOCATION)
		mem_fail_at(nth);
	else if (trial->fault == POWER)
		memory_cut_at(rack->devices, rack->count, nth);
	else
		memory_fail_at(rack->devices, rack->count, nth, trial->fault == REQUEST_FOR_GOOD);
}

/* Returns whether it had struck. */
static bool disarm(struct trial *trial, uint64_t seed)
{
	struct rack *rack = &trial->array.rack;
	if (trial->fault == ALLOCATION)
		return !mem_fail_at(0);
	bool struck = memory_fault_struck(rack->devices[0]);
	if (trial->fault == POWER)
		memory_power_cycle(rack->devices, rack->count, seed);
	else
		memory_fail_at(rack->devices, rack->count, 0, 0);
	return struck;
}

/* Mounts, works and unmounts until a call fails. Returns the last step that was acknowledged. */
static size_t risk(struct trial *trial)
{
	struct model *model = &trial->model;
	struct array *array = &trial->array;
	model_say(model, "mount");
	model->tolerant = true;
	if (!model_answered(model, array_try_open(array, NULL), 0))
		return model_last_step(model);
	for (unsigned i = 0; i < STEPS_AT_RISK && !model->failure; i++)
		model_step(model);
	size_t acknowledged = model_last_step(model) - (model->failure != 0);
	model_require(model, !trial->redundant || !model->failure, "a program saw: %s",
		      strerror(-model->failure));

	model_say(model, "unmount");
	bool reported = model->failure == -EIO; /* a lost write is reported only once */
	model_let_go(model);
	int error = fs_close(array->fs);
	array->fs = NULL;
	if (model_answered(model, error, 0) && !reported)
		model_vouch(model, acknowledged);
	model_require(model, !trial->redundant || !error, "%s", strerror(-error));
	return acknowledged;
}

static bool all_online(struct pool *pool)
{
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++)
		if (pool_state(pool, disk) != DISK_ONLINE)
			return false;
	return true;
}

/* An array with a stale disk may lack room or a current journal; any other must work as ever. */
static void go_on(struct trial *trial, size_t acknowledged)
{
	struct model *model = &trial->model;
	model_say(model, "mount after the fault");
	array_check(&trial->array);
	array_open(&trial->array);
	model_adopt(model, acknowledged);
	model->tolerant = !all_online(fs_pool(trial->array.fs));
	for (unsigned i = 0; i < STEPS_AFTER && !model->failure; i++)
		model_step(model);
	model_let_go(model);
	if (!model->tolerant) {
		array_close(&trial->array);
		array_check(&trial->array);
	}
}

/* Each N starts from the same crashed array, so that recovery is at risk too. */
static void fail_each(uint64_t seed, enum fault fault, unsigned copies)
{
	struct trial trial = { .fault = fault, .redundant = copies > 1 };
	struct model *model = &trial.model;
	struct rack start;
	array_make_any(&trial.array, seed, copies);
	model_start(model, &trial.array, ROOT_INODE, seed, WORKLOAD);
	model->scale = 64 * KIB;
	for (unsigned i = 0; i < STEPS_BEFORE; i++)
		model_step(model);
	must(fs_sync(trial.array.fs));
	rack_copy(&start, &trial.array.rack, MEMORY_DROP_ALL);
	model_let_go(model);
	model_note_synced(model);
	array_free(&trial.array);

	const struct model before = *model;
	const char *only = getenv("FIVEFS_NTH");
	uint64_t nth = only ? strtoull(only, NULL, 10) : 1;
	for (bool struck = true; struck; nth++) {
		model->now = before.now;
		model->dice = before.dice;
		model->favourite = before.favourite;
		model->failure = 0;
		model->history.count = before.history.count;
		snprintf(model->context, sizeof(model->context), "FIVEFS_NTH=%" PRIu64 ", ", nth);
		rack_copy(&trial.array.rack, &start, MEMORY_KEEP_ALL);

		arm(&trial, nth);
		size_t acknowledged = risk(&trial);
		struck = disarm(&trial, seed * 7919 + nth);
		model_require(model, struck || !model->failure, "it failed without a fault");
		go_on(&trial, acknowledged);
		array_free(&trial.array);
		struck = struck && !only;
	}
	assert_true(only || nth > 10);
	rack_free(&start);
	model_free(model);
}

static void fail_allocations(uint64_t seed)
{
	fail_each(seed, ALLOCATION, 0);
}

static void fail_requests(uint64_t seed)
{
	fail_each(seed, REQUEST_FOR_GOOD, 1);
}

static void fail_requests_once(uint64_t seed)
{
	fail_each(seed, ONE_REQUEST, 1);
}

static void fail_mirrored_requests(uint64_t seed)
{
	fail_each(seed, REQUEST_FOR_GOOD, 2);
}

static void fail_power(uint64_t seed)
{
	fail_each(seed, POWER, 0);
}

static void every_allocation(void **state UNUSED)
{
	for_seeds(1, 60, fail_allocations);
}

static void every_request(void **state UNUSED)
{
	for_seeds(1, 75, fail_requests);
}

static void every_request_only_once(void **state UNUSED)
{
	for_seeds(1, 25, fail_requests_once);
}

static void every_request_with_two_copies(void **state UNUSED)
{
	for_seeds(1, 100, fail_mirrored_requests);
}

static void every_request_and_all_after_it(void **state UNUSED)
{
	for_seeds(1, 100, fail_power);
}

static void every_fault_while_formatting(void **state UNUSED)
{
	for (enum fault fault = ALLOCATION; fault <= POWER; fault++) {
		struct trial trial = { .fault = fault };
		struct rack *rack = &trial.array.rack;
		for (uint64_t nth = 1, struck = true; struck; nth++) {
			rack_add(rack, 2, MIN_DISK_BYTES);
			arm(&trial, nth);
			int error =
				fs_format(rack->devices, 2, &(struct format_options){ 0 }, NULL);
			struck = disarm(&trial, nth);
			assert_true(struck || !error);
			if (!error)
				array_check(&trial.array);
			rack_free(rack);
		}
	}
}

static void expect_no_claim_of_fullness(int64_t result)
{
	require(result == -EIO || result == -EROFS, "it gave %s", strerror((int)-result));
}

static void dead_disks_do_not_pass_for_full_ones(void **state UNUSED)
{
	struct array array = { 0 };
	struct stat status;
	array_make(&array, 2, MIN_DISK_BYTES, "copies=2");
	uint64_t inode = array_put(&array, ROOT_INODE, "file", MIB, 1);
	array_reopen(&array);
	struct handle *handle = array_handle(&array, inode);
	must(pattern_verify(handle, 0, 1, 1));
	must(fs_sync(array.fs));
	rack_set_health(&array.rack, MEMORY_DEAD);
	must_give(pattern_verify(handle, MIB / 2, 1, 1), -EIO);

	expect_no_claim_of_fullness(fs_write(handle, 2 * MIB, "more", 4));
	expect_no_claim_of_fullness(fs_fallocate(handle, 0, 2 * MIB, MIB));
	expect_no_claim_of_fullness(fs_setxattr(array.fs, inode, "user.note", "", 0, 0));
	expect_no_claim_of_fullness(fs_create(array.fs, ROOT_INODE, "new",
					      &(struct new_node){ .mode = S_IFREG }, &status));
	array_free(&array);
}

static int tear_down(void **state UNUSED)
{
	mem_fail_at(0);
	return 0;
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(every_allocation, tear_down),
		cmocka_unit_test(every_request),
		cmocka_unit_test(every_request_only_once),
		cmocka_unit_test(every_request_with_two_copies),
		cmocka_unit_test(every_request_and_all_after_it),
		cmocka_unit_test(every_fault_while_formatting),
		cmocka_unit_test(dead_disks_do_not_pass_for_full_ones),
	};
	engine_test_begin(count, arguments);
	clock_advance(SECOND);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
