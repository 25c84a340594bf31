/*
 * The daemon's end. One thread accepts, and each connection gets a thread of its own, so that a
 * slow client or a hung disk holds up nobody else. Other users, and requests that wait, are each
 * kept to a part of the connections: root can always ask for stats.
 */
#include "server.h"

#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <unistd.h>

enum { MAX_CONNECTIONS = 64, MAX_WAITING = 24, MAX_OF_OTHERS = 24, MAX_OF_ONE_OTHER = 6 };
enum { ACCEPT_RETRY_MILLISECONDS = 100 };
static const uint64_t TIMEOUT = 5 * SECOND, ADMIN_TIMEOUT = 60 * SECOND;

enum stage {
	STAGE_FREE,
	STAGE_SERVING,
	STAGE_UNMOUNTING, /* it no longer uses the file system, and waits for control_finish() */
	STAGE_ENDED,	  /* its thread has yet to be joined */
};

struct connection {
	struct control *control;
	pthread_t thread;
	enum stage stage;
	const struct command *command; /* once it has been let in */
	struct call call;
};

struct control {
	struct control_options daemon;
	int listener, stop;
	pthread_t acceptor;
	pthread_mutex_t lock; /* over what follows, and each connection's stage and command */
	pthread_cond_t changed;
	bool stopped, finished;
	int final_status;
	struct connection connections[MAX_CONNECTIONS];
};

static bool is_open(const struct connection *connection)
{
	return connection->stage == STAGE_SERVING || connection->stage == STAGE_UNMOUNTING;
}

static void set_stage(struct connection *connection, enum stage stage)
{
	pthread_mutex_lock(&connection->control->lock);
	connection->stage = stage;
	pthread_cond_broadcast(&connection->control->changed);
	pthread_mutex_unlock(&connection->control->lock);
}

/* ---- one connection ---- */

static void send_error(const struct wire *wire, int err, const char *text)
{
	message_incomplete(); /* whatever was being built is not sent */
	struct json_object *envelope = message_new();
	message_put_text(envelope, "error", *text ? text : strerror(-err));
	message_put_count(envelope, "errno", -err);
	wire_send(wire, envelope);
	json_object_put(envelope);
}

static int send_result(struct call *call)
{
	struct json_object *envelope = message_new();
	message_put(envelope, "result", json_object_get(call->result));
	int err = wire_send(&call->wire, envelope);
	json_object_put(envelope);
	return err;
}

static int check_admin(struct call *call)
{
	const struct control_options *daemon = call->daemon;
	call->admin = call->privileged && !daemon->is_root;
	if (!call->privileged || call->admin)
		return 0;
	int err = wire_wait(&call->wire);
	int descriptor = err ? -1 : wire_peek_descriptor(&call->wire);
	if (descriptor >= 0) {
		call->admin = daemon->is_root(daemon->context, descriptor);
		close(descriptor);
	}
	return err;
}

static int read_request(struct call *call)
{
	char *text = NULL;
	size_t bytes = 0;
	int err = wire_receive(&call->wire, CONTROL_MAX_REQUEST_BYTES, &text, &bytes);
	if (!err || err == -EMSGSIZE) /* which the decoder, too, sees from the length alone */
		err = control_decode(text, bytes, &call->request, &call->error);
	free(text);
	return err;
}

