/* Other programs' signatures, through libblkid. */
#include "device.h"

#include <blkid.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* libblkid reads at any alignment, so O_DIRECT is off while it works. */
static void set_direct(struct device *device, bool direct)
{
	int flags = fcntl(device->fd, F_GETFL);
	if (device->direct)
		fcntl(device->fd, F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT);
}

static int with_probe(struct device *device, int (*use)(blkid_probe probe, struct error *text),
		      struct error *text)
{
	blkid_probe probe = blkid_new_probe();
	if (!probe)
		return -ENOMEM;
	set_direct(device, false);
	int error = blkid_probe_set_device(probe, device->fd, 0, 0) ? -EIO : 0;
	if (!error) {
		blkid_probe_enable_superblocks(probe, 1);
		blkid_probe_set_superblocks_flags(
			probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_LABEL | BLKID_SUBLKS_USAGE |
				       BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
		blkid_probe_enable_partitions(probe, 1);
		blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
		error = use(probe, text);
	}
	blkid_free_probe(probe);
	set_direct(device, true);
	return error;
}

static const char *value_of(blkid_probe probe, const char *name)
{
	const char *value;
	return blkid_probe_lookup_value(probe, name, &value, NULL) ? NULL : value;
}

static int describe(blkid_probe probe, struct error *description)
{
	int result = blkid_do_probe(probe);
	if (result)
		return result > 0 ? -ENOENT : -EIO;
	const char *type = value_of(probe, "TYPE"), *table = value_of(probe, "PTTYPE");
	const char *usage = value_of(probe, "USAGE"), *label = value_of(probe, "LABEL");
	if (!type)
		return fail(description, 0, "a partition table (%s)", table ? table : "unknown");
	const char *kind = usage && !strcmp(usage, "filesystem") ? "a file system" : "a signature";
	if (label)
		return fail(description, 0, "%s (%s, labelled \"%s\")", kind, type, label);
	return fail(description, 0, "%s (%s)", kind, type);
}

int file_find_signature(struct device *device, struct error *description)
{
	return with_probe(device, describe, description);
}

static int wipe(blkid_probe probe, struct error *unused UNUSED)
{
	int result;
	while ((result = blkid_do_probe(probe)) == 0)
		if (blkid_do_wipe(probe, 0))
			return -EIO;
	return result > 0 ? 0 : -EIO;
}

int file_wipe_signatures(struct device *device)
{
	int error = device->read_only ? -EROFS : with_probe(device, wipe, NULL);
	if (!error && fsync(device->fd))
		error = -errno;
	if (!error && !device->image)
		ioctl(device->fd,
		      BLKRRPART); /* so that the kernel forgets partitions, if it had any */
	return error;
}
