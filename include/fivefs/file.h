/*
 * A file's bytes: the buffer, writing out, reading ahead, truncation and the mover. Internal; the
 * calls that programs make are in fs.h.
 *
 * A block's content is the first of these that exists: its dirty page; its page in a batch that is
 * on its way to the disks; its SPACE_PENDING item; its place in a region, if its chunk has its bit
 * set; the inline item; zeros. Bytes past the file's size are zeros in all of them.
 */
#ifndef FIVEFS_FILE_H
#define FIVEFS_FILE_H

#include <fivefs/inode.h>

/* ---- memory for pages ---- */

int arena_init(struct page_arena *arena, size_t pages);
void arena_destroy(struct page_arena *arena);
/* Gives unused memory back to the system, from the top down to this many pages. */
void arena_shrink(struct page_arena *arena, size_t pages);

/* ---- space ---- */

/* Blocks that are promised to nobody. */
uint64_t promise_spare(struct fs *fs, unsigned copies);
/* After -ENOSPC, under no lock: frees all that can be freed, so that one more try is worth it. */
void promise_reclaim(struct fs *fs);
/* Not locked: has the reorganisation done that disk selection wants for `needed` more blocks. */
void file_run_chores(struct fs *fs, struct inode *inode, uint64_t needed);

/* ---- dirty data ---- */

void write_behind_init(struct write_behind *behind);
/* Call it after any change to what an inode has dirty or on its way. */
void write_behind_note(struct fs *fs, struct inode *inode);
/* Takes dirty pages out of the buffer, and frees the data that they still have. */
void buffer_remove(struct fs *fs, struct inode *inode, size_t first, size_t count);
/* Commits all that is dirty or on its way. */
int file_settle(struct fs *fs, struct inode *inode);
/* Waits for all of its batches, flushes and commits them. */
int batches_finish(struct fs *fs, struct inode *inode);
/* Waits for them, and forgets them. */
void batches_discard(struct fs *fs, struct inode *inode);

/* ---- dirty data of all files: call these under no lock ---- */

void write_behind_kick(struct fs *fs);
/* Commits all that is dirty or on its way, in every file. */
int write_behind_drain(struct fs *fs);
/* Flushes and commits the batches that have landed. */
int write_behind_commit(struct fs *fs);
bool write_behind_idle(struct fs *fs);

/* ---- reading ahead ---- */

void read_ahead_init(struct read_ahead *ahead);
/* The usual length of a run of reads, in blocks: as it was known, and as it was seen since. */
uint32_t read_ahead_request_size(const struct inode *inode);
/* Ends the streams that have been idle since `time`; all of them, given UINT64_MAX. */
void read_ahead_end(struct fs *fs, struct inode *inode, uint64_t time);

/* ---- truncation ---- */

/* Commits `txn` and `attr` together with the new size. */
int file_truncate(struct fs *fs, struct inode *inode, struct txn *txn, struct attr *attr,
		  uint64_t size);
/* Not locked: the same for all files. */
void truncations_finish(struct fs *fs);

/* ---- inodes without a name ---- */

/* Its last link is gone, in a transaction that also made it an orphan. */
void orphan_unlinked(struct fs *fs, struct inode *inode);
/* Keeps an orphan until orphan_forget(). */
void orphan_keep(struct fs *fs, struct inode *inode);
/* Deletes it if it is unlinked and nothing can reach it any more. */
void orphan_reap(struct fs *fs, struct inode *inode);
/* Stops waiting for the kernel to forget it. */
void orphan_forget(struct fs *fs, struct inode *inode);
/* At mount: deletes or trims what a crash left. */
int orphans_recover(struct fs *fs);

#endif
