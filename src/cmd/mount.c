/* mount.fivefs: what mount(8) calls. It finds the members of an array and runs fivefs on them. */
#include <fivefs/control.h>

#include <getopt.h>
#include <libgen.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uuid/uuid.h>

/* The statuses that mount(8) lays down. */
enum { EXIT_USAGE = 1, EXIT_MOUNT_FAILED = 32 };

enum { RESCAN_MICROSECONDS = 500000, MAX_WAIT_SECONDS = 86400 };

static const char usage[] =
	"usage: mount.fivefs SOURCE MOUNTPOINT [-fnsv] [-o OPTION,...]\n"
	"\n"
	"SOURCE is one member of the array, UUID=..., or LABEL=... The other members are\n"
	"found among the block devices or, for an image file, in its directory.\n"
	"\n"
	"  -f              find the members, but do not mount\n"
	"  -s              skip unknown options\n"
	"  -v              list the members\n"
	"  -h, --help      show this text\n"
	"  -V, --version   show the version\n"
	"\n"
	"Options, besides those of `fivefs --help`:\n"
	"  scan=DIRECTORY  look for members there instead\n"
	"  device=PATH     another member; then nothing is scanned\n"
	"  wait=SECONDS    wait that long for members to appear\n"
	"  remount         change ro, rw, nosuid, nodev or noexec\n";

struct command {
	const char *source, *mountpoint, *scan;
	bool fake, sloppy, verbose, remount;
	unsigned long wait_seconds;
	unsigned long flags; /* for a remount */
	char options[4096];  /* for fivefs */
	struct found_devices members;
};

static int add_member(struct found_devices *members, const char *path, struct error *error)
{
	if (members->count == MAX_DISKS)
		return fail(error, -E2BIG, "an array has at most %d disks", MAX_DISKS);
	members->paths[members->count] = mem_strdup(path);
	if (!members->paths[members->count])
		return fail(error, -ENOMEM, "out of memory");
	members->count++;
	return 0;
}

static void note_flag(struct command *command, const char *option)
{
	static const struct {
		const char *on, *off;
		unsigned long flag;
	} flags[] = { { "ro", "rw", MS_RDONLY },
		      { "nosuid", "suid", MS_NOSUID },
		      { "nodev", "dev", MS_NODEV },
		      { "noexec", "exec", MS_NOEXEC } };
	for (size_t i = 0; i < COUNT_OF(flags); i++) {
		if (!strcmp(option, flags[i].on))
			command->flags |= flags[i].flag;
		if (!strcmp(option, flags[i].off))
			command->flags &= ~flags[i].flag;
	}
}

static int parse_wait(const char *text, unsigned long *seconds, struct error *error)
{
	double time;
	if (time_parse(text, 1, &time) || time > MAX_WAIT_SECONDS)
		return fail(error, -EINVAL,
			    "wait=%s: give a time such as 90s or 2m, of up to %d seconds", text,
			    MAX_WAIT_SECONDS);
	*seconds = (unsigned long)ceil(time);
	return 0;
}

static int parse_mount_options(struct command *command, char *text, struct error *error)
{
	int status = 0;
	for (const char *option; !status && (option = strsep(&text, ","));) {
		size_t used = strlen(command->options), room = sizeof(command->options) - used;
		note_flag(command, option);
		if (!strcmp(option, "remount"))
			command->remount = true;
		else if (!strncmp(option, "scan=", strlen("scan=")))
			command->scan = option + strlen("scan=");
		else if (!strncmp(option, "wait=", strlen("wait=")))
			status =
				parse_wait(option + strlen("wait="), &command->wait_seconds, error);
		else if (!strncmp(option, "device=", strlen("device=")))
			status = add_member(&command->members, option + strlen("device="), error);
		else if ((size_t)snprintf(command->options + used, room, ",%s", option) >= room)
			status = fail(error, -E2BIG, "the options are too long");
	}
	return status;
}

static int parse_arguments(int argc, char **argv, struct command *command, struct error *error)
{
	static const struct option options[] = { { "help", no_argument, NULL, 'h' },
						 { "version", no_argument, NULL, 'V' },
						 { 0 } };
	for (int letter; (letter = option_next(argc, argv, "fnsvo:t:N:hV", options)) >= 0;) {
		command->fake |= letter == 'f';
		command->sloppy |= letter == 's';
		command->verbose |= letter == 'v';
		if (letter == 'h' || letter == 'V') {
			fputs(letter == 'h' ? usage : "mount.fivefs " FIVEFS_VERSION "\n", stdout);
			exit(EXIT_SUCCESS);
		}
		if (letter == 'o' && parse_mount_options(command, optarg, error))
			return -EINVAL;
		if (letter == 'N')
			return fail(error, -EINVAL,
				    "-N is not supported\nrun mount under nsenter --mount instead");
		if (letter == '?')
			return fail(error, -EINVAL, "`mount.fivefs --help` lists the options");
	}
	if (argc - optind != 2)
		return fail(error, -EINVAL,
			    "name a source and a mount point\n"
			    "for example: mount -t fivefs /dev/sdb /mnt/array");
	command->source = argv[optind];
	command->mountpoint = argv[optind + 1];
	return 0;
}

