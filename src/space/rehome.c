/* Moving metadata: the journal and the nodes get their copies, apart, on disks that are online. */
#include "internal.h"

#include <stdlib.h>

enum {
	JOURNAL_SHARE_OF_ARRAY = 64,
	JOURNAL_SHARE_OF_DISK = 8,
	OUTGROWN_FACTOR = 4,
	NODES_PER_STEP = 16384,
};

/* The physical disks that this many copies can lie on. */
static unsigned spread_possible(struct pool *pool, const struct ranking *ranking, unsigned copies)
{
	struct disk_set disks = { 0 };
	for (unsigned i = 0; i < ranking->count; i++)
		disk_set_add(&disks, ranking->disks[i]);
	return (unsigned)min_u64(copies, pool_count_physical(pool, &disks));
}

/* ---- the journal ---- */

uint64_t ideal_journal_blocks(struct pool *pool, const struct ranking *ranking, unsigned copies)
{
	uint64_t blocks = ranked_blocks(pool, ranking) / JOURNAL_SHARE_OF_ARRAY;
	for (unsigned i = 0; i < copies && i < ranking->count; i++)
		blocks = min_u64(blocks,
				 pool_disk_blocks(pool, ranking->disks[i]) / JOURNAL_SHARE_OF_DISK);
	return min_u64(max_u64(blocks, MIN_JOURNAL_BLOCKS), MAX_JOURNAL_BLOCKS);
}

void note_journal(struct space *space)
{
	struct meta_status status;
	meta_status(space->meta, &status);
	memcpy(space->journal, status.journal, sizeof(status.journal));
}

/* There is a place, since return_unused() has left no more than the journal's copies. */
static void note_taken(struct space *space, struct extent taken)
{
	struct extent *place = space->journal;
	while (place->blocks)
		place++;
	*place = taken;
}

/* Frees the noted extents that are not the journal. It may lose a copy at any moment. */
static int return_unused(struct space *space)
{
	struct meta_status status;
	meta_status(space->meta, &status);
	for (size_t i = 0; i < COUNT_OF(space->journal); i++) {
		struct extent *extent = &space->journal[i];
		if (!extent->blocks || is_journal(&status, *extent))
			continue;
		int err = space_return(space, *extent);
		if (err)
			return err;
		extent->blocks = 0;
	}
	return 0;
}

struct journal_plan {
	struct ranking ranking;
	struct pool *pool;
	unsigned needed, wanted, count; /* those beyond `needed` must cost no speed and no size */
	struct extent copies[MAX_COPIES];
};

static bool has_place(const struct journal_plan *plan, unsigned disk)
{
	struct disk_set disks = { 0 };
	for (unsigned copy = 0; copy < plan->count; copy++)
		disk_set_add(&disks, plan->copies[copy].disk);
	if (plan->count == plan->wanted || (disk_set_has(&disks, disk) && plan->ranking.count > 1))
		return false;
	disk_set_add(&disks, disk);
	unsigned copies = plan->count < plan->needed ? plan->needed : plan->wanted;
	unsigned still_to_place = copies - plan->count - 1;
	return pool_count_physical(plan->pool, &disks) + still_to_place >=
	       spread_possible(plan->pool, &plan->ranking, copies);
}

/* Whether enough faster disks have a copy, or room for one. Every commit waits for the slowest. */
static bool is_outclassed(struct space *space, const struct meta_status *status,
			  const struct journal_plan *plan, unsigned disk)
{
	struct disk_set faster = { 0 };
	for (unsigned i = 0; i < plan->ranking.count; i++) {
		unsigned other = plan->ranking.disks[i];
		struct space_status room;
		space_status(space, other, &room);
		bool can_hold = room.largest >= status->journal_blocks;
		for (unsigned copy = 0; copy < status->journal_copies; copy++)
			can_hold |= status->journal[copy].disk == other;
		if (can_hold && is_clearly_faster(space->pool, other, disk))
			disk_set_add(&faster, other);
	}
	return pool_count_physical(space->pool, &faster) >= plan->needed;
}

static void keep_copies(struct space *space, const struct meta_status *status,
			struct journal_plan *plan)
{
	for (const struct extent *copy = status->journal;
	     copy < status->journal + status->journal_copies; copy++)
		if (takes_extents(space, copy->disk) && has_place(plan, copy->disk) &&
		    !is_outclassed(space, status, plan, copy->disk))
			plan->copies[plan->count++] = *copy;
}

static int take_copies(struct space *space, uint64_t blocks, struct journal_plan *plan)
{
	for (unsigned i = 0; i < plan->ranking.count; i++) {
		struct space_request request = { plan->ranking.disks[i], .blocks = blocks };
		if (plan->count >= plan->needed &&
		    ranked_alike(space->pool, &plan->ranking, plan->needed, i + 1) <= i)
			break;
		int err = 0;
		while (!err && has_place(plan, request.disk)) {
			err = space_take(space, &request, &plan->copies[plan->count]);
			if (!err)
				note_taken(space, plan->copies[plan->count++]);
		}
		if (err && err != -ENOSPC)
			return err;
	}
	return plan->count >= plan->needed ? 0 : -ENOSPC;
}

