/*
 * What the fuzz targets share. An input is a list of edits to one structure of the sample array, so
 * the empty input is the seed. Targets fix up checksums, so that the edits get past them.
 */
#ifndef FIVEFS_TESTS_FUZZ_HARNESS_H
#define FIVEFS_TESTS_FUZZ_HARNESS_H

#include "../support/clinic.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes);

struct input {
	const uint8_t *at;
	size_t left;
};

/* The next 1 to 8 bytes as a number; zeros once the input has ended. */
uint64_t input_take(struct input *input, size_t bytes);
/* One edit: two bytes of offset, one of length, and then the new bytes. */
void input_edit(struct input *input, void *structure, size_t bytes);

/* A copy of the sample, as it crashed or clean. The same input always meets the same array. */
void fuzz_admit(struct array *array, bool crashed);
/* Mounts it, works all over it, and frees it. Any error will do, but no crash and no hang. */
void fuzz_use(struct array *array);
/* The same, and a repair of a second copy. */
void fuzz_exercise(struct array *array);

#endif
