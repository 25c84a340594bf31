/* The planners, on extents whose requests queue at model disks and are recorded as heat. */
#include "../support/views.h"

#include <math.h>

enum { MOST_EXTENTS = 2048, SLICE = 2 };

/* Extent n is at block n, of file n unless it says otherwise; only the counts of room are true. */
struct world {
	struct shelf shelf;
	struct settings settings;
	struct heat *heat;
	struct dice dice;
	uint64_t now, idle_from[MAX_DISKS];
	struct extent_view extents[MOST_EXTENTS];
	size_t count;
	struct plan plan; /* the last one */
};

static int create(void **state)
{
	struct world *world = *state = mem_zalloc(sizeof(*world));
	world->heat = heat_create(4096);
	world->now = SECOND;
	return 0;
}

static int destroy(void **state)
{
	struct world *world = *state;
	heat_destroy(world->heat);
	free(world->plan.moves.at);
	free(world);
	return 0;
}

static struct world *afresh(void **state, const char *settings)
{
	destroy(state);
	create(state);
	struct world *world = *state;
	world->settings = settings_of(settings);
	return world;
}

static struct extent_view *add_extent(struct world *world, unsigned disk, uint64_t bytes)
{
	size_t number = world->count++;
	shelf_take(&world->shelf, disk, BLOCKS(bytes));
	world->extents[number] =
		(struct extent_view){ .subject = { { disk, number, BLOCKS(bytes) }, number, 0 },
				      .copies = 1 };
	return &world->extents[number];
}

static unsigned disk_of(const struct world *world, size_t number)
{
	return world->extents[number].subject.extent.disk;
}

/* Arrives now, and waits its turn. Returns when it ends. */
static uint64_t request_part(struct world *world, size_t number, uint64_t offset, uint64_t blocks)
{
	const struct speed *speed = &world->shelf.disks[disk_of(world, number)].speed;
	uint64_t *idle_from = &world->idle_from[disk_of(world, number)];
	double seconds =
		speed->position_seconds + (double)blocks * BLOCK_BYTES / speed->bytes_per_second;
	*idle_from = max_u64(*idle_from, world->now) + (uint64_t)(seconds * SECOND);
	heat_record(world->heat,
		    &(struct heat_access){ world->extents[number].subject, offset, blocks, seconds,
					   (double)(*idle_from - world->now) / SECOND, false },
		    *idle_from);
	return *idle_from;
}

static uint64_t request(struct world *world, size_t number)
{
	return request_part(world, number, 0, world->extents[number].subject.extent.blocks);
}

static void request_in_turn(struct world *world, size_t number, unsigned times)
{
	while (times--)
		world->now = request(world, number);
}

static struct disk_set disks_of_file(const struct world *world, uint64_t inode)
{
	struct disk_set disks = { 0 };
	for (size_t i = 0; i < world->count; i++)
		if (world->extents[i].subject.inode == inode)
			disk_set_add(&disks, disk_of(world, i));
	return disks;
}

/* Warm extents come from heat, and all others are added as cold. */
static void take_survey(struct world *world, struct survey *survey)
{
	bool listed[MOST_EXTENTS] = { 0 };
	assert_int_equal(heat_survey(world->heat, &(struct survey_request){ .most_warm = 512 },
				     survey, world->now),
			 0);
	vec_for_each(view, &survey->extents)
		listed[view->subject.extent.start] = true;
	for (size_t i = 0; i < world->count; i++)
		assert_true(listed[i] || !vec_push(&survey->extents, world->extents[i]));
	vec_for_each(view, &survey->extents) {
		const struct extent_view *own = &world->extents[view->subject.extent.start];
		view->tier = own->tier;
		view->mttdl_hours = own->mttdl_hours;
		view->copies = 1;
		if (own->copies > 1) /* marks a file with several extents */
			view->barred = view->file_disks = disks_of_file(world, own->subject.inode);
	}
}

