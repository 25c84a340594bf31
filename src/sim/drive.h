/* A simulated disk: a queue, an arm, a platter and a bus. */
#ifndef SIM_DRIVE_H
#define SIM_DRIVE_H

#include "timeline.h"

#include <fivefs/sim.h>

/* Whoever submits one fills in the first four fields, and owns it again once it is done. */
struct transfer {
	uint64_t offset, bytes;
	bool background; /* starts only while no other transfer waits or runs */
	void (*done)(struct transfer *transfer);

	struct list link;
	struct drive *drive;
	double arrived, started;
};

struct drive_counters {
	uint64_t transfers, bytes, longest_queue; /* the queue counts what runs, too */
	double busy_seconds;
};

struct drive {
	struct drive_model model;
	struct timeline *timeline;
	struct dice dice;
	struct list waiting, background, running;
	unsigned running_count;
	uint64_t foreground_count; /* waiting or running */
	uint64_t head;		   /* the byte after the last one transferred */
	unsigned overtaken;	   /* how often the oldest waiting transfer was passed over */
	double bus_free_at, busy_since;
	struct drive_counters counters;
};

void drive_init(struct drive *drive, const struct drive_model *model, struct timeline *timeline,
		uint64_t seed);
void drive_submit(struct drive *drive, struct transfer *transfer);
/* Returns the counters as of now, and starts them afresh. */
struct drive_counters drive_take_counters(struct drive *drive);

#endif
