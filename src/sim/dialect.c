/* Recognises a trace's format, and reads its rows. What could mean two things is an error. */
#include "dialect.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { SECTOR_BYTES = 512, MOST_TITLE_LINES = 50, NAME_BYTES = 64 };

static const char DIGITS[] = "0123456789", SEPARATORS[] = ",;\t| ";
static const char *const COLUMN_NAMES[COLUMN_COUNT] = { "time", "op",	"offset",    "size",
							"file", "host", "file size", "latency" };

/* Each word is between spaces. A heading may end in a unit, as in "time_ms" or "Size (sectors)". */
static const struct heading {
	enum column column;
	double unit;
	const char *words;
} HEADINGS[] = {
	{ COLUMN_TIME, 1, " time timestamp ts arrival arrivaltime " },
	{ COLUMN_OP, 1, " op opcode operation type iotype rw direction " },
	{ COLUMN_OFFSET, 1, " offset " },
	{ COLUMN_OFFSET, SECTOR_BYTES, " lbn lba sector " },
	{ COLUMN_SIZE, 1, " size length len bytes iosize " },
	{ COLUMN_SIZE, SECTOR_BYTES, " sectors " },
	{ COLUMN_FILE, 1, " file inode device deviceid dev disk disknumber volume volumeid lun " },
	{ COLUMN_HOST, 1, " host hostname " },
	{ COLUMN_FILE_SIZE, 1, " filesize " },
	{ COLUMN_LATENCY, 1, " latency responsetime " },
};

/* Words, and the SCSI operation codes in hexadecimal. */
static const char READS[] = " r read rd rs ra 08 28 a8 88 ";
static const char WRITES[] = " w write wr ws 0a 2a aa 8a ";
static const char OTHERS[] = " fsync sync flush trim discard unmap create delete unlink truncate "
			     "open close fallocate 35 91 42 ";

static const struct dialect MSR = {
	.name = "MSR Cambridge",
	.field_of = { 0, 3, 4, 5, 2, 1, -1, 6 },
	.unit = { 1e-7, 1, 1, 1, 1, 1, 1, 1e-7 },
	.field_count = 7,
};

static const struct dialect DISKSIM = {
	.name = "DiskSim",
	.field_of = { 0, 4, 2, 3, 1, -1, -1, -1 },
	.unit = { 1e-9, 1, SECTOR_BYTES, SECTOR_BYTES, 1, 1, 1, 1 },
	.field_count = 5,
	.unit_assumed = true,
	.op_is_flags = true,
};

static bool among(const char *words, const char *word, size_t length)
{
	for (const char *at = words + 1; *at; at = strchr(at, ' ') + 1)
		if (!strncasecmp(at, word, length) && strcspn(at, " ") == length)
			return true;
	return false;
}

static bool is_digits(const char *text)
{
	return *text && !text[strspn(text, DIGITS)];
}

/* ---- headers ---- */

static double unit_of(enum column column, const char *suffix)
{
	if (column == COLUMN_TIME || column == COLUMN_LATENCY)
		return time_unit(suffix);
	if (column != COLUMN_OFFSET && column != COLUMN_SIZE && column != COLUMN_FILE_SIZE)
		return 0;
	if (among(" b byte bytes ", suffix, strlen(suffix)))
		return 1;
	if (among(" kb kib ", suffix, strlen(suffix)))
		return KIB;
	return among(" sector sectors ", suffix, strlen(suffix)) ? SECTOR_BYTES : 0;
}

/* `*unit` is zero unless the name ends in one. */
static const struct heading *find_heading(const char *field, double *unit)
{
	char name[NAME_BYTES];
	size_t length = 0;
	for (; *field && length < sizeof(name) - 1; field++)
		if (isalnum((unsigned char)*field) || *field & 0x80)
			name[length++] = *field;
	name[length] = 0;
	for (size_t stem = length; stem; stem--) {
		for (size_t i = 0; i < COUNT_OF(HEADINGS); i++) {
			*unit = unit_of(HEADINGS[i].column, name + stem);
			if ((stem == length || *unit > 0) && among(HEADINGS[i].words, name, stem))
				return &HEADINGS[i];
		}
	}
	return NULL;
}

