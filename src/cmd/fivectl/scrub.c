/* fivectl scrub: verifies and repairs. */
#include "fivectl.h"

const struct subcommand SCRUB = {
	.name = "scrub",
	.arguments = "[DISK]",
	.summary = "verify everything, and repair from copies",
	.details = "Reads all that DISK or the array holds, checks it against its checksums, and "
		   "rewrites what is bad from another copy. Exits with 3 if something is lost; "
		   "fivectl damaged lists it.",
	.most = 1,
	.options = TAKES(BACKGROUND),
	.run = run_disk_job,
};
