/*
 * Held extents that cannot be freed yet: those that a crash left, those returned while the store
 * was suspended, and the old nodes and journal of a disk that is away or rejoining. Its own labels
 * still lead to the last, and they are all that it could offer if the other disks died.
 */
#include "internal.h"

int retain(struct space *space, struct extent extent)
{
	pthread_mutex_lock(&space->lock);
	int err = vec_push(&space->retained, extent);
	if (!err)
		space->disks[extent.disk].retained += extent.blocks;
	pthread_mutex_unlock(&space->lock);
	return err;
}

bool must_retain(struct space *space, unsigned disk)
{
	return space->pool && pool_is_rejoining(space->pool, disk);
}

/* The first from `*index` on that may go. */
static bool next_releasable(struct space *space, size_t *index, struct extent *extent)
{
	pthread_mutex_lock(&space->lock);
	while (*index < space->retained.count &&
	       must_retain(space, space->retained.at[*index].disk))
		++*index;
	bool found = *index < space->retained.count;
	if (found)
		*extent = space->retained.at[*index];
	pthread_mutex_unlock(&space->lock);
	return found;
}

/* With follow_lock. */
static int release(struct space *space, size_t index, struct extent extent, enum commit_kind kind)
{
	int err = free_held_now(space, extent, kind);
	if (err)
		return err;
	pthread_mutex_lock(&space->lock);
	space->retained.at[index] = space->retained.at[--space->retained.count];
	space->disks[extent.disk].retained -= extent.blocks;
	pthread_mutex_unlock(&space->lock);
	return 0;
}

/* Whoever has the lock may be waiting for this checkpoint, so it is only tried. */
bool sacrifice_retained(struct space *space)
{
	if (pthread_mutex_trylock(&space->follow_lock))
		return false;
	struct extent extent = { 0 };
	size_t index = 0;
	pthread_mutex_lock(&space->lock);
	while (index < space->retained.count &&
	       !disk_takes_writes(pool_state(space->pool, space->retained.at[index].disk)))
		index++;
	if (index < space->retained.count)
		extent = space->retained.at[index];
	pthread_mutex_unlock(&space->lock);
	bool freed = extent.blocks && !release(space, index, extent, COMMIT_PAGES);
	pthread_mutex_unlock(&space->follow_lock);
	return freed;
}

/* The next checkpoint may need the room that a lost one held, so this waits only if it must. */
int release_retained(struct space *space)
{
	struct extent extent;
	for (size_t index = 0; next_releasable(space, &index, &extent);) {
		int err = meta_crowded(space->meta) ? meta_throttle(space->meta) : 0;
		if (!err)
			err = release(space, index, extent, COMMIT_URGENT);
		if (err)
			return err;
	}
	return 0;
}
