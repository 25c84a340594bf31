/* Greedy (Lee, section 3): each file goes, as it comes, to the least loaded disk. */
#include "place.h"

void assign_greedy(const struct array_view *array, UNUSED const struct settings *settings,
		   struct batch_file *files, size_t count)
{
	struct assignment assignment;
	assignment_start(&assignment, array);
	for (size_t i = 0; i < count; i++)
		assignment_add(&assignment, &files[i], least_loaded(&assignment, &files[i]));
}

/* The same for a file that came alone; one of a batch goes to the disk that it was dealt. */
void order_by_service(struct draft *draft, uint64_t extent_blocks)
{
	double keys[MAX_DISKS];
	order_by_space(draft, extent_blocks);
	for (unsigned i = 0; i < draft->disks.count; i++) {
		int disk = draft->disks.ids[i];
		keys[disk] = disk == draft->request->assigned_disk
				     ? -1
				     : draft->array->disks[disk].load.service;
	}
	disk_list_sort(&draft->disks, keys);
}
