/* A trace as a stream of requests in order of time, read through a window of fixed size. */
#include "dialect.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Recorders write in order of completion. Sorting the window undoes that. */
enum { WINDOW_ROWS = 1 << 15 };
/* A straggler that the window cannot sort is replayed late, if this is all that it is off by. */
static const double MOST_LATE_SECONDS = 60;
static const double MOST_SECONDS = 400 * 86400.0;

struct numbered_row {
	struct row row;
	uint64_t line;
};

/* How many requests have offsets and sizes that are no whole sectors, or suspiciously round. */
struct oddities {
	uint64_t tiny_sizes, odd_sizes, odd_offsets, round_requests;
};

struct trace {
	struct lines lines;
	struct dialect dialect;
	struct trace_facts facts;
	bool checked, whole_ticks, at_end;
	struct oddities oddities;
	long double origin, latest, waited;
	size_t next, count;	     /* in the window */
	size_t tick_size, tick_done; /* of the rows that share the latest time */
	struct numbered_row window[WINDOW_ROWS];
};

static int compare_rows(const void *left, const void *right)
{
	const struct numbered_row *a = left, *b = right;
	if (a->row.ticks != b->row.ticks)
		return a->row.ticks < b->row.ticks ? -1 : 1;
	return a->line < b->line ? -1 : a->line > b->line;
}

/* Catches a wrong guess at the unit of time, which would otherwise pass for an idle array. */
static int check_time(const struct trace *trace, long double ticks, struct error *error)
{
	const struct dialect *dialect = &trace->dialect;
	const char *advice = "give the unit with --time-unit s, ms, us or ns";
	double unit = dialect->unit[COLUMN_TIME];
	bool assumed = unit_is_assumed(dialect, COLUMN_TIME);
	if (assumed && dialect->ops == OPS_ODD_READS && ticks != floorl(ticks))
		return lines_fail(&trace->lines, error,
				  "the time has decimals, like milliseconds, but the first was "
				  "whole, like nanoseconds\n%s",
				  advice);
	if (assumed && ticks * unit > 1e10)
		return lines_fail(&trace->lines, error,
				  "the time %.0Lf is too large for seconds\n%s", ticks, advice);
	if (fabsl(ticks - trace->origin) * unit > MOST_SECONDS)
		return lines_fail(&trace->lines, error,
				  "the time is over a year from the trace's start\nmend it, or %s",
				  advice);
	if ((trace->latest - ticks) * unit > MOST_LATE_SECONDS)
		return lines_fail(&trace->lines, error,
				  "the time goes back by %.0Lf seconds\nsort the trace by time",
				  (trace->latest - ticks) * unit);
	return 0;
}

static void count_oddities(struct oddities *seen, const struct trace_request *request)
{
	enum { SQUARED = SECTOR_BYTES * SECTOR_BYTES };
	seen->tiny_sizes += request->bytes < SECTOR_BYTES;
	seen->odd_sizes += request->bytes % SECTOR_BYTES != 0;
	seen->odd_offsets += request->offset % SECTOR_BYTES != 0;
	seen->round_requests += request->bytes % SQUARED == 0 && request->offset % SQUARED == 0;
}

/*
 * Catches sectors taken for bytes, and the reverse. A disk serves whole sectors, so its trace is
 * refused if most sizes are less than one. What is only unlikely gets a warning.
 */
static int check_units(struct trace *trace, struct error *error)
{
	const struct dialect *dialect = &trace->dialect;
	const struct oddities *seen = &trace->oddities;
	const char *advice = "name the unit in the header: offset_sectors and size_sectors, or "
			     "offset_bytes and size_bytes";
	uint64_t half = trace->facts.requests / 2;
	bool sizes = unit_is_assumed(dialect, COLUMN_SIZE);
	bool offsets = unit_is_assumed(dialect, COLUMN_OFFSET) && !dialect->of_files;
	if (sizes && seen->tiny_sizes > half && !dialect->of_files)
		return fail(
			error, -EINVAL,
			"%s: most sizes are below 512 bytes, which no disk could serve: are they "
			"sectors?\n%s",
			trace->lines.source.path, advice);
	const char *doubt = NULL;
	if (sizes && (dialect->of_files ? seen->tiny_sizes : seen->odd_sizes) > half)
		doubt = "most sizes are not multiples of 512 bytes: are they sectors?";
	else if (offsets && seen->odd_offsets > half)
		doubt = "most offsets are not multiples of 512 bytes: are they sectors?";
	else if (sizes && dialect->unit[COLUMN_SIZE] == SECTOR_BYTES &&
		 seen->round_requests == trace->facts.requests)
		doubt = "all offsets and sizes are multiples of 512 sectors: are they bytes?";
	if (doubt)
		fail(&trace->facts.warning, 0, "%s\n%s", doubt, advice);
	else if (dialect->field_of[COLUMN_TIME] < 0 && trace->waited == 0)
		fail(&trace->facts.warning, 0,
		     "the log has no times, so all its requests are sent at once\n"
		     "fio 3.31 and later record them");
	return 0;
}

