/* Members that are partitions of one physical disk, as placement sees them. */
#include "place.h"

static void absorb(struct disk_view *kept, struct disk_view *sibling)
{
	kept->blocks += sibling->blocks;
	kept->free_blocks += sibling->free_blocks;
	sibling->usable = false;
}

/* The member of the same physical disk that stands for it so far, or `disk` itself. */
static unsigned find_sibling(const struct disk_view *disks, unsigned disk)
{
	for (unsigned other = 0; disks[disk].group && other < disk; other++)
		if (disks[other].usable && disks[other].group == disks[disk].group)
			return other;
	return disk;
}

/* With too few physical disks, every one of them gets a copy, and further members the rest. */
static void restore_siblings(const struct array_view *array, unsigned copies,
			     struct disk_view *disks)
{
	unsigned with_room = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		bool usable = disks[disk].usable;
		disks[disk] = array->disks[disk];
		disks[disk].usable = usable;
		with_room += usable && disks[disk].largest_free;
	}
	for (; with_room < copies; with_room++) {
		int emptiest = -1;
		for (unsigned disk = 0; disk < array->disk_count; disk++)
			if (array->disks[disk].usable && !disks[disk].usable &&
			    (emptiest < 0 || disks[disk].free_blocks > disks[emptiest].free_blocks))
				emptiest = (int)disk;
		if (emptiest >= 0)
			disks[emptiest].usable = true;
	}
}

struct array_view one_member_per_disk(const struct array_view *array, unsigned copies,
				      struct disk_view *disks)
{
	bool any = false;
	for (unsigned disk = 0; copies > 1 && disk < array->disk_count; disk++)
		any |= array->disks[disk].group;
	if (!any)
		return *array;
	unsigned physical = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		disks[disk] = array->disks[disk];
		if (!disks[disk].usable)
			continue;
		unsigned sibling = find_sibling(disks, disk);
		if (sibling == disk)
			physical++;
		else if (disks[disk].largest_free > disks[sibling].largest_free)
			absorb(&disks[disk], &disks[sibling]);
		else
			absorb(&disks[sibling], &disks[disk]);
	}
	if (physical == 1)
		return *array;
	if (physical < copies)
		restore_siblings(array, copies, disks);
	struct array_view merged = *array;
	merged.disks = disks;
	return merged;
}
