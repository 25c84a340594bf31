/* fivesim replay, plan and disks: a real workload on other disks and settings. */
#include "fivesim.h"

#include <inttypes.h>
#include <math.h>

/* A command's trace and, with --json, its answer so far. */
struct question {
	const struct options *options;
	struct workload *workload;
	json_object *json;
	struct error *error;
};

static void describe_trace(const struct question *question, const struct trace_facts *facts)
{
	size_t files = workload_files(question->workload);
	uint64_t file_bytes = workload_bytes(question->workload);
	if (question->json) {
		put_text(question->json, "format", facts->format);
		put_count(question->json, "requests", facts->requests);
		put_count(question->json, "writes", facts->writes);
		put_count(question->json, "bytes", facts->bytes);
		put_count(question->json, "skipped", facts->skipped);
		put_number(question->json, "seconds", facts->seconds);
		put_count(question->json, "files", files);
		put_count(question->json, "file_bytes", file_bytes);
		if (facts->latency.count)
			put_number(question->json, "recorded_mean_ms", 1000 * facts->latency.mean);
		return;
	}
	printf("%s trace: %" PRIu64 " requests (%.0f %% writes, %s) in %s, on %zu file%s of %s\n",
	       facts->format, facts->requests,
	       100 * (double)facts->writes / (double)facts->requests,
	       size_format(facts->bytes).text, duration(facts->seconds).text, files,
	       files == 1 ? "" : "s", size_format(file_bytes).text);
	if (facts->skipped)
		printf("Rows left out because they move no data: %" PRIu64 "\n", facts->skipped);
	if (facts->latency.count)
		printf("Mean response as recorded: %s\n", duration(facts->latency.mean).text);
	putchar('\n');
}

static int ask(const struct options *options, int (*answer)(const struct question *question),
	       struct error *error)
{
	struct question question = { .options = options, .error = error };
	struct trace *trace = NULL;
	int code = trace_open(options->subject, options->unit_seconds, &trace, error);
	if (!code)
		code = workload_create(trace, &question.workload, error);
	if (!code) {
		question.json = options->json ? json_start() : NULL;
		describe_trace(&question, trace_facts(trace));
		code = answer(&question);
	}
	if (question.json && code >= 0)
		json_end(question.json);
	else
		json_object_put(question.json);
	workload_destroy(question.workload);
	trace_close(trace);
	return code;
}

/* ---- replay ---- */

static void outcome_json(json_object *object, const struct drive_list *drives,
			 const struct outcome *outcome)
{
	put_number(object, "mean_ms", 1000 * outcome->mean);
	put_number(object, "median_ms", 1000 * outcome->median);
	put_number(object, "p95_ms", 1000 * outcome->p95);
	put_number(object, "p99_ms", 1000 * outcome->p99);
	put_number(object, "longest_ms", 1000 * outcome->longest);
	put_flag(object, "overloaded", outcome->overloaded);
	put_count(object, "moves", outcome->moves);
	put_count(object, "moved_bytes", outcome->moved_bytes);
	json_object *disks = put_array(object, "disks");
	for (unsigned id = 0; id < drives->count; id++) {
		json_object *disk = append_object(disks);
		put_count(disk, "id", id);
		put_text(disk, "model", drives->models[id].name);
		put_number(disk, "busy", outcome->drives[id].busy);
		put_count(disk, "transfers", outcome->drives[id].transfers);
		put_count(disk, "bytes", outcome->drives[id].bytes);
		put_count(disk, "longest_queue", outcome->drives[id].longest_queue);
		put_count(disk, "used_bytes", outcome->drives[id].used_bytes);
	}
}

static struct libscols_table *start_outcomes(const char *setting)
{
	char headings[128];
	snprintf(headings, sizeof(headings),
		 "%s\t>MEAN\t>MEDIAN\t>95 %%\t>99 %%\t>LONGEST\t>QUEUE\t>MOVED", setting);
	return table_start(headings);
}

static void outcome_row(struct libscols_table *table, const char *name,
			const struct outcome *outcome)
{
	table_row(table, "%s%s\t%s\t%s\t%s\t%s\t%s\t%" PRIu64 "\t%s", name,
		  outcome->overloaded ? " (overloaded)" : "", duration(outcome->mean).text,
		  duration(outcome->median).text, duration(outcome->p95).text,
		  duration(outcome->p99).text, duration(outcome->longest).text,
		  outcome->longest_queue, size_format(outcome->moved_bytes).text);
}

static int replay_once(const struct question *question)
{
	const struct drive_list *drives = &question->options->scenario.drives;
	struct outcome outcome;
	int code = workload_replay(question->workload, &question->options->scenario, &outcome,
				   question->error);
	if (!code && question->json)
		outcome_json(question->json, drives, &outcome);
	if (code || question->json)
		return code;
	struct libscols_table *table = start_outcomes("");
	outcome_row(table, "response", &outcome);
	table_end(table);
	putchar('\n');
	table = table_start(">DISK\tMODEL\t>BUSY\t>TRANSFERS\t>BYTES\t>QUEUE\t>HOLDS");
	for (unsigned id = 0; id < drives->count; id++) {
		const struct drive_outcome *disk = &outcome.drives[id];
		table_row(table, "%u\t%s\t%.1f %%\t%" PRIu64 "\t%s\t%" PRIu64 "\t%s", id,
			  drives->models[id].name, 100 * disk->busy, disk->transfers,
			  size_format(disk->bytes).text, disk->longest_queue,
			  size_format(disk->used_bytes).text);
	}
	table_end(table);
	return 0;
}

