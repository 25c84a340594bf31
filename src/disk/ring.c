/*
 * Carries requests through an io_uring that belongs to the calling thread. A ring with requests
 * that were given up is retired: the thread gets a new one, and anyone may reap the old.
 */
#include "device.h"

#include <liburing.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { RING_ENTRIES = 256, PER_DEVICE = 64 };

struct late_request {
	size_t index;	       /* in its batch */
	struct device *device; /* NULL once that is closed */
};

struct ring {
	struct io_uring uring;
	VEC(struct late_request) late;
	struct list link;
};

static _Thread_local struct ring *ring;

static pthread_mutex_t retired_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list retired = { &retired, &retired };

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t closer;
static const char *_Atomic obstacle; /* why there are no rings */

/*
 * A new ring may be mapped where a closed one was. liburing makes its own system calls, so only
 * this counter shows a race detector that the one came before the other.
 */
static atomic_uint rings_closed;

static void free_ring(struct ring *old)
{
	rings_closed++;
	io_uring_queue_exit(&old->uring);
	free(old->late.at);
	free(old);
}

static void close_ring(void *unused UNUSED)
{
	if (ring)
		free_ring(ring);
	ring = NULL;
}

/* A ring serves only the thread that made it, which a child process is not. */
static void close_inherited_ring(void)
{
	close_ring(NULL);
}

static void prepare_process(void)
{
	const char *choice = getenv("FIVEFS_NO_URING");
	if (choice && *choice && strcmp(choice, "0") != 0)
		obstacle = "FIVEFS_NO_URING is set";
	else if (sysconf(_SC_PAGESIZE) != BLOCK_BYTES) /* see detach_buffers() */
		obstacle = "pages are larger than blocks";
	else if (pthread_key_create(&closer, close_ring) ||
		 pthread_atfork(NULL, NULL, close_inherited_ring))
		obstacle = "the process is short of memory";
}

/* Without that, a request to a hung disk could never be given up. Linux 6.0 has it. */
static bool can_cancel(struct io_uring *uring)
{
	struct io_uring_sync_cancel_reg nothing = { .addr = UINT64_MAX };
	return io_uring_register_sync_cancel(uring, &nothing) == -ENOENT;
}

static bool open_ring(void)
{
	static const char too_old[] = "it needs Linux 6.0";
	pthread_once(&once, prepare_process);
	struct ring *made = obstacle ? NULL : mem_zalloc(sizeof(*made));
	if (!made)
		return false;
	int error = io_uring_queue_init(RING_ENTRIES, &made->uring, IORING_SETUP_COOP_TASKRUN);
	if (error) {
		if (error != -ENOMEM && error != -EMFILE && error != -ENFILE)
			obstacle = error == -EINVAL ? too_old : "the system forbids it";
		free(made);
		return false;
	}
	(void)atomic_load(&rings_closed);
	ring = made;
	if (!can_cancel(&ring->uring))
		obstacle = too_old;
	if (obstacle || pthread_setspecific(closer, &ring))
		close_ring(NULL);
	return ring;
}

const char *uring_obstacle(void)
{
	return obstacle;
}

/* The window is no larger than the ring, and wait() submits, so there is always an entry. */
static bool start(struct batch *batch, struct request *request)
{
	int fd = request->device->fd;
	struct io_uring_sqe *entry = fd < 0 ? NULL : io_uring_get_sqe(&ring->uring);
	if (!entry)
		return false;
	const struct iovec *parts = request_parts(request);
	uint64_t offset = request->block * BLOCK_BYTES + request->moved_bytes;
	bool reads = request->operation == OP_READ;

	if (request->operation == OP_FLUSH)
		io_uring_prep_fsync(entry, fd, IORING_FSYNC_DATASYNC);
	else if (request->part_count > 1)
		io_uring_prep_rw(reads ? IORING_OP_READV : IORING_OP_WRITEV, entry, fd, parts,
				 request->part_count, offset);
	else
		io_uring_prep_rw(reads ? IORING_OP_READ : IORING_OP_WRITE, entry, fd,
				 parts->iov_base, min_u64(parts->iov_len, GIB), offset);
	io_uring_sqe_set_data64(entry, (uint64_t)(request - batch->requests));
	return true;
}

/* Returns whether the request has ended; otherwise the rest of it is under way. */
static bool complete(struct batch *batch, struct request *request, int result)
{
	bool again = result == -EAGAIN || result == -EINTR ||
		     (result > 0 && request_advance(request, result));
	/* The kernel had no worker, or no memory, for it: that is no fault of the disk. */
	bool not_tried = result == -ECANCELED || result == -ENOMEM;
	if (request->device->late && (again || not_tried))
		request->error = -ETIMEDOUT;
	else if (again && start(batch, request))
		return false;
	else if (again || not_tried)
		request->error = request->device->ops->perform(request);
	else if (result < 0)
		request->error = result;
	else /* nothing moved means that the device has shrunk */
		request->error = !result && request->operation != OP_FLUSH ? -EIO : 0;
	return true;
}

