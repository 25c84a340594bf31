/*
 * The array's settings and the hints of files. What holds for a file is the array's settings, then
 * the hints of each directory from the root down, then its own; each inode caches the result.
 */
#include <fivefs/inode.h>

enum { LEAST_BUFFER = BLOCKS_IN(8 * MIB), BATCH_PER_DISK = BLOCKS_IN(4 * MIB) };

static int load(struct meta *meta, struct key key, enum setting_scope scope,
		struct settings *settings)
{
	struct item item;
	*settings = (struct settings){ 0 };
	int error = meta_get(meta, key, &item);
	if (error)
		return error == -ENOENT ? 0 : error;
	if (item.bytes >= SETTINGS_TEXT_BYTES)
		return -EIO;
	item.value[item.bytes] = 0;
	/* One by one, so that a key from a later version costs only itself. */
	char *rest = (char *)item.value;
	for (char *pair; (pair = strsep(&rest, ","));)
		settings_parse(settings, scope, pair, NULL);
	return 0;
}

static void store_settings(struct txn *txn, struct key key, const struct settings *settings)
{
	char text[SETTINGS_TEXT_BYTES];
	settings_format(settings, text);
	if (settings->given)
		txn_put(txn, key, text, strlen(text));
	else
		txn_delete(txn, key);
}

static struct key array_key(enum array_item item)
{
	return key_of(SPACE_ARRAY, item, 0);
}

/* The fsck of release 1.0.0 deletes a record that it cannot parse, so what it knows lies apart. */
void store_array_settings(struct txn *txn, const struct settings *settings)
{
	struct settings older = *settings, newer = *settings;
	newer.given = settings_newer_keys(settings);
	older.given &= ~newer.given;
	store_settings(txn, array_key(ARRAY_SETTINGS), &older);
	store_settings(txn, array_key(ARRAY_NEWER_SETTINGS), &newer);
}

static struct key hints_key(uint64_t number)
{
	return file_key(number, ITEM_HINTS, 0);
}

void fs_settings(struct fs *fs, struct settings *settings)
{
	pthread_mutex_lock(&fs->settings_lock);
	*settings = fs->settings;
	pthread_mutex_unlock(&fs->settings_lock);
}

bool fs_option_raises_copies(struct fs *fs)
{
	lock_may_wait(&fs->configuring);
	bool raises = settings_get(&fs->settings, SET_COPIES) >
		      settings_get(&fs->stored_settings, SET_COPIES);
	pthread_mutex_unlock(&fs->configuring);
	return raises;
}

/* Data gets what metadata is not using, less a margin for it to grow until the next round. */
static size_t page_budget(struct fs *fs, uint64_t cache)
{
	struct meta_status status;
	meta_status(fs->meta, &status);
	uint64_t taken = status.cached_nodes * NODE_BYTES + status.overlay_bytes + cache / 16;
	return max_u64(BLOCKS_IN(cache - min_u64(taken, cache - cache / 4)), LEAST_BUFFER);
}

/* Names never have fewer copies than the data that they lead to. */
struct metadata_copies metadata_copies_of(const struct settings *settings)
{
	uint64_t asked = settings_get(settings, SET_METADATA_COPIES);
	return (struct metadata_copies){
		(unsigned)max_u64(asked ? asked : 2, settings_get(settings, SET_COPIES)), asked > 0
	};
}

/* A lone disk holds two. */
int check_metadata_copies(const struct settings *settings, unsigned disks, struct error *error)
{
	unsigned asked = (unsigned)settings_get(settings, SET_METADATA_COPIES);
	if (asked <= max_u64(disks, 2))
		return 0;
	return fail(error, -EINVAL,
		    "metadata-copies=%u needs %u disks, and there %s only %u\n"
		    "add a disk, or use metadata-copies=auto",
		    asked, asked, disks == 1 ? "is" : "are", disks);
}

static unsigned count_members(struct pool *pool)
{
	unsigned members = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++)
		members += pool_state(pool, disk) != DISK_ABSENT;
	return members;
}

