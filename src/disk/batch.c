/* Keeps a batch of requests under way until all have ended, or their devices have hung. */
#include "device.h"

/* One request may wait this many deadlines while its device completes others, or flushes. */
enum { STARVED_DEADLINES = 10, FLUSH_DEADLINES = 4 };

/* Buffered reads copy into their buffers at the very end, so only threads can abandon them. */
static const struct carrier *choose_carrier(const struct batch *batch)
{
	bool any_file = false;
	for (size_t i = 0; i < batch->count; i++) {
		const struct device *device = batch->requests[i].device;
		if (device->fd >= 0 && !device->direct)
			return thread_carrier();
		any_file |= device->fd >= 0;
	}
	const struct carrier *ring = any_file ? ring_carrier() : NULL;
	return ring ? ring : thread_carrier();
}

static void finish(struct batch *batch, struct request *request)
{
	request->under_way = false;
	if (request->error == -ETIMEDOUT)
		request->device->hung = true;
	if (batch->finished)
		batch->finished(batch, request);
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
	if (device->fd >= 0 && device->hung)
		request->error = -ETIMEDOUT;
	else if (device->fd >= 0 && carrier->start(batch, request))
		return true;
	else
		request->error = device->ops->perform(request);
	finish(batch, request);
	return false;
}

static bool is_hung(const struct request *request, uint64_t now)
{
	uint64_t deadline = io_deadline();
	uint64_t patience = request->operation == OP_FLUSH ? FLUSH_DEADLINES * deadline : deadline;
	return request->device->hung || now > request->started + STARVED_DEADLINES * deadline ||
	       now > max_u64(request->started, request->device->last_progress) + patience;
}

static size_t abandon_hung(struct batch *batch, const struct carrier *carrier, size_t started,
			   uint64_t now)
{
	size_t abandoned = 0;
	for (struct request *request = batch->requests; started--; request++) {
		if (!request->under_way || !is_hung(request, now))
			continue;
		request->device->hung = true;
		if (!carrier->abandon(batch, request))
			continue;
		request->error = -ETIMEDOUT;
		finish(batch, request);
		abandoned++;
	}
	return abandoned;
}

int batch_run(struct batch *batch)
{
	about_to_wait();
	const struct carrier *carrier = choose_carrier(batch);
	size_t devices = batch->devices ? batch->devices : batch->count;
	size_t window = min_u64(carrier->most, carrier->per_device * devices);
	uint64_t patrol = min_u64(io_deadline() / 4, SECOND);
	uint64_t now = real_now(), next_patrol = now + patrol;

	for (size_t started = 0, carried = 0; started < batch->count || carried;) {
		if (started < batch->count && carried < window) {
			carried += start(batch, carrier, &batch->requests[started++], now);
			continue;
		}
		struct request *request = carrier->wait(batch, patrol);
		now = real_now();
		if (request) {
			atomic_store_explicit(&request->device->last_progress, now,
					      memory_order_relaxed);
			finish(batch, request);
			carried--;
		}
		if (now >= next_patrol) {
			carried -= abandon_hung(batch, carrier, started, now);
			next_patrol = now + patrol;
		}
	}
	for (size_t i = 0; i < batch->count; i++)
		if (batch->requests[i].error)
			return batch->requests[i].error;
	return 0;
}

int requests_run(struct request *requests, size_t count)
{
	return batch_run(&(struct batch){ .requests = requests, .count = count });
}
