/* Requests about the whole array. Stats come from memory alone, so a hung disk cannot stop them. */
#include "server.h"

#include <uuid/uuid.h>

static const char *const STATE_NAMES[] = {
	[DISK_ONLINE] = "online",     [DISK_DRAINING] = "draining", [DISK_STALE] = "stale",
	[DISK_MISSING] = "missing",   [DISK_FAILED] = "failed",	    [DISK_AWAY] = "away",
	[DISK_REFUSING] = "refusing",
};

static void put_space(struct json_object *entry, struct space *space, unsigned disk)
{
	struct space_status status;
	space_status(space, disk, &status);
	message_put_count(entry, "free", status.free_blocks * BLOCK_BYTES);
	message_put_count(entry, "available", status.data_blocks * BLOCK_BYTES);
	message_put_count(entry, "largest_free", status.largest * BLOCK_BYTES);
	message_put_count(entry, "free_extents", status.free_extents);
}

static void put_activity(struct json_object *entry, const struct disk_status *status)
{
	message_put_real(entry, "heat", status->busy);
	message_put_count(entry, "queue", status->queue);
	message_put_real(entry, "latency_seconds", status->latency_seconds);
	message_put_count(entry, "reads", status->reads);
	message_put_count(entry, "writes", status->writes);
	message_put_count(entry, "flushes", status->flushes);
	message_put_count(entry, "read_bytes", status->read_bytes);
	message_put_count(entry, "written_bytes", status->written_bytes);
	message_put_count(entry, "read_errors", status->read_errors);
	message_put_count(entry, "write_errors", status->write_errors);
	message_put_count(entry, "checksum_errors", status->checksum_errors);
}

static void put_disks(struct json_object *result, struct fs *fs)
{
	struct json_object *disks = message_put_list(result, "disks");
	for (unsigned disk = 0; disk < pool_disk_limit(fs_pool(fs)); disk++) {
		struct disk_status status;
		pool_status(fs_pool(fs), disk, &status);
		if (status.state == DISK_ABSENT)
			continue;
		struct json_object *entry = message_add_entry(disks);
		message_put_count(entry, "id", disk);
		message_put_text(entry, "path", status.path);
		message_put_text(entry, "state", STATE_NAMES[status.state]);
		message_put_count(entry, "size", status.blocks * BLOCK_BYTES);
		put_space(entry, fs_space(fs), disk);
		put_activity(entry, &status);
		message_put_flag(entry, "slow", status.slowdown > 0);
		message_put_flag(entry, "rotational", status.speed.rotational);
		message_put_real(entry, "position_seconds", status.speed.position_seconds);
		message_put_real(entry, "bytes_per_second", status.speed.bytes_per_second);
		message_put_real(entry, "mttf_hours",
				 status.mttf_hours > 0 ? status.mttf_hours : DEFAULT_MTTF_HOURS);
	}
}

static void put_health(struct json_object *result, struct reorg *reorg)
{
	struct health health;
	reorg_health(reorg, &health);
	message_put_text(result, "state", array_state_name(health.state));
	struct json_object *problems = message_put_list(result, "problems");
	for (unsigned i = 0; i < health.problem_count; i++) {
		const struct problem *problem = &health.problems[i];
		struct json_object *entry = message_add_entry(problems);
		if (problem->disk != ALL_DISKS)
			message_put_count(entry, "disk", problem->disk);
		message_put_text(entry, "condition", problem->condition);
		message_put_text(entry, "effect", problem->effect);
		message_put_text(entry, "action", problem->action);
	}
}

static void put_capacity(struct json_object *result, struct fs *fs)
{
	unsigned copies;
	uint64_t available = fs_available_blocks(fs, &copies);
	message_put_count(result, "copies", copies);
	message_put_count(result, "available", available * BLOCK_BYTES);
}

int serve_stats(struct call *call)
{
	struct fs *fs = call->daemon->fs;
	char uuid[UUID_STR_LEN];
	uuid_unparse_lower(pool_uuid(fs_pool(fs)), uuid);
	message_put_text(call->result, "label", pool_name(fs_pool(fs)));
	message_put_text(call->result, "uuid", uuid);
	message_put_text(call->result, "io_engine", uring_obstacle() ? "threads" : "io_uring");
	if (uring_obstacle())
		message_put_text(call->result, "no_uring_reason", uring_obstacle());
	put_health(call->result, call->daemon->reorg);
	put_capacity(call->result, fs);
	put_background(call);
	put_disks(call->result, fs);
	return 0;
}

int serve_sync(struct call *call)
{
	int err = fs_sync(call->daemon->fs);
	if (err)
		return fail(&call->error, err,
			    "some writes did not reach the disks: %s\nsee why: fivectl stats",
			    strerror(-err));
	/* Stats cannot wait for freed space to be counted, so here is the way to have them exact.
	 */
	if (!fs_read_only(call->daemon->fs))
		space_settle(fs_space(call->daemon->fs));
	message_put_flag(call->result, "synced", true);
	return 0;
}

int serve_mttf(struct call *call)
{
	int disk;
	int err = call_disk(call, &disk);
	if (err)
		return err;
	uint64_t hours = message_count(call->request, "hours");
	if (!hours || hours > UINT32_MAX)
		return fail(&call->error, -ERANGE, "an MTTF is from 1 to %u hours", UINT32_MAX);
	err = pool_set_mttf(fs_pool(call->daemon->fs), disk, (double)hours);
	if (err)
		return fail(&call->error, err, "cannot store the MTTF of disk %d: %s", disk,
			    strerror(-err));
	return 0;
}

int serve_online(struct call *call)
{
	unsigned disk;
	int err = reorg_online(call->daemon->reorg, message_text(call->request, "device"),
			       !message_flag(call->request, "automatic"), &disk, &call->error);
	if (err)
		return err;
	message_put_count(call->result, "disk", disk);
	message_put_text(call->result, "state",
			 STATE_NAMES[pool_state(fs_pool(call->daemon->fs), disk)]);
	return 0;
}

int serve_clear(struct call *call)
{
	struct pool *pool = fs_pool(call->daemon->fs);
	int only;
	int err = call_disk(call, &only);
	if (err)
		return err;
	const char *read_only = fs_read_only(call->daemon->fs);
	if (read_only)
		return fail(&call->error, -EROFS,
			    "the array is read-only: %s\nsee what to do with: fivectl stats",
			    read_only);
	struct disk_set disks = { 0 };
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++)
		if (only == ALL_DISKS || only == (int)disk)
			disk_set_add(&disks, disk);
	err = pool_clear_errors(pool, &disks);
	if (err)
		return fail(&call->error, err, "cannot store the cleared counts: %s",
			    strerror(-err));
	message_put_flag(call->result, "cleared", true);
	return 0;
}
