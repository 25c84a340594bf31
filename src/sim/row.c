/* One line of a trace as a request. What could mean two things is an error. */
#include "dialect.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const uint64_t MOST_REQUEST_BYTES = 4 * GIB, MOST_FILE_BYTES = 1024 * TIB;

/* Words, and the SCSI operation codes in hexadecimal. */
static const char READS[] = "r read rd rs ra 08 28 a8 88";
static const char WRITES[] = "w write wr ws 0a 2a aa 8a";
static const char OTHERS[] = "fsync sync datasync sync_file_range flush trim discard unmap create "
			     "delete unlink truncate open close fallocate 35 91 42";
static const char TOTALS[] = "total totals subtotal grand sum average mean count";

struct row_reader {
	const struct dialect *dialect;
	const struct lines *lines;
	struct fields fields;
	struct error *error;
};

static const char *field(const struct row_reader *reader, enum column column)
{
	return field_in(reader->dialect, &reader->fields, column);
}

static bool is_among(const char *words, const char *word)
{
	return word_among(words, word, strlen(word));
}

/* Returns 0 if there is no cause. */
static int check_field(const struct row_reader *reader, enum column column, const char *cause)
{
	const char *text = field(reader, column);
	if (!*text)
		return lines_fail(reader->lines, reader->error, "the %s is missing",
				  COLUMN_NAMES[column]);
	if (!cause)
		return 0;
	struct error sentence;
	fail(&sentence, 0, "the %s \"%.60s\"", COLUMN_NAMES[column], text);
	size_t length = strlen(sentence.text);
	snprintf(sentence.text + length, sizeof(sentence.text) - length, " %s", cause);
	return lines_fail(reader->lines, reader->error, "%s", sentence.text);
}

static int read_bytes(const struct row_reader *reader, enum column column, uint64_t *bytes)
{
	const struct dialect *dialect = reader->dialect;
	const char *cause = cell_bytes(field(reader, column), dialect->notation,
				       (uint64_t)dialect->unit[column], bytes);
	if (!cause && column == COLUMN_SIZE && *bytes > MOST_REQUEST_BYTES)
		cause = "is too large: a request has at most 4 GiB";
	else if (!cause && *bytes > MOST_FILE_BYTES)
		cause = "is too large: a file has at most 1 PiB";
	return check_field(reader, column, cause);
}

static int read_ticks(const struct row_reader *reader, enum column column, long double *ticks)
{
	const struct dialect *dialect = reader->dialect;
	return check_field(
		reader, column,
		cell_ticks(field(reader, column), dialect->notation, dialect->unit[column], ticks));
}

/* ---- operations: these return a row_kind, or an error ---- */

static int read_op_word(const struct row_reader *reader, bool *write)
{
	const char *text = field(reader, COLUMN_OP);
	text += strncasecmp(text, "0x", 2) ? 0 : 2;
	*write = is_among(WRITES, text);
	if (*write || is_among(READS, text))
		return ROW_REQUEST;
	if (is_among(OTHERS, text))
		return ROW_SKIPPED;
	return check_field(
		reader, COLUMN_OP,
		"could be a read or a write\nwrite read or write, R or W, or a SCSI code "
		"such as 28 or 2a");
}

/* Messages and the closing summary have words where an event has its device. */
static int read_event(const struct row_reader *reader, bool *write)
{
	const struct fields *fields = &reader->fields;
	const char *line = reader->lines->text, *flags = field(reader, COLUMN_OP);
	if (isalpha((unsigned char)*fields->at[0]) &&
	    (strchr(line, ':') || strstr(line, "Input file")))
		return ROW_BLANK;
	if (!*flags)
		return check_field(reader, COLUMN_OP, NULL);
	const char *action = fields->at[BLKPARSE_ACTION_FIELD];
	if (*action != reader->dialect->action || action[1])
		return ROW_BLANK;
	*write = strchr(flags, 'W');
	if (strchr(flags, 'D') || (!*write && !strchr(flags, 'R')))
		return ROW_SKIPPED;
	bool has_range = fields->count > BLKPARSE_PLUS_FIELD &&
			 !strcmp(fields->at[BLKPARSE_PLUS_FIELD], "+");
	return has_range ? ROW_REQUEST : ROW_SKIPPED;
}

static int read_fio_action(const struct row_reader *reader, long double *waited, bool *write)
{
	const char *action = field(reader, COLUMN_OP);
	if (is_among("add open close", action) || !strncmp(reader->lines->text, "fio version ", 12))
		return ROW_BLANK;
	if (!is_among("wait", action))
		return read_op_word(reader, write);
	uint64_t microseconds = 0;
	int code = read_bytes(reader, COLUMN_OFFSET, &microseconds);
	*waited += microseconds;
	return code ? code : ROW_BLANK;
}

static int read_op(const struct row_reader *reader, long double *waited, bool *write)
{
	const char *text = field(reader, COLUMN_OP);
	char *end;
	switch (reader->dialect->ops) {
	case OPS_ODD_READS:
		*write = !(strtoul(text, &end, 16) & 1);
		if (isxdigit((unsigned char)*text) && !*end)
			return ROW_REQUEST;
		return check_field(reader, COLUMN_OP, "is not 1 (read) or 0 (write)");
	case OPS_ONE_WRITES:
		*write = *text == '1';
		if (is_among("0 1", text))
			return ROW_REQUEST;
		return check_field(reader, COLUMN_OP, "is not 0 (read) or 1 (write)");
	case OPS_BLKPARSE:
		return read_event(reader, write);
	case OPS_FIO:
		return read_fio_action(reader, waited, write);
	case OPS_WORDS_OR_NONE:
		return *text || !*field(reader, COLUMN_SIZE) ? read_op_word(reader, write)
							     : ROW_SKIPPED;
	default:
		return read_op_word(reader, write);
	}
}

