/* Lines of text as any editor or spreadsheet saves them, in bounded memory. */
#ifndef SIM_LINES_H
#define SIM_LINES_H

#include "source.h"

enum { MOST_LINE_BYTES = 8192, LINE_BYTES = MOST_LINE_BYTES + 5, MAX_FIELDS = 256 };

struct lines {
	struct source source;
	off_t start;	     /* past the byte-order mark */
	unsigned unit_bytes; /* 1, or 2 and 4 for UTF-16 and UTF-32 */
	bool big_endian, after_return;
	uint64_t number;
	char text[LINE_BYTES]; /* the current line, without its ending */
};

struct fields {
	unsigned count;	 /* without empty ones at the end */
	bool overflowed; /* the line has more than these */
	bool unclosed;	 /* it ends within quotes */
	const char *at[MAX_FIELDS];
	char text[LINE_BYTES];
};

/* "-" is the standard input. Call lines_close() even if it fails. */
int lines_open(struct lines *lines, const char *path, struct error *error);
void lines_close(struct lines *lines);
void lines_rewind(struct lines *lines);
/* Returns 1, or 0 at the end. */
int lines_next(struct lines *lines, struct error *error);
/* Whether the current line is a comment, which starts with '#'. */
bool lines_at_comment(const struct lines *lines);
/* An error about the current line: -EINVAL. */
int lines_fail(const struct lines *lines, struct error *error, const char *format, ...)
	PRINTF_LIKE(3, 4);
/* Trims and unquotes each field. The separator ' ' stands for any run of blanks. */
void fields_split(struct fields *fields, const char *line, char separator);

#endif
