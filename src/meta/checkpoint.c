/* Checkpoints: the steps of docs/architecture.md, each with what a crash during it leaves. */
#include "merge.h"

#include <stdlib.h>

struct checkpoint {
	struct meta *meta;
	struct root root;
	uint64_t stamp, sequence;
	unsigned least_copies;
	bool copies_changed;
	struct frame_mark replay_from;
	struct node_writer writer;
};

/* Step 1, with the lock held. The frame ends where the frozen overlay does: none is half trimmed.
 */
static int freeze(struct checkpoint *checkpoint, size_t rewrite_count)
{
	struct meta *meta = checkpoint->meta;
	journal_seize(meta);
	uint64_t need = nodes_needed(meta, &(struct demand){ .changes = rewrite_count });
	checkpoint->root = meta->root;
	checkpoint->sequence = meta->sequence;
	checkpoint->least_copies = meta->least_copies;
	checkpoint->copies_changed = meta->copies_changed;
	checkpoint->writer = (struct node_writer){ .meta = meta,
						   .generation = meta->root.generation + 1,
						   .copies = meta->copies,
						   .expected = need };
	meta->frozen_need = need;
	meta->frozen = meta->active;
	meta->active = (struct overlay){ 0 };
	int err = journal_write(meta);
	checkpoint->replay_from = meta->journal.head;
	journal_yield(meta);
	return err;
}

static struct change *next_pending(struct change *change)
{
	for (; change && change->key.space == SPACE_PENDING; change = change->next[0])
		if (change->bytes == BLOCK_BYTES)
			return change;
	return NULL;
}

/* Step 2. After a crash the journal still has these blocks, and they are written again. */
static int write_home(struct meta *meta)
{
	struct key start = key_of(SPACE_PENDING, 0, 0);
	struct change *first = next_pending(overlay_seek(&meta->frozen, &start, false));
	if (!first || !meta->home)
		return 0;
	VEC(struct pending_block) blocks = { 0 };
	int err = 0;
	for (struct change *at = first; at && !err; at = next_pending(at->next[0]))
		err = vec_push(&blocks, (struct pending_block){ at->key.object, at->key.index,
								change_value(at), false });
	struct snapshot snapshot = { meta };
	if (!err)
		err = meta->home(meta->home_context, &snapshot, blocks.at, blocks.count);
	size_t i = 0;
	for (struct change *at = first; at && !err; at = next_pending(at->next[0]))
		at->home = blocks.at[i++].home;
	free(blocks.at);
	return err;
}

typedef void extent_recorder(struct txn *txn, struct extent extent);

static int stamp_piece(struct checkpoint *checkpoint, extent_recorder *record,
		       const struct extent *extents, size_t count, uint32_t flags)
{
	struct txn txn = { 0 };
	for (size_t i = 0; i < count; i++)
		record(&txn, extents[i]);
	return commit_stamped(checkpoint->meta, &txn, checkpoint->stamp, flags);
}

/* Writes the open frame if it has grown long. */
static int sync_frame(struct meta *meta, bool always)
{
	const struct journal *journal = &meta->journal;
	int err = 0;
	pthread_mutex_lock(&meta->lock);
	if (always || frame_blocks(journal->open.bytes) > ring_frame_limit(&journal->ring))
		err = journal_sync(meta, meta->sequence);
	pthread_mutex_unlock(&meta->lock);
	return err;
}

static int stamp_all(struct checkpoint *checkpoint, extent_recorder *record,
		     const extent_list *extents)
{
	enum { PIECE = 1024 };
	int err = 0;
	for (size_t at = 0; !err && at < extents->count; at += PIECE) {
		size_t count = min_u64(PIECE, extents->count - at);
		PERSIST(err, stamp_piece(checkpoint, record, extents->at + at, count, 0));
		if (!err)
			err = sync_frame(checkpoint->meta, false);
	}
	return err;
}

/* Step 4. Until the root is published these do not replay, and a mount frees what was taken. */
static int close_books(struct checkpoint *checkpoint)
{
	struct meta *meta = checkpoint->meta;
	const struct node_writer *writer = &checkpoint->writer;
	int err;
	PERSIST(err, vec_reserve(&meta->unused, meta->unused.count + writer->unused.count));
	if (!err)
		err = stamp_all(checkpoint, meta->pages.claim, &writer->taken);
	if (!err)
		err = stamp_all(checkpoint, meta->pages.hold, &writer->unused);
	if (!err)
		PERSIST(err, stamp_piece(checkpoint, NULL, NULL, 0, TXN_CLOSES_CHECKPOINT));
	return err ? err : sync_frame(meta, true);
}

