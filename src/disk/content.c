/* What a device holds, and erasing it. */
#include "label.h"

#include <stdlib.h>
#include <uuid.h>

/* Blank means nothing but zeros in this much at each end, and in the samples between. */
enum { END_BLOCKS = 4 * MIB / BLOCK_BYTES, SAMPLES = 32, SAMPLE_BLOCKS = 16 };

static bool all_zeros(const char *data, size_t bytes)
{
	return !data[0] && !memcmp(data, data + 1, bytes - 1);
}

/* Reads `count` equal pieces, `stride` apart. Returns 1 if they hold anything but zeros. */
static int holds_data(struct device *device, uint64_t block, uint64_t stride, unsigned count,
		      uint64_t blocks, char *buffer)
{
	struct request reads[SAMPLES];
	size_t bytes = blocks * BLOCK_BYTES;
	for (unsigned i = 0; i < count; i++)
		reads[i] = request_for(device, OP_READ, block + i * stride, blocks,
				       buffer + i * bytes);
	int error = requests_run(reads, count);
	return error ? error : !all_zeros(buffer, count * bytes);
}

static int end_holds_data(struct device *device, uint64_t block, char *buffer)
{
	return holds_data(device, block, REQUEST_BLOCKS, END_BLOCKS / REQUEST_BLOCKS,
			  REQUEST_BLOCKS, buffer);
}

static int device_holds_data(struct device *device)
{
	char *buffer = mem_blocks(END_BLOCKS);
	if (!buffer)
		return -ENOMEM;
	uint64_t stride = device->blocks / SAMPLES;
	int result = end_holds_data(device, 0, buffer);
	if (!result)
		result = holds_data(device, stride, stride, SAMPLES - 1, SAMPLE_BLOCKS, buffer);
	if (!result)
		result = end_holds_data(device, device->blocks - END_BLOCKS, buffer);
	free(buffer);
	return result;
}

static int find_signature(struct device *device, struct error *description)
{
	return device->ops->find_signature ? device->ops->find_signature(device, description)
					   : -ENOENT;
}

/* Behind a whole first label, what looks like a signature is just some file's data. */
bool content_taken_over(const struct reading *reading, struct error *description)
{
	return !reading->starts_intact && !find_signature(reading->device, description);
}

static int describe_member(const struct reading *reading, struct error *description)
{
	char uuid[UUID_STR_LEN];
	uuid_unparse(reading->label.array_uuid, uuid);
	if (*reading->label.name)
		return fail(description, 0, "disk %u of the fivefs array \"%s\" (%s)",
			    reading->disk, reading->label.name, uuid);
	return fail(description, 0, "disk %u of the fivefs array %s", reading->disk, uuid);
}

static int unreadable(const struct device *device, int error, struct error *description)
{
	return fail(description, error, "%s cannot be read: %s", device->path, strerror(-error));
}

int content_describe(const struct reading *reading, enum content *content,
		     struct error *description)
{
	int result =
		reading->starts_intact ? -ENOENT : find_signature(reading->device, description);
	*content = CONTENT_SIGNATURE;
	if (!result)
		return 0;
	*content = CONTENT_MEMBER;
	if (!reading->error)
		return describe_member(reading, description);
	*content = CONTENT_UNKNOWN;
	if (reading->error == -EBADMSG)
		return fail(description, 0, "fivefs labels that are all damaged");

	if (result == -ENOENT)
		result = reading->error;
	if (result == -ENOENT)
		result = device_holds_data(reading->device);
	if (result < 0)
		return unreadable(reading->device, result, description);
	if (result)
		return fail(description, 0, "unknown data");
	*content = CONTENT_BLANK;
	return fail(description, 0, "nothing (it is blank)");
}

int device_probe(struct device *device, enum content *content, struct error *description)
{
	struct reading reading;
	int error = labels_read(&device, 1, &reading);
	*content = CONTENT_UNKNOWN;
	error = error ? unreadable(device, error, description)
		      : content_describe(&reading, content, description);
	readings_free(&reading, 1);
	return error;
}

struct survey {
	struct device **devices;
	int *results;
	enum content *contents;
	struct error *descriptions;
};

static void survey_one(void *context, unsigned index)
{
	struct survey *survey = context;
	survey->results[index] = device_probe(survey->devices[index], &survey->contents[index],
					      &survey->descriptions[index]);
}

void devices_probe(struct device **devices, unsigned count, int *results, enum content *contents,
		   struct error *descriptions)
{
	in_parallel(count, survey_one,
		    &(struct survey){ devices, results, contents, descriptions });
}

