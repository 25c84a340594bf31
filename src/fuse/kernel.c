/* The mount as the kernel knows it: making it, tuning it and taking it away. */
#include "server.h"

#include <linux/loop.h>
#include <poll.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include <fivefs/control.h>

enum { READAHEAD_KIB = 4096, LOOP_ATTEMPTS = 64 };

static int check_directory(const char *path, const char *absolute, struct error *error)
{
	struct stat status;
	/* A dead mount answers stat() from the kernel's cache, but never statvfs(). */
	struct statvfs answer;
	if (absolute && !statvfs(absolute, &answer) && !stat(absolute, &status)) {
		if (!S_ISDIR(status.st_mode))
			return fail(error, -ENOTDIR, "mount point %s is not a directory", path);
		if (geteuid() && access(absolute, W_OK))
			return fail(error, -EACCES,
				    "mount point %s is not yours to write\n"
				    "choose a directory of your own, or mount as root",
				    path);
		return 0;
	}
	if (errno == ENOENT)
		return fail(error, -ENOENT, "mount point %s does not exist\nmake it: mkdir -p %s",
			    path, shell_word(path).text);
	if (errno == ENOTCONN)
		return fail(error, -ENOTCONN,
			    "mount point %s holds a mount whose daemon has died\n"
			    "clear it: umount %s",
			    path, shell_word(path).text);
	return fail(error, -errno, "mount point %s: %s", path, strerror(errno));
}

static int check_fuse(struct error *error)
{
	int fuse = open("/dev/fuse", O_RDWR | O_CLOEXEC);
	if (fuse < 0)
		return fail(error, -errno, "cannot open /dev/fuse: %s\n%s", strerror(errno),
			    errno == EACCES ? "mount as root, or ask for access to it"
					    : "load the driver: modprobe fuse");
	close(fuse);
	return 0;
}

int mountpoint_check(const char *path, char **absolute, struct error *error)
{
	*absolute = realpath(path, NULL);
	int status = check_directory(path, *absolute, error);
	if (!status)
		status = check_fuse(error);
	if (status) {
		free(*absolute);
		*absolute = NULL;
	}
	return status;
}

/* Another program may take a free loop device between our asking and our using it. */
static int attach_loop(int control, const struct loop_config *config, char *path, size_t room)
{
	for (unsigned attempt = 0; attempt < LOOP_ATTEMPTS; attempt++) {
		int number = ioctl(control, LOOP_CTL_GET_FREE);
		snprintf(path, room, "/dev/loop%d", number);
		int loop = number < 0 ? -1 : open(path, O_RDWR | O_CLOEXEC);
		if (loop < 0 || !ioctl(loop, LOOP_CONFIGURE, config))
			return loop;
		bool taken = errno == EBUSY;
		close(loop);
		if (!taken)
			break;
	}
	return -1;
}

/*
 * Only a fuseblk mount hears of sync and umount, and it needs a block device. This one is empty,
 * and goes away with its last user. While it is read-only, the kernel refuses remount,rw.
 */
static int open_spare_device(const char *name, bool read_only, char *path, size_t room)
{
	int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	if (control < 0)
		return -1;
	int loop = -1, backing = memfd_create(name, MFD_CLOEXEC);
	if (backing >= 0) {
		struct loop_config config = {
			.fd = backing,
			.info.lo_flags = LO_FLAGS_AUTOCLEAR | (read_only ? LO_FLAGS_READ_ONLY : 0),
		};
		if (!ftruncate(backing, MIB))
			loop = attach_loop(control, &config, path, room);
		close(backing);
	}
	close(control);
	return loop;
}

static int new_session(struct server *server, const char *options)
{
	struct fuse_lowlevel_ops operations = { 0 };
	add_name_operations(&operations);
	add_stat_operations(&operations);
	add_attribute_operations(&operations);
	add_file_operations(&operations);
	add_write_operations(&operations);
	add_seek_operations(&operations);
	add_ioctl_operations(&operations);
	add_listing_operations(&operations);

	const char *words[] = { program_invocation_short_name, options, "-odebug", NULL };
	struct fuse_args arguments =
		FUSE_ARGS_INIT(server->flags & MOUNT_DEBUG ? 3 : 2, (char **)words);
	server->session = fuse_session_new(&arguments, &operations, sizeof(operations), server);
	fuse_opt_free_args(&arguments);
	return server->session ? 0 : -EIO;
}

/* `place` is a mount point, or /dev/fd/N for a channel whose mount is made by somebody else. */
static int attach_session(struct server *server, const char *options, const char *place)
{
	int status = new_session(server, options);
	if (status || !fuse_session_mount(server->session, place))
		return status;
	fuse_session_destroy(server->session);
	server->session = NULL;
	return -EIO;
}

