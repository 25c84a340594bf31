/* Labels and membership: who is let in, who is named and refused, and crashes at every write. */
#include "../support/pools.h"

static struct rack rack;

static int tear_down(void **state UNUSED)
{
	rack_free(&rack);
	rack.made = 0;
	return 0;
}

static void make(unsigned disks)
{
	rack_add(&rack, disks, MIN_DISK_BYTES);
	pool_unmount(rack_create_pool(&rack, "home"));
}

static struct pool *look(struct rack *disks)
{
	struct pool *pool;
	struct error error;
	struct pool_options options = { .read_only = true, .degraded = true };
	require(!pool_open(disks->devices, disks->count, &options, &pool, &error), "%s",
		error.text);
	return pool;
}

static void refused(bool degraded, const char *words)
{
	struct pool *pool;
	struct error error = { "" };
	uint64_t writes = rack_counters(&rack).writes;
	assert_true(pool_open(rack.devices, rack.count,
			      &(struct pool_options){ .degraded = degraded }, &pool, &error) < 0);
	must_say(&error, words);
	must_give(rack_counters(&rack).writes, writes);
}

static void close_device(struct device *device)
{
	devices_close(&device, 1);
}

/* Mounts the rack without one of its disks, and publishes a root. */
static void write_without(unsigned place, uint64_t root)
{
	struct rack others = rack;
	rack_take(&others, place);
	struct pool *pool = rack_mount(&others, true);
	must(publish_root(pool, root));
	pool_unmount(pool);
}

static void members_are_known_by_label(void **state UNUSED)
{
	make(3);
	rack_put(&rack, rack_take(&rack, 0));
	struct pool *pool = rack_mount(&rack, false);
	assert_string_equal(pool_name(pool), "home");
	assert_string_equal(status_of(pool, 0).path, "disk0");
	must_give(pool_disk_limit(pool), 3);
	must_give(pool_state(pool, 3), DISK_ABSENT);
	must_give(root_number(pool), 1);

	struct identity identity;
	must(device_identify(rack.devices[0], &identity));
	must_give(identity.disk, 1);
	must_give(disk_set_count(&identity.members), 3);
	assert_memory_equal(identity.array_uuid, pool_uuid(pool), UUID_BYTES);
	pool_close(pool);
}

static void most_and_largest_disks(void **state UNUSED)
{
	rack_add(&rack, 1, 256 * TIB);
	make(MAX_DISKS - 1);
	struct pool *pool = rack_mount(&rack, false);
	must_give(pool_disk_limit(pool), MAX_DISKS);
	must_give(pool_disk_blocks(pool, 0), 256 * TIB / BLOCK_BYTES);
	struct device *extra = memory_device("extra", MIN_DISK_BYTES);
	struct error error;
	must_give(pool_add(pool, extra, &(unsigned){ 0 }, &error), -ENOSPC);
	must_say(&error, "255 disks");
	close_device(extra);
	pool_close(pool);
}

static void wrong_disks_are_named(void **state UNUSED)
{
	make(3);
	struct device *blank = rack_add(&rack, 1, MIN_DISK_BYTES);
	refused(true, "disk3 is not a member of a fivefs array: it holds nothing");
	memory_poke(blank, 3 * MIB, "x", 1);
	refused(true, "disk3 is not a member of a fivefs array: it holds unknown data");
	pool_unmount(rack_create_pool(&(struct rack){ { blank }, 1, 1 }, "other"));
	refused(true, "disk3 belongs to another array, \"other\"");
	close_device(rack_take(&rack, 3));

	memory_resize(rack.devices[2], MIN_DISK_BYTES - MIB);
	refused(true, "disk2 has shrunk");
	memory_set_health(rack.devices[2], MEMORY_DEAD);
	refused(true, "disk2 cannot be read");
	close_device(rack_take(&rack, 2));
	refused(false, "disk 2 (last seen as disk2) is missing");
}

