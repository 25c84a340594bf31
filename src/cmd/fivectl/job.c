/* What the commands that start a job share: the request, the progress bar and the outcome. */
#include "fivectl.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

enum { BAR_CELLS = 16 };

struct json_object *new_job(struct invocation *call, const char *disk)
{
	uint64_t id = disk ? find_disk(call, disk) : 0;
	struct json_object *job =
		new_request(call, call->options[OPTION_DRY_RUN] ? "plan" : "submit");
	message_put_text(job, "kind", call->command->name);
	if (disk)
		message_put_count(job, "disk", id);
	if (call->options[OPTION_BY])
		message_put_text(job, "by", call->options[OPTION_BY]);
	if (call->options[OPTION_FORCE])
		message_put_flag(job, "force", true);
	if (call->options[OPTION_ACCEPT_LOSS])
		message_put_flag(job, "accept_loss", true);
	return job;
}

/* The daemon has another working directory. A stable name such as /dev/disk/by-id/... is kept. */
void put_device(struct json_object *job, const char *device)
{
	char path[PATH_MAX];
	if (!realpath(device, path))
		die(EXIT_FAILED, "%s: %m\nname a block device, or an image file that exists",
		    shown(device));
	bool is_stable = !strncmp(device, "/dev/disk/", strlen("/dev/disk/"));
	message_put_text(job, "device", is_stable ? device : path);
}

double job_progress(struct json_object *job)
{
	double total = message_number(job, "total_bytes");
	if (!strcmp(message_text(job, "state"), "done"))
		return 1;
	return total > 0 ? fmin(1, message_number(job, "done_bytes") / total) : 0;
}

/* Where the job was when it was first seen running, for the rate. */
struct progress {
	bool visible;
	uint64_t since, first_bytes;
};

static void draw_progress(struct progress *progress, struct json_object *job)
{
	const char *state = message_text(job, "state");
	uint64_t done = message_count(job, "done_bytes"), total = message_count(job, "total_bytes");
	bool running = !strcmp(state, "running");
	if (!running || !progress->since || done < progress->first_bytes)
		*progress = (struct progress){ true, clock_now(), done };

	char pace[96], line[512];
	double seconds = (double)(clock_now() - progress->since) / SECOND;
	double rate = seconds >= 0.5 ? (double)(done - progress->first_bytes) / seconds : 0;
	if (rate > 0 && total >= done)
		snprintf(pace, sizeof(pace), "%s/s, %s left", size_format((uint64_t)rate).text,
			 format_seconds(ceil((double)(total - done) / rate)).text);
	else
		snprintf(pace, sizeof(pace), "%.20s", shown(state));
	snprintf(line, sizeof(line), "%.12s %s %3.0f%% %s of %s, %s",
		 shown(message_text(job, "kind")), format_bar(job_progress(job), BAR_CELLS).text,
		 floor(100 * job_progress(job)), size_format(done).text, size_format(total).text,
		 pace);
	/* A line that wraps, also with an echoed ^C, could not be drawn over. */
	int columns = terminal_columns(STDERR_FILENO) - (int)sizeof("^C");
	while (text_columns(line) > columns && strrchr(line, ' '))
		*strrchr(line, ' ') = 0;
	fprintf(stderr, "\r%s%*s", line, columns - text_columns(line), "");
}

static void erase_progress(const struct progress *progress)
{
	if (progress->visible)
		fprintf(stderr, "\r%*s\r", terminal_columns(STDERR_FILENO) - 1, "");
}

static struct json_object *wait_for_job(struct invocation *call, uint64_t id)
{
	struct progress progress = { 0 };
	for (;;) {
		struct json_object *request = message_new(), *job;
		struct error error;
		bool last = interrupted;
		message_put_text(request, "command", "job");
		message_put_count(request, "id", id);
		message_put_flag(request, "wait", !last);
		int err = control_call(&call->mount, request, CONTROL_FOREVER, NULL, &job, &error);
		if (err || last || message_flag(job, "ended"))
			erase_progress(&progress);
		if (err == -ECONNREFUSED || err == -EPIPE || err == -ESHUTDOWN)
			die(EXIT_FAILED,
			    "the daemon stopped before job %" PRIu64 " was seen to end\n"
			    "the job goes on at the next mount: see fivectl jobs",
			    id);
		if (err)
			die_of(&error);
		if (last || message_flag(job, "ended"))
			return job;
		if (isatty(STDERR_FILENO))
			draw_progress(&progress, job);
		json_object_put(job);
	}
}

static void say_how_to_steer(const struct invocation *call, FILE *out, uint64_t id)
{
	struct shell_word word = shell_word(call->mount.path);
	const char *mount = word.text;
	fprintf(out, "  follow it:  fivectl jobs --wait %s %" PRIu64 "\n", mount, id);
	fprintf(out, "  end it:     fivectl cancel %s %" PRIu64 "\n", mount, id);
}

static enum exit_status report_outcome(const struct invocation *call, struct json_object *job)
{
	const char *state = message_text(job, "state"), *outcome = message_text(job, "outcome");
	const char *title = message_text(job, "title"), *advice = message_text(job, "advice");
	struct error text;
	if (strcmp(state, "done") != 0) {
		fail(&text, 0, "%s: %s%s%s\n%s", title, state, *outcome ? ": " : "", outcome,
		     advice);
		complain(&text);
		return EXIT_FAILED;
	}
	if (!call->options[OPTION_JSON]) {
		fail(&text, 0, "%s: %s", title, *outcome ? outcome : state);
		print_wrapped("", shown(text.text));
		if (*advice)
			print_advice("", shown(advice));
	}
	bool lost = message_count(job, "lost_bytes") && !strcmp(message_text(job, "kind"), "scrub");
	return lost ? EXIT_UNHEALTHY : EXIT_DONE;
}

enum exit_status follow_job(struct invocation *call, uint64_t id)
{
	struct json_object *job = wait_for_job(call, id);
	enum exit_status status = EXIT_INTERRUPTED;
	if (call->options[OPTION_JSON])
		print_json(job);
	if (message_flag(job, "ended")) {
		status = report_outcome(call, job);
	} else {
		fprintf(stderr,
			"fivectl: job %" PRIu64 " (%s) is still %s in the background, at %.0f%%\n",
			id, shown(message_text(job, "title")), shown(message_text(job, "state")),
			floor(100 * job_progress(job)));
		say_how_to_steer(call, stderr, id);
	}
	json_object_put(job);
	return status;
}

static void print_started(const struct invocation *call, struct json_object *job)
{
	printf("started job %" PRIu64 ": %s\n", message_count(job, "id"),
	       message_text(job, "title"));
	say_how_to_steer(call, stdout, message_count(job, "id"));
}

enum exit_status run_job(struct invocation *call, struct json_object *job)
{
	if (call->options[OPTION_DRY_RUN]) {
		print_answer(call, ask(call, job, CONTROL_FOREVER, "moves"), print_plan);
		return EXIT_DONE;
	}
	catch_interrupts(); /* from before the job exists, so that it is never started unseen */
	struct json_object *started = ask(call, job, CONTROL_FOREVER, NULL);
	if (!strcmp(message_text(started, "state"), "paused"))
		fprintf(stderr, "fivectl: the job is paused until: fivectl resume %s\n",
			shell_word(call->mount.path).text);
	if (!call->options[OPTION_BACKGROUND])
		return follow_job(call, message_count(started, "id"));
	print_answer(call, started, print_started);
	return EXIT_DONE;
}

enum exit_status run_disk_job(struct invocation *call)
{
	return run_job(call, new_job(call, call->count ? call->arguments[0] : NULL));
}
