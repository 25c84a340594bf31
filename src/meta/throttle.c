/* A commit waits until memory, journal and free space can bear its checkpoint. */
#include "store.h"

enum {
	/* A node is closed only when the next item will not fit; less a share for its parents. */
	LEAST_NODE_FILL = (NODE_ROOM - MAX_VALUE_BYTES) * 15 / 16,
	/* Journal bytes for one copy of one node, if it is taken alone and replaces another. */
	NODE_JOURNAL_BYTES = 288,
	/* For urgent commits whose threads are already past meta_throttle(). */
	JOURNAL_SLACK_BLOCKS = 64,
};

static const struct demand no_demand;

static uint64_t nodes_added(const struct meta *meta, const struct demand *demand)
{
	return (meta->active.leaf_bytes + demand->bytes) / LEAST_NODE_FILL;
}

/* A leaf that is reached may split, or draw in its neighbour, and so may each node above it. */
uint64_t nodes_needed(const struct meta *meta, const struct demand *demand)
{
	uint64_t tree = meta->root.nodes + meta->frozen_need, height = meta->root.height;
	uint64_t leaves = 2 * (min_u64(meta->active.reach, meta->active.count) + demand->changes);
	uint64_t parents = min_u64(leaves * height, tree / 32);
	return min_u64(leaves + parents, tree * 3 / 2) + nodes_added(meta, demand) + height + 2;
}

bool journal_fits(const struct meta *meta, const struct demand *demand, uint64_t blocks)
{
	uint64_t nodes = meta->frozen_need + nodes_needed(meta, demand);
	uint64_t bytes = demand->bytes + nodes * meta->copies * NODE_JOURNAL_BYTES;
	return journal_used(&meta->journal) + frame_blocks(bytes) + JOURNAL_SLACK_BLOCKS <= blocks;
}

static struct page_room room_for(struct meta *meta, unsigned copies)
{
	if (!meta->pages.room)
		return (struct page_room){ .nodes = UINT64_MAX };
	return meta->pages.room(meta->pages.context, copies);
}

/* Growth leaves the reserve whole if it goes as expected, and half of it at the very worst. */
static bool nodes_fit(struct meta *meta, const struct demand *demand)
{
	struct page_room room = room_for(meta, meta->copies);
	uint64_t worst = meta->frozen_need + nodes_needed(meta, demand);
	if (!demand->grows)
		return worst <= room.nodes;
	return worst + room.reserve / 2 <= room.nodes &&
	       nodes_added(meta, demand) + room.reserve <= room.nodes;
}

bool demand_fits(struct meta *meta, const struct demand *demand)
{
	return meta->active.memory_bytes + demand->bytes <= meta->overlay_limit &&
	       journal_fits(meta, demand, meta->journal_limit) && nodes_fit(meta, demand);
}

/* A checkpoint always leaves its own changes behind; another just for those would gain nothing. */
static bool checkpoint_would_help(const struct meta *meta)
{
	return meta->caller_sequence > meta->tree_sequence || meta->unused.count;
}

bool checkpoint_is_due(struct meta *meta)
{
	if (!is_journalled(meta) || refuses_changes(meta) || meta->checkpointing ||
	    !checkpoint_would_help(meta))
		return false;
	return meta->active.memory_bytes > meta->overlay_limit / 2 ||
	       !journal_fits(meta, &no_demand, meta->journal_limit / 2) ||
	       nodes_needed(meta, &no_demand) > room_for(meta, meta->copies).nodes / 2;
}

/* ---- the survey: changes cluster, so counting the leaves that they reach often makes room ---- */

static bool worth_surveying(const struct meta *meta)
{
	const struct overlay *active = &meta->active;
	uint64_t reach = min_u64(active->reach, active->count);
	return !meta->checkpointing && !meta->surveying && meta->root.height > 1 &&
	       active->memory_bytes <= meta->overlay_limit / 2 &&
	       reach > active->surveyed_reach + active->surveyed_reach / 4 + 8;
}

/* Moves `key` to the start of the leaf after its own. Returns 0 if there is none. */
static int pass_leaf(struct meta *meta, const struct root *root, struct key *key)
{
	struct descent parent;
	int err = tree_descend(&meta->tree, root, key, 1, &parent);
	if (err)
		return err;
	unsigned next = node_route(parent.node, key) + 1;
	bool sibling = next < node_count(parent.node);
	*key = sibling ? node_key(parent.node, next) : parent.high;
	node_release(parent.node);
	return sibling || parent.has_high;
}

