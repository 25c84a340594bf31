/* Renaming, exchanging, and leaving a whiteout: each in one transaction. */
#include <stdio.h>

#include "names.h"

enum role { FROM_DIRECTORY, TO_DIRECTORY, SOURCE, TARGET, ROLES };

struct renaming {
	unsigned flags;
	struct entry from, to;	     /* to.inode is 0 if that name is new */
	struct inode *inodes[ROLES]; /* the directories may be one, and the target NULL */
	struct attr attrs[ROLES];
	struct new_name names[2]; /* of the source and, in an exchange, of the target */
	struct txn txn;
};

static struct attr *attr_of(struct renaming *renaming, enum role role)
{
	bool same = renaming->inodes[TO_DIRECTORY] == renaming->inodes[FROM_DIRECTORY];
	return &renaming->attrs[role == TO_DIRECTORY && same ? FROM_DIRECTORY : role];
}

/* Returns `refusal` if the entry names a directory that `number` is, or lies below. */
static int refuse_below(struct fs *fs, const struct entry *entry, uint64_t number, int refusal)
{
	struct ancestry walk = { .number = number };
	int error = 0;
	if (!S_ISDIR(entry->type) || entry->directory == number)
		return 0;
	while (!error && walk.number != entry->inode)
		error = ancestry_step(fs->meta, &walk);
	if (!error)
		return refusal;
	return error == -ENOENT ? 0 : error;
}

static int check_move(struct fs *fs, const struct renaming *renaming)
{
	const struct entry *from = &renaming->from, *to = &renaming->to;
	bool exchange = renaming->flags & RENAME_EXCHANGE;
	int error = directory_usable(renaming->inodes[TO_DIRECTORY]);
	if (error)
		return error;
	if (to->inode ? renaming->flags & RENAME_NOREPLACE : exchange)
		return to->inode ? -EEXIST : -ENOENT;
	error = refuse_below(fs, from, to->directory, -EINVAL);
	if (!error)
		error = refuse_below(fs, to, from->directory, exchange ? -EINVAL : -ENOTEMPTY);
	if (error || !to->inode || exchange || to->inode == from->inode)
		return error;
	return inode_removable(renaming->inodes[TARGET], S_ISDIR(from->type));
}

/* Puts an inode under a name. A name that was there keeps its link id, and its place in listings.
 */
static void occupy(struct renaming *renaming, enum role directory, const struct entry *name,
		   uint64_t number, mode_t type)
{
	struct entry entry = *name;
	entry.inode = number;
	entry.type = type;
	entry_add(&renaming->txn, &entry);
	directory_count(attr_of(renaming, directory), type, 1);
}

static void vacate(struct renaming *renaming, enum role directory, const struct entry *entry)
{
	entry_remove(&renaming->txn, entry);
	directory_count(attr_of(renaming, directory), entry->type, -1);
}

static int leave_whiteout(struct fs *fs, struct renaming *renaming)
{
	struct timespec now = time_now();
	struct attr attr = { .mode = S_IFCHR,
			     .links = 1,
			     .uid = renaming->attrs[SOURCE].uid,
			     .gid = renaming->attrs[SOURCE].gid };
	attr.accessed = attr.modified = attr.changed = attr.born = now;
	uint64_t number;
	int error = ids_take(fs, 1, &number);
	if (error)
		return error;
	attr_store(&renaming->txn, number, &attr);
	occupy(renaming, FROM_DIRECTORY, &renaming->from, number, S_IFCHR);
	return 0;
}

/* What replaces a file is as a rule its next version, and takes over its copies. */
static int keep_protection(struct fs *fs, struct renaming *renaming, enum role mover)
{
	struct inode **inodes = renaming->inodes;
	struct new_name *name = &renaming->names[mover - SOURCE];
	*name = (struct new_name){
		.inode = inodes[mover],
		.directory = inodes[mover == SOURCE ? TO_DIRECTORY : FROM_DIRECTORY],
		.replaced = inodes[mover == SOURCE ? TARGET : SOURCE],
		.has_others = S_ISREG(inodes[mover]->attr.mode) && inodes[mover]->attr.links > 1,
	};
	if (inodes[FROM_DIRECTORY] == inodes[TO_DIRECTORY] && !name->replaced)
		return 0;
	return protection_prepare(fs, &renaming->txn, name);
}

static int build(struct fs *fs, struct renaming *renaming)
{
	struct entry *from = &renaming->from, *to = &renaming->to;
	int error = to->inode ? 0 : ids_take(fs, 1, &to->link);
	if (!error)
		error = keep_protection(fs, renaming, SOURCE);
	if (!error && renaming->flags & RENAME_EXCHANGE)
		error = keep_protection(fs, renaming, TARGET);
	if (error)
		return error;
	vacate(renaming, FROM_DIRECTORY, from);
	if (to->inode)
		vacate(renaming, TO_DIRECTORY, to);
	occupy(renaming, TO_DIRECTORY, to, from->inode, from->type);
	renaming->attrs[SOURCE].changed = renaming->attrs[TARGET].changed = time_now();
	if (renaming->flags & RENAME_EXCHANGE)
		occupy(renaming, FROM_DIRECTORY, from, to->inode, to->type);
	else if (to->inode)
		attr_unlink(&renaming->txn, to->inode, &renaming->attrs[TARGET]);
	return renaming->flags & RENAME_WHITEOUT ? leave_whiteout(fs, renaming) : 0;
}

