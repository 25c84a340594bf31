/* Makes data that exists already follow a change of `copies`, `tier` or `mttdl`. */
#include "internal.h"

enum { CONVERT_MEASURES, CONVERT_METADATA, CONVERT_MOVES };

/* What one file's hints ask of the array as it is. */
struct demands {
	struct disk_view disks[MAX_DISKS];
	struct array_view array;
	unsigned copies;
	struct disk_set tier; /* empty if any disk will do */
	uint64_t tier_room;
	bool too_risky; /* its MTTDL is below the hint */
};

static void find_tier(struct demands *demands, enum tier tier)
{
	struct disk_set fast = policy_fast_disks(&demands->array);
	for (unsigned disk = 0; disk < demands->array.disk_count; disk++) {
		if (tier != TIER_AUTO && disk_set_count(&fast) && demands->disks[disk].usable &&
		    disk_set_has(&fast, disk) == (tier == TIER_FAST)) {
			disk_set_add(&demands->tier, disk);
			demands->tier_room += demands->disks[disk].free_blocks;
		}
	}
}

static int find_demands(struct reorg *reorg, uint64_t inode, const struct settings *hints,
			struct demands *demands)
{
	struct disk_set online = disks_online(reorg), used = { 0 };
	demands->copies =
		(unsigned)min_u64(settings_get(hints, SET_COPIES), disk_set_count(&online));
	demands->tier = (struct disk_set){ 0 };
	demands->tier_room = 0;
	demands->too_risky = false;
	double mttdl = (double)settings_get(hints, SET_MTTDL);
	enum tier tier = (enum tier)settings_get(hints, SET_TIER);
	if (tier == TIER_AUTO && mttdl <= 0)
		return 0;
	demands->array = allocator_view(fs_allocator(reorg->fs), demands->disks);
	find_tier(demands, tier);
	int error = mttdl > 0 ? file_disks(reorg, inode, &used) : 0;
	demands->too_risky = mttdl > policy_mttdl(&demands->array, &used, demands->copies);
	return error;
}

/* With fewer disks in the tier than copies, the region is right once it uses them all. */
static bool can_join_tier(struct demands *demands, const struct region *region)
{
	unsigned inside = 0, disks = disk_set_count(&demands->tier);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		inside += disk_set_has(&demands->tier, region_extent(region, slot).disk);
	uint64_t blocks = region_blocks(region) * min_u64(region->copies, disks);
	if (!disks || inside == region_extent_count(region) || blocks > demands->tier_room ||
	    (disks < region->copies && inside == disks))
		return false;
	demands->tier_room -= blocks;
	return true;
}

/* One transfer takes a run of regions that need the same. */
static int ask_for(struct job *job, uint64_t inode, const struct region *region, uint64_t blocks,
		   enum reshape_kind kind)
{
	if (job->cursor.phase == CONVERT_MEASURES) {
		job->total_bytes += blocks * BLOCK_BYTES;
		return 0;
	}
	struct transfer *last = batch_last(job);
	if (!last || last->inode != inode || last->reshape != kind ||
	    last->end_block != region->first_block)
		return batch_add_reshape(job, inode, region->first_block, region_end(region),
					 blocks, kind);
	last->end_block = region_end(region);
	last->blocks += blocks;
	return 0;
}

/* Whether the change may have reached only some names of a file. One pass settles that. */
static bool may_divide_links(const struct job *job)
{
	return job->cursor.phase == CONVERT_MEASURES &&
	       (job->subject != ROOT_INODE || job->flags & JOB_ONLY_RAISES);
}

static int examine(struct job *job, uint64_t inode)
{
	struct reorg *reorg = job->reorg;
	struct settings own, hints;
	struct demands demands;
	struct region region;
	int error = may_divide_links(job) ? fs_protect_links(reorg->fs, inode) : 0;
	if (error || (error = fs_hints(reorg->fs, inode, &own, &hints)) ||
	    (error = fs_settle(reorg->fs, inode)) ||
	    (error = find_demands(reorg, inode, &hints, &demands)))
		return error;
	uint64_t copies = settings_get(&hints, SET_COPIES);
	job->cursor.note = max_u64(job->cursor.note, copies);
	/* Placement may be unable to meet a tier or an MTTDL, so those get one try. */
	bool only_raises = job->flags & JOB_ONLY_RAISES, first_try = !job->rounds && !only_raises;
	for (uint64_t block = 0;
	     !error && !(error = region_find(reorg->meta, inode, block, &region));
	     block = region_end(&region)) {
		bool fewer = region.copies < demands.copies;
		bool more = region.copies > copies && !only_raises;
		if (first_try && (demands.too_risky || can_join_tier(&demands, &region)))
			error = ask_for(job, inode, &region, region_blocks(&region),
					RESHAPE_ALWAYS);
		else if (fewer || more)
			error = ask_for(job, inode, &region, region_blocks(&region),
					RESHAPE_COPIES);
	}
	return error == -ENOENT ? 0 : error;
}

