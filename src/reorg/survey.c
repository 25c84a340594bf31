/* Shows the array to the policies, and turns their plans into transfers. */
#include "internal.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* Extents of each disk that one plan may choose from. */
enum { MOST_WARM = 1024 };

struct disk_set disks_where(struct reorg *reorg, bool (*holds)(enum disk_state state))
{
	struct disk_set disks = { 0 };
	unsigned limit = pool_disk_limit(reorg->pool);
	for (unsigned disk = 0; disk < limit; disk++)
		if (holds(pool_state(reorg->pool, disk)))
			disk_set_add(&disks, disk);
	return disks;
}

struct disk_set disks_online(struct reorg *reorg)
{
	struct disk_set disks = { 0 };
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++)
		if (pool_takes_extents(reorg->pool, disk))
			disk_set_add(&disks, disk);
	return disks;
}

bool any_disk_away(struct reorg *reorg)
{
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++)
		if (pool_state(reorg->pool, disk) == DISK_AWAY)
			return true;
	return false;
}

uint64_t disk_used_blocks(struct reorg *reorg, unsigned disk)
{
	struct space_status status;
	struct meta_status meta;
	space_status(reorg->space, disk, &status);
	meta_status(reorg->meta, &meta);
	uint64_t other = status.free_blocks + status.retained_blocks + 2 * LABEL_ZONE_BLOCKS;
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		if (meta.journal[copy].disk == disk)
			other += meta.journal[copy].blocks;
	return status.blocks - min_u64(status.blocks, other);
}

int next_subject(struct reorg *reorg, unsigned disk, uint64_t from, struct heat_subject *subject)
{
	struct owner owner = { 0 };
	int error = space_next_owned(reorg->space, disk, from, &subject->extent, &owner);
	subject->inode = owner.inode;
	subject->first_block = owner.first_block;
	return error;
}

static void add_region_disks(struct disk_set *disks, const struct region *region)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		disk_set_add(disks, region_extent(region, slot).disk);
}

int file_disks(struct reorg *reorg, uint64_t inode, struct disk_set *disks)
{
	struct region region;
	int error;
	for (uint64_t block = 0; !(error = region_find(reorg->meta, inode, block, &region));
	     block = region_end(&region))
		add_region_disks(disks, &region);
	return error == -ENOENT ? 0 : error;
}

int extent_describe(struct reorg *reorg, struct extent_view *view, struct region *region)
{
	const struct heat_subject *subject = &view->subject;
	int error = region_find(reorg->meta, subject->inode, subject->first_block, region);
	if (error)
		return error == -ENOENT ? -ESTALE : error;
	int slot = region_slot_of(region, subject->extent);
	if (slot < 0)
		return -ESTALE;
	struct settings own, hints;
	error = fs_hints(reorg->fs, subject->inode, &own, &hints);
	if (error)
		return error;
	struct disk_set twins = region_twin_disks(region, (unsigned)slot);
	view->barred = disks_failing_with(reorg->pool, &twins);
	add_region_disks(&view->barred, region);
	view->copies = region->copies;
	view->may_narrow = !settings_get(&hints, SET_WIDTH);
	view->tier = (enum tier)settings_get(&hints, SET_TIER);
	view->mttdl_hours = (double)settings_get(&hints, SET_MTTDL);
	return view->mttdl_hours > 0 ? file_disks(reorg, subject->inode, &view->file_disks) : 0;
}

int region_slot_of(const struct region *region, struct extent extent)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		if (same_extent(region_extent(region, slot), extent))
			return (int)slot;
	return -ESTALE;
}

struct outlook *outlook_create(struct reorg *reorg)
{
	struct outlook *outlook = mem_zalloc(sizeof(*outlook));
	if (!outlook)
		return NULL;
	fs_settings(reorg->fs, &outlook->settings);
	outlook->view = (struct migration_view){
		.array = allocator_view(fs_allocator(reorg->fs), outlook->disks),
		.settings = &outlook->settings,
		.survey = &outlook->survey,
	};
	return outlook;
}

/* What lies on a disk that is leaving or sick is the business of the job that sees to that disk. */
static bool describe(void *context, struct extent_view *extent)
{
	struct reorg *reorg = context;
	struct region region;
	return pool_state(reorg->pool, extent->subject.extent.disk) == DISK_ONLINE &&
	       !extent_describe(reorg, extent, &region);
}

int outlook_survey(struct reorg *reorg, struct outlook *outlook, struct disk_set cold_disks)
{
	struct survey_request request = { .most_warm = MOST_WARM,
					  .space = reorg->space,
					  .cold_disks = cold_disks,
					  .most_cold = MOST_COLD,
					  .seed = scramble(reorg->surveys++),
					  .describe = describe,
					  .context = reorg };
	return heat_survey(reorg->heat, &request, &outlook->survey, clock_now());
}

void outlook_destroy(struct outlook *outlook)
{
	if (!outlook)
		return;
	survey_release(&outlook->survey);
	free(outlook->plan.moves.at);
	free(outlook);
}

uint64_t planned_blocks(const struct planned_move *move)
{
	return move->blocks ? move->blocks : move->subject.extent.blocks;
}

int batch_add_plan(struct job *job, const struct outlook *outlook)
{
	enum space_fit fit = (enum space_fit)settings_get(&outlook->settings, SET_FIT);
	uint64_t total = job->done_bytes;
	vec_for_each(move, &outlook->plan.moves) {
		int error = batch_add_move(job, &move->subject,
					   (struct space_request){ .disk = move->to, .fit = fit });
		if (error)
			return error;
		struct transfer *transfer = batch_last(job);
		if (planned_blocks(move) < transfer->blocks) {
			transfer->part_offset = move->offset;
			transfer->part_blocks = transfer->blocks = move->blocks;
		}
		transfer->narrows = move->narrows;
		transfer->cost_ms = move->cost_ms;
		transfer->benefit_ms = move->benefit_ms;
		total += transfer->blocks * BLOCK_BYTES;
	}
	job->total_bytes = max_u64(job->total_bytes, total);
	return 0;
}

int dry_run_add(struct dry_run *run, struct move_report move)
{
	run->move_count++;
	run->bytes += move.bytes;
	run->cost_ms += move.cost_ms;
	run->benefit_ms += move.benefit_ms;
	return run->moves.count < DRY_RUN_MOVES ? vec_push(&run->moves, move) : 0;
}

void dry_run_gain(struct dry_run *run, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(run->gain, sizeof(run->gain), format, arguments);
	va_end(arguments);
}
