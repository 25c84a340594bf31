/* Heat: decay, order, bounded memory, following the data, surveys, and surviving a remount. */
#include "../support/views.h"

#include <math.h>

#define START (1000 * SECOND)

static int create(void **state)
{
	*state = heat_create(1000);
	return !*state;
}

static int destroy(void **state)
{
	heat_destroy(*state);
	return 0;
}

/* Each extent is a file of its own. */
static struct heat_subject subject_at(unsigned disk, uint64_t start, uint64_t blocks)
{
	return (struct heat_subject){ { disk, start, blocks }, 100 + start, 0 };
}

static void touch(struct heat *heat, struct heat_subject subject, uint64_t offset, unsigned times)
{
	while (times--)
		heat_record(heat,
			    &(struct heat_access){ subject, offset, 1, .service_seconds = 0.01 },
			    START);
}

static double accesses_of(struct heat *heat, struct heat_subject subject)
{
	return heat_of_extent(heat, subject.extent, START).accesses * HEAT_EXTENT_MEMORY;
}

/* Ends a slice. The first extent's load in it must be that of its disk. */
static struct load last_slice_of(struct heat *heat, unsigned disk, uint64_t now)
{
	struct survey survey;
	heat_end_slice(heat, now);
	must(heat_survey(heat, &(struct survey_request){ .most_warm = 1 }, &survey, now));
	struct load load = survey.last_slice[disk];
	assert_near(survey.extents.at->last_slice.bytes, load.bytes, 0);
	survey_release(&survey);
	return load;
}

static void a_steady_load_reads_as_its_rate_and_then_fades(void **state)
{
	struct heat_access access = { subject_at(3, 0, 64), 0, 8, 0.004, 0.01, false };
	uint64_t now = START;
	for (; now < START + 1000 * SECOND; now += 20 * MILLISECOND)
		heat_record(*state, &access, now);
	struct survey survey;
	must(heat_survey(*state, &(struct survey_request){ 0 }, &survey, now));
	assert_near(survey.disks[3].waiting, 0.3, 0.001);
	survey_release(&survey);
	const struct load loads[] = { heat_of_disk(*state, 3, now),
				      heat_of_extent(*state, access.subject.extent, now),
				      last_slice_of(*state, 3, now) };
	for (size_t i = 0; i < COUNT_OF(loads); i++) {
		assert_near(loads[i].accesses, 50, 0.1);
		assert_near(loads[i].bytes, 50 * 8 * BLOCK_BYTES, 4000);
		assert_near(loads[i].service, 0.2, 0.001);
	}
	assert_int_equal(heat_last_request(*state), now - 20 * MILLISECOND);
	assert_near(heat_of_disk(*state, 2, now).accesses, 0, 0);
	assert_near(heat_of_disk(*state, 3, now + HEAT_DISK_MEMORY * SECOND).accesses, 50 / M_E,
		    0.1);
	assert_near(heat_of_extent(*state, access.subject.extent, now + HEAT_EXTENT_MEMORY * SECOND)
			    .accesses,
		    50 / M_E, 0.1);
	assert_near(last_slice_of(*state, 3, now + SECOND).accesses, 0, 0);
}

static void a_slices_load_follows_its_extent(void **state)
{
	struct heat_subject from = subject_at(0, 0, 64), part = subject_at(0, 0, 32),
			    to = subject_at(1, 0, 32);
	touch(*state, from, 0, 6);
	touch(*state, from, 63, 2);
	heat_move(*state, from.extent, &part, START);
	heat_forget(*state, from.extent, START);
	heat_move(*state, part.extent, &to, START);
	assert_near(last_slice_of(*state, 1, START + 2 * SECOND).accesses, 3, 1e-6);
}

static void a_longer_memory_keeps_the_counts_and_the_order(void **state)
{
	struct extent_view hottest;
	struct heat_access later = { subject_at(0, 64, 64), 0, 1, .service_seconds = 0.01 };
	uint64_t now = START + 1200 * SECOND;
	touch(*state, subject_at(0, 0, 64), 0, 6);
	heat_set_memory(*state, 1200, START);
	heat_record(*state, &later, now);
	assert_int_equal(heat_hottest(*state, 0, &hottest, 1, now), 1);
	assert_near(hottest.load.accesses * 1200, 6 / M_E, 1e-6);
	heat_record(*state, &later, now);
	heat_record(*state, &later, now);
	assert_int_equal(heat_hottest(*state, 0, &hottest, 1, now), 1);
	assert_int_equal(hottest.subject.extent.start, 64);
}

