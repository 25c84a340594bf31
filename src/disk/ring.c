/* Carries requests through an io_uring that belongs to the calling thread. */
#include "device.h"

#include <liburing.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { RING_ENTRIES = 256, PER_DEVICE = 64 };

/* A completion's tag has its batch's number on top, so that a late one is known for what it is. */
enum { TAG_INDEX_BITS = 32 };

static _Thread_local struct {
	struct io_uring uring;
	bool open;
	uint32_t batch_number;
} ring;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t closer;
static atomic_bool forbidden;

static void close_ring(void *unused UNUSED)
{
	if (ring.open)
		io_uring_queue_exit(&ring.uring);
	ring.open = false;
}

/* A ring serves only the thread that made it, which a child process is not. */
static void close_inherited_ring(void)
{
	close_ring(NULL);
}

static void prepare_process(void)
{
	const char *choice = getenv("FIVEFS_NO_URING");
	forbidden = (choice && *choice && strcmp(choice, "0") != 0) ||
		    pthread_key_create(&closer, close_ring) ||
		    pthread_atfork(NULL, NULL, close_inherited_ring);
}

static bool open_ring(void)
{
	pthread_once(&once, prepare_process);
	if (forbidden)
		return false;
	int error = io_uring_queue_init(RING_ENTRIES, &ring.uring,
					IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);
	if (error == -EINVAL) /* before Linux 6.1 */
		error = io_uring_queue_init(RING_ENTRIES, &ring.uring, 0);
	if (error) {
		forbidden = error != -ENOMEM && error != -EMFILE && error != -ENFILE;
		return false;
	}
	ring.open = true;
	forbidden = !(ring.uring.features & IORING_FEAT_EXT_ARG); /* waiting with a time limit */
	if (forbidden || pthread_setspecific(closer, &ring))
		close_ring(NULL);
	return ring.open;
}

static uint64_t tag_of(const struct batch *batch, const struct request *request)
{
	return (uint64_t)ring.batch_number << TAG_INDEX_BITS |
	       (uint64_t)(request - batch->requests);
}

/* The window is no larger than the ring, and wait() submits, so there is always an entry. */
static bool start(struct batch *batch, struct request *request)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&ring.uring);
	if (!entry)
		return false;
	int fd = request->device->fd;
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
	io_uring_sqe_set_data64(entry, tag_of(batch, request));
	return true;
}

/* Returns whether the request has ended; otherwise the rest of it is under way. */
static bool complete(struct batch *batch, struct request *request, int result)
{
	bool again = result == -EAGAIN || result == -EINTR ||
		     (result > 0 && request_advance(request, result));
	if (request->device->hung && (again || result == -ECANCELED))
		request->error = -ETIMEDOUT;
	else if (again && start(batch, request))
		return false;
	else if (again)
		request->error = request->device->ops->perform(request);
	else if (result < 0)
		request->error = result;
	else /* nothing moved means that the device has shrunk */
		request->error = !result && request->operation != OP_FLUSH ? -EIO : 0;
	return true;
}

static struct request *wait_for_one(struct batch *batch, uint64_t nanoseconds)
{
	struct io_uring_cqe *completion = NULL;
	if (!io_uring_cq_ready(&ring.uring)) {
		struct __kernel_timespec limit = { nanoseconds / SECOND, nanoseconds % SECOND };
		int result =
			io_uring_submit_and_wait_timeout(&ring.uring, &completion, 1, &limit, NULL);
		if (result < 0 && result != -ETIME && result != -EINTR)
			usleep(1000); /* the kernel is short of memory; the entries stay queued */
	}
	while (io_uring_cq_ready(&ring.uring) && !io_uring_peek_cqe(&ring.uring, &completion)) {
		uint64_t tag = io_uring_cqe_get_data64(completion);
		int result = completion->res;
		io_uring_cqe_seen(&ring.uring, completion);
		if (tag >> TAG_INDEX_BITS != ring.batch_number)
			continue;
		struct request *request = &batch->requests[(uint32_t)tag];
		if (request->under_way && complete(batch, request, result))
			return request;
	}
	return NULL;
}

/* The device keeps the pages that it pinned, and the addresses get fresh ones. */
static bool detach_buffers(struct request *request)
{
	const struct iovec *parts = request_parts(request);
	if (sysconf(_SC_PAGESIZE) != BLOCK_BYTES)
		return false;
	for (int i = 0; i < request->part_count; i++) {
		size_t into_page = (uintptr_t)parts[i].iov_base % BLOCK_BYTES;
		if (madvise((char *)parts[i].iov_base - into_page, parts[i].iov_len + into_page,
			    MADV_DONTNEED))
			return false;
	}
	return true;
}

/*
 * A late write spoils only blocks of a disk that has failed. A late read would spoil memory, so it
 * is let go only when all its pages are pinned: once the kernel has issued it, or at any time if it
 * is a single bio for a block device.
 */
static bool abandon(struct batch *batch, struct request *request)
{
	io_uring_submit(&ring.uring);
	if (io_uring_sq_ready(&ring.uring))
		return false;
	struct io_uring_sync_cancel_reg cancel = { .addr = tag_of(batch, request),
						   .timeout = { 0, MILLISECOND } };
	int result = io_uring_register_sync_cancel(&ring.uring, &cancel);
	if (request->operation != OP_READ)
		return true;
	bool pinned = result >= 0 || result == -ENOENT ||
		      (!request->device->image && request->blocks <= REQUEST_BLOCKS);
	return pinned && detach_buffers(request);
}

const struct carrier *ring_carrier(void)
{
	static const struct carrier carrier = { PER_DEVICE, RING_ENTRIES, start, wait_for_one,
						abandon };
	if (!ring.open && !open_ring())
		return NULL;
	ring.batch_number++;
	return &carrier;
}
