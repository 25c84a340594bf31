/* Seeds, patterns, and assertions that explain themselves. */
#include "testing.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

/* Zero between tests. A failure jumps out of for_seeds(), and so leaves it set. */
static uint64_t running_seed;

void __sanitizer_set_death_callback(void (*callback)(void)) __attribute__((weak)); // NOLINT

bool soaking(void)
{
	const char *text = getenv("FIVEFS_SOAK");
	return text && *text && strcmp(text, "0") != 0;
}

static void tell_replay(void)
{
	if (running_seed) // NOLINTNEXTLINE(bugprone-signal-handler): the process ends right after
		fprintf(stderr, "replay with: FIVEFS_SEED=%" PRIu64 " %s\n", running_seed,
			program_invocation_name);
	running_seed = 0;
}

/* So that a test which hangs, and is ended from outside, says so too. */
static void on_signal(int number)
{
	tell_replay();
	signal(number, SIG_DFL);
	raise(number);
}

void for_seeds(unsigned usual, unsigned soak, void (*test)(uint64_t seed))
{
	static bool hooked;
	if (!hooked) {
		hooked = !atexit(tell_replay);
		signal(SIGTERM, on_signal);
		signal(SIGABRT, on_signal);
		if (__sanitizer_set_death_callback)
			__sanitizer_set_death_callback(tell_replay);
	}
	tell_replay();

	uint64_t first = 1, last = soaking() ? soak : usual;
	const char *chosen = getenv("FIVEFS_SEED");
	chosen = chosen ? chosen : getenv("FIVEFS_SEEDS");
	if (chosen) {
		char *end;
		first = last = strtoull(chosen, &end, 0);
		if (*end == '-')
			last = strtoull(end + 1, NULL, 0);
	}
	for (uint64_t done = 0; done <= last - first; done++) {
		running_seed = first + done;
		test(running_seed);
	}
	running_seed = 0;
}

void pattern_fill(void *data, size_t bytes, uint64_t seed, uint64_t offset)
{
	uint64_t base = scramble(seed + 1);
	char *next = data;
	for (size_t step; bytes; next += step, offset += step, bytes -= step) {
		uint64_t word = (base + offset / 8) * 0x9e3779b97f4a7c15;
		word ^= word >> 32;
		step = min_u64(bytes, 8 - offset % 8);
		if (step == 8)
			memcpy(next, &word, 8);
		else
			memcpy(next, (char *)&word + offset % 8, step);
	}
}

void test_fail(const char *file, int line, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
	tell_replay();
	if (gettid() == getpid()) /* cmocka can only jump out of the main thread */
		_fail(file, line);
	abort();
}

static const char *name_of(int64_t code)
{
	return code < 0 && code > -4096 ? strerror((int)-code) : "no error";
}

void expect_code(int64_t got, int64_t wanted, const char *call, const char *file, int line)
{
	if (got != wanted)
		test_fail(file, line, "%s gave %" PRId64 " (%s), not %" PRId64 " (%s)", call, got,
			  name_of(got), wanted, name_of(wanted));
}

void expect_words(const char *text, const char *words, const char *file, int line)
{
	if (!strstr(text, words))
		test_fail(file, line, "\"%s\" is not in: %s", words, text);
}
