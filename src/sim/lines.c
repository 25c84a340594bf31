/* Lines and fields of text, whatever their encoding, line endings and quoting. */
#include "lines.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

enum { HEAD_BYTES = 264 };

/* What people are likely to give in place of text. */
static int refuse_container(const char head[HEAD_BYTES], const char *path, struct error *error)
{
	static const struct {
		size_t offset;
		const char *magic, *what, *advice;
	} KINDS[] = {
		{ 0, "PK\3\4", "a zip archive, or a workbook", "unpack it, or save it as CSV" },
		{ 0, "\xd0\xcf\x11\xe0", "a workbook", "save it as CSV" },
		{ 257, "ustar", "a tar archive",
		  "pipe tar -xOf ARCHIVE MEMBER into fivesim replay -" },
		{ 1, "\x74\x61\x65", "blktrace's binary output",
		  "pipe blkparse into fivesim replay -" },
	};
	if (!memchr(head, 0, HEAD_BYTES))
		return 0;
	for (size_t i = 0; i < COUNT_OF(KINDS); i++)
		if (!memcmp(head + KINDS[i].offset, KINDS[i].magic, strlen(KINDS[i].magic)))
			return fail(error, -EINVAL, "%s is %s\n%s", path, KINDS[i].what,
				    KINDS[i].advice);
	return 0;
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
	char first[HEAD_BYTES];
	memset(first, ' ', sizeof(first));
	source_head(&lines->source, first, sizeof(first));
	if (refuse_container(first, lines->source.path, error))
		return -EINVAL;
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
	*lines = (struct lines){ 0 };
	int code = source_open(&lines->source, path, error);
	if (!code)
		code = find_encoding(lines, error);
	lines_rewind(lines);
	return code;
}

void lines_close(struct lines *lines)
{
	source_close(&lines->source);
}

void lines_rewind(struct lines *lines)
{
	lines->number = 0;
	lines->after_return = false;
	source_seek(&lines->source, lines->start);
}

int lines_fail(const struct lines *lines, struct error *error, const char *format, ...)
{
	struct error cause;
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(cause.text, sizeof(cause.text), format, arguments);
	va_end(arguments);
	return fail(error, -EINVAL, "%s, line %" PRIu64 ": %s", lines->source.path, lines->number,
		    cause.text);
}

/* The next code unit, or EOF. */
static int64_t next_unit(struct lines *lines)
{
	int64_t unit = 0;
	for (unsigned i = 0; i < lines->unit_bytes; i++) {
		int64_t byte = source_byte(&lines->source);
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

int lines_next(struct lines *lines, struct error *error)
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
		if (length >= MOST_LINE_BYTES)
			return lines_fail(lines, error, "too long: a line has at most %d bytes",
					  MOST_LINE_BYTES);
		if (unit >= 0x80 && lines->unit_bytes > 1)
			length += encode(lines->text + length, unit);
		else if (unit != END_OF_DOS_FILE)
			lines->text[length++] = (char)unit;
	}
	lines->text[length] = 0;
	lines->after_return = unit == '\r';
	int code = unit == EOF ? source_status(&lines->source, error) : 0;
	return code ? code : unit != EOF || length;
}

/* What starts with #N/A or #VALUE! is a row that a spreadsheet has spoilt. */
bool lines_at_comment(const struct lines *lines)
{
	const char *line = lines->text;
	return line[0] == '#' &&
	       (!isupper((unsigned char)line[1]) || islower((unsigned char)line[2]));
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
static const char *copy_field(const char *in, char separator, char **out, bool *unclosed)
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
	*unclosed = quoted;
	*out = end + 1;
	return *in ? in + (separator != ' ') : NULL;
}

void fields_split(struct fields *fields, const char *line, char separator)
{
	char *out = fields->text;
	fields->count = 0;
	for (unsigned i = 0; line && i < MAX_FIELDS; i++) {
		fields->at[i] = out;
		line = copy_field(line, separator, &out, &fields->unclosed);
		if (*fields->at[i])
			fields->count = i + 1;
	}
	fields->overflowed = line && line[strspn(line, ",;|\t ")];
}
