/* What the parts of the FUSE front end share. */
#ifndef FIVEFS_FUSE_SERVER_H
#define FIVEFS_FUSE_SERVER_H

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>
#include <stdatomic.h>

#include <fivefs/daemon.h>

/* Every change passes through the kernel or is announced to it, so what it caches stays true. */
#define CACHE_SECONDS (365 * 86400.0)

/* More threads than the kernel may have requests in the background, so that programs find one. */
enum { MAX_THREADS = 256, MAX_BACKGROUND = 128 };

/* Inodes share counters, so a change in one means only that something may have happened. */
enum { COUNTERS = 1024 };

struct server {
	struct fs *fs;
	struct fuse_session *session;
	unsigned flags; /* enum mount_flag */
	const char *mountpoint;
	dev_t device;		 /* of the mount */
	struct short_lane *lane; /* belongs to the thread that reads requests */

	int ended;		  /* an eventfd: the kernel has let go of the mount */
	_Atomic uint64_t destroy; /* the request that umount waits on, or zero */

	pthread_mutex_t lock; /* for the next three */
	struct list files;    /* all that are open */
	unsigned freeing; /* requests under way that may free a file, and that nobody waits for */
	pthread_cond_t freed;
	_Atomic uint64_t names_made[COUNTERS], touches[COUNTERS];
};

static inline struct server *server_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

static inline struct fs *fs_of(fuse_req_t request)
{
	return server_of(request)->fs;
}

/* ---- background.c ---- */

/* Lets a waiting parent exit, and turns to syslog. Does nothing in the foreground. */
void background_ready(void);

/* ---- kernel.c: the mount itself ---- */

/* Makes the session and sets `device`. Requests wait until they are served. */
int kernel_mount(struct server *server, const struct mount_options *options, struct error *error);
/* The kernel accepts this only once INIT is answered, and only from root. */
void kernel_widen_readahead(const struct server *server);
/* Has the kernel write and drop its pages of a range, and ask for the attributes anew. */
void kernel_invalidate(struct server *server, uint64_t inode, off_t offset, off_t bytes);
/* As umount does: the requests that it causes must still be served. */
int kernel_unmount(struct server *server, struct error *error);
/* Ends the session and takes away the mount, in use or not, if it is still there. */
void kernel_disconnect(struct server *server);

/* ---- protocol.c: what libfuse does not pass on ---- */

/* Flags of the request that the calling thread is serving. */
struct request_flags {
	bool drop_setid;  /* setuid and setgid must go, by the usual rules */
	bool nameless;	  /* this CREATE stands for a TMPFILE */
	bool drop_setgid; /* the caller, who sets an ACL, may not keep setgid */
};
struct request_flags request_flags(void);

enum { REQUEST_BYTES = FS_MAX_IO_BYTES + BLOCK_BYTES, WRITE_HEADER_BYTES = 80 };

/* Reads and answers INIT. */
int protocol_greet(struct server *server, struct error *error);
/* Call it for each request, in the order in which they were read, before protocol_serve(). */
void protocol_arrive(struct server *server, const void *message);
/* What serving a request costs, unless it has to wait. */
enum effort { EFFORT_SHORT_READ, EFFORT_SMALL, EFFORT_LARGE };
enum effort protocol_effort(const void *message);
/* Serves one request, which it may alter. */
void protocol_serve(struct server *server, void *message);
/* Answers DESTROY, if that came, and so lets umount return. */
void protocol_part(struct server *server);

/* ---- loop.c: the threads ---- */

struct loop;
int loop_start(struct server *server, struct loop **started);
/* Returns once no request is being served. Accepts NULL. */
void loop_stop(struct loop *loop);

/* ---- the operations ---- */

void add_name_operations(struct fuse_lowlevel_ops *operations);
void add_attribute_operations(struct fuse_lowlevel_ops *operations);
void add_file_operations(struct fuse_lowlevel_ops *operations);
void add_listing_operations(struct fuse_lowlevel_ops *operations);

/* ---- names.c ---- */

struct fuse_entry_param entry_for(const struct stat *status);
/* Makes a node for the caller, who owns it. */
int make_node(fuse_req_t request, uint64_t directory, const char *name, struct new_node node,
	      struct stat *status);
/* Changes whenever a name is made in the directory. */
uint64_t names_made(struct server *server, uint64_t directory);

/* ---- attributes.c ---- */

/* The mode that a file is left with when the caller, who has no right to keep them, changes it. */
mode_t without_setid(fuse_req_t request, const struct stat *status);

/* ---- open_files.c ---- */

struct open_file {
	struct list link;
	struct handle *handle;
	uint64_t inode;
	int flags;		/* of open() */
	_Atomic unsigned users; /* the kernel, and calls that go on after their reply */
	bool uncached;
	uint64_t touches;    /* of an uncached file, when it was made */
	uint64_t names_made; /* of a directory, when its listing began */
};

/* Puts the new file in `info`. */
int open_file_make(struct server *server, uint64_t inode, struct fuse_file_info *info);
struct open_file *open_file_of(const struct fuse_file_info *info);
void open_file_hold(struct open_file *file);
void open_file_drop(struct server *server, struct open_file *file);
/* Has the kernel write the dirty pages of shared mappings. Requests must still be served. */
void open_files_write_back(struct server *server);
/* After fs_close(): frees those that the kernel never released. */
void open_files_free(struct server *server);

/* ---- new_files.c ---- */

/* For a file that was just created and opened. */
void choose_uncached(struct server *server, const struct stat *status, struct fuse_file_info *info);
/* Before an inode is opened, or gets a mode or an extended attribute. */
void note_touch(struct server *server, uint64_t inode);
ssize_t write_uncached(fuse_req_t request, const struct open_file *file, off_t offset,
		       const void *data, size_t bytes);

#endif
