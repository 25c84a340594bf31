/* A thread that others depend on can have itself relieved before it waits. */
#include <fivefs/base.h>

static _Thread_local void (*relief)(void *context);
static _Thread_local void *relief_context;

void hurry(void (*relieve)(void *context), void *context)
{
	relief = relieve;
	relief_context = context;
}

bool in_a_hurry(void)
{
	return relief;
}

void about_to_wait(void)
{
	void (*relieve)(void *context) = relief;
	relief = NULL;
	if (relieve)
		relieve(relief_context);
}

void lock_patiently(pthread_mutex_t *mutex)
{
	if (!pthread_mutex_trylock(mutex))
		return;
	about_to_wait();
	pthread_mutex_lock(mutex);
}

void cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
	about_to_wait();
	pthread_cond_wait(cond, mutex);
}
