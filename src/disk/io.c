/* A pool's reads, writes and flushes: sorting, merging, and what follows an error. */
#include "pool.h"

#include <stdlib.h>

/* A call of at most this many needs no allocation; a larger one falls back on slices of it. */
enum { SMALL_CALL = 32 };

/* The ios that one request serves. */
struct span {
	struct io **first;
	unsigned count, disk;
};

/* Each array has a place for every io of a call. */
struct scratch {
	struct io **order;
	struct iovec *parts;
	struct request *requests;
	struct span *spans;
};

struct call {
	struct batch batch;
	struct pool *pool;
	enum operation operation;
	enum io_class io_class;
	bool retrying;
	struct scratch scratch;
	struct disk_set troubled; /* the disks that failed a request, and the last reason */
	int cause;
};

/* ---- planning ---- */

static bool admissible(const struct call *call, const struct io *io)
{
	if (io->disk >= MAX_DISKS)
		return false;
	const struct member *member = &call->pool->members[io->disk];
	bool writes = call->operation == OP_WRITE;
	if (!disk_answers(member->state) || (writes && member->unwritable))
		return false;
	uint64_t margin = writes ? LABEL_ZONE_BLOCKS : 0, end = member->blocks;
	return io->block >= margin && io->block < end && io->block + io->blocks + margin <= end;
}

static int compare_ios(const void *left, const void *right)
{
	const struct io *a = *(struct io *const *)left, *b = *(struct io *const *)right;
	if (a->disk != b->disk)
		return a->disk - b->disk;
	if (a->block != b->block)
		return a->block < b->block ? -1 : 1;
	return (a > b) - (a < b);
}

static void sort_if_needed(struct io **order, size_t count)
{
	for (size_t i = 1; i < count; i++) {
		if (compare_ios(&order[i - 1], &order[i]) > 0) {
			qsort(order, count, sizeof(*order), compare_ios);
			return;
		}
	}
}

/* Large calls come striped, and ascending on each disk: dealing them out is all they need. */
static void sort(struct io **order, size_t count, struct io **spare)
{
	if (count <= SMALL_CALL) {
		sort_if_needed(order, count);
		return;
	}
	size_t next[MAX_DISKS + 1] = { 0 };
	memcpy(spare, order, count * sizeof(*order));
	for (size_t i = 0; i < count; i++)
		next[spare[i]->disk + 1]++;
	for (unsigned disk = 1; disk < MAX_DISKS; disk++)
		next[disk] += next[disk - 1];
	for (size_t i = 0; i < count; i++)
		order[next[spare[i]->disk]++] = spare[i];
	for (size_t disk = 0, start = 0; start < count; start = next[disk++])
		sort_if_needed(order + start, next[disk] - start);
}

/* What is left to plan for one disk. */
struct lane {
	struct io **next, **end;
	struct device *device;
};

static void add_part(struct request *request, const struct io *io)
{
	struct iovec *end = request->parts + request->part_count;
	size_t bytes = (size_t)io->blocks * BLOCK_BYTES;
	if (request->part_count && (char *)end[-1].iov_base + end[-1].iov_len == io->data)
		end[-1].iov_len += bytes;
	else
		request->parts[request->part_count++] = (struct iovec){ io->data, bytes };
	request->blocks += io->blocks;
}

static void plan_request(struct call *call, struct lane *lane)
{
	struct io **first = lane->next;
	struct request *request = &call->scratch.requests[call->batch.count];
	*request = request_for(lane->device, call->operation, (*first)->block, 0, NULL);
	request->parts = &call->scratch.parts[first - call->scratch.order];
	do
		add_part(request, *lane->next++);
	while (!call->retrying && lane->next < lane->end &&
	       (*lane->next)->block == request->block + request->blocks &&
	       request->blocks + (*lane->next)->blocks <= REQUEST_BLOCKS);
	call->scratch.spans[call->batch.count++] =
		(struct span){ first, lane->next - first, (*first)->disk };
}

