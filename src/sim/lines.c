/* Lines and fields of text, whatever their encoding, line endings and quoting. */
#include "lines.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

static int cannot_read(const struct lines *lines, struct error *error)
{
	int code = errno ? errno : EIO;
	return fail(error, -code, "%s: %s", lines->path, strerror(code));
}

static int spool(struct lines *lines, struct error *error)
{
	FILE *copy = tmpfile();
	size_t got = 0;
	while (copy && (got = fread(lines->text, 1, sizeof(lines->text), lines->stream)) &&
	       fwrite(lines->text, 1, got, copy) == got)
		;
	int code = ferror(lines->stream) ? cannot_read(lines, error) : 0;
	if (!code && (!copy || got || fflush(copy) || fseeko(copy, 0, SEEK_SET)))
		code = fail(error, -EIO, "%s: cannot keep a copy in /tmp: %s\ngive a file instead",
			    lines->path, strerror(errno));
	fclose(lines->stream);
	lines->stream = copy;
	return code;
}

static int find_encoding(struct lines *lines, struct error *error)
{
	static const struct {
		const char *mark;
		unsigned mark_bytes, unit_bytes;
		bool big_endian;
	} MARKS[] = {
		{ "\xef\xbb\xbf", 3, 1, false }, { "\xff\xfe\0\0", 4, 4, false },
		{ "\0\0\xfe\xff", 4, 4, true },	 { "\xff\xfe", 2, 2, false },
		{ "\xfe\xff", 2, 2, true },
	};
	char first[4] = { 1, 1, 1, 1 };
	if (fread(first, 1, sizeof(first), lines->stream) < sizeof(first) && ferror(lines->stream))
		return cannot_read(lines, error);
	if (!memcmp(first, "\x1f\x8b", 2) || !memcmp(first, "\x28\xb5\x2f\xfd", 4) ||
	    !memcmp(first, "\xfd\x37zX", 4) || !memcmp(first, "PK\3\4", 4))
		return fail(error, -EINVAL,
			    "%s is compressed, or a workbook\nunpack it or save it as CSV; the "
			    "trace \"-\" is read from a pipe",
			    lines->path);
	for (size_t i = 0; i < COUNT_OF(MARKS); i++) {
		if (memcmp(first, MARKS[i].mark, MARKS[i].mark_bytes) != 0)
			continue;
		lines->start = MARKS[i].mark_bytes;
		lines->unit_bytes = MARKS[i].unit_bytes;
		lines->big_endian = MARKS[i].big_endian;
		return 0;
	}
	/* Without a mark, UTF-16 shows by the zero half of its first character. */
	lines->unit_bytes = !first[0] != !first[1] ? 2 : 1;
	lines->big_endian = !first[0];
	return 0;
}

int lines_open(struct lines *lines, const char *path, struct error *error)
{
	bool piped = !strcmp(path, "-");
	*lines = (struct lines){ .path = piped ? "standard input" : path };
	lines->stream = piped ? fdopen(dup(STDIN_FILENO), "r") : fopen(path, "re");
	if (!lines->stream)
		return cannot_read(lines, error);
	int code = ftello(lines->stream) ? spool(lines, error) : 0;
	if (!code)
		code = find_encoding(lines, error);
	return code ? code : lines_rewind(lines, error);
}

void lines_close(struct lines *lines)
{
	if (lines->stream)
		fclose(lines->stream);
	lines->stream = NULL;
}

int lines_rewind(struct lines *lines, struct error *error)
{
	lines->number = 0;
	lines->after_return = false;
	return fseeko(lines->stream, lines->start, SEEK_SET) ? cannot_read(lines, error) : 0;
}

int lines_fail(const struct lines *lines, struct error *error, const char *format, ...)
{
	struct error cause;
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(cause.text, sizeof(cause.text), format, arguments);
	va_end(arguments);
	return fail(error, -EINVAL, "%s, line %" PRIu64 ": %s", lines->path, lines->number,
		    cause.text);
}

