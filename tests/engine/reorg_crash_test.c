/* Every kind of job is cut short by a power cut, or by a lack of memory, and then runs to its end.
 */
#include "../support/site.h"

struct scenario {
	const char *settings;
	/* Arranges the disks, with the array open and full of files. May be NULL. */
	void (*arrange)(struct site *site);
	/* Returns the result of asking for the work, which may fail once the power is gone. */
	int (*ask)(struct site *site);
	/* The work is complete. */
	void (*expect)(struct site *site);
};

static const struct scenario *scenario;
static struct site site_under_test;

static int submit(struct site *site, struct job_request request)
{
	uint64_t id;
	int error = reorg_submit(site->reorg, &request, &id, NULL);
	if (request.opened && pool_state(fs_pool(site->array.fs), 3) == DISK_ABSENT)
		devices_close(&request.opened, 1);
	return error;
}

static enum disk_state state_of(struct site *site, unsigned disk)
{
	return pool_state(fs_pool(site->array.fs), disk);
}

static void expect_two_good_copies(struct site *site)
{
	for (unsigned file = 0; file < site->file_count; file++) {
		struct site_layout layout = site_layout(site, file);
		must_give(layout.least_copies, 2);
		disk_set_for_each(disk, &layout.disks)
			must_give(state_of(site, disk), DISK_ONLINE);
	}
}

/* ---- the scenarios, on disks 0 to 2 ---- */

static int ask_restripe(struct site *site)
{
	return submit(site, (struct job_request){ .kind = JOB_RESTRIPE, .inode = ROOT_INODE });
}

static void want_narrow(struct site *site)
{
	site_hint(site, ROOT_INODE, "width=1");
}

static void expect_narrow(struct site *site)
{
	for (unsigned file = 0; file < site->file_count; file++)
		must_give(site_layout(site, file).most_width, 1);
}

/* Of the three equal disks, the first two take the metadata, which compaction cannot shift. */
enum { DATA_ONLY = 2 };

static unsigned count_holes(struct site *site)
{
	struct space *space = fs_space(site->array.fs);
	struct extent hole = { 0 };
	unsigned holes = 0;
	must(space_settle(space));
	while (!space_next_free(space, DATA_ONLY, hole.start + hole.blocks, &hole))
		holes++;
	return holes;
}

static void make_holes(struct site *site)
{
	for (unsigned file = 0; file < site->file_count; file += 2)
		site_remove(site, file);
	assert_true(count_holes(site) > 3);
}

static void expect_holes_joined(struct site *site)
{
	must_give(count_holes(site), 1);
}

static int ask_compact(struct site *site)
{
	return submit(site, (struct job_request){ .kind = JOB_COMPACT, .disk = ALL_DISKS });
}

static void expect_no_job(struct site *site)
{
	struct item item;
	must_give(meta_first(fs_meta(site->array.fs), key_of(SPACE_JOBS, 0, 0),
			     key_of(SPACE_JOBS, UINT64_MAX, 0), &item),
		  -ENOENT);
}

static int ask_convert(struct site *site)
{
	int error = submit(site, (struct job_request){ .kind = JOB_CONVERT, .inode = ROOT_INODE });
	return error ? error : fs_configure(site->array.fs, "copies=2", NULL);
}

static int ask_remove(struct site *site)
{
	return submit(site, (struct job_request){ .kind = JOB_REMOVE, .disk = 0 });
}

static void expect_removed(struct site *site)
{
	must_give(state_of(site, 0), DISK_ABSENT);
}

static int ask_add(struct site *site)
{
	return submit(site,
		      (struct job_request){ .kind = JOB_ADD,
					    .opened = memory_hold(site->array.rack.devices[3]) });
}

static void offer_disk(struct site *site)
{
	rack_add(&site->array.rack, 1, 64 * MIB);
}

static void expect_added(struct site *site)
{
	must_give(state_of(site, 3), DISK_ONLINE);
}

static int ask_replace(struct site *site)
{
	return submit(site,
		      (struct job_request){ .kind = JOB_REPLACE,
					    .disk = 0,
					    .opened = memory_hold(site->array.rack.devices[3]) });
}

static void expect_replaced(struct site *site)
{
	expect_removed(site);
	expect_two_good_copies(site);
	assert_true(site_blocks_on(site, 3) > 0);
}

static void lose_disk(struct site *site)
{
	struct device *device = site_unplug(site, 0);
	devices_close(&device, 1);
}

static int ask_rebuild(struct site *site)
{
	return submit(site, (struct job_request){ .kind = JOB_REBUILD, .disk = ALL_DISKS });
}

static void bring_back_stale(struct site *site)
{
	struct device *device = site_unplug(site, 0);
	for (unsigned file = 0; file < site->file_count; file += 3) {
		struct handle *handle = array_handle(&site->array, site->files[file].inode);
		must(pattern_write(handle, 0, site->files[file].bytes += 5000, file));
		fs_release(handle);
	}
	site_close(site);
	rack_put(&site->array.rack, device);
	site_open(site);
}

