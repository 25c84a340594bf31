/* fivectl restripe: gives files the shape that suits them. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	return run_job(call, new_job(call, NULL));
}

const struct subcommand RESTRIPE = {
	.name = "restripe",
	.arguments = "PATH",
	.summary = "give files the shape that suits them now",
	.details = "Gives a file, or each file below a directory, the shape that its hints and its "
		   "measured requests call for, and merges small regions.",
	.least = 1,
	.most = 1,
	.takes_path = true,
	.options = PLANNED_JOB_OPTIONS,
	.run = run,
};
