/* What every test program needs: cmocka, seeds, and recognisable bytes. */
#ifndef FIVEFS_TESTS_TESTING_H
#define FIVEFS_TESTS_TESTING_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* First, because cmocka has a macro called fail(). */
#include <fivefs/base.h>

#include <cmocka.h>

/* Whether FIVEFS_SOAK is set. */
bool soaking(void);

/*
 * Runs `test` with seeds from 1 on: `usual` of them, or `soak` when soaking. FIVEFS_SEED=N runs
 * that one alone, and FIVEFS_SEEDS=N-M those. After a failure, or a crash, it says which replays
 * it.
 */
void for_seeds(unsigned usual, unsigned soak, void (*test)(uint64_t seed));

/* Bytes that depend on `seed` and on their own offset, so that any part can be made again. */
void pattern_fill(void *data, size_t bytes, uint64_t seed, uint64_t offset);

/* Ends the test. Unlike cmocka's own, it is known to the compiler never to return. */
_Noreturn void test_fail(const char *file, int line, const char *format, ...) PRINTF_LIKE(3, 4);
#define require(condition, ...) ((condition) ? (void)0 : test_fail(__FILE__, __LINE__, __VA_ARGS__))

/* A call that gives 0 or a negative errno must give this one. */
void expect_code(int64_t got, int64_t wanted, const char *call, const char *file, int line);
#define must_give(call, wanted) expect_code(call, wanted, #call, __FILE__, __LINE__)
#define must(call) expect_code(call, 0, #call, __FILE__, __LINE__)

void expect_words(const char *text, const char *words, const char *file, int line);
#define must_say(error, words) expect_words((error)->text, words, __FILE__, __LINE__)

#endif