static void copies_never_pass(void **state UNUSED)
{
	make(2);
	rack_put(&rack, memory_clone(rack.devices[1], "copy"));
	refused(false, "disk1 and copy are both disk 1");
	struct device *copy = rack_take(&rack, 2);

	pool_close(rack_mount(&rack, false)); /* even a mount that crashes at once */
	rack_put(&rack, copy);
	refused(true, "copy is an old copy of disk 1");
	close_device(rack_take(&rack, 1));
	refused(true, "copy is an old copy of disk 1");
}

static void a_copy_made_while_mounted_is_old_afterwards(void **state UNUSED)
{
	make(2);
	struct pool *pool = rack_mount(&rack, false);
	struct device *copy = memory_clone(rack.devices[1], "copy");
	pool_unmount(pool);
	close_device(rack_take(&rack, 1));
	rack_put(&rack, copy);
	refused(true, "copy is an old copy of disk 1");
}

static void confirming_ages_copies_and_leaves_either_end_enough(void **state UNUSED)
{
	const uint64_t half = MIN_DISK_BYTES / BLOCK_BYTES / 2;
	make(3);
	struct pool *pool = rack_mount(&rack, false);
	struct device *copy = memory_clone(rack.devices[2], "copy");
	must(publish_root(pool, 7));
	must(pool_confirm(pool));
	pool_close(pool);

	memory_rot(rack.devices[0], 0, half);
	memory_rot(rack.devices[1], half, half);
	for (unsigned place = 0; place < 2; place++) {
		pool = look(&(struct rack){ { rack.devices[place] }, .count = 1 });
		must_give(root_number(pool), 7);
		pool_close(pool);
	}
	pool = look(&rack);
	must_give(pool_state(pool, 0), DISK_ONLINE);
	must_give(pool_state(pool, 1), DISK_ONLINE);
	pool_close(pool);
	close_device(rack_take(&rack, 2));
	rack_put(&rack, copy);
	refused(true, "copy is an old copy of disk 2");
}

static void a_member_that_missed_writes_is_stale_until_trusted(void **state UNUSED)
{
	make(3);
	write_without(1, 2);
	pool_unmount(rack_mount(&rack, false));
	struct pool *pool = rack_mount(&rack, false);
	must_give(pool_state(pool, 1), DISK_STALE);
	assert_true(status_of(pool, 1).stale_since > 0);
	must_give(root_number(pool), 2);
	must(pool_trust(pool, 1));
	pool_close(pool);
	pool = look(&rack);
	must_give(pool_state(pool, 1), DISK_ONLINE);
	pool_close(pool);
}

static void a_member_that_only_missed_reading_stays_current(void **state UNUSED)
{
	make(2);
	struct device *away = rack_take(&rack, 1);
	rack_set_health(&rack, MEMORY_READ_ONLY);
	struct pool *pool = look(&rack);
	must_give(pool_state(pool, 1), DISK_MISSING);
	assert_string_equal(status_of(pool, 1).path, "disk1");
	must_give(pool_seal(pool), -EROFS);
	must_give(pool_publish(pool, NULL), -EROFS);
	must_give(pool_set_draining(pool, 0, true), -EROFS);
	pool_close(pool);
	must_give(rack_counters(&rack).refused, 0);

	rack_put(&rack, away);
	pool = look(&rack);
	must_give(pool_state(pool, 1), DISK_ONLINE);
	pool_close(pool);
}

static void halves_written_apart_are_a_split_brain(void **state UNUSED)
{
	make(2);
	write_without(0, 2);
	write_without(1, 3);
	refused(true, "split brain");
	refused(false, "fivectl replace");
}

/* The survivor's later writes are in the same mount that the failed disk knew. */
static void a_failed_disk_mounted_alone_is_a_split_brain(void **state UNUSED)
{
	make(2);
	struct pool *pool = rack_mount(&rack, false);
	memory_set_health(rack.devices[0], MEMORY_DEAD);
	must(publish_root(pool, 2));
	pool_close(pool);
	memory_set_health(rack.devices[0], MEMORY_HEALTHY);
	for (unsigned i = 0; i < 3; i++)
		write_without(1, 3);
	refused(false, "split brain");
}

