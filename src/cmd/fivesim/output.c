/* Numbers, tables and JSON. */
#include "fivesim.h"

#include <libsmartcols.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum { ROW_BYTES = 1024 };

/* Half an answer is of no use, so running out of memory here ends the program. */
static void require(bool done)
{
	if (done)
		return;
	error_print(&(struct error){ "out of memory" });
	exit(EXIT_FAILURE);
}

struct number_text number(double value)
{
	struct number_text result;
	double size = fabs(value);
	int decimals = size < 0.0005 || size >= 99.95 ? 0
		       : size >= 9.995		      ? 1
		       : size >= 0.9995		      ? 2
						      : 3;
	snprintf(result.text, sizeof(result.text), "%.*f", decimals, size < 0.0005 ? 0 : value);
	return result;
}

struct number_text duration(double seconds)
{
	struct number_text result;
	bool long_one = seconds >= 0.9995;
	snprintf(result.text, sizeof(result.text), "%.40s %s",
		 number(long_one ? seconds : seconds * 1000).text, long_one ? "s" : "ms");
	return result;
}

struct libscols_table *table_start(const char *headings)
{
	struct libscols_table *table = scols_new_table();
	require(table && !scols_table_set_column_separator(table, "  "));
	scols_table_set_termforce(table, SCOLS_TERMFORCE_NEVER);
	char text[ROW_BYTES], *rest = text;
	snprintf(text, sizeof(text), "%s", headings);
	while (rest) {
		const char *heading = strsep(&rest, "\t");
		bool right = *heading == '>';
		require(scols_table_new_column(table, heading + right, 0,
					       right ? SCOLS_FL_RIGHT : 0));
	}
	return table;
}

void table_row(struct libscols_table *table, const char *format, ...)
{
	char text[ROW_BYTES], *rest = text;
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	struct libscols_line *line = scols_table_new_line(table, NULL);
	require(line);
	for (size_t column = 0; rest; column++)
		require(!scols_line_set_data(line, column, strsep(&rest, "\t")));
}

void table_end(struct libscols_table *table)
{
	require(!scols_print_table(table));
	scols_unref_table(table);
}

static json_object *put(json_object *object, const char *key, json_object *value)
{
	require(value && !json_object_object_add(object, key, value));
	return value;
}

void put_number(json_object *object, const char *key, double value)
{
	char text[32];
	snprintf(text, sizeof(text), "%.6g", value);
	if (isfinite(value))
		put(object, key, json_object_new_double_s(value, text));
	else
		require(!json_object_object_add(object, key, NULL));
}

void put_count(json_object *object, const char *key, uint64_t value)
{
	put(object, key, json_object_new_uint64(value));
}

void put_text(json_object *object, const char *key, const char *value)
{
	put(object, key, json_object_new_string(value));
}

void put_flag(json_object *object, const char *key, bool value)
{
	put(object, key, json_object_new_boolean(value));
}

json_object *put_array(json_object *object, const char *key)
{
	return put(object, key, json_object_new_array());
}

json_object *json_start(void)
{
	json_object *object = json_object_new_object();
	require(object);
	return object;
}

json_object *append_object(json_object *array)
{
	json_object *object = json_start();
	require(!json_object_array_add(array, object));
	return object;
}

void json_end(json_object *root)
{
	const char *text = json_object_to_json_string_ext(
		root,
		JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED | JSON_C_TO_STRING_NOSLASHESCAPE);
	require(text);
	puts(text);
	json_object_put(root);
}
