/* Block devices and image files: opening, locking and plain I/O. */
#include "pool.h"

#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* How long any holder is waited for: a daemon needs a moment to learn that it was unmounted. */
static const uint64_t GRACE = 2 * SECOND;
static const uint64_t LEAST_HOST_ROOM = 8 * MIB;
static const unsigned RETRY_MICROSECONDS = 10000;

/* Holes read at the speed of memory, so a sparse image starts out with the usual for its host. */
static const struct speed USUAL_HARD_DISK = { 0.010, 150e6, true };
static const struct speed USUAL_FLASH = { 0.0001, 500e6, false };

/* ---- operations ---- */

static int discard(int fd, bool image, const struct request *request)
{
	uint64_t range[2] = { request->block * BLOCK_BYTES, request->blocks * BLOCK_BYTES };
	int failed = image ? fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				       (off_t)range[0], (off_t)range[1])
			   : ioctl(fd, BLKDISCARD, range);
	return failed ? -errno : 0;
}

int file_transfer(int fd, bool image, struct request *request)
{
	if (request->operation == OP_DISCARD)
		return discard(fd, image, request);
	if (request->operation == OP_FLUSH)
		return fdatasync(fd) ? -errno : 0;
	for (;;) {
		off_t offset = (off_t)(request->block * BLOCK_BYTES + request->moved_bytes);
		ssize_t moved = (request->operation == OP_READ ? preadv : pwritev)(
			fd, request_parts(request), request->part_count, offset);
		if (moved < 0 && errno == EINTR)
			continue;
		if (moved <= 0)
			return moved ? -errno : -EIO;
		if (!request_advance(request, moved))
			return 0;
	}
}

static int perform(struct request *request)
{
	return file_transfer(request->device->fd, request->device->image, request);
}

static void reap(struct device *device UNUSED)
{
	rings_reap(NULL);
}

static void sleep_for(uint64_t nanoseconds)
{
	nanosleep(
		&(struct timespec){ (time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND) },
		NULL);
}

bool device_has_room(const struct device *device)
{
	struct statvfs host;
	return !device->image || fstatvfs(device->fd, &host) || !host.f_blocks ||
	       (geteuid() ? host.f_bavail : host.f_bfree) * host.f_frsize >= LEAST_HOST_ROOM;
}

static int measure(struct device *device, uint64_t *blocks)
{
	off_t bytes = lseek(device->fd, 0, SEEK_END);
	if (bytes < 0)
		return -errno;
	*blocks = (uint64_t)bytes / BLOCK_BYTES;
	return 0;
}

/* The descriptor keeps its number, so that a late request cannot reach some other file. */
void device_let_go(struct device *device)
{
	int nothing = device->fd < 0 ? -1 : open("/", O_PATH | O_CLOEXEC);
	if (nothing < 0)
		return;
	dup3(nothing, device->fd, O_CLOEXEC);
	close(nothing);
}

static void close_file(struct device *device)
{
	rings_reap(device);
	threads_stop(device);
	if (device->late)
		device_let_go(device);
	else if (device->fd >= 0)
		close(device->fd);
	free(device->path);
	free(device);
}

/* ---- locks ---- */

/* A record lock on the first byte, which means nothing else here, says "about to let go". */
static struct flock leaving_mark(short type)
{
	return (struct flock){ .l_type = type, .l_whence = SEEK_SET, .l_len = 1 };
}

void device_announce_leaving(struct device *device)
{
	struct flock mark = leaving_mark(F_RDLCK);
	if (device->fd >= 0)
		fcntl(device->fd, F_OFD_SETLK, &mark);
}

static bool holder_is_leaving(const char *path)
{
	struct flock mark = leaving_mark(F_WRLCK);
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0)
		return false;
	bool leaving = !fcntl(fd, F_OFD_GETLK, &mark) && mark.l_type != F_UNLCK;
	close(fd);
	return leaving;
}

