/* Requests about where files lie, how hot they are, and what of them is lost. */
#include "server.h"

#include <math.h>

enum { MAX_CELLS = 512, MAX_HOT_FILES = 200, RANGES_PER_ITEM = 4096 };

/* ---- layout ---- */

static struct json_object *describe_region(struct fs *fs, const struct region *region)
{
	struct json_object *item = message_new();
	message_put_count(item, "offset", region->first_block * BLOCK_BYTES);
	message_put_count(item, "length", region_blocks(region) * BLOCK_BYTES);
	message_put_count(item, "width", region->width);
	message_put_count(item, "depth", region->depth);
	message_put_count(item, "height", region->height);
	message_put_count(item, "copies", region->copies);
	message_put_text(item, "decluster",
			 region->order == ORDER_RANDOM ? "random" : "round-robin");
	struct json_object *extents = message_put_list(item, "extents");
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct extent extent = region_extent(region, slot);
		struct load load = heat_of_extent(fs_heat(fs), extent, clock_now());
		struct json_object *entry = message_add_entry(extents);
		message_put_count(entry, "disk", extent.disk);
		message_put_count(entry, "offset", extent.start * BLOCK_BYTES);
		message_put_count(entry, "length", extent.blocks * BLOCK_BYTES);
		message_put_count(entry, "copy", slot / region->width);
		message_put_real(entry, "heat", load.service);
		message_put_real(entry, "accesses_per_second", load.accesses);
	}
	return item;
}

static double mttdl_hours(struct fs *fs, const struct disk_set *disks, unsigned copies)
{
	struct disk_view views[MAX_DISKS];
	struct array_view array = allocator_view(fs_allocator(fs), views);
	return policy_mttdl(&array, disks, copies);
}

/* A file without regions is as safe as the tree that holds it. */
static double metadata_mttdl_hours(struct fs *fs)
{
	struct meta_status status;
	struct disk_set disks = { 0 };
	meta_status(fs_meta(fs), &status);
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		if (status.journal[copy].blocks)
			disk_set_add(&disks, status.journal[copy].disk);
	unsigned count = disk_set_count(&disks);
	return count ? mttdl_hours(fs, &disks, count) : INFINITY;
}

static int send_regions(struct call *call, uint64_t inode)
{
	struct fs *fs = call->daemon->fs;
	struct disk_set disks = { 0 };
	unsigned copies = MAX_COPIES;
	struct region region;
	int err;
	for (uint64_t block = 0; !(err = region_find(fs_meta(fs), inode, block, &region));
	     block = region_end(&region)) {
		for (unsigned slot = 0; slot < region_extent_count(&region); slot++)
			disk_set_add(&disks, region_extent(&region, slot).disk);
		copies = min_u64(copies, region.copies);
		err = call_send_item(call, describe_region(fs, &region));
		if (err)
			return err;
	}
	if (err != -ENOENT)
		return err;
	message_put_real(call->result, "mttdl_hours",
			 disk_set_count(&disks) ? mttdl_hours(fs, &disks, copies)
						: metadata_mttdl_hours(fs));
	return 0;
}

int serve_layout(struct call *call)
{
	struct fs *fs = call->daemon->fs;
	struct stat status;
	int err = call_inspect(call, &status);
	if (err)
		return err;
	if (!S_ISREG(status.st_mode))
		return fail(&call->error, -EINVAL, "only a regular file has a layout");
	/* A read-only array keeps what it could not write, and the rest is still worth seeing. */
	err = fs_settle(fs, status.st_ino);
	if (err && !fs_read_only(fs))
		return err;
	message_put_count(call->result, "size", status.st_size);
	message_put_count(call->result, "inode", status.st_ino);
	message_put_count(call->result, "disk_limit", pool_disk_limit(fs_pool(fs)));
	return send_regions(call, status.st_ino);
}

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
