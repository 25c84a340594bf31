/* Giving a file regions, and taking back their spare rows. */
#ifndef FIVEFS_FILE_GROW_H
#define FIVEFS_FILE_GROW_H

#include <fivefs/file.h>

/* Adds the disks that the file lies on. */
int file_find_disks(struct fs *fs, const struct inode *inode, struct disk_set *disks);

struct growth {
	uint64_t block, needed, hole_end;
	bool growing;
	int assigned_disk;
	bool accepted; /* a program has been told that the data is taken */
	bool in_crowd;
};

/* Makes and stores a region at the start of a hole. It may be shorter than was needed. */
int file_grow(struct fs *fs, struct inode *inode, const struct growth *growth);
/* Fills in a request from the file's hints and history. */
int file_request(struct fs *fs, struct inode *inode, const struct growth *growth,
		 struct region_request *request);
/* Takes a region, and tries again once deferred space is free. */
int file_place(struct fs *fs, struct region_request *request, uint64_t block,
	       const struct region *previous, struct region *region);
/* Of the rows that hold nothing yet, which stay for the dirty pages. */
enum keeping { KEEP_REACHED_ROWS, KEEP_FILLED_ROWS, KEEP_NO_ROWS };
/* Gives back the spare rows. */
int file_trim(struct fs *fs, struct inode *inode, enum keeping keeping);

#endif
