/*
 * Visits the inodes at and below one, from a cursor of two numbers that can be stored.
 *
 * The whole array is walked by inode number, which no rename can upset. A subtree is walked depth
 * first: cursor.major is the directory and cursor.minor its next link, and the way up is found from
 * the directory's own link. If that has been removed or moved away, the walk starts again.
 */
#include "internal.h"

int next_inode_in(struct reorg *reorg, enum key_space space, uint64_t *inode)
{
	struct item item;
	struct key last = { (uint8_t)space, UINT64_MAX, UINT8_MAX, UINT64_MAX };
	int error = meta_first(reorg->meta, key_of(space, *inode, 0), last, &item);
	if (!error)
		*inode = item.key.object;
	return error;
}

int next_parent(struct reorg *reorg, uint64_t inode, uint64_t *link, uint64_t *directory)
{
	struct item item;
	int error = meta_first(reorg->meta, file_key(inode, ITEM_PARENT, *link),
			       file_key(inode, ITEM_PARENT, UINT64_MAX), &item);
	if (error || item.bytes != sizeof(le64))
		return error ? error : -EIO;
	*link = item.key.index;
	*directory = le_load(item.value, sizeof(le64));
	return 0;
}

static int climb(struct reorg *reorg, uint64_t top, struct cursor *cursor)
{
	uint64_t link = 0, parent;
	int error = next_parent(reorg, cursor->major, &link, &parent);
	if (error && error != -ENOENT)
		return error;
	bool strayed = error || parent == ROOT_INODE;
	cursor->major = strayed ? top : parent;
	cursor->minor = strayed ? 0 : link + 1;
	return 0;
}

static int next_below(struct reorg *reorg, uint64_t top, struct cursor *cursor, uint64_t *inode)
{
	struct item item;
	int error;
	while ((error = meta_first(reorg->meta, file_key(cursor->major, ITEM_ENTRY, cursor->minor),
				   file_key(cursor->major, ITEM_ENTRY, UINT64_MAX), &item))) {
		if (error != -ENOENT || cursor->major == top || (error = climb(reorg, top, cursor)))
			return error;
	}
	const struct ondisk_entry *entry = (const void *)item.value;
	if (item.bytes < sizeof(*entry))
		return -EIO;
	*inode = le_get(entry->inode);
	cursor->minor = item.key.index + 1;
	if (S_ISDIR((mode_t)entry->type << 12)) {
		cursor->major = *inode;
		cursor->minor = 0;
	}
	return 0;
}

int walk_next(struct reorg *reorg, uint64_t top, struct cursor *cursor, uint64_t *inode)
{
	if (top == ROOT_INODE) {
		*inode = cursor->major + 1;
		int error = next_inode_in(reorg, SPACE_FILES, inode);
		if (!error)
			cursor->major = *inode;
		return error;
	}
	if (cursor->major)
		return next_below(reorg, top, cursor, inode);
	*inode = cursor->major = top;
	return 0;
}

int walk_some(struct job *job, int (*visit)(struct job *job, uint64_t inode))
{
	enum { MOST_INODES = 512, MOST_TRANSFERS = 64 };
	for (unsigned i = 0; i < MOST_INODES && job->transfers.count < MOST_TRANSFERS; i++) {
		uint64_t inode;
		int error = walk_next(job->reorg, job->subject, &job->cursor, &inode);
		if (error == -ENOENT)
			return job->transfers.count ? STEP_MORE : STEP_DONE;
		if (!error)
			error = visit(job, inode);
		if (error && error != -ESTALE)
			return error;
	}
	return STEP_MORE;
}

int prepare_for_tree(struct job *job, UNUSED const struct job_request *request, struct error *error)
{
	struct stat status;
	int result = fs_getattr(job->reorg->fs, job->subject, &status);
	if (result)
		return fail(error, result, "cannot %s that file: %s", kind_name(job),
			    result == -ESTALE ? "it no longer exists" : strerror(-result));
	if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
		return fail(error, -EINVAL, "cannot %s that: it is neither a file nor a directory",
			    kind_name(job));
	return 0;
}
