/* Counts a disk's requests, and refines its speed from those that show it clearly. */
#include "meter.h"

#include <math.h>

static const double BUSY_HALF_LIFE = 3.0 * SECOND;
static const double LATENCY_WEIGHT = 1.0 / 32;
/* A figure stands until a median is further off than this, so that equal disks stay equal. */
static const double TOLERATED_RATIO = 1.4;

enum { SMALL_BLOCKS = 16, LARGE_BLOCKS = 64, FAR_FRACTION = 16 };

void meter_reset(struct meter *meter, struct speed speed)
{
	pthread_mutex_lock(&meter->lock);
	meter->reads = meter->writes = meter->flushes = 0;
	meter->read_bytes = meter->written_bytes = meter->last_program_io = 0;
	meter->busy = meter->latency_seconds = 0;
	meter->positions.count = meter->transfers.count = 0;
	meter->speed = speed;
	meter->slowness = (struct slowness){ 0 };
	pthread_mutex_unlock(&meter->lock);
}

static void age_busy(struct meter *meter, uint64_t now)
{
	if (now <= meter->busy_as_of)
		return;
	double kept = exp2(-(double)(now - meter->busy_as_of) / BUSY_HALF_LIFE);
	meter->busy = meter->busy * kept + (meter->program_queue ? 1 - kept : 0);
	meter->busy_as_of = now;
}

void meter_start(struct meter *meter, enum io_class io_class)
{
	pthread_mutex_lock(&meter->lock);
	meter->overlapped = meter->queue++ > 0;
	if (io_class == IO_PROGRAM) {
		if (!meter->program_queue)
			age_busy(meter, clock_now());
		meter->program_queue++;
	}
	pthread_mutex_unlock(&meter->lock);
}

/* Adds a sample. When there are enough, goes half of the way to their median if that is far off. */
static double refined(struct samples *samples, double sample, double present)
{
	samples->seconds[samples->count++] = (float)sample;
	if (samples->count < METER_SAMPLES)
		return present;
	samples->count = 0;
	double ratio = median(samples->seconds, METER_SAMPLES) / present;
	if (ratio < TOLERATED_RATIO && ratio > 1 / TOLERATED_RATIO)
		return present;
	return present * sqrt(fmin(fmax(ratio, 1.0 / 16), 16));
}

/*
 * Only reads tell, because a cache hides the time of a write. A small one that had the disk to
 * itself, far from the last, shows positioning; a large one that was queued right behind its
 * neighbour shows the transfer rate.
 */
static void refine(struct meter *meter, const struct request *request, uint64_t now)
{
	const struct device *device = request->device;
	double bytes = (double)request->blocks * BLOCK_BYTES;
	double position = meter->speed.position_seconds, rate = meter->speed.bytes_per_second;
	uint64_t distance =
		max_u64(request->block, meter->head) - min_u64(request->block, meter->head);

	if (!meter->overlapped && request->blocks <= SMALL_BLOCKS &&
	    distance > device->blocks / FAR_FRACTION)
		position =
			refined(&meter->positions,
				(double)(now - request->started) / SECOND - bytes / rate, position);
	else if (!distance && request->blocks >= LARGE_BLOCKS &&
		 request->started < meter->last_finish)
		rate = 1 / refined(&meter->transfers,
				   (double)(now - meter->last_finish) / SECOND / bytes, 1 / rate);
	else
		return;
	meter->speed = speed_of(device, position, rate);
}

