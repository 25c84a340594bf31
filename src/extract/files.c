/* Copying one file: all of it to staged/ or, when all whole ones are done, a part to partial/. */
#include "extraction.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

/* Not an errno, so that it differs from any failure of the target. */
enum { NOT_WHOLE = 1 };

struct copy {
	struct extraction *extraction;
	struct handle *handle;
	int out;
	uint64_t at;
	int write_error;
	/* Only for a part: */
	const char *path;
	uint64_t gap_start, gap_end, missing_bytes; /* the gap is not yet in the report */
};

static void write_parts(void *context, const struct iovec *parts, int count)
{
	struct copy *copy = context;
	ssize_t bytes = 0;
	for (int i = 0; i < count; i++)
		bytes += (ssize_t)parts[i].iov_len;
	ssize_t written = pwritev(copy->out, parts, count, (off_t)copy->at);
	copy->write_error = written < 0 ? -errno : written < bytes ? -ENOSPC : 0;
	copy->extraction->unsynced_bytes += bytes;
	copy->extraction->report->copied_bytes += bytes;
}

static int copy_piece(struct copy *copy, uint64_t bytes)
{
	int result = fs_read_to(copy->handle, copy->at, bytes, write_parts, copy);
	if (result)
		return result == -ENOMEM ? result : NOT_WHOLE;
	if (bytes == FS_MAX_IO_BYTES) /* keeps the target's disk busy while the array is read */
		sync_file_range(copy->out, (off_t)copy->at, (off_t)bytes, SYNC_FILE_RANGE_WRITE);
	copy->at += bytes;
	return copy->write_error;
}

static void record_gap(struct copy *copy)
{
	if (copy->gap_end > copy->gap_start)
		record_loss(copy->extraction, copy->path, "missing bytes %" PRIu64 "-%" PRIu64,
			    copy->gap_start, copy->gap_end - 1);
}

static void leave_gap(struct copy *copy, uint64_t bytes)
{
	if (copy->at != copy->gap_end) {
		record_gap(copy);
		copy->gap_start = copy->at;
	}
	copy->gap_end = copy->at += bytes;
	copy->missing_bytes += bytes;
}

static int copy_by_block(struct copy *copy, uint64_t end)
{
	while (copy->at < end) {
		uint64_t bytes = min_u64(BLOCK_BYTES, end - copy->at);
		int result = copy_piece(copy, bytes);
		if (result == NOT_WHOLE)
			leave_gap(copy, bytes);
		else if (result)
			return result;
	}
	return 0;
}

static int copy_data(struct copy *copy, uint64_t end)
{
	int result = 0;
	while (!result && copy->at < end) {
		uint64_t bytes =
			min_u64(FS_MAX_IO_BYTES - copy->at % FS_MAX_IO_BYTES, end - copy->at);
		result = copy_piece(copy, bytes);
		if (result == NOT_WHOLE && copy->path)
			result = copy_by_block(copy, copy->at + bytes);
	}
	return result;
}

/* Holes stay holes. Where the records cannot tell, the rest is missing. */
static int copy_until(struct copy *copy, uint64_t end)
{
	int result = 0;
	while (!result && copy->at < end) {
		int64_t data = fs_seek(copy->handle, copy->at, SEEK_DATA);
		if (data == -ENXIO || data >= (int64_t)end)
			break;
		int64_t hole = data < 0 ? data : fs_seek(copy->handle, data, SEEK_HOLE);
		if (hole < 0 && (hole == -ENOMEM || !copy->path))
			return hole == -ENOMEM ? -ENOMEM : NOT_WHOLE;
		if (hole < 0) {
			leave_gap(copy, end - copy->at);
			break;
		}
		copy->at = data;
		result = copy_data(copy, min_u64(hole, end));
	}
	copy->at = end;
	return result;
}

