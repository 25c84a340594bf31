/* Automatic re-declustering (Borgwardt, section 10.3): what a file would gain from a new shape. */
#include "disks.h"

#include <math.h>

struct layout {
	uint64_t width, depth;
	double region_blocks;
};

struct usage {
	struct speed speed;
	double busy, request_bytes;
	uint64_t request_blocks;
};

/* A(P), a positioning for each region's edge, and what each further arm takes from other requests.
 */
static double request_seconds(const struct usage *usage, struct layout layout)
{
	uint64_t runs = div_up(usage->request_blocks, max_u64(layout.depth, 1));
	unsigned parallelism = (unsigned)max_u64(min_u64(layout.width, runs), 1);
	double edges = fmax((double)usage->request_blocks / layout.region_blocks - 1, 0);
	return policy_access_seconds(&usage->speed, usage->request_bytes, parallelism) +
	       usage->speed.position_seconds * (edges + usage->busy * (parallelism - 1));
}

/* What migration has brought to the fast disks is not taken off them for the sake of a shape. */
static bool leaves_fast_disks(const struct array_view *array, const struct restripe_view *file,
			      const struct disk_list *targets)
{
	struct disk_set fast = policy_fast_disks(array);
	bool on_fast = false, stays = true;
	disk_set_for_each(disk, &fast)
		on_fast |= disk_set_has(&file->disks, disk);
	for (unsigned i = 0; i < targets->count; i++)
		stays &= disk_set_has(&fast, targets->ids[i]);
	return on_fast && !stays;
}

struct restripe_gain policy_restripe_gain(const struct array_view *array,
					  const struct restripe_view *file)
{
	struct region_request request = { file->settings,
					  file->blocks,
					  .most = MAX_REGION_BLOCKS,
					  .request_blocks = file->request_blocks,
					  .copies = file->copies,
					  .sibling_disk = -1,
					  .assigned_disk = -1 };
	struct placement placement;
	if (!file->blocks || policy_place(array, &request, false, &placement))
		return (struct restripe_gain){ { file->width, file->depth, 0 }, 0, 0 };

	struct disk_list disks = { 0 };
	struct usage usage = { .request_blocks = file->request_blocks };
	for (unsigned i = 0; i < placement.width; i++) {
		disk_list_add(&disks, placement.disks[i]);
		usage.busy +=
			fmin(array->disks[placement.disks[i]].load.service, 1) / placement.width;
	}
	if (!usage.request_blocks || usage.request_blocks > file->blocks)
		usage.request_blocks = file->blocks;
	usage.speed = mean_speed(array, &disks);
	usage.request_bytes = bytes_in(array, usage.request_blocks);

	double regions = (double)max_u64(file->regions, 1), bytes = bytes_in(array, file->blocks);
	struct layout now = { file->width, file->depth, (double)file->blocks / regions };
	struct layout then = { placement.width, placement.depth,
			       (double)placement.width * placement.depth * placement.height };
	/* The first pass over the file may be a scan that does not come again. */
	double bytes_read = fmax(file->load.bytes * file->memory_seconds - bytes, 0);
	double saved = request_seconds(&usage, now) - request_seconds(&usage, then);
	if (leaves_fast_disks(array, file, &disks))
		saved = 0;
	double copying = (1.0 + file->copies) * bytes / transfer_rate(&usage.speed) +
			 usage.speed.position_seconds *
				 (regions * file->width + (double)placement.width * file->copies);
	return (struct restripe_gain){ { placement.width, placement.depth, placement.height },
				       1000 * copying,
				       1000 * saved * bytes_read / usage.request_bytes };
}
