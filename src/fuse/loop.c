/*
 * The threads that serve requests.
 *
 * At most one thread, the reader, takes requests from the kernel, and it serves them itself. While
 * it does, the channel is in an epoll set on which the spare threads wait. So a spare thread wakes
 * only if a request arrives while the last one is unfinished: a lone program stays with one warm
 * thread, and a request that waits for a disk holds up no other.
 *
 * Small requests are too cheap for even that. The reader stays the reader for them unless it is
 * about to wait, or they come faster than it can serve them. It leaves short reads from flash in
 * the lane, which it watches along with the channel.
 */
#include "server.h"

#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

/* Waking a thread costs more than a short request, so the reader looks for the next that long. */
#define POLL_TIME (150 * MICROSECOND)
/* A lone program has a few requests waiting at most: its own, and some that nobody waits for. */
enum { BACKLOG = 16 };
enum { MAX_UNPOLLED = 64, LASTING_THREADS = 2, RETIRE_MILLISECONDS = 5000 };

struct loop {
	struct server *server;
	int channel, spares, stop; /* /dev/fuse, the epoll set, and an eventfd in it */
	int alarm;		   /* a timerfd in it */
	_Atomic bool stopping;

	pthread_mutex_t lock;
	pthread_cond_t thread_ended;
	bool watches_lane;
	uint64_t alarm_time;
	bool has_reader; /* exactly when the channel is out of the set */
	unsigned threads, busy;
	bool has_retired;
	pthread_t retired; /* the last thread to end: whoever ends next joins it */

	/* The reader's own. Each poll in vain doubles the waits that go without one. */
	unsigned unpolled, backoff;
	unsigned found_waiting; /* requests in a row that were there at the first look */
};

struct thread {
	struct loop *loop;
	char *buffer;
	bool busy, reads;
};

static void *run_thread(void *argument);

static int add_thread(struct loop *loop)
{
	struct thread *thread = mem_alloc(sizeof(*thread));
	char *buffer = mem_blocks(REQUEST_BYTES / BLOCK_BYTES + 1);
	pthread_t id;
	int status = -ENOMEM;
	if (thread && buffer) {
		*thread = (struct thread){ .loop = loop, .buffer = buffer };
		status = -pthread_create(&id, NULL, run_thread, thread);
	}
	if (status) {
		free(buffer);
		free(thread);
		return status;
	}
	loop->threads++;
	return 0;
}

static int watch_channel(struct loop *loop)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLONESHOT };
	struct short_lane *lane = loop->server->lane;
	if (epoll_ctl(loop->spares, EPOLL_CTL_ADD, loop->channel, &event))
		return -errno;
	loop->watches_lane = lane_is_busy(lane);
	if (!loop->watches_lane)
		return 0;
	epoll_ctl(loop->spares, EPOLL_CTL_ADD, lane_descriptor(lane), &event);
	/* The alarm makes up for that call if it failed, and for a read that never ends. */
	if (clock_now() >= loop->alarm_time) {
		loop->alarm_time = clock_now() + SECOND;
		timerfd_settime(loop->alarm, 0, &(struct itimerspec){ .it_value.tv_sec = 1 }, NULL);
	}
	return 0;
}

static bool become_reader(struct thread *thread)
{
	struct loop *loop = thread->loop;
	pthread_mutex_lock(&loop->lock);
	loop->busy -= thread->busy;
	thread->busy = false;
	bool vacant = !loop->has_reader;
	if (vacant) {
		epoll_ctl(loop->spares, EPOLL_CTL_DEL, loop->channel, NULL);
		if (loop->watches_lane)
			epoll_ctl(loop->spares, EPOLL_CTL_DEL, lane_descriptor(loop->server->lane),
				  NULL);
		loop->watches_lane = false;
		thread->reads = loop->has_reader = true;
	}
	pthread_mutex_unlock(&loop->lock);
	return vacant;
}

/* If the kernel has no memory for it, the caller is still the reader. */
static void stop_reading(struct thread *thread, bool busy)
{
	struct loop *loop = thread->loop;
	pthread_mutex_lock(&loop->lock);
	if (!watch_channel(loop)) {
		thread->reads = loop->has_reader = false;
		loop->busy += busy;
		thread->busy = busy;
		if (loop->busy == loop->threads && loop->threads < MAX_THREADS)
			add_thread(loop);
	}
	pthread_mutex_unlock(&loop->lock);
}

static void hand_over_reading(void *thread)
{
	stop_reading(thread, true);
}

static ssize_t read_request(const struct loop *loop, void *message)
{
	ssize_t bytes = read(loop->channel, message, REQUEST_BYTES);
	if (bytes >= 0)
		return bytes;
	return errno == EAGAIN || errno == EINTR || errno == ENOENT ? 0 : -errno;
}

/* Returns its size, or 0 if none came, or if a read in the lane arrived first. */
static ssize_t next_request(struct loop *loop, void *message, bool may_poll, struct io **arrived)
{
	ssize_t bytes = read_request(loop, message);
	loop->found_waiting = bytes ? min_u64(loop->found_waiting + 1, BACKLOG) : 0;
	if (bytes || !may_poll)
		return bytes;
	if (loop->unpolled) {
		loop->unpolled--;
		return 0;
	}
	for (uint64_t end = clock_now() + POLL_TIME; !bytes && !*arrived && clock_now() < end;)
		if (!(*arrived = lane_next(loop->server->lane)))
			bytes = read_request(loop, message);
	bool found = bytes || *arrived;
	loop->unpolled = found ? 0 : loop->backoff;
	loop->backoff = found ? 0 : min_u64(loop->backoff * 2 + 1, MAX_UNPOLLED);
	return bytes;
}

