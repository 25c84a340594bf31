/* Space for the regions that a repair makes. The free trees may be what is broken, so it comes from
 * the gaps between claims. */
#include "checker.h"

#include <stdlib.h>

enum { GAPS_PER_DISK = 2048 };

struct scratch {
	struct checker *checker;
	struct {
		VEC(struct extent) gaps;
		uint64_t blocks;
	} disks[MAX_DISKS];
};

static int longest_first(const void *left, const void *right)
{
	const struct extent *a = left, *b = right;
	if (a->blocks != b->blocks)
		return a->blocks > b->blocks ? -1 : 1;
	return (a->start > b->start) - (a->start < b->start);
}

/* A disk with too many gaps keeps the longest. */
static void add_gap(void *context, struct extent gap)
{
	struct scratch *scratch = context;
	__typeof__(scratch->disks[0]) *disk = &scratch->disks[gap.disk];
	if (pool_state(scratch->checker->pool, gap.disk) != DISK_ONLINE)
		return;
	if (disk->gaps.count == GAPS_PER_DISK) {
		qsort(disk->gaps.at, disk->gaps.count, sizeof(gap), longest_first);
		while (disk->gaps.count > GAPS_PER_DISK / 2)
			disk->blocks -= disk->gaps.at[--disk->gaps.count].blocks;
	}
	if (succeeded(scratch->checker, vec_push(&disk->gaps, gap), "list the free blocks"))
		disk->blocks += gap.blocks;
}

static struct extent *longest_gap(struct scratch *scratch, unsigned disk)
{
	struct extent *longest = NULL;
	vec_for_each(gap, &scratch->disks[disk].gaps)
		if (!longest || gap->blocks > longest->blocks)
			longest = gap;
	return longest;
}

/* The longest gap of the roomiest disk that has `blocks` in one piece, or NULL. */
static struct extent *find_gap(struct scratch *scratch, uint64_t blocks,
			       const struct disk_set *avoid)
{
	struct extent *best = NULL;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		if (disk_set_has(avoid, disk) ||
		    (best && scratch->disks[disk].blocks <= scratch->disks[best->disk].blocks))
			continue;
		struct extent *gap = longest_gap(scratch, disk);
		if (gap && gap->blocks >= blocks)
			best = gap;
	}
	return best;
}

bool scratch_take(struct checker *checker, uint64_t blocks, const struct disk_set *avoid,
		  struct extent *extent)
{
	struct extent *gap = repairing(checker) ? find_gap(checker->scratch, blocks, avoid) : NULL;
	if (!gap)
		return false;
	*extent = (struct extent){ gap->disk, gap->start, blocks };
	gap->start += blocks;
	gap->blocks -= blocks;
	checker->scratch->disks[gap->disk].blocks -= blocks;
	return true;
}

void scratch_open(struct checker *checker)
{
	struct scratch *scratch = mem_zalloc(sizeof(*scratch));
	if (!scratch) {
		succeeded(checker, -ENOMEM, "list the free blocks");
		return;
	}
	checker->scratch = scratch;
	scratch->checker = checker;
	begin_stage(checker, "finding room");
	sweep_claims(checker, &(struct sweep){ scratch, .gap = add_gap });
}

void scratch_close(struct checker *checker)
{
	struct scratch *scratch = checker->scratch;
	if (!scratch)
		return;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++)
		free(scratch->disks[disk].gaps.at);
	free(scratch);
	checker->scratch = NULL;
}
