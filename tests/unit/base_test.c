/* The functions that the format depends on, against their published values; and sizes. */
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
	static const char *const nonsense[] = { "",	   "M",	  "-1",	 "1.5",
						"12 cats", "1KK", "1ib", "0x10" };
	uint64_t bytes;
	assert_int_equal(parsed("4096"), 4096);
	assert_int_equal(parsed("512M"), 512 * MIB);
	assert_int_equal(parsed("2g"), 2 * GIB);
	assert_int_equal(parsed("1.5TiB"), 1536 * GIB);
	assert_int_equal(parsed("64 kB"), 64 * KIB);
	for (size_t i = 0; i < COUNT_OF(nonsense); i++)
		must_give(size_parse(nonsense[i], &bytes), -EINVAL);
	must_give(size_parse("8E", &bytes), -ERANGE);
	must_give(size_parse("99999999999999999999", &bytes), -ERANGE);
	assert_string_equal(size_format(1000).text, "1000 B");
	assert_string_equal(size_format(1536 * MIB).text, "1.5 GiB");
	assert_string_equal(size_format(GIB - 1).text, "1.0 GiB");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(crc32c_has_its_check_value),
		cmocka_unit_test(siphash_matches_its_paper),
		cmocka_unit_test(dice_are_splitmix64),
		cmocka_unit_test(sizes_read_as_people_type_them),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
