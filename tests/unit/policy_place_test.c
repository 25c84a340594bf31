/* policy_place(): its contract on arrays drawn by lot, and what `auto` promises. */
#include "../support/views.h"

struct file {
	struct settings settings;
	struct region_request request;
	unsigned regions, widest;
	struct placement last;
};

static uint64_t extent_blocks(const struct placement *placement)
{
	return (uint64_t)placement->depth * placement->height;
}

static void start_file(struct file *file, const char *text)
{
	*file = (struct file){ .settings = settings_of(text) };
	file->request =
		(struct region_request){ &file->settings, .most = UINT64_MAX,
					 .copies = settings_get(&file->settings, SET_COPIES),
					 .sibling_disk = -1, .assigned_disk = -1 };
}

/* Places one region, and books it as the engine would. */
static int add_region(struct shelf *shelf, struct file *file, uint64_t needed)
{
	struct placement *placement = &file->last;
	file->request.needed = needed;
	int result = policy_place(&shelf->view, &file->request, false, placement);
	if (result)
		return result;
	for (unsigned i = 0; i < placement->width * file->request.copies; i++) {
		shelf_take(shelf, placement->disks[i], extent_blocks(placement));
		load_add(&shelf->disks[placement->disks[i]].load, &placement->expected, 1);
		disk_set_add(&file->request.file_disks, placement->disks[i]);
	}
	file->request.before += extent_blocks(placement) * placement->width;
	file->regions++;
	file->widest = max_u64(file->widest, placement->width);
	return 0;
}

/* With a `batch`, as a stream; without, as a closed file. */
static struct file *write_file(struct shelf *shelf, const char *text, uint64_t bytes,
			       uint64_t batch)
{
	static struct file file;
	start_file(&file, text);
	file.request.growing = batch;
	for (uint64_t blocks = div_up(bytes, BLOCK_BYTES); file.request.before < blocks;)
		assert_int_equal(add_region(shelf, &file,
					    batch ? BLOCKS(batch) : blocks - file.request.before),
				 0);
	return &file;
}

static void mixed_shelf(struct shelf *shelf)
{
	shelf_add(shelf, 2, 2 * GIB, SPEED_FLASH);
	shelf_add(shelf, 3, 16 * GIB, SPEED_HDD);
	shelf_add(shelf, 3, 16 * GIB, SPEED_OLD_HDD);
}

static void a_stream_takes_few_wide_deep_regions(UNUSED void **state)
{
	const unsigned counts[] = { 2, 3, 8, 12, 16, 60 };
	for (size_t i = 0; i < COUNT_OF(counts); i++) {
		struct shelf shelf = { 0 };
		shelf_add(&shelf, counts[i], GIB, SPEED_HDD);
		const struct file *file = write_file(&shelf, "", 4 * MIB, 4 * MIB);
		assert_int_equal(file->widest, counts[i]);
		file = write_file(&shelf, "", 200 * MIB, 4 * MIB);
		assert_in_range(file->regions, 1, 8);
		assert_in_range(file->last.depth, BLOCKS(counts[i] > 32 ? 64 * KIB : 256 * KIB),
				BLOCKS(MIB));
		assert_in_range(file->last.depth * file->last.width, 1, BLOCKS(8 * MIB));
	}
}

static void throughput_only_ever_narrows_a_stripe(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	shelf_add(&shelf, 8, GIB, SPEED_HDD);
	assert_int_equal(write_file(&shelf, "throughput=1", MIB, 0)->widest, 1);
	assert_in_range(write_file(&shelf, "throughput=1", 4 * MIB, 0)->widest, 4, 8);
	assert_int_equal(write_file(&shelf, "throughput=1000", 4 * MIB, 0)->widest, 1);
}

static void close_a_file(uint64_t seed)
{
	struct dice dice = { seed };
	struct shelf shelf = { 0 };
	shelf_add(&shelf, 1 + dice_below(&dice, 20), 4 * GIB, seed % 2 ? SPEED_HDD : SPEED_FLASH);
	uint64_t blocks = 1 + dice_below(&dice, 2ULL << dice_below(&dice, 17));
	const struct file *file =
		write_file(&shelf, seed % 3 ? "" : "request=1M", blocks * BLOCK_BYTES, 0);
	assert_in_range(file->request.before - blocks, 0, file->last.width - 1);
	assert_in_range(file->regions, 1, 3 + blocks / BLOCKS(64 * MIB));
}

static void a_closed_file_wastes_less_than_a_block_a_disk(UNUSED void **state)
{
	for_seeds(2000, 200000, close_a_file);
}

