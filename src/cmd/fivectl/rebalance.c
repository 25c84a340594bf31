/* fivectl rebalance: evens out the disks. */
#include "fivectl.h"

const struct subcommand REBALANCE = {
	.name = "rebalance",
	.arguments = "",
	.summary = "even out the disks' space or heat",
	.details = "Moves extents until the disks are equally full, or equally busy. Sort "
		   "Partition also keeps extents with like service times together, so that short "
		   "requests do not wait behind long ones.",
	.options = PLANNED_JOB_OPTIONS | TAKES(BY),
	.run = run_disk_job,
};