/* Returns how many of the required columns these fields name; `twice` gets a repeated one. */
static unsigned read_header(const struct fields *fields, struct dialect *dialect, int *twice)
{
	unsigned required = 0;
	*dialect = (struct dialect){ .name = "CSV", .field_count = fields->count };
	memset(dialect->field_of, -1, sizeof(dialect->field_of));
	*twice = -1;
	for (unsigned i = 0; i < fields->count; i++) {
		double unit;
		const struct heading *heading = find_heading(fields->at[i], &unit);
		if (!heading)
			continue;
		if (dialect->field_of[heading->column] >= 0) {
			*twice = (int)i;
			continue;
		}
		required += heading->column <= COLUMN_SIZE;
		dialect->field_of[heading->column] = (int)i;
		dialect->unit[heading->column] = unit > 0 ? unit : heading->unit;
		if (heading->column == COLUMN_TIME)
			dialect->unit_assumed = unit == 0;
	}
	return required;
}

static bool names_msr_columns(const struct dialect *dialect, const struct fields *fields)
{
	int disk = dialect->field_of[COLUMN_FILE];
	return dialect->unit_assumed && dialect->field_of[COLUMN_HOST] >= 0 && disk >= 0 &&
	       strcasestr(fields->at[disk], "number");
}

/* Returns 1 if the line is a header. One that nearly is leaves its fault in `error`. */
static int try_header(const struct lines *lines, const struct fields *fields,
		      struct dialect *dialect, bool *explained, struct error *error)
{
	int twice;
	unsigned required = read_header(fields, dialect, &twice);
	if (required < 2)
		return 0;
	for (int column = 0; column <= COLUMN_SIZE; column++) {
		if (dialect->field_of[column] >= 0)
			continue;
		*explained = true;
		lines_fail(lines, error,
			   "the header has no column for the %s\nname the columns time, op, offset "
			   "(or lbn) and size",
			   COLUMN_NAMES[column]);
		return 0;
	}
	if (twice >= 0)
		return lines_fail(lines, error,
				  "the column \"%s\" means the same as an earlier one\n"
				  "rename the one that should be ignored",
				  fields->at[twice]);
	if (names_msr_columns(dialect, fields)) {
		dialect->name = MSR.name;
		dialect->unit[COLUMN_TIME] = dialect->unit[COLUMN_LATENCY] = MSR.unit[COLUMN_TIME];
		dialect->unit_assumed = false;
	}
	dialect->first_line = lines->number + 1;
	return 1;
}

/* ---- formats without a header ---- */

static bool is_number(const char *text)
{
	return isdigit((unsigned char)*text) && !text[strspn(text, "0123456789.,eE+-")];
}

static bool try_bare_row(const struct fields *fields, char separator, struct dialect *dialect)
{
	const char *const *at = fields->at;
	if (fields->count == MSR.field_count && is_number(at[0]) && is_number(at[2]) &&
	    among(" read write ", at[3], strlen(at[3]))) {
		*dialect = MSR;
		return true;
	}
	if (fields->count != DISKSIM.field_count || separator != ' ' || !is_number(at[0]) ||
	    !is_digits(at[1]) || !is_digits(at[2]) || !is_digits(at[3]))
		return false;
	*dialect = DISKSIM;
	/* DiskSim itself counts milliseconds, with decimals; its successors whole nanoseconds. */
	if (!is_digits(at[0])) {
		dialect->unit[COLUMN_TIME] = 1e-3;
		dialect->unit_assumed = false;
	}
	return true;
}

static int try_line(const struct lines *lines, struct dialect *dialect, bool *explained,
		    struct error *error)
{
	struct fields fields;
	for (const char *separator = SEPARATORS; *separator; separator++) {
		fields_split(&fields, lines->text, *separator);
		int found = try_header(lines, &fields, dialect, explained, error);
		if (!found && try_bare_row(&fields, *separator, dialect)) {
			dialect->first_line = lines->number;
			found = 1;
		}
		dialect->separator = *separator;
		if (found)
			return found;
	}
	return 0;
}

