/* Disks joining, growing and asking to leave: what is refused, before anything has changed. */
#include "internal.h"

#include <math.h>

/* ---- may a disk leave? ---- */

struct census {
	unsigned most_copies;
	uint64_t unreachable; /* blocks whose every copy is on a disk that does not answer */
	uint64_t twinned_with[MAX_DISKS]; /* blocks that cannot go to a disk: a copy is there */
};

static int count_extent(struct reorg *reorg, const struct heat_subject *subject,
			struct census *census)
{
	struct region region;
	struct extent extent = subject->extent;
	int error = region_find(reorg->meta, subject->inode, subject->first_block, &region);
	int slot = error ? error : region_slot_of(&region, extent);
	if (slot < 0)
		return slot == -ENOENT || slot == -ESTALE ? 0 : slot;
	census->most_copies = (unsigned)max_u64(census->most_copies, region.copies);
	if (disk_lost(pool_state(reorg->pool, extent.disk)) &&
	    region_twin(reorg, &region, extent) < 0)
		census->unreachable += extent.blocks;
	for (unsigned twin = (unsigned)slot % region.width; twin < region_extent_count(&region);
	     twin += region.width)
		census->twinned_with[region_extent(&region, twin).disk] += extent.blocks;
	return 0;
}

static int take_census(struct reorg *reorg, unsigned disk, struct census *census)
{
	struct heat_subject next;
	int error;
	for (uint64_t from = 0; !(error = next_subject(reorg, disk, from, &next));
	     from = next.extent.start + 1)
		if ((error = count_extent(reorg, &next, census)))
			return error;
	return error == -ENOENT ? 0 : error;
}

/* The disks that stay. */
struct remainder {
	unsigned disks;
	uint64_t room, room_on[MAX_DISKS];
	uint64_t
		needed; /* by this disk's contents, by other disks that leave, by buffered writes */
};

static void find_remainder(struct reorg *reorg, unsigned leaving, struct remainder *rest)
{
	rest->needed = fs_promised_blocks(reorg->fs);
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++) {
		struct space_status status;
		space_status(reorg->space, disk, &status);
		if (disk == leaving || disk_is_leaving(reorg, disk)) {
			/* The journal and the room kept back for metadata must go somewhere too. */
			rest->needed += pool_takes_extents(reorg->pool, disk)
						? status.blocks - status.data_blocks
						: disk_used_blocks(reorg, disk);
		} else if (pool_takes_extents(reorg->pool, disk)) {
			rest->disks++;
			rest->room += rest->room_on[disk] = status.data_blocks;
		}
	}
}

static int check_room(int disk, const struct census *census, const struct remainder *rest,
		      struct error *error)
{
	if (!rest->disks)
		return fail(error, -ENOSPC,
			    "disk %d cannot leave: it is the array's last working disk\n"
			    "to move to another: fivectl replace %d DEVICE",
			    disk, disk);
	if (census->most_copies > rest->disks)
		return fail(
			error, -ENOSPC,
			"disk %d cannot leave: %u copies need %u disks to keep them apart, and %u "
			"would remain\n"
			"use fivectl replace %d DEVICE, or lower copies first",
			disk, census->most_copies, census->most_copies, rest->disks, disk);
	if (rest->needed > rest->room)
		return fail(
			error, -ENOSPC,
			"disk %d cannot leave: %s must move, and the other disks have room for %s\n"
			"free %s, or add a disk first: fivectl add DEVICE",
			disk, BLOCKS_TEXT(rest->needed), BLOCKS_TEXT(rest->room),
			BLOCKS_TEXT(rest->needed - rest->room));
	for (unsigned twin = 0; twin < MAX_DISKS; twin++) {
		uint64_t elsewhere = rest->room - rest->room_on[twin];
		if ((int)twin != disk && census->twinned_with[twin] > elsewhere)
			return fail(error, -ENOSPC,
				    "disk %d cannot leave: copies could not be kept apart. %s on "
				    "it have "
				    "a copy on disk %u, and the other disks have room for %s\n"
				    "free some space, or add a disk first: fivectl add DEVICE",
				    disk, BLOCKS_TEXT(census->twinned_with[twin]), twin,
				    BLOCKS_TEXT(elsewhere));
	}
	return 0;
}

