/* Sockets: their names, and whole messages within a deadline. */
#include "wire.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <unistd.h>

void wire_prefix(dev_t device, char prefix[WIRE_PREFIX_BYTES])
{
	snprintf(prefix, WIRE_PREFIX_BYTES, WIRE_NAME "%u:%u/", major(device), minor(device));
}

socklen_t wire_address(const char *name, struct sockaddr_un *address)
{
	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	size_t bytes = strnlen(name, sizeof(address->sun_path) - 1);
	memcpy(address->sun_path + 1, name, bytes);
	return offsetof(struct sockaddr_un, sun_path) + 1 + bytes;
}

int wire_peer(int socket, struct ucred *peer)
{
	socklen_t bytes = sizeof(*peer);
	return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, peer, &bytes) ? -errno : 0;
}

static uint64_t deadline_of(const struct wire *wire)
{
	return wire->timeout == CONTROL_FOREVER ? CONTROL_FOREVER : clock_now() + wire->timeout;
}

static int wait_until(const struct wire *wire, short events, uint64_t deadline)
{
	struct pollfd watched[] = { { wire->socket, events, 0 }, { wire->stop, POLLIN, 0 } };
	int ready;
	do {
		uint64_t left = deadline - min_u64(deadline, clock_now());
		ready = poll(watched, COUNT_OF(watched),
			     deadline == CONTROL_FOREVER ? -1 : (int)div_up(left, MILLISECOND));
	} while (ready < 0 && errno == EINTR);
	if (ready <= 0)
		return ready ? -errno : -ETIMEDOUT;
	return watched[1].revents ? -ESHUTDOWN : 0;
}

int wire_wait(const struct wire *wire)
{
	return wait_until(wire, POLLIN, deadline_of(wire));
}

/* Sends if `direction` is POLLOUT, and receives if it is POLLIN. */
static int transfer(const struct wire *wire, short direction, void *data, size_t bytes,
		    uint64_t deadline)
{
	for (char *at = data; bytes;) {
		ssize_t done = direction == POLLOUT
				       ? send(wire->socket, at, bytes, MSG_DONTWAIT | MSG_NOSIGNAL)
				       : recv(wire->socket, at, bytes, MSG_DONTWAIT);
		if (done > 0) {
			at += done;
			bytes -= (size_t)done;
			continue;
		}
		if (!done || errno != EAGAIN)
			return -EPIPE;
		int err = wait_until(wire, direction, deadline);
		if (err)
			return err;
	}
	return 0;
}

union rights {
	struct cmsghdr header;
	char room[CMSG_LEN(sizeof(int))]; /* the kernel discards any further descriptors */
};

static struct msghdr with_rights(struct iovec *part, union rights *rights)
{
	return (struct msghdr){ .msg_iov = part,
				.msg_iovlen = 1,
				.msg_control = rights,
				.msg_controllen = CMSG_LEN(sizeof(int)) };
}

/* It is closed before the request is whole, so that it cannot keep a mount from being unmounted. */
static int send_length(const struct wire *wire, le32 length, int *descriptor, uint64_t deadline)
{
	if (*descriptor < 0)
		return transfer(wire, POLLOUT, length, sizeof(le32), deadline);
	union rights rights = { .header = { .cmsg_len = CMSG_LEN(sizeof(int)),
					    .cmsg_level = SOL_SOCKET,
					    .cmsg_type = SCM_RIGHTS } };
	memcpy(CMSG_DATA(&rights.header), descriptor, sizeof(int));
	struct iovec part = { length, sizeof(le32) };
	struct msghdr message = with_rights(&part, &rights);
	ssize_t sent = sendmsg(wire->socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
	close(*descriptor);
	*descriptor = -1;
	return sent == sizeof(le32) ? 0 : -EPIPE;
}

int wire_peek_descriptor(const struct wire *wire)
{
	char byte;
	union rights rights = { 0 };
	struct iovec part = { &byte, 1 };
	struct msghdr message = with_rights(&part, &rights);
	int descriptor = -1;
	if (recvmsg(wire->socket, &message, MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC) > 0 &&
	    message.msg_controllen && rights.header.cmsg_type == SCM_RIGHTS)
		memcpy(&descriptor, CMSG_DATA(&rights.header), sizeof(int));
	return descriptor;
}

int wire_send(const struct wire *wire, struct json_object *message)
{
	return wire_send_with(wire, message, &(int){ -1 });
}

int wire_send_with(const struct wire *wire, struct json_object *message, int *descriptor)
{
	if (message_incomplete() || !message)
		return -ENOMEM;
	size_t bytes;
	const char *text = json_object_to_json_string_length(
		message, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE, &bytes);
	if (!text)
		return -ENOMEM;
	if (bytes > CONTROL_MAX_REPLY_BYTES)
		return -EMSGSIZE;
	le32 length;
	le_set(length, bytes);
	uint64_t deadline = deadline_of(wire);
	int err = send_length(wire, length, descriptor, deadline);
	return err ? err : transfer(wire, POLLOUT, (void *)text, bytes, deadline);
}

int wire_receive(const struct wire *wire, size_t most, char **text, size_t *bytes)
{
	le32 length = { 0 };
	uint64_t deadline = deadline_of(wire);
	int err = transfer(wire, POLLIN, length, sizeof(length), deadline);
	if (err)
		return err;
	*bytes = le_get(length);
	if (*bytes > most)
		return -EMSGSIZE;
	char *buffer = mem_alloc(*bytes);
	if (!buffer)
		return -ENOMEM;
	err = transfer(wire, POLLIN, buffer, *bytes, deadline);
	if (err)
		free(buffer);
	else
		*text = buffer;
	return err;
}
