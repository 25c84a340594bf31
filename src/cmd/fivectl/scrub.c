/* fivectl scrub: verifies and repairs the array, a disk or a tree. */
#include "fivectl.h"

#include <fcntl.h>
#include <unistd.h>

static enum exit_status run_on_path(struct invocation *call)
{
	return run_job(call, new_job(call, NULL));
}

const struct subcommand SCRUB = {
	.name = "scrub",
	.arguments = "[DISK | PATH]",
	.summary = "verify the data, and repair from copies",
	.details =
		"Reads all that the array or DISK holds, or the data of the files at and below "
		"PATH. It checks that against its checksums, and rewrites what is bad from another "
		"copy. Exits with 3 if something is lost; fivectl damaged lists it.",
	.most = 1,
	.options = TAKES(BACKGROUND),
	.run = run_disk_job,
};

static const struct subcommand SCRUB_PATH = {
	.name = "scrub",
	.arguments = "PATH",
	.least = 1,
	.most = 1,
	.takes_path = true,
	.run = run_on_path,
};

/* Whether the word names a file of the array. What it means from here comes first. */
static bool is_on_array(const char *word, const struct control_mount *mount, struct stat *status)
{
	if (!stat(word, status))
		return status->st_dev == mount->device;
	int root = open(mount->path, O_PATH | O_CLOEXEC);
	if (root < 0)
		return false;
	bool found = !fstatat(root, word, status, 0) && status->st_dev == mount->device;
	close(root);
	return found;
}

const struct subcommand *scrub_form(const struct invocation *call)
{
	static struct control_mount mount;
	struct stat status;
	uint64_t id;
	const char *last = call->count ? call->arguments[call->count - 1] : NULL;
	if (!last || parse_count(last, &id) ||
	    (control_find_mount(call->arguments[0], &mount, NULL) &&
	     control_find_mount(NULL, &mount, NULL)) ||
	    !is_on_array(last, &mount, &status))
		return &SCRUB;
	return call->count == 1 && status.st_ino == ROOT_INODE ? &SCRUB : &SCRUB_PATH;
}