static void expected_heat_counts_for_the_disk_until_it_fades(void **state)
{
	heat_expect(*state, 1, &(struct load){ 2, 0, 0 }, START);
	assert_near(heat_of_disk(*state, 1, START).accesses, 2, 0);
	assert_near(heat_of_disk(*state, 1, START + 100 * SECOND).accesses, 0, 0.001);
}

static void extents_come_by_falling_temperature(void **state)
{
	enum { EXTENTS = 300 };
	static struct extent_view all[EXTENTS], first[10];
	struct dice dice = { 1 };
	uint64_t now = START;
	for (int step = 0; step < 20000; step++) {
		uint64_t number = dice_below(&dice, EXTENTS);
		struct heat_subject subject =
			subject_at((unsigned)dice_below(&dice, 2), number * 1000, 1 + number % 7);
		struct heat_subject across =
			subject_at(!subject.extent.disk, number * 1000, 1 + number % 7);
		now += dice_below(&dice, 100 * MILLISECOND);
		if (step % 50 == 0)
			heat_forget(*state, subject.extent, now);
		else if (step % 50 == 1)
			heat_move(*state, subject.extent, &across, now);
		else
			heat_record(*state, &(struct heat_access){ subject, .blocks = 1 }, now);
	}
	int known = 0, count = heat_hottest(*state, 0, all, EXTENTS, now);
	for (uint64_t number = 0; number < EXTENTS; number++)
		known += heat_of_extent(*state, (struct extent){ 0, number * 1000, 1 + number % 7 },
					now)
				 .accesses > 0;
	assert_int_equal(count, known);
	for (int i = 1; i < count; i++)
		assert_true(all[i].load.accesses / (double)all[i].subject.extent.blocks <=
			    all[i - 1].load.accesses / (double)all[i - 1].subject.extent.blocks *
				    (1 + 1e-9));
	assert_int_equal(heat_hottest(*state, 0, first, COUNT_OF(first), now), COUNT_OF(first));
	for (size_t i = 0; i < COUNT_OF(first); i++)
		assert_int_equal(first[i].subject.inode, all[i].subject.inode);
}

static void a_scan_neither_grows_the_table_nor_evicts_the_warm(void **state)
{
	static struct extent_view views[2000];
	for (uint64_t warm = 0; warm < 50; warm++)
		touch(*state, subject_at(0, warm, 1), 0, 5);
	for (uint64_t cold = 1000; cold < 50000; cold++)
		touch(*state, subject_at(0, cold, 1), 0, 1);
	assert_int_equal(heat_hottest(*state, 0, views, COUNT_OF(views), START), 1000);
	for (uint64_t warm = 0; warm < 50; warm++)
		assert_near(accesses_of(*state, subject_at(0, warm, 1)), 5, 1e-6);
}

static void heat_follows_a_move_and_goes_with_its_extent(void **state)
{
	struct heat_subject from = subject_at(0, 10, 8), to = subject_at(1, 500, 8);
	touch(*state, from, 0, 30);
	touch(*state, subject_at(0, 90, 8), 0, 10);
	heat_move(*state, from.extent, &to, START);
	assert_near(accesses_of(*state, from), 0, 0);
	assert_near(accesses_of(*state, to), 30, 1e-6);
	assert_near(heat_of_disk(*state, 0, START).accesses * HEAT_DISK_MEMORY, 10, 1e-6);
	assert_near(heat_of_disk(*state, 1, START).accesses * HEAT_DISK_MEMORY, 30, 1e-6);
	heat_move(*state, subject_at(0, 90, 8).extent, &to, START);
	assert_near(accesses_of(*state, to), 40, 1e-6);
	heat_forget(*state, to.extent, START);
	assert_near(heat_of_disk(*state, 1, START).accesses, 0, 1e-6);
}

