/* Holding the running engine against the world of now, exactly. */
#include "model.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

static bool same_time(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* A time that was seen once must stay until something is due to change it. */
void model_check_status(struct model *model, unsigned place, const struct stat *status)
{
	struct node *node = &model->now.nodes[place];
	uint64_t size = S_ISLNK(node->mode) ? node->target.bytes : node->size;
	model_require(model,
		      status->st_ino == node->inode && status->st_mode == node->mode &&
			      status->st_uid == node->uid && status->st_gid == node->gid,
		      "inode %" PRIu64 " has the wrong number, mode or owner", node->inode);
	model_require(model,
		      S_ISDIR(node->mode) || ((uint64_t)status->st_size == size &&
					      status->st_nlink == node->links),
		      "inode %" PRIu64 " has %jd bytes and %ju links, not %" PRIu64 " and %u",
		      node->inode, (intmax_t)status->st_size, (uintmax_t)status->st_nlink, size,
		      node->links);
	model_require(model, !node->knows_mtime || same_time(node->mtime, status->st_mtim),
		      "the modification time of %" PRIu64 " has changed", node->inode);
	model_require(model, !node->knows_ctime || same_time(node->ctime, status->st_ctim),
		      "the change time of %" PRIu64 " has changed", node->inode);
	node->mtime = status->st_mtim;
	node->ctime = status->st_ctim;
	node->knows_mtime = node->knows_ctime = true;
}

struct listing {
	struct model *model;
	unsigned directory, seen, dots;
	uint64_t offset;
	bool stopped;
};

/* Stops after every few entries, so that the offsets are tried. */
static bool check_entry(void *context, const struct fs_entry *found)
{
	struct listing *listing = context;
	struct model *model = listing->model;
	listing->offset = found->next_offset;
	if (!strcmp(found->name, ".") || !strcmp(found->name, "..")) {
		listing->dots++;
		return true;
	}
	unsigned name = 0;
	while (name < WORLD_NAMES && strcmp(found->name, world_name(name)) != 0)
		name++;
	const struct entry *entry = world_entry(&model->now, listing->directory, name);
	model_require(model, entry && !(listing->seen >> name & 1), "name %u is listed in error",
		      name);
	const struct node *node = &model->now.nodes[entry->node];
	model_require(model, found->inode == node->inode && found->type == (node->mode & S_IFMT),
		      "name %u is listed with the wrong inode or type", name);
	listing->seen |= 1U << name;
	listing->stopped = name % 3 == 0;
	return !listing->stopped;
}

void model_check_listing(struct model *model, unsigned directory)
{
	struct listing listing = { model, directory, .stopped = true };
	struct handle *handle;
	uint64_t inode = model->now.nodes[directory].inode;
	if (!model_answered(model, fs_open_inode(model->array->fs, inode, O_RDONLY, &handle), 0))
		return;
	int result = 0;
	while (listing.stopped && !result) {
		listing.stopped = false;
		result = fs_readdir(handle, listing.offset, check_entry, &listing);
	}
	fs_release(handle);
	if (model_answered(model, result, 0))
		model_require(model,
			      listing.dots == 2 && (unsigned)__builtin_popcount(listing.seen) ==
							   world_children(&model->now, directory),
			      "the listing of %" PRIu64 " is short", inode);
}

void model_check_xattrs(struct model *model, unsigned place)
{
	const struct node *node = &model->now.nodes[place];
	struct fs *fs = model->array->fs;
	char found[MAX_XATTR_BYTES], wanted[MAX_XATTR_BYTES], names[2048];
	int listed = fs_listxattr(fs, node->inode, true, names, sizeof(names));
	if (!model_answered(model, listed, 0))
		return;
	for (unsigned i = 0; i < WORLD_XATTRS; i++) {
		const char *name = world_xattr_name(i);
		struct blob value = node->xattrs[i];
		model_require(model, !memmem(names, listed, name, strlen(name) + 1) == !value.seed,
			      "xattr %u of %" PRIu64 " is listed wrongly", i, node->inode);
		int bytes = fs_getxattr(fs, node->inode, name, found, sizeof(found));
		if (!model_answered(model, bytes, value.seed ? 0 : ERROR_BIT(ENODATA)))
			continue;
		blob_fill(value, wanted);
		model_require(model, bytes == (int)value.bytes && !memcmp(found, wanted, bytes),
			      "xattr %u of %" PRIu64 " is wrong", i, node->inode);
	}
}

void model_check_target(struct model *model, unsigned place)
{
	const struct node *node = &model->now.nodes[place];
	char found[MAX_VALUE_BYTES], wanted[MAX_VALUE_BYTES];
	blob_fill_target(node->target, wanted);
	if (model_answered(model, fs_readlink(model->array->fs, node->inode, found), 0))
		model_require(model, !strcmp(found, wanted), "link %" PRIu64 " is wrong",
			      node->inode);
}

void model_check_read(struct model *model, struct handle *handle, unsigned place, uint64_t offset,
		      size_t bytes)
{
	const struct node *node = &model->now.nodes[place];
	size_t due = offset < node->size ? min_u64(bytes, node->size - offset) : 0;
	char *found = malloc(2 * bytes), *wanted = found + bytes;
	require(found, "out of memory");
	ssize_t got = fs_read(handle, offset, found, bytes);
	if (model->tolerant && got > 0 && (size_t)got < due)
		got = -EIO;
	if (model_answered(model, got, 0)) {
		model_require(model, (size_t)got == due, "%zd bytes of %" PRIu64 " came, not %zu",
			      got, node->inode, due);
		layers_read(node->data, offset, wanted, due);
		size_t at = memcmp(found, wanted, due) != 0 ? 0 : due;
		while (at < due && found[at] == wanted[at])
			at++;
		model_require(model, at == due,
			      "inode %" PRIu64 " has %#x, not %#x, at %" PRIu64 " (block %" PRIu64
			      ")",
			      node->inode, (uint8_t)found[at], (uint8_t)wanted[at], offset + at,
			      (offset + at) / BLOCK_BYTES);
	}
	free(found);
}

static void compare_data(struct model *model, unsigned place)
{
	const struct node *node = &model->now.nodes[place];
	struct handle *handle;
	must(fs_open_inode(model->array->fs, node->inode, O_RDONLY, &handle));
	for (uint64_t at = 0; at < node->size;
	     at = next_piece(handle, at + PIECE_BYTES,
			     layers_next_written(node->data, at + PIECE_BYTES)))
		model_check_read(model, handle, place, at, min_u64(PIECE_BYTES, node->size - at));
	fs_release(handle);
}

uint64_t next_piece(struct handle *handle, uint64_t offset, uint64_t written)
{
	int64_t data = offset < written && offset < FS_MAX_FILE_BYTES
			       ? fs_seek(handle, offset, SEEK_DATA)
			       : -ENXIO;
	uint64_t next =
		data == -ENXIO ? written : min_u64(written, data < 0 ? offset : (uint64_t)data);
	return next - next % BLOCK_BYTES;
}

void model_compare(struct model *model)
{
	for (unsigned place = 0; place < WORLD_NODES; place++) {
		const struct node *node = &model->now.nodes[place];
		struct stat status;
		if (!node->links)
			continue;
		must(fs_getattr(model->array->fs, node->inode, &status));
		model_check_status(model, place, &status);
		model_check_xattrs(model, place);
		if (S_ISDIR(node->mode))
			model_check_listing(model, place);
		else if (S_ISLNK(node->mode))
			model_check_target(model, place);
		else if (S_ISREG(node->mode))
			compare_data(model, place);
	}
}
