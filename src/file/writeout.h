/* Storing one file's dirty pages. */
#ifndef FIVEFS_FILE_WRITEOUT_H
#define FIVEFS_FILE_WRITEOUT_H

#include <fivefs/file.h>

struct batch;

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
/* The same, and gives back its spare rows. */
int file_settle_and_trim(struct fs *fs, struct inode *inode);

#endif
