/* Accepting a write. */
#ifndef FIVEFS_FILE_WRITE_H
#define FIVEFS_FILE_WRITE_H

#include <fivefs/file.h>

/* Makes the data of an inline file a dirty page, as it must be before the file gets a region. */
int buffer_inline(struct fs *fs, struct inode *inode);

#endif
