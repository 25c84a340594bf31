/* The functions that the format depends on, against their published values; quantities; text. */
#include "../support/testing.h"

static void crc32c_has_its_check_value(UNUSED void **state)
{
	assert_int_equal(checksum(0, "123456789", 9), 0xe3069283);
	assert_int_equal(checksum(checksum(0, "1234", 4), "56789", 5), 0xe3069283);
}

static void siphash_matches_its_paper(UNUSED void **state)
{
	uint8_t counting[16];
	for (size_t i = 0; i < sizeof(counting); i++)
		counting[i] = (uint8_t)i;
	assert_int_equal(keyed_hash(counting, counting, 15), 0xa129ca6149be45e5);
}

static void dice_are_splitmix64(UNUSED void **state)
{
	assert_int_equal(dice_roll(&(struct dice){ 0 }), 0xe220a8397b1dcdaf);
}

static uint64_t parsed(const char *text)
{
	uint64_t bytes = 0;
	must(size_parse(text, &bytes));
	return bytes;
}

static void sizes_read_as_people_type_them(UNUSED void **state)
{
	static const char *const nonsense[] = { "",	 "M",	  "-1",	  "1.5",    "12 cats",
						"1KK",	 "1ib",	  "0x10", "1,500G", "1,5G",
						"12,34", "5MBps", "inf" };
	uint64_t bytes;
	assert_int_equal(parsed("4096"), 4096);
	assert_int_equal(parsed("512M"), 512 * MIB);
	assert_int_equal(parsed("2g"), 2 * GIB);
	assert_int_equal(parsed("1.5TiB"), 1536 * GIB);
	assert_int_equal(parsed("64 kB"), 64 * KIB);
	assert_int_equal(parsed(".5Gi"), 512 * MIB);
	assert_int_equal(parsed(" 1,048,576 bytes\n"), MIB);
	assert_int_equal(parsed("2\xc2\xa0gigabytes"), 2 * GIB);
	assert_int_equal(parsed("1e3"), 1000);
	assert_int_equal(parsed("1E"), 1024 * 1024 * TIB);
	for (size_t i = 0; i < COUNT_OF(nonsense); i++)
		must_give(size_parse(nonsense[i], &bytes), -EINVAL);
	must_give(size_parse("8E", &bytes), -ERANGE);
	must_give(size_parse("99999999999999999999", &bytes), -ERANGE);
	assert_string_equal(size_format(1000).text, "1000 B");
	assert_string_equal(size_format(1536 * MIB).text, "1.5 GiB");
	assert_string_equal(size_format(GIB - 1).text, "1.0 GiB");
}

static void rates_and_times_read_as_people_type_them(UNUSED void **state)
{
	static const struct {
		const char *text;
		double value;
	} RATES[] = { { "50", 50 },
		      { "50MB/s", 50 * MIB },
		      { "50 mb / sec", 50 * MIB },
		      { "2MBps", 2 * MIB },
		      { "60G per minute", GIB } },
	  TIMES[] = { { "90", 90 },	    { "250ms", 0.25 },	       { "10M", 600 },
		      { "1h30m", 5400 },    { "1.5 Days", 129600 },    { "1w 1s", 604801 },
		      { "01:30:05", 5405 }, { "500000\xc2\xb5s", 0.5 } };
	static const char *const NO_RATES[] = {
		"50Mb/s", "1Gbit/s", "10mbps", "5M/", "5M/x", "/s"
	};
	static const char *const NO_TIMES[] = { "",	"-1s",	   "1h30",	"1m1h",
						"1:30", "1:60:00", "5 parsecs", "nan" };
	uint64_t rate;
	double seconds;
	for (size_t i = 0; i < COUNT_OF(RATES); i++) {
		must(byte_rate_parse(RATES[i].text, &rate));
		assert_int_equal(rate, RATES[i].value);
	}
	for (size_t i = 0; i < COUNT_OF(TIMES); i++) {
		must(time_parse(TIMES[i].text, 1, &seconds));
		assert_float_equal(seconds, TIMES[i].value, 1e-9);
	}
	for (size_t i = 0; i < COUNT_OF(NO_RATES); i++)
		must_give(byte_rate_parse(NO_RATES[i], &rate), -EINVAL);
	for (size_t i = 0; i < COUNT_OF(NO_TIMES); i++)
		must_give(time_parse(NO_TIMES[i], 1, &seconds), -EINVAL);
	must_give(time_parse("20", 0, &seconds), -EINVAL);
	must_give(time_parse("1e999s", 0, &seconds), -ERANGE);
}

static void escaping_leaves_only_text_and_cuts_no_character(UNUSED void **state)
{
	const char *odd =
		"\xc3\xa9\\\033\xc2\x9b\xe2\x80\xae\xff"; // NOLINT(misc-misleading-bidirectional)
	char out[64];
	assert_string_equal(escape(out, sizeof(out), odd, ESCAPE_FOR_UTF8 | ESCAPE_BACKSLASHES),
			    "");
	assert_string_equal(out, "\xc3\xa9\\\\\\x1b\\xc2\\x9b\\xe2\\x80\\xae\\xff");
	assert_string_equal(escape(out, 6, odd, ESCAPE_FOR_UTF8), odd + 2);
	assert_string_equal(out, "\xc3\xa9");
}

static void a_name_cannot_add_a_line_to_a_message(UNUSED void **state)
{
	struct error error;
	(fail)(&error, 0, "%s is not %s\ntry %s", "a\nb", "\n\n", "c\n");
	assert_string_equal(error.text, "a\\x0ab is not \\x0a\\x0a\ntry c\\x0a");
	(fail)(&error, 0, "%s: %s", "d\n", error.text);
	assert_string_equal(error.text, "d\\x0a: a\\x0ab is not \\x0a\\x0a\ntry c\\x0a");

	static char endless[20000];
	memset(endless, '\n', sizeof(endless) - 1);
	(fail)(&error, 0, "%s is odd", endless);
	assert_null(strchr(error.text, '\n'));
	(fail)(&error, 0, "%.2000s is long\nshorten it", endless);
	assert_string_equal(strchr(error.text, ' '), " is long\nshorten it");
}

static void names_are_quoted_for_a_shell(UNUSED void **state)
{
	static const char *const WORDS[][2] = {
		{ "/mnt/a-1.b", "/mnt/a-1.b" }, { "", "''" },
		{ "a b$(c)", "'a b$(c)'" },	{ "it's", "$'it\\'s'" },
		{ "a\\b", "$'a\\\\b'" },	{ "a\n\xff", "$'a\\x0a\\xff'" },
	};
	char name[600] = "";
	for (size_t i = 0; i < COUNT_OF(WORDS); i++)
		assert_string_equal(shell_word(WORDS[i][0]).text, WORDS[i][1]);
	for (size_t length = 1; length < sizeof(name); length++) {
		name[length - 1] = '\'';
		size_t quoted = strlen(shell_word(name).text);
		assert_int_equal(quoted, length < 255 ? 2 * length + 3 : strlen("PATH"));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_are_quoted_for_a_shell),
		cmocka_unit_test(crc32c_has_its_check_value),
		cmocka_unit_test(siphash_matches_its_paper),
		cmocka_unit_test(dice_are_splitmix64),
		cmocka_unit_test(sizes_read_as_people_type_them),
		cmocka_unit_test(rates_and_times_read_as_people_type_them),
		cmocka_unit_test(escaping_leaves_only_text_and_cuts_no_character),
		cmocka_unit_test(a_name_cannot_add_a_line_to_a_message),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
