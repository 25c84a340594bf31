/* A set of disks in memory. */
#include "rack.h"

#include <stdio.h>

void rack_put(struct rack *rack, struct device *device)
{
	require(rack->count < MAX_DISKS, "the rack is full");
	rack->devices[rack->count++] = device;
}

struct device *rack_add(struct rack *rack, unsigned count, uint64_t bytes)
{
	struct device *device = NULL;
	while (count--) {
		char name[16];
		snprintf(name, sizeof(name), "disk%u", rack->made++);
		device = memory_device(name, bytes);
		rack_put(rack, device);
	}
	return device;
}

struct device *rack_take(struct rack *rack, unsigned place)
{
	require(place < rack->count, "the rack has no place %u", place);
	struct device *device = rack->devices[place];
	memmove(&rack->devices[place], &rack->devices[place + 1],
		(--rack->count - place) * sizeof(device));
	return device;
}

void rack_copy(struct rack *copy, const struct rack *rack, uint64_t seed)
{
	*copy = *rack;
	for (unsigned i = 0; i < rack->count; i++)
		copy->devices[i] = memory_crash_copy(rack->devices[i], seed);
}

void rack_set_health(struct rack *rack, enum memory_health health)
{
	for (unsigned i = 0; i < rack->count; i++)
		memory_set_health(rack->devices[i], health);
}

struct memory_counters rack_counters(const struct rack *rack)
{
	struct memory_counters sum = { 0 };
	for (unsigned i = 0; i < rack->count; i++) {
		struct memory_counters one = memory_counters(rack->devices[i]);
		sum.reads += one.reads;
		sum.writes += one.writes;
		sum.flushes += one.flushes;
		sum.discards += one.discards;
		sum.refused += one.refused;
		sum.read_blocks += one.read_blocks;
		sum.written_blocks += one.written_blocks;
		sum.stored_blocks += one.stored_blocks;
		sum.unflushed_blocks += one.unflushed_blocks;
		sum.waiting += one.waiting;
	}
	return sum;
}

void rack_free(struct rack *rack)
{
	devices_close(rack->devices, rack->count);
	rack->count = 0;
}
