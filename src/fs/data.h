/*
 * A file's data, as the read path, the write path and the mover share it.
 *
 * A block's content is the first of these that exists: its dirty page; its page in a batch that is
 * on its way to the disks; its SPACE_PENDING item; its place in a region, if its chunk has its bit
 * set; the inline item; zeros. Bytes past the file's size are zeros in all of them.
 */
#ifndef FS_DATA_H
#define FS_DATA_H

#include "internal.h"

struct batch;

/* ---- pages.c: needs no inode ---- */

int arena_init(struct page_arena *arena, size_t pages);
void arena_destroy(struct page_arena *arena);
/* Gives unused memory back to the system, from the top down to this many pages. */
void arena_shrink(struct page_arena *arena, size_t pages);
/* Gives each page its data, all or none, and as far as possible in one stretch of memory. */
int pages_alloc(struct fs *fs, struct page *pages, size_t count);
void pages_free(struct fs *fs, struct page *pages, size_t count);

/* ---- cursor.c: walks a file's regions and checksums, towards higher blocks ---- */

struct cursor {
	struct meta *meta;
	uint64_t number;
	uint64_t mapped_from, hole_end; /* the last answer holds for blocks from mapped_from on */
	bool has_region;
	struct region region; /* the one that holds the last block asked about, or the next one */
	struct chunk chunk;
};

void cursor_start(struct cursor *cursor, struct fs *fs, const struct inode *inode);
/* 1 if the block lies in cursor->region, 0 if in a hole that reaches to hole_end, or an error. */
int cursor_map(struct cursor *cursor, uint64_t block);
/* Loads the chunk of a mapped block. */
int cursor_chunk(struct cursor *cursor, uint64_t block);
/* 1 if the block was written, with its checksum in `sum`; 0 if not; or an error. */
int cursor_written(struct cursor *cursor, uint64_t block, uint32_t *sum);

/* ---- ledger.c ---- */

/*
 * Commits the checksums of those pages that are in `state`, with their data if it is
 * PAGE_JOURNALLED, and lets the stored size follow them as far as `size`. They are all mapped.
 */
int ledger_commit(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		  enum page_state state, uint64_t size);
/* Adds the replacement of one written block, through the journal. */
int ledger_replace(struct fs *fs, struct txn *txn, const struct inode *inode,
		   const struct page *page);

/* ---- promise.c ---- */

/* The copies that the file's new regions get: as many as it asks for and the disks allow. */
unsigned inode_copies(struct fs *fs, const struct inode *inode);
/* Blocks that are promised to nobody. */
uint64_t promise_spare(struct fs *fs, unsigned copies);
/* Something was deleted, whose space is deferred until upkeep or promise_reclaim(). */
void note_freeing(struct fs *fs);
/* After -ENOSPC, under no lock: frees all that can be freed, so that one more try is worth it. */
void promise_reclaim(struct fs *fs);

/* ---- write.c ---- */

/* Pages note their age in a small clock that wraps, in steps of 16 ms. */
enum { PAGE_CLOCK_SHIFT = 24 };

static inline uint16_t page_clock(uint64_t time)
{
	return (uint16_t)(time >> PAGE_CLOCK_SHIFT);
}

/* Makes the data of an inline file a dirty page, as it must be before the file gets a region. */
int buffer_inline(struct fs *fs, struct inode *inode);
/* Takes dirty pages out of the buffer, and frees the data that they still have. */
void buffer_remove(struct fs *fs, struct inode *inode, size_t first, size_t count);

/* ---- grow.c ---- */

/* Adds the disks that the file lies on. */
int file_find_disks(struct fs *fs, const struct inode *inode, struct disk_set *disks);

struct growth {
	uint64_t block, needed, hole_end;
	bool growing;
	int assigned_disk;
	bool accepted; /* a program has been told that the data is taken */
	bool in_crowd;
};

/* Makes and stores a region at the start of a hole. It may be shorter than was needed. */
int file_grow(struct fs *fs, struct inode *inode, const struct growth *growth);
/* Fills in a request from the file's hints and history. */
int file_request(struct fs *fs, struct inode *inode, const struct growth *growth,
		 struct region_request *request);
/* Takes a region, and tries again once deferred space is free. */
int file_place(struct fs *fs, struct region_request *request, uint64_t block,
	       const struct region *previous, struct region *region);
/* Of the rows that hold nothing yet, which stay for the dirty pages. */
enum keeping { KEEP_REACHED_ROWS, KEEP_FILLED_ROWS, KEEP_NO_ROWS };
/* Gives back the spare rows. */
int file_trim(struct fs *fs, struct inode *inode, enum keeping keeping);
/* Not locked: has the reorganisation done that disk selection wants for `needed` more blocks. */
void file_run_chores(struct fs *fs, struct inode *inode, uint64_t needed);

