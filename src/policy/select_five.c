/* Disk selection (FIVE, section 4.3): rounds over the heatlist, one for each class of states. */
#include "place.h"

#include <math.h>

/* FIVE counts an access for each block, so its heat is in proportion to the bytes. */
static double heat_of(const struct draft *draft, unsigned disk)
{
	return draft->array->disks[disk].load.bytes;
}

double mean_heat(const struct array_view *array)
{
	double sum = 0, count = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (array->disks[disk].usable) {
			sum += array->disks[disk].load.bytes;
			count++;
		}
	return count ? sum / count : 0;
}

/* The heatlist. Among disks of the same heat, as in an idle array, the emptier comes first. */
void order_by_heat(struct draft *draft, uint64_t extent_blocks)
{
	double keys[MAX_DISKS];
	order_by_space(draft, extent_blocks);
	for (unsigned i = 0; i < draft->disks.count; i++)
		keys[draft->disks.ids[i]] = heat_of(draft, draft->disks.ids[i]);
	disk_list_sort(&draft->disks, keys);
}

/* None if even an empty disk would be too small. */
static unsigned allocation_state(const struct disk_view *disk, uint64_t blocks)
{
	if (blocks <= disk->largest_free)
		return STATE_CS;
	if (blocks <= disk->free_blocks)
		return STATE_ES;
	return blocks <= disk->blocks ? STATE_NES : 0;
}

/*
 * The first disk of the class that is still unchosen, or -1. Of disks that are about as cool as it,
 * the one that needs the least reorganising wins (section 5.2).
 */
static int next_disk(const struct draft *draft, const struct selection *selection, unsigned class,
		     const struct disk_set *chosen)
{
	int best = -1;
	unsigned best_state = 0;
	double too_hot = INFINITY;
	for (unsigned i = 0; i < draft->disks.count && best_state != STATE_CS; i++) {
		unsigned disk = draft->disks.ids[i];
		unsigned state =
			allocation_state(&draft->array->disks[disk], selection->extent_blocks);
		if (!(state & class) || disk_set_has(chosen, disk))
			continue;
		if (best >= 0 && (!selection->tolerance || heat_of(draft, disk) > too_hot))
			break;
		if (best < 0)
			too_hot = heat_of(draft, disk) + selection->tolerance;
		if (best < 0 || state < best_state) {
			best = (int)disk;
			best_state = state;
		}
	}
	return best;
}

static void add_chore(struct placement *placement, enum chore_kind kind, unsigned disk,
		      uint64_t blocks)
{
	if (placement->chore_count < COUNT_OF(placement->chores))
		placement->chores[placement->chore_count++] = (struct chore){ kind, disk, blocks };
}

static bool needs_cooling(const struct draft *draft, unsigned disk, const struct disk_set *chosen)
{
	if (heat_of(draft, disk) <= COOLING_THRESHOLD * mean_heat(draft->array))
		return false;
	for (unsigned i = 0; i < draft->disks.count; i++) {
		unsigned other = draft->disks.ids[i];
		if (!disk_set_has(chosen, other) && heat_of(draft, other) < heat_of(draft, disk))
			return true;
	}
	return false;
}

/* Cooling comes first, because it may leave the room that compaction would have to make. */
static void add_chores(const struct draft *draft, const struct selection *selection,
		       const struct disk_set *chosen, struct placement *placement)
{
	placement->chore_count = 0;
	for (unsigned i = 0; selection->may_cool && i < selection->count; i++)
		if (placement->chore_count + selection->count < COUNT_OF(placement->chores) &&
		    needs_cooling(draft, placement->disks[i], chosen))
			add_chore(placement, CHORE_COOL, placement->disks[i], 0);
	for (unsigned i = 0; i < selection->count; i++) {
		unsigned disk = placement->disks[i];
		unsigned state =
			allocation_state(&draft->array->disks[disk], selection->extent_blocks);
		if (state != STATE_CS)
			add_chore(placement, state == STATE_ES ? CHORE_COMPACT : CHORE_RECLAIM,
				  disk, selection->extent_blocks);
	}
}

bool select_disks(const struct draft *draft, const struct selection *selection,
		  struct placement *placement)
{
	struct disk_set chosen = { 0 };
	unsigned count = 0;
	for (unsigned round = 0; round < STATE_CLASSES; round++)
		while (count < selection->count) {
			int disk = next_disk(draft, selection, selection->classes[round], &chosen);
			if (disk < 0)
				break;
			disk_set_add(&chosen, (unsigned)disk);
			placement->disks[count++] = (uint8_t)disk;
		}
	if (count < selection->count)
		return false;
	add_chores(draft, selection, &chosen, placement);
	return true;
}
