/* Changes to who the members are, and to what the labels say of them. */
#include "pool.h"

#include <math.h>

static unsigned free_id(const struct pool *pool)
{
	unsigned disk = 0;
	while (disk < MAX_DISKS && pool->records[disk].in_use)
		disk++;
	return disk;
}

/* A disk that is like a member gets its very figures, as if they had joined together. */
static struct speed levelled(struct pool *pool, const struct device *device, struct speed speed)
{
	for (unsigned disk = 0; device->fd >= 0 && disk < pool->disk_limit; disk++) {
		const struct device *other = pool->members[disk].device;
		if (other && ((device->host && device->host == other->host) ||
			      speeds_alike(speed, pool_speed(pool, disk))))
			return pool_speed(pool, disk);
	}
	return speed;
}

/* Drops a member from the next label. Needs both locks. */
static void forget(struct pool *pool, unsigned disk)
{
	pool->records[disk] = (struct record){ 0 };
	while (!pool->records[pool->label.member_count - 1].in_use)
		pool->label.member_count--;
	pool->regrouped = true;
}

/* The new member shows only once the labels have it, so nothing else can be using it before. */
static int add_locked(struct pool *pool, struct device *device, struct speed speed, unsigned disk)
{
	int error = pool_make_room(pool, max_u64(pool->label.member_count, disk + 1));
	if (!error && pool->unrecorded)
		error = publish_locked(pool);
	if (error)
		return error;
	pthread_mutex_lock(&pool->lock);
	member_enrol(pool, disk, device, speed);
	pthread_mutex_unlock(&pool->lock);

	error = publish_to_newcomer(pool, disk);
	if (!error)
		error = publish_locked(pool);

	pthread_mutex_lock(&pool->lock);
	if (error) {
		forget(pool, disk);
		pool->members[disk].device = NULL;
	}
	pool->members[disk].owned = !error;
	member_show(pool, disk);
	pthread_mutex_unlock(&pool->lock);
	return error;
}

int pool_add(struct pool *pool, struct device *device, unsigned *disk, struct error *error)
{
	if (pool->read_only)
		return fail(error, -EROFS, "%s cannot be added: the array is read-only",
			    device->path);
	struct speed speed;
	int code = device_check_size(device, error);
	if (!code)
		code = speeds_probe(&device, 1, &speed, error);
	if (code)
		return code;

	lock_may_wait(&pool->publishing);
	unsigned id = free_id(pool);
	if (id < MAX_DISKS)
		code = add_locked(pool, device, levelled(pool, device, speed), id);
	pthread_mutex_unlock(&pool->publishing);
	if (id == MAX_DISKS)
		return fail(error, -ENOSPC,
			    "%s cannot be added: the array has %d disks, which is the most\n"
			    "remove one first",
			    device->path, MAX_DISKS);
	if (code)
		return fail(error, code, "%s cannot be added: writing the labels failed: %s",
			    device->path, strerror(-code));
	*disk = id;
	return 0;
}

int member_begin_change(struct pool *pool, unsigned disk)
{
	if (pool->read_only)
		return -EROFS;
	lock_may_wait(&pool->publishing);
	if (pool_state(pool, disk) == DISK_ABSENT) {
		pthread_mutex_unlock(&pool->publishing);
		return -ENOENT;
	}
	pthread_mutex_lock(&pool->lock);
	return 0;
}

int member_leave_change(struct pool *pool, int error)
{
	pthread_mutex_unlock(&pool->lock);
	pthread_mutex_unlock(&pool->publishing);
	return error;
}

/* Publishes the changed record and then shows it, or puts `before` back. Keeps both locks. */
static int commit_change(struct pool *pool, unsigned disk, const struct record *before)
{
	pthread_mutex_unlock(&pool->lock);
	int error = publish_locked(pool);
	pthread_mutex_lock(&pool->lock);
	if (error) {
		struct record failed = pool->records[disk];
		pool->records[disk] = *before;
		if (failed.stale) { /* what the attempt has found out stays true */
			pool->records[disk].stale = true;
			pool->records[disk].stale_since = failed.stale_since;
		}
		pool->label.member_count = max_u64(pool->label.member_count, disk + 1);
	}
	member_show(pool, disk);
	return error;
}

