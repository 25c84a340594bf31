/* fsck against records that are wrong, though every node is sound. */
#include "../support/clinic.h"

#include <inttypes.h>

static struct array array;
static struct surgery surgery;

static void begin(void)
{
	clinic_admit(&array, false);
	surgery_begin(&surgery, &array.rack);
}

static void cure(const char *words, bool lossy)
{
	surgery_end(&surgery);
	clinic_cure(&array, words, lossy);
	array_open(&array);
}

static void cure_without_loss(const char *words)
{
	cure(words, false);
	sample_verify(&array);
	clinic_discharge(&array);
}

static struct item item_of(const char *path, enum file_item kind)
{
	return surgery_find(&surgery, file_key(clinic_inode(path), kind, 0));
}

static void store(const struct item *item)
{
	surgery_put(&surgery, item->key, item->value, item->bytes);
}

static struct region region_of(const char *path)
{
	struct region region;
	must(region_find(surgery.meta, clinic_inode(path), 0, &region));
	return region;
}

static void store_region(const char *path, const struct region *region)
{
	struct txn txn = { 0 };
	region_update(&txn, clinic_inode(path), region);
	must(meta_commit(surgery.meta, &txn, COMMIT_URGENT));
}

static void put_number(struct key key, uint64_t number)
{
	le64 value;
	le_set(value, number);
	surgery_put(&surgery, key, value, sizeof(value));
}

/* The ITEM_NAME or ITEM_ENTRY that leads to a file. */
static struct item link_item(const char *path, enum file_item kind)
{
	struct item parent = item_of(path, ITEM_PARENT);
	struct item item = surgery_find(&surgery, file_key(le_load(parent.value, 8), kind, 0));
	while (le_get(((struct ondisk_entry *)item.value)->link) != parent.key.index)
		item = surgery_find(&surgery, key_after(item.key));
	return item;
}

static void cut_name(const char *path)
{
	surgery_delete(&surgery, link_item(path, ITEM_NAME).key);
	surgery_delete(&surgery, link_item(path, ITEM_ENTRY).key);
}

static uint64_t found_as(const char *path)
{
	char name[64];
	snprintf(name, sizeof(name), "lost+found/#%" PRIu64, clinic_inode(path));
	return array_find(&array, name);
}

static ssize_t read_block(const char *path, uint64_t block)
{
	char data[BLOCK_BYTES];
	struct handle *handle = array_handle(&array, clinic_inode(path));
	ssize_t result = fs_read(handle, block * BLOCK_BYTES, data, sizeof(data));
	fs_release(handle);
	return result;
}

static void sound_arrays_are_clean_and_untouched(UNUSED void **state)
{
	for (int crashed = 0; crashed < 2; crashed++) {
		clinic_admit(&array, crashed);
		struct check_report report = clinic_run(&array, CHECK_REPAIR);
		require(!report.found && !report.changed, "%s", clinic_said());
		assert_int_equal(report.orphans, crashed);
		assert_int_equal(report.directories, 4);
		assert_int_equal(report.inodes, 18 + SAMPLE_CROWD + crashed);
		assert_true(report.verified_blocks > 2 * MIB / BLOCK_BYTES);
		array_open(&array);
		sample_verify(&array);
		array_free(&array);
	}
}

static void derived_items_come_back(UNUSED void **state)
{
	static const struct {
		struct key key;
		const char *words;
	} losses[] = {
		{ { SPACE_ARRAY, ARRAY_NEXT_ID, 0, 0 }, "the next id is 0" },
		{ { SPACE_ARRAY, ARRAY_SECRET, 0, 0 }, "key for hashing names" },
		{ { SPACE_DISKS, 2, 0, 0 }, "outside the disk's space" },
		{ { SPACE_FREE_BY_ADDRESS, 1, 0, 0 }, "free extent at block" },
		{ { SPACE_OWNERS, 3, 0, 0 }, "back reference" },
		{ { SPACE_FILES, ROOT_INODE, ITEM_NAME, 0 }, "not in its name index" },
		{ { SPACE_FILES, ROOT_INODE, ITEM_ENTRY, 0 }, "but not listed" },
	};
	for (size_t i = 0; i < COUNT_OF(losses); i++) {
		begin();
		surgery_delete(&surgery, surgery_find(&surgery, losses[i].key).key);
		cure_without_loss(losses[i].words);
	}
	begin();
	surgery_delete(&surgery, item_of("docs/deep", ITEM_PARENT).key);
	cure_without_loss("does not refer back");
}

