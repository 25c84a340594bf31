/* A few empty ranges, none of which overlap. */
#include "gaps.h"

static bool overlaps(const struct gap *gap, const struct key *first, const struct key *last)
{
	return key_compare(&gap->first, last) <= 0 && key_compare(first, &gap->last) <= 0;
}

struct gap *gaps_find(struct gaps *gaps, const struct key *key)
{
	for (struct gap *gap = gaps->at; gap < gaps->at + gaps->count; gap++)
		if (overlaps(gap, key, key))
			return gap;
	return NULL;
}

void gaps_note(struct gaps *gaps, struct gap gap)
{
	for (unsigned i = gaps->count; i--;) {
		struct gap *old = &gaps->at[i];
		if (!overlaps(old, &gap.first, &gap.last))
			continue;
		if (key_compare(&old->first, &gap.first) < 0)
			gap.first = old->first;
		if (key_compare(&old->last, &gap.last) > 0)
			gap.last = old->last;
		*old = gaps->at[--gaps->count];
	}
	gaps->at[gaps->count < MAX_GAPS ? gaps->count++ : gaps->next_victim++ % MAX_GAPS] = gap;
}

void gaps_fill(struct gaps *gaps, const struct key *key)
{
	struct gap *found = gaps_find(gaps, key);
	if (!found)
		return;
	struct gap gap = *found;
	*found = gaps->at[--gaps->count];
	if (key_compare(&gap.first, key) < 0)
		gaps_note(gaps, (struct gap){ gap.first, key_before(*key) });
	if (key_compare(key, &gap.last) < 0)
		gaps_note(gaps, (struct gap){ key_after(*key), gap.last });
}
