/* What the commands of fivectl share. An error that a command cannot get past ends the program. */
#ifndef FIVEFS_FIVECTL_H
#define FIVEFS_FIVECTL_H

#include <json.h>
#include <libsmartcols.h>
#include <signal.h>
#include <stdnoreturn.h>

#include <fivefs/control.h>

enum exit_status {
	EXIT_DONE,
	EXIT_FAILED,
	EXIT_USAGE,
	EXIT_UNHEALTHY,
	EXIT_INTERRUPTED = 128 + SIGINT,
};

/* ---- main.c, options.c ---- */

enum option_id {
	OPTION_JSON,
	OPTION_PROMETHEUS,
	OPTION_EXTENTS,
	OPTION_SVG,
	OPTION_FILES,
	OPTION_INTERVAL,
	OPTION_COUNT,
	OPTION_DURATION,
	OPTION_OUTPUT,
	OPTION_NULL,
	OPTION_BY,
	OPTION_DRY_RUN,
	OPTION_FORCE,
	OPTION_ACCEPT_LOSS,
	OPTION_IF_MOUNTED,
	OPTION_BACKGROUND,
	OPTION_WAIT,
	OPTION_HELP,
	OPTIONS
};

#define TAKES(option) (1U << OPTION_##option)
#define PLANNED_JOB_OPTIONS (TAKES(DRY_RUN) | TAKES(BACKGROUND))

struct invocation {
	const struct subcommand *command;
	const char *options[OPTIONS]; /* the value, "" for a flag, or NULL */
	char **arguments;	      /* after the mount point */
	int count;
	const char *mount_point; /* as it was typed, or NULL */
	struct control_mount mount;
	uint64_t inode;		      /* of the first argument, if that is a path */
	struct control_ticket ticket; /* for that inode, or empty */
	struct json_object *kept;     /* the answers so far */
};

enum { ANY_NUMBER = INT_MAX };

struct subcommand {
	const char *name, *arguments, *summary;
	const char *details;	     /* for its own --help */
	int least, most;	     /* arguments, without the mount point */
	bool takes_path;	     /* the first is a file on the array */
	bool finds_its_array;	     /* if no mount point is given */
	unsigned options;	     /* besides --json and --help */
	enum setting_scope settings; /* that its --help lists, if any */
	enum exit_status (*run)(struct invocation *call);
};

extern const struct subcommand STATS, LAYOUT, HEAT, TOP, TRACE, CONFIG, SET, GET, COOL, COMPACT,
	REBALANCE, RESTRIPE, JOBS, PAUSE, RESUME, CANCEL, ADD, REMOVE, REPLACE, GROW, REBUILD, MTTF,
	ONLINE, CLEAR, SCRUB, DAMAGED, SYNC, UNMOUNT;

/* NULL if there is none. */
const struct subcommand *command_named(const char *name);
/* argv[0] is the command's name. Leaves all that is not an option in call->arguments. */
void options_parse(struct invocation *call, int argc, char **argv);
void options_print_help(const struct subcommand *command);
/* The option's value, which must lie in the range, or `otherwise`. */
double option_number(const struct invocation *call, enum option_id option, double least,
		     double most, double otherwise);

/* ---- arguments.c ---- */

/* Takes the mount point from the arguments if it is there, and finds the array and the path. */
void find_array(struct invocation *call);
/* False unless the text is all digits, and fits. */
bool parse_count(const char *text, uint64_t *count);
/* The member with this id or path. */
uint64_t find_disk(struct invocation *call, const char *text);
/* The arguments from `first` on, which must be KEY=VALUE, as one request's "settings". */
void put_assignments(struct json_object *request, const struct invocation *call, int first);

/* ---- ask.c ---- */

/* For requests that the daemon answers from memory. */
#define PROMPTLY (20 * SECOND)

noreturn void die(enum exit_status status, const char *format, ...) PRINTF_LIKE(2, 3);
void complain(const struct error *error);
noreturn void die_of(const struct error *error);
/* Ends the program if memory ran out. */
void *must(void *memory);
/* A request that carries the invocation's inode, if it has one. */
struct json_object *new_request(const struct invocation *call, const char *command);
/* As control_call(). The answer lasts as long as the invocation. */
struct json_object *ask(struct invocation *call, struct json_object *request, uint64_t timeout,
			const char *items);
/* From now on the first SIGINT or SIGTERM only sets `interrupted`. */
void catch_interrupts(void);
extern volatile sig_atomic_t interrupted;

/* ---- advice.c ---- */

