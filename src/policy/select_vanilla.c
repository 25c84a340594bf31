/* Vanilla (FIVE, section 5.1): balances the use of space and disregards heat. */
#include "place.h"

void order_by_space(struct draft *draft, UNUSED uint64_t extent_blocks)
{
	double keys[MAX_DISKS];
	for (unsigned i = 0; i < draft->disks.count; i++)
		keys[draft->disks.ids[i]] =
			disk_fullness(&draft->array->disks[draft->disks.ids[i]]);
	disk_list_sort(&draft->disks, keys);
}