static int learn_from(struct trace *trace, const struct row *row, struct error *error)
{
	struct trace_facts *facts = &trace->facts;
	if (!facts->requests++ || row->ticks < trace->origin) {
		if (facts->requests > 1 && check_time(trace, row->ticks, error))
			return -EINVAL;
		trace->origin = row->ticks;
	}
	trace->whole_ticks &= row->ticks == floorl(row->ticks);
	count_oddities(&trace->oddities, &row->request);
	facts->writes += row->request.write;
	facts->bytes += row->request.bytes;
	if (row->request.latency >= 0)
		tally_add(&facts->latency, row->request.latency);
	return check_time(trace, row->ticks, error);
}

static int refill(struct trace *trace, struct error *error)
{
	trace->count -= trace->next;
	memmove(trace->window, trace->window + trace->next, trace->count * sizeof(*trace->window));
	trace->next = 0;
	bool sorted = true;
	while (trace->count < WINDOW_ROWS) {
		int got = lines_next(&trace->lines, error);
		if (got < 0)
			return got;
		if ((trace->at_end = !got))
			break;
		if (trace->lines.number < trace->dialect.first_line)
			continue;
		struct numbered_row *slot = &trace->window[trace->count];
		int kind = row_parse(&trace->dialect, &trace->lines, &trace->waited, &slot->row,
				     error);
		if (kind < 0)
			return kind;
		trace->facts.skipped += kind == ROW_SKIPPED && !trace->checked;
		if (kind != ROW_REQUEST)
			continue;
		if (!trace->checked && learn_from(trace, &slot->row, error))
			return -EINVAL;
		slot->line = trace->lines.number;
		sorted &= !trace->count++ || compare_rows(slot - 1, slot) < 0;
	}
	if (!sorted)
		qsort(trace->window, trace->count, sizeof(*trace->window), compare_rows);
	return 0;
}

/* Counts the rows that are due at the next time. Stragglers join them. */
static void start_tick(struct trace *trace)
{
	const struct numbered_row *rows = trace->window + trace->next;
	trace->latest = fmaxl(trace->latest, rows[0].row.ticks);
	trace->tick_done = trace->tick_size = 0;
	while (trace->next + trace->tick_size < trace->count &&
	       rows[trace->tick_size].row.ticks <= trace->latest)
		trace->tick_size++;
}

int trace_next(struct trace *trace, struct trace_request *request, struct error *error)
{
	if (trace->tick_done == trace->tick_size) {
		int code = !trace->at_end && trace->count - trace->next < WINDOW_ROWS / 2
				   ? refill(trace, error)
				   : 0;
		if (code || trace->next == trace->count)
			return code;
		start_tick(trace);
	}
	double within =
		trace->whole_ticks ? (double)trace->tick_done / (double)trace->tick_size : 0;
	trace->tick_done++;
	*request = trace->window[trace->next++].row.request;
	request->time =
		((double)(trace->latest - trace->origin) + within) * trace->facts.unit_seconds;
	return 1;
}

int trace_rewind(struct trace *trace, UNUSED struct error *error)
{
	trace->next = trace->count = trace->tick_size = trace->tick_done = 0;
	trace->latest = trace->waited = 0;
	trace->at_end = false;
	lines_rewind(&trace->lines);
	return 0;
}

static int check_trace(struct trace *trace, struct error *error)
{
	trace->facts.format = trace->dialect.name;
	trace->facts.unit_seconds = trace->dialect.unit[COLUMN_TIME];
	trace->whole_ticks = true;
	struct trace_request request;
	int got = trace_rewind(trace, error);
	while (got >= 0 && (got = trace_next(trace, &request, error)) > 0)
		trace->facts.seconds = request.time;
	if (got < 0)
		return got;
	trace->checked = true;
	if (!trace->facts.requests)
		return fail(error, -EINVAL, "%s has no reads or writes", trace->lines.source.path);
	int code = check_units(trace, error);
	return code ? code : trace_rewind(trace, error);
}

int trace_open(const char *path, double unit_seconds, struct trace **opened, struct error *error)
{
	struct trace *trace = mem_zalloc(sizeof(*trace));
	if (!trace)
		return fail(error, -ENOMEM, "out of memory");
	int code = lines_open(&trace->lines, path, error);
	if (!code)
		code = dialect_detect(&trace->lines, unit_seconds, &trace->dialect, error);
	if (!code)
		code = check_trace(trace, error);
	if (!code && trace->facts.warning.text[0])
		log_notice("warning: %s: %s", trace->lines.source.path, trace->facts.warning.text);
	if (code)
		trace_close(trace);
	else
		*opened = trace;
	return code;
}

void trace_close(struct trace *trace)
{
	if (trace)
		lines_close(&trace->lines);
	free(trace);
}

const struct trace_facts *trace_facts(const struct trace *trace)
{
	return &trace->facts;
}