/* Carries a move out, and fails if it breaks a rule. */
static void make_move(struct world *world, const struct planned_move *move)
{
	struct extent_view *extent = &world->extents[move->subject.extent.start];
	struct disk_view *source = &world->shelf.disks[extent->subject.extent.disk];
	struct disk_set disks = disks_of_file(world, extent->subject.inode),
			fast = policy_fast_disks(&world->shelf.view);
	assert_int_equal(move->subject.extent.disk, extent->subject.extent.disk);
	assert_false(disk_set_has(&disks, move->to));
	assert_true(world->shelf.disks[move->to].usable);
	assert_false(extent->tier == TIER_SLOW && disk_set_has(&fast, move->to));
	assert_false(extent->tier == TIER_FAST && disk_set_has(&fast, move->subject.extent.disk) &&
		     !disk_set_has(&fast, move->to));
	assert_true(move->cost_ms > 0 && isfinite(move->benefit_ms));
	shelf_take(&world->shelf, move->to, move->subject.extent.blocks);
	source->largest_free = source->free_blocks += move->subject.extent.blocks;
	extent->subject.extent.disk = move->to;
	heat_move(world->heat, move->subject.extent, &extent->subject, world->now);
	disks = disks_of_file(world, extent->subject.inode);
	assert_true(policy_mttdl(&world->shelf.view, &disks, 1) >= extent->mttdl_hours);
}

enum planner { BY_SPACE = REBALANCE_SPACE, BY_HEAT, BY_SORTING, MIGRATE, COOL, RECLAIM, PLANNERS };

static int make_plan(const struct migration_view *view, enum planner planner, struct plan *plan)
{
	if (planner == MIGRATE)
		return policy_migrate(view, plan);
	if (planner == COOL)
		return policy_cool(view, -1, plan);
	if (planner == RECLAIM)
		return policy_reclaim(view, 0, BLOCKS(10 * MIB), plan);
	return policy_rebalance(view, (enum rebalance_kind)planner, plan);
}

/* Returns the number of moves. */
static size_t reorganise(struct world *world, enum planner planner)
{
	struct survey survey;
	policy_end_slice(world->heat, &world->settings, world->now);
	take_survey(world, &survey);
	for (unsigned disk = 0; disk < world->shelf.view.disk_count; disk++)
		world->shelf.disks[disk].load = heat_of_disk(world->heat, disk, world->now);
	world->plan.moves.count = 0;
	struct migration_view view = { world->shelf.view, &world->settings, &survey, 100 };
	assert_int_equal(make_plan(&view, planner, &world->plan), 0);
	assert_in_range(world->plan.moves.count, 0, view.most_moves);
	survey_release(&survey);
	vec_for_each(move, &world->plan.moves)
		make_move(world, move);
	return world->plan.moves.count;
}

static unsigned count_on(const struct world *world, unsigned first_disk, unsigned end_disk,
			 size_t first_extents)
{
	unsigned count = 0;
	for (size_t i = 0; i < first_extents; i++)
		count += disk_of(world, i) >= first_disk && disk_of(world, i) < end_disk;
	return count;
}

/* 16 clients, of whose requests 9 in 10 go to the `hot` first extents. Returns the moves made. */
static size_t serve(struct world *world, size_t hot, unsigned seconds)
{
	uint64_t clients[16] = { 0 };
	size_t moves = 0;
	for (; seconds; seconds -= SLICE) {
		for (uint64_t end = world->now + SLICE * SECOND; world->now < end;) {
			size_t next = 0;
			for (size_t i = 1; i < COUNT_OF(clients); i++)
				next = clients[i] < clients[next] ? i : next;
			world->now = max_u64(world->now, clients[next]);
			size_t among = dice_below(&world->dice, 10) ? hot : world->count;
			clients[next] = request(world, dice_below(&world->dice, among));
		}
		moves += reorganise(world, MIGRATE);
	}
	return moves;
}

static void hot_extents_on_one_of(struct world *world, unsigned disks, size_t count)
{
	shelf_add(&world->shelf, disks, GIB, SPEED_HDD);
	for (size_t i = 0; i < count; i++)
		add_extent(world, 0, MIB);
	for (size_t i = 0; i < 100 * count; i++)
		request_in_turn(world,
				dice_below(&world->dice, 10) ? i % count
							     : dice_below(&world->dice, count),
				1);
}

