/* Walks a file's regions and checksums, towards higher blocks. */
#ifndef FIVEFS_FILE_CURSOR_H
#define FIVEFS_FILE_CURSOR_H

#include <fivefs/file.h>

struct cursor {
	struct meta *meta;
	uint64_t number;
	uint64_t mapped_from, hole_end; /* the last answer holds for blocks from mapped_from on */
	bool has_region;
	struct region region; /* the one that holds the last block asked about, or the next one */
	struct chunk chunk;
};

void cursor_start(struct cursor *cursor, struct fs *fs, const struct inode *inode);
/* 1 if the block lies in cursor->region, 0 if in a hole that reaches to hole_end, or an error. */
int cursor_map(struct cursor *cursor, uint64_t block);
/* Loads the chunk of a mapped block. */
int cursor_chunk(struct cursor *cursor, uint64_t block);
/* 1 if the block was written, with its checksum in `sum`; 0 if not; or an error. */
int cursor_written(struct cursor *cursor, uint64_t block, uint32_t *sum);

#endif
