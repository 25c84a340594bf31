/*
 * The channel between fivectl and the daemon: JSON messages over an abstract Unix socket, which is
 * found from the mount. Each end learns the other's user from the kernel.
 *
 * A connection carries one request, {"command": NAME, ...}. The answer is any number of
 * {"item": {...}} and then one {"result": {...}} or {"error": TEXT, "errno": N}.
 */
#ifndef FIVEFS_CONTROL_H
#define FIVEFS_CONTROL_H

#include <limits.h>

#include <fivefs/reorg.h>

struct json_object;

/* ---- mounts ---- */

#define MOUNT_TABLE "/proc/self/mountinfo"

/* An entry of the mount table whose type is fuse.fivefs or fuseblk.fivefs. */
struct control_mount {
	char path[PATH_MAX];
	dev_t device;
	uid_t owner;
	unsigned long flags; /* as for mount(2) */
};

/*
 * The array that holds `path` or, given NULL, the only one that is mounted. For a mount point it
 * sends the daemon no request, so the daemon itself may call it before it serves any.
 */
int control_find_mount(const char *path, struct control_mount *mount, struct error *error);
/* -ENODEV if this process sees no mount of that array. */
int control_find_device(dev_t device, struct control_mount *mount);
/* Moves on to the next mounted array, from one that starts zeroed. False after the last. */
bool control_next_mount(struct control_mount *mount);

/* After devices_open() gave -EBUSY: replaces `error` if it can tell who holds one of them. */
void control_explain_busy(const char *const *paths, unsigned count, struct error *error);

/* ---- who may ask what ----
 *
 * The socket can be reached from the whole network namespace, so it proves only the caller's user.
 * An administrator also sends a descriptor of the array's root directory, which a container that
 * cannot see the mount does not have. Anybody else sends, with each inode, that inode's ticket: an
 * extended attribute, which the kernel gives only to those who can reach and read the file. Their
 * descriptors are never taken in, since closing one can wait for a file system of their own making.
 */

#define CONTROL_TICKET_NAME "user.fivefs.ticket"
enum { CONTROL_KEY_BYTES = 16 };

struct control_ticket {
	char text[17];
};
struct control_ticket control_ticket(const uint8_t key[CONTROL_KEY_BYTES], uint64_t inode);

/* ---- the daemon's end ---- */

struct control;

struct control_options {
	dev_t device; /* of the mount */
	struct fs *fs;
	struct reorg *reorg;
	/* The callbacks run on threads of the server, under no lock. */
	void *context;
	/* Takes the mount away as umount does, or says why not: -EBUSY if it is in use. */
	int (*unmount)(void *context, struct error *error);
	/* An inode's attributes changed behind the kernel's back. May be NULL. */
	void (*invalidate)(void *context, uint64_t inode);
	/* The flags of the mount may have changed. May be NULL. */
	void (*remounted)(void *context);
	/* Whether the descriptor is of the array's root. If this is NULL, none is asked for. */
	bool (*is_root)(void *context, int descriptor);
	uint8_t ticket_key[CONTROL_KEY_BYTES];
};

/* Starts threads, so call it after any fork. They inherit the caller's signal mask. */
int control_start(const struct control_options *options, struct control **started,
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

/*
 * Building. Each takes over what it is given and accepts NULL, which stands for memory that ran
 * out; the thread's next message then fails with -ENOMEM instead of going out incomplete.
 */
struct json_object *message_new(void);
void message_put(struct json_object *message, const char *key, struct json_object *value);
void message_put_count(struct json_object *message, const char *key, uint64_t count);
/* Infinity becomes null. */
void message_put_real(struct json_object *message, const char *key, double real);
void message_put_flag(struct json_object *message, const char *key, bool flag);
void message_put_text(struct json_object *message, const char *key, const char *text);
/* These two return the new list, and the new entry, which belong to their parents. */
struct json_object *message_put_list(struct json_object *message, const char *key);
struct json_object *message_add_entry(struct json_object *list);
void message_add(struct json_object *list, struct json_object *value);
struct json_object *message_real(double real);

/* Reading. What is missing or of another type reads as NULL, zero, false, "" or an empty list. */
struct json_object *message_get(struct json_object *message, const char *key);
uint64_t message_count(struct json_object *message, const char *key);
double message_number(struct json_object *message, const char *key);
bool message_flag(struct json_object *message, const char *key);
const char *message_text(struct json_object *message, const char *key);
size_t message_length(struct json_object *list);
struct json_object *message_at(struct json_object *list, size_t index);

/* The body may not break out. */
// NOLINTBEGIN(bugprone-macro-parentheses): `entry` is being declared
#define message_for_each(entry, list)                                                              \
	for (size_t entry##_index = 0; entry##_index < message_length(list); entry##_index++)      \
		for (struct json_object *entry = message_at(list, entry##_index); entry;           \
		     entry = NULL)
// NOLINTEND(bugprone-macro-parentheses)

/* ---- the client's end ---- */

#define CONTROL_FOREVER UINT64_MAX

/*
 * Sends `request`, which it releases, to a socket that the mount's owner is listening on. Returns
 * the connection, to close(), or an error.
 */
int control_ask(const struct control_mount *mount, struct json_object *request,
		struct error *error);
/*
 * Waits up to `timeout` nanoseconds for the next part of the answer. Returns 1 with an item, 0
 * with the result, or an error, which may be the daemon's. Release `*body` with json_object_put().
 */
int control_receive(int connection, uint64_t timeout, struct json_object **body,
		    struct error *error);
/* Both in one. If `items` is not NULL, the result gets a list of the items under that key. */
int control_call(const struct control_mount *mount, struct json_object *request, uint64_t timeout,
		 const char *items, struct json_object **result, struct error *error);

#endif
