/* What both ends of the channel share: socket names, and messages behind a le32 length. */
#ifndef FIVEFS_CONTROL_WIRE_H
#define FIVEFS_CONTROL_WIRE_H

#include <json.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <fivefs/control.h>

/*
 * Anybody may bind any abstract name, so a fixed one could be taken first. The daemon's is this
 * prefix and a random number, and the client tries all that there are until the user is right.
 */
#define WIRE_NAME "fivefs/"
#define SOCKET_TABLE "/proc/net/unix"
enum { WIRE_PREFIX_BYTES = 32 };
void wire_prefix(dev_t device, char prefix[WIRE_PREFIX_BYTES]);
socklen_t wire_address(const char *name, struct sockaddr_un *address);
int wire_peer(int socket, struct ucred *peer);

struct wire {
	int socket;
	int stop;	  /* when this is readable, waits end with -ESHUTDOWN; or -1 */
	uint64_t timeout; /* for one whole message; then -ETIMEDOUT */
};

int wire_send(const struct wire *wire, struct json_object *message);
/* As the first message. Once it has sent `*descriptor`, it closes that and sets it to -1. */
int wire_send_with(const struct wire *wire, struct json_object *message, int *descriptor);
/* The descriptor that came with what is waiting to be received, to close(); or -1. */
int wire_peek_descriptor(const struct wire *wire);
/* -EMSGSIZE before reading more than `most` bytes; -EPIPE if the other end has gone. */
int wire_receive(const struct wire *wire, size_t most, char **text, size_t *bytes);
/* Returns 0 once the other end has sent something, or has finished sending. */
int wire_wait(const struct wire *wire);

/* One object and nothing else; otherwise NULL. */
struct json_object *message_parse(const char *text, size_t bytes);
/* Whether this thread has failed to build something since it last asked. */
bool message_incomplete(void);

#endif
