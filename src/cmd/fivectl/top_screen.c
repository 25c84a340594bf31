/* The screen of fivectl top, drawn with ncurses. */
#include "top.h"

#include <curses.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <unistd.h>

enum { ESCAPE = 27, POLL_MILLISECONDS = 250, HEAT_CELLS = 8, JOB_CELLS = 16 };
enum { LINES_AROUND_DISKS = 5, MOST_WORK_LINES = 5, FEWEST_FILE_LINES = 5 };

static SCREEN *screen;
static int first_disk;

void screen_open(void)
{
	static const short COLOURS[] = {
		[RED] = COLOR_RED,   [YELLOW] = COLOR_YELLOW, [GREEN] = COLOR_GREEN,
		[BLUE] = COLOR_BLUE, [CYAN] = COLOR_CYAN,     [MAGENTA] = COLOR_MAGENTA
	};
	screen = newterm(NULL, stdout, stdin);
	if (!screen)
		die(EXIT_FAILED,
		    "the terminal's type is unknown\nset TERM, or use fivectl top --json");
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, true);
	if (!has_colour() || start_color() == ERR || use_default_colors() == ERR)
		return;
	for (enum colour colour = RED; colour <= MAGENTA; colour++)
		init_pair((short)colour, COLOURS[colour], -1);
}

void screen_close(void)
{
	endwin();
	delscreen(screen);
}

/* ---- lines: what does not fit on the screen is left out ---- */

static int row, column;

static void next_line(void)
{
	row++;
	column = 0;
}

static PRINTF_LIKE(2, 3) void put(enum colour colour, const char *format, ...)
{
	char text[1024];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	int over = column + text_columns(text) - COLS;
	if (row >= LINES || column >= COLS)
		return;
	if (over > 0)
		*(char *)text_tail(text, over) = 0;
	if (colour == BOLD)
		attrset(A_BOLD);
	else
		attrset(colour >= RED && has_colour() ? COLOR_PAIR(colour) : A_NORMAL);
	mvaddstr(row, column, text);
	column += text_columns(text);
}

static void put_heading(const char *text)
{
	next_line();
	put(BOLD, "%s", text);
	if (row < LINES)
		mvchgat(row, 0, -1, A_REVERSE, 0, NULL);
	next_line();
}

static void put_path(const char *path)
{
	int room = COLS - column;
	if (text_columns(path) > room)
		put(PLAIN, "...%s", text_tail(path, room - (int)strlen("...")));
	else
		put(PLAIN, "%s", path);
}

static struct size_text rate_of(struct json_object *entry, const char *key)
{
	return size_format((uint64_t)message_number(entry, key));
}

/* ---- the parts, from the top ---- */

static void draw_summary(const char *mount_point, struct json_object *sample)
{
	const char *state = message_text(sample, "state");
	double read = 0, written = 0;
	message_for_each(disk, message_get(sample, "disks")) {
		read += message_number(disk, "read_bytes_per_second");
		written += message_number(disk, "written_bytes_per_second");
	}
	put(BOLD, "%s", text_tail(mount_point, COLS / 2));
	put(PLAIN, " is ");
	put(colour_of_state(state), "%s", state);
	if (message_flag(sample, "paused"))
		put(YELLOW, ", work paused");
	column = (int)max_u64(column + 2, max_u64(COLS, strlen("q quits")) - strlen("q quits"));
	put(PLAIN, "q quits");
	next_line();
	put(PLAIN, "reading %s/s, writing %s/s; room for %s; %s moved",
	    size_format((uint64_t)read).text, size_format((uint64_t)written).text,
	    format_size(sample, "available").text, format_size(sample, "moved_bytes").text);
	next_line();
	struct json_object *problem = message_at(message_get(sample, "problems"), 0);
	if (problem) {
		put(RED, "%s", message_text(problem, "condition"));
		next_line();
	}
}

static void draw_disk(struct json_object *disk)
{
	const char *state = message_text(disk, "state");
	double heat = message_number(disk, "heat");
	double requests = message_number(disk, "reads_per_second") +
			  message_number(disk, "writes_per_second");
	put(PLAIN, "%3" PRIu64 " %9s %9s %6.0f %5" PRIu64 " %7s  ", message_count(disk, "id"),
	    rate_of(disk, "read_bytes_per_second").text,
	    rate_of(disk, "written_bytes_per_second").text, requests, message_count(disk, "queue"),
	    requests > 0 ? format_seconds(message_number(disk, "latency_seconds")).text : "-");
	put(colour_of_heat(heat), "%s %3.0f%%  ", format_bar(heat, HEAT_CELLS).text, 100 * heat);
	if (strcmp(state, "online") != 0)
		put(colour_of_state(state), "%s ", state);
	put_path(message_text(disk, "path"));
	next_line();
}

