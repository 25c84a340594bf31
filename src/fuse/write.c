/*
 * Writing, and keeping the kernel's cache true when a write goes past it.
 *
 * Two kinds of write do: those with O_DIRECT, and those to a file that was created for writing
 * alone, which saves a copy, the pages for it and a round trip. Most kernels keep what a reader
 * caches while such a write is under way, so the daemon has it dropped. That costs nothing until
 * somebody fills the file's cache.
 */
#include "server.h"

void choose_uncached(struct server *server, const struct stat *status, struct fuse_file_info *info)
{
	/* A log is read while it grows, and O_DIRECT has a better path of its own. */
	if ((info->flags & (O_ACCMODE | O_APPEND | O_DIRECT)) != O_WRONLY ||
	    (status->st_mode & (S_ISUID | S_ISGID)) || (server->flags & MOUNT_CACHE_NEW))
		return;
	open_file_of(info)->uncached = true;
	info->direct_io = true;
}

/* Page faults use the cache in spite of O_DIRECT. Only true direct I/O names a lock owner. */
bool bypasses_cache(const struct fuse_file_info *info)
{
	return info->lock_owner && (open_file_of(info)->uncached || (info->flags & O_DIRECT));
}

static bool cache_was_filled(const struct open_file *file)
{
	return file->inode->cache_fills != file->cache_fills;
}

void reply_written(fuse_req_t request, struct handle *handle, ssize_t written, bool sync)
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

static void drop_and_reply(const struct deferred *write)
{
	drop_pages(write, write->offset, (off_t)write->bytes);
	reply_written(write->request, write->file->handle, (ssize_t)write->bytes, write->argument);
}

/* A dirty page of a mapping would later be written over the new bytes, so it goes first. */
static void write_after_mapped_pages(const struct deferred *write)
{
	drop_pages(write, write->offset, (off_t)write->bytes);
	ssize_t written = fs_write(write->file->handle, write->offset, write->data, write->bytes);
	drop_pages(write, write->offset, (off_t)write->bytes);
	reply_written(write->request, write->file->handle, written, write->argument);
}

static void write_past_cache(struct deferred write)
{
	struct open_file *file = write.file;
	write.run = write_after_mapped_pages;
	if (file->uncached && file->inode->mappers && cache_was_filled(file) && !defer(&write))
		return;
	ssize_t written = fs_write(file->handle, write.offset, write.data, write.bytes);
	if (written > 0 && cache_was_filled(file)) {
		write.run = drop_and_reply;
		write.data = NULL;
		write.bytes = written;
		if (!defer(&write))
			return;
		drop_pages_soon(write.server, file, write.offset, written);
	}
	reply_written(write.request, file->handle, written, write.argument);
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *data, size_t bytes,
		     off_t offset, struct fuse_file_info *info)
{
	struct open_file *file = open_file_of(info);
	/* An FSYNC is sure to follow a synchronous write only if that went through the cache. */
	bool sync = (info->flags & O_DSYNC) && (file->uncached || (info->flags & O_DIRECT));
	int failure = refuse_write(request, inode, offset, info);
	if (!failure && !info->writepage)
		failure = lose_privileges(request, file, request_flags().drop_setid);
	if (failure) {
		fuse_reply_err(request, -failure);
	} else if (info->writepage) {
		reply_written(request, file->handle, write_whole(file->handle, offset, data, bytes),
			      sync);
	} else if (bypasses_cache(info)) {
		write_past_cache((struct deferred){ .server = server_of(request),
						    .request = request,
						    .file = file,
						    .inode = inode,
						    .is_write = true,
						    .offset = offset,
						    .bytes = bytes,
						    .data = data,
						    .argument = sync });
	} else {
		file->inode->cache_fills++;
		reply_written(request, file->handle, fs_write(file->handle, offset, data, bytes),
			      sync);
	}
}

void add_write_operations(struct fuse_lowlevel_ops *operations)
{
	operations->write = on_write;
}
