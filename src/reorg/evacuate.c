/* One extent of a disk that is being emptied: where it goes, and in which pieces. */
#include "internal.h"

/* Smaller pieces would cost more in seeks and region records than rewriting a stripe does. */
enum { LEAST_PIECE_BLOCKS = 64 };

void homes_survey(struct job *job, struct homes *homes)
{
	*homes = (struct homes){ .last_copies_only = !job->cursor.note };
	homes->array = allocator_view(fs_allocator(job->reorg->fs), homes->disks);
	if (!job->takes_floor)
		return;
	struct space_status status;
	space_floor_status(job->reorg->space, (unsigned)job->new_disk, &status);
	homes->disks[job->new_disk].free_blocks = status.data_blocks;
	homes->disks[job->new_disk].largest_free = status.largest;
}

static unsigned count_twins(struct reorg *reorg, const struct region *region, struct extent extent,
			    int *first)
{
	struct disk_set twins = region_twin_disks(region, (unsigned)region_slot_of(region, extent));
	unsigned count = 0;
	*first = -ENXIO;
	disk_set_for_each(disk, &twins)
		if (!disk_lost(pool_state(reorg->pool, disk)) && !count++)
			*first = (int)disk;
	return count;
}

int region_twin(struct reorg *reorg, const struct region *region, struct extent extent)
{
	int first;
	count_twins(reorg, region, extent, &first);
	return first;
}

/* What each extent of the region can be cut in multiples of. */
static uint64_t extent_cut_unit(const struct region *region)
{
	return region_cut_unit(region) / region->width;
}

static uint64_t least_piece(const struct region *region)
{
	uint64_t unit = extent_cut_unit(region);
	return min_u64(div_up(LEAST_PIECE_BLOCKS, unit) * unit, region_extent(region, 0).blocks);
}

/* Only its own copies bar a disk. One with other columns of the region still survives a loss. */
static int choose_disk(struct job *job, const struct homes *homes, const struct region *region,
		       struct extent_view *extent)
{
	struct extent from = extent->subject.extent;
	unsigned slot = (unsigned)region_slot_of(region, from);
	struct disk_set twins = region_twin_disks(region, slot);
	struct home_request request = { extent, .least_blocks = least_piece(region) };
	extent->barred = disks_failing_with(job->reorg->pool, &twins);
	for (unsigned other = 0; other < region_extent_count(region); other++)
		request.other_columns[region_extent(region, other).disk]++;
	if (job->new_disk >= 0 && job->new_disk < (int)homes->array.disk_count &&
	    homes->disks[job->new_disk].largest_free >= from.blocks)
		disk_set_add(&request.preferred, (unsigned)job->new_disk);
	/* No one source limits a rebuild, so no one target should. */
	if (disk_lost(pool_state(job->reorg->pool, from.disk)))
		request.incoming = homes->incoming;
	return policy_choose_home(&homes->array, &request);
}

/* Half of the largest hole, because other holes are likely to take as much. */
static int cut_to_fit(struct job *job, const struct region *region, uint64_t hole,
		      struct heat_subject *subject)
{
	uint64_t unit = extent_cut_unit(region);
	subject->extent.blocks = max_u64(hole / 2 / unit * unit, least_piece(region));
	return fs_split_region(job->reorg->fs, subject->inode,
			       region->first_block + subject->extent.blocks * region->width);
}

static int send(struct job *job, struct homes *homes, const struct extent_view *extent,
		unsigned disk, int source)
{
	uint64_t blocks = extent->subject.extent.blocks;
	struct space_request to = { disk,
				    .from_floor = job->takes_floor && (int)disk == job->new_disk };
	int error = batch_add_move(job, &extent->subject, to);
	if (error)
		return error;
	struct transfer *transfer = batch_last(job);
	transfer->options = MOVE_MAY_SHARE | (job->kind == JOB_REBUILD ? MOVE_LEAVES_ROOM : 0);
	if (source >= 0)
		disk_set_add(&transfer->disks, (unsigned)source);
	struct disk_view *view = &homes->disks[disk];
	view->free_blocks -= min_u64(view->free_blocks, blocks);
	view->largest_free = min_u64(view->largest_free, view->free_blocks);
	load_add(&view->load, &extent->load, 1);
	homes->incoming[disk] += blocks;
	return 0;
}

/* No hole takes even a piece. A new shape may fit, but that rewrites all of the region's extents.
 */
static int reshape(struct job *job, const struct region *region, const struct heat_subject *subject)
{
	struct disk_set online = disks_online(job->reorg);
	uint64_t blocks = subject->extent.blocks * region_extent_count(region);
	if (region->copies > disk_set_count(&online)) {
		job->pass.too_few_disks++;
	} else if (job->kind == JOB_REBUILD && fs_repair_room(job->reorg->fs) < blocks) {
		job->pass.no_room++;
	} else if (job->flags & JOB_AUTOMATIC) {
		job->pass.no_room++;
		job->pass.blocks_to_reshape += blocks;
	} else {
		return batch_add_reshape(job, subject->inode, region->first_block,
					 region_end(region), subject->extent.blocks,
					 RESHAPE_ALWAYS);
	}
	return 0;
}

static int place(struct job *job, struct homes *homes, const struct region *region,
		 struct extent_view *extent, int source)
{
	extent->load = heat_of_extent(job->reorg->heat, extent->subject.extent, clock_now());
	int disk = choose_disk(job, homes, region, extent);
	if (disk < 0)
		return reshape(job, region, &extent->subject);
	uint64_t hole = homes->disks[disk].largest_free;
	int error = hole < extent->subject.extent.blocks
			    ? cut_to_fit(job, region, hole, &extent->subject)
			    : 0;
	return error ? error : send(job, homes, extent, (unsigned)disk, source);
}

static int try_to_evacuate(struct job *job, struct homes *homes, const struct heat_subject *subject)
{
	struct reorg *reorg = job->reorg;
	struct extent_view extent = { .subject = *subject };
	struct region region;
	int error = extent_describe(reorg, &extent, &region);
	if (error)
		return error;
	int source = (int)subject->extent.disk;
	if (disk_lost(pool_state(reorg->pool, subject->extent.disk)) &&
	    count_twins(reorg, &region, subject->extent, &source) > 1 && homes->last_copies_only) {
		job->pass.postponed++;
		return 0;
	}
	if (source < 0 && !(job->flags & JOB_ACCEPTS_LOSS)) {
		job->pass.unreachable++;
		return 0;
	}
	if (job->kind == JOB_REBUILD && job_is_out_of_room(job))
		return -ENOSPC;
	return place(job, homes, &region, &extent, source);
}

int evacuate(struct job *job, struct homes *homes, const struct heat_subject *subject)
{
	int error = try_to_evacuate(job, homes, subject);
	if (error == -ESTALE || error == -ENOENT)
		job->pass.overtaken++;
	else if (error == -ENOSPC)
		job->pass.no_room++;
	else
		return error;
	return 0;
}