static int ask_nothing(UNUSED struct site *site)
{
	return 0;
}

/* ---- cutting ---- */

static void prepare(struct site *site)
{
	site_make(site, 3, 64 * MIB, scenario->settings);
	site_put(site, ROOT_INODE, 6, 40000);
	site_hint(site, ROOT_INODE, "width=3,depth=16K");
	site_put(site, ROOT_INODE, 2, 200000);
	site_hint(site, ROOT_INODE, "width=default,depth=default");
	if (scenario->arrange)
		scenario->arrange(site);
	must(fs_sync(site->array.fs));
}

/* A device that has not quite joined, or has not quite left, is named at the mount and left out. */
static void open_with_members(struct site *site)
{
	struct rack *rack = &site->array.rack;
	struct error error = { "" };
	if (array_try_open(&site->array, &error)) {
		unsigned place = 0;
		while (place < rack->count &&
		       !strstr(error.text, device_path(rack->devices[place])))
			place++;
		require(place < rack->count &&
				(scenario->arrange == offer_disk || scenario->ask == ask_remove),
			"cannot open: %s", error.text);
		struct device *device = rack_take(rack, place);
		devices_close(&device, 1);
	} else {
		array_close(&site->array);
	}
	array_check(&site->array);
	site_open(site);
}

static void finish_and_check(struct site *site, bool promised)
{
	site_expect_files(site);
	site_work(site);
	if (promised)
		scenario->expect(site);
	expect_no_job(site);
	for (unsigned disk = 0; disk < 4; disk++)
		assert_int_not_equal(state_of(site, disk), DISK_DRAINING);
	site_expect_files(site);
	site_close(site);
	open_with_members(site);
	site_free(site);
}

static uint64_t changes_so_far(struct site *site)
{
	struct memory_counters counters = rack_counters(&site->array.rack);
	return counters.writes + counters.flushes;
}

static uint64_t whole_job_changes;

static void cut_somewhere(uint64_t seed)
{
	struct site *site = &site_under_test;
	struct rack *rack = &site->array.rack;
	/* A stride that no job's length is a multiple of: enough seeds cut at every write. */
	uint64_t nth = 1 + seed * 7919 % whole_job_changes;
	prepare(site);
	memory_cut_at(rack->devices, rack->count, nth);
	bool promised = !scenario->ask(site) && !fs_sync(site->array.fs);
	while (!memory_fault_struck(rack->devices[0]) && reorg_step(site->reorg))
		continue;
	site_crash(site, seed);
	open_with_members(site);
	finish_and_check(site, promised);
}

static void starve_somewhere(uint64_t seed)
{
	struct site *site = &site_under_test;
	prepare(site);
	must(scenario->ask(site));
	mem_fail_at(1 + scramble(seed) % (4 * whole_job_changes));
	site_work(site);
	mem_fail_at(0);
	/* A checkpoint that lacks memory may halt the store; the next mount then goes on. */
	site_crash(site, MEMORY_KEEP_ALL);
	open_with_members(site);
	finish_and_check(site, true);
}

static void survives(void **state)
{
	struct site *site = &site_under_test;
	scenario = *state;
	site_free(site);
	prepare(site);
	uint64_t before = changes_so_far(site);
	must(scenario->ask(site));
	site_work(site);
	whole_job_changes = changes_so_far(site) - before;
	assert_true(site_moved_bytes(site) > 0 || scenario->expect == expect_added ||
		    scenario->ask == ask_nothing);
	finish_and_check(site, true);
	for_seeds(10, (unsigned)whole_job_changes, cut_somewhere);
	for_seeds(3, 100, starve_somewhere);
}

#define SCENARIO(name, ...)                                                                        \
	{                                                                                          \
		name, survives, NULL, NULL, &(struct scenario)                                     \
		{                                                                                  \
			__VA_ARGS__                                                                \
		}                                                                                  \
	}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCENARIO("restripe", NULL, want_narrow, ask_restripe, expect_narrow),
		SCENARIO("compact", "copies=2", make_holes, ask_compact, expect_holes_joined),
		SCENARIO("convert", NULL, NULL, ask_convert, expect_two_good_copies),
		SCENARIO("add", "copies=2", offer_disk, ask_add, expect_added),
		SCENARIO("remove", NULL, NULL, ask_remove, expect_removed),
		SCENARIO("replace", "copies=2", offer_disk, ask_replace, expect_replaced),
		SCENARIO("rebuild", "copies=2", lose_disk, ask_rebuild, expect_two_good_copies),
		SCENARIO("catch-up", "copies=2", bring_back_stale, ask_nothing,
			 expect_two_good_copies),
	};
	log_to(LOG_TO_NOWHERE);
	clock_advance(SECOND);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
