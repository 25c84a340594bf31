/* Simulated time: events fire in order of time, and equal times in the order of scheduling. */
#ifndef SIM_TIMELINE_H
#define SIM_TIMELINE_H

#include <fivefs/base.h>

typedef void event_handler(void *context);

struct event {
	double at;
	uint64_t order;
	event_handler *fire;
	void *context;
};

/* Zeroed, it is empty and at time 0. */
struct timeline {
	double now;
	int failure; /* handlers cannot return one, so the first is kept here and ends the run */
	uint64_t scheduled;
	VEC(struct event) heap;
};

void timeline_free(struct timeline *timeline);
/* Keeps `code` if it is the first failure, and returns it. */
int timeline_fail(struct timeline *timeline, int code);
/* A time in the past means now. */
void timeline_at(struct timeline *timeline, double at, event_handler *fire, void *context);
/* Fires the next event; false if there is none, or after a failure. */
bool timeline_step(struct timeline *timeline);
/* Fires all that is due by `until`, and moves the clock there. Returns the failure, or 0. */
int timeline_run(struct timeline *timeline, double until);

#endif
