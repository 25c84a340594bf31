/* Free space's life: formatting, opening, recovering, and following the pool's members. */
#include "internal.h"

#include <stdlib.h>

struct space *space_create(struct pool *pool, struct meta *meta)
{
	struct space *space = mem_zalloc(sizeof(*space));
	if (!space)
		return NULL;
	space->pool = pool;
	space->meta = meta;
	space->margin = pool ? LABEL_ZONE_BLOCKS : 0;
	lock_init(&space->lock, LOCK_SPACE);
	lock_init(&space->settle_lock, LOCK_SETTLE);
	lock_init(&space->follow_lock, LOCK_FOLLOW_POOL);
	lock_init(&space->journal_lock, LOCK_JOURNAL_MOVE);
	for (unsigned disk = 0; disk < MAX_DISKS; disk++)
		lock_init(&space->disks[disk].lock, LOCK_FREE_TREES);
	return space;
}

void space_close(struct space *space)
{
	if (!space)
		return;
	if (!space->pool)
		meta_close(space->meta);
	for (unsigned disk = 0; disk < MAX_DISKS; disk++)
		pthread_mutex_destroy(&space->disks[disk].lock);
	pthread_mutex_destroy(&space->journal_lock);
	pthread_mutex_destroy(&space->follow_lock);
	pthread_mutex_destroy(&space->settle_lock);
	pthread_mutex_destroy(&space->lock);
	free(space->retained.at);
	free(space);
}

struct meta *space_meta(struct space *space)
{
	return space->meta;
}

int space_open_volatile(const uint64_t *blocks, unsigned count, struct space **space)
{
	struct meta *meta;
	int err = count <= MAX_DISKS ? meta_open_volatile(&meta) : -EINVAL;
	if (err)
		return err;
	*space = space_create(NULL, meta);
	if (!*space) {
		meta_close(meta);
		return -ENOMEM;
	}
	for (unsigned disk = 0; !err && disk < count; disk++)
		err = blocks[disk] ? trees_extend(*space, disk, blocks[disk]) : 0;
	if (err) {
		space_close(*space);
		*space = NULL;
	}
	return err;
}

/* ---- following the pool ---- */

static bool is_empty(const struct space *space, const struct tally *tally)
{
	return !tally->blocks || tally->free == tally->blocks - 2 * space->margin;
}

int space_disk_empty(struct space *space, unsigned disk)
{
	if (disk >= MAX_DISKS)
		return -EINVAL;
	pthread_mutex_lock(&space->lock);
	struct tally tally = space->disks[disk].tally;
	tally.free += space->disks[disk].retained;
	bool empty = is_empty(space, &tally);
	pthread_mutex_unlock(&space->lock);
	return empty;
}

/* A smaller disk under a known id has come since its namesake left. With the disk's lock held. */
static int follow_disk(struct space *space, unsigned disk, uint64_t blocks)
{
	const struct tally *tally = &space->disks[disk].tally;
	int err = 0;
	if (blocks < tally->blocks && is_empty(space, tally))
		err = trees_forget(space, disk);
	else if (blocks && blocks < tally->blocks)
		err = -EIO;
	if (!err && blocks > tally->blocks)
		err = trees_extend(space, disk, blocks);
	return err;
}

/* A disk that has changed takes at most two small commits, which need no throttling. */
int space_follow_pool(struct space *space)
{
	if (!space->pool)
		return 0;
	lock_may_wait(&space->follow_lock);
	int err = release_retained(space);
	for (unsigned disk = 0; !err && disk < MAX_DISKS; disk++) {
		bool member = pool_state(space->pool, disk) != DISK_ABSENT;
		lock_may_wait(&space->disks[disk].lock);
		err = follow_disk(space, disk, member ? pool_disk_blocks(space->pool, disk) : 0);
		pthread_mutex_unlock(&space->disks[disk].lock);
	}
	share_floors(space);
	pthread_mutex_unlock(&space->follow_lock);
	return err;
}

/* ---- formatting ---- */

static int enter_disks(struct space *space, const struct extent *journal, unsigned copies)
{
	int err = space_follow_pool(space);
	for (unsigned copy = 0; !err && copy < copies; copy++) {
		struct extent whole;
		err = free_before(space, journal[copy].disk, journal[copy].start, &whole);
		if (!err)
			err = trees_take(space, whole, journal[copy], COMMIT_URGENT);
	}
	note_journal(space);
	return err;
}