static int finish_change(struct pool *pool, unsigned disk, const struct record *before)
{
	return member_leave_change(pool, commit_change(pool, disk, before));
}

static bool has_other_member(struct pool *pool, unsigned disk)
{
	for (unsigned other = 0; other < pool->disk_limit; other++)
		if (other != disk && (pool_state(pool, other) == DISK_ONLINE ||
				      pool_state(pool, other) == DISK_DRAINING))
			return true;
	return false;
}

/* A crash before the labels are erased leaves a former member, which pool_open() passes over. */
int pool_remove(struct pool *pool, unsigned disk)
{
	int error = member_begin_change(pool, disk);
	if (error)
		return error;
	struct member *member = &pool->members[disk];
	if (!has_other_member(pool, disk))
		return member_leave_change(pool, -EINVAL);
	if (vec_reserve(&pool->retired, pool->retired.count + 1))
		return member_leave_change(pool, -ENOMEM);

	struct record before = pool->records[disk];
	bool answers = disk_answers(member->state);
	forget(pool, disk);
	error = commit_change(pool, disk, &before);
	struct device *device = error ? NULL : member->device;
	if (device) {
		/* A request may still have it in hand, so it is freed only with the pool. */
		if (member->owned && pool->retired.count < pool->retired.room)
			pool->retired.at[pool->retired.count++] = device;
		member->owned = false;
		member->device = NULL;
	}
	member_leave_change(pool, error);

	if (device) {
		/* Its old data would make it look like a stranger's disk, were it added again. */
		if (!answers || labels_erase(device, before.blocks) || device_wipe(device, NULL))
			log_notice("%s has left the array, but could not be erased", device->path);
		device_let_go(device);
	}
	return error;
}

/* The old far labels become free space only when this returns, with both new slots written. */
int pool_grow(struct pool *pool, unsigned disk)
{
	int error = member_begin_change(pool, disk);
	if (error)
		return error;
	struct device *device = pool->members[disk].device;
	struct record before = pool->records[disk];
	uint64_t blocks = 0;
	error = disk_takes_writes(pool_state(pool, disk)) && !pool->members[disk].rejoining
			? device->ops->measure(device, &blocks)
			: -EIO;
	if (error || blocks < before.blocks + LABEL_ZONE_BLOCKS)
		return member_leave_change(pool, error);

	device->blocks = pool->records[disk].blocks = blocks;
	pthread_mutex_unlock(&pool->lock);
	publish_locked(pool); /* if it fails, so does the next */
	pthread_mutex_lock(&pool->lock);
	return finish_change(pool, disk, &before);
}

int pool_set_draining(struct pool *pool, unsigned disk, bool draining)
{
	int error = member_begin_change(pool, disk);
	if (error)
		return error;
	struct record before = pool->records[disk];
	pool->records[disk].draining = draining;
	return finish_change(pool, disk, &before);
}

int pool_clear_errors(struct pool *pool, const struct disk_set *disks)
{
	pthread_mutex_lock(&pool->lock);
	disk_set_for_each(disk, disks) {
		struct record *record = &pool->records[disk];
		record->read_errors = record->write_errors = record->checksum_errors = 0;
		pool->members[disk].flaps = (struct flaps){ 0 };
		meter_forget_slowness(&pool->members[disk].meter);
	}
	pthread_mutex_unlock(&pool->lock);
	return pool_publish(pool, NULL);
}

int pool_set_mttf(struct pool *pool, unsigned disk, double hours)
{
	int error = hours >= 0 ? member_begin_change(pool, disk) : -EINVAL;
	if (error)
		return error;
	struct record before = pool->records[disk];
	pool->records[disk].mttf_hours = (uint32_t)fmin(ceil(hours), UINT32_MAX);
	return finish_change(pool, disk, &before);
}
