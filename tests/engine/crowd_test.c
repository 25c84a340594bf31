/* Many streams at once on disks that seek: one sweep, and every promise kept. */
#include "../support/array.h"

#include <stdio.h>

enum { DISKS = 4, STREAMS = 12, PARTS = 14 };
static const uint64_t PART_BYTES = MIB + 1000;

struct crowd {
	struct array array;
	uint64_t inodes[STREAMS], synced_bytes[STREAMS];
	struct handle *handles[STREAMS];
};

static void gather(struct crowd *crowd, const char *settings)
{
	struct array *array = &crowd->array;
	for (unsigned disk = 0; disk < DISKS; disk++)
		memory_set_speed(rack_add(&array->rack, 1, 256 * MIB),
				 (struct speed){ 0.012, 30e6, true });
	array_format(array, settings);
	array_open(array);
	for (unsigned i = 0; i < STREAMS; i++) {
		char name[16];
		snprintf(name, sizeof(name), "%u", i);
		crowd->inodes[i] = array_create(array, ROOT_INODE, name, S_IFREG | 0644);
		crowd->handles[i] = array_handle(array, crowd->inodes[i]);
	}
	must(fs_sync(array->fs));
}

/* Until all is written, or a call fails. Given dice, some parts are synced. */
static int write_in_turn(struct crowd *crowd, struct dice *dice)
{
	for (uint64_t offset = 0; offset < PARTS * PART_BYTES; offset += PART_BYTES) {
		for (unsigned i = 0; i < STREAMS; i++) {
			bool syncs = dice && !dice_below(dice, PARTS);
			int error = pattern_write(crowd->handles[i], offset, PART_BYTES, i);
			if (!error && syncs)
				error = fs_fsync(crowd->handles[i]);
			if (error)
				return error;
			if (syncs)
				crowd->synced_bytes[i] = offset + PART_BYTES;
		}
	}
	return 0;
}

static struct region region_at(struct crowd *crowd, unsigned stream, uint64_t offset)
{
	struct region region;
	must(region_find(fs_meta(crowd->array.fs), crowd->inodes[stream], offset / BLOCK_BYTES,
			 &region));
	return region;
}

static bool follows(const struct region *region, const struct region *before)
{
	unsigned adjacent = 0;
	for (unsigned slot = 0; slot < region->width; slot++)
		for (unsigned other = 0; other < before->width; other++)
			adjacent += region->addresses[slot] ==
				    before->addresses[other] + region_extent(before, other).blocks;
	return adjacent == DISKS;
}

static void finish(struct crowd *crowd)
{
	array_recheck(&crowd->array);
	for (unsigned i = 0; i < STREAMS; i++)
		array_expect(&crowd->array, crowd->inodes[i], PARTS * PART_BYTES, i);
	array_free(&crowd->array);
}

static void parts_lie_in_the_order_of_writing(void **state UNUSED)
{
	struct crowd crowd = { 0 };
	gather(&crowd, NULL);
	must(write_in_turn(&crowd, NULL));
	for (unsigned i = 1; i < STREAMS; i++) {
		struct region before = region_at(&crowd, i - 1, 5 * MIB);
		struct region own = region_at(&crowd, i, 5 * MIB);
		assert_true(follows(&own, &before));
		assert_in_range(region_blocks(&own) * BLOCK_BYTES, 4 * MIB, 5 * MIB);
	}
	finish(&crowd);
}

static void a_size_hint_keeps_a_stream_in_one_piece(void **state UNUSED)
{
	struct crowd crowd = { 0 };
	gather(&crowd, NULL);
	must(fs_set_hints(crowd.array.fs, crowd.inodes[3], "size=16M", NULL));
	must(write_in_turn(&crowd, NULL));
	struct region region = region_at(&crowd, 3, 0);
	assert_int_equal(region_blocks(&region), 16 * MIB / BLOCK_BYTES);
	finish(&crowd);
}

static void cut_in_the_crowd(uint64_t seed)
{
	struct crowd crowd = { 0 };
	struct array *array = &crowd.array;
	struct dice dice = { seed };
	gather(&crowd, seed % 2 ? "copies=1" : "copies=2");
	memory_cut_at(array->rack.devices, DISKS, 50 + dice_below(&dice, 150));
	assert_true(write_in_turn(&crowd, &dice) < 0);
	array_crash(array, seed);
	array_open(array);
	for (unsigned i = 0; i < STREAMS; i++) {
		struct stat status;
		must(fs_getattr(array->fs, crowd.inodes[i], &status));
		assert_in_range(status.st_size, crowd.synced_bytes[i], PARTS * PART_BYTES);
		array_expect(array, crowd.inodes[i], (uint64_t)status.st_size, i);
	}
	array_recheck(array);
	array_free(array);
}

static void a_power_cut_keeps_what_was_synced(void **state UNUSED)
{
	for_seeds(2, 200, cut_in_the_crowd);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(parts_lie_in_the_order_of_writing),
		cmocka_unit_test(a_size_hint_keeps_a_stream_in_one_piece),
		cmocka_unit_test(a_power_cut_keeps_what_was_synced),
	};
	engine_test_begin(count, arguments);
	clock_advance(SECOND);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
