/* Gathering what a migration policy knows: the warm extents, some cold ones, and OVERLAP. */
#include "table.h"

#include <stdlib.h>

/*
 * A part counts as the hot one if it takes this share, over at least so many visits. Requests would
 * not do: those of a stream lie in one part only because it has not yet reached the rest.
 */
#define HOT_SHARE 0.9
#define LEAST_VISITS_FOR_PART 24

static void find_hot_part(const struct entry *entry, struct extent_view *view)
{
	uint64_t blocks = entry->subject.extent.blocks;
	double all = 0;
	for (unsigned zone = 0; zone < ZONES; zone++)
		all += entry->zones[zone];
	for (unsigned length = 1; length <= ZONES / 2; length++)
		for (unsigned first = 0; first + length <= ZONES; first++) {
			double accesses = 0;
			for (unsigned zone = first; zone < first + length; zone++)
				accesses += entry->zones[zone];
			if (accesses < HOT_SHARE * all)
				continue;
			view->hot_offset = blocks * first / ZONES;
			view->hot_blocks =
				div_up(blocks * (first + length), ZONES) - view->hot_offset;
			return;
		}
}

/* ORE's fragment profile (section 4.1): the slice's accesses, at the extent's mean request. */
static struct load last_slice_of(const struct heat *heat, const struct entry *entry)
{
	double accesses = slice_accesses(heat, entry, 1);
	if (accesses <= 0 || heat->last_slice_seconds <= 0 || !isnormal(entry->load.accesses))
		return (struct load){ 0 };
	struct load each = { 1, entry->load.bytes / entry->load.accesses,
			     entry->load.service / entry->load.accesses };
	return load_times(each, accesses / heat->last_slice_seconds);
}

static struct extent_view view_of(const struct heat *heat, const struct entry *entry, uint64_t now)
{
	struct extent_view view = { entry->subject, entry_load(heat, entry, now),
				    last_slice_of(heat, entry),
				    .hot_blocks = entry->subject.extent.blocks };
	view.visits = entry->visits * decay(entry->stamp, now, heat->extent_memory);
	if (view.visits * heat->extent_memory >= LEAST_VISITS_FOR_PART)
		find_hot_part(entry, &view);
	return view;
}

/* With the lock. Notes in `places`, unless NULL, where each entry went, counting from `first`. */
static int view_hottest(struct heat *heat, unsigned disk, struct extent_view *extents, size_t most,
			uint32_t *places, size_t first, uint64_t now)
{
	uint32_t *ids = mem_alloc((min_u64(most, heat->used) + 1) * sizeof(*ids));
	int count = ids ? table_hottest(heat, disk, ids, most) : -ENOMEM;
	for (int i = 0; i < count; i++) {
		extents[i] = view_of(heat, &heat->entries[ids[i]], now);
		if (places)
			places[ids[i]] = (uint32_t)(first + (size_t)i);
	}
	free(ids);
	return count;
}

int heat_hottest(struct heat *heat, unsigned disk, struct extent_view *extents, size_t most,
		 uint64_t now)
{
	pthread_mutex_lock(&heat->lock);
	int count = view_hottest(heat, disk, extents, most, NULL, 0, now);
	pthread_mutex_unlock(&heat->lock);
	return count;
}

/* A large extent can carry much of the load and yet be colder than any small one. */
static int gather_heavy(struct heat *heat, unsigned disk, size_t most, uint32_t *places,
			struct survey *survey, uint64_t now)
{
	double heavy = survey->disks[disk].load.service / (double)most;
	vec_for_each(id, &heat->disks[disk].heap) {
		const struct entry *entry = &heat->entries[*id];
		if (places[*id] || entry->load.service <= heavy ||
		    entry_load(heat, entry, now).service <= heavy)
			continue;
		if (vec_push(&survey->extents, view_of(heat, entry, now)))
			return -ENOMEM;
		places[*id] = (uint32_t)survey->extents.count;
	}
	return 0;
}