static void twin_arrays_do_not_mix(void **state UNUSED)
{
	make(2);
	struct rack twin;
	rack_copy(&twin, &rack, MEMORY_KEEP_ALL);
	pool_unmount(rack_mount(&rack, false));
	pool_unmount(rack_mount(&twin, false));
	close_device(rack_take(&rack, 1));
	rack_put(&rack, rack_take(&twin, 1));
	refused(false, "split brain");
	rack_free(&twin);
}

static uint64_t place_offset(unsigned place)
{
	uint64_t zone = place < 2 ? 0 : MIN_DISK_BYTES - LABEL_ZONE_BLOCKS * BLOCK_BYTES;
	return zone + place % 2 * LABEL_SLOT_BLOCKS * BLOCK_BYTES;
}

static void any_one_label_is_enough(void **state UNUSED)
{
	for (unsigned spared = 0; spared <= 4; spared++) {
		tear_down(NULL);
		make(1);
		for (unsigned place = 0; place < 4; place++)
			if (place != spared)
				memory_poke(rack.devices[0], place_offset(place) + 100, "rot", 3);
		if (spared < 4)
			pool_close(rack_mount(&rack, false));
		else
			refused(false, "labels that are all damaged");
	}
}

static void set_feature(size_t field)
{
	for (unsigned place = 0; place < 4; place++) {
		uint8_t slot[sizeof(struct ondisk_label) + sizeof(struct ondisk_member)];
		size_t skipped = offsetof(struct ondisk_label, version);
		memory_peek(rack.devices[0], place_offset(place), slot, sizeof(slot));
		slot[field] |= 0x40;
		le_set(((struct ondisk_label *)slot)->checksum,
		       checksum(0, slot + skipped, sizeof(slot) - skipped));
		memory_poke(rack.devices[0], place_offset(place), slot, sizeof(slot));
	}
}

static void unknown_features(void **state UNUSED)
{
	make(1);
	set_feature(offsetof(struct ondisk_label, compatible));
	pool_close(rack_mount(&rack, false));
	set_feature(offsetof(struct ondisk_label, read_only_compatible));
	refused(false, "-o ro");
	pool_close(look(&rack));
	set_feature(offsetof(struct ondisk_label, incompatible));
	refused(false, "disk0 uses features that this fivefs does not know (0x40)");
	set_feature(offsetof(struct ondisk_label, version));
	refused(false, "format version 65");
}

static void formatting_again_hides_the_old_array(void **state UNUSED)
{
	make(2);
	pool_unmount(rack_mount(&rack, false));
	pool_close(rack_create_pool(&rack, "new"));
	struct pool *pool = look(&rack);
	assert_string_equal(pool_name(pool), "new");
	pool_close(pool);
}

static void what_is_recorded_persists(void **state UNUSED)
{
	memory_set_speed(rack_add(&rack, 1, MIN_DISK_BYTES),
			 (struct speed){ 100e-6, 400 * MIB, 0 });
	make(1);
	struct pool *pool = rack_mount(&rack, false);
	pool_count_checksum_error(pool, 1);
	must(pool_set_mttf(pool, 1, 50000));
	must(pool_set_draining(pool, 1, true));
	must_give(pool_set_draining(pool, 2, true), -ENOENT);
	pool_close(pool);

	pool = look(&rack);
	must_give(status_of(pool, 1).checksum_errors, 1);
	must_give(status_of(pool, 1).mttf_hours, 50000);
	must_give(pool_state(pool, 1), DISK_DRAINING);
	must_give(pool_speed(pool, 0).bytes_per_second, 400 * MIB);
	assert_true(!pool_speed(pool, 0).rotational && pool_speed(pool, 1).rotational);
	pool_close(pool);
}

