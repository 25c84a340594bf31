/* Labels in memory: decoding, encoding, and finding the newest on a device. */
#ifndef FIVEFS_DISK_LABEL_H
#define FIVEFS_DISK_LABEL_H

#include "device.h"

/* The twin of ondisk_member. */
struct record {
	uint8_t uuid[UUID_BYTES];
	bool in_use, stale, behind, draining;
	uint64_t blocks, seen_generation, stale_since;
	uint32_t seen_history;
	uint32_t mttf_hours, read_errors, write_errors, checksum_errors;
	struct speed speed;
	char last_path[sizeof(((struct ondisk_member *)0)->last_path)];
};

/* The twin of ondisk_label, without the member that it lies on. */
struct label {
	uint8_t array_uuid[UUID_BYTES];
	char name[LABEL_NAME_BYTES + 1];
	uint32_t version;
	uint64_t compatible, read_only_compatible, incompatible;
	uint64_t generation, history, settled_history, settled_generation, created;
	struct ondisk_root root;
	unsigned member_count;
};

/* The newest good label of a device. */
struct reading {
	struct device *device;
	int error;	    /* -ENOENT if it has none, -EBADMSG if all are damaged, or a read's */
	bool starts_intact; /* its very first block begins a label */
	unsigned slot, disk;
	struct label label;
	struct record *records; /* label.member_count of them */
};

enum { LABEL_SLOTS = 2, LABEL_PLACES = 2 * LABEL_SLOTS };

unsigned label_blocks(unsigned member_count);
/* Places 0 and 1 are the slots at the start; 2 and 3 those at the end of a disk of `blocks`. */
uint64_t label_place(unsigned place, uint64_t blocks);
/* Fills label_blocks() with all but the checksum and the identity of the member. */
void label_encode(const struct label *label, const struct record *records, void *slot);
/* Makes an encoded label that of one of its members. */
void label_address(void *slot, unsigned disk);

/* Reads all devices at once. Only -ENOMEM fails the call; the rest is in each reading. */
int labels_read(struct device **devices, unsigned count, struct reading *readings);
void readings_free(struct reading *readings, unsigned count);
/* Zeroes all slots, and flushes. */
int labels_erase(struct device *device, uint64_t blocks);

/* device_probe() for a device whose labels have been read. */
int content_describe(const struct reading *reading, enum content *content,
		     struct error *description);
/* Whether another program has made the device its own, though a label is left. */
bool content_taken_over(const struct reading *reading, struct error *description);

#endif
