/* Recording heat (FIVE, section 2), and keeping it with its data. */
#include "table.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_EXTENTS = 1 << 24, LEAST_PAIRS = 1024, MOST_PAIRS = 16384, NEAR_REQUESTS = 8 };

struct heat *heat_create(size_t most_extents)
{
	struct heat *heat = mem_zalloc(sizeof(*heat));
	if (!heat)
		return NULL;
	lock_init(&heat->lock, LOCK_LEAF);
	heat->extent_memory = HEAT_EXTENT_MEMORY;
	heat->block_bytes = BLOCK_BYTES;
	heat->most = min_u64(max_u64(most_extents, 1), MOST_EXTENTS);
	heat->pair_count = min_u64(max_u64(most_extents, LEAST_PAIRS), MOST_PAIRS);
	heat->entries = mem_zalloc((heat->most + 1) * sizeof(*heat->entries));
	heat->buckets = mem_zalloc(heat->most * sizeof(*heat->buckets));
	heat->pairs = mem_zalloc(heat->pair_count * sizeof(*heat->pairs));
	if (heat->entries && heat->buckets && heat->pairs)
		return heat;
	heat_destroy(heat);
	return NULL;
}

void heat_destroy(struct heat *heat)
{
	if (!heat)
		return;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++)
		free(heat->disks[disk].heap.at);
	free(heat->entries);
	free(heat->buckets);
	free(heat->pairs);
	pthread_mutex_destroy(&heat->lock);
	free(heat);
}

void heat_set_block_size(struct heat *heat, unsigned bytes)
{
	heat->block_bytes = bytes;
}

void heat_ignore_overlap(struct heat *heat, bool ignores)
{
	heat->ignores_overlap = ignores;
}

static void change_memory(struct heat *heat, double seconds, uint64_t now)
{
	double factor = fmin(heat->extent_memory / seconds, 1);
	for (unsigned id = 0; id < MAX_DISKS; id++) {
		struct disk_profile *lasting = &disk_heat_at(heat, id, now)->lasting;
		lasting->load = load_times(lasting->load, factor);
		lasting->waiting *= factor;
	}
	for (uint32_t id = 1; id <= heat->used; id++) {
		entry_age(heat, &heat->entries[id], now);
		entry_scale(&heat->entries[id], factor);
	}
	memset(heat->pairs, 0, heat->pair_count * sizeof(*heat->pairs));
	heat->extent_memory = seconds;
	for (uint32_t id = 1; id <= heat->used; id++)
		if (heat->entries[id].subject.extent.blocks)
			table_rerank(heat, &heat->entries[id]);
}

void heat_set_memory(struct heat *heat, double seconds, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	if (seconds != heat->extent_memory)
		change_memory(heat, seconds, now);
	pthread_mutex_unlock(&heat->lock);
}

struct disk_heat *disk_heat_at(struct heat *heat, unsigned disk, uint64_t now)
{
	struct disk_heat *counters = &heat->disks[disk];
	if (now <= counters->stamp)
		return counters;
	double recent = decay(counters->stamp, now, HEAT_DISK_MEMORY);
	double lasting = decay(counters->stamp, now, heat->extent_memory);
	counters->measured = load_times(counters->measured, recent);
	counters->expected = load_times(counters->expected, recent);
	counters->lasting.load = load_times(counters->lasting.load, lasting);
	counters->lasting.waiting *= lasting;
	counters->stamp = now;
	return counters;
}

/* ---- zones ---- */

/* How much of [first, end) lies in a zone, in zones. */
static double zone_cover(unsigned zone, double first, double end)
{
	return fmax(fmin(end, zone + 1) - fmax(first, zone), 0);
}

static double in_zones(const struct entry *entry, uint64_t blocks)
{
	return (double)blocks * ZONES / (double)entry->subject.extent.blocks;
}

static void warm_zones(struct entry *entry, const struct heat_access *access, double accesses)
{
	double first = in_zones(entry, access->offset);
	double length = in_zones(entry, max_u64(access->blocks, 1));
	for (unsigned zone = (unsigned)first; zone < ZONES && zone < first + length; zone++)
		entry->zones[zone] +=
			(float)(accesses * zone_cover(zone, first, first + length) / length);
}

/* ---- recording ---- */

/* The pieces of a read-ahead end in any order, so an access near the last one carries on from it.
 */
static bool carries_on(const struct entry *entry, const struct heat_access *access)
{
	uint64_t last = entry->last_offset, offset = access->offset;
	uint64_t distance = offset > last ? offset - last : last - offset;
	return offset && distance && distance <= NEAR_REQUESTS * access->blocks;
}

