/* A disk's two trees of free extents and its counters, which always change together. */
#include "internal.h"

#include <inttypes.h>

#define LONGEST_POSSIBLE ((1ULL << 56) - 1)

void list_insert(struct txn *txn, enum key_space list, struct extent extent)
{
	le64 blocks;
	le_set(blocks, extent.blocks);
	txn_insert(txn, extent_key(list, extent), blocks, sizeof(blocks));
}

static int decode_extent(const struct item *item, struct extent *extent)
{
	/* A walk by disk and block would never get past a key that has a kind. */
	if (item->bytes != sizeof(le64) || item->key.object >= MAX_DISKS || item->key.kind)
		return -EIO;
	*extent = (struct extent){ item->key.object, item->key.index,
				   le_load(item->value, sizeof(le64)) };
	bool possible = extent->blocks && extent->blocks <= LONGEST_POSSIBLE &&
			extent->start <= LONGEST_POSSIBLE;
	return possible ? 0 : -EIO;
}

int list_next(struct space *space, enum key_space list, struct extent from, unsigned last_disk,
	      struct extent *extent)
{
	struct item item;
	int err = meta_first(space->meta, extent_key(list, from),
			     key_of(list, last_disk, UINT64_MAX), &item);
	return err ? err : decode_extent(&item, extent);
}

int list_get(struct space *space, enum key_space list, struct extent at, struct extent *extent)
{
	struct item item;
	int err = meta_get(space->meta, extent_key(list, at), &item);
	return err ? err : decode_extent(&item, extent);
}

int space_next_free(struct space *space, unsigned disk, uint64_t from, struct extent *extent)
{
	return list_next(space, SPACE_FREE_BY_ADDRESS, (struct extent){ disk, from, 0 }, disk,
			 extent);
}

int free_before(struct space *space, unsigned disk, uint64_t block, struct extent *extent)
{
	struct item item;
	int err = meta_last(space->meta, key_of(SPACE_FREE_BY_ADDRESS, disk, 0),
			    key_of(SPACE_FREE_BY_ADDRESS, disk, block), &item);
	return err ? err : decode_extent(&item, extent);
}

static struct extent sized_extent(const struct key *key)
{
	return (struct extent){ address_disk(key->object), key->index, address_block(key->object) };
}

static struct key last_size_key(unsigned disk, enum size_class size_class)
{
	uint64_t blocks = size_class == BULK ? LONGEST_POSSIBLE : BULK_BLOCKS - 1;
	return size_key((struct extent){ disk, UINT64_MAX, blocks });
}

int free_best_fit(struct space *space, unsigned disk, uint64_t blocks, struct extent *extent)
{
	struct item item;
	int err = meta_first(space->meta, size_key((struct extent){ disk, 0, blocks }),
			     last_size_key(disk, BULK), &item);
	if (!err)
		*extent = sized_extent(&item.key);
	return err;
}

/* The class's last extent up to `last`; of no blocks if there is none. */
static int longest_up_to(struct space *space, unsigned disk, enum size_class size_class,
			 struct key last, struct extent *extent)
{
	struct extent shortest = { disk, 0, size_class == BULK ? BULK_BLOCKS : 1 };
	struct item item;
	int err = meta_last(space->meta, size_key(shortest), last, &item);
	*extent = err ? (struct extent){ 0 } : sized_extent(&item.key);
	return err == -ENOENT ? 0 : err;
}

/* ---- counters ---- */

void tally_record(struct txn *txn, unsigned disk, const struct tally *tally)
{
	struct ondisk_disk_space record;
	le_set(record.blocks, tally->blocks);
	le_set(record.free_blocks, tally->free);
	le_set(record.bulk_blocks, tally->bulk);
	le_set(record.free_extents, tally->extents);
	txn_put(txn, key_of(SPACE_DISKS, disk, 0), &record, sizeof(record));
}

void tally_count(struct tally *tally, struct extent extent, int64_t sign)
{
	struct extent *longest = &tally->longest[class_of(extent.blocks)];
	tally->free += sign * extent.blocks;
	tally->bulk += class_of(extent.blocks) == BULK ? sign * extent.blocks : 0;
	tally->extents += sign;
	if (sign > 0 && (extent.blocks > longest->blocks ||
			 (extent.blocks == longest->blocks && extent.start > longest->start)))
		*longest = extent;
}

void tally_install(struct space *space, unsigned disk, const struct tally *tally)
{
	pthread_mutex_lock(&space->lock);
	space->disks[disk].tally = *tally;
	if (disk >= space->disk_limit)
		space->disk_limit = disk + 1;
	update_shortfall(space);
	pthread_mutex_unlock(&space->lock);
}

int tally_load(struct space *space, unsigned disk, const struct item *item)
{
	const struct ondisk_disk_space *record = (const struct ondisk_disk_space *)item->value;
	if (item->bytes != sizeof(*record))
		return -EIO;
	struct tally tally = { .blocks = le_get(record->blocks),
			       .free = le_get(record->free_blocks),
			       .bulk = le_get(record->bulk_blocks),
			       .extents = le_get(record->free_extents) };
	if (tally.blocks <= 2 * space->margin || tally.blocks > LONGEST_POSSIBLE ||
	    tally.free > tally.blocks || tally.bulk > tally.free || tally.extents > tally.free)
		return -EIO;
	int err = 0;
	for (enum size_class size_class = SLIVER; !err && size_class < SIZE_CLASSES; size_class++)
		err = longest_up_to(space, disk, size_class, last_size_key(disk, size_class),
				    &tally.longest[size_class]);
	if (!err)
		tally_install(space, disk, &tally);
	return err;
}

/* ---- edits ---- */

