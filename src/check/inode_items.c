/* Reading and writing the record of an inode, as it is on disk. */
#include "checker.h"

bool inode_get(struct checker *checker, uint64_t inode, struct ondisk_inode *record)
{
	struct item item;
	if (!item_get(checker, file_key(inode, ITEM_INODE, 0), &item) ||
	    item.bytes != sizeof(*record))
		return false;
	memcpy(record, item.value, sizeof(*record));
	return type_fits(le_get(record->mode) & ~ALLPERMS);
}

void inode_put(struct checker *checker, uint64_t inode, const struct ondisk_inode *record)
{
	item_put(checker, file_key(inode, ITEM_INODE, 0), record, sizeof(*record));
}

bool inode_dying(struct checker *checker, uint64_t inode, const struct ondisk_inode *record)
{
	return !le_get(record->links) && item_exists(checker, key_of(SPACE_ORPHANS, inode, 0));
}

bool type_fits(uint64_t type)
{
	return type == S_IFREG || type == S_IFDIR || type == S_IFLNK || type == S_IFCHR ||
	       type == S_IFBLK || type == S_IFIFO || type == S_IFSOCK;
}

struct ondisk_inode inode_blank(mode_t type)
{
	struct ondisk_inode record = { 0 };
	le_set(record.mode, type | (S_ISDIR(type) ? 0700 : 0600));
	le_set(record.links, S_ISDIR(type) ? 2 : 1);
	le_set(record.born.seconds, clock_wall() / SECOND);
	record.accessed = record.modified = record.changed = record.born;
	return record;
}
