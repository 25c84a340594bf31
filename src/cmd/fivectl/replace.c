/* fivectl replace: puts a new disk in an old one's place. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	struct json_object *job = new_job(call, call->arguments[0]);
	put_device(job, call->arguments[1]);
	return run_job(call, job);
}

const struct subcommand REPLACE = {
	.name = "replace",
	.arguments = "DISK DEVICE",
	.summary = "put a new disk in the place of another",
	.details = "Adds DEVICE, moves or rebuilds what DISK held, and takes DISK out of the "
		   "array. DISK is an id or a path, and may be missing or failed.",
	.least = 2,
	.most = 2,
	.options = TAKES(FORCE) | TAKES(ACCEPT_LOSS) | PLANNED_JOB_OPTIONS,
	.run = run,
};