static void tell_all_to_stop(struct loop *loop)
{
	loop->stopping = true;
	eventfd_write(loop->stop, 1);
}

static bool needs_hand_over(const struct loop *loop, const void *message)
{
	enum effort effort = protocol_effort(message);
	return effort == EFFORT_LARGE || (effort == EFFORT_SMALL && loop->found_waiting == BACKLOG);
}

/* Does one thing: ends a read from the lane, serves a request, or finds none. */
static ssize_t serve_one(struct thread *thread, bool may_poll)
{
	struct loop *loop = thread->loop;
	void *message = thread->buffer + BLOCK_BYTES - WRITE_HEADER_BYTES;
	struct io *arrived = lane_next(loop->server->lane);
	ssize_t bytes = arrived ? 0 : next_request(loop, message, may_poll, &arrived);
	if (bytes < 0 || (!bytes && !arrived))
		return bytes;
	if (bytes)
		protocol_arrive(loop->server, message);
	set_wait_hook(hand_over_reading, thread);
	if (bytes && needs_hand_over(loop, message))
		about_to_wait();
	if (bytes)
		protocol_serve(loop->server, message);
	else
		fs_read_arrived(arrived);
	set_wait_hook(NULL, NULL);
	return 1;
}

static void serve_while_reader(struct thread *thread)
{
	struct loop *loop = thread->loop;
	for (bool served = false; !loop->stopping; served = true) {
		ssize_t result = serve_one(thread, served);
		if (result < 0) {
			if (result != -ENODEV)
				log_error("cannot hear the kernel: %s", strerror((int)-result));
			tell_all_to_stop(loop);
			eventfd_write(loop->server->ended, 1);
			return;
		}
		if (!result)
			stop_reading(thread, false);
		if (!thread->reads && (!result || !become_reader(thread)))
			return;
	}
}

/* Leaves the count of threads, unless this one is needed. */
static bool retire(struct loop *loop)
{
	pthread_mutex_lock(&loop->lock);
	bool retiring = loop->stopping || loop->threads > loop->busy + LASTING_THREADS;
	bool must_join = retiring && loop->has_retired;
	pthread_t previous = loop->retired;
	if (retiring) {
		loop->threads--;
		loop->has_retired = true;
		loop->retired = pthread_self();
		pthread_cond_signal(&loop->thread_ended);
	}
	pthread_mutex_unlock(&loop->lock);
	if (must_join)
		pthread_join(previous, NULL);
	return retiring;
}

static void *run_thread(void *argument)
{
	struct thread *thread = argument;
	struct loop *loop = thread->loop;
	pthread_setname_np(pthread_self(), "requests");
	for (int timeout = RETIRE_MILLISECONDS;;) {
		struct epoll_event event;
		int events = epoll_wait(loop->spares, &event, 1, timeout);

		if ((loop->stopping || !events) && retire(loop))
			break;
		/* One that was needed sleeps until there is work: an idle daemon never wakes. */
		timeout = events ? RETIRE_MILLISECONDS : -1;
		if (events > 0 && become_reader(thread))
			serve_while_reader(thread);
	}
	free(thread->buffer);
	free(thread);
	return NULL;
}

static int open_loop(struct loop *loop)
{
	struct epoll_event event = { .events = EPOLLIN };
	loop->spares = epoll_create1(EPOLL_CLOEXEC);
	loop->stop = eventfd(0, EFD_CLOEXEC);
	loop->alarm = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
	if (loop->spares < 0 || loop->stop < 0 || loop->alarm < 0 ||
	    epoll_ctl(loop->spares, EPOLL_CTL_ADD, loop->alarm,
		      &(struct epoll_event){ .events = EPOLLIN | EPOLLET }) ||
	    epoll_ctl(loop->spares, EPOLL_CTL_ADD, loop->stop, &event) ||
	    fcntl(loop->channel, F_SETFL, O_NONBLOCK))
		return -errno;
	pthread_mutex_lock(&loop->lock);
	int status = watch_channel(loop);
	if (!status)
		status = add_thread(loop);
	pthread_mutex_unlock(&loop->lock);
	return status;
}

int loop_start(struct server *server, struct loop **started)
{
	struct loop *loop = mem_alloc(sizeof(*loop));
	if (!loop)
		return -ENOMEM;
	*loop = (struct loop){ .server = server, .channel = fuse_session_fd(server->session) };
	lock_init(&loop->lock, LOCK_UNRANKED);
	pthread_cond_init(&loop->thread_ended, NULL);
	server->lane = lane_open(fs_pool(server->fs));
	int status = open_loop(loop);
	if (status)
		loop_stop(loop);
	else
		*started = loop;
	return status;
}

static void drain_lane(struct short_lane *lane)
{
	while (lane_is_busy(lane)) {
		struct io *arrived = lane_next(lane);
		if (arrived)
			fs_read_arrived(arrived);
		else
			usleep(1000);
	}
	lane_close(lane);
}

void loop_stop(struct loop *loop)
{
	if (!loop)
		return;
	tell_all_to_stop(loop);
	pthread_mutex_lock(&loop->lock);
	while (loop->threads)
		pthread_cond_wait(&loop->thread_ended, &loop->lock);
	pthread_mutex_unlock(&loop->lock);
	if (loop->has_retired)
		pthread_join(loop->retired, NULL);
	drain_lane(loop->server->lane);
	close(loop->spares);
	close(loop->stop);
	close(loop->alarm);
	pthread_cond_destroy(&loop->thread_ended);
	pthread_mutex_destroy(&loop->lock);
	free(loop);
}
