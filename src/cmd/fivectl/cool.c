/* fivectl cool: moves heat off the busiest disks. */
#include "fivectl.h"

const struct subcommand COOL = {
	.name = "cool",
	.arguments = "[DISK]",
	.summary = "move hot extents off the busiest disks",
	.details =
		"Moves the extents with the most heat for their size off DISK, or off every disk "
		"that is more than 1.1 times as hot as the mean. It also works with migration=off.",
	.most = 1,
	.options = PLANNED_JOB_OPTIONS,
	.run = run_disk_job,
};
