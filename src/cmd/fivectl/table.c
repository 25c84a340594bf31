/* Tables, laid out by libsmartcols. */
#include "fivectl.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

struct table table_new(const char *const *headings)
{
	struct libscols_table *table = must(scols_new_table());
	scols_table_enable_colors(table, has_colour());
	scols_table_enable_noencoding(table, true);
	scols_table_set_column_separator(table, "  ");
	scols_table_set_termforce(table, SCOLS_TERMFORCE_NEVER); /* never drop or cut a column */
	for (; *headings; headings++) {
		bool right = **headings == '>';
		must(scols_table_new_column(table, *headings + right, 0,
					    right ? SCOLS_FL_RIGHT : 0));
	}
	return (struct table){ .table = table };
}

void table_cell(struct table *table, enum colour colour, const char *format, ...)
{
	if (!table->column)
		table->line = must(scols_table_new_line(table->table, NULL));
	char *text;
	va_list arguments;
	va_start(arguments, format);
	int length = vasprintf(&text, format, arguments);
	va_end(arguments);
	struct libscols_cell *cell = scols_line_get_cell(table->line, table->column);
	scols_cell_refer_data(cell, must(length < 0 ? NULL : text));
	if (colour != PLAIN && has_colour())
		scols_cell_set_color(cell, paint(colour));
	table->column = (table->column + 1) % scols_table_get_ncols(table->table);
}

void table_file_cell(struct table *table, struct json_object *entry, int columns)
{
	const char *path = message_text(entry, "path");
	if (!isatty(STDOUT_FILENO))
		columns = PATH_MAX; /* no program could open more */
	if (!*path && message_get(entry, "inode"))
		table_cell(table, DIM, "(inode %" PRIu64 ")", message_count(entry, "inode"));
	else if (text_columns(path) > columns)
		table_cell(table, PLAIN, "...%s", text_tail(path, columns - (int)strlen("...")));
	else
		table_cell(table, PLAIN, "%s", path);
}

void table_print(struct table *table)
{
	scols_print_table(table->table);
	scols_unref_table(table->table);
}
