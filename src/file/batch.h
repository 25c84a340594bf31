/* New data on its way to its regions. */
#ifndef FIVEFS_FILE_BATCH_H
#define FIVEFS_FILE_BATCH_H

#include <fivefs/file.h>

struct batch;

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
/* The block after the last one in [first, end) that is in a batch, or 0. */
uint64_t batches_reach(const struct inode *inode, uint64_t first, uint64_t end);

#endif