/* Writes only where something is, so that a sparse image stays sparse. */
static int clear(struct device *device, uint64_t block, uint64_t blocks, char *buffer)
{
	if (!holds_data(device, block, 0, 1, blocks, buffer))
		return 0;
	memset(buffer, 0, blocks * BLOCK_BYTES);
	return device_do(device, OP_WRITE, block, blocks, buffer);
}

static int clear_end(struct device *device, uint64_t start, char *buffer)
{
	int error = 0;
	for (uint64_t block = start; !error && block < start + END_BLOCKS; block += REQUEST_BLOCKS)
		error = clear(device, block, REQUEST_BLOCKS, buffer);
	return error;
}

/*
 * libblkid does not know fivefs, so fsck(8) hands a member to e2fsck. That looks for a backup
 * superblock in groups 1, 3^n, 5^n and 7^n for each block size, and restores what it finds.
 */
static int clear_ext_backups(struct device *device, uint64_t block_bytes, char *buffer)
{
	enum { MOST_BLOCKS_PER_GROUP = 65528 };
	uint64_t group_bytes = min_u64(8 * block_bytes, MOST_BLOCKS_PER_GROUP) * block_bytes;
	uint64_t stride = group_bytes / BLOCK_BYTES;
	int error = 0;
	for (unsigned base = 3; base <= 7; base += 2)
		for (uint64_t group = base == 3 ? 1 : base;
		     !error && group * stride < device->blocks; group *= base)
			error = clear(device, group * stride, 1, buffer);
	return error;
}

static int clear_backups(struct device *device, char *buffer)
{
	static const uint64_t btrfs_mirrors[] = { 64 * MIB, 256 * GIB };
	int error = 0;
	if (!device->ops->wipe_signatures)
		return 0;
	for (uint64_t block_bytes = KIB; !error && block_bytes <= 64 * KIB; block_bytes *= 2)
		error = clear_ext_backups(device, block_bytes, buffer);
	for (size_t i = 0; !error && i < COUNT_OF(btrfs_mirrors); i++)
		if (btrfs_mirrors[i] / BLOCK_BYTES < device->blocks)
			error = clear(device, btrfs_mirrors[i] / BLOCK_BYTES, 1, buffer);
	return error;
}

static int not_wiped(const struct device *device, int code, struct error *error)
{
	return fail(error, code, "%s cannot be wiped: %s", device->path, strerror(-code));
}

int device_wipe_backups(struct device *device, struct error *error)
{
	char *buffer = mem_blocks(1);
	int code = buffer ? clear_backups(device, buffer) : -ENOMEM;
	free(buffer);
	return code ? not_wiped(device, code, error) : 0;
}

int device_wipe(struct device *device, struct error *error)
{
	char *buffer = mem_blocks(REQUEST_BLOCKS);
	int code = buffer ? 0 : -ENOMEM;
	if (!code && device->ops->wipe_signatures)
		code = device->ops->wipe_signatures(device);
	if (!code)
		code = clear_end(device, 0, buffer);
	if (!code)
		code = clear_end(device, device->blocks - END_BLOCKS, buffer);
	for (unsigned sample = 1; !code && sample < SAMPLES; sample++)
		code = clear(device, device->blocks / SAMPLES * sample, SAMPLE_BLOCKS, buffer);
	if (!code)
		code = clear_backups(device, buffer);
	if (!code)
		code = device_do(device, OP_FLUSH, 0, 0, NULL);
	free(buffer);
	return code ? not_wiped(device, code, error) : 0;
}

static void wipe_one(void *context, unsigned index)
{
	struct survey *survey = context;
	struct device *device = survey->devices[index];
	struct error *error = &survey->descriptions[index];
	survey->results[index] = survey->contents[index] == CONTENT_BLANK
					 ? device_wipe_backups(device, error)
					 : device_wipe(device, error);
}

int devices_wipe(struct device **devices, unsigned count, enum content *contents,
		 struct error *error)
{
	int results[MAX_DISKS], code = 0;
	struct error *errors = mem_alloc(count * sizeof(*errors));
	if (!errors)
		return fail(error, -ENOMEM, "out of memory");
	in_parallel(count, wipe_one, &(struct survey){ devices, results, contents, errors });
	for (unsigned i = 0; i < count && !code; i++)
		if (results[i])
			code = fail(error, results[i], "%s", errors[i].text);
	free(errors);
	return code;
}