/* From now on, advice is about this array. */
void advice_name_mount(const struct control_mount *mount);
/* With the mount point after each "fivectl COMMAND" that needs it. Valid until the next call. */
const char *advice_completed(const char *text);
/* Completed, and a line for each step: a command that is to be copied is never wrapped. */
void print_advice(const char *label, const char *text);

/* ---- text.c ---- */

enum charset { CHARSET_OF_LOCALE, CHARSET_UTF8 };

/* Backslashes are doubled, and all that is not plain text becomes \xNN. free() it. */
char *text_escape(const char *text, enum charset charset);
/* A message may hold escapes already, so its backslashes stay single. free() it. */
char *message_escape(const char *text, enum charset charset);
/* The same for the terminal. It stays valid over the next three calls. */
const char *shown(const char *text);
/* Bytes that are not UTF-8 become U+FFFD. free() it. */
char *text_repair(const char *text);
/* The longest end of an escaped text that fits in so many columns. */
const char *text_tail(const char *text, int columns);
int text_columns(const char *text);

struct short_text {
	char text[40];
};
/* "35 ms", "4 min", "9.5 years". */
struct short_text format_seconds(double seconds);
/* "1,000,000". */
struct short_text format_count(uint64_t count);
/* A field that holds bytes, as size_format() writes it. */
struct size_text format_size(struct json_object *message, const char *key);
static inline const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

/* ---- output.c ---- */

/* Escapes every string in an answer, once, so that nothing printed from it can be more than text.
 */
void make_printable(struct json_object *answer, enum charset charset);
void print_json(struct json_object *answer);
typedef void printer(const struct invocation *call, struct json_object *answer);
/* As JSON, or made printable and through `print`, which may be NULL. */
void print_answer(const struct invocation *call, struct json_object *answer, printer *print);

/* ---- terminal.c ---- */

enum colour { PLAIN, BOLD, DIM, RED, YELLOW, GREEN, BLUE, CYAN, MAGENTA };

bool has_colour(void);
bool has_unicode(void);
/* Of the terminal behind a descriptor, or 80. */
int terminal_columns(int descriptor);
/* The escape sequence, or "" without colour. */
const char *paint(enum colour colour);
enum colour colour_of_state(const char *state);
enum colour colour_of_heat(double heat);
/* Breaks lines between words; each after the first is indented as far as `label` is long. */
void print_wrapped(const char *label, const char *text);

enum { MAX_BAR_CELLS = 40 };
struct bar {
	char text[MAX_BAR_CELLS * 3 + 1];
};
struct bar format_bar(double fraction, int cells);

/* ---- table.c ---- */

struct table {
	struct libscols_table *table;
	struct libscols_line *line;
	size_t column;
};

/* `headings` ends with NULL. One that starts with '>' is aligned right. */
struct table table_new(const char *const *headings);
/* Cells fill each row from the left. Their text must be printable already. */
void table_cell(struct table *table, enum colour colour, const char *format, ...) PRINTF_LIKE(3, 4);
/* The file of an entry: its path, cut at the front to `columns` on a terminal and elsewhere to
 * PATH_MAX, or its inode. */
void table_file_cell(struct table *table, struct json_object *entry, int columns);
/* Prints and frees it. */
void table_print(struct table *table);

/* ---- between commands ---- */

/* job.c. A request for the job that the command is named after, on `disk` unless that is NULL. */
struct json_object *new_job(struct invocation *call, const char *disk);
/* Adds the device that is to join. */
void put_device(struct json_object *job, const char *device);
/* Plans it, starts it, or starts it and waits, as the options say. */
enum exit_status run_job(struct invocation *call, struct json_object *job);
/* All that a command needs to do whose only argument is an optional disk. */
enum exit_status run_disk_job(struct invocation *call);
/* Follows a job to its end, or to an interrupt, and says what became of it. */
enum exit_status follow_job(struct invocation *call, uint64_t id);
double job_progress(struct json_object *job);
/* Sends the request that the command is named after, for the job in its argument or for all. */
struct json_object *steer_jobs(struct invocation *call);
uint64_t job_argument(const struct invocation *call);

/* scrub.c. The form of the command that the arguments call for: that for a disk, or for a path. */
const struct subcommand *scrub_form(const struct invocation *call);

printer print_plan; /* plan.c */
printer print_jobs; /* jobs.c */
/* jobs.c. The jobs that have not ended, a line each. */
void print_active_jobs(struct json_object *answer);
void print_prometheus(const struct control_mount *mount, struct json_object *stats);
/* heat.c. The hottest cell of any disk's map, and where a cell lies between it and none, 0 to 1. */
double heat_peak(struct json_object *heat);
double heat_shade(double cell, double peak);
void write_heat_svg(FILE *out, struct json_object *heat);

#endif
