/* Arrays that exist only as the views that policies take. */
#ifndef SUPPORT_VIEWS_H
#define SUPPORT_VIEWS_H

#include <fivefs/policy.h>

#include "testing.h"

#define BLOCKS(bytes) ((bytes) / BLOCK_BYTES)

extern const struct speed SPEED_FLASH, SPEED_HDD, SPEED_OLD_HDD;

/* Starts zeroed. */
struct shelf {
	struct disk_view disks[MAX_DISKS];
	struct array_view view;
};

/* Adds `count` empty, idle disks. */
void shelf_add(struct shelf *shelf, unsigned count, uint64_t bytes, struct speed speed);
/* Takes the blocks from the disk's largest free extent. */
void shelf_take(struct shelf *shelf, unsigned disk, uint64_t blocks);
/* Settings and hints together; the test fails if the text is refused. */
struct settings settings_of(const char *text);
void assert_near(double value, double expected, double tolerance);

#endif
