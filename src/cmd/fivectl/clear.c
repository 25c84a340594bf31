/* fivectl clear: resets error counts. */
#include "fivectl.h"

static void print_outcome(const struct invocation *call, struct json_object *answer UNUSED)
{
	printf("The error counts of %s are cleared.\n", call->count ? "the disk" : "all disks");
}

static enum exit_status run(struct invocation *call)
{
	uint64_t disk = call->count ? find_disk(call, call->arguments[0]) : 0;
	struct json_object *request = new_request(call, "clear");
	if (call->count)
		message_put_count(request, "disk", disk);
	print_answer(call, ask(call, request, CONTROL_FOREVER, NULL), print_outcome);
	return EXIT_DONE;
}

const struct subcommand CLEAR = {
	.name = "clear",
	.arguments = "[DISK]",
	.summary = "reset error counts",
	.details = "Resets the error counts of DISK, or of every member, for example after a cable "
		   "was changed. A disk that was slow, or was kept out because it kept failing, "
		   "gets another chance. Damaged files stay listed.",
	.most = 1,
	.run = run,
};
