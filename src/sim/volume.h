/*
 * Seltzer's file system: one address space, striped over all disks, in which files grow by the
 * daemon's growth policies out of the daemon's free-space trees.
 */
#ifndef SIM_VOLUME_H
#define SIM_VOLUME_H

#include "array.h"

struct allocation {
	uint64_t first_block; /* in the file */
	uint64_t start, blocks;
};

struct volume_file {
	VEC(struct allocation) allocations;
	uint64_t blocks, allocated;
	uint64_t extent_bytes; /* for growth=extent */
	bool stays_open;       /* so `auto` may guess ahead, and keeps its guess */
};

struct volume {
	struct sim_array *sim; /* whose one file is the address space */
	struct space *space;
	struct settings settings;
	/* If not zero, the baseline: blocks of this size, wherever an aged free list has them. */
	uint64_t fixed_blocks;
	uint64_t blocks, allocated, used;
};

/* Blocks are of 1 KiB, and a stripe unit is a track. Close it, whatever this returns. */
int volume_open(struct volume *volume, const char *drives, const char *settings, uint64_t seed);
void volume_close(struct volume *volume);
/* On -ENOSPC the file has grown as far as there was room. */
int volume_resize(struct volume *volume, struct volume_file *file, uint64_t blocks);
/* Sends `access`, whose blocks are the file's. Returns how often its `done` will be called. */
unsigned volume_access(struct volume *volume, const struct volume_file *file, struct access access);

#endif
