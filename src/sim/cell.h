/* One field of a trace as a number, as programs, people and spreadsheets write it. */
#ifndef SIM_CELL_H
#define SIM_CELL_H

#include <fivefs/base.h>

/* What the trace as a whole says about its numbers. */
struct notation {
	char separator;
	char group_mark; /* ',' or '.' if some number shows that it parts thousands; otherwise 0 */
};

/* Digits, with any marks, sign and exponent after the first. */
bool cell_is_number(const char *text);
/* ',' for 5,633,898 and '.' for 1.024,5. Zero for 4,096, which could be a fraction. */
char cell_group_mark(const char *text);

/* These return NULL, or the rest of a sentence about the text and, on a second line, what to do. */
const char *cell_bytes(const char *text, struct notation notation, uint64_t unit, uint64_t *bytes);
/* `unit` is the seconds in a tick. It also takes ISO 8601 dates. */
const char *cell_ticks(const char *text, struct notation notation, double unit, long double *ticks);

#endif
