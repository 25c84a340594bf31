/* A pool's flushes and discards. */
#include "call.h"

/* Moves from `left` to `flushed` those that succeed, and drops those that no longer can. */
static void flush_once(struct call *call, uint64_t mark, struct disk_set *left,
		       struct disk_set *flushed)
{
	struct pool *pool = call->pool;
	struct request requests[MAX_DISKS];
	struct span spans[MAX_DISKS];
	uint64_t numbers[MAX_DISKS], began = pool_mark(pool);
	call->batch.requests = requests;
	call->batch.count = 0;
	call->spans = spans;
	disk_set_for_each(disk, left) {
		struct member *member = &pool->members[disk];
		struct device *device = member->device;
		if (!device || !member_serves(member, OP_FLUSH))
			continue;
		numbers[disk] = missed_log_begin_flush(&member->missed);
		spans[call->batch.count] = (struct span){ .disk = disk };
		requests[call->batch.count++] = request_for(device, OP_FLUSH, 0, 0, NULL);
	}
	call_run(call);
	disk_set_for_each(disk, left) {
		bool answered = disk_set_has(&call->answered, disk);
		if (answered && !pool_lost_cache(pool, disk, began))
			missed_log_end_flush(&pool->members[disk].missed, numbers[disk]);
		if (answered && !pool_lost_cache(pool, disk, mark))
			disk_set_add(flushed, disk);
		if (answered || pool_lost_cache(pool, disk, mark))
			disk_set_remove(left, disk);
	}
	call->answered = *flushed;
	call->batch.requests = NULL;
	call->spans = NULL;
}

/* A failed flush is never tried again: the second might succeed with the data gone. */
int pool_flush_since(struct pool *pool, struct disk_set *disks, uint64_t mark, enum wait_for wait)
{
	struct call call = call_for(pool, OP_FLUSH, IO_METADATA, wait);
	struct disk_set left = *disks, flushed = { 0 };
	for (unsigned waits = 0; !pool->read_only; waits++) {
		flush_once(&call, mark, &left, &flushed);
		if (wait == WAIT_FOR_NONE || (wait == WAIT_FOR_ONE && disk_set_count(&flushed)) ||
		    waits == MOST_WAITS + disk_set_count(disks) ||
		    !members_await(pool, &left, OP_FLUSH))
			break;
	}
	int error = pool->read_only ? -EROFS : pool_record_lapses(pool);
	if (!error && disk_set_count(&flushed) < disk_set_count(disks))
		error = -EIO;
	else if (error)
		flushed = (struct disk_set){ 0 };
	*disks = flushed;
	return error;
}

int pool_flush(struct pool *pool, struct disk_set *disks)
{
	return pool_flush_since(pool, disks, pool_mark(pool), WAIT_FOR_ALL);
}

static bool may_discard(struct pool *pool, const struct device *device, struct extent extent)
{
	const struct member *member = &pool->members[extent.disk];
	uint64_t end = member->blocks - LABEL_ZONE_BLOCKS;
	return member_serves(member, OP_DISCARD) && !member->stalls_on_discard &&
	       !member->rejoining && (device->image || !pool_speed(pool, extent.disk).rotational) &&
	       extent.start >= LABEL_ZONE_BLOCKS && extent.start < end &&
	       extent.blocks <= end - extent.start;
}

/* One that stalls keeps its disk out of service until it ends, so it cannot hit new data. */
void pool_discard(struct pool *pool, const struct extent *extents, size_t count)
{
	for (const struct extent *extent = extents; count-- && !pool->read_only; extent++) {
		struct device *device =
			extent->disk < MAX_DISKS ? pool->members[extent->disk].device : NULL;
		if (!device || !may_discard(pool, device, *extent))
			continue;
		struct request request =
			request_for(device, OP_DISCARD, extent->start, extent->blocks, NULL);
		request_try(&request);
		if (!request.abandoned)
			continue;
		pool->members[extent->disk].stalls_on_discard = true;
		member_suffer(pool, extent->disk, device, TROUBLE_STALL, 0);
	}
}
