/* The check of the lock order, which every build of this test has. */
#ifndef FIVEFS_CHECKS
#define FIVEFS_CHECKS
#endif
#include "../../src/base/locks.c" // NOLINT(bugprone-suspicious-include)
#include "../support/testing.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static bool aborts(enum lock_rank first, enum lock_rank second, bool takes_second)
{
	int status;
	pid_t child = fork();
	if (!child) {
		pthread_mutex_t outer, inner;
		setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });
		signal(SIGABRT, SIG_DFL);
		close(STDERR_FILENO);
		lock_init(&outer, first);
		lock_init(&inner, second);
		pthread_mutex_lock(&outer);
		if (takes_second)
			pthread_mutex_lock(&inner);
		assert_held(&inner);
		_exit(0);
	}
	must_give(waitpid(child, &status, 0), child);
	return WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
}

static void only_the_written_order_is_allowed(void **state UNUSED)
{
	assert_false(aborts(LOCK_INODE, LOCK_STORE, true));
	assert_false(aborts(LOCK_INODE, LOCK_INODE, true));
	assert_true(aborts(LOCK_STORE, LOCK_INODE, true));
	assert_true(aborts(LOCK_LEAF, LOCK_LEAF, true));
	assert_true(aborts(LOCK_INODE, LOCK_STORE, false));
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(only_the_written_order_is_allowed) };
	return cmocka_run_group_tests(tests, NULL, NULL);
}
