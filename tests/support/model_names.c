/* The model's steps on names and attributes. */
#include "model.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/xattr.h>

/* A name in a directory, and what it leads to. */
struct spot {
	unsigned directory, name;
	uint64_t inode;	     /* of the directory */
	struct entry *entry; /* NULL if nothing has the name */
	struct node *node;
};

static struct spot spot_at(struct model *model, unsigned directory, unsigned name)
{
	struct entry *entry = world_entry(&model->now, directory, name);
	return (struct spot){ directory, name, model->now.nodes[directory].inode, entry,
			      entry ? &model->now.nodes[entry->node] : NULL };
}

static struct spot any_spot(struct model *model)
{
	unsigned directory = model_pick(model, S_IFDIR);
	return spot_at(model, directory, model_roll(model, WORLD_NAMES));
}

/* Mostly one that is taken. */
static struct spot taken_spot(struct model *model)
{
	for (unsigned tries = model_roll(model, 10) ? WORLD_ENTRIES : 0; tries; tries--) {
		const struct entry *entry = &model->now.entries[model_roll(model, WORLD_ENTRIES)];
		if (entry->used)
			return spot_at(model, entry->directory, entry->name);
	}
	return any_spot(model);
}

static bool is_directory(const struct spot *spot)
{
	return spot->node && S_ISDIR(spot->node->mode);
}

static void changed(struct model *model, unsigned node, bool contents)
{
	model->now.nodes[node].changed = model->history.count;
	model_touch(model, node, contents);
}

static void enter(struct model *model, const struct spot *spot, unsigned node)
{
	*world_free_entry(&model->now) = (struct entry){ true, spot->directory, spot->name, node };
	model->now.nodes[node].links++;
	changed(model, spot->directory, true);
	changed(model, node, false);
}

static void leave(struct model *model, const struct spot *spot)
{
	spot->entry->used = false;
	spot->node->links--;
	changed(model, spot->directory, true);
	changed(model, spot->entry->node, false);
}

static struct blob any_blob(struct model *model, uint32_t least, uint32_t most)
{
	uint32_t bound = model_roll(model, 3) ? 100 : most - least + 1;
	uint32_t bytes = model_roll(model, 12) ? least + model_roll(model, bound) : most;
	return (struct blob){ dice_roll(&model->dice) | 1, bytes };
}

static void create(struct model *model)
{
	static const mode_t types[] = { S_IFREG, S_IFREG, S_IFREG, S_IFREG, S_IFREG,
					S_IFDIR, S_IFDIR, S_IFLNK, S_IFIFO };
	unsigned place = 0;
	while (place < WORLD_NODES && model->now.nodes[place].mode)
		place++;
	if (place == WORLD_NODES || !world_free_entry(&model->now))
		return;
	struct spot spot = any_spot(model);
	struct node node = { .mode = types[model_roll(model, COUNT_OF(types))] | 0777 };
	node.uid = model_roll(model, 3);
	char target[MAX_VALUE_BYTES];
	if (S_ISLNK(node.mode))
		node.target = any_blob(model, 1, MAX_VALUE_BYTES - 1);
	blob_fill_target(node.target, target);

	model_say(model, "create %" PRIu64 "/%u, mode %o", spot.inode, spot.name, node.mode);
	struct new_node wanted = { .mode = node.mode,
				   .uid = node.uid,
				   .target = *target ? target : NULL };
	struct stat status;
	int result =
		fs_create(model->array->fs, spot.inode, world_name(spot.name), &wanted, &status);
	if (!model_outcome(model, result, spot.entry ? ERROR_BIT(EEXIST) : 0))
		return;
	node.inode = result ? 0 : status.st_ino;
	model_require(model, !world_node(&model->now, node.inode), "the inode is in use");
	model->now.nodes[place] = node;
	enter(model, &spot, place);
	if (!result)
		model_check_status(model, place, &status);
	if (!result)
		model_say(model, "  which is inode %" PRIu64, node.inode);
	if (model_roll(model, 2))
		model->favourite = place;
}

static void hard_link(struct model *model)
{
	int node = model_pick(model, S_IFREG);
	if (node < 0 || !world_free_entry(&model->now))
		return;
	struct spot spot = any_spot(model);
	uint64_t inode = model->now.nodes[node].inode;
	struct stat status;
	model_say(model, "link %" PRIu64 " as %" PRIu64 "/%u", inode, spot.inode, spot.name);
	if (model_outcome(
		    model,
		    fs_link(model->array->fs, inode, spot.inode, world_name(spot.name), &status),
		    spot.entry ? ERROR_BIT(EEXIST) : 0))
		enter(model, &spot, node);
}