static void a_cut_leaves_the_heat_with_the_hot_part(void **state)
{
	for (unsigned disk = 0; disk < 2; disk++) {
		struct heat_subject whole = subject_at(disk, 0, 800),
				    parts[] = { subject_at(disk, 0, 500),
						subject_at(disk, 500, 300) };
		touch(*state, whole, 650, 95);
		touch(*state, whole, 20, 5);
		struct extent_view view;
		assert_int_equal(heat_hottest(*state, disk, &view, 1, START), 1);
		assert_int_equal(view.hot_offset, 600);
		assert_int_equal(view.hot_blocks, 100);
		heat_move(*state, whole.extent, &parts[disk], START);
		heat_move(*state, whole.extent, &parts[!disk], START);
		heat_forget(*state, whole.extent, START);
		assert_near(accesses_of(*state, parts[0]), 5, 0.01);
		assert_near(accesses_of(*state, parts[1]), 95, 0.01);
		assert_near(heat_of_disk(*state, disk, START).accesses * HEAT_DISK_MEMORY, 100,
			    0.01);
	}
}

static void a_scan_is_one_visit(void **state)
{
	struct extent_view view;
	for (uint64_t offset = 0; offset < 100; offset++)
		touch(*state, subject_at(0, 0, 100), offset ^ 1, 1); /* out of order, in pairs */
	assert_int_equal(heat_hottest(*state, 0, &view, 1, START), 1);
	assert_near(view.visits * HEAT_EXTENT_MEMORY, 1, 0.01);
}

static void files_and_maps_add_extents_up(void **state)
{
	struct heat_subject other_extent = { { 1, 0, 100 }, 100, 0 };
	touch(*state, subject_at(0, 0, 100), 0, 4);
	touch(*state, other_extent, 0, 4);
	touch(*state, subject_at(0, 200, 200), 150, 6);
	struct file_heat files[3];
	assert_int_equal(heat_hottest_files(*state, files, 3, START), 2);
	assert_int_equal(files[0].inode, 100);
	assert_near(files[0].load.accesses * HEAT_EXTENT_MEMORY, 8, 1e-6);
	double cells[4];
	const double expected[] = { 0.04, 0, 0, 0.06 };
	heat_map(*state, 0, 400, cells, 4, START);
	for (int cell = 0; cell < 4; cell++)
		assert_near(cells[cell] * HEAT_EXTENT_MEMORY, expected[cell], 1e-6);
}

static bool all_but_the_first_file(UNUSED void *context, struct extent_view *extent)
{
	return extent->subject.inode != 100;
}

static void overlap_pairs_the_extents_that_are_wanted_together(void **state)
{
	for (uint64_t now = START; now < START + 100 * SECOND; now += SECOND)
		for (unsigned disk = 0; disk < 4; disk++)
			heat_record(*state,
				    &(struct heat_access){ subject_at(disk, disk, 1), 0, 1,
							   .service_seconds = 0.01 },
				    now + (disk == 1 ? 500 * MILLISECOND : 0));
	struct survey survey;
	struct survey_request request = { .most_warm = 10, .describe = all_but_the_first_file };
	assert_int_equal(heat_survey(*state, &request, &survey, START + 100 * SECOND), 0);
	assert_int_equal(survey.extents.count, 3);
	assert_int_equal(survey.overlaps.count, 1);
	const struct overlap *pair = survey.overlaps.at;
	assert_int_equal(survey.extents.at[pair->first].subject.extent.disk, 2);
	assert_int_equal(survey.extents.at[pair->second].subject.extent.disk, 3);
	assert_near(pair->waiting, survey.extents.at[pair->first].load.service, 1e-6);
	survey_release(&survey);
}

static struct space *space_with_extents(uint64_t count, uint64_t blocks)
{
	struct space *space;
	assert_int_equal(space_open_volatile((uint64_t[]){ 2 * count * blocks }, 1, &space), 0);
	while (count--) {
		struct extent extent;
		struct txn txn = { 0 };
		assert_int_equal(
			space_take(space, &(struct space_request){ .blocks = blocks }, &extent), 0);
		space_claim(&txn, extent);
		space_set_owner(&txn, extent, &(struct owner){ 100 + extent.start, 0 });
		assert_int_equal(meta_commit(space_meta(space), &txn, COMMIT_RESERVED), 0);
	}
	return space;
}