static void forget_members(struct found_devices *members)
{
	while (members->count)
		free(members->paths[--members->count]);
}

/* Whether the newest label knows of no member that is not among these. */
static bool are_complete(const struct found_devices *members)
{
	struct identity newest = { 0 }, identity;
	struct disk_set present = { 0 };
	for (unsigned i = 0; i < members->count; i++) {
		if (path_identify(members->paths[i], &identity, NULL))
			return false;
		disk_set_add(&present, identity.disk);
		if (identity.generation >= newest.generation)
			newest = identity;
	}
	disk_set_for_each(disk, &newest.members)
		if (!disk_set_has(&present, disk))
			return false;
	return true;
}

/* If some are still missing when the time is up, it is for fivefs to name them. */
static int find_members(struct command *command, struct error *error)
{
	struct found_devices *members = &command->members;
	bool listed = members->count;
	if (listed && add_member(members, command->source, error))
		return -EINVAL;
	for (uint64_t end = clock_now() + command->wait_seconds * SECOND;;) {
		int status =
			listed ? 0 : devices_find(command->source, command->scan, members, error);
		if (clock_now() >= end || (!status && are_complete(members)))
			return status;
		if (!listed)
			forget_members(members);
		usleep(RESCAN_MICROSECONDS);
	}
}

/*
 * The mount table gives a spare loop device as the source, so `mount -a` cannot tell that a line is
 * done. The file behind that device is named after the array.
 */
static bool is_mounted_already(const struct command *command)
{
	struct control_mount mount;
	struct identity identity;
	struct statvfs alive;
	char path[PATH_MAX], uuid[UUID_STR_LEN], backing[128];
	if (!realpath(command->mountpoint, path) || control_find_mount(path, &mount, NULL) ||
	    strcmp(mount.path, path) != 0 || statvfs(path, &alive) ||
	    path_identify(command->members.paths[0], &identity, NULL))
		return false;
	uuid_unparse_lower(identity.array_uuid, uuid);
	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/loop/backing_file", major(mount.device),
		 minor(mount.device));
	FILE *file = fopen(path, "re");
	if (!file)
		return false;
	bool same = fgets(backing, sizeof(backing), file) && strstr(backing, uuid);
	fclose(file);
	return same;
}

/* Runs the fivefs that was built or installed with this program, or else the one on the PATH. */
static void become_daemon(const struct command *command)
{
	const char *words[MAX_DISKS + 8] = { "fivefs" };
	unsigned count = 1;
	if (command->sloppy)
		words[count++] = "-s";
	words[count++] = "-o";
	words[count++] = command->options;
	words[count++] = "--";
	for (unsigned i = 0; i < command->members.count; i++)
		words[count++] = command->members.paths[i];
	words[count] = command->mountpoint;

	static const char *const places[] = { "fivefs", "../bin/fivefs" };
	char self[PATH_MAX], path[PATH_MAX + 16];
	const char *home = realpath("/proc/self/exe", self) ? dirname(self) : NULL;
	for (size_t i = 0; home && i < COUNT_OF(places); i++) {
		snprintf(path, sizeof(path), "%s/%s", home, places[i]);
		execv(path, (char *const *)words);
	}
	setenv("PATH", "/usr/local/bin:/usr/bin:/bin", false); /* mount(8) passes none on */
	execvp(words[0], (char *const *)words);
	log_error("cannot run fivefs: %s", strerror(errno));
}

static bool run_daemon(const struct command *command)
{
	fflush(stdout);
	pid_t child = fork();
	if (!child) {
		become_daemon(command);
		_exit(EXIT_FAILURE);
	}
	int status = -1;
	if (child < 0 || waitpid(child, &status, 0) < 0)
		log_error("cannot run fivefs: %s", strerror(errno));
	return !status;
}

static int remount(const struct command *command, struct error *error)
{
	if (command->fake ||
	    !mount(NULL, command->mountpoint, NULL, MS_REMOUNT | command->flags, NULL))
		return 0;
	if (errno == EACCES && !(command->flags & MS_RDONLY))
		return fail(
			error, -EROFS,
			"%s was opened read-only\nto write to it, unmount it and mount it again",
			command->mountpoint);
	return fail(error, -errno, "cannot remount %s: %s", command->mountpoint, strerror(errno));
}

static int mount_array(struct command *command)
{
	struct error error;
	if (command->remount ? remount(command, &error) : find_members(command, &error)) {
		error_print(&error);
		return EXIT_MOUNT_FAILED;
	}
	for (unsigned i = 0; command->verbose && i < command->members.count; i++)
		print_line(stdout, "member: ", command->members.paths[i]);
	if (command->remount || command->fake || is_mounted_already(command))
		return EXIT_SUCCESS;
	return run_daemon(command) ? EXIT_SUCCESS : EXIT_MOUNT_FAILED;
}

int main(int argc, char **argv)
{
	struct command command = { .options = "rw" }; /* which forbids formatting */
	struct error error;
	int status = EXIT_USAGE;
	if (parse_arguments(argc, argv, &command, &error))
		error_print(&error);
	else
		status = mount_array(&command);
	forget_members(&command.members);
	return status;
}
