/* fivectl grow: uses the room that a device has gained. */
#include "fivectl.h"

const struct subcommand GROW = {
	.name = "grow",
	.arguments = "[DISK]",
	.summary = "use the room that a device has gained",
	.details = "Takes in the growth of DISK, or of every member, after its partition, volume "
		   "or image file was made larger.",
	.most = 1,
	.options = TAKES(BACKGROUND),
	.run = run_disk_job,
};
