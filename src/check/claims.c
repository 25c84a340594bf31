/*
 * Everything that lays claim to blocks, in order of address.
 *
 * The regions are in order of inode, but their back references are in order of address. So one pass
 * compares the two by sums of hashes, and where those agree the back references stand for the
 * regions. All other claims are gathered and sorted. If they do not fit in memory, the higher
 * addresses are left for another pass.
 */
#include "checker.h"

#include <stdlib.h>

/* A lost leaf of back references, which holds about 400, casts doubt on under 1 % of the rest. */
enum { FEWEST_CLAIMS = 64, BUCKETS = 1 << 16 };

struct digest {
	uint64_t sums[BUCKETS]; /* by address: the regions' hashes less the back references' */
	bool has_doubts;	/* some sum is not zero */
	struct checker *checker;
};

struct claim_window {
	struct checker *checker;
	const struct digest *digest;
	VEC(struct claim) claims;
	size_t most;
	struct claim after, last; /* it takes claims in (after, last] */
	bool has_after, has_last;
};

struct sweeper {
	struct checker *checker;
	const struct sweep *sweep;
	const struct digest *digest;
	struct range unswept; /* of the back references */
	unsigned disk;
	uint64_t disk_blocks;
	uint64_t reached;      /* the first block of the disk that no claim so far has */
	struct claim furthest; /* the claim that ends there */
};

bool extent_fits(struct extent extent, uint64_t disk_blocks)
{
	uint64_t end = disk_blocks - min_u64(disk_blocks, LABEL_ZONE_BLOCKS);
	return extent.blocks && extent.start >= LABEL_ZONE_BLOCKS && extent.start < end &&
	       extent.blocks <= end - extent.start;
}

/* A crash may come between a change in the pool and the free trees' following it. */
uint64_t entered_blocks(struct checker *checker, unsigned disk)
{
	if (pool_state(checker->pool, disk) == DISK_ABSENT)
		return 0;
	uint64_t blocks = pool_disk_blocks(checker->pool, disk);
	struct item item;
	if (checker->repairs)
		return blocks;
	if (!item_get(checker, key_of(SPACE_DISKS, disk, 0), &item))
		return 0;
	const struct ondisk_disk_space *record = (const struct ondisk_disk_space *)item.value;
	return item.bytes == sizeof(*record) ? min_u64(blocks, le_get(record->blocks)) : blocks;
}

static struct claim region_claim_of(uint64_t inode, const struct region *region, unsigned slot)
{
	return (struct claim){ region->addresses[slot],
			       region_extent(region, slot).blocks,
			       { inode, region->first_block },
			       CLAIM_REGION,
			       slot };
}

static bool owner_claim(const struct item *item, struct claim *claim)
{
	const struct ondisk_owner *owner = (const struct ondisk_owner *)item->value;
	if (item->bytes != sizeof(*owner) || item->key.kind || item->key.object >= MAX_DISKS ||
	    address_block(item->key.index) != item->key.index)
		return false;
	*claim = (struct claim){ address_of((unsigned)item->key.object, item->key.index),
				 le_get(owner->blocks),
				 { le_get(owner->inode), le_get(owner->first_block) },
				 .by = CLAIM_REGION };
	return true;
}

/* ---- which back references can be trusted ---- */

static size_t bucket_of(const struct claim *claim)
{
	return scramble(claim->address) % BUCKETS;
}

static uint64_t hash_of(const struct digest *digest, const struct claim *claim)
{
	const uint64_t fields[] = { claim->address, claim->blocks, claim->owner.inode,
				    claim->owner.first_block };
	return keyed_hash(digest->checker->secret, fields, sizeof(fields));
}

static bool is_in_doubt(const struct digest *digest, const struct claim *claim)
{
	return digest->sums[bucket_of(claim)];
}

static void digest_region(void *context, uint64_t inode, const struct region *region)
{
	struct digest *digest = context;
	progress(digest->checker, inode, digest->checker->next_id);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct claim claim = region_claim_of(inode, region, slot);
		digest->sums[bucket_of(&claim)] += hash_of(digest, &claim);
	}
}

