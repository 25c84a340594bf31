/* Writing labels, and taking out of service the members that fail. See pool.h for the rules. */
#include "pool.h"

#include <uuid.h>

enum ends { BOTH_ENDS, FAR_END };

static bool takes_labels(const struct pool *pool, unsigned disk)
{
	const struct member *member = &pool->members[disk];
	return pool->records[disk].in_use && member->device && !member->failed &&
	       !member->unwritable;
}

/* Whether a current member other than `except` is in service. */
static bool has_current(const struct pool *pool, unsigned except)
{
	for (unsigned disk = 0; disk < pool->label.member_count; disk++)
		if (disk != except && takes_labels(pool, disk) && !pool->records[disk].stale)
			return true;
	return false;
}

static void log_failure(const struct device *device, unsigned disk, enum operation operation,
			int error)
{
	static const char *const doing[] = { "reading", "writing", "flushing", "discarding" };
	if (error == -ETIMEDOUT)
		log_error("disk %u (%s) has failed: it stopped answering", disk, device->path);
	else
		log_error("disk %u (%s) has failed while %s: %s", disk, device->path,
			  doing[operation], strerror(-error));
}

void member_fail(struct pool *pool, unsigned disk, enum operation operation, int error)
{
	struct member *member = &pool->members[disk];
	struct device *device = member->device;
	if (!device)
		return;
	pthread_mutex_lock(&pool->lock);
	bool news = !member->failed && (operation == OP_READ || !member->unwritable);
	bool last = !pool->records[disk].stale && !has_current(pool, disk);
	if (news) {
		/* First, so that whoever sees the new state also waits for the labels. */
		pool->unrecorded = true;
		pool->regrouped = true;
		member->unwritable = true;
	}
	pthread_mutex_unlock(&pool->lock);
	if (!news)
		return;

	log_failure(device, disk, operation, error);
	if (last && operation != OP_READ && device_is_alive(device))
		return;
	pthread_mutex_lock(&pool->lock);
	member->failed = true;
	if (member->state != DISK_ABSENT)
		member_show(pool, disk);
	pthread_mutex_unlock(&pool->lock);
}

static uint64_t new_history(void)
{
	uuid_t random;
	uuid_generate_random(random);
	return le_load(random, 8) ^ le_load(random + 8, 8);
}

/* Moves the label in memory on by one generation, and returns who is to get it. Needs `lock`. */
static struct disk_set advance(struct pool *pool)
{
	struct label *label = &pool->label;
	struct disk_set targets = { 0 };
	if (pool->regrouped)
		label->history = new_history();
	pool->regrouped = false;
	label->generation++;

	for (unsigned disk = 0; disk < label->member_count; disk++) {
		struct record *record = &pool->records[disk];
		if (takes_labels(pool, disk)) {
			disk_set_add(&targets, disk);
			record->speed = meter_speed(&pool->members[disk].meter);
		} else if (record->in_use && !record->stale) {
			record->stale = true;
			record->stale_since = clock_wall() / SECOND;
		}
	}
	return targets;
}

/* Leaves each target's newest label alone, so that a torn write cannot cost both. Needs `lock`. */
static size_t prepare_writes(struct pool *pool, const struct disk_set *targets, enum ends ends)
{
	unsigned blocks = label_blocks(pool->label.member_count);
	size_t bytes = (size_t)blocks * BLOCK_BYTES, count = 0;
	char *slot = pool->label_buffers;
	label_encode(&pool->label, pool->records, slot);
	disk_set_for_each(disk, targets) {
		const struct member *member = &pool->members[disk];
		if (slot != pool->label_buffers)
			memcpy(slot, pool->label_buffers, bytes);
		label_address(slot, disk);
		for (unsigned place = ends == FAR_END ? LABEL_SLOTS : 0; place < LABEL_PLACES;
		     place++)
			if (member->unlabelled || place % LABEL_SLOTS != member->slot)
				pool->label_requests[count++] =
					request_for(member->device, OP_WRITE,
						    label_place(place, pool->records[disk].blocks),
						    blocks, slot);
		slot += bytes;
	}
	return count;
}

static void note_errors(struct pool *pool, const struct disk_set *targets, size_t count,
			int errors[MAX_DISKS])
{
	const struct request *request = pool->label_requests, *end = request + count;
	disk_set_for_each(disk, targets)
		for (; request < end && request->device == pool->members[disk].device; request++)
			if (request->error)
				errors[disk] = request->error;
}

static struct disk_set with_errors(const struct disk_set *targets, const int errors[MAX_DISKS])
{
	struct disk_set failed = { 0 };
	disk_set_for_each(disk, targets)
		if (errors[disk])
			disk_set_add(&failed, disk);
	return failed;
}

static void write_again(struct pool *pool, const struct disk_set *targets, int errors[MAX_DISKS])
{
	struct disk_set failed = with_errors(targets, errors);
	pthread_mutex_lock(&pool->lock);
	size_t count = prepare_writes(pool, &failed, BOTH_ENDS);
	disk_set_for_each(disk, &failed) {
		pool->records[disk].write_errors += pool->records[disk].write_errors < UINT32_MAX;
		errors[disk] = 0;
	}
	pthread_mutex_unlock(&pool->lock);
	requests_run(pool->label_requests, count);
	note_errors(pool, &failed, count, errors);
}

