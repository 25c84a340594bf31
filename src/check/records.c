/* The items that belong to no file and no disk: the array's own, orphans, jobs and advice. */
#include "checker.h"

#include <inttypes.h>
#include <sys/random.h>

/* Ids of deleted files must not come back, and a lost counter no longer says how high they went. */
#define LOST_COUNTER_MARGIN (1ULL << 24)

static bool array_item_fits(const struct item *item)
{
	switch (item->key.object) {
	case ARRAY_NEXT_ID:
	case ARRAY_FILE_COUNT:
		return item->bytes == sizeof(le64);
	case ARRAY_SECRET:
		return item->bytes == sizeof(((struct checker *)NULL)->secret);
	case ARRAY_SETTINGS:
		return settings_fit(item, SCOPE_ARRAY);
	case ARRAY_NEWER_SETTINGS: /* may hold keys of a later release */
		return item->bytes < SETTINGS_TEXT_BYTES;
	default:
		return false;
	}
}

static bool record_fits(const struct item *item)
{
	uint64_t blocks;
	if (item->key.kind)
		return false;
	switch (item->key.space) {
	case SPACE_ARRAY:
		return !item->key.index && array_item_fits(item);
	case SPACE_ORPHANS:
		return !item->key.index && !item->bytes;
	case SPACE_JOBS:
		return !item->key.index && item->bytes == sizeof(struct ondisk_job);
	case SPACE_HEAT:
		return item->bytes % sizeof(struct ondisk_heat) == 0;
	case SPACE_DAMAGE:
		return item_number(item, &blocks) && item->key.index + blocks > item->key.index;
	default:
		return false;
	}
}

static void check_shapes(struct checker *checker, struct range range)
{
	struct item item;
	for_each_item(checker, &item, range) {
		if (record_fits(&item))
			continue;
		problem(checker, 0,
			"the record with key %u:%" PRIu64 ":%u:%" PRIu64 " is malformed",
			item.key.space, item.key.object, item.key.kind, item.key.index);
		if (item.key.space == SPACE_ARRAY && item.key.object == ARRAY_SETTINGS)
			give_up(checker, 0, "the array's settings return to their defaults");
		item_delete(checker, item.key);
	}
}

/* With a new secret every name is in the wrong slot, and the later stages move it. */
static void load_secret(struct checker *checker)
{
	struct key key = key_of(SPACE_ARRAY, ARRAY_SECRET, 0);
	struct item item;
	if (item_get(checker, key, &item) && item.bytes == sizeof(checker->secret)) {
		memcpy(checker->secret, item.value, item.bytes);
		return;
	}
	problem(checker, 0, "the key for hashing names is missing");
	if (getrandom(checker->secret, sizeof(checker->secret), 0) < 0)
		succeeded(checker, -errno, "make a new key for hashing names");
	item_put(checker, key, checker->secret, sizeof(checker->secret));
}

void check_records(struct checker *checker)
{
	struct range unknown = { key_of(SPACE_END, 0, 0), space_range(UINT8_MAX).last };
	check_shapes(checker, (struct range){ { 0 }, space_range(SPACE_ARRAY).last });
	check_shapes(checker,
		     (struct range){ key_of(SPACE_ORPHANS, 0, 0), space_range(SPACE_DAMAGE).last });
	check_shapes(checker, unknown);
	load_secret(checker);
	if (!number_get(checker, key_of(SPACE_ARRAY, ARRAY_NEXT_ID, 0), &checker->next_id))
		checker->next_id = 0;
	checker->highest_id = FIRST_ID - 1;
}

void check_next_id(struct checker *checker)
{
	if (checker->next_id > checker->highest_id && checker->next_id <= 2 * MAX_ID)
		return;
	problem(checker, 0, "the next id is %" PRIu64 ", and the highest in use is %" PRIu64,
		checker->next_id, checker->highest_id);
	checker->next_id = checker->highest_id + LOST_COUNTER_MARGIN;
	number_put(checker, key_of(SPACE_ARRAY, ARRAY_NEXT_ID, 0), checker->next_id);
}

bool settings_fit(const struct item *item, enum setting_scope scope)
{
	char text[MAX_VALUE_BYTES + 1];
	memcpy(text, item->value, item->bytes);
	text[item->bytes] = 0;
	struct settings settings = { 0 };
	return strlen(text) == item->bytes &&
	       settings_parse(&settings, scope, text, NULL) != -EINVAL;
}
