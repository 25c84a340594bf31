/*
 * Ranges of keys that are known to hold no item. Scans note them after wading through deletions, so
 * that removing keys one by one from an end of a range is not quadratic. The store's lock guards
 * it.
 */
#ifndef FIVEFS_META_GAPS_H
#define FIVEFS_META_GAPS_H

#include <fivefs/meta.h>

enum { MAX_GAPS = 32 };

struct gap {
	struct key first, last;
};

struct gaps {
	unsigned count, next_victim;
	struct gap at[MAX_GAPS];
};

/* The gap that holds the key, or NULL. */
struct gap *gaps_find(struct gaps *gaps, const struct key *key);
void gaps_note(struct gaps *gaps, struct gap gap);
/* An item has come to be at this key. */
void gaps_fill(struct gaps *gaps, const struct key *key);

#endif
