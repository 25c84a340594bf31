/* Numbers for inodes, links and attributes, none of which is ever given out twice. */
#include <fivefs/inode.h>

enum { IDS_AT_ONCE = 1 << 16 };

int ids_load(struct fs *fs)
{
	int error = number_load(fs->meta, ARRAY_NEXT_ID, &fs->ids.reserved_end);
	fs->ids.next = error ? UINT64_MAX : fs->ids.reserved_end; /* listings end before it */
	return error;
}

static int store_end(struct fs *fs, uint64_t end)
{
	struct txn txn = { 0 };
	number_store(&txn, key_of(SPACE_ARRAY, ARRAY_NEXT_ID, 0), end);
	return meta_commit(fs->meta, &txn, COMMIT_RESERVED);
}

/* Durable first: a file handle from before a crash must not come to mean another file. */
static int reserve_more(struct fs *fs)
{
	uint64_t end = fs->ids.reserved_end + IDS_AT_ONCE;
	int error = store_end(fs, end);
	if (!error)
		error = meta_sync(fs->meta);
	if (!error)
		fs->ids.reserved_end = end;
	return error;
}

void ids_reserve(struct fs *fs)
{
	reserve_more(fs); /* if it fails, ids_take() tries again */
}

int ids_take(struct fs *fs, unsigned count, uint64_t *first)
{
	lock_may_wait(&fs->ids.lock);
	int error = fs->ids.next + count > fs->ids.reserved_end ? reserve_more(fs) : 0;
	if (!error)
		*first = atomic_fetch_add(&fs->ids.next, count);
	pthread_mutex_unlock(&fs->ids.lock);
	return error;
}

int ids_store(struct fs *fs)
{
	return fs->ids.next < fs->ids.reserved_end ? store_end(fs, fs->ids.next) : 0;
}
