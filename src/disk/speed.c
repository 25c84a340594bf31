/* Finds a disk's speed by reading from it, in about half a second. */
#include "pool.h"

#include <math.h>
#include <stdlib.h>

/* Beyond these a measurement shows the processor and its load, not the disk. */
static const double LEAST_POSITION_SECONDS = 100e-6, MOST_BYTES_PER_SECOND = 2e9;
static const double LEAST_BYTES_PER_SECOND = 100e3;
/* Virtual and USB disks often claim to spin. None that does is as quick as this. */
static const double LEAST_SPINNING_SECONDS = 1.5e-3;

enum { LEAST_SEEKS = 15, MOST_SEEKS = 63, LEAST_SWEEPS = 2, MOST_SWEEPS = 8, SWEEP_REQUESTS = 4 };
static const uint64_t PHASE_TIME = 150 * MILLISECOND;

struct probe {
	struct device **devices;
	struct speed *speeds;
	int errors[MAX_DISKS];
};

static int compare_floats(const void *a, const void *b)
{
	return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

float median(float *values, unsigned count)
{
	qsort(values, count, sizeof(*values), compare_floats);
	return values[count / 2];
}

struct speed speed_of(const struct device *device, double position_seconds, double bytes_per_second)
{
	return (struct speed){
		fmax(position_seconds, LEAST_POSITION_SECONDS),
		fmax(fmin(bytes_per_second, MOST_BYTES_PER_SECOND), LEAST_BYTES_PER_SECOND),
		device->rotational && position_seconds >= LEAST_SPINNING_SECONDS,
	};
}

static double seconds_since(uint64_t start)
{
	return (double)(real_now() - start) / SECOND;
}

/* The same places on every disk, so that luck favours none. */
static uint64_t place(const struct device *device, struct dice *dice)
{
	return (uint64_t)(dice_fraction(dice) *
			  (double)(device->blocks - SWEEP_REQUESTS * REQUEST_BLOCKS));
}

static int time_seeks(struct device *device, struct dice *dice, void *buffer, double *seconds)
{
	float samples[MOST_SEEKS];
	unsigned count = 0;
	for (uint64_t began = real_now();
	     count < LEAST_SEEKS || (count < MOST_SEEKS && real_now() < began + PHASE_TIME);) {
		uint64_t start = real_now();
		int error = device_do(device, OP_READ, place(device, dice), 1, buffer);
		if (error)
			return error;
		samples[count++] = (float)seconds_since(start);
	}
	*seconds = median(samples, count);
	return 0;
}

/* Takes the best sweep, since a busy machine only ever adds time. What is read is not kept. */
static int time_sweeps(struct device *device, struct dice *dice, void *buffer, double *seconds)
{
	uint64_t began = real_now();
	*seconds = INFINITY;
	for (unsigned count = 0;
	     count < LEAST_SWEEPS || (count < MOST_SWEEPS && real_now() < began + 2 * PHASE_TIME);
	     count++) {
		struct request reads[SWEEP_REQUESTS];
		uint64_t block = place(device, dice), start = real_now();
		for (unsigned i = 0; i < SWEEP_REQUESTS; i++)
			reads[i] = request_for(device, OP_READ, block + i * REQUEST_BLOCKS,
					       REQUEST_BLOCKS, buffer);
		int error = requests_run(reads, SWEEP_REQUESTS);
		if (error)
			return error;
		*seconds = fmin(*seconds, seconds_since(start));
	}
	return 0;
}

static int measure(struct device *device, struct speed *speed)
{
	void *buffer = mem_blocks(REQUEST_BLOCKS);
	if (!buffer)
		return -ENOMEM;
	struct dice seeks = { 3 }, sweeps = { 2 };
	double position = 0, sweep = 0;
	int error = time_seeks(device, &seeks, buffer, &position);
	if (!error)
		error = time_sweeps(device, &sweeps, buffer, &sweep);
	if (!error)
		*speed = speed_of(device, position,
				  SWEEP_REQUESTS * REQUEST_BLOCKS * BLOCK_BYTES /
					  fmax(sweep - position, sweep / 2));
	free(buffer);
	return error;
}

static void probe_one(void *context, unsigned index)
{
	struct probe *probe = context;
	struct device *device = probe->devices[index];
	if (device->known.bytes_per_second > 0)
		probe->speeds[index] = device->known;
	else
		probe->errors[index] = measure(device, &probe->speeds[index]);
}

static double ratio(double a, double b)
{
	return a > b ? a / b : b / a;
}

/* Flash is so quick that the scheduler's delays weigh much more. */
bool speeds_alike(struct speed a, struct speed b)
{
	double noise = a.position_seconds < LEAST_SPINNING_SECONDS ? 3 : 1.4;
	return a.rotational == b.rotational &&
	       ratio(a.position_seconds, b.position_seconds) < noise &&
	       ratio(a.bytes_per_second, b.bytes_per_second) < noise;
}

static bool same_kind(const struct probe *probe, unsigned a, unsigned b)
{
	const struct device *first = probe->devices[a], *second = probe->devices[b];
	if (first->known.bytes_per_second > 0 || second->known.bytes_per_second > 0)
		return a == b;
	return (first->host && first->host == second->host) ||
	       speeds_alike(probe->speeds[a], probe->speeds[b]);
}

static struct disk_set kin_of(const struct probe *probe, unsigned disk, const struct disk_set *left)
{
	struct disk_set kin = { 0 };
	disk_set_for_each(other, left)
		if (same_kind(probe, disk, other))
			disk_set_add(&kin, other);
	return kin;
}

static void give_median(struct probe *probe, const struct disk_set *kin)
{
	float positions[MAX_DISKS], rates[MAX_DISKS];
	unsigned count = 0;
	disk_set_for_each(disk, kin) {
		positions[count] = (float)probe->speeds[disk].position_seconds;
		rates[count++] = (float)probe->speeds[disk].bytes_per_second;
	}
	disk_set_for_each(disk, kin)
		if (count > 1)
			probe->speeds[disk] =
				speed_of(probe->devices[disk], median(positions, count),
					 median(rates, count));
}

/* Takes the largest group that is like one of its disks, gives it one speed, and goes on. */
static void level(struct probe *probe, unsigned count)
{
	struct disk_set left = { 0 };
	for (unsigned disk = 0; disk < count; disk++)
		disk_set_add(&left, disk);
	for (;;) {
		struct disk_set largest = { 0 };
		disk_set_for_each(disk, &left) {
			struct disk_set kin = kin_of(probe, disk, &left);
			if (disk_set_count(&kin) > disk_set_count(&largest))
				largest = kin;
		}
		if (disk_set_count(&largest) < 2)
			return;
		give_median(probe, &largest);
		disk_set_for_each(disk, &largest)
			disk_set_remove(&left, disk);
	}
}

int speeds_probe(struct device **devices, unsigned count, struct speed *speeds, struct error *error)
{
	struct probe probe = { devices, speeds, { 0 } };
	bool any_unknown = false;
	for (unsigned i = 0; i < count; i++) {
		any_unknown |= devices[i]->known.bytes_per_second <= 0;
		speeds[i] = devices[i]->known;
	}
	if (!any_unknown)
		return 0;
	in_parallel(count, probe_one, &probe);
	for (unsigned i = 0; i < count; i++)
		if (probe.errors[i])
			return fail(error, probe.errors[i],
				    "%s cannot be read: %s\ncheck the disk, or leave it out",
				    devices[i]->path, strerror(-probe.errors[i]));
	level(&probe, count);
	return 0;
}

int device_assess(struct device *device, struct speed *speed, struct error *error)
{
	int code = device_check_size(device, error);
	return code ? code : speeds_probe(&device, 1, speed, error);
}
