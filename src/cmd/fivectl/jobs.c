/* fivectl jobs: background work, present and recent. */
#include "fivectl.h"

#include <inttypes.h>
#include <math.h>

uint64_t job_argument(const struct invocation *call)
{
	uint64_t id = ALL_JOBS;
	if (call->count && (!parse_count(call->arguments[0], &id) || id == ALL_JOBS))
		die(EXIT_USAGE,
		    "%s is neither a mount point nor a job's number\nlist them: fivectl jobs",
		    shown(call->arguments[0]));
	return id;
}

struct json_object *steer_jobs(struct invocation *call)
{
	uint64_t id = job_argument(call);
	struct json_object *request = new_request(call, call->command->name);
	message_put_count(request, "id", id);
	return ask(call, request, CONTROL_FOREVER, NULL);
}

static void add_job(struct table *table, struct json_object *job)
{
	const char *state = message_text(job, "state");
	double progress = job_progress(job);
	table_cell(table, PLAIN, "%" PRIu64, message_count(job, "id"));
	table_cell(table, colour_of_state(state), "%s", state);
	table_cell(table, PLAIN, "%s %3.0f%%", format_bar(progress, 10).text,
		   floor(100 * progress));
	table_cell(table, PLAIN, "%s", format_size(job, "done_bytes").text);
	table_cell(table, PLAIN, "%s%s", message_text(job, "title"),
		   message_flag(job, "automatic") ? " (automatic)" : "");
}

static bool is_wanted(struct json_object *job, uint64_t id, bool ended_too)
{
	return (id == ALL_JOBS || id == message_count(job, "id")) &&
	       (ended_too || !message_flag(job, "ended"));
}

static size_t count_jobs(struct json_object *answer, uint64_t id, bool ended_too)
{
	size_t count = 0;
	message_for_each(job, message_get(answer, "jobs"))
		count += is_wanted(job, id, ended_too);
	return count;
}

static void print_table(struct json_object *answer, uint64_t id, bool ended_too)
{
	struct table table =
		table_new((const char *[]){ ">JOB", "STATE", "PROGRESS", ">DONE", "WORK", NULL });
	message_for_each(job, message_get(answer, "jobs"))
		if (is_wanted(job, id, ended_too))
			add_job(&table, job);
	table_print(&table);
}

static void print_pause(struct json_object *answer)
{
	if (message_flag(answer, "paused"))
		printf("\n%sAll background work is paused%s until: %s\n", paint(YELLOW),
		       paint(PLAIN), advice_completed("fivectl resume"));
}

void print_active_jobs(struct json_object *answer)
{
	if (count_jobs(answer, ALL_JOBS, false)) {
		putchar('\n');
		print_table(answer, ALL_JOBS, false);
	}
	print_pause(answer);
}

static void print_outcome(struct json_object *job, uint64_t id)
{
	char label[32];
	if (!is_wanted(job, id, true) || !*message_text(job, "outcome"))
		return;
	snprintf(label, sizeof(label), "job %" PRIu64 ": ", message_count(job, "id"));
	print_wrapped(label, message_text(job, "outcome"));
	if (*message_text(job, "advice"))
		print_advice("", message_text(job, "advice"));
}

void print_jobs(const struct invocation *call, struct json_object *answer)
{
	uint64_t id = job_argument(call);
	if (count_jobs(answer, id, true))
		print_table(answer, id, true);
	else
		puts("no jobs");
	if (count_jobs(answer, id, true) > count_jobs(answer, id, false))
		putchar('\n');
	message_for_each(job, message_get(answer, "jobs"))
		print_outcome(job, id);
	print_pause(answer);
}

/* Also those that start meanwhile, as a rebuild may after a catch-up. */
static enum exit_status follow_all(struct invocation *call)
{
	enum exit_status worst = EXIT_DONE;
	for (;;) {
		struct json_object *answer = ask(call, new_request(call, "jobs"), PROMPTLY, NULL);
		uint64_t id = ALL_JOBS;
		message_for_each(job, message_get(answer, "jobs"))
			if (id == ALL_JOBS && !message_flag(job, "ended"))
				id = message_count(job, "id");
		if (id == ALL_JOBS)
			return worst;
		worst = max_u64(worst, follow_job(call, id));
		if (interrupted)
			return EXIT_INTERRUPTED;
	}
}

static enum exit_status run(struct invocation *call)
{
	uint64_t id = job_argument(call);
	if (call->options[OPTION_WAIT]) {
		catch_interrupts();
		return id == ALL_JOBS ? follow_all(call) : follow_job(call, id);
	}
	struct json_object *answer = ask(call, new_request(call, "jobs"), PROMPTLY, NULL);
	struct json_object *jobs = message_get(answer, "jobs");
	for (size_t i = message_length(jobs); i--;)
		if (!is_wanted(message_at(jobs, i), id, true))
			json_object_array_del_idx(jobs, i, 1);
	if (id != ALL_JOBS && !message_length(jobs))
		die(EXIT_FAILED, "there is no job %" PRIu64 "\nlist them: fivectl jobs", id);
	print_answer(call, answer, print_jobs);
	return EXIT_DONE;
}

const struct subcommand JOBS = {
	.name = "jobs",
	.arguments = "[JOB]",
	.summary = "list background work, or wait for it",
	.details = "Lists the jobs under way and those that ended lately, with their outcomes.",
	.most = 1,
	.options = TAKES(WAIT),
	.run = run,
};
