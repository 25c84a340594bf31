/*
 * OVERLAP (ORE, section 5.3) in bounded memory: each request is held against the last few, and the
 * pairs of extents that overlap most keep their places in a table of fixed size.
 */
#include "table.h"

/* Requests that are over sooner than this keep nobody waiting for long enough to matter. */
#define LEAST_RESPONSE_SECONDS 0.001

static bool alive(const struct heat *heat, struct entry_ref ref)
{
	return ref.id != NO_ENTRY && heat->entries[ref.id].life == ref.life;
}

static double pair_waiting(const struct heat *heat, const struct pair *pair, uint64_t now)
{
	if (!alive(heat, pair->first) || !alive(heat, pair->second))
		return 0;
	return pair->waiting * decay(pair->stamp, now, heat->extent_memory);
}

/* A newcomer wears down the pair in its slot, and takes over once nothing of that is left. */
static void add_overlap(struct heat *heat, struct entry_ref a, struct entry_ref b, double seconds,
			uint64_t now)
{
	struct pair fresh = { a.id < b.id ? a : b, a.id < b.id ? b : a,
			      seconds / heat->extent_memory, now };
	uint64_t hash = scramble((uint64_t)fresh.first.id << 32 | fresh.second.id);
	struct pair *slot = &heat->pairs[hash % heat->pair_count];
	double held = pair_waiting(heat, slot, now);
	if (slot->first.id == fresh.first.id && slot->second.id == fresh.second.id) {
		fresh.waiting += held;
	} else if (held > fresh.waiting) {
		fresh = (struct pair){ slot->first, slot->second, held - fresh.waiting, now };
	}
	*slot = fresh;
}

/* On one disk, the later of two requests would wait while the earlier is served, and no longer. */
void overlap_record(struct heat *heat, const struct entry *entry, const struct heat_access *access,
		    uint64_t now)
{
	double response = fmax(access->response_seconds, access->service_seconds);
	if (response < LEAST_RESPONSE_SECONDS || heat->ignores_overlap)
		return;
	struct request this = { { entry_id(heat, entry), entry->life },
				now - min_u64(now, (uint64_t)(response * SECOND)),
				now,
				access->service_seconds };
	for (unsigned i = 0; i < RECENT_REQUESTS; i++) {
		const struct request *other = &heat->requests[i];
		const struct request *earlier = other->arrival <= this.arrival ? other : &this;
		double together = seconds_between(max_u64(other->arrival, this.arrival),
						  min_u64(other->departure, this.departure));
		if (together > 0 && other->entry.id != this.entry.id && alive(heat, other->entry))
			add_overlap(heat, other->entry, this.entry,
				    fmin(together, earlier->service_seconds), now);
	}
	heat->requests[heat->next_request++ % RECENT_REQUESTS] = this;
}

int overlap_collect(struct heat *heat, const uint32_t *places, struct survey *survey, uint64_t now)
{
	if (heat->ignores_overlap)
		return 0;
	for (const struct pair *pair = heat->pairs; pair < heat->pairs + heat->pair_count; pair++) {
		if (!places[pair->first.id] || !places[pair->second.id])
			continue;
		struct overlap overlap = { places[pair->first.id] - 1, places[pair->second.id] - 1,
					   pair_waiting(heat, pair, now) };
		if (overlap.waiting > 0 && vec_push(&survey->overlaps, overlap))
			return -ENOMEM;
	}
	return 0;
}
