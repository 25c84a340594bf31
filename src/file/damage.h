/* The list of blocks that no copy could supply. */
#ifndef FIVEFS_FILE_DAMAGE_H
#define FIVEFS_FILE_DAMAGE_H

#include <fivefs/file.h>

struct span {
	uint64_t first, end;
};

/* The first listed span that ends after `block`, or -ENOENT. */
int damage_find(struct meta *meta, uint64_t number, uint64_t block, struct span *span);
/* 1 if SPACE_DAMAGE lists any block in [first, end), 0 if none, or an error. */
int damage_lists(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end);
/* Enters in SPACE_DAMAGE the pages that are in this state. */
int damage_note(struct fs *fs, const struct inode *inode, const struct page *pages, size_t count,
		enum page_state state);
/* Takes the same out of it. */
int damage_clear(struct fs *fs, const struct inode *inode, const struct page *pages, size_t count,
		 enum page_state state);
int damage_clear_range(struct fs *fs, const struct inode *inode, uint64_t first, uint64_t end);

#endif