int space_format(struct pool *pool, struct metadata_copies wanted,
		 const struct meta_options *options, struct meta **meta, struct space **space,
		 struct error *error)
{
	struct ranking ranking;
	struct extent journal[MAX_COPIES];
	rank_for_metadata(pool, &(struct disk_set){ 0 }, &ranking);
	if (!wanted.least || wanted.least > MAX_COPIES || !ranking.count)
		return fail(error, -EINVAL, "metadata needs a disk, and 1 to %d copies",
			    MAX_COPIES);
	unsigned node_copies = node_copies_for(wanted, wanted.least, ranking.count);
	unsigned copies =
		(unsigned)max_u64(copies_possible(wanted.least, ranking.count),
				  ranked_alike(pool, &ranking, wanted.least, node_copies));
	uint64_t blocks = ideal_journal_blocks(pool, &ranking, copies);
	for (unsigned copy = 0; copy < copies; copy++)
		journal[copy] = (struct extent){ ranking.disks[copy % ranking.count],
						 LABEL_ZONE_BLOCKS + copy / ranking.count * blocks,
						 blocks };
	int err = meta_create(pool, journal, copies, options, meta, error);
	if (err)
		return err;
	*space = space_create(pool, *meta);
	err = *space ? meta_set_copies(*meta, wanted.least, node_copies) : -ENOMEM;
	if (!err)
		err = enter_disks(*space, journal, copies);
	if (!err) {
		space_want_copies(*space, wanted);
		install_page_hooks(*space);
		return 0;
	}
	space_close(*space);
	meta_close(*meta);
	*space = NULL;
	*meta = NULL;
	return fail(error, err, "the array could not be laid out: %s", strerror(-err));
}

/* ---- opening ---- */

static int load_tallies(struct space *space)
{
	struct key last = key_of(SPACE_DISKS, MAX_DISKS - 1, 0);
	struct item item;
	int err = 0;
	for (uint64_t disk = 0; !err; disk = item.key.object + 1) {
		err = meta_first(space->meta, key_of(SPACE_DISKS, disk, 0), last, &item);
		if (err)
			break;
		err = tally_load(space, item.key.object, &item);
	}
	return err == -ENOENT ? 0 : err;
}

bool is_journal(const struct meta_status *status, struct extent extent)
{
	for (unsigned copy = 0; copy < status->journal_copies; copy++)
		if (same_extent(status->journal[copy], extent))
			return true;
	return false;
}

/* Noted now, before this mount holds anything of its own. */
static int note_leftovers(struct space *space)
{
	struct meta_status status;
	struct extent held = { 0 };
	int err;
	meta_status(space->meta, &status);
	for (; !(err = list_next(space, SPACE_HELD, held, MAX_DISKS, &held)); held.start++)
		if (!is_journal(&status, held) && retain(space, held))
			return -ENOMEM;
	note_journal(space);
	return err == -ENOENT ? 0 : err;
}

int space_open(struct pool *pool, struct meta *meta, struct space **space, struct error *error)
{
	*space = space_create(pool, meta);
	int err = *space ? load_tallies(*space) : -ENOMEM;
	if (!err)
		err = note_leftovers(*space);
	if (err == -EIO && !meta_is_writable(meta)) {
		log_error("the record of free space cannot be read; run fsck.fivefs after "
			  "unmounting");
		err = 0;
	}
	if (err) {
		space_close(*space);
		*space = NULL;
		return fail(error, err, "the record of free space could not be read: %s%s",
			    strerror(-err),
			    err == -ENOMEM ? ""
					   : "\nmount with -o ro to read the files, or repair it "
					     "with fsck.fivefs");
	}
	share_floors(*space);
	install_page_hooks(*space);
	return 0;
}

int space_recover(struct space *space)
{
	lock_may_wait(&space->follow_lock);
	int err = release_retained(space);
	pthread_mutex_unlock(&space->follow_lock);
	if (!err)
		err = space_settle(space);
	return err ? err : space_follow_pool(space);
}
