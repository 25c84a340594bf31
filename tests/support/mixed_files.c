/* What programs do in the mixed-fault test, and the checks of what they get back. */
#include "mixed.h"

#include <fcntl.h>
#include <inttypes.h>

enum { MOST_FILE_BYTES = 3 * MIB, SMALL_FILE_BYTES = 2000 };
static const char *const NAMES[MIXED_NAMES] = { "a", "b", "c", "d", "e", "f" };
static const char FILLER[] = "filler";

static uint8_t buffer[MOST_FILE_BYTES + BLOCK_BYTES];

/* Returns whether the call succeeded. It may fail only for a cause that is there. */
static bool succeeded(struct mixed *run, const struct mixed_file *file, int64_t result)
{
	if (result >= 0)
		return true;
	mixed_note("    %s", strerror((int)-result));
	bool excused = mixed_is_troubled(run) || (file && file->exposed);
	if (result == -ENOSPC) {
		excused |= run->has_filler;
		run->tally->seen[SAW_FULL_ARRAY] += run->has_filler;
	} else if (result != -EIO && result != -EROFS) {
		excused = false;
	}
	mixed_require(run, excused, "no fault accounts for: %s", strerror((int)-result));
	return false;
}

/* ---- reading ---- */

static bool check_size(struct mixed *run, struct fs *fs, struct mixed_file *file)
{
	struct stat status;
	struct shadow *shadow = &file->shadow;
	if (!succeeded(run, NULL, fs_getattr(fs, file->inode, &status)))
		return false;
	mixed_require(run, shadow_sees_size(shadow, (uint64_t)status.st_size),
		      "inode %" PRIu64 " has %lld bytes, not %" PRIu64 " to %" PRIu64, file->inode,
		      (long long)status.st_size, shadow->least_size, shadow->most_size);
	return true;
}

/* Returns false after EIO. */
static bool check_blocks(struct mixed *run, struct mixed_file *file, struct handle *handle,
			 uint64_t first, uint64_t end)
{
	uint64_t offset = first * BLOCK_BYTES, room = (end - first) * BLOCK_BYTES;
	ssize_t bytes = fs_read(handle, offset, buffer, room);
	if (bytes == -EIO)
		return false;
	mixed_require(run, bytes >= 0, "reading gave: %s", strerror((int)-bytes));
	if ((uint64_t)bytes !=
	    min_u64(room, file->shadow.size - min_u64(file->shadow.size, offset)))
		mixed_require(run, mixed_is_troubled(run) && (uint64_t)bytes < room,
			      "inode %" PRIu64 " gave %zd bytes", file->inode, bytes);
	memset(buffer + bytes, 0, room - (uint64_t)bytes);
	for (uint64_t i = 0; i < div_up((uint64_t)bytes, BLOCK_BYTES); i++)
		mixed_require(run,
			      shadow_sees_block(&file->shadow, first + i, buffer + i * BLOCK_BYTES),
			      "block %" PRIu64 " of inode %" PRIu64 " has wrong bytes", first + i,
			      file->inode);
	return true;
}

typedef void loss_handler(struct mixed *run, struct mixed_file *file, uint64_t block);

static void check_range(struct mixed *run, struct fs *fs, struct mixed_file *file, uint64_t first,
			uint64_t end, loss_handler *on_loss)
{
	struct handle *handle;
	if (!check_size(run, fs, file) ||
	    !succeeded(run, NULL, fs_open_inode(fs, file->inode, O_RDONLY | O_NOATIME, &handle)))
		return;
	end = min_u64(end, div_up(file->shadow.size, BLOCK_BYTES));
	bool failed = first < end && !check_blocks(run, file, handle, first, end);
	run->tally->seen[SAW_READ_ERROR] += failed;
	for (uint64_t block = first; failed && block < end && !mixed_is_troubled(run); block++) {
		if (check_blocks(run, file, handle, block, block + 1) || mixed_is_troubled(run))
			continue;
		mixed_require(run, file->exposed && shadow_sees_error(&file->shadow, block),
			      "block %" PRIu64 " of inode %" PRIu64 " is lost", block, file->inode);
		if (on_loss)
			on_loss(run, file, block);
	}
	fs_release(handle);
	mixed_require(run, !file->shadow.owes_error || file->exposed || mixed_is_troubled(run),
		      "inode %" PRIu64 " has lost a change, with no fault", file->inode);
}

