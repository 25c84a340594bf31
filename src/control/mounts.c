/* Finding an array in the mount table, which only the kernel writes. */
#include <fivefs/control.h>

#include <fcntl.h>
#include <libmount.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

static bool describe(struct libmnt_fs *entry, struct control_mount *mount)
{
	char *owner;
	size_t bytes;
	if (!mnt_fs_match_fstype(entry, "fuse.fivefs,fuseblk.fivefs") ||
	    mnt_fs_get_option(entry, "user_id", &owner, &bytes) || !owner)
		return false;
	*mount = (struct control_mount){ .device = mnt_fs_get_devno(entry),
					 .owner = strtoul(owner, NULL, 10) };
	snprintf(mount->path, sizeof(mount->path), "%s", mnt_fs_get_target(entry));
	mnt_optstr_get_flags(mnt_fs_get_options(entry), &mount->flags,
			     mnt_get_builtin_optmap(MNT_LINUX_MAP));
	return true;
}

/* Of one array's entries, the first that shows all of it is kept: the rest are bind mounts. */
static int choose(struct libmnt_table *table, struct libmnt_iter *place, const dev_t *wanted,
		  struct control_mount *mount, struct error *error)
{
	bool found = false, have_whole = false;
	struct control_mount next;
	for (struct libmnt_fs *entry; !mnt_table_next_fs(table, place, &entry);) {
		if (!describe(entry, &next) || (wanted && next.device != *wanted))
			continue;
		if (found && next.device != mount->device)
			return fail(error, -ENOTUNIQ,
				    "several arrays are mounted, among them %s and %s\n"
				    "name the mount point after the command",
				    mount->path, next.path);
		bool whole = !strcmp(mnt_fs_get_root(entry), "/");
		if (!found || (whole && !have_whole)) {
			*mount = next;
			have_whole = whole;
		}
		found = true;
	}
	return found ? 0 : -ENODEV;
}

static int search(const dev_t *wanted, struct control_mount *mount, struct error *error)
{
	struct libmnt_table *table = mnt_new_table();
	struct libmnt_iter *place = mnt_new_iter(MNT_ITER_FORWARD);
	int err = table && place ? mnt_table_parse_file(table, MOUNT_TABLE) : -ENOMEM;
	if (err)
		fail(error, err, "%s: %s\nmount /proc", MOUNT_TABLE, strerror(-err));
	else
		err = choose(table, place, wanted, mount, error);
	mnt_free_iter(place);
	mnt_unref_table(table);
	return err;
}

int control_find_device(dev_t device, struct control_mount *mount)
{
	return search(&device, mount, NULL);
}

int control_find_mount(const char *path, struct control_mount *mount, struct error *error)
{
	/* Asked for nothing, FUSE gives the device itself, even to a user whom it keeps out. */
	struct statx status = { 0 };
	if (path && statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status))
		return fail(error, -errno, "%s: %m", path);
	dev_t device = makedev(status.stx_dev_major, status.stx_dev_minor);

	int err = search(path ? &device : NULL, mount, error);
	if (err != -ENODEV)
		return err;
	if (path)
		return fail(error, -ENODEV,
			    "%s is not on a mounted fivefs array\n"
			    "list those that are: findmnt -t fuse.fivefs,fuseblk.fivefs",
			    path);
	return fail(error, -ENODEV,
		    "no fivefs array is mounted\nmount one: fivefs DEVICE... MOUNTPOINT");
}

bool control_next_mount(struct control_mount *mount)
{
	struct libmnt_table *table = mnt_new_table_from_file(MOUNT_TABLE);
	struct libmnt_iter *place = mnt_new_iter(MNT_ITER_FORWARD);
	struct control_mount each;
	dev_t next = 0;
	for (struct libmnt_fs *entry; table && place && !mnt_table_next_fs(table, place, &entry);)
		if (describe(entry, &each) && each.device > mount->device &&
		    (!next || each.device < next))
			next = each.device;
	mnt_free_iter(place);
	mnt_unref_table(table);
	return next && !control_find_device(next, mount);
}
