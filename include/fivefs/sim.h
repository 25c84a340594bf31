/*
 * The simulator: the daemon's own policies, heat, regions and free space, on simulated disks and a
 * simulated clock. Times are seconds. The same input and seed always give the same result.
 */
#ifndef FIVEFS_SIM_H
#define FIVEFS_SIM_H

#include <fivefs/policy.h>

#include <stdio.h>

/* ---- disks ---- */

enum { MODEL_NAME_BYTES = 64 };

struct drive_model {
	char name[MODEL_NAME_BYTES];
	uint64_t bytes;
	double bytes_per_second; /* sustained: head and cylinder switches included */
	double seek_seconds;	 /* the mean between random places; for flash, the latency */
	double settle_seconds;	 /* the shortest seek */
	double rpm;		 /* zero for flash */
	uint64_t cylinder_bytes; /* a gap smaller than this needs no seek */
	unsigned channels;	 /* requests whose latencies overlap */
	bool linear_seek;	 /* otherwise a seek grows with the root of its distance */
	bool elevator;		 /* otherwise first come, first served */
	bool always_seeks;	 /* every request pays a mean seek, wherever it lies */
	const char *about;
};

struct drive_list {
	struct drive_model models[MAX_DISKS];
	unsigned count;
};

/* The catalogue: NULL past its end, or for a name that it lacks. */
const struct drive_model *drive_catalogue(size_t index);
const struct drive_model *drive_model_find(const char *name);
/* Appends the disks of "2xnvme:500G,6xhdd:4T:rpm=5400". */
int drive_list_parse(struct drive_list *list, const char *spec, struct error *error);
/* What the daemon's probe would find. */
struct speed drive_speed(const struct drive_model *model);

/* ---- statistics ---- */

/* A running mean and variance. Zeroed, it is empty. */
struct tally {
	uint64_t count;
	double mean, squares;
};

void tally_add(struct tally *tally, double value);
double tally_deviation(const struct tally *tally);
/* Half the width of the mean's 95 % confidence interval (Student's t); zero below two values. */
double tally_interval(const struct tally *tally);

/* ---- traces ---- */

struct trace_request {
	double time;		/* since the trace's first request */
	uint64_t file;		/* or device: a hash of its name */
	uint64_t offset, bytes; /* bytes is never zero */
	uint64_t file_bytes;	/* the file's size, or zero if the trace does not say */
	double latency;		/* as recorded, or negative */
	bool write;
};

struct trace_facts {
	const char *format;
	double unit_seconds; /* of the time column */
	uint64_t requests, writes, bytes;
	uint64_t skipped; /* rows that move no data: flushes, discards, empty requests */
	double seconds;
	struct tally latency; /* as recorded */
	struct error warning; /* a doubt about its units, which was also logged; or empty */
};

struct trace;

/*
 * Finds the encoding and format, and reads the trace once to check it; errors name the line.
 * "-" is the standard input. `unit_seconds` is the unit of its times, or zero to take the format's.
 * Memory does not depend on the trace's length.
 */
int trace_open(const char *path, double unit_seconds, struct trace **opened, struct error *error);
void trace_close(struct trace *trace);
const struct trace_facts *trace_facts(const struct trace *trace);
int trace_rewind(struct trace *trace, struct error *error);
/*
 * Returns 1 and the next request in order of time, or 0 at the end. If all times are whole numbers,
 * requests that share one are spread evenly over that tick of the clock.
 */
int trace_next(struct trace *trace, struct trace_request *request, struct error *error);

/* ---- what if: a trace on other disks and settings ---- */

/* A trace, and the files that it touches. Those exist, at their full size, before it starts. */
struct workload;

/* Reads the trace once more. It must outlive the workload. */
int workload_create(struct trace *trace, struct workload **created, struct error *error);
void workload_destroy(struct workload *workload);
size_t workload_files(const struct workload *workload);
uint64_t workload_bytes(const struct workload *workload);

struct scenario {
	struct drive_list drives;
	struct settings settings; /* hints among them apply to every file */
	uint64_t seed;
	double percentile; /* the one that `outcome.judged` gives, below 100; zero for the mean */
};

/* Gives a key a value that is known to be in its range. */
static inline void settings_force(struct settings *settings, enum setting key, uint64_t value)
{
	settings->given |= 1ULL << key;
	settings->values[key] = value;
}

