/* Random operations give what a simple reference gives, with the mover at work in between. */
#include "../support/model.h"

static void run(uint64_t seed, unsigned kinds, unsigned steps)
{
	struct array array = { 0 };
	struct model model;
	array_make_any(&array, seed, 0);
	model_start(&model, &array, ROOT_INODE, seed, kinds);
	while (steps--)
		model_step(&model);
	model_say(&model, "compare");
	model_compare(&model);
	model_let_go(&model);
	array_recheck(&array);
	model_compare(&model);

	model_empty(&model);
	array_close(&array);
	struct check_report report = array_check(&array);
	must_give(report.inodes, 1);
	must_give(report.data_blocks, 0);
	model_free(&model);
	array_free(&array);
}

static void run_names(uint64_t seed)
{
	run(seed, STEPS_ALL & ~(STEPS_DATA | STEPS_MOVER), 1000);
}

static void run_data(uint64_t seed)
{
	run(seed, STEPS_DATA | STEPS_REMOUNT | (seed % 3 ? STEPS_SYNC | STEPS_TIME : 0), 600);
}

static void run_mover(uint64_t seed)
{
	run(seed, STEPS_DATA | STEPS_MOVER | STEPS_SYNC, 800);
}

static void run_everything(uint64_t seed)
{
	run(seed, STEPS_ALL, 1500);
}

/* Leaves about `room` bytes, on disks that are filled unevenly. */
static void fill(struct array *array, uint64_t room)
{
	struct statvfs status;
	struct handle *handle =
		array_handle(array, array_create(array, ROOT_INODE, "filler", S_IFREG | 0600));
	must(fs_statfs(array->fs, &status));
	must(fs_fallocate(handle, 0, 0, status.f_bavail * BLOCK_BYTES - room));
	fs_release(handle);
}

/* ENOSPC comes from the call that caused it: all that was accepted before can still be synced. */
static void run_nearly_full(uint64_t seed)
{
	struct array array = { 0 };
	struct model model;
	array_make_any(&array, seed, 0);
	uint64_t top = array_create(&array, ROOT_INODE, "top", S_IFDIR | 0755);
	fill(&array, 2 * MIB);
	model_start(&model, &array, top, seed, STEPS_ALL);
	model.scale = MIB / 2;
	model.tolerant = true;
	unsigned refusals = 0;
	for (unsigned steps = 0; steps < 500 || !refusals; steps++) {
		model_step(&model);
		if (!model.failure)
			continue;
		bool may_refuse = !strstr(model.doing, "sync") && !strstr(model.doing, "unlink") &&
				  !strstr(model.doing, "truncat");
		model_require(&model, model.failure == -ENOSPC && may_refuse, "%s",
			      strerror(-model.failure));
		refusals++;
		size_t accepted = model_last_step(&model) - 1;
		model_let_go(&model);
		must(fs_sync(array.fs));
		model_vouch(&model, accepted);
		model_adopt(&model, accepted);
	}
	model_empty(&model);
	array_recheck(&array);
	model_free(&model);
	array_free(&array);
}

static void nearly_full(void **state UNUSED)
{
	for_seeds(4, 300, run_nearly_full);
}

static void names_and_attributes(void **state UNUSED)
{
	for_seeds(4, 200, run_names);
}

static void data(void **state UNUSED)
{
	for_seeds(10, 500, run_data);
}

static void data_on_the_move(void **state UNUSED)
{
	for_seeds(10, 500, run_mover);
}

static void everything(void **state UNUSED)
{
	for_seeds(6, 300, run_everything);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_and_attributes), cmocka_unit_test(data),
		cmocka_unit_test(data_on_the_move),	cmocka_unit_test(everything),
		cmocka_unit_test(nearly_full),
	};
	engine_test_begin(count, arguments);
	clock_advance(SECOND);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
