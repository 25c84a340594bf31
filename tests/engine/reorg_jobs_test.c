/* Jobs that tidy space and shapes, and how any job is limited, paused, cancelled and resumed. */
#include "../support/site.h"

static const struct job_request REBALANCE = { .kind = JOB_REBALANCE, .rebalance = REBALANCE_SPACE };

static struct space_status space_of(struct site *site, unsigned disk)
{
	struct space_status status;
	must(space_settle(fs_space(site->array.fs)));
	space_status(fs_space(site->array.fs), disk, &status);
	return status;
}

/* ---- compaction: disks 0 and 1 are fast and take the metadata, and disk 2 is fragmented ---- */

enum { FRAGMENTED = 2 };

static void fragment(struct site *site, uint64_t kept_bytes, uint64_t freed_bytes)
{
	site_add_flash(site, 2, 128 * MIB);
	site_make(site, 1, 64 * MIB, "migration=off");
	site_hint(site, ROOT_INODE, "width=1");
	while (space_of(site, FRAGMENTED).largest * BLOCK_BYTES >= kept_bytes + freed_bytes) {
		site_place(site, site_put(site, ROOT_INODE, 1, freed_bytes), FRAGMENTED);
		site_place(site, site_put(site, ROOT_INODE, 1, kept_bytes), FRAGMENTED);
	}
	for (unsigned file = 0; file < site->file_count; file += 2)
		site_remove(site, file);
	must(fs_sync(site->array.fs));
	assert_true(space_of(site, FRAGMENTED).largest * BLOCK_BYTES < kept_bytes + freed_bytes);
}

static void compaction_joins_the_holes(void **state)
{
	struct site *site = *state;
	struct job_request compact = { .kind = JOB_COMPACT, .disk = FRAGMENTED };
	static const uint64_t kept[] = { 256 * KIB, 2 * MIB }; /* smaller than a hole, and larger */
	for (size_t i = 0; i < COUNT_OF(kept); i++) {
		fragment(site, kept[i], MIB);
		struct dry_run run;
		must(reorg_dry_run(site->reorg, &compact, &run, NULL));
		assert_true(run.move_count > 0 && run.cost_ms > 0);
		free(run.moves.at);
		site_run(site, compact);
		struct space_status after = space_of(site, FRAGMENTED);
		must_give(after.largest, after.data_blocks);
		assert_true(site_moved_bytes(site) <= run.bytes + kept[i]);
		struct job_status again = site_run(site, compact);
		must_say(&again.outcome, "nothing to move");
		site_check(site);
		site_free(site);
	}
}

/* Returns where a new file of 4 MiB goes while the other disks are hot. */
static struct site_layout place_beside_hot_disks(struct site *site, const char *settings)
{
	unsigned hot = site_put(site, ROOT_INODE, 2, MIB);
	site_place(site, hot, 0);
	site_place(site, hot + 1, 1);
	clock_advance(3600 * SECOND);
	for (unsigned i = 0; i < 40; i++) {
		must(site_read(site, hot + i % 2));
		clock_advance(10 * MILLISECOND);
	}
	site_configure(site, settings);
	site_hint(site, ROOT_INODE, "size=4M");
	return site_layout(site, site_put(site, ROOT_INODE, 1, 4 * MIB));
}

static void hb_compacts_where_cm_goes_elsewhere(void **state)
{
	struct site *site = *state;
	fragment(site, MIB, MIB);
	struct site_layout layout = place_beside_hot_disks(site, "placement=cm");
	assert_true(layout.regions == 1 && layout.first.disk != FRAGMENTED);
	must_give(site_moved_bytes(site), 0);
	layout = place_beside_hot_disks(site, "placement=hb");
	assert_true(layout.regions == 1 && layout.first.disk == FRAGMENTED);
	assert_in_range(site_moved_bytes(site), MIB, 3 * MIB);
	site_check(site);
}

static void hb_reclaims_space_on_a_full_cool_disk(void **state)
{
	struct site *site = *state;
	fragment(site, 2 * MIB, 16 * KIB);
	assert_true(space_of(site, FRAGMENTED).data_blocks < 4 * MIB / BLOCK_BYTES);
	struct site_layout layout = place_beside_hot_disks(site, "placement=hb");
	assert_true(layout.regions == 1 && layout.first.disk == FRAGMENTED);
	site_check(site);
}

/* ---- restriping ---- */

