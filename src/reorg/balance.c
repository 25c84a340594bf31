/* Cooling and rebalancing by command: survey, plan, move, and again until the plan is empty. */
#include "internal.h"

#include <math.h>

/* Heat changes as we go, so a few plans must do. Space does not, and takes as many as it takes. */
enum { HEAT_ROUNDS = 4 };

static bool by_space(const struct job *job)
{
	return job->kind == JOB_ADD ||
	       (job->kind == JOB_REBALANCE && job->subject == REBALANCE_SPACE);
}

/*
 * Equal extents get unequal counts by luck. Moving the hottest then leaves behind just those that
 * were undercounted, and their disk stays too busy. So the part of the spread that chance explains
 * (a count of n has a variance of n) is taken out of the survey.
 */
static void discount_luck(struct survey *survey)
{
	static const double LEAST_VISITS = 3; /* fewer are not part of a steady load */
	double count = 0, sum = 0, squares = 0;
	vec_for_each(extent, &survey->extents) {
		double visits = extent->visits * survey->memory_seconds;
		if (visits >= LEAST_VISITS) {
			count++;
			sum += visits;
			squares += visits * visits;
		}
	}
	if (count < 2)
		return;
	double mean = sum / count, variance = (squares - sum * mean) / (count - 1);
	double luck = variance > mean ? mean / variance : 1;
	vec_for_each(extent, &survey->extents) {
		double visits = extent->visits * survey->memory_seconds;
		if (visits < LEAST_VISITS)
			continue;
		struct load load = extent->load;
		double change = luck * (mean - visits) / visits;
		load_add(&extent->load, &load, change);
		load_add(&survey->disks[extent->subject.extent.disk].load, &load, change);
	}
}

static int look(struct reorg *reorg, struct disk_set cold_disks, struct outlook **outlook)
{
	*outlook = outlook_create(reorg);
	int error = *outlook ? outlook_survey(reorg, *outlook, cold_disks) : -ENOMEM;
	if (!error)
		discount_luck(&(*outlook)->survey);
	return error;
}

static int make_plan(struct job *job, struct outlook **made)
{
	struct reorg *reorg = job->reorg;
	struct disk_set cold = by_space(job) ? disks_online(reorg) : (struct disk_set){ 0 };
	int error = look(reorg, cold, made);
	if (error)
		return error;
	struct outlook *outlook = *made;
	if (job->joining.usable) {
		struct array_view *array = &outlook->view.array;
		outlook->disks[job->new_disk] = job->joining;
		array->disk_count = (unsigned)max_u64(array->disk_count, job->new_disk + 1);
	}
	if (job->kind == JOB_COOL)
		return policy_cool(&outlook->view, job->disk, &outlook->plan);
	return policy_rebalance(&outlook->view,
				by_space(job) ? REBALANCE_SPACE : (enum rebalance_kind)job->subject,
				&outlook->plan);
}

int balance_step(struct job *job)
{
	bool sorts = job->kind == JOB_REBALANCE && job->subject == REBALANCE_SORT_PARTITION;
	uint64_t most_rounds = by_space(job) ? UINT64_MAX : sorts ? 1 : HEAT_ROUNDS;
	if (job->batch.error && !job->batch.moved)
		return job->batch.error;
	if (job->rounds >= most_rounds || (job->rounds && !job->batch.moved))
		return STEP_DONE;
	struct outlook *outlook;
	int error = make_plan(job, &outlook);
	if (!error)
		error = batch_add_plan(job, outlook);
	if (!error && by_space(job) && job->transfers.count)
		job->total_bytes =
			max_u64(job->total_bytes,
				job->done_bytes + policy_levelling_blocks(&outlook->view.array) *
							  BLOCK_BYTES);
	outlook_destroy(outlook);
	if (error)
		return error;
	job->rounds++;
	return job->transfers.count ? STEP_MORE : STEP_DONE;
}

/* ---- in words ---- */

struct balance {
	double busiest; /* times the mean, or zero without heat */
	double fullest, emptiest;
};

/* As the disks would be after the first `moves` of the plan. */
static struct balance balance_after(const struct outlook *outlook, size_t moves)
{
	const struct array_view *array = &outlook->view.array;
	double heat[MAX_DISKS], free_blocks[MAX_DISKS], sum = 0, count = 0;
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		heat[disk] = outlook->survey.disks[disk].load.accesses;
		free_blocks[disk] = (double)array->disks[disk].free_blocks;
	}
	for (size_t i = 0; i < moves; i++) {
		const struct planned_move *move = &outlook->plan.moves.at[i];
		unsigned from = move->subject.extent.disk;
		vec_for_each(extent, &outlook->survey.extents) {
			if (same_extent(extent->subject.extent, move->subject.extent)) {
				heat[from] -= extent->load.accesses;
				heat[move->to] += extent->load.accesses;
			}
		}
		free_blocks[from] += (double)planned_blocks(move);
		free_blocks[move->to] -= (double)planned_blocks(move);
	}
	struct balance balance = { .emptiest = 1 };
	for (unsigned disk = 0; disk < array->disk_count; disk++) {
		if (!array->disks[disk].usable || !array->disks[disk].blocks)
			continue;
		double full = 1 - free_blocks[disk] / (double)array->disks[disk].blocks;
		balance.fullest = fmax(balance.fullest, full);
		balance.emptiest = fmin(balance.emptiest, full);
		balance.busiest = fmax(balance.busiest, heat[disk]);
		sum += heat[disk];
		count++;
	}
	balance.busiest = sum > 0 ? balance.busiest * count / sum : 0;
	return balance;
}

