/* Finding the whole disks below stacked block devices, in a sysfs made for the purpose. */
#include "../../src/disk/device.h"
#include "../support/rack.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum { SCSI = 8, MAPPER = 253 };

static char sysfs[] = "/tmp/fivefs-sysfs.XXXXXX";

struct path {
	char text[PATH_MAX];
};

static struct path in_sysfs(const char *directory, const char *name)
{
	struct path path;
	snprintf(path.text, sizeof(path.text), "%s/%s/%s", sysfs, directory, name);
	return path;
}

static void put(const char *device, const char *name, const char *text)
{
	FILE *file = fopen(in_sysfs(device, name).text, "we");
	require(file, "%s: %s", name, strerror(errno));
	fputs(text, file);
	must(fclose(file));
}

/* A partition's directory lies in that of its disk. */
static void add_device(const char *device, const char *number)
{
	must(mkdir(in_sysfs(device, "").text, 0700));
	put(device, "dev", number);
	if (strchr(device, '/'))
		put(device, "partition", "1");
	else
		must(mkdir(in_sysfs(device, "slaves").text, 0700));
	must(symlink(in_sysfs(device, "").text, in_sysfs("dev/block", number).text));
}

static void stack(const char *device, const char *link, const char *below)
{
	must(symlink(in_sysfs(below, "").text, in_sysfs(device, link).text));
}

static int make_sysfs(UNUSED void **state)
{
	require(mkdtemp(sysfs), "%s: %s", sysfs, strerror(errno));
	must(mkdir(in_sysfs("dev", "").text, 0700));
	must(mkdir(in_sysfs("dev", "block").text, 0700));
	add_device("sda", "8:0");
	add_device("sda/sda1", "8:1");
	add_device("sda/sda2", "8:2");
	add_device("sdb", "8:16");
	add_device("sdb/sdb1", "8:17");
	add_device("sdc", "8:32");
	add_device("crypt", "253:0");
	stack("crypt", "slaves/sda2", "sda/sda2");
	add_device("volume", "253:1");
	stack("volume", "slaves/crypt", "crypt");
	stack("volume", "slaves/sdb", "sdb");
	add_device("circle", "253:2");
	stack("circle", "slaves/circle", "circle");
	return 0;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
			UNUSED struct FTW *place)
{
	return remove(path);
}

static int remove_sysfs(UNUSED void **state)
{
	return nftw(sysfs, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static struct physical_disks below(dev_t number)
{
	struct physical_disks disks;
	physical_disks_find(sysfs, number, &disks);
	return disks;
}

static void partitions_and_volumes_lead_to_their_disks(UNUSED void **state)
{
	const dev_t on_sda[] = { makedev(SCSI, 0), makedev(SCSI, 1), makedev(MAPPER, 0) };
	for (size_t i = 0; i < COUNT_OF(on_sda); i++) {
		must_give(below(on_sda[i]).count, 1);
		must_give(below(on_sda[i]).numbers[0], makedev(SCSI, 0));
	}
	must_give(below(makedev(MAPPER, 1)).count, 2);
	must_give(below(makedev(MAPPER, 2)).count, 0);
	must_give(below(makedev(SCSI, 99)).count, 0);
}

static void a_volume_over_two_disks_joins_their_groups(UNUSED void **state)
{
	const dev_t numbers[] = { makedev(SCSI, 1), makedev(SCSI, 32), makedev(SCSI, 17),
				  makedev(MAPPER, 1) };
	struct rack rack = { 0 };
	uint8_t groups[COUNT_OF(numbers)];
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		rack_add(&rack, 1, MIN_DISK_BYTES)->physical = below(numbers[i]);
	must_give(devices_group(rack.devices, 3, groups), 3);
	must_give(devices_group(rack.devices, 4, groups), 2);
	assert_memory_equal(groups, ((uint8_t[]){ 0, 1, 0, 0 }), sizeof(groups));
	rack_free(&rack);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(partitions_and_volumes_lead_to_their_disks),
		cmocka_unit_test(a_volume_over_two_disks_joins_their_groups),
	};
	return cmocka_run_group_tests(tests, make_sysfs, remove_sysfs);
}
