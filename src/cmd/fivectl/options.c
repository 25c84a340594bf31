/* The options of all commands, and a command's own help. */
#include "fivectl.h"

#include <getopt.h>
#include <stdlib.h>

static const struct option_row {
	const char *name, *value, *help;
	char letter;
} ROWS[OPTIONS] = {
	[OPTION_JSON] = { "json", NULL, "print JSON", 0 },
	[OPTION_PROMETHEUS] = { "prometheus", NULL, "print metrics for a scraper", 0 },
	[OPTION_EXTENTS] = { "extents", NULL, "list the extents, however many they are", 0 },
	[OPTION_SVG] = { "svg", "FILE", "draw the map in FILE; - is standard output", 0 },
	[OPTION_FILES] = { "files", "N", "list the N hottest files (10)", 0 },
	[OPTION_INTERVAL] = { "interval", "TIME", "time between samples (1s)", 0 },
	[OPTION_COUNT] = { "count", "N", "stop after N samples", 0 },
	[OPTION_DURATION] = { "duration", "TIME", "stop after this time", 0 },
	[OPTION_OUTPUT] = { "output", "FILE", "write to FILE", 'o' },
	[OPTION_NULL] = { "null", NULL, "only the paths, unescaped, each ended by NUL", '0' },
	[OPTION_BY] = { "by", "MEASURE", "space (the default), heat or sort-partition", 0 },
	[OPTION_DRY_RUN] = { "dry-run", NULL, "print the plan with its cost and benefit", 'n' },
	[OPTION_IF_MOUNTED] = { "if-mounted", NULL,
				"for udev: no error if its array is not mounted", 0 },
	[OPTION_FORCE] = { "force", NULL, "wipe a device that holds something", 0 },
	[OPTION_ACCEPT_LOSS] = { "accept-loss", NULL, "give up data that only a lost disk has", 0 },
	[OPTION_BACKGROUND] = { "background", NULL, "start the job and return at once", 0 },
	[OPTION_WAIT] = { "wait", NULL, "follow the job, or all jobs, to the end", 0 },
	[OPTION_HELP] = { "help", NULL, "print this help", 'h' },
};

enum { FIRST_LONG = 256 };

static bool takes(const struct subcommand *command, int option)
{
	return (command->options | TAKES(JSON) | TAKES(HELP)) >> option & 1;
}

static int code_of(int option)
{
	return ROWS[option].letter ? ROWS[option].letter : FIRST_LONG + option;
}

static noreturn void refuse_option(const struct subcommand *command, int code, const char *word)
{
	char letter[] = { '-', (char)optopt, 0 };
	if (code == ':')
		die(EXIT_USAGE, "%s needs a value\nsee fivectl %s --help", shown(word),
		    command->name);
	die(EXIT_USAGE, "%s has no option %s\nsee fivectl %s --help", command->name,
	    shown(strncmp(word, "--", 2) != 0 && optopt ? letter : word), command->name);
}

void options_parse(struct invocation *call, int argc, char **argv)
{
	struct option known[OPTIONS + 1] = { 0 }, *next = known;
	char letters[2 * OPTIONS + 2] = ":", *letter = letters + 1;
	for (int option = 0; option < OPTIONS; option++) {
		const struct option_row *row = &ROWS[option];
		if (!takes(call->command, option))
			continue;
		*next++ = (struct option){ row->name, row->value != NULL, NULL, code_of(option) };
		if (row->letter)
			*letter++ = row->letter;
		if (row->letter && row->value)
			*letter++ = ':';
	}
	for (int code; (code = getopt_long(argc, argv, letters, known, NULL)) != -1;) {
		int option = 0;
		while (code_of(option) != code)
			if (++option == OPTIONS)
				refuse_option(call->command, code, argv[optind - 1]);
		call->options[option] = ROWS[option].value ? optarg : "";
	}
	call->arguments = argv + optind;
	call->count = argc - optind;

	static const enum option_id OTHER_FORMATS[] = { OPTION_PROMETHEUS, OPTION_SVG,
							OPTION_NULL };
	for (size_t i = 0; i < COUNT_OF(OTHER_FORMATS); i++)
		if (call->options[OPTION_JSON] && call->options[OTHER_FORMATS[i]])
			die(EXIT_USAGE, "choose one of --json and --%s",
			    ROWS[OTHER_FORMATS[i]].name);
}

void options_print_help(const struct subcommand *command)
{
	printf("Usage: fivectl %s [OPTION...] [MOUNTPOINT]%s%s\n\n", command->name,
	       *command->arguments ? " " : "", command->arguments);
	print_wrapped("", command->details);
	putchar('\n');
	for (int option = 0; option < OPTIONS; option++) {
		const struct option_row *row = &ROWS[option];
		if (!takes(command, option))
			continue;
		printf(row->letter ? "  -%c, " : "      ", row->letter);
		printf("--%s %-*s %s\n", row->name, (int)(17 - strlen(row->name)),
		       row->value ? row->value : "", row->help);
	}
	if (command->settings) {
		putchar('\n');
		settings_print_help(stdout, command->settings);
	}
}

static int parse_number(enum option_id option, const char *text, double *number)
{
	uint64_t count = 0;
	if (!strcmp(ROWS[option].value, "TIME"))
		return time_parse(text, 1, number);
	int code = count_parse(text, &count);
	*number = (double)count;
	return code;
}

double option_number(const struct invocation *call, enum option_id option, double least,
		     double most, double otherwise)
{
	const char *text = call->options[option];
	double number = otherwise;
	if (text && (parse_number(option, text, &number) || number < least || number > most))
		die(EXIT_USAGE, "--%s takes a number from %.15g to %.15g%s, not \"%s\"%s",
		    ROWS[option].name, least, most,
		    strcmp(ROWS[option].value, "TIME") ? "" : " (seconds, or a time such as 2m)",
		    text, quantity_advice(text));
	return number;
}
