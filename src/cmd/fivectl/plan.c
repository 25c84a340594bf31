/* What --dry-run prints: the moves, and what they would cost and gain. */
#include "fivectl.h"

#include <inttypes.h>
#include <unistd.h>

enum { COLUMNS_BEFORE_FILE = 52 };

static void add_move(struct table *table, struct json_object *move)
{
	if (message_get(move, "from") && !message_get(move, "to"))
		table_cell(table, PLAIN, "%" PRIu64 " -> any", message_count(move, "from"));
	else if (message_get(move, "from"))
		table_cell(table, PLAIN, "%" PRIu64 " -> %" PRIu64, message_count(move, "from"),
			   message_count(move, "to"));
	else
		table_cell(table, PLAIN, "reshape");
	table_cell(table, PLAIN, "%s", format_size(move, "bytes").text);
	table_cell(table, PLAIN, "%s", format_seconds(message_number(move, "cost_ms") / 1000).text);
	table_cell(table, PLAIN, "%s",
		   format_seconds(message_number(move, "benefit_ms") / 1000).text);
	table_cell(table, PLAIN, "%s", format_size(move, "offset").text);
	table_file_cell(table, move, terminal_columns(STDOUT_FILENO) - COLUMNS_BEFORE_FILE);
}

void print_plan(const struct invocation *call UNUSED, struct json_object *plan)
{
	struct json_object *moves = message_get(plan, "moves");
	uint64_t count = message_count(plan, "move_count");
	if (count) {
		struct table table = table_new((const char *[]){
			"DISKS", ">SIZE", ">COST", ">BENEFIT", ">OFFSET", "FILE", NULL });
		message_for_each(move, moves)
			add_move(&table, move);
		table_print(&table);
		if (count > message_length(moves))
			printf("and %s more\n", format_count(count - message_length(moves)).text);
		printf("\n%s move%s of %s: %s to copy, %s of waiting saved\n",
		       format_count(count).text, plural(count), format_size(plan, "bytes").text,
		       format_seconds(message_number(plan, "cost_ms") / 1000).text,
		       format_seconds(message_number(plan, "benefit_ms") / 1000).text);
	} else {
		puts("nothing to move");
	}
	if (*message_text(plan, "gain"))
		print_wrapped("", message_text(plan, "gain"));
}
