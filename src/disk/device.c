/* What is the same for every kind of device. */
#include "device.h"

#include <inttypes.h>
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

int device_check_size(const struct device *device, struct error *error)
{
	uint64_t bytes = device->blocks * BLOCK_BYTES;
	if (bytes >= MIN_DISK_BYTES)
		return 0;
	return fail(error, -EINVAL,
		    "%s is too small: it has room for %" PRIu64
		    " bytes\nuse a disk of at least %s (%llu bytes)",
		    device->path, bytes, size_format(MIN_DISK_BYTES).text, MIN_DISK_BYTES);
}
