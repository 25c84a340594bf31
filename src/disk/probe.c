/* Finding out whether a disk is back: probes, waiting for them, and disks under a new name. */
#include "pool.h"

static const uint64_t EAGER_INTERVAL = 100 * MILLISECOND, USUAL_INTERVAL = SECOND;
static const uint64_t EAGER_TIME = 10 * SECOND, IDLE_CHECK_INTERVAL = 5 * SECOND;

/* In the front label zone, and in no slot. */
enum { SCRATCH_BLOCK = LABEL_ZONE_BLOCKS - 1 };

/* ---- one probe ---- */

/* A disk that has gone back in time is the same disk, but none of it can be relied on. */
static int check_label(struct pool *pool, unsigned disk, const struct reading *reading)
{
	struct record *record = &pool->records[disk];
	if (!record->seen_generation)
		return 0;
	if (reading->error || member_of(pool, reading) != (int)disk)
		return -EIO;
	if (reading->label.generation < record->seen_generation) {
		record->seen_generation = reading->label.generation;
		record->seen_history = (uint32_t)reading->label.settled_history;
		pool->members[disk].slot = reading->slot;
		pool->members[disk].missed.everything = true;
	}
	return member_check_return(pool, reading, NULL) ? -EIO : 0;
}

static int identify(struct pool *pool, unsigned disk, struct device *device)
{
	struct reading reading;
	int error = labels_read(&device, 1, &reading);
	pthread_mutex_lock(&pool->lock);
	if (!error)
		error = check_label(pool, disk, &reading);
	pthread_mutex_unlock(&pool->lock);
	readings_free(&reading, 1);
	return error;
}

static bool takes_writes(struct device *device)
{
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES] = { 0 };
	struct request write = request_for(device, OP_WRITE, SCRATCH_BLOCK, 1, block);
	struct request flush = request_for(device, OP_FLUSH, 0, 0, NULL);
	return device_has_room(device) && !request_try(&write) && !request_try(&flush);
}

static bool has_shrunk(struct device *device)
{
	uint64_t blocks;
	return device->ops->measure(device, &blocks) || !blocks || blocks < device->blocks;
}

static bool answers(struct pool *pool, unsigned disk, struct device *device, enum service service)
{
	if (device_is_late(device))
		return false;
	if (service == REFUSING)
		return takes_writes(device);
	int error = has_shrunk(device) || !device_is_alive(device) ? -EIO
								   : identify(pool, disk, device);
	if (error == -EIO && !device->late)
		member_suffer(pool, disk, device, TROUBLE_UNREADABLE, error);
	return !error;
}

static uint64_t probe_interval(const struct outage *outage, uint64_t now)
{
	return now - outage->began < EAGER_TIME ? EAGER_INTERVAL : USUAL_INTERVAL;
}

/* `needed` says that nothing else can stand in for the disk, so that flapping does not count. */
static void probe_if_due(struct pool *pool, unsigned disk, bool needed)
{
	struct member *member = &pool->members[disk];
	uint64_t now = clock_now();
	pthread_mutex_lock(&pool->lock);
	struct device *device = member->device;
	enum service service = member->service;
	bool due = device && service != SERVING && !member->probing &&
		   now >= member->outage.next_probe;
	member->probing |= due;
	pthread_mutex_unlock(&pool->lock);
	if (!due)
		return;

	bool sound = answers(pool, disk, device, service);
	pthread_mutex_lock(&pool->lock);
	member->probing = false;
	member->outage.next_probe = now + probe_interval(&member->outage, now);
	bool unchanged = member->device == device && member->service == service;
	if (unchanged)
		member_probed(pool, disk, sound && !device->late, needed);
	bool back = unchanged && member->service == SERVING;
	pthread_mutex_unlock(&pool->lock);
	if (back)
		log_notice("disk %u (%s) is back", disk, device->path);
	member_expire(pool, disk);
}

/* ---- waiting ---- */

static bool is_expected_back(struct pool *pool, unsigned disk)
{
	const struct member *member = &pool->members[disk];
	pthread_mutex_lock(&pool->lock);
	bool expected = member->state == DISK_AWAY || (member->state == DISK_REFUSING &&
						       clock_now() < member->outage.given_up_at);
	pthread_mutex_unlock(&pool->lock);
	return expected;
}

