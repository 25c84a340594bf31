/* Making and ending a pool, and giving it members. */
#include "pool.h"

#include <stdio.h>
#include <stdlib.h>
#include <uuid.h>

int pool_make_room(struct pool *pool, unsigned member_count)
{
	char *buffers = mem_blocks((size_t)member_count * label_blocks(member_count));
	struct request *requests = mem_alloc(sizeof(*requests) * LABEL_PLACES * member_count);
	uint8_t *disks = mem_alloc((size_t)LABEL_PLACES * member_count);
	if (!buffers || !requests || !disks) {
		free(disks);
		free(buffers);
		free(requests);
		return -ENOMEM;
	}
	free(pool->label_buffers);
	free(pool->label_requests);
	free(pool->label_disks);
	pool->label_disks = disks;
	pool->label_buffers = buffers;
	pool->label_requests = requests;
	return 0;
}

struct pool *pool_allocate(unsigned member_count)
{
	struct pool *pool = mem_zalloc(sizeof(*pool));
	if (!pool || pool_make_room(pool, member_count)) {
		free(pool);
		return NULL;
	}
	lock_init(&pool->publishing, LOCK_LABELS);
	lock_init(&pool->lock, LOCK_POOL);
	cond_init(&pool->monitor.wake);
	for (unsigned disk = 0; disk < MAX_DISKS; disk++)
		lock_init(&pool->members[disk].meter.lock, LOCK_LEAF);
	pool->regrouped = true;
	return pool;
}

void pool_close(struct pool *pool)
{
	if (!pool)
		return;
	pool_stop_monitor(pool);
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		struct device *device = pool->members[disk].device;
		if (pool->members[disk].owned)
			devices_close(&device, 1);
		pthread_mutex_destroy(&pool->members[disk].meter.lock);
		missed_log_close(&pool->members[disk].missed);
	}
	devices_close(pool->retired.at, pool->retired.count);
	pthread_cond_destroy(&pool->monitor.wake);
	pthread_mutex_destroy(&pool->lock);
	pthread_mutex_destroy(&pool->publishing);
	free(pool->retired.at);
	free(pool->label_buffers);
	free(pool->label_requests);
	free(pool->label_disks);
	free(pool);
}

void pool_letting_go(struct pool *pool)
{
	for (unsigned disk = 0; disk < pool->disk_limit; disk++) {
		struct device *device = pool->members[disk].device;
		if (device)
			device_announce_leaving(device);
	}
}

void pool_set_timeout(struct pool *pool, uint64_t nanoseconds)
{
	static const uint64_t LONGEST = SECOND * 86400 * 365;
	pthread_mutex_lock(&pool->lock);
	pool->timeout = min_u64(nanoseconds, LONGEST);
	for (unsigned disk = 0; disk < pool->disk_limit; disk++) {
		struct device *device = pool->members[disk].device;
		if (device)
			device->timeout = pool->timeout;
	}
	pthread_mutex_unlock(&pool->lock);
}

void pool_set_watcher(struct pool *pool, void (*changed)(void *context), void *context)
{
	pthread_mutex_lock(&pool->lock);
	pool->watcher = changed;
	pool->watcher_context = context;
	pthread_mutex_unlock(&pool->lock);
}

void member_attach(struct pool *pool, unsigned disk, struct device *device)
{
	struct record *record = &pool->records[disk];
	device->timeout = pool->timeout;
	pool->members[disk].device = device;
	members_group(pool);

	/* The end of a long path says more than its start. */
	size_t length = strlen(device->path), room = sizeof(record->last_path) - 1;
	memset(record->last_path, 0, sizeof(record->last_path));
	if (length <= room)
		memcpy(record->last_path, device->path, length);
	else
		snprintf(record->last_path, room + 1, "...%s", device->path + length - (room - 3));
}

void member_enrol(struct pool *pool, unsigned disk, struct device *device, struct speed speed)
{
	struct member *member = &pool->members[disk];
	pool->records[disk] = (struct record){ .in_use = true, .blocks = device->blocks };
	uuid_generate_random(pool->records[disk].uuid);
	member->unlabelled = true;
	meter_reset(&member->meter, speed);
	member_attach(pool, disk, device);
	member_reset(pool, disk);
	pool->label.member_count = max_u64(pool->label.member_count, disk + 1);
	pool->regrouped = true;
}

int pool_create(struct device **devices, unsigned count, const char *name, struct pool **made,
		struct error *error)
{
	if (!count || count > MAX_DISKS)
		return fail(error, -EINVAL, "an array has 1 to %d disks, not %u", MAX_DISKS, count);
	if (name && strlen(name) > LABEL_NAME_BYTES)
		return fail(error, -ENAMETOOLONG,
			    "the label \"%s\" is too long\nchoose one of at most %d bytes", name,
			    LABEL_NAME_BYTES);
	for (unsigned i = 0; i < count; i++)
		if (device_check_size(devices[i], error))
			return -EINVAL;
	struct speed speeds[MAX_DISKS];
	int code = speeds_probe(devices, count, speeds, error);
	if (code)
		return code;
	struct pool *pool = pool_allocate(count);
	if (!pool)
		return fail(error, -ENOMEM, "out of memory");

	pool->label = (struct label){ .version = FORMAT_VERSION, .created = clock_wall() / SECOND };
	uuid_generate_random(pool->label.array_uuid);
	snprintf(pool->label.name, sizeof(pool->label.name), "%s", name ? name : "");
	for (unsigned disk = 0; disk < count; disk++) {
		member_enrol(pool, disk, devices[disk], speeds[disk]);
		member_show(pool, disk);
	}
	*made = pool;
	return 0;
}

struct speed pool_speed(struct pool *pool, unsigned disk)
{
	return disk < MAX_DISKS ? meter_speed(&pool->members[disk].meter) : (struct speed){ 0 };
}

void pool_status(struct pool *pool, unsigned disk, struct disk_status *status)
{
	*status = (struct disk_status){ .state = pool_state(pool, disk) };
	if (status->state == DISK_ABSENT)
		return;
	struct member *member = &pool->members[disk];
	const struct record *record = &pool->records[disk];
	pthread_mutex_lock(&pool->lock);
	const struct device *device = member->device;
	snprintf(status->path, sizeof(status->path), "%s",
		 device ? device->path : record->last_path);
	status->blocks = member->blocks;
	status->mttf_hours = record->mttf_hours;
	status->stale_since = record->stale_since;
	status->draining = record->draining;
	status->flapping = member_is_flapping(pool, disk);
	status->host_is_full = member->service == REFUSING && is_hosts_fault(member->outage.error);
	status->read_errors = record->read_errors;
	status->write_errors = record->write_errors;
	status->checksum_errors = record->checksum_errors;
	pthread_mutex_unlock(&pool->lock);
	meter_read(&member->meter, status);
}

void pool_count_checksum_error(struct pool *pool, unsigned disk)
{
	if (disk >= MAX_DISKS)
		return;
	pthread_mutex_lock(&pool->lock);
	pool->records[disk].checksum_errors += pool->records[disk].checksum_errors < UINT32_MAX;
	pthread_mutex_unlock(&pool->lock);
}
