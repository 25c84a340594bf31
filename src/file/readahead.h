/* Reading ahead of streams. */
#ifndef FIVEFS_FILE_READAHEAD_H
#define FIVEFS_FILE_READAHEAD_H

#include <fivefs/file.h>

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

#endif
