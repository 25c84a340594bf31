/* Records of every kind: inodes, regions, entries and the rest. fsck must mend whatever comes. */
#include "harness.h"

enum edit { EDIT_VALUE, EDIT_KEY, EDIT_LENGTH, EDIT_DELETE, EDIT_KINDS };

/* The Nth item of a key space, or of a kind of file item; the last if there are fewer. */
static bool choose_item(struct input *input, struct meta *meta, struct item *item)
{
	unsigned choice = input_take(input, 1) % (SPACE_END + ITEM_END), nth = input_take(input, 1);
	unsigned space = choice < SPACE_END ? choice : SPACE_FILES, seen = 0;
	struct key from = key_of(space, 0, 0), last = key_before(key_of(space + 1, 0, 0));
	for (struct item next; seen <= nth % 24 && !meta_first(meta, from, last, &next);
	     from = key_after(next.key)) {
		if (choice >= SPACE_END && next.key.kind != choice - SPACE_END)
			continue;
		*item = next;
		seen++;
	}
	return seen;
}

static void edit_item(struct input *input, struct surgery *surgery, struct item *item)
{
	enum edit edit = input_take(input, 1) % EDIT_KINDS;
	memset(item->value + item->bytes, 0, sizeof(item->value) - item->bytes);
	if (edit == EDIT_VALUE)
		input_edit(input, item->value, item->bytes);
	else if (edit == EDIT_KEY)
		input_edit(input, &item->key, sizeof(item->key));
	else if (edit == EDIT_LENGTH)
		item->bytes = input_take(input, 2) % (MAX_VALUE_BYTES + 1);
	if (edit == EDIT_DELETE)
		surgery_delete(surgery, item->key);
	else
		surgery_put(surgery, item->key, item->value, item->bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct input input = { data, bytes };
	struct array array, twin = { 0 };
	struct surgery surgery;
	struct item item;
	fuzz_admit(&array, input_take(&input, 1) & 1);
	surgery_begin(&surgery, &array.rack);
	while (input.left)
		if (choose_item(&input, surgery.meta, &item))
			edit_item(&input, &surgery, &item);
	surgery_end(&surgery);

	rack_copy(&twin.rack, &array.rack, MEMORY_KEEP_ALL);
	fuzz_use(&twin);
	struct check_report report;
	struct error error = { "" };
	int code = check_array(array.rack.devices, array.rack.count,
			       &(struct check_options){ .mode = CHECK_REPAIR }, &report, &error);
	require(!code, "fsck could not repair \"%s\": %s", report.first.text, error.text);
	clinic_discharge(&array);
	return 0;
}
