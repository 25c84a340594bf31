/* Beginning a move: choosing what replaces which regions, and taking the space for it. */
#include "move.h"

/* A reshaping merges regions up to this size, so that it needs little room to spare. */
enum { RESHAPE_BLOCKS = BLOCKS_IN(512 * MIB) };

/* From here on, new data for the range goes through the journal, where the move sees it. */
static int move_create(struct fs *fs, struct inode *inode, struct move **result)
{

	int error = fs_writable(fs);
	if (!error)
		error = batches_finish(fs, inode);
	if (error)
		return error;
	*result = mem_zalloc(sizeof(**result));
	if (!*result)
		return -ENOMEM;
	(*result)->fs = fs;
	(*result)->inode = inode;
	inode_hold(fs, inode);
	return 0;
}

/* Leaves the inode, and hands the move over unless there is an error or nothing to do. */
static int move_launch(struct fs *fs, struct inode *inode, struct move *move, int error,
		       struct move **result)
{
	bool going = !error && move && move->targets.count;
	if (going) {
		move->copied = move->piece_end = move->first;
		list_append(&inode->moves, &move->link);
	}
	inode_leave(fs, inode);
	*result = going ? move : NULL;
	if (move && !going)
		move_destroy(move);
	return error;
}

/* Starts a target that is the source itself, to be changed slot by slot. */
static int copy_source(struct move *move, const struct region *source)
{
	move->first = source->first_block;
	move->end = region_end(source);
	if (moves_overlap(move->inode, move->first, move->end))
		return -EBUSY;
	return vec_push(&move->targets, (struct target){ .region = *source });
}

static int take_slot(struct fs *fs, struct target *target, unsigned slot, struct space_request wish)
{
	struct extent extent;
	wish.blocks = (uint64_t)target->region.depth * target->region.height;
	int error = space_promise(fs->space, wish.blocks, 1);
	if (error)
		return error;
	error = space_take(fs->space, &wish, &extent);
	space_unpromise(fs->space, wish.blocks);
	if (error)
		return error;
	target->region.addresses[slot] = address_of(extent.disk, extent.start);
	disk_set_add(&target->fresh, slot);
	return 0;
}

static int plan_extent(struct move *move, const struct region *source, unsigned slot,
		       const struct space_request *to)
{
	for (unsigned other = 0; other < region_extent_count(source); other++)
		if (other != slot && region_extent(source, other).disk == to->disk)
			return -EEXIST;
	if (to->disk >= MAX_DISKS || !pool_takes_extents(move->fs->pool, to->disk))
		return -ENODEV;
	int error = copy_source(move, source);
	return error ? error : take_slot(move->fs, move->targets.at, slot, *to);
}

int fs_move_extent(struct fs *fs, struct extent from, const struct space_request *to,
		   struct move **result)
{
	struct inode *inode;
	struct region source;
	struct move *move = NULL;
	unsigned slot;
	*result = NULL;
	int error = owner_enter(fs, from, &inode, &source, &slot);
	if (error)
		return error;
	error = move_create(fs, inode, &move);
	/* Its last batches have committed, and a closed file may have lost its spare rows. */
	if (!error)
		error = region_find(fs->meta, inode->number, source.first_block, &source);
	if (error == -ENOENT ||
	    (!error && (slot >= region_extent_count(&source) ||
			source.addresses[slot] != address_of(from.disk, from.start))))
		error = -ESTALE;
	if (!error)
		error = plan_extent(move, &source, slot, to);
	return move_launch(fs, inode, move, error, result);
}

/* ---- changing the number of copies, and keeping the shape ---- */

static int fitness(struct pool *pool, uint64_t address)
{
	enum disk_state state = pool_state(pool, address_disk(address));
	return disk_answers(state) + (state == DISK_ONLINE || state == DISK_DRAINING) +
	       (state == DISK_ONLINE);
}

