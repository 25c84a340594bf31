/*
 * The ground floor: errors, logging, memory, time, checksums, containers, sizes and threads.
 *
 * Throughout fivefs a function that can fail returns 0 or a negative errno. Addresses and lengths
 * count blocks unless their names say bytes.
 */
#ifndef FIVEFS_BASE_H
#define FIVEFS_BASE_H

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <fivefs/locks.h>

#define FIVEFS_VERSION "1.0.0"

#define KIB 1024ULL
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define TIB (1024 * GIB)
#define MICROSECOND 1000ULL
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

enum { BLOCK_BYTES = 4096, MAX_DISKS = 255, MAX_COPIES = 3 };

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))
#define UNUSED __attribute__((unused))

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
	return a > b ? a : b;
}

static inline uint64_t div_up(uint64_t value, uint64_t unit)
{
	return value / unit + (value % unit != 0);
}

/* ---- errors and logging ---- */

/* What went wrong, for a person: the thing, the cause and, on a second line, the next step. */
struct error {
	char text[1024];
};

/*
 * Fills `error`, which may be NULL, and returns `code`. A newline in an argument is escaped, so
 * names need no care. But a %s that ends the format, and follows ": " or anything but a space,
 * continues the message, and may bring more lines. What is too long loses its middle.
 */
int fail(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3, 4);
void error_format(struct error *error, const char *format, va_list arguments) PRINTF_LIKE(2, 0);
/* Prints each line to stderr, escaped, behind the program's name. The log is written likewise. */
void error_print(const struct error *error);

enum log_sink { LOG_TO_STDERR, LOG_TO_SYSLOG, LOG_TO_NOWHERE };
void log_to(enum log_sink sink);
void log_notice(const char *format, ...) PRINTF_LIKE(1, 2);
void log_error(const char *format, ...) PRINTF_LIKE(1, 2);

struct option;
/* As getopt_long(), whose own complaints would print a bad option unescaped. */
int option_next(int argc, char **argv, const char *letters, const struct option *options);

/* ---- text that is safe to show ---- */

enum {
	ESCAPE_FOR_UTF8 = 1,	/* the reader takes UTF-8, whatever the locale says */
	ESCAPE_BACKSLASHES = 2, /* doubled, so that the bytes can be recovered */
};
enum { ESCAPED_BYTES = 4 }; /* the most that one byte becomes */

/* Copies as much as fits, with \xNN for all that is not plain text. Returns the rest. */
const char *escape(char *out, size_t room, const char *text, unsigned flags);
/* Prints the prefix, the escaped text and a newline. */
void print_line(FILE *out, const char *prefix, const char *text);
struct shell_word {
	char text[512];
};
/* A name as a shell reads it back, for advice that is to be typed. "PATH" if it is too long. */
struct shell_word shell_word(const char *name);
/* The length of the character at `text`, or 0 if it is not valid. */
size_t utf8_decode(const char *text, uint32_t *code);

/* ---- memory: all of it comes from here and goes back with free() ---- */

void *mem_alloc(size_t bytes);
void *mem_zalloc(size_t bytes);
void *mem_resize(void *memory, size_t bytes);
char *mem_strdup(const char *text);
/* Aligned for O_DIRECT, and not cleared. */
void *mem_blocks(size_t blocks);
/* For tests: the Nth allocation from now fails; 0 disarms. Returns how far off the last was. */
uint64_t mem_fail_at(uint64_t nth);

/* ---- time ---- */

/* Monotonic nanoseconds. */
uint64_t clock_now(void);
/* Nanoseconds since 1970. */
uint64_t clock_wall(void);
/* For tests: from the first call on, both clocks stand still but for these steps. */
void clock_advance(uint64_t nanoseconds);
/* For tests: from now on the stopped wall clock is this far behind. */
void clock_set_back(uint64_t nanoseconds);
/* Monotonic nanoseconds that no test can stop. */
uint64_t real_now(void);
/* For tests: moves clock_now() and real_now() on, in place of sleeping. */
void clock_skip(uint64_t nanoseconds);
/* Makes a condition variable for cond_wait_for(). */
void cond_init(pthread_cond_t *cond);
/* As cond_wait(). Returns false if the time, which is always real time, ran out. */
bool cond_wait_for(pthread_cond_t *cond, pthread_mutex_t *mutex, uint64_t nanoseconds);

/* ---- checksums, hashes and dice ---- */

/* CRC32C. Start with 0, or pass an earlier result to continue it. */
uint32_t checksum(uint32_t so_far, const void *data, size_t bytes);
/* SipHash-2-4, so that nobody without the secret can make names collide. */
uint64_t keyed_hash(const uint8_t secret[16], const void *data, size_t bytes);
/* The SplitMix64 finaliser. Part of the format: random declustering depends on it. */
uint64_t scramble(uint64_t value);

/* A seeded generator: any state is a good seed. */
struct dice {
	uint64_t state;
};
uint64_t dice_roll(struct dice *dice);
uint64_t dice_below(struct dice *dice, uint64_t bound);
/* Uniform in [0, 1). */
double dice_fraction(struct dice *dice);

/* ---- quantities as people write them ---- */

