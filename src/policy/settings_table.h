/* The shape of the table that defines every setting and hint. */
#ifndef POLICY_SETTINGS_TABLE_H
#define POLICY_SETTINGS_TABLE_H

#include <fivefs/policy.h>

enum value_type { VALUE_CHOICE, VALUE_SWITCH, VALUE_NUMBER, VALUE_SIZE, VALUE_RATE, VALUE_SIZES };

#define RATE_UNIT 1000000ULL

struct setting_row {
	const char *name;
	unsigned scopes;
	enum value_type type;
	const char *help;
	const char *const *choices; /* by value, ending in NULL */
	uint64_t least, most, standard;
	const char *zero; /* a word that stands for 0, even where that is below `least` */
};

extern const struct setting_row SETTINGS[SETTING_COUNT];

#endif