static bool looks_like_a_row(const char *line)
{
	struct fields fields;
	for (const char *separator = SEPARATORS; *separator; separator++) {
		unsigned numbers = 0;
		fields_split(&fields, line, *separator);
		for (unsigned i = 0; i < fields.count; i++)
			numbers += is_number(fields.at[i]);
		if (numbers >= 3)
			return true;
	}
	return false;
}

/* Whatever stands above a header is a title. Above a bare row, it might be a damaged request. */
int dialect_detect(struct lines *lines, double unit_seconds, struct dialect *dialect,
		   struct error *error)
{
	const char *advice = "start it with a header such as time,op,offset,size";
	bool explained = false;
	int got = 0, found = 0;
	for (unsigned titles = 0; !found && titles <= MOST_TITLE_LINES;
	     titles += *lines->text != 0) {
		if ((got = lines_next(lines, error)) <= 0)
			break;
		found = try_line(lines, dialect, &explained, error);
		if (!found && !explained && looks_like_a_row(lines->text)) {
			explained = true;
			lines_fail(lines, error,
				   "neither a header, nor a row of MSR Cambridge or DiskSim\n%s",
				   advice);
		}
	}
	if (got < 0 || found < 0)
		return got < 0 ? got : found;
	if (explained && (!found || dialect->first_line == lines->number))
		return -EINVAL;
	if (!found)
		return fail(error, -EINVAL, "%s has no header and no requests\n%s", lines->path,
			    advice);
	if (unit_seconds > 0) {
		dialect->unit[COLUMN_TIME] = unit_seconds;
		dialect->unit_assumed = false;
	}
	return 0;
}

/* ---- rows ---- */

struct row_reader {
	const struct dialect *dialect;
	const struct lines *lines;
	struct fields fields;
	struct error *error;
};

static const char *field(const struct row_reader *reader, enum column column)
{
	int index = reader->dialect->field_of[column];
	return index >= 0 && (unsigned)index < reader->fields.count ? reader->fields.at[index] : "";
}

/* 4.096e+03 has all its digits; 4.29e+09 may have lost some. */
static bool is_rounded(const char *text)
{
	const char *exponent = strcasestr(text, "e+"), *point = strpbrk(text, ".,");
	return is_number(text) && exponent &&
	       strtol(exponent + 2, NULL, 10) > (point ? exponent - point - 1 : 0);
}

static int bad_field(const struct row_reader *reader, enum column column, const char *cause)
{
	const char *text = field(reader, column);
	if (!*text)
		return lines_fail(reader->lines, reader->error, "the %s is missing",
				  COLUMN_NAMES[column]);
	if (is_rounded(text))
		cause = "has been rounded, perhaps by a spreadsheet\nexport it with all its digits";
	return lines_fail(reader->lines, reader->error, "the %s \"%.60s\" %s", COLUMN_NAMES[column],
			  text, cause);
}

static int read_bytes(const struct row_reader *reader, enum column column, uint64_t *bytes)
{
	const char *text = field(reader, column);
	char *end;
	uint64_t unit = (uint64_t)reader->dialect->unit[column];
	uint64_t value = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
	/* 512.0 is whole, but 512.000 may have a thousands separator. */
	size_t zeros = *end == '.' || *end == ',' ? strspn(end + 1, "0") : 0;
	if (zeros && zeros != 3)
		end += zeros + 1;
	if (is_number(text) && strcasestr(text, "e+") && !is_rounded(text)) {
		long double written = fminl(strtold(text, &end), 1e19L);
		value = (uint64_t)written;
		end -= written != (long double)value;
	}
	if (!isdigit((unsigned char)*text) || *end)
		return bad_field(reader, column,
				 "is not a whole number\nwrite digits alone, with no sign, unit or "
				 "separator");
	if (value > (column == COLUMN_SIZE ? 4 * GIB : 1024 * TIB) / unit)
		return bad_field(reader, column, "is too large");
	*bytes = value * unit;
	return 0;
}

