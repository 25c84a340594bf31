/* Cutting a region in two. */
#ifndef FIVEFS_FILE_SPLIT_H
#define FIVEFS_FILE_SPLIT_H

#include <fivefs/file.h>

/* fs_split_region() of a locked file. */
int file_split(struct fs *fs, struct inode *inode, uint64_t block);

#endif