/* `joining` is the size of the disk that takes its place, or zero. */
static int check_leaving(struct job *job, uint64_t joining, struct error *error)
{
	struct reorg *reorg = job->reorg;
	struct settings settings;
	struct census census = { 0 };
	struct remainder rest = { .disks = joining > 0, .room = joining };
	unsigned disk = (unsigned)job->disk;
	if (disk_is_leaving(reorg, disk))
		return fail(
			error, -EBUSY,
			"disk %u is being emptied already\nsee how far that is with: fivectl jobs",
			disk);
	int result = fs_read_only(reorg->fs) ? -EROFS : space_settle(reorg->space);
	if (result || (result = take_census(reorg, disk, &census)))
		return fail(error, result, "cannot find out what disk %u holds: %s", disk,
			    strerror(-result));
	if (census.unreachable && !(job->flags & JOB_ACCEPTS_LOSS))
		return fail(
			error, -ENXIO,
			"disk %u does not answer, and holds the only copy of %s\n"
			"list those files with fivectl damaged. Bring the disk back if you can; "
			"to give the data up, repeat this with --accept-loss",
			disk, BLOCKS_TEXT(census.unreachable));
	fs_settings(reorg->fs, &settings);
	if (!joining)
		census.most_copies =
			(unsigned)max_u64(census.most_copies, settings_get(&settings, SET_COPIES));
	find_remainder(reorg, disk, &rest);
	job->total_bytes = disk_used_blocks(reorg, disk) * BLOCK_BYTES;
	return check_room(job->disk, &census, &rest, error);
}

static int begin_draining(struct job *job, struct error *error)
{
	int result = job->only_plans ? 0 : set_draining(job->reorg, (unsigned)job->disk, true);
	return result ? fail(error, result, "cannot start to empty disk %d: %s", job->disk,
			     strerror(-result))
		      : 0;
}

int prepare_remove(struct job *job, UNUSED const struct job_request *request, struct error *error)
{
	int result = job_check_disk(job, false, error);
	if (!result)
		result = check_leaving(job, 0, error);
	return result ? result : begin_draining(job, error);
}

/* ---- may a device join? ---- */

static int refuse_own_member(struct reorg *reorg, const struct identity *identity, const char *path,
			     struct error *error)
{
	if (memcmp(identity->array_uuid, pool_uuid(reorg->pool), UUID_BYTES) != 0 ||
	    identity->disk >= MAX_DISKS)
		return 0;
	enum disk_state state = pool_state(reorg->pool, identity->disk);
	if (disk_lost(state))
		return fail(error, -EEXIST,
			    "%s is disk %u of this array, which is %s\n"
			    "to bring it back with its data: fivectl online DEVICE. To erase it "
			    "and use it as a new disk, repeat this with --force",
			    path, identity->disk,
			    state == DISK_MISSING ? "missing" : "marked failed");
	return 0;
}

static int check_content(struct job *job, struct device *device, bool force, bool *needs_wipe,
			 struct error *error)
{
	struct error description;
	struct identity identity;
	enum content content;
	int result = device_probe(device, &content, &description);
	if (result)
		return fail(error, result, "%s", description.text);
	*needs_wipe = content != CONTENT_BLANK;
	if (force || !*needs_wipe)
		return 0;
	if (content == CONTENT_MEMBER && !device_identify(device, &identity) &&
	    (result = refuse_own_member(job->reorg, &identity, device_path(device), error)))
		return result;
	return fail(error, -EEXIST,
		    "%s holds %s\nto erase that and use it, repeat this with --force",
		    device_path(device), description.text);
}

static int open_device(struct reorg *reorg, const struct job_request *request,
		       struct device **device, struct error *error)
{
	*device = request->opened;
	if (*device)
		return 0;
	if (!request->device)
		return fail(error, -EINVAL, "no device was named");
	struct identity identity;
	int result =
		devices_open(&request->device, 1, &(struct device_options){ 0 }, device, error);
	if (result == -EBUSY && !path_identify(request->device, &identity, NULL) &&
	    !memcmp(identity.array_uuid, pool_uuid(reorg->pool), UUID_BYTES))
		return fail(
			error, -EEXIST,
			"%s is disk %u of this array already\nlist its disks with: fivectl stats",
			request->device, identity.disk);
	return result;
}

