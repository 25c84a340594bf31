/* Telling the labels that a stale member has got the metadata, and then all that it missed. */
#include "pool.h"

/* What was written to it must be durable before a label builds on that. Takes both locks. */
static int begin_promotion(struct pool *pool, unsigned disk, uint64_t lapses)
{
	if (pool_state(pool, disk) == DISK_ABSENT)
		return -ENOENT;
	struct disk_set only = { 0 };
	disk_set_add(&only, disk);
	int error = pool_flush_since(pool, &only, pool_mark(pool), WAIT_FOR_ONE);
	if (!error)
		error = member_begin_change(pool, disk);
	if (error)
		return error;
	const struct member *member = &pool->members[disk];
	if (member->lapses != lapses || !member_serves(member, OP_WRITE))
		return member_leave_change(pool, -ESTALE);
	return 0;
}

static int publish_promotion(struct pool *pool, unsigned disk)
{
	member_readmit(pool, disk);
	pthread_mutex_unlock(&pool->lock);
	int error = publish_locked(pool);
	pthread_mutex_lock(&pool->lock);
	pool->unrecorded = pool->unrecorded || error;
	member_show(pool, disk);
	return member_leave_change(pool, error);
}

int pool_readmit(struct pool *pool, unsigned disk, uint64_t lapses)
{
	int error = begin_promotion(pool, disk, lapses);
	return error ? error : publish_promotion(pool, disk);
}

int pool_caught_up(struct pool *pool, unsigned disk, uint64_t lapses)
{
	int error = begin_promotion(pool, disk, lapses);
	if (error)
		return error;
	member_catch_up(pool, disk);
	return publish_promotion(pool, disk);
}

int pool_trust(struct pool *pool, unsigned disk)
{
	return disk < MAX_DISKS ? pool_caught_up(pool, disk, pool_lapses(pool, disk)) : -ENOENT;
}
