/* What several requests need: sending items, reading arguments, and keeping names private. */
#include "server.h"

#include <inttypes.h>
#include <stdlib.h>

int call_send_item(struct call *call, struct json_object *item)
{
	struct json_object *envelope = message_new();
	message_put(envelope, "item", item);
	int err = wire_send(&call->wire, envelope);
	json_object_put(envelope);
	return err;
}

int call_disk(struct call *call, int *disk)
{
	*disk = ALL_DISKS;
	if (!message_get(call->request, "disk"))
		return 0;
	struct pool *pool = fs_pool(call->daemon->fs);
	uint64_t id = message_count(call->request, "disk");
	if (id >= pool_disk_limit(pool) || pool_state(pool, id) == DISK_ABSENT)
		return fail(&call->error, -ENODEV,
			    "the array has no disk %" PRIu64 "\nlist its disks: fivectl stats", id);
	*disk = (int)id;
	return 0;
}

/*
 * Who may list a name depends on every directory above it, their ACLs and the mount's options, and
 * only the kernel knows all that. So other users get no names at all.
 */
void call_put_file(struct call *call, struct json_object *message, uint64_t inode)
{
	char *path;
	message_put_count(message, "inode", inode);
	if (!call->admin || fs_path(call->daemon->fs, inode, &path))
		return;
	message_put_text(message, "path", path);
	free(path);
}

struct control_ticket control_ticket(const uint8_t key[CONTROL_KEY_BYTES], uint64_t inode)
{
	struct control_ticket ticket;
	snprintf(ticket.text, sizeof(ticket.text), "%016" PRIx64,
		 keyed_hash(key, &inode, sizeof(inode)));
	return ticket;
}

/* Takes as long wherever they differ, so that a ticket cannot be guessed digit by digit. */
static bool has_ticket(const struct call *call, uint64_t inode)
{
	const char *given = message_text(call->request, "ticket");
	struct control_ticket right = control_ticket(call->daemon->ticket_key, inode);
	if (strlen(given) != strlen(right.text))
		return false;
	unsigned difference = 0;
	for (size_t i = 0; right.text[i]; i++)
		difference |= given[i] ^ right.text[i];
	return !difference;
}

int call_inspect(struct call *call, struct stat *status)
{
	uint64_t inode = message_count(call->request, "inode");
	if (!call->admin && !has_ticket(call, inode))
		return fail(&call->error, -EACCES, "its mode or its ACL does not let you read it");
	return fs_getattr(call->daemon->fs, inode, status);
}
