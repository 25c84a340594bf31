/*
 * That every block has exactly one use. The back references, both free trees and the disks'
 * counters follow from the claims, so they are derived again and compared with what is stored. A
 * repair mends only the back references here: space_rebuild() derives the rest from them.
 */
#include "checker.h"

#include <inttypes.h>

/* A key space whose expected items arrive in order. */
struct ledger {
	struct range rest;
	const char *name;
};

struct audit {
	struct checker *checker;
	struct ledger owners, free;
	struct {
		uint64_t blocks, bulk_blocks, extents;
	} free_on[MAX_DISKS];
};

static const char *const CLAIMANTS[] = {
	[CLAIM_JOURNAL] = "the journal",
	[CLAIM_NODE] = "a tree node",
	[CLAIM_REGION] = "a region",
	[CLAIM_HELD] = "a held extent",
	[CLAIM_DEFERRED] = "a deferred extent",
};

/* The next mount clears away what the free trees still know of a disk that was removed. */
static bool awaits_removal(struct checker *checker, uint64_t disk)
{
	return disk < MAX_DISKS && pool_state(checker->pool, (unsigned)disk) == DISK_ABSENT &&
	       item_exists(checker, key_of(SPACE_DISKS, disk, 0));
}

static void drop_strays(struct checker *checker, struct ledger *ledger, const struct key *until)
{
	struct item item;
	for_each_item(checker, &item, ledger->rest) {
		if (until && key_compare(&item.key, until) >= 0)
			return;
		if (item.key.space != SPACE_OWNERS && awaits_removal(checker, item.key.object))
			continue;
		problem(checker, 0,
			"disk %" PRIu64 ": the %s at block %" PRIu64 " should not exist",
			item.key.object, ledger->name, item.key.index);
		item_delete(checker, item.key);
	}
}

static void expect(struct checker *checker, struct ledger *ledger, struct key key,
		   const void *value, size_t bytes)
{
	if (key_compare(&key, &ledger->rest.first) < 0)
		return; /* a second claim on the address, which is reported as that */
	drop_strays(checker, ledger, &key);
	ledger->rest.first = key_after(key);
	struct item item;
	bool exists = item_get(checker, key, &item);
	if (exists && item.bytes == bytes && !memcmp(item.value, value, bytes))
		return;
	problem(checker, 0, "disk %" PRIu64 ": the %s at block %" PRIu64 " is %s", key.object,
		ledger->name, key.index, exists ? "wrong" : "missing");
	item_put(checker, key, value, bytes);
}

static void audit_claim(void *context, const struct claim *claim)
{
	struct audit *audit = context;
	struct check_report *report = audit->checker->report;
	if (claim->by == CLAIM_HELD || claim->by == CLAIM_DEFERRED)
		report->free_blocks += claim->blocks;
	if (claim->by != CLAIM_REGION)
		return;
	report->data_blocks += claim->blocks;
	struct extent extent = claim_extent(claim);
	struct ondisk_owner owner;
	le_set(owner.inode, claim->owner.inode);
	le_set(owner.first_block, claim->owner.first_block);
	le_set(owner.blocks, claim->blocks);
	expect(audit->checker, &audit->owners, key_of(SPACE_OWNERS, extent.disk, extent.start),
	       &owner, sizeof(owner));
}

static void audit_clash(void *context, const struct claim *earlier, const struct claim *later)
{
	struct checker *checker = ((struct audit *)context)->checker;
	struct extent extent = claim_extent(later);
	if (earlier)
		problem(checker, later->owner.inode ? later->owner.inode : earlier->owner.inode,
			"disk %u: block %" PRIu64 " is both in %s and in %s", extent.disk,
			extent.start, CLAIMANTS[earlier->by], CLAIMANTS[later->by]);
	else if (later->by < CLAIM_HELD || !awaits_removal(checker, extent.disk))
		problem(checker, later->owner.inode,
			"disk %u: %s at block %" PRIu64 " lies outside the disk's space",
			extent.disk, CLAIMANTS[later->by], extent.start);
}

static struct key by_size_key(struct extent extent)
{
	return key_of(SPACE_FREE_BY_SIZE, address_of(extent.disk, extent.blocks), extent.start);
}

