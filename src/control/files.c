/* Requests about how hot files are, and what of them is lost. */
#include "server.h"

enum { MAX_CELLS = 512, MAX_HOT_FILES = 200, RANGES_PER_ITEM = 4096 };

/* ---- heat ---- */

static void put_heat_maps(struct call *call, size_t count)
{
	struct fs *fs = call->daemon->fs;
	struct json_object *disks = message_put_list(call->result, "disks");
	for (unsigned disk = 0; count && disk < pool_disk_limit(fs_pool(fs)); disk++) {
		struct disk_status status;
		pool_status(fs_pool(fs), disk, &status);
		if (status.state == DISK_ABSENT)
			continue;
		double cells[MAX_CELLS];
		heat_map(fs_heat(fs), disk, status.blocks, cells, count, clock_now());
		struct json_object *entry = message_add_entry(disks);
		message_put_count(entry, "id", disk);
		message_put_text(entry, "path", status.path);
		message_put_count(entry, "size", status.blocks * BLOCK_BYTES);
		message_put_real(entry, "heat", status.busy);
		struct json_object *map = message_put_list(entry, "map");
		for (size_t i = 0; i < count; i++)
			message_add(map, message_real(cells[i]));
	}
}

int serve_heat(struct call *call)
{
	put_heat_maps(call, min_u64(message_count(call->request, "cells"), MAX_CELLS));
	struct file_heat files[MAX_HOT_FILES];
	size_t most = min_u64(message_count(call->request, "files"), MAX_HOT_FILES);
	int count =
		most ? heat_hottest_files(fs_heat(call->daemon->fs), files, most, clock_now()) : 0;
	struct json_object *list = message_put_list(call->result, "files");
	for (int i = 0; i < count; i++) {
		struct json_object *entry = message_add_entry(list);
		call_put_file(call, entry, files[i].inode);
		message_put_real(entry, "heat", files[i].load.service);
		message_put_real(entry, "accesses_per_second", files[i].load.accesses);
		message_put_real(entry, "bytes_per_second", files[i].load.bytes);
	}
	return count < 0 ? count : 0;
}

/* ---- damage ---- */

/* A file with very many ranges takes several items; all but its first are marked "continued". */
static int send_damage(void *context, const struct damaged_file *file)
{
	int err = 0;
	for (size_t first = 0; !err && first < file->range_count; first += RANGES_PER_ITEM) {
		struct json_object *item = message_new();
		message_put_text(item, "path", file->path);
		if (first)
			message_put_flag(item, "continued", true);
		struct json_object *ranges = message_put_list(item, "ranges");
		for (size_t i = first; i < min_u64(file->range_count, first + RANGES_PER_ITEM);
		     i++) {
			struct json_object *pair = json_object_new_array_ext(2);
			message_add(pair, json_object_new_uint64(file->ranges[i].offset));
			message_add(pair, json_object_new_uint64(file->ranges[i].bytes));
			message_add(ranges, pair);
		}
		err = call_send_item(context, item);
	}
	return err;
}

int serve_damaged(struct call *call)
{
	int err = reorg_damaged(call->daemon->reorg, send_damage, call);
	if (err)
		return fail(&call->error, err,
			    "cannot list all that is damaged: %s\nsee why: fivectl stats",
			    strerror(-err));
	return 0;
}