/* The first region of a large file, on eight disks of which two have smaller holes. */
static struct placement in_holes(const char *text, struct speed speed, uint64_t two, uint64_t six)
{
	struct shelf shelf = { 0 };
	struct file file;
	shelf_add(&shelf, 8, GIB, speed);
	for (unsigned disk = 0; disk < 8; disk++)
		shelf.disks[disk].largest_free = BLOCKS(disk < 2 ? two : six);
	start_file(&file, text);
	assert_int_equal(add_region(&shelf, &file, BLOCKS(256 * MIB)), 0);
	return file.last;
}

static void aged_disks_give_their_holes_whole(UNUSED void **state)
{
	struct placement region = in_holes("", SPEED_HDD, 1000 * KIB, 1000 * KIB);
	assert_int_equal(region.width, 8);
	assert_int_equal(extent_blocks(&region), BLOCKS(1000 * KIB));
	region = in_holes("depth=512K", SPEED_HDD, 1000 * KIB, 1000 * KIB);
	assert_int_equal(region.depth, BLOCKS(512 * KIB));
}

static void small_holes_do_not_slow_the_whole_stripe(UNUSED void **state)
{
	assert_int_equal(in_holes("", SPEED_HDD, 300 * KIB, 16 * MIB).width, 6);
	assert_int_equal(in_holes("", SPEED_HDD, 8 * MIB, 16 * MIB).width, 8);
	assert_int_equal(in_holes("", SPEED_FLASH, 300 * KIB, 16 * MIB).width, 8);
	assert_int_equal(in_holes("width=8", SPEED_HDD, 300 * KIB, 16 * MIB).width, 8);
}

static void medium_files_lie_whole_and_spread_evenly(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	struct dice dice = { 1 };
	unsigned counts[8] = { 0 };
	shelf_add(&shelf, 8, GIB, SPEED_HDD);
	for (int i = 0; i < 4000; i++) {
		const struct file *file = write_file(&shelf, "", 1 + dice_below(&dice, MIB), 0);
		assert_int_equal(file->regions * file->widest, 1);
		counts[file->last.disks[0]]++;
	}
	for (unsigned disk = 0; disk < 8; disk++) {
		assert_in_range(counts[disk], 450, 550);
		assert_in_range(GIB - shelf.disks[disk].free_blocks * BLOCK_BYTES, 225 * MIB,
				275 * MIB);
	}
}

static void small_files_stay_with_their_siblings(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	struct file file;
	shelf_add(&shelf, 4, GIB, SPEED_HDD);
	shelf.disks[2].load.service = 0.5;
	for (uint64_t bytes = 128 * KIB; bytes <= 256 * KIB; bytes *= 2) {
		start_file(&file, "");
		file.request.sibling_disk = 2;
		assert_int_equal(add_region(&shelf, &file, BLOCKS(bytes)), 0);
		assert_int_equal(file.last.with_siblings, bytes == 128 * KIB);
		assert_int_equal(file.last.disks[0] == 2, bytes == 128 * KIB);
	}
}

static void a_burst_of_creations_spreads_out(UNUSED void **state)
{
	const char *const placements[] = { "placement=hb", "placement=cm", "placement=greedy", "" };
	for (size_t i = 0; i < COUNT_OF(placements); i++) {
		struct shelf shelf = { 0 };
		unsigned counts[4] = { 0 };
		shelf_add(&shelf, 4, GIB, SPEED_HDD);
		shelf.disks[0].load = (struct load){ 60, 6e6, 0.8 };
		for (int file = 0; file < 30; file++)
			counts[write_file(&shelf, placements[i], 200 * KIB, 0)->last.disks[0]]++;
		assert_memory_equal(counts, ((unsigned[]){ 0, 10, 10, 10 }), sizeof(counts));
	}
}

static void stripes_spare_small_flash_and_leave_out_laggards(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	mixed_shelf(&shelf);
	assert_int_equal(write_file(&shelf, "", GIB, 8 * MIB)->request.file_disks.words[0], 0x1c);
	assert_true(write_file(&shelf, "", MIB, 0)->last.disks[0] >= 2);
	assert_int_equal(write_file(&shelf, "tier=fast", GIB, 8 * MIB)->request.file_disks.words[0],
			 0x3);
	assert_true(write_file(&shelf, "tier=slow", 8 * KIB, 0)->last.disks[0] >= 2);
	assert_int_equal(write_file(&shelf, "width=8", GIB, 0)->widest, 8);
	/* A pin that cannot be met does not fail the write. */
	write_file(&shelf, "tier=fast", 6 * GIB, 8 * MIB);
}

