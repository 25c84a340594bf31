/* The threads that act as time passes. */
#ifndef FIVEFS_FS_TICKER_H
#define FIVEFS_FS_TICKER_H

#include <fivefs/file.h>

void ticker_init(struct fs *fs);
int ticker_start(struct fs *fs);
void ticker_stop(struct fs *fs);
int store_file_count(struct fs *fs);
/* Takes a struct fs, and returns how soon it wants another turn. */
uint64_t monitor_turn(void *context);

#endif
