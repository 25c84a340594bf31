/*
 * Reorganisation: the background thread, its jobs, and the array's health.
 *
 * The thread migrates data each time slice, does what disk selection asks of it, heals the array
 * after a disk is lost or returns, and runs jobs. A job is stored in the array, so it goes on after
 * a remount or a crash. Every call is safe from any thread.
 */
#ifndef FIVEFS_REORG_H
#define FIVEFS_REORG_H

#include <fivefs/fs.h>

struct reorg;

/* ---- life ---- */

/*
 * Takes over the file system's hooks and resumes the stored jobs. On a read-only array it only
 * answers questions. Without `threads`, nothing happens but inside reorg_step().
 */
int reorg_start(struct fs *fs, bool threads, struct reorg **started);
/* Gives up the moves under way and stores the jobs. Call it before fs_close(). Accepts NULL. */
void reorg_stop(struct reorg *reorg);
/* Without threads: a small piece of whatever is due by clock_now(). False if nothing was. */
bool reorg_step(struct reorg *reorg);

typedef void request_watcher(void *context, uint64_t inode, uint64_t offset, size_t bytes,
			     bool write);
/* Passes on fs_hooks.request. NULL removes the watcher, and returns once no call is under way. */
void reorg_watch(struct reorg *reorg, request_watcher *watcher, void *context);

/* ---- jobs ---- */

/* The numbers are stored in ondisk_job. */
enum job_kind {
	JOB_COOL = 1,  /* `disk`, or every disk above 1.1 times the mean heat */
	JOB_COMPACT,   /* `disk`, or all */
	JOB_REBALANCE, /* by `rebalance` */
	JOB_RESTRIPE,  /* `inode`: a file, or all below a directory */
	JOB_SCRUB,     /* `disk`, or all; given an `inode` below the root, it is a JOB_SCRUB_TREE */
	JOB_ADD,       /* `device` joins at once; the job spreads old data onto it */
	JOB_REMOVE,    /* `disk` */
	JOB_REPLACE,   /* `disk` by `device` */
	JOB_GROW,      /* `disk`, or all: uses the room that a device has gained */
	/* These also start by themselves. */
	JOB_CONVERT,	/* `inode` and all below it get the copies that they should have */
	JOB_REBUILD,	/* copies that were on missing and failed disks are made anew */
	JOB_CATCH_UP,	/* `disk`, which missed writes, is brought up to date and trusted again */
	JOB_SCRUB_TREE, /* `inode`: a file, or all below a directory */
	JOB_KINDS
};

enum { ALL_DISKS = -1 };

/* A kind ignores the fields that its comment does not name. */
struct job_request {
	enum job_kind kind;
	int disk;
	enum rebalance_kind rebalance;
	uint64_t inode;
	const char *device; /* an absolute path */
	/* For tests, in place of the path. It is the pool's once it has joined. */
	struct device *opened;
	bool force;	  /* add, replace: wipe a device that holds something */
	bool accept_loss; /* remove, replace: give up data whose every copy is on a lost disk */
};

/* The numbers are not stored. */
enum job_state { JOB_WAITING, JOB_RUNNING, JOB_PAUSED, JOB_DONE, JOB_FAILED, JOB_CANCELLED };

static inline bool job_ended(enum job_state state)
{
	return state >= JOB_DONE;
}

enum { JOB_TITLE_BYTES = 256 };

struct job_status {
	uint64_t id;
	enum job_kind kind;
	enum job_state state;
	bool automatic;
	int disk, new_disk; /* or ALL_DISKS; the new one is what add or replace brought */
	uint64_t inode;
	uint64_t started;		  /* seconds since 1970 */
	uint64_t done_bytes, total_bytes; /* the total is an estimate, and never below `done` */
	uint64_t repaired_blocks, lost_blocks;
	char title[JOB_TITLE_BYTES]; /* "replace disk 2 by disk 6" */
	struct error outcome;	     /* once it has ended: what it achieved, or why it failed */
};

/* "cool", "catch-up"; "running". */
const char *job_kind_name(enum job_kind kind);
const char *job_state_name(enum job_state state);

/*
 * Refuses, with the reason and the figures, what cannot succeed; nothing has changed then.
 * Otherwise the job is durable on return. If the same job is under way, `*id` is that one's.
 */