static void hints_give_exactly_their_shape(UNUSED void **state)
{
	for (int kind = 0; kind < PLACEMENT_KINDS; kind++)
		for (uint64_t bytes = 4 * KIB; bytes < GIB; bytes *= 9) {
			struct shelf shelf = { 0 };
			struct file file;
			shelf_add(&shelf, 4, GIB, SPEED_HDD);
			for (unsigned width = 3; width <= 8; width += 5) {
				start_file(&file, width == 3 ? "width=3,depth=128K"
							     : "width=8,depth=128K");
				file.settings.values[SET_PLACEMENT] = kind;
				file.settings.given |= 1 << SET_PLACEMENT;
				assert_int_equal(add_region(&shelf, &file, BLOCKS(bytes)), 0);
				assert_int_equal(file.last.width, min_u64(width, 4));
				assert_int_equal(file.last.depth, BLOCKS(128 * KIB));
			}
		}
}

static void mttdl_hint_keeps_a_file_on_few_reliable_disks(UNUSED void **state)
{
	struct shelf shelf = { 0 };
	shelf_add(&shelf, 6, GIB, SPEED_HDD);
	shelf.disks[1].mttf_hours = shelf.disks[4].mttf_hours = 2e6;
	assert_int_equal(
		write_file(&shelf, "mttdl=600000", 500 * MIB, 4 * MIB)->request.file_disks.words[0],
		0x12);
	assert_int_equal(write_file(&shelf, "mttdl=1e12", 200 * MIB, 4 * MIB)->widest, 1);
}

/* By trial: the most blocks for which the disks have `copies` places each, no two on one disk. */
static uint64_t room_for_copies(const struct shelf *shelf, unsigned copies)
{
	uint64_t most = 0;
	for (uint64_t step = 1ULL << 30; step; step /= 2) {
		uint64_t places = 0;
		for (unsigned disk = 0; disk < shelf->view.disk_count; disk++)
			places += min_u64(shelf->disks[disk].free_blocks, most + step);
		most += places >= (most + step) * copies ? step : 0;
	}
	return most;
}

static void fill_unequal_disks(uint64_t seed)
{
	const struct speed speeds[] = { SPEED_FLASH, SPEED_HDD, SPEED_OLD_HDD };
	const char *const texts[] = { "copies=1", "copies=2", "copies=3" };
	struct dice dice = { seed };
	struct shelf shelf = { 0 };
	for (uint64_t count = 3 + dice_below(&dice, 6); count--;)
		shelf_add(&shelf, 1, 16 * MIB + dice_below(&dice, 16 * MIB << dice_below(&dice, 6)),
			  speeds[dice_below(&dice, 3)]);
	uint64_t promised = room_for_copies(&shelf, 1 + seed % 3), written = 0;
	struct file file;
	for (int result = 0; !result; written += file.request.before) {
		start_file(&file, texts[seed % 3]);
		file.request.growing = dice_below(&dice, 2);
		result = add_region(&shelf, &file,
				    1 + dice_below(&dice, 8ULL << dice_below(&dice, 12)));
	}
	assert_int_equal(written, promised);
}

static void unequal_disks_fill_to_the_last_block(UNUSED void **state)
{
	for_seeds(150, 20000, fill_unequal_disks);
}

/* ---- the contract ---- */

static uint64_t any_size(struct dice *dice, unsigned most_bits)
{
	return dice_below(dice, 1ULL << dice_below(dice, most_bits + 1));
}

static void draw_shelf(struct dice *dice, struct shelf *shelf)
{
	for (uint64_t count =
		     1 + min_u64(any_size(dice, 5 + 3 * !dice_below(dice, 20)), MAX_DISKS - 1);
	     count--;) {
		struct speed speed = { (double)any_size(dice, 15) / 1e6, (double)any_size(dice, 32),
				       true };
		shelf_add(shelf, 1, (1 + any_size(dice, 34)) * BLOCK_BYTES, speed);
		struct disk_view *disk = &shelf->disks[shelf->view.disk_count - 1];
		disk->usable = dice_below(dice, 8);
		disk->free_blocks = disk->blocks >> any_size(dice, 4);
		disk->largest_free = min_u64(disk->free_blocks, 1 + any_size(dice, 30));
		disk->load = (struct load){ (double)any_size(dice, 10), 0, dice_fraction(dice) };
		disk->mttf_hours = (double)any_size(dice, 22);
	}
	shelf->view.block_bytes = 512U << dice_below(dice, 9);
}