static int gather_warm(struct heat *heat, size_t most_warm, uint32_t *places, struct survey *survey,
		       uint64_t now)
{
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		size_t most = min_u64(most_warm, heat->disks[disk].heap.count);
		size_t before = survey->extents.count;
		survey->disks[disk] = disk_heat_at(heat, disk, now)->lasting;
		vec_for_each(id, &heat->disks[disk].heap) {
			struct load load = last_slice_of(heat, &heat->entries[*id]);
			load_add(&survey->last_slice[disk], &load, 1);
		}
		if (!most)
			continue;
		if (vec_reserve(&survey->extents, before + most))
			return -ENOMEM;
		int count = view_hottest(heat, disk, survey->extents.at + before, most, places,
					 before + 1, now);
		if (count < 0)
			return count;
		survey->extents.count += (size_t)count;
		if (most < heat->disks[disk].heap.count &&
		    gather_heavy(heat, disk, most, places, survey, now))
			return -ENOMEM;
	}
	return overlap_collect(heat, places, survey, now);
}

/* Returns 1 if the extent was added, and 0 if the survey had it. */
static int add_cold(struct heat *heat, const struct heat_subject *subject, const uint32_t *places,
		    struct survey *survey, uint64_t now)
{
	struct extent_view view = { *subject, .hot_blocks = subject->extent.blocks };
	pthread_mutex_lock(&heat->lock);
	const struct entry *entry = table_find(heat, subject->extent);
	uint32_t place = entry ? places[entry_id(heat, entry)] : 0;
	if (entry) {
		view.load = entry_load(heat, entry, now);
		view.last_slice = last_slice_of(heat, entry);
	}
	pthread_mutex_unlock(&heat->lock);
	if (place && same_extent(survey->extents.at[place - 1].subject.extent, subject->extent))
		return 0;
	return vec_push(&survey->extents, view) ? -ENOMEM : 1;
}

/* From a block drawn by lot to the disk's end, and on from its start. */
static int gather_cold(struct heat *heat, const struct survey_request *request, unsigned disk,
		       const uint32_t *places, struct survey *survey, uint64_t now)
{
	struct space_status status;
	space_status(request->space, disk, &status);
	uint64_t origin = scramble(request->seed + disk) % max_u64(status.blocks, 1), from = origin;
	bool wrapped = false;
	for (size_t count = 0; count < request->most_cold;) {
		struct extent extent;
		struct owner owner;
		int result = space_next_owned(request->space, disk, from, &extent, &owner);
		if (result == -ENOENT && !wrapped) {
			wrapped = true;
			from = 0;
			continue;
		}
		if (result == -ENOENT || (!result && wrapped && extent.start >= origin))
			break;
		if (!result)
			result = add_cold(
				heat,
				&(struct heat_subject){ extent, owner.inode, owner.first_block },
				places, survey, now);
		if (result < 0)
			return result;
		count += (size_t)result;
		from = extent.start + 1;
	}
	return 0;
}

static int describe_all(const struct survey_request *request, struct survey *survey)
{
	uint32_t *new_places = mem_zalloc((survey->extents.count + 1) * sizeof(*new_places));
	if (!new_places)
		return -ENOMEM;
	size_t kept = 0;
	for (size_t i = 0; i < survey->extents.count; i++)
		if (request->describe(request->context, &survey->extents.at[i])) {
			survey->extents.at[kept++] = survey->extents.at[i];
			new_places[i] = (uint32_t)kept;
		}
	survey->extents.count = kept;
	kept = 0;
	vec_for_each(pair, &survey->overlaps)
		if (new_places[pair->first] && new_places[pair->second])
			survey->overlaps.at[kept++] =
				(struct overlap){ new_places[pair->first] - 1,
						  new_places[pair->second] - 1, pair->waiting };
	survey->overlaps.count = kept;
	free(new_places);
	return 0;
}

int heat_survey(struct heat *heat, const struct survey_request *request, struct survey *survey,
		uint64_t now)
{
	*survey = (struct survey){ 0 };
	uint32_t *places = mem_zalloc((heat->most + 1) * sizeof(*places));
	if (!places)
		return -ENOMEM;
	pthread_mutex_lock(&heat->lock);
	survey->memory_seconds = heat->extent_memory;
	int result = gather_warm(heat, request->most_warm, places, survey, now);
	pthread_mutex_unlock(&heat->lock);
	disk_set_for_each(disk, &request->cold_disks)
		if (!result && request->space)
			result = gather_cold(heat, request, disk, places, survey, now);
	free(places);
	return result || !request->describe ? result : describe_all(request, survey);
}

void survey_release(struct survey *survey)
{
	free(survey->extents.at);
	free(survey->overlaps.at);
	*survey = (struct survey){ 0 };
}
