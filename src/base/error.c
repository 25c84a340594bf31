/* Messages for people: errors that travel up to a program, and the log. */
#include <fivefs/base.h>

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <syslog.h>

static _Atomic enum log_sink current_sink;

int fail(struct error *error, int code, const char *format, ...)
{
	if (!error)
		return code;
	struct error fresh; /* an argument may be the error's old text */
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(fresh.text, sizeof(fresh.text), format, arguments);
	va_end(arguments);
	*error = fresh;
	return code;
}

void error_print(const struct error *error)
{
	for (const char *line = error->text; *line;) {
		int length = (int)strcspn(line, "\n");
		fprintf(stderr, "%s: %.*s\n", program_invocation_short_name, length, line);
		line += length + (line[length] == '\n');
	}
}

void log_to(enum log_sink sink)
{
	if (sink == LOG_TO_SYSLOG)
		openlog(program_invocation_short_name, LOG_PID | LOG_NDELAY, LOG_DAEMON);
	current_sink = sink;
}

static PRINTF_LIKE(2, 0) void log_line(int priority, const char *format, va_list arguments)
{
	struct error line;
	vsnprintf(line.text, sizeof(line.text), format, arguments);
	if (current_sink == LOG_TO_SYSLOG)
		syslog(priority, "%s", line.text);
	else if (current_sink == LOG_TO_STDERR)
		error_print(&line);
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