static void drop_copies(struct move *move, struct region *region, unsigned copies)
{
	struct pool *pool = move->fs->pool;
	for (; region->copies > copies; region->copies--) {
		for (unsigned column = 0; column < region->width; column++) {
			uint64_t *last =
				&region->addresses[(region->copies - 1) * region->width + column];
			uint64_t *worst = last;
			for (uint64_t *other = &region->addresses[column]; other < last;
			     other += region->width)
				if (fitness(pool, *other) < fitness(pool, *worst))
					worst = other;
			*worst = *last;
		}
	}
	move->verifies = true;
}

static int emptiest_other_disk(struct fs *fs, const struct region *region, unsigned slots)
{
	struct disk_set taken = { 0 };
	uint64_t most = 0;
	int emptiest = -ENOSPC;
	for (unsigned slot = 0; slot < slots; slot++)
		disk_set_add(&taken, address_disk(region->addresses[slot]));
	for (unsigned disk = 0; disk < pool_disk_limit(fs->pool); disk++) {
		struct space_status status;
		space_status(fs->space, disk, &status);
		if (disk_set_has(&taken, disk) || !pool_takes_extents(fs->pool, disk) ||
		    status.largest < region_extent(region, 0).blocks || status.data_blocks <= most)
			continue;
		most = status.data_blocks;
		emptiest = (int)disk;
	}
	return emptiest;
}

static int add_copies(struct fs *fs, struct target *target, unsigned copies)
{
	struct region *region = &target->region;
	unsigned slot = region_extent_count(region);
	if (region->width * copies > MAX_REGION_EXTENTS)
		return -ENOSPC;
	for (region->copies = copies; slot < region_extent_count(region); slot++) {
		int disk = emptiest_other_disk(fs, region, slot);
		int error = disk < 0 ? disk
				     : take_slot(fs, target, slot,
						 (struct space_request){ .disk = (unsigned)disk });
		if (error)
			return error;
	}
	return 0;
}

static int plan_copies(struct move *move, const struct region *source, unsigned copies)
{
	int error = copy_source(move, source);
	if (error)
		return error;
	if (copies > source->copies)
		return add_copies(move->fs, move->targets.at, copies);
	drop_copies(move, &move->targets.at->region, copies);
	return 0;
}

/* ---- a new shape ---- */

/* Takes in the regions that follow without a hole. Returns how many sources there are. */
static int gather_sources(struct move *move, const struct region *source, uint64_t most_blocks,
			  uint64_t *hole_end)
{
	struct region next;
	unsigned extents = region_extent_count(source);
	move->first = source->first_block;
	move->end = region_end(source);
	if (moves_overlap(move->inode, move->first, move->end))
		return -EBUSY;
	for (int count = 1;; count++) {
		int error = region_find(move->fs->meta, move->inode->number, move->end, &next);
		*hole_end = error ? UINT64_MAX : next.first_block;
		if (error)
			return error == -ENOENT ? count : error;
		extents += region_extent_count(&next);
		if (next.first_block != move->end || extents > MOST_MOVED_EXTENTS ||
		    region_end(&next) - move->first > most_blocks ||
		    moves_overlap(move->inode, next.first_block, region_end(&next)))
			return count;
		move->end = region_end(&next);
	}
}

static int add_target(struct move *move, struct growth *growth, enum reshape_kind kind)
{
	struct fs *fs = move->fs;
	struct region_request request;
	int error = vec_reserve(&move->targets, move->targets.count + 1);
	if (!error)
		error = file_request(fs, move->inode, growth, &request);
	if (!error)
		error = space_promise(fs->space, request.needed, request.copies);
	if (error)
		return error;
	struct target *target = &move->targets.at[move->targets.count];
	struct settings settings = *request.settings;
	if (kind == RESHAPE_RISE)
		settings_set(&settings, SCOPE_HINT, "tier", "fast", NULL);
	request.settings = &settings;
	request.before = move->targets.count ? growth->block - move->first : 0;
	error = file_place(fs, &request, growth->block,
			   move->targets.count ? &target[-1].region : NULL, &target->region);
	space_unpromise(fs->space, request.needed * request.copies);
	if (error)
		return error;
	move->targets.count++;
	target->fresh = (struct disk_set){ 0 };
	for (unsigned slot = 0; slot < region_extent_count(&target->region); slot++)
		disk_set_add(&target->fresh, slot);
	growth->needed -= min_u64(growth->needed, region_blocks(&target->region));
	growth->block = region_end(&target->region);
	return 0;
}