static void add_remove_and_grow(void **state UNUSED)
{
	make(2);
	struct pool *pool = rack_mount(&rack, false);
	must(pool_remove(pool, 0));
	must_give(pool_remove(pool, 1), -EINVAL);
	enum content content;
	must(device_probe(rack.devices[0], &content, NULL));
	must_give(content, CONTENT_BLANK);

	unsigned disk;
	must(pool_add(pool, memory_hold(rack.devices[0]), &disk, NULL));
	must_give(disk, 0);
	memory_resize(rack.devices[1], 2 * MIN_DISK_BYTES);
	must_give(pool_disk_blocks(pool, 1), MIN_DISK_BYTES / BLOCK_BYTES);
	must(pool_grow(pool, 1));
	pool_close(pool);

	/* The new far labels alone must do. */
	memory_rot(rack.devices[1], 0, MIN_DISK_BYTES / BLOCK_BYTES);
	pool = rack_mount(&rack, false);
	must_give(pool_disk_blocks(pool, 1), 2 * MIN_DISK_BYTES / BLOCK_BYTES);
	pool_close(pool);
}

/* Each step is noted once it has returned. The last disk of the rack starts out blank. */
static unsigned change_everything(struct pool *pool)
{
	if (pool_seal(pool) || publish_root(pool, 2))
		return 0;
	unsigned disk;
	if (pool_add(pool, memory_hold(rack.devices[3]), &disk, NULL)) {
		close_device(rack.devices[3]);
		return 1;
	}
	memory_resize(rack.devices[1], 2 * MIN_DISK_BYTES);
	if (pool_grow(pool, 1))
		return 2;
	if (pool_remove(pool, 0))
		return 3;
	return pool_seal(pool) ? 4 : 5;
}

static void drop_unlabelled(void)
{
	struct identity identity;
	for (unsigned place = rack.count; place--;)
		if (device_identify(rack.devices[place], &identity))
			close_device(rack_take(&rack, place));
}

static void cut_at_every_write(uint64_t seed)
{
	for (unsigned nth = 1, steps = 0; steps < 5; nth++) {
		make(3);
		struct pool *pool;
		must(pool_open(rack.devices, 3, &(struct pool_options){ 0 }, &pool, NULL));
		rack_add(&rack, 1, MIN_DISK_BYTES);
		memory_cut_at(rack.devices, rack.count, nth);
		steps = change_everything(pool);
		pool_close(pool);
		memory_power_cycle(rack.devices, rack.count,
				   seed < 3 ? seed - 1 : seed * 999 + nth);

		drop_unlabelled();
		pool = rack_mount(&rack, false);
		for (unsigned disk = 0; disk < 4; disk++)
			assert_true(pool_state(pool, disk) <= DISK_ONLINE);
		assert_true(steps < 1 || root_number(pool) == 2);
		assert_true(steps < 2 || pool_state(pool, 3) == DISK_ONLINE);
		assert_true(steps < 3 || pool_disk_blocks(pool, 1) > MIN_DISK_BYTES / BLOCK_BYTES);
		assert_true(steps < 4 || pool_state(pool, 0) == DISK_ABSENT);
		pool_close(pool);
		tear_down(NULL);
	}
}

static void membership_survives_any_cut(void **state UNUSED)
{
	for_seeds(3, 200, cut_at_every_write);
}

/*
 * Mounts come and go with disks left out, failing, trusted again, and with power cuts. As long as
 * each mount has a current disk from the one before, the newest acknowledged root must win, no
 * disk that missed it may be current, and nothing may be refused.
 */
enum { WANDERERS = 4 };

struct wandering {
	struct dice dice;
	uint64_t next_root, acknowledged;
	unsigned current; /* a bit for each disk that is current in every label that may exist */
	unsigned missed;  /* a bit for each disk that lacks the acknowledged root */
};

static unsigned disks_online(struct pool *pool)
{
	unsigned online = 0;
	for (unsigned disk = 0; disk < WANDERERS; disk++)
		online |= (pool_state(pool, disk) == DISK_ONLINE) << disk;
	return online;
}

static void use_mount(struct wandering *walk, struct pool *pool)
{
	for (int error = pool_seal(pool), steps = 0; !error && steps < 3; steps++) {
		unsigned disk = dice_below(&walk->dice, WANDERERS), online = disks_online(pool);
		if (pool_state(pool, disk) == DISK_STALE) {
			walk->missed &= ~(1U << disk);
			pool_trust(pool, disk);
		} else if (online & ~(1U << disk) && !dice_below(&walk->dice, 4)) {
			memory_set_health(rack.devices[disk], MEMORY_DEAD);
			walk->current = online & ~(1U << disk);
		}
		error = publish_root(pool, ++walk->next_root);
		if (!error) {
			walk->acknowledged = walk->next_root;
			walk->current = disks_online(pool);
			walk->missed = ~walk->current;
		}
	}
}

