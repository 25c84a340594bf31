/*
 * Power cuts. While a workload runs, the disks are copied at writes and flushes as a cut would
 * leave them. Each copy must pass fsck, mount, hold all that was acknowledged, and pass fsck again.
 */
#include "../support/model.h"

#include <inttypes.h>
#include <stdio.h>

enum { WORKLOAD = STEPS_ALL & ~STEPS_REMOUNT, MOST_WRECKS = 256 };

/* Takes copies of a rack. */
struct camera {
	struct rack *rack;
	struct dice dice;
	unsigned one_in;
	struct rack *wrecks[MOST_WRECKS];
	unsigned count;
};

static void take_copy(struct camera *camera, uint64_t seed)
{
	if (camera->count == MOST_WRECKS)
		return;
	struct rack *wreck = malloc(sizeof(*wreck));
	require(wreck, "out of memory");
	rack_copy(wreck, camera->rack, seed);
	camera->wrecks[camera->count++] = wreck;
}

static void on_event(void *context, struct device *device UNUSED, enum memory_event event UNUSED)
{
	struct camera *camera = context;
	if (dice_below(&camera->dice, camera->one_in))
		return;
	uint64_t seed = dice_roll(&camera->dice);
	take_copy(camera, seed % 8 <= MEMORY_KEEP_ALL ? seed % 8 : seed);
}

static void aim(struct camera *camera, struct rack *rack)
{
	camera->rack = rack;
	for (unsigned i = 0; i < rack->count; i++)
		memory_watch(rack->devices[i], on_event, camera);
}

static void look_away(struct rack *rack)
{
	for (unsigned i = 0; i < rack->count; i++)
		memory_watch(rack->devices[i], NULL, NULL);
}

static struct rack next_wreck(struct camera *camera)
{
	struct rack *kept = camera->wrecks[--camera->count], wreck = *kept;
	free(kept);
	return wreck;
}

static bool is_sound(struct array *array, const char *when, struct error *why)
{
	struct check_options options = { .data = true };
	struct check_report report;
	if (check_array(array->rack.devices, array->rack.count, &options, &report, why))
		return false;
	if (report.left)
		(fail)(why, 0, "fsck %s: %s", when, report.first.text);
	return !report.left;
}

static bool mounts(struct array *array, struct error *why)
{
	if (array_try_open(array, why))
		return false;
	if (fs_read_only(array->fs))
		(fail)(why, 0, "it mounts read-only: %s", fs_read_only(array->fs));
	return !fs_read_only(array->fs);
}

/* `cuts` is one in how many of recovery's own writes get a second cut, or zero. Frees the wreck. */
static bool recovers(struct model *model, struct rack wreck, size_t acknowledged, unsigned cuts,
		     struct error *why)
{
	struct array array = { wreck, .options = model->array->options };
	struct camera camera = { .dice = { acknowledged + rack_counters(&wreck).stored_blocks },
				 .one_in = cuts };
	if (cuts)
		aim(&camera, &array.rack);
	bool good = is_sound(&array, "before recovery", why) && mounts(&array, why) &&
		    model_allows(model, array.fs, acknowledged, why);
	if (good) {
		array_close(&array);
		good = is_sound(&array, "after recovery", why);
	}
	look_away(&array.rack);
	array_free(&array);
	while (camera.count) {
		struct rack again = next_wreck(&camera);
		if (!good)
			rack_free(&again);
		else if (!recovers(model, again, acknowledged, 0, why))
			good = (fail)(why, false, "after a second cut, in recovery: %s", why->text);
	}
	return good;
}

struct trial {
	struct array array;
	struct model model;
	struct camera camera;
	unsigned recovery_cuts;
	uint64_t checked;
};

static void begin(struct trial *trial, uint64_t seed, unsigned kinds, unsigned one_in)
{
	*trial = (struct trial){ .camera = { .dice = { seed }, .one_in = one_in } };
	array_make_any(&trial->array, seed, 0);
	model_start(&trial->model, &trial->array, ROOT_INODE, seed, kinds);
}

static void end(struct trial *trial)
{
	look_away(&trial->array.rack);
	model_free(&trial->model);
	array_free(&trial->array);
}

/* Checks the copies that were taken during the last step. */
static bool all_recover(struct trial *trial, size_t acknowledged, struct error *why)
{
	bool good = true;
	for (; trial->camera.count; trial->checked++) {
		struct rack wreck = next_wreck(&trial->camera);
		if (good)
			good = recovers(&trial->model, wreck, acknowledged, trial->recovery_cuts,
					why);
		else
			rack_free(&wreck);
	}
	return good;
}

/* A step that promised something is also cut right after it, with nothing unflushed kept. */
static bool step_recovers(struct trial *trial, struct error *why)
{
	struct model *model = &trial->model;
	uint64_t flushes = rack_counters(&trial->array.rack).flushes;
	model_step(model);
	if (!all_recover(trial, model_last_step(model) - 1, why))
		return false;
	if (rack_counters(&trial->array.rack).flushes != flushes || strstr(model->doing, "sync") ||
	    strstr(model->doing, "wait"))
		take_copy(&trial->camera, MEMORY_DROP_ALL);
	return all_recover(trial, model_last_step(model), why);
}

