/* Requests on open files. There is no FLUSH: without a handler, the kernel sends it only once. */
#include "server.h"

#include <stdlib.h>

static struct handle *handle_of(const struct fuse_file_info *info)
{
	return open_file_of(info)->handle;
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
	struct server *server = server_of(request);
	int failure = refuse_open(request, inode, info->flags);
	if (!failure)
		failure = open_file_make(server, inode, info);
	if (!failure && (info->flags & O_ACCMODE) == O_RDWR)
		expect_mapping(server, inode);
	if (failure)
		fuse_reply_err(request, -failure);
	else if (fuse_reply_open(request, info))
		open_file_drop(server, open_file_of(info));
}

static void on_create(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
		      struct fuse_file_info *info)
{
	struct server *server = server_of(request);
	struct stat status;
	if (request_flags().nameless)
		name = NULL;
	int failure =
		make_node(request, directory, name, (struct new_node){ .mode = mode }, &status);
	if (!failure) {
		failure = open_file_make(server, status.st_ino, info);
		/* The kernel goes on believing that there is no such name. */
		if (failure && (!name || !fs_unlink(server->fs, directory, name)))
			fs_forget(server->fs, status.st_ino);
	}
	if (failure) {
		fuse_reply_err(request, -failure);
		return;
	}
	choose_uncached(server, &status, info);
	struct fuse_entry_param entry = hand_out_entry(server, &status);
	if (fuse_reply_create(request, &entry, info))
		open_file_drop(server, open_file_of(info));
}

static void on_release(fuse_req_t request, UNUSED fuse_ino_t inode, struct fuse_file_info *info)
{
	open_file_drop(server_of(request), open_file_of(info));
	fuse_reply_err(request, 0);
}

/* RELEASE may follow the reply before the engine is done with the handle, so the file is held. */
struct read_request {
	fuse_req_t request;
	struct server *server;
	struct open_file *file;
};

static void reply_data(void *context, const struct iovec *parts, int count)
{
	fuse_reply_iov(((struct read_request *)context)->request, parts, count);
}

static void end_read(void *context, int failure)
{
	struct read_request *read = context;
	if (failure)
		fuse_reply_err(read->request, -failure);
	open_file_drop(read->server, read->file);
	free(read);
}

static void on_read(fuse_req_t request, UNUSED fuse_ino_t inode, size_t bytes, off_t offset,
		    struct fuse_file_info *info)
{
	struct read_request *read = mem_alloc(sizeof(*read));
	if (!read) {
		fuse_reply_err(request, ENOMEM);
		return;
	}
	*read = (struct read_request){ request, server_of(request), open_file_of(info) };
	open_file_hold(read->file);
	if (!bypasses_cache(info))
		read->file->inode->cache_fills++;
	fs_read_in_lane(read->file->handle, offset, bytes, read->server->lane,
			(struct read_reply){ reply_data, end_read, read });
}

static void on_fsync(fuse_req_t request, UNUSED fuse_ino_t inode, UNUSED int only_data,
		     struct fuse_file_info *info)
{
	fuse_reply_err(request, -fs_fsync(handle_of(info)));
}

static bool is_synchronous(fuse_req_t request, const struct fuse_file_info *info)
{
	return (open_file_of(info)->flags & O_DSYNC) ||
	       (server_of(request)->generic & MS_SYNCHRONOUS);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t bytes,
			 struct fuse_file_info *info)
{
	int failure = refuse_flagged(request, inode,
				     mode & ~FALLOC_FL_KEEP_SIZE ? FS_FILE_FLAGS : INODE_IMMUTABLE);
	if (!failure)
		failure = lose_privileges(request, open_file_of(info), fuse_req_ctx(request)->uid);
	if (!failure)
		failure = fs_fallocate(handle_of(info), mode, offset, bytes);
	if (!failure && is_synchronous(request, info))
		failure = fs_fsync(handle_of(info));
	fuse_reply_err(request, -failure);
}

static void on_copy_file_range(fuse_req_t request, UNUSED fuse_ino_t from_inode, off_t from_offset,
			       struct fuse_file_info *from, fuse_ino_t to_inode, off_t to_offset,
			       struct fuse_file_info *to, size_t bytes, UNUSED int flags)
{
	ssize_t copied = refuse_flagged(request, to_inode, FS_FILE_FLAGS);
	if (!copied)
		copied = lose_privileges(request, open_file_of(to), fuse_req_ctx(request)->uid);
	if (!copied)
		copied = fs_copy(handle_of(from), from_offset, handle_of(to), to_offset, bytes);
	reply_written(request, handle_of(to), copied, is_synchronous(request, to));
}

void add_file_operations(struct fuse_lowlevel_ops *operations)
{
	operations->open = on_open;
	operations->create = on_create;
	operations->release = operations->releasedir = on_release;
	operations->read = on_read;
	operations->fsync = operations->fsyncdir = on_fsync;
	operations->fallocate = on_fallocate;
	operations->copy_file_range = on_copy_file_range;
}
