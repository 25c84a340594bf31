/* System calls by an ordinary user: modes, ACLs, and the privileges that a changed file loses. */
#include "../support/mounted.h"

#include <linux/capability.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/xattr.h>

static const char capability_name[] = "security.capability";
static const char access_acl[] = "system.posix_acl_access";

static void the_creator_may_write_a_read_only_file(UNUSED void **state)
{
	become_somebody();
	if (first_pass()) {
		int file = MUST(open("file", O_WRONLY | O_CREAT, 0444));
		write_bytes(file, 0, 'd', 9000);
		MUST(ftruncate(file, 5000));
		MUST(close(file));
		MUST(mkdir("folder", 0555));
	}
	expect_bytes("file", 0, 'd', 5000);
	assert_int_equal(stat_of("file").st_uid, SOMEBODY);
	assert_int_equal(stat_of("file").st_gid, THEIR_GROUP);
	REFUSED(open("file", O_WRONLY), EACCES);
	REFUSED(mkdir("folder/inner", 0777), EACCES);
}

static void a_sticky_directory_guards_others_files(UNUSED void **state)
{
	if (first_pass()) {
		MUST(chmod(".", 01777));
		make_file("file", 'r', 1);
	}
	become_somebody();
	REFUSED(unlink("file"), EPERM);
	REFUSED(rename("file", "mine"), EPERM);
	REFUSED(chmod("file", 0777), EPERM);
}

static void a_setgid_directory_hands_down_its_group(UNUSED void **state)
{
	if (first_pass()) {
		MUST(chown(".", 0, OTHER_GROUP));
		MUST(chmod(".", 02777));
		become_somebody();
		MUST(mkdir("folder", 0755));
		MUST(mknod("file", S_IFREG | 02755, 0));
	}
	assert_int_equal(stat_of("folder").st_gid, OTHER_GROUP);
	assert_int_equal(permissions_of("folder"), 02755);
	assert_int_equal(stat_of("file").st_gid, OTHER_GROUP);
	assert_int_equal(permissions_of("file"), 0755);
}

/* Gives everything to the owner and to SOMEBODY, and nothing to others. */
static void set_acl(const char *path, const char *name)
{
	const struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry entries[5];
	} acl = { { htole32(POSIX_ACL_XATTR_VERSION) },
		  { { htole16(ACL_USER_OBJ), htole16(7), 0 },
		    { htole16(ACL_USER), htole16(7), htole32(SOMEBODY) },
		    { htole16(ACL_GROUP_OBJ), 0, 0 },
		    { htole16(ACL_MASK), htole16(7), 0 },
		    { htole16(ACL_OTHER), 0, 0 } } };
	MUST(setxattr(path, name, &acl, sizeof(acl), 0));
}

static void a_default_acl_overrules_the_umask(UNUSED void **state)
{
	if (first_pass()) {
		umask(077);
		make_file("masked", 'd', 1);
		set_acl(".", "system.posix_acl_default");
		make_file("file", 'd', 1);
		make_file("closed", 'd', 1);
		MUST(chmod("closed", 0600));
		MUST(mkdir("folder", 0777));
		make_file("folder/file", 'd', 1);
	}
	assert_int_equal(permissions_of("masked"), 0600);
	assert_int_equal(permissions_of("file"), 0660);
	become_somebody();
	expect_bytes("file", 0, 'd', 1);
	expect_bytes("folder/file", 0, 'd', 1);
	REFUSED(open("masked", O_RDONLY), EACCES);
	REFUSED(open("closed", O_RDONLY), EACCES);
}

static void make_owned(const char *path, gid_t group, mode_t mode)
{
	make_file(path, 'd', 100);
	MUST(chown(path, SOMEBODY, group));
	MUST(chmod(path, mode));
}

static void an_outsiders_acl_clears_setgid(UNUSED void **state)
{
	if (first_pass()) {
		make_owned("inside", THEIR_CLUB, 02755);
		make_owned("outside", OTHER_GROUP, 02755);
		become_somebody();
		set_acl("inside", access_acl);
		set_acl("outside", access_acl);
	}
	assert_int_equal(permissions_of("inside"), 02770);
	assert_int_equal(permissions_of("outside"), 0770);
}

/* The creator's descriptor of a write-only file bypasses the page cache. */
enum change {
	WRITE,
	WRITE_UNCACHED,
	WRITE_DIRECT,
	TRUNCATE,
	REOPEN,
	ALLOCATE,
	COPY,
	CHOWN,
	CHOWN_NOBODY,
	CHANGES
};

static void change_file(int file, const char *path, enum change change)
{
	int source = change == COPY ? MUST(open("source", O_RDONLY)) : -1;
	if (change == WRITE_DIRECT)
		MUST(fcntl(file, F_SETFL, O_DIRECT));
	if (change <= WRITE_DIRECT)
		write_bytes(file, 0, 'n', BLOCK_BYTES);
	else if (change == TRUNCATE)
		MUST(ftruncate(file, 50));
	else if (change == REOPEN)
		MUST(close(MUST(open(path, O_WRONLY | O_TRUNC))));
	else if (change == ALLOCATE)
		MUST(fallocate(file, 0, 0, 10000));
	else if (change == COPY)
		MUST(copy_file_range(source, NULL, file, NULL, 10, 0) | close(source));
	else
		MUST(fchown(file, change == CHOWN ? SOMEBODY : (uid_t)-1, (gid_t)-1));
}

