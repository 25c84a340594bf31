/* Writing labels. See pool.h for the rules. */
#include "call.h"

#include <uuid.h>

enum ends { BOTH_ENDS, FAR_END };

/* One label on its way to the members. */
struct publication {
	struct batch batch;
	struct pool *pool;
	uint64_t mark;
	struct disk_set targets, current;
	bool current_answered;
	int errors[MAX_DISKS];
};

static bool takes_labels(const struct pool *pool, unsigned disk)
{
	const struct member *member = &pool->members[disk];
	return pool->records[disk].in_use && member->device && member->service == SERVING &&
	       !member->rejoining;
}

/*
 * Those that have all that was ever acknowledged; given `serving`, only if they take labels. One
 * that is being added does not count, since it is forgotten if that fails.
 */
static struct disk_set current_members(const struct pool *pool, bool serving)
{
	struct disk_set current = { 0 };
	for (unsigned disk = 0; disk < pool->label.member_count; disk++)
		if (pool->records[disk].in_use && !pool->records[disk].stale &&
		    pool->members[disk].state != DISK_ABSENT &&
		    (!serving || takes_labels(pool, disk)))
			disk_set_add(&current, disk);
	return current;
}

static uint64_t new_history(void)
{
	uuid_t random;
	uuid_generate_random(random);
	return le_load(random, 8) ^ le_load(random + 8, 8);
}

/* Some member must stay current, even if all have been away. It catches up like the others. */
static unsigned member_to_spare(const struct pool *pool)
{
	struct disk_set current = current_members(pool, true);
	disk_set_for_each(disk, &current)
		if (!pool->members[disk].behind)
			return disk;
	return disk_set_next(&current, 0);
}

/* Moves the label in memory on by one generation, and returns who is to get it. Needs `lock`. */
static struct disk_set advance(struct pool *pool)
{
	struct label *label = &pool->label;
	struct disk_set targets = { 0 };
	unsigned spared = member_to_spare(pool);
	if (pool->regrouped)
		label->history = new_history();
	pool->regrouped = false;
	label->generation++;

	for (unsigned disk = 0; disk < label->member_count; disk++) {
		struct record *record = &pool->records[disk];
		struct member *member = &pool->members[disk];
		if (takes_labels(pool, disk)) {
			disk_set_add(&targets, disk);
			record->speed = meter_usual_speed(&member->meter);
		} else if (record->in_use) {
			member->rejoining = true;
		}
		if (record->in_use && !record->stale && disk != spared && spared != MAX_DISKS &&
		    (member->rejoining || member->behind)) {
			record->stale = true;
			record->stale_since = clock_wall() / SECOND;
		}
		record->behind = record->in_use && !record->stale && member->behind;
	}
	return targets;
}

static void add_request(struct publication *publication, unsigned disk, struct request request)
{
	struct pool *pool = publication->pool;
	pool->label_disks[publication->batch.count] = (uint8_t)disk;
	pool->label_requests[publication->batch.count++] = request;
}

/* Leaves each target's newest label alone, so that a torn write cannot cost both. Needs `lock`. */
static void prepare_writes(struct publication *publication, const struct disk_set *targets,
			   enum ends ends)
{
	struct pool *pool = publication->pool;
	unsigned blocks = label_blocks(pool->label.member_count);
	size_t bytes = (size_t)blocks * BLOCK_BYTES;
	char *slot = pool->label_buffers;
	label_encode(&pool->label, pool->records, slot);
	publication->batch.count = 0;
	disk_set_for_each(disk, targets) {
		const struct member *member = &pool->members[disk];
		if (slot != pool->label_buffers)
			memcpy(slot, pool->label_buffers, bytes);
		label_address(slot, disk);
		for (unsigned place = ends == FAR_END ? LABEL_SLOTS : 0; place < LABEL_PLACES;
		     place++) {
			uint64_t block = label_place(place, pool->records[disk].blocks);
			if (member->unlabelled || place % LABEL_SLOTS != member->slot)
				add_request(
					publication, disk,
					request_for(member->device, OP_WRITE, block, blocks, slot));
		}
		slot += bytes;
	}
}

static void finished(struct batch *batch, struct request *request)
{
	struct publication *publication = CONTAINER_OF(batch, struct publication, batch);
	struct pool *pool = publication->pool;
	unsigned disk = pool->label_disks[request - batch->requests];
	if (!request->error) {
		publication->current_answered |= disk_set_has(&publication->current, disk);
		return;
	}
	publication->errors[disk] = request->error;
	if (request->abandoned || request->device->late)
		member_suffer(pool, disk, request->device, TROUBLE_STALL, 0);
	else if (request->operation == OP_FLUSH)
		member_suffer(pool, disk, request->device, TROUBLE_FLUSH, request->error);
}

static bool stalled(struct batch *batch, struct request *request, bool timed_out)
{
	struct publication *publication = CONTAINER_OF(batch, struct publication, batch);
	unsigned disk = publication->pool->label_disks[request - batch->requests];
	if (timed_out)
		member_suffer(publication->pool, disk, request->device, TROUBLE_TIMEOUT, 0);
	if (!disk_set_has(&publication->current, disk))
		return true;
	return publication->current_answered && disk_set_count(&publication->current) > 1;
}

/* Needs `lock`. */
static void prepare(struct publication *publication, struct pool *pool, struct disk_set targets,
		    enum ends ends)
{
	*publication = (struct publication){
		.batch = { .requests = pool->label_requests,
			   .finished = finished,
			   .stalled = stalled },
		.pool = pool,
		.mark = pool_mark(pool),
		.targets = targets,
		.current = current_members(pool, true),
	};
	prepare_writes(publication, &targets, ends);
}

