/*
 * GETATTR and STATX.
 *
 * Programs such as tar take a file without blocks for one hole, and read none of it. Yet the kernel
 * may hold dirty pages of it, if it is mapped. So the attributes of such a file are not cached, and
 * each request for them has those pages written first.
 */
#include "server.h"

#include <sys/sysmacros.h>

/* The answer to STATX, which older headers lack. */
struct statx_reply {
	uint64_t cache_seconds;
	uint32_t cache_nanoseconds, flags;
	uint64_t spare[2];
	struct statx status;
};
static_assert(sizeof(struct statx_reply) == 288, "the kernel's struct fuse_statx_out");

static bool looks_like_one_hole(const struct stat *status)
{
	return S_ISREG(status->st_mode) && status->st_size && !status->st_blocks;
}

static bool may_hide_data(struct server *server, const struct stat *status)
{
	return looks_like_one_hole(status) && may_be_mapped(server, status->st_ino);
}

double attribute_seconds(struct server *server, const struct stat *status)
{
	return may_hide_data(server, status) ? 0 : CACHE_SECONDS;
}

void expect_mapping(struct server *server, uint64_t inode)
{
	struct stat status;
	if (!fs_getattr(server->fs, inode, &status) && looks_like_one_hole(&status))
		kernel_forget_attributes(server, inode);
}

void reply_attributes(fuse_req_t request, int failure, const struct stat *status)
{
	if (failure)
		fuse_reply_err(request, -failure);
	else
		fuse_reply_attr(request, status, attribute_seconds(server_of(request), status));
}

static struct statx_timestamp timestamp_of(struct timespec time)
{
	return (struct statx_timestamp){ .tv_sec = time.tv_sec, .tv_nsec = time.tv_nsec };
}

static struct statx statx_of(const struct stat *status, struct timespec born)
{
	return (struct statx){ .stx_mask = STATX_BASIC_STATS | STATX_BTIME,
			       .stx_blksize = status->st_blksize,
			       .stx_nlink = status->st_nlink,
			       .stx_uid = status->st_uid,
			       .stx_gid = status->st_gid,
			       .stx_mode = status->st_mode,
			       .stx_ino = status->st_ino,
			       .stx_size = status->st_size,
			       .stx_blocks = status->st_blocks,
			       .stx_atime = timestamp_of(status->st_atim),
			       .stx_btime = timestamp_of(born),
			       .stx_ctime = timestamp_of(status->st_ctim),
			       .stx_mtime = timestamp_of(status->st_mtim),
			       .stx_rdev_major = major(status->st_rdev),
			       .stx_rdev_minor = minor(status->st_rdev) };
}

static void reply_status(fuse_req_t request, int failure, const struct stat *status, bool extended)
{
	struct timespec born;
	if (!failure && extended)
		failure = fs_birth_time(fs_of(request), status->st_ino, &born);
	if (failure || !extended) {
		reply_attributes(request, failure, status);
		return;
	}
	struct statx_reply reply = {
		.cache_seconds = (uint64_t)attribute_seconds(server_of(request), status),
		.status = statx_of(status, born),
	};
	fuse_reply_buf(request, (const char *)&reply, sizeof(reply));
}

static void write_back_and_reply(const struct deferred *job)
{
	struct stat status;
	drop_pages(job, 0, 0);
	reply_status(job->request, fs_getattr(job->server->fs, job->inode, &status), &status,
		     job->argument);
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, UNUSED struct fuse_file_info *info)
{
	struct server *server = server_of(request);
	struct stat status;
	int failure = fs_getattr(server->fs, inode, &status);
	if (failure || !may_hide_data(server, &status))
		reply_status(request, failure, &status, request_flags().extended);
	else
		defer_or_fail(&(struct deferred){ .run = write_back_and_reply,
						  .server = server,
						  .request = request,
						  .inode = inode,
						  .argument = request_flags().extended });
}

void add_stat_operations(struct fuse_lowlevel_ops *operations)
{
	operations->getattr = on_getattr;
}
