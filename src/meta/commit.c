/* Commits: into the journal's open frame and the active overlay, at once. */
#include "store.h"

/* So many changes are a part of long work, such as deleting a large file. */
enum { LONG_WORK_CHANGES = 128 };

/* The checkpointer's own changes go on during a suspension, so that it can end one. */
static bool refuses(const struct meta *meta, bool checkpointers_own)
{
	return refuses_changes(meta) && !(checkpointers_own && meta->suspended);
}

/* With the lock held. Leaves in the transaction the changes that are to be freed. */
static int apply(struct meta *meta, struct txn *txn, uint64_t stamp, uint32_t flags)
{
	struct journal *journal = &meta->journal;
	if (is_journalled(meta)) {
		uint64_t blocks =
			frame_blocks(journal->open.bytes + sizeof(struct ondisk_txn) + txn->bytes);
		if (journal->head.place - journal->tail.place + blocks > meta->journal_limit)
			return -ENOSPC;
		int err = frame_append(&journal->open, txn, meta->sequence + 1, stamp, flags);
		if (err)
			return err;
	}
	meta->sequence++;
	for (struct change *change = txn->first; meta->gaps.count && change;
	     change = change->next[0])
		if (change->kind != CHANGE_DELETE)
			gaps_fill(&meta->gaps, &change->key);
	bool bottom = !meta->root.height && !meta->frozen.count;
	txn->first = overlay_apply(&meta->active, txn->first, bottom);
	return 0;
}

/* Notes a caller's commit, and says whether the background thread has to hear of it. */
static bool finds_work(struct meta *meta, bool sync_was_due)
{
	bool first_unsynced = meta->caller_sequence <= meta->journal.synced;
	meta->caller_sequence = meta->sequence;
	if (!meta->wake || !is_journalled(meta))
		return false;
	bool newly_due = !meta->woken && checkpoint_is_due(meta);
	meta->woken |= newly_due;
	return first_unsynced || newly_due || (!sync_was_due && sync_is_due(meta));
}

static bool only_adds(const struct txn *txn)
{
	enum { SMALL_BYTES = 256 };
	for (const struct change *change = txn->first; change; change = change->next[0])
		if (change->kind == CHANGE_DELETE)
			return false;
	return txn->bytes > SMALL_BYTES;
}

int meta_commit(struct meta *meta, struct txn *txn, enum commit_kind kind)
{
	struct demand demand = { txn->count, txn->bytes, kind == COMMIT_GROWS, only_adds(txn),
				 .may_settle = true };
	void (*wake)(void *context) = NULL;
	int err = txn->error;
	if (txn->count >= LONG_WORK_CHANGES)
		about_to_wait();
	pthread_mutex_lock(&meta->lock);
	if (!err && refuses(meta, kind == COMMIT_PAGES))
		err = -EROFS;
	if (!err && txn->count) {
		if (kind == COMMIT_GROWS || kind == COMMIT_RESERVED)
			err = wait_for_room(meta, &demand);
		bool sync_was_due = sync_is_due(meta);
		if (!err)
			err = apply(meta, txn, 0, 0);
		if (!err && kind != COMMIT_PAGES && finds_work(meta, sync_was_due))
			wake = meta->wake;
	}
	void *context = meta->wake_context;
	pthread_mutex_unlock(&meta->lock);
	txn_abort(txn);
	if (wake)
		wake(context);
	return err;
}

int commit_stamped(struct meta *meta, struct txn *txn, uint64_t stamp, uint32_t flags)
{
	pthread_mutex_lock(&meta->lock);
	int err = refuses(meta, true) ? -EROFS : txn->error;
	if (!err)
		err = apply(meta, txn, stamp, flags);
	pthread_mutex_unlock(&meta->lock);
	txn_abort(txn);
	return err;
}

void meta_set_waker(struct meta *meta, void (*wake)(void *context), void *context)
{
	pthread_mutex_lock(&meta->lock);
	meta->wake = wake;
	meta->wake_context = context;
	pthread_mutex_unlock(&meta->lock);
}