static void draw_file(struct dice *dice, struct file *file)
{
	static const char *const EXTRAS[] = {
		"growth=buddy",	  "growth=restricted-buddy",
		"growth=extent",  "extent-size=1G",
		"copies=2",	  "copies=3",
		"width=1",	  "width=5",
		"width=255",	  "depth=4K",
		"depth=300K",	  "depth=64M",
		"size=1",	  "size=900T",
		"request=1",	  "request=1G",
		"rate=500",	  "tier=fast",
		"tier=slow",	  "mttdl=400000",
		"throughput=200", "migration=cooling",
		"tolerance=0",
	};
	start_file(file, "");
	for (uint64_t count = dice_below(dice, 5); count--;) {
		struct settings extra = settings_of(EXTRAS[dice_below(dice, COUNT_OF(EXTRAS))]);
		settings_merge(&file->settings, &extra);
	}
	file->settings.values[SET_PLACEMENT] =
		dice_below(dice, 3) ? dice_below(dice, PLACEMENT_KINDS) : PLACEMENT_AUTO;
	file->settings.given |= 1 << SET_PLACEMENT;
	struct region_request *request = &file->request;
	request->copies = settings_get(&file->settings, SET_COPIES);
	request->needed = 1 + any_size(dice, 24);
	request->before = any_size(dice, 51);
	request->expected = any_size(dice, 51);
	request->growing = dice_below(dice, 2);
	request->most = request->needed + any_size(dice, 26);
	request->request_blocks = any_size(dice, 16);
	request->sibling_disk = (int)dice_below(dice, 9) - 1;
	request->assigned_disk = (int)dice_below(dice, 9) - 1;
}

static void check_placement(const struct shelf *shelf, const struct region_request *request,
			    bool may_reorganise, const struct placement *placement)
{
	struct disk_set used = { 0 }, mended = { 0 };
	assert_in_range(extent_blocks(placement) * placement->width, 1,
			min_u64(request->most, MAX_REGION_BLOCKS));
	assert_in_range(placement->width * request->copies, 1, MAX_REGION_EXTENTS);
	assert_true(may_reorganise || !placement->chore_count);
	assert_true(placement->expected.accesses > 0 && placement->expected.service < 1e15);
	for (unsigned i = 0; i < placement->chore_count; i++)
		if (placement->chores[i].kind != CHORE_COOL)
			disk_set_add(&mended, placement->chores[i].disk);
	for (unsigned i = 0; i < placement->width * request->copies; i++) {
		unsigned disk = placement->disks[i];
		assert_true(shelf->disks[disk].usable && !disk_set_has(&used, disk));
		assert_int_equal(extent_blocks(placement) > shelf->disks[disk].largest_free,
				 disk_set_has(&mended, disk));
		disk_set_add(&used, disk);
	}
}

static void place_at_random(uint64_t seed)
{
	struct dice dice = { seed };
	struct shelf shelf = { 0 };
	struct file file;
	draw_shelf(&dice, &shelf);
	draw_file(&dice, &file);
	unsigned with_room = 0;
	for (unsigned disk = 0; disk < shelf.view.disk_count; disk++)
		with_room += shelf.disks[disk].usable && shelf.disks[disk].free_blocks;
	int result = policy_place(&shelf.view, &file.request, seed % 2, &file.last);
	assert_int_equal(result, with_room < file.request.copies ? -ENOSPC : 0);
	if (!result)
		check_placement(&shelf, &file.request, seed % 2, &file.last);
}

static void every_policy_keeps_the_contract(UNUSED void **state)
{
	for_seeds(30000, 3000000, place_at_random);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_stream_takes_few_wide_deep_regions),
		cmocka_unit_test(aged_disks_give_their_holes_whole),
		cmocka_unit_test(small_holes_do_not_slow_the_whole_stripe),
		cmocka_unit_test(throughput_only_ever_narrows_a_stripe),
		cmocka_unit_test(a_closed_file_wastes_less_than_a_block_a_disk),
		cmocka_unit_test(medium_files_lie_whole_and_spread_evenly),
		cmocka_unit_test(small_files_stay_with_their_siblings),
		cmocka_unit_test(a_burst_of_creations_spreads_out),
		cmocka_unit_test(stripes_spare_small_flash_and_leave_out_laggards),
		cmocka_unit_test(hints_give_exactly_their_shape),
		cmocka_unit_test(mttdl_hint_keeps_a_file_on_few_reliable_disks),
		cmocka_unit_test(unequal_disks_fill_to_the_last_block),
		cmocka_unit_test(every_policy_keeps_the_contract),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
