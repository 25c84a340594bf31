/*
 * The order of the work: a check that writes nothing; if that finds problems, the repair; and then
 * the same check again, so that what is reported as left is what the disks really hold.
 */
#include "checker.h"

#include <stdlib.h>

#define DEFAULT_MEMORY_BYTES (256 * MIB)

/* One repair can call for another. */
enum { MOST_ROUNDS = 16 };

static bool open_array(struct checker *checker, struct device **devices, unsigned count,
		       bool read_only)
{
	struct pool_options pool_options = { .read_only = read_only,
					     .degraded = checker->options->degraded };
	struct meta_options meta_options = { .read_only = read_only,
					     .cache_bytes = checker->memory_bytes / 2,
					     .salvage = true };
	checker->error = pool_open(devices, count, &pool_options, &checker->pool, checker->message);
	if (!checker->error)
		checker->error =
			meta_open(checker->pool, &meta_options, &checker->meta, checker->message);
	return !checker->error;
}

static void close_array(struct checker *checker)
{
	if (checker->meta)
		meta_close(checker->meta);
	scratch_close(checker);
	if (checker->pool)
		pool_close(checker->pool);
	checker->meta = NULL;
	checker->pool = NULL;
}

static void check_files(struct checker *checker)
{
	check_records(checker);
	check_inodes(checker);
	check_next_id(checker);
	check_directories(checker);
	check_links(checker);
}

/* The leaves that were found may be the right number, and still not be the right ones. */
static void check_files_as_found(struct checker *checker)
{
	uint64_t before = checker->problems;
	check_files(checker);
	checker->found_in_doubt |= checker->searched && checker->problems > before;
}

static void check_journal(struct checker *checker)
{
	const char *reason = meta_journal_damage(checker->meta);
	if (!reason)
		return;
	problem(checker, 0, "%s", reason);
	give_up(checker, 0, "giving up the changes that only the journal held");
}

/* Returns how many problems lie in the data. */
static uint64_t check_all(struct checker *checker, struct device **devices, unsigned count,
			  bool data)
{
	uint64_t in_metadata = checker->problems = 0;
	if (open_array(checker, devices, count, true)) {
		check_journal(checker);
		check_nodes(checker);
		check_files_as_found(checker);
		check_blocks(checker);
		in_metadata = checker->problems;
		if (data)
			check_data(checker);
	}
	close_array(checker);
	return checker->problems - in_metadata;
}

static void until_settled(struct checker *checker, void (*stage)(struct checker *checker))
{
	for (unsigned round = 0; round < MOST_ROUNDS && !checker->error; round++) {
		uint64_t changes = checker->changes;
		stage(checker);
		if (checker->changes == changes)
			return;
	}
	if (!checker->error)
		checker->error = fail(checker->message, -ELOOP, "the repair of %s does not settle",
				      checker->stage);
}

/* Leaves were grafted with the copies that were found. On a full array they stay so. */
static void restore_node_copies(struct checker *checker, struct space *space)
{
	struct key cursor = { 0 };
	int more = 1;
	while (more > 0 && !checker->error)
		more = space_rehome_metadata(space, 0, &cursor);
	if (more != -ENOSPC)
		succeeded(checker, more, "give the leaves their copies");
}

/* Until this the repairs were in memory alone, so a crash leaves all of them or none. */
static void land_repairs(struct checker *checker, bool data)
{
	struct space *space = NULL;
	if (!checker->error)
		checker->error =
			space_rebuild(checker->pool, checker->meta, &space, checker->message);
	if (checker->error)
		return;
	checker->report->changed = true;
	meta_set_home_hook(checker->meta, fs_write_home, checker->pool);
	succeeded(checker, meta_checkpoint(checker->meta), "store the repairs");
	if (checker->found.leaves.count)
		restore_node_copies(checker, space);
	/* Only now that no blocks are shared is it safe to write over bad copies. */
	mend_nodes(checker);
	if (data)
		check_data(checker);
	if (!checker->error)
		succeeded(checker, meta_sync(checker->meta), "store the repairs");
	space_close(space);
}

