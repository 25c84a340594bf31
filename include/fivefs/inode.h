/*
 * Inodes in memory, and the state of the mounted array that they belong to. Internal.
 *
 * A function that takes an inode expects it locked, unless it says otherwise. An operation changes
 * an inode in memory only after its transaction has committed.
 */
#ifndef FIVEFS_INODE_H
#define FIVEFS_INODE_H

#include <stdatomic.h>
#include <stdlib.h>

#include <fivefs/fs.h>
#include <fivefs/record.h>
#include <fivefs/stripe.h>

/* Blocks that all have committed data, for as long as the inode's layout_version is this one. */
struct data_run {
	uint64_t first, end, layout_version;
};

struct inode {
	uint64_t number;

	/* Under the table's lock. */
	struct inode *next_in_bucket;
	struct list in_table;
	unsigned references;

	/* Under the write-behind lock. */
	struct list in_dirty, in_large;
	struct list batches; /* oldest first; changed under both locks */
	size_t listed_pages;
	uint64_t dirty_since;
	bool listed_closed, claimed;

	pthread_mutex_t lock; /* for the rest */
	bool loaded, gone;
	struct attr attr; /* its size is the stored one, which covers no buffered data */
	uint64_t size;	  /* as programs see it */
	bool attr_changed;
	bool pinned; /* write-behind holds a reference */
	unsigned opens, writers;
	bool awaits_forget; /* unlinked, but the kernel may still ask for it */
	bool nameless;	    /* it has never had a link, and may get one */
	bool orphan;	    /* it has an item in SPACE_ORPHANS */
	bool has_old_tail;  /* a suspension cut its truncation short; that holds a reference */
	unsigned errors, errors_reported; /* buffered writes that were lost */
	int last_error;

	struct settings settings; /* all that holds for it, as of settings_epoch */
	uint64_t settings_epoch;
	size_t xattr_list_bound; /* its attributes' names take no more bytes; 0 if not known */

	VEC(struct page) dirty; /* by block */
	size_t stream_pages;	/* a row needs at least this many, as far as is known */
	uint64_t last_write;
	bool keeps_holes; /* its writer leaves them on purpose, so regions get no spare rows */
	bool paused;	  /* it was written out as if finished, yet went on */
	uint64_t spare_first, spare_end; /* a region that was made larger than needed */
	uint64_t recycled_at;		 /* see fs.recyclings */

	_Atomic uint64_t layout_version; /* rises when blocks move or are freed */
	struct data_run data_run;	 /* the last that SEEK_HOLE crossed */
	struct streams *streams;
	struct list moves; /* of ranges that do not overlap */
};

struct handle {
	struct list link;
	struct fs *fs;
	struct inode *inode;
	int flags;
	unsigned errors_seen;
	_Atomic uint64_t listing_end; /* the first link id that its listing leaves out */
};

enum { INODE_BUCKETS = 1 << 15 };

struct inode_table {
	pthread_mutex_t lock;
	struct inode *buckets[INODE_BUCKETS];
	struct list busy, idle; /* idle ones are kept for a while, oldest first */
	size_t idle_count;
	struct list handles;
	uint64_t evicted_recycled_at;
};

struct id_source {
	pthread_mutex_t lock;
	_Atomic uint64_t next;
	uint64_t reserved_end;
};

struct page_arena {
	pthread_mutex_t lock;
	uint8_t *memory;
	uint64_t *used; /* a bit per page */
	size_t words, lowest_word, touched_words;
};

enum { MOST_WRITERS = 16 };

struct write_behind {
	pthread_mutex_t lock;
	pthread_cond_t progress;
	struct list dirty, large; /* inodes: with anything to store; with enough to stream */
	size_t closed_pages, flying_pages;
	_Atomic unsigned streams;   /* open files with a good deal dirty */
	uint64_t last_streamed;	    /* an inode */
	atomic_bool has_hard_disks; /* some disk has to seek */
	_Atomic size_t pages;	    /* dirty and flying */
	unsigned writers;
	_Atomic unsigned batches;
	bool writer_starting;
	uint64_t next_due; /* no file is too old before then */
	_Atomic size_t limit, batch_pages;

	/* Batches are numbered as they land, and each disk knows up to which it was flushed. */
	uint64_t landings, flushed[MAX_DISKS], flush_failed[MAX_DISKS];
	struct disk_set unflushed;
};

struct read_ahead {
	pthread_mutex_t lock;
	_Atomic size_t pages;
	_Atomic unsigned streams;
};

/* A duty of the ticker's, of which one runs at a time. */
struct duty {
	struct task task;
	struct fs *fs;
	atomic_bool running;
};

struct ticker {
	pthread_mutex_t lock;
	pthread_cond_t wake;
	pthread_t thread;
	bool started;
	atomic_bool stopping;
	atomic_bool awake, stirred; /* stirred: woken since the last round */
	uint64_t last_round;
	struct duty round, upkeep, journal;
};

