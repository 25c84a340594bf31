/* System calls on names: listing, renaming, linking, and file handles. */
#include "../support/mounted.h"

#include <dirent.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

static void make_numbered(int from, int to)
{
	for (int i = from; i < to; i++) {
		char name[32];
		snprintf(name, sizeof(name), "folder/%d", i);
		MUST(mknod(name, S_IFREG | 0600, 0));
	}
}

static DIR *open_folder(void)
{
	DIR *folder = opendir("folder");
	MUST(folder ? 0 : -1);
	return folder;
}

/* The next entry's number, or -1 at the end. */
static int next_number(DIR *folder)
{
	for (const struct dirent *entry; (entry = readdir(folder));)
		if (entry->d_name[0] != '.')
			return (int)strtol(entry->d_name, NULL, 10);
	return -1;
}

static int count_rest(DIR *folder)
{
	int count = 0;
	while (next_number(folder) >= 0)
		count++;
	return count;
}

static void unlinking_while_listing_sees_each_once(UNUSED void **state)
{
	enum { ENTRIES = 5000 };
	if (first_pass()) {
		MUST(mkdir("folder", 0700));
		make_numbered(0, ENTRIES);
		return;
	}
	DIR *folder = open_folder();
	int count = 0;
	for (int number; (number = next_number(folder)) >= 0; count++) {
		char name[32];
		snprintf(name, sizeof(name), "folder/%d", number);
		MUST(unlink(name));
	}
	closedir(folder);
	assert_int_equal(count, ENTRIES);
	MUST(rmdir("folder"));
}

static void listing_offsets_stay_valid(UNUSED void **state)
{
	long place = 0;
	if (first_pass()) {
		MUST(mkdir("folder", 0700));
		make_numbered(0, 300);
		DIR *folder = open_folder();
		while (next_number(folder) != 149)
			place = telldir(folder);
		closedir(folder);
		MUST(setxattr(".", "user.place", &place, sizeof(place), 0));
		MUST(unlink("folder/3"));
	}
	MUST(getxattr(".", "user.place", &place, sizeof(place)));
	DIR *folder = open_folder();
	seekdir(folder, place);
	assert_int_equal(next_number(folder), 149);
	closedir(folder);
}

/* The kernel's cache of a listing is pieced together from all who are reading it. */
static void an_older_listing_hides_no_name(UNUSED void **state)
{
	enum { ENTRIES = 3000 };
	if (first_pass()) {
		MUST(mkdir("folder", 0700));
		make_numbered(0, ENTRIES);
		DIR *older = open_folder();
		next_number(older);
		make_numbered(ENTRIES, ENTRIES + 1);
		/* The first of these completes the stale cache, and the second starts a new one. */
		DIR *whole = open_folder(), *newer = open_folder();
		count_rest(whole);
		next_number(newer);
		count_rest(older);
		closedir(older);
		closedir(whole);
		closedir(newer);
	}
	DIR *folder = open_folder();
	assert_int_equal(count_rest(folder), ENTRIES + 1);
	closedir(folder);
}

static void every_rename_flag_works(UNUSED void **state)
{
	if (first_pass()) {
		make_file("a", 'a', 10);
		make_file("b", 'b', 10);
		MUST(mkdir("c", 0700));
		MUST(mkdir("c/d", 0700));
		REFUSED(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_NOREPLACE), EEXIST);
		MUST(renameat2(AT_FDCWD, "a", AT_FDCWD, "c/d", RENAME_EXCHANGE));
		MUST(renameat2(AT_FDCWD, "b", AT_FDCWD, "e", RENAME_WHITEOUT));
		REFUSED(rename("a", "c"), ENOTEMPTY);
	}
	expect_bytes("c/d", 0, 'a', 10);
	expect_bytes("e", 0, 'b', 10);
	assert_int_equal(stat_of(".").st_nlink, 4);
	assert_int_equal(stat_of("c").st_nlink, 2);
	assert_true(S_ISCHR(stat_of("b").st_mode) && !stat_of("b").st_rdev);
}

static void hints_are_no_border(UNUSED void **state)
{
	if (first_pass()) {
		MUST(mkdir("narrow", 0700));
		MUST(mkdir("wide", 0700));
		MUST(setxattr("narrow", "user.fivefs.width", "1", 1, 0));
		MUST(setxattr("wide", "user.fivefs.copies", "2", 1, 0));
		REFUSED(setxattr("wide", "user.fivefs.copies", "9", 1, 0), EINVAL);
		make_file("narrow/file", 'd', MIB);
		MUST(rename("narrow/file", "wide/file"));
		MUST(link("wide/file", "narrow/link"));
	}
	assert_int_equal(stat_of("wide/file").st_ino, stat_of("narrow/link").st_ino);
	assert_int_equal(stat_of("wide/file").st_nlink, 2);
	expect_bytes("narrow/link", 0, 'd', MIB);
}