static void draw_disks(struct json_object *disks, int room)
{
	int count = (int)message_length(disks);
	if (count > room)
		room = room > 2 ? room - 1 : 1;
	if (first_disk > count - room)
		first_disk = count - room;
	if (first_disk < 0)
		first_disk = 0;
	put_heading(" ID    READ/S   WRITE/S  REQ/S QUEUE LATENCY  HEAT           DEVICE");
	for (int i = first_disk; i < count && i < first_disk + room; i++)
		draw_disk(message_at(disks, i));
	if (count > room) {
		put(PLAIN, "    %d more disks: the arrow keys scroll", count - room);
		next_line();
	}
}

static void put_file(struct json_object *files, uint64_t inode)
{
	const char *path = "";
	message_for_each(file, files)
		if (message_count(file, "inode") == inode)
			path = message_text(file, "path");
	if (*path)
		put_path(path);
	else
		put(PLAIN, "(inode %" PRIu64 ")", inode);
	next_line();
}

static void put_progress(double fraction)
{
	put(CYAN, "%s %3.0f%%  ", format_bar(fraction, JOB_CELLS).text, floor(100 * fraction));
}

static int count_work(struct json_object *sample)
{
	size_t count = message_length(message_get(sample, "moving"));
	message_for_each(job, message_get(sample, "jobs"))
		count += !message_flag(job, "ended");
	return (int)min_u64(count, MOST_WORK_LINES);
}

static void draw_work(struct json_object *sample)
{
	put_heading("PROGRESS               JOBS AND MOVES");
	int end = row + MOST_WORK_LINES;
	message_for_each(job, message_get(sample, "jobs")) {
		if (row >= end || message_flag(job, "ended"))
			continue;
		put_progress(job_progress(job));
		put(PLAIN, "job %" PRIu64 ", %s: %s", message_count(job, "id"),
		    message_text(job, "state"), message_text(job, "title"));
		next_line();
	}
	message_for_each(move, message_get(sample, "moving")) {
		if (row >= end)
			continue;
		put_progress(message_number(move, "done_bytes") /
			     fmax(1, message_number(move, "bytes")));
		if (message_get(move, "from"))
			put(PLAIN, "%s from disk %" PRIu64 " to %" PRIu64 ": ",
			    format_size(move, "bytes").text, message_count(move, "from"),
			    message_count(move, "to"));
		else
			put(PLAIN, "%s to a new shape: ", format_size(move, "bytes").text);
		put_file(message_get(sample, "files"), message_count(move, "inode"));
	}
}

static void draw_files(struct json_object *files)
{
	put_heading("  HEAT    REQ/S   BYTES/S  HOTTEST FILES");
	message_for_each(file, files) {
		double heat = message_number(file, "heat");
		put(colour_of_heat(heat), "%5.1f%%", 100 * heat);
		put(PLAIN, " %8.1f %9s  ", message_number(file, "accesses_per_second"),
		    rate_of(file, "bytes_per_second").text);
		put_file(files, message_count(file, "inode"));
	}
}

static void draw(const char *mount_point, struct json_object *sample)
{
	int work = count_work(sample);
	erase();
	row = column = 0;
	draw_summary(mount_point, sample);
	draw_disks(message_get(sample, "disks"),
		   LINES - LINES_AROUND_DISKS - FEWEST_FILE_LINES - (work ? work + 2 : 0));
	if (work)
		draw_work(sample);
	draw_files(message_get(sample, "files"));
	refresh();
}

bool screen_show(const char *mount_point, struct json_object *sample, uint64_t nanoseconds)
{
	uint64_t end = clock_now() + nanoseconds;
	draw(mount_point, sample);
	for (uint64_t now; !interrupted && (now = clock_now()) < end;) {
		timeout((int)min_u64(div_up(end - now, MILLISECOND), POLL_MILLISECONDS));
		int key = getch();
		if (key == 'q' || key == 'Q' || key == ESCAPE || !isatty(STDIN_FILENO))
			return false;
		first_disk += (key == KEY_DOWN) - (key == KEY_UP) +
			      LINES / 2 * ((key == KEY_NPAGE) - (key == KEY_PPAGE));
		if (key != ERR)
			draw(mount_point, sample);
	}
	return !interrupted;
}
