/* For tests of the simulator: traces made from text, and figures that need only be close. */
#ifndef FIVEFS_TESTS_TRACES_H
#define FIVEFS_TESTS_TRACES_H

#include <fivefs/sim.h>

#include "testing.h"

int trace_from_bytes(const void *bytes, size_t count, double unit_seconds, struct trace **trace,
		     struct error *error);
/* Fails the test if the trace is refused. */
struct trace *trace_from_text(const char *text);
/* A trace of `count` rows, each printed by `row` after the header "time,op,file,offset,size". */
struct trace *trace_from_rows(unsigned count, void (*row)(FILE *text, unsigned index));

/* `got` differs from `wanted`, which is not negative, by at most this share of it. */
void expect_near(double got, double wanted, double share, const char *what, const char *file,
		 int line);
#define must_be_near(got, wanted, share) expect_near(got, wanted, share, #got, __FILE__, __LINE__)

#endif