static void restriping_reaches_a_whole_tree_and_nothing_else(void **state)
{
	struct site *site = *state;
	struct array *array = &site->array;
	site_make(site, 4, 64 * MIB, "migration=off");
	site_hint(site, ROOT_INODE, "width=1,growth=extent,extent-size=128K");
	uint64_t top = array_create(array, ROOT_INODE, "top", S_IFDIR | 0755);
	site_put(site, top, 2, MIB);
	uint64_t below = array_create(array, top, "below", S_IFDIR | 0755);
	site_put(site, array_create(array, below, "deep", S_IFDIR | 0755), 2, MIB);
	array_create(array, top, "empty", S_IFDIR | 0755);
	site_put(site, top, 1, MIB);
	unsigned outside = site_put(site, ROOT_INODE, 1, MIB);
	site_put(site, top, 1, 100);
	site_hint(site, ROOT_INODE, "width=4,depth=64K,growth=default,extent-size=default");

	struct job_request restripe = { .kind = JOB_RESTRIPE, .inode = top };
	struct dry_run run;
	must(reorg_dry_run(site->reorg, &restripe, &run, NULL));
	must_give(run.move_count, outside);
	free(run.moves.at);
	site_run(site, restripe);
	for (unsigned file = 0; file < outside; file++) {
		must_give(site_layout(site, file).most_width, 4);
		must_give(site_layout(site, file).regions, 1);
	}
	must_give(site_layout(site, outside).most_width, 1);
	must_give(site_moved_bytes(site), run.bytes);

	must(reorg_dry_run(site->reorg, &restripe, &run, NULL));
	must_give(run.move_count, 0);
	site_run(site, restripe);
	must_give(site_moved_bytes(site), outside * MIB);
	site_check(site);
}

/* ---- any job ---- */

/* Sixteen files of 2 MiB, all on the last of three disks. */
static void lopsided(struct site *site)
{
	site_make(site, 3, 64 * MIB, "migration=off");
	site_hint(site, ROOT_INODE, "width=1,size=2M");
	for (unsigned file = 0; file < 16; file++)
		site_place(site, site_put(site, ROOT_INODE, 1, 2 * MIB), 2);
}

static void expect_even(struct site *site)
{
	for (unsigned disk = 0; disk < 3; disk++)
		assert_in_range(space_of(site, disk).data_blocks + 3 * MIB / BLOCK_BYTES,
				space_of(site, 2).data_blocks,
				space_of(site, 2).data_blocks + 6 * MIB / BLOCK_BYTES);
}

static struct move_report step_into_a_move(struct site *site)
{
	struct reorg_status status;
	do {
		assert_true(reorg_step(site->reorg));
		reorg_status(site->reorg, &status);
	} while (!status.moves_under_way);
	assert_in_range(status.under_way[0].done_bytes, 1, status.under_way[0].bytes);
	return status.under_way[0];
}

static uint64_t free_blocks(struct site *site)
{
	uint64_t blocks = 0;
	must(meta_checkpoint(fs_meta(site->array.fs)));
	for (unsigned disk = 0; disk < 3; disk++)
		blocks += space_of(site, disk).free_blocks;
	return blocks;
}

static void the_rate_limit_holds(void **state)
{
	struct site *site = *state;
	lopsided(site);
	site_configure(site, "move-rate=1M");
	uint64_t id = site_submit(site, REBALANCE);
	for (unsigned tick = 0; tick < 40; tick++) {
		clock_advance(SECOND / 8);
		site_work(site);
	}
	assert_in_range(site_job(site, id).done_bytes, 4 * MIB, 5 * MIB + MIB / 8);
	site_configure(site, "move-rate=default");
	must_give(site_finish(site, id).state, JOB_DONE);
	expect_even(site);
}

static void a_paused_job_stays_paused_and_then_goes_on(void **state)
{
	struct site *site = *state;
	lopsided(site);
	uint64_t id = site_submit(site, REBALANCE);
	must_give(site_submit(site, REBALANCE), id);
	step_into_a_move(site);
	must(reorg_pause(site->reorg, id, NULL));
	site_wait(site, 5);
	struct reorg_status status;
	reorg_status(site->reorg, &status);
	assert_true(!status.moves_under_way && !status.moved_bytes);
	site_check(site);
	site_wait(site, 5);
	must_give(site_job(site, id).state, JOB_PAUSED);
	must(reorg_resume(site->reorg, id, NULL));
	step_into_a_move(site);
	site_check(site); /* an unmount in mid-move */
	must_give(site_finish(site, id).state, JOB_DONE);
	expect_even(site);
	site_check(site);
	must_give(reorg_job(site->reorg, id, 0, &(struct job_status){ 0 }), -ENOENT);
}

static void a_cancelled_job_gives_its_space_back(void **state)
{
	struct site *site = *state;
	struct error error;
	lopsided(site);
	uint64_t before = free_blocks(site), id = site_submit(site, REBALANCE);
	step_into_a_move(site);
	must(reorg_cancel(site->reorg, id, NULL));
	must_give(site_finish(site, id).state, JOB_CANCELLED);
	must_give(free_blocks(site), before);
	must_give(reorg_resume(site->reorg, id, &error), -EALREADY);
	must_give(reorg_cancel(site->reorg, id + 1, &error), -ENOENT);
	must_say(&error, "fivectl jobs");
	site_check(site);
	site_work(site);
	must_give(site_moved_bytes(site), 0);
}

