/* What the terminal can do, and colours, bars and paragraphs that suit it. */
#include "fivectl.h"

#include <langinfo.h>
#include <math.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { USUAL_COLUMNS = 80, FEWEST_COLUMNS = 40 };

bool has_colour(void)
{
	static int known = -1;
	if (known < 0) {
		const char *refused = getenv("NO_COLOR"), *terminal = getenv("TERM");
		known = isatty(STDOUT_FILENO) && !(refused && *refused) && terminal &&
			strcmp(terminal, "dumb") != 0;
	}
	return known;
}

bool has_unicode(void)
{
	return !strcmp(nl_langinfo(CODESET), "UTF-8");
}

int terminal_columns(int descriptor)
{
	struct winsize size;
	if (ioctl(descriptor, TIOCGWINSZ, &size) || !size.ws_col)
		return USUAL_COLUMNS;
	return (int)max_u64(size.ws_col, FEWEST_COLUMNS);
}

const char *paint(enum colour colour)
{
	static const char *const SEQUENCES[] = {
		[PLAIN] = "\033[0m", [BOLD] = "\033[1m",    [DIM] = "\033[2m",
		[RED] = "\033[31m",  [YELLOW] = "\033[33m", [GREEN] = "\033[32m",
		[BLUE] = "\033[34m", [CYAN] = "\033[36m",   [MAGENTA] = "\033[35m",
	};
	return has_colour() ? SEQUENCES[colour] : "";
}

/* Of an array, a disk or a job. */
enum colour colour_of_state(const char *state)
{
	static const struct {
		const char *state;
		enum colour colour;
	} STATES[] = { { "healthy", GREEN }, { "online", GREEN }, { "done", GREEN },
		       { "running", CYAN },  { "missing", RED },  { "failed", RED },
		       { "read-only", RED } };
	for (size_t i = 0; i < COUNT_OF(STATES); i++)
		if (!strcmp(STATES[i].state, state))
			return STATES[i].colour;
	return YELLOW;
}

enum colour colour_of_heat(double heat)
{
	if (heat >= 0.8)
		return RED;
	return heat >= 0.5 ? YELLOW : CYAN;
}

void print_wrapped(const char *label, const char *text)
{
	int indent = text_columns(label);
	size_t room = max_u64(1, terminal_columns(STDOUT_FILENO) - indent);
	fputs(label, stdout);
	while (strlen(text) > room) {
		const char *space = memrchr(text, ' ', room + 1);
		if (!space && !(space = strchr(text, ' ')))
			break;
		printf("%.*s\n%*s", (int)(space - text), text, indent, "");
		text = space + 1;
	}
	puts(text);
}

struct bar format_bar(double fraction, int cells)
{
	const char *full = has_unicode() ? "█" : "#", *empty = has_unicode() ? "·" : ".";
	struct bar bar = { 0 };
	char *out = bar.text;
	cells = cells < MAX_BAR_CELLS ? cells : MAX_BAR_CELLS;
	for (int i = 0; i < cells; i++)
		out = stpcpy(out, i < round(fraction * cells) ? full : empty);
	return bar;
}
