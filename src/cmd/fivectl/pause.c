/* fivectl pause: holds back background work. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	print_answer(call, steer_jobs(call), print_jobs);
	return EXIT_DONE;
}

const struct subcommand PAUSE = {
	.name = "pause",
	.arguments = "[JOB]",
	.summary = "hold back a job, or all background work",
	.details = "Pauses a job. Without JOB it pauses all, and automatic migration too, until "
		   "fivectl resume.",
	.most = 1,
	.run = run,
};
