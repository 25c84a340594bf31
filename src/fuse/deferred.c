/*
 * Work that has the kernel drop cached pages, done on threads that serve no requests.
 *
 * Before the kernel drops a page it waits for the page's READ, or writes it if it is dirty. Both
 * are requests to this daemon, so three rules keep it from waiting for itself:
 *
 * 1. Only a deferred job drops pages, and requests are served until the last job has ended.
 * 2. No reply that the kernel awaits with a page locked is deferred.
 * 3. Deferred writes leave half of the kernel's background requests to read-ahead and write-back.
 */
#include "server.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_DEFERRED_WRITES = MAX_BACKGROUND / 2, DEFERRED_THREADS = 32 };

static void do_nothing(UNUSED struct task *task)
{
}

int deferred_start(struct server *server)
{
	static struct task first = { .run = do_nothing };
	server->deferred = workers_create(DEFERRED_THREADS);
	if (!server->deferred)
		return -ENOMEM;
	/* Once a pool has a thread, it never runs a task in the caller. */
	workers_add(server->deferred, &first);
	return 0;
}

void deferred_stop(struct server *server)
{
	pthread_mutex_lock(&server->lock);
	struct workers *workers = server->deferred;
	server->deferred = NULL;
	pthread_mutex_unlock(&server->lock);
	workers_destroy(workers);
}

static void run_job(struct task *task)
{
	struct deferred *job = CONTAINER_OF(task, struct deferred, task);
	job->run(job);
	job->server->deferred_writes -= job->is_write;
	if (job->file)
		open_file_drop(job->server, job->file);
	free(job);
}

static int enqueue(struct deferred *job)
{
	struct server *server = job->server;
	int status = 0;
	pthread_mutex_lock(&server->lock);
	if (!server->deferred) {
		status = -ENOTCONN;
	} else if (job->is_write && server->deferred_writes >= MAX_DEFERRED_WRITES) {
		status = -EAGAIN;
	} else {
		server->deferred_writes += job->is_write;
		if (job->file)
			open_file_hold(job->file);
		workers_add(server->deferred, &job->task);
	}
	pthread_mutex_unlock(&server->lock);
	return status;
}

int defer(const struct deferred *wanted)
{
	struct deferred *job = mem_alloc(sizeof(*job) + (wanted->data ? wanted->bytes : 0));
	if (!job)
		return -ENOMEM;
	*job = *wanted;
	job->task.run = run_job;
	if (wanted->data)
		job->data = memcpy(job + 1, wanted->data, wanted->bytes);
	int status = enqueue(job);
	if (status)
		free(job);
	return status;
}

void defer_or_fail(const struct deferred *wanted)
{
	int failure = defer(wanted);
	if (failure)
		fuse_reply_err(wanted->request, -failure);
}

void drop_pages(const struct deferred *job, off_t offset, off_t bytes)
{
	fuse_lowlevel_notify_inval_inode(job->server->session, job->inode, offset, bytes);
}

static struct byte_range take_stale(struct server *server, struct open_file *file)
{
	pthread_mutex_lock(&server->lock);
	struct byte_range stale = file->stale;
	file->stale = (struct byte_range){ 0 };
	pthread_mutex_unlock(&server->lock);
	return stale;
}

static void drop_stale(const struct deferred *job)
{
	struct byte_range stale = take_stale(job->server, job->file);
	drop_pages(job, (off_t)stale.first, (off_t)(stale.end - stale.first));
}

/* Ranges merge while they wait, so that a file has one job queued however fast it is written. */
void drop_pages_soon(struct server *server, struct open_file *file, off_t offset, size_t bytes)
{
	pthread_mutex_lock(&server->lock);
	bool queued = file->stale.end;
	file->stale.first = queued ? min_u64(file->stale.first, offset) : (uint64_t)offset;
	file->stale.end = max_u64(file->stale.end, offset + bytes);
	pthread_mutex_unlock(&server->lock);
	struct deferred job = {
		.run = drop_stale, .server = server, .file = file, .inode = file->inode->number
	};
	if (!queued && defer(&job))
		take_stale(server, file);
}

void kernel_forget_attributes(struct server *server, uint64_t inode)
{
	fuse_lowlevel_notify_inval_inode(server->session, inode, -1, 0);
}
