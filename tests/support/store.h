/* The metadata store and free space on a rack, with no file system above them. */
#ifndef FIVEFS_TESTS_STORE_H
#define FIVEFS_TESTS_STORE_H

#include "rack.h"

#include <fivefs/space.h>

/* Starts zeroed. Whatever returns no error fails the test instead. */
struct store {
	struct rack rack;
	struct meta_options options;
	struct pool *pool;
	struct meta *meta;
	struct space *space;
};

/* For cmocka: the test's state is a zeroed store. */
int store_setup(void **state);
int store_teardown(void **state);
#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, store_setup, store_teardown)

/* Formats the rack's disks, and leaves the store open. */
void store_format(struct store *store, unsigned copies);
void store_make(struct store *store, unsigned disks, uint64_t disk_bytes);
/* Accepts missing disks, and recovers unless it is read-only or halted. */
int store_try_open(struct store *store);
void store_open(struct store *store);
/* Without syncing. */
void store_close(struct store *store);
/* Cuts the power, with the seed of memory_power_cycle(), and opens it again. */
void store_crash(struct store *store, uint64_t seed);
void store_free(struct store *store);
/* Does what fsck does for the store: drops dead nodes, rebuilds free space; then audits it. */
void store_salvage(struct store *store);
struct meta_status store_status(struct store *store);

/* Every block is free, held, deferred, owned or a node, just once; and the counters agree. */
void store_audit(struct store *store);

/* Items `first` to `first + count - 1`: each has `bytes` made from its number. */
struct key numbered_key(uint64_t number);
int store_put(struct store *store, uint64_t first, uint64_t count, size_t bytes);
int store_delete(struct store *store, uint64_t first, uint64_t count);
void store_expect(struct store *store, uint64_t first, uint64_t count, size_t bytes);

#endif
