/*
 * One run of the mixed-fault test: programs, an administrator and faults, all chosen by one seed.
 * FIVEFS_TRACE=1 prints every step, beside the engine's log.
 */
#ifndef FIVEFS_TESTS_MIXED_H
#define FIVEFS_TESTS_MIXED_H

#include "shadow.h"
#include "site.h"

enum { MIXED_NAMES = 6, MIXED_MOST_DISKS = 6, MIXED_BAYS = MIXED_MOST_DISKS + 1 };

/* What must have happened in some run, for the test to mean what it says. */
enum occurrence {
	SAW_ERROR,
	SAW_STALL,
	SAW_LATE_COMPLETION,
	SAW_REFUSED_WRITE,
	SAW_DEATH,
	SAW_FAILED_DISK,
	SAW_CACHE_LOSS,
	SAW_NEW_NAME,
	SAW_DATA_ROT,
	SAW_NODE_ROT,
	SAW_POWER_CUT,
	SAW_DEGRADED_MOUNT,
	SAW_TAKE_BACK,
	SAW_FULL_ARRAY,
	SAW_READ_ONLY,
	SAW_READ_ERROR,
	SAW_FSYNC_ERROR,
	OCCURRENCES
};

struct mixed_tally {
	unsigned seen[OCCURRENCES];
	unsigned jobs_struck[JOB_KINDS]; /* a fault struck the background work while it ran */
	unsigned arrays[MIXED_MOST_DISKS + 1][MAX_COPIES + 1]; /* by disks and copies */
};

struct mixed_file {
	uint64_t inode;
	struct handle *handle;
	struct shadow shadow;
	bool exposed; /* to some trouble, since an fsync last covered all of it */
};

/* The file that each name leads to, or NULL. */
struct mixed_names {
	struct mixed_file *files[MIXED_NAMES];
};

enum fault { FAULT_NONE, FAULT_ERROR, FAULT_STALL, FAULT_REFUSAL, FAULT_DEATH, FAULT_POWER_CUT };

struct rotten_block {
	uint64_t block;
	uint8_t sound[BLOCK_BYTES], rotten[BLOCK_BYTES];
};

/* The place of one device. */
struct bay {
	struct device *device; /* NULL if it is empty */
	enum fault fault;
	uint64_t until;
	unsigned requests; /* since the fault began */
	bool struck;	   /* by any fault, in this step */
	bool was_current;  /* when this step began */
	bool may_leave;	   /* it has been asked to, so its errors must be brief */
	VEC(struct rotten_block) rot;
};

struct mixed {
	struct site site; /* its rack has the devices of the present mount, and owns none */
	struct dice dice;
	struct mixed_tally *tally;
	unsigned step;
	char doing[128];

	VEC(struct mixed_file *) files;
	struct mixed_names names;
	VEC(struct mixed_names) older_names; /* that a crash may go back to */
	unsigned small_files;		     /* never changed; they give the tree its leaves */
	bool has_filler;

	struct bay bays[MIXED_BAYS];
	struct rack unplugged; /* devices that the pool may still have in hand */
	unsigned devices_made;
	enum fault next_fault;
	unsigned countdown; /* requests until that strikes */
	unsigned strikes;
	bool powerless;
	bool troubled; /* at some time in this step, so that calls may fail */
};

struct mixed_step {
	unsigned weight;
	void (*make)(struct mixed *run);
};

/* Each ends with an empty row. */
extern const struct mixed_step PROGRAM_STEPS[], FAULT_STEPS[], ROT_STEPS[], JOB_STEPS[],
	MOUNT_STEPS[];

#define for_each_bay(each, run)                                                                    \
	for (struct bay * (each) = (run)->bays; (each) < (run)->bays + MIXED_BAYS; (each)++)       \
		if ((each)->device)

#define mixed_require(run, condition, format, ...)                                                 \
	require(condition, "step %u, %s: " format, (run)->step, (run)->doing, ##__VA_ARGS__)

/* ---- mixed.c ---- */

void mixed_start(struct mixed *run, uint64_t seed, struct mixed_tally *tally);
void mixed_step(struct mixed *run);
void mixed_free(struct mixed *run);
uint64_t mixed_roll(struct mixed *run, uint64_t bound);
#define ROLL_AMONG(run, choices) ((choices)[mixed_roll(run, COUNT_OF(choices))])
/* Names the step. mixed_note() only adds to the trace. */
void mixed_say(struct mixed *run, const char *format, ...) PRINTF_LIKE(2, 3);
void mixed_note(const char *format, ...) PRINTF_LIKE(1, 2);
/* Lets time pass, and then the background work take at most so many steps. */
void mixed_pass(struct mixed *run, uint64_t nanoseconds, unsigned steps);

/* ---- mixed_files.c ---- */

void files_start(struct mixed *run);
void files_close(struct mixed *run);
/* All changes so far are durable; or those that were not may be gone. */
void files_synced(struct mixed *run);
void files_doubt(struct mixed *run);
/* After a mount. Returns false if a name could not be read. */
bool files_find_names(struct mixed *run);
/* Checks every byte. */
void files_check(struct mixed *run, struct fs *fs);
/* Checks what needs only the metadata. */
void files_check_names(struct mixed *run, struct fs *fs);
/* As a user would after a bad day: syncs, and writes again what was reported lost. */
void files_restore(struct mixed *run);
void files_make_room(struct mixed *run);
void files_free(struct mixed *run);

/* ---- mixed_faults.c ---- */

/* Puts a blank device in an empty bay. */
struct bay *bay_fill(struct mixed *run);
void bay_empty(struct mixed *run, struct bay *bay);
/* The member in a bay, or -1; and the bay of a member. */
int bay_disk(struct mixed *run, const struct bay *bay);
struct bay *bay_of_disk(struct mixed *run, unsigned disk);
enum disk_state bay_state(struct mixed *run, const struct bay *bay);
/* Any that holds a device. */
struct bay *bay_pick(struct mixed *run);
void bay_heal(struct mixed *run, struct bay *bay);
/* Hands a missing member to the pool, as udev would. */
void bay_take_back(struct mixed *run, struct bay *bay);
/* Some fault will strike at one of the next requests. */
void faults_arm(struct mixed *run);
/* Ends the faults whose time is up. */
void faults_expire(struct mixed *run);
/* Ends all of them, but for rot and a power cut. */
void faults_heal(struct mixed *run);
/* Whether any fault has been at work in this step, or any disk is not up to date. */
bool mixed_is_troubled(struct mixed *run);

/* ---- mixed_rot.c ---- */

/* Undoes the rot that nothing has read or overwritten, which only a scrub would find. */
void rot_undo(struct mixed *run);

/* ---- mixed_jobs.c ---- */

/* A bit for each kind of job that has not ended. */
unsigned jobs_under_way(struct mixed *run);

/* ---- mixed_mounts.c ---- */

/* Puts every device in the site's rack. */
void mount_gather(struct mixed *run);
/* Unmounts, or crashes if the power has gone, and mounts again. */
void mount_again(struct mixed *run);

#endif
