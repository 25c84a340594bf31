/* future_label read-only|incompatible IMAGE...: sets a feature flag that no version knows. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <fivefs/format.h>

enum { SLOT_BYTES = LABEL_SLOT_BLOCKS * BLOCK_BYTES };

static void mark_slot(int image, off_t offset, bool read_only)
{
	static union {
		struct ondisk_label label;
		char bytes[SLOT_BYTES];
	} slot;
	struct ondisk_label *label = &slot.label;
	if (pread(image, &slot, sizeof(slot), offset) != sizeof(slot))
		err(EXIT_FAILURE, "cannot read a label");
	if (memcmp(label->magic, LABEL_MAGIC, sizeof(label->magic)) != 0)
		return;
	if (read_only)
		le_set(label->read_only_compatible, 1ULL << 63);
	else
		le_set(label->incompatible, 1ULL << 63);
	size_t from = offsetof(struct ondisk_label, version);
	size_t to = sizeof(*label) + le_get(label->member_count) * sizeof(struct ondisk_member);
	le_set(label->checksum, checksum(0, slot.bytes + from, to - from));
	if (pwrite(image, &slot, sizeof(slot), offset) != sizeof(slot))
		err(EXIT_FAILURE, "cannot write a label");
}

int main(int argc, char **argv)
{
	for (int i = 2; i < argc; i++) {
		int image = open(argv[i], O_RDWR);
		if (image < 0)
			err(EXIT_FAILURE, "%s", argv[i]);
		off_t zones[] = { 0, lseek(image, 0, SEEK_END) - LABEL_ZONE_BLOCKS * BLOCK_BYTES };
		for (size_t slot = 0; slot < 2 * COUNT_OF(zones); slot++)
			mark_slot(image, zones[slot / 2] + (off_t)(slot % 2) * SLOT_BYTES,
				  !strcmp(argv[1], "read-only"));
		close(image);
	}
	return EXIT_SUCCESS;
}
