/* Taking back a member that has returned, under its old name or a new one. */
#include "internal.h"

/* A member that we hold cannot be opened again, and is probed anyway. */
static int find_member(struct reorg *reorg, const char *path, unsigned *disk, struct error *error)
{
	struct identity identity;
	int result = path_identify(path, &identity, error);
	if (result)
		return result;
	bool ours = !memcmp(identity.array_uuid, pool_uuid(reorg->pool), UUID_BYTES);
	enum disk_state state = ours ? pool_state(reorg->pool, identity.disk) : DISK_ABSENT;
	if (state == DISK_ABSENT || state == DISK_MISSING)
		return fail(error, -EBUSY,
			    "%s is in use: it is mounted, or another program holds it\n"
			    "findmnt and fuser show who has it",
			    path);
	*disk = identity.disk;
	return 0;
}

static int take_back(struct reorg *reorg, const char *path, unsigned *disk, struct error *error)
{
	struct device *device;
	struct device_options options = { .read_only = pool_is_read_only(reorg->pool) };
	int result = devices_open(&path, 1, &options, &device, error);
	if (result == -EBUSY)
		return find_member(reorg, path, disk, error);
	if (result)
		return result;
	result = pool_take_back(reorg->pool, device, disk, error);
	if (result)
		devices_close(&device, 1);
	else
		log_notice("disk %u is back as %s", *disk, path);
	return result;
}

int reorg_online(struct reorg *reorg, const char *path, bool even_if_flapping, unsigned *disk,
		 struct error *error)
{
	int result = take_back(reorg, path, disk, error);
	if (result || !even_if_flapping || pool_retry(reorg->pool, *disk))
		return result;
	bool answers = disk_answers(pool_state(reorg->pool, *disk));
	return fail(error, -EIO, "disk %u (%s) still %s\nsee what to do with: fivectl stats", *disk,
		    path, answers ? "refuses writes" : "does not answer");
}
