/* Making written blocks part of their file. */
#ifndef FIVEFS_FILE_COMMIT_PAGES_H
#define FIVEFS_FILE_COMMIT_PAGES_H

#include <fivefs/file.h>

/*
 * Commits the checksums of those pages that are in `state`, with their data if it is
 * PAGE_JOURNALLED, and lets the stored size follow them as far as `size`. They are all mapped.
 */
int commit_pages(struct fs *fs, struct inode *inode, const struct page *pages, size_t count,
		 enum page_state state, uint64_t size);
/* Adds the replacement of one written block, through the journal. */
int add_replaced_page(struct fs *fs, struct txn *txn, const struct inode *inode,
		      const struct page *page);

#endif
