/*
 * Carries requests on threads, where io_uring is forbidden. Each device has its own, so that a slow
 * one holds up no other, and they work on copies of the buffers, so that one that hangs can be
 * left.
 */
#include "device.h"

#include <stdlib.h>
#include <unistd.h>

enum { THREADS_PER_DEVICE = 8, MOST_JOBS = 256 };

struct mailbox {
	struct list finished;
	pthread_cond_t arrived;
	bool is_set_up; /* only for the thread that it belongs to */
};

struct job {
	struct task task;
	struct mailbox *mailbox; /* NULL once abandoned: then its thread frees it */
	bool finished;
	struct request *request;
	struct request copy;
	int fd;
	bool image;
	void *buffer;
	struct list late_link;	    /* once abandoned */
	struct device *late_device; /* NULL once that is closed */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list late_jobs = { &late_jobs, &late_jobs };
static _Thread_local struct mailbox mailbox;

static void free_job(struct job *job)
{
	free(job->buffer);
	free(job);
}

static void run_job(struct task *task)
{
	struct job *job = CONTAINER_OF(task, struct job, task);
	pthread_mutex_lock(&lock);
	if (job->mailbox) {
		pthread_mutex_unlock(&lock);
		job->copy.error = file_transfer(job->fd, job->image, &job->copy);
		pthread_mutex_lock(&lock);
	}
	job->finished = true;
	if (job->mailbox) {
		list_append(&job->mailbox->finished, &task->link);
		pthread_cond_signal(&job->mailbox->arrived);
	} else {
		if (job->late_device)
			device_end_late(job->late_device, job->copy.error);
		list_remove(&job->late_link);
		free_job(job);
	}
	pthread_mutex_unlock(&lock);
}

/* Threads do not follow a fork, so a child makes its own. */
static struct workers *workers_of(struct device *device)
{
	pid_t process = getpid();
	pthread_mutex_lock(&lock);
	if (!device->workers || device->workers_process != process) {
		device->workers = workers_create(THREADS_PER_DEVICE);
		device->workers_process = process;
	}
	struct workers *workers = device->workers;
	pthread_mutex_unlock(&lock);
	return workers;
}

void threads_stop(struct device *device)
{
	bool stalled = false;
	pthread_mutex_lock(&lock);
	list_for_each(link, &late_jobs) {
		struct job *job = CONTAINER_OF(link, struct job, late_link);
		if (job->late_device == device) {
			job->late_device = NULL;
			stalled = true;
		}
	}
	pthread_mutex_unlock(&lock);
	if (!stalled && device->workers_process == getpid())
		workers_destroy(device->workers);
}

static void copy_parts(struct request *request, char *buffer)
{
	const struct iovec *parts = request_parts(request);
	for (int i = 0; i < request->part_count; buffer += parts[i++].iov_len) {
		if (request->operation == OP_WRITE)
			memcpy(buffer, parts[i].iov_base, parts[i].iov_len);
		else
			memcpy(parts[i].iov_base, buffer, parts[i].iov_len);
	}
}

static bool start(struct batch *batch UNUSED, struct request *request)
{
	struct workers *workers = request->device->fd < 0 ? NULL : workers_of(request->device);
	struct job *job = workers ? mem_alloc(sizeof(*job)) : NULL;
	void *buffer = job ? mem_blocks(request->part_count ? request->blocks : 0) : NULL;
	if (!buffer) {
		free(job);
		return false;
	}
	if (!mailbox.is_set_up) {
		mailbox.is_set_up = true;
		list_init(&mailbox.finished);
		cond_init(&mailbox.arrived);
	}
	*job = (struct job){
		.task.run = run_job,
		.mailbox = &mailbox,
		.request = request,
		.copy = request_for(NULL, request->operation, request->block, request->blocks,
				    buffer),
		.fd = request->device->fd,
		.image = request->device->image,
		.buffer = buffer,
	};
	if (request->operation == OP_WRITE)
		copy_parts(request, buffer);
	request->job = job;
	workers_add(workers, &job->task);
	return true;
}

static struct request *wait_for_one(struct batch *batch UNUSED, uint64_t nanoseconds)
{
	struct job *job = NULL;
	pthread_mutex_lock(&lock);
	if (list_empty(&mailbox.finished))
		cond_wait_for(&mailbox.arrived, &lock, nanoseconds);
	if (!list_empty(&mailbox.finished)) {
		job = CONTAINER_OF(mailbox.finished.next, struct job, task.link);
		list_remove(&job->task.link);
	}
	pthread_mutex_unlock(&lock);
	if (!job)
		return NULL;

	struct request *request = job->request;
	request->error = job->copy.error;
	if (request->operation == OP_READ && !request->error)
		copy_parts(request, job->buffer);
	free_job(job);
	return request;
}

static bool abandon(struct batch *batch UNUSED, struct request *request)
{
	pthread_mutex_lock(&lock);
	struct job *job = request->job;
	bool running = !job->finished;
	if (running) {
		job->mailbox = NULL;
		job->late_device = request->device;
		job->late_device->late++;
		list_append(&late_jobs, &job->late_link);
	}
	pthread_mutex_unlock(&lock);
	return running;
}

const struct carrier *thread_carrier(void)
{
	static const struct carrier carrier = { THREADS_PER_DEVICE, MOST_JOBS, start,
						wait_for_one,	    abandon,   NULL };
	return &carrier;
}
