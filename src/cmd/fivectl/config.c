/* fivectl config: shows or changes the array's settings. */
#include "fivectl.h"

static void print_settings(const struct invocation *call UNUSED, struct json_object *answer)
{
	struct json_object *settings = message_get(answer, "settings");
	struct table table = table_new((const char *[]){ "KEY", "VALUE", "FROM", NULL });
	for (enum setting key = 0; key < SETTING_COUNT; key++) {
		const char *name = setting_name(key);
		if (!message_get(settings, name))
			continue;
		bool given = message_get(message_get(answer, "given"), name);
		table_cell(&table, PLAIN, "%s", name);
		table_cell(&table, given ? BOLD : PLAIN, "%s", message_text(settings, name));
		table_cell(&table, given ? PLAIN : DIM, "%s", given ? "set" : "default");
	}
	table_print(&table);
}

static enum exit_status run(struct invocation *call)
{
	struct json_object *request = new_request(call, call->count ? "configure" : "config");
	if (call->count)
		put_assignments(request, call, 0);
	print_answer(call, ask(call, request, CONTROL_FOREVER, NULL), print_settings);
	return EXIT_DONE;
}

const struct subcommand CONFIG = {
	.name = "config",
	.arguments = "[KEY=VALUE...]",
	.summary = "show or change the array's settings",
	.details = "Shows the array's settings, or changes them live and for good: all of them or, "
		   "if one is wrong, none. KEY=default goes back to the default.",
	.most = ANY_NUMBER,
	.settings = SCOPE_ARRAY,
	.run = run,
};