static void every_policy_spreads_a_hot_disk_and_then_rests(void **state)
{
	const char *const policies[] = { "migration=cooling",	 "migration=even",
					 "migration=even-cb",	 "migration=pyramid-sp",
					 "migration=pyramid-bw", "migration=pyramid-bw-cb",
					 "migration=auto" };
	for (size_t i = 0; i < COUNT_OF(policies); i++) {
		struct world *world = afresh(state, policies[i]);
		hot_extents_on_one_of(world, 6, 24);
		assert_in_range(reorganise(world, MIGRATE), 19, 20);
		for (unsigned disk = 0; disk < 6; disk++)
			assert_in_range(count_on(world, disk, disk + 1, 24), 3, 5);
		reorganise(world, MIGRATE);
		assert_int_equal(reorganise(world, MIGRATE), 0);
	}
}

static void commands_work_when_migration_is_off(void **state)
{
	const enum planner planners[] = { COOL, BY_HEAT, BY_SORTING };
	for (size_t i = 0; i < COUNT_OF(planners); i++) {
		struct world *world = afresh(state, "migration=off");
		hot_extents_on_one_of(world, 3, 24);
		assert_int_equal(reorganise(world, MIGRATE), 0);
		assert_in_range(reorganise(world, planners[i]), 15, 16);
	}
}

static void cooling_goes_by_temperature_and_never_moves_the_hot_spot(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 2, GIB, SPEED_HDD);
	add_extent(world, 0, 16 * MIB);
	add_extent(world, 0, 64 * KIB);
	add_extent(world, 0, 8 * MIB);
	request_in_turn(world, 0, 100);
	request_in_turn(world, 1, 200);
	assert_int_equal(reorganise(world, COOL), 1);
	assert_int_equal(disk_of(world, 1), 1);
}

static void reclamation_goes_by_best_fit(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 3, 40 * MIB, SPEED_HDD);
	const uint64_t sizes[] = { 2, 20, 9, 7 };
	for (size_t i = 0; i < COUNT_OF(sizes); i++)
		add_extent(world, 0, sizes[i] * MIB);
	add_extent(world, 1, MIB);
	request_in_turn(world, 4, 1);
	assert_int_equal(reorganise(world, RECLAIM), 1); /* 8 MiB are missing */
	assert_int_equal(disk_of(world, 2), 2);
}

static void reclamation_spares_hotter_disks(void **state)
{
	struct world *world = afresh(state, "tolerance=0");
	shelf_add(&world->shelf, 2, 40 * MIB, SPEED_HDD);
	add_extent(world, 0, 20 * MIB);
	add_extent(world, 0, 18 * MIB);
	add_extent(world, 1, MIB);
	request_in_turn(world, 2, 1);
	assert_int_equal(reorganise(world, RECLAIM), 0);
	request_in_turn(world, 0, 1);
	assert_int_equal(reorganise(world, RECLAIM), 1);
}

static void even_shares_by_bandwidth_and_pyramid_fills_the_top(void **state)
{
	/* In requests of 1 MiB the first disk has 2.2 times the bandwidth of the second. */
	const char *const policies[] = { "migration=even,tolerance=2", "migration=pyramid-bw",
					 "migration=pyramid-sp" };
	const unsigned on_top[] = { 22, 22, 32 };
	for (size_t i = 0; i < COUNT_OF(policies); i++) {
		struct world *world = afresh(state, policies[i]);
		shelf_add(&world->shelf, 1, GIB, SPEED_HDD);
		shelf_add(&world->shelf, 1, GIB, SPEED_OLD_HDD);
		for (size_t extent = 0; extent < 32; extent++)
			add_extent(world, 1, MIB);
		for (size_t turn = 0; turn < 320; turn++)
			request_in_turn(world, turn % 32, 1);
		reorganise(world, MIGRATE);
		assert_in_range(count_on(world, 0, 1, 32), on_top[i] - 1, on_top[i] + 1);
	}
}

