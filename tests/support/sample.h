/*
 * A small tree with every kind of file record, and its verifier. The array that is kept in
 * tests/format holds this tree, so what sample_verify() expects can never change.
 */
#ifndef FIVEFS_TESTS_SAMPLE_H
#define FIVEFS_TESTS_SAMPLE_H

#include "array.h"

enum { SAMPLE_DISKS = 4, SAMPLE_CROWD = 120 }; /* the second counts the files in /crowd */

/* Makes a new array, writes the tree and syncs. The last changes are only in the journal. */
void sample_make(struct array *array);
/* Asserts every name, attribute and byte. */
void sample_verify(struct array *array);

#endif
