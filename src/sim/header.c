/* The names of a trace's columns, and their units. */
#include "dialect.h"

#include <ctype.h>
#include <string.h>

enum { NAME_BYTES = 64 };

const char *const COLUMN_NAMES[COLUMN_COUNT] = { "time", "op",	 "offset",    "size",
						 "file", "host", "file size", "latency" };

/* A heading may end in a unit, as in "time_ms" or "Size (sectors)". */
static const struct heading {
	enum column column;
	double unit; /* or zero if the name implies none */
	const char *words;
	bool yields; /* to any other heading for the column */
} HEADINGS[] = {
	{ COLUMN_TIME, 0, "time timestamp ts arrival arrivaltime", false },
	{ COLUMN_TIME, 0, "starttime start issuetime datetime", true },
	{ COLUMN_OP, 0, "op opcode operation type iotype rw direction", false },
	{ COLUMN_OP, 0, "optype opname requesttype readwrite action", true },
	{ COLUMN_OFFSET, 0, "offset", false },
	{ COLUMN_OFFSET, SECTOR_BYTES, "lbn lba sector", false },
	{ COLUMN_OFFSET, 0, "fileoffset iooffset byteoffset", true },
	{ COLUMN_SIZE, 0, "size length len iosize", false },
	{ COLUMN_SIZE, 1, "bytes", false },
	{ COLUMN_SIZE, SECTOR_BYTES, "sectors", false },
	{ COLUMN_SIZE, 0, "requestsize requestiosize", true },
	{ COLUMN_FILE, 0, "file inode device deviceid dev disk disknumber volume volumeid lun",
	  false },
	{ COLUMN_FILE, 0, "filename fileid path diskid asu", true },
	{ COLUMN_HOST, 0, "host hostname", false },
	{ COLUMN_FILE_SIZE, 0, "filesize", false },
	{ COLUMN_LATENCY, 0, "latency responsetime", false },
};

static double unit_of(enum column column, const char *name)
{
	if (column == COLUMN_TIME || column == COLUMN_LATENCY)
		return time_unit(name);
	if (column != COLUMN_OFFSET && column != COLUMN_SIZE && column != COLUMN_FILE_SIZE)
		return 0;
	if (word_among("b byte bytes", name, strlen(name)))
		return 1;
	if (word_among("kb kib", name, strlen(name)))
		return KIB;
	return word_among("sector sectors", name, strlen(name)) ? SECTOR_BYTES : 0;
}

static size_t without_punctuation(char name[NAME_BYTES], const char *field)
{
	size_t length = 0;
	for (; *field && length < NAME_BYTES - 1; field++)
		if (isalnum((unsigned char)*field) || *field & 0x80)
			name[length++] = *field;
	name[length] = 0;
	return length;
}

/* `*unit` is zero unless the name ends in one, or implies one. */
static const struct heading *find_heading(const char *field, double *unit)
{
	char name[NAME_BYTES];
	size_t length = without_punctuation(name, field);
	for (size_t stem = isalpha((unsigned char)*name) ? length : 0; stem; stem--) {
		for (const struct heading *known = HEADINGS; known < HEADINGS + COUNT_OF(HEADINGS);
		     known++) {
			if (!word_among(known->words, name, stem))
				continue;
			*unit = stem == length ? known->unit : unit_of(known->column, name + stem);
			if (stem == length || *unit > 0)
				return known;
		}
	}
	return NULL;
}

static void set_unit(struct dialect *dialect, enum column column, double unit)
{
	dialect->unit[column] = unit > 0 ? unit : 1;
	dialect->assumed = (dialect->assumed & ~(1U << column)) | (unsigned)(unit == 0) << column;
}

unsigned header_read(const struct fields *fields, struct dialect *dialect, int *twice)
{
	const struct heading *chosen[COLUMN_COUNT] = { 0 };
	unsigned required = 0;
	*dialect = (struct dialect){ .name = "CSV", .most_fields = fields->count };
	memset(dialect->field_of, -1, sizeof(dialect->field_of));
	*twice = -1;
	for (unsigned i = 0; i < fields->count; i++) {
		double unit;
		const struct heading *heading = find_heading(fields->at[i], &unit);
		const struct heading *earlier = heading ? chosen[heading->column] : NULL;
		if (!heading || (earlier && heading->yields))
			continue;
		if (earlier && !earlier->yields) {
			*twice = (int)i;
			continue;
		}
		required += !earlier && heading->column <= COLUMN_SIZE;
		chosen[heading->column] = heading;
		dialect->field_of[heading->column] = (int)i;
		set_unit(dialect, heading->column, unit);
	}
	const char *file = field_in(dialect, fields, COLUMN_FILE);
	dialect->of_files =
		strcasestr(file, "file") || strcasestr(file, "inode") || strcasestr(file, "path");
	return required;
}

bool header_read_units(const struct fields *fields, struct dialect *dialect)
{
	struct dialect changed = *dialect;
	bool any = false;
	for (int column = 0; column < COLUMN_COUNT; column++) {
		char name[NAME_BYTES];
		without_punctuation(name, field_in(dialect, fields, column));
		double unit = unit_of(column, name);
		if (unit > 0)
			set_unit(&changed, column, unit);
		else if (*name && column <= COLUMN_SIZE && column != COLUMN_OP)
			return false;
		any |= unit > 0;
	}
	if (any)
		*dialect = changed;
	return any;
}