static void cost_and_benefit_refuse_a_move_that_does_not_pay(void **state)
{
	const char *const policies[] = { "migration=even", "migration=pyramid-bw",
					 "migration=even-cb", "migration=pyramid-bw-cb",
					 "migration=auto" };
	for (size_t i = 0; i < COUNT_OF(policies); i++) {
		struct world *world = afresh(state, policies[i]);
		shelf_add(&world->shelf, 1, GIB, SPEED_HDD);
		shelf_add(&world->shelf, 1, GIB, SPEED_OLD_HDD);
		for (size_t extent = 0; extent < 8; extent++) {
			add_extent(world, 1, 64 * MIB);
			for (uint64_t offset = 0; offset < 16000; offset += 1000)
				world->now = request_part(world, extent, offset, 1);
		}
		assert_int_equal(reorganise(world, MIGRATE) > 0, i < 2);
	}
}

static void only_cost_and_benefit_look_beyond_the_last_slice(void **state)
{
	const char *const policies[] = { "migration=even,slice=360",
					 "migration=pyramid-bw,slice=360", "migration=even-cb",
					 "migration=even-cb,slice=360" };
	for (size_t i = 0; i < COUNT_OF(policies); i++) {
		struct world *world = afresh(state, policies[i]);
		policy_end_slice(world->heat, &world->settings, world->now);
		hot_extents_on_one_of(world, 6, 24);
		policy_end_slice(world->heat, &world->settings, world->now);
		world->now += 1000 * SECOND;
		assert_int_equal(reorganise(world, MIGRATE) > 0, i == 3);
	}
}

static void what_if_counts_in_milliseconds(void **state)
{
	struct world *world = afresh(state, "migration=pyramid-bw-cb");
	shelf_add(&world->shelf, 1, GIB, (struct speed){ 0.001, 1000.0 * MIB, false });
	shelf_add(&world->shelf, 1, GIB, (struct speed){ 0.010, 100.0 * MIB, true });
	add_extent(world, 1, MIB);
	request_in_turn(world, 0, 10);
	assert_int_equal(reorganise(world, MIGRATE), 1);
	assert_near(world->plan.moves.at->cost_ms, 20 + 2, 0.01);
	assert_near(world->plan.moves.at->benefit_ms, 10 * (20 - 2), 5);
}

/* Both disks are equally busy, so only OVERLAP can tell that a swap would end all waiting. */
static void extents_that_are_wanted_together_are_parted(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 2, GIB, SPEED_HDD);
	for (unsigned extent = 0; extent < 4; extent++)
		add_extent(world, extent / 2, 64 * KIB);
	for (unsigned turn = 0; turn < 2000; turn++, world->now += 100 * MILLISECOND) {
		request(world, turn % 2 * 2);
		request(world, turn % 2 * 2 + 1);
	}
	reorganise(world, MIGRATE);
	assert_int_not_equal(disk_of(world, 0), disk_of(world, 1));
	assert_int_not_equal(disk_of(world, 2), disk_of(world, 3));
}

/* Flash that starts full of cold extents, with room for a little more than the 100 hot ones. */
static void tiered_array(struct world *world)
{
	shelf_add(&world->shelf, 2, 30 * MIB, SPEED_FLASH);
	shelf_add(&world->shelf, 2, GIB, SPEED_HDD);
	shelf_add(&world->shelf, 2, GIB, SPEED_OLD_HDD);
	for (unsigned i = 0; i < 1000; i++)
		add_extent(world, i < 880 ? 2 + i % 4 : i % 2, 512 * KIB);
}

