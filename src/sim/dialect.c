/* Recognises a trace's format from its first lines. */
#include "dialect.h"

#include <string.h>

enum { MOST_TITLE_LINES = 50, SAMPLE_LINES = 1000 };

static const char SEPARATORS[] = ",;\t| ";
static const char ADVICE[] = "start it with a header that names each column and its unit, such as "
			     "time_s,op,offset_bytes,size_bytes or time_us,op,lba,sectors";

struct detection {
	struct lines *lines;
	struct dialect *dialect;
	struct error *error;
	const struct format *named; /* by the header, but the first row must agree */
	bool has_header;
	bool explained;		   /* `error` says why some line was not taken */
	struct dialect in_comment; /* a header behind '#', for rows of no known format */
};

static void adopt(struct dialect *dialect, const struct format *format)
{
	struct dialect found = *dialect;
	*dialect = format->dialect;
	dialect->notation = found.notation;
	dialect->first_line = found.first_line;
}

static const struct format *format_of_header(const char *line)
{
	const struct format *format;
	for (size_t i = 0; (format = format_at(i)) && !format_fits_header(format, line); i++)
		;
	return format;
}

/* MSR Cambridge's columns may have been reordered, and still count ticks of 100 ns. */
static void assume_msr_units(struct dialect *dialect, const struct fields *fields)
{
	if (!unit_is_assumed(dialect, COLUMN_TIME) || dialect->field_of[COLUMN_HOST] < 0 ||
	    !strcasestr(field_in(dialect, fields, COLUMN_FILE), "number"))
		return;
	const struct dialect *msr = &format_at(0)->dialect;
	dialect->name = msr->name;
	dialect->unit[COLUMN_TIME] = dialect->unit[COLUMN_LATENCY] = msr->unit[COLUMN_TIME];
	dialect->assumed &= ~(1U << COLUMN_TIME);
}

/* Returns 1 if the line is a header. One that nearly is leaves its fault in `error`. */
static int try_header(struct detection *detection, const struct fields *fields, char separator)
{
	const struct lines *lines = detection->lines;
	struct dialect *dialect = detection->dialect;
	int twice;
	unsigned required = header_read(fields, dialect, &twice);
	dialect->notation.separator = separator;
	dialect->first_line = lines->number + 1;
	detection->named = format_of_header(lines->text);
	const struct format *named = detection->named;
	if (named && named->by_header && fields->count >= 4) {
		adopt(dialect, named);
		dialect->notation.separator = named->separators ? *named->separators : separator;
		return 1;
	}
	if (required < 2)
		return 0;
	if (fields->overflowed)
		return lines_fail(lines, detection->error,
				  "the header has more than %d columns\nkeep those that are needed",
				  MAX_FIELDS);
	for (int column = 0; column <= COLUMN_SIZE; column++) {
		if (dialect->field_of[column] >= 0)
			continue;
		detection->explained = true;
		lines_fail(lines, detection->error,
			   "the header has no column for the %s\nname the columns time, op, offset "
			   "(or lbn) and size",
			   COLUMN_NAMES[column]);
		return 0;
	}
	if (twice >= 0)
		return lines_fail(lines, detection->error,
				  "the column \"%s\" means the same as an earlier one\n"
				  "rename the one that should be ignored",
				  fields->at[twice]);
	assume_msr_units(dialect, fields);
	return 1;
}

static void try_comment(struct detection *detection)
{
	struct fields fields;
	for (const char *separator = SEPARATORS; *separator; separator++) {
		struct dialect dialect;
		int twice;
		fields_split(&fields, detection->lines->text + 1, *separator);
		if (header_read(&fields, &dialect, &twice) > COLUMN_SIZE && twice < 0) {
			dialect.notation.separator = *separator;
			detection->in_comment = dialect;
			return;
		}
	}
}

static bool try_bare_row(struct detection *detection, const struct fields *fields, char separator)
{
	const struct format *format;
	for (size_t i = 0; (format = format_at(i)) && !format_fits_row(format, fields, separator);)
		i++;
	if (!format)
		return false;
	*detection->dialect = format->dialect;
	detection->dialect->notation.separator = separator;
	detection->dialect->first_line = detection->lines->number;
	return true;
}

