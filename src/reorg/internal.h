/*
 * What the files of reorg share.
 *
 * All work is a job. A job takes turns between a step, which looks at the array and lists a batch
 * of transfers, and the batch, which workers carry out piece by piece. The background thread gives
 * each job one step, or a second of its batch, and goes on to the next.
 */
#ifndef REORG_INTERNAL_H
#define REORG_INTERNAL_H

#include <fivefs/reorg.h>

#include <stdatomic.h>

#define NEVER UINT64_MAX

/* ---- transfers ---- */

enum transfer_kind {
	TRANSFER_MOVE,		/* one extent to another place */
	TRANSFER_RESHAPE,	/* a file's regions from `first_block` to `end_block` */
	TRANSFER_VERIFY,	/* all extents that start within `from` */
	TRANSFER_VERIFY_MISSED, /* of those, what a disk that is catching up may lack */
};

enum transfer_state {
	TRANSFER_WAITING,
	TRANSFER_OPEN,
	TRANSFER_TAKEN,	  /* open, and a worker has it */
	TRANSFER_STARVED, /* found no room; tries once more when the rest have freed theirs */
	TRANSFER_ENDED,
};

struct transfer {
	enum transfer_kind kind;
	uint64_t inode, first_block, end_block; /* no two open transfers overlap in a file */
	struct extent from;
	struct space_request to;
	unsigned options;		   /* enum move_option */
	uint64_t part_offset, part_blocks; /* if only this part of `from` is to move */
	bool narrows; /* the whole region of `from` is to rise to the fast disks */
	enum reshape_kind reshape;
	uint64_t blocks;       /* its share of the job's total */
	struct disk_set disks; /* that it keeps busy */
	double cost_ms, benefit_ms;

	enum transfer_state state;
	bool starved;
	int result;
	struct move *move;
	uint64_t block;			   /* where the region in hand starts */
	uint64_t done_blocks, move_blocks; /* copied or read in all, and by the open move */
	uint64_t moves;			   /* finished */
	uint64_t next_block;		   /* where reshaping goes on after the open move */
	struct extent verifying;	   /* the extent that is partly read, and how far */
	uint64_t verified_blocks;
};

/* How the transfers of a batch ended. */
struct tally {
	uint64_t moved, overtaken, no_room, too_few_disks, unreachable, failed;
	int error;		    /* of one that failed */
	uint64_t lacking_blocks;    /* of regions with too few copies */
	uint64_t postponed;	    /* extents that are less urgent */
	uint64_t blocks_to_reshape; /* what it would write to do those that fit no hole */
};

/* How much of a disk's time background work takes while programs want that disk. */
enum urgency { URGENCY_LOW, URGENCY_HIGH, URGENCY_BLOCKING, URGENCIES };

/* ---- jobs ---- */

struct job;

enum { STEP_DONE = 0, STEP_MORE = 1 };

struct job_type {
	enum urgency urgency;
	/* Refuses a request, or makes the changes that cannot wait. In the caller's thread. */
	int (*prepare)(struct job *job, const struct job_request *request, struct error *error);
	/* Runs when the last batch has ended. Returns STEP_MORE, STEP_DONE or an error. */
	int (*step)(struct job *job);
	/* The rest are optional. */
	int (*dry_run)(struct job *job, struct dry_run *run);
	/* Sees each transfer of a batch that has ended. */
	void (*landed)(struct job *job, const struct transfer *transfer);
	/* The job was read from the store. */
	void (*loaded)(struct job *job);
	/* It failed or was cancelled. */
	void (*abandon)(struct job *job);
	/* For work that never ends: sets job->due before each choice of a job. */
	void (*review)(struct job *job);
};

/* Stored in ondisk_job.flags. */
enum {
	JOB_AUTOMATIC = 1,
	JOB_ACCEPTS_LOSS = 2,
	JOB_ONLY_RAISES = 4,
	JOB_STORED_PAUSED = 8,
	JOB_LACKS_COPIES = 16, /* some of its files have, or may have, too few */
};

