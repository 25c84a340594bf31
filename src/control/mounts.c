/* Finding an array in the mount table, which only the kernel writes. */
#include <fivefs/control.h>

#include <fcntl.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

static const char MOUNT_TABLE[] = "/proc/self/mountinfo";

/* The table writes a space, tab, newline or backslash as three octal digits. */
static void unescape(const char *field, char path[PATH_MAX])
{
	size_t length = 0;
	for (; *field && length < PATH_MAX - 1; length++) {
		if (*field == '\\' && strspn(field + 1, "01234567") >= 3) {
			path[length] = (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 |
					      (field[3] - '0'));
			field += 4;
		} else {
			path[length] = *field++;
		}
	}
	path[length] = 0;
}

/* A line is: ID PARENT MAJOR:MINOR ROOT PATH OPTIONS [TAG...] - TYPE SOURCE OPTIONS */
static bool parse_line(char *line, struct control_mount *mount, bool *whole)
{
	char *fields[5], *tail = strstr(line, " - ");
	if (!tail)
		return false;
	tail += strlen(" - ");
	const char *type = strsep(&tail, " ");
	strsep(&tail, " ");
	const char *owner = tail ? strstr(tail, ",user_id=") : NULL;
	if (!owner || (strcmp(type, "fuse.fivefs") != 0 && strcmp(type, "fuseblk.fivefs") != 0))
		return false;
	for (size_t i = 0; i < COUNT_OF(fields); i++)
		if (!(fields[i] = strsep(&line, " ")))
			return false;
	char *colon;
	unsigned high = strtoul(fields[2], &colon, 10);
	mount->device = makedev(high, strtoul(colon + (*colon == ':'), NULL, 10));
	mount->owner = strtoul(owner + strlen(",user_id="), NULL, 10);
	unescape(fields[4], mount->path);
	*whole = !strcmp(fields[3], "/");
	return true;
}

/* Of one array's entries, the first that shows all of it is kept: the rest are bind mounts. */
static int search(FILE *table, const dev_t *wanted, struct control_mount *mount,
		  struct error *error)
{
	char *line = NULL;
	size_t room = 0;
	int err = -ENOENT;
	bool have_whole = false, whole;
	struct control_mount entry;
	while (err != -ENOTUNIQ && getline(&line, &room, table) > 0) {
		if (!parse_line(line, &entry, &whole) || (wanted && entry.device != *wanted))
			continue;
		if (!err && entry.device != mount->device) {
			err = fail(error, -ENOTUNIQ,
				   "several arrays are mounted, among them %s and %s\n"
				   "name the mount point after the command",
				   mount->path, entry.path);
		} else if (err || (whole && !have_whole)) {
			*mount = entry;
			have_whole = whole;
			err = 0;
		}
	}
	free(line);
	return err;
}

int control_find_mount(const char *path, struct control_mount *mount, struct error *error)
{
	/* Asked for nothing, FUSE gives the device itself, even to a user whom it keeps out. */
	struct statx status = { 0 };
	if (path && statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status))
		return fail(error, -errno, "%s: %m", path);
	dev_t device = makedev(status.stx_dev_major, status.stx_dev_minor);

	FILE *table = fopen(MOUNT_TABLE, "re");
	if (!table)
		return fail(error, -errno, "%s: %m\nmount /proc", MOUNT_TABLE);
	int err = search(table, path ? &device : NULL, mount, error);
	fclose(table);
	if (err != -ENOENT)
		return err;
	if (path)
		return fail(error, -ENODEV,
			    "%s is not on a mounted fivefs array\n"
			    "list those that are: findmnt -t fuse.fivefs,fuseblk.fivefs",
			    path);
	return fail(error, -ENODEV,
		    "no fivefs array is mounted\nmount one: fivefs DEVICE... MOUNTPOINT");
}