struct fs {
	struct pool *pool;
	struct meta *meta;
	struct space *space;
	struct heat *heat;
	struct allocator *allocator;
	struct fs_options options;
	bool never_wrote; /* it has been read-only from the start */
	uint8_t secret[16];
	bool lacks_secret;		   /* it is in a dead node, so names cannot be hashed */
	_Atomic uint64_t last_listed_link; /* where the last search without the hash ended */
	struct workers *writers, *readers, *upkeep_workers;

	pthread_mutex_t renaming; /* keeps the directory tree still */
	pthread_rwlock_t hooks_lock;
	struct fs_hooks hooks;

	pthread_mutex_t configuring, settings_lock;
	struct settings stored_settings, settings;
	_Atomic uint64_t settings_epoch;
	_Atomic bool lowering_logged;
	_Atomic enum placement_kind placement;
	_Atomic size_t page_budget; /* for write-behind and read-ahead together */

	_Atomic uint64_t file_count;
	_Atomic uint64_t stored_file_count;
	atomic_bool lost_write, has_freed;
	struct read_load read_load;

	/*
	 * Truncation and holes can turn a written block into an unwritten one in the same place.
	 * Recovery, or a running checkpoint, may still treat it as written, so no new data may go
	 * there directly before a meta_barrier(). These count such events, and those made safe.
	 */
	_Atomic uint64_t recyclings, recyclings_safe;

	struct id_source ids;
	struct page_arena arena;
	struct write_behind behind;
	struct read_ahead ahead;
	struct ticker ticker;
	struct {
		uint64_t returns_tried, next_attempt;
	} monitor;
	struct inode_table table;
};

/* ---- the table of inodes in memory ---- */

typedef VEC(struct inode *) inode_list;

void inode_table_init(struct inode_table *table);
void inode_table_destroy(struct fs *fs);
/* Returns it referenced and locked; inode_leave() undoes both. */
int inode_enter(struct fs *fs, uint64_t number, struct inode **inode);
/* The same for a number that was just made, with nothing to load. */
int inode_enter_new(struct fs *fs, uint64_t number, struct inode **inode);
/* The same if it is in memory, and otherwise NULL. */
struct inode *inode_enter_cached(struct fs *fs, uint64_t number);
void inode_leave(struct fs *fs, struct inode *inode);
/* These need no lock. */
void inode_hold(struct fs *fs, struct inode *inode);
void inode_drop(struct fs *fs, struct inode *inode);
/* Holds every inode that is open, dirty or otherwise in use. */
int inodes_hold_busy(struct fs *fs, inode_list *inodes);
void inodes_drop(struct fs *fs, inode_list *inodes);

static inline void inode_lock(struct inode *inode)
{
	lock_may_wait(&inode->lock);
}

static inline void inode_unlock(struct inode *inode)
{
	pthread_mutex_unlock(&inode->lock);
}

/* ---- changing and showing them ---- */

struct timespec time_now(void);
/* Commits the transaction together with `attr`, which then becomes the inode's. */
int inode_commit(struct fs *fs, struct inode *inode, struct txn *txn, const struct attr *attr,
		 enum commit_kind kind);
/* The same for items that leave `attr` alone, or belong to several inodes, which are all locked. */
int inode_commit_items(struct fs *fs, struct txn *txn, enum commit_kind kind);
void inode_stat(const struct inode *inode, struct stat *status);
/* Sets the access time, if the mount's rule asks for it. */
void inode_note_access(struct fs *fs, struct inode *inode, int open_flags);

/* ---- ids ---- */

int ids_load(struct fs *fs);
/* At mount: spares the first new file a wait for the disks. */
void ids_reserve(struct fs *fs);
/* `count` consecutive ids that nothing has ever had. */
int ids_take(struct fs *fs, unsigned count, uint64_t *first);
/* At unmount: gives back the ids that were reserved and not used. */
int ids_store(struct fs *fs);

/* ---- settings and hints ---- */

int fs_load_settings(struct fs *fs);
void store_array_settings(struct txn *txn, const struct settings *settings);
/* Shares out the cache, by the settings and by the disks that there are now. */
void fs_apply_settings(struct fs *fs);
struct metadata_copies metadata_copies_of(const struct settings *settings);
int check_metadata_copies(const struct settings *settings, unsigned disks, struct error *error);
/* Brings inode->settings up to date. */
int inode_settings(struct fs *fs, struct inode *inode);
int hints_load(struct meta *meta, uint64_t number, struct settings *hints);
void hints_store(struct txn *txn, uint64_t number, const struct settings *hints);
/* Its own hints with those that it inherits; and the same on top of the array's settings. */
int hints_at(struct meta *meta, uint64_t number, struct settings *hints);
int settings_at(struct fs *fs, uint64_t number, struct settings *settings);
/* Sets one hint, as fs_set_hints() does. Takes the inode's lock. */
int hint_set(struct fs *fs, uint64_t number, const char *name, const char *value);

/* ---- the array ---- */

static inline int fs_writable(struct fs *fs)
{
	return fs_read_only(fs) ? -EROFS : 0;
}

/* There is something for the passing of time to deal with. */
void ticker_wake(struct fs *fs);
void report_request(struct fs *fs, uint64_t number, uint64_t offset, size_t bytes, bool write);

#endif