static void a_held_extent_with_a_malformed_key_does_not_hang_the_mount(UNUSED void **state)
{
	struct error error;
	begin();
	put_number((struct key){ .space = SPACE_HELD, .kind = 1, .index = 5000 }, 1);
	surgery_end(&surgery);
	must_give(array_try_open(&array, &error), -EIO);
	must_say(&error, "fsck.fivefs");
	clinic_cure(&array, "", false);
	array_open(&array);
	sample_verify(&array);
	clinic_discharge(&array);
}

static void blocks_have_exactly_one_use(UNUSED void **state)
{
	static const struct {
		enum key_space space;
		const char *words;
	} lists[] = { { SPACE_FREE_BY_ADDRESS, "should not exist" },
		      { SPACE_HELD, "both in a region and in a held extent" },
		      { SPACE_DEFERRED, "both in a region and in a deferred extent" } };
	for (size_t i = 0; i < COUNT_OF(lists); i++) {
		begin();
		struct region region = region_of("small");
		struct extent extent = region_extent(&region, 0);
		put_number(key_of(lists[i].space, extent.disk, extent.start + 1), 1);
		cure_without_loss(lists[i].words);
	}

	begin();
	surgery_put(&surgery, key_of(SPACE_FREE_BY_SIZE, address_of(0, 7), 500), "", 0);
	cure_without_loss("free only in the tree by size");

	begin();
	struct item item = surgery_find(&surgery, key_of(SPACE_FREE_BY_ADDRESS, 0, 0));
	uint64_t blocks = le_load(item.value, 8);
	surgery_delete(&surgery, key_of(SPACE_FREE_BY_SIZE, address_of(0, blocks), item.key.index));
	cure_without_loss("not in the tree by size");

	begin();
	item = surgery_find(&surgery, key_of(SPACE_FREE_BY_ADDRESS, 0, 0));
	put_number(item.key, 1); /* the same blocks, not coalesced */
	put_number(key_after(item.key), le_load(item.value, 8) - 1);
	cure_without_loss("is wrong");

	begin();
	item = surgery_find(&surgery, key_of(SPACE_DISKS, 1, 0));
	((struct ondisk_disk_space *)item.value)->free_extents[0]++;
	store(&item);
	cure_without_loss("count of free space");

	begin();
	struct meta_status status;
	meta_status(surgery.meta, &status);
	surgery_delete(&surgery,
		       key_of(SPACE_HELD, status.journal[0].disk, status.journal[0].start));
	cure_without_loss("journal's blocks are not held");
}

static void counts_are_put_right(UNUSED void **state)
{
	static const struct {
		const char *path;
		size_t offset;
		int step;
		const char *words;
	} fields[] = {
		{ "small", offsetof(struct ondisk_inode, links), -1, "counts 1 links, but has 2" },
		{ "empty", offsetof(struct ondisk_inode, links), -1, "counts 0 links, but has 1" },
		{ "docs", offsetof(struct ondisk_inode, links), 1, "4 entries and 4 links" },
		{ "docs", offsetof(struct ondisk_inode, size), 1, "5 entries and 3 links" },
		{ "small", offsetof(struct ondisk_inode, blocks), -1, "but its regions have" },
		{ "small", offsetof(struct ondisk_inode, size) + 1, -16, "block 4 was written" },
		{ "symlink", offsetof(struct ondisk_inode, size), 1, "its target has 14 bytes" },
		{ "docs/deep/tiny", offsetof(struct ondisk_inode, size), -9, "100 bytes inline" },
		{ "docs/deep/tiny", offsetof(struct ondisk_inode, flags), -INODE_INLINE, "inline" },
		{ "small", offsetof(struct ondisk_inode, flags), -INODE_HAS_XATTRS, "flags hide" },
	};
	for (size_t i = 0; i < COUNT_OF(fields); i++) {
		begin();
		struct item item = item_of(fields[i].path, ITEM_INODE);
		item.value[fields[i].offset] += fields[i].step;
		store(&item);
		cure_without_loss(fields[i].words);
	}
	begin();
	struct region region = region_of("small");
	region.written--;
	store_region("small", &region);
	cure_without_loss("its region says it was not");
}

