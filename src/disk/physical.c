/*
 * Which members fail together, because they are partitions or volumes of one physical disk.
 * An image file and a whole loop device each count as a disk of their own.
 */
#include "pool.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Far more layers than anyone stacks, such as LVM on dm-crypt on md on partitions. */
enum { MOST_LAYERS = 16 };

static bool holds(const struct physical_disks *disks, uint64_t number)
{
	for (unsigned i = 0; i < disks->count; i++)
		if (disks->numbers[i] == number)
			return true;
	return false;
}

static void add_number(int directory, struct physical_disks *disks)
{
	char text[32] = "", *colon;
	int fd = openat(directory, "dev", O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return;
	ssize_t bytes = read(fd, text, sizeof(text) - 1);
	close(fd);
	unsigned long first = strtoul(text, &colon, 10);
	if (bytes <= 0 || *colon != ':')
		return;
	uint64_t number = makedev(first, strtoul(colon + 1, NULL, 10));
	if (!holds(disks, number) && disks->count < COUNT_OF(disks->numbers))
		disks->numbers[disks->count++] = number;
}

static void descend(int parent, const char *name, unsigned layers, struct physical_disks *disks);

/* Returns whether the device is built on others, as those of device-mapper and md are. */
static bool descend_to_slaves(int directory, unsigned layers, struct physical_disks *disks)
{
	int fd = openat(directory, "slaves", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *slaves = fd < 0 ? NULL : fdopendir(fd);
	if (!slaves) {
		if (fd >= 0)
			close(fd);
		return false;
	}
	bool any = false;
	for (const struct dirent *entry; (entry = readdir(slaves));) {
		if (entry->d_name[0] == '.')
			continue;
		descend(fd, entry->d_name, layers, disks);
		any = true;
	}
	closedir(slaves);
	return any;
}

static void descend(int parent, const char *name, unsigned layers, struct physical_disks *disks)
{
	int directory = layers ? openat(parent, name, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
	if (directory < 0)
		return;
	if (!faccessat(directory, "partition", F_OK, 0))
		descend(directory, "..", layers - 1, disks);
	else if (!descend_to_slaves(directory, layers - 1, disks))
		add_number(directory, disks);
	close(directory);
}

void physical_disks_find(const char *sysfs, dev_t number, struct physical_disks *disks)
{
	char path[PATH_MAX];
	snprintf(path, sizeof(path), "%s/dev/block/%u:%u", sysfs, major(number), minor(number));
	disks->count = 0;
	descend(AT_FDCWD, path, MOST_LAYERS, disks);
}

void memory_set_physical_disk(struct device *device, uint64_t number)
{
	device->physical = (struct physical_disks){ 1, { number } };
}

static bool overlap(const struct device *a, const struct device *b)
{
	for (unsigned i = 0; a && b && i < a->physical.count; i++)
		if (holds(&b->physical, a->physical.numbers[i]))
			return true;
	return false;
}

unsigned devices_group(struct device *const *devices, unsigned count, uint8_t *groups)
{
	unsigned apart = count;
	for (unsigned i = 0; i < count; i++) {
		groups[i] = (uint8_t)i;
		for (unsigned earlier = 0; earlier < i; earlier++) {
			if (groups[earlier] == groups[i] || !overlap(devices[i], devices[earlier]))
				continue;
			uint8_t kept = (uint8_t)min_u64(groups[i], groups[earlier]);
			uint8_t merged = (uint8_t)max_u64(groups[i], groups[earlier]);
			for (unsigned each = 0; each <= i; each++)
				groups[each] = groups[each] == merged ? kept : groups[each];
			apart--;
		}
	}
	return apart;
}

void members_group(struct pool *pool)
{
	struct device *devices[MAX_DISKS];
	uint8_t groups[MAX_DISKS];
	unsigned count = 0;
	for (unsigned disk = 0; disk < MAX_DISKS; disk++) {
		devices[disk] = pool->members[disk].device;
		count = devices[disk] ? disk + 1 : count;
	}
	devices_group(devices, count, groups);
	for (unsigned disk = 0; disk < count; disk++)
		pool->members[disk].group_distance = (uint8_t)(disk - groups[disk]);
}

unsigned pool_physical_disk(struct pool *pool, unsigned disk)
{
	return disk < MAX_DISKS ? disk - pool->members[disk].group_distance : disk;
}

unsigned pool_count_physical(struct pool *pool, const struct disk_set *disks)
{
	struct disk_set physical = { 0 };
	disk_set_for_each(disk, disks)
		disk_set_add(&physical, pool_physical_disk(pool, disk));
	return disk_set_count(&physical);
}

struct disk_set pool_with_siblings(struct pool *pool, const struct disk_set *disks)
{
	struct disk_set physical = { 0 }, all = *disks;
	disk_set_for_each(disk, disks)
		disk_set_add(&physical, pool_physical_disk(pool, disk));
	for (unsigned disk = 0, limit = pool_disk_limit(pool); disk < limit; disk++)
		if (disk_set_has(&physical, pool_physical_disk(pool, disk)))
			disk_set_add(&all, disk);
	return all;
}
