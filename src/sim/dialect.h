/* The formats of traces: which field means what, and one row as a request. */
#ifndef SIM_DIALECT_H
#define SIM_DIALECT_H

#include "lines.h"

enum column {
	COLUMN_TIME,
	COLUMN_OP,
	COLUMN_OFFSET,
	COLUMN_SIZE, /* those up to here are required */
	COLUMN_FILE,
	COLUMN_HOST,
	COLUMN_FILE_SIZE,
	COLUMN_LATENCY,
	COLUMN_COUNT
};

struct dialect {
	const char *name;
	char separator;
	int field_of[COLUMN_COUNT]; /* or -1 */
	double unit[COLUMN_COUNT];  /* seconds or bytes */
	unsigned field_count;
	uint64_t first_line; /* of the rows */
	bool unit_assumed;   /* neither the header, the format nor the user gave the unit of time */
	bool op_is_flags;    /* DiskSim's: hexadecimal, and odd for a read */
};

struct row {
	long double ticks; /* the time, in the trace's unit: some need all of 64 bits */
	struct trace_request request;
};

enum row_kind { ROW_BLANK, ROW_SKIPPED, ROW_REQUEST };

/* Reads up to the header, or the first row of a format that has none. */
int dialect_detect(struct lines *lines, double unit_seconds, struct dialect *dialect,
		   struct error *error);
/* Returns the current line's row_kind, or an error. */
int dialect_parse(const struct dialect *dialect, const struct lines *lines, struct row *row,
		  struct error *error);

#endif
