/* Requests that start, plan, watch and steer background work. */
#include "server.h"

#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

/* Short, because it sets the pace of progress bars and holds up an unmount. */
static const uint64_t JOB_WAIT = 200 * MILLISECOND;
static const uint64_t CANCEL_WAIT = 5 * SECOND;

static const char *const REBALANCE_NAMES[] = {
	[REBALANCE_SPACE] = "space",
	[REBALANCE_HEAT] = "heat",
	[REBALANCE_SORT_PARTITION] = "sort-partition",
};

static int read_job(struct call *call, struct job_request *job)
{
	struct json_object *request = call->request;
	*job = (struct job_request){
		.kind = JOB_COOL,
		.inode = message_count(request, "inode"),
		.device = message_text(request, "device"),
		.force = message_flag(request, "force"),
		.accept_loss = message_flag(request, "accept_loss"),
	};
	while (strcmp(job_kind_name(job->kind), message_text(request, "kind")) != 0)
		if (++job->kind == JOB_KINDS)
			return fail(&call->error, -EINVAL, "there is no such kind of job");
	const char *by = message_text(request, "by");
	while (*by && strcasecmp(REBALANCE_NAMES[job->rebalance], by) != 0)
		if (++job->rebalance == COUNT_OF(REBALANCE_NAMES))
			return fail(&call->error, -EINVAL,
				    "--by takes space, heat or sort-partition");
	return call_disk(call, &job->disk);
}

static void put_disk(struct json_object *entry, const char *key, int disk)
{
	if (disk != ALL_DISKS)
		message_put_count(entry, key, disk);
}

/* Its second line is the next step. */
static void put_outcome(struct json_object *entry, struct error outcome)
{
	char *rest = outcome.text;
	message_put_text(entry, "outcome", strsep(&rest, "\n"));
	if (rest)
		message_put_text(entry, "advice", rest);
}

/* A title or an outcome may name a file, so other users get neither. */
static void put_job(struct call *call, struct json_object *entry, const struct job_status *job)
{
	message_put_count(entry, "id", job->id);
	message_put_text(entry, "kind", job_kind_name(job->kind));
	message_put_text(entry, "title", call->admin ? job->title : job_kind_name(job->kind));
	message_put_text(entry, "state", job_state_name(job->state));
	message_put_flag(entry, "ended", job_ended(job->state));
	message_put_flag(entry, "automatic", job->automatic);
	put_disk(entry, "disk", job->disk);
	put_disk(entry, "new_disk", job->new_disk);
	message_put_count(entry, "started", job->started);
	message_put_count(entry, "done_bytes", job->done_bytes);
	message_put_count(entry, "total_bytes", job->total_bytes);
	message_put_count(entry, "repaired_bytes", job->repaired_blocks * BLOCK_BYTES);
	message_put_count(entry, "lost_bytes", job->lost_blocks * BLOCK_BYTES);
	if (call->admin && job_ended(job->state))
		put_outcome(entry, job->outcome);
}

static void put_move(struct json_object *entry, const struct move_report *move)
{
	message_put_count(entry, "inode", move->inode);
	message_put_count(entry, "offset", move->offset);
	put_disk(entry, "from", move->from);
	put_disk(entry, "to", move->to);
	message_put_count(entry, "bytes", move->bytes);
	message_put_real(entry, "cost_ms", move->cost_ms);
	message_put_real(entry, "benefit_ms", move->benefit_ms);
}

void put_background(struct call *call)
{
	struct reorg_status status;
	reorg_status(call->daemon->reorg, &status);
	message_put_count(call->result, "moved_bytes", status.moved_bytes);
	message_put_count(call->result, "moves", status.moves);
	message_put_flag(call->result, "paused", status.paused);
	struct json_object *list = message_put_list(call->result, "moving");
	for (unsigned i = 0; i < status.moves_under_way; i++) {
		struct json_object *entry = message_add_entry(list);
		put_move(entry, &status.under_way[i]);
		message_put_count(entry, "done_bytes", status.under_way[i].done_bytes);
	}

	struct job_status jobs[MAX_JOBS];
	size_t count = reorg_jobs(call->daemon->reorg, jobs);
	list = message_put_list(call->result, "jobs");
	for (size_t i = 0; i < count; i++)
		put_job(call, message_add_entry(list), &jobs[i]);
}

int serve_jobs(struct call *call)
{
	put_background(call);
	return 0;
}

static int report_job(struct call *call, uint64_t id, uint64_t wait)
{
	struct job_status job;
	int err = reorg_job(call->daemon->reorg, id, wait, &job);
	if (err)
		return fail(&call->error, err,
			    "there is no job %" PRIu64 "\nlist them: fivectl jobs", id);
	put_job(call, call->result, &job);
	return 0;
}

int serve_job(struct call *call)
{
	return report_job(call, message_count(call->request, "id"),
			  message_flag(call->request, "wait") ? JOB_WAIT : 0);
}

int serve_submit(struct call *call)
{
	struct job_request job;
	uint64_t id;
	int err = read_job(call, &job);
	if (err)
		return err;
	err = reorg_submit(call->daemon->reorg, &job, &id, &call->error);
	return err ? err : report_job(call, id, 0);
}

int serve_plan(struct call *call)
{
	struct job_request job;
	struct dry_run run = { 0 };
	int err = read_job(call, &job);
	if (!err)
		err = reorg_dry_run(call->daemon->reorg, &job, &run, &call->error);
	vec_for_each(move, &run.moves) {
		if (err)
			break;
		struct json_object *item = message_new();
		put_move(item, move);
		call_put_file(call, item, move->inode);
		err = call_send_item(call, item);
	}
	free(run.moves.at);
	message_put_count(call->result, "move_count", run.move_count);
	message_put_count(call->result, "bytes", run.bytes);
	message_put_real(call->result, "cost_ms", run.cost_ms);
	message_put_real(call->result, "benefit_ms", run.benefit_ms);
	message_put_text(call->result, "gain", run.gain);
	return err;
}

static int steer(struct call *call, int (*action)(struct reorg *, uint64_t, struct error *))
{
	int err = action(call->daemon->reorg, message_count(call->request, "id"), &call->error);
	return err ? err : serve_jobs(call);
}

int serve_pause(struct call *call)
{
	return steer(call, reorg_pause);
}

int serve_resume(struct call *call)
{
	return steer(call, reorg_resume);
}

/* A job ends only once the thread has let go of it, and the answer should show that. */
static int cancel_and_wait(struct reorg *reorg, uint64_t id, struct error *error)
{
	struct job_status jobs[MAX_JOBS];
	size_t count = reorg_jobs(reorg, jobs);
	int err = reorg_cancel(reorg, id, error);
	uint64_t deadline = clock_now() + CANCEL_WAIT;
	for (size_t i = 0; !err && i < count; i++)
		if (id == ALL_JOBS || id == jobs[i].id)
			reorg_job(reorg, jobs[i].id, deadline - min_u64(deadline, clock_now()),
				  &jobs[i]);
	return err;
}

int serve_cancel(struct call *call)
{
	return steer(call, cancel_and_wait);
}
