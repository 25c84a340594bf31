/* Which disks the tier and mttdl hints leave to choose from. */
#include "place.h"

void prefer_disks(struct draft *draft, const struct disk_set *wanted)
{
	struct disk_list kept = { 0 };
	for (unsigned i = 0; i < draft->disks.count; i++)
		if (disk_set_has(wanted, draft->disks.ids[i]))
			disk_list_add(&kept, draft->disks.ids[i]);
	if (kept.count >= draft->copies)
		draft->disks = kept;
}

static void heed_tier(struct draft *draft, enum tier tier)
{
	struct disk_set fast = policy_fast_disks(draft->array), wanted = { 0 };
	for (unsigned i = 0; i < draft->disks.count; i++)
		if (disk_set_has(&fast, draft->disks.ids[i]) == (tier == TIER_FAST))
			disk_set_add(&wanted, draft->disks.ids[i]);
	prefer_disks(draft, &wanted);
}

/* The file's own disks, and as many of the most reliable others as the hint bears. */
static void heed_mttdl(struct draft *draft, double hours)
{
	const struct array_view *array = draft->array;
	struct disk_set used = draft->request->file_disks;
	struct disk_list disks = draft->disks;
	double keys[MAX_DISKS];
	unsigned count = 0;
	for (unsigned i = 0; i < disks.count; i++) {
		const struct disk_view *disk = &array->disks[disks.ids[i]];
		keys[disks.ids[i]] = disk_fullness(disk) / 2 - disk_mttf_hours(disk);
		count += disk_set_has(&used, disks.ids[i]);
	}
	disk_list_sort(&disks, keys);
	for (unsigned i = 0; i < disks.count; i++) {
		unsigned disk = disks.ids[i];
		if (disk_set_has(&used, disk))
			continue;
		if (count >= draft->copies &&
		    !mttdl_allows(array, &used, draft->copies, hours, disk))
			break;
		disk_set_add(&used, disk);
		count++;
	}
	prefer_disks(draft, &used);
}

void heed_hints(struct draft *draft)
{
	enum tier tier = settings_get(draft->settings, SET_TIER);
	uint64_t hours = settings_get(draft->settings, SET_MTTDL);
	if (tier != TIER_AUTO)
		heed_tier(draft, tier);
	if (hours)
		heed_mttdl(draft, (double)hours);
}