/* Whatever went before, a disk that was left behind and then written alone is a split brain. */
static void stray(const struct wandering *walk)
{
	for (unsigned disk = 0; disk < WANDERERS; disk++) {
		struct pool *pool;
		if (!(walk->missed >> disk & 1))
			continue;
		must(pool_open(&rack.devices[disk], 1, &(struct pool_options){ .degraded = true },
			       &pool, NULL));
		int error = pool_seal(pool);
		pool_close(pool);
		if (!error) {
			refused(true, "split brain");
			return;
		}
	}
}

static void wander(uint64_t seed)
{
	struct wandering walk = { { seed }, 1, 1, (1U << WANDERERS) - 1, 0 };
	make(WANDERERS);
	for (unsigned mounts = 0; mounts < 40; mounts++) {
		unsigned chosen = 0;
		while (!(chosen & walk.current)) {
			chosen = dice_roll(&walk.dice);
			chosen |= dice_roll(&walk.dice);
		}
		struct rack some = { 0 };
		for (unsigned i = 0, turn = dice_below(&walk.dice, WANDERERS); i < WANDERERS; i++)
			if (chosen >> (i + turn) % WANDERERS & 1)
				rack_put(&some, rack.devices[(i + turn) % WANDERERS]);

		struct pool *pool;
		struct error error;
		require(!pool_open(some.devices, some.count,
				   &(struct pool_options){ .degraded = true }, &pool, &error),
			"mount %u: %s", mounts, error.text);
		assert_true(root_number(pool) >= walk.acknowledged);
		must_give(disks_online(pool) & walk.missed, 0);
		walk.current &= chosen;
		must_give(disks_online(pool) & walk.current, walk.current);
		memory_cut_at(some.devices, some.count, 1 + dice_below(&walk.dice, 60) % 45);
		use_mount(&walk, pool);
		pool_close(pool);
		rack_set_health(&rack, MEMORY_HEALTHY);
		memory_power_cycle(rack.devices, rack.count, dice_roll(&walk.dice));
	}
	stray(&walk);
	tear_down(NULL);
}

static void the_newest_root_always_wins(void **state UNUSED)
{
	for_seeds(15, 5000, wander);
}

static void no_allocation_is_vital(void **state UNUSED)
{
	make(2);
	struct pool *pool;
	struct error error;
	for (uint64_t nth = 1;; nth++) {
		mem_fail_at(nth);
		int code = pool_open(rack.devices, 2, &(struct pool_options){ 0 }, &pool, &error);
		if (mem_fail_at(0))
			break;
		must_give(code, -ENOMEM);
	}
	mem_fail_at(1);
	must(pool_seal(pool));
	must_give(mem_fail_at(0), 1);
	pool_close(pool);
}

#define TEST(name) cmocka_unit_test_teardown(name, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(members_are_known_by_label),
		TEST(most_and_largest_disks),
		TEST(wrong_disks_are_named),
		TEST(copies_never_pass),
		TEST(a_copy_made_while_mounted_is_old_afterwards),
		TEST(confirming_ages_copies_and_leaves_either_end_enough),
		TEST(a_member_that_missed_writes_is_stale_until_trusted),
		TEST(a_member_that_only_missed_reading_stays_current),
		TEST(halves_written_apart_are_a_split_brain),
		TEST(a_failed_disk_mounted_alone_is_a_split_brain),
		TEST(twin_arrays_do_not_mix),
		TEST(any_one_label_is_enough),
		TEST(unknown_features),
		TEST(formatting_again_hides_the_old_array),
		TEST(what_is_recorded_persists),
		TEST(add_remove_and_grow),
		TEST(membership_survives_any_cut),
		TEST(the_newest_root_always_wins),
		TEST(no_allocation_is_vital),
	};
	log_to(LOG_TO_NOWHERE);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
