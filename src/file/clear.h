/* Making a range read as zeros, and freeing it. */
#ifndef FIVEFS_FILE_CLEAR_H
#define FIVEFS_FILE_CLEAR_H

#include <fivefs/file.h>

/* Blocks in [first, end) are about to move or go: stops reading ahead and moving there. */
void file_disturb(struct inode *inode, uint64_t first, uint64_t end);
/* Replaces a region by its parts before `first` and from `end` on, which are cuts. */
void region_cut_out(struct txn *txn, uint64_t number, const struct region *region, uint64_t first,
		    uint64_t end);
/* After that has committed: heat stays with the parts. */
void region_share_heat(struct fs *fs, uint64_t number, const struct region *region, uint64_t first,
		       uint64_t end);
/* Makes [first, end) read as zeros and, with `release`, frees its whole rows. No batch is there. */
int file_clear(struct fs *fs, struct inode *inode, uint64_t first, uint64_t end, bool release);

#endif
