/* An array whose free space is full of old tree nodes. */
#include "aged.h"

enum { CHECKPOINTS = 12 };

static uint64_t choose_size(struct dice *dice, unsigned files)
{
	uint64_t roll = dice_below(dice, files);
	if (roll < 3) /* most of its checksums lie apart from its inode */
		return 2 * MIB + dice_below(dice, 2 * MIB);
	if (roll < 40)
		return MAX_INLINE_BYTES + 1 + dice_below(dice, 100 * KIB);
	return MAX_INLINE_BYTES - dice_below(dice, 500);
}

static uint64_t directory_of(struct aged *aged, const struct aged_file *file)
{
	return array_find(&aged->array, (char[]){ file->path[0], 0 });
}

static void create_file(struct aged *aged, uint64_t bytes)
{
	unsigned number = aged->count++;
	struct aged_file *file = &aged->files[number];
	snprintf(file->path, sizeof(file->path), "%c/%u", 'a' + number % AGED_DIRECTORIES, number);
	file->inode = array_create(&aged->array, directory_of(aged, file), file->path + 2,
				   S_IFREG | 0644);
	file->bytes = bytes;
	struct handle *handle = array_handle(&aged->array, file->inode);
	must(pattern_write(handle, 0, bytes, file->inode));
	fs_release(handle);
}

/* Neighbours go together, so that whole leaves vanish and no newer leaf overlaps them. */
static void delete_some(struct aged *aged, struct dice *dice, unsigned most)
{
	unsigned first = (unsigned)dice_below(dice, aged->count);
	for (unsigned i = first; i < first + most && i < aged->count; i++) {
		struct aged_file *file = &aged->files[i];
		if (!file->deleted)
			must(fs_unlink(aged->array.fs, directory_of(aged, file), file->path + 2));
		file->deleted = true;
	}
}

struct aged *aged_make(unsigned disks, const char *settings, unsigned files, uint64_t seed)
{
	struct aged *aged = calloc(1, sizeof(*aged));
	struct dice dice = { seed };
	require(aged && files <= AGED_MOST_FILES, "too many files");
	array_make(&aged->array, disks, 64 * MIB, settings);
	for (unsigned i = 0; i < AGED_DIRECTORIES; i++)
		array_create(&aged->array, ROOT_INODE, (char[]){ (char)('a' + i), 0 },
			     S_IFDIR | 0755);
	for (unsigned round = 0; round <= CHECKPOINTS; round++) {
		must(meta_checkpoint(fs_meta(aged->array.fs)));
		while (aged->count < files * (round + 1) / (CHECKPOINTS + 1))
			create_file(aged, choose_size(&dice, files));
		delete_some(aged, &dice, (unsigned)dice_below(&dice, 30));
		must(fs_sync(aged->array.fs));
	}
	if (seed % 2) {
		must(meta_checkpoint(fs_meta(aged->array.fs)));
		array_close(&aged->array);
	} else {
		array_crash(&aged->array, MEMORY_KEEP_ALL);
	}
	return aged;
}

void aged_free(struct aged *aged)
{
	array_free(&aged->array);
	free(aged);
}