/* fusermount3 knows only some of the flags. The daemon itself heeds dirsync and the atime rules. */
static int mount_as_user(struct server *server, const struct mount_options *options,
			 const char *source)
{
	unsigned long flags = server->generic;
	char text[2048];
	snprintf(text, sizeof(text), "-osubtype=fivefs,default_permissions,fsname=%s%s%s%s%s%s%s",
		 source, !geteuid() || (server->flags & MOUNT_ALLOW_OTHER) ? ",allow_other" : "",
		 flags & MS_RDONLY ? ",ro" : "", flags & MS_NOEXEC ? ",noexec" : "",
		 flags & MS_SYNCHRONOUS ? ",sync" : "", flags & MS_NOATIME ? ",noatime" : "",
		 options->contexts);
	return flags & MS_NOSYMFOLLOW ? -EPERM : attach_session(server, text, server->mountpoint);
}

/* libfuse would refuse the flags that it does not know. */
static int mount_as_root(struct server *server, const struct mount_options *options,
			 const char *source, bool block_device)
{
	int channel = open("/dev/fuse", O_RDWR | O_CLOEXEC);
	if (channel < 0)
		return -errno;
	char text[2048];
	snprintf(text, sizeof(text),
		 "fd=%d,rootmode=%o,user_id=%u,group_id=%u,default_permissions,allow_other%s%s",
		 channel, S_IFDIR, getuid(), getgid(), block_device ? ",blksize=4096" : "",
		 options->contexts);
	const char *type = block_device ? "fuseblk.fivefs" : "fuse.fivefs";
	int status = mount(source, server->mountpoint, type, server->generic, text) ? -errno : 0;
	server->mounted_directly = !status;
	snprintf(text, sizeof(text), "/dev/fd/%d", channel);
	if (!status)
		status = attach_session(server, "-osubtype=fivefs", text);
	if (status)
		close(channel);
	if (status && server->mounted_directly)
		umount2(server->mountpoint, MNT_DETACH);
	return status;
}

static int mount_on_spare_device(struct server *server, const struct mount_options *options,
				 const char *name)
{
	char path[32];
	int spare = open_spare_device(name, server->generic & MS_RDONLY, path, sizeof(path));
	if (spare < 0)
		return -ENODEV;
	int status = mount_as_root(server, options, path, true);
	close(spare);
	return status;
}

static int mount_somehow(struct server *server, const struct mount_options *options,
			 const char *name)
{
	bool try_device = !geteuid() && !(server->flags & MOUNT_NO_BLKDEV);
	if (try_device && !mount_on_spare_device(server, options, name))
		return 0;
	const char *source = *options->source ? options->source : name;
	int status = geteuid() ? -EPERM : mount_as_root(server, options, source, false);
	if (status == -EPERM)
		status = mount_as_user(server, options, source);
	if (!status && try_device)
		log_notice("no loop device to spare, so sync and umount will not wait for the "
			   "disks\nuse `fivectl sync` and `fivectl unmount` instead");
	return status;
}

int kernel_mount(struct server *server, const struct mount_options *options, struct error *error)
{
	char uuid[UUID_STR_LEN], name[UUID_STR_LEN + 8];
	uuid_unparse_lower(pool_uuid(fs_pool(server->fs)), uuid);
	snprintf(name, sizeof(name), "fivefs:%s", uuid);

	int status = mount_somehow(server, options, name);
	if (status == -EIO) /* libfuse has said why */
		return fail(error, status, "cannot mount at %s", server->mountpoint);
	if (status)
		return fail(error, status, "cannot mount at %s: %s%s", server->mountpoint,
			    strerror(-status),
			    status == -EPERM ? "\nmount as root, or without nosymfollow" : "");

	struct control_mount mount;
	status = control_find_mount(server->mountpoint, &mount, error);
	if (!status) {
		server->device = mount.device;
		server->shown_flags = mount.flags;
	}
	return status;
}

enum atime_rule kernel_atime_rule(unsigned long generic)
{
	if (generic & (MS_NOATIME | MS_RDONLY))
		return ATIME_NEVER;
	return generic & MS_STRICTATIME ? ATIME_ALWAYS : ATIME_RELATIVE;
}

/* The table has no word for strictatime: it is the lack of the other two. */
static unsigned long with_strictatime(unsigned long shown)
{
	return shown & (MS_NOATIME | MS_RELATIME) ? shown : shown | MS_STRICTATIME;
}

