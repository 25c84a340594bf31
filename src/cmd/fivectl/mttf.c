/* fivectl mttf: how long each disk is expected to last. */
#include "fivectl.h"

#include <inttypes.h>

static void print_disks(const struct invocation *call UNUSED, struct json_object *answer)
{
	struct table table = table_new((const char *[]){ ">ID", ">HOURS", "DEVICE", NULL });
	message_for_each(disk, message_get(answer, "disks")) {
		table_cell(&table, PLAIN, "%" PRIu64, message_count(disk, "id"));
		table_cell(&table, PLAIN, "%s",
			   format_count(message_count(disk, "mttf_hours")).text);
		table_file_cell(&table, disk, INT_MAX);
	}
	table_print(&table);
}

static void change(struct invocation *call)
{
	struct settings hint = { 0 }; /* mttdl is read in just the same way */
	if (call->count != 2 || settings_set(&hint, SCOPE_HINT, "mttdl", call->arguments[1], NULL))
		die(EXIT_USAGE, "give a disk, and hours or a time such as 200y\nfor example: "
				"fivectl mttf 0 2500000");
	uint64_t disk = find_disk(call, call->arguments[0]);
	struct json_object *request = new_request(call, "mttf");
	message_put_count(request, "disk", disk);
	message_put_count(request, "hours", settings_get(&hint, SET_MTTDL));
	ask(call, request, CONTROL_FOREVER, NULL);
}

static enum exit_status run(struct invocation *call)
{
	if (call->count)
		change(call);
	print_answer(call, ask(call, new_request(call, "stats"), PROMPTLY, NULL), print_disks);
	return EXIT_DONE;
}

const struct subcommand MTTF = {
	.name = "mttf",
	.arguments = "[DISK HOURS]",
	.summary = "show or set the disks' mean times to failure",
	.details =
		"Shows each disk's mean time to failure, or stores one from its data sheet. From "
		"these come the mean time to data loss in fivectl layout, and the disks that a "
		"file with an mttdl hint may use.",
	.most = 2,
	.run = run,
};
