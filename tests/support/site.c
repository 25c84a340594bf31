/* An array with its background work, and files whose content is known. */
#include "site.h"

#include <stdio.h>

int site_setup(void **state)
{
	log_to(LOG_TO_NOWHERE);
	clock_advance(SECOND);
	*state = calloc(1, sizeof(struct site));
	return *state ? 0 : -1;
}

int site_teardown(void **state)
{
	mem_fail_at(0);
	site_free(*state);
	free(*state);
	return 0;
}

void site_add_flash(struct site *site, unsigned disks, uint64_t disk_bytes)
{
	while (disks--)
		memory_set_speed(rack_add(&site->array.rack, 1, disk_bytes),
				 (struct speed){ 0.0001, 400e6, false });
}

void site_make(struct site *site, unsigned disks, uint64_t disk_bytes, const char *settings)
{
	if (disks)
		rack_add(&site->array.rack, disks, disk_bytes);
	array_format(&site->array, settings);
	site_open(site);
}

void site_open(struct site *site)
{
	array_open(&site->array);
	must(reorg_start(site->array.fs, site->array.options.threads, &site->reorg));
}

static void stop(struct site *site)
{
	reorg_stop(site->reorg);
	site->reorg = NULL;
}

void site_close(struct site *site)
{
	stop(site);
	array_close(&site->array);
}

void site_crash(struct site *site, uint64_t seed)
{
	memory_cut(site->array.rack.devices, site->array.rack.count);
	stop(site);
	array_crash(&site->array, seed);
}

struct device *site_unplug(struct site *site, unsigned place)
{
	site_close(site);
	struct device *device = rack_take(&site->array.rack, place);
	site->array.options.degraded = true;
	site_open(site);
	return device;
}

void site_check(struct site *site)
{
	site_expect_files(site);
	site_close(site);
	array_check(&site->array);
	site_open(site);
	site_expect_files(site);
}

void site_free(struct site *site)
{
	stop(site);
	array_free(&site->array);
	memset(site, 0, sizeof(*site));
}

/* ---- files ---- */

struct name {
	char text[16];
};

static struct name name_of(unsigned file)
{
	struct name name;
	snprintf(name.text, sizeof(name.text), "%u", file);
	return name;
}

unsigned site_put(struct site *site, uint64_t directory, unsigned count, uint64_t bytes)
{
	unsigned first = site->file_count;
	require(first + count <= SITE_FILES, "too many files");
	for (unsigned file = first; file < first + count; file++) {
		uint64_t inode =
			array_put(&site->array, directory, name_of(file).text, bytes, file);
		must(fs_settle(site->array.fs, inode));
		site->files[site->file_count++] = (struct site_file){ inode, bytes };
	}
	must(fs_sync(site->array.fs));
	must(meta_checkpoint(
		fs_meta(site->array.fs))); /* takes small files from the journal home */
	return first;
}

void site_remove(struct site *site, unsigned file)
{
	must(fs_unlink(site->array.fs, ROOT_INODE, name_of(file).text));
	site->files[file].inode = 0;
}

void site_hint(struct site *site, uint64_t inode, const char *hints)
{
	struct error error = { "" };
	require(!fs_set_hints(site->array.fs, inode, hints, &error), "%s", error.text);
}

void site_configure(struct site *site, const char *settings)
{
	struct error error = { "" };
	require(!fs_configure(site->array.fs, settings, &error), "%s", error.text);
}

int site_read(struct site *site, unsigned file)
{
	struct handle *handle = array_handle(&site->array, site->files[file].inode);
	int error = pattern_verify(handle, 0, site->files[file].bytes, file);
	fs_release(handle);
	return error;
}

void site_expect_files(struct site *site)
{
	for (unsigned file = 0; file < site->file_count; file++)
		if (site->files[file].inode)
			array_expect(&site->array, site->files[file].inode, site->files[file].bytes,
				     file);
}

static void expect_spread(struct site *site, unsigned file, const struct region *region)
{
	require(!region_shares_disks(region) ||
			pool_has_feature(fs_pool(site->array.fs), FEATURE_SHARED_DISKS),
		"file %u has two extents of a region on one disk", file);
	for (unsigned column = 0; column < region->width; column++) {
		struct disk_set disks = region_column_disks(region, column);
		require(disk_set_count(&disks) == region->copies,
			"file %u has two copies on one disk", file);
	}
}

