/* Keeps a batch of requests under way until all have ended, or have been given up. */
#include "device.h"

/* One request may wait this many times the limit while its device completes others. */
enum { STARVATION_FACTOR = 10 };
/* A disk that has made no progress for this long has stalled, unless it may have been asleep. */
static const uint64_t STALL_TIME = 3 * SECOND, SPIN_UP_TIME = 20 * SECOND;
static const uint64_t SLEEPS_AFTER = 120 * SECOND;
static const uint64_t CHECK_INTERVAL = 250 * MILLISECOND;

/* Buffered reads copy into their buffers at the very end, so only threads can abandon them. */
static const struct carrier *choose_carrier(const struct batch *batch)
{
	bool any_file = false;
	for (const struct request *request = batch->requests;
	     request < batch->requests + batch->count; request++) {
		const struct device *device = request->device;
		if (device->fd >= 0 && (!device->direct || request->operation == OP_DISCARD))
			return thread_carrier();
		any_file |= device->fd >= 0;
	}
	if (!any_file)
		return memory_carrier();
	const struct carrier *ring = ring_carrier();
	return ring ? ring : thread_carrier();
}

static void finish(struct batch *batch, struct request *request)
{
	request->under_way = false;
	if (batch->finished)
		batch->finished(batch, request);
}

static void note_progress(struct device *device, uint64_t now)
{
	atomic_store_explicit(&device->last_progress, now, memory_order_relaxed);
}

/* Returns whether the carrier has it; otherwise it has ended. */
static bool start(struct batch *batch, const struct carrier *carrier, struct request *request,
		  uint64_t now)
{
	struct device *device = request->device;
	request->started = now;
	request->under_way = true;
	if (batch->starting)
		batch->starting(batch, request);
	if (device_is_late(device)) {
		request->error = -ETIMEDOUT;
	} else if (carrier->start(batch, request)) {
		return true;
	} else {
		request->error = device->ops->perform(request);
		note_progress(device, real_now());
	}
	finish(batch, request);
	return false;
}

static bool has_waited(const struct request *request, uint64_t limit)
{
	if (request->operation == OP_FLUSH || request->operation == OP_DISCARD)
		limit *= 2;
	return request->without_progress >= limit || request->waited >= STARVATION_FACTOR * limit;
}

static uint64_t stall_time(const struct request *request)
{
	const struct device *device = request->device;
	bool asleep = device->rotational && request->started > device->last_progress + SLEEPS_AFTER;
	return asleep ? SPIN_UP_TIME : STALL_TIME;
}

static bool gives_up(struct batch *batch, struct request *request)
{
	bool timed_out = has_waited(request, device_timeout(request->device));
	if (!timed_out && !request->device->late && !has_waited(request, stall_time(request)))
		return false;
	bool unwanted = batch->stalled && batch->stalled(batch, request, timed_out);
	request->stalled = true;
	return timed_out || unwanted;
}

/* Waiting is counted in checks, not read off a clock, so a paused process blames no disk. */
struct watch {
	uint64_t interval, last_check;
};

static size_t abandon_stalled(struct batch *batch, const struct carrier *carrier, size_t started,
			      const struct watch *watch)
{
	size_t abandoned = 0;
	for (struct request *request = batch->requests; started--; request++) {
		if (!request->under_way)
			continue;
		request->waited += watch->interval;
		request->without_progress += watch->interval;
		if (request->device->last_progress > watch->last_check)
			request->without_progress = 0;
		if (!gives_up(batch, request) || !carrier->abandon(batch, request))
			continue;
		request->abandoned = true;
		request->error = -ETIMEDOUT;
		finish(batch, request);
		abandoned++;
	}
	return abandoned;
}

int batch_run(struct batch *batch)
{
	if (!batch->count)
		return 0;
	about_to_wait();
	const struct carrier *carrier = choose_carrier(batch);
	size_t devices = batch->devices ? batch->devices : batch->count;
	size_t window = min_u64(carrier->most, carrier->per_device * devices), abandoned = 0;
	uint64_t now = real_now();
	struct watch watch = { min_u64(device_timeout(batch->requests->device) / 4, CHECK_INTERVAL),
			       now };

	for (size_t started = 0, carried = 0; started < batch->count || carried > abandoned;) {
		if (started < batch->count && carried - abandoned < window) {
			carried += start(batch, carrier, &batch->requests[started++], now);
			continue;
		}
		struct request *request = carrier->wait(batch, watch.interval);
		now = real_now();
		if (request) {
			note_progress(request->device, now);
			finish(batch, request);
			carried--;
		}
		if (now >= watch.last_check + watch.interval) {
			abandoned += abandon_stalled(batch, carrier, started, &watch);
			watch.last_check = now;
		}
	}
	if (abandoned && carrier->leave_behind)
		carrier->leave_behind(batch);
	for (size_t i = 0; i < batch->count; i++)
		if (batch->requests[i].error)
			return batch->requests[i].error;
	return 0;
}

int requests_run(struct request *requests, size_t count)
{
	return batch_run(&(struct batch){ .requests = requests, .count = count });
}

static bool never_wanted(struct batch *batch UNUSED, struct request *request UNUSED,
			 bool timed_out UNUSED)
{
	return true;
}

int request_try(struct request *request)
{
	return batch_run(
		&(struct batch){ .requests = request, .count = 1, .stalled = never_wanted });
}

int device_do(struct device *device, enum operation operation, uint64_t block, uint64_t blocks,
	      void *data)
{
	struct request request = request_for(device, operation, block, blocks, data);
	return requests_run(&request, 1);
}

/* A disk that cannot be read at its start, middle or end is gone; any other has bad sectors. */
bool device_is_alive(struct device *device)
{
	enum { TRIES = 3 };
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	for (unsigned i = 0; i < TRIES; i++) {
		struct request read = request_for(device, OP_READ,
						  (device->blocks - 1) / (TRIES - 1) * i, 1, block);
		if (!request_try(&read))
			return true;
	}
	return false;
}
