/*
 * The file system: inodes, directories, attributes, the read and write paths, and the mover.
 *
 * Every call is safe from any thread and may wait for disks. Permissions are the caller's business
 * (the kernel's, under FUSE). Inode numbers are never reused, so an inode needs no generation; a
 * number that no longer exists gives -ESTALE.
 */
#ifndef FIVEFS_FS_H
#define FIVEFS_FS_H

#include <stdatomic.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

#include <fivefs/layout.h>

#define FS_MAX_FILE_BYTES ((uint64_t)INT64_MAX)
#define FS_MAX_LINKS 65000U
enum { FS_MAX_IO_BYTES = 1 << 20 }; /* of one read or write */
#define FS_MAX_COPY_BYTES (256 * MIB)

struct fs;
struct handle;

/* ---- life ---- */

struct format_options {
	const char *name; /* may be NULL */
	struct settings settings;
	uid_t uid; /* of the root directory */
	gid_t gid;
};

/* Makes an empty array, whatever the devices hold: the caller has probed and wiped them. */
int fs_format(struct device **devices, unsigned count, const struct format_options *options,
	      struct error *error);

enum atime_rule { ATIME_RELATIVE, ATIME_NEVER, ATIME_ALWAYS };

struct fs_options {
	bool read_only, degraded;
	bool threads; /* without them all work is done inside calls, repeatably: see fs_tick() */
	bool forgets; /* an unlinked inode lives on until fs_forget(), not only while it is open */
	_Atomic enum atime_rule atime;
	struct settings settings; /* for this mount, over the stored ones */
	/* With read_only: gets the store opened for salvage, to mend it in memory. May be NULL. */
	int (*salvage)(void *context, struct pool *pool, struct meta *meta, struct error *error);
	void *salvage_context;
};

/* Recovers if it must. The devices stay the caller's, to close after fs_close(). */
int fs_open(struct device **devices, unsigned count, const struct fs_options *options,
	    struct fs **fs, struct error *error);
/* Makes everything durable and frees it all, open handles too, even when it returns an error. */
int fs_close(struct fs *fs);
/* Makes everything durable. Fails if a buffered write has been lost since the last call. */
int fs_sync(struct fs *fs);
/* One round of what the threads do as time passes: write-behind, commit, checkpoint. */
void fs_tick(struct fs *fs);
int fs_statfs(struct fs *fs, struct statvfs *status);
/* The blocks that new files can take, each in `copies` copies. It waits for no disk. */
uint64_t fs_available_blocks(struct fs *fs, unsigned *copies);
void fs_set_atime(struct fs *fs, enum atime_rule rule);
/* Why the array is read-only, or NULL. */
const char *fs_read_only(struct fs *fs);

/* A range of the blocks of all disks, laid end to end in the order of their ids. */
struct trim {
	uint64_t first, end;
	uint64_t least_blocks;	 /* shorter free extents are skipped */
	const atomic_bool *stop; /* ends it early */
	uint64_t discarded;	 /* the result, in blocks */
};
/* Discards the free space in the range. -EINVAL if that starts past the last disk. */
int fs_trim(struct fs *fs, struct trim *trim);

/* ---- names ---- */

struct new_node {
	mode_t mode;  /* with the type, and before the umask */
	mode_t umask; /* applies unless the directory has a default ACL */
	uid_t uid;
	gid_t gid; /* a setgid directory overrides it */
	dev_t device;
	const char *target; /* of a symbolic link */
};

/* Also answers "." for any inode, and "..". */
int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct stat *status);
/* Makes a node of any type. With no name, as for O_TMPFILE, it lasts as if just unlinked. */
int fs_create(struct fs *fs, uint64_t directory, const char *name, const struct new_node *node,
	      struct stat *status);
int fs_link(struct fs *fs, uint64_t inode, uint64_t directory, const char *name,
	    struct stat *status);
int fs_unlink(struct fs *fs, uint64_t directory, const char *name);
int fs_rmdir(struct fs *fs, uint64_t directory, const char *name);
/* `flags` are those of renameat2(). */
int fs_rename(struct fs *fs, uint64_t from_directory, const char *from_name, uint64_t to_directory,
	      const char *to_name, unsigned flags);
/* The kernel has dropped the inode. A full array does not wait for this, unless it is open. */
void fs_forget(struct fs *fs, uint64_t inode);

