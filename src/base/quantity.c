/* Numbers, sizes, rates and times as people write them. */
#include <fivefs/base.h>

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, YEAR = 365 * DAY + DAY / 4 };

static const char DIGITS[] = "0123456789", PREFIXES[] = "KMGTPE";

/* Text that was pasted from a page may have a no-break space, wide or narrow. */
static const char *skip_blanks(const char *text)
{
	for (;;) {
		if (isspace((unsigned char)*text))
			text++;
		else if (!strncmp(text, "\xc2\xa0", 2))
			text += 2;
		else if (!strncmp(text, "\xe2\x80\xaf", 3))
			text += 3;
		else
			return text;
	}
}

static bool is_blank(const char *text)
{
	return !*skip_blanks(text);
}

bool word_among(const char *words, const char *word, size_t length)
{
	for (size_t own; *words; words += own + (words[own] == ' ')) {
		own = strcspn(words, " ");
		if (own == length && !strncasecmp(words, word, length))
			return true;
	}
	return false;
}

/* Moves past the next word if it is one of these. */
static bool take_word(const char **text, const char *words)
{
	const char *word = skip_blanks(*text);
	bool micro = !strncmp(word, "\xc2\xb5", 2) || !strncmp(word, "\xce\xbc", 2);
	size_t length = micro ? 2 : 0;
	while (isalpha((unsigned char)word[length]))
		length++;
	if (!word_among(words, word, length))
		return false;
	*text = word + length;
	return true;
}

/* ---- numbers ---- */

static bool starts_group(const char *text)
{
	return *text && strchr(",_'", *text) && strspn(text + 1, DIGITS) == 3;
}

static size_t fraction_length(const char *text)
{
	size_t length = *text == '.' ? 1 + strspn(text + 1, DIGITS) : 0;
	if (tolower((unsigned char)text[length]) != 'e')
		return length;
	size_t sign = text[length + 1] == '+' || text[length + 1] == '-';
	size_t exponent = strspn(text + length + 1 + sign, DIGITS);
	return exponent ? length + 1 + sign + exponent : length;
}

/* Moves past a number. Before a unit, 1,500 may be one and a half, and is none. */
static bool take_number(const char **text, long double *number)
{
	char plain[64];
	const char *start = skip_blanks(*text), *end = start + strspn(start, DIGITS);
	if (end == start && (*end != '.' || !isdigit((unsigned char)end[1])))
		return false;
	const char *groups = end;
	if (end > start && end - start <= 3 && *start != '0')
		while (starts_group(end) && *end == *groups)
			end += 4;
	if (*groups == ',' && end == groups + 4 && *end != '.' && !is_blank(end))
		return false;
	end += fraction_length(end);
	if (end - start >= (ptrdiff_t)sizeof(plain))
		return false;
	char *out = plain;
	for (; start < end; start++)
		if (!strchr(",_'", *start))
			*out++ = *start;
	*out = 0;
	*number = strtold(plain, NULL);
	*text = end;
	return true;
}

static int to_whole(long double number, uint64_t *whole)
{
	if (number >= 0x1p63L)
		return -ERANGE;
	*whole = (uint64_t)number;
	return 0;
}

int count_parse(const char *text, uint64_t *count)
{
	long double number;
	if (!take_number(&text, &number) || !is_blank(text) || number != floorl(number))
		return -EINVAL;
	return to_whole(number, count);
}

int percent_parse(const char *text, double *percent)
{
	long double number;
	if (!take_number(&text, &number))
		return -EINVAL;
	text = skip_blanks(text);
	*percent = (double)number;
	return is_blank(text + (*text == '%')) ? 0 : -EINVAL;
}

/* ---- times ---- */

static double take_time_unit(const char **text)
{
	static const struct {
		const char *names;
		double seconds;
	} UNITS[] = {
		{ "ns nsec nanos nanosecond nanoseconds", 1e-9 },
		{ "us \xc2\xb5s \xce\xbcs usec micros microsecond microseconds", 1e-6 },
		{ "ms msec millis millisecond milliseconds", 1e-3 },
		{ "s sec secs second seconds", 1 },
		{ "m min mins minute minutes", MINUTE },
		{ "h hr hrs hour hours", HOUR },
		{ "d day days", DAY },
		{ "w wk week weeks", 7 * DAY },
		{ "month months", YEAR / 12.0 },
		{ "y yr yrs year years", YEAR },
	};
	for (size_t i = 0; i < COUNT_OF(UNITS); i++)
		if (take_word(text, UNITS[i].names))
			return UNITS[i].seconds;
	return 0;
}

double time_unit(const char *name)
{
	if (!strcasecmp(name, "100ns")) /* Windows' tick */
		return 1e-7;
	double seconds = take_time_unit(&name);
	return *name ? 0 : seconds;
}

