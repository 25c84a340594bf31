/* Rot in the mixed-fault test. It strikes only a block whose twin has the same bytes, durably. */
#include "mixed.h"

#include <inttypes.h>

static bool holds(struct device *device, uint64_t block, const uint8_t *content)
{
	uint8_t found[BLOCK_BYTES];
	memory_peek(device, block * BLOCK_BYTES, found, BLOCK_BYTES);
	return !memcmp(found, content, BLOCK_BYTES);
}

static bool holds_durably(const struct bay *bay, uint64_t block, const uint8_t *content)
{
	struct device *platters = memory_crash_copy(bay->device, MEMORY_DROP_ALL);
	bool durable = holds(platters, block, content);
	devices_close(&platters, 1);
	return durable && holds(bay->device, block, content);
}

/* A node is good only as a whole, so all `blocks` of the twin must be the same. */
static bool rot(struct mixed *run, uint64_t address, uint64_t twin_address, unsigned blocks)
{
	struct bay *bay = bay_of_disk(run, address_disk(address));
	struct bay *twin = bay_of_disk(run, address_disk(twin_address));
	struct rotten_block spot;
	if (!bay || !twin || twin->fault == FAULT_STALL)
		return false;
	while (blocks--) {
		spot.block = address_block(address) + blocks;
		memory_peek(bay->device, spot.block * BLOCK_BYTES, spot.sound, BLOCK_BYTES);
		if (!holds_durably(twin, address_block(twin_address) + blocks, spot.sound))
			return false;
	}
	if (!memory_rot(bay->device, spot.block, 1))
		return false;
	mixed_note("    block %" PRIu64 " of %s rots", spot.block, device_path(bay->device));
	memory_peek(bay->device, spot.block * BLOCK_BYTES, spot.rotten, BLOCK_BYTES);
	must(vec_push(&bay->rot, spot));
	return true;
}

static uint64_t address_in(const struct region *region, unsigned copy, uint64_t block)
{
	struct run place = region_map(region, block);
	return region->addresses[copy % region->copies * region->width + place.column] +
	       place.offset;
}

/* A conversion may have verified the copy that is to stay, and be about to free its twin. */
static void rot_data(struct mixed *run)
{
	const struct mixed_file *file = run->names.files[mixed_roll(run, MIXED_NAMES)];
	if (!file || jobs_under_way(run) & 1U << JOB_CONVERT)
		return;
	mixed_say(run, "rot in inode %" PRIu64, file->inode);
	for (unsigned tries = 0; tries < 4 && !run->powerless; tries++) {
		struct region region;
		uint64_t block = mixed_roll(run, file->shadow.size / BLOCK_BYTES + 1);
		if (region_find(fs_meta(run->site.array.fs), file->inode, block, &region) ||
		    region.copies == 1 || block < region.first_block)
			continue;
		unsigned copy = (unsigned)mixed_roll(run, region.copies);
		run->tally->seen[SAW_DATA_ROT] += rot(run, address_in(&region, copy, block),
						      address_in(&region, copy + 1, block), 1);
	}
}

struct node_choice {
	struct mixed *run;
	unsigned seen;
	struct node_report node;
};

static int consider_node(void *context, const struct node_report *node)
{
	struct node_choice *choice = context;
	if (!mixed_roll(choice->run, ++choice->seen))
		choice->node = *node;
	return 0;
}

static void rot_node(struct mixed *run)
{
	struct node_choice choice = { .run = run };
	const struct node_report *node = &choice.node;
	mixed_say(run, "rot in a node");
	meta_walk(fs_meta(run->site.array.fs), WALK_POINTERS, &(struct key){ 0 }, UINT32_MAX,
		  consider_node, &choice);
	if (node->copies < 2)
		return;
	unsigned copy = (unsigned)mixed_roll(run, node->copies);
	run->tally->seen[SAW_NODE_ROT] +=
		rot(run, node->addresses[copy], node->addresses[(copy + 1) % node->copies],
		    NODE_BLOCKS);
}

const struct mixed_step ROT_STEPS[] = { { 5, rot_data }, { 2, rot_node }, { 0 } };

void rot_undo(struct mixed *run)
{
	for_each_bay(bay, run) {
		while (bay->rot.count) {
			const struct rotten_block *spot = &bay->rot.at[--bay->rot.count];
			if (holds(bay->device, spot->block, spot->rotten))
				memory_poke(bay->device, spot->block * BLOCK_BYTES, spot->sound,
					    BLOCK_BYTES);
		}
	}
}
