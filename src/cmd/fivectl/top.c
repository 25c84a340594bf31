/* fivectl top: samples the array again and again, for the screen or as lines of JSON. */
#include "top.h"

#include <poll.h>
#include <unistd.h>

enum { HOT_FILES = 50, NAMES_WAIT_MILLISECONDS = 100 };
static const uint64_t FIRST_INTERVAL = 200 * MILLISECOND;

static const struct {
	const char *counter, *rate;
} RATES[] = {
	{ "read_bytes", "read_bytes_per_second" },
	{ "written_bytes", "written_bytes_per_second" },
	{ "reads", "reads_per_second" },
	{ "writes", "writes_per_second" },
};

struct sampler {
	struct invocation *call;
	struct json_object *last, *files;
	uint64_t last_time;
	int pending; /* the request for the hottest files, or negative */
};

static void add_rates(struct json_object *disk, struct json_object *earlier_disks, double seconds)
{
	struct json_object *earlier = disk;
	message_for_each(other, earlier_disks)
		if (message_count(other, "id") == message_count(disk, "id"))
			earlier = other;
	for (size_t i = 0; i < COUNT_OF(RATES); i++) {
		uint64_t now = message_count(disk, RATES[i].counter);
		uint64_t before = min_u64(now, message_count(earlier, RATES[i].counter));
		message_put_real(disk, RATES[i].rate, (double)(now - before) / seconds);
	}
}

/* Names are read from the disks, and the view matters most when one hangs: it does not wait. */
static void refresh_files(struct sampler *sampler)
{
	if (sampler->pending < 0) {
		struct json_object *request = new_request(sampler->call, "heat");
		message_put_count(request, "files", HOT_FILES);
		sampler->pending = control_ask(&sampler->call->mount, request, NULL);
	}
	struct pollfd answer = { sampler->pending, POLLIN, 0 };
	struct json_object *heat;
	if (sampler->pending < 0 || poll(&answer, 1, NAMES_WAIT_MILLISECONDS) <= 0)
		return;
	control_receive(sampler->pending, PROMPTLY, &heat, NULL);
	close(sampler->pending);
	sampler->pending = -1;
	json_object_put(sampler->files);
	sampler->files = json_object_get(message_get(heat, "files"));
	json_object_put(heat);
}

static int take_sample(struct sampler *sampler, struct error *error)
{
	struct json_object *stats, *files = NULL;
	refresh_files(sampler);
	int err = control_call(&sampler->call->mount, new_request(sampler->call, "stats"), PROMPTLY,
			       NULL, &stats, error);
	if (err)
		return err;
	uint64_t now = clock_now();
	message_for_each(disk, message_get(stats, "disks"))
		add_rates(disk, message_get(sampler->last, "disks"),
			  (double)max_u64(1, now - sampler->last_time) / SECOND);
	if (!sampler->files || json_object_deep_copy(sampler->files, &files, NULL))
		files = json_object_new_array();
	message_put(stats, "files", files);
	message_put_count(stats, "time", clock_wall() / SECOND);
	json_object_put(sampler->last);
	sampler->last = stats;
	sampler->last_time = now;
	return 0;
}

static void rest(uint64_t nanoseconds)
{
	if (!interrupted)
		poll(NULL, 0, (int)(nanoseconds / MILLISECOND));
}

static int print_samples(struct sampler *sampler, uint64_t interval, uint64_t count,
			 struct error *error)
{
	int err = 0;
	while (!err && count--) {
		rest(interval);
		if (interrupted || (err = take_sample(sampler, error)))
			break;
		print_json(sampler->last);
		if (fflush(stdout))
			err = fail(error, -errno, "cannot write the output: %m");
	}
	return err;
}

static int show_samples(struct sampler *sampler, uint64_t interval, uint64_t count,
			struct error *error)
{
	int err = 0;
	rest(min_u64(interval, FIRST_INTERVAL));
	screen_open();
	while (count-- && !(err = take_sample(sampler, error))) {
		make_printable(sampler->last, CHARSET_OF_LOCALE);
		if (!screen_show(shown(sampler->call->mount.path), sampler->last, interval))
			break;
	}
	screen_close();
	return err;
}

static enum exit_status run(struct invocation *call)
{
	uint64_t interval = (uint64_t)(option_number(call, OPTION_INTERVAL, 0.1, 3600, 1) * SECOND);
	bool json = call->options[OPTION_JSON];
	uint64_t count = (uint64_t)option_number(
		call, OPTION_COUNT, 1, 1e15, json && !call->options[OPTION_INTERVAL] ? 1 : 1e15);
	if (!json && !(isatty(STDIN_FILENO) && isatty(STDOUT_FILENO)))
		die(EXIT_USAGE, "top needs a terminal\nfor a script: fivectl top --json");
	struct sampler sampler = { .call = call, .pending = -1 };
	struct error error;
	catch_interrupts();
	int err = take_sample(&sampler, &error);
	if (!err)
		err = (json ? print_samples : show_samples)(&sampler, interval, count, &error);
	json_object_put(sampler.last);
	json_object_put(sampler.files);
	if (sampler.pending >= 0)
		close(sampler.pending);
	if (err)
		die_of(&error);
	return EXIT_DONE;
}

const struct subcommand TOP = {
	.name = "top",
	.arguments = "",
	.summary = "a live view of disks, hot files and moves",
	.details = "Shows each disk's throughput, queue, latency and heat, the hottest files, and "
		   "the jobs and moves under way. The arrow keys scroll the disks, and q quits. "
		   "--json prints one sample or, with --interval or --count, a line for each.",
	.options = TAKES(INTERVAL) | TAKES(COUNT),
	.run = run,
};
