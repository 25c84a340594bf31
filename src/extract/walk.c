/* Walking the array's directories, depth first and without recursion. */
#include "extraction.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct level {
	struct stat status;
	struct handle *handle;
	uint64_t offset; /* in its listing */
	int out;
	size_t path_bytes;
	const char *wanted; /* what is left of the path that limits the extraction */
};

struct walk {
	struct extraction *extraction;
	VEC(struct level) levels;
	VEC(char) path;
	char name[MAX_NAME_BYTES + 1]; /* of the entry at hand; empty at the end of a directory */
	uint64_t inode, next_offset;
};

/* Takes the first name off a path. Returns the rest, or NULL if there is no name. */
static const char *split_path(const char *path, char name[MAX_NAME_BYTES + 2])
{
	do {
		path += strspn(path, "/");
		size_t bytes = strcspn(path, "/");
		snprintf(name, MAX_NAME_BYTES + 2, "%.*s", (int)min_u64(bytes, MAX_NAME_BYTES + 1),
			 path);
		path += bytes;
	} while (!strcmp(name, "."));
	return name[0] ? path : NULL;
}

int check_path(struct extraction *extraction)
{
	const char *path = extraction->options->path;
	char name[MAX_NAME_BYTES + 2];
	struct stat status = { .st_ino = ROOT_INODE };
	for (const char *rest = path; rest && (rest = split_path(rest, name));) {
		int result = strcmp(name, "..") != 0
				     ? fs_lookup(extraction->fs, status.st_ino, name, &status)
				     : -EINVAL;
		if (result)
			return fail(
				extraction->message, result,
				"cannot find %s in the array: %s\n"
				"give a path from the array's root, without the mount point or ..",
				path, strerror(-result));
	}
	return 0;
}

static bool take_entry(void *context, const struct fs_entry *entry)
{
	struct walk *walk = context;
	walk->next_offset = entry->next_offset;
	if (!strcmp(entry->name, ".") || !strcmp(entry->name, ".."))
		return true;
	snprintf(walk->name, sizeof(walk->name), "%s", entry->name);
	walk->inode = entry->inode;
	return false;
}

/* Finds the level's next entry, and what is wanted of it. */
static int advance(struct walk *walk, struct level *level, const char **wanted)
{
	char name[MAX_NAME_BYTES + 2];
	*wanted = level->wanted ? split_path(level->wanted, name) : NULL;
	int result;
	do {
		walk->name[0] = 0;
		result = fs_readdir(level->handle, level->offset, take_entry, walk);
		level->offset = walk->next_offset;
	} while (!result && *wanted && walk->name[0] && strcmp(walk->name, name) != 0);
	return result;
}

static int extend_path(struct walk *walk, const char *name)
{
	size_t bytes = strlen(name);
	if (vec_reserve(&walk->path, walk->path.count + bytes + 2))
		return -ENOMEM;
	walk->path.at[walk->path.count++] = '/';
	memcpy(walk->path.at + walk->path.count, name, bytes + 1);
	walk->path.count += bytes;
	return 0;
}

/* One from an earlier extraction may have its final mode already. */
static int open_directory(int parent, const char *name)
{
	struct stat status;
	if (mkdirat(parent, name, 0700) && errno != EEXIST)
		return -errno;
	if (!fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) && S_ISDIR(status.st_mode) &&
	    (status.st_mode & S_IRWXU) != S_IRWXU)
		fchmodat(parent, name, (status.st_mode & ALLPERMS) | S_IRWXU, AT_SYMLINK_NOFOLLOW);
	return result_of(openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
}

static int enter(struct walk *walk, const struct stat *status, const char *wanted)
{
	struct extraction *extraction = walk->extraction;
	struct level level = { *status, .out = extraction->target, .path_bytes = walk->path.count,
			       .wanted = wanted };
	vec_for_each(above, &walk->levels)
		if (above->status.st_ino == status->st_ino)
			return -ELOOP;
	int result = vec_reserve(&walk->levels, walk->levels.count + 1);
	if (!result)
		result = fs_open_inode(extraction->fs, status->st_ino, O_RDONLY, &level.handle);
	if (result)
		return result;
	if (walk->levels.count)
		level.out = open_directory(walk->levels.at[walk->levels.count - 1].out, walk->name);
	if (level.out < 0) {
		fs_release(level.handle);
		return level.out;
	}
	walk->levels.at[walk->levels.count++] = level;
	return 0;
}

/* The target itself keeps its attributes: it may be anything, such as /tmp. */
static void leave(struct walk *walk)
{
	struct level *level = &walk->levels.at[--walk->levels.count];
	fs_release(level->handle);
	if (walk->levels.count)
		finish_later(walk->extraction, level->out, walk->path.at, &level->status);
}

static void extract_entry(struct walk *walk, int directory, const char *wanted)
{
	struct extraction *extraction = walk->extraction;
	struct stat status;
	int result = extend_path(walk, walk->name);
	const char *path = walk->path.at;
	if (!result && walk->levels.count == 1 &&
	    !strcmp(walk->name, extraction->report->work_directory))
		result = -EEXIST;
	if (!result)
		result = fs_getattr(extraction->fs, walk->inode, &status);
	if (!result && S_ISDIR(status.st_mode))
		result = enter(walk, &status, wanted);
	else if (!result)
		extract_file(extraction, directory, walk->name, path, &status);
	went_well(extraction, result, path, "extract it");
}

static void show_progress(struct extraction *extraction, uint64_t files)
{
	const struct check_options *options = &extraction->options->check;
	const struct extract_report *report = extraction->report;
	uint64_t done = report->copied + extraction->step_count + report->present +
			extraction->broken.count;
	if (options->progress)
		options->progress(options->context, "files",
				  done < files ? (double)done / (double)files : 1);
}

void extract_tree(struct extraction *extraction)
{
	struct walk walk = { .extraction = extraction };
	struct statvfs counts = { 0 };
	struct stat root;
	fs_statfs(extraction->fs, &counts);
	int result = vec_reserve(&walk.path, 1);
	if (!result)
		result = fs_getattr(extraction->fs, ROOT_INODE, &root);
	went_well(extraction, result ? result : enter(&walk, &root, extraction->options->path), "/",
		  "read it");
	while (walk.levels.count) {
		struct level *level = &walk.levels.at[walk.levels.count - 1];
		const char *wanted = NULL;
		walk.path.at[walk.path.count = level->path_bytes] = 0;
		if (!extraction->error &&
		    went_well(extraction, advance(&walk, level, &wanted),
			      walk.path.count ? walk.path.at : "/", "list all of it") &&
		    walk.name[0])
			extract_entry(&walk, level->out, wanted);
		else
			leave(&walk);
		show_progress(extraction, counts.f_files - counts.f_ffree);
	}
	free(walk.levels.at);
	free(walk.path.at);
}
