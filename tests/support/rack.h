/* A set of disks in memory, as the tests of the pool and of the whole engine use it. */
#ifndef FIVEFS_TESTS_RACK_H
#define FIVEFS_TESTS_RACK_H

#include "testing.h"

#include <fivefs/disk.h>

/* Starts zeroed. A disk's place here is its id only until disks are taken out. */
struct rack {
	struct device *devices[MAX_DISKS];
	unsigned count;
	unsigned made; /* for naming them: disk0, disk1, ... */
};

/* Adds `count` blank disks, and returns the last. Give pool_add() a memory_hold() of it. */
struct device *rack_add(struct rack *rack, unsigned count, uint64_t bytes);
/* Takes a disk out, closing the gap. The caller closes it, or puts it back. */
struct device *rack_take(struct rack *rack, unsigned place);
void rack_put(struct rack *rack, struct device *device);
/* What a power cut would leave now, with the seed of memory_power_cycle(). */
void rack_copy(struct rack *copy, const struct rack *rack, uint64_t seed);
void rack_set_health(struct rack *rack, enum memory_health health);
/* The sums over all disks. */
struct memory_counters rack_counters(const struct rack *rack);
void rack_free(struct rack *rack);

#endif
