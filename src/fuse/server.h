/* What the parts of the FUSE front end share. */
#ifndef FIVEFS_FUSE_SERVER_H
#define FIVEFS_FUSE_SERVER_H

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>
#include <stdatomic.h>

#include <fivefs/control.h>
#include <fivefs/daemon.h>

/* Every change passes through the kernel or is announced to it, so what it caches stays true. */
#define CACHE_SECONDS (365 * 86400.0)

/* More threads than the kernel may have requests in the background, so that programs find one. */
enum { MAX_THREADS = 256, MAX_BACKGROUND = 128 };

/* Inodes share counters, so a change in one means only that something may have happened. */
enum { COUNTERS = 1024 };
enum { OPEN_INODE_BUCKETS = 1024 };

struct server {
	struct fs *fs;
	struct fuse_session *session;
	unsigned flags;		       /* enum mount_flag */
	_Atomic unsigned long generic; /* MS_ flags, which a remount changes */
	unsigned long shown_flags;     /* those that the mount table had when it was last read */
	bool mounted_directly;	       /* and not by libfuse */
	uint8_t ticket_key[CONTROL_KEY_BYTES];
	const char *mountpoint;
	dev_t device;		 /* of the mount */
	struct short_lane *lane; /* belongs to the thread that reads requests */
	struct lookups *lookups;
	atomic_bool has_file_flags; /* if not, no request need look for them */

	atomic_bool stopping;	  /* long requests should end */
	int ended;		  /* an eventfd: the kernel has let go of the mount */
	_Atomic uint64_t destroy; /* the request that umount waits on, or zero */

