/*
 * How fast background work may go: the rate limit, and yielding to programs.
 *
 * After each piece a disk that programs are using rests for a multiple of the time that the piece
 * should have taken on it. That time comes from the speed model and not from the clock, which would
 * also count the wait in the disk's queue, and so punish work on a busy disk twice.
 */
#include "internal.h"

/* The share of a contended disk's time, by urgency. */
static const double SHARE[URGENCIES] = { 0.06, 0.5, 1 };
/* A disk is idle this long after a program's last request, and contended from this busy on. */
static const uint64_t IDLE_AFTER = SECOND;
static const double CONTENDED = 0.1;
/* Smaller pieces keep a program's request from waiting long behind one. */
enum { YIELDING_PIECE_BLOCKS = MIB / BLOCK_BYTES, LEAST_PIECE_BLOCKS = 16 };

/* From 0, for a disk that no program wants, to 1. */
static double contention(struct reorg *reorg, unsigned disk, struct speed *speed)
{
	struct disk_status status;
	pool_status(reorg->pool, disk, &status);
	*speed = status.speed;
	if (!reorg->threads || !status.last_program_io ||
	    status.last_program_io + IDLE_AFTER < clock_now())
		return 0;
	return status.busy < CONTENDED ? status.busy / CONTENDED : 1;
}

uint64_t pace_due(const struct job *job, const struct transfer *transfer)
{
	if (job->urgency == URGENCY_BLOCKING)
		return 0;
	uint64_t due = job->reorg->rate_due;
	disk_set_for_each(disk, &transfer->disks)
		due = max_u64(due, job->reorg->disk_due[job->urgency][disk]);
	return due;
}

uint64_t pace_piece_blocks(const struct job *job, const struct transfer *transfer)
{
	struct reorg *reorg = job->reorg;
	uint64_t blocks = reorg->threads ? PIECE_BLOCKS : YIELDING_PIECE_BLOCKS;
	if (job->urgency == URGENCY_BLOCKING)
		return blocks;
	struct speed speed;
	disk_set_for_each(disk, &transfer->disks)
		if (contention(reorg, disk, &speed) > 0)
			blocks = YIELDING_PIECE_BLOCKS;
	/* All open transfers may start a piece at once, and together stay within a second. */
	uint64_t rate = reorg->move_rate;
	if (rate)
		blocks = min_u64(blocks, rate / BLOCK_BYTES / MAX_OPEN_TRANSFERS);
	return max_u64(blocks, LEAST_PIECE_BLOCKS);
}

static void postpone(uint64_t *due, uint64_t started, double seconds)
{
	*due = max_u64(*due, started) + (uint64_t)(seconds * SECOND);
}

void pace_charge(const struct job *job, const struct transfer *transfer, const struct piece *piece,
		 uint64_t started)
{
	struct reorg *reorg = job->reorg;
	if (job->urgency == URGENCY_BLOCKING || !piece->blocks)
		return;
	double bytes = (double)(piece->blocks * BLOCK_BYTES), seeks = (double)piece->seeks;
	uint64_t rate = reorg->move_rate;
	if (rate)
		postpone(&reorg->rate_due, started, bytes / (double)rate);
	if (transfer->kind == TRANSFER_RESHAPE) /* read from some of them, and written to some */
		bytes = 2 * bytes / disk_set_count(&transfer->disks);
	disk_set_for_each(disk, &transfer->disks) {
		struct speed speed;
		double wanted = contention(reorg, disk, &speed);
		if (wanted <= 0 || speed.bytes_per_second <= 0)
			continue;
		/* One more positioning: the program's, back to where it was. */
		double seconds =
			(seeks + 1) * speed.position_seconds + bytes / speed.bytes_per_second;
		postpone(&reorg->disk_due[job->urgency][disk], started,
			 seconds * wanted / SHARE[job->urgency]);
	}
}