/* ---- writeout.c ---- */

enum urgency {
	WRITE_STREAM, /* whole rows of a file that is being written */
	WRITE_ALL,
	WRITE_NOW, /* all, and someone waits: a little goes through the journal */
};

/*
 * Stores what is dirty, but for the pages that go directly to their regions: those become a batch,
 * which the caller must write before it waits for any lock.
 */
int file_write_out(struct fs *fs, struct inode *inode, enum urgency urgency, int assigned_disk,
		   struct batch **batch);
/* Whether file_write_out() has anything to do. */
bool file_is_untidy(const struct inode *inode);
/* Once no data is outstanding: stores the size and the times, and trims a file that is closed. */
int file_tidy(struct fs *fs, struct inode *inode);
/* Commits all that is dirty or on its way. */
int file_settle(struct fs *fs, struct inode *inode);
/* The same, and gives back its spare rows. */
int file_settle_and_trim(struct fs *fs, struct inode *inode);
/* Buffered data could not be stored: fsync and sync will say so. */
void file_lose_write(struct fs *fs, struct inode *inode, int error);

/* ---- rewrite.c ---- */

/*
 * Of the first `count` dirty pages, which are mapped and meet no batch, stores those that replace
 * whole rows, if there is room. Returns how many are left.
 */
size_t file_rewrite(struct fs *fs, struct inode *inode, size_t count);

/* ---- batch.c ---- */

/* Makes a batch of the PAGE_DIRECT pages, or none if there are none. It does not own them yet. */
int batch_make(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
	       struct batch **batch);
void batch_free(struct batch *batch);
/* From here on the batch owns its pages' data. */
void batch_launch(struct fs *fs, struct inode *inode, struct batch *batch);
/* Not locked: writes them all at once. They belong to their inodes afterwards. */
void batches_write(struct fs *fs, struct batch **batches, size_t count);
/* Not locked: flushes every disk that a batch has landed on. */
void batches_flush(struct fs *fs);
/* Commits the inode's batches that are flushed, up to one that needs a disk that is away. */
int batches_commit(struct fs *fs, struct inode *inode);
/* Waits for all of its batches, flushes and commits them. */
int batches_finish(struct fs *fs, struct inode *inode);
/* Waits for them, and forgets them. */
void batches_discard(struct fs *fs, struct inode *inode);
/* The block after the last one in [first, end) that is in a batch, or 0. */
uint64_t batches_reach(const struct inode *inode, uint64_t first, uint64_t end);

/* ---- writebehind.c ---- */

enum { WORTH_WRITING = BLOCKS_IN(4 * MIB) };

void write_behind_init(struct write_behind *behind);
/* Call it after any change to what an inode has dirty or on its way. */
void write_behind_note(struct fs *fs, struct inode *inode);
/* The pages that a stream in a crowd writes at once, or zero if there is no crowd. */
size_t write_behind_crowd_share(struct fs *fs);
/* The rest are called under no lock. */
void write_behind_kick(struct fs *fs);
void write_behind_throttle(struct fs *fs);
/* Commits all that is dirty or on its way, in every file. */
int write_behind_drain(struct fs *fs);
/* Flushes and commits the batches that have landed. */
int write_behind_commit(struct fs *fs);
bool write_behind_idle(struct fs *fs);

/* ---- fetch.c ---- */

struct fetch {
	struct page *pages; /* by block, each with its data allocated */
	size_t count;
	enum io_class io_class;
	bool committed; /* ignores dirty pages and batches */
	int source;	/* to read, or ANY_SOURCE */

	uint64_t layout_version;
	struct stripe_read read;
};

/* Needs no lock: adds to the heat of an extent, with the service time that the disk's speed gives.
 */
void record_access(struct fs *fs, struct heat_access *access, uint64_t now);
/* Fills the pages that are in memory, and notes where the others lie. On success, run it. */
int fetch_plan(struct fs *fs, struct inode *inode, struct fetch *fetch);
/* Needs no lock: reads and verifies. Returns false if a page is now PAGE_BAD. */
bool fetch_run(struct fs *fs, struct inode *inode, struct fetch *fetch);
/* The second half of that, for whoever has done the reading. */
bool fetch_verify(struct fs *fs, struct inode *inode, struct fetch *fetch, uint64_t started);
/* Both, and mends what is bad. A page may end up PAGE_LOST or PAGE_AWAY. Counts into `result`. */
int fetch_and_mend(struct fs *fs, struct inode *inode, struct fetch *fetch,
		   struct verify_result *result);
/* The same for a program, with -EIO unless every page has its data. */
int fetch_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
		bool committed);

/* ---- mend.c ---- */