void fs_apply_settings(struct fs *fs)
{
	struct settings settings;
	fs_settings(fs, &settings);
	uint64_t cache = settings_get(&settings, SET_CACHE), disks = 0;
	double bytes_per_second = 0;
	bool has_hard_disks = false;
	for (unsigned disk = 0; disk < pool_disk_limit(fs->pool); disk++) {
		if (!pool_takes_extents(fs->pool, disk))
			continue;
		struct speed speed = pool_speed(fs->pool, disk);
		bytes_per_second += speed.bytes_per_second;
		has_hard_disks |= speed.rotational;
		disks++;
	}
	pool_set_timeout(fs->pool, settings_get(&settings, SET_DISK_TIMEOUT) * SECOND);
	meta_set_cache(fs->meta, cache / 4);
	space_want_copies(fs->space, metadata_copies_of(&settings));
	space_set_discard(fs->space, settings_get(&settings, SET_DISCARD));
	fs->placement = (enum placement_kind)settings_get(&settings, SET_PLACEMENT);
	fs->page_budget = page_budget(fs, cache);
	fs->behind.has_hard_disks = has_hard_disks;
	/* More than the disks write in a second could not be durable within five. */
	uint64_t second =
		(uint64_t)(BLOCKS_IN(bytes_per_second) < 1e12 ? BLOCKS_IN(bytes_per_second) : 1e12);
	fs->behind.limit = min_u64(fs->page_budget, max_u64(second, LEAST_BUFFER));
	fs->behind.batch_pages = min_u64(max_u64(disks, 1) * BATCH_PER_DISK, fs->behind.limit / 4);
}

int fs_load_settings(struct fs *fs)
{
	struct settings older = { 0 };
	int error =
		load(fs->meta, array_key(ARRAY_NEWER_SETTINGS), SCOPE_ARRAY, &fs->stored_settings);
	if (!error)
		error = load(fs->meta, array_key(ARRAY_SETTINGS), SCOPE_ARRAY, &older);
	settings_merge(&fs->stored_settings, &older); /* a key in both was last set by 1.0.0 */
	fs->settings = fs->stored_settings;
	settings_merge(&fs->settings, &fs->options.settings);
	fs->settings_epoch = 1;
	return error;
}

static uint64_t keys_that_differ(const struct settings *a, const struct settings *b)
{
	uint64_t keys = a->given ^ b->given;
	for (enum setting key = 0; key < SETTING_COUNT; key++)
		keys |= (uint64_t)(settings_get(a, key) != settings_get(b, key)) << key;
	return keys;
}

static void announce(struct fs *fs, uint64_t number, uint64_t keys)
{
	pthread_rwlock_rdlock(&fs->hooks_lock);
	if (keys && fs->hooks.configured)
		fs->hooks.configured(fs->hooks.context, number, keys);
	pthread_rwlock_unlock(&fs->hooks_lock);
}

static int refuse_unstored(struct error *error, int code)
{
	return fail(error, code, "cannot store the settings: %s", strerror(-code));
}

static int configure(struct fs *fs, const char *text, uint64_t *keys, struct error *error)
{
	struct settings stored = fs->stored_settings, live = fs->settings;
	int code = settings_parse(&stored, SCOPE_ARRAY, text, error);
	if (!code)
		code = settings_parse(&live, SCOPE_ARRAY, text, error);
	if (!code && keys_that_differ(&stored, &fs->stored_settings) >> SET_METADATA_COPIES & 1)
		code = check_metadata_copies(&stored, count_members(fs->pool), error);
	if (code)
		return code;
	struct txn txn = { 0 };
	store_array_settings(&txn, &stored);
	code = meta_commit(fs->meta, &txn, COMMIT_RESERVED);
	if (!code) {
		*keys = keys_that_differ(&live, &fs->settings);
		fs->stored_settings = stored;
		pthread_mutex_lock(&fs->settings_lock);
		fs->settings = live;
		pthread_mutex_unlock(&fs->settings_lock);
		fs->settings_epoch++;
		fs_apply_settings(fs);
	}
	return code ? refuse_unstored(error, code) : 0;
}