/* Only what has changed is taken over, since the table lacks what fusermount3 did not know. */
void kernel_follow_flags(struct server *server)
{
	static pthread_mutex_t following = PTHREAD_MUTEX_INITIALIZER;
	struct control_mount mount;
	pthread_mutex_lock(&following);
	if (!control_find_device(server->device, &mount)) {
		unsigned long now = with_strictatime(mount.flags);
		unsigned long changed = now ^ with_strictatime(server->shown_flags);
		server->shown_flags = mount.flags;
		server->generic = (server->generic & ~changed) | (now & changed);
		fs_set_atime(server->fs, kernel_atime_rule(server->generic));
	}
	pthread_mutex_unlock(&following);
}

void kernel_widen_readahead(const struct server *server)
{
	static const char *const suffixes[] = { "-fuseblk", "" };
	for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
		char path[96];
		snprintf(path, sizeof(path), "/sys/class/bdi/%u:%u%s/read_ahead_kb",
			 major(server->device), minor(server->device), suffixes[i]);
		int setting = open(path, O_WRONLY | O_CLOEXEC);
		if (setting >= 0) {
			dprintf(setting, "%d", READAHEAD_KIB);
			close(setting);
			return;
		}
	}
}

bool kernel_is_connected(const struct server *server)
{
	struct pollfd channel = { .fd = fuse_session_fd(server->session) };
	return poll(&channel, 1, 0) == 0;
}

/* After umount -l, or under another mount, the path leads to somebody else's file system. */
static bool is_at_mountpoint(const struct server *server)
{
	struct statx status;
	if (statx(AT_FDCWD, server->mountpoint, AT_STATX_DONT_SYNC, 0, &status))
		return false;
	return makedev(status.stx_dev_major, status.stx_dev_minor) == server->device;
}

bool kernel_is_root(const struct server *server, int descriptor)
{
	struct statx status;
	return !statx(descriptor, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) &&
	       makedev(status.stx_dev_major, status.stx_dev_minor) == server->device &&
	       status.stx_ino == ROOT_INODE;
}

/* Returns whether the program succeeded, and the first line of its complaint. */
static bool run_program(const char *const *words, struct error *complaint)
{
	int ends[2];
	if (pipe2(ends, O_CLOEXEC))
		return fail(complaint, false, "%s", strerror(errno));
	posix_spawn_file_actions_t actions;
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
	char locale[] = "LC_ALL=C", *environment[] = { locale, NULL };
	pid_t child;
	int failure =
		posix_spawnp(&child, words[0], &actions, NULL, (char *const *)words, environment);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);

	int status = -1;
	*complaint = (struct error){ 0 };
	if (failure)
		fail(complaint, 0, "%s: %s", words[0], strerror(failure));
	else if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status &&
		 read(ends[0], complaint->text, sizeof(complaint->text) - 1) > 0)
		complaint->text[strcspn(complaint->text, "\n")] = '\0';
	close(ends[0]);
	return !status;
}

/*
 * Another process makes the call. A thread of ours that waited in umount() for our own answer
 * could never be killed, since the channel stays open for as long as the thread lives.
 */
int kernel_unmount(struct server *server, struct error *error)
{
	const char *path = server->mountpoint;
	if (!is_at_mountpoint(server))
		return fail(error, -ENOENT,
			    "the array is no longer at %s\nunmount it with umount where it is now",
			    path);
	const char *as_root[] = { "umount", "--no-canonicalize", "--internal-only", path, NULL };
	const char *as_user[] = { "fusermount3", "-u", path, NULL };
	struct error complaint;
	if (!run_program(geteuid() ? as_user : as_root, &complaint)) {
		if (strstr(complaint.text, "is busy") || strstr(complaint.text, "resource busy"))
			return fail(error, -EBUSY, "%s is in use\nsee by whom: fuser -vm %s", path,
				    path);
		return fail(error, -EIO, "cannot unmount %s: %s", path, complaint.text);
	}
	if (kernel_is_connected(server))
		return fail(
			error, -EBUSY,
			"%s is unmounted, but a bind mount or a container still holds the array\n"
			"the disks are released when that is unmounted too",
			path);
	return 0;
}

void kernel_disconnect(struct server *server)
{
	if (!server->session)
		return;
	bool ours = !server->device || is_at_mountpoint(server);
	bool connected = kernel_is_connected(server);
	if (!server->mounted_directly && (ours || !connected))
		fuse_session_unmount(server->session);
	/* The channel closes first, or else the kernel would wait for an answer to DESTROY. */
	fuse_session_destroy(server->session);
	server->session = NULL;
	if (server->mounted_directly && ours && connected)
		umount2(server->mountpoint, MNT_DETACH);
}