static struct mixed_file *pick_file(struct mixed *run)
{
	return run->names.files[mixed_roll(run, MIXED_NAMES)];
}

static void read_file(struct mixed *run)
{
	struct mixed_file *file = pick_file(run);
	if (!file)
		return;
	bool whole = mixed_roll(run, 2);
	uint64_t first = whole ? 0 : mixed_roll(run, file->shadow.size / BLOCK_BYTES + 1);
	uint64_t end = whole ? MOST_FILE_BYTES / BLOCK_BYTES : first + 1 + mixed_roll(run, 32);
	mixed_say(run, "read blocks %" PRIu64 " to %" PRIu64 " of inode %" PRIu64, first, end,
		  file->inode);
	check_range(run, run->site.array.fs, file, first, end, NULL);
}

/* ---- changing data ---- */

static bool open_file(struct mixed *run, struct mixed_file *file)
{
	struct fs *fs = run->site.array.fs;
	return check_size(run, fs, file) &&
	       (file->handle ||
		succeeded(run, NULL, fs_open_inode(fs, file->inode, O_RDWR, &file->handle)));
}

static void close_file(struct mixed_file *file)
{
	if (file && file->handle) {
		fs_release(file->handle);
		file->handle = NULL;
	}
}

static void close_some_file(struct mixed *run)
{
	struct mixed_file *file = pick_file(run);
	mixed_say(run, "close inode %" PRIu64, file ? file->inode : 0);
	close_file(file);
}

/* Sizes that go inline, through the journal, directly, and now and then to fresh extents. */
static struct lost_range pick_range(struct mixed *run, const struct mixed_file *file)
{
	static const uint64_t SCALES[] = { 1500, 8 * KIB, 8 * KIB, 64 * KIB, 64 * KIB, 400 * KIB };
	if (!mixed_roll(run, 60))
		return (struct lost_range){ 0, 2 * MIB + 256 * KIB };
	uint64_t size = file->shadow.size, scale = ROLL_AMONG(run, SCALES);
	uint64_t bytes = 1 + mixed_roll(run, scale);
	uint64_t offset = mixed_roll(run, 2) ? size : mixed_roll(run, size + scale / 4);
	offset = min_u64(offset, MOST_FILE_BYTES - bytes);
	return (struct lost_range){ offset - (mixed_roll(run, 3) ? 0 : offset % BLOCK_BYTES),
				    bytes };
}

static void write_range(struct mixed *run, struct mixed_file *file, struct lost_range range)
{
	if (!open_file(run, file))
		return;
	pattern_fill(buffer, range.bytes, dice_roll(&run->dice), range.offset);
	ssize_t bytes = fs_write(file->handle, range.offset, buffer, range.bytes);
	if (!succeeded(run, file, bytes))
		return;
	shadow_paint(&file->shadow, range.offset, buffer, (uint64_t)bytes);
	shadow_resize(&file->shadow, max_u64(file->shadow.size, range.offset + (uint64_t)bytes));
}

static void note_names_durable(struct mixed *run)
{
	run->older_names.count = 0;
}

static void note_durable(struct mixed *run, struct mixed_file *file)
{
	mixed_require(run, !file->shadow.owes_error,
		      "inode %" PRIu64 " has lost a change, and no error says so", file->inode);
	shadow_synced(&file->shadow);
}

