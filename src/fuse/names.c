/* Requests that find, make and remove names. */
#include "server.h"

struct fuse_entry_param hand_out_entry(struct server *server, const struct stat *status)
{
	if (status->st_ino)
		lookups_add(server->lookups, status->st_ino);
	return (struct fuse_entry_param){ .ino = status->st_ino,
					  .attr = *status,
					  .attr_timeout = attribute_seconds(server, status),
					  .entry_timeout = CACHE_SECONDS };
}

static void reply_entry(fuse_req_t request, int failure, const struct stat *status)
{
	if (failure) {
		fuse_reply_err(request, -failure);
		return;
	}
	struct fuse_entry_param entry = hand_out_entry(server_of(request), status);
	fuse_reply_entry(request, &entry);
}

uint64_t names_made(struct server *server, uint64_t directory)
{
	return server->names_made[directory % COUNTERS];
}

/* Under FUSE the kernel leaves the sync and dirsync options to us. */
static int name_changed(fuse_req_t request, uint64_t directory, int failure)
{
	struct server *server = server_of(request);
	if (failure || !(server->generic & (MS_SYNCHRONOUS | MS_DIRSYNC)))
		return failure;
	struct handle *handle;
	failure = fs_open_inode(server->fs, directory, O_RDONLY, &handle);
	if (!failure) {
		failure = fs_fsync(handle);
		fs_release(handle);
	}
	return failure;
}

static int name_made(fuse_req_t request, uint64_t directory, int failure)
{
	server_of(request)->names_made[directory % COUNTERS]++;
	return name_changed(request, directory, failure);
}

int make_node(fuse_req_t request, uint64_t directory, const char *name, struct new_node node,
	      struct stat *status)
{
	const struct fuse_ctx *caller = fuse_req_ctx(request);
	node.umask = caller->umask;
	node.uid = caller->uid;
	node.gid = caller->gid;
	int failure = refuse_flagged(request, directory, INODE_IMMUTABLE);
	if (!failure)
		failure = fs_create(fs_of(request), directory, name, &node, status);
	return name_made(request, directory, failure);
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
	struct stat status;
	int failure = fs_lookup(fs_of(request), directory, name, &status);
	if (failure == -ENOENT) /* inode 0 has the kernel remember that there is no such name */
		reply_entry(request, 0, &(struct stat){ 0 });
	else
		reply_entry(request, failure, &status);
}

static void on_forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups)
{
	lookups_forget(server_of(request)->lookups, fs_of(request), inode, lookups);
	fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
	for (size_t i = 0; i < count; i++)
		lookups_forget(server_of(request)->lookups, fs_of(request), forgets[i].ino,
			       forgets[i].nlookup);
	fuse_reply_none(request);
}

static void reply_new_node(fuse_req_t request, fuse_ino_t directory, const char *name,
			   struct new_node node)
{
	struct stat status;
	reply_entry(request, make_node(request, directory, name, node, &status), &status);
}

static void on_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
		     dev_t device)
{
	reply_new_node(request, directory, name,
		       (struct new_node){ .mode = mode, .device = device });
}

static void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
	reply_new_node(request, directory, name, (struct new_node){ .mode = S_IFDIR | mode });
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t directory,
		       const char *name)
{
	reply_new_node(request, directory, name,
		       (struct new_node){ .mode = S_IFLNK | 0777, .target = target });
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
	char target[MAX_VALUE_BYTES];
	int failure = fs_readlink(fs_of(request), inode, target);
	if (failure < 0)
		fuse_reply_err(request, -failure);
	else
		fuse_reply_readlink(request, target);
}

static void on_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t directory, const char *name)
{
	struct stat status;
	int failure = refuse_flagged(request, directory, INODE_IMMUTABLE);
	if (!failure)
		failure = refuse_flagged(request, inode, FS_FILE_FLAGS);
	if (!failure)
		failure = fs_link(fs_of(request), inode, directory, name, &status);
	reply_entry(request, name_made(request, directory, failure), &status);
}

static void on_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
	int failure = refuse_removal(request, directory, name);
	if (!failure)
		failure = fs_unlink(fs_of(request), directory, name);
	fuse_reply_err(request, -name_changed(request, directory, failure));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
	int failure = refuse_removal(request, directory, name);
	if (!failure)
		failure = fs_rmdir(fs_of(request), directory, name);
	fuse_reply_err(request, -name_changed(request, directory, failure));
}

static void on_rename(fuse_req_t request, fuse_ino_t from_directory, const char *from_name,
		      fuse_ino_t to_directory, const char *to_name, unsigned flags)
{
	int failure = refuse_removal(request, from_directory, from_name);
	if (!failure)
		failure = refuse_removal(request, to_directory, to_name);
	if (!failure)
		failure = fs_rename(fs_of(request), from_directory, from_name, to_directory,
				    to_name, flags);
	if (flags & (RENAME_EXCHANGE | RENAME_WHITEOUT))
		failure = name_made(request, from_directory, failure);
	fuse_reply_err(request, -name_made(request, to_directory, failure));
}

void add_name_operations(struct fuse_lowlevel_ops *operations)
{
	operations->lookup = on_lookup;
	operations->forget = on_forget;
	operations->forget_multi = on_forget_multi;
	operations->mknod = on_mknod;
	operations->mkdir = on_mkdir;
	operations->symlink = on_symlink;
	operations->readlink = on_readlink;
	operations->link = on_link;
	operations->unlink = on_unlink;
	operations->rmdir = on_rmdir;
	operations->rename = on_rename;
}
