/* Repair that has run out of room: it stops trying, and starts again when enough has been freed. */
#include "internal.h"

/* Deleting wakes nobody, so the counters in memory are looked at this often. */
static const uint64_t LOOK_EVERY = 5 * SECOND;
/* A try walks much metadata, so it waits for all that it lacks, or this share of the array. */
enum { WORTH_A_TRY_SHARE = 64 };

bool job_is_out_of_room(const struct job *job)
{
	return job->pass.no_room && !job->batch.moved && !fs_repair_room(job->reorg->fs);
}

void room_await(struct reorg *reorg, uint64_t lacking_blocks)
{
	uint64_t blocks = 0;
	for (unsigned disk = 0; disk < pool_disk_limit(reorg->pool); disk++)
		blocks += pool_disk_blocks(reorg->pool, disk);
	uint64_t awaited = max_u64(min_u64(lacking_blocks, blocks / WORTH_A_TRY_SHARE), 1);
	if (!reorg->room_awaited || awaited < reorg->room_awaited)
		reorg->room_awaited = awaited;
	reorg->least_room = space_capacity(reorg->space, 1);
}

uint64_t room_review(struct reorg *reorg)
{
	if (!reorg->room_awaited)
		return NEVER;
	uint64_t room = space_capacity(reorg->space, 1);
	reorg->least_room = min_u64(reorg->least_room, room);
	if (room - reorg->least_room < reorg->room_awaited)
		return clock_now() + LOOK_EVERY;
	reorg->room_awaited = 0;
	reorg->retry_healing = true;
	return NEVER;
}
