/* Space that is set aside for accepted writes. */
#ifndef FIVEFS_FILE_PROMISE_H
#define FIVEFS_FILE_PROMISE_H

#include <fivefs/file.h>

/* The copies that the file's new regions get: as many as it asks for and the disks allow. */
unsigned inode_copies(struct fs *fs, const struct inode *inode);
/* Something was deleted, whose space is deferred until upkeep or promise_reclaim(). */
void note_freeing(struct fs *fs);

#endif