/* What stands against taking this away as a directory, or as anything else. */
static uint64_t removal_errors(struct model *model, const struct spot *spot, bool as_directory)
{
	if (!spot->entry)
		return ERROR_BIT(ENOENT);
	uint64_t errors = world_children(&model->now, spot->entry->node) ? ERROR_BIT(ENOTEMPTY) : 0;
	if (is_directory(spot) != as_directory)
		errors |= as_directory ? ERROR_BIT(ENOTDIR) : ERROR_BIT(EISDIR);
	return errors;
}

static void remove_name(struct model *model)
{
	struct spot spot = taken_spot(model);
	bool as_directory = is_directory(&spot) != !model_roll(model, 12);
	model_say(model, "%s %" PRIu64 "/%u, inode %" PRIu64, as_directory ? "rmdir" : "unlink",
		  spot.inode, spot.name, spot.node ? spot.node->inode : 0);
	int result = (as_directory ? fs_rmdir : fs_unlink)(model->array->fs, spot.inode,
							   world_name(spot.name));
	if (model_outcome(model, result, removal_errors(model, &spot, as_directory)) &&
	    spot.entry) {
		leave(model, &spot);
		model_reap(model, spot.entry->node);
	}
}

static uint64_t rename_errors(struct model *model, const struct spot *from, const struct spot *to,
			      unsigned flags)
{
	uint64_t errors = to->entry && flags == RENAME_NOREPLACE ? ERROR_BIT(EEXIST) : 0;
	if (!from->entry || (!to->entry && flags == RENAME_EXCHANGE))
		errors |= ERROR_BIT(ENOENT);
	if (!from->entry || from->node == to->node)
		return errors;
	if (world_is_under(&model->now, to->directory, from->entry->node))
		errors |= ERROR_BIT(EINVAL);
	if (to->entry && world_is_under(&model->now, from->directory, to->entry->node))
		errors |= ERROR_BIT(EINVAL);
	if (to->entry && flags != RENAME_EXCHANGE)
		errors |= removal_errors(model, to, is_directory(from));
	return errors;
}

static void rename_name(struct model *model)
{
	static const unsigned choices[] = { 0, 0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE };
	unsigned flags = choices[model_roll(model, COUNT_OF(choices))];
	struct spot from = taken_spot(model);
	struct spot to = model_roll(model, 2) ? taken_spot(model) : any_spot(model);
	model_say(model, "rename %" PRIu64 "/%u to %" PRIu64 "/%u, flags %u", from.inode, from.name,
		  to.inode, to.name, flags);
	int result = fs_rename(model->array->fs, from.inode, world_name(from.name), to.inode,
			       world_name(to.name), flags);
	if (!model_outcome(model, result, rename_errors(model, &from, &to, flags)) || !from.entry ||
	    from.node == to.node)
		return;

	unsigned moved = from.entry->node, displaced = to.entry ? to.entry->node : 0;
	leave(model, &from);
	if (to.entry)
		leave(model, &to);
	enter(model, &to, moved);
	if (flags == RENAME_EXCHANGE) {
		enter(model, &from, displaced);
	} else if (displaced) {
		model->now.nodes[moved].replacing = model->history.count;
		model_reap(model, displaced);
	}
}

static void look_up(struct model *model)
{
	struct spot spot = taken_spot(model);
	struct fs *fs = model->array->fs;
	struct stat status;
	model_say(model, "look up %" PRIu64 "/%u", spot.inode, spot.name);
	if (model_answered(model, fs_lookup(fs, spot.inode, world_name(spot.name), &status),
			   spot.entry ? 0 : ERROR_BIT(ENOENT)) &&
	    spot.entry)
		model_check_status(model, spot.entry->node, &status);
	if (spot.directory && model_answered(model, fs_lookup(fs, spot.inode, "..", &status), 0))
		model_check_status(model, world_parent(&model->now, spot.directory), &status);
	if (spot.entry && spot.node && S_ISLNK(spot.node->mode))
		model_check_target(model, spot.entry->node);
}

static void list(struct model *model)
{
	unsigned directory = model_pick(model, S_IFDIR);
	model_say(model, "list %" PRIu64, model->now.nodes[directory].inode);
	model_check_listing(model, directory);
}