bool members_await(struct pool *pool, const struct disk_set *disks, enum operation operation)
{
	for (;;) {
		const struct device *awaited = NULL;
		disk_set_for_each(disk, disks) {
			const struct member *member = &pool->members[disk];
			bool expected = is_expected_back(pool, disk);
			if (expected && !member_serves(member, operation))
				probe_if_due(pool, disk, true);
			if (member_serves(member, operation))
				return true;
			awaited = expected && member->device ? member->device : awaited;
		}
		if (!awaited)
			return false;
		about_to_wait();
		awaited->ops->sleep(EAGER_INTERVAL);
	}
}

bool pool_await_disks(struct pool *pool)
{
	bool any = false;
	for (unsigned disk = 0; pool && disk < pool->disk_limit; disk++) {
		struct disk_set only = { 0 };
		disk_set_add(&only, disk);
		if (!member_serves(&pool->members[disk], OP_WRITE))
			any |= members_await(pool, &only, OP_WRITE);
	}
	return any;
}

/* ---- unasked ---- */

/* An unplugged disk has no size, and asking for that wakes none. */
static void check_presence(struct pool *pool, unsigned disk)
{
	struct device *device = pool->members[disk].device;
	if (device && disk_answers(pool_state(pool, disk)) && has_shrunk(device))
		member_suffer(pool, disk, device, TROUBLE_UNREADABLE, -ENODEV);
}

uint64_t pool_probe(struct pool *pool, bool needed)
{
	uint64_t now = clock_now(), interval = IDLE_CHECK_INTERVAL;
	bool checks = now >= pool->next_presence_check;
	if (checks)
		pool->next_presence_check = now + IDLE_CHECK_INTERVAL / 2;
	for (unsigned disk = 0; disk < pool->disk_limit; disk++) {
		struct member *member = &pool->members[disk];
		if (checks)
			check_presence(pool, disk);
		probe_if_due(pool, disk, needed);
		pthread_mutex_lock(&pool->lock);
		if (member->device && member->service != SERVING)
			interval = min_u64(interval, probe_interval(&member->outage, now));
		pthread_mutex_unlock(&pool->lock);
	}
	return interval;
}

/* ---- asked for ---- */

static int take_back(struct pool *pool, const struct reading *reading, unsigned *disk,
		     struct error *error)
{
	struct device *device = reading->device;
	int found = reading->error ? -ENOENT : member_of(pool, reading);
	if (found < 0)
		return fail(error, -ENOENT,
			    "%s is not a member of this array\n"
			    "a new disk joins with: fivectl add",
			    device->path);
	*disk = (unsigned)found;
	struct member *member = &pool->members[found];
	struct device *old = member->device;
	if (old && member->service <= REFUSING)
		return fail(error, -EEXIST,
			    "%s is a copy of disk %d, which is in use as %s\nleave out the copy",
			    device->path, found, old->path);
	if (old && device_is_late(old))
		return fail(error, -EBUSY,
			    "disk %d may still carry out writes that were sent to it as %s\n"
			    "try again in a moment",
			    found, old->path);
	int code = member_check_return(pool, reading, error);
	if (code)
		return code;
	if (old && member->owned && vec_push(&pool->retired, old))
		return fail(error, -ENOMEM, "out of memory");
	if (old) {
		device_let_go(old);
		device->late_failure = true; /* whatever renamed it has emptied its cache */
	} else {
		member->behind = !pool->read_only;
	}
	member->owned = true;
	member->slot = reading->slot;
	member_attach(pool, *disk, device);
	member_probed(pool, *disk, true, !old);
	member_show(pool, *disk);
	return 0;
}

int pool_take_back(struct pool *pool, struct device *device, unsigned *disk, struct error *error)
{
	struct reading reading;
	int code = labels_read(&device, 1, &reading);
	if (code)
		fail(error, code, "out of memory");
	/* The old name may have stopped working unnoticed. */
	pthread_mutex_lock(&pool->lock);
	int found = code || reading.error ? -ENOENT : member_of(pool, &reading);
	struct device *old = found < 0 ? NULL : pool->members[found].device;
	pthread_mutex_unlock(&pool->lock);
	if (old)
		member_diagnose(pool, (unsigned)found, old, -ENODEV, false);

	pthread_mutex_lock(&pool->lock);
	if (!code)
		code = take_back(pool, &reading, disk, error);
	pthread_mutex_unlock(&pool->lock);
	readings_free(&reading, 1);
	return code;
}

bool pool_retry(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	pthread_mutex_lock(&pool->lock);
	member->flaps = (struct flaps){ 0 };
	member->outage.next_probe = 0;
	pthread_mutex_unlock(&pool->lock);
	probe_if_due(pool, disk, true);
	return member_serves(member, OP_WRITE);
}