static struct digest *make_digest(struct checker *checker)
{
	struct digest *digest = mem_zalloc(sizeof(*digest));
	if (!digest)
		return NULL;
	digest->checker = checker;
	for_each_region(checker, digest_region, digest);
	struct item item;
	struct claim claim;
	for_each_item(checker, &item, space_range(SPACE_OWNERS))
		if (owner_claim(&item, &claim))
			digest->sums[bucket_of(&claim)] -= hash_of(digest, &claim);
	for (size_t bucket = 0; bucket < BUCKETS; bucket++)
		digest->has_doubts |= digest->sums[bucket] != 0;
	return digest;
}

/* ---- gathering the other claims ---- */

static int compare_claims(const void *left, const void *right)
{
	const struct claim *a = left, *b = right;
	const uint64_t fields[][2] = { { a->address, b->address },
				       { a->by, b->by },
				       { a->owner.inode, b->owner.inode },
				       { a->owner.first_block, b->owner.first_block },
				       { a->serial, b->serial } };
	for (size_t i = 0; i < COUNT_OF(fields); i++)
		if (fields[i][0] != fields[i][1])
			return fields[i][0] < fields[i][1] ? -1 : 1;
	return 0;
}

static void sort_claims(struct claim_window *window)
{
	if (window->claims.count)
		qsort(window->claims.at, window->claims.count, sizeof(struct claim),
		      compare_claims);
}

static void add_claim(struct claim_window *window, struct claim claim)
{
	if (window->claims.count == window->most) {
		sort_claims(window);
		window->claims.count -= window->most / 4;
		window->last = window->claims.at[window->claims.count - 1];
		window->has_last = true;
	}
	if ((window->has_after && compare_claims(&claim, &window->after) <= 0) ||
	    (window->has_last && compare_claims(&claim, &window->last) > 0))
		return;
	succeeded(window->checker, vec_push(&window->claims, claim), "list the blocks in use");
}

static int add_node(void *context, const struct node_report *node)
{
	struct claim_window *window = context;
	for (unsigned copy = 0; copy < node->copies && !node->dead; copy++)
		add_claim(window, (struct claim){ node->addresses[copy], NODE_BLOCKS,
						  .by = CLAIM_NODE, .serial = copy });
	return window->checker->error;
}

static void add_journal(struct claim_window *window)
{
	struct ondisk_root root;
	pool_root(window->checker->pool, &root);
	for (unsigned copy = 0; copy < MAX_COPIES; copy++)
		if (le_get(root.journal[copy]))
			add_claim(window, (struct claim){ le_get(root.journal[copy]),
							  le_get(root.journal_blocks),
							  .by = CLAIM_JOURNAL, .serial = copy });
}

static void add_region(void *context, uint64_t inode, const struct region *region)
{
	struct claim_window *window = context;
	progress(window->checker, inode, window->checker->next_id);
	for (unsigned slot = 0; slot < region_extent_count(region); slot++) {
		struct claim claim = region_claim_of(inode, region, slot);
		if (is_in_doubt(window->digest, &claim))
			add_claim(window, claim);
	}
}

/* The journal's own hold is left out: the root makes that claim. */
static void add_listed(struct claim_window *window, enum key_space space, enum claimant by)
{
	struct checker *checker = window->checker;
	struct item item;
	struct extent extent;
	for_each_item(checker, &item, space_range(space))
		if (listed_extent(&item, &extent) &&
		    !(by == CLAIM_HELD && is_journal_copy(checker, extent)))
			add_claim(window, (struct claim){ address_of(extent.disk, extent.start),
							  extent.blocks, .by = by });
}

