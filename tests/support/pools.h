/* A bare pool on a rack, with no file system in it. */
#ifndef FIVEFS_TESTS_POOLS_H
#define FIVEFS_TESTS_POOLS_H

#include "rack.h"

enum { FIRST_DATA_BLOCK = LABEL_ZONE_BLOCKS };

/* Makes a pool of the rack's disks, published with root 1. */
struct pool *rack_create_pool(struct rack *rack, const char *name);
/* Opens and seals, as a writable mount does. */
struct pool *rack_mount(struct rack *rack, bool degraded);
void pool_unmount(struct pool *pool);
/* Roots are told apart by a number. */
int publish_root(struct pool *pool, uint64_t number);
uint64_t root_number(struct pool *pool);
struct disk_status status_of(struct pool *pool, unsigned disk);

#endif
