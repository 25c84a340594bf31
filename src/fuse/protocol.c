/*
 * The parts of the kernel's protocol that libfuse drops or does not know: INIT's newer features,
 * the flags that come with them, SYNCFS, TMPFILE, STATX, and a DESTROY that is answered late.
 */
#include "server.h"

#include <linux/fuse.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

/*
 * HANDLE_KILLPRIV_V2 saves a GETXATTR before every write. Left out on purpose: WRITEBACK_CACHE,
 * which would move ENOSPC from write to close; ATOMIC_O_TRUNC, which does not wait for mapped pages
 * on their way here; AUTO_INVAL_DATA, as nothing changes unseen; and locks, which the kernel keeps.
 */
static const uint32_t features = FUSE_ASYNC_READ | FUSE_ASYNC_DIO | FUSE_BIG_WRITES |
				 FUSE_MAX_PAGES | FUSE_EXPORT_SUPPORT | FUSE_POSIX_ACL |
				 FUSE_DONT_MASK | FUSE_DO_READDIRPLUS | FUSE_PARALLEL_DIROPS |
				 FUSE_CACHE_SYMLINKS | FUSE_HANDLE_KILLPRIV_V2 | FUSE_SETXATTR_EXT;

/* Linux 5.13 has all of those, and later versions change none of the messages that we use. */
enum { PROTOCOL_MINOR = 33 };
/* Newer kernels send these whatever the version; older headers lack them. */
enum { OPCODE_SYNCFS = 50, OPCODE_TMPFILE = 51, OPCODE_STATX = 52 };

#define MAX_WAIT_FOR_FREEING (2 * SECOND)
#define SMALL_WRITE_BYTES (64 * KIB)

static _Thread_local struct request_flags current;

_Static_assert(sizeof(struct fuse_in_header) + sizeof(struct fuse_write_in) == WRITE_HEADER_BYTES,
	       "the loop aligns the data of a write by this");

struct request_flags request_flags(void)
{
	return current;
}

static int answer(struct server *server, uint64_t unique, int status, void *body, size_t bytes)
{
	struct fuse_out_header header = { .len = sizeof(header) + bytes,
					  .error = status,
					  .unique = unique };
	struct iovec parts[] = { { &header, sizeof(header) }, { body, bytes } };
	return writev(fuse_session_fd(server->session), parts, COUNT_OF(parts)) < 0 ? -errno : 0;
}

static void pass_to_libfuse(struct server *server, struct fuse_in_header *header)
{
	struct fuse_buf buffer = { .mem = header, .size = header->len };
	fuse_session_process_buf(server->session, &buffer);
}

static int answer_init(struct server *server, struct fuse_in_header *header, struct error *error)
{
	struct fuse_init_in *offer = (void *)(header + 1);
	if (header->opcode != FUSE_INIT || offer->major != FUSE_KERNEL_VERSION ||
	    (offer->flags & features) != features)
		return fail(error, -EPROTO,
			    "this kernel's FUSE is too old\nfivefs needs Linux 5.13 or later");
	struct fuse_init_out choice = {
		.major = FUSE_KERNEL_VERSION,
		.minor = PROTOCOL_MINOR,
		.max_readahead = offer->max_readahead,
		.flags = features,
		.max_background = MAX_BACKGROUND,
		.congestion_threshold = MAX_BACKGROUND,
		.max_write = FS_MAX_IO_BYTES,
		.time_gran = 1,
		.max_pages = FS_MAX_IO_BYTES / sysconf(_SC_PAGESIZE),
	};
	int status = answer(server, header->unique, 0, &choice, sizeof(choice));
	if (status)
		return fail(error, status, "cannot answer the kernel: %s", strerror(-status));

	/* libfuse must see an INIT too. The kernel discards its answer, which comes second. */
	offer->minor = PROTOCOL_MINOR;
	offer->flags = features & ~FUSE_SETXATTR_EXT;
	pass_to_libfuse(server, header);
	return 0;
}

int protocol_greet(struct server *server, struct error *error)
{
	void *message = mem_alloc(REQUEST_BYTES);
	if (!message)
		return fail(error, -ENOMEM, "out of memory");
	int status = read(fuse_session_fd(server->session), message, REQUEST_BYTES) < 0
			     ? fail(error, -errno, "cannot hear the kernel: %s", strerror(errno))
			     : answer_init(server, message, error);
	free(message);
	return status;
}

