/* The page source and sink (Borgwardt, section 5.1.2), and the floors that keep the source full. */
#include "internal.h"

enum {
	FLOOR_SHARE = 256, /* of the array, for each copy */
	LEAST_FLOOR_BLOCKS = 4 * MIB / BLOCK_BYTES,
	RESERVE_SHARE = 4, /* of the floor is for removal alone */
	/* Of a node that is half full of pointers. */
	LEAST_BRANCHING =
		NODE_BYTES / 2 / (sizeof(struct ondisk_slot) + sizeof(struct ondisk_pointer)),
	NEAR_CANDIDATES = 16,
};

unsigned page_source_bound(uint64_t pages, unsigned branching)
{
	unsigned height = 0;
	for (uint64_t extents = div_up(pages, 2); extents > 1; extents = div_up(extents, branching))
		height++;
	return 2 * height;
}

/* ---- floors ---- */

/* Measured speeds vary, and below this the difference does not matter to anyone. */
static const double SLOWEST_EQUAL = 2, NOISE_SECONDS = 200e-6;

static double seconds_per_node(struct pool *pool, unsigned disk)
{
	struct speed speed = pool_speed(pool, disk);
	return NOISE_SECONDS + speed.position_seconds +
	       (speed.bytes_per_second > 0 ? NODE_BYTES / speed.bytes_per_second : 0);
}

bool is_clearly_faster(struct pool *pool, unsigned disk, unsigned other)
{
	return seconds_per_node(pool, disk) * SLOWEST_EQUAL < seconds_per_node(pool, other);
}

/* Copies go to the head of the ranking, so further partitions of a physical disk go to its end. */
static void demote_siblings(struct pool *pool, struct ranking *ranking)
{
	struct disk_set seen = { 0 };
	uint8_t siblings[MAX_DISKS];
	unsigned kept = 0, demoted = 0;
	for (unsigned i = 0; i < ranking->count; i++) {
		uint8_t disk = ranking->disks[i];
		if (disk_set_has(&seen, pool_physical_disk(pool, disk)))
			siblings[demoted++] = disk;
		else
			ranking->disks[kept++] = disk;
		disk_set_add(&seen, pool_physical_disk(pool, disk));
	}
	memcpy(ranking->disks + kept, siblings, demoted);
}

void rank_for_metadata(struct pool *pool, const struct disk_set *favoured, struct ranking *ranking)
{
	double seconds[MAX_DISKS];
	uint64_t merit[MAX_DISKS];
	struct disk_set left = { 0 };
	for (unsigned disk = 0, limit = pool_disk_limit(pool); disk < limit; disk++) {
		if (!pool_takes_extents(pool, disk))
			continue;
		disk_set_add(&left, disk);
		seconds[disk] = seconds_per_node(pool, disk);
		merit[disk] = pool_disk_blocks(pool, disk) | (uint64_t)disk_set_has(favoured, disk)
								     << 63;
	}
	for (ranking->count = 0; disk_set_count(&left);) {
		unsigned fastest = disk_set_next(&left, 0), best = MAX_DISKS;
		disk_set_for_each(disk, &left)
			if (seconds[disk] < seconds[fastest])
				fastest = disk;
		disk_set_for_each(disk, &left)
			if (seconds[disk] <= seconds[fastest] * SLOWEST_EQUAL &&
			    (best == MAX_DISKS || merit[disk] > merit[best]))
				best = disk;
		ranking->disks[ranking->count++] = best;
		disk_set_remove(&left, best);
	}
	demote_siblings(pool, ranking);
}

unsigned ranked_alike(struct pool *pool, const struct ranking *ranking, unsigned least,
		      unsigned most)
{
	unsigned count = 0;
	for (double slowest = 0; count < most && count < ranking->count; count++) {
		double seconds = seconds_per_node(pool, ranking->disks[count]);
		if (count >= least && seconds > slowest * SLOWEST_EQUAL)
			break;
		slowest = seconds > slowest ? seconds : slowest;
	}
	return count;
}

uint64_t ranked_blocks(struct pool *pool, const struct ranking *ranking)
{
	uint64_t blocks = 0;
	for (unsigned i = 0; i < ranking->count; i++)
		blocks += pool_disk_blocks(pool, ranking->disks[i]);
	return blocks;
}

/* What each copy can have of these amounts, one for each online disk. */
static uint64_t each_copy(const uint64_t *amounts, unsigned count, unsigned copies)
{
	copies = copies_possible(copies, count);
	return count == 1 ? amounts[0] / copies : kept_apart(amounts, count, copies);
}

