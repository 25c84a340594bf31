/* fivectl remove: empties a disk and lets it go. */
#include "fivectl.h"

const struct subcommand REMOVE = {
	.name = "remove",
	.arguments = "DISK",
	.summary = "empty a disk, and let it go",
	.details = "Moves all that a disk holds to the others, and takes it out of the array. DISK "
		   "is an id or a path. It refuses beforehand if the data would not fit, or its "
		   "copies could not be kept apart.",
	.least = 1,
	.most = 1,
	.options = TAKES(ACCEPT_LOSS) | PLANNED_JOB_OPTIONS,
	.run = run_disk_job,
};
