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

int call_inspect(struct call *call, struct stat *status)
{
	int err = fs_getattr(call->daemon->fs, message_count(call->request, "inode"), status);
	if (err || call->admin || status->st_uid == call->peer.uid)
		return err;
	if (status->st_mode & (status->st_gid == call->peer.gid ? S_IRGRP : S_IROTH))
		return 0;
	return fail(&call->error, -EACCES, "the file's mode does not let you read it");
}
