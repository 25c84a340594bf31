/* An array's life: formatting, opening, syncing and closing it. */
#include <uuid.h>

#include "ticker.h"

enum { MOST_WARM_EXTENTS = 1 << 17, MOST_READERS = 64, UPKEEP_WORKERS = 3 };

/* Address space only. Pages beyond it come from the heap, one by one. */
enum { ARENA_PAGES = BLOCKS_IN(GIB) };

static int create_root(struct meta *meta, const struct format_options *options)
{
	struct timespec now = time_now();
	struct attr root = {
		.mode = S_IFDIR | 0755, .uid = options->uid, .gid = options->gid, .links = 2
	};
	root.accessed = root.modified = root.changed = root.born = now;
	uuid_t secret;
	uuid_generate_random(secret);

	struct txn txn = { 0 };
	number_store(&txn, key_of(SPACE_ARRAY, ARRAY_NEXT_ID, 0), FIRST_ID);
	number_store(&txn, key_of(SPACE_ARRAY, ARRAY_FILE_COUNT, 0), 1);
	txn_put(&txn, key_of(SPACE_ARRAY, ARRAY_SECRET, 0), secret, sizeof(secret));
	store_array_settings(&txn, &options->settings);
	attr_store(&txn, ROOT_INODE, &root);
	int error = meta_commit(meta, &txn, COMMIT_RESERVED);
	if (!error)
		error = meta_checkpoint(meta);
	return error ? error : meta_sync(meta);
}

int fs_format(struct device **devices, unsigned count, const struct format_options *options,
	      struct error *error)
{
	struct pool *pool;
	struct meta *meta;
	struct space *space;
	unsigned copies = (unsigned)settings_get(&options->settings, SET_COPIES);
	if (copies > count)
		return fail(error, -EINVAL, "%u copies need %u disks, and there %s only %u", copies,
			    copies, count == 1 ? "is" : "are", count);
	int code = check_metadata_copies(&options->settings, count, error);
	if (!code)
		code = pool_create(devices, count, options->name ? options->name : "", &pool,
				   error);
	if (code)
		return code;
	code = space_format(pool, metadata_copies_of(&options->settings),
			    &(struct meta_options){ .cache_bytes = 16 * MIB }, &meta, &space,
			    error);
	if (!code) {
		code = create_root(meta, options);
		if (!code)
			code = pool_seal(pool);
		if (code)
			fail(error, code, "cannot write the new array: %s", strerror(-code));
		space_close(space);
		meta_close(meta);
	}
	pool_close(pool);
	return code;
}

static struct fs *fs_create_empty(const struct fs_options *options)
{
	struct fs *fs = mem_zalloc(sizeof(*fs));
	if (!fs)
		return NULL;
	fs->options = *options;
	lock_init(&fs->renaming, LOCK_RENAMING);
	lock_init(&fs->configuring, LOCK_CONFIGURING);
	lock_init(&fs->settings_lock, LOCK_LEAF);
	lock_init(&fs->ids.lock, LOCK_IDS);
	pthread_rwlock_init(&fs->hooks_lock, NULL);
	inode_table_init(&fs->table);
	write_behind_init(&fs->behind);
	read_ahead_init(&fs->ahead);
	ticker_init(fs);
	return fs;
}

/* Each may give the ones after it more to do. */
static void stop_workers(struct fs *fs)
{
	struct workers **groups[] = { &fs->upkeep_workers, &fs->readers, &fs->writers };
	if (fs->pool)
		pool_stop_monitor(fs->pool);
	ticker_stop(fs);
	for (size_t i = 0; i < COUNT_OF(groups); i++) {
		workers_destroy(*groups[i]);
		*groups[i] = NULL;
	}
}

static void fs_free(struct fs *fs)
{
	stop_workers(fs);
	list_for_each(node, &fs->table.busy) {
		struct inode *inode = CONTAINER_OF(node, struct inode, in_table);
		batches_discard(fs, inode);
		buffer_remove(fs, inode, 0, inode->dirty.count);
	}
	inode_table_destroy(fs);
	arena_destroy(&fs->arena);
	allocator_destroy(fs->allocator);
	if (fs->heat)
		heat_destroy(fs->heat);
	if (fs->space)
		space_close(fs->space);
	if (fs->meta)
		meta_close(fs->meta);
	if (fs->pool)
		pool_close(fs->pool);
	free(fs);
}

