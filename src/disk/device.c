/* What is the same for every kind of device. */
#include "device.h"

#include <stdlib.h>

enum { PARALLEL_THREADS = 32 };

static const uint64_t DEFAULT_TIMEOUT = 180 * SECOND;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static _Atomic uint64_t forced_timeout;

static void read_environment(void)
{
	const char *text = getenv("FIVEFS_IO_DEADLINE_MS");
	forced_timeout = text ? min_u64(strtoull(text, NULL, 10), UINT32_MAX) * MILLISECOND : 0;
}

void devices_set_deadline(uint64_t nanoseconds)
{
	pthread_once(&once, read_environment);
	forced_timeout = nanoseconds;
}

uint64_t device_timeout(const struct device *device)
{
	pthread_once(&once, read_environment);
	uint64_t timeout = forced_timeout ? forced_timeout : device->timeout;
	return timeout ? timeout : DEFAULT_TIMEOUT;
}

bool device_is_late(struct device *device)
{
	if (!device->late)
		return false;
	device->ops->reap(device);
	return device->late;
}

void device_end_late(struct device *device, bool failed)
{
	if (failed)
		device->late_failure = true;
	device->late--;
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

const char *device_path(const struct device *device)
{
	return device->path;
}

uint64_t device_blocks(const struct device *device)
{
	return device->blocks;
}

void devices_close(struct device **devices, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		if (devices[i])
			devices[i]->ops->close(devices[i]);
}

struct request request_for(struct device *device, enum operation operation, uint64_t block,
			   uint64_t blocks, void *data)
{
	return (struct request){ .device = device,
				 .operation = operation,
				 .block = block,
				 .blocks = blocks,
				 .part_count = data != NULL,
				 .whole = { data, blocks * BLOCK_BYTES } };
}

struct iovec *request_parts(struct request *request)
{
	return request->parts ? request->parts : &request->whole;
}

bool request_advance(struct request *request, size_t bytes)
{
	request->moved_bytes += bytes;
	if (request->moved_bytes >= request->blocks * BLOCK_BYTES)
		return false;
	while (request->parts && bytes >= request->parts->iov_len) {
		bytes -= request->parts++->iov_len;
		request->part_count--;
	}
	struct iovec *part = request_parts(request);
	*part = (struct iovec){ (char *)part->iov_base + bytes, part->iov_len - bytes };
	return true;
}

int device_do(struct device *device, enum operation operation, uint64_t block, uint64_t blocks,
	      void *data)
{
	struct request request = request_for(device, operation, block, blocks, data);
	return requests_run(&request, 1);
}

struct share {
	void (*work)(void *context, unsigned index);
	void *context;
	unsigned count;
	atomic_uint next;
};

static void *take_shares(void *argument)
{
	struct share *share = argument;
	for (unsigned index; (index = share->next++) < share->count;)
		share->work(share->context, index);
	return NULL;
}

void in_parallel(unsigned count, void (*work)(void *context, unsigned index), void *context)
{
	struct share share = { work, context, count, 0 };
	pthread_t threads[PARALLEL_THREADS];
	unsigned started = 0;
	while (started + 1 < count && started < PARALLEL_THREADS &&
	       !pthread_create(&threads[started], NULL, take_shares, &share))
		started++;
	take_shares(&share);
	while (started)
		pthread_join(threads[--started], NULL);
}