/* Returns 1 for a header or a first row, and 0 for what may be a title. */
static int try_line(struct detection *detection)
{
	const struct lines *lines = detection->lines;
	struct fields fields;
	unsigned most_numbers = 0;
	for (const char *separator = SEPARATORS; *separator; separator++) {
		fields_split(&fields, lines->text, *separator);
		int found = try_header(detection, &fields, *separator);
		detection->has_header = found;
		if (found || try_bare_row(detection, &fields, *separator))
			return found ? found : 1;
		unsigned numbers = 0;
		for (unsigned i = 0; i < fields.count; i++)
			numbers += cell_is_number(fields.at[i]);
		most_numbers = max_u64(most_numbers, numbers);
	}
	if (most_numbers < 3 || detection->explained)
		return 0;
	if (detection->in_comment.name) {
		*detection->dialect = detection->in_comment;
		detection->dialect->first_line = lines->number;
		return 1;
	}
	detection->explained = true;
	lines_fail(lines, detection->error, "neither a header, nor a row of a known format\n%s",
		   ADVICE);
	return 0;
}

/* Whatever stands above a header is a title. Above a bare row, it might be a damaged request. */
static int find_start(struct detection *detection)
{
	struct lines *lines = detection->lines;
	int found = 0;
	for (unsigned titles = 0; !found && titles <= MOST_TITLE_LINES;) {
		int got = lines_next(lines, detection->error);
		if (got < 0)
			return got;
		if (!got)
			break;
		if (lines_at_comment(lines)) {
			try_comment(detection);
		} else if (*lines->text) {
			found = try_line(detection);
			titles++;
		}
	}
	if (found < 0 || (detection->explained && !detection->has_header))
		return -EINVAL;
	if (found)
		return 0;
	return fail(detection->error, -EINVAL,
		    "%s has no header and no requests in its first %d lines\n%s",
		    lines->source.path, MOST_TITLE_LINES, ADVICE);
}

/* Of a request's events, the earliest that the trace has: queued, issued, inserted, completed. */
static void choose_action(struct dialect *dialect, const struct fields *fields)
{
	static const char ACTIONS[] = "QDIC";
	if (fields->count <= BLKPARSE_PLUS_FIELD || fields->at[BLKPARSE_ACTION_FIELD][1])
		return;
	const char *action = strchr(ACTIONS, *fields->at[BLKPARSE_ACTION_FIELD]);
	if (action && action < strchr(ACTIONS, dialect->action))
		dialect->action = *action;
}

/* Returns whether the line below the header is a row of units, and so no request. */
static bool read_first_row(struct detection *detection, const struct fields *fields)
{
	struct dialect *dialect = detection->dialect;
	const struct format *named = detection->named;
	if (header_read_units(fields, dialect))
		return true;
	if (named && format_fits_row(named, fields, dialect->notation.separator))
		adopt(dialect, named);
	return false;
}

/* What the first line cannot tell: units, marks between thousands, and blkparse's events. */
static int sample_rows(struct detection *detection)
{
	struct lines *lines = detection->lines;
	struct dialect *dialect = detection->dialect;
	struct fields fields;
	bool first = detection->has_header;
	int got = 0;
	lines_rewind(lines);
	while (lines->number < dialect->first_line + SAMPLE_LINES &&
	       (got = lines_next(lines, detection->error)) > 0) {
		fields_split(&fields, lines->text, dialect->notation.separator);
		if (lines->number < dialect->first_line || lines_at_comment(lines) ||
		    row_is_blank(&fields))
			continue;
		if (first && read_first_row(detection, &fields))
			dialect->first_line = lines->number + 1;
		first = false;
		if (dialect->ops == OPS_BLKPARSE)
			choose_action(dialect, &fields);
		for (int column = 0; column <= COLUMN_SIZE && !dialect->notation.group_mark;
		     column++)
			dialect->notation.group_mark =
				cell_group_mark(field_in(dialect, &fields, column));
	}
	return got < 0 ? got : 0;
}

int dialect_detect(struct lines *lines, double unit_seconds, struct dialect *dialect,
		   struct error *error)
{
	struct detection detection = { .lines = lines, .dialect = dialect, .error = error };
	int code = find_start(&detection);
	if (!code)
		code = sample_rows(&detection);
	if (unit_seconds > 0) {
		dialect->unit[COLUMN_TIME] = unit_seconds;
		dialect->assumed &= ~(1U << COLUMN_TIME);
	}
	return code;
}
