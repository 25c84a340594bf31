/* The model's steps on open files. */
#include "model.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

/* Around the edges that matter: inline data, a block, a chunk of checksums. */
static uint64_t any_length(struct model *model)
{
	switch (model_roll(model, 8)) {
	case 0:
	case 1:
		return 1 + model_roll(model, 300);
	case 2:
		return MAX_INLINE_BYTES - 1 + model_roll(model, 3);
	case 3:
		return 1 + model_roll(model, 3 * BLOCK_BYTES);
	case 4:
		return (1 + model_roll(model, 8)) * BLOCK_BYTES;
	case 5:
		return model->scale >> model_roll(model, 3);
	default:
		return 1 + model_roll(model, model->scale);
	}
}

static uint64_t any_offset(struct model *model, const struct node *node)
{
	static const uint64_t far[] = { 4 * GIB, 16 * TIB, FS_MAX_FILE_BYTES - 64 * MIB };
	uint64_t end = min_u64(node->size, far[2]), offset;
	uint64_t choice = model_roll(model, 64);
	if (choice < 8)
		return 0;
	if (choice < 26)
		return end;
	if (choice == 26)
		offset = far[model_roll(model, COUNT_OF(far))] - model_roll(model, model->scale);
	else if (choice < 34)
		offset = end + any_length(model);
	else if (choice < 44)
		offset = end - min_u64(end, any_length(model));
	else
		offset = model_roll(model, min_u64(end, 8 * model->scale) + 1);
	return model_roll(model, 2) ? offset : offset - offset % BLOCK_BYTES;
}

void model_resize(struct model *model, unsigned place, uint64_t size)
{
	struct node *node = &model->now.nodes[place];
	if (size < node->size)
		model_paint(model, node, (struct layer){ .start = size, .end = UINT64_MAX });
	node->size = size;
	model_touch(model, place, true);
}

static struct node *node_of(struct model *model, const struct open_file *file)
{
	return &model->now.nodes[file->node];
}

static void open_file(struct model *model)
{
	struct open_file *file = &model->files[model_roll(model, MODEL_HANDLES)];
	int place = file->handle ? -1 : model_pick(model, S_IFREG);
	if (place < 0)
		return;
	uint64_t inode = model->now.nodes[place].inode;
	bool truncates = !model_roll(model, 10);
	model_say(model, "open %" PRIu64 "%s", inode, truncates ? ", truncating" : "");
	struct handle *handle;
	int flags = O_RDWR | (truncates ? O_TRUNC : 0);
	if (model_answered(model, fs_open_inode(model->array->fs, inode, flags, &handle), 0))
		*file = (struct open_file){ handle, place };
	if (truncates)
		model_resize(model, place, 0);
}

/* NULL if none is open. */
static struct open_file *any_file(struct model *model)
{
	struct open_file *chosen = NULL;
	bool loyal = model_roll(model, 2);
	for (unsigned i = 0, seen = 0; i < MODEL_HANDLES; i++) {
		struct open_file *file = &model->files[i];
		if (file->handle && loyal && file->node == model->favourite)
			return file;
		if (file->handle && !model_roll(model, ++seen))
			chosen = file;
	}
	return chosen;
}

static void close_file(struct model *model)
{
	struct open_file *file = &model->files[model_roll(model, MODEL_HANDLES)];
	if (!file->handle)
		return;
	model_say(model, "close %" PRIu64, node_of(model, file)->inode);
	model_close_file(model, file);
}

static void write_file(struct model *model)
{
	struct open_file *file = any_file(model);
	if (!file)
		return;
	struct node *node = node_of(model, file);
	uint64_t offset = any_offset(model, node);
	/* The longest are streams, which leave the buffer before they end. */
	uint64_t bytes =
		model_roll(model, 50) ? any_length(model) : 3 * model->scale + any_length(model);
	uint64_t seed = dice_roll(&model->dice) | 1;
	model_say(model, "write %" PRIu64 " at %" PRIu64 ", %" PRIu64 " bytes", node->inode, offset,
		  bytes);
	char *data = malloc(bytes);
	require(data, "out of memory");
	pattern_fill(data, bytes, seed, offset);
	ssize_t written = fs_write(file->handle, offset, data, bytes);
	free(data);
	/* A short write does not say why; the usual reason stands for all. */
	model_outcome(model, written >= 0 && (uint64_t)written != bytes ? -ENOSPC : written, 0);
	model_paint(model, node,
		    (struct layer){ .start = offset, .end = offset + bytes, .seed = seed });
	model_resize(model, file->node, max_u64(node->size, offset + bytes));
}

/* Several in a row, now and then, so that read-ahead sets in. */
static void read_file(struct model *model)
{
	struct open_file *file = any_file(model);
	if (!file)
		return;
	struct node *node = node_of(model, file);
	uint64_t offset = any_offset(model, node);
	uint64_t bytes = any_length(model), count = model_roll(model, 3) ? 1 : 6;
	model_say(model, "read %" PRIu64 " at %" PRIu64 ", %" PRIu64 " times %" PRIu64 " bytes",
		  node->inode, offset, count, bytes);
	for (; count-- && !model->failure; offset += bytes)
		model_check_read(model, file->handle, file->node, offset, bytes);
}

