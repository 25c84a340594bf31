/* An answer on its way out: as valid JSON, or with its strings made safe to print. */
#include "fivectl.h"

#include <json_visit.h>
#include <stdlib.h>

static int escape_string(struct json_object *value, int flags UNUSED,
			 struct json_object *parent UNUSED, const char *key, size_t *index UNUSED,
			 void *charset)
{
	if (json_object_is_type(value, json_type_string)) {
		const char *text = json_object_get_string(value);
		enum charset reader = *(enum charset *)charset;
		bool is_name = key && (!strcmp(key, "path") || !strcmp(key, "label"));
		char *escaped = is_name ? text_escape(text, reader) : message_escape(text, reader);
		if (*escaped && !json_object_set_string(value, escaped))
			must(NULL);
		free(escaped);
	}
	return JSON_C_VISIT_RETURN_CONTINUE;
}

void make_printable(struct json_object *answer, enum charset charset)
{
	json_c_visit(answer, 0, escape_string, &charset);
}

/* JSON cannot hold a name that is not UTF-8, so the exact bytes go beside it. */
static void keep_exact_path(struct json_object *entry)
{
	const char *path = message_text(entry, "path");
	char *repaired = text_repair(path);
	if (strcmp(repaired, path) != 0) {
		char *hex = must(malloc(2 * strlen(path) + 1));
		for (size_t i = 0; path[i]; i++)
			sprintf(hex + 2 * i, "%02x", (uint8_t)path[i]);
		message_put_text(entry, "path_hex", hex);
		free(hex);
	}
	free(repaired);
}

static int add_exact_paths(struct json_object *value, int flags, struct json_object *parent UNUSED,
			   const char *key UNUSED, size_t *index UNUSED, void *context UNUSED)
{
	if (!(flags & JSON_C_VISIT_SECOND))
		keep_exact_path(value);
	return JSON_C_VISIT_RETURN_CONTINUE;
}

void print_json(struct json_object *answer)
{
	json_c_visit(answer, 0, add_exact_paths, NULL);
	const char *text = json_object_to_json_string_ext(
		answer, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE);
	char *repaired = text_repair(must((void *)text));
	for (const uint8_t *at = (uint8_t *)repaired; *at; at++) {
		/* json-c lets DEL and the C1 controls through, and terminals obey the latter. */
		if (*at == 0x7f || (*at == 0xc2 && at[1] < 0xa0))
			printf("\\u%04x", *at == 0x7f ? *at : *++at);
		else
			putchar_unlocked(*at);
	}
	putchar('\n');
	free(repaired);
}

void print_answer(const struct invocation *call, struct json_object *answer, printer *print)
{
	if (message_get(answer, "warning")) {
		struct error warning;
		fail(&warning, 0, "warning: %s", message_text(answer, "warning"));
		complain(&warning);
	}
	if (call->options[OPTION_JSON]) {
		print_json(answer);
	} else if (print) {
		make_printable(answer, CHARSET_OF_LOCALE);
		print(call, answer);
	}
}