/* Where a job is. Zero is its beginning, and doing the same stretch twice is always harmless. */
struct cursor {
	uint64_t phase, major, minor, note;
};

enum { MAX_OPEN_TRANSFERS = MAX_MOVES_UNDER_WAY };

struct job {
	struct list link;
	struct reorg *reorg;
	const struct job_type *type;
	uint64_t id, started;
	enum job_kind kind; /* zero for the thread's own work, which is not listed or stored */
	_Atomic unsigned flags;
	int disk, new_disk;
	uint64_t subject; /* an inode, an enum rebalance_kind, or a chore's blocks */
	_Atomic uint64_t done_bytes, total_bytes, moved_bytes, repaired_blocks, lost_blocks;
	char about[JOB_TITLE_BYTES - 16]; /* the end of the title of a job on files */
	bool only_plans;		  /* in a dry run, prepare must change nothing */
	struct disk_view joining;	  /* in a dry run: the disk that would be `new_disk` */

	/* Under the lock. */
	enum job_state state;
	bool paused, cancelled, changed, again;
	struct transfer *open[MAX_OPEN_TRANSFERS];
	struct move_report reports[MAX_OPEN_TRANSFERS];

	/* The background thread's. */
	enum urgency urgency;
	uint64_t due, stored_at, last_turn;
	uint64_t review_due, period_start; /* of standing work */
	struct cursor cursor, safe_cursor; /* after the batch, and before it */
	struct key metadata_cursor;
	uint64_t rounds;
	uint64_t lapses;   /* of the disk that it catches up, when it began */
	bool interrupted;  /* it has failed because the store was suspended, and will run again */
	bool takes_floor;  /* of its new disk: see space_floor_status() */
	bool shared_disks; /* it has put two columns of a region on one disk */
	VEC(struct transfer) transfers;
	size_t first_unended;
	struct tally batch, pass; /* the last batch; all since the job last cleared it */
	struct error outcome;
};

struct job_kind_row {
	const char *name;
	const struct job_type *type;
};

extern const struct job_kind_row JOB_TABLE[JOB_KINDS];
extern const struct job_type cool_job, compact_job, rebalance_job, restripe_job, scrub_job, add_job,
	remove_job, replace_job, grow_job, convert_job, rebuild_job, catch_up_job;
extern const struct job_type scrub_tree_job;
extern const struct job_type migration_work, restriping_work, metadata_work, recheck_work;

enum { RESTRIPE_CANDIDATES = 8, RESTRIPE_MEMORY = 64 };

struct restripe_candidate {
	uint64_t inode, blocks;
	double bytes_per_second;
};

struct reorg {
	const struct job_kind_row *kinds;
	struct fs *fs;
	struct pool *pool;
	struct meta *meta;
	struct space *space;
	struct heat *heat;
	bool threads, writable, running;
	uint64_t started; /* seconds since 1970 */
	pthread_t thread;
	struct workers *workers;

	pthread_mutex_t membership;	/* held while a job is prepared, and while a disk leaves */
	pthread_mutex_t stepping;	/* held by whoever acts as the background thread */
	pthread_mutex_t shortfall_lock; /* held while that record changes; before `lock` */
	pthread_rwlock_t watching;
	request_watcher *_Atomic watcher;
	void *watcher_context;
	_Atomic uint64_t last_request; /* to within half a second; zero if there was none */
	_Atomic uint64_t move_rate, moved_bytes, moves, surveys;
	_Atomic bool disks_changed, retry_healing, damage_known, metadata_short, unsettled;
	_Atomic bool retry_shortfall;
	pthread_mutex_t wake_lock; /* for `woken` and `wake` alone */
	bool woken;

	pthread_mutex_t lock; /* never held across I/O */
	pthread_cond_t wake, job_ended;
	bool stopping, paused;
	struct list jobs;
	uint64_t next_id, chores;
	uint64_t shortfall_job; /* the id of the record in shortfall.c, or zero */
	unsigned writers_waiting;
	uint64_t rate_due, disk_due[URGENCIES][MAX_DISKS];