struct site_layout site_layout(struct site *site, unsigned file)
{
	struct site_layout layout = { .least_copies = MAX_COPIES };
	struct region region;
	int error;
	for (uint64_t block = 0; !(error = region_find(fs_meta(site->array.fs),
						       site->files[file].inode, block, &region));
	     block = region_end(&region)) {
		struct disk_set disks = { 0 };
		for (unsigned slot = 0; slot < region_extent_count(&region); slot++)
			disk_set_add(&disks, region_extent(&region, slot).disk);
		expect_spread(site, file, &region);
		if (!layout.regions++)
			layout.first = region_extent(&region, 0);
		disk_set_merge(&layout.disks, &disks);
		layout.least_copies = (unsigned)min_u64(layout.least_copies, region.copies);
		layout.most_copies = (unsigned)max_u64(layout.most_copies, region.copies);
		layout.most_width = (unsigned)max_u64(layout.most_width, region.width);
	}
	must_give(error, -ENOENT);
	return layout;
}

void site_place(struct site *site, unsigned file, unsigned disk)
{
	struct extent from = site_layout(site, file).first;
	struct move *move;
	int64_t blocks;
	if (from.disk == disk)
		return;
	must(fs_move_extent(site->array.fs, from, &(struct space_request){ .disk = disk }, &move));
	while ((blocks = fs_move_step(move, from.blocks)))
		require(blocks > 0, "cannot move: %s", strerror((int)-blocks));
	must(fs_move_finish(move));
	must(space_settle(fs_space(site->array.fs)));
}

uint64_t site_blocks_on(struct site *site, unsigned disk)
{
	struct extent extent = { 0 };
	struct owner owner;
	uint64_t blocks = 0;
	while (!space_next_owned(fs_space(site->array.fs), disk, extent.start + 1, &extent, &owner))
		blocks += extent.blocks;
	return blocks;
}

/* ---- background work ---- */

void site_work(struct site *site)
{
	for (unsigned steps = 0; reorg_step(site->reorg); steps++)
		require(steps < 200000, "the background work never rests");
}

void site_wait(struct site *site, unsigned seconds)
{
	while (seconds--) {
		array_wait(&site->array, 1);
		site_work(site);
	}
}

uint64_t site_submit(struct site *site, struct job_request request)
{
	struct error error = { "" };
	uint64_t id = 0;
	require(!reorg_submit(site->reorg, &request, &id, &error), "refused: %s", error.text);
	return id;
}

struct job_status site_job(struct site *site, uint64_t id)
{
	struct job_status status;
	must(reorg_job(site->reorg, id, 0, &status));
	return status;
}

struct job_status site_finish(struct site *site, uint64_t id)
{
	struct job_status status;
	if (!site->array.options.threads)
		site_work(site);
	must(reorg_job(site->reorg, id, site->array.options.threads ? 60 * SECOND : 0, &status));
	require(job_ended(status.state), "%s is still %s", status.title,
		job_state_name(status.state));
	return status;
}

struct job_status site_run(struct site *site, struct job_request request)
{
	struct job_status status = site_finish(site, site_submit(site, request));
	require(status.state == JOB_DONE, "%s: %s", status.title, status.outcome.text);
	return status;
}

void site_expect_refusal(struct site *site, struct job_request request, const char *words)
{
	struct error error = { "" };
	uint64_t id;
	must(space_settle(fs_space(site->array.fs)));
	uint64_t writes = rack_counters(&site->array.rack).writes;
	require(reorg_submit(site->reorg, &request, &id, &error) < 0, "it was not refused");
	must_say(&error, words);
	must_give(rack_counters(&site->array.rack).writes, writes);
}

struct job_request site_new_disk(struct site *site, enum job_kind kind, int disk, uint64_t bytes)
{
	struct device *device = memory_hold(rack_add(&site->array.rack, 1, bytes));
	return (struct job_request){ .kind = kind, .disk = disk, .opened = device };
}

struct job_status site_last_job(struct site *site, enum job_kind kind)
{
	static struct job_status jobs[MAX_JOBS];
	for (size_t i = reorg_jobs(site->reorg, jobs); i--;)
		if (jobs[i].kind == kind)
			return jobs[i];
	test_fail(__FILE__, __LINE__, "there is no %s job", job_kind_name(kind));
}

uint64_t site_moved_bytes(struct site *site)
{
	struct reorg_status status;
	reorg_status(site->reorg, &status);
	return status.moved_bytes;
}

struct health site_health(struct site *site)
{
	struct health health;
	reorg_health(site->reorg, &health);
	return health;
}