static int open_layers(struct fs *fs, struct device **devices, unsigned count, struct error *error)
{
	struct pool_options pool_options = { .read_only = fs->options.read_only,
					     .degraded = fs->options.degraded,
					     .protects_rejoining = true };
	bool salvages = fs->options.salvage;
	struct meta_options meta_options = { .read_only = fs->options.read_only && !salvages,
					     .salvage = salvages,
					     .cache_bytes = 16 * MIB,
					     .defers_writing = true };
	struct pool *pool;
	struct meta *meta;
	struct space *space;
	int code = pool_open(devices, count, &pool_options, &pool, error);
	if (code)
		return code;
	fs->pool = pool;
	code = meta_open(pool, &meta_options, &meta, error);
	if (code)
		return code;
	fs->meta = meta;
	if (salvages &&
	    (code = fs->options.salvage(fs->options.salvage_context, pool, meta, error)))
		return code;
	fs->never_wrote = fs_read_only(fs);
	meta_set_home_hook(meta, fs_write_home, pool);
	code = space_open(pool, meta, &space, error);
	if (!code)
		fs->space = space;
	return code;
}

/* A small array has few extents, and needs no large table of them. */
static size_t warm_extents(struct pool *pool)
{
	enum { FEWEST = 4096, BLOCKS_EACH = 16 };
	uint64_t blocks = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++)
		blocks += pool_disk_blocks(pool, disk);
	return min_u64(max_u64(blocks / BLOCKS_EACH, FEWEST), MOST_WARM_EXTENTS);
}

static int create_parts(struct fs *fs)
{
	bool threads = fs->options.threads;
	fs->heat = heat_create(warm_extents(fs->pool));
	fs->allocator = allocator_create(fs->pool, fs->space, fs->heat);
	fs->writers = workers_create(threads ? MOST_WRITERS : 0);
	fs->readers = workers_create(threads ? MOST_READERS : 0);
	fs->upkeep_workers = workers_create(threads ? UPKEEP_WORKERS : 0);
	if (!fs->heat || !fs->allocator || !fs->writers || !fs->readers || !fs->upkeep_workers)
		return -ENOMEM;
	return arena_init(&fs->arena, ARENA_PAGES);
}

static int load_secret(struct fs *fs)
{
	struct item item;
	int error = meta_get(fs->meta, key_of(SPACE_ARRAY, ARRAY_SECRET, 0), &item);
	fs->lacks_secret = error || item.bytes != sizeof(fs->secret);
	if (fs->lacks_secret)
		return error ? error : -EIO;
	memcpy(fs->secret, item.value, sizeof(fs->secret));
	return 0;
}

static int load_file_count(struct fs *fs)
{
	uint64_t files = 0;
	int error = number_load(fs->meta, ARRAY_FILE_COUNT, &files);
	fs->file_count = fs->stored_file_count = files;
	return error == -ENOENT ? 0 : error;
}

/* Files can be read without any of these. */
static int load_array_items(struct fs *fs)
{
	int (*const loaders[])(struct fs *) = { load_secret, load_file_count, ids_load,
						fs_load_settings };
	int damage = 0;
	for (size_t i = 0; i < COUNT_OF(loaders); i++) {
		int error = loaders[i](fs);
		if (error && (error == -ENOMEM || !fs->never_wrote))
			return error;
		damage |= error;
	}
	if (damage)
		log_error("the array's settings cannot be read; run fsck.fivefs after unmounting");
	return 0;
}

/* The first writes. A refused mount must have made none, so from here on it turns read-only. */
static int recover(struct fs *fs, struct error *error)
{
	if (fs_read_only(fs))
		return 0;
	int code = meta_begin_writing(fs->meta);
	if (!code)
		code = space_recover(fs->space);
	if (!code)
		code = orphans_recover(fs);
	if (code == -ENOMEM)
		return fail(error, code, "out of memory");
	if (!code) {
		ids_reserve(fs);
		return 0;
	}
	struct error reason;
	fail(&reason, code, "it could not be recovered (%s)", strerror(-code));
	meta_halt(fs->meta, reason.text);
	fs->never_wrote = true;
	return 0;
}

