/* One read, write or flush of a pool, on its way through a batch. */
#ifndef FIVEFS_DISK_CALL_H
#define FIVEFS_DISK_CALL_H

#include "pool.h"

/* A disk that keeps leaving and coming back is waited for this often in one call. */
enum { MOST_WAITS = 8 };

/* The ios that one request serves. */
struct span {
	struct io **first;
	unsigned count, disk;
};

struct call {
	struct batch batch;
	struct pool *pool;
	enum operation operation;
	enum io_class io_class;
	enum wait_for wait;
	struct span *spans; /* one for each request of the batch */
	bool retrying;
	struct disk_set answered; /* the disks that completed a request */
	struct disk_set troubled; /* those that failed one, and the last reason */
	int cause;
};

struct call call_for(struct pool *pool, enum operation operation, enum io_class io_class,
		     enum wait_for wait);
/* Runs the batch, and takes out of service the disks that deserve it. Returns whether any erred. */
bool call_run(struct call *call);

#endif
