/* fivesim: reruns the papers with the daemon's own policies, and answers "what if" for a trace. */
#include "fivesim/fivesim.h"

#include <ctype.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { EXIT_USAGE = 2, EXIT_TARGET_MISSED = 3 };

static const char USAGE[] =
	"Usage: fivesim paper five|ore|lee|seltzer|borgwardt [--quick] [--runs N] [--svg DIR]\n"
	"       fivesim replay TRACE --disks SPEC [-o KEY=VALUE,...] [--compare KEY]\n"
	"       fivesim plan TRACE --target TIME [--disks SPEC] [-o KEY=VALUE,...]\n"
	"       fivesim disks\n"
	"\n"
	"Runs the policies of fivefs on simulated disks.\n"
	"\n"
	"  paper    repeats a paper's experiments, and prints our figures beside its own\n"
	"  replay   runs a trace on any disks and settings\n"
	"  plan     finds the fewest disks to add for a response time\n"
	"  disks    lists the disk models\n"
	"\n"
	"  --disks SPEC       such as 2xssd:500G,4xhdd:4T:rpm=5400:seek=12ms:rate=150M\n"
	"  -o KEY=VALUE,...   settings of the array, and hints for every file\n"
	"  --compare KEY      replays under each policy of placement or migration\n"
	"  --target TIME      the response time to meet, such as 20ms\n"
	"  --percentile P     judges by this percentile instead of the mean\n"
	"  --add SPEC         the models that may be added (hdd,ssd,nvme)\n"
	"  --most N           adds no more than this many disks (32)\n"
	"  --time-unit UNIT   of the trace's times: s, ms, us, 100ns or ns\n"
	"  --quick            fewer seeds and shorter runs\n"
	"  --runs N           run a paper on this many seeds\n"
	"  --svg DIR          saves the charts there\n"
	"  --seed N           the same seed gives the same output (1)\n"
	"  --json             prints JSON\n"
	"  --help, --version\n"
	"\n"
	"A TRACE is the output of fivectl trace, CSV with a header, a fio iolog, blkparse\n"
	"text, or a public trace: MSR Cambridge, Alibaba, Tencent CBS, SYSTOR '17, SPC,\n"
	"FIU, Thesios or DiskSim. It may be compressed; - is the standard input.\n"
	"\n"
	"Settings and hints:\n";

