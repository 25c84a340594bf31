/* The control server on an array in memory: its limits, its waits, and whom a client believes. */
#include "../support/array.h"

#include <poll.h>
#include <stdatomic.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "../../src/control/wire.h"

enum { DISKS = 3, CROWD = 100 };
static const uint64_t TIMEOUT = 60 * SECOND;

static struct array array;
static struct reorg *reorg;
static struct control *control;
static struct control_mount mount;
static struct error error;
static atomic_int unmount_result, unmounts;
static _Atomic uint64_t invalidated;

static int fake_unmount(void *context UNUSED, struct error *why)
{
	unmounts++;
	*why = (struct error){ "it is in use" };
	return unmount_result;
}

static void note_invalidation(void *context UNUSED, uint64_t inode)
{
	invalidated = inode;
}

/* No real mount has such a device number, and no other run of this test has the same. */
static int start(void **state UNUSED)
{
	array = (struct array){ 0 };
	array_make(&array, DISKS, 64 * MIB, NULL);
	must(reorg_start(array.fs, false, &reorg));
	mount = (struct control_mount){ "/array", makedev(4000, getpid()), geteuid(), 0 };
	struct control_options options = { .device = mount.device,
					   .fs = array.fs,
					   .reorg = reorg,
					   .unmount = fake_unmount,
					   .invalidate = note_invalidation };
	unmounts = unmount_result = 0;
	return control_start(&options, &control, NULL);
}

static int stop(void **state UNUSED)
{
	rack_set_health(&array.rack, MEMORY_HEALTHY);
	control_finish(control, 0);
	reorg_stop(reorg);
	array_free(&array);
	return 0;
}

static PRINTF_LIKE(1, 2) int ask(const char *format, ...)
{
	char text[256];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	int connection = control_ask(&mount, json_tokener_parse(text), &error);
	require(connection >= 0, "%s", error.text);
	return connection;
}

/* Skips the items, and closes the connection. */
static int outcome(int connection)
{
	int result;
	do {
		struct json_object *body;
		result = control_receive(connection, TIMEOUT, &body, &error);
		json_object_put(body);
	} while (result > 0);
	close(connection);
	return result;
}

static bool has_answer(int connection)
{
	return poll(&(struct pollfd){ connection, POLLIN, 0 }, 1, 0) > 0;
}

/* A connection on which nothing has been sent. */
static int connect_silently(void)
{
	struct sockaddr_un address;
	socklen_t bytes = sizeof(address);
	int first = ask("{\"command\":\"stats\"}");
	must(getpeername(first, (struct sockaddr *)&address, &bytes));
	must(outcome(first));
	int connection = socket(AF_UNIX, SOCK_STREAM, 0);
	require(connection >= 0, "no socket");
	must(connect(connection, (struct sockaddr *)&address, bytes));
	return connection;
}

static void layout_places_buffered_writes(void **state UNUSED)
{
	uint64_t inode = array_create(&array, ROOT_INODE, "file", S_IFREG | 0644), covered = 0;
	struct handle *handle = array_handle(&array, inode);
	must(pattern_write(handle, 0, 100 * KIB, 1));
	struct json_object *request = json_tokener_parse("{\"command\":\"layout\"}"), *layout;
	message_put_count(request, "inode", inode);
	must(control_call(&mount, request, TIMEOUT, "regions", &layout, &error));
	message_for_each(region, message_get(layout, "regions"))
		covered += message_count(region, "length");
	assert_int_equal(message_count(layout, "size"), 100 * KIB);
	assert_true(covered >= 100 * KIB);
	json_object_put(layout);
	fs_release(handle);
}

static void hints_invalidate_the_kernels_cache(void **state UNUSED)
{
	invalidated = 0;
	must_give(outcome(ask("{\"command\":\"set\",\"inode\":1,\"settings\":\"x=2\"}")), -EINVAL);
	assert_int_equal(invalidated, 0);
	must(outcome(ask("{\"command\":\"set\",\"inode\":1,\"settings\":\"width=2\"}")));
	assert_int_equal(invalidated, ROOT_INODE);
}

static void arguments_are_checked_against_the_array(void **state UNUSED)
{
	must_give(outcome(ask("{\"command\":\"layout\",\"inode\":987654}")), -ESTALE);
	must_give(outcome(ask("{\"command\":\"layout\",\"inode\":1}")), -EINVAL);
	must_give(outcome(ask("{\"command\":\"mttf\",\"disk\":4294967296,\"hours\":1}")), -ENODEV);
	must_give(outcome(ask("{\"command\":\"mttf\",\"disk\":0,\"hours\":0}")), -ERANGE);
	must_give(outcome(ask("{\"command\":\"submit\",\"kind\":\"melt\"}")), -EINVAL);
	must_give(outcome(ask("{\"command\":\"job\",\"id\":99}")), -ENOENT);
	must(outcome(ask("{\"command\":\"heat\",\"cells\":999999999,\"files\":999999999}")));
}

static void an_oversized_request_is_refused_unread(void **state UNUSED)
{
	int connection = connect_silently();
	must_give(write(connection, "\xff\xff\xff\xff", 4), 4);
	must_give(outcome(connection), -EMSGSIZE);
	must(outcome(ask("{\"command\":\"stats\"}")));
}

