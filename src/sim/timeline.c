/* Simulated time: a binary heap of events. */
#include "timeline.h"

#include <math.h>
#include <stdlib.h>

static bool earlier(const struct event *a, const struct event *b)
{
	return a->at < b->at || (a->at == b->at && a->order < b->order);
}

void timeline_free(struct timeline *timeline)
{
	free(timeline->heap.at);
	*timeline = (struct timeline){ 0 };
}

int timeline_fail(struct timeline *timeline, int code)
{
	if (!timeline->failure)
		timeline->failure = code;
	return code;
}

void timeline_at(struct timeline *timeline, double at, event_handler *fire, void *context)
{
	struct event event = { fmax(at, timeline->now), timeline->scheduled++, fire, context };
	if (timeline_fail(timeline, vec_push(&timeline->heap, event)))
		return;
	struct event *heap = timeline->heap.at;
	size_t hole = timeline->heap.count - 1;
	for (; hole && earlier(&event, &heap[(hole - 1) / 2]); hole = (hole - 1) / 2)
		heap[hole] = heap[(hole - 1) / 2];
	heap[hole] = event;
}

static struct event take_first(struct timeline *timeline)
{
	struct event *heap = timeline->heap.at;
	size_t count = --timeline->heap.count, hole = 0;
	struct event first = heap[0], last = heap[count];
	for (size_t child; (child = 2 * hole + 1) < count; hole = child) {
		if (child + 1 < count && earlier(&heap[child + 1], &heap[child]))
			child++;
		if (!earlier(&heap[child], &last))
			break;
		heap[hole] = heap[child];
	}
	heap[hole] = last;
	return first;
}

bool timeline_step(struct timeline *timeline)
{
	if (timeline->failure || !timeline->heap.count)
		return false;
	struct event event = take_first(timeline);
	timeline->now = event.at;
	event.fire(event.context);
	return true;
}

int timeline_run(struct timeline *timeline, double until)
{
	while (timeline->heap.count && timeline->heap.at[0].at <= until && timeline_step(timeline))
		;
	timeline->now = fmax(timeline->now, until);
	return timeline->failure;
}
