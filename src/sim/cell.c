/* Marks between thousands, decimal commas, exponents, units and dates. */
#include "cell.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum { NUMBER_BYTES = 64 };

static const char DIGITS[] = "0123456789";
static const char ROUNDED[] =
	"has been rounded, perhaps by a spreadsheet\nexport it with all its digits";

/* ---- thousands ---- */

/* The bytes of a mark that may part thousands: also a thin space, or a curly apostrophe. */
static size_t mark_bytes(const char *text)
{
	if (*text && strchr(",. '_", *text))
		return 1;
	return !strncmp(text, "\xe2\x80", 2) && text[2] && strchr("\x89\x99\xaf", text[2]) ? 3 : 0;
}

bool cell_is_number(const char *text)
{
	if (!isdigit((unsigned char)*text))
		return false;
	while (*text && (mark_bytes(text) || strchr("0123456789eE+-", *text)))
		text += max_u64(mark_bytes(text), 1);
	return !*text;
}

struct groups {
	char mark; /* its first byte, or 0 if there are no groups */
	bool certain;
	const char *end;
};

/* Groups have three digits or, as in India, two before the last. */
static struct groups find_groups(const char *text)
{
	size_t digits = strspn(text, DIGITS), count = 0;
	const char *mark = text + digits, *end = mark;
	size_t bytes = digits && digits <= 3 && *text != '0' ? mark_bytes(mark) : 0;
	for (; bytes && !strncmp(end, mark, bytes); end += bytes + digits, count++)
		if ((digits = strspn(end + bytes, DIGITS)) < 2 || digits > 3)
			break;
	if (!count || digits != 3)
		return (struct groups){ .end = text };
	bool certain = count > 1 || !strchr(",.", *mark) || *end == ',' || *end == '.';
	return (struct groups){ *mark, certain, end };
}

char cell_group_mark(const char *text)
{
	struct groups groups = find_groups(text);
	return groups.certain && strchr(",.", groups.mark) ? groups.mark : 0;
}

/* Copies the text, with only the digits of what lies before `end`. False if it is too long. */
static bool ungroup(char plain[NUMBER_BYTES], const char *text, const char *end)
{
	if (strlen(text) >= NUMBER_BYTES)
		return false;
	for (; *text; text++)
		if (text >= end || isdigit((unsigned char)*text))
			*plain++ = *text;
	*plain = 0;
	return true;
}

/* 4.096e+03 has all its digits; 4.29e+09 may have lost some. */
static bool is_rounded(const char *text)
{
	const char *exponent = strcasestr(text, "e+"), *point = strpbrk(text, ".,");
	return exponent && cell_is_number(text) &&
	       strtol(exponent + 2, NULL, 10) > (point ? exponent - point - 1 : 0);
}

/* ---- offsets and sizes ---- */

/* No count of bytes or sectors has a fraction, but 512.000 may be 512 with three decimals. */
static bool groups_whole_number(struct groups groups, struct notation notation, uint64_t unit)
{
	if (!groups.mark || groups.certain || groups.mark == notation.group_mark)
		return groups.mark;
	if (*groups.end || unit == KIB)
		return false;
	return groups.mark == notation.separator ||
	       (strcmp(groups.end - 3, "000") != 0 &&
		(groups.mark == ',' || notation.separator == ';'));
}

static bool read_whole(char *text, uint64_t *value)
{
	char *end;
	*value = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
	size_t zeros = *end == '.' || *end == ',' ? strspn(end + 1, "0") : 0;
	if (zeros && zeros != 3)
		end += zeros + 1;
	if (*end && cell_is_number(text) && strcasestr(text, "e+")) {
		long double written = fminl(strtold(text, &end), 1e19L);
		*value = (uint64_t)written;
		return !*end && written == (long double)*value;
	}
	return !*end;
}

const char *cell_bytes(const char *text, struct notation notation, uint64_t unit, uint64_t *bytes)
{
	char plain[NUMBER_BYTES];
	uint64_t value;
	struct groups groups = find_groups(text);
	bool grouped = groups_whole_number(groups, notation, unit);
	if (is_rounded(text))
		return ROUNDED;
	if (isdigit((unsigned char)*text) && ungroup(plain, text, grouped ? groups.end : text)) {
		if (read_whole(plain, &value)) {
			*bytes = value > UINT64_MAX / unit ? UINT64_MAX : value * unit;
			return NULL;
		}
		/* With a fraction, as in 1.2 GB, it may have been rounded. */
		if (!strpbrk(plain, ".,") && !cell_is_number(plain) && !size_parse(plain, bytes))
			return NULL;
	}
	return "is not a whole number\nwrite digits alone, with no sign or separator";
}

/* ---- times ---- */

/* 2026-01-02T03:04:05.678Z, or with a space, and with an offset or none. */
static bool read_date(const char *text, long double *seconds)
{
	struct tm date = { 0 }, zone = { 0 };
	const char *at = strspn(text, DIGITS) == 4 ? strptime(text, "%Y-%m-%d", &date) : NULL;
	if (!at || (*at != 'T' && *at != ' ') || !(at = strptime(at + 1, "%H:%M:%S", &date)))
		return false;
	long double fraction = 0, place = 1;
	if (*at == '.' || *at == ',')
		for (at++; isdigit((unsigned char)*at); at++)
			fraction += (*at - '0') * (place /= 10);
	if (*at && (!(at = strptime(at, "%z", &zone)) || *at))
		return false;
	*seconds = (long double)(timegm(&date) - zone.tm_gmtoff) + fraction;
	return *seconds >= 0;
}

const char *cell_ticks(const char *text, struct notation notation, double unit, long double *ticks)
{
	static const char NO_NUMBER[] = "is not a number from zero up\nwrite it as in 12.5, or as "
					"in 2026-01-02 03:04:05.678";
	char plain[NUMBER_BYTES], *end;
	if (read_date(text, ticks)) {
		*ticks /= unit;
		return NULL;
	}
	struct groups groups = find_groups(text);
	bool grouped = groups.certain || (groups.mark && groups.mark == notation.group_mark);
	/* Where semicolons part the fields, a comma is the decimal point. */
	if (!grouped && groups.mark == ',' && notation.separator != ';' && !notation.group_mark)
		return "may have a decimal comma or a thousands separator\n"
		       "write it with a decimal point and no separator";
	if (is_rounded(text))
		return ROUNDED;
	if (!ungroup(plain, text, grouped ? groups.end : text))
		return NO_NUMBER;
	char *comma = strchr(plain, ',');
	if (comma)
		*comma = '.';
	*ticks = strtold(plain, &end);
	return end == plain || *end || !(*ticks >= 0 && *ticks < 1e20L) ? NO_NUMBER : NULL;
}
