/*
 * Copies are lowered only by someone who asks for that. A file inherits them from the directories
 * above its oldest name, so wherever a new name would give it fewer, they become its own hint.
 */
#include "names.h"

static uint64_t copies_of(const struct settings *settings)
{
	return settings_get(settings, SET_COPIES);
}

/* What a directory hands down, or what a file has. */
static int copies_at(struct fs *fs, struct inode *inode, uint64_t *copies)
{
	int error = inode_settings(fs, inode);
	*copies = copies_of(&inode->settings);
	return error;
}

/* Zero removes the hint. */
static void store_copies(struct txn *txn, uint64_t number, struct settings *hints, uint64_t copies)
{
	hints->values[SET_COPIES] = copies;
	hints->given &= ~(1ULL << SET_COPIES);
	hints->given |= (uint64_t)(copies > 0) << SET_COPIES;
	hints_store(txn, number, hints);
}

/* A hint for fewer copies stays in force until the file enters a safer directory than before. */
static int copies_on_entry(struct fs *fs, uint64_t number, uint64_t offered, uint64_t *copies)
{
	struct settings above;
	uint64_t directory, link;
	int error = entry_parent(fs->meta, number, &directory, &link);
	if (error)
		return error == -ENOENT ? 0 : error;
	error = settings_at(fs, directory, &above);
	if (!error && offered > copies_of(&above))
		*copies = offered;
	return error;
}

int protection_prepare(struct fs *fs, struct txn *txn, struct new_name *name)
{
	struct inode *inode = name->inode;
	uint64_t had, offered, replaced = 0;
	if (!S_ISREG(inode->attr.mode) && !S_ISDIR(inode->attr.mode))
		return 0;
	int error = copies_at(fs, inode, &had);
	if (!error)
		error = copies_at(fs, name->directory, &offered);
	if (!error && name->replaced)
		error = copies_at(fs, name->replaced, &replaced);
	if (error || (had == offered && had >= replaced))
		return error;

	struct settings hints;
	if ((error = hints_load(fs->meta, inode->number, &hints)))
		return error;
	bool has_hint = settings_has(&hints, SET_COPIES);
	uint64_t copies = has_hint ? had : max_u64(had, offered);
	if (copies < offered && (error = copies_on_entry(fs, inode->number, offered, &copies)))
		return error;
	copies = max_u64(copies, replaced);
	bool inherits = copies == offered && !name->has_others;
	name->gains = copies > had;
	name->hint_changes = has_hint ? name->gains : !inherits;
	if (name->hint_changes)
		store_copies(txn, inode->number, &hints, inherits ? 0 : copies);
	return 0;
}

void protection_announce(struct fs *fs, uint64_t number, uint64_t directory)
{
	pthread_rwlock_rdlock(&fs->hooks_lock);
	if (fs->hooks.copies_raised)
		fs->hooks.copies_raised(fs->hooks.context, number, directory);
	pthread_rwlock_unlock(&fs->hooks_lock);
}

/* The most copies that a directory with one of its names asks for; zero if they all agree. */
static int disputed_copies(struct fs *fs, uint64_t number, uint64_t *copies)
{
	struct item item;
	struct key next = file_key(number, ITEM_PARENT, 0);
	uint64_t least = UINT64_MAX, most = 0;
	int error;
	while (!(error = meta_first(fs->meta, next, file_key(number, ITEM_PARENT, UINT64_MAX),
				    &item))) {
		struct settings above;
		if (item.bytes != sizeof(le64))
			return -EIO;
		if ((error = settings_at(fs, le_load(item.value, sizeof(le64)), &above)))
			return error;
		least = min_u64(least, copies_of(&above));
		most = max_u64(most, copies_of(&above));
		next = key_after(item.key);
	}
	*copies = most > least ? most : 0;
	return error == -ENOENT ? 0 : error;
}

static int protect_links(struct fs *fs, struct inode *inode)
{
	struct settings hints;
	uint64_t copies;
	int error = hints_load(fs->meta, inode->number, &hints);
	if (error || settings_has(&hints, SET_COPIES))
		return error;
	if ((error = disputed_copies(fs, inode->number, &copies)) || !copies)
		return error;
	struct txn txn = { 0 };
	store_copies(&txn, inode->number, &hints, copies);
	inode->settings_epoch = 0;
	return inode_commit_items(fs, &txn, COMMIT_GROWS);
}

int fs_protect_links(struct fs *fs, uint64_t number)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	if (S_ISREG(inode->attr.mode) && inode->attr.links > 1)
		error = protect_links(fs, inode);
	inode_leave(fs, inode);
	return error;
}

static int check_hint(struct fs *fs, struct inode *inode, uint64_t copies)
{
	struct settings hints;
	uint64_t had;
	int error = copies_at(fs, inode, &had);
	if (error || copies >= had || (error = hints_at(fs->meta, inode->number, &hints)))
		return error;
	bool is_empty = !inode->size && !inode->attr.size && !inode->attr.blocks;
	if (is_empty && !settings_has(&hints, SET_COPIES))
		return 0;
	if (!atomic_exchange(&fs->lowering_logged, true))
		log_notice("an extended attribute that would lower a file's copies was refused\n"
			   "to lower them: fivectl set PATH copies=%u",
			   (unsigned)copies);
	return -EPERM;
}

int protection_check_hint(struct fs *fs, uint64_t number, const char *name, const char *value)
{
	struct settings asked = { 0 };
	struct inode *inode;
	if (settings_set(&asked, SCOPE_HINT, name, value, NULL) ||
	    !settings_has(&asked, SET_COPIES))
		return 0;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = check_hint(fs, inode, copies_of(&asked));
	inode_leave(fs, inode);
	return error;
}
