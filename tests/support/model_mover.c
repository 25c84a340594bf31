/* The model's steps that move data about, none of which a program may notice. */
#include "model.h"

#include <inttypes.h>
#include <stdio.h>

/*
 * A move may always find that the file has changed, is gone, or is moving already. No program sees
 * it fail, so the workload goes on even after a fault.
 */
static bool went_ahead(struct model *model, int64_t result)
{
	if (result == -ESTALE || result == -EBUSY || result == -ENOENT ||
	    (model->tolerant && is_fault(result)))
		return false;
	return model_answered(model, result, 0);
}

/* Returns the inode, or 0 if it has no region. */
static uint64_t any_region(struct model *model, struct region *region)
{
	int place = model_pick(model, S_IFREG);
	if (place < 0)
		return 0;
	const struct node *node = &model->now.nodes[place];
	struct fs *fs = model->array->fs;
	model_say(model, "find a region of %" PRIu64, node->inode);
	if (model_roll(model, 2) && !went_ahead(model, fs_settle(fs, node->inode)))
		return 0;
	uint64_t block = model_roll(model, min_u64(node->size, 8 * model->scale) / BLOCK_BYTES + 1);
	return went_ahead(model, region_find(fs_meta(fs), node->inode, block, region)) ? node->inode
										       : 0;
}

static struct move **idle_move(struct model *model)
{
	struct move **move = &model->moves[model_roll(model, MODEL_MOVES)];
	return *move ? NULL : move;
}

static bool region_has_disk(const struct region *region, unsigned disk)
{
	for (unsigned slot = 0; slot < region_extent_count(region); slot++)
		if (region_extent(region, slot).disk == disk)
			return true;
	return false;
}

/* To a disk outside the region, or along its own disk as compaction does. */
static void move_extent(struct model *model)
{
	struct move **move = idle_move(model);
	struct region region;
	if (!move || !any_region(model, &region))
		return;
	struct fs *fs = model->array->fs;
	struct extent from =
		region_extent(&region, model_roll(model, region_extent_count(&region)));
	struct space_request to = { .disk = model_roll(model, pool_disk_limit(fs_pool(fs))) };
	if (region_has_disk(&region, to.disk))
		to.disk = from.disk;
	if (pool_state(fs_pool(fs), to.disk) != DISK_ONLINE)
		return;
	model_say(model, "begin move %td of %u:%" PRIu64 "+%" PRIu64 " to disk %u",
		  move - model->moves, from.disk, from.start, from.blocks, to.disk);
	if (!went_ahead(model, fs_move_extent(fs, from, &to, move)))
		*move = NULL;
}

static void reshape(struct model *model)
{
	struct move **move = idle_move(model);
	struct region region;
	uint64_t inode = move ? any_region(model, &region) : 0;
	if (!inode)
		return;
	uint64_t block = region.first_block;
	enum reshape_kind kind = model_roll(model, RESHAPE_ALWAYS + 1);
	model_say(model, "begin reshape %td of %" PRIu64 " at block %" PRIu64 ", kind %d",
		  move - model->moves, inode, block, kind);
	if (!went_ahead(model, fs_move_reshape(model->array->fs, inode, &block, kind, move)))
		*move = NULL;
}

static void go_on_moving(struct model *model)
{
	struct move **move = &model->moves[model_roll(model, MODEL_MOVES)];
	if (!*move)
		return;
	uint64_t blocks = 1 + model_roll(model, model_roll(model, 2) ? 8 : model->scale / KIB);
	model_say(model, "step move %td by %" PRIu64, move - model->moves, blocks);
	int64_t copied = model_roll(model, 30) ? fs_move_step(*move, blocks) : -ESTALE;
	if (copied > 0)
		return;
	model_say(model, "%s move %td", copied ? "cancel" : "finish", move - model->moves);
	if (went_ahead(model, copied))
		went_ahead(model, fs_move_finish(*move));
	else
		fs_move_cancel(*move);
	*move = NULL;
}

static void split(struct model *model)
{
	struct region region;
	uint64_t inode = any_region(model, &region);
	if (!inode)
		return;
	uint64_t block = region.first_block + model_roll(model, region_blocks(&region));
	model_say(model, "split %" PRIu64 " at block %" PRIu64, inode, block);
	went_ahead(model, fs_split_region(model->array->fs, inode, block));
}

static void verify(struct model *model)
{
	struct region region;
	if (!any_region(model, &region))
		return;
	struct extent extent =
		region_extent(&region, model_roll(model, region_extent_count(&region)));
	struct verify_result result = { 0 };
	model_say(model, "verify %u:%" PRIu64, extent.disk, extent.start);
	if (pool_state(fs_pool(model->array->fs), extent.disk) == DISK_ONLINE)
		went_ahead(model,
			   fs_verify_extent(model->array->fs, extent, 0, extent.blocks, &result));
	model_require(model, model->tolerant || (!result.lost && !result.repaired),
		      "%" PRIu64 " blocks were lost and %" PRIu64 " repaired", result.lost,
		      result.repaired);
}

/* Never fewer copies than the array's, so that a test can rely on those. */
static void give_hints(struct model *model)
{
	int place = model_pick(model, model_roll(model, 2) ? S_IFREG : S_IFDIR);
	if (place < 0)
		return;
	struct settings settings;
	fs_settings(model->array->fs, &settings);
	uint64_t copies =
		max_u64(settings_get(&settings, SET_COPIES),
			1 + model_roll(model, min_u64(model->array->rack.count, MAX_COPIES)));
	uint64_t width = 1 + model_roll(model, 5), depth = 4ULL << model_roll(model, 6);
	char text[96];
	snprintf(text, sizeof(text),
		 "width=%" PRIu64 ",depth=%" PRIu64 "K,copies=%" PRIu64 ",decluster=%s", width,
		 depth, copies, model_roll(model, 2) ? "random" : "round-robin");
	uint64_t inode = model->now.nodes[place].inode;
	model_say(model, "hint %" PRIu64 " %s", inode, text);
	model_outcome(model, fs_set_hints(model->array->fs, inode, text, NULL), 0);
	model_touch(model, place, false);
}

const struct step MOVER_STEPS[] = {
	{ STEPS_MOVER, 30, move_extent },
	{ STEPS_MOVER, 24, reshape },
	{ STEPS_MOVER, 130, go_on_moving },
	{ STEPS_MOVER, 8, split },
	{ STEPS_MOVER, 6, verify },
	{ STEPS_DATA, 10, give_hints },
	{ 0 },
};
