/* The dry run of remove and replace: all that lies on the disk, which prepare has found room for.
 */
#include "internal.h"

int drain_dry_run(struct job *job, struct dry_run *run)
{
	struct speed speed = pool_speed(job->reorg->pool, (unsigned)job->disk);
	struct heat_subject next;
	int error;
	for (uint64_t from = 0;
	     !(error = next_subject(job->reorg, (unsigned)job->disk, from, &next));
	     from = next.extent.start + 1) {
		uint64_t bytes = next.extent.blocks * BLOCK_BYTES;
		struct move_report move = {
			.inode = next.inode,
			.offset = next.first_block * BLOCK_BYTES,
			.from = job->disk,
			.to = job->new_disk,
			.bytes = bytes,
			.cost_ms = 2 * 1000 * policy_access_seconds(&speed, (double)bytes, 1),
		};
		if ((error = dry_run_add(run, move)))
			break;
	}
	if (job->kind == JOB_REPLACE)
		dry_run_gain(run, "the device joins as disk %d, with %s; then disk %d leaves",
			     job->new_disk, BLOCKS_TEXT(job->joining.blocks), job->disk);
	else
		dry_run_gain(run, "the other disks have room for all of it; then disk %d leaves",
			     job->disk);
	return error == -ENOENT ? 0 : error;
}