/* Counts, in 16 bytes for each inode, that a front end keeps to know when to call fs_forget(). */
struct lookups *lookups_create(void);
/* Accepts NULL. */
void lookups_destroy(struct lookups *table);
/* If memory runs out the inode goes uncounted, and its first lookups_forget() is final. */
void lookups_add(struct lookups *table, uint64_t inode);
/* Calls fs_forget() if no lookup is left. */
void lookups_forget(struct lookups *table, struct fs *fs, uint64_t inode, uint64_t count);

/* `target` gets a final NUL. */
int fs_readlink(struct fs *fs, uint64_t inode, char target[MAX_VALUE_BYTES]);

struct fs_entry {
	const char *name;
	uint64_t inode;
	mode_t type;
	uint64_t next_offset;
};

/* Returns false to stop. It runs under no lock, and may call fs_getattr(). */
typedef bool entry_visitor(void *context, const struct fs_entry *entry);

/*
 * Lists ".", ".." and the entries in order of creation, from 0 or from any earlier next_offset.
 * Entries made after the handle's last listing from 0 are left out, so that every listing ends.
 */
int fs_readdir(struct handle *handle, uint64_t offset, entry_visitor *visit, void *context);
/* One path of the inode, relative to the root, whose own is "."; free() it. */
int fs_path(struct fs *fs, uint64_t inode, char **path);

/* ---- attributes ---- */

int fs_getattr(struct fs *fs, uint64_t inode, struct stat *status);
int fs_birth_time(struct fs *fs, uint64_t inode, struct timespec *time);

/* Those of chattr. They are permissions, so heeding them is the caller's business. */
enum { FS_FILE_FLAGS = INODE_IMMUTABLE | INODE_APPEND_ONLY };
/* Returns them, or an error. */
int fs_file_flags(struct fs *fs, uint64_t inode);
int fs_set_file_flags(struct fs *fs, uint64_t inode, unsigned flags);

enum {
	FS_SET_MODE = 1,
	FS_SET_UID = 2,
	FS_SET_GID = 4,
	FS_SET_SIZE = 8,   /* also sets the modification time, unless that is given */
	FS_SET_ATIME = 16, /* a tv_nsec of UTIME_NOW means now */
	FS_SET_MTIME = 32,
};

/* Takes the chosen fields from `status`, and then fills it. Always sets the change time. */
int fs_setattr(struct fs *fs, uint64_t inode, unsigned fields, struct stat *status);

/*
 * POSIX ACLs are kept in step with the mode, and user.fivefs.KEY are the hints, which are never
 * listed. Get and list return the length; with no room they only measure it. `flags` are those of
 * setxattr() and this one, for a caller who is neither privileged nor in the file's group:
 */
enum { FS_XATTR_CLEAR_SETGID = 1 << 16 };
int fs_getxattr(struct fs *fs, uint64_t inode, const char *name, void *value, size_t room);
int fs_listxattr(struct fs *fs, uint64_t inode, bool with_trusted, char *names, size_t room);
int fs_setxattr(struct fs *fs, uint64_t inode, const char *name, const void *value, size_t bytes,
		int flags);
int fs_removexattr(struct fs *fs, uint64_t inode, const char *name);

/* ---- open files and directories ---- */

/* Of the open() flags it heeds the access mode, O_TRUNC and O_NOATIME. */
int fs_open_inode(struct fs *fs, uint64_t inode, int flags, struct handle **handle);
void fs_release(struct handle *handle);

/* Gets the bytes of a read, which are valid only during the call; no parts at the end of file. */
typedef void read_sink(void *context, const struct iovec *parts, int count);

/* Calls `sink` exactly once if it returns 0, and otherwise never. Short only at the end. */
int fs_read_to(struct handle *handle, uint64_t offset, size_t bytes, read_sink *sink,
	       void *context);
/* The same into a buffer, of any size. Returns the bytes read. */
ssize_t fs_read(struct handle *handle, uint64_t offset, void *data, size_t bytes);
struct read_reply {
	read_sink *sink;
	void (*done)(void *context,
		     int error); /* comes last; the handle must stay open until then */
	void *context;
};

/*
 * fs_read_to() for a thread that has_wait_hook(), and has the lane for as long as it has. Where it
 * can, it leaves the read in the lane and returns; give what lane_next() returns to the second.
 */
