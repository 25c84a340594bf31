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
	double hottest = INFINITY;
	for (unsigned i = 0; i < draft->disks.count && best_state != STATE_CS; i++) {
		unsigned disk = draft->disks.ids[i];
		unsigned state =
			allocation_state(&draft->array->disks[disk], selection->extent_blocks);
		if (!(state & class) || disk_set_has(chosen, disk))
			continue;
		if (best >= 0 && (!selection->tolerance || heat_of(draft, disk) > hottest))
			break;
		if (best < 0)
			hottest = heat_of(draft, disk) + selection->tolerance;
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

static bool too_hot(const struct draft *draft, unsigned disk)
{
	return heat_of(draft, disk) > COOLING_THRESHOLD * mean_heat(draft->array);
}

static bool cooler_one_is_left(const struct draft *draft, unsigned disk,
			       const struct disk_set *chosen)
{
	for (unsigned i = 0; i < draft->disks.count; i++) {
		unsigned other = draft->disks.ids[i];
		if (!disk_set_has(chosen, other) && heat_of(draft, other) < heat_of(draft, disk))
			return true;
	}
	return false;
}

/* Leaves room in the list for the chores that the allocation cannot do without. */
static void add_cooling(const struct selection *selection, unsigned disk,
			struct placement *placement)
{
	if (placement->chore_count + selection->count < COUNT_OF(placement->chores))
		add_chore(placement, CHORE_COOL, disk, 0);
}

static void add_room(const struct draft *draft, const struct selection *selection, unsigned disk,
		     struct placement *placement)
{
	unsigned state = allocation_state(&draft->array->disks[disk], selection->extent_blocks);
	if (state != STATE_CS)
		add_chore(placement, state == STATE_ES ? CHORE_COMPACT : CHORE_RECLAIM, disk,
			  selection->extent_blocks);
}

/* Cooling comes first, because it may leave the room that compaction would have to make. */
bool select_disks(const struct draft *draft, const struct selection *selection,
		  struct placement *placement)
{
	struct disk_set chosen = { 0 };
	unsigned count = 0;
	placement->chore_count = 0;
	for (unsigned i = 0; selection->cools == COOLS_ANY && i < draft->disks.count; i++)
		if (too_hot(draft, draft->disks.ids[i]))
			add_cooling(selection, draft->disks.ids[i], placement);
	for (unsigned round = 0; round < STATE_CLASSES; round++)
		while (count < selection->count) {
			int next = next_disk(draft, selection, selection->classes[round], &chosen);
			if (next < 0)
				break;
			unsigned disk = (unsigned)next;
			if (selection->cools == COOLS_CHOSEN && too_hot(draft, disk) &&
			    cooler_one_is_left(draft, disk, &chosen))
				add_cooling(selection, disk, placement);
			disk_set_add(&chosen, disk);
			placement->disks[count++] = (uint8_t)disk;
		}
	if (count < selection->count)
		return false;
	for (unsigned i = 0; i < count; i++)
		add_room(draft, selection, placement->disks[i], placement);
	return true;
}
