/* Settings and hints to and from text, as the table defines them. */
#include "settings_table.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <strings.h>

enum { VALUE_TEXT_BYTES = 256, HELP_INDENT = 18, HELP_COLUMNS = 79 };

uint64_t settings_get(const struct settings *settings, enum setting key)
{
	return settings_has(settings, key) ? settings->values[key] : SETTINGS[key].standard;
}

double settings_rate(const struct settings *settings)
{
	return (double)settings_get(settings, SET_RATE) / RATE_UNIT;
}

void settings_merge(struct settings *settings, const struct settings *over)
{
	for (int key = 0; key < SETTING_COUNT; key++)
		if (settings_has(over, key))
			settings->values[key] = over->values[key];
	settings->given |= over->given;
}

const char *setting_name(enum setting key)
{
	return SETTINGS[key].name;
}

const char *setting_help(enum setting key)
{
	return SETTINGS[key].help;
}

bool setting_applies(enum setting key, enum setting_scope scope)
{
	return SETTINGS[key].scopes & scope;
}

/* Letter case is ignored, and an underscore is as good as a hyphen. */
static bool same_word(const char *typed, const char *word)
{
	for (; *word; typed++, word++)
		if ((*typed == '_' ? '-' : tolower((unsigned char)*typed)) != *word)
			return false;
	return !*typed;
}

int setting_find(const char *name, enum setting_scope scope)
{
	for (int key = 0; key < SETTING_COUNT; key++)
		if (setting_applies(key, scope) && same_word(name, SETTINGS[key].name))
			return key;
	return -ENOENT;
}

static bool is_never(const struct setting_row *row, uint64_t value)
{
	return row->may_be_never && value == SECONDS_NEVER;
}

uint64_t settings_newer_keys(const struct settings *settings)
{
	uint64_t keys = 0;
	for (int key = 0; key < SETTING_COUNT; key++)
		if (SETTINGS[key].is_newer || is_never(&SETTINGS[key], settings->values[key]))
			keys |= 1ULL << key;
	return keys & settings->given;
}

void settings_warn(const struct settings *settings)
{
	for (int key = 0; key < SETTING_COUNT; key++) {
		const struct setting_row *row = &SETTINGS[key];
		uint64_t bytes = settings_get(settings, key);
		if (bytes && bytes < row->least_usual)
			log_notice("warning: %s is only %" PRIu64 " bytes%s\n"
				   "if you meant more, add a unit: K, M or G",
				   row->name, bytes,
				   row->type == VALUE_BYTE_RATE ? " a second" : "");
	}
}

/* ---- to text ---- */

static PRINTF_LIKE(3, 4) void append(char *text, size_t room, const char *format, ...)
{
	size_t used = strlen(text);
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(text + used, room - used, format, arguments);
	va_end(arguments);
}

static void append_size(char *text, size_t room, uint64_t bytes)
{
	static const char *const UNITS[] = { "", "K", "M", "G", "T", "P" };
	size_t unit = 0;
	for (; bytes && bytes % KIB == 0 && unit + 1 < COUNT_OF(UNITS); unit++)
		bytes /= KIB;
	append(text, room, "%" PRIu64 "%s", bytes, UNITS[unit]);
}

static void append_rate(char *text, size_t room, uint64_t rate)
{
	uint64_t fraction = rate % RATE_UNIT;
	append(text, room, "%" PRIu64 "%s", (uint64_t)(rate / RATE_UNIT), fraction ? "." : "");
	for (uint64_t place = RATE_UNIT / 10; fraction; fraction %= place, place /= 10)
		append(text, room, "%" PRIu64, fraction / place);
}

static void append_value(char *text, size_t room, const struct setting_row *row, uint64_t value)
{
	switch (row->type) {
	case VALUE_SIZE:
	case VALUE_BYTE_RATE:
		append_size(text, room, value);
		break;
	case VALUE_RATE:
		append_rate(text, room, value);
		break;
	case VALUE_SIZES:
		for (uint64_t rest = value; rest; rest &= rest - 1) {
			append(text, room, "%s", rest == value ? "" : ":");
			append_size(text, room, rest & -rest);
		}
		break;
	default:
		append(text, room, "%" PRIu64, value);
	}
}

void settings_format_value(const struct settings *settings, enum setting key, char *text,
			   size_t room)
{
	const struct setting_row *row = &SETTINGS[key];
	uint64_t value = settings_get(settings, key);
	if (!room)
		return;
	text[0] = '\0';
	if (!value && row->zero)
		append(text, room, "%s", row->zero);
	else if (row->choices)
		append(text, room, "%s", row->choices[value]);
	else if (is_never(row, value))
		append(text, room, "never");
	else
		append_value(text, room, row, value);
}

