/* Time, real or stepped by a test. */
#include <fivefs/base.h>

#include <stdatomic.h>
#include <time.h>

static const uint64_t FAKE_START = 1700000000 * SECOND;
static _Atomic uint64_t fake_time, skipped, wall_setback;

static uint64_t real_time(clockid_t clock)
{
	struct timespec time;
	clock_gettime(clock, &time);
	return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

uint64_t real_now(void)
{
	return real_time(CLOCK_MONOTONIC) + skipped;
}

uint64_t clock_now(void)
{
	uint64_t fake = fake_time;
	return fake ? fake : real_now();
}

uint64_t clock_wall(void)
{
	uint64_t fake = fake_time;
	return fake ? fake - wall_setback : real_time(CLOCK_REALTIME);
}

void clock_set_back(uint64_t nanoseconds)
{
	wall_setback = nanoseconds;
}

void clock_advance(uint64_t nanoseconds)
{
	uint64_t real = 0;
	atomic_compare_exchange_strong(&fake_time, &real, FAKE_START);
	fake_time += nanoseconds;
}

void clock_skip(uint64_t nanoseconds)
{
	skipped += nanoseconds;
	if (fake_time)
		fake_time += nanoseconds;
}

void cond_init(pthread_cond_t *cond)
{
	pthread_condattr_t attributes;
	pthread_condattr_init(&attributes);
	pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
	pthread_cond_init(cond, &attributes);
	pthread_condattr_destroy(&attributes);
}

bool cond_wait_for(pthread_cond_t *cond, pthread_mutex_t *mutex, uint64_t nanoseconds)
{
	about_to_wait();
	uint64_t deadline = real_time(CLOCK_MONOTONIC) + nanoseconds;
	struct timespec until = { (time_t)(deadline / SECOND), (long)(deadline % SECOND) };
	return pthread_cond_timedwait(cond, mutex, &until) != ETIMEDOUT;
}
