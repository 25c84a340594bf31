/*
 * The inside of a pool. Three rules let its labels tell a crash from a stale or diverged member:
 *
 * 1. A member is current if its label's generation is at least the seen_generation that the array's
 *    label has for it. That lags one publication behind, which a crash may have cut short.
 * 2. A history is a run of labels sent to one set of members. A new one starts with each mount and
 *    whenever the set changes. Its first label still names the old settled_history; its second is
 *    sent once all of the set have the first, and names the new one.
 * 3. No write is acknowledged without a member until a history that leaves it out has settled.
 *
 * So a label whose settled history the others have not heard of holds writes that they lack.
 */
#ifndef FIVEFS_DISK_POOL_H
#define FIVEFS_DISK_POOL_H

#include "label.h"
#include "meter.h"

struct member {
	/* For the I/O path, which takes no lock. Written under both of the pool's. */
	struct device *_Atomic device; /* NULL if it is missing */
	_Atomic uint64_t blocks;
	_Atomic enum disk_state state; /* under `lock` alone, as are the next two */
	atomic_bool unwritable;	       /* it failed a write, and was spared as the last one */
	bool failed;

	_Atomic uint8_t group_distance; /* down to the lowest id on the same physical disk */
	bool owned;
	bool unlabelled; /* all its slots are still to be written */
	unsigned slot;	 /* that has its newest label */
	struct meter meter;
};

struct pool {
	bool read_only;
	atomic_uint disk_limit;
	_Atomic uint64_t published_features; /* since it was opened */
	atomic_bool unrecorded; /* a member is gone, and the labels do not yet say so */

	pthread_mutex_t publishing; /* taken first; held while labels are written */
	char *label_buffers;	    /* made ahead, so that recording a failure needs no memory */
	struct request *label_requests;
	VEC(struct device *) retired; /* owned, and no longer members */

	pthread_mutex_t lock; /* for what follows; never held while waiting for a disk */
	bool regrouped;	      /* the next label starts a history */
	void (*watcher)(void *context);
	void *watcher_context;
	struct label label;
	struct record records[MAX_DISKS];
	struct member members[MAX_DISKS];
};

/* ---- pool.c ---- */

/* An empty pool with room for labels of `member_count`; NULL without memory. */
struct pool *pool_allocate(unsigned member_count);
int pool_make_room(struct pool *pool, unsigned member_count);
/* These three need `lock`, or a pool that nobody else has yet. */
void member_enrol(struct pool *pool, unsigned disk, struct device *device, struct speed speed);
void member_attach(struct pool *pool, unsigned disk, struct device *device);
/* Brings the state and the size that everyone sees in line with the record. */
void member_show(struct pool *pool, unsigned disk);
int device_check_size(const struct device *device, struct error *error);

/* ---- physical.c ---- */

/* With `lock`, after a member has got its device. */
void members_group(struct pool *pool);

/* ---- publish.c ---- */

/* Takes a member out of service. The labels follow with the next publication. */
void member_fail(struct pool *pool, unsigned disk, enum operation operation, int error);
/* Publishes if some member's absence is not yet in the labels. */
int pool_record_failures(struct pool *pool);
/* Both need `publishing`. The first goes on until a settled label is on all that answer. */
int publish_locked(struct pool *pool);
int publish_to_newcomer(struct pool *pool, unsigned disk);

/* ---- io.c ---- */

/* Whether a device that has failed a request can still be read at all. */
bool device_is_alive(struct device *device);

#endif
