/* Repairing blocks from their other places. */
#ifndef FIVEFS_FILE_MEND_H
#define FIVEFS_FILE_MEND_H

#include <fivefs/file.h>

/* Gives each PAGE_BAD page its data from any good copy, and rewrites the bad copies. */
int mend_pages(struct fs *fs, struct inode *inode, struct page *pages, size_t count,
	       enum io_class io_class, struct verify_result *result);
/* Whether all that a disk has of these mapped pages matches their checksums: 0, or an error. */
int pages_read_back(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		    unsigned disk);

#endif
