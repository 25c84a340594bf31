/* The overlay's skip list, and the transactions that supply its entries. */
#include "overlay.h"

#include <stdlib.h>

/* One key in four rises a level. A key always gets the same, so it can take its own place. */
static unsigned levels_for(const struct key *key)
{
	uint64_t hash = scramble(
		scramble(key->object ^ (uint64_t)key->space << 48 ^ (uint64_t)key->kind << 40) +
		key->index);
	return 1 + (unsigned)__builtin_ctzll(hash | 1ULL << 2 * (OVERLAY_LEVELS - 1)) / 2;
}

static size_t memory_bytes(unsigned levels, size_t value_bytes)
{
	return sizeof(struct change) + levels * sizeof(struct change *) + value_bytes;
}

struct change *change_create(struct key key, enum change_kind kind, const void *value, size_t bytes)
{
	unsigned levels = levels_for(&key);
	struct change *change = mem_alloc(memory_bytes(levels, bytes));
	if (!change)
		return NULL;
	*change = (struct change){ .key = key, .bytes = bytes, .kind = kind, .levels = levels };
	change->next[0] = NULL;
	if (bytes)
		memcpy(&change->next[levels], value, bytes);
	return change;
}

void changes_free(struct change *first)
{
	while (first) {
		struct change *next = first->next[0];
		free(first);
		first = next;
	}
}

/* Where a key belongs: the last change below it and, at each level, the link that passes it. */
struct place {
	struct change *before;
	struct change **links[OVERLAY_LEVELS];
};

static struct change *find_place(const struct overlay *overlay, const struct key *key,
				 struct place *place)
{
	struct change **links = (struct change **)overlay->heads;
	struct change *before = NULL, *beyond = NULL;
	for (int level = OVERLAY_LEVELS - 1; level >= 0; level--) {
		while (links[level] != beyond && key_compare(&links[level]->key, key) < 0) {
			before = links[level];
			links = before->next;
		}
		beyond = links[level];
		place->links[level] = &links[level];
	}
	place->before = before;
	return beyond;
}

struct change *overlay_seek(const struct overlay *overlay, const struct key *key, bool backward)
{
	struct place place;
	struct change *found = find_place(overlay, key, &place);
	if (backward && (!found || key_compare(&found->key, key)))
		return place.before;
	return found;
}

static void account(struct overlay *overlay, const struct change *change, int64_t sign)
{
	enum { MALLOC_OVERHEAD = 16 };
	overlay->count += sign;
	overlay->memory_bytes +=
		sign * (memory_bytes(change->levels, change->bytes) + MALLOC_OVERHEAD);
	if (change->kind != CHANGE_DELETE)
		overlay->leaf_bytes += sign * (sizeof(struct ondisk_slot) + change->bytes);
}

static void link_change(struct overlay *overlay, const struct place *place, struct change *change)
{
	for (unsigned level = 0; level < change->levels; level++) {
		change->next[level] = *place->links[level];
		*place->links[level] = change;
	}
	change->previous = place->before;
	if (change->next[0])
		change->next[0]->previous = change;
	account(overlay, change, 1);
}

static void unlink_change(struct overlay *overlay, const struct place *place, struct change *change)
{
	for (unsigned level = 0; level < change->levels; level++)
		*place->links[level] = change->next[level];
	if (change->next[0])
		change->next[0]->previous = place->before;
	account(overlay, change, -1);
}

static void discard(struct change **chain, struct change *change)
{
	change->next[0] = *chain;
	*chain = change;
}

struct change *overlay_apply(struct overlay *overlay, struct change *first, bool bottom)
{
	struct change *unneeded = NULL;
	for (struct change *change = first, *next; change; change = next) {
		next = change->next[0];
		struct place place;
		struct change *old = find_place(overlay, &change->key, &place);
		bool fresh = bottom || change->kind == CHANGE_INSERT;
		if (old && !key_compare(&old->key, &change->key)) {
			fresh = old->kind == CHANGE_INSERT;
			unlink_change(overlay, &place, old);
			discard(&unneeded, old);
		} else {
			overlay->reach++;
		}
		if (change->kind != CHANGE_DELETE)
			change->kind = fresh ? CHANGE_INSERT : CHANGE_PUT;
		if (change->kind == CHANGE_DELETE && fresh)
			discard(&unneeded, change);
		else
			link_change(overlay, &place, change);
	}
	return unneeded;
}

/* ---- transactions ---- */

static void record(struct txn *txn, struct key key, enum change_kind kind, const void *value,
		   size_t bytes)
{
	size_t frame_bytes = sizeof(struct ondisk_change) + bytes;
	if (!txn->error && (bytes > MAX_VALUE_BYTES || txn->count == TXN_MAX_CHANGES ||
			    txn->bytes + frame_bytes > TXN_MAX_BYTES))
		txn->error = -E2BIG;
	if (txn->error)
		return;
	struct change *change = change_create(key, kind, value, bytes);
	if (!change) {
		txn->error = -ENOMEM;
		return;
	}
	*(txn->last ? &txn->last->next[0] : &txn->first) = change;
	txn->last = change;
	txn->count++;
	txn->bytes += frame_bytes;
}

void txn_put(struct txn *txn, struct key key, const void *value, size_t bytes)
{
	record(txn, key, CHANGE_PUT, value, bytes);
}

void txn_insert(struct txn *txn, struct key key, const void *value, size_t bytes)
{
	record(txn, key, CHANGE_INSERT, value, bytes);
}

void txn_delete(struct txn *txn, struct key key)
{
	record(txn, key, CHANGE_DELETE, NULL, 0);
}

void txn_abort(struct txn *txn)
{
	changes_free(txn->first);
	*txn = (struct txn){ 0 };
}