static const struct option OPTIONS[] = {
	{ "disks", required_argument, NULL, 'd' },
	{ "options", required_argument, NULL, 'o' },
	{ "compare", required_argument, NULL, 'c' },
	{ "target", required_argument, NULL, 't' },
	{ "percentile", required_argument, NULL, 'p' },
	{ "add", required_argument, NULL, 'a' },
	{ "most", required_argument, NULL, 'm' },
	{ "time-unit", required_argument, NULL, 'u' },
	{ "quick", no_argument, NULL, 'q' },
	{ "runs", required_argument, NULL, 'r' },
	{ "svg", required_argument, NULL, 'g' },
	{ "seed", required_argument, NULL, 's' },
	{ "json", no_argument, NULL, 'j' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

static const struct command {
	const char *name, *subject;
	const char *options; /* the letters of those that it takes */
	int (*run)(const struct options *options, struct error *error);
} COMMANDS[] = {
	{ "paper", "the name of a paper", "qrgsj", command_paper },
	{ "replay", "a trace", "docusj", command_replay },
	{ "plan", "a trace", "dotpamusj", command_plan },
	{ "disks", NULL, "j", command_disks },
};

static const char *option_name(int letter)
{
	const struct option *option = OPTIONS;
	while (option->name && option->val != letter)
		option++;
	return option->name;
}

static bool parse_seed(const char *text, uint64_t *seed)
{
	char *end;
	errno = 0;
	*seed = strtoull(text, &end, 10);
	return isdigit((unsigned char)*text) && !*end && !errno;
}

/* Returns what the option takes if `text` is not that, and otherwise NULL. */
static const char *take_value(struct options *options, int letter, const char *text)
{
	uint64_t count;
	switch (letter) {
	case 'c':
		options->compared = setting_find(text, SCOPE_ARRAY);
		if (options->compared != SET_PLACEMENT && options->compared != SET_MIGRATION)
			return "placement or migration";
		return NULL;
	case 't':
		if (time_parse(text, 0, &options->target_seconds) || options->target_seconds <= 0)
			return "a time with its unit, such as 20ms";
		return NULL;
	case 'p':
		if (percent_parse(text + (tolower((unsigned char)*text) == 'p'),
				  &options->scenario.percentile) ||
		    !(options->scenario.percentile >= 1 && options->scenario.percentile < 100))
			return "a number from 1 to below 100, such as 99";
		return NULL;
	case 'm':
		if (count_parse(text, &count) || !count || count > MAX_DISKS)
			return "a number from 1 to 255";
		options->most_added = (unsigned)count;
		return NULL;
	case 'r':
		if (count_parse(text, &count) || count < 2 || count > 10000)
			return "a number from 2 to 10000";
		options->runs = (unsigned)count;
		return NULL;
	case 'u':
		options->unit_seconds = time_unit(text);
		return options->unit_seconds > 0 ? NULL : "s, ms, us, 100ns or ns";
	case 'g':
		options->svg_directory = text;
		return *text ? NULL : "a directory";
	default:
		return parse_seed(text, &options->scenario.seed) ? NULL : "a whole number";
	}
}

static int take_option(struct options *options, int letter, const char *text, struct error *error)
{
	if (letter == 'd' || letter == 'a')
		return drive_list_parse(letter == 'd' ? &options->scenario.drives
						      : &options->candidates,
					text, error);
	if (letter == 'o')
		return settings_parse(&options->scenario.settings, SCOPE_ARRAY | SCOPE_HINT, text,
				      error);
	options->quick |= letter == 'q';
	options->json |= letter == 'j';
	const char *wanted = text ? take_value(options, letter, text) : NULL;
	if (wanted)
		return fail(error, -EINVAL, "--%s takes %s, not \"%s\"%s", option_name(letter),
			    wanted, text, quantity_advice(text));
	return 0;
}

static const struct command *find_command(int count, char **words, const char *given,
					  struct error *error)
{
	const char *advice = "try fivesim --help";
	for (const struct command *command = COMMANDS;
	     count && command < COMMANDS + COUNT_OF(COMMANDS); command++) {
		if (strcasecmp(words[0], command->name) != 0)
			continue;
		int wanted = command->subject ? 2 : 1;
		char stray = given[strspn(given, command->options)];
		if (count < wanted)
			fail(error, 0, "%s needs %s\n%s", command->name, command->subject, advice);
		else if (count > wanted)
			fail(error, 0, "\"%s\" is one word too many\n%s", words[wanted], advice);
		else if (stray)
			fail(error, 0, "%s does not take --%s\n%s", command->name,
			     option_name(stray), advice);
		else
			return command;
		return NULL;
	}
	if (count)
		fail(error, 0, "there is no command \"%s\"\nchoose paper, replay, plan or disks",
		     words[0]);
	else
		fail(error, 0, "a command is missing\n%s", advice);
	return NULL;
}

static int finish(int status, const struct error *error)
{
	if (error)
		error_print(error);
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	error_print(&(struct error){ "the output could not be written" });
	return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
	static struct options options = { .scenario.seed = 1, .compared = -1, .most_added = 32 };
	struct error error = { "try fivesim --help" };
	char given[COUNT_OF(OPTIONS)] = "";
	for (int letter; (letter = option_next(argc, argv, "ho:", OPTIONS)) != -1;) {
		if (letter == 'h') {
			fputs(USAGE, stdout);
			settings_print_help(stdout, SCOPE_ARRAY | SCOPE_HINT);
		} else if (letter == 'V') {
			puts("fivesim " FIVEFS_VERSION);
		}
		if (letter == 'h' || letter == 'V')
			return finish(EXIT_SUCCESS, NULL);
		if (letter == '?' || take_option(&options, letter, optarg, &error))
			return finish(EXIT_USAGE, &error);
		if (!strchr(given, letter))
			given[strlen(given)] = (char)letter;
	}
	const struct command *command = find_command(argc - optind, argv + optind, given, &error);
	if (!command)
		return finish(EXIT_USAGE, &error);
	settings_warn(&options.scenario.settings);
	options.subject = argv[optind + 1];
	error.text[0] = 0;
	int code = options.candidates.count
			   ? 0
			   : drive_list_parse(&options.candidates, "hdd,ssd,nvme", &error);
	if (!code)
		code = command->run(&options, &error);
	if (code < 0 && !error.text[0])
		fail(&error, code, "the simulation failed: %s", strerror(-code));
	return finish(code < 0 ? EXIT_FAILURE
		      : code   ? EXIT_TARGET_MISSED
			       : EXIT_SUCCESS,
		      code < 0 ? &error : NULL);
}