static void describe_gain(const struct job *job, const struct outlook *outlook, struct dry_run *run)
{
	struct balance now = balance_after(outlook, 0);
	struct balance then = balance_after(outlook, outlook->plan.moves.count);
	if (by_space(job) && !run->move_count)
		dry_run_gain(run, "none: the disks are %.0f to %.0f %% full", 100 * now.emptiest,
			     100 * now.fullest);
	else if (run->move_count > outlook->plan.moves.count)
		dry_run_gain(run,
			     "the disks, now %.0f-%.0f %% full, are levelled in several rounds; "
			     "the totals are estimates",
			     100 * now.emptiest, 100 * now.fullest);
	else if (by_space(job))
		dry_run_gain(run, "the disks go from %.0f-%.0f %% full to %.0f-%.0f %%",
			     100 * now.emptiest, 100 * now.fullest, 100 * then.emptiest,
			     100 * then.fullest);
	else if (now.busiest <= 0)
		dry_run_gain(run, "none: no request has reached a disk lately");
	else if (!run->move_count)
		dry_run_gain(run, "none: the busiest disk has %.2f times the mean heat",
			     now.busiest);
	else
		dry_run_gain(run, "the busiest disk goes from %.2f to %.2f times the mean heat",
			     now.busiest, then.busiest);
}

/* A survey is a sample of the cold extents. If it was not all, later rounds are like the first. */
static void add_later_rounds(const struct outlook *outlook, struct dry_run *run)
{
	if (!run->bytes || outlook->survey.extents.count < MOST_COLD)
		return;
	double times = (double)(policy_levelling_blocks(&outlook->view.array) * BLOCK_BYTES) /
		       (double)run->bytes;
	if (times <= 1)
		return;
	run->move_count = (uint64_t)(times * (double)run->move_count);
	run->bytes = (uint64_t)(times * (double)run->bytes);
	run->cost_ms *= times;
}

int balance_dry_run(struct job *job, struct dry_run *run)
{
	struct outlook *outlook;
	int error = make_plan(job, &outlook);
	for (size_t i = 0; !error && i < outlook->plan.moves.count; i++) {
		const struct planned_move *move = &outlook->plan.moves.at[i];
		error = dry_run_add(run, (struct move_report){
						 .inode = move->subject.inode,
						 .offset = move->subject.first_block * BLOCK_BYTES,
						 .from = (int)move->subject.extent.disk,
						 .to = (int)move->to,
						 .bytes = planned_blocks(move) * BLOCK_BYTES,
						 .cost_ms = move->cost_ms,
						 .benefit_ms = move->benefit_ms,
					 });
	}
	if (!error && by_space(job))
		add_later_rounds(outlook, run);
	if (!error)
		describe_gain(job, outlook, run);
	outlook_destroy(outlook);
	return error;
}

static int conclude(struct job *job)
{
	struct outlook *outlook;
	int error = look(job->reorg, (struct disk_set){ 0 }, &outlook);
	struct balance now = error ? (struct balance){ 0 } : balance_after(outlook, 0);
	outlook_destroy(outlook);
	struct size_text moved =
		job->moved_bytes ? size_format(job->moved_bytes) : (struct size_text){ "nothing" };
	if (error)
		return error;
	if (by_space(job))
		return job_done(job, "moved %s; the disks are %.0f to %.0f %% full", moved.text,
				100 * now.emptiest, 100 * now.fullest);
	if (now.busiest <= 0)
		return job_done(job, "moved %s: no request has reached a disk lately", moved.text);
	return job_done(job, "moved %s; the busiest disk has %.2f times the mean heat", moved.text,
			now.busiest);
}

static int command_step(struct job *job)
{
	int result = balance_step(job);
	return result == STEP_DONE ? conclude(job) : result;
}

static int prepare_rebalance(struct job *job, UNUSED const struct job_request *request,
			     struct error *error)
{
	if (job->subject <= REBALANCE_SORT_PARTITION)
		return 0;
	return fail(error, -EINVAL, "a rebalance goes by space, heat or sort-partition");
}

const struct job_type cool_job = { .urgency = URGENCY_HIGH,
				   .prepare = prepare_for_online_disk,
				   .step = command_step,
				   .dry_run = balance_dry_run };

const struct job_type rebalance_job = { .urgency = URGENCY_HIGH,
					.prepare = prepare_rebalance,
					.step = command_step,
					.dry_run = balance_dry_run };