static void a_name_may_hold_any_byte(UNUSED void **state)
{
	char name[256] = "";
	for (int byte = 1; byte < 256; byte++)
		name[byte - 1] = (char)(byte == '/' ? '.' : byte);
	if (first_pass()) {
		MUST(mkdir("folder", 0700));
		int folder = MUST(open("folder", O_PATH));
		MUST(symlinkat(name, folder, name));
		MUST(close(folder));
	}
	DIR *folder = open_folder();
	const struct dirent *entry;
	while ((entry = readdir(folder)) && entry->d_type != DT_LNK)
		;
	assert_string_equal(entry ? entry->d_name : "", name);
	char target[256] = "";
	MUST(readlinkat(dirfd(folder), name, target, sizeof(target) - 1));
	assert_string_equal(target, name);
	closedir(folder);
}

static void special_files_keep_their_kind(UNUSED void **state)
{
	static const mode_t kinds[] = { S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK };
	for (size_t i = 0; i < COUNT_OF(kinds); i++) {
		char name[] = { (char)('0' + i), 0 };
		dev_t device = S_ISCHR(kinds[i]) || S_ISBLK(kinds[i]) ? makedev(4095, 1048575) : 0;
		if (first_pass())
			MUST(mknod(name, kinds[i] | 0600, device));
		assert_int_equal(stat_of(name).st_mode, kinds[i] | 0600);
		assert_int_equal(stat_of(name).st_rdev, device);
	}
}

static void an_unnamed_file_can_be_named(UNUSED void **state)
{
	if (first_pass()) {
		int file = MUST(open(".", O_TMPFILE | O_WRONLY, 0640));
		write_bytes(file, 0, 't', 100000);
		MUST(linkat(file, "", AT_FDCWD, "named", AT_EMPTY_PATH));
		MUST(close(file));
	}
	assert_int_equal(stat_of("named").st_nlink, 1);
	assert_int_equal(permissions_of("named"), 0640);
	expect_bytes("named", 0, 't', 100000);
}

union any_handle {
	struct file_handle handle;
	char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
};

static void save_handle(const char *path, const char *attribute)
{
	union any_handle any = { .room = { 0 } };
	any.handle.handle_bytes = MAX_HANDLE_SZ;
	int mount;
	MUST(name_to_handle_at(AT_FDCWD, path, &any.handle, &mount, 0));
	MUST(setxattr(".", attribute, &any, sizeof(any), 0));
}

static int open_handle(const char *attribute)
{
	union any_handle any;
	MUST(getxattr(".", attribute, &any, sizeof(any)));
	return open_by_handle_at(AT_FDCWD, &any.handle, O_RDONLY);
}

static void handles_outlive_a_remount(UNUSED void **state)
{
	if (first_pass()) {
		MUST(mkdir("outer", 0700));
		MUST(mkdir("outer/inner", 0700));
		make_file("outer/inner/file", 'h', 1);
		make_file("deleted", 'd', 1);
		save_handle("outer/inner/file", "user.file");
		save_handle("outer/inner", "user.folder");
		save_handle("deleted", "user.deleted");
		MUST(unlink("deleted"));
		make_file("successor", 's', 1);
		return;
	}
	char byte = 0;
	int file = MUST(open_handle("user.file")), folder = MUST(open_handle("user.folder"));
	MUST(read(file, &byte, 1));
	assert_int_equal(byte, 'h');
	MUST(faccessat(folder, "../inner/file", F_OK, 0));
	MUST(close(file));
	MUST(close(folder));
	REFUSED(open_handle("user.deleted"), ESTALE);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		MOUNTED_TEST(unlinking_while_listing_sees_each_once),
		MOUNTED_TEST(listing_offsets_stay_valid),
		MOUNTED_TEST(an_older_listing_hides_no_name),
		MOUNTED_TEST(every_rename_flag_works),
		MOUNTED_TEST(hints_are_no_border),
		MOUNTED_TEST(a_name_may_hold_any_byte),
		MOUNTED_TEST(special_files_keep_their_kind),
		MOUNTED_TEST(an_unnamed_file_can_be_named),
		MOUNTED_TEST(handles_outlive_a_remount),
	};
	begin_pass(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