static void auto_brings_the_working_set_to_flash_and_a_backup_leaves_it(void **state)
{
	struct world *world = *state;
	tiered_array(world);
	serve(world, 100, 30);
	assert_in_range(count_on(world, 0, 2, 100), 98, 100);
	serve(world, 100, 300);
	assert_in_range(serve(world, 100, 30), 0, 3);

	unsigned on_flash = count_on(world, 0, 2, 100);
	world->now += 10000 * SECOND;
	for (size_t extent = 0; extent < world->count; extent++) {
		for (uint64_t offset = 0; offset < BLOCKS(512 * KIB); offset += 8)
			world->now = request_part(world, extent, offset, 8);
		if (extent % 100 == 99)
			assert_int_equal(reorganise(world, MIGRATE), 0);
	}
	assert_int_equal(count_on(world, 0, 2, 100), on_flash);
}

static void auto_leaves_a_balanced_array_alone(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 8, GIB, SPEED_HDD);
	for (unsigned i = 0; i < 1600; i++)
		add_extent(world, i % 8, 400 * KIB);
	assert_int_equal(serve(world, 160, 180), 0);
}

static void auto_sends_no_more_to_saturated_flash(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 1, GIB, SPEED_FLASH);
	shelf_add(&world->shelf, 6, GIB, SPEED_HDD);
	for (unsigned i = 0; i < 400; i++)
		add_extent(world, i < 40 ? 0 : 1 + i % 6, 400 * KIB);
	serve(world, 40, 20); /* until the disk's heat shows it */
	unsigned on_flash = count_on(world, 0, 1, 400);
	serve(world, 40, 60);
	assert_in_range(count_on(world, 0, 1, 400), 0, on_flash);
}

static void auto_takes_no_stream_for_a_hot_part(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 1, GIB, SPEED_FLASH);
	shelf_add(&world->shelf, 1, GIB, SPEED_HDD);
	add_extent(world, 1, 64 * MIB);
	for (uint64_t step = 0; step < 400; step++)
		world->now = request_part(world, 0, step % 40 * 16, 16);
	assert_int_equal(reorganise(world, MIGRATE), 1);
	assert_int_equal(world->plan.moves.at->blocks, BLOCKS(64 * MIB));
}

static void auto_moves_only_the_hot_part_of_a_large_extent(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 1, GIB, SPEED_FLASH);
	shelf_add(&world->shelf, 1, GIB, SPEED_HDD);
	add_extent(world, 1, 64 * MIB);
	for (int i = 0; i < 200; i++)
		world->now = request_part(
			world, 0, BLOCKS(16 * MIB) + dice_below(&world->dice, BLOCKS(8 * MIB)), 1);
	assert_int_equal(reorganise(world, MIGRATE), 1);
	assert_int_equal(world->plan.moves.at->offset, BLOCKS(16 * MIB));
	assert_int_equal(world->plan.moves.at->blocks, BLOCKS(8 * MIB));
}

static bool narrows_stripe(void **state, uint64_t request_blocks, bool may_narrow)
{
	struct world *world = afresh(state, "");
	shelf_add(&world->shelf, 1, GIB, SPEED_FLASH);
	shelf_add(&world->shelf, 12, GIB, SPEED_HDD);
	for (unsigned column = 0; column < 12; column++) {
		struct extent_view *extent = add_extent(world, 1 + column, 2 * MIB);
		extent->subject.inode = MOST_EXTENTS;
		extent->copies = 2;
	}
	for (unsigned i = 0; i < 6000; i++)
		world->now = request_part(world, i % 12, 0, request_blocks);
	struct survey survey;
	take_survey(world, &survey);
	vec_for_each(view, &survey.extents)
		view->may_narrow = may_narrow;
	must(policy_migrate(
		&(struct migration_view){ world->shelf.view, &world->settings, &survey, 0 },
		&world->plan));
	survey_release(&survey);
	assert_int_equal(world->plan.moves.count, 1);
	return world->plan.moves.at->narrows;
}

static void a_hot_stripe_narrows_onto_flash_unless_it_streams_faster_where_it_is(void **state)
{
	assert_true(narrows_stripe(state, 2, true));
	assert_false(narrows_stripe(state, 2, false));
	assert_false(narrows_stripe(state, BLOCKS(2 * MIB), true));
}