/* One stall makes one sample, however long it is, so only a disk that stays slow is called so. */
static void watch_slowness(struct meter *meter, const struct request *request, uint64_t now)
{
	static const double SAMPLE_SECONDS = 0.25, NOTICEABLE_SECONDS = 0.02;
	enum { SAMPLE_REQUESTS = 64, SLOW_SAMPLES = 8, SLOW_FACTOR = 10, RECOVERED_FACTOR = 3 };
	struct slowness *slowness = &meter->slowness;
	slowness->taken_seconds +=
		(double)(now - min_u64(now, max_u64(request->started, meter->last_finish))) /
		SECOND;
	slowness->expected_seconds +=
		meter->speed.position_seconds +
		(double)request->blocks * BLOCK_BYTES / meter->speed.bytes_per_second;
	if (++slowness->requests < SAMPLE_REQUESTS && slowness->taken_seconds < SAMPLE_SECONDS)
		return;
	double factor = slowness->taken_seconds / slowness->expected_seconds;
	bool slow = factor > (slowness->factor > 0 ? RECOVERED_FACTOR : SLOW_FACTOR) &&
		    slowness->taken_seconds > NOTICEABLE_SECONDS * slowness->requests;
	unsigned samples = slow ? slowness->slow_samples + 1 : 0;
	*slowness = (struct slowness){ .slow_samples = samples,
				       .factor = samples >= SLOW_SAMPLES ? factor : 0,
				       .as_of = clock_now() };
}

/* A disk that is avoided gives no samples, so after a while it gets another chance. */
static struct speed present_speed(struct meter *meter)
{
	static const uint64_t MEMORY = 600 * SECOND;
	struct speed speed = meter->speed;
	if (meter->slowness.factor > 0 && clock_now() - meter->slowness.as_of > MEMORY)
		meter->slowness = (struct slowness){ 0 };
	if (meter->slowness.factor > 0) {
		speed.position_seconds *= meter->slowness.factor;
		speed.bytes_per_second /= meter->slowness.factor;
	}
	return speed;
}

static void count_request(struct meter *meter, const struct request *request)
{
	uint64_t bytes = request->blocks * BLOCK_BYTES;
	if (request->operation == OP_READ) {
		meter->reads++;
		meter->read_bytes += bytes;
	} else if (request->operation == OP_WRITE) {
		meter->writes++;
		meter->written_bytes += bytes;
	} else {
		meter->flushes++;
	}
}

void meter_finish(struct meter *meter, const struct request *request, enum io_class io_class)
{
	pthread_mutex_lock(&meter->lock);
	meter->queue--;
	if (io_class == IO_PROGRAM) {
		meter->last_program_io = clock_now();
		if (meter->program_queue == 1)
			age_busy(meter, meter->last_program_io);
		meter->program_queue--;
	}
	count_request(meter, request);
	/* A disk in memory keeps the speed that it was given, so that tests repeat. */
	if (request->device->fd >= 0 && request->blocks && !request->error) {
		uint64_t now = real_now();
		double seconds = (double)(now - request->started) / SECOND;
		double weight = meter->latency_seconds > 0 ? LATENCY_WEIGHT : 1;
		meter->latency_seconds += (seconds - meter->latency_seconds) * weight;
		watch_slowness(meter, request, now);
		if (request->operation == OP_READ && !meter->slowness.slow_samples)
			refine(meter, request, now);
		meter->head = request->block + request->blocks;
		meter->last_finish = now;
	}
	pthread_mutex_unlock(&meter->lock);
}

struct speed meter_speed(struct meter *meter)
{
	pthread_mutex_lock(&meter->lock);
	struct speed speed = present_speed(meter);
	pthread_mutex_unlock(&meter->lock);
	return speed;
}

void meter_forget_slowness(struct meter *meter)
{
	pthread_mutex_lock(&meter->lock);
	meter->slowness = (struct slowness){ 0 };
	pthread_mutex_unlock(&meter->lock);
}

struct speed meter_usual_speed(struct meter *meter)
{
	pthread_mutex_lock(&meter->lock);
	struct speed speed = meter->speed;
	pthread_mutex_unlock(&meter->lock);
	return speed;
}

void meter_read(struct meter *meter, struct disk_status *status)
{
	pthread_mutex_lock(&meter->lock);
	age_busy(meter, clock_now());
	status->speed = present_speed(meter);
	status->slowdown = meter->slowness.factor;
	status->reads = meter->reads;
	status->writes = meter->writes;
	status->flushes = meter->flushes;
	status->read_bytes = meter->read_bytes;
	status->written_bytes = meter->written_bytes;
	status->queue = meter->queue;
	status->busy = meter->busy;
	status->latency_seconds = meter->latency_seconds;
	status->last_program_io = meter->program_queue ? meter->busy_as_of : meter->last_program_io;
	pthread_mutex_unlock(&meter->lock);
}
