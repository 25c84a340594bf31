/* What a pool tells about itself and its members, from memory. */
#include "pool.h"

const uint8_t *pool_uuid(const struct pool *pool)
{
	return pool->label.array_uuid;
}

const char *pool_name(const struct pool *pool)
{
	return pool->label.name;
}

bool pool_is_read_only(const struct pool *pool)
{
	return pool->read_only;
}

unsigned pool_disk_limit(struct pool *pool)
{
	return pool->disk_limit;
}

enum disk_state pool_state(struct pool *pool, unsigned disk)
{
	return disk < MAX_DISKS ? pool->members[disk].state : DISK_ABSENT;
}

bool pool_takes_extents(struct pool *pool, unsigned disk)
{
	return disk_takes_writes(pool_state(pool, disk)) && !pool->members[disk].draining;
}

bool pool_is_current(struct pool *pool, unsigned disk)
{
	pthread_mutex_lock(&pool->lock);
	bool current = disk_answers(pool_state(pool, disk)) && !pool->records[disk].stale;
	pthread_mutex_unlock(&pool->lock);
	return current;
}

int pool_lack_of_room(struct pool *pool)
{
	for (unsigned disk = 0; disk < pool->disk_limit; disk++)
		if (pool_state(pool, disk) != DISK_ABSENT && !disk_lost(pool_state(pool, disk)))
			return -ENOSPC;
	return -EIO;
}

uint64_t pool_mark(struct pool *pool)
{
	return pool->mark;
}

uint64_t pool_returns(struct pool *pool)
{
	return pool->returns;
}

unsigned pool_queue(struct pool *pool, unsigned disk)
{
	return disk < MAX_DISKS ? pool->members[disk].meter.queue : 0;
}

uint64_t pool_disk_blocks(struct pool *pool, unsigned disk)
{
	return disk < MAX_DISKS ? pool->members[disk].blocks : 0;
}

void pool_root(struct pool *pool, struct ondisk_root *root)
{
	pthread_mutex_lock(&pool->lock);
	*root = pool->label.root;
	pthread_mutex_unlock(&pool->lock);
}

bool pool_lost_cache(struct pool *pool, unsigned disk, uint64_t mark)
{
	return pool->members[disk].lost_cache_at > mark;
}

bool member_serves(const struct member *member, enum operation operation)
{
	enum disk_state state = member->state;
	return operation == OP_WRITE || operation == OP_DISCARD ? disk_takes_writes(state)
								: disk_answers(state);
}

uint64_t pool_lapses(struct pool *pool, unsigned disk)
{
	return pool->members[disk].lapses;
}

bool pool_is_rejoining(struct pool *pool, unsigned disk)
{
	return pool_state(pool, disk) != DISK_ABSENT && pool->members[disk].rejoining;
}

bool pool_find_missed(struct pool *pool, struct extent *range)
{
	pthread_mutex_lock(&pool->lock);
	bool found = missed_log_find(&pool->members[range->disk].missed, range);
	pthread_mutex_unlock(&pool->lock);
	return found;
}
