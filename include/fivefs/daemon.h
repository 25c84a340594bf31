/* The daemon: mounts an array through FUSE and serves the kernel's requests until it is unmounted.
 */
#ifndef FIVEFS_DAEMON_H
#define FIVEFS_DAEMON_H

#include <sys/mount.h>

#include <fivefs/fs.h>

/* ---- options: what follows -o ---- */

/* Ours. Those that every file system has are the MS_ flags of mount(2). */
enum mount_flag {
	MOUNT_DEGRADED = 1 << 0,
	MOUNT_NO_FORMAT = 1 << 1,   /* the caller expects an array to be there */
	MOUNT_ALLOW_OTHER = 1 << 2, /* implied for root */
	MOUNT_NO_BLKDEV = 1 << 3,   /* plain fuse, even for root */
	MOUNT_CACHE_NEW = 1 << 4,   /* new files are written through the page cache too */
	MOUNT_DEBUG = 1 << 5,
};

/* Zeroed, these are the defaults. */
struct mount_options {
	unsigned flags;
	unsigned long generic; /* MS_ flags */
	bool sloppy;	       /* unknown options are skipped */
	struct settings settings;
	char source[256];    /* for the mount table, or empty */
	char contexts[1024]; /* SELinux options for the kernel, each with a comma before it */
};

/* Cuts the next option off `*text`, or gives NULL. Commas within double quotes belong to it. */
char *mount_option_next(char **text);
/* Adds "option,key=value,..." to `options`. A later option overrides an earlier one. */
int mount_options_parse(struct mount_options *options, const char *text, struct error *error);

/* ---- mounting ---- */

/* Finds what would make the mount fail while that is still free of cost. free() `*absolute`. */
int mountpoint_check(const char *path, char **absolute, struct error *error);

/* Changes the generic flags of the array that is mounted there. */
int remount(const char *mountpoint, const struct mount_options *options, struct error *error);

/*
 * Forks. The parent exits: with 0 once the child's array is ready, or else with the child's status.
 * Call it before any thread is made or any device is opened.
 */
int daemon_detach(struct error *error);

/*
 * Opens the array, mounts it and serves it until it is unmounted or a signal asks for a stop.
 * Closes the devices, whatever the outcome. `mountpoint` comes from mountpoint_check().
 */
int daemon_run(struct device **devices, unsigned count, const char *mountpoint,
	       const struct mount_options *options, struct error *error);

#endif