static int start_threads(struct fs *fs)
{
	int error = ticker_start(fs);
	return error || !fs->options.threads ? error
					     : pool_start_monitor(fs->pool, monitor_turn, fs);
}

static int start(struct fs *fs, struct error *error)
{
	int code = create_parts(fs);
	if (!code)
		code = load_array_items(fs);
	if (code)
		return fail(error, code == -ENOENT ? -EIO : code,
			    "cannot read the array's settings: %s\n"
			    "mount with -o ro to read the files, or repair it with fsck.fivefs",
			    strerror(-code));
	fs_apply_settings(fs);
	heat_load(fs->heat, fs->meta,
		  clock_now()); /* the array works as well when it starts cold */
	code = recover(fs, error);
	if (!code && (code = start_threads(fs)))
		fail(error, code, "cannot start a thread: %s", strerror(-code));
	return code;
}

int fs_open(struct device **devices, unsigned count, const struct fs_options *options,
	    struct fs **result, struct error *error)
{
	struct fs *fs = fs_create_empty(options);
	if (!fs)
		return fail(error, -ENOMEM, "out of memory");
	int code = open_layers(fs, devices, count, error);
	if (!code)
		code = start(fs, error);
	if (code)
		fs_free(fs);
	else
		*result = fs;
	return code;
}

int fs_sync(struct fs *fs)
{
	if (fs->never_wrote)
		return 0;
	int error = write_behind_drain(fs);
	int synced = meta_sync(fs->meta);
	if (atomic_exchange(&fs->lost_write, false))
		return -EIO;
	return error ? error : synced;
}

int fs_commit_buffered(struct fs *fs)
{
	return write_behind_drain(fs);
}

static void let_go_of_inodes(struct fs *fs)
{
	inode_list busy;
	while (!list_empty(&fs->table.handles))
		fs_release(CONTAINER_OF(fs->table.handles.next, struct handle, link));
	if (inodes_hold_busy(fs, &busy))
		return; /* the next mount deletes the orphans */
	vec_for_each(inode, &busy)
		fs_forget(fs, (*inode)->number);
	inodes_drop(fs, &busy);
}

/* A short journal replays faster than a checkpoint is written; with as many copies, as safely. */
static bool journal_is_short(struct fs *fs)
{
	struct meta_status status;
	struct item item;
	meta_status(fs->meta, &status);
	return (status.node_copies == status.copies ||
		status.journal_copies >= status.node_copies) &&
	       status.journal_used_blocks < BLOCKS_IN(256 * KIB) &&
	       status.overlay_bytes < 256 * KIB &&
	       meta_first(fs->meta, pending_key(0, 0), pending_key(UINT64_MAX, 0), &item) ==
		       -ENOENT;
}

/* A checkpoint's label is the first of the seal's two: only the freeing of old nodes follows it. */
static int leave_sealed(struct fs *fs)
{
	bool checkpoints = !journal_is_short(fs);
	int error = checkpoints ? meta_checkpoint(fs->meta) : 0;
	int synced = meta_sync(fs->meta);
	if (!error)
		error = synced;
	if (!error && !checkpoints)
		error = pool_publish(fs->pool, NULL);
	return error ? error : pool_confirm(fs->pool);
}

static int shut_down(struct fs *fs)
{
	if (meta_is_suspended(fs->meta)) /* a last chance, if the disks have just come back */
		monitor_turn(fs);
	int written = write_behind_drain(fs);
	if (written == -ENOMEM)
		written = write_behind_drain(fs);
	/* These are conveniences: the array is whole without them. */
	heat_save(fs->heat, fs->meta, clock_now());
	ids_store(fs);
	store_file_count(fs);
	space_settle(fs->space);

	int error = leave_sealed(fs);
	if (fs->lost_write)
		return -EIO;
	return written ? written : error;
}

int fs_close(struct fs *fs)
{
	stop_workers(fs);
	let_go_of_inodes(fs);
	int error = fs->never_wrote ? 0 : shut_down(fs);
	fs_free(fs);
	return error;
}
