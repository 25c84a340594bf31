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
		bool crowded = !region_is_spread(reorg->pool, &region);
		bool fewer = region.copies < demands.copies || crowded;
		bool more = region.copies > copies && !only_raises;
		if (region.copies < copies || crowded) {
			job->pass.lacking_blocks += region_blocks(&region);
			job->flags |= JOB_LACKS_COPIES;
		}
		if (first_try && (demands.too_risky || can_join_tier(&demands, &region)))
			error = ask_for(job, inode, &region, region_blocks(&region),
					RESHAPE_ALWAYS);
		else if (fewer && !more && job_is_out_of_room(job))
			job->pass.no_room++;
		else if (fewer || more)
			error = ask_for(job, inode, &region, region_blocks(&region),
					RESHAPE_COPIES);
	}
	return error == -ENOENT ? 0 : error;
}

/* Unless a later change has joined the job, which this pass has not seen. */
static void clear_lack(struct job *job)
{
	pthread_mutex_lock(&job->reorg->lock);
	if (!job->again)
		job->flags &= ~(unsigned)JOB_LACKS_COPIES;
	pthread_mutex_unlock(&job->reorg->lock);
}

static int conclude(struct job *job)
{
	const struct tally *pass = &job->pass;
	struct size_text moved = size_format(job->moved_bytes);
	if (pass->lacking_blocks)
		shortfall_postpone(job->reorg);
	else
		clear_lack(job);
	if (pass->lacking_blocks && pass->no_room)
		room_await(job->reorg, pass->lacking_blocks);
	if (pass->no_room || pass->unreachable || pass->failed)
		return fail(
			&job->outcome, pass->error ? pass->error : -ENOSPC,
			"some files do not have the copies or the disks that were asked for: %s\n"
			"%s, and %s",
			tally_cause(pass), tally_advice(pass),
			pass->lacking_blocks ? "it goes on" : "then set the value again");
	if (pass->lacking_blocks)
		return job_done(job, "moved %s; %s wait for more disks to get all their copies",
				moved.text, BLOCKS_TEXT(pass->lacking_blocks));
	return job_done(job, "moved %s; the files follow their settings as far as the disks allow",
			moved.text);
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
		if (result == -ENOSPC)
			room_await(job->reorg, UINT64_MAX);
		return result == STEP_DONE ? job_enter(job, CONVERT_MOVES) : result;
	}
	if (phase == CONVERT_MEASURES && job->subject == ROOT_INODE && !job->cursor.major)
		shortfall_take_over(job);
	int result = walk_some(job, examine);
	if (result != STEP_DONE)
		return result;
	if (phase == CONVERT_MEASURES) {
		if (!job->pass.lacking_blocks)
			clear_lack(job);
		copies = job->cursor.note;
		job_enter(job, CONVERT_METADATA);
		job->cursor.note = copies;
		return STEP_MORE;
	}
	/* Only a pass that finds nothing shows that no rename hid a file from the one before. */
	return job_try_again(job, true) ? job_enter(job, CONVERT_MOVES) : conclude(job);
}

static void convert_loaded(struct job *job)
{
	/* The store notes its new number of copies at once, long before every node has them. */
	job->rounds = job->cursor.phase == CONVERT_METADATA;
	if (job->rounds || !(job->flags & JOB_LACKS_COPIES))
		return;
	/* What the pass had found lacking is not stored, so it starts again. */
	if (job->cursor.phase == CONVERT_MEASURES)
		job->total_bytes = job->done_bytes;
	job_enter(job, job->cursor.phase);
	job->safe_cursor = job->cursor;
}

/* Another job or a program got there first, so what this pass found lacking is out of date. */
static void convert_landed(struct job *job, const struct transfer *transfer)
{
	job->pass.overtaken += !transfer->result && !transfer->moves;
}

static void convert_abandon(struct job *job)
{
	if (job->flags & JOB_LACKS_COPIES)
		shortfall_postpone(job->reorg);
}

const struct job_type convert_job = { .urgency = URGENCY_HIGH,
				      .prepare = prepare_for_tree,
				      .step = convert_step,
				      .landed = convert_landed,
				      .loaded = convert_loaded,
				      .abandon = convert_abandon };

/* Hints are mostly set on what is still empty, and that needs no job. */
static bool needs_job(struct reorg *reorg, uint64_t inode)
{
	struct settings own, hints;
	struct stat status;
	return inode == ROOT_INODE || fs_getattr(reorg->fs, inode, &status) || status.st_size ||
	       status.st_blocks || fs_hints(reorg->fs, inode, &own, &hints) ||
	       settings_get(&hints, SET_COPIES) > metadata_copies(reorg);
}

void convert_after_change(struct reorg *reorg, uint64_t inode, uint64_t keys)
{
	struct settings hints;
	bool of_copies = keys >> SET_COPIES & 1;
	bool may_raise = of_copies && (fs_hints(reorg->fs, inode, NULL, &hints) ||
				       settings_get(&hints, SET_COPIES) > 1);
	if (needs_job(reorg, inode))
		job_start_automatic(reorg, JOB_CONVERT, ALL_DISKS, inode,
				    may_raise ? JOB_LACKS_COPIES : 0);
	/* Fewer copies here may be all that was lacking. */
	if (of_copies && inode != ROOT_INODE) {
		reorg->retry_shortfall = true;
		reorg_wake(reorg);
	}
}

/* Neither mount options nor the disks below the members are stored, so both may be new. */
void convert_after_mount(struct reorg *reorg)
{
	struct disk_set online = disks_online(reorg);
	unsigned physical = pool_count_physical(reorg->pool, &online);
	bool has_siblings = physical > 1 && physical < disk_set_count(&online);
	reorg->metadata_exposed |= has_siblings;
	if (has_siblings || fs_option_raises_copies(reorg->fs))
		restore_copies(reorg);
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
			    JOB_ONLY_RAISES | JOB_LACKS_COPIES);
}
