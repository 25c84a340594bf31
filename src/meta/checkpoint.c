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
	bool books_closed;
};

/* A second try starts from the same root, and frees the places that the first one took. */
static int start_writer_anew(struct checkpoint *checkpoint)
{
	struct meta *meta = checkpoint->meta;
	struct node_writer *writer = &checkpoint->writer;
	int err;
	PERSIST(err, vec_reserve(&meta->unused, meta->unused.count + writer->taken.count));
	if (err)
		return err;
	vec_for_each(extent, &writer->taken)
		meta->unused.at[meta->unused.count++] = *extent;
	writer_destroy(writer);
	*writer = (struct node_writer){ .meta = meta,
					.generation = writer->generation,
					.copies = writer->copies,
					.expected = writer->expected };
	checkpoint->root = current_root(meta);
	return 0;
}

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
		if (!err) /* if this fails, so does the sync after the last piece */
			sync_frame(checkpoint->meta, false);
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
	if (err)
		meta_halt(meta, "a checkpoint could not be entered in the journal");
	checkpoint->books_closed = !err;
	return err;
}

/* Whether some new node lies on fewer disks than it should, and than the array has. */
static bool left_nodes_short(const struct checkpoint *checkpoint)
{
	struct pool *pool = checkpoint->meta->pool;
	unsigned members = 0, spread = checkpoint->writer.least_spread;
	for (unsigned disk = 0; disk < pool_disk_limit(pool); disk++)
		members += pool_state(pool, disk) != DISK_ABSENT;
	return spread && spread < min_u64(checkpoint->writer.copies, members);
}

/* Step 5. A crash leaves either root, and the journal is whole for both. */
static int publish(struct checkpoint *checkpoint)
{
	struct meta *meta = checkpoint->meta;
	lock_may_wait(&meta->publish_lock);
	struct ondisk_root root = meta->published;
	root.tree = checkpoint->root.pointer;
	root.tree_height = checkpoint->root.height;
	root.copies = checkpoint->least_copies;
	root.node_copies = checkpoint->writer.copies;
	root.copies_changed = checkpoint->copies_changed || left_nodes_short(checkpoint);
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
	meta->copies_changed |= left_nodes_short(checkpoint);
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

/* Steps 2 and 3. The new nodes lie in held space, which no root refers to. */
static int write_tree_once(struct checkpoint *checkpoint, const struct key *rewrites, size_t count)
{
	struct meta *meta = checkpoint->meta;
	int err;
	PERSIST(err, write_home(meta));
	checkpoint->writer.mark = pool_mark(meta->pool);
	if (!err)
		err = tree_merge(&checkpoint->writer, meta->frozen.heads[0], rewrites, count,
				 &checkpoint->root);
	return err ? err : writer_finish(&checkpoint->writer);
}

static int write_tree(struct checkpoint *checkpoint, const struct key *rewrites, size_t count)
{
	struct meta *meta = checkpoint->meta;
	for (unsigned tries = 0;; tries++) {
		int err = write_tree_once(checkpoint, rewrites, count);
		bool disks_left = pool_mark(meta->pool) != checkpoint->writer.mark;
		if (!err)
			return 0;
		if (start_writer_anew(checkpoint)) {
			meta_halt(meta, "there was no memory for a checkpoint");
			return err;
		}
		if (give_unused(meta) || !disks_left || tries == MOST_REWRITES_AFTER_LOSS)
			return err;
	}
}

/* After an error it can be called again, and goes on where it was. */
static int carry_out(struct checkpoint *checkpoint, const struct key *rewrites, size_t count)
{
	int err = checkpoint->books_closed ? 0 : write_tree(checkpoint, rewrites, count);
	if (!err && !checkpoint->books_closed)
		err = close_books(checkpoint);
	if (!err)
		err = sync_frame(checkpoint->meta, true);
	if (!err)
		err = publish(checkpoint);
	if (!err)
		land(checkpoint);
	return err;
}

void checkpoint_free(struct checkpoint *checkpoint)
{
	if (checkpoint)
		writer_destroy(&checkpoint->writer);
	free(checkpoint);
}

/* The overlay stays frozen, so no other checkpoint can run before this one has landed. */
static void set_aside(struct checkpoint *checkpoint, int err)
{
	struct meta *meta = checkpoint->meta;
	log_error("a checkpoint has failed: %s", strerror(-err));
	suspend(meta, "the metadata could not be written");
	PERSIST(err, (meta->unfinished = mem_alloc(sizeof(*checkpoint))) ? 0 : -ENOMEM);
	if (meta->unfinished) {
		*meta->unfinished = *checkpoint;
		return;
	}
	writer_destroy(&checkpoint->writer);
	meta_halt(meta, "there was no memory for a checkpoint");
}

void end_checkpointer(struct meta *meta)
{
	meta->checkpointing = meta->woken = false;
	meta->checkpoints_ended++;
	pthread_cond_broadcast(&meta->progress);
}

int checkpoint_run(struct meta *meta, const struct key *rewrites, size_t count)
{
	if (!meta->pages.take)
		return -EINVAL;
	if (meta->unfinished)
		return -EROFS;
	about_to_wait();
	struct checkpoint checkpoint = { .meta = meta, .stamp = random_stamp() };
	meta->checkpointing = true;
	int err = freeze(&checkpoint, count);
	pthread_mutex_unlock(&meta->lock);
	if (!err)
		err = carry_out(&checkpoint, rewrites, count);
	if (err) {
		set_aside(&checkpoint, err);
	} else {
		writer_destroy(&checkpoint.writer);
		err = give_unused(meta);
	}
	pthread_mutex_lock(&meta->lock);
	end_checkpointer(meta);
	return err;
}

/* As checkpointer, with the lock held, which it lets go of. */
static int finish_interrupted_work(struct meta *meta)
{
	journal_seize(meta);
	int err = journal_mend(meta);
	journal_yield(meta);
	if (err || !meta->unfinished)
		return err;
	pthread_mutex_unlock(&meta->lock);
	err = carry_out(meta->unfinished, NULL, 0);
	if (!err) {
		checkpoint_free(meta->unfinished);
		meta->unfinished = NULL;
		err = give_unused(meta);
	}
	pthread_mutex_lock(&meta->lock);
	return err;
}

int meta_resume(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	await_checkpointer(meta);
	bool resumed = false;
	if (meta->suspended) {
		meta->checkpointing = true;
		resumed =
			!finish_interrupted_work(meta) && meta->suspended && !meta->journal.broken;
		end_checkpointer(meta);
	}
	if (resumed) {
		meta->halted = NULL;
		meta->suspended = false;
	}
	int err = refuses_changes(meta) ? -EROFS : 0;
	pthread_mutex_unlock(&meta->lock);
	if (resumed)
		log_notice("the array is writable again");
	return err;
}

int await_checkpointer(struct meta *meta)
{
	while (meta->checkpointing)
		cond_wait(&meta->progress, &meta->lock);
	return refuses_changes(meta) ? -EROFS : 0;
}

int meta_rewrite(struct meta *meta, const struct key *keys, size_t count)
{
	pthread_mutex_lock(&meta->lock);
	int err = await_checkpointer(meta);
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
	int err = changed ? await_checkpointer(meta) : 0;
	/* What is waiting was given room for the old number. */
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
