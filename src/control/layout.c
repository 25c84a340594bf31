/* The request for where a file lies, and how safe it is there. */
#include "server.h"

#include <math.h>

/* A disk that has missed writes may hold anything. */
static bool holds_a_copy(struct pool *pool, unsigned disk)
{
	return disk_is_up_to_date(pool_state(pool, disk));
}

/* What stands between a file and its loss. */
struct safety {
	struct disk_set physical_disks;
	unsigned copies; /* the fewest physical disks that any block is still on */
};

/* Returns the fewest copies that any of its blocks still has. */
static unsigned add_safety(struct pool *pool, const struct region *region, struct safety *safety)
{
	unsigned copies = region->copies;
	for (unsigned column = 0; column < region->width; column++) {
		struct disk_set disks = region_column_disks(region, column);
		disk_set_for_each(disk, &disks) {
			if (holds_a_copy(pool, disk))
				disk_set_add(&safety->physical_disks,
					     pool_physical_disk(pool, disk));
			else
				disk_set_remove(&disks, disk);
		}
		copies = (unsigned)min_u64(copies, disk_set_count(&disks));
		safety->copies =
			(unsigned)min_u64(safety->copies, pool_count_physical(pool, &disks));
	}
	return copies;
}

static struct json_object *describe_region(struct fs *fs, const struct region *region,
					   struct safety *safety)
{
	struct json_object *item = message_new();
	message_put_count(item, "offset", region->first_block * BLOCK_BYTES);
	message_put_count(item, "length", region_blocks(region) * BLOCK_BYTES);
	message_put_count(item, "width", region->width);
	message_put_count(item, "depth", region->depth);
	message_put_count(item, "height", region->height);
	message_put_count(item, "copies", region->copies);
	message_put_count(item, "copies_left", add_safety(fs_pool(fs), region, safety));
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
		message_put_flag(entry, "available", holds_a_copy(fs_pool(fs), extent.disk));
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
		if (status.journal[copy].blocks &&
		    holds_a_copy(fs_pool(fs), status.journal[copy].disk))
			disk_set_add(&disks,
				     pool_physical_disk(fs_pool(fs), status.journal[copy].disk));
	unsigned count = disk_set_count(&disks);
	return count ? mttdl_hours(fs, &disks, count) : INFINITY;
}

static int add_lost(void *context, UNUSED uint64_t offset, uint64_t bytes)
{
	*(uint64_t *)context += bytes;
	return 0;
}

static int put_risk(struct call *call, uint64_t inode, const struct safety *safety)
{
	struct fs *fs = call->daemon->fs;
	uint64_t lost = 0;
	int err = fs_lost_ranges(fs, inode, add_lost, &lost);
	if (err)
		return err;
	double hours = disk_set_count(&safety->physical_disks)
			       ? mttdl_hours(fs, &safety->physical_disks, safety->copies)
			       : metadata_mttdl_hours(fs);
	message_put_count(call->result, "lost_bytes", lost);
	message_put_real(call->result, "mttdl_hours", lost ? 0 : hours);
	return 0;
}

static int send_regions(struct call *call, uint64_t inode)
{
	struct fs *fs = call->daemon->fs;
	struct safety safety = { .copies = MAX_COPIES };
	struct region region;
	int err;
	for (uint64_t block = 0; !(err = region_find(fs_meta(fs), inode, block, &region));
	     block = region_end(&region))
		if ((err = call_send_item(call, describe_region(fs, &region, &safety))))
			return err;
	return err == -ENOENT ? put_risk(call, inode, &safety) : err;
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
