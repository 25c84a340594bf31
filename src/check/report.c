/* What the checker tells its caller: problems, repairs, progress and errors. */
#include "checker.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum { PATH_ROOM = 400 };

struct error printable_name(const struct entry *entry)
{
	struct error name;
	for (size_t i = 0; i < entry->name_bytes; i++) {
		unsigned char byte = (unsigned char)entry->name[i];
		name.text[i] = byte < ' ' || byte == 0x7f ? '?' : (char)byte;
	}
	name.text[entry->name_bytes] = 0;
	return name;
}

/* "inode 17 (/a/b)", or as much of the path's end as can be found and fits. */
static void describe_file(struct checker *checker, uint64_t inode, struct error *text)
{
	char path[PATH_ROOM], *start = path + PATH_ROOM - 1;
	*start = 0;
	uint64_t at = inode, directory;
	struct entry entry;
	while (at != ROOT_INODE && first_link(checker, at, &directory, &entry) &&
	       entry.name_bytes < (size_t)(start - path)) {
		start -= entry.name_bytes;
		memcpy(start, printable_name(&entry).text, entry.name_bytes);
		*--start = '/';
		at = directory;
	}
	if (inode == ROOT_INODE)
		fail(text, 0, "the root directory");
	else if (*start)
		fail(text, 0, "inode %" PRIu64 " (%s%s)", inode, at == ROOT_INODE ? "" : "...",
		     start);
	else
		fail(text, 0, "inode %" PRIu64, inode);
}

static PRINTF_LIKE(4, 0) void compose(struct checker *checker, uint64_t inode, struct error *line,
				      const char *format, va_list arguments)
{
	vsnprintf(line->text, sizeof(line->text), format, arguments);
	if (!inode)
		return;
	struct error file;
	describe_file(checker, inode, &file);
	fail(line, 0, "%s: %s", file.text, line->text);
}

void problem(struct checker *checker, uint64_t inode, const char *format, ...)
{
	if (checker->error)
		return;
	checker->problems++;
	if (checker->silent)
		return;
	struct error line;
	va_list arguments;
	va_start(arguments, format);
	compose(checker, inode, &line, format, arguments);
	va_end(arguments);
	if (!checker->report->first.text[0])
		checker->report->first = line;
	if (checker->options->problem)
		checker->options->problem(checker->options->context, line.text);
}

static PRINTF_LIKE(3, 0) void tell_repair(struct checker *checker, uint64_t inode,
					  const char *format, va_list arguments)
{
	if (!repairing(checker) || !checker->options->repair)
		return;
	struct error line;
	compose(checker, inode, &line, format, arguments);
	checker->options->repair(checker->options->context, line.text);
}

void announce(struct checker *checker, uint64_t inode, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	tell_repair(checker, inode, format, arguments);
	va_end(arguments);
}

void give_up(struct checker *checker, uint64_t inode, const char *format, ...)
{
	checker->lossy = true;
	if (checker->salvage && inode && repairing(checker))
		succeeded(checker, vec_push(&checker->salvage->doubted, inode), "note a loss");
	if (repairing(checker) && checker->options->mode == CHECK_PREEN)
		checker->error = fail(checker->message, -EPERM,
				      "the repair cannot go on without giving something up\n"
				      "run fsck.fivefs -y to finish it");
	va_list arguments;
	va_start(arguments, format);
	tell_repair(checker, inode, format, arguments);
	va_end(arguments);
}
