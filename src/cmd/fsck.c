/* fsck.fivefs: checks and repairs an array that is not mounted. */
#include "fsck/fsck.h"

#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define REDRAW_EVERY (100 * MILLISECOND)

/* One dead node can cause thousands, and the first ones say the most. */
enum { PROBLEMS_SHOWN = 100 };

static const char usage[] =
	"usage: fsck.fivefs [-n | -p | -y] [OPTION...] DEVICE...\n"
	"       fsck.fivefs --extract DIRECTORY [--path PATH] DEVICE...\n"
	"\n"
	"Checks an array that is not mounted. Name all of its disks; or one of them,\n"
	"UUID=... or LABEL=..., and the others are looked for.\n"
	"\n"
	"  -n                  only check, and write nothing (the default)\n"
	"  -p, -a              repair, unless that means giving something up\n"
	"  -y                  repair, giving up what cannot be read\n"
	"  -d, --data          also verify every copy of all file data\n"
	"      --degraded      go on without members that are missing; also -o degraded\n"
	"      --accept-loss   the same, and give up metadata that only they hold\n"
	"      --extract DIR   copy out all that these disks still hold, and write to none\n"
	"      --path PATH     extract only this file or tree\n"
	"  -m, --memory SIZE   for the cache and tables (256M)\n"
	"  -C, --progress      show progress even if stderr is no terminal\n"
	"  -v, --verbose       list all problems, not only the first 100\n"
	"  -h, --help          show this text\n"
	"  -V, --version       show the version\n"
	"\n"
	"Exits with 0 if the array is sound, 1 if it was repaired, 4 if problems are left,\n"
	"8 if it could not be checked, 16 after a wrong command, and 32 if it was interrupted.\n";

void erase_progress(struct command *command)
{
	if (command->on_terminal && command->drawn_stage) {
		fputs("\r\033[K", stderr);
		command->drawn_stage = NULL;
	}
}

/* One line that is redrawn on a terminal; elsewhere a line for each tenth of a stage. */
static void show_progress(void *context, const char *stage, double fraction)
{
	struct command *command = context;
	unsigned percent = (unsigned)(fraction * 100);
	if (stage == command->drawn_stage &&
	    (command->on_terminal ? clock_now() - command->drawn_at < REDRAW_EVERY
				  : percent / 10 <= command->drawn_percent / 10))
		return;
	fprintf(stderr, command->on_terminal ? "\r%s: %u%%\033[K" : "%s: %u%%\n", stage, percent);
	command->drawn_stage = stage;
	command->drawn_percent = percent;
	command->drawn_at = clock_now();
}

static void show_problem(void *context, const char *text)
{
	struct command *command = context;
	if (++command->problems > PROBLEMS_SHOWN + 1 && !command->verbose)
		return;
	erase_progress(command);
	print_line(stdout, "",
		   command->problems <= PROBLEMS_SHOWN || command->verbose
			   ? text
			   : "There are more problems; -v lists them all.");
}

static void show_repair(void *context, const char *text)
{
	erase_progress(context);
	print_line(stdout, "repair: ", text);
}

static int choose_mode(struct command *command, enum check_mode mode, struct error *error)
{
	if (command->mode_chosen && command->options.mode != mode)
		return fail(error, -EINVAL, "-n, -p and -y exclude each other");
	command->mode_chosen = true;
	command->options.mode = mode;
	return 0;
}

/* Messages about a missing disk serve mounts too, and advise these. */
static int parse_mount_options(char *list, struct command *command, struct error *error)
{
	for (const char *word; (word = strsep(&list, ","));) {
		if (!strcmp(word, "degraded"))
			command->options.degraded = true;
		else if (strcmp(word, "ro") != 0)
			return fail(error, -EINVAL, "-o takes degraded and ro, not \"%s\"", word);
		else if (choose_mode(command, CHECK_ONLY, error))
			return -EINVAL;
	}
	return 0;
}

