/* What the checks of one file's content share. */
#ifndef CHECKER_CONTENT_H
#define CHECKER_CONTENT_H

#include "checker.h"

struct file {
	struct checker *checker;
	uint64_t inode;
	bool dying;	     /* it has no links, and may be partly deleted */
	bool has_new_record; /* so its size and its count of blocks say nothing */
	uint64_t region_blocks, data_end;
};

/* ---- content.c ---- */

void chunk_put(struct file *file, uint64_t number, const struct ondisk_checksums *chunk);
void chunk_mark(struct ondisk_checksums *chunk, uint64_t first, uint64_t end, bool written);

/* ---- lost_data.c ---- */

/* Makes blocks that are in no region fail to read, and stores `chunk`, which covers them. */
void lose_blocks(struct file *file, struct ondisk_checksums *chunk, uint64_t first, uint64_t end);
/* Finds the data that left no trace but in the inode. It may change `record`. */
void check_lost_data(struct file *file, struct ondisk_inode *record);

#endif
