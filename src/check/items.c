/* The store as the stages use it: lookups that keep their errors, changes that wait for a repair.
 */
#include "checker.h"

struct range space_range(enum key_space space)
{
	return (struct range){ key_of(space, 0, 0), object_range(space, UINT64_MAX).last };
}

struct range object_range(enum key_space space, uint64_t object)
{
	return (struct range){ key_of(space, object, 0),
			       { (uint8_t)space, object, UINT8_MAX, UINT64_MAX } };
}

struct range file_range(uint64_t inode, enum file_item kind)
{
	return (struct range){ file_key(inode, kind, 0), file_key(inode, kind, UINT64_MAX) };
}

bool range_has(struct range range, struct key key)
{
	return key_compare(&range.first, &key) <= 0 && key_compare(&key, &range.last) <= 0;
}

static bool found(struct checker *checker, int result)
{
	return result != -ENOENT && succeeded(checker, result, "read the metadata");
}

bool item_get(struct checker *checker, struct key key, struct item *item)
{
	return !checker->error && found(checker, meta_get(checker->meta, key, item));
}

bool item_exists(struct checker *checker, struct key key)
{
	struct item item;
	return item_get(checker, key, &item);
}

bool item_first(struct checker *checker, struct range range, struct item *item)
{
	return !checker->error &&
	       found(checker, meta_first(checker->meta, range.first, range.last, item));
}

bool item_last(struct checker *checker, struct range range, struct item *item)
{
	return !checker->error &&
	       found(checker, meta_last(checker->meta, range.first, range.last, item));
}

bool item_next(struct checker *checker, struct range range, struct item *item)
{
	range.first = key_after(item->key);
	return key_compare(&item->key, &range.last) < 0 && item_first(checker, range, item);
}

bool range_has_items(struct checker *checker, struct range range)
{
	struct item item;
	return item_first(checker, range, &item);
}

bool item_number(const struct item *item, uint64_t *number)
{
	if (item->bytes != sizeof(le64))
		return false;
	*number = le_load(item->value, sizeof(le64));
	return true;
}

bool number_get(struct checker *checker, struct key key, uint64_t *number)
{
	struct item item;
	return item_get(checker, key, &item) && item_number(&item, number);
}

void commit_repair(struct checker *checker, struct txn *txn)
{
	if (!repairing(checker)) {
		txn_abort(txn);
		return;
	}
	checker->changes++;
	succeeded(checker, meta_commit(checker->meta, txn, COMMIT_RESERVED), "store a repair");
}

void item_put(struct checker *checker, struct key key, const void *value, size_t bytes)
{
	struct txn txn = { 0 };
	txn_put(&txn, key, value, bytes);
	commit_repair(checker, &txn);
}

void number_put(struct checker *checker, struct key key, uint64_t number)
{
	le64 value;
	le_set(value, number);
	item_put(checker, key, value, sizeof(value));
}

void item_delete(struct checker *checker, struct key key)
{
	struct txn txn = { 0 };
	txn_delete(&txn, key);
	commit_repair(checker, &txn);
}

void range_delete(struct checker *checker, struct range range)
{
	struct item item;
	while (repairing(checker) && item_first(checker, range, &item)) {
		item_delete(checker, item.key);
		range.first = item.key;
	}
}

void for_each_object(struct checker *checker, enum key_space space,
		     void (*visit)(struct checker *checker, uint64_t object))
{
	struct range rest = space_range(space);
	struct item item;
	for (bool more = item_first(checker, rest, &item); more;
	     more = item_next(checker, rest, &item)) {
		uint64_t object = item.key.object;
		if (space == SPACE_FILES)
			progress(checker, object, checker->next_id);
		visit(checker, object);
		item.key = object_range(space, object).last;
	}
}

bool id_fits(struct checker *checker, uint64_t id)
{
	if (id < FIRST_ID || id >= MAX_ID)
		return false;
	checker->highest_id = max_u64(checker->highest_id, id);
	return true;
}
