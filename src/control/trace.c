/*
 * Tracing. Requests are noted in one buffer while the other is sent, so a slow client never slows
 * a program: when the buffer is full they are counted instead. It ends when the client finishes
 * sending, or the daemon stops.
 */
#include "server.h"

#include <inttypes.h>
#include <stdlib.h>

enum { BUFFERED_REQUESTS = 32768, ROW_BYTES = 96 };
static const uint64_t INTERVAL = 100 * MILLISECOND;

struct traced {
	uint64_t time, inode, offset;
	uint32_t bytes;
	bool write;
};

struct buffer {
	size_t count;
	uint64_t dropped;
	struct traced requests[BUFFERED_REQUESTS];
};

struct tracer {
	uint64_t start;
	pthread_mutex_t lock;
	struct buffer *filling, buffers[2];
	char rows[BUFFERED_REQUESTS * ROW_BYTES];
};

static void note_request(void *context, uint64_t inode, uint64_t offset, size_t bytes, bool write)
{
	struct tracer *tracer = context;
	pthread_mutex_lock(&tracer->lock);
	struct buffer *buffer = tracer->filling;
	if (buffer->count < BUFFERED_REQUESTS)
		buffer->requests[buffer->count++] =
			(struct traced){ clock_now() - tracer->start, inode, offset, bytes, write };
	else
		buffer->dropped++;
	pthread_mutex_unlock(&tracer->lock);
}

static struct buffer *swap_buffers(struct tracer *tracer)
{
	pthread_mutex_lock(&tracer->lock);
	struct buffer *full = tracer->filling;
	tracer->filling = &tracer->buffers[full == &tracer->buffers[0]];
	tracer->filling->count = tracer->filling->dropped = 0;
	pthread_mutex_unlock(&tracer->lock);
	return full;
}

/* As rows of CSV: an object for each would cost more than the request that it describes. */
static int send_buffer(struct call *call, struct tracer *tracer)
{
	const struct buffer *buffer = swap_buffers(tracer);
	char *row = tracer->rows;
	*row = 0;
	for (size_t i = 0; i < buffer->count; i++) {
		const struct traced *request = &buffer->requests[i];
		uint64_t microseconds = request->time / MICROSECOND;
		row += snprintf(row, ROW_BYTES,
				"%" PRIu64 ".%06" PRIu64 ",%s,%" PRIu64 ",%" PRIu64 ",%" PRIu32
				"\n",
				microseconds / 1000000, microseconds % 1000000,
				request->write ? "write" : "read", request->inode, request->offset,
				request->bytes);
	}
	struct json_object *item = message_new();
	message_put_text(item, "rows", tracer->rows);
	message_put_count(item, "dropped", buffer->dropped);
	return call_send_item(call, item);
}

int serve_trace(struct call *call)
{
	struct tracer *tracer = mem_zalloc(sizeof(*tracer));
	if (!tracer)
		return -ENOMEM;
	tracer->start = clock_now();
	tracer->filling = &tracer->buffers[0];
	lock_init(&tracer->lock, LOCK_UNRANKED);
	const struct wire pause = { call->wire.socket, call->wire.stop, INTERVAL };

	reorg_watch(call->daemon->reorg, note_request, tracer);
	int err;
	do
		err = send_buffer(call, tracer);
	while (!err && wire_wait(&pause) == -ETIMEDOUT);
	reorg_watch(call->daemon->reorg, NULL, NULL);

	if (!err)
		err = send_buffer(call, tracer);
	pthread_mutex_destroy(&tracer->lock);
	free(tracer);
	return err;
}