static int accept_request(struct connection *connection, const struct command *command)
{
	struct control *control = connection->control;
	struct call *call = &connection->call;
	if (command->flags & ADMIN_ONLY && !call->admin && call->privileged)
		return fail(&call->error, -EPERM,
			    "this may be done only where the whole array is mounted\n"
			    "try it outside this container, with the fivectl that came with the "
			    "daemon");
	if (command->flags & ADMIN_ONLY && !call->admin)
		return fail(&call->error, -EPERM,
			    "only root and the user who mounted the array may do this\n"
			    "try it with sudo");
	unsigned waiting = 0, alike = 0;
	pthread_mutex_lock(&control->lock);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
		const struct connection *other = &control->connections[i];
		if (!is_open(other) || !other->command)
			continue;
		waiting += other->command->flags & WAITS && other->call.privileged;
		alike += other->command == command;
	}
	int err = 0;
	if (command->flags & ALONE && alike)
		err = fail(&call->error, -EBUSY, "another %s is running\nend that one first",
			   command->name);
	else if (command->flags & WAITS && waiting >= MAX_WAITING)
		err = fail(&call->error, -EAGAIN,
			   "%u requests are waiting already\nlook for a hung disk: fivectl stats",
			   waiting);
	else
		connection->command = command;
	pthread_mutex_unlock(&control->lock);
	return err;
}

static int serve_unmount(struct connection *connection)
{
	struct control *control = connection->control;
	set_stage(connection, STAGE_UNMOUNTING);
	int err = control->daemon.unmount(control->daemon.context, &connection->call.error);
	if (err)
		return err;
	pthread_mutex_lock(&control->lock);
	while (!control->finished)
		pthread_cond_wait(&control->changed, &control->lock);
	err = control->final_status;
	pthread_mutex_unlock(&control->lock);
	if (err)
		return fail(&connection->call.error, err,
			    "the array is unmounted, but its last changes may be lost: %s\n"
			    "see the system log, and check it with fsck.fivefs",
			    strerror(-err));
	message_put_flag(connection->call.result, "unmounted", true);
	return 0;
}

static int answer(struct connection *connection)
{
	struct call *call = &connection->call;
	int err = check_admin(call);
	if (!err)
		err = read_request(call);
	if (err)
		return err;
	const struct command *command = command_of(call->request);
	err = accept_request(connection, command);
	if (err)
		return err;
	call->result = message_new();
	return command->serve ? command->serve(call) : serve_unmount(connection);
}

static void *converse(void *context)
{
	struct connection *connection = context;
	struct call *call = &connection->call;
	int err = answer(connection);

	/* A client that has its answer may ask again at once. */
	pthread_mutex_lock(&connection->control->lock);
	connection->command = NULL;
	pthread_mutex_unlock(&connection->control->lock);

	if (!err)
		err = send_result(call);
	call->wire.timeout = 0;
	if (err)
		send_error(&call->wire, err, call->error.text);
	json_object_put(call->request);
	json_object_put(call->result);
	int socket = call->wire.socket;
	set_stage(connection, STAGE_ENDED);
	close(socket);
	return NULL;
}

/* ---- accepting ---- */

/* Called with the lock held. NULL if this user has no room. */
static struct connection *find_room(struct control *control, const struct call *call)
{
	struct connection *room = NULL;
	unsigned of_others = 0, of_this_user = 0;
	for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
		struct connection *connection = &control->connections[i];
		if (connection->stage == STAGE_ENDED) {
			pthread_join(connection->thread, NULL);
			connection->stage = STAGE_FREE;
		}
		if (connection->stage == STAGE_FREE) {
			room = room ? room : connection;
			continue;
		}
		of_others += !connection->call.privileged;
		of_this_user += connection->call.peer.uid == call->peer.uid;
	}
	if (!call->privileged && (of_others >= MAX_OF_OTHERS || of_this_user >= MAX_OF_ONE_OTHER))
		return NULL;
	return room;
}

static bool start_conversation(struct control *control, int socket)
{
	struct call call = { .daemon = &control->daemon };
	if (wire_peer(socket, &call.peer))
		return false;
	call.privileged = call.peer.uid == 0 || call.peer.uid == getuid();
	call.wire =
		(struct wire){ socket, control->stop, call.privileged ? ADMIN_TIMEOUT : TIMEOUT };

	pthread_mutex_lock(&control->lock);
	struct connection *connection = find_room(control, &call);
	if (connection) {
		*connection = (struct connection){ .control = control, .call = call };
		if (!pthread_create(&connection->thread, NULL, converse, connection))
			connection->stage = STAGE_SERVING;
	}
	bool started = connection && connection->stage == STAGE_SERVING;
	pthread_mutex_unlock(&control->lock);
	return started;
}