/* ---- rows ---- */

static uint64_t hash_name(uint64_t hash, const char *name)
{
	for (; *name; name++)
		hash = scramble(hash + (uint64_t)tolower((unsigned char)*name));
	return scramble(hash + 1);
}

static int read_request(const struct row_reader *reader, struct row *row)
{
	const struct dialect *dialect = reader->dialect;
	struct trace_request *request = &row->request;
	long double latency = -1;
	int code = dialect->field_of[COLUMN_TIME] < 0
			   ? 0
			   : read_ticks(reader, COLUMN_TIME, &row->ticks);
	if (!code)
		code = read_bytes(reader, COLUMN_OFFSET, &request->offset);
	if (!code)
		code = read_bytes(reader, COLUMN_SIZE, &request->bytes);
	if (!code && *field(reader, COLUMN_FILE_SIZE))
		code = read_bytes(reader, COLUMN_FILE_SIZE, &request->file_bytes);
	if (!code && *field(reader, COLUMN_LATENCY))
		code = read_ticks(reader, COLUMN_LATENCY, &latency);
	if (!code && dialect->field_of[COLUMN_FILE] >= 0)
		code = check_field(reader, COLUMN_FILE, NULL);
	if (code)
		return code;
	request->latency = latency < 0 ? -1 : (double)latency * dialect->unit[COLUMN_LATENCY];
	request->file =
		hash_name(hash_name(0, field(reader, COLUMN_HOST)), field(reader, COLUMN_FILE));
	return request->bytes ? ROW_REQUEST : ROW_SKIPPED;
}

bool row_is_blank(const struct fields *fields)
{
	for (unsigned i = 0; i < fields->count; i++)
		if (fields->at[i][strspn(fields->at[i], "-=+|:` ")])
			return false;
	return true;
}

/* Traces that were joined end to end repeat their header, and its units. */
static bool repeats_header(const struct row_reader *reader)
{
	const struct dialect *dialect = reader->dialect;
	struct dialect again = *dialect;
	int twice;
	if (header_read_units(&reader->fields, &again))
		return again.unit[COLUMN_TIME] == dialect->unit[COLUMN_TIME] &&
		       again.unit[COLUMN_OFFSET] == dialect->unit[COLUMN_OFFSET] &&
		       again.unit[COLUMN_SIZE] == dialect->unit[COLUMN_SIZE];
	return header_read(&reader->fields, &again, &twice) > COLUMN_SIZE &&
	       !memcmp(again.field_of, dialect->field_of, (COLUMN_SIZE + 1) * sizeof(int));
}

static bool is_total(const struct fields *fields)
{
	unsigned first = 0;
	while (!*fields->at[first])
		first++;
	return word_among(TOTALS, fields->at[first], strcspn(fields->at[first], " :"));
}

/* A row without a time may be no request at all. It is one if it names a read or a write. */
static int explain_row(const struct row_reader *reader, int code)
{
	const char *op = field(reader, COLUMN_OP);
	bool has_time = isdigit((unsigned char)*field(reader, COLUMN_TIME));
	if (reader->fields.unclosed)
		return lines_fail(reader->lines, reader->error,
				  "a quote is not closed\na field may not hold a line break");
	if (is_among(READS, op) || is_among(WRITES, op))
		return code;
	if (is_total(&reader->fields) || (!has_time && repeats_header(reader)))
		return ROW_BLANK;
	if (!has_time && !isdigit((unsigned char)*op) && reader->dialect->ops != OPS_FIO)
		return lines_fail(
			reader->lines, reader->error,
			"\"%.60s\" is not a request: it may be a total, a note or a row of "
			"units\ndelete the line, or start it with \"# \"",
			reader->lines->text);
	if (*op)
		return code;
	return lines_fail(reader->lines, reader->error,
			  "the op is missing\nif the line is a total, delete it");
}

static int read_row(const struct row_reader *reader, long double *waited, struct row *row)
{
	const struct dialect *dialect = reader->dialect;
	if (reader->fields.count > dialect->most_fields)
		return lines_fail(reader->lines, reader->error,
				  "%u fields where %u are expected\nquote a value that contains "
				  "\"%c\"",
				  reader->fields.count, dialect->most_fields,
				  dialect->notation.separator);
	*row = (struct row){ .ticks = *waited };
	int kind = read_op(reader, waited, &row->request.write);
	return kind == ROW_REQUEST ? read_request(reader, row) : kind;
}

int row_parse(const struct dialect *dialect, const struct lines *lines, long double *waited,
	      struct row *row, struct error *error)
{
	struct row_reader reader; /* large, so not cleared for each row */
	reader.dialect = dialect;
	reader.lines = lines;
	reader.error = error;
	if (lines_at_comment(lines))
		return ROW_BLANK;
	fields_split(&reader.fields, lines->text, dialect->notation.separator);
	if (row_is_blank(&reader.fields))
		return ROW_BLANK;
	int kind = read_row(&reader, waited, row);
	return kind < 0 ? explain_row(&reader, kind) : kind;
}
