/* mount.fivefs: what mount(8) calls. It finds the members of an array and runs fivefs on them. */
#include <fivefs/control.h>
#include <fivefs/daemon.h>

#include <fcntl.h>
#include <getopt.h>
#include <libgen.h>
#include <libmount.h>
#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uuid/uuid.h>

/* The statuses that mount(8) lays down. */
enum { EXIT_USAGE = 1, EXIT_MOUNT_FAILED = 32 };

enum { RESCAN_MICROSECONDS = 500000, MAX_WAIT_SECONDS = 86400 };

static const char usage[] =
	"usage: mount.fivefs SOURCE MOUNTPOINT [-fnsv] [-N NAMESPACE] [-o OPTION,...]\n"
	"\n"
	"SOURCE is one member of the array, UUID=..., or LABEL=... The other members are\n"
	"found among the block devices or, for an image file, in its directory.\n"
	"\n"
	"  -f              find the members, but do not mount\n"
	"  -N NAMESPACE    mount in that namespace: a process id, or a file\n"
	"  -s              skip unknown options\n"
	"  -v              list the members\n"
	"  -h, --help      show this text\n"
	"  -V, --version   show the version\n"
	"\n"
	"Options, besides those of `fivefs --help`:\n"
	"  scan=DIRECTORY  look for members there instead\n"
	"  device=PATH     another member; then nothing is scanned\n"
	"  wait=SECONDS    wait that long for members, and for mounts above\n";

struct command {
	const char *source, *mountpoint, *scan, *namespace;
	bool fake, sloppy, verbose, remount;
	unsigned long wait_seconds;
	char options[4096]; /* for fivefs */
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

/* A value with a comma comes in double quotes. */
static const char *unquoted(char *value)
{
	size_t length = strlen(value);
	if (length < 2 || value[0] != '"' || value[length - 1] != '"')
		return value;
	value[length - 1] = 0;
	return value + 1;
}

static int parse_mount_option(struct command *command, char *option, struct error *error)
{
	if (!strncmp(option, "scan=", strlen("scan="))) {
		command->scan = unquoted(option + strlen("scan="));
		return 0;
	}
	if (!strncmp(option, "wait=", strlen("wait=")))
		return parse_wait(option + strlen("wait="), &command->wait_seconds, error);
	if (!strncmp(option, "device=", strlen("device=")))
		return add_member(&command->members, unquoted(option + strlen("device=")), error);
	command->remount |= !strcasecmp(option, "remount");
	size_t used = strlen(command->options), room = sizeof(command->options) - used;
	if ((size_t)snprintf(command->options + used, room, ",%s", option) >= room)
		return fail(error, -E2BIG, "the options are longer than %zu bytes",
			    sizeof(command->options) - 1);
	return 0;
}

static int parse_mount_options(struct command *command, char *text, struct error *error)
{
	int status = 0;
	for (char *option; !status && (option = mount_option_next(&text));)
		status = parse_mount_option(command, option, error);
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
			command->namespace = optarg;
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

static bool lies_below(const char *path, const char *directory)
{
	size_t length = strlen(directory);
	while (length && directory[length - 1] == '/')
		length--;
	return length && !strncmp(path, directory, length) && path[length] == '/' &&
	       path[length + 1];
}

/*
 * A mount that fstab has above ours would hide ours if it came later, and a unit cannot name it
 * without naming ours too. Returns 1 if only one with noauto is missing, which may never come.
 */
static int check_mounts_above(const char *mountpoint, struct error *error)
{
	struct libmnt_table *fstab = mnt_new_table(),
			    *mounted = mnt_new_table_from_file(MOUNT_TABLE);
	struct libmnt_cache *cache = mnt_new_cache();
	struct libmnt_iter *place = mnt_new_iter(MNT_ITER_FORWARD);
	struct libmnt_fs *entry;
	int status = 0;
	if (fstab && mounted && cache && place && !mnt_table_parse_fstab(fstab, NULL)) {
		mnt_table_set_cache(mounted, cache); /* so that links in fstab are resolved */
		while (status >= 0 && !mnt_table_next_fs(fstab, place, &entry)) {
			const char *target = mnt_fs_get_target(entry);
			if (!target || !lies_below(mountpoint, target) ||
			    mnt_table_find_target(mounted, target, MNT_ITER_BACKWARD))
				continue;
			status = !mnt_fs_get_option(entry, "noauto", NULL, NULL)
					 ? 1
					 : fail(error, -ENOENT,
						"%s is not mounted, and would hide the array\n"
						"mount it first: mount %s",
						target, shell_word(target).text);
		}
	}
	mnt_free_iter(place);
	mnt_unref_cache(cache);
	mnt_unref_table(mounted);
	mnt_unref_table(fstab);
	return status;
}

static int await_mounts_above(const struct command *command, uint64_t end, struct error *error)
{
	int status = 0;
	while (command->wait_seconds && (status = check_mounts_above(command->mountpoint, error)) &&
	       clock_now() < end)
		usleep(RESCAN_MICROSECONDS);
	return status < 0 ? status : 0;
}

/* If some are still missing when the time is up, it is for fivefs to name them. */
static int find_members(struct command *command, struct error *error)
{
	struct found_devices *members = &command->members;
	bool listed = members->count;
	if (listed && add_member(members, command->source, error))
		return -EINVAL;
	uint64_t end = clock_now() + command->wait_seconds * SECOND;
	if (await_mounts_above(command, end, error))
		return -ENOENT;
	for (;;) {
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

static int enter_namespace(const char *name, struct error *error)
{
	char path[PATH_MAX];
	snprintf(path, sizeof(path), name[strspn(name, "0123456789")] ? "%s" : "/proc/%s/ns/mnt",
		 name);
	int namespace = open(path, O_RDONLY | O_CLOEXEC);
	int status = namespace < 0 || setns(namespace, CLONE_NEWNS) ? -errno : 0;
	if (namespace >= 0)
		close(namespace);
	return status ? fail(error, status, "cannot enter the mount namespace %s: %s", name,
			     strerror(-status))
		      : 0;
}

/* A remount needs no members, but fivefs takes at least one. */
static int prepare(struct command *command, struct error *error)
{
	if (command->namespace && enter_namespace(command->namespace, error))
		return -EINVAL;
	return command->remount ? add_member(&command->members, command->source, error)
				: find_members(command, error);
}

static int mount_array(struct command *command)
{
	struct error error;
	if (prepare(command, &error)) {
		error_print(&error);
		return EXIT_MOUNT_FAILED;
	}
	for (unsigned i = 0; command->verbose && !command->remount && i < command->members.count;
	     i++)
		print_line(stdout, "member: ", command->members.paths[i]);
	if (command->fake || (!command->remount && is_mounted_already(command)))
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
