/*
 * Unmounts, power cuts and mounts in the mixed-fault test. The administrator leaves out disks that
 * do not answer, but never makes a split brain: one disk that is known to be current is there.
 */
#include "mixed.h"

static void unmount(struct mixed *run)
{
	struct site *site = &run->site;
	files_close(run);
	reorg_stop(site->reorg);
	site->reorg = NULL;
	int error = fs_close(site->array.fs);
	site->array.fs = NULL;
	mixed_note("    unmounted: %s", strerror(-error));
	if (error || run->powerless)
		files_doubt(run);
	else
		files_synced(run);
}

static void restore_power(struct mixed *run)
{
	if (!run->powerless)
		return;
	uint64_t seed = mixed_roll(run, 2) ? dice_roll(&run->dice) : mixed_roll(run, 2);
	for_each_bay(bay, run) {
		memory_power_cycle(&bay->device, 1, seed);
		if (bay->fault == FAULT_STALL || bay->fault == FAULT_ERROR)
			bay->fault = FAULT_NONE;
	}
	run->powerless = false;
}

static bool is_labelled(struct device *device)
{
	struct identity identity;
	struct device *platters = memory_clone(device, "probe");
	bool labelled = !device_identify(platters, &identity);
	devices_close(&platters, 1);
	return labelled;
}

void mount_gather(struct mixed *run)
{
	run->site.array.rack.count = 0;
	run->site.array.options.degraded = false;
	for_each_bay(bay, run)
		rack_put(&run->site.array.rack, bay->device);
}

/* Returns false if that would leave no disk that is known to be current. */
static bool gather_some(struct mixed *run)
{
	struct array *array = &run->site.array;
	bool has_current = false;
	array->rack.count = 0;
	array->options.degraded = true;
	for_each_bay(bay, run) {
		if (bay->fault == FAULT_DEATH || bay->fault == FAULT_STALL || !mixed_roll(run, 8)) {
			mixed_note("    %s is left out", device_path(bay->device));
			continue;
		}
		rack_put(&array->rack, bay->device);
		has_current |= bay->was_current && !bay->struck;
	}
	return has_current;
}

/* Returns whether it is writable, and its names can be read. Otherwise it is left unmounted. */
static bool try_mount(struct mixed *run, struct error *error)
{
	struct site *site = &run->site;
	if (array_try_open(&site->array, error))
		return false;
	must(reorg_start(site->array.fs, false, &site->reorg));
	const char *read_only = fs_read_only(site->array.fs);
	if (!read_only && files_find_names(run))
		return true;
	snprintf(error->text, sizeof(error->text), "%s",
		 read_only ? read_only : "the names cannot be read");
	reorg_stop(site->reorg);
	fs_close(site->array.fs);
	site->reorg = NULL;
	site->array.fs = NULL;
	return false;
}

static void empty_unlabelled_bays(struct mixed *run)
{
	for_each_bay(bay, run)
		if (!is_labelled(bay->device))
			bay_empty(run, bay);
}

static void mount_all(struct mixed *run)
{
	struct error error = { "" };
	restore_power(run);
	faults_heal(run);
	empty_unlabelled_bays(run);
	mount_gather(run);
	mixed_say(run, "mount all disks");
	mixed_require(run, try_mount(run, &error), "%s", error.text);
}

static bool mount_some(struct mixed *run)
{
	struct error error = { "" };
	mixed_say(run, "mount what is there");
	if (!gather_some(run))
		return false;
	bool mounted = try_mount(run, &error);
	if (!mounted)
		mixed_note("    %s", error.text);
	return mounted;
}

void mount_again(struct mixed *run)
{
	if (!run->powerless)
		mixed_say(run, "unmount");
	unmount(run);
	restore_power(run);
	empty_unlabelled_bays(run);
	rack_free(&run->unplugged);
	run->troubled = true;
	if (!mount_some(run))
		mount_all(run);
	for_each_bay(bay, run) {
		enum disk_state state = bay_state(run, bay);
		run->tally->seen[SAW_DEGRADED_MOUNT] += state == DISK_MISSING;
	}
	if (run->powerless) {
		for_each_bay(bay, run)
			bay->was_current = false;
		mount_again(run);
	}
}

const struct mixed_step MOUNT_STEPS[] = { { 3, mount_again }, { 0 } };