static int parse_option(int letter, struct command *command, struct error *error)
{
	struct check_options *options = &command->options;
	options->data |= letter == 'd';
	options->degraded |= letter == 'D' || letter == 'L';
	options->accepts_loss |= letter == 'L';
	command->verbose |= letter == 'v';
	switch (letter) {
	case 'n':
		return choose_mode(command, CHECK_ONLY, error);
	case 'a':
	case 'p':
		return choose_mode(command, CHECK_PREEN, error);
	case 'y':
		return choose_mode(command, CHECK_REPAIR, error);
	case 'o':
		return parse_mount_options(optarg, command, error);
	case 'x':
		command->target = optarg;
		return 0;
	case 'P':
		command->only_path = optarg;
		return 0;
	case 'C':
		options->progress = show_progress;
		return 0;
	case 'm':
		if (size_parse(optarg, &options->memory_bytes) || options->memory_bytes < MIB)
			return fail(error, -EINVAL, "--memory %s is not a size of at least 1M",
				    optarg);
		return 0;
	case 'h':
	case 'V':
		fputs(letter == 'h' ? usage : "fsck.fivefs " FIVEFS_VERSION "\n", stdout);
		exit(FSCK_CLEAN);
	case '?':
		return fail(error, -EINVAL, "`fsck.fivefs --help` lists the options");
	default: /* among them -f, which boot scripts pass to force a check: every check is whole */
		return 0;
	}
}

static int parse_arguments(int argc, char **argv, struct command *command, struct error *error)
{
	static const struct option options[] = {
		{ "data", no_argument, NULL, 'd' },
		{ "degraded", no_argument, NULL, 'D' },
		{ "memory", required_argument, NULL, 'm' },
		{ "progress", no_argument, NULL, 'C' },
		{ "verbose", no_argument, NULL, 'v' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ "accept-loss", no_argument, NULL, 'L' },
		{ "extract", required_argument, NULL, 'x' },
		{ "path", required_argument, NULL, 'P' },
		{ 0 },
	};
	for (int letter; (letter = option_next(argc, argv, "napyfdm:o:CvhV", options)) >= 0;)
		if (parse_option(letter, command, error))
			return -EINVAL;
	if (command->target && command->options.mode != CHECK_ONLY)
		return fail(error, -EINVAL, "--extract repairs nothing; leave out -p and -y");
	if (command->only_path && !command->target)
		return fail(error, -EINVAL, "--path needs --extract");
	command->paths = (const char *const *)argv + optind;
	command->count = (unsigned)(argc - optind);
	if (!command->count)
		return fail(error, -EINVAL,
			    "name the devices\nfor example: fsck.fivefs /dev/sdb /dev/sdc");
	if (command->count > MAX_DISKS)
		return fail(error, -E2BIG, "%u devices were named; an array has at most %d",
			    command->count, MAX_DISKS);
	return 0;
}

const char *plural(uint64_t count, const char *one, const char *many)
{
	return count == 1 ? one : many;
}

static void print_contents(const struct check_options *options, const struct check_report *report)
{
	uint64_t files = report->inodes - report->directories;
	printf("%" PRIu64 " %s and %" PRIu64 " %s; %s of data, %s of metadata, %s free.\n", files,
	       plural(files, "file", "files"), report->directories,
	       plural(report->directories, "directory", "directories"),
	       size_format(report->data_blocks * BLOCK_BYTES).text,
	       size_format(report->nodes * NODE_BYTES).text,
	       size_format(report->free_blocks * BLOCK_BYTES).text);
	if (options->data)
		printf("%s of data verified, %s lost.\n",
		       size_format(report->verified_blocks * BLOCK_BYTES).text,
		       size_format(report->lost_blocks * BLOCK_BYTES).text);
}

static void print_repair_command(FILE *out, const struct command *command, bool accepts_loss)
{
	const struct check_options *options = &command->options;
	const char *without_disks = options->degraded ? " --degraded" : "";
	fprintf(out, "fsck.fivefs -y%s%s", options->data ? " --data" : "",
		accepts_loss ? " --accept-loss" : without_disks);
	for (unsigned i = 0; i < command->count; i++)
		fprintf(out, " %s", shell_word(command->paths[i]).text);
	fputc('\n', out);
}

