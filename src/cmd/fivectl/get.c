/* fivectl get: the hints that hold for a file or a directory, and where each comes from. */
#include "fivectl.h"

static void print_hints(const struct invocation *call UNUSED, struct json_object *answer)
{
	struct json_object *effective = message_get(answer, "effective");
	struct table table = table_new((const char *[]){ "KEY", "VALUE", "FROM", NULL });
	for (enum setting key = 0; key < SETTING_COUNT; key++) {
		const char *name = setting_name(key);
		if (!message_get(effective, name))
			continue;
		bool own = message_get(message_get(answer, "hints"), name);
		const char *source = own ? "here" : "inherited";
		bool given = message_get(message_get(answer, "given"), name);
		table_cell(&table, PLAIN, "%s", name);
		table_cell(&table, own ? BOLD : PLAIN, "%s", message_text(effective, name));
		table_cell(&table, given ? PLAIN : DIM, "%s", given ? source : "default");
	}
	table_print(&table);
}

static enum exit_status run(struct invocation *call)
{
	print_answer(call, ask(call, new_request(call, "get"), CONTROL_FOREVER, NULL), print_hints);
	return EXIT_DONE;
}

const struct subcommand GET = {
	.name = "get",
	.arguments = "PATH",
	.summary = "show the hints of a file or a directory",
	.details = "Shows the hints that hold for a file or a directory: its own, those that it "
		   "inherits from a directory or the array, and the defaults.",
	.least = 1,
	.most = 1,
	.takes_path = true,
	.run = run,
};