void fs_read_in_lane(struct handle *handle, uint64_t offset, size_t bytes, struct short_lane *lane,
		     struct read_reply reply);
void fs_read_arrived(struct io *io);

/* Of any size. Returns the bytes written, which are fewer only if an error stopped it. */
ssize_t fs_write(struct handle *handle, uint64_t offset, const void *data, size_t bytes);
/* For a file or a directory. Reports a buffered write that was lost since the handle last asked. */
int fs_fsync(struct handle *handle);
/* `mode` is that of fallocate(): 0, KEEP_SIZE, PUNCH_HOLE or ZERO_RANGE. */
int fs_fallocate(struct handle *handle, int mode, uint64_t offset, uint64_t bytes);
/*
 * Copies holes as holes, and returns the bytes copied: fewer at the end of `from`, after an error,
 * or after FS_MAX_COPY_BYTES of data. The ranges must not overlap, nor anybody else write to `to`.
 */
int64_t fs_copy(struct handle *from, uint64_t from_offset, struct handle *to, uint64_t to_offset,
		uint64_t bytes);
/* SEEK_DATA or SEEK_HOLE. Returns the offset. */
int64_t fs_seek(struct handle *handle, uint64_t offset, int whence);

/* ---- settings and hints ---- */

void fs_settings(struct fs *fs, struct settings *settings);
/* Whether a mount option asks for more copies than the stored settings do. */
bool fs_option_raises_copies(struct fs *fs);
/* Applies "key=value,...", live and for good: all of it or none. */
int fs_configure(struct fs *fs, const char *text, struct error *error);
/* An inode's own hints, and all that holds for it: the array's, its directories', its own. */
int fs_hints(struct fs *fs, uint64_t inode, struct settings *own, struct settings *effective);
int fs_set_hints(struct fs *fs, uint64_t inode, const char *text, struct error *error);

/* ---- for the floors above ---- */

struct pool *fs_pool(struct fs *fs);
struct meta *fs_meta(struct fs *fs);
struct space *fs_space(struct fs *fs);
struct heat *fs_heat(struct fs *fs);
struct allocator *fs_allocator(struct fs *fs);

/* Gives a file's buffered writes their place, so that region_find() shows all of it. */
int fs_settle(struct fs *fs, uint64_t inode);
/* Gives a file with several names the most copies that any of their directories asks for. */
int fs_protect_links(struct fs *fs, uint64_t inode);
/* The usual read of a file, in blocks, or zero. */
int fs_request_blocks(struct fs *fs, uint64_t inode, uint64_t *blocks);
/* Blocks, copies included, that buffered writes were promised and have not yet taken. */
uint64_t fs_promised_blocks(struct fs *fs);

/* Any may be NULL. They are called under none of the file system's locks. */
struct fs_hooks {
	void *context;
	chore_hook *chore;
	/* A setting or a hint changed: the array's if `inode` is 0. `keys` has a bit for each. */
	void (*configured)(void *context, uint64_t inode, uint64_t keys);
	/* A move or a link put an inode into a directory, and it should now have more copies. */
	void (*copies_raised)(void *context, uint64_t inode, uint64_t directory);
	/* A region is about to get too few copies. This one alone comes under the file's lock. */
	void (*copies_lacking)(void *context);
	/* A program read or wrote. Must be quick. */
	void (*request)(void *context, uint64_t inode, uint64_t offset, size_t bytes, bool write);
};
/* NULL removes them. Returns once no call of the old hooks is under way. */
void fs_set_hooks(struct fs *fs, const struct fs_hooks *hooks);

/* ---- the mover ---- */

/*
 * A move copies in pieces while reads go to the source and writes go to both, flushes, and switches
 * in one transaction. Begin, step until that returns 0, then finish; or cancel at any point. One
 * move at a time per region (-EBUSY). -ESTALE at any point means that the file changed under it or
 * is gone, and that there is nothing to do. Different moves may be stepped by different threads.
 */
struct move;

/* Moves the owned extent at `from` to where `to` says; to->blocks is ignored. */
int fs_move_extent(struct fs *fs, struct extent from, const struct space_request *to,
		   struct move **move);

