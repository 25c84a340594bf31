/* Memory for blocks of data. It needs no inode. */
#ifndef FIVEFS_FILE_PAGES_H
#define FIVEFS_FILE_PAGES_H

#include <fivefs/file.h>

/* Gives each page its data, all or none, and as far as possible in one stretch of memory. */
int pages_alloc(struct fs *fs, struct page *pages, size_t count);
void pages_free(struct fs *fs, struct page *pages, size_t count);

#endif