/* Only an fsync of the file itself collects its errors. */
static void note_fsynced(struct mixed *run, struct mixed_file *file)
{
	note_durable(run, file);
	bool unsure = false;
	vec_for_each(block, &file->shadow.blocks)
		unsure |= block->unsure;
	file->exposed &= unsure;
}

static void note_error(struct mixed_file *file)
{
	shadow_doubt(&file->shadow);
	file->shadow.owes_error = false;
}

static void fsync_file(struct mixed *run, struct mixed_file *file)
{
	mixed_say(run, "fsync inode %" PRIu64, file->inode);
	if (!open_file(run, file))
		return;
	if (succeeded(run, file, fs_fsync(file->handle))) {
		note_fsynced(run, file);
		note_names_durable(run);
	} else {
		note_error(file);
		run->tally->seen[SAW_FSYNC_ERROR]++;
	}
}

static void write_file(struct mixed *run)
{
	struct mixed_file *file = pick_file(run);
	if (!file)
		return;
	struct lost_range range = pick_range(run, file);
	mixed_say(run, "write %" PRIu64 " bytes at %" PRIu64 " of inode %" PRIu64, range.bytes,
		  range.offset, file->inode);
	write_range(run, file, range);
	if (!mixed_roll(run, 3))
		fsync_file(run, file);
}

static void fsync_some_file(struct mixed *run)
{
	struct mixed_file *file = pick_file(run);
	if (file)
		fsync_file(run, file);
}

/* A change that fails may have been made, wholly or in part. */
static void note_outcome(struct mixed *run, struct mixed_file *file, int result)
{
	if (!succeeded(run, file, result))
		shadow_doubt(&file->shadow);
}

static void truncate_file(struct mixed *run)
{
	struct mixed_file *file = pick_file(run);
	if (!file)
		return;
	uint64_t size = mixed_roll(run, 5) ? pick_range(run, file).offset : 0;
	mixed_say(run, "truncate inode %" PRIu64 " to %" PRIu64, file->inode, size);
	if (!check_size(run, run->site.array.fs, file))
		return;
	shadow_resize(&file->shadow, size);
	note_outcome(run, file,
		     fs_setattr(run->site.array.fs, file->inode, FS_SET_SIZE,
				&(struct stat){ .st_size = (off_t)size }));
}

static void fallocate_file(struct mixed *run)
{
	static const int MODES[] = { 0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
				     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE };
	struct mixed_file *file = pick_file(run);
	if (!file)
		return;
	int mode = ROLL_AMONG(run, MODES);
	struct lost_range range = pick_range(run, file);
	mixed_say(run, "fallocate %" PRIu64 " bytes at %" PRIu64 " of inode %" PRIu64 ", mode %d",
		  range.bytes, range.offset, file->inode, mode);
	if (!open_file(run, file))
		return;
	if (mode & ~FALLOC_FL_KEEP_SIZE)
		shadow_paint(&file->shadow, range.offset, NULL, range.bytes);
	if (!(mode & FALLOC_FL_KEEP_SIZE))
		shadow_resize(&file->shadow,
			      max_u64(file->shadow.size, range.offset + range.bytes));
	note_outcome(run, file, fs_fallocate(file->handle, mode, range.offset, range.bytes));
}

/* A file that has lost its name is not the concern of any later sync. */
void files_synced(struct mixed *run)
{
	for (unsigned name = 0; name < MIXED_NAMES; name++)
		if (run->names.files[name])
			note_durable(run, run->names.files[name]);
	note_names_durable(run);
}

void files_doubt(struct mixed *run)
{
	vec_for_each(file, &run->files)
		note_error(*file);
}

static void sync_all(struct mixed *run)
{
	mixed_say(run, "sync");
	int error = fs_sync(run->site.array.fs);
	mixed_note("    %s", strerror(-error));
	if (error)
		files_doubt(run);
	else
		files_synced(run);
}

/* ---- names ---- */