/* A second disk takes a copy of the journal, and keeps back as much for metadata as the first. */
static uint64_t overhead_of_joining(struct reorg *reorg)
{
	struct disk_set online = disks_online(reorg);
	struct space_status first;
	unsigned disk = disk_set_next(&online, 0);
	if (disk_set_count(&online) != 1)
		return 2 * LABEL_ZONE_BLOCKS;
	space_status(reorg->space, disk, &first);
	return first.blocks -
	       min_u64(first.blocks, first.data_blocks + disk_used_blocks(reorg, disk));
}

/* Notes what the device would be as a disk. */
static int plan_joining(struct job *job, struct device *device, struct error *error)
{
	uint64_t blocks = device_blocks(device);
	uint64_t room = blocks - min_u64(blocks, overhead_of_joining(job->reorg));
	job->joining = (struct disk_view){ true, blocks, room, room, .mttf_hours = INFINITY };
	for (job->new_disk = 0;
	     pool_state(job->reorg->pool, (unsigned)job->new_disk) != DISK_ABSENT;)
		if (++job->new_disk == MAX_DISKS)
			return fail(error, -ENOSPC, "an array has at most %d disks", MAX_DISKS);
	return device_assess(device, &job->joining.speed, error);
}

static int join(struct job *job, const struct job_request *request, struct error *error)
{
	struct reorg *reorg = job->reorg;
	struct device *device;
	bool needs_wipe = false;
	unsigned disk = 0;
	int result = open_device(reorg, request, &device, error);
	if (result)
		return result;
	result = check_content(job, device, request->force, &needs_wipe, error);
	if (!result && job->kind == JOB_REPLACE)
		result = check_leaving(job, device_blocks(device), error);
	if (!result && !job->only_plans)
		result = needs_wipe ? device_wipe(device, error)
				    : device_wipe_backups(device, error);
	if (!result)
		result = job->only_plans ? plan_joining(job, device, error)
					 : pool_add(reorg->pool, device, &disk, error);
	if ((result || job->only_plans) && !request->opened)
		devices_close(&device, 1);
	if (result || job->only_plans)
		return result;
	job->new_disk = (int)disk;
	reorg->retry_healing = true;
	result = space_follow_pool(reorg->space);
	if (result)
		return fail(
			error, result,
			"the device has joined as disk %u, but its space cannot be used yet: %s\n"
			"the next mount takes it in",
			disk, strerror(-result));
	return 0;
}

int prepare_replace(struct job *job, const struct job_request *request, struct error *error)
{
	int result = job_check_disk(job, false, error);
	if (!result)
		result = join(job, request, error);
	return result ? result : begin_draining(job, error);
}

enum { ADD_METADATA, ADD_SPREADS };

static int add_step(struct job *job)
{
	int result = job->cursor.phase == ADD_METADATA ? rehome_step(job, 0) : balance_step(job);
	if (result != STEP_DONE)
		return result;
	if (job->cursor.phase == ADD_METADATA)
		return job_enter(job, ADD_SPREADS);
	if ((result = restore_copies(job->reorg)))
		return result;
	return job_done(job, "disk %d has joined with %s; %s moved to even out the disks",
			job->new_disk,
			BLOCKS_TEXT(pool_disk_blocks(job->reorg->pool, (unsigned)job->new_disk)),
			size_format(job->moved_bytes).text);
}

const struct job_type add_job = {
	.urgency = URGENCY_HIGH, .prepare = join, .step = add_step, .dry_run = balance_dry_run
};

/* ---- growing: all done in preparing, with the blocks gained left in cursor.note ---- */

static int prepare_grow(struct job *job, const struct job_request *request, struct error *error)
{
	struct reorg *reorg = job->reorg;
	int result = prepare_for_online_disk(job, request, error);
	struct disk_set online = disks_online(reorg);
	disk_set_for_each(disk, &online) {
		if (result || !job_covers(job, disk))
			continue;
		uint64_t before = pool_disk_blocks(reorg->pool, disk);
		if ((result = pool_grow(reorg->pool, disk)) ||
		    (result = space_follow_pool(reorg->space)))
			return fail(error, result, "cannot grow disk %u: %s", disk,
				    strerror(-result));
		job->cursor.note += pool_disk_blocks(reorg->pool, disk) - before;
	}
	job->safe_cursor = job->cursor;
	reorg->retry_healing = true;
	return result;
}

static int grow_step(struct job *job)
{
	if (!job->cursor.note)
		return job_done(job, "no device has grown");
	return job_done(job, "the array has gained %s", BLOCKS_TEXT(job->cursor.note));
}

const struct job_type grow_job = { .prepare = prepare_grow, .step = grow_step };
