/* How fast a disk is, and how busy. */
#ifndef FIVEFS_DISK_METER_H
#define FIVEFS_DISK_METER_H

#include "device.h"

enum { METER_SAMPLES = 63 };

struct samples {
	float seconds[METER_SAMPLES];
	unsigned count;
};

/* Compares the time that a disk takes with the time that its speed predicts. */
struct slowness {
	double taken_seconds, expected_seconds; /* in the sample that is being gathered */
	unsigned requests, slow_samples;
	double factor;	/* zero unless it is slow */
	uint64_t as_of; /* clock_now() */
};

/* Watches the requests of one disk. */
struct meter {
	pthread_mutex_t lock;
	atomic_uint queue;
	unsigned program_queue;
	uint64_t reads, writes, flushes, read_bytes, written_bytes;
	double busy, latency_seconds;
	uint64_t busy_as_of, last_program_io; /* clock_now() */

	struct speed speed;
	struct slowness slowness;
	struct samples positions, transfers; /* the second are per byte */
	bool overlapped;		     /* the queue has been above one since it was empty */
	uint64_t head, last_finish;	     /* where and when the last request ended */
};

/* Forgets all that it saw, but not the requests under way. */
void meter_reset(struct meter *meter, struct speed speed);
void meter_start(struct meter *meter, enum io_class io_class);
void meter_finish(struct meter *meter, const struct request *request, enum io_class io_class);
/* As it is now, and as it is when it is not slow. */
struct speed meter_speed(struct meter *meter);
struct speed meter_usual_speed(struct meter *meter);
void meter_forget_slowness(struct meter *meter);
/* Fills in the fields of a status that it knows. */
void meter_read(struct meter *meter, struct disk_status *status);

/* ---- speed.c ---- */

/* Measures all at once, by reading. Disks that seem to be of one kind get the same figures. */
int speeds_probe(struct device **devices, unsigned count, struct speed *speeds,
		 struct error *error);
/* Whether two measurements differ by no more than their noise. */
bool speeds_alike(struct speed a, struct speed b);
/* Keeps figures within what can be measured, and decides whether the device really spins. */
struct speed speed_of(const struct device *device, double position_seconds,
		      double bytes_per_second);
/* Reorders the values. */
float median(float *values, unsigned count);

#endif