	/* The background thread's. */
	uint64_t turns, rebuild_due, retry_due, retries, errors_seen, returns_seen;
	_Atomic uint64_t loss_noticed[MAX_DISKS]; /* clock_now() */
	uint64_t free_when_short;		  /* blocks, when the metadata last lacked room */
	bool has_interrupted_jobs;
	struct disk_set slow_disks;
	struct disk_set lost, writable_disks, draining, rebuild_tried, catch_up_tried;
	bool had_away_disk, metadata_reviewed, metadata_exposed;
	unsigned shortfall_tried_with;	   /* online disks; it is tried again when there are more */
	uint64_t room_awaited, least_room; /* see room.c */
	struct restripe_candidate candidates[RESTRIPE_CANDIDATES];
	uint64_t restriped[RESTRIPE_MEMORY], restriped_count;
};

static inline const char *kind_name(const struct job *job)
{
	return job->kind ? job->reorg->kinds[job->kind].name : "work";
}

static inline bool job_covers(const struct job *job, unsigned disk)
{
	return job->disk == ALL_DISKS || job->disk == (int)disk;
}

static inline bool same_extent(struct extent a, struct extent b)
{
	return a.disk == b.disk && a.start == b.start && a.blocks == b.blocks;
}

static inline const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

#define BLOCKS_TEXT(blocks) (size_format((blocks)*BLOCK_BYTES).text)

/* job.c */
void reorg_wake(struct reorg *reorg);
/* Whether this thread is doing background work, and so must not wait for any. */
extern _Thread_local bool in_background;
/* Lets others get on before the next step. */
void job_back_off(struct job *job);
/* Moves on to a phase, from its beginning. Returns STEP_MORE. */
int job_enter(struct job *job, uint64_t phase);
/* After a pass: whether files were busy or, given `if_moved`, anything moved. Counts the rounds. */
bool job_try_again(struct job *job, bool if_moved);
/* Why some transfers did not succeed, and what a person can do about it. */
const char *tally_cause(const struct tally *tally);
const char *tally_advice(const struct tally *tally);

/* jobs.c */
struct job *job_create(struct reorg *reorg, const struct job_type *type);
struct job *job_of_kind(struct reorg *reorg, enum job_kind kind);
void job_free(struct job *job);
/* These four want the lock held. */
void job_enlist(struct job *job);
struct job *job_by_id(struct reorg *reorg, uint64_t id);
/* A job of this kind that has not ended and covers the disk; ALL_DISKS matches any. */
struct job *job_under_way(struct reorg *reorg, enum job_kind kind, int disk);
bool job_held(const struct job *job);
/* Whether a job is emptying this disk. */
bool disk_is_leaving(struct reorg *reorg, unsigned disk);
/* Starts a job that nobody asked for. Failures are logged. */
int job_start_automatic(struct reorg *reorg, enum job_kind kind, int disk, uint64_t inode,
			unsigned flags);
/* Refuses a disk that is no member. */
int job_check_disk(struct job *job, bool may_be_all, struct error *error);
int prepare_for_online_disk(struct job *job, const struct job_request *request,
			    struct error *error);

/* title.c */
/* Looks up what the title needs, so that it can be given from memory. Before the job is listed. */
void job_name(struct job *job);
void job_title(const struct job *job, char *text, size_t room);

/* store.c */
int job_store(struct job *job, bool durably);
int job_erase(struct job *job);
int jobs_load(struct reorg *reorg);

/* turns.c */
/* Acts on pauses and cancellations, and gives one job a turn. Otherwise says when to look again. */
bool jobs_turn(struct reorg *reorg, uint64_t *due);
/* One turn. Returns false once the job has ended, after which it may be gone. */
bool job_advance(struct job *job);
/* Starts again the jobs that a suspension of the store has ended. */
void jobs_revive(struct reorg *reorg);
/* Sets the outcome, and returns STEP_DONE. */
#define job_done(job, ...) fail(&(job)->outcome, STEP_DONE, __VA_ARGS__)

/* batch.c */
int batch_add_move(struct job *job, const struct heat_subject *subject, struct space_request to);
int batch_add_reshape(struct job *job, uint64_t inode, uint64_t first_block, uint64_t end_block,
		      uint64_t blocks, enum reshape_kind kind);