static void rename_in_model(struct mixed *run, int from, int to, struct mixed_file *file)
{
	must(vec_push(&run->older_names, run->names));
	if (from >= 0)
		run->names.files[from] = NULL;
	if (to >= 0)
		run->names.files[to] = file;
}

static void create_at(struct mixed *run, int name)
{
	struct stat status;
	struct new_node node = { .mode = S_IFREG | 0644 };
	mixed_say(run, "create %s", NAMES[name]);
	if (!succeeded(run, NULL,
		       fs_create(run->site.array.fs, ROOT_INODE, NAMES[name], &node, &status)))
		return;
	struct mixed_file *file = calloc(1, sizeof(*file));
	require(file && !vec_push(&run->files, file), "out of memory");
	file->inode = status.st_ino;
	rename_in_model(run, -1, name, file);
}

static void create_file(struct mixed *run)
{
	int name = (int)mixed_roll(run, MIXED_NAMES);
	if (!run->names.files[name])
		create_at(run, name);
}

static void unlink_file(struct mixed *run)
{
	int name = (int)mixed_roll(run, MIXED_NAMES);
	struct mixed_file *file = run->names.files[name];
	if (!file)
		return;
	mixed_say(run, "unlink %s, inode %" PRIu64, NAMES[name], file->inode);
	if (succeeded(run, NULL, fs_unlink(run->site.array.fs, ROOT_INODE, NAMES[name])))
		rename_in_model(run, name, -1, NULL);
	if (mixed_roll(run, 2))
		close_file(file);
}

static void rename_file(struct mixed *run)
{
	int from = (int)mixed_roll(run, MIXED_NAMES), to = (int)mixed_roll(run, MIXED_NAMES);
	struct mixed_file *file = run->names.files[from];
	if (!file || from == to)
		return;
	mixed_say(run, "rename %s to %s", NAMES[from], NAMES[to]);
	if (succeeded(run, file,
		      fs_rename(run->site.array.fs, ROOT_INODE, NAMES[from], ROOT_INODE, NAMES[to],
				0)))
		rename_in_model(run, from, to, file);
}

static bool look_up(struct mixed *run, struct fs *fs, uint64_t inodes[MIXED_NAMES])
{
	for (unsigned name = 0; name < MIXED_NAMES; name++) {
		struct stat status;
		int error = fs_lookup(fs, ROOT_INODE, NAMES[name], &status);
		if (error != -ENOENT && !succeeded(run, NULL, error))
			return false;
		inodes[name] = error ? 0 : status.st_ino;
	}
	return true;
}

static bool lead_to(const struct mixed_names *names, const uint64_t inodes[MIXED_NAMES])
{
	for (unsigned name = 0; name < MIXED_NAMES; name++)
		if (inodes[name] != (names->files[name] ? names->files[name]->inode : 0))
			return false;
	return true;
}

bool files_find_names(struct mixed *run)
{
	uint64_t inodes[MIXED_NAMES];
	if (!look_up(run, run->site.array.fs, inodes))
		return false;
	while (!lead_to(&run->names, inodes)) {
		mixed_require(run, run->older_names.count,
			      "the names are of no moment since a sync");
		run->names = run->older_names.at[--run->older_names.count];
	}
	note_names_durable(run);
	return true;
}

/* ---- a full array ---- */

static void fill_array(struct mixed *run)
{
	struct fs *fs = run->site.array.fs;
	struct new_node node = { .mode = S_IFREG | 0644 };
	struct stat status;
	struct handle *handle;
	mixed_say(run, "fill the array");
	run->has_filler = true;
	if ((fs_lookup(fs, ROOT_INODE, FILLER, &status) &&
	     fs_create(fs, ROOT_INODE, FILLER, &node, &status)) ||
	    fs_open_inode(fs, status.st_ino, O_RDWR, &handle))
		return;
	uint64_t size = (uint64_t)status.st_size;
	for (uint64_t bytes = 64 * MIB; bytes >= BLOCK_BYTES; bytes /= 2)
		while (!fs_fallocate(handle, 0, size, bytes))
			size += bytes;
	fs_release(handle);
}

