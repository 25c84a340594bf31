/* fsck.fivefs --extract. */
#include "fsck.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>

/* A disk that is dead or blank is no reason to do without the others. One that is in use is. */
static int open_members(const char *const *paths, unsigned count, struct device **devices,
			unsigned *members, struct error *error)
{
	const char *chosen[MAX_DISKS];
	struct identity identity;
	*members = 0;
	for (unsigned i = 0; i < count; i++) {
		int result = path_identify(paths[i], &identity, error);
		if (result == -EACCES || result == -EPERM)
			return result;
		if (result)
			log_error("going on without %s: %s", paths[i], error->text);
		else
			chosen[(*members)++] = paths[i];
	}
	if (!*members)
		return fail(error, -ENOENT, "none of the devices is a member of an array");
	struct device_options open = { .read_only = true, .wait = WAIT_FOR_LAST_DAEMON };
	return devices_open(chosen, *members, &open, devices, error);
}

/* Each level of a directory tree takes a descriptor, and a file may be too large for a limit. */
static void lift_limits(void)
{
	struct rlimit files;
	if (!getrlimit(RLIMIT_NOFILE, &files)) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	signal(SIGXFSZ, SIG_IGN);
}

static void print_count(uint64_t count, const char *one, const char *many)
{
	if (count)
		printf("%" PRIu64 " %s\n", count, plural(count, one, many));
}

static void print_summary(const struct command *command, const struct extract_report *report)
{
	printf("Extracted %" PRIu64 " whole %s, and wrote %s.\n", report->copied,
	       plural(report->copied, "file", "files"), size_format(report->copied_bytes).text);
	print_count(report->present, "was there already.", "were there already.");
	print_count(report->broken, "is not whole.", "are not whole.");
	print_count(report->failed, "could not be extracted.", "could not be extracted.");
	print_count(report->without_owner, "lacks its owner, which only root can set.",
		    "lack their owners, which only root can set.");
	print_count(report->without_attributes, "lacks some attributes.", "lack some attributes.");
	if (report->metadata_lost)
		puts("Metadata was lost, so the array may have held more.");
	if (report->work_directory[0]) {
		struct error line;
		fail(&line, 0, "See %s/%s/report", command->target, report->work_directory);
		print_line(stdout, "", line.text);
	}
}

int extract(struct command *command, const char *const *paths, unsigned count)
{
	struct extract_options options = { command->target, command->only_path, .threads = true,
					   .check = command->options };
	struct device *devices[MAX_DISKS];
	struct extract_report report = { 0 };
	struct error error;
	unsigned members;
	lift_limits();
	int result = open_members(paths, count, devices, &members, &error);
	if (!result) {
		log_to(LOG_TO_NOWHERE); /* it would have a line for each bad block */
		result = extract_array(devices, members, &options, &report, &error);
		log_to(LOG_TO_STDERR);
		erase_progress(command);
		devices_close(devices, members);
	}
	if (!result || report.copied || report.present)
		print_summary(command, &report);
	if (result) {
		error_print(&error);
		return FSCK_FAILED;
	}
	return report.broken || report.failed || report.metadata_lost ? FSCK_ERRORS_LEFT
								      : FSCK_CLEAN;
}
