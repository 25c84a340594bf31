/* The shape of the table that defines every setting and hint. */
#ifndef POLICY_SETTINGS_TABLE_H
#define POLICY_SETTINGS_TABLE_H

#include <fivefs/policy.h>

enum value_type {
	VALUE_CHOICE,
	VALUE_SWITCH,
	VALUE_NUMBER,
	VALUE_PERCENT,
	VALUE_SECONDS,
	VALUE_HOURS,
	VALUE_SIZE,
	VALUE_SIZES,
	VALUE_BYTE_RATE,
	VALUE_WHOLE_RATE, /* requests a second */
	VALUE_RATE,	  /* the same in millionths */
};

#define RATE_UNIT 1000000ULL

struct setting_row {
	const char *name;
	unsigned scopes;
	enum value_type type;
	const char *help;
	const char *const *choices; /* by value, ending in NULL */
	uint64_t least, most, standard;
	const char *zero;	    /* a word that stands for 0, even where that is below `least` */
	const char *const *aliases; /* by value, for each choice: its other names, or NULL */
	uint64_t least_usual;	    /* bytes; less gets a warning */
	bool may_be_never;
	bool is_newer; /* than release 1.0.0 */
};

extern const struct setting_row SETTINGS[SETTING_COUNT];

#endif
