/* Requests on a simulated array: from file blocks to transfers, and from those to heat. */
#include "farm.h"

#include <stdlib.h>

struct request {
	struct farm *farm;
	struct access access; /* without blocks, it is not a program's */
	double arrived;
	uint64_t pending; /* its transfers, and one more until it is ended */
};

struct piece {
	struct transfer transfer;
	struct request *request;
	bool heats;
	uint64_t block; /* its first, in the file */
	unsigned copy;
};

struct request *farm_begin(struct farm *farm, event_handler *done, void *context)
{
	struct request *request = mem_alloc(sizeof(*request));
	if (!request) {
		timeline_fail(&farm->timeline, -ENOMEM);
		return NULL;
	}
	*request = (struct request){
		farm, { .done = done, .context = context }, farm->timeline.now, 1
	};
	return request;
}

void farm_end(struct request *request)
{
	if (!request || --request->pending)
		return;
	struct farm *farm = request->farm;
	const struct access *access = &request->access;
	farm->accesses_under_way -= access->blocks > 0;
	if (access->blocks && !access->unmeasured && !farm->instant)
		histogram_add(&farm->responses,
			      farm->timeline.now - request->arrived + access->late);
	if (access->done)
		timeline_at(&farm->timeline, 0, access->done, access->context);
	free(request);
}

/* The extent is looked up afresh: it may have been cut, moved or removed meanwhile. */
static void record_heat(const struct piece *piece, double service, double response)
{
	const struct access *access = &piece->request->access;
	struct farm *farm = piece->request->farm;
	const struct farm_file *file = &farm->files.at[access->file];
	if (!file->regions.count)
		return;
	struct region region;
	farm_load_region(&file->regions.at[farm_region_index(file, piece->block)], &region);
	struct run run = region_map(&region, piece->block);
	struct extent extent = region_extent(&region, piece->copy * region.width + run.column);
	struct heat_access heat = {
		.subject = { extent, access->file, region.first_block },
		.offset = run.offset,
		.blocks = min_u64(piece->transfer.bytes / farm->block_bytes,
				  extent.blocks - run.offset),
		.service_seconds = service,
		.response_seconds = response,
		.write = access->write,
	};
	heat_record(farm->heat, &heat, farm_clock(farm));
}

static void piece_done(struct transfer *transfer)
{
	struct piece *piece = CONTAINER_OF(transfer, struct piece, transfer);
	double now = piece->request->farm->timeline.now;
	if (piece->heats)
		record_heat(piece, now - transfer->started, now - transfer->arrived);
	farm_end(piece->request);
	free(piece);
}

static void submit(struct piece *draft, struct extent extent)
{
	struct farm *farm = draft->request->farm;
	struct drive *drive = &farm->drives[extent.disk];
	draft->transfer.offset = extent.start * farm->block_bytes;
	draft->transfer.bytes = extent.blocks * farm->block_bytes;
	draft->transfer.done = piece_done;
	if (farm->instant) {
		struct speed speed = drive_speed(&drive->model);
		double service = speed.position_seconds +
				 (double)draft->transfer.bytes / speed.bytes_per_second;
		if (draft->heats)
			record_heat(draft, service, service);
		return;
	}
	struct piece *piece = mem_alloc(sizeof(*piece));
	if (!piece) {
		timeline_fail(&farm->timeline, -ENOMEM);
		return;
	}
	*piece = *draft;
	piece->request->pending++;
	drive_submit(drive, &piece->transfer);
}

void farm_transfer(struct request *request, struct extent extent, bool background)
{
	if (request)
		submit(&(struct piece){ .transfer.background = background, .request = request },
		       extent);
}

/* What a request wants of one column: runs of later rows follow on directly in the extent. */
struct share {
	uint64_t block, offset, blocks;
};

static unsigned quickest_copy(const struct farm *farm, const struct region *region, unsigned column)
{
	unsigned best = 0;
	double least = 0;
	for (unsigned copy = 0; region->copies > 1 && copy < region->copies; copy++) {
		const struct drive *drive =
			&farm->drives[region_extent(region, copy * region->width + column).disk];
		double wait = (double)(drive->foreground_count + 1) *
			      drive_speed(&drive->model).position_seconds;
		if (!copy || wait < least) {
			least = wait;
			best = copy;
		}
	}
	return best;
}

static void send_share(struct request *request, const struct region *region, unsigned column,
		       const struct share *share)
{
	const struct farm_move *move = &request->farm->move;
	bool write = request->access.write;
	unsigned first = write ? 0 : quickest_copy(request->farm, region, column);
	for (unsigned copy = first; copy < (write ? region->copies : first + 1); copy++) {
		struct extent home = region_extent(region, copy * region->width + column);
		struct piece piece = {
			.request = request, .heats = true, .block = share->block, .copy = copy
		};
		submit(&piece,
		       (struct extent){ home.disk, home.start + share->offset, share->blocks });
		if (write && move->active && move->from.extent.disk == home.disk &&
		    move->from.extent.start == home.start)
			farm_transfer(request,
				      (struct extent){ move->to.disk,
						       move->to.start + share->offset,
						       share->blocks },
				      false);
	}
}

static void send_to_region(struct request *request, const struct region *region, uint64_t block,
			   uint64_t end)
{
	struct share shares[MAX_REGION_EXTENTS];
	memset(shares, 0, region->width * sizeof(*shares));
	while (block < end) {
		struct run run = region_map(region, block);
		struct share *share = &shares[run.column];
		if (!share->blocks)
			*share = (struct share){ block, run.offset, 0 };
		share->blocks += min_u64(run.blocks, end - block);
		block += run.blocks;
	}
	for (unsigned column = 0; column < region->width; column++)
		if (shares[column].blocks)
			send_share(request, region, column, &shares[column]);
}

void farm_access(struct farm *farm, const struct access *access)
{
	struct request *request = farm_begin(farm, NULL, NULL);
	if (!request)
		return;
	request->access = *access;
	farm->accesses_under_way++;
	farm->last_access = farm->timeline.now;
	farm_arm_slice(farm);
	const struct farm_file *file = &farm->files.at[access->file];
	uint64_t block = access->block, end = block + access->blocks;
	for (size_t i = farm_region_index(file, block); block < end && i < file->regions.count;
	     i++) {
		struct region region;
		farm_load_region(&file->regions.at[i], &region);
		send_to_region(request, &region, block, min_u64(end, region_end(&region)));
		block = region_end(&region);
	}
	farm_end(request);
}

int farm_drain(struct farm *farm)
{
	while (farm->accesses_under_way && timeline_step(&farm->timeline))
		;
	return farm->timeline.failure;
}

static void drop_list(struct list *transfers)
{
	list_for_each(link, transfers) {
		struct piece *piece = CONTAINER_OF(link, struct piece, transfer.link);
		if (!--piece->request->pending)
			free(piece->request);
		free(piece);
	}
}

void farm_drop_transfers(struct farm *farm)
{
	for (unsigned disk = 0; disk < farm->drive_count; disk++) {
		drop_list(&farm->drives[disk].waiting);
		drop_list(&farm->drives[disk].background);
		drop_list(&farm->drives[disk].running);
	}
}
