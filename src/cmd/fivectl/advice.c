/* Advice that works as typed: while several arrays are mounted, a command must name its own. */
#include "fivectl.h"

#include <stdlib.h>

static struct shell_word mount_point; /* empty if it may be left out */

void advice_name_mount(const struct control_mount *mount)
{
	static struct control_mount only;
	if (control_find_mount(NULL, &only, NULL))
		mount_point = shell_word(mount->path);
}

/* The length of "fivectl COMMAND" at `text`, or 0 if it is to get no mount point. */
static size_t command_length(const char *text)
{
	char name[16];
	size_t start = strlen("fivectl "),
	       length = strspn(text + start, "abcdefghijklmnopqrstuvwxyz-");
	snprintf(name, sizeof(name), "%.*s", (int)length, text + start);
	const struct subcommand *command = command_named(name);
	const char *rest = text + start + length;
	if (!command || command->takes_path || !strncmp(rest, " --help", strlen(" --help")) ||
	    !strncmp(rest, " [", 2))
		return 0;
	return start + length;
}

const char *advice_completed(const char *text)
{
	static char *completed;
	char *draft = NULL;
	size_t bytes;
	if (!*mount_point.text)
		return text;
	FILE *out = must(open_memstream(&draft, &bytes));
	for (const char *found; (found = strstr(text, "fivectl "));) {
		size_t length = command_length(found);
		const char *end = found + max_u64(length, 1);
		fprintf(out, "%.*s", (int)(end - text), text);
		if (length)
			fprintf(out, " %s", mount_point.text);
		text = end;
	}
	fputs(text, out);
	fclose(out);
	free(completed);
	return completed = must(draft);
}

void print_advice(const char *label, const char *text)
{
	text = advice_completed(text);
	fputs(label, stdout);
	for (const char *end; (end = strstr(text, "; ")); text = end + strlen("; "))
		printf("%.*s;\n%*s", (int)(end - text), text, text_columns(label), "");
	puts(text);
}
