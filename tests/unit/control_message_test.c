/* The daemon's check of requests, and the helpers that build and read messages. */
#include "../support/testing.h"

#include <json.h>
#include <math.h>

#include <fivefs/control.h>

static int decode(const char *text, size_t bytes, struct error *error)
{
	struct json_object *request;
	int err = control_decode(text, bytes, &request, error);
	assert_int_equal(!request, err != 0);
	json_object_put(request);
	return err;
}

static void proper_requests_pass(void **state UNUSED)
{
	static const char *const REQUESTS[] = {
		"{\"command\":\"stats\"}",
		" { \"inode\" : 16, \"command\" : \"layout\" }",
		"{\"command\":\"heat\",\"files\":0}",
		"{\"command\":\"submit\",\"kind\":\"add\",\"device\":\"/\xff\",\"force\":true}",
	};
	for (size_t i = 0; i < COUNT_OF(REQUESTS); i++)
		must(decode(REQUESTS[i], strlen(REQUESTS[i]), NULL));
}

static void malformed_requests_are_refused(void **state UNUSED)
{
	static const struct {
		const char *text, *words;
	} CASES[] = {
		{ "", "not one JSON object" },
		{ "null", "not one JSON object" },
		{ "[\"stats\"]", "not one JSON object" },
		{ "{\"command\":\"stats\"", "not one JSON object" },
		{ "{\"command\":\"stats\"}{}", "not one JSON object" },
		{ "{\"command\":[[[[[[[[[[1]]]]]]]]]]}", "not one JSON object" },
		{ "{}", "does not know" },
		{ "{\"command\":7}", "does not know" },
		{ "{\"command\":\"format\"}", "does not know" },
		{ "{\"command\":\"stats\\u0000x\"}", "does not know" },
		{ "{\"command\":\"stats\",\"inode\":1}", "unknown argument" },
		{ "{\"command\":\"layout\"}", "\"inode\"" },
		{ "{\"command\":\"layout\",\"inode\":-1}", "\"inode\"" },
		{ "{\"command\":\"layout\",\"inode\":1.5}", "\"inode\"" },
		{ "{\"command\":\"layout\",\"inode\":\"16\"}", "\"inode\"" },
		{ "{\"command\":\"cancel\",\"id\":null}", "\"id\"" },
		{ "{\"command\":\"configure\",\"settings\":\"copies=2\\u0000x\"}", "\"settings\"" },
	};
	for (size_t i = 0; i < COUNT_OF(CASES); i++) {
		struct error error;
		require(decode(CASES[i].text, strlen(CASES[i].text), &error), "%s passed",
			CASES[i].text);
		must_say(&error, CASES[i].words);
	}
	static const char WITH_NUL[] = "{\"command\":\"stats\"}\0x";
	must_give(decode(WITH_NUL, sizeof(WITH_NUL) - 1, NULL), -EINVAL);
}

static void the_size_limit_is_exact(void **state UNUSED)
{
	static const char REQUEST[] = "{\"command\":\"stats\"}";
	static char text[CONTROL_MAX_REQUEST_BYTES + 1];
	memset(text, ' ', sizeof(text));
	memcpy(text + sizeof(text) - (sizeof(REQUEST) - 1), REQUEST, sizeof(REQUEST) - 1);
	must(decode(text + 1, sizeof(text) - 1, NULL));
	must_give(decode(text, sizeof(text), NULL), -EMSGSIZE);
}

static void numbers_stay_json(void **state UNUSED)
{
	struct json_object *message = message_new();
	message_put_count(message, "count", UINT64_MAX);
	message_put_real(message, "hours", 666666.67);
	message_put_real(message, "share", 1.0 / 3);
	message_put_real(message, "forever", INFINITY);
	message_put_real(message, "unknown", NAN);
	assert_string_equal(json_object_to_json_string_ext(message, JSON_C_TO_STRING_PLAIN),
			    "{\"count\":18446744073709551615,\"hours\":666667,\"share\":0.333333,"
			    "\"forever\":null,\"unknown\":null}");
	json_object_put(message);
}

static void a_wrong_type_reads_as_nothing(void **state UNUSED)
{
	struct json_object *message = json_tokener_parse("{\"text\":\"7\",\"count\":7}");
	assert_int_equal(message_count(message, "text"), 0);
	assert_string_equal(message_text(message, "count"), "");
	assert_false(message_flag(message, "count"));
	assert_int_equal(message_length(message), 0);
	assert_null(message_at(message_get(message, "text"), 0));
	assert_null(message_get(message_get(message, "count"), "deeper"));
	json_object_put(message);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(proper_requests_pass),
		cmocka_unit_test(malformed_requests_are_refused),
		cmocka_unit_test(the_size_limit_is_exact),
		cmocka_unit_test(numbers_stay_json),
		cmocka_unit_test(a_wrong_type_reads_as_nothing),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
