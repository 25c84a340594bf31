/*
 * Writes the images of the array that format_test.c opens. The array of a released format is kept
 * as it is; this made it, and will make the next:
 *
 *     make build/tests/format/generate && build/tests/format/generate DIRECTORY
 *     tar -C DIRECTORY --sparse --sort=name --owner=0 --group=0 -cJf format1.tar.xz .
 */
#include "../support/sample.h"
#include "../support/surgery.h"

#include <fivefs/reorg.h>

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

/* Two blocks, of which the second is lost and listed as that. */
static void add_rotten_file(struct array *array)
{
	uint64_t inode = array_put(array, ROOT_INODE, "rotten", 2 * BLOCK_BYTES, 1);
	struct region region;
	struct verify_result result = { 0 };
	must(fs_sync(array->fs));
	must(region_find(fs_meta(array->fs), inode, 0, &region));
	rack_spoil(&array->rack, region.addresses[0] + 1);
	must(fs_verify_extent(array->fs, region_extent(&region, 0), 0, 2, &result));
	must_give(result.lost, 1);
}

static void add_paused_scrub(struct array *array)
{
	struct reorg *reorg;
	uint64_t id;
	must(reorg_start(array->fs, false, &reorg));
	must(reorg_submit(reorg, &(struct job_request){ .kind = JOB_SCRUB, .disk = 2 }, &id, NULL));
	must(reorg_pause(reorg, id, NULL));
	reorg_stop(reorg);
}

static void write_image(struct device *device, const char *directory)
{
	static const char zeros[BLOCK_BYTES];
	char path[PATH_MAX], data[BLOCK_BYTES];
	snprintf(path, sizeof(path), "%s/%s", directory, device_path(device));
	int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	require(file >= 0, "%s: %s", path, strerror(errno));
	off_t size = (off_t)(device_blocks(device) * BLOCK_BYTES);
	must(ftruncate(file, size));
	for (off_t at = 0; at < size; at += BLOCK_BYTES) {
		memory_peek(device, at, data, sizeof(data));
		if (memcmp(data, zeros, sizeof(data)) != 0)
			must_give(pwrite(file, data, sizeof(data), at), sizeof(data));
	}
	must(close(file));
}

int main(int argc, char **argv)
{
	if (argc != 2) {
		fputs("usage: generate DIRECTORY\n", stderr);
		return EXIT_FAILURE;
	}
	struct array array;
	log_to(LOG_TO_NOWHERE);
	sample_make(&array);
	add_rotten_file(&array);
	add_paused_scrub(&array);
	must(heat_save(fs_heat(array.fs), fs_meta(array.fs), clock_now()));
	must(fs_sync(array.fs));
	array_crash(&array, MEMORY_DROP_ALL);
	for (unsigned disk = 0; disk < array.rack.count; disk++)
		write_image(array.rack.devices[disk], argv[1]);
	array_free(&array);
	return EXIT_SUCCESS;
}