/* The transfer that was added last, or NULL. */
struct transfer *batch_last(struct job *job);
bool batch_ended(const struct job *job);
/* When the pace lets the batch go on. With the lock held. */
uint64_t batch_due(const struct job *job);
/* Carries on with it for a while. */
void batch_advance(struct job *job);
/* Sums up a batch that has ended, and empties it. */
void batch_collect(struct job *job);
/* Cancels the open moves; they start again at the next run. */
void batch_rewind(struct job *job);
/* Gives up the transfers that have not begun. */
void batch_drop_waiting(struct job *job);
/* Frees the space that finished moves have left. */
void batch_settle(struct reorg *reorg);

/* transfer.c */
struct piece {
	uint64_t most_blocks;
	uint64_t blocks, seeks; /* what it took */
};
/* Returns STEP_MORE, STEP_DONE or an error; only with the first does a move stay open. */
int transfer_advance(struct job *job, struct transfer *transfer, struct piece *piece);
void transfer_rewind(struct job *job, struct transfer *transfer);

/* pace.c: with the lock held */
enum { PIECE_BLOCKS = 4 * MIB / BLOCK_BYTES };
uint64_t pace_due(const struct job *job, const struct transfer *transfer);
uint64_t pace_piece_blocks(const struct job *job, const struct transfer *transfer);
void pace_charge(const struct job *job, const struct transfer *transfer, const struct piece *piece,
		 uint64_t started);

/* survey.c */
enum { MOST_COLD = 512 }; /* extents of each disk in a survey */
struct outlook {
	struct disk_view disks[MAX_DISKS];
	struct settings settings;
	struct survey survey;
	struct migration_view view;
	struct plan plan;
};
/* The array as it is now, with an empty survey. NULL without memory. */
struct outlook *outlook_create(struct reorg *reorg);
int outlook_survey(struct reorg *reorg, struct outlook *outlook, struct disk_set cold_disks);
void outlook_destroy(struct outlook *outlook);
/* Makes the plan the job's next batch. */
int batch_add_plan(struct job *job, const struct outlook *outlook);
/* Fills in where an extent may go, and its region. -ESTALE if that no longer has the extent. */
int extent_describe(struct reorg *reorg, struct extent_view *view, struct region *region);
/* The first owned extent from this address on, with its owner. */
int next_subject(struct reorg *reorg, unsigned disk, uint64_t from, struct heat_subject *subject);
/* Which of the region's extents this is, or -ESTALE. */
int region_slot_of(const struct region *region, struct extent extent);
uint64_t planned_blocks(const struct planned_move *move);
int file_disks(struct reorg *reorg, uint64_t inode, struct disk_set *disks);
struct disk_set disks_where(struct reorg *reorg, bool (*holds)(enum disk_state state));
struct disk_set disks_online(struct reorg *reorg);
bool any_disk_away(struct reorg *reorg);
uint64_t disk_used_blocks(struct reorg *reorg, unsigned disk);
int dry_run_add(struct dry_run *run, struct move_report move);
void dry_run_gain(struct dry_run *run, const char *format, ...) PRINTF_LIKE(2, 3);

/* balance.c */
/* One round of cooling, of rebalancing or, after an add, of spreading. */
int balance_step(struct job *job);
int balance_dry_run(struct job *job, struct dry_run *run);

/* drain_plan.c */
int drain_dry_run(struct job *job, struct dry_run *run);

/* scrub.c */
void scrub_landed(struct job *job, const struct transfer *transfer);

/* window.c */
struct gathering {
	struct window window;
	uint64_t largest, blocks; /* the disk's largest hole now, and after compacting */
};
/* For a hole of `blocks` or, given 0, as large as pays. -ENOENT if compacting would not help. */
int window_find(struct reorg *reorg, unsigned disk, uint64_t blocks, struct gathering *found);

/* compact.c: these leave cursor.phase to the caller */
int compaction_begin(struct job *job, unsigned disk, uint64_t blocks);
int compaction_step(struct job *job, unsigned disk);

