/* fivectl cancel: ends jobs early. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	print_answer(call, steer_jobs(call), print_jobs);
	return EXIT_DONE;
}

const struct subcommand CANCEL = {
	.name = "cancel",
	.arguments = "[JOB]",
	.summary = "end a job, or all jobs",
	.details = "Ends a job, or all. The moves that it has finished stay, and a disk that it "
		   "was emptying stays a member.",
	.most = 1,
	.run = run,
};
