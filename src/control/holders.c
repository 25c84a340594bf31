/* Who keeps a device busy, from /proc. Only root sees all processes. */
#include "wire.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <unistd.h>

struct process {
	int id;
	char name[32];
};

/* A file; with an inode of 0, any file of the device; with `is_disk`, any node for the device. */
struct wanted {
	dev_t device;
	uint64_t inode;
	bool is_disk;
};

/* It asks no file system, since the file may be on one that hangs. */
static bool leads_to(int directory, const char *link, const struct wanted *wanted)
{
	struct statx file;
	if (statx(directory, link, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO, &file))
		return false;
	if (wanted->is_disk)
		return S_ISBLK(file.stx_mode) &&
		       makedev(file.stx_rdev_major, file.stx_rdev_minor) == wanted->device;
	return makedev(file.stx_dev_major, file.stx_dev_minor) == wanted->device &&
	       (!wanted->inode || file.stx_ino == wanted->inode);
}

/* `links` is "fd" or "map_files". */
static bool has_link(int process, const char *links, const struct wanted *wanted)
{
	char path[64];
	snprintf(path, sizeof(path), "/proc/%d/%s", process, links);
	DIR *directory = opendir(path);
	if (!directory)
		return false;
	const struct dirent *link;
	while ((link = readdir(directory)) && !leads_to(dirfd(directory), link->d_name, wanted))
		;
	bool found = link;
	closedir(directory);
	return found;
}

static bool uses(int process, const struct wanted *wanted)
{
	char path[64];
	snprintf(path, sizeof(path), "/proc/%d/cwd", process);
	return leads_to(AT_FDCWD, path, wanted) || has_link(process, "fd", wanted) ||
	       has_link(process, "map_files", wanted);
}

static void read_name(struct process *process)
{
	char path[64];
	snprintf(path, sizeof(path), "/proc/%d/comm", process->id);
	FILE *file = fopen(path, "re");
	if (!file || !fgets(process->name, sizeof(process->name), file))
		*process->name = 0;
	process->name[strcspn(process->name, "\n")] = 0;
	if (file)
		fclose(file);
}

static bool find_user(const struct wanted *wanted, struct process *user)
{
	DIR *processes = opendir("/proc");
	bool found = false;
	for (struct dirent *entry; processes && !found && (entry = readdir(processes));) {
		user->id = (int)strtol(entry->d_name, NULL, 10);
		found = user->id && user->id != getpid() && uses(user->id, wanted);
	}
	if (processes)
		closedir(processes);
	if (found)
		read_name(user);
	return found;
}

/* A line of the table ends with the socket's inode and its name. Returns 0 if it is no daemon's. */
static dev_t mount_of_socket(char *line, uint64_t *inode)
{
	char *name = strstr(line, " @" WIRE_NAME), *colon;
	if (!name)
		return 0;
	*name = 0;
	const char *before = strrchr(line, ' ');
	*inode = before ? strtoull(before, NULL, 10) : 0;
	unsigned high = strtoul(name + strlen(" @" WIRE_NAME), &colon, 10);
	return makedev(high, strtoul(colon + (*colon == ':'), NULL, 10));
}

/* The device number of the mount that the process serves, or 0. */
static dev_t mount_served_by(int process)
{
	struct stat sockets = { 0 };
	int any = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (any >= 0) {
		fstat(any, &sockets);
		close(any);
	}
	FILE *table = fopen(SOCKET_TABLE, "re");
	dev_t served = 0;
	for (char line[256]; table && !served && fgets(line, sizeof(line), table);) {
		struct wanted socket = { .device = sockets.st_dev };
		dev_t mount = mount_of_socket(line, &socket.inode);
		if (mount && socket.inode && has_link(process, "fd", &socket))
			served = mount;
	}
	if (table)
		fclose(table);
	return served;
}

static void explain(const char *path, const struct process *holder, struct error *error)
{
	struct control_mount mount;
	struct process user;
	dev_t device = mount_served_by(holder->id);
	if (!device)
		fail(error, 0, "%s is in use by %s (process %d)\nwait until that has finished",
		     path, holder->name, holder->id);
	else if (!control_find_device(device, &mount))
		fail(error, 0,
		     "%s is in use: its array is mounted at %s\nunmount it first: umount %s", path,
		     mount.path, shell_word(mount.path).text);
	else if (find_user(&(struct wanted){ .device = device }, &user))
		fail(error, 0,
		     "%s is in use: its array is no longer mounted here, but %s (process %d) still "
		     "has a file of it open\nend that program; the array closes with its last file",
		     path, user.name, user.id);
	else
		fail(error, 0,
		     "%s is in use: its array is mounted in another namespace, by process %d\n"
		     "unmount it there, or stop it cleanly: kill %d",
		     path, holder->id, holder->id);
}

void control_explain_busy(const char *const *paths, unsigned count, struct error *error)
{
	for (unsigned i = 0; i < count; i++) {
		struct stat status;
		struct process holder;
		if (stat(paths[i], &status))
			continue;
		struct wanted wanted = { status.st_dev, status.st_ino, S_ISBLK(status.st_mode) };
		wanted.device = wanted.is_disk ? status.st_rdev : wanted.device;
		if (find_user(&wanted, &holder)) {
			explain(paths[i], &holder, error);
			return;
		}
	}
}
