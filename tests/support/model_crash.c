/* Holding a recovered array against every world that a crash was allowed to leave. */
#include "model.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

/* cmocka has a macro of this name. */
#define objection(why, ...) ((fail)(why, 0, __VA_ARGS__), false)

/* One name that the array has, with all of its node but the data. */
struct sighting {
	uint64_t directory;
	unsigned name;
	struct stat status;
	uint32_t xattrs[WORLD_XATTRS], target; /* digests */
};

/* The first sighting is the top directory, which has no name. */
struct survey_of_names {
	struct fs *fs;
	struct sighting seen[WORLD_ENTRIES + 1];
	unsigned count;
	uint64_t listing;
	bool overflowed;
};

static uint32_t digest(const void *data, int bytes)
{
	return bytes < 0 ? 0 : checksum(bytes, data, bytes) | 1;
}

static bool note_entry(void *context, const struct fs_entry *entry)
{
	struct survey_of_names *survey = context;
	if (!strcmp(entry->name, ".") || !strcmp(entry->name, ".."))
		return true;
	survey->overflowed = survey->count == COUNT_OF(survey->seen);
	if (survey->overflowed)
		return false;
	struct sighting *sighting = &survey->seen[survey->count++];
	*sighting = (struct sighting){ survey->listing, .status.st_ino = entry->inode };
	while (sighting->name < WORLD_NAMES && strcmp(entry->name, world_name(sighting->name)) != 0)
		sighting->name++;
	return true;
}

static int examine(struct survey_of_names *survey, struct sighting *sighting)
{
	char value[MAX_XATTR_BYTES];
	uint64_t inode = sighting->status.st_ino;
	int error = fs_getattr(survey->fs, inode, &sighting->status);
	for (unsigned i = 0; !error && i < WORLD_XATTRS; i++) {
		int bytes =
			fs_getxattr(survey->fs, inode, world_xattr_name(i), value, sizeof(value));
		sighting->xattrs[i] = digest(value, bytes);
		error = bytes >= 0 || bytes == -ENODATA ? 0 : bytes;
	}
	if (!error && S_ISLNK(sighting->status.st_mode)) {
		error = fs_readlink(survey->fs, inode, value) < 0 ? -EIO : 0;
		sighting->target = error ? 0 : digest(value, (int)strlen(value));
	}
	if (error || !S_ISDIR(sighting->status.st_mode))
		return error;
	struct handle *handle;
	error = fs_open_inode(survey->fs, inode, O_RDONLY | O_NOATIME, &handle);
	if (error)
		return error;
	survey->listing = inode;
	error = fs_readdir(handle, 0, note_entry, survey);
	fs_release(handle);
	return survey->overflowed ? -E2BIG : error;
}

static bool same_node(const struct node *node, const struct sighting *sighting)
{
	const struct stat *status = &sighting->status;
	if ((node->inode && node->inode != status->st_ino) || node->mode != status->st_mode ||
	    node->uid != status->st_uid || node->gid != status->st_gid ||
	    (!S_ISDIR(node->mode) && node->links != status->st_nlink))
		return false;
	char value[MAX_XATTR_BYTES];
	for (unsigned i = 0; i < WORLD_XATTRS; i++) {
		blob_fill(node->xattrs[i], value);
		if (sighting->xattrs[i] !=
		    digest(value, node->xattrs[i].seed ? (int)node->xattrs[i].bytes : -1))
			return false;
	}
	blob_fill_target(node->target, value);
	return !S_ISLNK(node->mode) || sighting->target == digest(value, (int)node->target.bytes);
}

/* The node of a world that has this name, or -1. */
static int place_of(struct world *world, const struct sighting *sighting)
{
	if (!sighting->directory)
		return 0;
	const struct node *directory = world_node(world, sighting->directory);
	const struct entry *entry =
		directory ? world_entry(world, directory - world->nodes, sighting->name) : NULL;
	return entry ? entry->node : -1;
}

static bool same_names(struct world *world, const struct survey_of_names *survey)
{
	unsigned count = 1;
	for (unsigned i = 0; i < WORLD_ENTRIES; i++)
		count += world->entries[i].used;
	for (unsigned i = 0; count == survey->count && i < count; i++) {
		int place = place_of(world, &survey->seen[i]);
		if (place < 0 || !same_node(&world->nodes[place], &survey->seen[i]))
			return false;
	}
	return count == survey->count;
}

/* The states that a file's data went through, newest first. */
struct versions {
	const struct layer **data;
	size_t count;
	uint64_t least_size, most_size;
};

static struct versions versions_of(struct model *model, uint64_t inode, size_t oldest)
{
	struct versions versions = { calloc(model->history.count + 1, sizeof(*versions.data)),
				     .least_size = UINT64_MAX };
	require(versions.data, "out of memory");
	for (size_t step = model->history.count; step-- > oldest;) {
		const struct node *node = world_node(&model->history.at[step], inode);
		if (!node)
			continue;
		versions.least_size = min_u64(versions.least_size, node->size);
		versions.most_size = max_u64(versions.most_size, node->size);
		if (!versions.count || versions.data[versions.count - 1] != node->data)
			versions.data[versions.count++] = node->data;
	}
	return versions;
}

/* Which version a block is from; `count` if from none. */
static size_t version_of(const struct versions *versions, uint64_t offset, const char *found,
			 size_t bytes)
{
	char wanted[BLOCK_BYTES];
	for (size_t i = 0; i < versions->count; i++) {
		layers_read(versions->data[i], offset, wanted, bytes);
		if (!memcmp(found, wanted, bytes))
			return i;
	}
	return versions->count;
}

