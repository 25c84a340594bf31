/* Copying a range from one file to another, holes as holes. */
#include <fcntl.h>
#include <unistd.h>

#include <fivefs/file.h>

struct copy {
	struct handle *from, *to;
	uint64_t from_offset, to_offset; /* of what is next */
	void *buffer;
};

static uint64_t size_of(struct handle *handle)
{
	inode_lock(handle->inode);
	uint64_t size = handle->inode->size;
	inode_unlock(handle->inode);
	return size;
}

/* Each of the two returns the bytes that it copied, or an error. */
static int64_t copy_data(const struct copy *copy, uint64_t bytes)
{
	ssize_t got = fs_read(copy->from, copy->from_offset, copy->buffer,
			      min_u64(bytes, FS_MAX_IO_BYTES));
	return got > 0 ? fs_write(copy->to, copy->to_offset, copy->buffer, got) : got;
}

/* Space that the target has allocated and not written stays: it reads as zeros already. */
static int64_t copy_hole(const struct copy *copy, uint64_t bytes)
{
	uint64_t end = copy->to_offset + bytes;
	int64_t data = fs_seek(copy->to, copy->to_offset, SEEK_DATA);
	int error = data < 0 && data != -ENXIO ? (int)data : 0;
	if (data >= 0 && (uint64_t)data < end)
		error = fs_fallocate(copy->to, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, data,
				     end - data);
	struct stat status = { .st_size = (off_t)end, .st_mtim.tv_nsec = UTIME_NOW };
	if (!error)
		error = fs_setattr(copy->to->fs, copy->to->inode->number,
				   size_of(copy->to) < end ? FS_SET_SIZE : FS_SET_MTIME, &status);
	return error ? error : (int64_t)bytes;
}

static int64_t copy_step(const struct copy *copy, uint64_t bytes, uint64_t *data_left)
{
	int64_t hole = fs_seek(copy->from, copy->from_offset, SEEK_HOLE);
	if (hole < 0)
		return hole == -ENXIO ? 0 : hole;
	if ((uint64_t)hole > copy->from_offset) {
		int64_t copied = copy_data(copy, min_u64(bytes, hole - copy->from_offset));
		*data_left -= min_u64(*data_left, copied > 0 ? copied : 0);
		return copied;
	}
	/* Taken first, so that what is appended meanwhile cannot pass for a hole. */
	uint64_t end = size_of(copy->from);
	int64_t data = fs_seek(copy->from, copy->from_offset, SEEK_DATA);
	if (data < 0 && data != -ENXIO)
		return data;
	end = data < 0 ? end : (uint64_t)data;
	if (end <= copy->from_offset) /* it has just been written, or cut */
		return copy_data(copy, min_u64(bytes, BLOCK_BYTES));
	return copy_hole(copy, min_u64(bytes, end - copy->from_offset));
}

/* Also if this range has none: cp copies one run of data at a time, and seeks over the holes. */
static void expect_holes(struct handle *from, struct handle *to)
{
	uint64_t size = size_of(from);
	int64_t hole = fs_seek(from, 0, SEEK_HOLE);
	if (hole < 0 || (uint64_t)hole >= size)
		return;
	inode_lock(to->inode);
	to->inode->keeps_holes = true;
	inode_unlock(to->inode);
}

int64_t fs_copy(struct handle *from, uint64_t from_offset, struct handle *to, uint64_t to_offset,
		uint64_t bytes)
{
	if (to_offset >= FS_MAX_FILE_BYTES)
		return -EFBIG;
	bytes = min_u64(bytes, FS_MAX_FILE_BYTES - to_offset);
	expect_holes(from, to);
	struct copy copy = { from, to, from_offset, to_offset,
			     mem_alloc(min_u64(bytes, FS_MAX_IO_BYTES)) };
	uint64_t copied = 0, data_left = FS_MAX_COPY_BYTES;
	int64_t step = copy.buffer ? 0 : -ENOMEM;
	while (copy.buffer && copied < bytes && data_left &&
	       (step = copy_step(&copy, bytes - copied, &data_left)) > 0) {
		copied += step;
		copy.from_offset += step;
		copy.to_offset += step;
	}
	free(copy.buffer);
	return copied ? (int64_t)copied : step;
}