static void *accept_connections(void *context)
{
	struct control *control = context;
	const struct wire listener = { control->listener, control->stop, CONTROL_FOREVER };
	while (wire_wait(&listener) != -ESHUTDOWN) {
		int socket = accept4(control->listener, NULL, NULL, SOCK_CLOEXEC);
		if (socket < 0) { /* out of descriptors, most likely: do not spin */
			poll(&(struct pollfd){ control->stop, POLLIN, 0 }, 1,
			     ACCEPT_RETRY_MILLISECONDS);
		} else if (!start_conversation(control, socket)) {
			send_error(&(struct wire){ socket, -1, 0 }, -EAGAIN,
				   "the daemon has too many connections\ntry again in a moment");
			close(socket);
		}
	}
	return NULL;
}

/* ---- life ---- */

static int start_listening(struct control *control)
{
	control->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	control->stop = eventfd(0, EFD_CLOEXEC);
	uint64_t random;
	if (control->listener < 0 || control->stop < 0 || getrandom(&random, sizeof(random), 0) < 0)
		return -errno;
	char prefix[WIRE_PREFIX_BYTES], name[2 * WIRE_PREFIX_BYTES];
	wire_prefix(control->daemon.device, prefix);
	snprintf(name, sizeof(name), "%s%016" PRIx64, prefix, random);
	struct sockaddr_un address;
	socklen_t bytes = wire_address(name, &address);
	if (bind(control->listener, (struct sockaddr *)&address, bytes) ||
	    listen(control->listener, SOMAXCONN))
		return -errno;
	return -pthread_create(&control->acceptor, NULL, accept_connections, control);
}

static void destroy(struct control *control)
{
	if (control->listener >= 0)
		close(control->listener);
	if (control->stop >= 0)
		close(control->stop);
	pthread_cond_destroy(&control->changed);
	pthread_mutex_destroy(&control->lock);
	free(control);
}

int control_start(const struct control_options *options, struct control **started,
		  struct error *error)
{
	struct control *control = mem_zalloc(sizeof(*control));
	if (!control)
		return fail(error, -ENOMEM, "no memory for the control channel");
	control->daemon = *options;
	lock_init(&control->lock, LOCK_UNRANKED);
	pthread_cond_init(&control->changed, NULL);
	int err = start_listening(control);
	if (err) {
		destroy(control);
		return fail(error, err, "cannot open the socket for fivectl: %s", strerror(-err));
	}
	*started = control;
	return 0;
}

void control_stop(struct control *control)
{
	if (!control)
		return;
	pthread_mutex_lock(&control->lock);
	bool first = !control->stopped;
	control->stopped = true;
	pthread_mutex_unlock(&control->lock);
	if (!first)
		return;

	eventfd_write(control->stop, 1);
	pthread_join(control->acceptor, NULL);
	close(control->listener); /* the next mount may get this device number */
	control->listener = -1;

	pthread_mutex_lock(&control->lock);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++)
		while (control->connections[i].stage == STAGE_SERVING)
			pthread_cond_wait(&control->changed, &control->lock);
	pthread_mutex_unlock(&control->lock);
}

void control_finish(struct control *control, int status)
{
	if (!control)
		return;
	control_stop(control);
	pthread_mutex_lock(&control->lock);
	control->finished = true;
	control->final_status = status;
	pthread_cond_broadcast(&control->changed);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
		struct connection *connection = &control->connections[i];
		while (is_open(connection))
			pthread_cond_wait(&control->changed, &control->lock);
		if (connection->stage == STAGE_ENDED)
			pthread_join(connection->thread, NULL);
	}
	pthread_mutex_unlock(&control->lock);
	destroy(control);
}
