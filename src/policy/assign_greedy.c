/* Greedy (Lee, section 3): each file goes, as it comes, to the least loaded disk. */
#include "place.h"

#include <stdlib.h>

void assign_greedy(const struct array_view *array, UNUSED const struct settings *settings,
		   struct batch_file *files, size_t count)
{
	struct assignment assignment;
	assignment_start(&assignment, array);
	for (size_t i = 0; i < count; i++)
		assignment_add(&assignment, &files[i], least_loaded(&assignment, &files[i]));
}

struct loaded_file {
	struct batch_file *file;
	double load;
};

static int by_falling_load(const void *left, const void *right)
{
	const struct loaded_file *a = left, *b = right;
	if (a->load != b->load)
		return a->load > b->load ? -1 : 1;
	return (a->file > b->file) - (a->file < b->file);
}

int policy_offline_greedy(const struct array_view *array, struct batch_file *files, size_t count)
{
	struct loaded_file *sorted = mem_alloc((count + 1) * sizeof(*sorted));
	if (!sorted)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++)
		sorted[i] = (struct loaded_file){ &files[i], file_service(array, &files[i], 0) };
	qsort(sorted, count, sizeof(*sorted), by_falling_load);
	struct assignment assignment;
	assignment_start(&assignment, array);
	for (size_t i = 0; i < count; i++)
		assignment_add(&assignment, sorted[i].file,
			       least_loaded(&assignment, sorted[i].file));
	free(sorted);
	return 0;
}

/* Greedy for a file that came alone; one of a batch goes to the disk that it was dealt. */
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
