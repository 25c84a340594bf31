/* Derives free space afresh from what is in use, and commits only what differs. */
#include "internal.h"

#include <stdlib.h>

struct rebuild {
	struct space *space;
	extent_list metadata; /* nodes and journal, by address */
	size_t next_metadata;
};

static int commit(struct space *space, struct txn *txn)
{
	return meta_commit(space->meta, txn, COMMIT_URGENT);
}

/* Deletes [first, last], or with `keep` only what that rejects by returning 0. */
static int delete_range(struct space *space, struct key first, struct key last,
			int (*keep)(struct space *space, const struct key *key))
{
	struct item item;
	int err;
	while (!(err = meta_first(space->meta, first, last, &item))) {
		struct txn txn = { 0 };
		int kept = keep ? keep(space, &item.key) : 0;
		if (!kept)
			txn_delete(&txn, item.key);
		err = kept < 0 ? kept : commit(space, &txn);
		if (err)
			return err;
		first = key_after(item.key);
	}
	return err == -ENOENT ? 0 : err;
}

static int sweep(struct space *space, enum key_space list,
		 int (*keep)(struct space *space, const struct key *key))
{
	return delete_range(space, key_of(list, 0, 0), key_before(key_of(list + 1, 0, 0)), keep);
}

static int ensure(struct space *space, struct key key, const void *value, size_t bytes)
{
	struct item item;
	int err = meta_get(space->meta, key, &item);
	if (err ? err != -ENOENT : item.bytes == bytes && !memcmp(item.value, value, bytes))
		return err;
	struct txn txn = { 0 };
	txn_put(&txn, key, value, bytes);
	return commit(space, &txn);
}

static int note_node(void *context, const struct node_report *node)
{
	struct rebuild *rebuild = context;
	int err = node->dead ? -EIO : 0;
	for (unsigned copy = 0; !err && copy < node->copies; copy++)
		err = vec_push(&rebuild->metadata,
			       (struct extent){ address_disk(node->addresses[copy]),
						address_block(node->addresses[copy]),
						NODE_BLOCKS });
	return err;
}

static int note_metadata(struct rebuild *rebuild)
{
	struct space *space = rebuild->space;
	struct meta_status status;
	struct txn txn = { 0 };
	struct key cursor = { 0 };
	meta_status(space->meta, &status);
	int err = meta_walk(space->meta, WALK_POINTERS, &cursor, UINT64_MAX, note_node, rebuild);
	for (unsigned copy = 0; !err && copy < status.journal_copies; copy++)
		err = vec_push(&rebuild->metadata, status.journal[copy]);
	if (err)
		return err;
	if (rebuild->metadata.count)
		qsort(rebuild->metadata.at, rebuild->metadata.count, sizeof(struct extent),
		      extent_compare);
	for (unsigned copy = 0; copy < status.journal_copies; copy++)
		list_insert(&txn, SPACE_HELD, status.journal[copy]);
	return commit(space, &txn);
}

/* The next extent in use, in order of their starts: they may overlap. Of no blocks at the end. */
static int next_used(struct rebuild *rebuild, unsigned disk, uint64_t *owners_from,
		     struct extent *used)
{
	int err = space_next_owned(rebuild->space, disk, *owners_from, used, NULL);
	if (err && err != -ENOENT)
		return err;
	if (rebuild->next_metadata < rebuild->metadata.count) {
		struct extent node = rebuild->metadata.at[rebuild->next_metadata];
		if (node.disk == disk && (err || node.start < used->start)) {
			rebuild->next_metadata++;
			*used = node;
			return 0;
		}
	}
	if (err)
		used->blocks = 0;
	else
		*owners_from = used->start + 1;
	return 0;
}

/* Enters a free extent, and clears the tree by address from `*clean` up to it. */
static int enter_gap(struct space *space, struct extent gap, struct key *clean, struct tally *tally)
{
	struct key key = extent_key(SPACE_FREE_BY_ADDRESS, gap);
	le64 blocks;
	le_set(blocks, gap.blocks);
	tally_count(tally, gap, 1);
	int err = delete_range(space, *clean, key_before(key), NULL);
	*clean = key_after(key);
	if (!err)
		err = ensure(space, key, blocks, sizeof(blocks));
	return err ? err : ensure(space, size_key(gap), "", 0);
}

static int rebuild_disk(struct rebuild *rebuild, unsigned disk, struct key *clean)
{
	struct space *space = rebuild->space;
	bool member = pool_state(space->pool, disk) != DISK_ABSENT;
	struct tally tally = { .blocks = member ? pool_disk_blocks(space->pool, disk) : 0 };
	uint64_t at = space->margin, end = member ? tally.blocks - space->margin : 0,
		 owners_from = 0;
	struct extent used;
	int err;
	do {
		err = next_used(rebuild, disk, &owners_from, &used);
		if (err)
			return err;
		uint64_t gap_end = used.blocks ? min_u64(used.start, end) : end;
		if (gap_end > at)
			err = enter_gap(space, (struct extent){ disk, at, gap_end - at }, clean,
					&tally);
		at = used.blocks ? max_u64(at, extent_end(used)) : at;
	} while (!err && used.blocks);
	if (err || !member)
		return err;
	struct txn txn = { 0 };
	tally_record(&txn, disk, &tally);
	tally_install(space, disk, &tally);
	return commit(space, &txn);
}

static int is_free_by_address(struct space *space, const struct key *key)
{
	struct extent sized = { address_disk(key->object), key->index, address_block(key->object) };
	struct extent found;
	int err = list_get(space, SPACE_FREE_BY_ADDRESS, sized, &found);
	if (err)
		return err == -ENOENT ? 0 : err;
	return !key->kind && found.blocks == sized.blocks;
}

static int rebuild_all(struct rebuild *rebuild)
{
	static const enum key_space emptied[] = { SPACE_DISKS, SPACE_HELD, SPACE_DEFERRED };
	struct space *space = rebuild->space;
	struct key clean = key_of(SPACE_FREE_BY_ADDRESS, 0, 0);
	int err = 0;
	for (size_t i = 0; !err && i < COUNT_OF(emptied); i++)
		err = sweep(space, emptied[i], NULL);
	if (!err)
		err = note_metadata(rebuild);
	for (unsigned disk = 0; !err && disk < MAX_DISKS; disk++)
		err = rebuild_disk(rebuild, disk, &clean);
	if (!err)
		err = delete_range(space, clean, key_before(key_of(SPACE_FREE_BY_SIZE, 0, 0)),
				   NULL);
	return err ? err : sweep(space, SPACE_FREE_BY_SIZE, is_free_by_address);
}

/* Stale copies stay held until the next mount: a crash before the new root still needs them. */
static int ensure_journal(struct space *space)
{
	struct meta_status status;
	meta_status(space->meta, &status);
	note_journal(space);
	if (!status.journal_copies || state_of(space, status.journal[0].disk) == DISK_STALE)
		return space_rehome_journal(space);
	return 0;
}

int space_rebuild(struct pool *pool, struct meta *meta, struct space **space, struct error *error)
{
	struct rebuild rebuild = { .space = *space = space_create(pool, meta) };
	int err = *space ? rebuild_all(&rebuild) : -ENOMEM;
	free(rebuild.metadata.at);
	if (!err) {
		share_floors(*space);
		err = ensure_journal(*space);
	}
	if (err) {
		space_close(*space);
		*space = NULL;
		return fail(error, err, "free space could not be rebuilt: %s", strerror(-err));
	}
	install_page_hooks(*space);
	return 0;
}
