/* A pool's reads and writes: sorting, merging, retrying and waiting. */
#include "call.h"

#include <stdlib.h>

/* A call of at most this many needs no allocation; a larger one falls back on slices of it. */
enum { SMALL_CALL = 32 };

/* Each array has a place for every io of a call, as have the call's requests and spans. */
struct transfer {
	struct call call;
	struct io **order;
	struct iovec *parts;
};

/* ---- planning ---- */

static bool lies_on_disk(const struct call *call, const struct io *io)
{
	if (io->disk >= MAX_DISKS)
		return false;
	uint64_t margin = call->operation == OP_WRITE ? LABEL_ZONE_BLOCKS : 0;
	uint64_t end = call->pool->members[io->disk].blocks;
	return io->block >= margin && io->block < end && io->block + io->blocks + margin <= end;
}

static bool can_be_sent(const struct call *call, const struct io *io)
{
	return lies_on_disk(call, io) &&
	       member_serves(&call->pool->members[io->disk], call->operation);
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
struct queue {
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

static void plan_request(struct transfer *transfer, struct queue *queue)
{
	struct call *call = &transfer->call;
	struct io **first = queue->next;
	struct request *request = &call->batch.requests[call->batch.count];
	*request = request_for(queue->device, call->operation, (*first)->block, 0, NULL);
	request->parts = &transfer->parts[first - transfer->order];
	do
		add_part(request, *queue->next++);
	while (!call->retrying && queue->next < queue->end &&
	       (*queue->next)->block == request->block + request->blocks &&
	       request->blocks + (*queue->next)->blocks <= REQUEST_BLOCKS);
	call->spans[call->batch.count++] =
		(struct span){ first, queue->next - first, (*first)->disk };
}

/* The disks take turns, so that all of them start at once, each going upwards. */
static void plan(struct transfer *transfer, size_t count)
{
	struct call *call = &transfer->call;
	struct queue queues[MAX_DISKS];
	unsigned queue_count = 0;
	for (struct io **at = transfer->order, **end = at + count; at < end;) {
		struct queue queue = { at, at, call->pool->members[(*at)->disk].device };
		while (at < end && (*at)->disk == (*queue.next)->disk)
			queue.end = ++at;
		if (queue.device) /* otherwise it was removed this moment, and the error stays */
			queues[queue_count++] = queue;
	}
	call->batch.count = 0;
	call->batch.devices = queue_count;
	while (queue_count) {
		unsigned kept = 0;
		for (unsigned i = 0; i < queue_count; i++) {
			plan_request(transfer, &queues[i]);
			if (queues[i].next < queues[i].end)
				queues[kept++] = queues[i];
		}
		queue_count = kept;
	}
}

/* ---- running ---- */

/* Tries every io that has an error, which all have at first. Returns whether a disk failed one. */
static bool attempt(struct transfer *transfer, struct io *ios, size_t count)
{
	size_t wanted = 0;
	for (struct io *io = ios; io < ios + count; io++) {
		if (!io->error || !can_be_sent(&transfer->call, io))
			continue;
		if (io->blocks)
			transfer->order[wanted++] = io;
		else
			io->error = 0;
	}
	sort(transfer->order, wanted, (struct io **)transfer->call.spans);
	plan(transfer, wanted);
	return call_run(&transfer->call);
}

/* The second attempt merges nothing, so that one bad sector costs only the io that it is in. */
static void transfer_slice(struct transfer *transfer, struct io *ios, size_t count)
{
	transfer->call.retrying = false;
	if (!attempt(transfer, ios, count))
		return;
	transfer->call.retrying = true;
	attempt(transfer, ios, count);
}

static void transfer_small(struct call call, struct io *ios, size_t count)
{
	struct io *order[SMALL_CALL];
	struct iovec parts[SMALL_CALL];
	struct request requests[SMALL_CALL];
	struct span spans[SMALL_CALL];
	struct transfer transfer = { call, order, parts };
	transfer.call.batch.requests = requests;
	transfer.call.spans = spans;
	for (size_t done = 0; done < count; done += SMALL_CALL)
		transfer_slice(&transfer, ios + done, min_u64(count - done, SMALL_CALL));
}

static bool transfer_large(struct call call, struct io *ios, size_t count)
{
	struct request *requests = mem_alloc(count * (sizeof(struct request) + sizeof(struct span) +
						      sizeof(struct iovec) + sizeof(struct io *)));
	if (!requests)
		return false;
	struct transfer transfer = { .call = call };
	transfer.call.batch.requests = requests;
	transfer.call.spans = (struct span *)(requests + count);
	transfer.parts = (struct iovec *)(transfer.call.spans + count);
	transfer.order = (struct io **)(transfer.parts + count);
	transfer_slice(&transfer, ios, count);
	free(requests);
	return true;
}

static int set_errors(struct io *ios, size_t count, int error)
{
	for (size_t i = 0; i < count; i++)
		ios[i].error = error;
	return count ? error : 0;
}

static int first_error(const struct io *ios, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (ios[i].error)
			return ios[i].error;
	return 0;
}

/* ---- waiting ---- */

/* Each io of a read is a whole copy. A copy of a write may take several on its disk. */
static bool has_one_copy(const struct call *call, const struct io *ios, size_t count)
{
	struct disk_set good = { 0 };
	for (const struct io *io = ios; io < ios + count; io++)
		if (!io->error)
			disk_set_add(&good, io->disk);
	for (const struct io *io = ios; call->operation == OP_WRITE && io < ios + count; io++)
		if (io->error && io->disk < MAX_DISKS)
			disk_set_remove(&good, io->disk);
	return disk_set_count(&good);
}

/* Whether a disk that was out of service at some time since `mark` is back for another try. */
static bool await_disks(const struct call *call, const struct io *ios, size_t count, uint64_t mark,
			const struct disk_set *served)
{
	struct disk_set absent = { 0 };
	for (const struct io *io = ios; io < ios + count; io++)
		if (io->error && lies_on_disk(call, io) &&
		    (!disk_set_has(served, io->disk) ||
		     call->pool->members[io->disk].left_at > mark))
			disk_set_add(&absent, io->disk);
	return members_await(call->pool, &absent, call->operation);
}

/*
 * The last copy is read again over a few seconds, in case its errors pass. A disk that has just
 * shown that they do not is spared this, or each of its bad sectors would cost as much.
 */
static bool pause_after_errors(const struct call *call, const struct io *ios, size_t count,
			       uint64_t *pause)
{
	static const uint64_t LONGEST_PAUSE = 2 * SECOND, MEMORY = 60 * SECOND;
	const struct device *erring = NULL;
	uint64_t now = clock_now();
	for (const struct io *io = ios; io < ios + count; io++) {
		struct member *member =
			can_be_sent(call, io) ? &call->pool->members[io->disk] : NULL;
		if (member && *pause > LONGEST_PAUSE)
			member->unreadable_at = now;
		if (member && (!member->unreadable_at || now - member->unreadable_at > MEMORY))
			erring = member->device;
	}
	if (erring)
		erring->ops->sleep(*pause);
	*pause *= 4;
	return erring;
}

static struct disk_set serving_disks(const struct call *call, const struct io *ios, size_t count)
{
	struct disk_set serving = { 0 };
	for (const struct io *io = ios; call->wait != WAIT_FOR_NONE && io < ios + count; io++)
		if (can_be_sent(call, io))
			disk_set_add(&serving, io->disk);
	return serving;
}

static int transfer(struct call call, struct io *ios, size_t count)
{
	uint64_t pause = 125 * MILLISECOND;
	bool last_copy = call.wait == WAIT_FOR_ONE && call.operation == OP_READ;
	set_errors(ios, count, -EIO);
	for (unsigned waits = 0;; waits++) {
		uint64_t mark = pool_mark(call.pool);
		struct disk_set served = serving_disks(&call, ios, count);
		if (count <= SMALL_CALL || !transfer_large(call, ios, count))
			transfer_small(call, ios, count);
		int error = first_error(ios, count);
		if (!error || call.wait == WAIT_FOR_NONE ||
		    (call.wait == WAIT_FOR_ONE && has_one_copy(&call, ios, count)) ||
		    waits >= MOST_WAITS + pool_disk_limit(call.pool))
			return error;
		if (!await_disks(&call, ios, count, mark, &served) &&
		    !(last_copy && pause_after_errors(&call, ios, count, &pause)))
			return error;
	}
}

int pool_read_some(struct pool *pool, struct io *ios, size_t count, enum io_class io_class,
		   enum wait_for wait)
{
	return transfer(call_for(pool, OP_READ, io_class, wait), ios, count);
}

int pool_read(struct pool *pool, struct io *ios, size_t count, enum io_class io_class)
{
	return pool_read_some(pool, ios, count, io_class, WAIT_FOR_ALL);
}

bool pool_read_another(struct pool *pool, struct io *copies, unsigned count, enum io_class io_class)
{
	struct io unread[MAX_COPIES];
	unsigned left = 0;
	for (unsigned copy = 0; copy < count; copy++)
		if (copies[copy].error)
			unread[left++] = copies[copy];
	pool_read_some(pool, unread, left, io_class, WAIT_FOR_ONE);
	bool any = false;
	for (unsigned copy = 0, next = 0; copy < count; copy++) {
		if (!copies[copy].error)
			continue;
		copies[copy].error = unread[next++].error;
		any |= !copies[copy].error;
	}
	return any;
}

static void note_misses(const struct call *call, const struct io *ios, size_t count)
{
	struct pool *pool = call->pool;
	pthread_mutex_lock(&pool->lock);
	for (const struct io *io = ios; io < ios + count; io++)
		if (io->error && io->blocks && lies_on_disk(call, io))
			member_miss(pool, io->disk, io->block, io->blocks);
	pthread_mutex_unlock(&pool->lock);
}

/* Also a write that succeeded waits for the labels: its caller may have skipped a disk. */
int pool_write_some(struct pool *pool, struct io *ios, size_t count, enum io_class io_class,
		    enum wait_for wait)
{
	if (pool->read_only)
		return set_errors(ios, count, -EROFS);
	struct call call = call_for(pool, OP_WRITE, io_class, wait);
	int error = transfer(call, ios, count);
	if (error)
		note_misses(&call, ios, count);
	return pool_record_lapses(pool) ? set_errors(ios, count, -EIO) : error;
}

int pool_write(struct pool *pool, struct io *ios, size_t count, enum io_class io_class)
{
	return pool_write_some(pool, ios, count, io_class, WAIT_FOR_ALL);
}
