/* Finding the members of an array among the machine's disks. */
#include "device.h"

#include <dirent.h>
#include <fnmatch.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>
#include <uuid.h>

#define BLOCK_DEVICES "/sys/class/block"

struct candidate {
	char *path;
	int error;
	struct identity identity;
};

struct search {
	const char *name; /* NULL if the UUID is known from the start */
	uint8_t uuid[UUID_BYTES];
	char directory[PATH_MAX]; /* empty for all block devices */
	VEC(struct candidate) candidates;
};

static int start_from_member(struct search *search, const char *path, struct error *error)
{
	struct identity identity;
	int code = path_identify(path, &identity, error);
	if (code)
		return code;
	memcpy(search->uuid, identity.array_uuid, UUID_BYTES);
	struct stat status;
	if (!*search->directory && !stat(path, &status) && S_ISREG(status.st_mode)) {
		char copy[PATH_MAX];
		snprintf(copy, sizeof(copy), "%s", path);
		snprintf(search->directory, sizeof(search->directory), "%s", dirname(copy));
	}
	return 0;
}

static int understand(struct search *search, const char *wanted, struct error *error)
{
	if (!strncasecmp(wanted, "LABEL=", 6)) {
		search->name = wanted + 6;
		return *search->name ? 0 : fail(error, -EINVAL, "LABEL= needs a name after it");
	}
	if (strncasecmp(wanted, "UUID=", 5) != 0)
		return start_from_member(search, wanted, error);
	if (uuid_parse(wanted + 5, search->uuid))
		return fail(error, -EINVAL,
			    "%s is not a UUID\nfivectl stats shows that of an array", wanted + 5);
	return 0;
}

static int is_visible(const struct dirent *entry)
{
	return entry->d_name[0] != '.';
}

/* A path of a multipath disk, or a leg of a mirror, shows the same label as the device above it. */
static bool has_holders(const char *name)
{
	char path[PATH_MAX];
	snprintf(path, sizeof(path), BLOCK_DEVICES "/%s/holders", name);
	DIR *holders = opendir(path);
	if (!holders)
		return false;
	const struct dirent *entry = readdir(holders);
	while (entry && !is_visible(entry))
		entry = readdir(holders);
	bool any = entry != NULL;
	closedir(holders);
	return any;
}

/* Reading an optical or floppy drive closes its tray, or fills the kernel's log if it is empty. */
static bool is_media_drive(const char *name)
{
	return !fnmatch("sr[0-9]*", name, 0) || !fnmatch("fd[0-9]*", name, 0);
}

static int add_candidate(struct search *search, char *name)
{
	if (!*search->directory) {
		if (is_media_drive(name) || has_holders(name))
			return 0;
		for (char *bang = strchr(name, '!'); bang; bang = strchr(bang, '!'))
			*bang = '/'; /* as sysfs spells a slash */
	}
	const char *directory = *search->directory ? search->directory : "/dev";
	size_t room = strlen(directory) + strlen(name) + 2;
	char *path = mem_alloc(room);
	if (!path || vec_push(&search->candidates, (struct candidate){ .path = path })) {
		free(path);
		return -ENOMEM;
	}
	snprintf(path, room, "%s/%s", directory, name);
	return 0;
}

static int list_candidates(struct search *search, struct error *error)
{
	const char *directory = *search->directory ? search->directory : BLOCK_DEVICES;
	struct dirent **entries;
	int count = scandir(directory, &entries, is_visible, versionsort);
	int code = count < 0 ? -errno : 0;
	for (int i = 0; i < count; i++) {
		if (!code)
			code = add_candidate(search, entries[i]->d_name);
		free(entries[i]);
	}
	if (count >= 0)
		free(entries);
	return code ? fail(error, code, "%s cannot be listed: %s", directory, strerror(-code)) : 0;
}

static void identify_candidate(void *context, unsigned index)
{
	struct candidate *candidate = (struct candidate *)context + index;
	candidate->error = path_identify(candidate->path, &candidate->identity, NULL);
}

static bool is_wanted(const struct search *search, const struct candidate *candidate)
{
	if (candidate->error)
		return false;
	return search->name ? !strcmp(candidate->identity.name, search->name)
			    : !memcmp(candidate->identity.array_uuid, search->uuid, UUID_BYTES);
}

static int check_one_array(struct search *search, const char *wanted, struct error *error)
{
	const struct candidate *first = NULL;
	vec_for_each(candidate, &search->candidates) {
		if (!is_wanted(search, candidate))
			continue;
		first = first ? first : candidate;
		if (!memcmp(first->identity.array_uuid, candidate->identity.array_uuid, UUID_BYTES))
			continue;
		char one[UUID_STR_LEN], other[UUID_STR_LEN];
		uuid_unparse(first->identity.array_uuid, one);
		uuid_unparse(candidate->identity.array_uuid, other);
		return fail(error, -EEXIST,
			    "two arrays have %s: one is on %s, the other on %s\n"
			    "choose with UUID=%s or UUID=%s",
			    wanted, first->path, candidate->path, one, other);
	}
	if (!first)
		return fail(error, -ENOENT,
			    "no disk that could be read belongs to the array %s\n"
			    "check that its disks are connected, or name them",
			    wanted);
	return 0;
}

/* A link to a member is not a second disk. */
static bool found_already(const struct found_devices *found, const char *path)
{
	struct stat status, other;
	for (unsigned i = 0; i < found->count; i++)
		if (!stat(path, &status) && !stat(found->paths[i], &other) &&
		    status.st_dev == other.st_dev && status.st_ino == other.st_ino)
			return true;
	return false;
}

int devices_find(const char *wanted, const char *directory, struct found_devices *found,
		 struct error *error)
{
	struct search search = { 0 };
	snprintf(search.directory, sizeof(search.directory), "%s", directory ? directory : "");
	found->count = 0;
	int code = understand(&search, wanted, error);
	if (!code)
		code = list_candidates(&search, error);
	if (!code) {
		in_parallel(search.candidates.count, identify_candidate, search.candidates.at);
		code = check_one_array(&search, wanted, error);
	}
	vec_for_each(candidate, &search.candidates) {
		if (!code && found->count < MAX_DISKS && is_wanted(&search, candidate) &&
		    !found_already(found, candidate->path))
			found->paths[found->count++] = candidate->path;
		else
			free(candidate->path);
	}
	free(search.candidates.at);
	return code;
}
