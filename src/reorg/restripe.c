/* Restriping by command: gives a file, or a tree, the shape that its hints and requests call for.
 */
#include "internal.h"

#include <inttypes.h>

enum { RESTRIPE_MEASURES, RESTRIPE_MOVES };

/* The shape of the largest region stands for the file's. */
static int measure(struct reorg *reorg, uint64_t inode, struct restripe_view *file)
{
	struct region region;
	uint64_t largest = 0, now = clock_now();
	int error;
	for (uint64_t block = 0; !(error = region_find(reorg->meta, inode, block, &region));
	     block = region_end(&region)) {
		file->regions++;
		file->blocks += region_blocks(&region);
		if (region_blocks(&region) > largest) {
			largest = region_blocks(&region);
			file->width = region.width;
			file->depth = region.depth;
			file->copies = region.copies;
		}
		for (unsigned slot = 0; slot < region_extent_count(&region); slot++) {
			struct load load =
				heat_of_extent(reorg->heat, region_extent(&region, slot), now);
			load_add(&file->load, &load, 1);
			disk_set_add(&file->disks, region_extent(&region, slot).disk);
		}
	}
	return error == -ENOENT ? 0 : error;
}

int restriping_of(struct reorg *reorg, const struct array_view *array, uint64_t inode,
		  struct restriping *what)
{
	struct settings own, hints;
	struct restripe_view file = { .settings = &hints, .memory_seconds = HEAT_EXTENT_MEMORY };
	*what = (struct restriping){ 0 };
	int error = measure(reorg, inode, &file);
	if (error || !file.blocks || (error = fs_hints(reorg->fs, inode, &own, &hints)) ||
	    (error = fs_request_blocks(reorg->fs, inode, &file.request_blocks)))
		return error;
	what->blocks = file.blocks;
	what->regions = file.regions;
	what->gain = policy_restripe_gain(array, &file);
	struct shape shape = what->gain.shape;
	uint64_t per_region = max_u64((uint64_t)shape.width * shape.depth * shape.height, 1);
	/* A last, short region holds what does not fill a row. */
	what->changes = shape.width != file.width ||
			(shape.width > 1 && shape.depth != file.depth) ||
			file.copies != settings_get(&hints, SET_COPIES) ||
			file.regions > div_up(file.blocks, per_region) + 1;
	return 0;
}

/* Whether some region lies on too few disks or on one that is not online, or has the wrong order.
 */
static int has_stray_region(struct reorg *reorg, uint64_t inode, bool *stray)
{
	struct settings hints;
	struct region region;
	int error = fs_hints(reorg->fs, inode, NULL, &hints);
	for (uint64_t block = 0;
	     !error && !*stray && !(error = region_find(reorg->meta, inode, block, &region));
	     block = region_end(&region)) {
		*stray = region_shares_disks(&region) || !region_is_spread(reorg->pool, &region) ||
			 (region.width > 1 && region.order != settings_get(&hints, SET_DECLUSTER));
		for (unsigned slot = 0; slot < region_extent_count(&region); slot++)
			*stray |= pool_state(reorg->pool, region_extent(&region, slot).disk) !=
				  DISK_ONLINE;
	}
	return error == -ENOENT ? 0 : error;
}

/* The job and its dry run both decide by this, so that they agree. */
static int examine(struct reorg *reorg, uint64_t inode, struct restriping *what)
{
	struct disk_view disks[MAX_DISKS];
	struct array_view array = allocator_view(fs_allocator(reorg->fs), disks);
	int error = restriping_of(reorg, &array, inode, what);
	return error || !what->blocks ? error : has_stray_region(reorg, inode, &what->changes);
}

/* The blocks that are to move. */
static int blocks_of(struct job *job, uint64_t inode, uint64_t *blocks)
{
	struct restriping what = { 0 };
	int error = fs_settle(job->reorg->fs, inode);
	if (!error)
		error = examine(job->reorg, inode, &what);
	*blocks = what.changes ? what.blocks : 0;
	return error;
}

static int add_to_total(struct job *job, uint64_t inode)
{
	uint64_t blocks;
	int error = blocks_of(job, inode, &blocks);
	job->total_bytes += blocks * BLOCK_BYTES;
	return error;
}

static int add_transfer(struct job *job, uint64_t inode)
{
	uint64_t blocks;
	int error = blocks_of(job, inode, &blocks);
	if (error || !blocks)
		return error;
	return batch_add_reshape(job, inode, 0, UINT64_MAX, blocks, RESHAPE_BETTER);
}

static int conclude(struct job *job)
{
	const struct tally *pass = &job->pass;
	uint64_t left = pass->no_room + pass->unreachable + pass->failed;
	if (left)
		return fail(&job->outcome, pass->error ? pass->error : -ENOSPC,
			    "moved %s, but %" PRIu64
			    " file%s could not be restriped: %s; nothing was lost\n%s",
			    size_format(job->moved_bytes).text, left, plural(left),
			    tally_cause(pass), tally_advice(pass));
	if (!job->moved_bytes)
		return job_done(job, "nothing to move: the shape is right already");
	return job_done(job, "moved %s into a new shape", size_format(job->moved_bytes).text);
}

static int restripe_step(struct job *job)
{
	bool measuring = job->cursor.phase == RESTRIPE_MEASURES;
	int result = walk_some(job, measuring ? add_to_total : add_transfer);
	if (result != STEP_DONE)
		return result;
	if (measuring)
		return job_enter(job, RESTRIPE_MOVES);
	return job_try_again(job, false) ? job_enter(job, RESTRIPE_MOVES) : conclude(job);
}

static int restripe_dry_run(struct job *job, struct dry_run *run)
{
	struct shape shape = { 0 };
	uint64_t inode, regions = 0;
	int error;
	while (!(error = walk_next(job->reorg, job->subject, &job->cursor, &inode))) {
		struct restriping what;
		error = examine(job->reorg, inode, &what);
		if (!error && what.changes) {
			regions += what.regions;
			shape = what.gain.shape;
			error = dry_run_add(
				run, (struct move_report){ .inode = inode,
							   .from = ALL_DISKS,
							   .to = ALL_DISKS,
							   .bytes = what.blocks * BLOCK_BYTES,
							   .cost_ms = what.gain.cost_ms,
							   .benefit_ms = what.gain.benefit_ms });
		}
		if (error && error != -ESTALE)
			return error;
	}
	if (!run->move_count)
		dry_run_gain(run, "none: the shape is right already");
	else if (run->move_count == 1)
		dry_run_gain(run, "a file of %" PRIu64 " region%s gets width %u and depth %s",
			     regions, plural(regions), shape.width,
			     BLOCKS_TEXT((uint64_t)shape.depth));
	else
		dry_run_gain(run, "%" PRIu64 " files, now in %" PRIu64 " regions, get a new shape",
			     run->move_count, regions);
	return error == -ENOENT ? 0 : error;
}

const struct job_type restripe_job = { .urgency = URGENCY_HIGH,
				       .prepare = prepare_for_tree,
				       .step = restripe_step,
				       .dry_run = restripe_dry_run };
