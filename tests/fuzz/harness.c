/* Inputs as edits, and the work that each damaged array is put to. */
#include "harness.h"

#include <fcntl.h>
#include <sys/random.h>

enum { MOST_ENTRIES = 24, MOST_INODES = 64 };

static struct dice randomness;

/* In place of the C library's, so that a finding can be replayed. */
ssize_t getrandom(void *buffer, size_t length, UNUSED unsigned flags)
{
	pattern_fill(buffer, length, dice_roll(&randomness), 0);
	return (ssize_t)length;
}

uint64_t input_take(struct input *input, size_t bytes)
{
	bytes = min_u64(bytes, input->left);
	uint64_t number = bytes ? le_load(input->at, bytes) : 0;
	input->at += bytes;
	input->left -= bytes;
	return number;
}

void input_edit(struct input *input, void *structure, size_t bytes)
{
	size_t offset = input_take(input, 2), length = 1 + input_take(input, 1) % 8;
	for (size_t i = 0; i < length && input->left && bytes; i++)
		((uint8_t *)structure)[(offset + i) % bytes] = (uint8_t)input_take(input, 1);
}

void fuzz_admit(struct array *array, bool crashed)
{
	static bool is_open;
	if (!is_open) {
		clock_advance(0);
		clinic_open(NULL);
		is_open = true;
	}
	randomness.state = UINT32_MAX;
	clinic_admit(array, crashed);
}

struct tour {
	struct fs *fs;
	size_t count, listed;
	struct {
		uint64_t directory, inode;
		char name[MAX_NAME_BYTES + 1];
	} stops[MOST_INODES];
	uint64_t directory;
};

static bool add_stop(void *context, const struct fs_entry *entry)
{
	struct tour *tour = context;
	if (entry->name[0] != '.' && tour->count < MOST_INODES) {
		tour->stops[tour->count].directory = tour->directory;
		tour->stops[tour->count].inode = entry->inode;
		snprintf(tour->stops[tour->count++].name, MAX_NAME_BYTES + 1, "%s", entry->name);
	}
	return ++tour->listed < MOST_ENTRIES;
}

static int pass_over(UNUSED void *context, UNUSED uint64_t offset, UNUSED uint64_t bytes)
{
	return 0;
}

static void use_file(struct fs *fs, uint64_t inode, struct handle *handle, uint64_t size)
{
	static char data[40000];
	fs_read(handle, 0, data, sizeof(data));
	fs_read(handle, size - min_u64(size, 5000), data, sizeof(data));
	fs_seek(handle, 0, SEEK_DATA);
	fs_seek(handle, 0, SEEK_HOLE);
	fs_lost_ranges(fs, inode, pass_over, NULL);
	if (size < 5000)
		return;
	fs_write(handle, 1000, data, 5000);
	fs_write(handle, size, data, 5000);
	fs_fallocate(handle, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 7000, 9000);
	fs_setattr(fs, inode, FS_SET_SIZE, &(struct stat){ .st_size = (off_t)(size / 2) });
}

static void visit(struct tour *tour, uint64_t inode)
{
	static char text[MAX_XATTR_BYTES];
	struct fs *fs = tour->fs;
	struct settings own, effective;
	struct stat status;
	struct handle *handle;
	char *path;
	if (fs_getattr(fs, inode, &status))
		return;
	fs_readlink(fs, inode, text);
	fs_listxattr(fs, inode, true, text, sizeof(text));
	fs_getxattr(fs, inode, "user.long", text, sizeof(text));
	fs_hints(fs, inode, &own, &effective);
	if (!fs_path(fs, inode, &path))
		free(path);
	bool writable = S_ISREG(status.st_mode) && !fs_read_only(fs);
	if (fs_open_inode(fs, inode, writable ? O_RDWR : O_RDONLY, &handle))
		return;
	tour->directory = inode;
	tour->listed = 0;
	if (S_ISDIR(status.st_mode))
		fs_readdir(handle, 0, add_stop, tour);
	else
		use_file(fs, inode, handle, status.st_size);
	fs_release(handle);
}

static void use_array(struct fs *fs)
{
	static struct tour tour;
	struct statvfs totals;
	struct stat status;
	tour.fs = fs;
	tour.count = 0;
	fs_statfs(fs, &totals);
	visit(&tour, ROOT_INODE);
	for (size_t i = 0; i < tour.count; i++)
		visit(&tour, tour.stops[i].inode);
	fs_sync(fs);
	for (size_t i = tour.count; i--;) {
		uint64_t directory = tour.stops[i].directory, inode = tour.stops[i].inode;
		const char *name = tour.stops[i].name;
		fs_create(fs, inode, "new", &(struct new_node){ .mode = S_IFDIR | 0777 }, &status);
		if (fs_unlink(fs, directory, name))
			fs_rename(fs, directory, name, tour.stops[0].inode, "moved", 0);
	}
}

void fuzz_use(struct array *array)
{
	array->options.degraded = true;
	if (!array_try_open(array, NULL))
		use_array(array->fs);
	array_free(array);
}

void fuzz_exercise(struct array *array)
{
	struct array twin = { 0 };
	rack_copy(&twin.rack, &array->rack, MEMORY_KEEP_ALL);
	fuzz_use(&twin);

	struct check_report report;
	check_array(array->rack.devices, array->rack.count,
		    &(struct check_options){ CHECK_REPAIR, .degraded = true }, &report, NULL);
	array_free(array);
}
