/* fivectl add: brings a disk into the array. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	struct json_object *job = new_job(call, NULL);
	put_device(job, call->arguments[0]);
	return run_job(call, job);
}

const struct subcommand ADD = {
	.name = "add",
	.arguments = "DEVICE",
	.summary = "add a disk, and spread data onto it",
	.details = "Adds a blank block device or image file. Its space is usable at once, and the "
		   "job spreads old data onto it.",
	.least = 1,
	.most = 1,
	.options = TAKES(FORCE) | PLANNED_JOB_OPTIONS,
	.run = run,
};
