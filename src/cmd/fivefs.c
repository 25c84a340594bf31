/* fivefs: mounts an array, after formatting its devices if every one is blank. */
#include <fivefs/daemon.h>

#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <fivefs/control.h>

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
	"  relatime, noatime, strictatime, nosuid, nodev, noexec, sync, remount, ...\n"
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
	status = devices_wipe(devices, command->count, (enum content[MAX_DISKS]){ CONTENT_BLANK },
			      error);
	if (!status)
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

/* As mount(8) does, it falls back to reading what cannot be written. */
static int open_devices(struct command *command, struct device **devices, struct error *error)
{
	struct device_options options = { .read_only = command->options.generic & MS_RDONLY,
					  .wait = WAIT_FOR_LAST_DAEMON };
	int status = devices_open(command->paths, command->count, &options, devices, error);
	if ((status == -EROFS || status == -EACCES || status == -EPERM) && !options.read_only) {
		struct error why = *error;
		options.read_only = true;
		status = devices_open(command->paths, command->count, &options, devices, error);
		why.text[strcspn(why.text, "\n")] = 0;
		if (!status)
			log_notice("mounting read-only: %s", why.text);
		command->options.generic |= MS_RDONLY;
		command->options.flags |= MOUNT_NO_FORMAT;
	}
	if (status == -EBUSY)
		control_explain_busy(command->paths, command->count, error);
	return status;
}

static int open_and_serve(struct command *command, const char *mountpoint, struct error *error)
{
	struct device *devices[MAX_DISKS];
	int status = open_devices(command, devices, error);
	if (status)
		return status;
	if (!(command->options.flags & MOUNT_NO_FORMAT))
		status = format_if_blank(devices, command, error);
	if (!status)
		return daemon_run(devices, command->count, mountpoint, &command->options, error);
	devices_close(devices, command->count);
	return status;
}

static int mount_array(struct command *command, struct error *error)
{
	char *mountpoint;
	int status = mountpoint_check(command->mountpoint, &mountpoint, error);
	if (!status && !command->foreground)
		status = daemon_detach(error);
	if (!status)
		status = open_and_serve(command, mountpoint, error);
	free(mountpoint);
	return status;
}

int main(int argc, char **argv)
{
	struct command command = { 0 };
	struct error error;
	int status = parse_arguments(argc, argv, &command, &error);
	if (!status)
		status = command.options.generic & MS_REMOUNT
				 ? remount(command.mountpoint, &command.options, &error)
				 : mount_array(&command, &error);
	if (status)
		log_error("%s", error.text);
	return status ? EXIT_FAILURE : EXIT_SUCCESS;
}
