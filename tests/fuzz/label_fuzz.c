/* Labels: the same edits go into every slot of the chosen disks. */
#include "harness.h"

static void edit_slot(struct rack *rack, uint64_t address, struct input input)
{
	static uint8_t slot[LABEL_SLOT_BLOCKS * BLOCK_BYTES];
	struct ondisk_label *label = (struct ondisk_label *)slot;
	rack_peek(rack, address, slot, sizeof(slot));
	while (input.left)
		input_edit(&input, slot, sizeof(*label) + 8 * sizeof(struct ondisk_member));
	size_t skipped = offsetof(struct ondisk_label, version);
	size_t bytes = sizeof(*label) + min_u64(le_get(label->member_count), MAX_DISKS) *
						sizeof(struct ondisk_member);
	le_set(label->checksum, checksum(0, slot + skipped, bytes - skipped));
	rack_poke(rack, address, slot, bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct input input = { data, bytes };
	struct identity identity;
	struct array array;
	label_identify(data, bytes, &identity);
	uint64_t spared = input_take(&input, 1);
	fuzz_admit(&array, spared >> SAMPLE_DISKS & 1);
	for (unsigned disk = 0; disk < SAMPLE_DISKS; disk++) {
		uint64_t zones[] = { 0,
				     device_blocks(array.rack.devices[disk]) - LABEL_ZONE_BLOCKS };
		for (unsigned place = 0; place < 4 && !(spared >> disk & 1); place++)
			edit_slot(
				&array.rack,
				address_of(disk, zones[place / 2] + place % 2 * LABEL_SLOT_BLOCKS),
				input);
	}
	fuzz_exercise(&array);
	return 0;
}
