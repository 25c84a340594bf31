/* Getting a file's blocks, from memory, the journal or the disks. */
#ifndef FIVEFS_FILE_FETCH_H
#define FIVEFS_FILE_FETCH_H

#include <fivefs/file.h>

struct fetch {
	struct page *pages; /* by block, each with its data allocated */
	size_t count;
	enum io_class io_class;
	bool committed; /* ignores dirty pages and batches */
	int source;	/* to read, or ANY_SOURCE */

	uint64_t layout_version;
	struct stripe_read read;
};

/* Needs no lock: adds to the heat of an extent, with the service time that the disk's speed gives.
 */
void record_access(struct fs *fs, struct heat_access *access, uint64_t now);
/* Fills the pages that are in memory, and notes where the others lie. On success, run it. */
int fetch_plan(struct fs *fs, struct inode *inode, struct fetch *fetch);
/* Needs no lock: reads and verifies. Returns false if a page is now PAGE_BAD. */
bool fetch_run(struct fs *fs, struct inode *inode, struct fetch *fetch);
/* The second half of that, for whoever has done the reading. */
bool fetch_verify(struct fs *fs, struct inode *inode, struct fetch *fetch, uint64_t started);
/* Both, and mends what is bad. A page may end up PAGE_LOST or PAGE_AWAY. Counts into `result`. */
int fetch_and_mend(struct fs *fs, struct inode *inode, struct fetch *fetch,
		   struct verify_result *result);
/* The same for a program, with -EIO unless every page has its data. */
int fetch_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
		bool committed);

#endif
