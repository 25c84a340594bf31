/* Placement `auto`: the right kind of disk, and of those the least busy and least full. */
#include "place.h"

#include <math.h>

/* Fast disks keep room for a working set of this share of the array, for migration to fill. */
#define WORKING_SET_SHARE 0.2
/* A disk with less than this in one piece would only break a large region up. */
#define USEFUL_HOLE_BYTES (256 * KIB)
/* Leaving disks out of a stripe must gain this much, since measured speeds scatter. */
#define NARROWING_GAIN 1.15
/* Above this, the processor sets the pace of a stream. */
#define AMPLE_RATE (200.0 * MIB)
/* A disk that is wholly full weighs as much as one that is this busy. */
#define FULLNESS_WEIGHT 0.2
/* The formula for a queue has no answer for a disk that is always busy. */
#define MOST_BUSY 0.99

static void prefer_roomy(struct draft *draft)
{
	uint64_t useful = draft->blocks;
	if (worth_striping(draft, useful))
		useful = blocks_in(draft->array, USEFUL_HOLE_BYTES);
	struct disk_set roomy = { 0 };
	for (unsigned i = 0; i < draft->disks.count; i++)
		if (draft->array->disks[draft->disks.ids[i]].largest_free >= useful)
			disk_set_add(&roomy, draft->disks.ids[i]);
	prefer_disks(draft, &roomy);
}

/* Small files gain most from a fast disk for the room that they take, so they may use half. */
static void spare_fast_disks(struct draft *draft)
{
	const struct array_view *array = draft->array;
	struct disk_set fast = policy_fast_disks(array), wanted = { 0 };
	double all_blocks = 0, fast_blocks = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		double blocks = array->disks[disk].usable ? (double)array->disks[disk].blocks : 0;
		all_blocks += blocks;
		fast_blocks += disk_set_has(&fast, disk) ? blocks : 0;
	}
	if (!fast_blocks)
		return;
	double most_full =
		fmax(1 - WORKING_SET_SHARE * all_blocks / fast_blocks, draft->small ? 0.5 : 0);
	for (unsigned disk = 0; disk < array->disk_count; disk++)
		if (!disk_set_has(&fast, disk) || disk_fullness(&array->disks[disk]) < most_full)
			disk_set_add(&wanted, disk);
	prefer_disks(draft, &wanted);
}

static double stream_rate(const struct speed *speed)
{
	return has_arm(speed) ? transfer_rate(speed) : fmax(transfer_rate(speed), AMPLE_RATE);
}

/* A stripe runs at its width times its slowest disk: keep the kinds that make the most of that. */
static void drop_laggards(struct draft *draft)
{
	uint8_t ranks[MAX_DISKS];
	unsigned kinds = rank_kinds(draft->array, ranks);
	struct disk_set best = { 0 };
	double best_rate = 0;
	for (unsigned kept = kinds; kinds > 1 && kept; kept--) {
		struct disk_set disks = { 0 };
		double slowest = INFINITY;
		for (unsigned i = 0; i < draft->disks.count; i++) {
			unsigned disk = draft->disks.ids[i];
			if (ranks[disk] >= kept)
				continue;
			disk_set_add(&disks, disk);
			slowest = fmin(slowest, stream_rate(&draft->array->disks[disk].speed));
		}
		unsigned width = disk_set_count(&disks) / draft->copies;
		if (width && width * slowest > best_rate * NARROWING_GAIN) {
			best = disks;
			best_rate = width * slowest;
		}
	}
	prefer_disks(draft, &best);
}

void narrow_auto(struct draft *draft)
{
	prefer_roomy(draft);
	if (settings_get(draft->settings, SET_TIER) != TIER_FAST)
		spare_fast_disks(draft);
	if (worth_striping(draft, draft->request->before + draft->blocks))
		drop_laggards(draft);
}

/*
 * Lee's point: requests wait longest among others of unlike length. By Pollaczek and Khinchine's
 * formula, this is the waiting that the file adds to the disk, for each second of its own service.
 */
static double added_waiting(const struct disk_view *disk, double own_seconds)
{
	if (disk->load.accesses <= 0 || disk->load.service <= 0)
		return 0;
	double ratio = disk->load.service / disk->load.accesses / own_seconds;
	double busy = fmin(disk->load.service, MOST_BUSY), queue = busy / (1 - busy);
	return queue * (ratio + 1 / ratio + queue) / 2;
}

/* The blocks that one request takes from an extent, or zero unless the file's load is known. */
static uint64_t known_request(const struct draft *draft, uint64_t extent_blocks)
{
	uint64_t hinted = settings_get(draft->settings, SET_REQUEST);
	uint64_t blocks = hinted ? blocks_in(draft->array, hinted) : draft->request->request_blocks;
	return settings_rate(draft->settings) > 0 ? min_u64(blocks, extent_blocks) : 0;
}

void order_auto(struct draft *draft, uint64_t extent_blocks)
{
	const struct array_view *array = draft->array;
	struct batch_file file = { extent_blocks, settings_rate(draft->settings), -1 };
	double request_bytes = bytes_in(array, known_request(draft, extent_blocks));
	double keys[MAX_DISKS];
	for (unsigned i = 0; i < draft->disks.count; i++) {
		unsigned id = draft->disks.ids[i];
		const struct disk_view *disk = &array->disks[id];
		keys[id] = disk->load.service + file_service(array, &file, id) +
			   FULLNESS_WEIGHT * disk_fullness(disk);
		if (request_bytes > 0)
			keys[id] +=
				added_waiting(disk, service_seconds(&disk->speed, request_bytes));
		if (draft->small && (int)id == draft->request->sibling_disk)
			keys[id] = -1;
	}
	disk_list_sort(&draft->disks, keys);
}