static void nameless_files_go_to_lost_and_found(UNUSED void **state)
{
	begin();
	cut_name("striped");
	cut_name("docs");
	cure("it is in no directory", false);
	assert_int_equal(found_as("striped"), clinic_inode("striped"));
	uint64_t found = array_find(&array, "lost+found");
	static const char *const paths[] = { "striped", "docs" };
	for (size_t i = 0; i < COUNT_OF(paths); i++) {
		char name[32];
		snprintf(name, sizeof(name), "#%" PRIu64, clinic_inode(paths[i]));
		must(fs_rename(array.fs, found, name, ROOT_INODE, paths[i], 0));
	}
	sample_verify(&array);
	clinic_discharge(&array);
}

/* Makes the directory's one link, with its name and id, start from another directory. */
static void move_link(const char *path, const char *into)
{
	struct item items[] = { link_item(path, ITEM_NAME), link_item(path, ITEM_ENTRY) };
	cut_name(path);
	for (size_t i = 0; i < COUNT_OF(items); i++) {
		items[i].key.object = clinic_inode(into);
		store(&items[i]);
	}
	put_number(item_of(path, ITEM_PARENT).key, clinic_inode(into));
}

static void a_cycle_is_broken(UNUSED void **state)
{
	begin();
	move_link("docs", "docs/deep");
	move_link("crowd", "docs");
	cure("lies inside itself", false);
	struct stat status;
	must(fs_lookup(array.fs, found_as("docs"), "crowd", &status));
	must(fs_lookup(array.fs, found_as("docs"), "deep", &status));
	must_give(fs_lookup(array.fs, status.st_ino, "docs", &status), -ENOENT);
	clinic_discharge(&array);
}

static void a_lost_inode_keeps_its_data(UNUSED void **state)
{
	begin();
	surgery_delete(&surgery, item_of("small", ITEM_INODE).key);
	surgery_delete(&surgery, item_of("docs", ITEM_INODE).key);
	cure("(/small): its inode is missing", true);
	struct stat status;
	must(fs_getattr(array.fs, array_find(&array, "docs/twin"), &status));
	assert_int_equal(status.st_mode, S_IFREG | 0600);
	assert_int_equal(status.st_size, 20 * KIB);
	assert_int_equal(status.st_nlink, 2);
	must_give(read_block("small", 4), BLOCK_BYTES);
	clinic_discharge(&array);
}

static int add_bytes(void *context, UNUSED uint64_t offset, uint64_t bytes)
{
	*(uint64_t *)context += bytes;
	return 0;
}

static void expect_unreadable(const char *path, uint64_t bytes)
{
	uint64_t listed = 0;
	must_give(read_block(path, 0), -EIO);
	must(fs_lost_ranges(array.fs, clinic_inode(path), add_bytes, &listed));
	assert_int_equal(listed, bytes);
}

/* The bytes on the disk are right, but nothing can show that any more. */
static void lost_checksums_are_not_recomputed(UNUSED void **state)
{
	begin();
	surgery_delete(&surgery, item_of("small", ITEM_CHECKSUMS).key);
	cure("checksums from block 0 on are missing", true);
	expect_unreadable("small", 20 * KIB);
	struct handle *handle = array_handle(&array, clinic_inode("small"));
	must(pattern_write(handle, 0, 20 * KIB, 9));
	fs_release(handle);
	array_recheck(&array);
	array_expect(&array, clinic_inode("small"), 20 * KIB, 9);
	clinic_discharge(&array);
}

static void a_lost_region_does_not_read_as_zeros(UNUSED void **state)
{
	begin();
	surgery_delete(&surgery, item_of("small", ITEM_REGION).key);
	cure("lie in no region", true);
	expect_unreadable("small", 20 * KIB);
	clinic_discharge(&array);
}

static void shared_blocks_stay_with_their_true_owner(UNUSED void **state)
{
	static const char *const pairs[][2] = { { "small", "docs/mirrored" },
						{ "docs/mirrored", "small" } };
	for (size_t i = 0; i < COUNT_OF(pairs); i++) {
		begin();
		struct region thief = region_of(pairs[i][0]);
		thief.addresses[0] = region_of(pairs[i][1]).addresses[0];
		store_region(pairs[i][0], &thief);
		cure("both in a region and in a region", false);
		for (uint64_t block = 0; block < 5; block++)
			must_give(read_block(pairs[i][1], block), BLOCK_BYTES);
		must_give(read_block(pairs[i][0], 0), thief.copies > 1 ? BLOCK_BYTES : -EIO);
		clinic_discharge(&array);
	}
}