struct privileges {
	bool by_root, capability;
	gid_t group;
	mode_t before, after_write, after_chown;
};

/* The file gains its privileges while it is open and has been written: the worst case for caches.
 */
static void gain_and_change(const char *path, const struct privileges *row, enum change change)
{
	const struct vfs_cap_data capability = { .magic_etc = htole32(VFS_CAP_REVISION_2),
						 .data[0].permitted = htole32(1 << CAP_NET_RAW) };
	int file = MUST(open(path, O_CREAT | (change == WRITE_UNCACHED ? O_WRONLY : O_RDWR), 0600));
	write_bytes(file, 0, 'd', 100);
	MUST(fchown(file, SOMEBODY, row->group));
	MUST(fchmod(file, row->before));
	write_bytes(file, 0, 'd', 100);
	if (row->capability)
		MUST(fsetxattr(file, capability_name, &capability, sizeof(capability), 0));
	assert_int_equal(permissions_of(path), row->before);
	if (!row->by_root)
		become_somebody();
	change_file(file, path, change);
	become_root();
	MUST(close(file));
}

static void a_changed_file_loses_its_privileges(UNUSED void **state)
{
	static const struct privileges rows[] = {
		{ false, false, THEIR_GROUP, 06777, 0777, 0777 },
		{ false, false, THEIR_CLUB, 06766, 02766, 02766 },
		{ false, false, OTHER_GROUP, 02766, 0766, 0766 },
		{ false, true, THEIR_GROUP, 04777, 0777, 0777 },
		{ true, false, OTHER_GROUP, 06777, 06777, 0777 },
		{ true, false, OTHER_GROUP, 06766, 06766, 02766 },
		{ true, true, OTHER_GROUP, 0777, 0777, 0777 },
	};
	make_file("source", 's', 10);
	for (size_t i = 0; i < COUNT_OF(rows); i++) {
		for (enum change change = 0; change < CHANGES; change++) {
			char path[32];
			snprintf(path, sizeof(path), "row%zu-change%d", i, change);
			if (first_pass())
				gain_and_change(path, &rows[i], change);
			mode_t wanted = change >= CHOWN ? rows[i].after_chown : rows[i].after_write;
			struct statx cached; /* as exec sees it */
			MUST(statx(AT_FDCWD, path, 0, STATX_MODE, &cached));
			if (cached.stx_mode != (S_IFREG | wanted) || permissions_of(path) != wanted)
				fail_msg("%s has mode %o, not %o", path, cached.stx_mode, wanted);
			REFUSED(getxattr(path, capability_name, NULL, 0), ENODATA);
		}
	}
}

/* The kernel's request for this is the one that it sends before a stranger's write. */
static void a_stranger_takes_privileges_only_by_changing_the_file(UNUSED void **state)
{
	static const enum change changes[] = { WRITE, WRITE_DIRECT, TRUNCATE, ALLOCATE, COPY };
	make_file("source", 's', 10);
	for (size_t i = 0; i < COUNT_OF(changes); i++) {
		char path[] = { first_pass() ? 'f' : 'a', (char)('0' + i), 0 };
		MUST(mknod(path, S_IFREG | 0600, 0));
		MUST(chmod(path, 06777));
		become_somebody();
		REFUSED(chown(path, -1, -1), EPERM);
		int file = MUST(open(path, O_RDWR));
		MUST(chown(path, -1, -1));
		become_root();
		write_bytes(file, 0, 'r', 100);
		assert_int_equal(permissions_of(path), 06777);
		become_somebody();
		change_file(file, path, changes[i]);
		assert_int_equal(permissions_of(path), 0777);
		become_root();
		MUST(close(file));
	}
}

static void attributes_live_in_every_namespace(UNUSED void **state)
{
	static const char *const names[] = { "security.a", "trusted.a", "user.a" };
	char value[64];
	if (first_pass())
		make_file("file", 'd', 1);
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		if (first_pass())
			MUST(setxattr("file", names[i], "a\0b", 3, XATTR_CREATE));
		assert_int_equal(getxattr("file", names[i], value, sizeof(value)), 3);
		assert_memory_equal(value, "a\0b", 3);
		REFUSED(getxattr("file", names[i], value, 2), ERANGE);
		REFUSED(setxattr("file", names[i], "", 0, XATTR_CREATE), EEXIST);
	}
	REFUSED(setxattr("file", "user.b", "", 0, XATTR_REPLACE), ENODATA);
	REFUSED(removexattr("file", "user.b"), ENODATA);
	REFUSED(setxattr("file", "unknown.a", "", 0, 0), EOPNOTSUPP);
	assert_int_equal(listxattr("file", NULL, 0), sizeof("security.a trusted.a user.a"));
	become_somebody();
	assert_int_equal(listxattr("file", value, sizeof(value)), sizeof("security.a user.a"));
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		MOUNTED_TEST(the_creator_may_write_a_read_only_file),
		MOUNTED_TEST(a_sticky_directory_guards_others_files),
		MOUNTED_TEST(a_setgid_directory_hands_down_its_group),
		MOUNTED_TEST(a_default_acl_overrules_the_umask),
		MOUNTED_TEST(an_outsiders_acl_clears_setgid),
		MOUNTED_TEST(a_changed_file_loses_its_privileges),
		MOUNTED_TEST(a_stranger_takes_privileges_only_by_changing_the_file),
		MOUNTED_TEST(attributes_live_in_every_namespace),
	};
	begin_pass(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
