/* Telling what an extraction could not do. */
#include "extraction.h"

#include <inttypes.h>

struct inode_name inode_name(uint64_t inode)
{
	struct inode_name name;
	snprintf(name.text, sizeof(name.text), "%" PRIu64, inode);
	return name;
}

/* The path is kept whole, however long, and its bytes can be recovered. */
static void record_line(struct extraction *extraction, const char *path, const char *text)
{
	for (const char *rest = path; rest && *rest;) {
		char piece[256];
		rest = escape(piece, sizeof(piece), rest, ESCAPE_FOR_UTF8 | ESCAPE_BACKSLASHES);
		fputs(piece, extraction->losses);
	}
	print_line(extraction->losses, "\t", text);
}

void record_loss(struct extraction *extraction, const char *path, const char *format, ...)
{
	struct error line;
	va_list arguments;
	va_start(arguments, format);
	error_format(&line, format, arguments);
	va_end(arguments);
	record_line(extraction, path, line.text);
}

void tell_loss(struct extraction *extraction, const char *path, const char *format, ...)
{
	const struct check_options *options = &extraction->options->check;
	struct error text, line;
	va_list arguments;
	va_start(arguments, format);
	error_format(&text, format, arguments);
	va_end(arguments);
	record_line(extraction, path, text.text);
	fail(&line, 0, "%s%s%s", path ? path : "", path ? ": " : "", text.text);
	if (options->problem)
		options->problem(options->context, line.text);
}

bool went_well(struct extraction *extraction, int result, const char *path, const char *doing)
{
	if (result >= 0 || extraction->error)
		return result >= 0;
	if (result == -ENOSPC || result == -EDQUOT) {
		extraction->error =
			fail(extraction->message, -ENOSPC,
			     "%s is full, at %s\nmake room, and run the same command again",
			     extraction->options->directory, path);
	} else if (result == -ENOMEM || result == -EROFS) {
		extraction->error = fail(extraction->message, result, "%s: cannot %s: %s", path,
					 doing, strerror(-result));
	} else {
		extraction->report->failed++;
		tell_loss(extraction, path, "cannot %s: %s", doing, strerror(-result));
	}
	return false;
}