void settings_format(const struct settings *settings, char text[SETTINGS_TEXT_BYTES])
{
	text[0] = '\0';
	for (int key = 0; key < SETTING_COUNT; key++) {
		if (!settings_has(settings, key))
			continue;
		char value[VALUE_TEXT_BYTES];
		settings_format_value(settings, key, value, sizeof(value));
		append(text, SETTINGS_TEXT_BYTES, "%s%s=%s", text[0] ? "," : "", setting_name(key),
		       value);
	}
}

void setting_allowed(enum setting key, char *text, size_t room)
{
	const struct setting_row *row = &SETTINGS[key];
	if (!room)
		return;
	text[0] = '\0';
	if (row->choices) {
		for (size_t i = 0; row->choices[i]; i++)
			append(text, room, "%s%s", i ? ", " : "", row->choices[i]);
		return;
	}
	if (row->zero || row->may_be_never)
		append(text, room, "%s, or ", row->zero ? row->zero : "never");
	if (row->type == VALUE_SIZES)
		append(text, room, "powers of two joined by colons, each ");
	append_value(text, room, row, row->least);
	append(text, room, " to ");
	append_value(text, room, row, row->most);
}

static void print_wrapped(FILE *out, const char *text)
{
	while (*text) {
		int length = (int)strlen(text);
		if (length > HELP_COLUMNS - HELP_INDENT)
			for (length = HELP_COLUMNS - HELP_INDENT; text[length] != ' ';)
				length--;
		fprintf(out, "%*s%.*s\n", HELP_INDENT, "", length, text);
		text += length + (text[length] == ' ');
	}
}

void settings_print_help(FILE *out, enum setting_scope scope)
{
	for (int key = 0; key < SETTING_COUNT; key++) {
		if (!setting_applies(key, scope))
			continue;
		char values[2 * VALUE_TEXT_BYTES], standard[VALUE_TEXT_BYTES];
		setting_allowed(key, values, sizeof(values));
		settings_format_value(&(struct settings){ 0 }, key, standard, sizeof(standard));
		append(values, sizeof(values), " (default %s)", standard);
		fprintf(out, "  %-*s%s\n", HELP_INDENT - 2, setting_name(key), setting_help(key));
		print_wrapped(out, values);
	}
}

/* ---- from text ---- */

static bool is_among(const char *words, const char *text)
{
	return words && word_among(words, text, strlen(text));
}

static bool parse_choice(const struct setting_row *row, const char *text, uint64_t *value)
{
	for (*value = 0; row->choices[*value]; ++*value)
		if (same_word(text, row->choices[*value]) ||
		    (row->aliases && is_among(row->aliases[*value], text)))
			return true;
	return false;
}

static bool parse_switch(const char *text, uint64_t *value)
{
	*value = is_among("on 1 yes y true enable enabled", text);
	return *value || is_among("off 0 no n false disable disabled", text);
}

/* In the unit that the row's values count. */
static int parse_quantity(enum value_type type, const char *text, double *number)
{
	enum { HOUR = 60 * 60 };
	uint64_t whole = 0;
	int code;
	switch (type) {
	case VALUE_PERCENT:
		return percent_parse(text, number);
	case VALUE_SECONDS:
		return time_parse(text, 1, number);
	case VALUE_HOURS:
		/* 2M hours, as data sheets have it, must not become two minutes. */
		code = time_parse(text, HOUR, number);
		*number /= HOUR;
		return code || tolower((unsigned char)text[strlen(text) - 1]) == 'm' ? -EINVAL : 0;
	case VALUE_WHOLE_RATE:
		return frequency_parse(text, number);
	case VALUE_RATE:
		code = frequency_parse(text, number);
		*number = round(*number * RATE_UNIT);
		return code;
	case VALUE_SIZE:
		code = size_parse(text, &whole);
		break;
	case VALUE_BYTE_RATE:
		code = byte_rate_parse(text, &whole);
		break;
	default:
		code = count_parse(text, &whole);
	}
	*number = (double)whole;
	return code;
}

static bool parse_sizes(const struct setting_row *row, char *text, uint64_t *value)
{
	*value = 0;
	for (const char *word; (word = strsep(&text, ":"));) {
		uint64_t bytes;
		if (size_parse(word, &bytes) || bytes < row->least || bytes > row->most ||
		    bytes & (bytes - 1))
			return false;
		*value |= bytes;
	}
	return true;
}

static bool parse_value(const struct setting_row *row, char *text, uint64_t *value)
{
	*value = 0;
	if (row->zero && same_word(text, row->zero))
		return true;
	if (row->may_be_never && is_among("never forever infinite infinity inf", text)) {
		*value = SECONDS_NEVER;
		return true;
	}
	if (row->type == VALUE_CHOICE)
		return parse_choice(row, text, value);
	if (row->type == VALUE_SWITCH)
		return parse_switch(text, value);
	if (row->type == VALUE_SIZES)
		return parse_sizes(row, text, value);
	double number = 0;
	if (parse_quantity(row->type, text, &number) || number < (double)row->least ||
	    number > (double)row->most)
		return false;
	*value = (uint64_t)llround(number);
	return *value || number == 0; /* a small bound must not turn into none */
}

