/*
 * A disk's life. Every change of a member's service happens here; docs/failures.md draws it.
 *
 *     from                 event                                       to
 *     serving              a write or a flush fails, reads work        refusing
 *     serving, refusing    a request stalls, or nothing can be read    away
 *     away                 5 s of errors, or disk-timeout of a stall   failed
 *     away, failed         a probe finds it, and it is not flapping    serving, behind
 *     refusing             a probe can write, and it is not flapping   serving, behind
 *     serving, behind      what it missed is checked and rewritten     serving
 */
#include "pool.h"

/* So long are errors retried before those who wait for the disk are told of them. */
static const uint64_t ERROR_TIME = 5 * SECOND;
static const uint64_t FLAP_WINDOW = 3600 * SECOND, FULL_HOST_PAUSE = 30 * SECOND;

/* ---- what others see ---- */

static enum disk_state state_of(const struct member *member, const struct record *record)
{
	if (!record->in_use)
		return DISK_ABSENT;
	if (!member->device)
		return DISK_MISSING;
	switch (member->service) {
	case REFUSING:
		return DISK_REFUSING;
	case AWAY:
		return DISK_AWAY;
	case FAILED:
		return DISK_FAILED;
	case SERVING:
		break;
	}
	if (record->stale || member->behind)
		return DISK_STALE;
	return record->draining ? DISK_DRAINING : DISK_ONLINE;
}

void member_show(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	member->blocks = pool->records[disk].blocks;
	member->draining = pool->records[disk].draining;
	member->state = state_of(member, &pool->records[disk]);

	unsigned limit = max_u64(pool->disk_limit, disk + 1);
	while (limit && pool->members[limit - 1].state == DISK_ABSENT)
		limit--;
	pool->disk_limit = limit;
	if (pool->watcher)
		pool->watcher(pool->watcher_context);
}

/* A member that is being added shows only once the labels have it. */
static void show_change(struct pool *pool, unsigned disk)
{
	if (pool->members[disk].state != DISK_ABSENT)
		member_show(pool, disk);
	pool->monitor.woken = true;
	pthread_cond_signal(&pool->monitor.wake);
}

void member_reset(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	const struct record *record = &pool->records[disk];
	member->service = SERVING;
	member->behind = record->behind;
	member->stalls_on_discard = false;
	member->rejoining = record->stale && (pool->protects_rejoining || !member->device);
	member->outage = (struct outage){ 0 };
	member->flaps = (struct flaps){ 0 };
	missed_log_open(&member->missed, record->blocks);
	member->missed.everything = record->stale || record->behind;
}

/* ---- falling behind ---- */

static void fall_behind(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	member->lapses++;
	if (pool->read_only)
		return;
	/* Before it shows, so that whoever sees the new state also waits for the labels. */
	if (!member->rejoining)
		pool->unrecorded = pool->regrouped = true;
	member->behind = true;
}

void member_miss(struct pool *pool, unsigned disk, uint64_t block, uint64_t blocks)
{
	assert_held(&pool->lock);
	struct member *member = &pool->members[disk];
	missed_log_add(&member->missed, block, blocks);
	fall_behind(pool, disk);
	if (member->state != state_of(member, &pool->records[disk]))
		show_change(pool, disk);
}

/* ---- leaving ---- */

static void log_trouble(const struct device *device, unsigned disk, enum trouble trouble, int error)
{
	if (trouble == TROUBLE_STALL || trouble == TROUBLE_TIMEOUT)
		log_error("disk %u (%s) has stopped answering", disk, device->path);
	else if (is_hosts_fault(error))
		log_error("disk %u (%s) cannot be written: the file system that it lies on is full",
			  disk, device->path);
	else
		log_error("disk %u (%s) %s: %s", disk, device->path,
			  trouble == TROUBLE_UNREADABLE ? "cannot be read" : "cannot be written",
			  strerror(-error));
}

static enum service service_after(enum trouble trouble)
{
	if (trouble == TROUBLE_WRITE || trouble == TROUBLE_FLUSH)
		return REFUSING;
	return trouble == TROUBLE_TIMEOUT ? FAILED : AWAY;
}

static void lose_cache(struct pool *pool, struct member *member)
{
	member->lost_cache_at = ++pool->mark;
	missed_log_add_unflushed(&member->missed);
}

