/* fivectl stats: the array's state, each disk's figures, and what to do if something is wrong. */
#include "fivectl.h"

#include <inttypes.h>
#include <unistd.h>

enum { COLUMNS_BEFORE_PATH = 62 };

static void print_summary(const struct invocation *call, struct json_object *stats)
{
	const char *state = message_text(stats, "state"), *label = message_text(stats, "label");
	size_t disks = message_length(message_get(stats, "disks"));
	uint64_t size = 0, copies = message_count(stats, "copies");
	message_for_each(disk, message_get(stats, "disks"))
		size += message_count(disk, "size");
	printf("%s%s%s", paint(BOLD), shown(call->mount.path), paint(PLAIN));
	if (*label)
		printf(" (%s)", label);
	printf(" is %s%s%s\n", paint(colour_of_state(state)), state, paint(PLAIN));
	printf("%zu disk%s, %s in all; room for %s in %" PRIu64 " cop%s; %s moved\n\n", disks,
	       plural(disks), size_format(size).text, format_size(stats, "available").text, copies,
	       copies == 1 ? "y" : "ies", format_size(stats, "moved_bytes").text);
}

static void add_disk(struct table *table, struct json_object *disk)
{
	const char *state = message_text(disk, "state");
	double heat = message_number(disk, "heat");
	uint64_t reads = message_count(disk, "read_errors");
	uint64_t writes = message_count(disk, "write_errors");
	uint64_t checksums = message_count(disk, "checksum_errors");
	table_cell(table, PLAIN, "%" PRIu64, message_count(disk, "id"));
	table_cell(table, colour_of_state(state), "%s", state);
	table_cell(table, PLAIN, "%s", format_size(disk, "size").text);
	table_cell(table, PLAIN, "%s", format_size(disk, "free").text);
	table_cell(table, colour_of_heat(heat), "%s %3.0f%%", format_bar(heat, 5).text, 100 * heat);
	table_cell(table, PLAIN, "%" PRIu64, message_count(disk, "queue"));
	if (reads || writes || checksums)
		table_cell(table, RED, "%" PRIu64 "/%" PRIu64 "/%" PRIu64, reads, writes,
			   checksums);
	else
		table_cell(table, PLAIN, "0");
	table_file_cell(table, disk, terminal_columns(STDOUT_FILENO) - COLUMNS_BEFORE_PATH);
}

static void print_disks(struct json_object *disks)
{
	struct table table = table_new((const char *[]){ ">ID", "STATE", ">SIZE", ">FREE", "HEAT",
							 ">QUEUE", ">ERRORS", "DEVICE", NULL });
	bool errors = false;
	message_for_each(disk, disks) {
		add_disk(&table, disk);
		errors |= message_count(disk, "read_errors") ||
			  message_count(disk, "write_errors") ||
			  message_count(disk, "checksum_errors");
	}
	table_print(&table);
	if (errors)
		printf("%sErrors are read/write/checksum.%s\n", paint(DIM), paint(PLAIN));
}

static void print_stats(const struct invocation *call, struct json_object *stats)
{
	print_summary(call, stats);
	print_disks(message_get(stats, "disks"));
	if (message_get(stats, "no_uring_reason"))
		printf("Threads stand in for io_uring, and are slower: %s.\n",
		       message_text(stats, "no_uring_reason"));
	message_for_each(problem, message_get(stats, "problems")) {
		putchar('\n');
		print_wrapped("problem: ", message_text(problem, "condition"));
		print_wrapped(" effect: ", message_text(problem, "effect"));
		print_advice("   next: ", message_text(problem, "action"));
	}
	print_active_jobs(stats);
}

static enum exit_status run(struct invocation *call)
{
	struct json_object *stats = ask(call, new_request(call, "stats"), PROMPTLY, NULL);
	if (call->options[OPTION_PROMETHEUS])
		print_prometheus(&call->mount, stats);
	else
		print_answer(call, stats, print_stats);
	return strcmp(message_text(stats, "state"), "healthy") != 0 ? EXIT_UNHEALTHY : EXIT_DONE;
}

const struct subcommand STATS = {
	.name = "stats",
	.arguments = "",
	.summary = "state, space, heat, load and errors of each disk",
	.details = "Shows the array's state and each disk's space, heat, load and errors. Heat is "
		   "the share of its time that programs have lately kept a disk busy. If something "
		   "is wrong, it says what that means and what to run next, and exits with 3.",
	.options = TAKES(PROMETHEUS),
	.run = run,
};
