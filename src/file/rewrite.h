/* Long overwrites, to fresh extents. */
#ifndef FIVEFS_FILE_REWRITE_H
#define FIVEFS_FILE_REWRITE_H

#include <fivefs/file.h>

/*
 * Of the first `count` dirty pages, which are mapped and meet no batch, stores those that replace
 * whole rows, if there is room. Returns how many are left.
 */
size_t file_rewrite(struct fs *fs, struct inode *inode, size_t count);

#endif
