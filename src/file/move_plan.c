/* Beginning a move: choosing what replaces which regions, and taking the space for it. */
#include "clear.h"
#include "grow.h"
#include "move.h"
#include "promise.h"
#include "split.h"
#include "verify.h"
#include "writeout.h"

/* A reshaping merges regions up to this size, so that it needs little room to spare. */
enum { RESHAPE_BLOCKS = BLOCKS_IN(512 * MIB) };
/* A region is not cut into parts that a hard disk reads in less time than it seeks. */
enum { LEAST_PART_BLOCKS = BLOCKS_IN(MIB) };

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

int move_take_slot(struct move *move, unsigned slot, struct space_request wish)
{
	struct fs *fs = move->fs;
	struct target *target = move->targets.at;
	struct extent extent;
	wish.blocks = (uint64_t)target->region.depth * target->region.height;
	/* The floor is never promised to programs, so there is nothing of theirs to protect. */
	uint64_t promised = wish.from_floor ? 0 : wish.blocks;
	int error = space_promise(fs->space, promised, 1);
	if (error)
		return error;
	error = space_take(fs->space, &wish, &extent);
	space_unpromise(fs->space, promised);
	if (error)
		return error;
	target->region.addresses[slot] = address_of(extent.disk, extent.start);
	disk_set_add(&target->fresh, slot);
	return 0;
}

static uint64_t available_blocks(struct fs *fs)
{
	unsigned copies;
	return fs_available_blocks(fs, &copies);
}

/* Room that programs could not use, as on the one empty disk of a mirror, is never kept back. */
static int check_room_left(struct fs *fs, uint64_t available_before)
{
	return fs_repair_room(fs) || available_blocks(fs) >= available_before ? 0 : -ENOSPC;
}

/* 1 if the extent would join another column of its region on that disk. */
static int check_new_disk(struct pool *pool, const struct region *source, unsigned slot,
			  unsigned disk)
{
	if (disk >= MAX_DISKS)
		return -ENODEV;
	struct disk_set twins = region_twin_disks(source, slot);
	struct disk_set barred = disks_failing_with(pool, &twins);
	if (disk == region_extent(source, slot).disk)
		return 0;
	if (disk_set_has(&barred, disk))
		return -EEXIST;
	for (unsigned other = 0; other < region_extent_count(source); other++)
		if (region_extent(source, other).disk == disk)
			return 1;
	return 0;
}

static int allow_shared_disks(struct pool *pool)
{
	if (!pool_has_feature(pool, FEATURE_SHARED_DISKS))
		log_notice("stripes may now use a disk twice; release 1.0.0 cannot open such an "
			   "array");
	return pool_use_feature(pool, FEATURE_SHARED_DISKS);
}

static int plan_extent(struct move *move, const struct region *source, unsigned slot,
		       const struct space_request *to, unsigned options)
{
	struct fs *fs = move->fs;
	int shares = check_new_disk(fs->pool, source, slot, to->disk);
	if (shares < 0 || (shares && !(options & MOVE_MAY_SHARE)))
		return shares < 0 ? shares : -EEXIST;
	if (!pool_takes_extents(fs->pool, to->disk))
		return -ENODEV;
	uint64_t available = available_blocks(fs);
	int error = copy_source(move, source);
	if (!error)
		error = move_take_slot(move, slot, *to);
	if (!error && options & MOVE_LEAVES_ROOM)
		error = check_room_left(fs, available);
	return error || !shares ? error : allow_shared_disks(fs->pool);
}

int fs_move_extent_with(struct fs *fs, struct extent from, const struct space_request *to,
			unsigned options, struct move **result)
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
		error = plan_extent(move, &source, slot, to, options);
	return move_launch(fs, inode, move, error, result);
}

int fs_move_extent(struct fs *fs, struct extent from, const struct space_request *to,
		   struct move **result)
{
	return fs_move_extent_with(fs, from, to, 0, result);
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
	return !region_shares_disks(source) && region_is_spread(fs->pool, source) &&
	       source->width == target->width && source->copies == target->copies &&
	       (source->width == 1 ||
		(source->depth == target->depth && source->order == target->order));
}

/*
 * What rounding added past the end of the file need not be made again. But the targets must reach
 * as far as was ever written, and a truncation within a row does not lower that mark.
 */
static int find_needed_end(const struct move *move, uint64_t *end)
{
	const struct inode *inode = move->inode;
	uint64_t size = blocks_for(inode->size);
	struct region last;
	*end = move->end;
	if (inode->attr.flags & INODE_KEEPS_TAIL || inode->writers || size <= move->first)
		return 0;
	int error = region_find(move->fs->meta, inode->number, move->end - 1, &last);
	if (!error)
		*end = min_u64(*end,
			       max_u64(size, last.written ? last.first_block + last.written : 0));
	return error;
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
	uint64_t end;
	int error = find_needed_end(move, &end);
	if (error)
		return error;
	unsigned extents = 0;
	for (growth.needed = end - move->first; growth.needed;) {
		error = add_target(move, &growth, kind);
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

/* ---- other copies ---- */

/* The old extents are freed only at the switch, so a large region is converted part by part. */
static int cut_to_room(struct move *move, struct region *source, unsigned copies)
{
	struct fs *fs = move->fs;
	uint64_t part = fs_repair_room(fs) / copies / 2;
	if (region_blocks(source) <= 2 * part ||
	    part < max_u64(region_cut_unit(source), LEAST_PART_BLOCKS) ||
	    moves_overlap(move->inode, source->first_block, region_end(source)))
		return 0;
	int error = file_split(fs, move->inode, source->first_block + part);
	return error ? error
		     : region_find(fs->meta, move->inode->number, source->first_block, source);
}

static int plan_copies(struct move *move, struct region *source)
{
	struct fs *fs = move->fs;
	/* A disk that is away is no reason to drop the copy that it holds. */
	unsigned wanted = (unsigned)settings_get(&move->inode->settings, SET_COPIES);
	unsigned copies =
		(unsigned)min_u64(wanted, max_u64(source->copies, inode_copies(fs, move->inode)));
	if (copies == source->copies && region_is_spread(fs->pool, source))
		return 0;
	bool drops = copies < source->copies;
	uint64_t available = available_blocks(fs);
	int error = drops ? 0 : cut_to_room(move, source, copies);
	if (!error)
		error = copy_source(move, source);
	if (!error)
		error = move_plan_copies(move, copies);
	if (error == -ENOSPC) {
		move_drop_targets(move);
		error = plan_shape(move, source, RESHAPE_COPIES);
	}
	return error || drops ? error : check_room_left(fs, available);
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
	error = kind == RESHAPE_COPIES ? plan_copies(move, &source)
				       : plan_shape(move, &source, kind);
	*block = max_u64(region_end(&source), move->end);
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
