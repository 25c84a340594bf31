/* Going into the background, with a parent that waits to say how the mount went. */
#include "server.h"

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int to_parent = -1;

static _Noreturn void await_child(pid_t child, int from_child)
{
	char ready;
	if (TEMP_FAILURE_RETRY(read(from_child, &ready, 1)) == 1)
		_exit(EXIT_SUCCESS);
	int status = 0;
	TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
	if (WIFSIGNALED(status))
		log_error("the daemon died while starting: %s", strsignal(WTERMSIG(status)));
	_exit(WIFEXITED(status) && WEXITSTATUS(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

int daemon_detach(struct error *error)
{
	/* An inherited pipe or lock would stay held for as long as the array is mounted. */
	closefrom(STDERR_FILENO + 1);
	int ends[2];
	if (pipe2(ends, O_CLOEXEC))
		return fail(error, -errno, "cannot make a pipe: %s", strerror(errno));
	pid_t child = fork();
	if (child < 0)
		return fail(error, -errno, "cannot start the daemon: %s", strerror(errno));
	if (child) {
		close(ends[1]);
		await_child(child, ends[0]);
	}
	close(ends[0]);
	to_parent = ends[1];
	return 0;
}

void background_ready(void)
{
	if (to_parent < 0)
		return;
	setsid();
	log_to(LOG_TO_SYSLOG);
	int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
	if (nothing >= 0) {
		for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
			dup2(nothing, stream);
		close(nothing);
	}
	if (write(to_parent, "", 1) != 1)
		log_notice("the command that asked for this mount has gone");
	close(to_parent);
	to_parent = -1;
}
