/* fivectl sync: returns once all is durable. */
#include "fivectl.h"

#include <fcntl.h>
#include <unistd.h>

/* Root cannot open another user's mount; the daemon still syncs all that it has been given. */
static int flush_kernel(const struct control_mount *mount)
{
	int root = open(mount->path, O_RDONLY | O_CLOEXEC);
	if (root < 0)
		return 0;
	int err = syncfs(root) ? errno : 0;
	close(root);
	return err;
}

static enum exit_status run(struct invocation *call)
{
	int err = flush_kernel(&call->mount);
	struct json_object *answer = ask(call, new_request(call, "sync"), CONTROL_FOREVER, NULL);
	if (err)
		die(EXIT_FAILED, "some writes did not reach the disks: %s\nsee why: fivectl stats",
		    strerror(err));
	print_answer(call, answer, NULL);
	return EXIT_DONE;
}

const struct subcommand SYNC = {
	.name = "sync",
	.arguments = "",
	.summary = "make all writes durable",
	.details = "Returns once no power cut can lose what has been written. Fails if a buffered "
		   "write was lost.",
	.run = run,
};
