/* fivectl resume: lets paused work go on. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	print_answer(call, steer_jobs(call), print_jobs);
	return EXIT_DONE;
}

const struct subcommand RESUME = {
	.name = "resume",
	.arguments = "[JOB]",
	.summary = "let paused work go on",
	.details = "Resumes a job or, without JOB, all background work.",
	.most = 1,
	.run = run,
};