static int claim(struct device *device)
{
	int flags = (device->read_only ? O_RDONLY : O_RDWR) | (device->image ? 0 : O_EXCL);
	int fd = open(device->path, flags | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	if (device->image && flock(fd, LOCK_EX | LOCK_NB)) {
		int error = errno == EWOULDBLOCK ? -EBUSY : -errno;
		close(fd);
		return error;
	}
	device->fd = fd;
	return 0;
}

static int claim_when_free(struct device *device, uint64_t wait, struct error *error)
{
	uint64_t began = real_now(), grace = min_u64(wait, GRACE);
	bool leaving = false;
	int code;
	while ((code = claim(device)) == -EBUSY) {
		leaving = leaving || holder_is_leaving(device->path);
		if (real_now() - began >= (leaving ? wait : grace))
			break;
		usleep(RETRY_MICROSECONDS);
	}
	if (code == -EBUSY && leaving)
		return fail(error, code,
			    "%s is in use: its last mount is still finishing its writes\n"
			    "try again in a moment",
			    device->path);
	if (code == -EBUSY)
		return fail(error, code,
			    "%s is in use: it is mounted, or another program holds it\n"
			    "unmount it first; findmnt and fuser show who has it",
			    device->path);
	if (code == -EACCES || code == -EROFS)
		return fail(error, code, "%s cannot be opened for %s: %s\n%s", device->path,
			    device->read_only ? "reading" : "writing", strerror(-code),
			    code == -EACCES ? "run as root, or as its owner" : "use it read-only");
	return code ? fail(error, code, "%s cannot be opened: %s", device->path, strerror(-code))
		    : 0;
}

/* ---- opening ---- */

/* Whether a setting of the disk's queue in sysfs starts with this word. */
static bool queue_says(dev_t number, const char *setting, const char *word)
{
	static const char *const parents[] = { "", "../" }; /* a partition has no queue */
	for (size_t i = 0; i < COUNT_OF(parents); i++) {
		char path[96], answer[32] = "";
		snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%squeue/%s", major(number),
			 minor(number), parents[i], setting);
		int fd = open(path, O_RDONLY | O_CLOEXEC);
		if (fd < 0)
			continue;
		bool says = read(fd, answer, sizeof(answer) - 1) > 0 &&
			    !strncmp(answer, word, strlen(word));
		close(fd);
		return says;
	}
	return false;
}

/* Some file systems take the flag, and then refuse the reads. */
static bool try_direct(int fd)
{
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	int flags = fcntl(fd, F_GETFL) & ~O_NONBLOCK;
	struct stat status;
	if (!fcntl(fd, F_SETFL, flags | O_DIRECT) && !fstat(fd, &status) &&
	    (S_ISBLK(status.st_mode) || pread(fd, block, BLOCK_BYTES, 0) >= 0 || errno != EINVAL))
		return true;
	fcntl(fd, F_SETFL, flags);
	return false;
}

static int examine(struct device *device, struct error *error)
{
	struct stat status;
	uint64_t blocks = 0;
	int sector_bytes = 0, protected = 0;
	int code = fstat(device->fd, &status) ? -errno : measure(device, &blocks);
	if (code)
		return fail(error, code, "%s has no size: %s", device->path, strerror(-code));
	if (!device->image && !ioctl(device->fd, BLKSSZGET, &sector_bytes) &&
	    sector_bytes > BLOCK_BYTES)
		return fail(error, -EINVAL,
			    "%s has sectors of %d bytes\nuse a disk whose sectors have at most %d",
			    device->path, sector_bytes, BLOCK_BYTES);
	if (!device->image && queue_says(status.st_rdev, "zoned", "host-managed"))
		return fail(error, -EOPNOTSUPP,
			    "%s is a host-managed SMR (zoned) disk, which cannot be overwritten in "
			    "place\n"
			    "use another disk, or put dm-zoned over it",
			    device->path);
	if (!device->image && !device->read_only && !ioctl(device->fd, BLKROGET, &protected) &&
	    protected)
		return fail(error, -EROFS, "%s is write-protected\nuse it read-only", device->path);

	device->blocks = blocks;
	device->direct = try_direct(device->fd);
	device->rotational =
		queue_says(device->image ? status.st_dev : status.st_rdev, "rotational", "1");
	device->host = device->image ? status.st_dev : 0;
	if (!device->image)
		physical_disks_find("/sys", status.st_rdev, &device->physical);
	if (device->image && status.st_blocks * 512 < status.st_size / 2)
		device->known = device->rotational ? USUAL_HARD_DISK : USUAL_FLASH;
	return device_check_size(device, error);
}

/* The daemon leaves its directory, and labels outlive it. Links stay, since they name a disk best.
 */
static char *absolute(const char *path)
{
	char directory[PATH_MAX], whole[2 * PATH_MAX];
	if (*path == '/' || !getcwd(directory, sizeof(directory)))
		return mem_strdup(path);
	snprintf(whole, sizeof(whole), "%s/%s", directory[1] ? directory : "",
		 strncmp(path, "./", 2) != 0 ? path : path + 2);
	return mem_strdup(whole);
}

/* Gives a device that is not yet open. */
static int prepare(const char *path, bool read_only, struct device **result, struct stat *status,
		   struct error *error)
{
	static const struct device_ops ops = { .perform = perform,
					       .measure = measure,
					       .find_signature = file_find_signature,
					       .wipe_signatures = file_wipe_signatures,
					       .reap = reap,
					       .sleep = sleep_for,
					       .close = close_file };
	if (stat(path, status))
		return fail(error, -errno, "%s cannot be opened: %s\ncheck the name", path,
			    strerror(errno));
	if (!S_ISBLK(status->st_mode) && !S_ISREG(status->st_mode))
		return fail(error, -ENOTBLK, "%s is %s\nname a block device or an image file", path,
			    S_ISDIR(status->st_mode) ? "a directory" : "not a disk");
	struct device *device = mem_zalloc(sizeof(*device));
	char *copy = absolute(path);
	if (!device || !copy) {
		free(device);
		free(copy);
		return fail(error, -ENOMEM, "out of memory");
	}
	device->ops = &ops;
	device->path = copy;
	device->fd = -1;
	device->image = S_ISREG(status->st_mode);
	device->read_only = read_only;
	*result = device;
	return 0;
}

