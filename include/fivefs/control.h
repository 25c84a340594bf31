/*
 * The channel between fivectl and the daemon: JSON messages over an abstract Unix socket, which is
 * found from the mount. Each end has the kernel vouch for the other's user.
 *
 * A connection carries one request, {"command": NAME, ...}. The answer is any number of
 * {"item": {...}} and then one {"result": {...}} or {"error": TEXT, "errno": N}.
 */
#ifndef FIVEFS_CONTROL_H
#define FIVEFS_CONTROL_H

#include <limits.h>

#include <fivefs/fs.h>

struct json_object;
struct reorg;

/* ---- mounts ---- */

/* An entry of the mount table whose type is fuse.fivefs or fuseblk.fivefs. */
struct control_mount {
	char path[PATH_MAX];
	dev_t device;
	uid_t owner;
};

/*
 * The array that holds `path` or, given NULL, the only one that is mounted. For a mount point it
 * sends the daemon no request, so the daemon itself may call it before it serves any.
 */
int control_find_mount(const char *path, struct control_mount *mount, struct error *error);

/* ---- the daemon's end ---- */

struct control;

struct control_options {
	dev_t device; /* of the mount */
	struct fs *fs;
	struct reorg *reorg; /* NULL if there is none, as on a read-only mount */
	/* The callbacks run on threads of the server, under no lock. */
	void *context;
	/* Takes the mount away as umount does, or says why not: -EBUSY if it is in use. */
	int (*unmount)(void *context, struct error *error);
	/* An inode's attributes changed behind the kernel's back. May be NULL. */
	void (*invalidate)(void *context, uint64_t inode);
};

/* Starts threads, so call it after any fork. They inherit the caller's signal mask. */
int control_start(const struct control_options *options, struct control **control,
		  struct error *error);
/*
 * Returns once nothing uses `fs` and `reorg` any more. It does not wait for a call of `unmount`,
 * so it is safe while the kernel waits for the answer to DESTROY. Accepts NULL, and a second call.
 */
void control_stop(struct control *control);
/*
 * Once the devices are closed: waits for a call of `unmount` to return, gives `status`, which is
 * that of fs_close(), to whoever asked for it, and frees the server. Accepts NULL.
 */
void control_finish(struct control *control, int status);

/* ---- messages ---- */

enum { CONTROL_MAX_REQUEST_BYTES = 16 << 10, CONTROL_MAX_REPLY_BYTES = 4 << 20 };

/*
 * Checks the text of a request as the daemon does before acting on it: its size, its syntax, its
 * command, and the names and types of its arguments. Release `*request` with json_object_put().
 */
int control_decode(const void *text, size_t bytes, struct json_object **request,
		   struct error *error);

#endif
