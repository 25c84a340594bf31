/* The answer to stats in Prometheus's text format. */
#include "fivectl.h"

#include <inttypes.h>
#include <stdlib.h>

/* A name that ends in _total is a counter. */
struct metric {
	const char *name, *key, *help;
	double scale;
};

static const struct metric ARRAY_METRICS[] = {
	{ "available_bytes", "available", "Data that can still be written.", 1 },
	{ "copies", "copies", "Copies that new data gets.", 1 },
	{ "moved_bytes_total", "moved_bytes", "Data moved between places in this mount.", 1 },
	{ "moves_total", "moves", "Moves finished in this mount.", 1 },
};

static const struct metric DISK_METRICS[] = {
	{ "disk_size_bytes", "size", "Size of the disk.", 1 },
	{ "disk_free_bytes", "free", "Free space.", 1 },
	{ "disk_largest_free_bytes", "largest_free", "The longest free extent.", 1 },
	{ "disk_heat_ratio", "heat", "Share of recent time that programs kept it busy.", 1 },
	{ "disk_queue_length", "queue", "Requests under way.", 1 },
	{ "disk_latency_seconds", "latency_seconds", "Recent mean time of a request.", 1 },
	{ "disk_mttf_seconds", "mttf_hours", "Mean time to failure, as configured.", 3600 },
	{ "disk_reads_total", "reads", "Reads in this mount.", 1 },
	{ "disk_writes_total", "writes", "Writes in this mount.", 1 },
	{ "disk_flushes_total", "flushes", "Cache flushes in this mount.", 1 },
	{ "disk_read_bytes_total", "read_bytes", "Bytes read in this mount.", 1 },
	{ "disk_written_bytes_total", "written_bytes", "Bytes written in this mount.", 1 },
	{ "disk_read_errors_total", "read_errors", "Failed reads since it joined.", 1 },
	{ "disk_write_errors_total", "write_errors", "Failed writes since it joined.", 1 },
	{ "disk_checksum_errors_total", "checksum_errors", "Bad blocks since it joined.", 1 },
};

static const char *const ARRAY_STATES[] = { "healthy", "degraded", "read-only" };
static const char *const DISK_STATES[] = { "online", "draining", "stale",   "missing",
					   "failed", "away",	 "refusing" };

static void print_heading(const char *name, const char *help)
{
	const char *check_likely_need = strrchr(name, '_');
	printf("# HELP fivefs_%s %s\n# TYPE fivefs_%s %s\n", name, help, name,
	       check_likely_need && !strcmp(check_likely_need, "_total") ? "counter" : "gauge");
}

static void print_label(char before, const char *name, const char *value)
{
	char *text = text_escape(value, CHARSET_UTF8);
	printf("%c%s=\"", before, name);
	for (const char *at = text; *at; at++)
		printf(*at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
	putchar('"');
	free(text);
}

/* More labels may follow. A disk's path is left to disk_info, as it may change with each boot. */
static void begin_sample(const char *name, const char *mount, struct json_object *disk)
{
	printf("fivefs_%s", name);
	print_label('{', "mountpoint", mount);
	if (disk)
		printf(",disk=\"%" PRIu64 "\"", message_count(disk, "id"));
}

static void end_sample(double value)
{
	printf("} %.15g\n", value);
}

static void print_states(const char *name, const char *mount, struct json_object *disk,
			 const char *const *states, size_t count, const char *current)
{
	for (size_t i = 0; i < count; i++) {
		begin_sample(name, mount, disk);
		print_label(',', "state", states[i]);
		end_sample(!strcmp(states[i], current));
	}
}

static void print_array(const char *mount, struct json_object *stats)
{
	print_heading("info", "The array's identity.");
	begin_sample("info", mount, NULL);
	print_label(',', "uuid", message_text(stats, "uuid"));
	print_label(',', "label", message_text(stats, "label"));
	end_sample(1);
	print_heading("state", "1 for the state that the array is in.");
	print_states("state", mount, NULL, ARRAY_STATES, COUNT_OF(ARRAY_STATES),
		     message_text(stats, "state"));
	print_heading("problems", "Problems and warnings that fivectl stats describes.");
	begin_sample("problems", mount, NULL);
	end_sample((double)message_length(message_get(stats, "problems")));

	unsigned active = 0;
	message_for_each(job, message_get(stats, "jobs"))
		active += !message_flag(job, "ended");
	print_heading("jobs", "Jobs that have not ended.");
	begin_sample("jobs", mount, NULL);
	end_sample(active);

	for (size_t i = 0; i < COUNT_OF(ARRAY_METRICS); i++) {
		print_heading(ARRAY_METRICS[i].name, ARRAY_METRICS[i].help);
		begin_sample(ARRAY_METRICS[i].name, mount, NULL);
		end_sample(message_number(stats, ARRAY_METRICS[i].key) * ARRAY_METRICS[i].scale);
	}
}

static void print_disks(const char *mount, struct json_object *disks)
{
	print_heading("disk_info", "Where the disk was last seen.");
	message_for_each(disk, disks) {
		begin_sample("disk_info", mount, disk);
		print_label(',', "path", message_text(disk, "path"));
		end_sample(1);
	}
	print_heading("disk_state", "1 for the state that the disk is in.");
	message_for_each(disk, disks)
		print_states("disk_state", mount, disk, DISK_STATES, COUNT_OF(DISK_STATES),
			     message_text(disk, "state"));
	for (size_t i = 0; i < COUNT_OF(DISK_METRICS); i++) {
		const struct metric *metric = &DISK_METRICS[i];
		print_heading(metric->name, metric->help);
		message_for_each(disk, disks) {
			begin_sample(metric->name, mount, disk);
			end_sample(message_number(disk, metric->key) * metric->scale);
		}
	}
}

void print_prometheus(const struct control_mount *mount, struct json_object *stats)
{
	print_array(mount->path, stats);
	print_disks(mount->path, message_get(stats, "disks"));
}