enum move_option {
	MOVE_MAY_SHARE = 1,   /* a disk with another column. That sets FEATURE_SHARED_DISKS */
	MOVE_LEAVES_ROOM = 2, /* -ENOSPC rather than take the room that is kept for programs */
};
/* The same, with any of these. */
int fs_move_extent_with(struct fs *fs, struct extent from, const struct space_request *to,
			unsigned options, struct move **move);
/* The blocks that further copies may take, before what is kept for programs. */
uint64_t fs_repair_room(struct fs *fs);

enum reshape_kind {
	RESHAPE_COPIES, /* only if its copies are too few, too many or on one physical disk */
	RESHAPE_BETTER, /* merges it with those that follow, unless it is alone and already right */
	RESHAPE_ALWAYS, /* places it anew, whatever its shape */
	RESHAPE_RISE,	/* the same, as if its tier were fast */
};

/*
 * Gives the region at or after `*block` the shape and the copies that the file's hints and requests
 * call for, and advances `*block`. -ENOENT past the last region; -ENOSPC rather than fewer copies.
 * RESHAPE_COPIES keeps the shape where it can, and adds no copy in the room kept for programs.
 * Sets `*move` to NULL if this stretch needs no move.
 */
int fs_move_reshape(struct fs *fs, uint64_t inode, uint64_t *block, enum reshape_kind kind,
		    struct move **move);
/* Returns the blocks copied, at most about `most_blocks`, and 0 when all are. */
int64_t fs_move_step(struct move *move, uint64_t most_blocks);
/*
 * Both free the move. A block that no copy can supply does not stop a move: it is entered in
 * SPACE_DAMAGE and stays unreadable. But if a disk that holds it may yet return, the step fails
 * with -ENXIO, unless fs_move_accept_loss() was called. Read errors may pass too, so a copy that
 * gives them is freed only from a disk that is being emptied: otherwise the step fails with -EIO.
 */
int fs_move_finish(struct move *move);
void fs_move_cancel(struct move *move);
void fs_move_accept_loss(struct move *move);
/* Cuts the region that holds `block` at the last possible place at or before it. */
int fs_split_region(struct fs *fs, uint64_t inode, uint64_t block);

/* ---- verifying ---- */

struct verify_result {
	uint64_t checked, repaired, lost; /* blocks */
	struct disk_set unrepaired;	  /* the disks that would not take a repair */
	struct disk_set unread; /* those that answer, and gave an error for a lost block */
};

/*
 * Reads `blocks` from `offset` of the owned extent at `extent`, as background I/O, and rewrites
 * what is bad from another copy; the caller flushes. Enters what is lost in SPACE_DAMAGE. Adds to
 * `result`. -ESTALE if no such extent is owned any more.
 */
int fs_verify_extent(struct fs *fs, struct extent extent, uint64_t offset, uint64_t blocks,
		     struct verify_result *result);
/*
 * Narrows `range`, which lies in an extent of this file, to the first stretch that catching up must
 * verify: what its disk missed or, if the file has damage that the disk may cure, all of it.
 */
bool fs_find_doubtful(struct fs *fs, uint64_t inode, struct extent *range);
/*
 * Reads the next piece of what SPACE_DAMAGE lists, and takes off the list what is good after all.
 * Adds to `result`, and returns 1 while there is more. `cursor` starts zeroed.
 */
int fs_recheck_damage(struct fs *fs, struct key *cursor, struct verify_result *result);
/* Gives all data written so far its place and its checksums. It need not be durable. */
int fs_commit_buffered(struct fs *fs);

/*
 * Journalled blocks whose disks were away wait in the tree. This hands some of them to the next
 * checkpoint to take home, and returns 1 while there are more. `cursor` starts zeroed.
 */
int fs_resend_pending(struct fs *fs, struct key *cursor);

typedef int range_visitor(void *context, uint64_t offset, uint64_t bytes);
/*
 * The ranges of a file, in order, that give -EIO: those whose every copy is on a disk that does not
 * answer, and those in SPACE_DAMAGE. Reads no data.
 */
int fs_lost_ranges(struct fs *fs, uint64_t inode, range_visitor *visit, void *context);

/* ---- for the checker ---- */

/* The home_hook that a writable store needs; its context is the pool. */
int fs_write_home(void *context, struct snapshot *snapshot, struct pending_block *blocks,
		  size_t count);

#endif
