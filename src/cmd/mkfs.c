/* mkfs.fivefs: makes an empty array. */
#include <fivefs/control.h>

#include <fcntl.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uuid/uuid.h>

#define WAIT_FOR_LAST_DAEMON (60 * SECOND)

static const char usage[] =
	"usage: mkfs.fivefs [--force] [--label NAME] [--copies N] [--size SIZE]\n"
	"                   [-o KEY=VALUE,...] DEVICE...\n"
	"\n"
	"Makes an empty array of 1 to 255 block devices or image files, of any sizes.\n"
	"\n"
	"  -f, --force        wipe whatever the devices hold\n"
	"  -L, --label NAME   a name to mount the array by\n"
	"  -c, --copies N     keep N copies of all data, 1 to 3\n"
	"  -s, --size SIZE    create missing image files, sparse, of this size\n"
	"  -q, --quiet        print only errors\n"
	"  -h, --help         show this text\n"
	"  -V, --version      show the version\n"
	"\n"
	"Settings, for -o:\n";

struct command {
	bool force, quiet;
	struct device_options open;
	struct format_options format;
	const char *const *paths;
	unsigned count;
};

static int parse_size(const char *text, uint64_t *bytes, struct error *error)
{
	if (size_parse(text, bytes))
		return fail(error, -EINVAL,
			    "--size %s is not a size\nwrite it like 512M or 1.5TiB%s", text,
			    quantity_advice(text));
	if (*bytes < MIN_DISK_BYTES)
		return fail(error, -EINVAL, "--size %s is too small: a disk needs at least %s",
			    text, size_format(MIN_DISK_BYTES).text);
	return 0;
}

static int parse_label(const char *text, const char **label, struct error *error)
{
	if (strlen(text) >= LABEL_NAME_BYTES)
		return fail(error, -EINVAL, "the label is too long: it may have %d bytes",
			    LABEL_NAME_BYTES - 1);
	for (const char *at = text; *at; at++)
		if ((unsigned char)*at < ' ' || *at == '\x7f')
			return fail(error, -EINVAL, "the label may not hold control characters");
	*label = text;
	return 0;
}

static int parse_option(int letter, struct command *command, struct error *error)
{
	struct settings *settings = &command->format.settings;
	switch (letter) {
	case 'f':
		command->force = true;
		return 0;
	case 'q':
		command->quiet = true;
		return 0;
	case 'L':
		return parse_label(optarg, &command->format.name, error);
	case 's':
		return parse_size(optarg, &command->open.create_bytes, error);
	case 'c':
		return settings_set(settings, SCOPE_ARRAY, "copies", optarg, error);
	case 'o':
		return settings_parse(settings, SCOPE_ARRAY, optarg, error);
	case 'h':
		fputs(usage, stdout);
		settings_print_help(stdout, SCOPE_ARRAY);
		exit(EXIT_SUCCESS);
	case 'V':
		puts("mkfs.fivefs " FIVEFS_VERSION);
		exit(EXIT_SUCCESS);
	default:
		return fail(error, -EINVAL, "`mkfs.fivefs --help` lists the options");
	}
}

