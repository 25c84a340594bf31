/* fivectl trace: records programs' requests as CSV for fivesim. */
#include "fivectl.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

enum { TIME, OP, FILE_ID, OFFSET, SIZE, FIELDS };

struct recording {
	FILE *out;
	bool json;
	uint64_t requests, dropped;
};

static FILE *open_output(const struct invocation *call)
{
	const char *path = call->options[OPTION_OUTPUT];
	FILE *out = path ? fopen(path, "we") : stdout;
	struct stat status;
	if (!out)
		die(EXIT_FAILED, "%s: %m", shown(path));
	if (!fstat(fileno(out), &status) && status.st_dev == call->mount.device)
		fputs("fivectl: the trace is being written to the array, so it shows its own "
		      "writes\n",
		      stderr);
	return out;
}

static void write_row(const struct recording *recording, char *row)
{
	if (!recording->json) {
		fprintf(recording->out, "%s\n", row);
		return;
	}
	const char *fields[FIELDS];
	for (int i = 0; i < FIELDS; i++)
		fields[i] = row ? strsep(&row, ",") : "0";
	fprintf(recording->out,
		"{\"time\":%s,\"op\":\"%s\",\"file\":%s,\"offset\":%s,\"size\":%s}\n", fields[TIME],
		fields[OP], fields[FILE_ID], fields[OFFSET], fields[SIZE]);
}

static void write_item(struct recording *recording, struct json_object *item)
{
	char *rows = must(strdup(message_text(item, "rows")));
	if (rows[strspn(rows, "0123456789.,\nreadwit")])
		die(EXIT_FAILED, "the daemon sent something other than requests");
	for (char *rest = rows, *row; (row = strsep(&rest, "\n")) && *row; recording->requests++)
		write_row(recording, row);
	free(rows);

	uint64_t dropped = message_count(item, "dropped");
	if (dropped)
		fprintf(recording->out,
			recording->json ? "{\"dropped\":%" PRIu64 "}\n"
					: "# %" PRIu64 " requests dropped\n",
			dropped);
	recording->dropped += dropped;
	if (fflush(recording->out) || ferror(recording->out))
		die(EXIT_FAILED, "cannot write the trace: %m");
}

/* Returns false after the last. */
static bool receive(int connection, struct json_object **item)
{
	struct error error;
	int more = control_receive(connection, PROMPTLY, item, &error);
	if (more < 0)
		die_of(&error);
	return more;
}

static enum exit_status run(struct invocation *call)
{
	double seconds = option_number(call, OPTION_DURATION, 0.001, 1e9, 1e9);
	struct error error;
	struct json_object *item;
	catch_interrupts();
	int connection = control_ask(&call->mount, new_request(call, "trace"), &error);
	if (connection < 0)
		die_of(&error);
	bool more = receive(connection, &item); /* a refusal leaves the output file alone */
	uint64_t end = clock_now() + (uint64_t)(seconds * SECOND);

	struct recording recording = { open_output(call), call->options[OPTION_JSON], 0, 0 };
	if (isatty(STDERR_FILENO))
		fputs("fivectl: recording; Ctrl-C ends it\n", stderr);
	if (!recording.json)
		fputs("time,op,file,offset,size\n", recording.out);
	for (; more; more = receive(connection, &item)) {
		write_item(&recording, item);
		json_object_put(item);
		if (interrupted || clock_now() >= end)
			shutdown(connection, SHUT_WR);
	}
	json_object_put(item);
	close(connection);
	if (recording.out != stdout && fclose(recording.out))
		die(EXIT_FAILED, "cannot write the trace: %m");
	fprintf(stderr, "fivectl: recorded %s request%s\n", format_count(recording.requests).text,
		plural(recording.requests));
	if (recording.dropped)
		fprintf(stderr, "fivectl: %s more were dropped: write to something faster\n",
			format_count(recording.dropped).text);
	return EXIT_DONE;
}

const struct subcommand TRACE = {
	.name = "trace",
	.arguments = "",
	.summary = "record requests as CSV for fivesim",
	.details =
		"Records each read and write that reaches the daemon, until Ctrl-C. Files appear "
		"as inode numbers, so a trace holds no names. fivesim replay reads it as it is.",
	.options = TAKES(DURATION) | TAKES(OUTPUT),
	.run = run,
};
