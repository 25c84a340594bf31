/* fivectl unmount: returns once the disks are released. */
#include "fivectl.h"

static enum exit_status run(struct invocation *call)
{
	print_answer(call, ask(call, new_request(call, "unmount"), CONTROL_FOREVER, NULL), NULL);
	return EXIT_DONE;
}

const struct subcommand UNMOUNT = {
	.name = "unmount",
	.arguments = "",
	.summary = "unmount, and wait until the disks are released",
	.details =
		"Unmounts the array, and returns once all is durable and the disks are released. "
		"Jobs go on at the next mount. It refuses while a program uses the array.",
	.run = run,
};
