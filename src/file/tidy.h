/* What is left to do for a file once its data is stored. */
#ifndef FIVEFS_FILE_TIDY_H
#define FIVEFS_FILE_TIDY_H

#include <fivefs/file.h>

/* Once no data is outstanding: stores the size and the times, and trims a file that is closed. */
int file_tidy(struct fs *fs, struct inode *inode);

#endif
