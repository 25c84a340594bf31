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
		cmocka_unit_test(names_and_attributes),
		cmocka_unit_test(data),
		cmocka_unit_test(data_on_the_move),
		cmocka_unit_test(everything),
	};
	engine_test_begin(count, arguments);
	clock_advance(SECOND);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
