/* The whole engine on disks in memory. Whatever returns no error fails the test instead. */
#ifndef FIVEFS_TESTS_ARRAY_H
#define FIVEFS_TESTS_ARRAY_H

#include "rack.h"

#include <fivefs/check.h>

/* Starts zeroed. Faults and counters are in disk.h: memory_set_health(rack.devices[i], ...). */
struct array {
	struct rack rack;
	struct fs_options options; /* for the next array_open(); by default without threads */
	struct fs *fs;		   /* NULL while it is closed */
};

/* For main(): an argument chooses tests by name, and the engine logs only with FIVEFS_TRACE=1. */
void engine_test_begin(int count, char **arguments);

/* rack_add(), array_format() and array_open(). `settings` is "key=value,..." or NULL. */
void array_make(struct array *array, unsigned disks, uint64_t disk_bytes, const char *settings);
void array_format(struct array *array, const char *settings);
int array_try_open(struct array *array, struct error *error);
void array_open(struct array *array);
void array_close(struct array *array);
void array_reopen(struct array *array);
/* Cuts the power, unless memory_cut_at() has, and brings it back. Leaves the array closed. */
void array_crash(struct array *array, uint64_t seed);
/* With the array closed: fsck, reading every copy of all data, finds nothing and writes nothing. */
struct check_report array_check(struct array *array);
/* Closes it, checks it, and opens it again. */
void array_recheck(struct array *array);
/* Closes it if it is open, whatever that returns, and frees the disks. */
void array_free(struct array *array);
/* Lets time pass on the fake clock, with an fs_tick() each second. */
void array_wait(struct array *array, unsigned seconds);

/* ---- files whose bytes are pattern_fill() of a seed ---- */

/* `mode` has the type. Returns the inode. */
uint64_t array_create(struct array *array, uint64_t directory, const char *name, mode_t mode);
/* The inode at "a/b/c", or 0. */
uint64_t array_find(struct array *array, const char *path);
struct handle *array_handle(struct array *array, uint64_t inode);
/* Each gives 0 or the first error; the second gives -EILSEQ for wrong bytes, or too few. */
int pattern_write(struct handle *handle, uint64_t offset, uint64_t bytes, uint64_t seed);
int pattern_verify(struct handle *handle, uint64_t offset, uint64_t bytes, uint64_t seed);
/* Creates, writes and closes, without syncing. Returns the inode. */
uint64_t array_put(struct array *array, uint64_t directory, const char *name, uint64_t bytes,
		   uint64_t seed);
/* The file is just as array_put() made it. */
void array_expect(struct array *array, uint64_t inode, uint64_t bytes, uint64_t seed);

#endif