static int print_verdict(const struct command *command, const struct check_report *report)
{
	const struct check_options *options = &command->options;
	print_contents(options, report);
	if (!report->found) {
		puts("The array is clean.");
		return FSCK_CLEAN;
	}
	printf("Found %" PRIu64 " %s", report->found, plural(report->found, "problem", "problems"));
	if (!report->changed) {
		printf("; nothing was written. To repair%s, run: ",
		       report->lossy ? ", giving up what cannot be read" : "");
		print_repair_command(stdout, command, options->accepts_loss);
	} else if (report->left) {
		printf("; after the repair, %" PRIu64 " %s left.\n", report->left,
		       plural(report->left, "is", "are"));
	} else {
		puts("; the array is repaired.");
	}
	if (report->listed_damage)
		puts("Once it is mounted, `fivectl damaged` lists the files to restore.");
	return report->left ? FSCK_ERRORS_LEFT : FSCK_REPAIRED;
}

static int check(struct command *command, const char *const *paths, unsigned count)
{
	struct device_options open = { .read_only = command->options.mode == CHECK_ONLY,
				       .wait = WAIT_FOR_LAST_DAEMON };
	struct device *devices[MAX_DISKS];
	struct check_report report = { .needed_disk = -1 };
	struct error error;
	int status = devices_open(paths, count, &open, devices, &error);
	if (!status) {
		status = check_array(devices, count, &command->options, &report, &error);
		erase_progress(command);
		devices_close(devices, count);
	}
	if (!status)
		return print_verdict(command, &report);
	error_print(&error);
	if (report.needed_disk >= 0) {
		fputs("fsck.fivefs: if it is gone for good, give that part up: ", stderr);
		print_repair_command(stderr, command, true);
	}
	return FSCK_FAILED;
}

static int run(struct command *command, const char *const *paths, unsigned count)
{
	return command->target ? extract(command, paths, count) : check(command, paths, count);
}

/* fsck(8) passes one source from fstab. With --degraded, one disk means that disk alone. */
static bool needs_search(const struct command *command)
{
	struct identity identity;
	if (command->count > 1)
		return false;
	if (access(command->paths[0], F_OK))
		return strchr(command->paths[0], '=');
	return !command->options.degraded && !path_identify(command->paths[0], &identity, NULL) &&
	       disk_set_count(&identity.members) > 1;
}

static int find_and_check(struct command *command)
{
	struct found_devices found = { 0 };
	struct error error;
	int status = FSCK_FAILED;
	if (devices_find(command->paths[0], NULL, &found, &error))
		error_print(&error);
	else
		status = run(command, (const char *const *)found.paths, found.count);
	for (unsigned i = 0; i < found.count; i++)
		free(found.paths[i]);
	return status;
}

/* A repair lands in one step, and so does each file that is extracted: both can end anywhere. */
static void cancel(UNUSED int number)
{
	static const char text[] = "\nfsck.fivefs: interrupted; it is safe to run it again\n";
	ssize_t written UNUSED = write(STDERR_FILENO, text, sizeof(text) - 1);
	_exit(FSCK_CANCELLED);
}

int main(int argc, char **argv)
{
	struct command command = {
		.options = { .context = &command, .problem = show_problem, .repair = show_repair },
		.on_terminal = isatty(STDERR_FILENO)
	};
	if (command.on_terminal)
		command.options.progress = show_progress;
	setvbuf(stdout, NULL, _IOLBF, 0);
	struct error error;
	if (parse_arguments(argc, argv, &command, &error)) {
		error_print(&error);
		return FSCK_USAGE;
	}
	signal(SIGINT, cancel);
	signal(SIGTERM, cancel);
	signal(SIGPIPE, SIG_IGN); /* a pager that quits must not end a repair */
	int status = needs_search(&command) ? find_and_check(&command)
					    : run(&command, command.paths, command.count);
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	log_error("the report could not be written in full");
	return status | FSCK_FAILED;
}
