/* Names that stay text whatever bytes they hold, and figures as people read them. */
#include "fivectl.h"

#include <inttypes.h>
#include <stdlib.h>
#include <wchar.h>

static char *escaped_copy(const char *text, enum charset charset, unsigned flags)
{
	size_t room = strlen(text) * ESCAPED_BYTES + 1;
	char *escaped = must(malloc(room));
	escape(escaped, room, text, flags | (charset == CHARSET_UTF8 ? ESCAPE_FOR_UTF8 : 0));
	return escaped;
}

char *text_escape(const char *text, enum charset charset)
{
	return escaped_copy(text, charset, ESCAPE_BACKSLASHES);
}

char *message_escape(const char *text, enum charset charset)
{
	return escaped_copy(text, charset, 0);
}

const char *shown(const char *text)
{
	static char *recent[4];
	static unsigned turn;
	int saved = errno;
	char **slot = &recent[turn++ % COUNT_OF(recent)];
	free(*slot);
	*slot = message_escape(text, CHARSET_OF_LOCALE);
	errno = saved;
	return *slot;
}

char *text_repair(const char *text)
{
	static const char REPLACEMENT[] = "\xef\xbf\xbd";
	char *repaired = must(malloc(strlen(text) * strlen(REPLACEMENT) + 1)), *out = repaired;
	while (*text) {
		uint32_t code;
		size_t length = utf8_decode(text, &code);
		out = length ? mempcpy(out, text, length) : stpcpy(out, REPLACEMENT);
		text += length ? length : 1;
	}
	*out = 0;
	return repaired;
}

static int step(const char **text)
{
	uint32_t code;
	*text += max_u64(1, utf8_decode(*text, &code));
	int columns = wcwidth((wchar_t)code);
	return columns < 0 ? 1 : columns;
}

int text_columns(const char *text)
{
	int columns = 0;
	while (*text)
		columns += step(&text);
	return columns;
}

const char *text_tail(const char *text, int columns)
{
	for (int left = text_columns(text); *text && left > columns;)
		left -= step(&text);
	return text;
}

struct short_text format_seconds(double seconds)
{
	static const struct {
		double seconds, from;
		const char *name;
	} UNITS[] = { { 365.25 * 86400, 2, "years" },
		      { 86400, 2, "days" },
		      { 3600, 2, "h" },
		      { 60, 2, "min" },
		      { 1, 1, "s" },
		      { 0.001, 0, "ms" } };
	size_t unit = 0;
	while (unit + 1 < COUNT_OF(UNITS) && seconds < UNITS[unit].seconds * UNITS[unit].from)
		unit++;
	double value = seconds / UNITS[unit].seconds;
	struct short_text result;
	if (value >= 1000 && value < 1e15)
		snprintf(result.text, sizeof(result.text), "%.26s %s",
			 format_count((uint64_t)value).text, UNITS[unit].name);
	else
		snprintf(result.text, sizeof(result.text), "%.*f %s", value < 9.95, value,
			 UNITS[unit].name);
	return result;
}

struct short_text format_count(uint64_t count)
{
	char digits[24];
	int length = snprintf(digits, sizeof(digits), "%" PRIu64, count);
	struct short_text result = { 0 };
	char *out = result.text;
	for (int i = 0; i < length; i++) {
		if (i && (length - i) % 3 == 0)
			*out++ = ',';
		*out++ = digits[i];
	}
	return result;
}

struct size_text format_size(struct json_object *message, const char *key)
{
	return size_format(message_count(message, key));
}