static void gather(struct claim_window *window)
{
	struct checker *checker = window->checker;
	window->claims.count = 0;
	window->has_last = false;
	add_journal(window);
	walk_nodes(checker, WALK_POINTERS, add_node, window);
	if (window->digest->has_doubts)
		for_each_region(checker, add_region, window);
	if (!checker->repairs) { /* a repair frees them all */
		add_listed(window, SPACE_HELD, CLAIM_HELD);
		add_listed(window, SPACE_DEFERRED, CLAIM_DEFERRED);
	}
	sort_claims(window);
}

/* ---- the sweep ---- */

static void gap_until(struct sweeper *sweeper, uint64_t end)
{
	if (end > sweeper->reached && sweeper->sweep->gap)
		sweeper->sweep->gap(
			sweeper->sweep->context,
			(struct extent){ sweeper->disk, sweeper->reached, end - sweeper->reached });
}

static void enter_disk(struct sweeper *sweeper, unsigned disk)
{
	sweeper->disk = disk;
	sweeper->disk_blocks = disk < MAX_DISKS ? entered_blocks(sweeper->checker, disk) : 0;
	sweeper->reached = LABEL_ZONE_BLOCKS;
}

static void advance_to_disk(struct sweeper *sweeper, unsigned disk)
{
	while (sweeper->disk < disk) {
		if (sweeper->disk_blocks > LABEL_ZONE_BLOCKS)
			gap_until(sweeper, sweeper->disk_blocks - LABEL_ZONE_BLOCKS);
		enter_disk(sweeper, sweeper->disk + 1);
	}
}

static void sweep_claim(struct sweeper *sweeper, const struct claim *claim)
{
	const struct sweep *sweep = sweeper->sweep;
	struct extent extent = claim_extent(claim);
	advance_to_disk(sweeper, extent.disk);
	bool fits = extent_fits(extent, sweeper->disk_blocks);
	if ((!fits || extent.start < sweeper->reached) && sweep->clash)
		sweep->clash(sweep->context, fits ? &sweeper->furthest : NULL, claim);
	if (sweep->claim)
		sweep->claim(sweep->context, claim);
	if (!fits)
		return;
	gap_until(sweeper, extent.start);
	if (extent.start + extent.blocks > sweeper->reached) {
		sweeper->reached = extent.start + extent.blocks;
		sweeper->furthest = *claim;
	}
}

/* Sweeps the trusted back references that come before `until`; given NULL, all that are left. */
static void sweep_trusted(struct sweeper *sweeper, const struct claim *until)
{
	struct item item;
	struct claim claim;
	while (item_first(sweeper->checker, sweeper->unswept, &item)) {
		bool trusted = owner_claim(&item, &claim) && !is_in_doubt(sweeper->digest, &claim);
		if (trusted && until && compare_claims(&claim, until) > 0)
			return;
		sweeper->unswept.first = key_after(item.key);
		if (trusted)
			sweep_claim(sweeper, &claim);
	}
}

void sweep_claims(struct checker *checker, const struct sweep *sweep)
{
	struct digest *digest = make_digest(checker);
	if (!digest) {
		succeeded(checker, -ENOMEM, "list the blocks in use");
		return;
	}
	/* A growing array may take twice its content, and the cache has half of the memory. */
	size_t most = max_u64(FEWEST_CLAIMS, checker->memory_bytes / 4 / sizeof(struct claim));
	struct claim_window window = { checker, digest, .most = most };
	struct sweeper sweeper = { checker, sweep, digest, space_range(SPACE_OWNERS), .disk = 0 };
	enter_disk(&sweeper, 0);
	do {
		gather(&window);
		for (size_t i = 0; i < window.claims.count && !checker->error; i++) {
			sweep_trusted(&sweeper, &window.claims.at[i]);
			sweep_claim(&sweeper, &window.claims.at[i]);
		}
		window.after = window.last;
		window.has_after = true;
	} while (window.has_last && !checker->error);
	sweep_trusted(&sweeper, NULL);
	if (!checker->error)
		advance_to_disk(&sweeper, MAX_DISKS);
	free(window.claims.at);
	free(digest);
}
