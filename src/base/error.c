/* Messages for people: errors that travel up to a program, and the log. */
#include <fivefs/base.h>

#include <stdatomic.h>
#include <string.h>
#include <syslog.h>

static _Atomic enum log_sink current_sink;

/* Enough for two paths of PATH_MAX and the words around them. */
enum { DRAFT_BYTES = 10000 };

/* The format without the line breaks that it means: its own, and those of a continuation. */
static void strip_line_breaks(struct error *copy, const char *format)
{
	snprintf(copy->text, sizeof(copy->text), "%s", format);
	size_t length = strlen(copy->text);
	char *last = copy->text + length - min_u64(length, 2);
	if (!strcmp(last, "%s") && (length < 4 || last[-1] != ' ' || last[-2] == ':'))
		*last = 0;
	for (char *at = copy->text; (at = strchr(at, '\n'));)
		*at = ' ';
}

/* Formats it again without the line breaks that are meant. Those that remain are in names. */
static PRINTF_LIKE(2, 0) void escape_newlines(char draft[DRAFT_BYTES], const char *format,
					      va_list arguments)
{
	struct error stripped;
	char plain[DRAFT_BYTES];
	strip_line_breaks(&stripped, format);
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
	vsnprintf(plain, sizeof(plain), stripped.text, arguments);
#pragma GCC diagnostic pop
	for (char *newline; (newline = strrchr(plain, '\n')); *newline = 0) {
		char *at = draft + (newline - plain);
		size_t rest = strlen(at + 1) + 1;
		if (at + ESCAPED_BYTES + rest > draft + DRAFT_BYTES) {
			*at = '?';
			continue;
		}
		memmove(at + ESCAPED_BYTES, at + 1, rest);
		memcpy(at, "\\x0a", ESCAPED_BYTES); // NOLINT(bugprone-not-null-terminated-result)
	}
}

void error_format(struct error *error, const char *format, va_list arguments)
{
	enum { HALF = sizeof(error->text) / 2 - 2 };
	char draft[DRAFT_BYTES]; /* an argument may be the error's old text */
	int saved = errno;
	va_list again;
	va_copy(again, arguments);
	vsnprintf(draft, sizeof(draft), format, arguments);
	errno = saved;
	if (strchr(draft, '\n'))
		escape_newlines(draft, format, again);
	va_end(again);
	size_t length = strlen(draft);
	if (length < sizeof(error->text))
		memcpy(error->text, draft, length + 1);
	else
		snprintf(error->text, sizeof(error->text), "%.*s...%.*s", HALF, draft, HALF,
			 draft + length - HALF);
}

int fail(struct error *error, int code, const char *format, ...)
{
	if (!error)
		return code;
	va_list arguments;
	va_start(arguments, format);
	error_format(error, format, arguments);
	va_end(arguments);
	return code;
}

static void write_lines(struct error message, enum log_sink sink, int priority)
{
	char escaped[ESCAPED_BYTES * sizeof(message.text)];
	for (char *rest = message.text; rest && *rest;) {
		escape(escaped, sizeof(escaped), strsep(&rest, "\n"),
		       sink == LOG_TO_SYSLOG ? ESCAPE_FOR_UTF8 : 0);
		if (sink == LOG_TO_SYSLOG)
			syslog(priority, "%s", escaped);
		else if (sink == LOG_TO_STDERR)
			fprintf(stderr, "%s: %s\n", program_invocation_short_name, escaped);
	}
}

void error_print(const struct error *error)
{
	write_lines(*error, LOG_TO_STDERR, LOG_ERR);
}

void log_to(enum log_sink sink)
{
	if (sink == LOG_TO_SYSLOG)
		openlog(program_invocation_short_name, LOG_PID | LOG_NDELAY, LOG_DAEMON);
	current_sink = sink;
}

static PRINTF_LIKE(2, 0) void log_line(int priority, const char *format, va_list arguments)
{
	struct error message;
	error_format(&message, format, arguments);
	write_lines(message, current_sink, priority);
}

void log_notice(const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	log_line(LOG_NOTICE, format, arguments);
	va_end(arguments);
}

void log_error(const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	log_line(LOG_ERR, format, arguments);
	va_end(arguments);
}