static int read_time(const struct row_reader *reader, enum column column, long double *ticks)
{
	char text[NAME_BYTES], *end;
	snprintf(text, sizeof(text), "%s", field(reader, column));
	char *comma = strchr(text, ',');
	/* Where semicolons part the fields, a comma is the decimal point. */
	if (comma && reader->dialect->separator != ';' && strspn(comma + 1, DIGITS) == 3 &&
	    text[0] != '0')
		return bad_field(reader, column,
				 "may have a decimal comma or a thousands separator\n"
				 "write it with a decimal point and no separator");
	if (comma)
		*comma = '.';
	*ticks = strtold(text, &end);
	if (end == text || *end || !(*ticks >= 0 && *ticks < 1e20L) || is_rounded(text))
		return bad_field(reader, column,
				 "is not a number from zero up\nwrite it as in 12.5, with no date "
				 "or separator");
	return 0;
}

/* Returns ROW_REQUEST, ROW_SKIPPED or an error. */
static int read_op(const struct row_reader *reader, bool *write)
{
	const char *text = field(reader, COLUMN_OP);
	if (reader->dialect->op_is_flags) {
		char *end;
		*write = !(strtoul(text, &end, 16) & 1);
		if (!isxdigit((unsigned char)*text) || *end)
			return bad_field(reader, COLUMN_OP, "is not 1 (read) or 0 (write)");
		return ROW_REQUEST;
	}
	text += strncasecmp(text, "0x", 2) ? 0 : 2;
	size_t length = strlen(text);
	*write = among(WRITES, text, length);
	if (*write || among(READS, text, length))
		return ROW_REQUEST;
	if (among(OTHERS, text, length))
		return ROW_SKIPPED;
	return bad_field(reader, COLUMN_OP,
			 "could be a read or a write\nwrite read or write, R or W, or a SCSI code "
			 "such as 28 or 2a");
}

static uint64_t hash_name(uint64_t hash, const char *name)
{
	for (; *name; name++)
		hash = scramble(hash + (uint64_t)tolower((unsigned char)*name));
	return scramble(hash + 1);
}

static int read_request(const struct row_reader *reader, struct row *row)
{
	struct trace_request *request = &row->request;
	long double latency = -1;
	int code = read_time(reader, COLUMN_TIME, &row->ticks);
	if (!code)
		code = read_bytes(reader, COLUMN_OFFSET, &request->offset);
	if (!code)
		code = read_bytes(reader, COLUMN_SIZE, &request->bytes);
	if (!code && *field(reader, COLUMN_FILE_SIZE))
		code = read_bytes(reader, COLUMN_FILE_SIZE, &request->file_bytes);
	if (!code && *field(reader, COLUMN_LATENCY))
		code = read_time(reader, COLUMN_LATENCY, &latency);
	if (!code && reader->dialect->field_of[COLUMN_FILE] >= 0 && !*field(reader, COLUMN_FILE))
		code = bad_field(reader, COLUMN_FILE, "");
	if (code)
		return code;
	request->latency =
		latency < 0 ? -1 : (double)latency * reader->dialect->unit[COLUMN_LATENCY];
	request->file =
		hash_name(hash_name(0, field(reader, COLUMN_HOST)), field(reader, COLUMN_FILE));
	return request->bytes ? ROW_REQUEST : ROW_SKIPPED;
}

/* Traces that were joined end to end repeat their header. */
static bool repeats_header(const struct row_reader *reader)
{
	struct dialect again;
	int twice;
	return !isdigit((unsigned char)*field(reader, COLUMN_TIME)) &&
	       read_header(&reader->fields, &again, &twice) > COLUMN_SIZE &&
	       !memcmp(again.field_of, reader->dialect->field_of, sizeof(again.field_of));
}

int dialect_parse(const struct dialect *dialect, const struct lines *lines, struct row *row,
		  struct error *error)
{
	struct row_reader reader; /* large, so not cleared for each row */
	reader.dialect = dialect;
	reader.lines = lines;
	reader.error = error;
	fields_split(&reader.fields, lines->text, dialect->separator);
	if (!reader.fields.count || repeats_header(&reader))
		return ROW_BLANK;
	if (reader.fields.count > dialect->field_count)
		return lines_fail(lines, error,
				  "%u fields where %u are expected\nquote a value that contains "
				  "\"%c\"",
				  reader.fields.count, dialect->field_count, dialect->separator);
	*row = (struct row){ 0 };
	int kind = read_op(&reader, &row->request.write);
	return kind == ROW_REQUEST ? read_request(&reader, row) : kind;
}