static int move_journal(struct space *space, const struct meta_status *status,
			struct journal_plan plan, uint64_t blocks)
{
	if (blocks == status->journal_blocks)
		keep_copies(space, status, &plan);
	unsigned kept = plan.count;
	int err = take_copies(space, blocks, &plan);
	if (!err && plan.count == kept && kept == status->journal_copies)
		return 0;
	if (!err)
		err = meta_move_journal(space->meta, plan.copies, plan.count);
	int cleanup = return_unused(space);
	share_floors(space);
	if (cleanup)
		return cleanup == -ENOSPC ? -EIO : cleanup; /* no other size may be tried now */
	return err == -EAGAIN ? -ENOSPC : err;
}

/* Keeps its size if it can, unless the array has outgrown that; a full array gets a smaller one. */
int space_rehome_journal(struct space *space)
{
	struct meta_status status;
	struct journal_plan plan = { .pool = space->pool };
	lock_may_wait(&space->journal_lock);
	int err = return_unused(space);
	meta_status(space->meta, &status);
	pthread_mutex_lock(&space->lock);
	plan.ranking = space->ranking;
	pthread_mutex_unlock(&space->lock);
	plan.needed = copies_possible(status.copies, plan.ranking.count);
	plan.wanted = (unsigned)max_u64(plan.needed, ranked_alike(space->pool, &plan.ranking,
								  plan.needed, status.node_copies));
	uint64_t ideal = ideal_journal_blocks(space->pool, &plan.ranking, plan.wanted);
	if (!err)
		err = -ENOSPC;
	if (err == -ENOSPC && plan.wanted && ideal >= OUTGROWN_FACTOR * status.journal_blocks)
		err = move_journal(space, &status, plan, ideal);
	for (uint64_t blocks = status.journal_blocks; err == -ENOSPC && plan.wanted;
	     blocks = max_u64(blocks / 2, MIN_JOURNAL_BLOCKS)) {
		err = move_journal(space, &status, plan, blocks);
		if (blocks == MIN_JOURNAL_BLOCKS)
			break;
	}
	pthread_mutex_unlock(&space->journal_lock);
	return err;
}

/* ---- nodes ---- */

struct misplaced {
	struct space *space;
	unsigned copies, disks, physical_disks; /* that each node should have, and lie on */
	size_t count, most;
	struct key keys[MAX_REWRITES];
};

static bool is_placed(const struct misplaced *misplaced, const struct node_report *node)
{
	struct disk_set disks = { 0 };
	for (unsigned copy = 0; copy < node->copies; copy++) {
		unsigned disk = address_disk(node->addresses[copy]);
		if (!takes_extents(misplaced->space, disk))
			return false;
		disk_set_add(&disks, disk);
	}
	return node->copies == misplaced->copies && disk_set_count(&disks) == misplaced->disks &&
	       pool_count_physical(misplaced->space->pool, &disks) >= misplaced->physical_disks;
}

/* A node that cannot be read cannot be moved: trying would fail the checkpoint. */
static int note_misplaced(void *context, const struct node_report *node)
{
	struct misplaced *misplaced = context;
	if (is_placed(misplaced, node))
		return 0;
	if (misplaced->count == misplaced->most)
		return -EAGAIN;
	int err = meta_probe(misplaced->space->meta, node->first);
	if (!err)
		misplaced->keys[misplaced->count++] = node->first;
	return err == -EIO ? 0 : err;
}

static int rehome_nodes(struct space *space, struct key *cursor)
{
	struct misplaced *misplaced = mem_alloc(sizeof(*misplaced));
	if (!misplaced)
		return -ENOMEM;
	pthread_mutex_lock(&space->lock);
	unsigned online = space->ranking.count, copies = copies_possible(space->copies, online);
	misplaced->physical_disks = spread_possible(space->pool, &space->ranking, copies);
	pthread_mutex_unlock(&space->lock);
	misplaced->space = space;
	misplaced->copies = copies;
	misplaced->disks = (unsigned)min_u64(copies, online);
	misplaced->count = 0;
	misplaced->most = min_u64(pages_room(space, copies).nodes / 4, MAX_REWRITES);

	struct key next = *cursor;
	int more = meta_walk(space->meta, WALK_POINTERS, &next, NODES_PER_STEP, note_misplaced,
			     misplaced);
	if (more == -EAGAIN)
		more = misplaced->count && key_compare(&next, cursor) ? 1 : -ENOSPC;
	int err = more < 0 ? more : 0;
	if (!err && misplaced->count)
		err = meta_rewrite(space->meta, misplaced->keys, misplaced->count);
	if (!err)
		*cursor = next;
	free(misplaced);
	return err ? err : more;
}

int space_rehome_metadata(struct space *space, unsigned copies, struct key *cursor)
{
	if (!space->pool)
		return 0;
	int err = adopt_copies(space, copies);
	if (err < 0)
		return err;
	if (err)
		*cursor = (struct key){ 0 };
	err = 0;
	share_floors(space);
	/* The journal comes first; if it finds no room, it is tried again when the nodes are done.
	 */
	if (!key_compare(cursor, &(struct key){ 0 }))
		err = space_rehome_journal(space);
	if (!err || err == -ENOSPC)
		err = rehome_nodes(space, cursor);
	if (!err)
		err = space_rehome_journal(space);
	return err ? err : meta_copies_settled(space->meta);
}