static void audit_gap(void *context, struct extent gap)
{
	struct audit *audit = context;
	struct checker *checker = audit->checker;
	le64 blocks;
	le_set(blocks, gap.blocks);
	expect(checker, &audit->free, key_of(SPACE_FREE_BY_ADDRESS, gap.disk, gap.start), blocks,
	       sizeof(blocks));
	struct item item;
	if (!item_get(checker, by_size_key(gap), &item) || item.bytes)
		problem(checker, 0,
			"disk %u: the free extent at block %" PRIu64 " is not in the tree by size",
			gap.disk, gap.start);

	checker->report->free_blocks += gap.blocks;
	audit->free_on[gap.disk].blocks += gap.blocks;
	audit->free_on[gap.disk].bulk_blocks += gap.blocks >= BULK_BLOCKS ? gap.blocks : 0;
	audit->free_on[gap.disk].extents++;
}

static void check_by_size(struct checker *checker)
{
	struct item item;
	for_each_item(checker, &item, space_range(SPACE_FREE_BY_SIZE)) {
		unsigned disk = address_disk(item.key.object);
		uint64_t blocks;
		if (!item.key.kind &&
		    number_get(checker, key_of(SPACE_FREE_BY_ADDRESS, disk, item.key.index),
			       &blocks) &&
		    blocks == address_block(item.key.object))
			continue;
		problem(checker, 0, "disk %u: block %" PRIu64 " is free only in the tree by size",
			disk, item.key.index);
	}
}

static void check_counters(struct audit *audit)
{
	struct checker *checker = audit->checker;
	struct ledger ledger = { space_range(SPACE_DISKS), "count of free space" };
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		struct ondisk_disk_space record;
		le_set(record.blocks, entered_blocks(checker, disk));
		le_set(record.free_blocks, audit->free_on[disk].blocks);
		le_set(record.bulk_blocks, audit->free_on[disk].bulk_blocks);
		le_set(record.free_extents, audit->free_on[disk].extents);
		if (le_get(record.blocks))
			expect(checker, &ledger, key_of(SPACE_DISKS, disk, 0), &record,
			       sizeof(record));
	}
	drop_strays(checker, &ledger, NULL);
}

bool listed_extent(const struct item *item, struct extent *extent)
{
	*extent = (struct extent){ (unsigned)item->key.object, item->key.index, 0 };
	return item->key.object < MAX_DISKS && !item->key.kind &&
	       address_block(extent->start) == extent->start && item_number(item, &extent->blocks);
}

static struct extent journal_extent(const struct ondisk_root *root, unsigned copy)
{
	uint64_t address = le_get(root->journal[copy]);
	return (struct extent){ address_disk(address), address_block(address),
				address ? le_get(root->journal_blocks) : 0 };
}

bool is_journal_copy(struct checker *checker, struct extent extent)
{
	struct ondisk_root root;
	pool_root(checker->pool, &root);
	for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
		struct extent journal = journal_extent(&root, copy);
		if (journal.blocks && journal.disk == extent.disk &&
		    journal.start == extent.start && journal.blocks == extent.blocks)
			return true;
	}
	return false;
}

static void check_list(struct checker *checker, enum key_space space)
{
	struct item item;
	struct extent extent;
	for_each_item(checker, &item, space_range(space)) {
		if (!listed_extent(&item, &extent))
			problem(checker, 0, "a held or deferred extent is malformed");
	}
}

static void check_journal_held(struct checker *checker)
{
	struct ondisk_root root;
	pool_root(checker->pool, &root);
	for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
		struct extent journal = journal_extent(&root, copy);
		struct key key = key_of(SPACE_HELD, journal.disk, journal.start);
		uint64_t blocks;
		if (!journal.blocks ||
		    (number_get(checker, key, &blocks) && blocks == journal.blocks))
			continue;
		problem(checker, 0, "disk %u: the journal's blocks are not held", journal.disk);
	}
}

void check_blocks(struct checker *checker)
{
	begin_stage(checker, "space");
	checker->report->data_blocks = checker->report->free_blocks = 0;
	struct audit audit = { .checker = checker,
			       .owners = { space_range(SPACE_OWNERS), "back reference" },
			       .free = { space_range(SPACE_FREE_BY_ADDRESS), "free extent" } };
	sweep_claims(checker, &(struct sweep){ &audit, audit_claim, audit_clash,
					       checker->repairs ? NULL : audit_gap });
	drop_strays(checker, &audit.owners, NULL);
	if (checker->repairs)
		return;
	drop_strays(checker, &audit.free, NULL);
	check_by_size(checker);
	check_counters(&audit);
	check_list(checker, SPACE_HELD);
	check_list(checker, SPACE_DEFERRED);
	check_journal_held(checker);
}