struct drive_outcome {
	double busy; /* the share of the time, background work included */
	uint64_t transfers, bytes, longest_queue, used_bytes;
};

struct outcome {
	double mean, median, p95, p99, longest, judged; /* response times */
	bool overloaded; /* so many requests waited that the trace had to be held back */
	uint64_t moves, moved_bytes, longest_queue;
	struct drive_outcome drives[MAX_DISKS];
};

/* Sends each request at its own time, whatever became of the others. -ENOSPC if files don't fit. */
int workload_replay(struct workload *workload, const struct scenario *scenario,
		    struct outcome *outcome, struct error *error);

struct addition {
	bool meets;
	unsigned disks; /* the fewest that meet the target, or else the number that came closest */
	double seconds; /* with them; infinite if the files never fitted */
};

/*
 * ORE's capacity planner (section 7): how many disks of `model`, from none up to `most`, the
 * scenario needs beside its own. It searches by halves, so it takes more disks to be no worse.
 */
int plan_addition(struct workload *workload, const struct scenario *scenario,
		  const struct drive_model *model, unsigned most, double target_seconds,
		  struct addition *addition, struct error *error);

/* ---- figures ---- */

enum { FIGURE_ROWS = 16, FIGURE_COLUMNS = 10 };
enum figure_kind { FIGURE_TABLE, FIGURE_BARS, FIGURE_LINES };

/* A table that may also be a chart: a row is a place on the x axis, a column is a series. */
struct figure_shape {
	const char *name; /* of its file */
	const char *title, *x_label, *y_label;
	enum figure_kind kind;
	bool logarithmic;
	const char *rows[FIGURE_ROWS + 1]; /* up to a NULL; for lines, rising numbers */
	const char *columns[FIGURE_COLUMNS + 1];
};

struct figure {
	const struct figure_shape *shape;
	struct tally cells[FIGURE_ROWS][FIGURE_COLUMNS]; /* over seeds; empty if not measured */
};

/* Writes the chart, with confidence intervals. The caller checks the stream for errors. */
void figure_draw(const struct figure *figure, FILE *svg);

/* ---- the papers ---- */

/* What a paper says. It holds if the mean over seeds lies in [low, high], and is decided. */
struct claim {
	const char *text;
	double paper, low, high;
	char side;   /* '<' or '>' if the paper gives only a bound or a direction */
	bool ratio;  /* its mean is geometric, so that a/b and b/a tell the same */
	bool fitted; /* an open input was derived from this figure, so it proves nothing */
	/* The one thing that a second experiment changes, to show why the claim misses. */
	const char *change;
	const char *remark; /* what else is known, should it miss */
};

enum { MAX_CLAIMS = 32, MAX_FIGURES = 10, MAX_RIVALS = 8 };

struct findings {
	const struct paper *paper;
	unsigned seeds, seeds_done; /* a trial may keep its costly runs to the first few */
	/* A claim against the best of several policies has a tally for each; the others use one. */
	struct tally measured[MAX_CLAIMS][MAX_RIVALS];
	struct tally changed[MAX_CLAIMS];
	struct figure figures[MAX_FIGURES];
};

struct paper {
	const char *name, *title;
	const struct claim *claims;
	size_t claim_count;
	const struct figure_shape *figures;
	size_t figure_count;
	unsigned seeds, quick_seeds;
	/* Runs every experiment once, and adds the results to the findings. */
	int (*trial)(struct findings *findings, uint64_t seed, bool quick);
};

/* NULL for an unknown name. */
const struct paper *paper_find(const char *name);
int paper_run(const struct paper *paper, uint64_t seed, bool quick, struct findings *findings);

/* A mean and its 95 % confidence interval. */
struct estimate {
	uint64_t count;
	double value, low, high;
};

enum verdict {
	VERDICT_HOLDS,
	VERDICT_EXPLAINED, /* it misses, and holds with the claim's change */
	VERDICT_FITTED,
	VERDICT_UNDECIDED, /* its interval is as wide as its value, and crosses the tolerance */
	VERDICT_MISSES,
};

struct judgement {
	struct estimate measured, changed; /* the first against the hardest rival */
	enum verdict verdict;
};

struct judgement claim_judge(const struct findings *findings, size_t claim);

#endif
