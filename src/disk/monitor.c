/* The thread that probes disks. It has no other work, so nothing that waits for one holds it up. */
#include "pool.h"

static void *run_monitor(void *argument)
{
	struct pool *pool = argument;
	struct monitor *monitor = &pool->monitor;
	pthread_mutex_lock(&pool->lock);
	while (!monitor->stopping) {
		monitor->woken = false;
		pthread_mutex_unlock(&pool->lock);
		uint64_t interval = monitor->turn(monitor->context);
		pthread_mutex_lock(&pool->lock);
		if (!monitor->woken && !monitor->stopping)
			cond_wait_for(&monitor->wake, &pool->lock, interval);
	}
	pthread_mutex_unlock(&pool->lock);
	return NULL;
}

int pool_start_monitor(struct pool *pool, uint64_t (*turn)(void *context), void *context)
{
	struct monitor *monitor = &pool->monitor;
	monitor->turn = turn;
	monitor->context = context;
	int error = pthread_create(&monitor->thread, NULL, run_monitor, pool);
	monitor->started = !error;
	return -error;
}

void pool_stop_monitor(struct pool *pool)
{
	struct monitor *monitor = &pool->monitor;
	pthread_mutex_lock(&pool->lock);
	monitor->stopping = true;
	pthread_cond_signal(&monitor->wake);
	pthread_mutex_unlock(&pool->lock);
	if (monitor->started)
		pthread_join(monitor->thread, NULL);
	monitor->started = false;
}
