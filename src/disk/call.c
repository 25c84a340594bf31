/* What a pool makes of the requests that it sends: counts, stalls and errors. */
#include "call.h"

static void count_error(struct pool *pool, unsigned disk, enum operation operation)
{
	struct record *record = &pool->records[disk];
	pthread_mutex_lock(&pool->lock);
	uint32_t *errors = operation == OP_READ ? &record->read_errors : &record->write_errors;
	*errors += *errors < UINT32_MAX;
	pthread_mutex_unlock(&pool->lock);
}

static const struct span *span_of(const struct call *call, const struct request *request)
{
	return &call->spans[request - call->batch.requests];
}

static void starting(struct batch *batch, struct request *request)
{
	struct call *call = CONTAINER_OF(batch, struct call, batch);
	meter_start(&call->pool->members[span_of(call, request)->disk].meter, call->io_class);
}

static void finished(struct batch *batch, struct request *request)
{
	struct call *call = CONTAINER_OF(batch, struct call, batch);
	const struct span *span = span_of(call, request);
	struct member *member = &call->pool->members[span->disk];
	meter_finish(&member->meter, request, call->io_class);
	if (!request->error) {
		if (request->operation == OP_WRITE && span->count)
			missed_log_wrote(&member->missed, request->block, request->blocks);
		for (unsigned i = 0; i < span->count; i++)
			span->first[i]->error = 0;
		disk_set_add(&call->answered, span->disk);
		return;
	}
	if (request->abandoned || request->device->late) {
		member_suffer(call->pool, span->disk, request->device, TROUBLE_STALL, 0);
		return;
	}
	disk_set_add(&call->troubled, span->disk);
	call->cause = request->error;
	if (!call->retrying && !is_hosts_fault(request->error))
		count_error(call->pool, span->disk, request->operation);
	/* At once, since another thread's flush may be told nothing of what this one lost. */
	if (request->operation == OP_FLUSH)
		member_suffer(call->pool, span->disk, request->device, TROUBLE_FLUSH,
			      request->error);
}

static bool has_other_writable(struct pool *pool, unsigned disk)
{
	for (unsigned other = 0; other < pool->disk_limit; other++)
		if (other != disk && disk_takes_writes(pool_state(pool, other)))
			return true;
	return false;
}

/* A disk that this call must wait for is taken out of service too, so that others go around it. */
static bool stalled(struct batch *batch, struct request *request, bool timed_out)
{
	struct call *call = CONTAINER_OF(batch, struct call, batch);
	unsigned disk = span_of(call, request)->disk;
	struct disk_set others = call->answered;
	disk_set_remove(&others, disk);
	bool gives_up = call->wait == WAIT_FOR_NONE ||
			(call->wait == WAIT_FOR_ONE && disk_set_count(&others));
	bool warns = call->wait == WAIT_FOR_ALL && !request->stalled &&
		     has_other_writable(call->pool, disk);
	if (timed_out || gives_up || warns)
		member_suffer(call->pool, disk, request->device,
			      timed_out ? TROUBLE_TIMEOUT : TROUBLE_STALL, 0);
	return gives_up;
}

struct call call_for(struct pool *pool, enum operation operation, enum io_class io_class,
		     enum wait_for wait)
{
	return (struct call){
		.batch = { .starting = starting, .finished = finished, .stalled = stalled },
		.pool = pool,
		.operation = operation,
		.io_class = io_class,
		.wait = wait,
	};
}

bool call_run(struct call *call)
{
	call->troubled = (struct disk_set){ 0 };
	batch_run(&call->batch);
	disk_set_for_each(disk, &call->troubled) {
		struct device *device = call->pool->members[disk].device;
		if (device)
			member_diagnose(call->pool, disk, device, call->cause,
					call->retrying && call->operation == OP_WRITE);
	}
	return disk_set_count(&call->troubled);
}