static void tier_hints_pin_whatever_the_heat(void **state)
{
	struct world *world = *state;
	tiered_array(world);
	world->extents[0].tier = world->extents[999].tier = TIER_SLOW;
	world->extents[500].tier = world->extents[998].tier = TIER_FAST;
	serve(world, 100, 10);
	assert_true(disk_of(world, 0) >= 2 && disk_of(world, 999) >= 2);
	assert_true(disk_of(world, 500) < 2 && disk_of(world, 998) < 2);
}

static void space_is_rebalanced_in_equal_shares(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 2, 100 * MIB, SPEED_HDD);
	shelf_add(&world->shelf, 1, 200 * MIB, SPEED_HDD);
	for (unsigned i = 0; i < 160; i++)
		add_extent(world, i % 2, MIB);
	assert_in_range(reorganise(world, BY_SPACE), 77, 80);
	assert_in_range(count_on(world, 0, 1, 160), 40, 42);
	assert_int_equal(reorganise(world, BY_SPACE), 0);
}

static void a_new_home_heeds_region_room_and_hints(void **state)
{
	struct world *world = *state;
	const struct array_view *array = &world->shelf.view;
	shelf_add(&world->shelf, 4, 10 * MIB, SPEED_HDD);
	shelf_add(&world->shelf, 1, 10 * MIB, SPEED_FLASH);
	struct extent_view *extent = add_extent(world, 0, 4 * MIB);
	add_extent(world, 2, 8 * MIB);
	add_extent(world, 3, MIB);
	disk_set_add(&extent->barred, 1);
	assert_int_equal(policy_new_home(array, extent), 3);
	extent->tier = TIER_FAST;
	assert_int_equal(policy_new_home(array, extent), 4);
	world->shelf.disks[4].mttf_hours = 1000;
	extent->mttdl_hours = 2000;
	assert_int_equal(policy_new_home(array, extent), 3);
	world->shelf.disks[3].usable = false;
	assert_int_equal(policy_new_home(array, extent), 4);
	disk_set_add(&extent->barred, 4);
	assert_int_equal(policy_new_home(array, extent), -ENOSPC);
}

static void restriping_pays_only_for_a_file_that_is_read_again(void **state)
{
	struct world *world = *state;
	shelf_add(&world->shelf, 8, GIB, SPEED_HDD);
	struct restripe_view file = { &world->settings,		BLOCKS(64 * MIB),   200, 1, 80, 1,
				      .load.bytes = 64.0 * MIB, .memory_seconds = 1 };
	struct restripe_gain gain = policy_restripe_gain(&world->shelf.view, &file);
	assert_int_equal(gain.shape.width, 8);
	assert_true(gain.benefit_ms < gain.cost_ms);
	file.memory_seconds = 5;
	gain = policy_restripe_gain(&world->shelf.view, &file);
	assert_true(gain.benefit_ms > gain.cost_ms);
	file.regions = 1;
	file.width = gain.shape.width;
	file.depth = gain.shape.depth;
	assert_near(policy_restripe_gain(&world->shelf.view, &file).benefit_ms, 0, 0);
}

/* Files of one or two extents, with hints, on unequal disks that are short of room. */
static void draw_world(struct world *world)
{
	const struct speed speeds[] = { SPEED_FLASH, SPEED_HDD, SPEED_OLD_HDD };
	struct dice *dice = &world->dice;
	unsigned disks = 2 + dice_roll(dice) % 6;
	for (unsigned disk = 0; disk < disks; disk++) {
		shelf_add(&world->shelf, 1, (4 + dice_below(dice, 20)) * MIB,
			  speeds[dice_below(dice, 3)]);
		world->shelf.disks[disk].mttf_hours = dice_below(dice, 3) ? 1e6 : 1e5;
	}
	for (uint64_t file = 0; file < 40; file++) {
		uint64_t first = dice_below(dice, disks),
			 bytes = (1 + dice_below(dice, 200)) * BLOCK_BYTES;
		size_t before = world->count;
		for (unsigned column = 0; column <= file % 2; column++)
			if (world->shelf.disks[(first + column) % disks].free_blocks >=
			    BLOCKS(bytes))
				add_extent(world, (first + column) % disks, bytes)->subject.inode =
					MOST_EXTENTS + file;
		struct disk_set used = disks_of_file(world, MOST_EXTENTS + file);
		for (size_t i = before; i < world->count; i++) {
			world->extents[i].copies = 2;
			world->extents[i].tier = file % 7 < 3 ? file % 7 : TIER_AUTO;
			world->extents[i].mttdl_hours =
				file % 5 ? 0 : policy_mttdl(&world->shelf.view, &used, 1) / 2;
		}
	}
	world->shelf.disks[dice_below(dice, disks)].usable = dice_below(dice, 4);
}