/* Floors go first where the room really is, so that sharing them out again never loses any. */
static void lay_floors(struct space *space, uint64_t floor)
{
	const struct ranking *ranking = &space->ranking;
	uint64_t left = floor * copies_possible(space->copies, ranking->count);
	uint64_t most = ranking->count == 1 ? left : floor;
	for (unsigned disk = 0; disk < space->disk_limit; disk++)
		space->disks[disk].floor = 0;
	for (unsigned pass = 0; pass < 2; pass++) {
		for (unsigned i = 0; i < ranking->count; i++) {
			struct disk_space *disk = &space->disks[ranking->disks[i]];
			uint64_t limit = min_u64(most, disk->tally.blocks / 2);
			if (!pass)
				limit = min_u64(limit, disk->tally.bulk);
			uint64_t more = min_u64(limit - disk->floor, left);
			disk->floor += more;
			left -= more;
		}
	}
}

void share_floors(struct space *space)
{
	if (!space->pool)
		return;
	struct meta_status status;
	struct disk_set journal = { 0 };
	struct ranking ranking;
	meta_status(space->meta, &status);
	for (unsigned copy = 0; copy < status.journal_copies; copy++)
		disk_set_add(&journal, status.journal[copy].disk);
	rank_for_metadata(space->pool, &journal, &ranking);
	uint64_t blocks = ranked_blocks(space->pool, &ranking), floors[MAX_DISKS];

	pthread_mutex_lock(&space->lock);
	space->ranking = ranking;
	space->copies = status.node_copies;
	lay_floors(space, max_u64(blocks / FLOOR_SHARE, LEAST_FLOOR_BLOCKS));
	for (unsigned i = 0; i < ranking.count; i++)
		floors[i] = space->disks[ranking.disks[i]].floor;
	/* A removal frees space, and even that can split the free trees up to their roots. */
	space->reserve_nodes =
		each_copy(floors, ranking.count, status.node_copies) / NODE_BLOCKS / RESERVE_SHARE +
		page_source_bound(blocks, LEAST_BRANCHING);
	update_shortfall(space);
	pthread_mutex_unlock(&space->lock);
}

void refresh_floors(struct space *space)
{
	if (!space->pool)
		return;
	unsigned online = 0, still_online = 0;
	pthread_mutex_lock(&space->lock);
	for (unsigned disk = 0; disk < space->disk_limit; disk++)
		online += takes_extents(space, disk);
	for (unsigned i = 0; i < space->ranking.count; i++)
		still_online += takes_extents(space, space->ranking.disks[i]);
	bool changed = online > still_online || still_online < space->ranking.count;
	pthread_mutex_unlock(&space->lock);
	if (changed)
		share_floors(space);
}

/* ---- the source ---- */

/*
 * With the space's lock held. Any disk may get all the promised data, and each bulk extent may end
 * in a few blocks that make no node.
 */
static uint64_t nodes_on(const struct space *space, const struct disk_space *disk)
{
	uint64_t bulk = disk->tally.bulk;
	uint64_t kept = min_u64(bulk, disk->floor);
	kept -= min_u64(kept, space->shortfall);
	bulk = max_u64(bulk - min_u64(bulk, max_u64(disk->incoming, space->promised)), kept);
	uint64_t waste = min_u64((NODE_BLOCKS - 1) * disk->tally.extents, bulk);
	return max_u64((bulk - waste) / NODE_BLOCKS, bulk / (2 * NODE_BLOCKS - 1));
}

struct page_room pages_room(void *context, unsigned copies)
{
	struct space *space = context;
	uint64_t nodes[MAX_DISKS];
	unsigned count = 0;
	pthread_mutex_lock(&space->lock);
	for (unsigned disk = 0; disk < space->disk_limit; disk++)
		if (takes_extents(space, disk) && space->disks[disk].tally.blocks)
			nodes[count++] = nodes_on(space, &space->disks[disk]);
	struct page_room room = { each_copy(nodes, count, copies), space->reserve_nodes };
	pthread_mutex_unlock(&space->lock);
	return room;
}

static uint64_t longest_free(const struct tally *tally)
{
	return max_u64(tally->longest[BULK].blocks, tally->longest[SLIVER].blocks);
}

/* How much a copy of a node settles for. Each level allows what those before it do. */
enum leeway { OTHER_PHYSICAL_DISK, OTHER_MEMBER, LAST_RESORT };

static bool beside_a_copy(struct space *space, const struct extent *runs, unsigned disk)
{
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		if (runs[copy].blocks && pool_physical_disk(space->pool, runs[copy].disk) ==
						 pool_physical_disk(space->pool, disk))
			return true;
	return false;
}

/* Whether a copy may go here: not beside another, unless the only disk has just one. */
static bool open_to_copy(struct space *space, const struct extent *runs, unsigned disk,
			 enum leeway leeway)
{
	if (leeway == OTHER_PHYSICAL_DISK && beside_a_copy(space, runs, disk))
		return false;
	const struct tally *tally = &space->disks[disk].tally;
	unsigned sharing = 0;
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		sharing += runs[copy].blocks && runs[copy].disk == disk;
	bool lone = space->ranking.count == 1 && space->ranking.disks[0] == disk;
	return sharing <= (unsigned)lone && longest_free(tally) >= NODE_BLOCKS &&
	       disk_takes_writes(pool_state(space->pool, disk));
}

