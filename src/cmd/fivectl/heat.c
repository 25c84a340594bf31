/* fivectl heat: a map of each disk's heat, and the hottest files. */
#include "fivectl.h"

#include <inttypes.h>
#include <math.h>
#include <unistd.h>

enum { COLUMNS_AROUND_MAP = 22, COLUMNS_BEFORE_FILE = 28, DRAWN_CELLS = 160, JSON_CELLS = 64 };

static const struct shade {
	const char *unicode, *ascii;
	enum colour colour;
} SHADES[] = { { "·", ".", DIM },   { "▁", ":", BLUE },	  { "▂", "-", BLUE }, { "▃", "=", CYAN },
	       { "▄", "+", GREEN }, { "▅", "*", YELLOW }, { "▇", "#", RED },  { "█", "@", RED } };

enum { HOTTEST_SHADE = COUNT_OF(SHADES) - 1 };

double heat_peak(struct json_object *heat)
{
	double peak = 0;
	message_for_each(disk, message_get(heat, "disks"))
		message_for_each(cell, message_get(disk, "map"))
			peak = fmax(peak, json_object_get_double(cell));
	return isfinite(peak) ? peak : 0;
}

/* Heat is so skewed that on a linear scale only the peak would show. */
double heat_shade(double cell, double peak)
{
	return cell > 0 && peak > 0 ? sqrt(fmin(1, cell / peak)) : 0;
}

static void print_shade(size_t index)
{
	const struct shade *shade = &SHADES[index];
	printf("%s%s%s", paint(shade->colour), has_unicode() ? shade->unicode : shade->ascii,
	       paint(PLAIN));
}

static void print_maps(struct json_object *heat)
{
	double peak = heat_peak(heat);
	struct json_object *disks = message_get(heat, "disks");
	int cells = (int)message_length(message_get(message_at(disks, 0), "map"));
	printf("DISK  HEAT  %-*sEND      SIZE\n", cells - 3, "START");
	message_for_each(disk, disks) {
		printf("%4" PRIu64 "  %3.0f%%  ", message_count(disk, "id"),
		       100 * message_number(disk, "heat"));
		message_for_each(cell, message_get(disk, "map"))
			print_shade((size_t)ceil(heat_shade(json_object_get_double(cell), peak) *
						 HOTTEST_SHADE));
		printf("  %8s\n", format_size(disk, "size").text);
	}
	if (peak <= 0)
		return;
	printf("\n%12scold ", "");
	for (size_t i = 0; i < COUNT_OF(SHADES); i++)
		print_shade(i);
	printf(" hot: %.2g%% of a disk's time\n", 100 * peak);
}

static void print_heat(const struct invocation *call UNUSED, struct json_object *heat)
{
	struct json_object *files = message_get(heat, "files");
	print_maps(heat);
	putchar('\n');
	if (heat_peak(heat) <= 0)
		puts("No request has reached a disk lately.");
	if (!message_length(files))
		return;
	struct table table =
		table_new((const char *[]){ ">HEAT", ">REQ/S", ">BYTES/S", "FILE", NULL });
	message_for_each(file, files) {
		double share = message_number(file, "heat");
		table_cell(&table, colour_of_heat(share), "%.1f%%", 100 * share);
		table_cell(&table, PLAIN, "%.1f", message_number(file, "accesses_per_second"));
		table_cell(&table, PLAIN, "%s",
			   size_format((uint64_t)message_number(file, "bytes_per_second")).text);
		table_file_cell(&table, file,
				terminal_columns(STDOUT_FILENO) - COLUMNS_BEFORE_FILE);
	}
	table_print(&table);
}

static void save_svg(const char *path, struct json_object *heat)
{
	FILE *out = strcmp(path, "-") != 0 ? fopen(path, "we") : stdout;
	if (!out)
		die(EXIT_FAILED, "%s: %m", shown(path));
	make_printable(heat, CHARSET_UTF8);
	write_heat_svg(out, heat);
	if (out != stdout && (ferror(out) | fclose(out)))
		die(EXIT_FAILED, "cannot write %s: %m", shown(path));
}

static enum exit_status run(struct invocation *call)
{
	const char *svg = call->options[OPTION_SVG];
	uint64_t files = (uint64_t)option_number(call, OPTION_FILES, 0, 200, 10);
	int cells = terminal_columns(STDOUT_FILENO) - COLUMNS_AROUND_MAP;
	if (svg || call->options[OPTION_JSON])
		cells = svg ? DRAWN_CELLS : JSON_CELLS;
	struct json_object *request = new_request(call, "heat");
	message_put_count(request, "cells", cells);
	message_put_count(request, "files", files);
	struct json_object *heat = ask(call, request, CONTROL_FOREVER, NULL);
	if (svg)
		save_svg(svg, heat);
	else
		print_answer(call, heat, print_heat);
	return EXIT_DONE;
}

const struct subcommand HEAT = {
	.name = "heat",
	.arguments = "",
	.summary = "a heat map of each disk, and the hottest files",
	.details = "Maps where on each disk requests have lately spent their time, and lists the "
		   "files that they were for. Reads that the page cache serves are not heat.",
	.options = TAKES(SVG) | TAKES(FILES),
	.run = run,
};
