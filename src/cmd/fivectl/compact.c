/* fivectl compact: gathers free space. */
#include "fivectl.h"

const struct subcommand COMPACT = {
	.name = "compact",
	.arguments = "[DISK]",
	.summary = "gather free space into long extents",
	.details = "Moves extents within DISK, or within each disk, so that its free space comes "
		   "together.",
	.most = 1,
	.options = PLANNED_JOB_OPTIONS,
	.run = run_disk_job,
};
