/* Deferred coalescing (Borgwardt, section 5.1.3): freed extents wait until they are safe to reuse.
 */
#include "internal.h"

#include <stdlib.h>

enum { SETTLE_BATCH = 16384 };

void space_retire(struct txn *txn, struct extent extent)
{
	if (extent.blocks)
		list_insert(txn, SPACE_DEFERRED, extent);
}

void space_set_discard(struct space *space, bool discard)
{
	space->discard = discard;
}

static int note_batch(struct space *space, struct extent *cursor, extent_list *batch)
{
	int err = 0;
	batch->count = 0;
	while (!err && batch->count < SETTLE_BATCH) {
		struct extent extent;
		err = list_next(space, SPACE_DEFERRED, *cursor, MAX_DISKS, &extent);
		if (!err) {
			*cursor = (struct extent){ extent.disk, extent.start + 1, 0 };
			err = vec_push(batch, extent);
		}
	}
	return err == -ENOENT ? 0 : err;
}

static void discard_batch(struct space *space, const extent_list *batch)
{
	struct extent joined[256];
	size_t count = 0;
	for (size_t i = 0; i < batch->count; i++) {
		struct extent extent = batch->at[i];
		if (count && extent.disk == joined[count - 1].disk &&
		    extent.start == extent_end(joined[count - 1])) {
			joined[count - 1].blocks += extent.blocks;
			continue;
		}
		if (count == COUNT_OF(joined)) {
			pool_discard(space->pool, joined, count);
			count = 0;
		}
		joined[count++] = extent;
	}
	pool_discard(space->pool, joined, count);
}

/*
 * After the barrier no state that recovery could return to refers to what was noted before it, and
 * no checkpoint still writes there. The discard is over before anyone can take the blocks.
 */
static int free_batch(struct space *space, const extent_list *batch)
{
	int err = meta_barrier(space->meta);
	if (!err && space->pool && space->discard)
		discard_batch(space, batch);
	for (size_t i = 0; !err && i < batch->count; i++) {
		pthread_mutex_t *lock = &space->disks[batch->at[i].disk].lock;
		err = meta_throttle(space->meta);
		lock_may_wait(lock);
		if (!err)
			err = trees_free(space, SPACE_DEFERRED, batch->at[i], COMMIT_URGENT);
		pthread_mutex_unlock(lock);
	}
	return err;
}

int space_settle(struct space *space)
{
	struct extent cursor = { 0 };
	extent_list batch = { 0 };
	int err;
	lock_may_wait(&space->settle_lock);
	do {
		err = note_batch(space, &cursor, &batch);
		if (!err && batch.count)
			err = free_batch(space, &batch);
	} while (!err && batch.count == SETTLE_BATCH);
	pthread_mutex_unlock(&space->settle_lock);
	free(batch.at);
	return err;
}
