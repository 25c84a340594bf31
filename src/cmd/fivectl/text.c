/* Names that stay text whatever bytes they hold, and figures as people read them. */
#include "fivectl.h"

#include <inttypes.h>
#include <stdlib.h>
#include <wchar.h>

/* The length of the UTF-8 character at `text`, or 0. mbrtowc() would depend on the locale. */
static size_t decode(const char *text, uint32_t *code)
{
	static const uint32_t LEAST[] = { 0, 0, 0x80, 0x800, 0x10000 };
	uint8_t first = *text;
	*code = first;
	if (first < 0x80)
		return 1;
	if (first < 0xc0 || first > 0xf4)
		return 0;
	size_t length = 2 + (first >= 0xe0) + (first >= 0xf0);
	*code = first & 0x7f >> length;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (text[i] & 0x3f);
	}
	bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
	return *code < LEAST[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

/* Not a control, nor one that breaks or reverses a line, nor one that XML forbids. */
static bool is_plain(uint32_t code)
{
	static const uint32_t BARRED[][2] = { { 0, 0x1f },	  { 0x7f, 0x9f },
					      { 0x61c, 0x61c },	  { 0x200e, 0x200f },
					      { 0x2028, 0x202e }, { 0x2066, 0x2069 },
					      { 0xfffe, 0xffff } };
	for (size_t i = 0; i < COUNT_OF(BARRED); i++)
		if (code >= BARRED[i][0] && code <= BARRED[i][1])
			return false;
	return true;
}

char *text_escape(const char *text, enum charset charset)
{
	bool unicode = charset == CHARSET_UTF8 || has_unicode();
	char *escaped = must(malloc(strlen(text) * strlen("\\xNN") + 1)), *out = escaped;
	while (*text) {
		uint32_t code;
		size_t length = decode(text, &code);
		if (!length || !is_plain(code) || (length > 1 && !unicode)) {
			out += sprintf(out, "\\x%02x", (uint8_t)*text++);
			continue;
		}
		if (code == '\\')
			*out++ = '\\';
		out = mempcpy(out, text, length);
		text += length;
	}
	*out = 0;
	return escaped;
}

const char *shown(const char *text)
{
	static char *recent[4];
	static unsigned turn;
	int saved = errno;
	char **slot = &recent[turn++ % COUNT_OF(recent)];
	free(*slot);
	*slot = text_escape(text, CHARSET_OF_LOCALE);
	errno = saved;
	return *slot;
}

char *text_repair(const char *text)
{
	static const char REPLACEMENT[] = "\xef\xbf\xbd";
	char *repaired = must(malloc(strlen(text) * strlen(REPLACEMENT) + 1)), *out = repaired;
	while (*text) {
		uint32_t code;
		size_t length = decode(text, &code);
		out = length ? mempcpy(out, text, length) : stpcpy(out, REPLACEMENT);
		text += length ? length : 1;
	}
	*out = 0;
	return repaired;
}

static int step(const char **text)
{
	uint32_t code;
	*text += max_u64(1, decode(*text, &code));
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