/* chores.c */
bool chore_request(void *context, const struct chore *chore, bool wait);

/* walk.c */
/* The next inode at or below `top`, directories included; -ENOENT after the last. */
int walk_next(struct reorg *reorg, uint64_t top, struct cursor *cursor, uint64_t *inode);
/* A step's worth of the inodes at and below job->subject. */
int walk_some(struct job *job, int (*visit)(struct job *job, uint64_t inode));
int prepare_for_tree(struct job *job, const struct job_request *request, struct error *error);
/* The lowest inode from `*inode` on that has an item in this key space. */
int next_inode_in(struct reorg *reorg, enum key_space space, uint64_t *inode);
/* The inode's lowest link from `*link` on. */
int next_parent(struct reorg *reorg, uint64_t inode, uint64_t *link, uint64_t *directory);

/* restripe.c */
struct restriping {
	uint64_t blocks, regions;
	struct restripe_gain gain;
	bool changes;
};
int restriping_of(struct reorg *reorg, const struct array_view *array, uint64_t inode,
		  struct restriping *what);

/* convert.c */
void convert_after_change(struct reorg *reorg, uint64_t inode, uint64_t keys);
void convert_after_mount(struct reorg *reorg);
void convert_after_move(void *reorg, uint64_t inode, uint64_t directory);

/* shortfall.c */
/* Remembers, also across mounts, that some file lacks copies. From any thread. */
void shortfall_note(void *reorg);
/* The same after a conversion, which is not repeated until there are more disks or more room. */
void shortfall_postpone(struct reorg *reorg);
/* For a conversion of all files that is about to begin. */
void shortfall_take_over(struct job *job);
/* Starts one if that might help. */
void shortfall_review(struct reorg *reorg);
/* Each returns whether there is such a problem. The second is only a warning. */
bool explain_shortfall(struct reorg *reorg, struct problem *problem);
bool explain_shared_physical_disks(struct reorg *reorg, struct problem *problem);

/* evacuate.c */
/* The disks as they will be after this batch. */
struct homes {
	struct disk_view disks[MAX_DISKS];
	struct array_view array;
	uint64_t incoming[MAX_DISKS];
	bool last_copies_only; /* a lost extent that still has two copies waits */
};
void homes_survey(struct job *job, struct homes *homes);
/* Adds to the batch what moves the extent off its disk, or counts in the pass why nothing does. */
int evacuate(struct job *job, struct homes *homes, const struct heat_subject *subject);
/* Another disk that answers and has a copy of this extent of the region, or -ENXIO. */
int region_twin(struct reorg *reorg, const struct region *region, struct extent extent);

/* room.c */
/* Whether more copies are not worth trying for in this pass. */
bool job_is_out_of_room(const struct job *job);
/* Has healing tried again once room for some of these blocks has been freed. */
void room_await(struct reorg *reorg, uint64_t lacking_blocks);
/* Returns when to look again. */
uint64_t room_review(struct reorg *reorg);

/* drain.c */
int set_draining(struct reorg *reorg, unsigned disk, bool draining);

/* members.c */
int prepare_remove(struct job *job, const struct job_request *request, struct error *error);
int prepare_replace(struct job *job, const struct job_request *request, struct error *error);

/* scrub.c */
/* Lists the next stretch of each of the job's disks. */
int verify_step(struct job *job, enum transfer_kind kind);
void flush_repairs(struct reorg *reorg);

/* heal.c */
/* Starts what the disks' states call for. Returns when to look again. */
uint64_t heal_review(struct reorg *reorg);
uint64_t seconds_until_rebuild(struct reorg *reorg, unsigned disk);
/* A step of giving nodes and journal `copies` copies (0: as before) on online disks. */
int rehome_step(struct job *job, unsigned copies);
/* With one more disk, what was written while there were too few can get all its copies. */
int restore_copies(struct reorg *reorg);
void damage_review(struct reorg *reorg);
/* Brings errors_seen up to date, and with it what is known of damage. */
void review_errors(struct reorg *reorg);

#endif
