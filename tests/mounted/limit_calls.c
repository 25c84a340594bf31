/* Each limit in docs/posix.md can be reached, and crossing it gives the proper errno. */
#include "../support/mounted.h"

#include <limits.h>
#include <sys/xattr.h>

static void file_size(UNUSED void **state)
{
	int file = MUST(open("file", O_RDWR | O_CREAT, 0600));
	if (first_pass()) {
		write_bytes(file, 0, 'a', 1);
		write_bytes(file, 100 * TIB, 'm', 1);
		write_bytes(file, INT64_MAX - 1, 'z', 1);
	}
	assert_int_equal(stat_of("file").st_size, INT64_MAX);
	assert_in_range(stat_of("file").st_blocks * 512, 1, 4 * MIB);
	assert_int_equal(lseek(file, GIB, SEEK_DATA), 100 * TIB);
	expect_bytes("file", 100 * TIB, 'm', 1);
	expect_bytes("file", INT64_MAX - 1, 'z', 1);
	REFUSED(fallocate(file, 0, INT64_MAX, 1), EFBIG);
	MUST(fcntl(file, F_SETFL, O_APPEND));
	REFUSED(write(file, "x", 1), EFBIG);
	MUST(close(file));
}

static void name_length(UNUSED void **state)
{
	char longer[NAME_MAX + 2] = "";
	memset(longer, 'n', NAME_MAX + 1);
	const char *longest = longer + 1;
	if (first_pass())
		make_file(longest, 'd', 1);
	expect_bytes(longest, 0, 'd', 1);
	assert_int_equal(pathconf(".", _PC_NAME_MAX), NAME_MAX);
	REFUSED(access(longer, F_OK), ENAMETOOLONG);
	REFUSED(mkdir(longer, 0700), ENAMETOOLONG);
	REFUSED(link(longest, longer), ENAMETOOLONG);
	REFUSED(rename(longest, longer), ENAMETOOLONG);
}

static void link_target(UNUSED void **state)
{
	char longer[PATH_MAX + 1] = "", target[PATH_MAX] = "";
	memset(longer, 't', PATH_MAX);
	if (first_pass())
		MUST(symlink(longer + 1, "link"));
	MUST(readlink("link", target, sizeof(target) - 1));
	assert_string_equal(target, longer + 1);
	REFUSED(symlink(longer, "longer"), ENAMETOOLONG);
}

static void hard_links(UNUSED void **state)
{
	enum { MOST_LINKS = 65000 };
	if (first_pass()) {
		make_file("file", 'd', 1);
		for (int i = 1; i < MOST_LINKS; i++) {
			char name[16];
			snprintf(name, sizeof(name), "%d", i);
			MUST(link("file", name));
		}
	}
	assert_int_equal(stat_of("file").st_nlink, MOST_LINKS);
	REFUSED(link("file", "one more"), EMLINK);
}

static void attribute_size(UNUSED void **state)
{
	static char value[XATTR_SIZE_MAX + 1], found[XATTR_SIZE_MAX];
	for (size_t i = 0; i < sizeof(value); i++)
		value[i] = (char)scramble(i);
	char name[XATTR_NAME_MAX + 2] = "user.";
	memset(name + strlen(name), 'n', XATTR_NAME_MAX + 1 - strlen(name));
	REFUSED(setxattr(".", name, "", 0, 0), ERANGE);
	name[XATTR_NAME_MAX] = '\0';
	if (first_pass())
		MUST(setxattr(".", name, value, XATTR_SIZE_MAX, 0));
	REFUSED(setxattr(".", name, value, XATTR_SIZE_MAX + 1, 0), E2BIG);
	assert_int_equal(getxattr(".", name, found, sizeof(found)), XATTR_SIZE_MAX);
	assert_memory_equal(found, value, XATTR_SIZE_MAX);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		MOUNTED_TEST(file_size),  MOUNTED_TEST(name_length),	MOUNTED_TEST(link_target),
		MOUNTED_TEST(hard_links), MOUNTED_TEST(attribute_size),
	};
	begin_pass(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
