/* The whole engine on disks in memory. */
#include "array.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

void engine_test_begin(int count, char **arguments)
{
	if (count > 1)
		cmocka_set_test_filter(arguments[1]);
	log_to(getenv("FIVEFS_TRACE") ? LOG_TO_STDERR : LOG_TO_NOWHERE);
}

void array_format(struct array *array, const char *settings)
{
	struct format_options options = { .name = "test" };
	struct error error = { "" };
	int code = settings ? settings_parse(&options.settings, SCOPE_ARRAY, settings, &error) : 0;
	if (!code)
		code = fs_format(array->rack.devices, array->rack.count, &options, &error);
	require(!code, "cannot format: %s (%s)", error.text, strerror(-code));
}

int array_try_open(struct array *array, struct error *error)
{
	require(!array->fs, "the array is open already");
	int code =
		fs_open(array->rack.devices, array->rack.count, &array->options, &array->fs, error);
	if (code)
		array->fs = NULL;
	return code;
}

void array_open(struct array *array)
{
	struct error error = { "" };
	int code = array_try_open(array, &error);
	require(!code, "cannot open: %s (%s)", error.text, strerror(-code));
}

void array_make(struct array *array, unsigned disks, uint64_t disk_bytes, const char *settings)
{
	rack_add(&array->rack, disks, disk_bytes);
	array_format(array, settings);
	array_open(array);
}

static int close_if_open(struct array *array)
{
	struct fs *fs = array->fs;
	array->fs = NULL;
	return fs ? fs_close(fs) : 0;
}

void array_close(struct array *array)
{
	must(close_if_open(array));
}

void array_reopen(struct array *array)
{
	array_close(array);
	array_open(array);
}

void array_crash(struct array *array, uint64_t seed)
{
	memory_cut(array->rack.devices, array->rack.count);
	close_if_open(array);
	memory_power_cycle(array->rack.devices, array->rack.count, seed);
}

struct check_report array_check(struct array *array)
{
	require(!array->fs, "the array must be closed to be checked");
	struct check_options options = { .degraded = array->options.degraded, .data = true };
	struct check_report report;
	struct error error = { "" };
	uint64_t writes = rack_counters(&array->rack).writes;
	int code = check_array(array->rack.devices, array->rack.count, &options, &report, &error);
	require(!code, "fsck could not run: %s (%s)", error.text, strerror(-code));
	require(!report.left, "fsck found %" PRIu64 " problems, first: %s", report.left,
		report.first.text);
	require(rack_counters(&array->rack).writes == writes, "fsck wrote to a sound array");
	return report;
}

void array_recheck(struct array *array)
{
	array_close(array);
	array_check(array);
	array_open(array);
}

void array_free(struct array *array)
{
	close_if_open(array);
	rack_free(&array->rack);
}

void array_wait(struct array *array, unsigned seconds)
{
	while (seconds--) {
		clock_advance(SECOND);
		fs_tick(array->fs);
	}
}

uint64_t array_create(struct array *array, uint64_t directory, const char *name, mode_t mode)
{
	struct stat status;
	must(fs_create(array->fs, directory, name, &(struct new_node){ .mode = mode }, &status));
	return status.st_ino;
}

uint64_t array_find(struct array *array, const char *path)
{
	struct stat status = { .st_ino = ROOT_INODE };
	while (*path) {
		char name[MAX_NAME_BYTES + 1];
		int length = (int)strcspn(path, "/");
		snprintf(name, sizeof(name), "%.*s", length, path);
		int error = fs_lookup(array->fs, status.st_ino, name, &status);
		if (error == -ENOENT)
			return 0;
		must(error);
		path += length + (path[length] == '/');
	}
	return status.st_ino;
}

struct handle *array_handle(struct array *array, uint64_t inode)
{
	struct handle *handle;
	must(fs_open_inode(array->fs, inode, fs_read_only(array->fs) ? O_RDONLY : O_RDWR, &handle));
	return handle;
}

int pattern_write(struct handle *handle, uint64_t offset, uint64_t bytes, uint64_t seed)
{
	char *data = malloc(min_u64(bytes, FS_MAX_IO_BYTES) + 1);
	require(data, "out of memory");
	ssize_t done = 0;
	for (; bytes && done >= 0; offset += done, bytes -= done) {
		size_t step = min_u64(bytes, FS_MAX_IO_BYTES);
		pattern_fill(data, step, seed, offset);
		done = fs_write(handle, offset, data, step);
	}
	free(data);
	return done < 0 ? (int)done : 0;
}

int pattern_verify(struct handle *handle, uint64_t offset, uint64_t bytes, uint64_t seed)
{
	size_t room = min_u64(bytes, FS_MAX_IO_BYTES);
	char *data = malloc(2 * room + 1);
	require(data, "out of memory");
	ssize_t done = 0;
	for (; bytes && done >= 0; offset += done, bytes -= done) {
		done = fs_read(handle, offset, data, min_u64(bytes, room));
		if (done > 0)
			pattern_fill(data + room, done, seed, offset);
		if (!done || (done > 0 && memcmp(data, data + room, done) != 0))
			done = -EILSEQ;
	}
	free(data);
	return done < 0 ? (int)done : 0;
}

uint64_t array_put(struct array *array, uint64_t directory, const char *name, uint64_t bytes,
		   uint64_t seed)
{
	uint64_t inode = array_create(array, directory, name, S_IFREG | 0644);
	struct handle *handle = array_handle(array, inode);
	must(pattern_write(handle, 0, bytes, seed));
	fs_release(handle);
	return inode;
}

void array_expect(struct array *array, uint64_t inode, uint64_t bytes, uint64_t seed)
{
	struct stat status;
	must(fs_getattr(array->fs, inode, &status));
	must_give(status.st_size, bytes);
	struct handle *handle = array_handle(array, inode);
	must(pattern_verify(handle, 0, bytes, seed));
	fs_release(handle);
}
