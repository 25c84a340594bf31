/* An array whose free space is full of old tree nodes, and the truth about each of its files. */
#ifndef FIVEFS_TESTS_AGED_H
#define FIVEFS_TESTS_AGED_H

#include "array.h"

enum { AGED_DIRECTORIES = 4, AGED_MOST_FILES = 4096 };

/* Its bytes are pattern_fill() of its inode. */
struct aged_file {
	char path[16];
	uint64_t inode, bytes;
	bool deleted;
};

struct aged {
	struct array array;
	unsigned count;
	struct aged_file files[AGED_MOST_FILES];
};

/*
 * Creates `files`, mostly tiny ones, and deletes some, over many checkpoints. The array is closed
 * on return; with an even seed its last changes are only in the journal.
 */
struct aged *aged_make(unsigned disks, const char *settings, unsigned files, uint64_t seed);
void aged_free(struct aged *aged);

#endif