static int conclude(struct job *job)
{
	const struct tally *pass = &job->pass;
	if (pass->no_room || pass->unreachable || pass->failed)
		return fail(
			&job->outcome, pass->error ? pass->error : -ENOSPC,
			"some files do not have the copies or the disks that were asked for: %s\n"
			"%s, and then set the value again",
			tally_cause(pass), tally_advice(pass));
	return job_done(job, "moved %s; the files follow their settings as far as the disks allow",
			size_format(job->moved_bytes).text);
}

static unsigned metadata_copies(struct reorg *reorg)
{
	struct meta_status status;
	meta_status(reorg->meta, &status);
	return status.copies;
}

/* Only a walk of all files shows that none needs the copies that a lower setting would drop. */
static unsigned metadata_copies_for(struct job *job, unsigned most_of_files)
{
	struct settings settings;
	fs_settings(job->reorg->fs, &settings);
	bool may_lower = job->subject == ROOT_INODE && !(job->flags & JOB_ONLY_RAISES) &&
			 settings_get(&settings, SET_METADATA_COPIES);
	return (unsigned)max_u64(most_of_files, may_lower ? 1 : metadata_copies(job->reorg));
}

/* Measuring also finds the most copies that any file wants, and leaves them in cursor.note. */
static int convert_step(struct job *job)
{
	uint64_t phase = job->cursor.phase, copies = min_u64(job->cursor.note, MAX_COPIES);
	if (phase == CONVERT_METADATA) {
		unsigned wanted = metadata_copies_for(job, (unsigned)copies);
		int result = job->rounds || space_copies_outdated(job->reorg->space, wanted)
				     ? rehome_step(job, wanted)
				     : STEP_DONE;
		job->rounds = result == STEP_MORE;
		return result == STEP_DONE ? job_enter(job, CONVERT_MOVES) : result;
	}
	int result = walk_some(job, examine);
	if (result != STEP_DONE)
		return result;
	if (phase == CONVERT_MEASURES) {
		copies = job->cursor.note;
		job_enter(job, CONVERT_METADATA);
		job->cursor.note = copies;
		return STEP_MORE;
	}
	/* Only a pass that finds nothing shows that no rename hid a file from the one before. */
	return job_try_again(job, true) ? job_enter(job, CONVERT_MOVES) : conclude(job);
}

/* The store notes its new number of copies at once, long before every node has them. */
static void convert_loaded(struct job *job)
{
	job->rounds = job->cursor.phase == CONVERT_METADATA;
}

const struct job_type convert_job = { .urgency = URGENCY_HIGH,
				      .prepare = prepare_for_tree,
				      .step = convert_step,
				      .loaded = convert_loaded };

/* Hints are mostly set on what is still empty, and that needs no job. */
static bool needs_job(struct reorg *reorg, uint64_t inode)
{
	struct settings own, hints;
	struct stat status;
	return inode == ROOT_INODE || fs_getattr(reorg->fs, inode, &status) || status.st_size ||
	       status.st_blocks || fs_hints(reorg->fs, inode, &own, &hints) ||
	       settings_get(&hints, SET_COPIES) > metadata_copies(reorg);
}

void convert_after_change(struct reorg *reorg, uint64_t inode)
{
	if (needs_job(reorg, inode))
		job_start_automatic(reorg, JOB_CONVERT, ALL_DISKS, inode, 0);
}

void convert_after_move(void *context, uint64_t inode, uint64_t directory)
{
	struct reorg *reorg = context;
	if (!needs_job(reorg, inode))
		return;
	/* Files are moved by the thousand, and one walk of their directory serves them all. */
	pthread_mutex_lock(&reorg->lock);
	bool busy = job_under_way(reorg, JOB_CONVERT, ALL_DISKS);
	pthread_mutex_unlock(&reorg->lock);
	job_start_automatic(reorg, JOB_CONVERT, ALL_DISKS, busy ? directory : inode,
			    JOB_ONLY_RAISES);
}