/* Writes the prepared labels, flushes, and fills in each target's error. */
static void send(struct pool *pool, const struct disk_set *targets, size_t count,
		 int errors[MAX_DISKS])
{
	if (requests_run(pool->label_requests, count)) {
		note_errors(pool, targets, count, errors);
		write_again(pool, targets, errors);
	}
	count = 0;
	disk_set_for_each(disk, targets)
		if (!errors[disk])
			pool->label_requests[count++] =
				request_for(pool->members[disk].device, OP_FLUSH, 0, 0, NULL);
	requests_run(pool->label_requests, count);
	note_errors(pool, targets, count, errors);
}

static void note_arrival(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	pool->records[disk].seen_generation = pool->label.generation;
	pool->records[disk].seen_history = (uint32_t)pool->label.settled_history;
	member->slot = !member->slot;
	member->unlabelled = false;
}

/* One publication. Returns 1 if another must follow. */
static int publish_once(struct pool *pool, enum ends ends)
{
	pthread_mutex_lock(&pool->lock);
	if (!has_current(pool, MAX_DISKS)) {
		pthread_mutex_unlock(&pool->lock);
		return -EIO;
	}
	struct disk_set targets = advance(pool);
	size_t count = prepare_writes(pool, &targets, ends);
	pthread_mutex_unlock(&pool->lock);

	int errors[MAX_DISKS] = { 0 };
	send(pool, &targets, count, errors);
	struct disk_set failed = with_errors(&targets, errors);
	disk_set_for_each(disk, &failed)
		member_fail(pool, disk, OP_WRITE, errors[disk]);

	pthread_mutex_lock(&pool->lock);
	disk_set_for_each(disk, &targets)
		if (!errors[disk])
			note_arrival(pool, disk);
	bool done = !pool->regrouped && pool->label.settled_history == pool->label.history;
	if (!pool->regrouped && !done) {
		pool->label.settled_history = pool->label.history;
		pool->label.settled_generation = pool->label.generation;
	}
	if (done)
		pool->unrecorded = false;
	pthread_mutex_unlock(&pool->lock);
	return !done;
}

int publish_locked(struct pool *pool)
{
	int result = pool->read_only ? -EROFS : 1;
	while (result > 0)
		result = publish_once(pool, BOTH_ENDS);
	return result;
}

/* No label of an old member names the new one before that has a label of its own. */
int publish_to_newcomer(struct pool *pool, unsigned disk)
{
	struct disk_set target = { 0 };
	disk_set_add(&target, disk);
	pthread_mutex_lock(&pool->lock);
	advance(pool);
	size_t count = prepare_writes(pool, &target, BOTH_ENDS);
	pool->regrouped = true;
	pthread_mutex_unlock(&pool->lock);

	int errors[MAX_DISKS] = { 0 };
	send(pool, &target, count, errors);
	pthread_mutex_lock(&pool->lock);
	if (!errors[disk])
		note_arrival(pool, disk);
	pthread_mutex_unlock(&pool->lock);
	return errors[disk];
}

static void swap_root(struct pool *pool, struct ondisk_root *root)
{
	pthread_mutex_lock(&pool->lock);
	struct ondisk_root old = pool->label.root;
	pool->label.root = *root;
	*root = old;
	pthread_mutex_unlock(&pool->lock);
}

int pool_publish(struct pool *pool, const struct ondisk_root *root)
{
	lock_patiently(&pool->publishing);
	struct ondisk_root other = root ? *root : pool->label.root;
	swap_root(pool, &other);
	int error = publish_locked(pool);
	if (error)
		swap_root(pool, &other);
	pthread_mutex_unlock(&pool->publishing);
	return error;
}

/* The second label vouches for the first. */
int pool_seal(struct pool *pool)
{
	if (pool->read_only)
		return -EROFS;
	lock_patiently(&pool->publishing);
	int result = publish_once(pool, BOTH_ENDS);
	if (result >= 0)
		result = publish_locked(pool);
	pthread_mutex_unlock(&pool->publishing);
	return result;
}

/* It says nothing new, so the label before serves at the start, and the arms stay where they are.
 */
int pool_vouch(struct pool *pool)
{
	if (pool->read_only)
		return -EROFS;
	lock_patiently(&pool->publishing);
	int result = pool->unrecorded ? 1 : publish_once(pool, FAR_END);
	if (result > 0)
		result = publish_locked(pool);
	pthread_mutex_unlock(&pool->publishing);
	return result;
}

int pool_record_failures(struct pool *pool)
{
	if (!pool->unrecorded || pool->read_only)
		return 0;
	lock_patiently(&pool->publishing);
	int error = 0;
	if (pool->unrecorded) /* a label without a root would pass for an array */
		error = pool->label.generation ? publish_locked(pool) : -EIO;
	pthread_mutex_unlock(&pool->publishing);
	return error;
}