int reorg_submit(struct reorg *reorg, const struct job_request *request, uint64_t *id,
		 struct error *error);

/* These answer from memory. The last few jobs that ended in this mount are remembered. */
enum { MAX_JOBS = 64 };
/* Oldest first. Returns how many. */
size_t reorg_jobs(struct reorg *reorg, struct job_status jobs[MAX_JOBS]);
/* Waits up to `nanoseconds`, which may be 0, for the job to end. -ENOENT if it is not known. */
int reorg_job(struct reorg *reorg, uint64_t id, uint64_t nanoseconds, struct job_status *status);

/*
 * One job, or all. Pausing all also holds back automatic work, until all are resumed or the array
 * is mounted again. A cancelled job keeps the moves that it finished; a disk that it was emptying
 * stays a member. Its state changes as soon as the thread has let go: wait with reorg_job().
 */
enum { ALL_JOBS = 0 };
int reorg_pause(struct reorg *reorg, uint64_t id, struct error *error);
int reorg_resume(struct reorg *reorg, uint64_t id, struct error *error);
int reorg_cancel(struct reorg *reorg, uint64_t id, struct error *error);

/* ---- dry runs ---- */

struct move_report {
	uint64_t inode, offset; /* bytes: where the region starts in the file */
	int from, to;		/* disks; ALL_DISKS: `to` is open, or both for a new shape */
	uint64_t bytes, done_bytes;
	double cost_ms, benefit_ms; /* the time to copy it; the response time that it saves */
};

enum { DRY_RUN_MOVES = 1000 };

struct dry_run {
	VEC(struct move_report) moves; /* the first DRY_RUN_MOVES; release with free(moves.at) */
	uint64_t move_count, bytes;    /* of all, as are the next two */
	double cost_ms, benefit_ms;
	char gain[256]; /* in words: "the busiest disk goes from 5.9 to 1.1 times the mean" */
};

/* What the job would do now, or why it would be refused. Changes nothing. Not for all kinds. */
int reorg_dry_run(struct reorg *reorg, const struct job_request *request, struct dry_run *run,
		  struct error *error);

/* ---- what is going on ---- */

enum { MAX_MOVES_UNDER_WAY = 8 };

struct reorg_status {
	uint64_t moved_bytes, moves; /* finished in this mount */
	bool paused;
	unsigned moves_under_way;
	struct move_report under_way[MAX_MOVES_UNDER_WAY];
};
/* From memory. */
void reorg_status(struct reorg *reorg, struct reorg_status *status);

/* ---- health ---- */

enum array_state { ARRAY_HEALTHY, ARRAY_DEGRADED, ARRAY_READ_ONLY };

/* One line each. `action` is the command to run next. */
/* Takes back the member at `path`, which then catches up. One that is in service is no error. */
int reorg_online(struct reorg *reorg, const char *path, bool even_if_flapping, unsigned *disk,
		 struct error *error);

struct problem {
	int disk; /* or ALL_DISKS */
	char condition[448], effect[256], action[256];
};

enum { MAX_PROBLEMS = 16 };

struct health {
	enum array_state state;
	unsigned problem_count; /* worst first. A healthy array may have some that are warnings */
	struct problem problems[MAX_PROBLEMS];
};

/* "healthy", "degraded", "read-only". */
const char *array_state_name(enum array_state state);
/* From memory. */
void reorg_health(struct reorg *reorg, struct health *health);
/*
 * Before `copies` is set at this inode or, given 0, for the array: whether it could not be met, and
 * why. May take a second.
 */
bool reorg_foresee_shortfall(struct reorg *reorg, uint64_t inode, unsigned copies,
			     struct problem *problem);

struct lost_range {
	uint64_t offset, bytes;
};

struct damaged_file {
	uint64_t inode;
	const char *path; /* relative to the root */
	const struct lost_range *ranges;
	size_t range_count;
};

/* Anything but 0 ends the walk, and is its result. */
typedef int damage_visitor(void *context, const struct damaged_file *file);
/* Each path, of all hard links, at which some range gives -EIO. Reads only metadata. */
int reorg_damaged(struct reorg *reorg, damage_visitor *visit, void *context);

#endif