/* The disks take turns, so that all of them start at once, each going upwards. */
static void plan(struct call *call, size_t count)
{
	struct lane lanes[MAX_DISKS];
	unsigned lane_count = 0;
	for (struct io **at = call->scratch.order, **end = at + count; at < end;) {
		struct lane lane = { at, at, call->pool->members[(*at)->disk].device };
		while (at < end && (*at)->disk == (*lane.next)->disk)
			lane.end = ++at;
		if (lane.device) /* otherwise it was removed this moment, and the error stays */
			lanes[lane_count++] = lane;
	}
	call->batch.requests = call->scratch.requests;
	call->batch.count = 0;
	call->batch.devices = lane_count;
	while (lane_count) {
		unsigned kept = 0;
		for (unsigned i = 0; i < lane_count; i++) {
			plan_request(call, &lanes[i]);
			if (lanes[i].next < lanes[i].end)
				lanes[kept++] = lanes[i];
		}
		lane_count = kept;
	}
}

/* ---- running ---- */

static void count_error(struct pool *pool, unsigned disk, enum operation operation)
{
	struct record *record = &pool->records[disk];
	pthread_mutex_lock(&pool->lock);
	uint32_t *errors = operation == OP_READ ? &record->read_errors : &record->write_errors;
	*errors += *errors < UINT32_MAX;
	pthread_mutex_unlock(&pool->lock);
}

static void starting(struct batch *batch, struct request *request)
{
	struct call *call = CONTAINER_OF(batch, struct call, batch);
	unsigned disk = call->scratch.spans[request - batch->requests].disk;
	meter_start(&call->pool->members[disk].meter, call->io_class);
}

static void finished(struct batch *batch, struct request *request)
{
	struct call *call = CONTAINER_OF(batch, struct call, batch);
	const struct span *span = &call->scratch.spans[request - batch->requests];
	meter_finish(&call->pool->members[span->disk].meter, request, call->io_class);
	for (unsigned i = 0; !request->error && i < span->count; i++)
		span->first[i]->error = 0;
	if (!request->error)
		return;
	disk_set_add(&call->troubled, span->disk);
	call->cause = request->error;
	if (!call->retrying)
		count_error(call->pool, span->disk, call->operation);
	/* At once, since another thread's flush may be told nothing of what this one lost. */
	if (call->operation == OP_FLUSH)
		member_fail(call->pool, span->disk, OP_FLUSH, request->error);
}

/* Tries every io that has an error, which all have at first. Returns whether a disk failed one. */
static bool attempt(struct call *call, struct io *ios, size_t count)
{
	size_t wanted = 0;
	for (struct io *io = ios; io < ios + count; io++) {
		if (!io->error || !admissible(call, io))
			continue;
		if (io->blocks)
			call->scratch.order[wanted++] = io;
		else
			io->error = 0;
	}
	sort(call->scratch.order, wanted, (struct io **)call->scratch.spans);
	plan(call, wanted);
	call->troubled = (struct disk_set){ 0 };
	return batch_run(&call->batch) != 0;
}

bool device_is_alive(struct device *device)
{
	enum { TRIES = 3 };
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	for (unsigned i = 0; i < TRIES && !device->hung; i++)
		if (!device_do(device, OP_READ, (device->blocks - 1) / (TRIES - 1) * i, 1, block))
			return true;
	return false;
}

/* A disk that cannot be read at its start, middle or end is dead; any other has bad sectors. */
static void judge(struct call *call)
{
	disk_set_for_each(disk, &call->troubled) {
		struct device *device = call->pool->members[disk].device;
		if (!device || !disk_answers(pool_state(call->pool, disk)))
			continue;
		if (!device_is_alive(device))
			member_fail(call->pool, disk, OP_READ,
				    device->hung ? -ETIMEDOUT : call->cause);
		else if (call->retrying && call->operation == OP_WRITE)
			member_fail(call->pool, disk, OP_WRITE, call->cause);
	}
}

/* The second attempt merges nothing, so that one bad sector costs only the io that it is in. */
static void transfer_slice(struct call *call, struct io *ios, size_t count)
{
	call->retrying = false;
	if (!attempt(call, ios, count))
		return;
	judge(call);
	call->retrying = true;
	if (attempt(call, ios, count))
		judge(call);
}

static void transfer_small(struct call *call, struct io *ios, size_t count)
{
	struct io *order[SMALL_CALL];
	struct iovec parts[SMALL_CALL];
	struct request requests[SMALL_CALL];
	struct span spans[SMALL_CALL];
	call->scratch = (struct scratch){ order, parts, requests, spans };
	for (size_t done = 0; done < count; done += SMALL_CALL)
		transfer_slice(call, ios + done, min_u64(count - done, SMALL_CALL));
	call->scratch = (struct scratch){ 0 };
	call->batch.requests = NULL;
}