static bool same_shape(struct fs *fs, const struct region *source, const struct region *target)
{
	for (unsigned slot = 0; slot < region_extent_count(source); slot++)
		if (pool_state(fs->pool, region_extent(source, slot).disk) != DISK_ONLINE)
			return false;
	return source->width == target->width && source->copies == target->copies &&
	       (source->width == 1 ||
		(source->depth == target->depth && source->order == target->order));
}

static int plan_shape(struct move *move, const struct region *source, enum reshape_kind kind)
{
	struct inode *inode = move->inode;
	unsigned copies = inode_copies(move->fs, inode);
	uint64_t most_blocks = kind == RESHAPE_BETTER ? min_u64(RESHAPE_BLOCKS,
								promise_spare(move->fs, copies) / 2)
						      : 0;
	if (copies < min_u64(source->copies, settings_get(&inode->settings, SET_COPIES)))
		return -ENOSPC;
	struct growth growth = { .block = source->first_block, .assigned_disk = -1 };
	int sources = gather_sources(move, source, most_blocks, &growth.hole_end);
	if (sources < 0)
		return sources;
	/* What rounding added past the end of the file need not be made again. */
	uint64_t size = blocks_for(inode->size), end = move->end;
	if (!(inode->attr.flags & INODE_KEEPS_TAIL) && !inode->writers && size > move->first)
		end = min_u64(end, size);
	unsigned extents = 0;
	for (growth.needed = end - move->first; growth.needed;) {
		int error = add_target(move, &growth, kind);
		if (error)
			return error;
		extents += region_extent_count(&move->targets.at[move->targets.count - 1].region);
		if (extents > 2 * MOST_MOVED_EXTENTS)
			return -ENOSPC;
	}
	if (kind == RESHAPE_BETTER && sources == 1 &&
	    same_shape(move->fs, source, &move->targets.at->region))
		move_drop_targets(move);
	return 0;
}

static int plan_reshape(struct move *move, uint64_t *block, enum reshape_kind kind)
{
	struct fs *fs = move->fs;
	struct inode *inode = move->inode;
	struct region source;
	int error = file_settle_and_trim(fs, inode);
	if (!error)
		error = inode_settings(fs, inode);
	if (!error)
		error = region_find(fs->meta, inode->number, *block, &source);
	if (error)
		return error;
	*block = region_end(&source);
	/* A disk that is away is no reason to drop the copy that it holds. */
	unsigned wanted = (unsigned)settings_get(&inode->settings, SET_COPIES),
		 copies = inode_copies(fs, inode);
	if (kind == RESHAPE_COPIES && source.copies >= copies && source.copies <= wanted)
		return 0;
	if (kind == RESHAPE_COPIES) {
		error = plan_copies(move, &source, source.copies > wanted ? wanted : copies);
		if (error != -ENOSPC)
			return error;
		move_drop_targets(move);
	}
	error = plan_shape(move, &source, kind);
	*block = max_u64(*block, move->end);
	vec_for_each(target, &move->targets)
		*block = max_u64(*block, region_end(&target->region));
	return error;
}

int fs_move_reshape(struct fs *fs, uint64_t number, uint64_t *block, enum reshape_kind kind,
		    struct move **result)
{
	struct inode *inode;
	struct move *move = NULL;
	*result = NULL;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = move_create(fs, inode, &move);
	if (!error)
		error = plan_reshape(move, block, kind);
	return move_launch(fs, inode, move, error, result);
}
