/* How much room data has, and how much of it is promised. */
#include "internal.h"

/* Of a floor, what stays even when promised data has nowhere else to go. */
enum { BEDROCK_SHARE = 4 };

static uint64_t bulk_above(const struct disk_space *disk, uint64_t floor)
{
	return disk->tally.bulk - min_u64(floor, disk->tally.bulk);
}

static uint64_t slivers(const struct disk_space *disk)
{
	return disk->tally.free - disk->tally.bulk;
}

/* What this disk must keep for every copy of the nodes to have the reserve for removal. */
static uint64_t least_floor(const struct space *space, const struct disk_space *disk)
{
	uint64_t reserve = space->reserve_nodes * NODE_BLOCKS;
	uint64_t needed = reserve * copies_possible(space->copies, space->ranking.count);
	for (unsigned i = 0; i < space->ranking.count; i++) {
		const struct disk_space *other = &space->disks[space->ranking.disks[i]];
		if (other != disk)
			needed -= min_u64(needed, min_u64(other->tally.bulk, reserve));
	}
	return min_u64(needed, disk->floor);
}

uint64_t spare_bulk(const struct space *space, const struct disk_space *disk, bool from_floor)
{
	uint64_t spare = min_u64(bulk_above(disk, disk->floor) + space->shortfall,
				 bulk_above(disk, disk->floor / BEDROCK_SHARE));
	return from_floor ? max_u64(spare, bulk_above(disk, least_floor(space, disk))) : spare;
}

uint64_t largest_grant(const struct space *space, const struct disk_space *disk, bool from_floor)
{
	return max_u64(
		disk->tally.longest[SLIVER].blocks,
		min_u64(disk->tally.longest[BULK].blocks, spare_bulk(space, disk, from_floor)));
}

static struct space_status status_of(struct space *space, unsigned id, bool from_floor)
{
	if (id >= MAX_DISKS)
		return (struct space_status){ 0 };
	const struct disk_space *disk = &space->disks[id];
	pthread_mutex_lock(&space->lock);
	struct space_status status = { disk->tally.blocks,
				       disk->tally.free,
				       disk->tally.extents,
				       slivers(disk) + spare_bulk(space, disk, from_floor),
				       largest_grant(space, disk, from_floor),
				       disk->retained };
	pthread_mutex_unlock(&space->lock);
	return status;
}

void space_status(struct space *space, unsigned id, struct space_status *status)
{
	*status = status_of(space, id, false);
}

void space_floor_status(struct space *space, unsigned id, struct space_status *status)
{
	*status = status_of(space, id, true);
}

/* The k largest disks hold at most k copies of everything, so the rest must hold the others. */
uint64_t kept_apart(const uint64_t *amounts, unsigned count, unsigned copies)
{
	uint64_t total = 0, largest = 0, second = 0;
	for (unsigned i = 0; i < count; i++) {
		total += amounts[i];
		second = max_u64(second, min_u64(largest, amounts[i]));
		largest = max_u64(largest, amounts[i]);
	}
	const uint64_t rest[MAX_COPIES] = { total, total - largest, total - largest - second };
	uint64_t each = total;
	for (unsigned k = 0; k < copies && k < MAX_COPIES; k++)
		each = min_u64(each, rest[k] / (copies - k));
	return each;
}

/* Copies lie on different physical disks or, where those are too few, on different members. */
static uint64_t capacity(struct space *space, unsigned copies)
{
	uint64_t of_member[MAX_DISKS], of_physical[MAX_DISKS];
	struct disk_set physical = { 0 };
	for (unsigned id = 0; id < space->disk_limit; id++) {
		const struct disk_space *disk = &space->disks[id];
		of_member[id] = of_physical[id] = 0;
		if (!takes_extents(space, id))
			continue;
		unsigned lowest = space->pool ? pool_physical_disk(space->pool, id) : id;
		of_member[id] = slivers(disk) + bulk_above(disk, disk->floor);
		of_physical[lowest] += of_member[id];
		disk_set_add(&physical, lowest);
	}
	return kept_apart(disk_set_count(&physical) >= copies ? of_physical : of_member,
			  space->disk_limit, copies);
}

uint64_t space_capacity(struct space *space, unsigned copies)
{
	refresh_floors(space);
	pthread_mutex_lock(&space->lock);
	uint64_t blocks = capacity(space, copies);
	pthread_mutex_unlock(&space->lock);
	return blocks;
}

/* A promise is let go only after its blocks are taken, so what nodes took is the true limit. */
void update_shortfall(struct space *space)
{
	if (!space->promised)
		space->promised_copies = 0;
	unsigned copies = space->promised_copies;
	uint64_t covered = copies ? capacity(space, copies) * copies : 0;
	if (space->promised <= covered)
		space->node_debt = 0;
	space->shortfall =
		min_u64(space->promised - min_u64(covered, space->promised), space->node_debt);
}

void note_node_blocks(struct space *space, uint64_t taken)
{
	pthread_mutex_lock(&space->lock);
	space->node_debt += taken;
	update_shortfall(space);
	pthread_mutex_unlock(&space->lock);
}

void space_honour(struct space *space, uint64_t blocks)
{
	note_node_blocks(space, blocks);
}

int space_promise(struct space *space, uint64_t blocks, unsigned copies)
{
	if (!blocks)
		return 0;
	refresh_floors(space);
	pthread_mutex_lock(&space->lock);
	uint64_t promised = space->promised + blocks * copies;
	bool covered = promised <= capacity(space, copies) * copies;
	if (covered) {
		space->promised = promised;
		space->promised_copies = (unsigned)max_u64(space->promised_copies, copies);
		update_shortfall(space);
	}
	pthread_mutex_unlock(&space->lock);
	if (covered)
		return 0;
	return space->pool ? pool_lack_of_room(space->pool) : -ENOSPC;
}

void space_unpromise(struct space *space, uint64_t blocks)
{
	pthread_mutex_lock(&space->lock);
	space->promised -= blocks;
	update_shortfall(space);
	pthread_mutex_unlock(&space->lock);
}

uint64_t space_promised(struct space *space)
{
	pthread_mutex_lock(&space->lock);
	uint64_t blocks = space->promised;
	pthread_mutex_unlock(&space->lock);
	return blocks;
}
