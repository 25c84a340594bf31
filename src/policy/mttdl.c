/* Mean time to data loss (ORE, section 7), extended to copies. */
#include "disks.h"

#include <math.h>

double disk_mttf_hours(const struct disk_view *disk)
{
	return disk->mttf_hours > 0 ? disk->mttf_hours : DEFAULT_MTTF_HOURS;
}

/*
 * Data is lost when a disk fails while copies - 1 others are being repaired. Any such group of the
 * file's disks is counted, though not every group shares a column, so the figure is a lower bound.
 */
double policy_mttdl(const struct array_view *array, const struct disk_set *disks, unsigned copies)
{
	/* groups[n] sums, over all groups of n disks, the product of their failure rates. */
	double groups[MAX_COPIES + 1] = { 1 };
	copies = min_u64(min_u64(max_u64(copies, 1), MAX_COPIES), disk_set_count(disks));
	if (!copies)
		return INFINITY;
	disk_set_for_each(disk, disks) {
		double hours = disk < array->disk_count ? disk_mttf_hours(&array->disks[disk])
							: DEFAULT_MTTF_HOURS;
		for (unsigned size = copies; size; size--)
			groups[size] += groups[size - 1] / hours;
	}
	return 1 / (copies * groups[copies] * pow(REPAIR_HOURS, copies - 1));
}

bool mttdl_allows(const struct array_view *array, const struct disk_set *disks, unsigned copies,
		  double hours, unsigned disk)
{
	if (hours <= 0 || disk_set_has(disks, disk))
		return true;
	struct disk_set more = *disks;
	disk_set_add(&more, disk);
	return policy_mttdl(array, &more, copies) >= hours;
}