static void write_again(struct publication *publication)
{
	struct pool *pool = publication->pool;
	struct disk_set failed = { 0 };
	pthread_mutex_lock(&pool->lock);
	disk_set_for_each(disk, &publication->targets) {
		int *error = &publication->errors[disk];
		if (!*error || pool->members[disk].service != SERVING)
			continue;
		if (!is_hosts_fault(*error))
			pool->records[disk].write_errors +=
				pool->records[disk].write_errors < UINT32_MAX;
		disk_set_add(&failed, disk);
		*error = 0;
	}
	prepare_writes(publication, &failed, BOTH_ENDS);
	pthread_mutex_unlock(&pool->lock);
	batch_run(&publication->batch);
}

/* Writes the prepared labels, flushes, and fills in each target's error. */
static void send(struct publication *publication)
{
	struct pool *pool = publication->pool;
	if (batch_run(&publication->batch))
		write_again(publication);
	publication->batch.count = 0;
	publication->current_answered = false;
	disk_set_for_each(disk, &publication->targets)
		if (!publication->errors[disk])
			add_request(publication, disk,
				    request_for(pool->members[disk].device, OP_FLUSH, 0, 0, NULL));
	batch_run(&publication->batch);
	disk_set_for_each(disk, &publication->targets) {
		int *error = &publication->errors[disk];
		if (*error && *error != -ETIMEDOUT)
			member_diagnose(pool, disk, pool->members[disk].device, *error, true);
		else if (!*error && pool_lost_cache(pool, disk, publication->mark))
			*error = -EIO;
	}
}

static void note_arrival(struct pool *pool, unsigned disk)
{
	struct member *member = &pool->members[disk];
	pool->records[disk].seen_generation = pool->label.generation;
	pool->records[disk].seen_history = (uint32_t)pool->label.settled_history;
	member->slot = !member->slot;
	member->unlabelled = false;
}

/* Returns with `lock` held if a current member takes labels, now or after a wait. */
static bool lock_with_current_member(struct pool *pool, unsigned *waits)
{
	for (;;) {
		pthread_mutex_lock(&pool->lock);
		struct disk_set serving = current_members(pool, true);
		if (disk_set_count(&serving))
			return true;
		struct disk_set current = current_members(pool, false);
		pthread_mutex_unlock(&pool->lock);
		if (++*waits > MOST_WAITS || !members_await(pool, &current, OP_WRITE))
			return false;
	}
}

/* One publication. Returns 1 if another must follow. */
static int publish_once(struct pool *pool, enum ends ends, unsigned *waits)
{
	struct publication publication;
	if (!lock_with_current_member(pool, waits))
		return -EIO;
	prepare(&publication, pool, advance(pool), ends);
	pthread_mutex_unlock(&pool->lock);
	send(&publication);

	pthread_mutex_lock(&pool->lock);
	disk_set_for_each(disk, &publication.targets) {
		if (publication.errors[disk])
			pool->regrouped = true;
		else
			note_arrival(pool, disk);
	}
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
	assert_held(&pool->publishing);
	enum { MOST_ROUNDS = 2 * MAX_DISKS }; /* each disk may leave, and come back */
	int result = pool->read_only ? -EROFS : 1;
	for (unsigned rounds = 0, waits = 0; result > 0; rounds++)
		result = rounds < MOST_ROUNDS ? publish_once(pool, BOTH_ENDS, &waits) : -EIO;
	return result;
}

/* No label of an old member names the new one before that has a label of its own. */
int publish_to_newcomer(struct pool *pool, unsigned disk)
{
	struct publication publication;
	struct disk_set target = { 0 };
	disk_set_add(&target, disk);
	pthread_mutex_lock(&pool->lock);
	advance(pool);
	prepare(&publication, pool, target, BOTH_ENDS);
	publication.current = target;
	pool->regrouped = true;
	pthread_mutex_unlock(&pool->lock);

	send(&publication);
	pthread_mutex_lock(&pool->lock);
	if (!publication.errors[disk])
		note_arrival(pool, disk);
	pthread_mutex_unlock(&pool->lock);
	return publication.errors[disk];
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
	lock_may_wait(&pool->publishing);
	struct ondisk_root other = root ? *root : pool->label.root;
	swap_root(pool, &other);
	int error = publish_locked(pool);
	if (error)
		swap_root(pool, &other);
	pthread_mutex_unlock(&pool->publishing);
	return error;
}

/* The second label records that every member has the first. */
int pool_seal(struct pool *pool)
{
	if (pool->read_only)
		return -EROFS;
	lock_may_wait(&pool->publishing);
	int result = publish_once(pool, BOTH_ENDS, &(unsigned){ 0 });
	if (result >= 0)
		result = publish_locked(pool);
	pthread_mutex_unlock(&pool->publishing);
	return result;
}

/* Only the label at the end of the disk: the one at the start is still valid, and saves a seek. */
int pool_confirm(struct pool *pool)
{
	if (pool->read_only)
		return -EROFS;
	lock_may_wait(&pool->publishing);
	int result = pool->unrecorded ? 1 : publish_once(pool, FAR_END, &(unsigned){ 0 });
	if (result > 0)
		result = publish_locked(pool);
	pthread_mutex_unlock(&pool->publishing);
	return result;
}

int pool_record_lapses(struct pool *pool)
{
	if (!pool->unrecorded || pool->read_only)
		return 0;
	lock_may_wait(&pool->publishing);
	int error = 0;
	if (pool->unrecorded) /* a label without a root would pass for an array */
		error = pool->label.generation ? publish_locked(pool) : -EIO;
	pthread_mutex_unlock(&pool->publishing);
	return error;
}
