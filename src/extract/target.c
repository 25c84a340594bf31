/* The target: its work directory, and giving files their names once they are durable. */
#include "extraction.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <uuid.h>

/* So that an extraction that is cut short loses only seconds of work. */
#define MOST_UNSYNCED_BYTES GIB

static int make_and_open(int parent, const char *name, int flags)
{
	if (mkdirat(parent, name, 0700) && errno != EEXIST)
		return -errno;
	return result_of(openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC | flags));
}

static int empty_staged(struct extraction *extraction)
{
	int descriptor = openat(extraction->staged, ".", O_RDONLY | O_CLOEXEC);
	DIR *listing = descriptor < 0 ? NULL : fdopendir(descriptor);
	if (!listing)
		return -errno;
	int result = 0;
	for (struct dirent *entry; !result && (entry = readdir(listing));)
		if (entry->d_name[0] != '.')
			result = result_of(unlinkat(extraction->staged, entry->d_name, 0));
	closedir(listing);
	return result;
}

static int open_report(struct extraction *extraction)
{
	int descriptor = openat(extraction->work, "report",
				O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
	extraction->losses = descriptor < 0 ? NULL : fdopen(descriptor, "w");
	return extraction->losses ? 0 : -errno;
}

static int open_work_directory(struct extraction *extraction, const char *name)
{
	extraction->is_resumed = !faccessat(extraction->target, name, F_OK, 0);
	int result = extraction->work = make_and_open(extraction->target, name, O_NOFOLLOW);
	if (result >= 0)
		result = extraction->staged = make_and_open(extraction->work, "staged", O_NOFOLLOW);
	if (result >= 0)
		result = extraction->partial =
			make_and_open(extraction->work, "partial", O_NOFOLLOW);
	if (result >= 0)
		result = empty_staged(extraction);
	return result < 0 ? result : open_report(extraction);
}

int target_open(struct extraction *extraction, const uint8_t *array_uuid)
{
	const char *directory = extraction->options->directory;
	char uuid[UUID_STR_LEN], *name = extraction->report->work_directory;
	uuid_unparse_lower(array_uuid, uuid);
	snprintf(name, sizeof(extraction->report->work_directory), "fivefs-extract-%.8s", uuid);
	int result = extraction->target = make_and_open(AT_FDCWD, directory, 0);
	if (result >= 0)
		result = open_work_directory(extraction, name);
	if (result >= 0)
		return 0;
	return fail(extraction->message, result, "cannot write in %s: %s", directory,
		    strerror(-result));
}

/* ---- the steps that wait for a sync ---- */

static int give_name(struct extraction *extraction, const struct step *step)
{
	struct inode_name staged = inode_name(step->status.st_ino);
	const char *name = strrchr(step->path, '/') + 1;
	if (step->status.st_nlink > 1)
		return result_of(linkat(extraction->staged, staged.text, step->directory, name, 0));
	if (!renameat2(extraction->staged, staged.text, step->directory, name, RENAME_NOREPLACE))
		return 0;
	if (errno != EINVAL)
		return -errno;
	/* Not every file system has that flag. */
	struct stat other;
	if (!fstatat(step->directory, name, &other, AT_SYMLINK_NOFOLLOW))
		return -EEXIST;
	return result_of(renameat(extraction->staged, staged.text, step->directory, name));
}

static void take_step(struct extraction *extraction, const struct step *step)
{
	if (S_ISDIR(step->status.st_mode)) {
		copy_attributes(extraction, step->directory, ".", step->path, &step->status);
	} else if (went_well(extraction, give_name(extraction, step), step->path, "name it")) {
		extraction->report->copied++;
		if (extraction->is_resumed)
			unlinkat(extraction->partial, inode_name(step->status.st_ino).text, 0);
	}
}

/* After a failed sync, nothing says which files are whole. */
static bool sync_target(struct extraction *extraction)
{
	int result = result_of(syncfs(extraction->target));
	if (result && !extraction->error)
		extraction->error = fail(extraction->message, result, "cannot write to %s: %s",
					 extraction->options->directory, strerror(-result));
	return !result;
}

void take_steps(struct extraction *extraction)
{
	bool synced = sync_target(extraction);
	for (struct step *step = extraction->steps;
	     step < extraction->steps + extraction->step_count; step++) {
		if (synced)
			take_step(extraction, step);
		if (S_ISDIR(step->status.st_mode))
			close(step->directory);
		free(step->path);
	}
	extraction->step_count = 0;
	extraction->unsynced_bytes = 0;
}

static bool add_step(struct extraction *extraction, int directory, const char *path,
		     const struct stat *status)
{
	char *copy = mem_strdup(path);
	if (!copy)
		return went_well(extraction, -ENOMEM, path, "remember it");
	extraction->steps[extraction->step_count++] = (struct step){ directory, *status, copy };
	if (extraction->step_count == MOST_STEPS ||
	    extraction->unsynced_bytes >= MOST_UNSYNCED_BYTES)
		take_steps(extraction);
	return true;
}

void name_later(struct extraction *extraction, int directory, const char *path,
		const struct stat *status)
{
	add_step(extraction, directory, path, status);
}

void finish_later(struct extraction *extraction, int directory, const char *path,
		  const struct stat *status)
{
	if (add_step(extraction, directory, path, status))
		return;
	take_steps(extraction);
	close(directory);
}

/* An earlier extraction may have left parts of files, and those stay. */
static void tidy_up(struct extraction *extraction)
{
	char *name = extraction->report->work_directory;
	empty_staged(extraction);
	bool has_losses = ftell(extraction->losses) != 0;
	int result = fflush(extraction->losses) ? -errno : 0;
	went_well(extraction, result, name, "write the report");
	if (!has_losses)
		unlinkat(extraction->work, "report", 0);
	unlinkat(extraction->work, "staged", AT_REMOVEDIR);
	unlinkat(extraction->work, "partial", AT_REMOVEDIR);
	unlinkat(extraction->target, name, AT_REMOVEDIR);
	if (!has_losses)
		name[0] = 0;
	sync_target(extraction);
}

void target_close(struct extraction *extraction)
{
	if (extraction->losses) {
		tidy_up(extraction);
		fclose(extraction->losses);
	}
	int directories[] = { extraction->partial, extraction->staged, extraction->work,
			      extraction->target };
	for (size_t i = 0; i < COUNT_OF(directories); i++)
		if (directories[i] >= 0)
			close(directories[i]);
}