static void copies_on_one_disk_are_moved_apart(UNUSED void **state)
{
	begin();
	struct region region = region_of("docs/mirrored");
	region.addresses[1] = address_of(region_extent(&region, 0).disk, 15000);
	store_region("docs/mirrored", &region);
	cure_without_loss("two extents on disk");
}

static void an_incomplete_attribute_is_deleted(UNUSED void **state)
{
	begin();
	surgery_delete(&surgery, item_of("small", ITEM_XATTR_PIECE).key);
	cure("malformed or incomplete", true);
	must_give(fs_getxattr(array.fs, clinic_inode("small"), "user.long", NULL, 0), -ENODATA);
	must_give(fs_getxattr(array.fs, clinic_inode("small"), "user.short", NULL, 0), 10);
	clinic_discharge(&array);
}

static void wrong_journalled_data_is_found(UNUSED void **state)
{
	static const char block[BLOCK_BYTES] = "not what the checksum says";
	begin();
	surgery_put(&surgery, key_of(SPACE_PENDING, clinic_inode("small"), 1), block,
		    sizeof(block));
	cure("journalled data of block 1", true);
	sample_verify(&array);
	clinic_discharge(&array);
}

static struct item any_item(struct dice *dice)
{
	struct key from = { 0 }, last = key_of(SPACE_END, 0, 0);
	struct item item, chosen;
	/* The crowd would drown the rest, so only its first files take part. */
	uint64_t crowd = clinic_inode("crowd/2"), after = clinic_inode("crowd/119"), seen = 0;
	for (; !meta_first(surgery.meta, from, last, &item); from = key_after(item.key)) {
		bool in_crowd = item.key.space == SPACE_FILES &&
				((item.key.object > crowd && item.key.object <= after) ||
				 item.key.object == clinic_inode("crowd"));
		if (!in_crowd && !dice_below(dice, ++seen))
			chosen = item;
	}
	require(seen, "the store is empty");
	return chosen;
}

static void maim(struct dice *dice, struct item *item)
{
	uint64_t way = dice_below(dice, 6);
	if (way == 0 || way == 1)
		surgery_delete(&surgery, item->key);
	if (way == 0)
		return;
	if (way == 1)
		item->key.index += 1ULL << dice_below(dice, 64);
	else if (way == 2)
		*(dice_below(dice, 2) ? &item->key.kind : &item->key.space) +=
			dice_roll(dice) % 5 - 2;
	else if (way == 3)
		item->key.object += dice_below(dice, 2) ? dice_below(dice, 9) - 4 : dice_roll(dice);
	else if (way == 4 || !item->bytes)
		item->bytes = dice_below(dice, item->bytes + 1);
	else
		item->value[dice_below(dice, min_u64(item->bytes, 64))] ^= 1 << dice_below(dice, 8);
	store(item);
}

static void maim_and_repair(uint64_t seed)
{
	struct dice dice = { seed };
	clinic_admit(&array, seed % 2);
	surgery_begin(&surgery, &array.rack);
	for (uint64_t count = 1 + dice_below(&dice, 8); count; count--) {
		struct item item = any_item(&dice);
		maim(&dice, &item);
	}
	surgery_end(&surgery);
	clinic_run(&array, CHECK_REPAIR);
	clinic_discharge(&array);
}

static void any_damage_to_items_is_repaired(UNUSED void **state)
{
	for_seeds(30, 5000, maim_and_repair);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sound_arrays_are_clean_and_untouched),
		cmocka_unit_test(derived_items_come_back),
		cmocka_unit_test(a_held_extent_with_a_malformed_key_does_not_hang_the_mount),
		cmocka_unit_test(blocks_have_exactly_one_use),
		cmocka_unit_test(counts_are_put_right),
		cmocka_unit_test(nameless_files_go_to_lost_and_found),
		cmocka_unit_test(a_cycle_is_broken),
		cmocka_unit_test(a_lost_inode_keeps_its_data),
		cmocka_unit_test(lost_checksums_are_not_recomputed),
		cmocka_unit_test(a_lost_region_does_not_read_as_zeros),
		cmocka_unit_test(shared_blocks_stay_with_their_true_owner),
		cmocka_unit_test(copies_on_one_disk_are_moved_apart),
		cmocka_unit_test(an_incomplete_attribute_is_deleted),
		cmocka_unit_test(wrong_journalled_data_is_found),
		cmocka_unit_test(any_damage_to_items_is_repaired),
	};
	return cmocka_run_group_tests(tests, clinic_open, clinic_close);
}
