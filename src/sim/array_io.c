/* Requests on a simulated array: from file blocks to transfers, and from those to heat. */
#include "array.h"

#include <stdlib.h>

struct request {
	struct sim_array *sim;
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

struct request *sim_begin(struct sim_array *sim, event_handler *done, void *context)
{
	struct request *request = mem_alloc(sizeof(*request));
	if (!request) {
		timeline_fail(&sim->timeline, -ENOMEM);
		return NULL;
	}
	*request =
		(struct request){ sim, { .done = done, .context = context }, sim->timeline.now, 1 };
	return request;
}

void sim_end(struct request *request)
{
	if (!request || --request->pending)
		return;
	struct sim_array *sim = request->sim;
	const struct access *access = &request->access;
	sim->accesses_under_way -= access->blocks > 0;
	if (access->blocks && !access->unmeasured && !sim->instant)
		histogram_add(&sim->responses, sim->timeline.now - request->arrived + access->late);
	if (access->done)
		timeline_at(&sim->timeline, 0, access->done, access->context);
	free(request);
}

/* The extent is looked up afresh: it may have been cut, moved or removed meanwhile. */
static void record_heat(const struct piece *piece, double service, double response)
{
	const struct access *access = &piece->request->access;
	struct sim_array *sim = piece->request->sim;
	const struct sim_file *file = &sim->files.at[access->file];
	if (!file->regions.count)
		return;
	struct region region;
	sim_load_region(&file->regions.at[sim_region_index(file, piece->block)], &region);
	struct run run = region_map(&region, piece->block);
	struct extent extent = region_extent(&region, piece->copy * region.width + run.column);
	struct heat_access heat = {
		.subject = { extent, access->file, region.first_block },
		.offset = run.offset,
		.blocks = min_u64(piece->transfer.bytes / sim->block_bytes,
				  extent.blocks - run.offset),
		.service_seconds = service,
		.response_seconds = response,
		.write = access->write,
	};
	heat_record(sim->heat, &heat, sim_clock(sim));
}

static void piece_done(struct transfer *transfer)
{
	struct piece *piece = CONTAINER_OF(transfer, struct piece, transfer);
	double now = piece->request->sim->timeline.now;
	if (piece->heats)
		record_heat(piece, now - transfer->started, now - transfer->arrived);
	sim_end(piece->request);
	free(piece);
}

static void submit(struct piece *draft, struct extent extent)
{
	struct sim_array *sim = draft->request->sim;
	struct drive *drive = &sim->drives[extent.disk];
	draft->transfer.offset = extent.start * sim->block_bytes;
	draft->transfer.bytes = extent.blocks * sim->block_bytes;
	draft->transfer.done = piece_done;
	if (sim->instant) {
		struct speed speed = drive_speed(&drive->model);
		double service = speed.position_seconds +
				 (double)draft->transfer.bytes / speed.bytes_per_second;
		if (draft->heats)
			record_heat(draft, service, service);
		return;
	}
	struct piece *piece = mem_alloc(sizeof(*piece));
	if (!piece) {
		timeline_fail(&sim->timeline, -ENOMEM);
		return;
	}
	*piece = *draft;
	piece->request->pending++;
	drive_submit(drive, &piece->transfer);
}

void sim_transfer(struct request *request, struct extent extent, bool background)
{
	if (request)
		submit(&(struct piece){ .transfer.background = background, .request = request },
		       extent);
}

/* What a request wants of one column: runs of later rows follow on directly in the extent. */
struct share {
	uint64_t block, offset, blocks;
};

static unsigned quickest_copy(const struct sim_array *sim, const struct region *region,
			      unsigned column)
{
	unsigned best = 0;
	double least = 0;
	for (unsigned copy = 0; region->copies > 1 && copy < region->copies; copy++) {
		const struct drive *drive =
			&sim->drives[region_extent(region, copy * region->width + column).disk];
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
	const struct sim_move *move = &request->sim->move;
	bool write = request->access.write;
	unsigned first = write ? 0 : quickest_copy(request->sim, region, column);
	for (unsigned copy = first; copy < (write ? region->copies : first + 1); copy++) {
		struct extent home = region_extent(region, copy * region->width + column);
		struct piece piece = {
			.request = request, .heats = true, .block = share->block, .copy = copy
		};
		submit(&piece,
		       (struct extent){ home.disk, home.start + share->offset, share->blocks });
		if (write && move->active && move->from.extent.disk == home.disk &&
		    move->from.extent.start == home.start)
			sim_transfer(request,
				     (struct extent){ move->to.disk, move->to.start + share->offset,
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

void sim_access(struct sim_array *sim, const struct access *access)
{
	struct request *request = sim_begin(sim, NULL, NULL);
	if (!request)
		return;
	request->access = *access;
	sim->accesses_under_way++;
	sim->last_access = sim->timeline.now;
	sim_arm_slice(sim);
	const struct sim_file *file = &sim->files.at[access->file];
	uint64_t block = access->block, end = block + access->blocks;
	for (size_t i = sim_region_index(file, block); block < end && i < file->regions.count;
	     i++) {
		struct region region;
		sim_load_region(&file->regions.at[i], &region);
		send_to_region(request, &region, block, min_u64(end, region_end(&region)));
		block = region_end(&region);
	}
	sim_end(request);
}

int sim_drain(struct sim_array *sim)
{
	while (sim->accesses_under_way && timeline_step(&sim->timeline))
		;
	return sim->timeline.failure;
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

void sim_drop_transfers(struct sim_array *sim)
{
	for (unsigned disk = 0; disk < sim->drive_count; disk++) {
		drop_list(&sim->drives[disk].waiting);
		drop_list(&sim->drives[disk].background);
		drop_list(&sim->drives[disk].running);
	}
}
