/* The dirty pages of all files. */
#ifndef FIVEFS_FILE_BUFFER_H
#define FIVEFS_FILE_BUFFER_H

#include <fivefs/file.h>

#define WRITE_BEHIND_AGE (1500 * MILLISECOND)

enum { STREAM_PAGES = BLOCKS_IN(MIB), WORTH_WRITING = BLOCKS_IN(4 * MIB) };

/* Pages note their age in a small clock that wraps, in steps of 16 ms. */
enum { PAGE_CLOCK_SHIFT = 24 };

static inline uint16_t page_clock(uint64_t time)
{
	return (uint16_t)(time >> PAGE_CLOCK_SHIFT);
}

/* The pages that may be dirty or on their way. */
size_t buffer_limit(struct fs *fs);
/* Buffered data could not be stored: fsync and sync will say so. */
void file_lose_write(struct fs *fs, struct inode *inode, int error);
/* Whether file_write_out() has anything to do. */
bool file_is_untidy(const struct inode *inode);
/* The pages that a stream in a crowd writes at once, or zero if there is no crowd. */
size_t write_behind_crowd_share(struct fs *fs);

#endif
