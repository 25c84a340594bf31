/* The speed model of a disk, and kinds of disks. */
#include "disks.h"

#include <math.h>

/*
 * Kinds are told apart by the time for a request of this size. Measurements of equal disks scatter,
 * most of all below a floor where the host's own delays outweigh the disk's.
 */
#define RANKING_BYTES (256.0 * KIB)
#define RANKING_FLOOR_SECONDS 0.0005
#define KIND_RATIO 1.4
#define FLASH_KIND_RATIO 3.0

#define UNMEASURED_RATE (100.0 * MIB)
#define ARM_SECONDS 0.002

void disk_list_sort(struct disk_list *list, const double *keys)
{
	for (unsigned next = 1; next < list->count; next++) {
		uint8_t disk = list->ids[next];
		unsigned place = next;
		for (; place && keys[list->ids[place - 1]] > keys[disk]; place--)
			list->ids[place] = list->ids[place - 1];
		list->ids[place] = disk;
	}
}

void usable_disks(const struct array_view *array, struct disk_list *list)
{
	list->count = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (array->disks[disk].usable)
			disk_list_add(list, disk);
}

double transfer_rate(const struct speed *speed)
{
	return speed->bytes_per_second > 0 ? speed->bytes_per_second : UNMEASURED_RATE;
}

double service_seconds(const struct speed *speed, double bytes)
{
	return speed->position_seconds + bytes / transfer_rate(speed);
}

/* By measurement, since virtual disks often claim to rotate. */
bool has_arm(const struct speed *speed)
{
	return speed->position_seconds >= ARM_SECONDS;
}

struct speed mean_speed(const struct array_view *array, const struct disk_list *list)
{
	struct speed mean = { 0 };
	for (unsigned i = 0; i < list->count; i++) {
		const struct speed *speed = &array->disks[list->ids[i]].speed;
		mean.position_seconds += speed->position_seconds / list->count;
		mean.bytes_per_second += transfer_rate(speed) / list->count;
	}
	mean.rotational = has_arm(&mean);
	return mean;
}

unsigned rank_kinds(const struct array_view *array, uint8_t ranks[MAX_DISKS])
{
	struct disk_list disks;
	double seconds[MAX_DISKS];
	usable_disks(array, &disks);
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		seconds[disk] = fmax(service_seconds(&array->disks[disk].speed, RANKING_BYTES),
				     RANKING_FLOOR_SECONDS);
	disk_list_sort(&disks, seconds);
	memset(ranks, 0, MAX_DISKS);
	/* Beside spinning disks, the differences among flash disks do not count. */
	bool spinning = disks.count && has_arm(&array->disks[disks.ids[disks.count - 1]].speed);
	double flash_ratio = spinning ? INFINITY : FLASH_KIND_RATIO;
	unsigned rank = 0;
	for (unsigned i = 1; i < disks.count; i++) {
		unsigned disk = disks.ids[i];
		double ratio = has_arm(&array->disks[disk].speed) ? KIND_RATIO : flash_ratio;
		rank += seconds[disk] > ratio * seconds[disks.ids[i - 1]];
		ranks[disk] = (uint8_t)rank;
	}
	return rank + 1;
}

struct disk_set policy_fast_disks(const struct array_view *array)
{
	struct disk_set fast = { 0 };
	uint8_t ranks[MAX_DISKS];
	if (rank_kinds(array, ranks) > 1)
		for (unsigned disk = 0; disk < array->disk_count; disk++)
			if (array->disks[disk].usable && !ranks[disk])
				disk_set_add(&fast, disk);
	return fast;
}
