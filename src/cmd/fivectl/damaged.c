/* fivectl damaged: the paths and ranges that are lost. */
#include "fivectl.h"

#include <inttypes.h>
#include <unistd.h>

enum { FEW_RANGES = 4 };

/* The daemon sends a file with very many ranges in several items. */
static void join_items(struct json_object *answer)
{
	struct json_object *items = json_object_get(message_get(answer, "files")), *ranges = NULL;
	struct json_object *files = must(message_put_list(answer, "files"));
	int err = 0;
	message_for_each(item, items) {
		if (ranges && message_flag(item, "continued")) {
			message_for_each(range, message_get(item, "ranges"))
				err |= json_object_array_add(ranges, json_object_get(range));
		} else {
			err |= json_object_array_add(files, json_object_get(item));
			ranges = message_get(item, "ranges");
			ranges = message_length(ranges) ? ranges : NULL;
		}
	}
	json_object_put(items);
	if (err)
		must(NULL);
}

/* A lost disk takes a run from every row of a striped file, which would fill many screens. */
static void add_ranges(struct table *table, struct json_object *file)
{
	struct json_object *ranges = message_get(file, "ranges");
	size_t count = message_length(ranges);
	size_t listed = isatty(STDOUT_FILENO) && count > FEW_RANGES ? FEW_RANGES - 1 : count;
	for (size_t i = 0; i < listed; i++) {
		for (size_t part = 0; part < 2; part++)
			table_cell(table, PLAIN, "%" PRIu64,
				   json_object_get_uint64(message_at(message_at(ranges, i), part)));
		table_file_cell(table, file, INT_MAX);
	}
	if (listed == count)
		return;
	table_cell(table, DIM, "...");
	table_cell(table, DIM, "...");
	table_cell(table, DIM, "(%s more ranges; a pipe gets them all)",
		   format_count(count - listed).text);
}

static void print_files(const struct invocation *call UNUSED, struct json_object *answer)
{
	struct json_object *files = message_get(answer, "files");
	size_t count = message_length(files);
	if (!count) {
		puts("no file is known to be damaged");
		return;
	}
	struct table table = table_new((const char *[]){ ">OFFSET", ">LENGTH", "FILE", NULL });
	uint64_t lost = 0;
	message_for_each(file, files) {
		add_ranges(&table, file);
		message_for_each(range, message_get(file, "ranges"))
			lost += json_object_get_uint64(message_at(range, 1));
	}
	table_print(&table);
	printf("\n%s%s cannot be read%s at %s path%s. --null lists them for a restore.\n",
	       paint(RED), size_format(lost).text, paint(PLAIN), format_count(count).text,
	       plural(count));
}

static enum exit_status run(struct invocation *call)
{
	struct json_object *answer =
		ask(call, new_request(call, "damaged"), CONTROL_FOREVER, "files");
	join_items(answer);
	if (!call->options[OPTION_NULL]) {
		print_answer(call, answer, print_files);
		return EXIT_DONE;
	}
	message_for_each(file, message_get(answer, "files")) {
		const char *path = message_text(file, "path");
		printf("%s%c", isatty(STDOUT_FILENO) ? shown(path) : path, 0);
	}
	return EXIT_DONE;
}

const struct subcommand DAMAGED = {
	.name = "damaged",
	.arguments = "",
	.summary = "list the paths and ranges that are lost",
	.details =
		"Lists the ranges, in bytes, that give an I/O error: those whose every copy is on "
		"a lost disk or has been found bad. Paths are relative to the mount point. It "
		"reads no data; fivectl scrub finds rot that nobody has met yet.",
	.options = TAKES(NULL),
	.run = run,
};
