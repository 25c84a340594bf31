/*
 * SEEK_DATA and SEEK_HOLE. The kernel asks without first writing the dirty pages of shared
 * mappings. It does write them before it drops them, so for a file that may be mapped, have it drop
 * its pages over what looks like a hole, and look again.
 */
#include "server.h"

static int64_t seek_mapped_data(const struct deferred *seek, off_t offset)
{
	int64_t data = fs_seek(seek->file->handle, offset, SEEK_DATA);
	if (data <= offset && data != -ENXIO)
		return data;
	drop_pages(seek, offset, data < 0 ? 0 : data - offset);
	return fs_seek(seek->file->handle, offset, SEEK_DATA);
}

static int64_t seek_mapped_hole(const struct deferred *seek, off_t offset)
{
	int64_t hole = fs_seek(seek->file->handle, offset, SEEK_HOLE);
	while (hole >= 0 && seek_mapped_data(seek, hole) == hole)
		hole = fs_seek(seek->file->handle, hole, SEEK_HOLE);
	return hole;
}

static void reply_offset(fuse_req_t request, int64_t found)
{
	if (found < 0)
		fuse_reply_err(request, (int)-found);
	else
		fuse_reply_lseek(request, found);
}

static void seek_mapped(const struct deferred *seek)
{
	reply_offset(seek->request, seek->argument == SEEK_DATA
					    ? seek_mapped_data(seek, seek->offset)
					    : seek_mapped_hole(seek, seek->offset));
}

static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
		     struct fuse_file_info *info)
{
	struct open_file *file = open_file_of(info);
	if (offset < 0)
		reply_offset(request, -ENXIO);
	else if (!file->inode->mappers)
		reply_offset(request, fs_seek(file->handle, offset, whence));
	else
		defer_or_fail(&(struct deferred){ .run = seek_mapped,
						  .server = server_of(request),
						  .request = request,
						  .file = file,
						  .inode = inode,
						  .offset = offset,
						  .argument = whence });
}

void add_seek_operations(struct fuse_lowlevel_ops *operations)
{
	operations->lseek = on_lseek;
}
