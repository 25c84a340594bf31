/* fivectl rebuild: makes lost copies anew. */
#include "fivectl.h"

const struct subcommand REBUILD = {
	.name = "rebuild",
	.arguments = "",
	.summary = "make lost copies anew, without the delay",
	.details = "Makes the copies that were on missing and failed disks anew on the others, "
		   "without waiting for the rebuild delay.",
	.options = TAKES(BACKGROUND),
	.run = run_disk_job,
};
