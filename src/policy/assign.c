/* What Lee's assignments share: whole files are dealt to disks by their service time. */
#include "place.h"

#include <stdlib.h>

void assignment_start(struct assignment *assignment, const struct array_view *array)
{
	assignment->array = array;
	usable_disks(array, &assignment->disks);
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		assignment->loads[disk] = array->disks[disk].load.service;
		assignment->room[disk] = array->disks[disk].free_blocks;
	}
}

double file_service(const struct array_view *array, const struct batch_file *file, unsigned disk)
{
	return (file->rate > 0 ? file->rate : UNHINTED_RATE) *
	       service_seconds(&array->disks[disk].speed, bytes_in(array, file->blocks));
}

int least_loaded(const struct assignment *assignment, const struct batch_file *file)
{
	int best = -1;
	for (unsigned i = 0; i < assignment->disks.count; i++) {
		int disk = assignment->disks.ids[i];
		if (assignment->room[disk] >= file->blocks &&
		    (best < 0 || assignment->loads[disk] < assignment->loads[best]))
			best = disk;
	}
	return best;
}

void assignment_add(struct assignment *assignment, struct batch_file *file, int disk)
{
	file->disk = disk;
	if (disk < 0)
		return;
	assignment->loads[disk] += file_service(assignment->array, file, (unsigned)disk);
	assignment->room[disk] -= file->blocks;
}

static int larger_first(const void *left, const void *right)
{
	const struct batch_file *a = *(struct batch_file *const *)left;
	const struct batch_file *b = *(struct batch_file *const *)right;
	if (a->blocks != b->blocks)
		return a->blocks > b->blocks ? -1 : 1;
	return (a > b) - (a < b);
}

struct batch_file **by_service_time(struct batch_file *files, size_t count)
{
	struct batch_file **sorted = mem_alloc((count + 1) * sizeof(*sorted));
	if (!sorted)
		return NULL;
	for (size_t i = 0; i < count; i++)
		sorted[i] = &files[i];
	qsort(sorted, count, sizeof(*sorted), larger_first);
	return sorted;
}
