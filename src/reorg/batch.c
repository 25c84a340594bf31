/* A job's batch of transfers: which may go on now, and the workers that share them. */
#include "internal.h"

/* Workers take no new piece after this long, so that the thread can see to other jobs. */
static const uint64_t TURN = SECOND;
/* Two pieces keep a disk busy: one is read while the other is written. */
enum { DISK_LOAD_BLOCKS = 2 * PIECE_BLOCKS, LOOKAHEAD = 512 };

int batch_add_move(struct job *job, const struct heat_subject *subject, struct space_request to)
{
	struct transfer transfer = { .kind = TRANSFER_MOVE,
				     .inode = subject->inode,
				     .block = subject->first_block,
				     .first_block = subject->first_block,
				     .end_block = subject->first_block + 1,
				     .from = subject->extent,
				     .to = to,
				     .blocks = subject->extent.blocks };
	disk_set_add(&transfer.disks, to.disk);
	if (disk_answers(pool_state(job->reorg->pool, subject->extent.disk)))
		disk_set_add(&transfer.disks, subject->extent.disk);
	return vec_push(&job->transfers, transfer);
}

int batch_add_reshape(struct job *job, uint64_t inode, uint64_t first_block, uint64_t end_block,
		      uint64_t blocks, enum reshape_kind kind)
{
	return vec_push(&job->transfers, (struct transfer){ .kind = TRANSFER_RESHAPE,
							    .inode = inode,
							    .block = first_block,
							    .first_block = first_block,
							    .end_block = end_block,
							    .reshape = kind,
							    .blocks = blocks,
							    .disks = disks_online(job->reorg) });
}

struct transfer *batch_last(struct job *job)
{
	return job->transfers.count ? &job->transfers.at[job->transfers.count - 1] : NULL;
}

bool batch_ended(const struct job *job)
{
	return job->first_unended >= job->transfers.count;
}

/* ---- choosing: with the lock held ---- */

/* Verifying has a disk to itself, and so reads it in order. */
static uint64_t weight(const struct transfer *transfer)
{
	return transfer->kind >= TRANSFER_VERIFY ? DISK_LOAD_BLOCKS
						 : min_u64(transfer->blocks, PIECE_BLOCKS);
}

static bool overlap(const struct transfer *a, const struct transfer *b)
{
	return a->inode == b->inode && a->first_block < b->end_block &&
	       b->first_block < a->end_block;
}

static bool may_open(const struct job *job, const struct transfer *transfer)
{
	for (unsigned i = 0; i < MAX_OPEN_TRANSFERS; i++)
		if (job->open[i] && overlap(job->open[i], transfer))
			return false;
	disk_set_for_each(disk, &transfer->disks) {
		uint64_t load = weight(transfer);
		for (unsigned i = 0; i < MAX_OPEN_TRANSFERS; i++)
			if (job->open[i] && disk_set_has(&job->open[i]->disks, disk))
				load += weight(job->open[i]);
		if (load > DISK_LOAD_BLOCKS)
			return false;
	}
	return true;
}

struct choice {
	struct transfer *transfer; /* the first that is due, or else the soonest */
	unsigned slot;
	uint64_t due;
};

static bool consider(const struct job *job, struct transfer *transfer, unsigned slot, uint64_t now,
		     struct choice *choice)
{
	uint64_t due = pace_due(job, transfer);
	if (due < choice->due)
		*choice = (struct choice){ transfer, slot, due };
	return due <= now;
}

static struct choice choose(const struct job *job, uint64_t now)
{
	struct choice choice = { .due = NEVER };
	unsigned vacant = MAX_OPEN_TRANSFERS;
	for (unsigned slot = 0; slot < MAX_OPEN_TRANSFERS; slot++) {
		if (!job->open[slot])
			vacant = slot;
		else if (job->open[slot]->state == TRANSFER_OPEN &&
			 consider(job, job->open[slot], slot, now, &choice))
			return choice;
	}
	size_t seen = 0;
	for (size_t i = job->first_unended;
	     vacant < MAX_OPEN_TRANSFERS && i < job->transfers.count && seen < LOOKAHEAD; i++) {
		struct transfer *transfer = &job->transfers.at[i];
		if (transfer->state != TRANSFER_WAITING)
			continue;
		seen++;
		if (may_open(job, transfer) && consider(job, transfer, vacant, now, &choice))
			break;
	}
	return choice;
}

