/* Sizes as people write them. */
#include <fivefs/base.h>

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char UNITS[] = "KMGTPE";

static int parse_unit(const char *text, unsigned *shift)
{
	const char *unit = *text ? strchr(UNITS, toupper((unsigned char)*text)) : NULL;
	*shift = unit ? 10 * (unsigned)(unit - UNITS + 1) : 0;
	if (unit && !strcasecmp(++text, "ib"))
		return 0;
	return !*text || !strcasecmp(text, "b") ? 0 : -EINVAL;
}

int size_parse(const char *text, uint64_t *bytes)
{
	text += strspn(text, " ");
	if (!isdigit((unsigned char)*text))
		return -EINVAL;
	char *end;
	errno = 0;
	uint64_t whole = strtoull(text, &end, 10);
	double fraction = 0, place = 1;
	if (*end == '.')
		while (isdigit((unsigned char)*++end))
			fraction += (*end - '0') * (place /= 10);
	unsigned shift;
	if (parse_unit(end + strspn(end, " "), &shift) || (fraction > 0 && !shift))
		return -EINVAL;
	if (errno || whole > (uint64_t)INT64_MAX >> shift)
		return -ERANGE;
	*bytes = (whole << shift) + (uint64_t)(fraction * (double)(1ULL << shift));
	return 0;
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
			 UNITS[unit]);
	return result;
}