static int parse_arguments(int argc, char **argv, struct command *command, struct error *error)
{
	static const struct option options[] = {
		{ "force", no_argument, NULL, 'f' },
		{ "quiet", no_argument, NULL, 'q' },
		{ "label", required_argument, NULL, 'L' },
		{ "size", required_argument, NULL, 's' },
		{ "copies", required_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	for (int letter; (letter = option_next(argc, argv, "fqL:s:c:o:hV", options)) >= 0;)
		if (parse_option(letter, command, error))
			return -EINVAL;
	settings_warn(&command->format.settings);
	command->paths = (const char *const *)argv + optind;
	command->count = argc - optind;
	unsigned copies = settings_get(&command->format.settings, SET_COPIES);
	if (!command->count)
		return fail(error, -EINVAL,
			    "name the devices\nfor example: mkfs.fivefs /dev/sdb /dev/sdc");
	if (command->count > MAX_DISKS)
		return fail(error, -E2BIG, "%u devices were named; an array has at most %d",
			    command->count, MAX_DISKS);
	if (copies > command->count)
		return fail(error, -EINVAL,
			    "%u copies need %u disks, since each lies on a different one\n"
			    "name more devices, or ask for fewer copies",
			    copies, copies);
	return 0;
}

/* Judges every device before it touches any. */
static int clear_devices(struct device **devices, const struct command *command,
			 struct error *error)
{
	static struct error descriptions[MAX_DISKS];
	enum content contents[MAX_DISKS];
	int results[MAX_DISKS];
	devices_probe(devices, command->count, results, contents, descriptions);
	int status = 0;
	for (unsigned i = 0; i < command->count; i++) {
		if (results[i])
			return fail(error, results[i], "%s", descriptions[i].text);
		if (contents[i] != CONTENT_BLANK && !command->force) {
			log_error("%s holds %s", device_path(devices[i]), descriptions[i].text);
			status = fail(error, -EEXIST,
				      "nothing was written; to destroy what is there, add --force");
		}
	}
	return status ? status : devices_wipe(devices, command->count, contents, error);
}

/* Returns the number of physical disks. */
static unsigned print_siblings(struct device **devices, unsigned count)
{
	uint8_t groups[MAX_DISKS];
	unsigned physical = devices_group(devices, count, groups);
	for (unsigned i = 0; i < count; i++) {
		struct error line;
		if (groups[i] == i)
			continue;
		fail(&line, 0, "%s and %s are on the same physical disk.",
		     device_path(devices[groups[i]]), device_path(devices[i]));
		print_line(stdout, "", line.text);
	}
	return physical;
}

static void print_risk(unsigned disks, unsigned copies)
{
	if (disks == 1)
		printf("Losing the one disk would lose everything.%s\n",
		       copies > 1 ? " The copies protect only against bad sectors." : "");
	else if (copies == 1)
		puts("Losing one disk would lose part of every file with data on it, which is "
		     "most\n"
		     "large files. Directories and all other files would survive.\n"
		     "To lose nothing, keep two copies: fivectl config copies=2");
	else
		printf("Losing one disk%s would lose nothing.\n",
		       copies > 2 && disks > 2 ? ", or two," : "");
}

static void print_summary(struct device **devices, const struct command *command)
{
	uint64_t blocks = 0;
	for (unsigned i = 0; i < command->count; i++)
		blocks += device_blocks(devices[i]);
	unsigned copies = settings_get(&command->format.settings, SET_COPIES);
	printf("Made an array of %u disk%s, %s in all, with %u cop%s of data.\n", command->count,
	       command->count > 1 ? "s" : "", size_format(blocks * BLOCK_BYTES).text, copies,
	       copies > 1 ? "ies" : "y");
	struct identity identity;
	if (!device_identify(devices[0], &identity)) {
		char uuid[UUID_STR_LEN];
		uuid_unparse_lower(identity.array_uuid, uuid);
		printf("UUID=%s\n", uuid);
	}
	if (command->format.name)
		print_line(stdout, "LABEL=", command->format.name);
	print_risk(print_siblings(devices, command->count), copies);
}

static int make_array(const struct command *command, struct error *error)
{
	bool is_new[MAX_DISKS];
	for (unsigned i = 0; i < command->count; i++)
		is_new[i] = faccessat(AT_FDCWD, command->paths[i], F_OK, AT_SYMLINK_NOFOLLOW) &&
			    errno == ENOENT;
	struct device *devices[MAX_DISKS];
	int status = devices_open(command->paths, command->count, &command->open, devices, error);
	if (status == -EBUSY)
		control_explain_busy(command->paths, command->count, error);
	if (status)
		return status;
	status = clear_devices(devices, command, error);
	if (!status)
		status = fs_format(devices, command->count, &command->format, error);
	if (!status && !command->quiet)
		print_summary(devices, command);
	for (unsigned i = 0; i < command->count && status; i++)
		if (is_new[i])
			unlink(command->paths[i]);
	devices_close(devices, command->count);
	return status;
}

int main(int argc, char **argv)
{
	struct command command = { .open.wait = WAIT_FOR_LAST_DAEMON,
				   .format = { .uid = getuid(), .gid = getgid() } };
	struct error error;
	if (parse_arguments(argc, argv, &command, &error) || make_array(&command, &error)) {
		error_print(&error);
		return EXIT_FAILURE;
	}
	return EXIT_SUCCESS;
}