static void follow_path(struct model *model)
{
	if (model->tolerant)
		return;
	uint64_t inode = model->now.nodes[model_pick(model, 0)].inode;
	char *path;
	model_say(model, "find the path of %" PRIu64, inode);
	must(fs_path(model->array->fs, inode, &path));
	model_require(model, array_find(model->array, path) == inode, "%s leads elsewhere", path);
	free(path);
}

static void set_attributes(struct model *model)
{
	unsigned place = model_pick(model, 0);
	struct node *node = &model->now.nodes[place];
	unsigned fields = model_roll(model, 64) & (FS_SET_UID | FS_SET_GID | FS_SET_MTIME |
						   (S_ISLNK(node->mode) ? 0 : FS_SET_MODE));
	struct stat status = { .st_mode = (node->mode & S_IFMT) | model_roll(model, 01000) };
	status.st_uid = model_roll(model, UINT32_MAX);
	status.st_gid = model_roll(model, UINT32_MAX);
	status.st_mtim.tv_sec = (time_t)dice_roll(&model->dice);
	status.st_mtim.tv_nsec = (long)model_roll(model, SECOND);
	struct stat wanted = status;
	model_say(model, "set attributes %#x of %" PRIu64, fields, node->inode);
	int result = fs_setattr(model->array->fs, node->inode, fields, &status);
	model_outcome(model, result, 0);

	changed(model, place, false);
	node->mode = fields & FS_SET_MODE ? wanted.st_mode : node->mode;
	node->uid = fields & FS_SET_UID ? wanted.st_uid : node->uid;
	node->gid = fields & FS_SET_GID ? wanted.st_gid : node->gid;
	if (fields & FS_SET_MTIME) {
		node->mtime = wanted.st_mtim;
		node->knows_mtime = true;
	}
	if (!result)
		model_check_status(model, place, &status);
}

static void change_xattr(struct model *model)
{
	static const int choices[] = { 0, 0, 0, XATTR_CREATE, XATTR_REPLACE };
	int place = model_pick(model, model_roll(model, 3) ? S_IFREG : S_IFDIR);
	if (place < 0)
		return;
	struct node *node = &model->now.nodes[place];
	unsigned which = model_roll(model, WORLD_XATTRS);
	const char *name = world_xattr_name(which);
	bool removes = !model_roll(model, 4), present = node->xattrs[which].seed;
	int flags = removes ? XATTR_REPLACE : choices[model_roll(model, COUNT_OF(choices))];
	struct blob value = removes ? (struct blob){ 0 } : any_blob(model, 0, MAX_XATTR_BYTES);
	char data[MAX_XATTR_BYTES];
	blob_fill(value, data);

	model_say(model, "%s xattr %u of %" PRIu64 ", %u bytes", removes ? "remove" : "set", which,
		  node->inode, value.bytes);
	int result = removes ? fs_removexattr(model->array->fs, node->inode, name)
			     : fs_setxattr(model->array->fs, node->inode, name, data, value.bytes,
					   flags);
	uint64_t errors = present ? (flags == XATTR_CREATE ? ERROR_BIT(EEXIST) : 0)
				  : (flags == XATTR_REPLACE ? ERROR_BIT(ENODATA) : 0);
	if (model_outcome(model, result, errors)) {
		node->xattrs[which] = value;
		changed(model, place, false);
	}
}

static void get_attributes(struct model *model)
{
	unsigned place = model_pick(model, 0);
	struct stat status;
	model_say(model, "get attributes of %" PRIu64, model->now.nodes[place].inode);
	if (model_answered(model,
			   fs_getattr(model->array->fs, model->now.nodes[place].inode, &status), 0))
		model_check_status(model, place, &status);
	model_check_xattrs(model, place);
}

const struct step NAME_STEPS[] = {
	{ STEPS_NAMES | STEPS_DATA, 40, create },
	{ STEPS_NAMES | STEPS_DATA, 22, remove_name },
	{ STEPS_NAMES, 6, hard_link },
	{ STEPS_NAMES, 24, rename_name },
	{ STEPS_NAMES, 8, look_up },
	{ STEPS_NAMES, 5, list },
	{ STEPS_NAMES, 3, follow_path },
	{ STEPS_ATTRIBUTES, 10, set_attributes },
	{ STEPS_ATTRIBUTES, 14, change_xattr },
	{ STEPS_ATTRIBUTES, 12, get_attributes },
	{ 0 },
};
