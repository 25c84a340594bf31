/* A queue of tasks and the threads that run them. */
#include <fivefs/base.h>

#include <signal.h>
#include <stdlib.h>

struct workers {
	pthread_mutex_t lock;
	pthread_cond_t wake;
	struct list queue;
	unsigned queued, idle, started, most;
	bool stopping;
	pthread_t threads[];
};

static void *work(void *argument)
{
	struct workers *workers = argument;
	pthread_mutex_lock(&workers->lock);
	while (workers->queued || !workers->stopping) {
		if (!workers->queued) {
			workers->idle++;
			pthread_cond_wait(&workers->wake, &workers->lock);
			workers->idle--;
			continue;
		}
		struct task *task = CONTAINER_OF(workers->queue.next, struct task, link);
		list_remove(&task->link);
		workers->queued--;
		pthread_mutex_unlock(&workers->lock);
		task->run(task);
		pthread_mutex_lock(&workers->lock);
	}
	pthread_mutex_unlock(&workers->lock);
	return NULL;
}

struct workers *workers_create(unsigned most)
{
	struct workers *workers = mem_zalloc(sizeof(*workers) + most * sizeof(pthread_t));
	if (!workers)
		return NULL;
	lock_init(&workers->lock, LOCK_LEAF);
	pthread_cond_init(&workers->wake, NULL);
	list_init(&workers->queue);
	workers->most = most;
	return workers;
}

/* Signals are for the program's main thread, whenever it starts to listen for them. */
static bool start_thread(struct workers *workers)
{
	sigset_t stops, before;
	sigemptyset(&stops);
	sigaddset(&stops, SIGTERM);
	sigaddset(&stops, SIGINT);
	sigaddset(&stops, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &stops, &before);
	bool started = !pthread_create(&workers->threads[workers->started], NULL, work, workers);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return started;
}

void workers_add(struct workers *workers, struct task *task)
{
	pthread_mutex_lock(&workers->lock);
	if (workers->queued >= workers->idle && workers->started < workers->most &&
	    !workers->stopping && start_thread(workers))
		workers->started++;
	bool staffed = workers->started > 0;
	if (staffed) {
		list_append(&workers->queue, &task->link);
		workers->queued++;
		pthread_cond_signal(&workers->wake);
	}
	pthread_mutex_unlock(&workers->lock);
	if (!staffed)
		task->run(task);
}

void workers_destroy(struct workers *workers)
{
	if (!workers)
		return;
	pthread_mutex_lock(&workers->lock);
	workers->stopping = true;
	pthread_cond_broadcast(&workers->wake);
	pthread_mutex_unlock(&workers->lock);
	for (unsigned i = 0; i < workers->started; i++)
		pthread_join(workers->threads[i], NULL);
	pthread_cond_destroy(&workers->wake);
	pthread_mutex_destroy(&workers->lock);
	free(workers);
}