static int open_out(struct copy *copy, int directory, const struct stat *status)
{
	copy->out = openat(directory, inode_name(status->st_ino).text,
			   O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	return copy->out < 0 ? -errno : result_of(ftruncate(copy->out, status->st_size));
}

static int end_copy(struct copy *copy, int result)
{
	if (copy->handle)
		fs_release(copy->handle);
	return copy->out >= 0 && close(copy->out) && !result ? -errno : result;
}

/* ---- whole files ---- */

/* Blocks that were once found bad may be good on a copy of their disk. */
static int try_lost_range(void *context, uint64_t offset, UNUSED uint64_t bytes)
{
	struct copy *copy = context;
	ssize_t result = fs_read(copy->handle, offset, (char[1]){ 0 }, 1);
	return result < 0 ? (int)result : 0;
}

/* Spares the target, and the disks, the copying of a file that cannot come out whole. */
static int foresee_loss(struct copy *copy, uint64_t inode)
{
	if (salvage_doubts(&copy->extraction->salvage, inode))
		return NOT_WHOLE;
	int result = fs_lost_ranges(copy->extraction->fs, inode, try_lost_range, copy);
	return result && result != -ENOMEM ? NOT_WHOLE : result;
}

static int stage_regular(struct extraction *extraction, const struct stat *status)
{
	struct copy copy = { extraction, .out = -1 };
	int result = fs_open_inode(extraction->fs, status->st_ino, O_RDONLY, &copy.handle);
	if (!result)
		result = foresee_loss(&copy, status->st_ino);
	if (!result)
		result = open_out(&copy, extraction->staged, status);
	if (!result)
		result = copy_until(&copy, status->st_size);
	return end_copy(&copy, result);
}

static int stage(struct extraction *extraction, const char *staged, const struct stat *status)
{
	char target[MAX_VALUE_BYTES];
	if (S_ISREG(status->st_mode))
		return stage_regular(extraction, status);
	if (!S_ISLNK(status->st_mode))
		return result_of(mknodat(extraction->staged, staged,
					 (status->st_mode & S_IFMT) | 0600, status->st_rdev));
	int result = fs_readlink(extraction->fs, status->st_ino, target);
	return result < 0 ? result : result_of(symlinkat(target, extraction->staged, staged));
}

static void put_off(struct extraction *extraction, const char *path, uint64_t inode)
{
	struct broken_file file = { inode, mem_strdup(path) };
	if (!went_well(extraction, file.path ? vec_push(&extraction->broken, file) : -ENOMEM, path,
		       "remember it"))
		free(file.path);
}

static bool is_same_file(const struct stat *there, const struct stat *wanted)
{
	enum { COARSEST_CLOCK_SECONDS = 2 }; /* that of FAT */
	uint64_t apart = (uint64_t)wanted->st_mtim.tv_sec - (uint64_t)there->st_mtim.tv_sec;
	return (there->st_mode & S_IFMT) == (wanted->st_mode & S_IFMT) &&
	       there->st_size == wanted->st_size && apart < COARSEST_CLOCK_SECONDS;
}

void extract_file(struct extraction *extraction, int directory, const char *name, const char *path,
		  const struct stat *status)
{
	struct inode_name staged = inode_name(status->st_ino);
	struct stat there;
	if (!fstatat(directory, name, &there, AT_SYMLINK_NOFOLLOW)) {
		if (!went_well(extraction, is_same_file(&there, status) ? 0 : -EEXIST, path,
			       "put it in the place of a different file"))
			return;
		extraction->report->present++;
		if (status->st_nlink > 1) /* or else its other names become copies */
			linkat(directory, name, extraction->staged, staged.text, 0);
		return;
	}
	if (fstatat(extraction->staged, staged.text, &there, AT_SYMLINK_NOFOLLOW)) {
		int result = stage(extraction, staged.text, status);
		if (result == NOT_WHOLE)
			put_off(extraction, path, status->st_ino);
		if (!went_well(extraction, result, path, "copy it") || result == NOT_WHOLE) {
			unlinkat(extraction->staged, staged.text, 0);
			return;
		}
		copy_attributes(extraction, extraction->staged, staged.text, path, status);
	}
	name_later(extraction, directory, path, status);
}

/* ---- parts ---- */

static int copy_around(void *context, uint64_t offset, uint64_t bytes)
{
	struct copy *copy = context;
	int result = copy_until(copy, offset);
	if (!result)
		leave_gap(copy, bytes);
	return result;
}

static void copy_part(struct extraction *extraction, const struct broken_file *file)
{
	struct copy copy = { extraction, .out = -1, .path = file->path };
	struct stat status;
	int result = fs_getattr(extraction->fs, file->inode, &status);
	if (!result)
		result = fs_open_inode(extraction->fs, file->inode, O_RDONLY, &copy.handle);
	if (!result)
		result = open_out(&copy, extraction->partial, &status);
	if (!result)
		result = fs_lost_ranges(extraction->fs, file->inode, copy_around, &copy);
	if (!result)
		result = copy_until(&copy, status.st_size);
	record_gap(&copy);
	if (!went_well(extraction, end_copy(&copy, result), file->path, "copy what is left of it"))
		return;
	struct inode_name name = inode_name(file->inode);
	struct stat kept;
	if (!fstatat(extraction->partial, name.text, &kept, 0) && !kept.st_blocks &&
	    copy.missing_bytes == (uint64_t)status.st_size) {
		unlinkat(extraction->partial, name.text, 0);
		tell_loss(extraction, file->path, "not whole: nothing is left");
	} else if (copy.missing_bytes) {
		tell_loss(extraction, file->path, "not whole: partial/%s lacks %s of %s", name.text,
			  size_format(copy.missing_bytes).text, size_format(status.st_size).text);
	} else {
		tell_loss(extraction, file->path, "not whole: partial/%s may not be as it was",
			  name.text);
	}
}

void copy_broken_files(struct extraction *extraction)
{
	extraction->report->broken = extraction->broken.count;
	vec_for_each(file, &extraction->broken) {
		if (!extraction->error)
			copy_part(extraction, file);
		else
			record_loss(extraction, file->path, "not whole");
		free(file->path);
	}
	free(extraction->broken.at);
}