/* Takes out the two fields that SETXATTR_EXT adds, leaving the form that libfuse expects. */
static struct fuse_in_header *shorten_setxattr(struct fuse_in_header *header)
{
	const struct fuse_setxattr_in *body = (void *)(header + 1);
	size_t extra = sizeof(*body) - FUSE_COMPAT_SETXATTR_IN_SIZE;
	current.drop_setgid = body->setxattr_flags & FUSE_SETXATTR_ACL_KILL_SGID;
	header->len -= extra;
	return memmove((char *)header + extra, header,
		       sizeof(*header) + FUSE_COMPAT_SETXATTR_IN_SIZE);
}

/*
 * Before a write, an fallocate or a copy into a file with privileges to lose, and for a chown that
 * names nobody, the kernel sends a SETATTR that sets nothing.
 */
static bool drops_setid(const struct fuse_setattr_in *body)
{
	return (body->valid & FATTR_KILL_SUIDGID) || !body->valid;
}

static bool may_free(const struct fuse_in_header *header)
{
	return header->opcode == FUSE_FORGET || header->opcode == FUSE_BATCH_FORGET ||
	       header->opcode == FUSE_RELEASE;
}

static void count_freeing(struct server *server, int change)
{
	pthread_mutex_lock(&server->lock);
	server->freeing += change;
	if (!server->freeing)
		pthread_cond_broadcast(&server->freed);
	pthread_mutex_unlock(&server->lock);
}

/* rm returns before the kernel says that the file can go, and a df just after should see the room.
 */
static void await_freeing(struct server *server)
{
	pthread_mutex_lock(&server->lock);
	if (server->freeing)
		cond_wait_for(&server->freed, &server->lock, MAX_WAIT_FOR_FREEING);
	pthread_mutex_unlock(&server->lock);
}

void protocol_arrive(struct server *server, const void *message)
{
	if (may_free(message))
		count_freeing(server, 1);
}

enum effort protocol_effort(const void *message)
{
	const struct fuse_in_header *header = message;
	const void *body = header + 1;
	switch (header->opcode) {
	case FUSE_READ:
		return ((const struct fuse_read_in *)body)->size <= LANE_BLOCKS * BLOCK_BYTES
			       ? EFFORT_SHORT_READ
			       : EFFORT_LARGE;
	case FUSE_WRITE:
		return header->len <= SMALL_WRITE_BYTES ? EFFORT_SMALL : EFFORT_LARGE;
	case FUSE_LOOKUP:
	case FUSE_FORGET:
	case FUSE_BATCH_FORGET:
	case FUSE_GETATTR:
	case OPCODE_STATX:
	case FUSE_SETATTR:
	case FUSE_GETXATTR:
	case FUSE_CREATE:
	case FUSE_MKDIR:
	case FUSE_UNLINK:
	case FUSE_RMDIR:
	case FUSE_OPEN:
	case FUSE_RELEASE:
	case FUSE_OPENDIR:
	case FUSE_RELEASEDIR:
		return EFFORT_SMALL;
	default:
		return EFFORT_LARGE;
	}
}

void protocol_serve(struct server *server, void *message)
{
	struct fuse_in_header *header = message;
	current = (struct request_flags){ 0 };
	switch (header->opcode) {
	case OPCODE_SYNCFS:
		answer(server, header->unique, fs_sync(server->fs), NULL, 0);
		return;
	case FUSE_INTERRUPT:
		/* Nothing here waits for ever, so this asks the kernel to send no more. */
		answer(server, header->unique, -ENOSYS, NULL, 0);
		return;
	case FUSE_DESTROY:
		server->destroy = header->unique;
		eventfd_write(server->ended, 1);
		return;
	case FUSE_STATFS:
		await_freeing(server);
		break;
	case FUSE_SETATTR:
		current.drop_setid = drops_setid((void *)(header + 1));
		break;
	case FUSE_WRITE:
		current.drop_setid = ((struct fuse_write_in *)(header + 1))->write_flags &
				     FUSE_WRITE_KILL_SUIDGID;
		break;
	case OPCODE_TMPFILE:
		current.nameless = true;
		header->opcode = FUSE_CREATE; /* which has the same form */
		break;
	case OPCODE_STATX:
		current.extended = true;
		header->opcode = FUSE_GETATTR; /* which starts the same */
		break;
	case FUSE_SETXATTR:
		header = shorten_setxattr(header);
		break;
	default:
		break;
	}
	pass_to_libfuse(server, header);
	if (may_free(header))
		count_freeing(server, -1);
}

void protocol_part(struct server *server)
{
	if (server->destroy)
		answer(server, server->destroy, 0, NULL, 0);
}