/* Up to two free extents give way to up to two others. Those of no blocks do not count. */
struct edit {
	unsigned disk;
	uint64_t disk_blocks;
	struct extent removed[2], added[2];
};

static bool removes(const struct edit *edit, struct extent extent)
{
	return extent.blocks &&
	       (same_extent(extent, edit->removed[0]) || same_extent(extent, edit->removed[1]));
}

static int edit_tally(struct space *space, const struct edit *edit, struct tally *tally)
{
	*tally = space->disks[edit->disk].tally;
	tally->blocks = edit->disk_blocks;
	for (enum size_class size_class = SLIVER; size_class < SIZE_CLASSES; size_class++) {
		struct extent *longest = &tally->longest[size_class];
		while (removes(edit, *longest)) {
			int err = longest_up_to(space, edit->disk, size_class,
						key_before(size_key(*longest)), longest);
			if (err)
				return err;
		}
	}
	for (unsigned i = 0; i < 2; i++) {
		if (edit->removed[i].blocks)
			tally_count(tally, edit->removed[i], -1);
		if (edit->added[i].blocks)
			tally_count(tally, edit->added[i], 1);
	}
	return 0;
}

/* Adds the edit to the transaction, and commits that. */
static int commit_edit(struct space *space, const struct edit *edit, struct txn *txn,
		       enum commit_kind kind)
{
	struct tally tally;
	int err = edit_tally(space, edit, &tally);
	if (err) {
		txn_abort(txn);
		return err;
	}
	for (const struct extent *old = edit->removed; old < edit->removed + 2; old++) {
		if (old->blocks) {
			txn_delete(txn, extent_key(SPACE_FREE_BY_ADDRESS, *old));
			txn_delete(txn, size_key(*old));
		}
	}
	for (const struct extent *fresh = edit->added; fresh < edit->added + 2; fresh++) {
		if (fresh->blocks) {
			list_insert(txn, SPACE_FREE_BY_ADDRESS, *fresh);
			txn_insert(txn, size_key(*fresh), NULL, 0);
		}
	}
	if (tally.blocks)
		tally_record(txn, edit->disk, &tally);
	else
		txn_delete(txn, key_of(SPACE_DISKS, edit->disk, 0));
	err = meta_commit(space->meta, txn, kind);
	if (!err)
		tally_install(space, edit->disk, &tally);
	return err;
}

/* Going on could hand out blocks that are in use. */
static int halt_on_damage(struct space *space, struct extent extent)
{
	struct error reason;
	fail(&reason, 0,
	     "the record of free space on disk %u is wrong at block %" PRIu64
	     "; unmount and run fsck.fivefs",
	     extent.disk, extent.start);
	meta_halt(space->meta, reason.text);
	return -EIO;
}

static bool on_disk(const struct space *space, uint64_t disk_blocks, struct extent extent)
{
	return extent.start >= space->margin && extent_end(extent) + space->margin <= disk_blocks;
}

int trees_take(struct space *space, struct extent whole, struct extent part, enum commit_kind kind)
{
	unsigned disk = whole.disk;
	struct edit edit = {
		disk,
		space->disks[disk].tally.blocks,
		{ whole },
		{ { disk, whole.start, part.start - whole.start },
		  { disk, extent_end(part), extent_end(whole) - extent_end(part) } },
	};
	if (!on_disk(space, edit.disk_blocks, whole) ||
	    whole.blocks > space->disks[disk].tally.free)
		return halt_on_damage(space, whole);
	struct txn txn = { 0 };
	list_insert(&txn, SPACE_HELD, part);
	return commit_edit(space, &edit, &txn, kind);
}

/* Plans to free the extent together with the free neighbours that it touches. */
static int coalesce(struct space *space, struct extent extent, struct edit *edit)
{
	struct extent left, right = { 0 };
	int err = free_before(space, extent.disk, extent_end(extent), &left);
	if (!err && left.start == extent_end(extent)) {
		right = left;
		err = free_before(space, extent.disk, right.start - 1, &left);
	}
	if (err && err != -ENOENT)
		return err;
	if (!on_disk(space, edit->disk_blocks, extent) || (!err && extent_end(left) > extent.start))
		return halt_on_damage(space, extent);
	if (err || extent_end(left) < extent.start)
		left.blocks = 0;
	edit->removed[0] = left;
	edit->removed[1] = right;
	edit->added[0] = (struct extent){ extent.disk, extent.start - left.blocks,
					  left.blocks + extent.blocks + right.blocks };
	return 0;
}

int trees_free(struct space *space, enum key_space list, struct extent extent,
	       enum commit_kind kind)
{
	struct edit edit = { extent.disk, .disk_blocks = space->disks[extent.disk].tally.blocks };
	struct txn txn = { 0 };
	int err = coalesce(space, extent, &edit);
	if (err)
		return err;
	txn_delete(&txn, extent_key(list, extent));
	return commit_edit(space, &edit, &txn, kind);
}

int trees_extend(struct space *space, unsigned disk, uint64_t blocks)
{
	uint64_t old_blocks = space->disks[disk].tally.blocks;
	uint64_t start = old_blocks ? old_blocks - space->margin : space->margin;
	struct edit edit = { disk, .disk_blocks = blocks };
	int err = coalesce(space, (struct extent){ disk, start, blocks - space->margin - start },
			   &edit);
	return err ? err : commit_edit(space, &edit, &(struct txn){ 0 }, COMMIT_URGENT);
}

int trees_forget(struct space *space, unsigned disk)
{
	struct edit edit = { disk, .removed = { space->disks[disk].tally.longest[BULK] } };
	return commit_edit(space, &edit, &(struct txn){ 0 }, COMMIT_URGENT);
}
