/* Heat across mounts. It is only advice, so a record that makes no sense is passed over. */
#include "table.h"

#include <stdlib.h>

enum {
	PIECE_RECORDS = MAX_VALUE_BYTES / sizeof(struct ondisk_heat),
	MOST_PIECES = 48, /* the warmest extents fit one transaction */
};

struct saved {
	struct heat_subject subject;
	struct load load;
};

static uint32_t float_bits(double value)
{
	float single = (float)value;
	uint32_t bits;
	memcpy(&bits, &single, sizeof(bits));
	return bits;
}

static double float_from(uint32_t bits)
{
	float single;
	memcpy(&single, &bits, sizeof(single));
	return single;
}

static int by_falling_heat(const void *left, const void *right)
{
	const struct saved *a = left, *b = right;
	return (a->load.accesses < b->load.accesses) - (a->load.accesses > b->load.accesses);
}

static void put_piece(struct txn *txn, uint64_t piece, const struct saved *extents, size_t count)
{
	struct ondisk_heat records[PIECE_RECORDS];
	for (size_t i = 0; i < count; i++) {
		const struct heat_subject *subject = &extents[i].subject;
		le_set(records[i].address, address_of(subject->extent.disk, subject->extent.start));
		le_set(records[i].inode, subject->inode);
		le_set(records[i].first_block, subject->first_block);
		le_set(records[i].blocks, subject->extent.blocks);
		le_set(records[i].accesses, float_bits(extents[i].load.accesses));
		le_set(records[i].bytes, float_bits(extents[i].load.bytes));
		le_set(records[i].service, float_bits(extents[i].load.service));
	}
	txn_put(txn, key_of(SPACE_HEAT, piece, 0), records, count * sizeof(*records));
}

static int first_piece(struct meta *meta, uint64_t from, struct item *item)
{
	return meta_first(meta, key_of(SPACE_HEAT, from, 0), key_of(SPACE_HEAT, MOST_PIECES - 1, 0),
			  item);
}

static int write_pieces(struct meta *meta, struct saved *extents, size_t count)
{
	struct txn txn = { 0 };
	uint64_t piece = 0;
	qsort(extents, count, sizeof(*extents), by_falling_heat);
	for (size_t done = 0; done < count && piece < MOST_PIECES; done += PIECE_RECORDS)
		put_piece(&txn, piece++, extents + done, min_u64(count - done, PIECE_RECORDS));
	struct item item;
	int result = 0;
	for (; piece < MOST_PIECES && !(result = first_piece(meta, piece, &item));
	     piece = item.key.object + 1)
		txn_delete(&txn, item.key);
	if (result && result != -ENOENT) {
		txn_abort(&txn);
		return result;
	}
	result = txn.count || txn.error ? meta_commit(meta, &txn, COMMIT_GROWS) : 0;
	return result == -ENOSPC ? 0 : result; /* a full array has better uses for the room */
}

int heat_save(struct heat *heat, struct meta *meta, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	bool unsaved = heat->unsaved;
	struct saved *extents = unsaved ? mem_alloc((heat->used + 1) * sizeof(*extents)) : NULL;
	size_t count = 0;
	for (uint32_t id = 1; extents && id <= heat->used; id++)
		if (heat->entries[id].load.accesses > 0)
			extents[count++] =
				(struct saved){ heat->entries[id].subject,
						entry_load(heat, &heat->entries[id], now) };
	heat->unsaved = false;
	pthread_mutex_unlock(&heat->lock);
	if (!unsaved)
		return 0;

	int result = extents ? write_pieces(meta, extents, count) : -ENOMEM;
	free(extents);
	pthread_mutex_lock(&heat->lock);
	heat->unsaved |= result != 0;
	pthread_mutex_unlock(&heat->lock);
	return result;
}

static bool is_rate(double rate)
{
	return isfinite(rate) && rate >= 0;
}

static void restore(struct heat *heat, const struct ondisk_heat *record, uint64_t now)
{
	uint64_t address = le_get(record->address);
	struct heat_subject subject = { { address_disk(address), address_block(address),
					  le_get(record->blocks) },
					le_get(record->inode),
					le_get(record->first_block) };
	struct load load = { float_from(le_get(record->accesses)),
			     float_from(le_get(record->bytes)),
			     float_from(le_get(record->service)) };
	if (subject.extent.disk >= MAX_DISKS || !subject.extent.blocks || !is_rate(load.accesses) ||
	    !is_rate(load.bytes) || !is_rate(load.service))
		return;
	struct entry *entry = table_obtain(heat, &subject, now);
	if (!entry)
		return;
	struct disk_heat *disk = disk_heat_at(heat, subject.extent.disk, now);
	load_add(&disk->measured, &load, 1);
	load_add(&disk->lasting.load, &load, 1);
	load_add(&entry->load, &load, 1);
	for (unsigned zone = 0; zone < ZONES; zone++)
		entry->zones[zone] += (float)(load.accesses / ZONES);
	table_rerank(heat, entry);
}

int heat_load(struct heat *heat, struct meta *meta, uint64_t now)
{
	struct item item;
	for (uint64_t piece = 0; piece < MOST_PIECES; piece = item.key.object + 1) {
		int result = first_piece(meta, piece, &item);
		if (result)
			return result == -ENOENT ? 0 : result;
		const struct ondisk_heat *records = (const struct ondisk_heat *)item.value;
		pthread_mutex_lock(&heat->lock);
		for (size_t i = 0; i < item.bytes / sizeof(*records); i++)
			restore(heat, &records[i], now);
		pthread_mutex_unlock(&heat->lock);
	}
	return 0;
}
