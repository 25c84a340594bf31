/* Extended attributes in the store: found by the hash of their name, and kept in pieces. */
#include <sys/xattr.h>

#include "names.h"

struct xattr {
	uint64_t slot, id;
	size_t bytes, name_bytes;
	const char *name; /* in the item, unterminated, with the first piece behind it */
	struct item item;
};

static size_t piece_bytes(size_t value_bytes, size_t piece)
{
	return min_u64(value_bytes - piece * XATTR_PIECE_BYTES, XATTR_PIECE_BYTES);
}

static struct key piece_key(uint64_t number, uint64_t id, size_t piece)
{
	return file_key(number, ITEM_XATTR_PIECE, id * XATTR_PIECES + piece);
}

static int first_between(struct fs *fs, const struct inode *inode, uint64_t slot, uint64_t last,
			 struct xattr *xattr)
{
	if (!(inode->attr.flags & INODE_HAS_XATTRS))
		return -ENOENT;
	int error = meta_first(fs->meta, file_key(inode->number, ITEM_XATTR, slot),
			       file_key(inode->number, ITEM_XATTR, last), &xattr->item);
	if (error)
		return error;
	const struct ondisk_xattr *record = (const void *)xattr->item.value;
	if (xattr->item.bytes < sizeof(*record))
		return -EIO;
	xattr->slot = xattr->item.key.index;
	xattr->id = le_get(record->id);
	xattr->bytes = le_get(record->value_bytes);
	xattr->name_bytes = record->name_bytes;
	xattr->name = (const char *)(record + 1);
	size_t expected = sizeof(*record) + xattr->name_bytes + piece_bytes(xattr->bytes, 0);
	return xattr->bytes <= MAX_XATTR_BYTES && xattr->item.bytes == expected ? 0 : -EIO;
}

/* With -ENODATA, xattr->slot is where the name would go. */
static int find(struct fs *fs, const struct inode *inode, const char *name, struct xattr *xattr)
{
	size_t bytes = strlen(name);
	if (!bytes || bytes > MAX_NAME_BYTES)
		return -ERANGE;
	uint64_t lowest = name_slot(fs->secret, name, bytes), vacant = 0;
	uint64_t last = fs->lacks_secret ? UINT64_MAX : lowest + SLOTS_PER_HASH - 1;
	uint64_t slot = fs->lacks_secret ? 0 : lowest;
	for (bool more = true; more; more = xattr->slot < last, slot = xattr->slot + 1) {
		int error = first_between(fs, inode, slot, last, xattr);
		if (error == -ENOENT)
			break;
		if (error || (xattr->name_bytes == bytes && !memcmp(xattr->name, name, bytes)))
			return error;
		vacant += xattr->slot == lowest + vacant;
	}
	xattr->slot = lowest + vacant;
	return vacant == SLOTS_PER_HASH ? -ENOSPC : -ENODATA;
}

int xattr_read(struct fs *fs, const struct inode *inode, const char *name, void *value, size_t room)
{
	struct xattr xattr;
	int error = find(fs, inode, name, &xattr);
	if (error || !room)
		return error ? error : (int)xattr.bytes;
	if (xattr.bytes > room)
		return -ERANGE;
	memcpy(value, xattr.name + xattr.name_bytes, piece_bytes(xattr.bytes, 0));
	for (size_t piece = 1; piece * XATTR_PIECE_BYTES < xattr.bytes; piece++) {
		error = meta_get(fs->meta, piece_key(inode->number, xattr.id, piece), &xattr.item);
		if (error)
			return error == -ENOENT ? -EIO : error;
		if (xattr.item.bytes != piece_bytes(xattr.bytes, piece))
			return -EIO;
		memcpy((char *)value + piece * XATTR_PIECE_BYTES, xattr.item.value,
		       xattr.item.bytes);
	}
	return (int)xattr.bytes;
}

static int put(struct fs *fs, struct txn *txn, struct key key, const char *name, const char *value,
	       size_t bytes)
{
	uint64_t id = 0;
	int error = bytes > XATTR_PIECE_BYTES ? ids_take(fs, 1, &id) : 0;
	if (error)
		return error;
	struct {
		struct ondisk_xattr head;
		char rest[MAX_NAME_BYTES + XATTR_PIECE_BYTES];
	} record;
	size_t name_bytes = strlen(name);
	le_set(record.head.id, id);
	le_set(record.head.value_bytes, bytes);
	record.head.name_bytes = (uint8_t)name_bytes;
	memcpy(mempcpy(record.rest, name, name_bytes), value, piece_bytes(bytes, 0));
	txn_put(txn, key, &record, sizeof(record.head) + name_bytes + piece_bytes(bytes, 0));
	for (size_t piece = 1; piece * XATTR_PIECE_BYTES < bytes; piece++)
		txn_insert(txn, piece_key(key.object, id, piece), value + piece * XATTR_PIECE_BYTES,
			   piece_bytes(bytes, piece));
	return 0;
}

int xattr_write(struct fs *fs, struct txn *txn, const struct inode *inode, const char *name,
		const void *value, size_t bytes, int flags)
{
	struct xattr old;
	if (bytes > MAX_XATTR_BYTES)
		return -E2BIG;
	int error = find(fs, inode, name, &old);
	if (error && (error != -ENODATA || flags & XATTR_REPLACE))
		return error;
	if (!error && flags & XATTR_CREATE)
		return -EEXIST;
	for (size_t piece = 1; !error && piece * XATTR_PIECE_BYTES < old.bytes; piece++)
		txn_delete(txn, piece_key(inode->number, old.id, piece));
	struct key key = file_key(inode->number, ITEM_XATTR, old.slot);
	if (value)
		return put(fs, txn, key, name, value, bytes);
	if (!error)
		txn_delete(txn, key);
	return 0;
}

int xattr_next(struct fs *fs, const struct inode *inode, uint64_t *slot,
	       char name[MAX_NAME_BYTES + 1])
{
	struct xattr xattr;
	int error = first_between(fs, inode, *slot, UINT64_MAX - 1, &xattr);
	if (error)
		return error;
	memcpy(name, xattr.name, xattr.name_bytes);
	name[xattr.name_bytes] = 0;
	*slot = xattr.slot + 1;
	return 0;
}
