/* Feature bits, which keep older programs away from records that they would misread. */
#include "pool.h"

bool pool_has_feature(struct pool *pool, uint64_t feature)
{
	pthread_mutex_lock(&pool->lock);
	bool has = pool->label.incompatible & feature;
	pthread_mutex_unlock(&pool->lock);
	return has;
}

/* Finding the bit in memory is not enough: another thread may still be publishing it. */
int pool_use_feature(struct pool *pool, uint64_t feature)
{
	if (pool->published_features & feature)
		return 0;
	pthread_mutex_lock(&pool->lock);
	pool->label.incompatible |= feature;
	pthread_mutex_unlock(&pool->lock);
	int error = pool_publish(pool, NULL);
	if (!error)
		pool->published_features |= feature;
	return error;
}
