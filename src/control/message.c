/* Building and reading JSON without a check at every step. */
#include "wire.h"

#include <math.h>
#include <stdio.h>

enum { MAX_DEPTH = 8 };

static _Thread_local bool incomplete;

bool message_incomplete(void)
{
	bool was = incomplete;
	incomplete = false;
	return was;
}

struct json_object *message_parse(const char *text, size_t bytes)
{
	if (!bytes || memchr(text, 0, bytes))
		return NULL;
	struct json_tokener *tokener = json_tokener_new_ex(MAX_DEPTH);
	if (!tokener)
		return NULL;
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
	struct json_object *message = json_tokener_parse_ex(tokener, text, (int)bytes);
	if (!json_object_is_type(message, json_type_object) ||
	    json_tokener_get_parse_end(tokener) != bytes) {
		json_object_put(message);
		message = NULL;
	}
	json_tokener_free(tokener);
	return message;
}

struct json_object *message_new(void)
{
	return json_object_new_object();
}

static struct json_object *give_up(struct json_object *value)
{
	json_object_put(value);
	incomplete = true;
	return NULL;
}

static struct json_object *put(struct json_object *message, const char *key,
			       struct json_object *value)
{
	if (!message || !value || json_object_object_add(message, key, value))
		return give_up(value);
	return value;
}

static struct json_object *add(struct json_object *list, struct json_object *value)
{
	if (!list || !value || json_object_array_add(list, value))
		return give_up(value);
	return value;
}

void message_put(struct json_object *message, const char *key, struct json_object *value)
{
	put(message, key, value);
}

void message_put_count(struct json_object *message, const char *key, uint64_t count)
{
	put(message, key, json_object_new_uint64(count));
}

struct json_object *message_real(double real)
{
	char text[32];
	real = isfinite(real) ? real : 0;
	snprintf(text, sizeof(text), fabs(real) >= 1e5 && fabs(real) < 1e15 ? "%.0f" : "%.6g",
		 real);
	return json_object_new_double_s(real, text);
}

void message_put_real(struct json_object *message, const char *key, double real)
{
	if (isfinite(real))
		put(message, key, message_real(real));
	else if (!message || json_object_object_add(message, key, NULL))
		give_up(NULL);
}

void message_put_flag(struct json_object *message, const char *key, bool flag)
{
	put(message, key, json_object_new_boolean(flag));
}

void message_put_text(struct json_object *message, const char *key, const char *text)
{
	put(message, key, json_object_new_string(text));
}

struct json_object *message_put_list(struct json_object *message, const char *key)
{
	return put(message, key, json_object_new_array_ext(1));
}

struct json_object *message_add_entry(struct json_object *list)
{
	return add(list, message_new());
}

void message_add(struct json_object *list, struct json_object *value)
{
	add(list, value);
}

struct json_object *message_get(struct json_object *message, const char *key)
{
	return json_object_object_get(message, key);
}

static struct json_object *typed(struct json_object *message, const char *key, enum json_type type)
{
	struct json_object *value = message_get(message, key);
	return json_object_is_type(value, type) ? value : NULL;
}

uint64_t message_count(struct json_object *message, const char *key)
{
	return json_object_get_uint64(typed(message, key, json_type_int));
}

double message_number(struct json_object *message, const char *key)
{
	struct json_object *value = typed(message, key, json_type_double);
	double number = json_object_get_double(value ? value : typed(message, key, json_type_int));
	return isfinite(number) ? number : 0;
}

bool message_flag(struct json_object *message, const char *key)
{
	return json_object_get_boolean(typed(message, key, json_type_boolean));
}

const char *message_text(struct json_object *message, const char *key)
{
	struct json_object *value = typed(message, key, json_type_string);
	return value ? json_object_get_string(value) : "";
}

size_t message_length(struct json_object *list)
{
	return json_object_is_type(list, json_type_array) ? json_object_array_length(list) : 0;
}

struct json_object *message_at(struct json_object *list, size_t index)
{
	return index < message_length(list) ? json_object_array_get_idx(list, index) : NULL;
}
