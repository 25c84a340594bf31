/* The mounted array, as everything above its inodes shares it. */
#include <fivefs/inode.h>

const char *fs_read_only(struct fs *fs)
{
	return fs->options.read_only ? "it was mounted read-only" : meta_halted(fs->meta);
}

void fs_set_hooks(struct fs *fs, const struct fs_hooks *hooks)
{
	pthread_rwlock_wrlock(&fs->hooks_lock);
	fs->hooks = hooks ? *hooks : (struct fs_hooks){ 0 };
	pthread_rwlock_unlock(&fs->hooks_lock);
}

void report_request(struct fs *fs, uint64_t number, uint64_t offset, size_t bytes, bool write)
{
	pthread_rwlock_rdlock(&fs->hooks_lock);
	if (fs->hooks.request)
		fs->hooks.request(fs->hooks.context, number, offset, bytes, write);
	pthread_rwlock_unlock(&fs->hooks_lock);
}

struct pool *fs_pool(struct fs *fs)
{
	return fs->pool;
}

struct meta *fs_meta(struct fs *fs)
{
	return fs->meta;
}

struct space *fs_space(struct fs *fs)
{
	return fs->space;
}

struct heat *fs_heat(struct fs *fs)
{
	return fs->heat;
}

struct allocator *fs_allocator(struct fs *fs)
{
	return fs->allocator;
}

void ticker_wake(struct fs *fs)
{
	struct ticker *ticker = &fs->ticker;
	if (!ticker->stirred)
		ticker->stirred = true;
	if (ticker->awake)
		return;
	pthread_mutex_lock(&ticker->lock);
	ticker->awake = true;
	pthread_cond_signal(&ticker->wake);
	pthread_mutex_unlock(&ticker->lock);
}
