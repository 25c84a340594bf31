/* Sort Partition (Lee, section 3.2): each disk gets one stretch of the files by service time. */
#include "place.h"

#include <stdlib.h>

/* The load that every disk has if all are equally busy. */
static double even_load(const struct assignment *assignment, const struct batch_file *files,
			size_t count)
{
	double capacity = 0; /* in whole batches */
	for (unsigned i = 0; i < assignment->disks.count; i++) {
		double load = 0;
		for (size_t file = 0; file < count; file++)
			load += file_service(assignment->array, &files[file],
					     assignment->disks.ids[i]);
		capacity += 1 / load;
	}
	return 1 / capacity;
}

int policy_sort_partition(const struct array_view *array, struct batch_file *files, size_t count)
{
	struct batch_file **sorted = by_service_time(files, count);
	if (!sorted)
		return -ENOMEM;
	struct assignment assignment = { .array = array };
	usable_disks(array, &assignment.disks);
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		assignment.room[disk] = array->disks[disk].blocks;
	double even = count ? even_load(&assignment, files, count) : 0;
	size_t next = 0;
	for (unsigned i = 0; i < assignment.disks.count; i++) {
		int disk = assignment.disks.ids[i];
		bool last = i + 1 == assignment.disks.count;
		while (next < count && (last || assignment.loads[disk] < even) &&
		       sorted[next]->blocks <= assignment.room[disk])
			assignment_add(&assignment, sorted[next++], disk);
	}
	for (; next < count; next++) /* the paper's disks are never full */
		assignment_add(&assignment, sorted[next], least_loaded(&assignment, sorted[next]));
	free(sorted);
	return 0;
}