uint64_t batch_due(const struct job *job)
{
	struct choice choice = choose(job, clock_now());
	return choice.transfer ? choice.due : 0; /* only starved ones are left */
}

/* ---- the workers ---- */

struct turn {
	struct job *job;
	uint64_t deadline;
	unsigned working, active; /* workers, and those of them that are in a piece */
	bool over, short_of_memory;
	pthread_cond_t progress;
};

struct helper {
	struct task task;
	struct turn *turn;
};

static void pass_ended(struct job *job)
{
	while (!batch_ended(job) && job->transfers.at[job->first_unended].state == TRANSFER_ENDED)
		job->first_unended++;
}

static struct move_report report_of(const struct transfer *transfer)
{
	bool move = transfer->kind == TRANSFER_MOVE;
	return (struct move_report){
		.inode = transfer->inode,
		.offset = transfer->block * BLOCK_BYTES,
		.from = move ? (int)transfer->from.disk : ALL_DISKS,
		.to = move ? (int)transfer->to.disk : ALL_DISKS,
		.bytes = max_u64(transfer->blocks, transfer->done_blocks) * BLOCK_BYTES,
		.done_bytes = transfer->done_blocks * BLOCK_BYTES,
		.cost_ms = transfer->cost_ms,
		.benefit_ms = transfer->benefit_ms,
	};
}

static void put_back(struct turn *turn, struct choice choice, int result)
{
	struct job *job = turn->job;
	struct transfer *transfer = choice.transfer;
	if (result == STEP_MORE) {
		transfer->state = TRANSFER_OPEN;
		job->reports[choice.slot] = report_of(transfer);
		return;
	}
	job->open[choice.slot] = NULL;
	if (result == -ENOMEM) {
		transfer->state = TRANSFER_WAITING;
		turn->over = turn->short_of_memory = true;
	} else if (result == -ENOSPC && !transfer->starved) {
		transfer->state = TRANSFER_STARVED;
		transfer->starved = true;
	} else {
		transfer->state = TRANSFER_ENDED;
		transfer->result = result;
		if (transfer->blocks > transfer->done_blocks && (!result || result == -ESTALE))
			job->done_bytes += (transfer->blocks - transfer->done_blocks) * BLOCK_BYTES;
		pass_ended(job);
	}
}

static void do_piece(struct turn *turn, struct choice choice, uint64_t now)
{
	struct job *job = turn->job;
	struct piece piece = { .most_blocks = pace_piece_blocks(job, choice.transfer) };
	choice.transfer->state = TRANSFER_TAKEN;
	job->open[choice.slot] = choice.transfer;
	job->reports[choice.slot] = report_of(choice.transfer);
	turn->active++;
	pthread_mutex_unlock(&job->reorg->lock);
	int result = transfer_advance(job, choice.transfer, &piece);
	pthread_mutex_lock(&job->reorg->lock);
	turn->active--;
	pace_charge(job, choice.transfer, &piece, now);
	put_back(turn, choice, result);
	turn->over |= !job->reorg->threads;
}

static bool must_stop(const struct turn *turn, uint64_t now)
{
	const struct job *job = turn->job;
	return turn->over || now >= turn->deadline || job->reorg->stopping || job->cancelled ||
	       job_held(job) ||
	       (job->reorg->writers_waiting && job->urgency != URGENCY_BLOCKING &&
		now >= turn->deadline - TURN * 9 / 10);
}

