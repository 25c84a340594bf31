/* The client's end: finding the daemon's socket, asking, and reading the answer. */
#include "wire.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

static const uint64_t TIMEOUT = 10 * SECOND, RETRY = 50 * MILLISECOND;
enum { MAX_ERRNO = 4095 };

/* Never waits, so that an impostor who does not accept costs nothing. */
static int connect_to(const char *name, uid_t owner)
{
	int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (connection < 0)
		return -errno;
	struct sockaddr_un address;
	struct ucred peer;
	socklen_t bytes = wire_address(name, &address);
	int err = connect(connection, (struct sockaddr *)&address, bytes) ? -errno : 0;
	if (!err && (wire_peer(connection, &peer) || peer.uid != owner))
		err = -ECONNREFUSED;
	if (!err)
		return connection;
	close(connection);
	return err;
}

/* -EAGAIN if a socket that might be the daemon's has a full backlog. */
static int connect_to_any(const struct control_mount *mount)
{
	char prefix[WIRE_PREFIX_BYTES], line[256];
	wire_prefix(mount->device, prefix);
	FILE *table = fopen(SOCKET_TABLE, "re");
	if (!table)
		return -errno;
	int result = -ECONNREFUSED;
	while (result < 0 && fgets(line, sizeof(line), table)) {
		line[strcspn(line, "\n")] = 0;
		const char *name = strstr(line, " @");
		if (!name || strncmp(name + 2, prefix, strlen(prefix)) != 0)
			continue;
		int connection = connect_to(name + 2, mount->owner);
		if (connection >= 0 || connection == -EAGAIN)
			result = connection;
	}
	fclose(table);
	return result;
}

static int connect_to_daemon(const struct control_mount *mount, struct error *error)
{
	struct control_mount now;
	int connection = connect_to_any(mount);
	for (uint64_t waited = 0; connection == -EAGAIN && waited < TIMEOUT; waited += RETRY) {
		usleep(RETRY / MICROSECOND);
		connection = connect_to_any(mount);
	}
	if (connection == -ECONNREFUSED && control_find_mount(mount->path, &now, NULL) == -ENODEV)
		return fail(error, connection, "%s has been unmounted", mount->path);
	if (connection == -ECONNREFUSED)
		return fail(error, connection,
			    "%s has no daemon: it has died, or is in another network namespace\n"
			    "if it has died, umount the array and mount it again",
			    mount->path);
	if (connection < 0)
		return fail(error, connection, "cannot reach the daemon of %s: %s", mount->path,
			    strerror(-connection));
	return connection;
}

/* O_PATH asks the daemon nothing, and needs no right to the directory itself. */
static int send_request(const struct control_mount *mount, int connection,
			struct json_object *request)
{
	int root = open(mount->path, O_PATH | O_CLOEXEC);
	int err = wire_send_with(&(struct wire){ connection, -1, TIMEOUT }, request, &root);
	if (root >= 0)
		close(root);
	return err;
}

int control_ask(const struct control_mount *mount, struct json_object *request, struct error *error)
{
	int connection = connect_to_daemon(mount, error);
	int err = connection < 0 ? 0 : send_request(mount, connection, request);
	json_object_put(request);
	if (!err || err == -EPIPE) /* a daemon that hangs up early has said why */
		return connection;
	close(connection);
	return fail(error, err, "cannot send the request: %s", strerror(-err));
}

static int open_envelope(struct json_object *message, struct json_object **body,
			 struct error *error)
{
	struct json_object *item = message_get(message, "item");
	struct json_object *content = item ? item : message_get(message, "result");
	if (json_object_is_type(content, json_type_object)) {
		*body = json_object_get(content);
		return item != NULL;
	}
	uint64_t code = message_count(message, "errno");
	if (!code || code > MAX_ERRNO)
		return fail(error, -EPROTO,
			    "the daemon's answer makes no sense\n"
			    "use the fivectl that came with the daemon");
	return fail(error, -(int)code, "%s", message_text(message, "error"));
}

int control_receive(int connection, uint64_t timeout, struct json_object **body,
		    struct error *error)
{
	char *text;
	size_t bytes;
	*body = NULL;
	int err = wire_receive(&(struct wire){ connection, -1, timeout }, CONTROL_MAX_REPLY_BYTES,
			       &text, &bytes);
	if (err == -ETIMEDOUT)
		return fail(error, err,
			    "the daemon has not answered in %.0f seconds\n"
			    "see whether it is stopped: ps -C fivefs -o pid,stat,args",
			    (double)timeout / SECOND);
	if (err == -EPIPE)
		return fail(error, err,
			    "the daemon ended before it had answered\nsee the system log");
	if (err)
		return fail(error, err, "cannot read the daemon's answer: %s", strerror(-err));
	struct json_object *message = message_parse(text, bytes);
	int result = open_envelope(message, body, error);
	json_object_put(message);
	free(text);
	return result;
}

int control_call(const struct control_mount *mount, struct json_object *request, uint64_t timeout,
		 const char *items, struct json_object **result, struct error *error)
{
	*result = NULL;
	int connection = control_ask(mount, request, error);
	if (connection < 0)
		return connection;
	struct json_object *list = json_object_new_array(), *body;
	int err;
	while ((err = control_receive(connection, timeout, &body, error)) > 0)
		message_add(list, body);
	close(connection);
	if (!err && items)
		message_put(body, items, list);
	else
		json_object_put(list);
	if (message_incomplete() && !err) {
		json_object_put(body);
		return fail(error, -ENOMEM, "the answer does not fit in memory");
	}
	*result = body;
	return err;
}
