/* Hybrid Partition (Lee, section 3.3): files of like service time go to one disk, in turns. */
#include "place.h"

#include <stdlib.h>

void assign_hybrid(const struct array_view *array, const struct settings *settings,
		   struct batch_file *files, size_t count)
{
	struct batch_file **sorted = by_service_time(files, count);
	if (!sorted)
		return; /* each file is then placed by itself */
	double overflow = 1 + (double)settings_get(settings, SET_OVERFLOW) / 100;
	struct assignment assignment;
	assignment_start(&assignment, array);
	int disk = -1;
	double threshold = 0;
	for (size_t i = 0; i < count; i++) {
		if (disk < 0 || assignment.loads[disk] >= threshold ||
		    assignment.room[disk] < sorted[i]->blocks) {
			disk = least_loaded(&assignment, sorted[i]);
			threshold = disk < 0 ? 0 : 1 - (1 - assignment.loads[disk]) / overflow;
		}
		assignment_add(&assignment, sorted[i], disk);
	}
	free(sorted);
}