/* Hours, minutes and seconds. With one colon it could be either pair. */
static bool read_clock(const char *text, long double *seconds)
{
	*seconds = 0;
	for (int part = 0; part < 3; part++) {
		long double number;
		if ((part && *text++ != ':') || !take_number(&text, &number) ||
		    (part && number >= 60))
			return false;
		*seconds = *seconds * 60 + number;
	}
	return is_blank(text);
}

/* Terms such as 1h 30min, each in a smaller unit than the last. */
static bool read_terms(const char *text, double bare_unit, long double *seconds)
{
	*seconds = 0;
	double last_unit = INFINITY;
	do {
		long double number;
		if (!take_number(&text, &number))
			return false;
		double unit =
			isinf(last_unit) && is_blank(text) ? bare_unit : take_time_unit(&text);
		if (unit == 0 || unit >= last_unit)
			return false;
		*seconds += number * unit;
		last_unit = unit;
	} while (!is_blank(text));
	return true;
}

int time_parse(const char *text, double bare_unit, double *seconds)
{
	long double sum;
	if (!read_clock(text, &sum) && !read_terms(text, bare_unit, &sum))
		return -EINVAL;
	*seconds = (double)sum;
	return isfinite(*seconds) ? 0 : -ERANGE;
}

/* The end of a rate: nothing, "/s" or "per hour". Returns the seconds, or 0. */
static double read_period(const char *text)
{
	text = skip_blanks(text);
	if (!*text)
		return 1;
	if (*text == '/')
		text++;
	else if (!take_word(&text, "per a"))
		return 0;
	double seconds = take_time_unit(&text);
	return is_blank(text) ? seconds : 0;
}

int frequency_parse(const char *text, double *per_second)
{
	long double number;
	if (!take_number(&text, &number))
		return -EINVAL;
	if (take_word(&text, "k kiops"))
		number *= 1000;
	take_word(&text, "iops req requests");
	double period = read_period(text);
	if (period == 0)
		return -EINVAL;
	*per_second = (double)(number / period);
	return 0;
}

/* ---- sizes ---- */

/* Moves past a unit, if there is one, and returns its bytes. */
static uint64_t take_size_unit(const char **text)
{
	static const char *const UNITS[] = {
		"b byte bytes bps",
		"k kb ki kib kbps kbyte kbytes kilobyte kilobytes kibibyte kibibytes",
		"m mb mi mib mbps mbyte mbytes megabyte megabytes mebibyte mebibytes",
		"g gb gi gib gbps gbyte gbytes gigabyte gigabytes gibibyte gibibytes",
		"t tb ti tib tbyte tbytes terabyte terabytes tebibyte tebibytes",
		"p pb pi pib petabyte petabytes pebibyte pebibytes",
		"e eb ei eib",
	};
	for (size_t i = 0; i < COUNT_OF(UNITS); i++)
		if (take_word(text, UNITS[i]))
			return 1ULL << 10 * i;
	return 1;
}

static bool take_size(const char **text, long double *bytes)
{
	if (!take_number(text, bytes))
		return false;
	uint64_t unit = take_size_unit(text);
	*bytes *= unit;
	return unit > 1 || *bytes == floorl(*bytes);
}

int size_parse(const char *text, uint64_t *bytes)
{
	long double number;
	if (strcasestr(text, "bps") || !take_size(&text, &number) || !is_blank(text))
		return -EINVAL;
	return to_whole(number, bytes);
}

/* As networks are measured. A rate that is all in lower case, 50mb/s, is taken for bytes. */
static bool may_be_bits(const char *text)
{
	return strcasestr(text, "bit") || strstr(text, "bps") || strstr(text, "Kb/") ||
	       strstr(text, "Mb/") || strstr(text, "Gb/");
}

int byte_rate_parse(const char *text, uint64_t *bytes_per_second)
{
	long double bytes;
	if (may_be_bits(text) || !take_size(&text, &bytes))
		return -EINVAL;
	double period = read_period(text);
	return period == 0 ? -EINVAL : to_whole(ceill(bytes / period), bytes_per_second);
}

const char *quantity_advice(const char *text)
{
	const char *colon = strchr(text, ':');
	if (!isdigit((unsigned char)*skip_blanks(text)))
		return "";
	if (strchr(text, ','))
		return "\nthe comma could mark a fraction or thousands: write 1.5 or 1500";
	if (may_be_bits(text))
		return "\nthat may mean bits: give bytes, as in 50MB/s";
	if (colon && !strchr(colon + 1, ':') && !text[strspn(text, "0123456789:")])
		return "\nthat may be hours or minutes: write 1h30m or 1m30s";
	return "";
}

struct size_text size_format(uint64_t bytes)
{
	struct size_text result;
	double value = (double)bytes;
	int unit = -1;
	for (; value >= 1023.5; unit++)
		value /= 1024;
	if (unit < 0)
		snprintf(result.text, sizeof(result.text), "%u B", (unsigned)bytes);
	else
		snprintf(result.text, sizeof(result.text), "%.*f %ciB", value < 99.95, value,
			 PREFIXES[unit]);
	return result;
}
