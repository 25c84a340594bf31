/* Truncation. */
#ifndef FIVEFS_FILE_TRUNCATE_H
#define FIVEFS_FILE_TRUNCATE_H

#include <fivefs/file.h>

/* Call it before the file grows: frees what an interrupted truncation has left past its end. */
int file_finish_truncation(struct fs *fs, struct inode *inode);
/* Adds the zeroing of committed bytes that lie within one block. */
int file_zero_bytes(struct fs *fs, struct txn *txn, struct inode *inode, uint64_t offset,
		    size_t bytes);

#endif