void heat_record(struct heat *heat, const struct heat_access *access, uint64_t now)
{
	if (!access->subject.extent.blocks)
		return;
	struct load one = { 1, (double)access->blocks * heat->block_bytes,
			    access->service_seconds };
	double waited = fmax(access->response_seconds - access->service_seconds, 0);
	pthread_mutex_lock(&heat->lock);
	struct disk_heat *disk = disk_heat_at(heat, access->subject.extent.disk, now);
	load_add(&disk->measured, &one, 1.0 / HEAT_DISK_MEMORY);
	load_add(&disk->lasting.load, &one, 1 / heat->extent_memory);
	disk->lasting.waiting += waited / heat->extent_memory;
	heat->last_request = max_u64(heat->last_request, now);
	heat->slice_start = heat->slice_start ? heat->slice_start : now;
	heat->unsaved = true;

	struct entry *entry = table_obtain(heat, &access->subject, now);
	if (entry) {
		load_add(&entry->load, &one, 1 / heat->extent_memory);
		warm_zones(entry, access, 1 / heat->extent_memory);
		entry->visits += carries_on(entry, access) ? 0 : (float)(1 / heat->extent_memory);
		entry->slice_accesses[0]++;
		entry->last_offset = (uint32_t)access->offset;
		table_rerank(heat, entry);
		overlap_record(heat, entry, access, now);
	}
	pthread_mutex_unlock(&heat->lock);
}

void heat_expect(struct heat *heat, unsigned disk, const struct load *load, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	load_add(&disk_heat_at(heat, disk, now)->expected, load, 1);
	pthread_mutex_unlock(&heat->lock);
}

/* ---- following the data ---- */

static double share_of(double part, double whole)
{
	return whole > part ? part / whole : part > 0;
}

/* Takes the same share of `load` as `part` is of `whole`, and returns it. */
static struct load take_share(struct load *load, struct load part, struct load whole)
{
	struct load taken = { load->accesses * share_of(part.accesses, whole.accesses),
			      load->bytes * share_of(part.bytes, whole.bytes),
			      load->service * share_of(part.service, whole.service) };
	load_add(load, &taken, -1);
	return taken;
}

/* An extent's load leaves its disk's sums, for those of `to` unless that is NULL. */
static void leave_disk(struct heat *heat, const struct entry *entry, struct disk_heat *to,
		       uint64_t now)
{
	struct disk_heat *from = disk_heat_at(heat, entry->subject.extent.disk, now);
	struct load whole = from->lasting.load;
	struct load measured = take_share(&from->measured, entry->load, whole);
	struct load lasting = take_share(&from->lasting.load, entry->load, whole);
	from->lasting.waiting *= 1 - share_of(entry->load.service, whole.service);
	if (to) {
		/* The other disk may be far faster or slower, and will soon show its own time. */
		measured.service = 0;
		load_add(&to->measured, &measured, 1);
		load_add(&to->lasting.load, &lasting, 1);
	}
}

/* What the zones of `whole` hold of [first, end). */
static double accesses_within(const struct entry *whole, double first, double end)
{
	double accesses = 0;
	for (unsigned zone = 0; zone < ZONES; zone++)
		accesses += whole->zones[zone] * zone_cover(zone, first, end);
	return accesses;
}

/* The zones of `whole` stay as they are, so that each part finds its share, in any order. */
static void give_part(struct heat *heat, struct entry *whole, const struct heat_subject *to,
		      uint64_t now)
{
	double first = in_zones(whole, to->extent.start - whole->subject.extent.start);
	double step = in_zones(whole, to->extent.blocks) / ZONES;
	double accesses = accesses_within(whole, first, first + step * ZONES);
	double share = share_of(accesses, whole->load.accesses);
	/* Visits are evidence, and those of a zone that is cut through may all lie on its other
	 * side. */
	double certain = accesses_within(whole, ceil(first), floor(first + step * ZONES));
	struct entry given = { .load = load_times(whole->load, share),
			       .visits = whole->visits *
					 (float)share_of(certain, whole->load.accesses) };
	for (unsigned zone = 0; zone < ZONES; zone++)
		given.zones[zone] = (float)accesses_within(whole, first + step * zone,
							   first + step * (zone + 1));
	for (unsigned ago = 0; ago < COUNT_OF(given.slice_accesses); ago++) {
		given.slice_accesses[ago] = whole->slice_accesses[ago] * (float)share;
		whole->slice_accesses[ago] -= given.slice_accesses[ago];
	}
	whole->visits *= (float)(1 - share);
	whole->load = load_times(whole->load, 1 - share);
	table_rerank(heat, whole);

	struct entry *part = share > 0 ? table_obtain(heat, to, now) : NULL;
	if (!part)
		return;
	entry_absorb(part, &given);
	table_rerank(heat, part);
}

static bool is_part(struct extent part, struct extent whole)
{
	return part.disk == whole.disk && part.blocks < whole.blocks && part.start >= whole.start &&
	       part.start + part.blocks <= whole.start + whole.blocks;
}

void heat_move(struct heat *heat, struct extent from, const struct heat_subject *to, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	struct entry *entry = to->extent.blocks ? table_find(heat, from) : NULL;
	if (entry) {
		entry_age(heat, entry, now);
		heat->unsaved = true;
		if (is_part(to->extent, from)) {
			give_part(heat, entry, to, now);
		} else {
			if (to->extent.disk != from.disk)
				leave_disk(heat, entry, disk_heat_at(heat, to->extent.disk, now),
					   now);
			table_rename(heat, entry, to);
		}
	}
	pthread_mutex_unlock(&heat->lock);
}

void heat_forget(struct heat *heat, struct extent extent, uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	struct entry *entry = table_find(heat, extent);
	if (entry) {
		entry_age(heat, entry, now);
		leave_disk(heat, entry, NULL, now);
		table_remove(heat, entry);
		heat->unsaved = true;
	}
	pthread_mutex_unlock(&heat->lock);
}
