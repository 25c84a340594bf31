/* fivefs: mounts an array, after formatting its devices if every one is blank. */
#include <fivefs/daemon.h>

#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WAIT_FOR_LAST_DAEMON (60 * SECOND)

static const char usage[] =
	"usage: fivefs [-f] [-o OPTION,...] DEVICE... MOUNTPOINT\n"
	"\n"
	"Mounts the array on the DEVICEs, block devices or image files in any order.\n"
	"If every DEVICE is blank it formats them first. `umount MOUNTPOINT` ends it.\n"
	"\n"
	"  -f, --foreground   stay in the foreground, and log to stderr\n"
	"  -s, --sloppy       skip unknown options\n"
	"  -h, --help         show this text\n"
	"  -V, --version      show the version\n"
	"\n"
	"Options:\n"
	"  rw, ro             never format; ro writes nothing at all\n"
	"  degraded           allow missing members; never format\n"
	"  relatime, noatime, strictatime, nosuid, nodev, noexec, sync, dirsync\n"
	"                     as for mount(8)\n"
	"  allow_other        let other users in, as they always are when root mounts\n"
	"  cache_new          keep new files in the page cache; writing is slower\n"
	"  noblkdev           take no loop device; sync and umount then do not wait\n"
	"  fsname=NAME        the source in the mount table; implies noblkdev\n"
	"  debug              log every request\n"
	"\n"
	"Settings, as options for this mount:\n";

struct command {
	bool foreground;
	struct mount_options options;
	const char *const *paths;
	unsigned count;
	const char *mountpoint;
};

static int parse_arguments(int argc, char **argv, struct command *command, struct error *error)
{
	static const struct option long_options[] = { { "foreground", no_argument, NULL, 'f' },
						      { "sloppy", no_argument, NULL, 's' },
						      { "help", no_argument, NULL, 'h' },
						      { "version", no_argument, NULL, 'V' },
						      { 0 } };
	for (int letter; (letter = option_next(argc, argv, "fso:hV", long_options)) >= 0;) {
		switch (letter) {
		case 'f':
			command->foreground = true;
			break;
		case 's':
			command->options.sloppy = true;
			break;
		case 'o':
			if (mount_options_parse(&command->options, optarg, error))
				return -EINVAL;
			break;
		case 'h':
			fputs(usage, stdout);
			settings_print_help(stdout, SCOPE_ARRAY);
			exit(EXIT_SUCCESS);
		case 'V':
			puts("fivefs " FIVEFS_VERSION);
			exit(EXIT_SUCCESS);
		default:
			return fail(error, -EINVAL, "`fivefs --help` lists the options");
		}
	}
	if (argc - optind < 2)
		return fail(error, -EINVAL,
			    "name the devices, and then the mount point\n"
			    "for example: fivefs /dev/sdb /dev/sdc /mnt/array");
	settings_warn(&command->options.settings);
	command->paths = (const char *const *)argv + optind;
	command->count = argc - optind - 1;
	command->mountpoint = argv[argc - 1];
	if (command->count > MAX_DISKS)
		return fail(error, -E2BIG, "%u devices were named; an array has at most %d",
			    command->count, MAX_DISKS);
	return 0;
}

/* With a member among them there is an array, and it is for fs_open() to judge the others. */
static int are_all_blank(struct device **devices, unsigned count, bool *blank, struct error *error)
{
	struct identity identity;
	*blank = false;
	for (unsigned i = 0; i < count; i++)
		if (!device_identify(devices[i], &identity))
			return 0;

	static struct error descriptions[MAX_DISKS];
	enum content contents[MAX_DISKS];
	int results[MAX_DISKS];
	devices_probe(devices, count, results, contents, descriptions);
	for (unsigned i = 0; i < count; i++) {
		if (results[i])
			return fail(error, results[i], "%s", descriptions[i].text);
		if (contents[i] == CONTENT_MEMBER)
			return 0;
		if (contents[i] != CONTENT_BLANK)
			return fail(
				error, -EEXIST,
				"%s holds %s, so nothing was formatted\n"
				"to destroy that and make an array: mkfs.fivefs --force DEVICE...",
				device_path(devices[i]), descriptions[i].text);
	}
	*blank = true;
	return 0;
}

static int format_if_blank(struct device **devices, const struct command *command,
			   struct error *error)
{
	bool blank;
	int status = are_all_blank(devices, command->count, &blank, error);
	if (status || !blank)
		return status;
	struct format_options options = { .settings = command->options.settings,
					  .uid = getuid(),
					  .gid = getgid() };
	unsigned copies = settings_get(&options.settings, SET_COPIES);
	if (copies > command->count)
		return fail(error, -EINVAL,
			    "%u copies need as many disks, so nothing was formatted", copies);
	status = fs_format(devices, command->count, &options, error);
	if (status)
		return status;
	if (command->count == 1)
		log_notice("the device was blank: formatted it as a new array");
	else
		log_notice("all %u devices were blank: formatted them as a new array",
			   command->count);
	return 0;
}

static int mount_array(const struct command *command, const char *mountpoint, struct error *error)
{
	unsigned flags = command->options.flags;
	struct device_options options = { .read_only = flags & MOUNT_READ_ONLY,
					  .wait = WAIT_FOR_LAST_DAEMON };
	struct device *devices[MAX_DISKS];
	int status = devices_open(command->paths, command->count, &options, devices, error);
	if (status)
		return status;
	if (!(flags & MOUNT_NO_FORMAT))
		status = format_if_blank(devices, command, error);
	if (!status)
		return daemon_run(devices, command->count, mountpoint, &command->options, error);
	devices_close(devices, command->count);
	return status;
}

int main(int argc, char **argv)
{
	struct command command = { 0 };
	struct error error;
	char *mountpoint = NULL;
	int status = parse_arguments(argc, argv, &command, &error);
	if (!status)
		status = mountpoint_check(command.mountpoint, &mountpoint, &error);
	if (!status && !command.foreground)
		status = daemon_detach(&error);
	if (!status)
		status = mount_array(&command, mountpoint, &error);
	if (status)
		log_error("%s", error.text);
	free(mountpoint);
	return status ? EXIT_FAILURE : EXIT_SUCCESS;
}