void files_make_room(struct mixed *run)
{
	if (!run->has_filler)
		return;
	mixed_say(run, "unlink the filler");
	int error = fs_unlink(run->site.array.fs, ROOT_INODE, FILLER);
	if (error != -ENOENT)
		succeeded(run, NULL, error);
}

static void fill_or_make_room(struct mixed *run)
{
	if (mixed_roll(run, 2))
		files_make_room(run);
	else if (!mixed_roll(run, 2))
		fill_array(run);
}

const struct mixed_step PROGRAM_STEPS[] = {
	{ 50, write_file },	{ 24, read_file },	  { 8, fsync_some_file },
	{ 8, close_some_file }, { 8, truncate_file },	  { 8, fallocate_file },
	{ 3, sync_all },	{ 14, create_file },	  { 3, unlink_file },
	{ 3, rename_file },	{ 2, fill_or_make_room }, { 0 },
};

/* ---- all files ---- */

struct small_name {
	char text[16];
};

static struct small_name small_name(unsigned number)
{
	struct small_name name;
	snprintf(name.text, sizeof(name.text), "%u", number);
	return name;
}

void files_start(struct mixed *run)
{
	run->small_files = mixed_roll(run, 2) ? 60 : 0;
	for (unsigned i = 0; i < run->small_files; i++)
		array_put(&run->site.array, ROOT_INODE, small_name(i).text, SMALL_FILE_BYTES, i);
	for (int name = 0; name < MIXED_NAMES; name++) {
		create_at(run, name);
		write_range(run, run->names.files[name],
			    (struct lost_range){ 0, 1 + mixed_roll(run, 300 * KIB) });
	}
	must(fs_sync(run->site.array.fs));
	must(meta_checkpoint(fs_meta(run->site.array.fs)));
	files_synced(run);
}

void files_close(struct mixed *run)
{
	vec_for_each(file, &run->files)
		close_file(*file);
}

void files_check_names(struct mixed *run, struct fs *fs)
{
	uint64_t inodes[MIXED_NAMES];
	mixed_require(run, look_up(run, fs, inodes) && lead_to(&run->names, inodes),
		      "the names are wrong");
	for (unsigned i = 0; i < run->small_files; i++) {
		struct stat status;
		struct handle *handle;
		must(fs_lookup(fs, ROOT_INODE, small_name(i).text, &status));
		must(fs_open_inode(fs, status.st_ino, O_RDONLY | O_NOATIME, &handle));
		must(pattern_verify(handle, 0, SMALL_FILE_BYTES, i));
		fs_release(handle);
	}
}

static void check_all(struct mixed *run, struct fs *fs, loss_handler *on_loss)
{
	for (unsigned name = 0; name < MIXED_NAMES; name++)
		if (run->names.files[name])
			check_range(run, fs, run->names.files[name], 0,
				    MOST_FILE_BYTES / BLOCK_BYTES, on_loss);
}

void files_check(struct mixed *run, struct fs *fs)
{
	check_all(run, fs, NULL);
}

static void write_again(struct mixed *run, struct mixed_file *file, uint64_t block)
{
	mixed_note("    block %" PRIu64 " of inode %" PRIu64 " is written again", block,
		   file->inode);
	write_range(run, file, (struct lost_range){ block * BLOCK_BYTES, BLOCK_BYTES });
}

void files_restore(struct mixed *run)
{
	struct fs *fs = run->site.array.fs;
	sync_all(run);
	check_all(run, fs, write_again);
	files_close(run);
	must(fs_sync(fs));
	files_synced(run);
}

void files_free(struct mixed *run)
{
	vec_for_each(file, &run->files) {
		shadow_free(&(*file)->shadow);
		free(*file);
	}
	free(run->files.at);
	free(run->older_names.at);
}
