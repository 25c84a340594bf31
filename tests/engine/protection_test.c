/* Moves, links and copying tools never lower a file's copies; attributes always fit a listing. */
#include "../support/site.h"

#include <stdio.h>

#define COPIES "user.fivefs.copies"

enum { FILE_BYTES = 64 * KIB };

struct scene {
	struct site *site;
	struct fs *fs;
	uint64_t plain, family; /* directories with one copy and with two */
};

static struct scene scene_of(void **state, const char *settings)
{
	struct site *site = *state;
	site_make(site, 3, 64 * MIB, settings);
	struct scene scene = { site, site->array.fs,
			       array_create(&site->array, ROOT_INODE, "plain", S_IFDIR | 0755),
			       array_create(&site->array, ROOT_INODE, "family", S_IFDIR | 0755) };
	site_hint(site, scene.family, "copies=2");
	return scene;
}

/* Its number in the site. */
static unsigned put(struct scene *scene, uint64_t directory, const char *name)
{
	struct site *site = scene->site;
	unsigned file = site->file_count++;
	site->files[file] =
		(struct site_file){ array_put(&site->array, directory, name, FILE_BYTES, file),
				    FILE_BYTES };
	must(fs_sync(scene->fs));
	return file;
}

static uint64_t inode_of(struct scene *scene, unsigned file)
{
	return scene->site->files[file].inode;
}

static void expect_copies(struct scene *scene, unsigned file, unsigned copies)
{
	struct settings effective;
	site_wait(scene->site, 2);
	struct site_layout layout = site_layout(scene->site, file);
	must(fs_hints(scene->fs, inode_of(scene, file), NULL, &effective));
	assert_int_equal(settings_get(&effective, SET_COPIES), copies);
	assert_int_equal(layout.least_copies, copies);
	assert_int_equal(layout.most_copies, copies);
}

/* A job that takes from every file the copies that it has no claim to. */
static void trim_copies(struct scene *scene)
{
	site_run(scene->site, (struct job_request){ .kind = JOB_CONVERT, .inode = ROOT_INODE });
}

static void what_is_moved_in_gains_the_copy(void **state)
{
	enum { FILES = 40 };
	struct scene scene = scene_of(state, NULL);
	uint64_t tree = array_create(&scene.site->array, scene.plain, "tree", S_IFDIR | 0755);
	unsigned below = put(&scene, tree, "below"), hinted = put(&scene, scene.plain, "hinted");
	site_hint(scene.site, inode_of(&scene, hinted), "copies=1");
	expect_copies(&scene, below, 1);
	must(fs_rename(scene.fs, scene.plain, "tree", scene.family, "tree", 0));
	expect_copies(&scene, below, 2);
	must(fs_rename(scene.fs, scene.plain, "hinted", scene.family, "hinted", 0));
	expect_copies(&scene, hinted, 2);

	unsigned first = scene.site->file_count;
	for (unsigned i = 0; i < FILES; i++) {
		char name[16];
		snprintf(name, sizeof(name), "%u", i);
		put(&scene, scene.plain, name);
		must(fs_rename(scene.fs, scene.plain, name, scene.family, name, 0));
	}
	must(fs_sync(scene.fs));
	site_crash(scene.site, 1);
	site_open(scene.site);
	scene.fs = scene.site->array.fs;
	for (unsigned i = 0; i < FILES; i++)
		expect_copies(&scene, first + i, 2);
	/* They only inherit, so whoever asks for fewer gets that. */
	site_hint(scene.site, scene.family, "copies=1");
	expect_copies(&scene, first, 1);
	expect_copies(&scene, hinted, 1);
	site_check(scene.site);
}

static void what_is_moved_out_keeps_it(void **state)
{
	struct scene scene = scene_of(state, NULL);
	uint64_t tree = array_create(&scene.site->array, scene.family, "tree", S_IFDIR | 0755);
	unsigned below = put(&scene, tree, "below"), file = put(&scene, scene.family, "file");
	unsigned left = put(&scene, scene.family, "left"),
		 right = put(&scene, scene.plain, "right");
	must(fs_rename(scene.fs, scene.family, "tree", scene.plain, "tree", 0));
	must(fs_rename(scene.fs, scene.family, "file", scene.plain, "file", 0));
	must(fs_rename(scene.fs, scene.family, "left", scene.plain, "right", RENAME_EXCHANGE));
	expect_copies(&scene, right, 2);
	trim_copies(&scene);
	expect_copies(&scene, below, 2);
	expect_copies(&scene, file, 2);
	expect_copies(&scene, left, 2);

	unsigned next_version = put(&scene, scene.plain, "file.new");
	must(fs_rename(scene.fs, scene.plain, "file.new", scene.plain, "file", 0));
	scene.site->files[file].inode = 0;
	expect_copies(&scene, next_version, 2);
	site_hint(scene.site, inode_of(&scene, next_version), "copies=default");
	expect_copies(&scene, next_version, 1);
	site_check(scene.site);
}