static bool next_completion(struct ring *from, size_t *index, int *result)
{
	struct io_uring_cqe *completion;
	if (!io_uring_cq_ready(&from->uring) || io_uring_peek_cqe(&from->uring, &completion))
		return false;
	*index = io_uring_cqe_get_data64(completion);
	*result = completion->res;
	io_uring_cqe_seen(&from->uring, completion);
	return true;
}

static void end_late_request(struct ring *from, size_t index, int result)
{
	vec_for_each(late, &from->late) {
		if (late->index != index)
			continue;
		if (late->device)
			device_end_late(late->device, result < 0 && result != -ECANCELED);
		*late = from->late.at[--from->late.count];
		return;
	}
}

static struct request *wait_for_one(struct batch *batch, uint64_t nanoseconds)
{
	if (!io_uring_cq_ready(&ring->uring)) {
		struct io_uring_cqe *completion = NULL;
		struct __kernel_timespec limit = { nanoseconds / SECOND, nanoseconds % SECOND };
		int result = io_uring_submit_and_wait_timeout(&ring->uring, &completion, 1, &limit,
							      NULL);
		if (result < 0 && result != -ETIME && result != -EINTR)
			usleep(1000); /* the kernel is short of memory; the entries stay queued */
	}
	size_t index;
	for (int result; next_completion(ring, &index, &result);) {
		struct request *request = &batch->requests[index];
		if (request->abandoned)
			end_late_request(ring, index, result);
		else if (complete(batch, request, result))
			return request;
	}
	return NULL;
}

/* ---- giving up ---- */

/* The device keeps the pages that it pinned, and the addresses get fresh ones with the same data.
 */
static void detach_buffers(struct request *request)
{
	const struct iovec *parts = request_parts(request);
	for (const struct iovec *part = parts; part < parts + request->part_count; part++) {
		char *page = (char *)part->iov_base - (uintptr_t)part->iov_base % BLOCK_BYTES;
		for (; page < (char *)part->iov_base + part->iov_len; page += BLOCK_BYTES) {
			char content[BLOCK_BYTES];
			memcpy(content, page, BLOCK_BYTES);
			if (madvise(page, BLOCK_BYTES, MADV_DONTNEED)) {
				log_error("memory cannot be taken back from a stalled disk: %s",
					  strerror(errno));
				abort(); /* going on could put one file's data into another */
			}
			memcpy(page, content, BLOCK_BYTES);
		}
	}
}

/*
 * A request is let go only when all its pages are pinned, so that they can be detached: once the
 * kernel has issued it, or at any time if it is a single bio for a block device.
 */
static bool abandon(struct batch *batch, struct request *request)
{
	struct late_request late = { (size_t)(request - batch->requests), request->device };
	io_uring_submit(&ring->uring);
	if (io_uring_sq_ready(&ring->uring))
		return false;
	if (request->part_count) {
		struct io_uring_sync_cancel_reg cancel = { .addr = late.index,
							   .timeout = { 0, MILLISECOND } };
		int result = io_uring_register_sync_cancel(&ring->uring, &cancel);
		if (result < 0 && result != -ENOENT &&
		    (request->device->image || request->blocks > REQUEST_BLOCKS))
			return false;
	}
	if (vec_push(&ring->late, late))
		return false;
	request->device->late++;
	return true;
}

/* Only now, since the batch's other requests may have been writing from the same pages. */
static void leave_behind(struct batch *batch)
{
	for (size_t i = 0; i < batch->count; i++)
		if (batch->requests[i].abandoned)
			detach_buffers(&batch->requests[i]);
	if (!ring->late.count)
		return;
	pthread_mutex_lock(&retired_lock);
	list_append(&retired, &ring->link);
	pthread_mutex_unlock(&retired_lock);
	ring = NULL;
}

void rings_reap(const struct device *closing)
{
	pthread_mutex_lock(&retired_lock);
	list_for_each(link, &retired) {
		struct ring *old = CONTAINER_OF(link, struct ring, link);
		size_t index;
		for (int result; next_completion(old, &index, &result);)
			end_late_request(old, index, result);
		vec_for_each(late, &old->late)
			if (late->device == closing)
				late->device = NULL;
		if (!old->late.count) {
			list_remove(link);
			free_ring(old);
		}
	}
	pthread_mutex_unlock(&retired_lock);
}

const struct carrier *ring_carrier(void)
{
	static const struct carrier carrier = { PER_DEVICE,   RING_ENTRIES, start,
						wait_for_one, abandon,	    leave_behind };
	return ring || open_ring() ? &carrier : NULL;
}
