/* Requests on open files. There is no FLUSH: without a handler, the kernel sends it only once. */
#include "server.h"

#include <stdlib.h>

/* copy_file_range() may do less than was asked; between requests a signal can stop it. */
#define MAX_COPY_BYTES (256 * MIB)

static struct handle *handle_of(const struct fuse_file_info *info)
{
	return open_file_of(info)->handle;
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
	struct server *server = server_of(request);
	note_touch(server, inode);
	int failure = open_file_make(server, inode, info);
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
	struct fuse_entry_param entry = entry_for(&status);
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
	fs_read_in_lane(read->file->handle, offset, bytes, read->server->lane,
			(struct read_reply){ reply_data, end_read, read });
}

static void reply_written(fuse_req_t request, struct handle *handle, ssize_t written, bool sync)
{
	int failure = written < 0 ? (int)written : sync ? fs_fsync(handle) : 0;
	if (failure)
		fuse_reply_err(request, -failure);
	else
		fuse_reply_write(request, written);
}

/* The kernel would take a short write of mapped pages for a whole one. */
static ssize_t write_whole(struct handle *handle, off_t offset, const char *data, size_t bytes)
{
	for (size_t done = 0; done < bytes;) {
		ssize_t written = fs_write(handle, offset + done, data + done, bytes - done);
		if (written <= 0)
			return written ? written : -EIO;
		done += written;
	}
	return (ssize_t)bytes;
}

static void on_write(fuse_req_t request, UNUSED fuse_ino_t inode, const char *data, size_t bytes,
		     off_t offset, struct fuse_file_info *info)
{
	struct open_file *file = open_file_of(info);
	ssize_t written;
	if (info->writepage)
		written = write_whole(file->handle, offset, data, bytes);
	else if (file->uncached)
		written = write_uncached(request, file, offset, data, bytes);
	else
		written = fs_write(file->handle, offset, data, bytes);
	/* After an asynchronous direct write the kernel keeps what a reader has cached meanwhile.
	 */
	if (written > 0 && !info->writepage && (info->flags & O_DIRECT))
		kernel_invalidate(server_of(request), file->inode, offset, written);
	/* An FSYNC is sure to follow a synchronous write only if that went through the cache. */
	bool sync = (info->flags & O_DSYNC) && (file->uncached || (info->flags & O_DIRECT));
	reply_written(request, file->handle, written, sync);
}

static void on_fsync(fuse_req_t request, UNUSED fuse_ino_t inode, UNUSED int only_data,
		     struct fuse_file_info *info)
{
	fuse_reply_err(request, -fs_fsync(handle_of(info)));
}

static bool is_synchronous(fuse_req_t request, const struct fuse_file_info *info)
{
	return (open_file_of(info)->flags & O_DSYNC) || (server_of(request)->flags & MOUNT_SYNC);
}

static void on_fallocate(fuse_req_t request, UNUSED fuse_ino_t inode, int mode, off_t offset,
			 off_t bytes, struct fuse_file_info *info)
{
	int failure = fs_fallocate(handle_of(info), mode, offset, bytes);
	if (!failure && is_synchronous(request, info))
		failure = fs_fsync(handle_of(info));
	fuse_reply_err(request, -failure);
}

/*
 * The kernel asks without first writing the dirty pages of shared mappings. It does write them
 * before it drops them, so have it drop its pages over what looks like a hole, and look again.
 */
static int64_t seek_data(struct server *server, const struct open_file *file, off_t offset)
{
	int64_t data = fs_seek(file->handle, offset, SEEK_DATA);
	if (data <= offset && data != -ENXIO)
		return data;
	kernel_invalidate(server, file->inode, offset, data < 0 ? 0 : data - offset);
	return fs_seek(file->handle, offset, SEEK_DATA);
}

static int64_t seek_hole(struct server *server, const struct open_file *file, off_t offset)
{
	int64_t hole = fs_seek(file->handle, offset, SEEK_HOLE);
	while (hole >= 0 && seek_data(server, file, hole) == hole)
		hole = fs_seek(file->handle, hole, SEEK_HOLE);
	return hole;
}

static void on_lseek(fuse_req_t request, UNUSED fuse_ino_t inode, off_t offset, int whence,
		     struct fuse_file_info *info)
{
	int64_t found = -ENXIO;
	if (offset >= 0)
		found = whence == SEEK_DATA
				? seek_data(server_of(request), open_file_of(info), offset)
				: seek_hole(server_of(request), open_file_of(info), offset);
	if (found < 0)
		fuse_reply_err(request, (int)-found);
	else
		fuse_reply_lseek(request, found);
}

static ssize_t copy_range(struct handle *from, uint64_t from_offset, struct handle *to,
			  uint64_t to_offset, size_t bytes)
{
	void *piece = mem_alloc(min_u64(bytes, FS_MAX_IO_BYTES));
	if (!piece)
		return -ENOMEM;
	size_t copied = 0;
	ssize_t step = 1;
	while (copied < bytes && step > 0) {
		step = fs_read(from, from_offset + copied, piece,
			       min_u64(bytes - copied, FS_MAX_IO_BYTES));
		if (step > 0)
			step = fs_write(to, to_offset + copied, piece, step);
		if (step > 0)
			copied += step;
	}
	free(piece);
	return copied || step >= 0 ? (ssize_t)copied : step;
}

static void on_copy_file_range(fuse_req_t request, UNUSED fuse_ino_t from_inode, off_t from_offset,
			       struct fuse_file_info *from, UNUSED fuse_ino_t to_inode,
			       off_t to_offset, struct fuse_file_info *to, size_t bytes,
			       UNUSED int flags)
{
	ssize_t copied = copy_range(handle_of(from), from_offset, handle_of(to), to_offset,
				    min_u64(bytes, MAX_COPY_BYTES));
	reply_written(request, handle_of(to), copied, is_synchronous(request, to));
}

void add_file_operations(struct fuse_lowlevel_ops *operations)
{
	operations->open = on_open;
	operations->create = on_create;
	operations->release = operations->releasedir = on_release;
	operations->read = on_read;
	operations->write = on_write;
	operations->fsync = operations->fsyncdir = on_fsync;
	operations->fallocate = on_fallocate;
	operations->lseek = on_lseek;
	operations->copy_file_range = on_copy_file_range;
}