static void survey(struct meta *meta)
{
	struct root root = meta->root;
	uint64_t ended = meta->checkpoints_ended, estimate = meta->active.reach, leaves = 0;
	struct key key = { 0 };
	const struct change *change;
	int more = 1;
	meta->surveying = true;
	while (more > 0 && (change = overlay_seek(&meta->active, &key, false))) {
		key = change->key;
		leaves++;
		pthread_mutex_unlock(&meta->lock);
		more = pass_leaf(meta, &root, &key);
		pthread_mutex_lock(&meta->lock);
	}
	meta->surveying = false;
	pthread_cond_broadcast(&meta->progress);
	if (meta->checkpointing || meta->checkpoints_ended != ended)
		return;
	if (more >= 0)
		meta->active.reach -= estimate - min_u64(leaves, estimate);
	meta->active.surveyed_reach = more >= 0 ? leaves : estimate;
}

/* ---- waiting ---- */

static int settle_space(struct meta *meta)
{
	pthread_mutex_unlock(&meta->lock);
	int err = meta->pages.settle(meta->pages.context);
	pthread_mutex_lock(&meta->lock);
	return err;
}

/* The room that is lacking may be on a disk that is only away. */
static void await_disks(struct meta *meta)
{
	pthread_mutex_unlock(&meta->lock);
	pool_await_disks(meta->pool);
	pthread_mutex_lock(&meta->lock);
}

/*
 * With nothing left to wait for, go by the likely need and not the worst case. But fail even an
 * accepted write rather than use the space that deleting files needs.
 */
static int check_likely_need(struct meta *meta, const struct demand *demand)
{
	struct page_room room = room_for(meta, demand->grows ? meta->copies : 1);
	uint64_t kept = demand->grows ? room.reserve : room.reserve / 2;
	bool adds = demand->grows || demand->only_adds;
	bool fits = !adds || nodes_added(meta, demand) + kept <= room.nodes;
	return fits ? 0 : pool_lack_of_room(meta->pool);
}

int wait_for_room(struct meta *meta, const struct demand *demand)
{
	assert_held(&meta->lock);
	const struct journal *journal = &meta->journal;
	bool may_settle = demand->may_settle, checkpointed = false, barring = false;
	bool awaited = false;
	int err = 0;
	while (!err && is_journalled(meta) && !refuses_changes(meta)) {
		bool my_turn = barring || !meta->barred;
		if (frame_blocks(journal->open.bytes) > ring_frame_limit(&journal->ring)) {
			err = journal_sync(meta, meta->sequence);
		} else if (my_turn && demand_fits(meta, demand)) {
			break;
		} else if (!my_turn || meta->checkpointing || meta->surveying) {
			cond_wait(&meta->progress, &meta->lock);
		} else if (worth_surveying(meta)) {
			survey(meta);
		} else if (may_settle && !barring && !nodes_fit(meta, demand)) {
			may_settle = false;
			err = settle_space(meta);
		} else if (checkpoint_would_help(meta)) {
			/* Smaller commits got in during the last one, and could do so for ever. */
			meta->barred = barring = checkpointed;
			checkpointed = true;
			err = checkpoint_run(meta, NULL, 0);
		} else {
			err = check_likely_need(meta, demand);
			if (!err || awaited)
				break;
			awaited = true;
			await_disks(meta);
			err = 0;
		}
	}
	if (barring) {
		meta->barred = false;
		pthread_cond_broadcast(&meta->progress);
	}
	return !err && refuses_changes(meta) ? -EROFS : err;
}

static int lock_and_wait_for_room(struct meta *meta, const struct demand *demand)
{
	pthread_mutex_lock(&meta->lock);
	int err = wait_for_room(meta, demand);
	pthread_mutex_unlock(&meta->lock);
	return err;
}

int meta_throttle(struct meta *meta)
{
	return lock_and_wait_for_room(meta, &no_demand);
}

int meta_spare_reserve(struct meta *meta)
{
	int err = lock_and_wait_for_room(meta, &(struct demand){ .grows = true });
	return err == -ENOSPC ? 0 : err;
}

int meta_check_room(struct meta *meta, uint64_t bytes)
{
	struct demand demand = { .changes = 1, .bytes = bytes, .grows = true, .may_settle = true };
	return lock_and_wait_for_room(meta, &demand);
}

bool meta_crowded(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	uint64_t blocks = meta->journal_limit;
	bool crowded = is_journalled(meta) && (journal_used(&meta->journal) > blocks * 3 / 4 ||
					       !journal_fits(meta, &no_demand, blocks));
	pthread_mutex_unlock(&meta->lock);
	return crowded;
}

bool meta_wants_checkpoint(struct meta *meta)
{
	pthread_mutex_lock(&meta->lock);
	if (checkpoint_is_due(meta) && worth_surveying(meta))
		survey(meta);
	bool due = meta->woken = checkpoint_is_due(meta);
	pthread_mutex_unlock(&meta->lock);
	return due;
}
