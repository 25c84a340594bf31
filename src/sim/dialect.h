/* The formats of traces: which field means what, and one row as a request. */
#ifndef SIM_DIALECT_H
#define SIM_DIALECT_H

#include "cell.h"
#include "lines.h"

enum { SECTOR_BYTES = 512 };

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

enum op_style {
	OPS_WORDS,	   /* read, W, or a SCSI code */
	OPS_WORDS_OR_NONE, /* none if the request was never answered */
	OPS_ODD_READS,	   /* flags in hexadecimal */
	OPS_ONE_WRITES,
	OPS_FIO,
	OPS_BLKPARSE,
};

enum { BLKPARSE_ACTION_FIELD = 5, BLKPARSE_PLUS_FIELD = 8 };

struct dialect {
	const char *name;
	int field_of[COLUMN_COUNT]; /* or -1 */
	double unit[COLUMN_COUNT];  /* seconds or bytes */
	unsigned assumed;	    /* a bit for each column whose unit is a guess */
	unsigned most_fields;
	enum op_style ops;
	char action;   /* blkparse has several events for each request: the one that counts */
	bool of_files; /* so that a request may have any offset and size */
	struct notation notation;
	uint64_t first_line; /* of the rows */
};

static inline bool unit_is_assumed(const struct dialect *dialect, enum column column)
{
	return dialect->assumed >> column & 1;
}

static inline const char *field_in(const struct dialect *dialect, const struct fields *fields,
				   enum column column)
{
	int index = dialect->field_of[column];
	return index >= 0 && (unsigned)index < fields->count ? fields->at[index] : "";
}

/* ---- dialect.c ---- */

/* Reads the first lines. `unit_seconds`, unless zero, overrides the unit of time. */
int dialect_detect(struct lines *lines, double unit_seconds, struct dialect *dialect,
		   struct error *error);

/* ---- header.c ---- */

extern const char *const COLUMN_NAMES[COLUMN_COUNT];
/* Returns how many of the required columns the fields name; `twice` gets a repeated one, or -1. */
unsigned header_read(const struct fields *fields, struct dialect *dialect, int *twice);
/* Whether it is a row such as "ms,,sectors,bytes". If so, the dialect gets its units. */
bool header_read_units(const struct fields *fields, struct dialect *dialect);

/* ---- formats.c ---- */

/* A format that is published without a header, or with one that leaves out its units. */
struct format {
	struct dialect dialect;
	const char *separators; /* or NULL for any */
	const char *shape;	/* of a row, a letter for each field: see field_fits() */
	const char *header;	/* the letters and digits of its first line, if it may have one */
	bool by_header;		/* no more than the header is needed to know it */
};

/* NULL past the last. */
const struct format *format_at(size_t index);
bool format_fits_row(const struct format *format, const struct fields *fields, char separator);
bool format_fits_header(const struct format *format, const char *line);

/* ---- row.c ---- */

struct row {
	long double ticks; /* the time, in the trace's unit: some need all of 64 bits */
	struct trace_request request;
};

enum row_kind { ROW_BLANK, ROW_SKIPPED, ROW_REQUEST };

/* Empty, or a rule such as "-----+---". */
bool row_is_blank(const struct fields *fields);
/* Returns the current line's row_kind, or an error. `waited` is the clock of rows with no time. */
int row_parse(const struct dialect *dialect, const struct lines *lines, long double *waited,
	      struct row *row, struct error *error);

#endif
