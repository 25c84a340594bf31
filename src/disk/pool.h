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
#include "missed.h"

/* From best to worst. */
enum service { SERVING, REFUSING, AWAY, FAILED };

enum trouble { TROUBLE_WRITE, TROUBLE_FLUSH, TROUBLE_STALL, TROUBLE_UNREADABLE, TROUBLE_TIMEOUT };

/* A member's present time out of service, by clock_now(). */
struct outage {
	uint64_t began, given_up_at, next_probe;
	uint64_t answers_since; /* zero unless the last probe succeeded */
	int error;		/* zero if it has only stalled */
};

enum { MOST_FLAPS = 5 };

/* When it last came back from errors. */
struct flaps {
	uint64_t returns[MOST_FLAPS];
	unsigned count;
};

struct member {
	/* For the I/O path, which takes no lock. Written under the pool's. */
	struct device *_Atomic device; /* NULL if it is missing */
	_Atomic uint64_t blocks;
	_Atomic enum disk_state state;
	atomic_bool draining, stalls_on_discard;
	atomic_bool rejoining;			 /* stale, and left with the labels that it had */
	_Atomic uint64_t left_at, lost_cache_at; /* pool_mark() */
	_Atomic uint64_t lapses;
	_Atomic uint64_t unreadable_at; /* clock_now(), when retrying a read last did not help */

	/* Under `lock`. */
	enum service service;
	bool behind; /* it may lack writes, whether or not its record says stale yet */
	bool probing;
	struct outage outage;
	struct flaps flaps;
	struct missed_log missed;

	_Atomic uint8_t group_distance; /* down to the lowest id on the same physical disk */
	bool owned;
	bool unlabelled; /* all its slots are still to be written */
	unsigned slot;	 /* that has its newest label */
	struct meter meter;
};

struct monitor {
	pthread_t thread;
	pthread_cond_t wake;
	bool started, woken, stopping;
	uint64_t (*turn)(void *context);
	void *context;
};

struct pool {
	bool read_only, protects_rejoining;
	_Atomic uint64_t mark, returns, timeout, next_presence_check;
	atomic_uint disk_limit;
	_Atomic uint64_t published_features; /* since it was opened */
	atomic_bool unrecorded; /* a member has fallen behind, and the labels do not yet say so */

	pthread_mutex_t publishing; /* taken first; held while labels are written */
	char *label_buffers;	    /* made ahead, so that recording a failure needs no memory */
	struct request *label_requests;
	uint8_t *label_disks; /* one for each request */

	pthread_mutex_t lock;	      /* for what follows; never held while waiting for a disk */
	bool regrouped;		      /* the next label starts a history */
	VEC(struct device *) retired; /* owned, and no longer in use */
	struct monitor monitor;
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
/* These two need `lock`, or a pool that nobody else has yet. */
void member_enrol(struct pool *pool, unsigned disk, struct device *device, struct speed speed);
void member_attach(struct pool *pool, unsigned disk, struct device *device);

/* ---- physical.c ---- */

/* With `lock`, after a member has got its device. */
void members_group(struct pool *pool);

/* ---- status.c ---- */

bool member_serves(const struct member *member, enum operation operation);

/* ---- state.c ---- */

static inline bool is_hosts_fault(int error)
{
	return error == -ENOSPC || error == -EDQUOT;
}

/* These need `lock`, or a pool that nobody else has yet. */
/* Starts a member's life in this pool, from its record and its device. */
void member_reset(struct pool *pool, unsigned disk);
/* Brings the state and the size that everyone sees in line with the record. */
void member_show(struct pool *pool, unsigned disk);
void member_miss(struct pool *pool, unsigned disk, uint64_t block, uint64_t blocks);
void member_probed(struct pool *pool, unsigned disk, bool sound, bool needed);
void member_readmit(struct pool *pool, unsigned disk);
void member_catch_up(struct pool *pool, unsigned disk);
bool member_is_flapping(const struct pool *pool, unsigned disk);

/* These take it. The labels follow with the next publication. */
/* Starts no I/O, so a batch's callbacks may call it. Passes over a device that was replaced. */
void member_suffer(struct pool *pool, unsigned disk, const struct device *device,
		   enum trouble trouble, int error);
/* After an error: finds out by reading whether the disk is gone. */
void member_diagnose(struct pool *pool, unsigned disk, struct device *device, int error,
		     bool refused_write);
/* Fails a member that has been away for too long. */
void member_expire(struct pool *pool, unsigned disk);

/* ---- probe.c ---- */

/* Waits until one of them serves. Returns false once none is expected back. */
bool members_await(struct pool *pool, const struct disk_set *disks, enum operation operation);

/* ---- assemble.c: with `lock` ---- */

/* The id of the member whose label this is, or -ENOENT. */
int member_of(struct pool *pool, const struct reading *reading);
/* Refuses what pool_open() would refuse of a member. */
int member_check_return(struct pool *pool, const struct reading *reading, struct error *error);

/* ---- members.c ---- */

/* Takes both locks if the pool can be changed and has the member. */
int member_begin_change(struct pool *pool, unsigned disk);
/* Lets go of both, and returns `error`. */
int member_leave_change(struct pool *pool, int error);

/* ---- publish.c ---- */

/* Publishes if the labels do not yet say that some member has fallen behind. */
int pool_record_lapses(struct pool *pool);
/* Both need `publishing`. The first goes on until a settled label is on all that answer. */
int publish_locked(struct pool *pool);
int publish_to_newcomer(struct pool *pool, unsigned disk);

#endif
