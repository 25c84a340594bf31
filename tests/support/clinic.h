/* What the tests of fsck share: copies of the sample array, and the course of a repair. */
#ifndef FIVEFS_TESTS_CLINIC_H
#define FIVEFS_TESTS_CLINIC_H

#include "sample.h"
#include "surgery.h"

/* A group's set-up and tear-down. */
int clinic_open(void **state);
int clinic_close(void **state);

/* A closed copy of the sample: as it crashed, or after a mount and an unmount. */
void clinic_admit(struct array *array, bool crashed);
/* The inode at a path of the sample. */
uint64_t clinic_inode(const char *path);

/* Runs fsck with data. Its lines are in clinic_said() until the next run. */
struct check_report clinic_run(struct array *array, enum check_mode mode);
const char *clinic_said(void);

/*
 * A check finds a problem with these words and writes nothing. A repair leaves none: under -p, or,
 * if it is `lossy`, only under -y.
 */
void clinic_cure(struct array *array, const char *words, bool lossy);
/* The array mounts, takes new files, is still sound, and is freed. */
void clinic_discharge(struct array *array);

#endif