static void plan_at_random(uint64_t seed)
{
	void *state;
	create(&state);
	struct world *world = afresh(&state, "migration=auto");
	world->dice.state = seed;
	draw_world(world);
	for (int turn = 0; turn < 6; turn++) {
		for (int i = 0; i < 300; i++, world->now += 5 * MILLISECOND)
			request(world, dice_below(&world->dice,
						  1 + dice_below(&world->dice, world->count)));
		world->settings.values[SET_MIGRATION] = dice_below(&world->dice, MIGRATION_KINDS);
		reorganise(world, turn % 2 ? MIGRATE : dice_below(&world->dice, PLANNERS));
	}
	destroy(&state);
}

static void no_plan_breaks_a_rule(UNUSED void **state)
{
	for_seeds(200, 20000, plan_at_random);
}

static void planners_fail_cleanly_without_memory(void **state)
{
	struct world *world = afresh(state, "migration=auto");
	struct survey survey;
	hot_extents_on_one_of(world, 3, 12);
	take_survey(world, &survey);
	struct migration_view view = { world->shelf.view, &world->settings, &survey, 0 };
	for (unsigned kind = 0; kind < MIGRATION_KINDS * PLANNERS; kind++)
		for (uint64_t nth = 1, left = 0; !left; nth++) {
			struct plan plan = { 0 };
			world->settings.values[SET_MIGRATION] = kind / PLANNERS;
			mem_fail_at(nth);
			int result = make_plan(&view, kind % PLANNERS, &plan);
			left = mem_fail_at(0);
			assert_int_equal(result, left ? 0 : -ENOMEM);
			free(plan.moves.at);
		}
	survey_release(&survey);
}

#define world_test(name) cmocka_unit_test_setup_teardown(name, create, destroy)

int main(void)
{
	const struct CMUnitTest tests[] = {
		world_test(every_policy_spreads_a_hot_disk_and_then_rests),
		world_test(commands_work_when_migration_is_off),
		world_test(cooling_goes_by_temperature_and_never_moves_the_hot_spot),
		world_test(reclamation_goes_by_best_fit),
		world_test(reclamation_spares_hotter_disks),
		world_test(even_shares_by_bandwidth_and_pyramid_fills_the_top),
		world_test(cost_and_benefit_refuse_a_move_that_does_not_pay),
		world_test(only_cost_and_benefit_look_beyond_the_last_slice),
		world_test(what_if_counts_in_milliseconds),
		world_test(extents_that_are_wanted_together_are_parted),
		world_test(auto_brings_the_working_set_to_flash_and_a_backup_leaves_it),
		world_test(auto_leaves_a_balanced_array_alone),
		world_test(auto_sends_no_more_to_saturated_flash),
		world_test(auto_takes_no_stream_for_a_hot_part),
		world_test(auto_moves_only_the_hot_part_of_a_large_extent),
		world_test(a_hot_stripe_narrows_onto_flash_unless_it_streams_faster_where_it_is),
		world_test(tier_hints_pin_whatever_the_heat),
		world_test(space_is_rebalanced_in_equal_shares),
		world_test(a_new_home_heeds_region_room_and_hints),
		world_test(restriping_pays_only_for_a_file_that_is_read_again),
		world_test(no_plan_breaks_a_rule),
		world_test(planners_fail_cleanly_without_memory),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
