/* fivectl: watches and steers a mounted array. */
#include "fivectl.h"

#include <locale.h>
#include <strings.h>

enum { MAX_GROUP = 8 };

static const struct group {
	const char *title;
	const struct subcommand *commands[MAX_GROUP + 1];
} GROUPS[] = {
	{ "Looking", { &STATS, &TOP, &HEAT, &LAYOUT, &TRACE } },
	{ "Settings and hints", { &CONFIG, &SET, &GET } },
	{ "Reorganising", { &COOL, &COMPACT, &REBALANCE, &RESTRIPE } },
	{ "Background work", { &JOBS, &PAUSE, &RESUME, &CANCEL } },
	{ "Disks", { &ADD, &REMOVE, &REPLACE, &GROW, &REBUILD, &ONLINE, &CLEAR, &MTTF } },
	{ "Safety", { &SCRUB, &DAMAGED, &SYNC, &UNMOUNT } },
};

static void print_help(FILE *out)
{
	fputs("Usage: fivectl COMMAND [--json] [MOUNTPOINT] [ARGUMENT...]\n"
	      "Watches and steers a fivefs array. If only one is mounted, leave out MOUNTPOINT.\n",
	      out);
	for (size_t i = 0; i < COUNT_OF(GROUPS); i++) {
		fprintf(out, "\n%s:\n", GROUPS[i].title);
		for (const struct subcommand *const *entry = GROUPS[i].commands; *entry; entry++)
			fprintf(out, "  %s %-*s %s\n", (*entry)->name,
				(int)(22 - strlen((*entry)->name)), (*entry)->arguments,
				(*entry)->summary);
	}
	fputs("\nMore: fivectl COMMAND --help, fivectl --version, man fivectl\n", out);
}

const struct subcommand *command_named(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(GROUPS); i++)
		for (const struct subcommand *const *entry = GROUPS[i].commands; *entry; entry++)
			if (!strcasecmp((*entry)->name, name))
				return *entry;
	if (!strcasecmp(name, "status"))
		return &STATS;
	return strcasecmp(name, "umount") ? NULL : &UNMOUNT;
}

static const struct subcommand *find_command(const char *name)
{
	const struct subcommand *command = command_named(name);
	if (!command)
		die(EXIT_USAGE, "there is no command \"%s\"\nlist them: fivectl --help", name);
	return command;
}

static enum exit_status run_command(int argc, char **argv)
{
	static struct invocation call;
	call.command = find_command(argv[0]);
	options_parse(&call, argc, argv);
	if (call.options[OPTION_HELP]) {
		options_print_help(call.command);
		return EXIT_DONE;
	}
	call.kept = must(json_object_new_array());
	if (call.command == &SCRUB)
		call.command = scrub_form(&call);
	find_array(&call);
	advice_name_mount(&call.mount);
	enum exit_status status = call.command->run(&call);
	json_object_put(call.kept);
	return status;
}

static enum exit_status run(int argc, char **argv)
{
	if (argc > 2 && !strcmp(argv[1], "--json")) { /* ahead of the command is as good */
		char *option = argv[1];
		argv[1] = argv[2];
		argv[2] = option;
	}
	if (argc < 2) {
		print_help(stderr);
		return EXIT_USAGE;
	}
	if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V"))
		puts("fivectl " FIVEFS_VERSION);
	else if (strcmp(argv[1], "--help") != 0 && strcmp(argv[1], "-h") != 0 &&
		 strcmp(argv[1], "help") != 0)
		return run_command(argc - 1, argv + 1);
	else if (argc > 2)
		options_print_help(find_command(argv[2]));
	else
		print_help(stdout);
	return EXIT_DONE;
}

int main(int argc, char **argv)
{
	setlocale(LC_CTYPE, ""); /* numbers stay as scripts expect them */
	enum exit_status status = run(argc, argv);
	if (fflush(stdout) || ferror(stdout))
		die(EXIT_FAILED, "cannot write the output: %m");
	return status;
}
