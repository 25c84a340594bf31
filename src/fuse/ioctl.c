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

static void on_ioctl(fuse_req_t request, UNUSED fuse_ino_t inode, unsigned command,
		     UNUSED void *address, UNUSED struct fuse_file_info *info,
		     UNUSED unsigned flags, const void *input, size_t input_bytes,
		     size_t output_bytes)
{
	union {
		struct fstrim_range range;
	} argument = { 0 };
	if (input_bytes)
		memcpy(&argument, input, min_u64(input_bytes, sizeof(argument)));
	int failure = command == FITRIM ? trim(request, &argument.range) : -ENOTTY;
	if (failure)
		fuse_reply_err(request, -failure);
	else
		fuse_reply_ioctl(request, 0, &argument, min_u64(output_bytes, sizeof(argument)));
}

void add_ioctl_operations(struct fuse_lowlevel_ops *operations)
{
	operations->ioctl = on_ioctl;
}
