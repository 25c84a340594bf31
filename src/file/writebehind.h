/* When dirty data leaves the buffer. */
#ifndef FIVEFS_FILE_WRITEBEHIND_H
#define FIVEFS_FILE_WRITEBEHIND_H

#include <fivefs/file.h>

/* Not locked: waits while the buffer is full. */
void write_behind_throttle(struct fs *fs);

#endif