/* The next code unit, or EOF. */
static int64_t next_unit(struct lines *lines)
{
	int64_t unit = 0;
	for (unsigned i = 0; i < lines->unit_bytes; i++) {
		int64_t byte = getc_unlocked(lines->stream);
		if (byte == EOF)
			return EOF;
		unit = lines->big_endian ? unit << 8 | byte : unit | byte << 8 * i;
	}
	return unit;
}

/* Appends a wide unit as UTF-8. Surrogates stay apart: names need only differ, not be shown. */
static size_t encode(char *text, int64_t unit)
{
	size_t bytes = unit < 0x800 ? 2 : unit < 0x10000 ? 3 : 4;
	for (size_t i = bytes - 1; i; i--, unit >>= 6)
		text[i] = (char)(0x80 | (unit & 0x3f));
	text[0] = (char)(0xff00 >> bytes | unit);
	return bytes;
}

static int read_line(struct lines *lines, struct error *error)
{
	enum { END_OF_DOS_FILE = 0x1a };
	size_t length = 0;
	int64_t unit = next_unit(lines);
	if (unit == '\n' && lines->after_return)
		unit = next_unit(lines);
	lines->number++;
	for (; unit != EOF && unit != '\n' && unit != '\r'; unit = next_unit(lines)) {
		if (!unit)
			return lines_fail(lines, error, "a zero byte: this is not a text file");
		if (length + 5 > sizeof(lines->text))
			return lines_fail(lines, error, "too long for a line of a trace");
		if (unit >= 0x80 && lines->unit_bytes > 1)
			length += encode(lines->text + length, unit);
		else if (unit != END_OF_DOS_FILE)
			lines->text[length++] = (char)unit;
	}
	lines->text[length] = 0;
	lines->after_return = unit == '\r';
	if (unit == EOF && ferror(lines->stream))
		return cannot_read(lines, error);
	return unit != EOF || length;
}

/* What starts with #N/A or #VALUE! is a row that a spreadsheet has spoilt. */
static bool is_comment(const char *line)
{
	return line[0] == '#' &&
	       (!isupper((unsigned char)line[1]) || islower((unsigned char)line[2]));
}

int lines_next(struct lines *lines, struct error *error)
{
	int got;
	while ((got = read_line(lines, error)) > 0 && is_comment(lines->text))
		;
	return got;
}

/* The bytes of the blank at `text`, if there is one: also a no-break space or a stray mark. */
static size_t blank_bytes(const char *text, char separator)
{
	if (*text == ' ' || (*text == '\t' && separator != '\t'))
		return 1;
	if (*text == '\xc2' && text[1] == '\xa0')
		return 2;
	return *text == '\xef' && !strncmp(text, "\xef\xbb\xbf", 3) ? 3 : 0;
}

/* Copies one field to `*out`, and returns where the next begins, or NULL. */
static const char *copy_field(const char *in, char separator, char **out)
{
	for (size_t blank; (blank = blank_bytes(in, separator));)
		in += blank;
	bool quoted = *in == '"';
	char *next = *out, *end = next;
	for (in += quoted; *in; in++) {
		size_t blank = blank_bytes(in, separator);
		if (!quoted && (*in == separator || (blank && separator == ' ')))
			break;
		if (quoted && *in == '"' && in[1] != '"') {
			quoted = false;
		} else if (blank) {
			in += blank - 1;
			if (next > *out)
				*next++ = ' ';
		} else {
			in += quoted && *in == '"';
			*next++ = *in;
			end = next;
		}
	}
	*end = 0;
	*out = end + 1;
	return *in ? in + (separator != ' ') : NULL;
}

void fields_split(struct fields *fields, const char *line, char separator)
{
	char *out = fields->text;
	fields->count = 0;
	for (unsigned i = 0; line && i < MAX_FIELDS; i++) {
		fields->at[i] = out;
		line = copy_field(line, separator, &out);
		if (*fields->at[i])
			fields->count = i + 1;
	}
}