static void silent_clients_hold_up_neither_stats_nor_the_end(void **state UNUSED)
{
	int silent[10];
	for (size_t i = 0; i < COUNT_OF(silent); i++) {
		silent[i] = connect_silently();
		must_give(write(silent[i], "\x40\0\0\0{\"command", i), (int64_t)i);
	}
	must(outcome(ask("{\"command\":\"stats\"}")));
	for (size_t i = 0; i < COUNT_OF(silent); i++)
		assert_false(has_answer(silent[i]));
	control_stop(control);
	for (size_t i = 0; i < COUNT_OF(silent); i++)
		must_give(outcome(silent[i]), -ESHUTDOWN);
}

static void stats_answer_while_every_disk_hangs(void **state UNUSED)
{
	array_put(&array, ROOT_INODE, "file", MIB, 1);
	rack_set_health(&array.rack, MEMORY_HUNG);
	int stuck[CROWD];
	stuck[0] = ask("{\"command\":\"sync\"}");
	while (!rack_counters(&array.rack).waiting)
		usleep(1000);
	for (size_t i = 1; i < CROWD; i++) {
		stuck[i] = ask("{\"command\":\"sync\"}");
		must(outcome(ask("{\"command\":\"stats\"}")));
	}
	must(outcome(ask("{\"command\":\"jobs\"}")));
	must(outcome(ask("{\"command\":\"config\"}")));
	assert_false(has_answer(stuck[0]));
	must_give(outcome(stuck[CROWD - 1]), -EAGAIN);
	must_say(&error, "waiting already");

	rack_set_health(&array.rack, MEMORY_HEALTHY);
	must(outcome(stuck[0]));
	for (size_t i = 1; i < CROWD - 1; i++)
		outcome(stuck[i]);
}

static void only_the_mounts_owner_is_believed(void **state UNUSED)
{
	mount.owner++;
	must_give(control_ask(&mount, json_tokener_parse("{\"command\":\"unmount\"}"), &error),
		  -ECONNREFUSED);
	control_finish(control, 0);
	control = NULL;
	assert_int_equal(unmounts, 0);
}

static void other_sockets_of_the_same_name_are_passed_over(void **state UNUSED)
{
	int others[20];
	char prefix[WIRE_PREFIX_BYTES], name[2 * WIRE_PREFIX_BYTES];
	wire_prefix(mount.device, prefix);
	for (size_t i = 0; i < COUNT_OF(others); i++) {
		struct sockaddr_un address;
		snprintf(name, sizeof(name), "%s%zu", prefix, i);
		others[i] = socket(AF_UNIX, SOCK_STREAM, 0);
		require(others[i] >= 0, "no socket");
		socklen_t bytes = wire_address(name, &address);
		must(bind(others[i], (struct sockaddr *)&address, bytes));
	}
	must(outcome(ask("{\"command\":\"stats\"}")));
	for (size_t i = 0; i < COUNT_OF(others); i++)
		close(others[i]);
}

static void unmount_answers_last_and_tells_of_a_failed_close(void **state UNUSED)
{
	unmount_result = -EBUSY;
	must_give(outcome(ask("{\"command\":\"unmount\"}")), -EBUSY);
	must_say(&error, "in use");

	unmount_result = 0;
	int connection = ask("{\"command\":\"unmount\"}");
	while (unmounts < 2)
		usleep(1000);
	control_stop(control);
	assert_false(has_answer(connection));
	control_finish(control, -EIO);
	control = NULL;
	must_give(outcome(connection), -EIO);
	must_say(&error, "may be lost");
}

/* The client reads nothing while they are made, so most cannot be kept. */
static void a_trace_records_or_counts_every_request(void **state UNUSED)
{
	enum { REQUESTS = 120000 };
	struct handle *handle = array_handle(&array, array_put(&array, ROOT_INODE, "file", 100, 1));
	struct json_object *item;
	int connection = ask("{\"command\":\"trace\"}"), more;
	must_give(control_receive(connection, TIMEOUT, &item, &error), 1);
	json_object_put(item);
	must_give(outcome(ask("{\"command\":\"trace\"}")), -EBUSY);

	char byte;
	for (int i = 0; i < REQUESTS; i++)
		must_give(fs_read(handle, i % 100, &byte, 1), 1);
	fs_release(handle);
	must(shutdown(connection, SHUT_WR));
	uint64_t rows = 0, dropped = 0;
	while ((more = control_receive(connection, TIMEOUT, &item, &error)) > 0) {
		for (const char *at = message_text(item, "rows"); *at; at++)
			rows += *at == '\n';
		dropped += message_count(item, "dropped");
		json_object_put(item);
	}
	json_object_put(item);
	close(connection);
	must(more);
	assert_true(rows > 0 && dropped > 0);
	assert_int_equal(rows + dropped, REQUESTS);
}

#define SERVED(test) cmocka_unit_test_setup_teardown(test, start, stop)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SERVED(layout_places_buffered_writes),
		SERVED(hints_invalidate_the_kernels_cache),
		SERVED(arguments_are_checked_against_the_array),
		SERVED(an_oversized_request_is_refused_unread),
		SERVED(silent_clients_hold_up_neither_stats_nor_the_end),
		SERVED(stats_answer_while_every_disk_hangs),
		SERVED(only_the_mounts_owner_is_believed),
		SERVED(other_sockets_of_the_same_name_are_passed_over),
		SERVED(unmount_answers_last_and_tells_of_a_failed_close),
		SERVED(a_trace_records_or_counts_every_request),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
