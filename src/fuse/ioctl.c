/* The ioctls that FUSE passes on. */
#include "server.h"

#include <linux/fs.h>
#include <string.h>
#include <unistd.h>

static int trim(fuse_req_t request, struct fstrim_range *range)
{
	struct server *server = server_of(request);
	uid_t caller = fuse_req_ctx(request)->uid;
	if (caller && caller != getuid())
		return -EPERM;
	if (range->len < BLOCK_BYTES)
		return -EINVAL;
	uint64_t end = range->start + min_u64(range->len, UINT64_MAX - range->start);
	struct trim trim = { .first = div_up(range->start, BLOCK_BYTES),
			     .end = end / BLOCK_BYTES,
			     .least_blocks = div_up(range->minlen, BLOCK_BYTES),
			     .stop = &server->stopping };
	int failure = fs_trim(server->fs, &trim);
	range->len = trim.discarded * BLOCK_BYTES;
	return failure;
}

static void reply_ioctl(fuse_req_t request, int failure, const void *output, size_t bytes)
{
	if (failure)
		fuse_reply_err(request, -failure);
	else
		fuse_reply_ioctl(request, 0, output, bytes);
}

/* The two pairs of ioctls have different bits for the same flags. */
struct flag_bits {
	unsigned immutable, append_only;
};
static const struct flag_bits CHATTR_BITS = { FS_IMMUTABLE_FL, FS_APPEND_FL };
static const struct flag_bits XFLAG_BITS = { FS_XFLAG_IMMUTABLE, FS_XFLAG_APPEND };

static int get_flags(fuse_req_t request, uint64_t inode, struct flag_bits bits, unsigned *shown)
{
	int flags = fs_file_flags(fs_of(request), inode);
	*shown = (flags & INODE_IMMUTABLE ? bits.immutable : 0) |
		 (flags & INODE_APPEND_ONLY ? bits.append_only : 0);
	return flags < 0 ? flags : 0;
}

static void store_flags(const struct deferred *job)
{
	if (job->argument)
		job->server->has_file_flags = true;
	int failure = fs_set_file_flags(job->server->fs, job->inode, job->argument);
	kernel_forget_attributes(job->server, job->inode);
	reply_ioctl(job->request, failure, NULL, 0);
}

/* What a mapping has stored so far would be refused afterwards. */
static void write_back_and_store_flags(const struct deferred *job)
{
	drop_pages(job, 0, 0);
	store_flags(job);
}

static void set_flags(fuse_req_t request, uint64_t inode, struct flag_bits bits, unsigned given)
{
	struct deferred job = { .run = write_back_and_store_flags,
				.server = server_of(request),
				.request = request,
				.inode = inode,
				.argument = (given & bits.immutable ? INODE_IMMUTABLE : 0) |
					    (given & bits.append_only ? INODE_APPEND_ONLY : 0) };
	if (given & ~(bits.immutable | bits.append_only))
		fuse_reply_err(request, EOPNOTSUPP);
	else if (may_be_mapped(job.server, inode))
		defer_or_fail(&job);
	else
		store_flags(&job);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t inode, unsigned command, UNUSED void *address,
		     UNUSED struct fuse_file_info *info, UNUSED unsigned flags, const void *input,
		     size_t input_bytes, size_t output_bytes)
{
	union {
		struct fstrim_range range;
		struct fsxattr extended;
		unsigned flags;
	} argument;
	memset(&argument, 0, sizeof(argument));
	if (input_bytes)
		memcpy(&argument, input, min_u64(input_bytes, sizeof(argument)));
	struct fsxattr *extended = &argument.extended;
	int failure = -ENOTTY;
	switch (command) {
	case FITRIM:
		failure = trim(request, &argument.range);
		break;
	case FS_IOC_GETFLAGS:
		failure = get_flags(request, inode, CHATTR_BITS, &argument.flags);
		break;
	case FS_IOC_FSGETXATTR:
		failure = get_flags(request, inode, XFLAG_BITS, &extended->fsx_xflags);
		break;
	case FS_IOC_SETFLAGS:
		set_flags(request, inode, CHATTR_BITS, argument.flags);
		return;
	case FS_IOC_FSSETXATTR:
		failure = -EOPNOTSUPP;
		if (extended->fsx_extsize || extended->fsx_cowextsize || extended->fsx_projid)
			break;
		set_flags(request, inode, XFLAG_BITS, extended->fsx_xflags);
		return;
	default:
		break;
	}
	reply_ioctl(request, failure, &argument, min_u64(output_bytes, sizeof(argument)));
}

void add_ioctl_operations(struct fuse_lowlevel_ops *operations)
{
	operations->ioctl = on_ioctl;
}
