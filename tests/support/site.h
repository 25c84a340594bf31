/* An array with its background work, and files whose content is known, for the tests of reorg. */
#ifndef FIVEFS_TESTS_SITE_H
#define FIVEFS_TESTS_SITE_H

#include "array.h"

#include <fivefs/reorg.h>

enum { SITE_FILES = 1024 };

/* A file's seed is its place here. An inode of zero is a file that was removed. */
struct site_file {
	uint64_t inode, bytes;
};

/* Starts zeroed. It has threads if array.options says so. */
struct site {
	struct array array;
	struct reorg *reorg;
	struct site_file files[SITE_FILES];
	unsigned file_count;
};

/* cmocka fixtures: `*state` is a zeroed site, and the fake clock runs. */
int site_setup(void **state);
int site_teardown(void **state);
#define site_test(test) cmocka_unit_test_setup_teardown(test, site_setup, site_teardown)

/* Adds `disks` to those in the rack, formats and opens. */
void site_make(struct site *site, unsigned disks, uint64_t disk_bytes, const char *settings);
void site_add_flash(struct site *site, unsigned disks, uint64_t disk_bytes);
void site_open(struct site *site);
void site_close(struct site *site);
void site_crash(struct site *site, uint64_t seed);
/* Closes it, takes the disk at this place out of the rack, and opens it degraded. */
struct device *site_unplug(struct site *site, unsigned place);
/* Every file is right, also after a remount, and fsck finds nothing. */
void site_check(struct site *site);
/* Leaves it zeroed. */
void site_free(struct site *site);

/* ---- files, which are named by their places ---- */

/* Returns the place of the first. They are durable on return. */
unsigned site_put(struct site *site, uint64_t directory, unsigned count, uint64_t bytes);
/* Of a file in the root. */
void site_remove(struct site *site, unsigned file);
void site_hint(struct site *site, uint64_t inode, const char *hints);
void site_configure(struct site *site, const char *settings);
/* Reads it all from the disks: 0, or the error of pattern_verify(). */
int site_read(struct site *site, unsigned file);
void site_expect_files(struct site *site);

struct site_layout {
	unsigned regions, least_copies, most_copies, most_width;
	struct disk_set disks;
	struct extent first;
};
/* Also requires that copies share no disk, nor do columns without the feature for that. */
struct site_layout site_layout(struct site *site, unsigned file);
/* Moves the first extent of a file to a disk, behind the back of the background work. */
void site_place(struct site *site, unsigned file, unsigned disk);
uint64_t site_blocks_on(struct site *site, unsigned disk);

/* ---- background work ---- */

/* Steps until nothing is due. */
void site_work(struct site *site);
/* Lets time pass, with all the work that falls due. */
void site_wait(struct site *site, unsigned seconds);
uint64_t site_submit(struct site *site, struct job_request request);
struct job_status site_job(struct site *site, uint64_t id);
/* Works until the job has ended. */
struct job_status site_finish(struct site *site, uint64_t id);
/* Submits and finishes it; it must succeed. */
struct job_status site_run(struct site *site, struct job_request request);
/* The request is refused with these words, and nothing is written. */
void site_expect_refusal(struct site *site, struct job_request request, const char *words);
/* Puts a blank disk in the rack, and returns a request for it to join. */
struct job_request site_new_disk(struct site *site, enum job_kind kind, int disk, uint64_t bytes);
/* The newest job of this kind, which must exist. */
struct job_status site_last_job(struct site *site, enum job_kind kind);
uint64_t site_moved_bytes(struct site *site);
struct health site_health(struct site *site);

#endif
