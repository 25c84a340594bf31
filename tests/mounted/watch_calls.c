/* The ways to watch for changes that docs/posix.md recommends. */
#include "../support/mounted.h"

#include <sys/fanotify.h>
#include <sys/inotify.h>

static void inotify_names_the_file(UNUSED void **state)
{
	_Alignas(struct inotify_event) char buffer[256];
	const struct inotify_event *event = (void *)buffer;
	int watcher = MUST(inotify_init1(IN_NONBLOCK));
	MUST(inotify_add_watch(watcher, ".", IN_CLOSE_WRITE));
	make_file("file", 'a', 1);
	MUST(read(watcher, buffer, sizeof(buffer)));
	assert_string_equal(event->name, "file");
	MUST(close(watcher));
}

static void fanotify_gives_descriptors_for_the_whole_array(UNUSED void **state)
{
	struct fanotify_event_metadata event;
	struct stat status;
	int watcher = MUST(fanotify_init(FAN_CLASS_NOTIF | FAN_NONBLOCK, O_RDONLY));
	MUST(fanotify_mark(watcher, FAN_MARK_ADD | FAN_MARK_FILESYSTEM, FAN_CLOSE_WRITE, AT_FDCWD,
			   "."));
	make_file("file", 'a', 1);
	MUST(read(watcher, &event, sizeof(event)));
	MUST(fstat(event.fd, &status));
	assert_int_equal(status.st_ino, stat_of("file").st_ino);
	MUST(close(event.fd));
	MUST(close(watcher));
}

static void fanotify_gives_no_handles_for_the_whole_array(UNUSED void **state)
{
	int watcher = MUST(fanotify_init(FAN_CLASS_NOTIF | FAN_REPORT_FID, O_RDONLY));
	REFUSED(fanotify_mark(watcher, FAN_MARK_ADD | FAN_MARK_FILESYSTEM, FAN_CREATE, AT_FDCWD,
			      "."),
		ENODEV);
	MUST(close(watcher));
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		MOUNTED_TEST(inotify_names_the_file),
		MOUNTED_TEST(fanotify_gives_descriptors_for_the_whole_array),
		MOUNTED_TEST(fanotify_gives_no_handles_for_the_whole_array),
	};
	begin_pass(argc, argv);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