static void repair(struct checker *checker, struct device **devices, unsigned count, bool data)
{
	checker->silent = true;
	if (open_array(checker, devices, count, false)) {
		checker->repairs = true;
		check_journal(checker);
		check_nodes(checker);
		name_losses(checker);
		scratch_open(checker);
		until_settled(checker, separate_extents);
		until_settled(checker, check_files);
		check_blocks(checker);
		land_repairs(checker, data);
		checker->repairs = false;
	}
	close_array(checker);
}

static void forget_search(struct checker *checker)
{
	free(checker->found.leaves.at);
	checker->found = (struct found_leaves){ 0 };
	checker->searched = checker->found_in_doubt = false;
}

static void check_and_repair(struct checker *checker, struct device **devices, unsigned count)
{
	const struct check_options *options = checker->options;
	struct check_report *report = checker->report;
	bool bad_data = check_all(checker, devices, count, options->data);
	report->left = report->found = checker->problems;
	report->lossy = checker->lossy;
	if (checker->error || !report->found || options->mode == CHECK_ONLY ||
	    (options->mode == CHECK_PREEN && checker->lossy))
		return;
	repair(checker, devices, count, bad_data);
	forget_search(checker);
	if (!checker->error)
		check_all(checker, devices, count, bad_data);
	if (!checker->error)
		report->left = checker->problems;
}

int check_array(struct device **devices, unsigned count, const struct check_options *options,
		struct check_report *report, struct error *error)
{
	*report = (struct check_report){ .needed_disk = -1 };
	struct checker checker = {
		.options = options,
		.report = report,
		.message = error,
		.memory_bytes =
			options->memory_bytes ? options->memory_bytes : DEFAULT_MEMORY_BYTES,
	};
	check_and_repair(&checker, devices, count);
	forget_search(&checker);
	return checker.error;
}

/* ---- a repair that stays in memory ---- */

static int by_number(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
	return (a > b) - (a < b);
}

static void salvage_files(struct checker *checker)
{
	checker->repairs = false;
	checker->problems = 0;
	check_files_as_found(checker);
	checker->repairs = true;
	name_losses(checker);
	checker->salvage->doubted.count = 0; /* those may have lost attributes, but no bytes */
	if (!checker->problems)
		return;
	scratch_open(checker);
	until_settled(checker, check_files);
	scratch_close(checker);
}

int salvage_in_memory(struct pool *pool, struct meta *meta, const struct check_options *options,
		      struct salvage *salvage, struct error *error)
{
	struct check_options lenient = *options;
	lenient.mode = CHECK_REPAIR;
	lenient.accepts_loss = true;
	struct checker checker = {
		.options = &lenient,
		.report = &(struct check_report){ 0 },
		.pool = pool,
		.meta = meta,
		.salvage = salvage,
		.memory_bytes =
			options->memory_bytes ? options->memory_bytes : DEFAULT_MEMORY_BYTES,
		.message = error,
		.repairs = true,
		.silent = true,
	};
	meta_set_cache(meta, checker.memory_bytes / 2);
	check_nodes(&checker);
	checker.lossy &= checker.missing_nodes > 0;
	check_journal(&checker);
	if (checker.missing_nodes || checker.searched)
		salvage_files(&checker);
	forget_search(&checker);
	meta_keep_in_memory(meta);
	salvage->lossy = checker.lossy;
	if (salvage->doubted.count)
		qsort(salvage->doubted.at, salvage->doubted.count, sizeof(uint64_t), by_number);
	return checker.error;
}

bool salvage_doubts(const struct salvage *salvage, uint64_t inode)
{
	return salvage->doubted.count && bsearch(&inode, salvage->doubted.at,
						 salvage->doubted.count, sizeof(inode), by_number);
}
