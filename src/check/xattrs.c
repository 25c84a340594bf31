/* An inode's extended attributes: their slots, their pieces and the flags that announce them. */
#include "checker.h"

#include <inttypes.h>

static const char DEFAULT_ACL[] = "system.posix_acl_default";

struct xattr {
	uint64_t id, value_bytes;
	const char *name; /* inside its item, with no final NUL */
	size_t name_bytes;
};

static bool xattr_decode(const struct item *item, struct xattr *xattr)
{
	const struct ondisk_xattr *head = (const struct ondisk_xattr *)item->value;
	if (item->bytes < sizeof(*head))
		return false;
	*xattr = (struct xattr){ le_get(head->id), le_get(head->value_bytes),
				 (const char *)(head + 1), head->name_bytes };
	return xattr->name_bytes && xattr->value_bytes <= MAX_XATTR_BYTES &&
	       item->bytes == sizeof(*head) + xattr->name_bytes +
				      min_u64(xattr->value_bytes, XATTR_PIECE_BYTES) &&
	       !memchr(xattr->name, 0, xattr->name_bytes);
}

static uint64_t further_pieces(const struct xattr *xattr)
{
	return xattr->value_bytes ? (xattr->value_bytes - 1) / XATTR_PIECE_BYTES : 0;
}

static bool has_pieces(struct checker *checker, uint64_t inode, const struct xattr *xattr)
{
	struct item item;
	if (further_pieces(xattr) && !id_fits(checker, xattr->id))
		return false;
	for (uint64_t n = 1; n <= further_pieces(xattr); n++) {
		struct key key = file_key(inode, ITEM_XATTR_PIECE, xattr->id * XATTR_PIECES + n);
		uint64_t rest = xattr->value_bytes - n * XATTR_PIECE_BYTES;
		if (!item_get(checker, key, &item) ||
		    item.bytes != min_u64(rest, XATTR_PIECE_BYTES))
			return false;
	}
	return true;
}

static bool has_name(const struct xattr *xattr, const char *name, size_t bytes)
{
	return xattr->name_bytes == bytes && !memcmp(xattr->name, name, bytes);
}

/* Whether a lookup of its name would find another item. */
static bool is_shadowed(struct checker *checker, struct range slots, const struct item *item,
			const struct xattr *xattr)
{
	struct item other;
	struct xattr twin;
	for_each_item(checker, &other, slots)
		if (xattr_decode(&other, &twin) && has_name(&twin, xattr->name, xattr->name_bytes))
			return other.key.index != item->key.index;
	return false;
}

static void drop_xattr(struct checker *checker, const struct item *item, const char *why)
{
	problem(checker, item->key.object, "an extended attribute %s", why);
	give_up(checker, item->key.object, "deleting an extended attribute that %s", why);
	item_delete(checker, item->key);
}

/* Returns whether the attribute stays. */
static bool check_xattr(struct checker *checker, const struct item *item, struct xattr *xattr)
{
	uint64_t inode = item->key.object;
	if (!xattr_decode(item, xattr) || !has_pieces(checker, inode, xattr)) {
		drop_xattr(checker, item, "is malformed or incomplete");
		return false;
	}
	struct range slots = slot_range(checker, inode, ITEM_XATTR, xattr->name, xattr->name_bytes);
	if (is_shadowed(checker, slots, item, xattr)) {
		drop_xattr(checker, item, "has the name of another");
		return false;
	}
	struct key key;
	if (!range_has(slots, item->key)) {
		problem(checker, inode, "an extended attribute is in the wrong slot");
		if (slot_free(checker, slots, &key)) {
			item_put(checker, key, item->value, item->bytes);
			item_delete(checker, item->key);
		}
	}
	return true;
}

static bool piece_wanted(struct checker *checker, uint64_t inode, uint64_t index)
{
	uint64_t id = index / XATTR_PIECES, n = index % XATTR_PIECES;
	struct item item;
	struct xattr xattr;
	for_each_item(checker, &item, file_range(inode, ITEM_XATTR))
		if (xattr_decode(&item, &xattr) && xattr.id == id && n &&
		    n <= further_pieces(&xattr))
			return true;
	return false;
}

/* The search is quadratic, so it waits until the count shows that there is something to find. */
static void check_stray_pieces(struct checker *checker, uint64_t inode, uint64_t wanted)
{
	struct range pieces = file_range(inode, ITEM_XATTR_PIECE);
	struct item item;
	uint64_t count = 0;
	for_each_item(checker, &item, pieces)
		count++;
	if (count == wanted)
		return;
	for_each_item(checker, &item, pieces) {
		if (piece_wanted(checker, inode, item.key.index))
			continue;
		problem(checker, inode, "piece %" PRIu64 " belongs to no extended attribute",
			item.key.index);
		item_delete(checker, item.key);
	}
}

void check_xattrs(struct checker *checker, uint64_t inode, struct ondisk_inode *record)
{
	if (inode_dying(checker, inode, record))
		return;
	uint64_t pieces = 0, flags = 0;
	struct item item;
	struct xattr xattr;
	for_each_item(checker, &item, file_range(inode, ITEM_XATTR)) {
		if (!check_xattr(checker, &item, &xattr))
			continue;
		pieces += further_pieces(&xattr);
		flags |= INODE_HAS_XATTRS;
		if (has_name(&xattr, DEFAULT_ACL, strlen(DEFAULT_ACL)))
			flags |= INODE_HAS_DEFAULT_ACL;
	}
	check_stray_pieces(checker, inode, pieces);
	if (flags & ~le_get(record->flags)) {
		problem(checker, inode, "its flags hide its extended attributes");
		le_set(record->flags, le_get(record->flags) | flags);
	}
}