/* With `lock`. Returns whether its service got worse. */
static bool suffer(struct pool *pool, unsigned disk, enum trouble trouble, int error)
{
	struct member *member = &pool->members[disk];
	struct outage *outage = &member->outage;
	uint64_t now = clock_now(), timeout = device_timeout(member->device);
	bool erred = trouble != TROUBLE_STALL && trouble != TROUBLE_TIMEOUT;
	if (member->service == SERVING) {
		*outage = (struct outage){ .began = now, .given_up_at = now + timeout };
		member->left_at = ++pool->mark;
		fall_behind(pool, disk);
	}
	if (erred && !outage->error) {
		outage->error = error;
		outage->given_up_at = min_u64(outage->given_up_at, now + ERROR_TIME);
	}
	if (trouble == TROUBLE_UNREADABLE || trouble == TROUBLE_FLUSH)
		lose_cache(pool, member);
	if (service_after(trouble) <= member->service)
		return false;
	member->service = service_after(trouble);
	show_change(pool, disk);
	return true;
}

void member_suffer(struct pool *pool, unsigned disk, const struct device *device,
		   enum trouble trouble, int error)
{
	pthread_mutex_lock(&pool->lock);
	bool worse = device == pool->members[disk].device && suffer(pool, disk, trouble, error);
	pthread_mutex_unlock(&pool->lock);
	if (worse)
		log_trouble(device, disk, trouble, error);
}

void member_diagnose(struct pool *pool, unsigned disk, struct device *device, int error,
		     bool refused_write)
{
	if (!device_is_alive(device))
		member_suffer(pool, disk, device, device->late ? TROUBLE_STALL : TROUBLE_UNREADABLE,
			      error);
	else if (refused_write)
		member_suffer(pool, disk, device, TROUBLE_WRITE, error);
}

void member_expire(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	pthread_mutex_lock(&pool->lock);
	const struct device *device = member->device;
	bool expired = member->service == AWAY && clock_now() >= member->outage.given_up_at;
	if (expired) {
		member->service = FAILED;
		show_change(pool, disk);
	}
	pthread_mutex_unlock(&pool->lock);
	if (expired && device)
		log_error("disk %u (%s) has failed", disk, device->path);
}

/* ---- returning ---- */

static bool has_flapped(const struct flaps *flaps, uint64_t now)
{
	uint64_t oldest = flaps->returns[flaps->count % MOST_FLAPS];
	return flaps->count >= MOST_FLAPS && now - oldest < FLAP_WINDOW;
}

/* Stalls do not count: a disk that is slow to wake is sound. Nor is the last current disk barred.
 */
bool member_is_flapping(const struct pool *pool, unsigned disk)
{
	const struct member *member = &pool->members[disk];
	return member->service != SERVING && member->outage.error && pool->records[disk].stale &&
	       has_flapped(&member->flaps, member->outage.began);
}

static bool must_stay_out(struct pool *pool, unsigned disk, uint64_t now)
{
	struct outage *outage = &pool->members[disk].outage;
	if (!outage->answers_since)
		outage->answers_since = now;
	return member_is_flapping(pool, disk) &&
	       now - outage->answers_since <
		       (is_hosts_fault(outage->error) ? FULL_HOST_PAUSE : FLAP_WINDOW);
}

static void come_back(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	struct device *device = member->device;
	if (atomic_exchange(&device->late_failure, false))
		lose_cache(pool, member);
	if (member->outage.error)
		member->flaps.returns[member->flaps.count++ % MOST_FLAPS] = clock_now();
	member->service = SERVING;
	member->rejoining = member->rejoining && pool->protects_rejoining;
	pool->regrouped = true;
	pool->returns++;
	show_change(pool, disk);
}

void member_probed(struct pool *pool, unsigned disk, bool sound, bool needed)
{
	struct member *member = &pool->members[disk];
	if (!sound)
		member->outage.answers_since = 0;
	else if (needed || !must_stay_out(pool, disk, clock_now()))
		come_back(pool, disk);
}

/* ---- catching up ---- */

void member_readmit(struct pool *pool, unsigned disk)
{
	pool->regrouped |= atomic_exchange(&pool->members[disk].rejoining, false);
}

void member_catch_up(struct pool *pool, unsigned disk)
{
	pool->records[disk].stale = false;
	pool->records[disk].stale_since = 0;
	pool->members[disk].behind = false;
	missed_log_clear(&pool->members[disk].missed);
}