/* One sync covers the settings and the job that they call for. */
int fs_configure(struct fs *fs, const char *text, struct error *error)
{
	uint64_t keys = 0;
	lock_may_wait(&fs->configuring);
	int code = configure(fs, text, &keys, error);
	pthread_mutex_unlock(&fs->configuring);
	announce(fs, 0, keys);
	if (!code && (code = meta_sync(fs->meta)))
		refuse_unstored(error, code);
	return code;
}

int hints_load(struct meta *meta, uint64_t number, struct settings *hints)
{
	return load(meta, hints_key(number), SCOPE_HINT, hints);
}

void hints_store(struct txn *txn, uint64_t number, const struct settings *hints)
{
	store_settings(txn, hints_key(number), hints);
}

int hints_at(struct meta *meta, uint64_t number, struct settings *hints)
{
	struct ancestry walk = { .number = number };
	struct settings farther;
	int error;
	*hints = (struct settings){ 0 };
	do {
		error = hints_load(meta, walk.number, &farther);
		settings_merge(&farther, hints);
		*hints = farther;
	} while (!error && !(error = ancestry_step(meta, &walk)));
	return error == -ENOENT ? 0 : error;
}

int settings_at(struct fs *fs, uint64_t number, struct settings *settings)
{
	struct settings hints;
	int error = hints_at(fs->meta, number, &hints);
	if (error)
		return error;
	fs_settings(fs, settings);
	settings_merge(settings, &hints);
	return 0;
}

int inode_settings(struct fs *fs, struct inode *inode)
{
	uint64_t epoch = fs->settings_epoch;
	if (inode->settings_epoch == epoch)
		return 0;
	int error = settings_at(fs, inode->number, &inode->settings);
	if (!error)
		inode->settings_epoch = epoch;
	return error;
}

int fs_hints(struct fs *fs, uint64_t number, struct settings *own, struct settings *effective)
{
	struct inode *inode;
	int error = inode_enter(fs, number, &inode);
	if (error)
		return error;
	error = inode_settings(fs, inode);
	if (!error && effective)
		*effective = inode->settings;
	if (!error && own)
		error = hints_load(fs->meta, number, own);
	inode_leave(fs, inode);
	return error;
}

/* Either `text` is "key=value,...", or it is the value of `name`. */
static int edit_hints(struct fs *fs, struct inode *inode, const char *name, const char *text,
		      uint64_t *keys, struct error *error)
{
	struct settings old, hints;
	int code = hints_load(fs->meta, inode->number, &old);
	if (code)
		return fail(error, code, "cannot read the hints: %s", strerror(-code));
	hints = old;
	if (name ? settings_set(&hints, SCOPE_HINT, name, text, error)
		 : settings_parse(&hints, SCOPE_HINT, text, error))
		return -EINVAL;
	struct txn txn = { 0 };
	struct attr attr = inode->attr;
	attr.changed = time_now();
	hints_store(&txn, inode->number, &hints);
	code = inode_commit(fs, inode, &txn, &attr, old.given ? COMMIT_RESERVED : COMMIT_GROWS);
	if (code)
		return fail(error, code, "cannot store the hints: %s", strerror(-code));
	*keys = keys_that_differ(&old, &hints);
	inode->settings_epoch = 0;
	if (S_ISDIR(attr.mode))
		fs->settings_epoch++;
	return 0;
}

static int change_hints(struct fs *fs, uint64_t number, const char *name, const char *text,
			struct error *error)
{
	struct inode *inode;
	uint64_t keys = 0;
	int code = inode_enter(fs, number, &inode);
	if (code)
		return fail(error, code, "cannot find the file: %s", strerror(-code));
	code = edit_hints(fs, inode, name, text, &keys, error);
	inode_leave(fs, inode);
	announce(fs, number, keys);
	return code;
}

int fs_set_hints(struct fs *fs, uint64_t inode, const char *text, struct error *error)
{
	return change_hints(fs, inode, NULL, text, error);
}

int hint_set(struct fs *fs, uint64_t number, const char *name, const char *value)
{
	return change_hints(fs, number, name, value, NULL);
}
