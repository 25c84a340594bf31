/* Space for data: best fit, first fit and near a block. */
#include "internal.h"

/* On an aged disk most holes are scraps, and passing over them is cheaper than a long seek. */
enum { NEAR_CANDIDATES = 64 };

/* ---- searching: each finds a free extent and the place in it, or -ENOENT ---- */

struct search {
	struct space *space;
	const struct space_request *request;
	bool slivers_only;
	struct extent whole;
	uint64_t start;
};

static bool suits(const struct search *search, struct extent extent)
{
	return extent.blocks >= search->request->blocks &&
	       (!search->slivers_only || class_of(extent.blocks) == SLIVER);
}

static int first_fit(struct search *search, uint64_t from, uint64_t most_candidates)
{
	for (; most_candidates; most_candidates--) {
		int err =
			space_next_free(search->space, search->request->disk, from, &search->whole);
		if (err || suits(search, search->whole)) {
			search->start = search->whole.start;
			return err;
		}
		from = extent_end(search->whole);
	}
	return -ENOENT;
}

/* At the block itself; or else in the extent before it or one soon after, whichever is closer. */
static int near_fit(struct search *search)
{
	const struct space_request *request = search->request;
	uint64_t near = request->near;
	struct extent before;
	int err = free_before(search->space, request->disk, near, &before);
	if (err && err != -ENOENT)
		return err;
	bool usable = !err && suits(search, before);
	uint64_t start = usable ? min_u64(near, extent_end(before) - request->blocks) : 0;
	if (!usable || start != near) {
		if (request->exactly_there)
			return -ENOENT;
		err = first_fit(search, near + 1, NEAR_CANDIDATES);
		if (!usable || (err ? err != -ENOENT : search->start - near <= near - start))
			return err;
	}
	search->whole = before;
	search->start = start;
	return 0;
}

static int find(struct search *search)
{
	const struct space_request *request = search->request;
	int err = request->near || request->exactly_there ? near_fit(search) : -ENOENT;
	if (err != -ENOENT || request->exactly_there)
		return err;
	if (request->fit == SPACE_FIRST_FIT)
		return first_fit(search, 0, UINT64_MAX);
	err = free_best_fit(search->space, request->disk, request->blocks, &search->whole);
	search->start = search->whole.start;
	return err;
}

static int take_locked(struct space *space, const struct space_request *request,
		       struct extent *extent)
{
	const struct disk_space *disk = &space->disks[request->disk];
	pthread_mutex_lock(&space->lock);
	struct search search = { space, request,
				 .slivers_only = request->blocks >
						 spare_bulk(space, disk, request->from_floor) };
	bool possible = request->blocks <= largest_grant(space, disk, request->from_floor);
	pthread_mutex_unlock(&space->lock);
	int err = possible ? find(&search) : -ENOENT;
	if (err)
		return err == -ENOENT ? -ENOSPC : err;
	struct extent part = { request->disk, search.start, request->blocks };
	err = trees_take(space, search.whole, part, COMMIT_URGENT);
	if (!err)
		*extent = part;
	return err;
}

int space_take(struct space *space, const struct space_request *request, struct extent *extent)
{
	if (request->disk >= MAX_DISKS || !request->blocks)
		return -EINVAL;
	struct disk_space *disk = &space->disks[request->disk];
	refresh_floors(space);
	if (!takes_extents(space, request->disk))
		return -ENOSPC;
	/* The next checkpoint may be counting on these blocks: then it has to run first. */
	pthread_mutex_lock(&space->lock);
	bool possible = request->blocks <= largest_grant(space, disk, request->from_floor);
	uint64_t lost_bulk = possible ? request->blocks + 2 * (BULK_BLOCKS - 1) : 0;
	disk->incoming += lost_bulk;
	pthread_mutex_unlock(&space->lock);
	int err = possible ? meta_spare_reserve(space->meta) : -ENOSPC;
	if (!err) {
		lock_may_wait(&disk->lock);
		err = take_locked(space, request, extent);
		pthread_mutex_unlock(&disk->lock);
	}
	pthread_mutex_lock(&space->lock);
	disk->incoming -= lost_bulk;
	pthread_mutex_unlock(&space->lock);
	return err;
}

int free_held_now(struct space *space, struct extent extent, enum commit_kind kind)
{
	struct extent held;
	lock_may_wait(&space->disks[extent.disk].lock);
	int err = list_get(space, SPACE_HELD, extent, &held);
	if (err == -ENOENT || (!err && held.blocks != extent.blocks))
		err = -EINVAL;
	if (!err)
		err = trees_free(space, SPACE_HELD, extent, kind);
	pthread_mutex_unlock(&space->disks[extent.disk].lock);
	return err;
}

int free_held(struct space *space, struct extent extent, enum commit_kind kind)
{
	if (extent.disk >= MAX_DISKS)
		return -EINVAL;
	return must_retain(space, extent.disk) ? retain(space, extent)
					       : free_held_now(space, extent, kind);
}

int space_return(struct space *space, struct extent extent)
{
	int err = meta_throttle(space->meta);
	if (!err)
		err = free_held(space, extent, COMMIT_URGENT);
	bool can_wait = err == -EROFS || err == -EIO;
	return can_wait && space->pool && meta_is_suspended(space->meta) ? retain(space, extent)
									 : err;
}

/* ---- owners ---- */

void space_claim(struct txn *txn, struct extent extent)
{
	txn_delete(txn, extent_key(SPACE_HELD, extent));
}

void space_set_owner(struct txn *txn, struct extent extent, const struct owner *owner)
{
	if (!owner) {
		txn_delete(txn, extent_key(SPACE_OWNERS, extent));
		return;
	}
	struct ondisk_owner record;
	le_set(record.inode, owner->inode);
	le_set(record.first_block, owner->first_block);
	le_set(record.blocks, extent.blocks);
	txn_put(txn, extent_key(SPACE_OWNERS, extent), &record, sizeof(record));
}

int space_next_owned(struct space *space, unsigned disk, uint64_t from, struct extent *extent,
		     struct owner *owner)
{
	struct item item;
	int err = meta_first(space->meta, key_of(SPACE_OWNERS, disk, from),
			     key_of(SPACE_OWNERS, disk, UINT64_MAX), &item);
	if (err)
		return err;
	const struct ondisk_owner *record = (const struct ondisk_owner *)item.value;
	if (item.bytes != sizeof(*record) || !le_get(record->blocks) ||
	    item.key.index != address_block(item.key.index))
		return -EIO;
	*extent = (struct extent){ disk, item.key.index, le_get(record->blocks) };
	if (owner)
		*owner = (struct owner){ le_get(record->inode), le_get(record->first_block) };
	return 0;
}