static void truncate_file(struct model *model)
{
	struct open_file *file = model_roll(model, 2) ? any_file(model) : NULL;
	int place = file ? (int)file->node : model_pick(model, S_IFREG);
	if (place < 0)
		return;
	struct node *node = &model->now.nodes[place];
	uint64_t size = model_roll(model, 4) ? any_offset(model, node) : any_length(model);
	struct stat status = { .st_size = (off_t)size };
	model_say(model, "truncate %" PRIu64 " to %" PRIu64, node->inode, size);
	int result = fs_setattr(model->array->fs, node->inode, FS_SET_SIZE, &status);
	model_resize(model, place, size);
	if (model_answered(model, result, 0))
		model_check_status(model, place, &status);
}

static void allocate(struct model *model)
{
	static const int modes[] = { 0,
				     FALLOC_FL_KEEP_SIZE,
				     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				     FALLOC_FL_ZERO_RANGE,
				     FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE };
	struct open_file *file = any_file(model);
	if (!file)
		return;
	struct node *node = node_of(model, file);
	int mode = modes[model_roll(model, COUNT_OF(modes))];
	uint64_t offset = any_offset(model, node);
	uint64_t bytes = any_length(model);
	model_say(model, "fallocate %" PRIu64 " at %" PRIu64 ", %" PRIu64 " bytes, mode %#x",
		  node->inode, offset, bytes, mode);
	model_outcome(model, fs_fallocate(file->handle, mode, offset, bytes), 0);
	if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		model_paint(model, node, (struct layer){ .start = offset, .end = offset + bytes });
	model_resize(model, file->node,
		     mode & FALLOC_FL_KEEP_SIZE ? node->size : max_u64(node->size, offset + bytes));
}

static void require_zeros(struct model *model, const struct node *node, uint64_t start,
			  uint64_t end)
{
	static const char zeros[BLOCK_BYTES];
	char data[BLOCK_BYTES];
	for (uint64_t at = layers_next_written(node->data, start); at < end;
	     at = layers_next_written(node->data, at + BLOCK_BYTES)) {
		size_t bytes = min_u64(BLOCK_BYTES, end - at);
		layers_read(node->data, at, data, bytes);
		model_require(model, !memcmp(data, zeros, bytes),
			      "data at %" PRIu64 " is called a hole", at);
	}
}

/* A hole may be called data, but data never a hole. */
static void seek(struct model *model)
{
	struct open_file *file = any_file(model);
	if (!file)
		return;
	struct node *node = node_of(model, file);
	uint64_t offset = any_offset(model, node);
	model_say(model, "seek %" PRIu64 " from %" PRIu64, node->inode, offset);
	int64_t hole = fs_seek(file->handle, offset, SEEK_HOLE);
	if (!model_answered(model, hole, offset < node->size ? 0 : ERROR_BIT(ENXIO)))
		return;
	int64_t data = fs_seek(file->handle, offset, SEEK_DATA);
	data = data == -ENXIO ? (int64_t)node->size : data;
	if (!model_answered(model, data, 0))
		return;
	model_require(model,
		      min_u64(data, hole) == offset && max_u64(data, hole) <= node->size &&
			      (data != hole || model->array->options.threads),
		      "data at %" PRId64 " and a hole at %" PRId64, data, hole);
	require_zeros(model, node, offset, data);
}

static void note_fsync(struct model *model, struct node *node, int result)
{
	if (!model_answered(model, result, 0))
		return;
	node->synced = model->history.count;
	if (node->links)
		model->now.names_synced = max_u64(model->now.names_synced, node->changed);
}

static void sync_file(struct model *model)
{
	struct open_file *file = any_file(model);
	if (!file)
		return;
	model_say(model, "fsync %" PRIu64, node_of(model, file)->inode);
	note_fsync(model, node_of(model, file), fs_fsync(file->handle));
}

static void sync_directory(struct model *model)
{
	struct node *node = &model->now.nodes[model_pick(model, S_IFDIR)];
	struct handle *handle;
	model_say(model, "fsync directory %" PRIu64, node->inode);
	if (!model_answered(model, fs_open_inode(model->array->fs, node->inode, O_RDONLY, &handle),
			    0))
		return;
	note_fsync(model, node, fs_fsync(handle));
	fs_release(handle);
}

const struct step DATA_STEPS[] = {
	{ STEPS_DATA, 70, open_file },	   { STEPS_DATA, 36, close_file },
	{ STEPS_DATA, 130, write_file },   { STEPS_DATA, 45, read_file },
	{ STEPS_DATA, 20, truncate_file }, { STEPS_DATA, 24, allocate },
	{ STEPS_DATA, 8, seek },	   { STEPS_SYNC, 30, sync_file },
	{ STEPS_SYNC, 4, sync_directory }, { 0 },
};