/* The turn lasts while any worker has a piece: the end of that one may let another begin. */
static void work(struct task *task)
{
	struct turn *turn = CONTAINER_OF(task, struct helper, task)->turn;
	struct reorg *reorg = turn->job->reorg;
	in_background = true;
	pthread_mutex_lock(&reorg->lock);
	for (uint64_t now; !must_stop(turn, now = clock_now());) {
		struct choice choice = choose(turn->job, now);
		if (choice.transfer && choice.due <= now) {
			do_piece(turn, choice, now);
			pthread_cond_broadcast(&turn->progress);
		} else if (turn->active) {
			cond_wait_for(&turn->progress, &reorg->lock,
				      min_u64(choice.due, turn->deadline) - now);
		} else {
			break;
		}
	}
	turn->working--;
	pthread_cond_broadcast(&turn->progress);
	pthread_mutex_unlock(&reorg->lock);
}

void batch_settle(struct reorg *reorg)
{
	/* If this fails the space stays deferred, for the next settling or the next mount. */
	if (atomic_exchange(&reorg->unsettled, false))
		space_settle(reorg->space);
}

/* Once all others have ended, the room that they left may be enough. */
static void feed_starved(struct job *job)
{
	for (size_t i = job->first_unended; i < job->transfers.count; i++)
		if (job->transfers.at[i].state != TRANSFER_STARVED &&
		    job->transfers.at[i].state != TRANSFER_ENDED)
			return;
	if (!batch_ended(job))
		job->reorg->unsettled = true;
	batch_settle(job->reorg);
	for (size_t i = job->first_unended; i < job->transfers.count; i++)
		if (job->transfers.at[i].state == TRANSFER_STARVED)
			job->transfers.at[i].state = TRANSFER_WAITING;
}

void batch_advance(struct job *job)
{
	struct reorg *reorg = job->reorg;
	struct helper helpers[MAX_OPEN_TRANSFERS];
	size_t left = job->transfers.count - job->first_unended;
	unsigned count = reorg->threads ? (unsigned)min_u64(left, MAX_OPEN_TRANSFERS) : 1;
	struct turn turn = { .job = job, .deadline = clock_now() + TURN, .working = count };
	cond_init(&turn.progress);
	for (unsigned i = 0; i < count; i++) {
		helpers[i] = (struct helper){ .task.run = work, .turn = &turn };
		workers_add(reorg->workers, &helpers[i].task);
	}
	pthread_mutex_lock(&reorg->lock);
	while (turn.working)
		pthread_cond_wait(&turn.progress, &reorg->lock);
	pthread_mutex_unlock(&reorg->lock);
	pthread_cond_destroy(&turn.progress);
	if (turn.short_of_memory)
		job_back_off(job);
	feed_starved(job);
}

/* ---- between turns ---- */

static void count_result(struct tally *tally, const struct transfer *transfer)
{
	tally->moved += transfer->moves;
	if (transfer->result == -ESTALE || transfer->result == -EBUSY) {
		tally->overtaken++;
	} else if (transfer->result == -ENOSPC) {
		tally->no_room++;
	} else if (transfer->result == -ENXIO) {
		tally->unreachable++;
	} else if (transfer->result && transfer->result != -ECANCELED) {
		tally->failed++;
		tally->error = transfer->result;
	}
}

void batch_collect(struct job *job)
{
	job->batch = (struct tally){ 0 };
	vec_for_each(transfer, &job->transfers) {
		count_result(&job->batch, transfer);
		count_result(&job->pass, transfer);
		if (job->type->landed)
			job->type->landed(job, transfer);
	}
	job->transfers.count = job->first_unended = 0;
	batch_settle(job->reorg);
}

void batch_rewind(struct job *job)
{
	for (unsigned slot = 0; slot < MAX_OPEN_TRANSFERS; slot++) {
		struct transfer *transfer = job->open[slot];
		if (!transfer)
			continue;
		transfer_rewind(job, transfer);
		pthread_mutex_lock(&job->reorg->lock);
		transfer->state = TRANSFER_WAITING;
		job->open[slot] = NULL;
		pthread_mutex_unlock(&job->reorg->lock);
	}
}

void batch_drop_waiting(struct job *job)
{
	vec_for_each(transfer, &job->transfers) {
		if (transfer->state == TRANSFER_WAITING || transfer->state == TRANSFER_STARVED) {
			transfer->state = TRANSFER_ENDED;
			transfer->result = -ECANCELED;
		}
	}
	pass_ended(job);
}