/* Step 5. A crash leaves either root, and the journal is whole for both. */
static int publish(struct checkpoint *checkpoint)
{
	struct meta *meta = checkpoint->meta;
	lock_patiently(&meta->publish_lock);
	struct ondisk_root root = meta->published;
	root.tree = checkpoint->root.pointer;
	root.tree_height = checkpoint->root.height;
	root.copies = checkpoint->least_copies;
	root.node_copies = checkpoint->writer.copies;
	root.copies_changed = checkpoint->copies_changed;
	le_set(root.generation, checkpoint->root.generation);
	le_set(root.stamp, checkpoint->stamp);
	le_set(root.tree_nodes, checkpoint->root.nodes);
	le_set(root.replay_block, checkpoint->replay_from.place % le_get(root.journal_blocks));
	le_set(root.replay_frame, checkpoint->replay_from.number);
	le_set(root.sequence, checkpoint->sequence);
	int err;
	PERSIST(err, pool_publish(meta->pool, &root));
	if (!err)
		meta->published = root;
	pthread_mutex_unlock(&meta->publish_lock);
	return err;
}

/* Step 6. */
static void land(struct checkpoint *checkpoint)
{
	struct meta *meta = checkpoint->meta;
	pthread_mutex_lock(&meta->lock);
	struct change *merged = meta->frozen.heads[0];
	meta->frozen = (struct overlay){ 0 };
	meta->frozen_need = 0;
	meta->gaps.count = 0; /* still true, but the deletions in them are gone */
	meta->root = checkpoint->root;
	meta->tree_sequence = checkpoint->sequence;
	meta->journal.tail = checkpoint->replay_from;
	pthread_cond_broadcast(&meta->progress);
	pthread_mutex_unlock(&meta->lock);

	tree_advance(&meta->tree, checkpoint->root.generation);
	vec_for_each(pointer, &checkpoint->writer.replaced)
		cache_forget(&meta->tree.cache, pointer);
	vec_for_each(extent, &checkpoint->writer.unused)
		meta->unused.at[meta->unused.count++] = *extent;
	changes_free(merged);
}

/* What the journal has no room for stays held: for the next checkpoint, or for the next mount. */
static int give_unused(struct meta *meta)
{
	int err = 0;
	while (!err && meta->unused.count && !meta_crowded(meta)) {
		struct extent extent = meta->unused.at[--meta->unused.count];
		PERSIST(err, meta->pages.give(meta->pages.context, extent));
		if (!err)
			err = sync_frame(meta, false);
	}
	return err;
}

static int carry_out(struct checkpoint *checkpoint, const struct key *rewrites, size_t count)
{
	struct meta *meta = checkpoint->meta;
	int err;
	PERSIST(err, write_home(meta));
	/* Step 3. The new nodes lie in held space, which no root refers to. */
	if (!err)
		err = tree_merge(&checkpoint->writer, meta->frozen.heads[0], rewrites, count,
				 &checkpoint->root);
	if (!err)
		err = writer_finish(&checkpoint->writer);
	if (!err)
		err = close_books(checkpoint);
	if (!err)
		err = publish(checkpoint);
	if (err)
		return err;
	land(checkpoint);
	return give_unused(meta);
}

static void give_up_role(struct meta *meta)
{
	meta->checkpointing = meta->woken = false;
	meta->checkpoints_ended++;
	pthread_cond_broadcast(&meta->progress);
}

int checkpoint_run(struct meta *meta, const struct key *rewrites, size_t count)
{
	if (!meta->pages.take)
		return -EINVAL;
	about_to_wait();
	struct checkpoint checkpoint = { .meta = meta, .stamp = random_stamp() };
	meta->checkpointing = true;
	int err = freeze(&checkpoint, count);
	pthread_mutex_unlock(&meta->lock);
	if (!err)
		err = carry_out(&checkpoint, rewrites, count);
	writer_destroy(&checkpoint.writer);
	if (err) {
		struct error reason;
		fail(&reason, err, "the metadata could not be written: %s", strerror(-err));
		meta_halt(meta, reason.text);
	}
	pthread_mutex_lock(&meta->lock);
	give_up_role(meta);
	return err;
}