static void files_may_change_in_mid_move(void **state)
{
	struct site *site = *state;
	lopsided(site);
	uint64_t id = site_submit(site, REBALANCE);
	for (unsigned change = 0; change < 3; change++) {
		uint64_t inode = step_into_a_move(site).inode, moved = site_moved_bytes(site);
		unsigned file = 0;
		while (site->files[file].inode != inode)
			file++;
		struct stat cut = { .st_size = change ? 0 : 300000 };
		must(fs_setattr(site->array.fs, inode, FS_SET_SIZE, &cut));
		site->files[file].bytes = change ? 2 * MIB : 300000;
		if (change == 1) {
			struct handle *handle = array_handle(&site->array, inode);
			must(pattern_write(handle, 0, 2 * MIB, file));
			fs_release(handle);
		} else if (change == 2) {
			site_remove(site, file);
		}
		while (site_moved_bytes(site) == moved)
			assert_true(reorg_step(site->reorg));
	}
	must_give(site_finish(site, id).state, JOB_DONE);
	site_check(site);
}

static void bad_requests_are_refused(void **state)
{
	struct site *site = *state;
	site_make(site, 2, 64 * MIB, NULL);
	uint64_t fifo = array_create(&site->array, ROOT_INODE, "fifo", S_IFIFO | 0644);
	must(fs_sync(site->array.fs));
	site_expect_refusal(site, (struct job_request){ .kind = JOB_KINDS }, "no job of kind");
	site_expect_refusal(site, (struct job_request){ JOB_COOL, .disk = 2 }, "no disk 2");
	site_expect_refusal(site, (struct job_request){ JOB_SCRUB, .disk = 999 }, "no disk 999");
	site_expect_refusal(site, (struct job_request){ JOB_REMOVE, .disk = ALL_DISKS }, "no disk");
	site_expect_refusal(site, (struct job_request){ JOB_REBALANCE, .rebalance = 7 },
			    "by space");
	site_expect_refusal(site, (struct job_request){ JOB_RESTRIPE, .inode = fifo }, "neither");
	site_expect_refusal(site, (struct job_request){ JOB_RESTRIPE, .inode = 999 }, "no longer");
	site_expect_refusal(site, (struct job_request){ JOB_REBUILD, .disk = ALL_DISKS },
			    "nothing to");
	site_expect_refusal(site, (struct job_request){ JOB_CATCH_UP, .disk = 0 }, "no writes");
	site_expect_refusal(site, (struct job_request){ JOB_ADD, .device = "/nonexistent/disk" },
			    "/nonexistent/disk");
	uint64_t id = site_submit(site, REBALANCE);
	site_close(site);
	site->array.options.read_only = true;
	site_open(site);
	site_expect_refusal(site, REBALANCE, "read-only");
	assert_false(reorg_step(site->reorg));
	must_give(site_job(site, id).state, JOB_WAITING);
	must_give(site_health(site).state, ARRAY_READ_ONLY);
}

static void a_flood_of_hints_needs_few_jobs(void **state)
{
	struct site *site = *state;
	static struct job_status jobs[MAX_JOBS];
	site_make(site, 3, 64 * MIB, NULL);
	site_put(site, ROOT_INODE, 100, 8 * KIB);
	for (unsigned file = 0; file < 100; file++)
		site_hint(site, site->files[file].inode, "copies=2");
	assert_in_range(reorg_jobs(site->reorg, jobs), 1, 20);
	site_work(site);
	for (unsigned file = 0; file < 100; file++)
		must_give(site_layout(site, file).least_copies, 2);
	site_check(site);
}

static void note_request(void *context, UNUSED uint64_t inode, UNUSED uint64_t offset, size_t bytes,
			 UNUSED bool write)
{
	*(uint64_t *)context += bytes;
}

static void a_watcher_sees_requests_until_it_is_removed(void **state)
{
	struct site *site = *state;
	uint64_t bytes = 0;
	site_make(site, 1, 64 * MIB, NULL);
	reorg_watch(site->reorg, note_request, &bytes);
	site_put(site, ROOT_INODE, 1, 10000);
	reorg_watch(site->reorg, NULL, NULL);
	must(site_read(site, 0));
	must_give(bytes, 10000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		site_test(compaction_joins_the_holes),
		site_test(hb_compacts_where_cm_goes_elsewhere),
		site_test(hb_reclaims_space_on_a_full_cool_disk),
		site_test(restriping_reaches_a_whole_tree_and_nothing_else),
		site_test(the_rate_limit_holds),
		site_test(a_paused_job_stays_paused_and_then_goes_on),
		site_test(a_cancelled_job_gives_its_space_back),
		site_test(files_may_change_in_mid_move),
		site_test(bad_requests_are_refused),
		site_test(a_flood_of_hints_needs_few_jobs),
		site_test(a_watcher_sees_requests_until_it_is_removed),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
