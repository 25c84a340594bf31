/* Records that are one number. */
#include <fivefs/record.h>

int number_decode(const struct item *item, uint64_t *number)
{
	if (item->bytes != sizeof(le64))
		return record_malformed(item);
	*number = le_load(item->value, sizeof(le64));
	return 0;
}

int number_load(struct meta *meta, enum array_item which, uint64_t *number)
{
	struct item item;
	int error = meta_get(meta, key_of(SPACE_ARRAY, which, 0), &item);
	return error ? error : number_decode(&item, number);
}

void number_store(struct txn *txn, struct key key, uint64_t number)
{
	le64 value;
	le_set(value, number);
	txn_put(txn, key, value, sizeof(value));
}
