/*
 * Filling unequal disks to the last block with copies. A disk that has more free than the others
 * can match must take part in every region, or its room ends up with no partner.
 */
#include "place.h"

/* The blocks of data that fit, if each has `copies` copies on different disks. */
static uint64_t capacity(const struct array_view *array, unsigned copies,
			 const struct disk_set *taken, uint64_t blocks_taken)
{
	uint64_t largest[MAX_COPIES] = { 0 }, rest = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		uint64_t room = array->disks[disk].usable ? array->disks[disk].free_blocks : 0;
		room -= disk_set_has(taken, disk) ? min_u64(room, blocks_taken) : 0;
		rest += room;
		for (unsigned i = 0; i < MAX_COPIES; i++) {
			uint64_t smaller = min_u64(largest[i], room);
			largest[i] = max_u64(largest[i], room);
			room = smaller;
		}
	}
	/* The largest disks hold one copy each at most; the rest must hold the other copies. */
	uint64_t blocks = UINT64_MAX;
	for (unsigned i = 0; i < copies; rest -= largest[i++])
		blocks = min_u64(blocks, rest / (copies - i));
	return blocks;
}

bool keeps_capacity(const struct array_view *array, unsigned copies,
		    const struct placement *placement)
{
	struct disk_set disks = { 0 };
	uint64_t extent = (uint64_t)placement->depth * placement->height;
	for (unsigned i = 0; i < placement->width * copies; i++)
		disk_set_add(&disks, placement->disks[i]);
	return capacity(array, copies, &disks, extent) + extent * placement->width >=
	       capacity(array, copies, &disks, 0);
}

static bool take_emptiest(const struct array_view *array, const struct disk_list *emptiest,
			  unsigned copies, struct placement *placement)
{
	for (unsigned i = 0; i < placement->width * copies; i++) {
		placement->disks[i] = emptiest->ids[i];
		if (array->disks[emptiest->ids[i]].largest_free <
		    (uint64_t)placement->depth * placement->height)
			return false;
	}
	return keeps_capacity(array, copies, placement);
}

/* The emptiest disks; then fewer of them; then less of each. One block on each always does. */
void place_for_capacity(const struct array_view *array, unsigned copies,
			struct placement *placement)
{
	struct disk_list emptiest = { 0 };
	double keys[MAX_DISKS];
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (array->disks[disk].usable && array->disks[disk].largest_free) {
			disk_list_add(&emptiest, disk);
			keys[disk] = -(double)array->disks[disk].free_blocks;
		}
	disk_list_sort(&emptiest, keys);
	placement->chore_count = 0;
	while (!take_emptiest(array, &emptiest, copies, placement)) {
		if (placement->width > 1)
			placement->width--;
		else if (placement->height > 1)
			placement->height /= 2;
		else if (placement->depth > 1)
			placement->depth /= 2;
		else
			return;
	}
}