/* Lays an older version's block over the newest, joining it to the last if it can. */
static void keep_older(struct model *model, struct node *node, const struct layer *newest,
		       struct layer block)
{
	struct layer *top = node->data == newest ? NULL : model->layers.at[model->layers.count - 1];
	if (top && top->end == block.start && top->source == block.source)
		top->end = block.end;
	else
		model_paint(model, node, block);
}

/* Gives `node`, which has the size that was found, the data that was found. */
static bool match_data(struct model *model, struct handle *handle, const struct versions *versions,
		       struct node *node, struct error *why)
{
	static _Thread_local char piece[PIECE_BYTES];
	const struct layer *newest = node->data = versions->data[0];
	for (uint64_t at = 0; at < node->size;) {
		size_t bytes = min_u64(PIECE_BYTES, node->size - at);
		ssize_t got = fs_read(handle, at, piece, bytes);
		if (got != (ssize_t)bytes)
			return objection(why, "reading inode %" PRIu64 " at %" PRIu64 " gave %zd",
					 node->inode, at, got);
		for (size_t done = 0, step; done < bytes; done += step, at += step) {
			step = min_u64(BLOCK_BYTES, bytes - done);
			size_t version = version_of(versions, at, piece + done, step);
			if (version == versions->count)
				return objection(
					why,
					"block %" PRIu64 " of inode %" PRIu64
					" is none of its %zu versions, and starts with %#x",
					at / BLOCK_BYTES, node->inode, version,
					(uint8_t)piece[done]);
			if (version)
				keep_older(model, node, newest,
					   (struct layer){ at, at + step,
							   .source = versions->data[version] });
		}
		if (at < node->size)
			at = next_piece(handle, at, layers_next_written(newest, at));
	}
	model_paint(model, node, (struct layer){ .start = node->size, .end = UINT64_MAX });
	return true;
}

static bool match_file(struct model *model, struct fs *fs, struct node *node, size_t oldest,
		       struct error *why)
{
	struct versions versions = versions_of(model, node->inode, oldest);
	struct handle *handle;
	bool good;
	if (!versions.count) /* a call that failed has made it */
		good = !node->size || objection(why, "inode %" PRIu64 " is not empty", node->inode);
	else if (node->size < versions.least_size || node->size > versions.most_size)
		good = objection(why,
				 "inode %" PRIu64 " has %" PRIu64
				 " bytes; since step %zu it had %" PRIu64 " to %" PRIu64,
				 node->inode, node->size, oldest, versions.least_size,
				 versions.most_size);
	else if (fs_open_inode(fs, node->inode, O_RDONLY | O_NOATIME, &handle))
		good = objection(why, "inode %" PRIu64 " cannot be opened", node->inode);
	else {
		good = match_data(model, handle, &versions, node, why);
		fs_release(handle);
	}
	free(versions.data);
	return good;
}

/* The last step up to `acknowledged` that made this file's data durable. */
static size_t data_synced(const struct model *model, uint64_t inode, size_t acknowledged)
{
	size_t step = acknowledged;
	const struct node *node = world_node(&model->history.at[step], inode);
	while (!node && step)
		node = world_node(&model->history.at[--step], inode);
	return max_u64(model->history.at[acknowledged].all_synced, node ? node->synced : 0);
}

/* The oldest world that fits asks least of the data, and so cannot ask too much. */
static bool match(struct model *model, struct fs *fs, size_t acknowledged, struct world *found,
		  struct error *why)
{
	struct survey_of_names survey = { fs,
					  { { .status.st_ino = model->now.nodes[0].inode } },
					  .count = 1 };
	for (unsigned i = 0; i < survey.count; i++) {
		int error = examine(&survey, &survey.seen[i]);
		if (error)
			return objection(why, "inode %ju cannot be examined: %s",
					 (uintmax_t)survey.seen[i].status.st_ino, strerror(-error));
	}
	size_t oldest = model->history.at[acknowledged].names_synced, step = oldest;
	while (step < model->history.count && !same_names(&model->history.at[step], &survey))
		step++;
	if (step == model->history.count)
		return objection(why,
				 "the names and attributes are those of no step from %zu to %zu",
				 oldest, step - 1);

	*found = model->history.at[step];
	for (const struct sighting *seen = survey.seen; seen < survey.seen + survey.count; seen++) {
		struct node *node = &found->nodes[place_of(found, seen)];
		node->inode = seen->status.st_ino;
		node->size = S_ISREG(node->mode) ? seen->status.st_size : 0;
		size_t synced =
			max_u64(node->replacing, data_synced(model, node->inode, acknowledged));
		if (S_ISREG(node->mode) && !match_file(model, fs, node, synced, why))
			return false;
	}
	return true;
}

bool model_allows(struct model *model, struct fs *fs, size_t acknowledged, struct error *why)
{
	struct world found;
	return match(model, fs, acknowledged, &found, why);
}

void model_adopt(struct model *model, size_t acknowledged)
{
	struct world found;
	struct error why;
	model_require(model, match(model, model->array->fs, acknowledged, &found, &why), "%s",
		      why.text);
	for (struct node *node = found.nodes; node < found.nodes + WORLD_NODES; node++) {
		node->knows_mtime = node->knows_ctime = false;
		if (!node->links)
			*node = (struct node){ 0 };
	}
	model->now = found;
	model->failure = 0;
	model_note_synced(model);
}
