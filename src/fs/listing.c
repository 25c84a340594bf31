/* Listing a directory, and finding the path of an inode. */
#include <fivefs/file.h>

/* An offset is the lowest link id still to come; ids start above these two. */
enum { AT_DOT, AT_DOT_DOT, AT_ENTRIES };

static int begin_listing(struct handle *handle, uint64_t offset)
{
	struct inode *inode = handle->inode;
	inode_lock(inode);
	int error = S_ISDIR(inode->attr.mode) ? 0 : -ENOTDIR;
	if (!error && offset == AT_DOT) {
		handle->listing_end = handle->fs->ids.next;
		inode_note_access(handle->fs, inode, handle->flags);
	}
	inode_unlock(inode);
	return error;
}

static int list_entries(struct handle *handle, uint64_t offset, entry_visitor *visit, void *context)
{
	uint64_t number = handle->inode->number;
	struct key last = file_key(number, ITEM_ENTRY, handle->listing_end - 1);
	for (;;) {
		struct item item;
		struct entry entry;
		int error = meta_first(handle->fs->meta, file_key(number, ITEM_ENTRY, offset), last,
				       &item);
		if (!error)
			error = entry_decode(&item, &entry);
		if (error)
			return error == -ENOENT ? 0 : error;
		offset = item.key.index + 1;
		if (!visit(context,
			   &(struct fs_entry){ entry.name, entry.inode, entry.type, offset }))
			return 0;
	}
}

int fs_readdir(struct handle *handle, uint64_t offset, entry_visitor *visit, void *context)
{
	uint64_t number = handle->inode->number, parent = number, link;
	int error = begin_listing(handle, offset);
	if (error)
		return error;
	if (offset == AT_DOT &&
	    !visit(context, &(struct fs_entry){ ".", number, S_IFDIR, AT_DOT_DOT }))
		return 0;
	if (offset <= AT_DOT_DOT) {
		error = entry_parent(handle->fs->meta, number, &parent, &link);
		if (error && error != -ENOENT)
			return error;
		if (!visit(context, &(struct fs_entry){ "..", parent, S_IFDIR, AT_ENTRIES }))
			return 0;
	}
	return list_entries(handle, offset, visit, context);
}

/* Built from its end, and so held in reverse. */
struct reversed_path {
	VEC(char) bytes;
};

static int prepend(struct reversed_path *path, const char *name)
{
	size_t length = strlen(name);
	if (vec_reserve(&path->bytes, path->bytes.count + length + 1))
		return -ENOMEM;
	char separator = path->bytes.count ? '/' : '\0';
	path->bytes.at[path->bytes.count++] = separator;
	while (length)
		path->bytes.at[path->bytes.count++] = name[--length];
	return 0;
}

static int prepend_parent(struct fs *fs, struct ancestry *walk, struct reversed_path *path)
{
	struct item item;
	struct entry entry;
	int error = ancestry_step(fs->meta, walk);
	if (!error)
		error = meta_get(fs->meta, file_key(walk->number, ITEM_ENTRY, walk->link), &item);
	if (!error)
		error = entry_decode(&item, &entry);
	return error ? error : prepend(path, entry.name);
}

static void reverse(char *bytes, size_t count)
{
	for (size_t i = 0; i < count / 2; i++) {
		char byte = bytes[i];
		bytes[i] = bytes[count - 1 - i];
		bytes[count - 1 - i] = byte;
	}
}

int fs_path(struct fs *fs, uint64_t inode, char **path)
{
	struct ancestry walk = { .number = inode };
	struct reversed_path reversed = { 0 };
	int error = inode == ROOT_INODE ? prepend(&reversed, ".") : 0;
	while (!error && walk.number != ROOT_INODE)
		error = prepend_parent(fs, &walk, &reversed);
	*path = error ? NULL : reversed.bytes.at;
	if (error)
		free(reversed.bytes.at);
	else
		reverse(*path, reversed.bytes.count);
	return error == -ENOENT ? -ESTALE : error;
}
