/*
 * Short reads from flash that nobody waits for. There, putting a thread to sleep and waking it
 * costs as much as the read. The lane only ever tries: all that follows an error is left to
 * pool_read().
 */
#include "pool.h"

#include <liburing.h>
#include <stdlib.h>

enum { SLOTS = 128 };
static const uint64_t TIMEOUT = SECOND;

/* Reads land in the lane's own memory, which a disk that hangs can therefore keep. */
struct slot {
	struct request request;
	struct io *io; /* NULL once it has been given up */
	unsigned disk;
	bool taken;
};

struct short_lane {
	struct pool *pool;
	struct io_uring uring;
	char *memory;
	unsigned taken, awaited;
	uint64_t next_check;
	struct slot slots[SLOTS];
};

struct short_lane *lane_open(struct pool *pool)
{
	struct short_lane *lane = ring_carrier() ? mem_zalloc(sizeof(*lane)) : NULL;
	if (!lane)
		return NULL;
	lane->pool = pool;
	lane->memory = mem_blocks(SLOTS * LANE_BLOCKS);
	if (lane->memory && !io_uring_queue_init(SLOTS, &lane->uring, IORING_SETUP_COOP_TASKRUN))
		return lane;
	free(lane->memory);
	free(lane);
	return NULL;
}

void lane_close(struct short_lane *lane)
{
	if (!lane)
		return;
	io_uring_queue_exit(&lane->uring);
	if (!lane->taken)
		free(lane->memory);
	free(lane);
}

int lane_descriptor(const struct short_lane *lane)
{
	return lane->uring.ring_fd;
}

bool lane_is_busy(const struct short_lane *lane)
{
	return lane && lane->awaited;
}

static struct device *device_for(struct short_lane *lane, const struct io *io)
{
	if (io->blocks > LANE_BLOCKS || pool_state(lane->pool, io->disk) != DISK_ONLINE ||
	    pool_speed(lane->pool, io->disk).rotational)
		return NULL;
	struct device *device = lane->pool->members[io->disk].device;
	return device && device->fd >= 0 && device->direct && !device->late ? device : NULL;
}

bool lane_read(struct short_lane *lane, struct io *io)
{
	/* If the kernel once refuses an entry, that read times out and the lane stays shut. */
	bool open = lane && lane->taken < SLOTS && !io_uring_sq_ready(&lane->uring);
	struct device *device = open ? device_for(lane, io) : NULL;
	if (!device)
		return false;
	struct slot *slot = lane->slots;
	while (slot->taken)
		slot++;
	char *memory = lane->memory + (slot - lane->slots) * LANE_BLOCKS * BLOCK_BYTES;
	*slot = (struct slot){ request_for(device, OP_READ, io->block, io->blocks, memory), io,
			       io->disk, true };
	slot->request.started = real_now();
	struct io_uring_sqe *entry = io_uring_get_sqe(&lane->uring);
	io_uring_prep_read(entry, device->fd, memory, io->blocks * BLOCK_BYTES,
			   io->block * BLOCK_BYTES);
	io_uring_sqe_set_data(entry, slot);
	lane->taken++;
	lane->awaited++;
	meter_start(&lane->pool->members[io->disk].meter, IO_PROGRAM);
	io_uring_submit(&lane->uring);
	return true;
}

static struct io *answer(struct short_lane *lane, struct slot *slot, int error)
{
	struct io *io = slot->io;
	slot->io = NULL;
	slot->request.error = io->error = error;
	lane->awaited--;
	meter_finish(&lane->pool->members[slot->disk].meter, &slot->request, IO_PROGRAM);
	if (!error)
		memcpy(io->data, slot->request.whole.iov_base, slot->request.whole.iov_len);
	return io;
}

static struct io *give_up_on_one(struct short_lane *lane)
{
	uint64_t now = real_now();
	if (now < lane->next_check)
		return NULL;
	for (struct slot *slot = lane->slots; slot < lane->slots + SLOTS; slot++)
		if (slot->io && now - slot->request.started > TIMEOUT)
			return answer(lane, slot, -ETIMEDOUT);
	lane->next_check = now + TIMEOUT / 4;
	return NULL;
}

struct io *lane_next(struct short_lane *lane)
{
	struct io_uring_cqe *completion;
	while (lane && lane->taken && !io_uring_peek_cqe(&lane->uring, &completion)) {
		struct slot *slot = io_uring_cqe_get_data(completion);
		bool whole = completion->res == (int)slot->request.whole.iov_len;
		io_uring_cqe_seen(&lane->uring, completion);
		slot->taken = false;
		lane->taken--;
		if (slot->io)
			return answer(lane, slot, whole ? 0 : -EIO);
	}
	return lane_is_busy(lane) ? give_up_on_one(lane) : NULL;
}