/* With the lock held. */
static int await_role(struct meta *meta)
{
	while (meta->checkpointing)
		cond_wait(&meta->progress, &meta->lock);
	return refuses_changes(meta) ? -EROFS : 0;
}

int meta_rewrite(struct meta *meta, const struct key *keys, size_t count)
{
	pthread_mutex_lock(&meta->lock);
	int err = await_role(meta);
	if (!err && count && !demand_fits(meta, &(struct demand){ .changes = count }))
		err = checkpoint_run(meta, NULL, 0);
	if (!err)
		err = checkpoint_run(meta, keys, count);
	pthread_mutex_unlock(&meta->lock);
	return err;
}

int meta_checkpoint(struct meta *meta)
{
	if (!meta->pool)
		return 0;
	int err = meta->salvaging ? finish_salvage(meta) : meta_rewrite(meta, NULL, 0);
	/* The checkpoint has landed, whatever comes of this: what stays deferred is not lost. */
	if (!err)
		meta->pages.settle(meta->pages.context);
	return err;
}

int meta_barrier(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	uint64_t ended = meta->checkpoints_ended + meta->checkpointing;
	int err = journal_sync(meta, meta->caller_sequence);
	while (!err && meta->checkpoints_ended < ended)
		cond_wait(&meta->progress, &meta->lock);
	if (!err && meta->halted)
		err = -EROFS;
	pthread_mutex_unlock(&meta->lock);
	return err;
}

int meta_set_copies(struct meta *meta, unsigned copies, unsigned node_copies)
{
	if (!copies || node_copies < copies || node_copies > MAX_COPIES)
		return -EINVAL;
	pthread_mutex_lock(&meta->lock);
	if (!meta->root.generation) {
		meta->least_copies = copies;
		meta->copies = node_copies;
	}
	bool changed = meta->least_copies != copies || meta->copies != node_copies;
	int err = changed ? await_role(meta) : 0;
	/* What is waiting was admitted for the old number. */
	if (changed && !err)
		err = checkpoint_run(meta, NULL, 0);
	if (changed && !err) {
		meta->least_copies = copies;
		meta->copies = node_copies;
		meta->copies_changed = true;
		err = checkpoint_run(meta, NULL, 0);
	}
	pthread_mutex_unlock(&meta->lock);
	return err;
}

int meta_copies_settled(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	bool changed = meta->copies_changed;
	meta->copies_changed = false;
	pthread_mutex_unlock(&meta->lock);
	return changed ? meta_rewrite(meta, NULL, 0) : 0;
}

/* As checkpointer and writer, without the lock. A crash leaves either ring, whole. */
static int switch_ring(struct meta *meta, const struct ring *ring)
{
	unsigned all = (1U << ring->copies) - 1, good = all;
	int err = journal_copy(meta, ring, &good);
	if (!err && ring_flush(meta->pool, ring, good) != all)
		err = -EIO;
	return err ? err : journal_adopt(meta, ring);
}

static int move_ring(struct meta *meta, const struct ring *ring)
{
	struct journal *journal = &meta->journal;
	journal_seize(meta);
	int err = journal_write(meta);
	if (!err && ring->blocks < journal->ring.blocks &&
	    !journal_fits(meta, &(struct demand){ 0 }, ring->blocks / 2))
		err = -EAGAIN;
	if (!err) {
		meta->journal_limit = min_u64(ring->blocks, journal->ring.blocks);
		pthread_mutex_unlock(&meta->lock);
		err = switch_ring(meta, ring);
		pthread_mutex_lock(&meta->lock);
		meta->journal_limit = journal->ring.blocks;
	}
	journal_yield(meta);
	return err;
}

int meta_move_journal(struct meta *meta, const struct extent *journal, unsigned copies)
{
	struct ring ring = ring_of(journal, copies);
	if (meta->salvaging) {
		meta->journal.tail = meta->journal.head;
		meta->journal_limit = ring.blocks;
		return journal_adopt(meta, &ring);
	}
	pthread_mutex_lock(&meta->lock);
	int err = await_role(meta);
	if (!err) /* so that there is little to copy */
		err = checkpoint_run(meta, NULL, 0);
	if (!err) {
		meta->checkpointing = true;
		err = move_ring(meta, &ring);
		give_up_role(meta);
	}
	pthread_mutex_unlock(&meta->lock);
	return err;
}