static int replay_each_policy(const struct question *question)
{
	enum setting key = (enum setting)question->options->compared;
	unsigned kinds = key == SET_MIGRATION ? MIGRATION_KINDS : PLACEMENT_KINDS;
	struct scenario scenario = question->options->scenario;
	json_object *runs = question->json ? put_array(question->json, "runs") : NULL;
	struct libscols_table *table = runs ? NULL : start_outcomes(setting_name(key));
	int code = 0;
	for (unsigned kind = 0; !code && kind < kinds; kind++) {
		struct outcome outcome;
		char name[32];
		settings_force(&scenario.settings, key, kind);
		settings_format_value(&scenario.settings, key, name, sizeof(name));
		code = workload_replay(question->workload, &scenario, &outcome, question->error);
		if (!code && runs) {
			json_object *run = append_object(runs);
			put_text(run, setting_name(key), name);
			outcome_json(run, &scenario.drives, &outcome);
		} else if (!code) {
			outcome_row(table, name, &outcome);
		}
	}
	if (table)
		table_end(table);
	return code;
}

int command_replay(const struct options *options, struct error *error)
{
	if (!options->scenario.drives.count)
		return fail(error, -EINVAL, "replay needs disks\ngive, say, --disks 2xssd,4xhdd");
	return ask(options, options->compared < 0 ? replay_once : replay_each_policy, error);
}

/* ---- plan ---- */

static void plan_json(const struct question *question, const struct addition *additions, int best)
{
	const struct drive_list *candidates = &question->options->candidates;
	put_number(question->json, "target_ms", 1000 * question->options->target_seconds);
	put_flag(question->json, "meets", best >= 0);
	if (best >= 0) {
		put_text(question->json, "model", candidates->models[best].name);
		put_count(question->json, "add", additions[best].disks);
	}
	json_object *choices = put_array(question->json, "choices");
	for (unsigned i = 0; i < candidates->count; i++) {
		json_object *choice = append_object(choices);
		put_text(choice, "model", candidates->models[i].name);
		put_count(choice, "add", additions[i].disks);
		put_number(choice, "response_ms", 1000 * additions[i].seconds);
		put_flag(choice, "meets", additions[i].meets);
	}
}

static void print_plan(const struct options *options, const struct addition *additions, int best)
{
	char measure[48] = "mean response";
	if (options->scenario.percentile > 0)
		snprintf(measure, sizeof(measure), "response at percentile %g",
			 options->scenario.percentile);
	if (best >= 0 && !additions[best].disks) {
		printf("Add nothing: the %s is %s already.\n", measure,
		       duration(additions[best].seconds).text);
		return;
	}
	struct libscols_table *table = table_start("MODEL\t>ADD\t>RESPONSE\tMEETS THE TARGET");
	for (unsigned i = 0; i < options->candidates.count; i++)
		table_row(table, "%s\t%u\t%s\t%s", options->candidates.models[i].name,
			  additions[i].disks,
			  isinf(additions[i].seconds) ? "no room"
						      : duration(additions[i].seconds).text,
			  additions[i].meets ? "yes" : "no");
	table_end(table);
	if (best >= 0)
		printf("\nAdd %u x %s: the %s is then %s.\n", additions[best].disks,
		       options->candidates.models[best].name, measure,
		       duration(additions[best].seconds).text);
	else
		printf("\nNo addition of up to %u disks brings the %s to %s.\n"
		       "Try faster models with --add, or more of them with --most.\n",
		       options->most_added, measure, duration(options->target_seconds).text);
}

static int find_plan(const struct question *question)
{
	const struct options *options = question->options;
	struct addition additions[MAX_DISKS];
	int best = -1;
	for (unsigned i = 0; i < options->candidates.count; i++) {
		int code = plan_addition(question->workload, &options->scenario,
					 &options->candidates.models[i], options->most_added,
					 options->target_seconds, &additions[i], question->error);
		if (code)
			return code;
		if (additions[i].meets && (best < 0 || additions[i].disks < additions[best].disks))
			best = (int)i;
	}
	if (question->json)
		plan_json(question, additions, best);
	else
		print_plan(options, additions, best);
	return best < 0;
}

int command_plan(const struct options *options, struct error *error)
{
	if (options->target_seconds <= 0)
		return fail(error, -EINVAL, "plan needs a response time\ngive, say, --target 20ms");
	return ask(options, find_plan, error);
}

/* ---- disks ---- */

int command_disks(const struct options *options, UNUSED struct error *error)
{
	json_object *root = options->json ? json_start() : NULL;
	json_object *models = root ? put_array(root, "models") : NULL;
	struct libscols_table *table =
		root ? NULL : table_start("MODEL\t>SIZE\t>MB/S\t>SEEK\t>RPM\t>CHANNELS\tIS");
	const struct drive_model *model;
	for (size_t i = 0; (model = drive_catalogue(i)); i++) {
		uint64_t channels = max_u64(model->channels, 1);
		if (table) {
			table_row(table, "%s\t%s\t%s\t%s\t%.0f\t%" PRIu64 "\t%s", model->name,
				  size_format(model->bytes).text,
				  number(model->bytes_per_second / 1e6).text,
				  duration(model->seek_seconds).text, model->rpm, channels,
				  model->about);
			continue;
		}
		json_object *object = append_object(models);
		put_text(object, "model", model->name);
		put_count(object, "size", model->bytes);
		put_count(object, "rate", (uint64_t)model->bytes_per_second);
		put_number(object, "seek_ms", 1000 * model->seek_seconds);
		put_number(object, "rpm", model->rpm);
		put_count(object, "channels", channels);
	}
	if (table)
		table_end(table);
	else
		json_end(root);
	return 0;
}