static void a_survey_lists_each_cold_extent_once_or_fails_cleanly(void **state)
{
	struct survey_request request = {
		10, space_with_extents(20, 10), { { 1 } }, 100, .describe = all_but_the_first_file
	};
	touch(*state, subject_at(0, 50, 10), 0, 1);
	for (request.seed = 1; request.seed < 40; request.seed++) {
		struct survey survey;
		mem_fail_at(request.seed);
		int result = heat_survey(*state, &request, &survey, START);
		assert_int_equal(result, mem_fail_at(0) ? 0 : -ENOMEM);
		uint64_t seen = 0;
		vec_for_each(view, &survey.extents)
			seen += 1ULL << view->subject.extent.start / 10;
		assert_true(result || seen == (1 << 20) - 2);
		survey_release(&survey);
	}
	space_close(request.space);
}

static void heat_survives_saving_and_loading(void **state)
{
	struct meta *meta;
	struct item item;
	assert_int_equal(meta_open_volatile(&meta), 0);
	for (uint64_t start = 0; start < 500; start++)
		touch(*state, subject_at(start % 3, start, 1), 0, 1 + start % 4);
	assert_int_equal(heat_save(*state, meta, START), 0);
	for (uint64_t start = 150; start < 500; start++)
		heat_forget(*state, subject_at(start % 3, start, 1).extent, START);
	assert_int_equal(heat_save(*state, meta, START), 0);
	assert_int_equal(meta_get(meta, key_of(SPACE_HEAT, 2, 0), &item), -ENOENT);

	/* A damaged piece; and as nothing new was recorded, saving leaves it alone. */
	struct txn txn = { 0 };
	memset(item.value, 0xff, sizeof(item.value));
	txn_put(&txn, key_of(SPACE_HEAT, 5, 0), item.value, 99);
	assert_int_equal(meta_commit(meta, &txn, COMMIT_GROWS), 0);
	assert_int_equal(heat_save(*state, meta, START), 0);
	assert_int_equal(meta_get(meta, key_of(SPACE_HEAT, 5, 0), &item), 0);

	struct heat *loaded = heat_create(1000);
	assert_int_equal(heat_load(loaded, meta, START), 0);
	for (uint64_t start = 0; start < 500; start++)
		assert_near(accesses_of(loaded, subject_at(start % 3, start, 1)),
			    start < 150 ? 1 + start % 4 : 0, 1e-4);
	assert_true(heat_of_disk(loaded, 2, START).service > 0);
	heat_destroy(loaded);
	meta_close(meta);
}

static void recording_goes_on_without_memory(void **state)
{
	mem_fail_at(1);
	touch(*state, subject_at(0, 0, 1), 0, 3);
	assert_near(accesses_of(*state, subject_at(0, 0, 1)), 2, 1e-6);
	assert_near(heat_of_disk(*state, 0, START).accesses * HEAT_DISK_MEMORY, 3, 1e-6);
}

#define heat_test(name) cmocka_unit_test_setup_teardown(name, create, destroy)

int main(void)
{
	const struct CMUnitTest tests[] = {
		heat_test(a_steady_load_reads_as_its_rate_and_then_fades),
		heat_test(a_slices_load_follows_its_extent),
		heat_test(a_longer_memory_keeps_the_counts_and_the_order),
		heat_test(expected_heat_counts_for_the_disk_until_it_fades),
		heat_test(extents_come_by_falling_temperature),
		heat_test(a_scan_neither_grows_the_table_nor_evicts_the_warm),
		heat_test(heat_follows_a_move_and_goes_with_its_extent),
		heat_test(a_cut_leaves_the_heat_with_the_hot_part),
		heat_test(a_scan_is_one_visit),
		heat_test(files_and_maps_add_extents_up),
		heat_test(overlap_pairs_the_extents_that_are_wanted_together),
		heat_test(a_survey_lists_each_cold_extent_once_or_fails_cleanly),
		heat_test(heat_survives_saving_and_loading),
		heat_test(recording_goes_on_without_memory),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
