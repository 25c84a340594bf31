/* Checking extents against their checksums. */
#ifndef FIVEFS_FILE_VERIFY_H
#define FIVEFS_FILE_VERIFY_H

#include <fivefs/file.h>

/* Enters the owner of an extent, and finds its region and slot. */
int owner_enter(struct fs *fs, struct extent extent, struct inode **inode, struct region *region,
		unsigned *slot);
/* Not locked: reads these pages from one source, and mends what is bad. */
int verify_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count, int source,
		 struct verify_result *result);

#endif
