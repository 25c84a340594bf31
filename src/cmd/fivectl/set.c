/* fivectl set: gives hints to a file or a directory. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	struct json_object *request = new_request(call, "set");
	put_assignments(request, call, 1);
	print_answer(call, ask(call, request, CONTROL_FOREVER, NULL), NULL);
	return EXIT_DONE;
}

const struct subcommand SET = {
	.name = "set",
	.arguments = "PATH KEY=VALUE...",
	.summary = "give hints to a file or a directory",
	.details =
		"Gives hints to a file, or to a directory and all that is created under it. They "
		"shape new data; fivectl restripe applies them to old. KEY=default removes one.",
	.least = 2,
	.most = ANY_NUMBER,
	.takes_path = true,
	.settings = SCOPE_HINT,
	.run = run,
};
