/* From what was typed to the array, the file, the disk and the settings that are meant. */
#include "fivectl.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

bool parse_count(const char *text, uint64_t *count)
{
	errno = 0;
	*count = strtoull(text, NULL, 10);
	return *text && !text[strspn(text, "0123456789")] && !errno && *count <= INT64_MAX;
}

/* Without asking a daemon, which may be busy or may keep this user out. */
static bool is_directory(const char *path)
{
	struct statx status;
	if (!statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_TYPE, &status))
		return S_ISDIR(status.stx_mode);
	return !statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status);
}

static bool is_assignment(const char *text)
{
	size_t key = strcspn(text, "=/");
	return key && text[key] == '=';
}

static bool starts_with_mount_point(const struct invocation *call)
{
	const struct subcommand *command = call->command;
	uint64_t number;
	if (!call->count || call->count > command->most)
		return call->count;
	if (command->takes_path)
		return call->count > command->least && !is_assignment(call->arguments[1]) &&
		       is_directory(call->arguments[0]);
	if (command->most == ANY_NUMBER)
		return !is_assignment(call->arguments[0]) &&
		       (strchr(call->arguments[0], '/') || is_directory(call->arguments[0]));
	return !parse_count(call->arguments[0], &number) && is_directory(call->arguments[0]);
}

static void find_mount(struct invocation *call, const char *path)
{
	struct error error;
	if (control_find_mount(path, &call->mount, &error))
		die_of(&error);
}

/* Sets the inode and, if this user may read the file, its ticket. Fails with -EXDEV off the array.
 */
static int identify_file(struct invocation *call, int directory, const char *path)
{
	int file = openat(directory, path, O_PATH | O_CLOEXEC);
	struct stat status = { 0 };
	int err = file < 0 || fstat(file, &status) ? -errno : 0;
	if (!err && status.st_dev != call->mount.device)
		err = -EXDEV;
	if (!err) {
		char same[32];
		snprintf(same, sizeof(same), "/proc/self/fd/%d", file);
		call->inode = status.st_ino;
		getxattr(same, CONTROL_TICKET_NAME, call->ticket.text,
			 sizeof(call->ticket.text) - 1);
	}
	if (file >= 0)
		close(file);
	return err;
}

static bool identify_below_mount(struct invocation *call, const char *path)
{
	int root = open(call->mount.path, O_PATH | O_CLOEXEC);
	if (root < 0)
		return false;
	bool found = !identify_file(call, root, path);
	close(root);
	return found;
}

/* A relative path is tried from the working directory and from the mount point, if named first. */
static void find_file(struct invocation *call)
{
	const char *path = call->arguments[0];
	if (!call->mount_point && control_find_mount(path, &call->mount, NULL)) {
		if (!control_find_mount(NULL, &call->mount, NULL) &&
		    identify_below_mount(call, path))
			return;
		find_mount(call, path);
	} else if (call->mount_point && identify_below_mount(call, path)) {
		return;
	}
	int err = identify_file(call, AT_FDCWD, path);
	if (err == -EXDEV)
		die(EXIT_FAILED, "%s is not on the array at %s", shown(path),
		    shown(call->mount.path));
	if (err)
		die(EXIT_FAILED, "%s: %s", shown(path), strerror(-err));
}

void find_array(struct invocation *call)
{
	const struct subcommand *command = call->command;
	if (starts_with_mount_point(call)) {
		call->mount_point = *call->arguments++;
		call->count--;
	}
	if (call->count < command->least || call->count > command->most)
		die(EXIT_USAGE, "too %s arguments\nusage: fivectl %s [MOUNTPOINT] %s",
		    call->count < command->least ? "few" : "many", command->name,
		    command->arguments);
	if (call->mount_point || (!command->takes_path && !command->finds_its_array))
		find_mount(call, call->mount_point);
	if (command->takes_path)
		find_file(call);
}

static bool is_same_device(const char *one, const char *other)
{
	struct stat first, second;
	if (stat(one, &first) || stat(other, &second))
		return false;
	if (S_ISBLK(first.st_mode) && S_ISBLK(second.st_mode))
		return first.st_rdev == second.st_rdev;
	return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

uint64_t find_disk(struct invocation *call, const char *text)
{
	uint64_t id;
	if (parse_count(text, &id))
		return id;
	struct json_object *stats = ask(call, new_request(call, "stats"), PROMPTLY, NULL);
	unsigned matches = 0;
	message_for_each(disk, message_get(stats, "disks")) {
		const char *path = message_text(disk, "path");
		if (!strcmp(path, text) || is_same_device(path, text)) {
			id = message_count(disk, "id");
			matches++;
		}
	}
	/* A missing member's last path may be another's by now. */
	if (matches != 1)
		die(EXIT_FAILED,
		    "%s is %s of the array at %s\nname the disk by its id: fivectl stats",
		    shown(text), matches ? "the path of several members" : "not a member",
		    shown(call->mount.path));
	return id;
}

void put_assignments(struct json_object *request, const struct invocation *call, int first)
{
	char text[SETTINGS_TEXT_BYTES];
	size_t length = 0;
	for (int i = first; i < call->count; i++) {
		const char *word = call->arguments[i];
		if (!is_assignment(word))
			die(EXIT_USAGE, "\"%s\" is not KEY=VALUE\nlist the keys: fivectl %s --help",
			    shown(word), call->command->name);
		length += snprintf(text + length, sizeof(text) - length, "%s%s", length ? "," : "",
				   word);
		if (length >= sizeof(text))
			die(EXIT_USAGE, "the settings are longer than %zu bytes", sizeof(text) - 1);
	}
	struct settings settings = { 0 };
	if (length && !settings_parse(&settings, call->command->settings, text, NULL))
		settings_warn(&settings);
	message_put(request, "settings", json_object_new_string_len(text, (int)length));
}