/* Hints come from the directories above, so they may change for all that has moved. */
static void follow_hints(struct fs *fs, struct renaming *renaming)
{
	if (renaming->from.directory == renaming->to.directory &&
	    !renaming->names[0].hint_changes && !renaming->names[1].hint_changes)
		return;
	if (S_ISDIR(renaming->from.type) || S_ISDIR(renaming->to.type))
		fs->settings_epoch++;
	for (enum role role = SOURCE; role < ROLES; role++)
		if (renaming->inodes[role])
			renaming->inodes[role]->settings_epoch = 0;
}

static int commit(struct fs *fs, struct renaming *renaming)
{
	struct inode **inodes = renaming->inodes;
	bool whiteout = renaming->flags & RENAME_WHITEOUT;
	for (enum role role = 0; role < ROLES; role++)
		if (inodes[role])
			renaming->attrs[role] = inodes[role]->attr;
	int error = build(fs, renaming);
	for (enum role role = 0; role < ROLES; role++)
		if (inodes[role])
			attr_store(&renaming->txn, inodes[role]->number, attr_of(renaming, role));
	if (!error)
		error = inode_commit_items(fs, &renaming->txn,
					   whiteout ? COMMIT_GROWS : COMMIT_RESERVED);
	txn_abort(&renaming->txn);
	if (error)
		return error;
	for (enum role role = 0; role < ROLES; role++)
		if (inodes[role])
			inodes[role]->attr = *attr_of(renaming, role);
	fs->file_count += whiteout;
	follow_hints(fs, renaming);
	if (inodes[TARGET] && !inodes[TARGET]->attr.links)
		orphan_unlinked(fs, inodes[TARGET]);
	return 0;
}

/* A file that takes another's name must have its data in the journal before the rename is. */
static int settle_replacement(struct fs *fs, struct inode *inode)
{
	int error = file_settle(fs, inode);
	if (error || inode->errors == inode->errors_reported)
		return error;
	return -EIO;
}

static int rename_locked(struct fs *fs, struct renaming *renaming)
{
	int error = check_move(fs, renaming);
	if (error || renaming->from.inode == renaming->to.inode)
		return error;
	if (renaming->to.inode)
		error = settle_replacement(fs, renaming->inodes[SOURCE]);
	if (!error && renaming->flags & RENAME_EXCHANGE)
		error = settle_replacement(fs, renaming->inodes[TARGET]);
	return error ? error : commit(fs, renaming);
}

static int try_rename(struct fs *fs, struct renaming *renaming)
{
	struct lock_set locks;
	uint64_t numbers[ROLES] = { renaming->from.directory, renaming->to.directory,
				    renaming->from.inode, renaming->to.inode };
	int error = lock_set_enter(fs, &locks, numbers, ROLES, renaming->inodes);
	int moved = entry_confirm(fs, &renaming->from);
	if (!moved)
		moved = entry_confirm(fs, &renaming->to);
	if (!error && !moved)
		error = rename_locked(fs, renaming);
	lock_set_leave(fs, &locks);
	return moved ? moved : error;
}

static int rename_found(struct fs *fs, struct renaming *renaming)
{
	/* Two directories that moved at once could each end up below the other. */
	bool reshapes = renaming->from.directory != renaming->to.directory &&
			(S_ISDIR(renaming->from.type) || S_ISDIR(renaming->to.type));
	if (reshapes)
		lock_may_wait(&fs->renaming);
	int error = try_rename(fs, renaming);
	if (reshapes)
		pthread_mutex_unlock(&fs->renaming);
	if (!error && renaming->names[0].gains)
		protection_announce(fs, renaming->from.inode, renaming->to.directory);
	if (!error && renaming->names[1].gains)
		protection_announce(fs, renaming->to.inode, renaming->from.directory);
	return error;
}

int fs_rename(struct fs *fs, uint64_t from_directory, const char *from_name, uint64_t to_directory,
	      const char *to_name, unsigned flags)
{
	if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT) ||
	    (flags & RENAME_EXCHANGE && flags != RENAME_EXCHANGE))
		return -EINVAL;
	if (!to_directory)
		return -ESTALE;
	for (;;) {
		struct renaming renaming = { .flags = flags };
		int error = entry_find(fs, from_directory, from_name, &renaming.from);
		if (error)
			return error;
		error = entry_find(fs, to_directory, to_name, &renaming.to);
		if (!error || error == -ENOENT)
			error = rename_found(fs, &renaming);
		if (error != -EAGAIN)
			return error;
	}
}