/* Copies text without the blanks around it. */
static int copy_trimmed(char copy[VALUE_TEXT_BYTES], const char *text, size_t length,
			struct error *error)
{
	for (; length && isspace((unsigned char)*text); length--)
		text++;
	while (length && isspace((unsigned char)text[length - 1]))
		length--;
	snprintf(copy, VALUE_TEXT_BYTES, "%.*s", (int)min_u64(length, VALUE_TEXT_BYTES), text);
	if (length < VALUE_TEXT_BYTES)
		return 0;
	return fail(error, -EINVAL,
		    "'%.32s...' is too long\nallowed: %d bytes for a key or a value", copy,
		    VALUE_TEXT_BYTES - 1);
}

static int unknown_key(const char *name, enum setting_scope scope, struct error *error)
{
	const char *kind = scope == SCOPE_HINT ? "hint" : "setting";
	char keys[SETTINGS_TEXT_BYTES] = "";
	for (int key = 0; key < SETTING_COUNT; key++)
		if (setting_applies(key, scope))
			append(keys, sizeof(keys), "%s%s", keys[0] ? ", " : "", setting_name(key));
	if (setting_find(name, SCOPE_ARRAY | SCOPE_HINT) < 0)
		return fail(error, -EINVAL, "there is no %s '%.64s'\nthe %ss are: %s", kind, name,
			    kind, keys);
	return fail(error, -EINVAL, "%s is %s\nthe %ss are: %s", name,
		    scope == SCOPE_HINT ? "a setting of the whole array: use fivectl config"
					: "a hint for a file or directory: use fivectl set",
		    kind, keys);
}

static int bad_value(enum setting key, const char *value, struct error *error)
{
	char allowed[VALUE_TEXT_BYTES];
	setting_allowed(key, allowed, sizeof(allowed));
	const char *unit = SETTINGS[key].type == VALUE_SECONDS ? " seconds, or a time such as 10m"
			   : SETTINGS[key].type == VALUE_HOURS ? " hours, or a time such as 50y"
							       : "";
	if (!*value)
		return fail(error, -EINVAL, "%s needs a value, as in %s=VALUE\nallowed: %s",
			    setting_name(key), setting_name(key), allowed);
	return fail(error, -EINVAL, "%s cannot be '%.64s'\nallowed: %s%s%s", setting_name(key),
		    value, allowed, unit, quantity_advice(value));
}

int settings_set(struct settings *settings, enum setting_scope scope, const char *name,
		 const char *value, struct error *error)
{
	int key = setting_find(name, scope);
	if (key < 0)
		return unknown_key(name, scope, error);
	char word[VALUE_TEXT_BYTES];
	if (copy_trimmed(word, value, strlen(value), error))
		return -EINVAL;
	bool removes = same_word(word, "default");
	uint64_t parsed = 0;
	if (!removes && !parse_value(&SETTINGS[key], word, &parsed))
		return bad_value(key, value, error);
	settings->values[key] = parsed;
	settings->given &= ~(1ULL << key);
	settings->given |= (uint64_t)!removes << key;
	return 0;
}

/* A switch that is named alone is turned on, as mount options are. */
static int parse_pair(struct settings *settings, enum setting_scope scope, const char *pair,
		      size_t length, struct error *error)
{
	char name[VALUE_TEXT_BYTES], value[VALUE_TEXT_BYTES] = "";
	size_t name_length = strcspn(pair, "=,");
	bool has_value = name_length < length;
	if (copy_trimmed(name, pair, name_length, error) ||
	    (has_value &&
	     copy_trimmed(value, pair + name_length + 1, length - name_length - 1, error)))
		return -EINVAL;
	int key = setting_find(name, scope);
	if (!has_value && key >= 0 && SETTINGS[key].type == VALUE_SWITCH)
		return settings_set(settings, scope, name, "on", error);
	return settings_set(settings, scope, name, value, error);
}

/* No key starts with a digit, so a comma before one is part of a number. */
static size_t pair_length(const char *text)
{
	size_t length = strcspn(text, ",");
	while (text[length] && isdigit((unsigned char)text[length + 1]))
		length += 1 + strcspn(text + length + 1, ",");
	return length;
}

int settings_parse(struct settings *settings, enum setting_scope scope, const char *text,
		   struct error *error)
{
	struct settings changed = *settings;
	while (*(text += strspn(text, ", \t\n"))) {
		size_t length = pair_length(text);
		int result = parse_pair(&changed, scope, text, length, error);
		if (result)
			return result;
		text += length;
	}
	*settings = changed;
	return 0;
}
