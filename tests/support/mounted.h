/*
 * For programs that make system calls on a mounted array. Each runs twice, since the page cache
 * hides faults: `PROGRAM first DIRECTORY`, and after a remount `PROGRAM again DIRECTORY`.
 * A test runs in a directory of its own, which it finds again as it left it.
 */
#ifndef FIVEFS_TESTS_MOUNTED_H
#define FIVEFS_TESTS_MOUNTED_H

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <fivefs/base.h>

#include <cmocka.h>

enum { SOMEBODY = 60001, THEIR_GROUP = 60002, THEIR_CLUB = 60003, OTHER_GROUP = 60004 };

#define MOUNTED_TEST(test)                                                                         \
	{                                                                                          \
#test, test, enter_test, leave_test, (char[])                                      \
		{                                                                                  \
#test                                                                      \
		}                                                                                  \
	}
int enter_test(void **state);
int leave_test(void **state);
/* Reads the arguments, or exits. */
void begin_pass(int argc, char **argv);
bool first_pass(void);

/* Returns the call's result, which must not be negative. */
#define MUST(call) must_succeed((long)(call), #call, __FILE__, __LINE__)
#define REFUSED(call, code) must_fail((long)(call), code, #call, __FILE__, __LINE__)
long must_succeed(long result, const char *call, const char *file, int line);
void must_fail(long result, int code, const char *call, const char *file, int line);

/* Acts as SOMEBODY, of THEIR_GROUP and THEIR_CLUB, until become_root() or the end of the test. */
void become_somebody(void);
void become_root(void);

struct stat stat_of(const char *path);
mode_t permissions_of(const char *path);
/* Makes or replaces a file of `bytes` times `byte`. */
void make_file(const char *path, int byte, size_t bytes);
void write_bytes(int file, off_t offset, int byte, size_t bytes);
void expect_bytes(const char *path, off_t offset, int byte, size_t bytes);

#endif
