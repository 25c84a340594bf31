/* A thread that others depend on can pass its work to another before it waits. */
#include <fivefs/base.h>

static _Thread_local void (*wait_hook)(void *context);
static _Thread_local void *hook_context;

void set_wait_hook(void (*hook)(void *context), void *context)
{
	wait_hook = hook;
	hook_context = context;
}

bool has_wait_hook(void)
{
	return wait_hook;
}

void about_to_wait(void)
{
	void (*hook)(void *context) = wait_hook;
	wait_hook = NULL;
	if (hook)
		hook(hook_context);
}

void lock_may_wait(pthread_mutex_t *mutex)
{
	check_lock_order(mutex);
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