static void a_hint_for_fewer_holds_among_equal_directories(void **state)
{
	struct scene scene = scene_of(state, "copies=2");
	unsigned file = put(&scene, scene.plain, "scratch");
	site_hint(scene.site, inode_of(&scene, file), "copies=1");
	must(fs_rename(scene.fs, scene.plain, "scratch", scene.family, "scratch", 0));
	expect_copies(&scene, file, 1);
}

static void a_file_with_several_names_has_the_most_of_them(void **state)
{
	struct scene scene = scene_of(state, NULL);
	struct stat status;
	uint64_t tree = array_create(&scene.site->array, scene.plain, "tree", S_IFDIR | 0755);
	unsigned in = put(&scene, scene.plain, "in"), out = put(&scene, scene.family, "out");
	unsigned seeded = put(&scene, scene.plain, "seeded");
	must(fs_link(scene.fs, inode_of(&scene, in), scene.family, "in", &status));
	expect_copies(&scene, in, 2);
	must(fs_link(scene.fs, inode_of(&scene, out), scene.plain, "out", &status));
	must(fs_unlink(scene.fs, scene.family, "out"));
	must(fs_link(scene.fs, inode_of(&scene, seeded), tree, "seeded", &status));
	expect_copies(&scene, seeded, 1);
	must(fs_rename(scene.fs, scene.plain, "tree", scene.family, "tree", 0));
	expect_copies(&scene, seeded, 2);
	trim_copies(&scene);
	expect_copies(&scene, out, 2);
	site_check(scene.site);
}

static void an_attribute_takes_no_copy_away(void **state)
{
	struct scene scene = scene_of(state, "copies=2");
	char value[8];
	unsigned file = put(&scene, scene.plain, "file");
	uint64_t fresh = array_create(&scene.site->array, scene.family, "new", S_IFREG | 0644);
	uint64_t scratch = array_create(&scene.site->array, ROOT_INODE, "scratch", S_IFDIR | 0755);
	must_give(fs_listxattr(scene.fs, scene.family, true, NULL, 0), 0);
	must_give(fs_getxattr(scene.fs, scene.family, COPIES, value, sizeof(value)), 1);
	must_give(fs_setxattr(scene.fs, scene.family, COPIES, "1", 1, 0), -EPERM);
	must_give(fs_setxattr(scene.fs, fresh, COPIES, "1", 1, 0), -EPERM);
	must_give(fs_setxattr(scene.fs, scene.plain, COPIES, "1", 1, 0), -EPERM);
	must_give(fs_setxattr(scene.fs, inode_of(&scene, file), COPIES, "1", 1, 0), -EPERM);
	must(fs_setxattr(scene.fs, scratch, COPIES, "1", 1, 0));
	must(fs_setxattr(scene.fs, scene.plain, COPIES, "3", 1, 0));
	expect_copies(&scene, file, 3);
	must(fs_removexattr(scene.fs, scene.plain, COPIES));
	expect_copies(&scene, file, 2);
}

static int set_numbered(struct scene *scene, unsigned number)
{
	char name[256];
	snprintf(name, sizeof(name), "user.%0195u", number);
	return fs_setxattr(scene->fs, scene->plain, name, "x", 1, 0);
}

static void an_attribute_that_a_listing_could_not_hold_is_refused(void **state)
{
	enum { LISTED_BYTES = 201, FITTING = 64 * KIB / LISTED_BYTES };
	struct scene scene = scene_of(state, NULL);
	char name[256];
	for (unsigned i = 0; i < 400; i++)
		must_give(set_numbered(&scene, i), i < FITTING ? 0 : -ENOSPC);
	must(set_numbered(&scene, 7));
	snprintf(name, sizeof(name), "user.%0195u", 7);
	must(fs_removexattr(scene.fs, scene.plain, name));
	must(set_numbered(&scene, 400));
	site_check(scene.site);
	scene.fs = scene.site->array.fs;
	must_give(set_numbered(&scene, 401), -ENOSPC);
	must_give(fs_listxattr(scene.fs, scene.plain, true, NULL, 0),
		  (int64_t)FITTING * LISTED_BYTES);
}

static void newer_settings_survive_a_remount(void **state)
{
	struct scene scene = scene_of(state, "copies=2,disk-timeout=1m,rebuild-delay=5");
	struct settings settings;
	char text[SETTINGS_TEXT_BYTES];
	site_configure(scene.site, "rebuild-delay=never");
	site_check(scene.site);
	fs_settings(scene.site->array.fs, &settings);
	settings_format(&settings, text);
	assert_string_equal(text, "copies=2,rebuild-delay=never,disk-timeout=60");
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		site_test(what_is_moved_in_gains_the_copy),
		site_test(what_is_moved_out_keeps_it),
		site_test(a_hint_for_fewer_holds_among_equal_directories),
		site_test(a_file_with_several_names_has_the_most_of_them),
		site_test(an_attribute_takes_no_copy_away),
		site_test(an_attribute_that_a_listing_could_not_hold_is_refused),
		site_test(newer_settings_survive_a_remount),
	};
	engine_test_begin(count, arguments);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
