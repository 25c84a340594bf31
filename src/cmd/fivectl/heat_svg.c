/* The heat map as a picture. */
#include "fivectl.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>

/* In pixels. */
enum { WIDTH = 1000, MARGIN = 20, MAP_LEFT = 260, MAP_WIDTH = 640, ROW = 26, LINE = 20 };
enum { MAP_TOP = 74, BELOW_MAP = 96, LEGEND_STEPS = 32, LEGEND_STEP = 8 };
enum { DEVICE_COLUMNS = 20, FILE_COLUMNS = 76 };

static void write_text(FILE *out, int x, int y, const char *anchor, const char *text, int columns)
{
	const char *tail = text_tail(text, columns);
	fprintf(out, "<text x=\"%d\" y=\"%d\" text-anchor=\"%s\">%s", x, y, anchor,
		tail == text ? "" : "…");
	for (; *tail; tail++)
		fprintf(out, strchr("<>&\"'", *tail) ? "&#%d;" : "%c", *tail);
	fputs("</text>\n", out);
}

static PRINTF_LIKE(5, 6) void write_label(FILE *out, int x, int y, const char *anchor,
					  const char *format, ...)
{
	char text[160];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	write_text(out, x, y, anchor, text, sizeof(text));
}

/* From pale yellow through orange to dark red, so that it also reads in grey. */
static void write_patch(FILE *out, int x, int y, int width, int height, double shade)
{
	static const double STOPS[][3] = { { 255, 243, 191 }, { 250, 140, 40 }, { 140, 10, 30 } };
	size_t low = shade > 0.5;
	double part = shade * 2 - (double)low;
	fprintf(out, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"#", x, y, width,
		height);
	for (size_t i = 0; i < 3; i++)
		fprintf(out, "%02lx",
			shade > 0 ? lround(STOPS[low][i] * (1 - part) + STOPS[low + 1][i] * part)
				  : 0xecL);
	fputs("\"/>\n", out);
}

static void write_disk(FILE *out, struct json_object *disk, int y, double peak)
{
	struct json_object *map = message_get(disk, "map");
	int cell_width = MAP_WIDTH / (int)max_u64(1, message_length(map)), baseline = y + 16;
	write_label(out, MARGIN + 24, baseline, "end", "%" PRIu64, message_count(disk, "id"));
	write_text(out, MARGIN + 34, baseline, "start", message_text(disk, "path"), DEVICE_COLUMNS);
	write_label(out, MAP_LEFT - 8, baseline, "end", "%.0f%%",
		    100 * message_number(disk, "heat"));
	write_patch(out, MAP_LEFT, y, MAP_WIDTH, ROW - 4, 0);
	message_for_each(cell, map) {
		double shade = heat_shade(json_object_get_double(cell), peak);
		if (shade > 0)
			write_patch(out, MAP_LEFT + (int)cell_index * cell_width, y, cell_width,
				    ROW - 4, shade);
	}
	write_label(out, WIDTH - MARGIN, baseline, "end", "%s", format_size(disk, "size").text);
}

static void write_scales(FILE *out, int y, double peak)
{
	for (int percent = 0; percent <= 100; percent += 25)
		write_label(out, MAP_LEFT + MAP_WIDTH * percent / 100, y + 14, "middle", "%d%%",
			    percent);
	write_label(out, MAP_LEFT + MAP_WIDTH / 2, y + 32, "middle", "place on the disk");
	if (peak <= 0)
		return;
	write_label(out, MAP_LEFT - 8, y + 58, "end", "cold");
	for (int step = 0; step < LEGEND_STEPS; step++)
		write_patch(out, MAP_LEFT + step * LEGEND_STEP, y + 46, LEGEND_STEP, 14,
			    (double)step / (LEGEND_STEPS - 1));
	write_label(out, MAP_LEFT + LEGEND_STEPS * LEGEND_STEP + 8, y + 58, "start",
		    "%.2g%% of a disk's time (square-root scale)", 100 * peak);
}

static void write_files(FILE *out, struct json_object *files, int y)
{
	if (message_length(files))
		write_label(out, MARGIN, y, "start", "%s", "hottest files");
	message_for_each(file, files) {
		y += LINE;
		write_label(out, MARGIN + 60, y, "end", "%.1f%%",
			    100 * message_number(file, "heat"));
		write_label(out, MAP_LEFT - 8, y, "end", "%.1f requests/s",
			    message_number(file, "accesses_per_second"));
		if (*message_text(file, "path"))
			write_text(out, MAP_LEFT, y, "start", message_text(file, "path"),
				   FILE_COLUMNS);
		else
			write_label(out, MAP_LEFT, y, "start", "(inode %" PRIu64 ")",
				    message_count(file, "inode"));
	}
}

void write_heat_svg(FILE *out, struct json_object *heat)
{
	struct json_object *disks = message_get(heat, "disks"), *files = message_get(heat, "files");
	int bottom = MAP_TOP + ROW * (int)message_length(disks);
	int height = bottom + BELOW_MAP + LINE * (int)message_length(files) + MARGIN;
	double peak = heat_peak(heat);
	fprintf(out,
		"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
		"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
		"viewBox=\"0 0 %d %d\" font-family=\"monospace\" font-size=\"13\" fill=\"#222\">\n"
		"<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n"
		"<text x=\"%d\" y=\"32\" font-size=\"18\">Where requests keep each disk "
		"busy</text>\n",
		WIDTH, height, WIDTH, height, MARGIN);
	write_label(out, MARGIN, MAP_TOP - 10, "start", "disk");
	write_label(out, MAP_LEFT - 8, MAP_TOP - 10, "end", "heat");
	write_label(out, WIDTH - MARGIN, MAP_TOP - 10, "end", "size");
	message_for_each(disk, disks)
		write_disk(out, disk, MAP_TOP + ROW * (int)disk_index, peak);
	write_scales(out, bottom, peak);
	write_files(out, files, bottom + BELOW_MAP);
	fputs("</svg>\n", out);
}