static bool transfer_large(struct call *call, struct io *ios, size_t count)
{
	struct scratch *scratch = &call->scratch;
	scratch->requests = mem_alloc(count * (sizeof(struct request) + sizeof(struct span) +
					       sizeof(struct iovec) + sizeof(struct io *)));
	if (!scratch->requests)
		return false;
	scratch->spans = (struct span *)(scratch->requests + count);
	scratch->parts = (struct iovec *)(scratch->spans + count);
	scratch->order = (struct io **)(scratch->parts + count);
	transfer_slice(call, ios, count);
	free(scratch->requests);
	return true;
}

static int set_errors(struct io *ios, size_t count, int error)
{
	for (size_t i = 0; i < count; i++)
		ios[i].error = error;
	return count ? error : 0;
}

static struct call call_for(struct pool *pool, enum operation operation, enum io_class io_class)
{
	return (struct call){ .batch = { .starting = starting, .finished = finished },
			      .pool = pool,
			      .operation = operation,
			      .io_class = io_class };
}

static int transfer(struct pool *pool, enum operation operation, struct io *ios, size_t count,
		    enum io_class io_class)
{
	struct call call = call_for(pool, operation, io_class);
	set_errors(ios, count, -EIO);
	if (count <= SMALL_CALL || !transfer_large(&call, ios, count))
		transfer_small(&call, ios, count);
	for (size_t i = 0; i < count; i++)
		if (ios[i].error)
			return ios[i].error;
	return 0;
}

int pool_read(struct pool *pool, struct io *ios, size_t count, enum io_class io_class)
{
	int error = transfer(pool, OP_READ, ios, count, io_class);
	if (error)
		pool_record_failures(pool);
	return error;
}

/* Also a write that succeeded waits for the labels: its caller may have skipped a failed disk. */
int pool_write(struct pool *pool, struct io *ios, size_t count, enum io_class io_class)
{
	if (pool->read_only)
		return set_errors(ios, count, -EROFS);
	int error = transfer(pool, OP_WRITE, ios, count, io_class);
	return pool_record_failures(pool) ? set_errors(ios, count, -EIO) : error;
}

static bool writable(struct pool *pool, unsigned disk)
{
	return disk_answers(pool_state(pool, disk)) && !pool->members[disk].unwritable;
}

/* A failed flush is never tried again: the second might succeed with the data gone. */
int pool_flush(struct pool *pool, struct disk_set *disks)
{
	struct request requests[MAX_DISKS];
	struct span spans[MAX_DISKS];
	struct call call = call_for(pool, OP_FLUSH, IO_METADATA);
	call.batch.requests = requests;
	call.scratch.spans = spans;
	disk_set_for_each(disk, disks) {
		struct device *device = pool->members[disk].device;
		if (pool->read_only || !device || !writable(pool, disk))
			continue;
		spans[call.batch.count] = (struct span){ .disk = disk };
		requests[call.batch.count++] = request_for(device, OP_FLUSH, 0, 0, NULL);
	}
	batch_run(&call.batch);

	int error = pool->read_only ? -EROFS : pool_record_failures(pool);
	unsigned asked = disk_set_count(disks);
	disk_set_for_each(disk, disks)
		if (error || !writable(pool, disk))
			disk_set_remove(disks, disk);
	if (disk_set_count(disks) == asked)
		return 0;
	return error ? error : -EIO;
}

void pool_discard(struct pool *pool, const struct extent *extents, size_t count)
{
	for (const struct extent *extent = extents; count-- && !pool->read_only; extent++) {
		if (!writable(pool, extent->disk))
			continue;
		struct device *device = pool->members[extent->disk].device;
		uint64_t end = pool_disk_blocks(pool, extent->disk) - LABEL_ZONE_BLOCKS;
		if (!device || (!device->image && pool_speed(pool, extent->disk).rotational) ||
		    extent->start < LABEL_ZONE_BLOCKS || extent->start >= end ||
		    extent->blocks > end - extent->start)
			continue;
		struct request request =
			request_for(device, OP_DISCARD, extent->start, extent->blocks, NULL);
		device->ops->perform(&request);
	}
}