static int peek(const char *path, struct device **device, struct error *error)
{
	struct stat status;
	*device = NULL;
	int code = prepare(path, true, device, &status, error);
	if (!*device)
		return code ? code : -EIO;
	(*device)->fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if ((*device)->fd < 0)
		code = fail(error, -errno, "%s cannot be opened: %s", path, strerror(errno));
	else
		code = examine(*device, error);
	if (code)
		close_file(*device);
	return code;
}

/* Where the bytes really are: a loop device over a whole image is that image. */
struct origin {
	uint64_t device, inode;
};

static struct origin origin_of(const char *path, const struct stat *status)
{
	if (S_ISREG(status->st_mode))
		return (struct origin){ status->st_dev, status->st_ino };
	struct origin origin = { status->st_rdev, 0 };
	enum { LOOP_MAJOR = 7 };
	int fd = major(status->st_rdev) == LOOP_MAJOR ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	if (fd < 0)
		return origin;
	struct loop_info64 loop = { 0 };
	if (!ioctl(fd, LOOP_GET_STATUS64, &loop) && !loop.lo_offset)
		origin = loop.lo_rdevice ? (struct origin){ loop.lo_rdevice, 0 }
					 : (struct origin){ loop.lo_device, loop.lo_inode };
	close(fd);
	return origin;
}

/* The name must outlast a power cut as surely as what will be written under it. */
static void sync_directory_of(const char *path)
{
	char copy[PATH_MAX];
	snprintf(copy, sizeof(copy), "%s", path);
	int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return;
	fsync(fd);
	close(fd);
}

static int create_image(const char *path, uint64_t bytes, bool *created, struct error *error)
{
	if (!access(path, F_OK))
		return 0;
	if (!strncmp(path, "/dev/", 5) && strncmp(path, "/dev/shm/", 9) != 0)
		return fail(error, -ENOENT, "%s does not exist\ncheck the name", path);
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	*created = fd >= 0;
	int code = fd < 0 || ftruncate(fd, (off_t)min_u64(bytes, INT64_MAX)) ? -errno : 0;
	if (fd >= 0)
		close(fd);
	if (code)
		return fail(error, code, "%s cannot be created with %s: %s", path,
			    size_format(bytes).text, strerror(-code));
	sync_directory_of(path);
	return 0;
}

static int check_unique(const char *const *paths, const struct origin *origins, unsigned last,
			struct error *error)
{
	for (unsigned i = 0; i < last; i++) {
		if (origins[i].device != origins[last].device ||
		    origins[i].inode != origins[last].inode)
			continue;
		if (!strcmp(paths[i], paths[last]))
			return fail(error, -EINVAL, "%s is named twice\nname each disk once",
				    paths[i]);
		return fail(error, -EINVAL,
			    "%s and %s are the same disk, named twice\nname each disk once",
			    paths[i], paths[last]);
	}
	return 0;
}

int devices_open(const char *const *paths, unsigned count, const struct device_options *options,
		 struct device **devices, struct error *error)
{
	if (count > MAX_DISKS)
		return fail(error, -E2BIG, "%u disks were named, and an array has at most %d",
			    count, MAX_DISKS);
	struct origin origins[MAX_DISKS];
	bool created[MAX_DISKS] = { false };
	memset(devices, 0, count * sizeof(*devices));

	int code = 0;
	for (unsigned i = 0; !code && i < count; i++) {
		struct stat status;
		if (options->create_bytes && !options->read_only)
			code = create_image(paths[i], options->create_bytes, &created[i], error);
		if (!code)
			code = prepare(paths[i], options->read_only, &devices[i], &status, error);
		if (!devices[i])
			break;
		origins[i] = origin_of(paths[i], &status);
		code = check_unique(paths, origins, i, error);
	}
	for (unsigned i = 0; !code && i < count && devices[i]; i++) {
		code = claim_when_free(devices[i], options->wait, error);
		if (!code)
			code = examine(devices[i], error);
	}
	if (!code)
		return 0;

	devices_close(devices, count);
	memset(devices, 0, count * sizeof(*devices));
	for (unsigned i = 0; i < count; i++)
		if (created[i])
			unlink(paths[i]);
	return code;
}

int path_identify(const char *path, struct identity *identity, struct error *error)
{
	struct device *device;
	int code = peek(path, &device, error);
	if (code)
		return code;
	code = device_identify(device, identity);
	close_file(device);
	if (code == -ENOENT || code == -EBADMSG)
		return fail(error, code, "%s is not a member of a fivefs array: %s", path,
			    code == -ENOENT ? "it has no label, or another signature"
					    : "its labels are damaged");
	return code ? fail(error, code, "%s cannot be read: %s", path, strerror(-code)) : 0;
}