	pthread_mutex_t lock; /* for the next three */
	struct open_inode *open_inodes[OPEN_INODE_BUCKETS];
	struct workers *deferred; /* NULL once the daemon stops */
	unsigned freeing; /* requests under way that may free a file, and that nobody waits for */
	pthread_cond_t freed;
	_Atomic uint64_t names_made[COUNTERS];
	_Atomic unsigned deferred_writes;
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
enum atime_rule kernel_atime_rule(unsigned long generic);
/* Takes over what a remount has changed. */
void kernel_follow_flags(struct server *server);
bool kernel_is_connected(const struct server *server);
/* Whether the descriptor is of the array's root directory. It causes no request. */
bool kernel_is_root(const struct server *server, int descriptor);
/* As umount does: the requests that it causes must still be served. */
int kernel_unmount(struct server *server, struct error *error);
/* Ends the session and takes away the mount, in use or not, if it is still there. */
void kernel_disconnect(struct server *server);

/* ---- protocol.c: what libfuse does not pass on ---- */

/* Flags of the request that the calling thread is serving. */
struct request_flags {
	bool drop_setid;  /* setuid and setgid must go, by the usual rules */
	bool nameless;	  /* this CREATE stands for a TMPFILE */
	bool extended;	  /* this GETATTR stands for a STATX */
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
void add_stat_operations(struct fuse_lowlevel_ops *operations);
void add_ioctl_operations(struct fuse_lowlevel_ops *operations);
void add_attribute_operations(struct fuse_lowlevel_ops *operations);
void add_file_operations(struct fuse_lowlevel_ops *operations);
void add_write_operations(struct fuse_lowlevel_ops *operations);
void add_seek_operations(struct fuse_lowlevel_ops *operations);
void add_listing_operations(struct fuse_lowlevel_ops *operations);

/* ---- names.c ---- */

/* Counts a lookup, so the entry must be sent. */
struct fuse_entry_param hand_out_entry(struct server *server, const struct stat *status);
/* Makes a node for the caller, who owns it. */
int make_node(fuse_req_t request, uint64_t directory, const char *name, struct new_node node,
	      struct stat *status);
/* Changes whenever a name is made in the directory. */
uint64_t names_made(struct server *server, uint64_t directory);

/* ---- stat.c ---- */

/* How long the kernel may cache these attributes. */
double attribute_seconds(struct server *server, const struct stat *status);
void reply_attributes(fuse_req_t request, int failure, const struct stat *status);
/* The file has just been opened in a way that allows a writable shared mapping. */
void expect_mapping(struct server *server, uint64_t inode);

/* ---- open_files.c ---- */

/* What has happened to a file while it was open for writing. */
enum inode_news {
	NEWS_MAY_BE_PRIVILEGED = 1, /* it got a mode or an extended attribute */
	NEWS_SETID_MUST_GO = 2,	    /* with the next change by a caller who may not keep it */
};

/* It lasts while the inode has an open file. */
struct open_inode {
	struct open_inode *next;
	uint64_t number;
	struct list files;
	_Atomic unsigned writers, mappers; /* the second may have dirty pages */
	_Atomic uint64_t cache_fills;	   /* reads and writes that went through the page cache */
	_Atomic unsigned news;		   /* enum inode_news */
};

struct byte_range {
	uint64_t first, end;
};

struct open_file {
	struct list link;
	struct handle *handle;
	struct open_inode *inode;
	int flags;		/* of open() */
	_Atomic unsigned users; /* the kernel, and calls that go on after their reply */
	bool uncached;
	uint64_t cache_fills;	 /* the inode's, when this was opened */
	struct byte_range stale; /* for drop_pages_soon(), under the server's lock */
	uint64_t names_made;	 /* of a directory, when its listing began */
};

/* Puts the new file in `info`. */
int open_file_make(struct server *server, uint64_t inode, struct fuse_file_info *info);
struct open_file *open_file_of(const struct fuse_file_info *info);
void open_file_hold(struct open_file *file);
void open_file_drop(struct server *server, struct open_file *file);
/* Whether the kernel may hold dirty pages of the inode. */
bool may_be_mapped(struct server *server, uint64_t inode);
/* Returns whether it has any. */
bool tell_writers(struct server *server, uint64_t inode, enum inode_news news);
/* Has the kernel write the dirty pages of shared mappings; deferred_stop() waits for that. */
void open_files_write_back(struct server *server);
/* After fs_close(): frees those that the kernel never released. */
void open_files_free(struct server *server);

/* ---- deferred.c: all that has the kernel drop pages ---- */

/* Has the kernel ask for an inode's attributes anew. It waits for no request. */
void kernel_forget_attributes(struct server *server, uint64_t inode);

struct deferred {
	struct task task;
	void (*run)(const struct deferred *job);
	struct server *server;
	fuse_req_t request;	/* if `run` answers one */
	struct open_file *file; /* if not NULL, it is held until the job has run */
	uint64_t inode;
	bool is_write;
	off_t offset;
	size_t bytes;
	const void *data; /* if not NULL, the job gets a copy of `bytes` of it */
	unsigned argument;
};

int deferred_start(struct server *server);
/* Waits for all jobs, so requests must still be served. */
void deferred_stop(struct server *server);
/* Queues a copy. Fails with -EAGAIN if too many writes wait, and -ENOTCONN if the daemon stops. */
int defer(const struct deferred *wanted);
/* The same, and answers the request with the error. */
void defer_or_fail(const struct deferred *wanted);
/* Has the kernel write and drop its pages of the job's inode; with 0 bytes, to the end. */
void drop_pages(const struct deferred *job, off_t offset, off_t bytes);
/* The same for any thread, without waiting. */
void drop_pages_soon(struct server *server, struct open_file *file, off_t offset, size_t bytes);

/* ---- write.c ---- */

/* For a file that was just created and opened. */
void choose_uncached(struct server *server, const struct stat *status, struct fuse_file_info *info);
/* Of a READ or a WRITE. */
bool bypasses_cache(const struct fuse_file_info *info);
void reply_written(fuse_req_t request, struct handle *handle, ssize_t written, bool sync);

/* ---- file_flags.c: each gives 0, -EPERM or another error ---- */

/* If the inode has one of these FS_FILE_FLAGS. */
int refuse_flagged(fuse_req_t request, uint64_t inode, unsigned flags);
/* For removing a name, or putting another in its place. */
int refuse_removal(fuse_req_t request, uint64_t directory, const char *name);
int refuse_open(fuse_req_t request, uint64_t inode, int open_flags);
int refuse_write(fuse_req_t request, uint64_t inode, off_t offset,
		 const struct fuse_file_info *info);

/* ---- privileges.c ---- */

/* For a SETATTR with drop_setid. Returns 1 if the inode must get `*mode`, 0 if not, or an error. */
int mode_after_setattr(fuse_req_t request, uint64_t inode, bool sets_nothing, mode_t *mode);
/* Call it before a change to a file's bytes. `setid_too` unless the caller may keep those bits. */
int lose_privileges(fuse_req_t request, const struct open_file *file, bool setid_too);

#endif
