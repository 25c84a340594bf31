/* Work on the journal's copies as a whole: moving them, and scrubbing them. */
#include "store.h"

/* As checkpointer and writer, without the lock. A crash leaves either ring, whole. */
static int switch_ring(struct meta *meta, const struct ring *ring)
{
	struct ring_copying copying = { .target = ring, .wait = WAIT_FOR_NONE };
	int err = journal_copy(meta, &copying);
	if (!err && copying.copies != (1U << ring->copies) - 1)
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
	int err = await_checkpointer(meta);
	if (!err) /* so that there is little to copy */
		err = checkpoint_run(meta, NULL, 0);
	if (!err) {
		meta->checkpointing = true;
		err = move_ring(meta, &ring);
		end_checkpointer(meta);
	}
	pthread_mutex_unlock(&meta->lock);
	return err;
}

/* As checkpointer, with the lock held, which it lets go of. */
static int compare_copies(struct meta *meta, uint64_t *repaired)
{
	journal_seize(meta);
	struct ring ring = meta->journal.ring;
	struct ring_copying copying = { .target = &ring, .wait = WAIT_FOR_NONE };
	int err = journal_write(meta);
	pthread_mutex_unlock(&meta->lock);
	if (!err)
		err = journal_copy(meta, &copying);
	*repaired += copying.written_blocks;
	if (!err && copying.copies != (1U << ring.copies) - 1)
		err = -EIO;
	pthread_mutex_lock(&meta->lock);
	journal_yield(meta);
	return err;
}

/* A checkpoint leaves no old frame alive: that is quicker for many, and mends what no copy can. */
int meta_scrub_journal(struct meta *meta, uint64_t *repaired)
{
	enum { MOST_COMPARED_BLOCKS = 8 * MIB / BLOCK_BYTES };
	pthread_mutex_lock(&meta->lock);
	int err = await_checkpointer(meta);
	if (!err && journal_used(&meta->journal) > MOST_COMPARED_BLOCKS)
		err = checkpoint_run(meta, NULL, 0);
	if (!err) {
		meta->checkpointing = true;
		err = compare_copies(meta, repaired);
		end_checkpointer(meta);
	}
	if (err == -EIO && !refuses_changes(meta))
		err = checkpoint_run(meta, NULL, 0);
	pthread_mutex_unlock(&meta->lock);
	return err;
}