/* Gives each PAGE_BAD page its data from any good copy, and rewrites the bad copies. */
int mend_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
	       enum io_class io_class, struct verify_result *result);
/* Whether all that a disk has of these mapped pages matches their checksums: 0, or an error. */
int pages_read_back(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		    unsigned disk);

/* ---- damage.c ---- */

/* 1 if SPACE_DAMAGE lists any block in [first, end), 0 if none, or an error. */
int damage_lists(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end);
/* Enters in SPACE_DAMAGE the pages that are in this state. */
int damage_note(struct fs *fs, const struct inode *inode, const struct page *pages, size_t count,
		enum page_state state);
/* Takes the same out of it. */
int damage_clear(struct fs *fs, const struct inode *inode, const struct page *pages, size_t count,
		 enum page_state state);
int damage_clear_range(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end);

/* ---- readahead.c ---- */

/* Consecutive blocks that are being read, or have been. */
struct read_window {
	struct task task;
	struct list link;
	struct fs *fs;
	struct inode *inode;
	_Atomic unsigned references;
	bool ahead;		      /* of any request, so it counts against the budget */
	bool done;		      /* under the read-ahead lock */
	bool planned;		      /* under the inode's lock, as is the next */
	struct read_window *follower; /* starts once this one is planned */
	pthread_cond_t arrived;
	uint64_t checksums_to; /* it prefetches the checksums up to this block */
	uint64_t unread;
	uint64_t first;
	size_t count;
	struct page pages[];
};

void read_ahead_init(struct read_ahead *ahead);
/* These need no lock. A new window has one reference, and its pages have their data allocated. */
struct read_window *window_create(struct fs *fs, struct inode *inode, uint64_t first, size_t count);
void window_drop(struct read_window *window);
void window_wait(struct read_window *window);
/* Notes a read. Returns the first window to read ahead, or NULL, to be started once unlocked. */
struct read_window *read_ahead_note(struct fs *fs, struct inode *inode, uint64_t first,
				    uint64_t end);
void read_ahead_start(struct fs *fs, struct read_window *window);
/* The window that holds `block`, referenced and counted as read up to `end`; or NULL. */
struct read_window *read_ahead_take(struct inode *inode, uint64_t block, uint64_t end);
/* Drops what was read ahead in [first, end). */
void read_ahead_forget(struct inode *inode, uint64_t first, uint64_t end);
/* The usual length of a run of reads, in blocks: as it was known, and as it was seen since. */
uint32_t read_ahead_request_size(const struct inode *inode);
/* Ends the streams that have been idle since `time`; all of them, given UINT64_MAX. */
void read_ahead_end(struct fs *fs, struct inode *inode, uint64_t time);

/* ---- clear.c ---- */

/* fs_split_region() of a locked file. */
int file_split(struct fs *fs, struct inode *inode, uint64_t block);
/* Blocks in [first, end) are about to move or go: stops reading ahead and moving there. */
void file_disturb(struct inode *inode, uint64_t first, uint64_t end);
/* Replaces a region by its parts before `first` and from `end` on, which are cuts. */
void region_cut_out(struct txn *txn, uint64_t number, const struct region *region, uint64_t first,
		    uint64_t end);
/* After that has committed: heat stays with the parts. */
void region_share_heat(struct fs *fs, uint64_t number, const struct region *region, uint64_t first,
		       uint64_t end);
/* Makes [first, end) read as zeros and, with `release`, frees its whole rows. No batch is there. */
int file_clear(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end, bool release);

/* ---- truncate.c ---- */

/* Commits `txn` and `attr` together with the new size. */
int file_truncate(struct fs *fs, struct inode *inode, struct txn *txn, struct attr *attr,
		  uint64_t size);
/* Call it before the file grows: frees what an interrupted truncation has left past its end. */
int file_finish_truncation(struct fs *fs, struct inode *inode);
/* Not locked: the same for all files. */
void truncations_finish(struct fs *fs);
/* Adds the zeroing of committed bytes that lie within one block. */
int file_zero_bytes(struct fs *fs, struct txn *txn, struct inode *inode, uint64_t offset,
		    size_t bytes);

/* ---- monitor.c ---- */

/* Takes a struct fs, and returns how soon it wants another turn. */
uint64_t monitor_turn(void *context);

/* ---- move.c ---- */

/* Whether any move has sources in [first, end). New data there must go through the journal. */
bool moves_overlap(const struct inode *inode, uint64_t first, uint64_t end);
/* Writes go to both: gives a move the PAGE_JOURNALLED pages that it has already copied. */
void moves_mirror(struct inode *inode, const struct page *pages, size_t count);
/* Makes the moves in [first, end) stale. */
void moves_disturb(struct inode *inode, uint64_t first, uint64_t end);

#endif