/*
 * The fastest disk that can spare the run; else the online one with the most room. A disk that is
 * not online gets a node only if it could otherwise not be written at all.
 */
static unsigned choose_disk(struct space *space, const struct extent *runs, enum leeway leeway,
			    uint64_t *blocks)
{
	for (unsigned i = 0; i < space->ranking.count; i++) {
		unsigned id = space->ranking.disks[i];
		const struct disk_space *disk = &space->disks[id];
		if (open_to_copy(space, runs, id, leeway) &&
		    disk->tally.bulk >= disk->floor + *blocks)
			return id;
	}
	unsigned best = MAX_DISKS;
	for (unsigned id = 0; id < space->disk_limit; id++)
		if ((leeway == LAST_RESORT || takes_extents(space, id)) &&
		    open_to_copy(space, runs, id, leeway) &&
		    (best == MAX_DISKS ||
		     space->disks[id].tally.bulk > space->disks[best].tally.bulk))
			best = id;
	if (best < MAX_DISKS) /* in small runs the disks empty evenly, and copies can stay apart */
		*blocks = min_u64(*blocks, max_u64(space->disks[best].tally.bulk / 8, NODE_BLOCKS));
	return best;
}

/* The journal lies at the start of a disk, and nodes stay near it by filling the first holes. */
static int find_run(struct space *space, unsigned disk, uint64_t blocks, struct extent *whole)
{
	const struct tally *tally = &space->disks[disk].tally;
	if (longest_free(tally) <= blocks) {
		*whole = tally->longest[class_of(longest_free(tally))];
		return whole->blocks >= NODE_BLOCKS ? 0 : -EAGAIN;
	}
	uint64_t from = 0;
	for (unsigned i = 0; i < NEAR_CANDIDATES; i++, from = extent_end(*whole)) {
		int err = space_next_free(space, disk, from, whole);
		if (err || whole->blocks >= min_u64(blocks, max_u64(blocks / 4, 8 * NODE_BLOCKS)))
			return err;
	}
	return free_best_fit(space, disk, blocks, whole);
}

static int take_on(struct space *space, unsigned disk, uint64_t blocks, struct extent *run)
{
	struct extent whole;
	lock_may_wait(&space->disks[disk].lock);
	int err = find_run(space, disk, blocks, &whole);
	if (!err) {
		struct extent part = whole;
		part.blocks = min_u64(blocks, whole.blocks) / NODE_BLOCKS * NODE_BLOCKS;
		err = trees_take(space, whole, part, COMMIT_PAGES);
		if (!err) {
			*run = part;
			note_node_blocks(space, part.blocks);
		}
	}
	pthread_mutex_unlock(&space->disks[disk].lock);
	return err == -ENOENT ? -EIO : err;
}

static int take_pages(void *context, struct extent runs[MAX_COPIES], unsigned copy, uint64_t nodes)
{
	struct space *space = context;
	bool only_copy = true;
	for (unsigned other = 0; other < MAX_COPIES; other++)
		only_copy &= !runs[other].blocks;
	int err = -EAGAIN;
	while (err == -EAGAIN) {
		uint64_t blocks = nodes * NODE_BLOCKS;
		refresh_floors(space);
		pthread_mutex_lock(&space->lock);
		unsigned disk = choose_disk(space, runs, OTHER_PHYSICAL_DISK, &blocks);
		if (disk == MAX_DISKS)
			disk = choose_disk(space, runs, OTHER_MEMBER, &blocks);
		if (disk == MAX_DISKS && only_copy)
			disk = choose_disk(space, runs, LAST_RESORT, &blocks);
		pthread_mutex_unlock(&space->lock);
		if (disk < MAX_DISKS)
			err = take_on(space, disk, blocks, &runs[copy]);
		else if (!only_copy ||
			 (!pool_await_disks(space->pool) && !sacrifice_retained(space)))
			err = -ENOSPC;
	}
	return err;
}

/* ---- the sink ---- */

static void hold_pages(struct txn *txn, struct extent unused)
{
	list_insert(txn, SPACE_HELD, unused);
}

static int give_pages(void *context, struct extent unused)
{
	return free_held(context, unused, COMMIT_PAGES);
}

static int settle_pages(void *context)
{
	return space_settle(context);
}

void install_page_hooks(struct space *space)
{
	struct page_hooks hooks = { space,	take_pages, space_claim, hold_pages,
				    give_pages, pages_room, settle_pages };
	meta_set_page_hooks(space->meta, &hooks);
}