/* All take 1.5, 2e6 and 1,000,000, none a sign; they fail with -EINVAL, or -ERANGE from 2^63 on. */
int count_parse(const char *text, uint64_t *count);
/* 10 or 10 %. */
int percent_parse(const char *text, double *percent);
/* 4096, 512M, 2g, 1.5TiB, 64 kB; every unit is a power of 1024. */
int size_parse(const char *text, uint64_t *bytes);
/* A size, alone or as in 50MB/s and 1G/min. Bits are refused. */
int byte_rate_parse(const char *text, uint64_t *bytes_per_second);
/* 200, 5k IOPS, 3/min. */
int frequency_parse(const char *text, double *per_second);
/* 20ms, 1h30m, 2 days, 01:30:00. A bare number counts `bare_unit` seconds; with 0 it is refused. */
int time_parse(const char *text, double bare_unit, double *seconds);
/* The seconds in "ms", "hours" and the like, or zero. */
double time_unit(const char *name);
/* For a refused text that is ambiguous: a newline and what to write instead. Otherwise "". */
const char *quantity_advice(const char *text);
/* Whether it is one of the words, which spaces separate, in any letter case. */
bool word_among(const char *words, const char *word, size_t length);

struct size_text {
	char text[16];
};
/* "1.5 GiB". Use as size_format(n).text within one expression. */
struct size_text size_format(uint64_t bytes);

/* ---- containers ---- */

/* A growing array: `VEC(struct foo) foos = { 0 };`, released with free(foos.at). */
#define VEC(type)                                                                                  \
	struct {                                                                                   \
		type *at;                                                                          \
		size_t count, room;                                                                \
	}
int vec_grow(void *at, size_t *room, size_t wanted, size_t item_bytes);
#define vec_reserve(vec, wanted) vec_grow(&(vec)->at, &(vec)->room, wanted, sizeof(*(vec)->at))
/* Returns 0 or -ENOMEM. */
#define vec_push(vec, ...)                                                                         \
	(vec_reserve(vec, (vec)->count + 1) ? -ENOMEM                                              \
					    : ((vec)->at[(vec)->count++] = (__VA_ARGS__), 0))
// NOLINTBEGIN(bugprone-macro-parentheses): `item` is being declared
#define vec_for_each(item, vec)                                                                    \
	for (__typeof__(*(vec)->at) *item = (vec)->at; item && item < (vec)->at + (vec)->count;    \
	     item++)

/* An intrusive ring. A node that is in no list points at itself. */
struct list {
	struct list *next, *previous;
};

/* The body may remove `node`, but no other. */
#define list_for_each(node, head)                                                                  \
	for (struct list *node = (head)->next, *node##_next = node->next; node != (head);          \
	     node = node##_next, node##_next = node->next)
// NOLINTEND(bugprone-macro-parentheses)

static inline void list_init(struct list *list)
{
	list->next = list->previous = list;
}

static inline bool list_empty(const struct list *list)
{
	return list->next == list;
}

static inline void list_append(struct list *head, struct list *node)
{
	*node = (struct list){ head, head->previous };
	head->previous->next = node;
	head->previous = node;
}

static inline void list_remove(struct list *node)
{
	node->previous->next = node->next;
	node->next->previous = node->previous;
	list_init(node);
}

struct disk_set {
	uint64_t words[4];
};

static inline void disk_set_add(struct disk_set *set, unsigned disk)
{
	set->words[disk / 64] |= 1ULL << disk % 64;
}

static inline void disk_set_remove(struct disk_set *set, unsigned disk)
{
	set->words[disk / 64] &= ~(1ULL << disk % 64);
}

static inline bool disk_set_has(const struct disk_set *set, unsigned disk)
{
	return set->words[disk / 64] >> disk % 64 & 1;
}

void disk_set_merge(struct disk_set *into, const struct disk_set *from);
unsigned disk_set_count(const struct disk_set *set);
/* The first member from `disk` on, or MAX_DISKS. */
unsigned disk_set_next(const struct disk_set *set, unsigned disk);
#define disk_set_for_each(disk, set)                                                               \
	for (unsigned(disk) = disk_set_next(set, 0); (disk) < MAX_DISKS;                           \
	     (disk) = disk_set_next(set, (disk) + 1))

/* Consecutive blocks of one disk. */
struct extent {
	unsigned disk;
	uint64_t start, blocks;
};

/* How long a disk takes: position_seconds for a request elsewhere, then its transfer. */
struct speed {
	double position_seconds, bytes_per_second;
	bool rotational;
};

/* ---- threads that must not wait ---- */

/* Until this thread calls it with NULL, its next about_to_wait() calls `hook`, once. */
void set_wait_hook(void (*hook)(void *context), void *context);
bool has_wait_hook(void);
/* The engine calls this before all that can take as long as a disk. So do the next two. */
void about_to_wait(void);
/* For a mutex that may be held while a disk is waited for. */
void lock_may_wait(pthread_mutex_t *mutex);
void cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex);

/* ---- worker threads ---- */

struct task {
	struct list link;
	void (*run)(struct task *task);
};

/* Threads start as they are needed, up to `most`. With 0, tasks run inside workers_add(). */
struct workers *workers_create(unsigned most);
/* Tasks start in the order given. If no thread can be had, the task runs here. */
void workers_add(struct workers *workers, struct task *task);
/* Runs what is still queued first. Accepts NULL. */
void workers_destroy(struct workers *workers);

#endif
