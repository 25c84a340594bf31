/* The table of extents: finding, evicting, and keeping each disk's in order of temperature. */
#include "table.h"

#include <stdlib.h>

/* The coolest of this many entries, drawn by lot, makes way for a new one. */
enum { EVICTION_SAMPLE = 8 };

/* ---- a heap of entries, the hottest on top ---- */

static bool hotter(const struct heat *heat, uint32_t a, uint32_t b)
{
	return heat->entries[a].rank > heat->entries[b].rank;
}

/* Settles `id` into the gap at `place`. Only a disk's own heap `tracks` places in the entries. */
static void sift(struct heat *heat, uint32_t *heap, size_t count, size_t place, uint32_t id,
		 bool tracks)
{
	for (;;) {
		size_t next = 2 * place + 1;
		next += next + 1 < count && hotter(heat, heap[next + 1], heap[next]);
		if (place && hotter(heat, id, heap[(place - 1) / 2]))
			next = (place - 1) / 2;
		else if (next >= count || !hotter(heat, heap[next], id))
			break;
		heap[place] = heap[next];
		if (tracks)
			heat->entries[heap[place]].place = (uint32_t)place;
		place = next;
	}
	heap[place] = id;
	if (tracks)
		heat->entries[id].place = (uint32_t)place;
}

void table_rerank(struct heat *heat, struct entry *entry)
{
	struct disk_heat *disk = &heat->disks[entry->subject.extent.disk];
	entry->rank = log(entry->load.accesses / (double)entry->subject.extent.blocks) +
		      seconds_between(0, entry->stamp) / heat->extent_memory;
	sift(heat, disk->heap.at, disk->heap.count, entry->place, entry_id(heat, entry), true);
}

/* The next hottest is always a child of one already taken, so only those need be looked at. */
int table_hottest(struct heat *heat, unsigned disk, uint32_t *ids, size_t most)
{
	const struct disk_heat *from = &heat->disks[disk];
	most = min_u64(most, from->heap.count);
	if (!most)
		return 0;
	uint32_t *frontier = mem_alloc((most + 1) * sizeof(*frontier));
	if (!frontier)
		return -ENOMEM;
	size_t waiting = 1;
	frontier[0] = from->heap.at[0];
	for (size_t taken = 0; taken < most; taken++) {
		ids[taken] = frontier[0];
		waiting--;
		sift(heat, frontier, waiting, 0, frontier[waiting], false);
		size_t first = 2 * (size_t)heat->entries[ids[taken]].place + 1;
		for (size_t child = first; child < min_u64(first + 2, from->heap.count); child++) {
			waiting++;
			sift(heat, frontier, waiting, waiting - 1, from->heap.at[child], false);
		}
	}
	free(frontier);
	return (int)most;
}

/* ---- by address ---- */

static uint32_t *bucket_of(struct heat *heat, struct extent extent)
{
	return &heat->buckets[scramble(address_of(extent.disk, extent.start)) % heat->most];
}

struct entry *table_find(struct heat *heat, struct extent extent)
{
	for (uint32_t id = *bucket_of(heat, extent); id != NO_ENTRY; id = heat->entries[id].next)
		if (same_extent(heat->entries[id].subject.extent, extent))
			return &heat->entries[id];
	return NULL;
}

static void release(struct heat *heat, struct entry *entry)
{
	*entry = (struct entry){ .next = heat->first_free, .life = entry->life + 1 };
	heat->first_free = entry_id(heat, entry);
}

/* Without memory it releases the entry. */
static bool link_entry(struct heat *heat, struct entry *entry)
{
	struct disk_heat *disk = &heat->disks[entry->subject.extent.disk];
	uint32_t *bucket = bucket_of(heat, entry->subject.extent);
	entry->place = (uint32_t)disk->heap.count;
	if (vec_push(&disk->heap, entry_id(heat, entry))) {
		release(heat, entry);
		return false;
	}
	entry->next = *bucket;
	*bucket = entry_id(heat, entry);
	table_rerank(heat, entry);
	return true;
}

static void unlink_entry(struct heat *heat, struct entry *entry)
{
	struct disk_heat *disk = &heat->disks[entry->subject.extent.disk];
	uint32_t *link = bucket_of(heat, entry->subject.extent);
	while (*link != entry_id(heat, entry))
		link = &heat->entries[*link].next;
	*link = entry->next;
	uint32_t last = disk->heap.at[--disk->heap.count];
	if (entry->place < disk->heap.count)
		sift(heat, disk->heap.at, disk->heap.count, entry->place, last, true);
}

void table_remove(struct heat *heat, struct entry *entry)
{
	unlink_entry(heat, entry);
	release(heat, entry);
}

void entry_absorb(struct entry *entry, const struct entry *other)
{
	load_add(&entry->load, &other->load, 1);
	entry->visits += other->visits;
	for (unsigned ago = 0; ago < COUNT_OF(entry->slice_accesses); ago++)
		entry->slice_accesses[ago] += other->slice_accesses[ago];
	for (unsigned zone = 0; zone < ZONES; zone++)
		entry->zones[zone] += other->zones[zone];
}

void table_rename(struct heat *heat, struct entry *entry, const struct heat_subject *subject)
{
	struct entry *old = table_find(heat, subject->extent);
	if (old && old != entry) {
		entry_age(heat, old, entry->stamp);
		entry_absorb(entry, old);
		table_remove(heat, old);
	}
	unlink_entry(heat, entry);
	entry->subject = *subject;
	link_entry(heat, entry);
}

/* By heat, not temperature: a large, busy extent matters more than a small one read once. */
static void evict(struct heat *heat, uint64_t now)
{
	struct entry *coolest = NULL;
	double least = INFINITY;
	for (unsigned drawn = 0; drawn < EVICTION_SAMPLE; drawn++) {
		struct entry *entry = &heat->entries[1 + dice_below(&heat->dice, heat->most)];
		double accesses = entry_load(heat, entry, now).accesses;
		if (!coolest || accesses < least) {
			coolest = entry;
			least = accesses;
		}
	}
	table_remove(heat, coolest);
}

void entry_scale(struct entry *entry, double factor)
{
	entry->load = load_times(entry->load, factor);
	for (unsigned zone = 0; zone < ZONES; zone++)
		entry->zones[zone] *= (float)factor;
	entry->visits *= (float)factor;
}

void entry_age(const struct heat *heat, struct entry *entry, uint64_t now)
{
	entry_scale(entry, decay(entry->stamp, now, heat->extent_memory));
	entry->stamp = max_u64(entry->stamp, now);
	entry->slice_accesses[1] = slice_accesses(heat, entry, 1);
	entry->slice_accesses[0] = slice_accesses(heat, entry, 0);
	entry->slice = heat->slice;
}

struct entry *table_obtain(struct heat *heat, const struct heat_subject *subject, uint64_t now)
{
	struct entry *entry = table_find(heat, subject->extent);
	if (entry) {
		entry->subject = *subject;
		entry_age(heat, entry, now);
		return entry;
	}
	if (heat->first_free == NO_ENTRY && heat->used == heat->most)
		evict(heat, now);
	entry = &heat->entries[heat->first_free == NO_ENTRY ? ++heat->used : heat->first_free];
	heat->first_free = entry->next;
	entry->subject = *subject;
	entry->stamp = now;
	entry->slice = heat->slice;
	return link_entry(heat, entry) ? entry : NULL;
}
