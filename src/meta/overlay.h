/* Changes that the tree does not hold yet: a skip list. The store's lock guards it. */
#ifndef FIVEFS_META_OVERLAY_H
#define FIVEFS_META_OVERLAY_H

#include <fivefs/meta.h>

enum { OVERLAY_LEVELS = 12 };

/* Made by a transaction, which chains it through next[0], and linked into the overlay as it is. */
struct change {
	struct change *previous;
	uint16_t bytes;
	uint8_t kind; /* in an overlay, CHANGE_INSERT means that nothing lies beneath it */
	uint8_t levels;
	bool home; /* a pending block that the running checkpoint has written home */
	struct key key;
	struct change *next[]; /* followed by the value */
};

struct overlay {
	struct change *heads[OVERLAY_LEVELS];
	uint64_t count;
	uint64_t memory_bytes, leaf_bytes; /* what it takes here, and would add to the leaves */
	uint64_t reach;			   /* no more leaves than this have a change waiting */
	uint64_t surveyed_reach;	   /* what they were when last counted */
};

static inline const uint8_t *change_value(const struct change *change)
{
	return (const uint8_t *)&change->next[change->levels];
}

struct change *change_create(struct key key, enum change_kind kind, const void *value,
			     size_t bytes);
/* Frees a chain. */
void changes_free(struct change *first);

/*
 * Links a chain of changes, and returns the chain of those that are no longer needed. `bottom`
 * says that nothing lies beneath this overlay.
 */
struct change *overlay_apply(struct overlay *overlay, struct change *first, bool bottom);
/* The nearest change at or after `key` or, going backward, at or before it; or NULL. */
struct change *overlay_seek(const struct overlay *overlay, const struct key *key, bool backward);

#endif