/* Some steps to have something to lose, then a few under the camera, then the unmount. */
static void cut_everywhere(uint64_t seed, unsigned steps, unsigned recovery_cuts)
{
	struct trial trial;
	struct model *model = &trial.model;
	struct error why;
	begin(&trial, seed, seed % 2 ? WORKLOAD : WORKLOAD & ~(STEPS_NAMES | STEPS_ATTRIBUTES), 1);
	model->scale = min_u64(model->scale, 128 * KIB);
	trial.recovery_cuts = recovery_cuts;
	for (unsigned i = 0; i < 60; i++)
		model_step(model);
	aim(&trial.camera, &trial.array.rack);
	while (steps--)
		model_require(model, step_recovers(&trial, &why), "%s", why.text);

	model_say(model, "unmount");
	model_let_go(model);
	array_close(&trial.array);
	model_require(model, all_recover(&trial, model_last_step(model), &why), "%s", why.text);
	model_note_synced(model);
	take_copy(&trial.camera, MEMORY_DROP_ALL);
	model_require(model, all_recover(&trial, model_last_step(model), &why), "%s", why.text);
	assert_true(trial.checked > 1);
	end(&trial);
}

static void cut_short_workload(uint64_t seed)
{
	cut_everywhere(seed, 60, 0);
}

static void cut_recovery_too(uint64_t seed)
{
	cut_everywhere(seed, 12, soaking() ? 4 : 40);
}

/* Life goes on after each cut, on what it left. */
static void cut_long_workload(uint64_t seed)
{
	struct trial trial;
	struct model *model = &trial.model;
	begin(&trial, seed, WORKLOAD, 60);
	for (unsigned cuts = 0; cuts < 12; cuts++) {
		aim(&trial.camera, &trial.array.rack);
		while (!trial.camera.count)
			model_step(model);
		look_away(&trial.array.rack);
		model_say(model, "power cut");
		model_let_go(model);
		array_free(&trial.array);
		while (trial.camera.count) {
			rack_free(&trial.array.rack);
			trial.array.rack = next_wreck(&trial.camera);
		}
		array_check(&trial.array);
		array_open(&trial.array);
		model_adopt(model, model_last_step(model) - 1);
	}
	model_empty(model);
	array_close(&trial.array);
	must_give(array_check(&trial.array).data_blocks, 0);
	end(&trial);
}

static void ignore_flushes_of_one_disk(uint64_t seed)
{
	struct trial trial;
	struct error why;
	begin(&trial, seed, STEPS_DATA | STEPS_SYNC, 1);
	trial.model.scale = MIB;
	memory_set_health(trial.array.rack.devices[seed % trial.array.rack.count],
			  MEMORY_IGNORES_FLUSHES);
	trial.camera.rack = &trial.array.rack;
	bool caught = false;
	for (unsigned steps = 0; steps < 1000 && !caught; steps++)
		caught = !step_recovers(&trial, &why);
	require(caught, "a disk ignored its flushes, and no cut showed it");
	model_let_go(&trial.model);
	end(&trial);
}

static void every_write_and_flush(void **state UNUSED)
{
	for_seeds(4, 200, cut_short_workload);
}

static void also_during_recovery(void **state UNUSED)
{
	for_seeds(2, 30, cut_recovery_too);
}

static void random_points_of_long_workloads(void **state UNUSED)
{
	for_seeds(8, 400, cut_long_workload);
}

static void a_missing_flush_is_caught(void **state UNUSED)
{
	for_seeds(4, 40, ignore_flushes_of_one_disk);
}

/* The oracle alone must object to a sound array that merely lacks what was synced. */
static void a_lost_promise_is_caught(void **state UNUSED)
{
	struct trial trial;
	struct error why;
	struct rack before;
	begin(&trial, 1, STEPS_DATA, 1);
	for (unsigned i = 0; i < 100; i++)
		model_step(&trial.model);
	must(fs_sync(trial.array.fs));
	model_note_synced(&trial.model);
	do {
		rack_copy(&before, &trial.array.rack, MEMORY_KEEP_ALL);
		model_step(&trial.model);
		must(fs_sync(trial.array.fs));
		model_note_synced(&trial.model);
	} while (strncmp(trial.model.doing, "write", 5) != 0 && (rack_free(&before), true));
	assert_false(recovers(&trial.model, before, model_last_step(&trial.model), 0, &why));
	must_say(&why, "inode");
	model_let_go(&trial.model);
	end(&trial);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_write_and_flush),
		cmocka_unit_test(also_during_recovery),
		cmocka_unit_test(random_points_of_long_workloads),
		cmocka_unit_test(a_missing_flush_is_caught),
		cmocka_unit_test(a_lost_promise_is_caught),
	};
	engine_test_begin(count, arguments);
	clock_advance(SECOND);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
